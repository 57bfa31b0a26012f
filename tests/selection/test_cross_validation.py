"""Shared reads, patience, splits and relaxation. test_criteria.py has the plain curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import etlasso
from etlasso._selection.cross_validation import Curves
from tests.problems import FAMILIES, assert_close, make, make_groups
from tests.storages import STORAGES

FOLDS = np.arange(120) % 5


def by_hand(X, y, splits, lambdas, **options):
    """Each fold's mean squared error, from an explicit copy of its rows."""
    paths = (etlasso.lasso_path(X[a], y[a], lambdas=lambdas, **options) for a, _ in splits)
    errors = (path.predict(X[b]).T - y[b] for path, (_, b) in zip(paths, splits, strict=True))
    return np.transpose([np.mean(own**2, axis=1) for own in errors])


@pytest.mark.parametrize("storage", ["C", "Fortran", "int64", "csc array", "zarr", "dask both"])
def test_a_column_that_only_a_held_out_row_moves(storage, tmp_path):
    X, y = make(p=400, counts=True)
    X[:, 5:8], X[0, 5:8] = [0, 3, 3], [7, 0, 100]
    fit = etlasso.cv_lasso(STORAGES[storage](X, tmp_path), y, folds=FOLDS, n_lambdas=8)
    splits = [(k != FOLDS, k == FOLDS) for k in range(5)]
    assert_close(fit.fold_scores, by_hand(X, y, splits, fit.path.lambdas))


def test_the_folds_share_their_reads():
    X, y = make(n=200, p=20_000)
    options = {"n_lambdas": 30, "lambda_min_ratio": 0.1}
    alone = etlasso.lasso_path(X, y, **options).n_passes
    assert etlasso.cv_lasso(X, y, folds=10, random_state=0, **options).n_passes <= 2 * alone + 2


@pytest.mark.parametrize("family", FAMILIES)
def test_patience_gives_the_start_of_the_whole_curve(family):
    X, y = make(family, p=200)
    whole, short = (
        etlasso.cv_lasso(X, y, family=family, folds=FOLDS, n_lambdas=50, patience=patience)
        for patience in (None, 4)
    )
    count = len(short.scores)
    assert whole.scores.argmin() + 5 <= count < len(whole.scores)
    assert short.path.stop_reason == "patience" and short.lambda_1se == whole.lambda_1se
    assert_close(short.scores, whole.scores[:count])
    assert_close(short.coef, whole.coef)


def test_patience_waits_on_a_plateau():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 1)) + 0.01 * rng.standard_normal((300, 20))
    y = X[:, 0] + 100 * (X[:, 1] - X[:, 2]) + rng.standard_normal(300) / 10
    assert etlasso.cv_lasso(X, y, patience=8, random_state=0).scores.min() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_patience_waits_for_a_pair_that_matters_only_together(seed):
    rng = np.random.default_rng(seed)
    X, u = rng.standard_normal((200, 50)), rng.standard_normal(200)
    X[:, 1], y = X[:, 0] + u / 10, u + 0.3 * rng.standard_normal(200)
    assert etlasso.cv_lasso(X, y, patience=8, random_state=0).scores.min() < 0.2


def test_a_misclassification_rate_turns_only_after_it_has_fallen():
    curve = np.r_[0.2, 0.2, np.full(9, 0.21), 0.1, np.full(9, 0.12)]
    curves = Curves(curve + np.array([-0.01, 0.01])[:, None, None], np.ones(2), np.ones(2))
    assert (curves.turn(8, False), curves.turn(8, True)) == (8, 19)


@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_at_gives_the_other_rules_own_model(family):
    X, y = make(family, p=12, k=6, seed=2)
    options = {"family": family, "relax": True, "folds": FOLDS, "n_lambdas": 30}
    least, sparser = (etlasso.cv_lasso(X, y, rule=rule, **options) for rule in ("min", "1se"))
    assert_close(least.at(least.lambda_1se).coef, sparser.coef)
    assert_close(sparser.at(least.lambda_min).coef, least.coef)
    if family == "cox":
        assert_close(
            least.at(least.lambda_1se).survival_function(X, 9), sparser.survival_function(X, 9)
        )


@pytest.mark.parametrize("tune", [etlasso.cv_lasso, etlasso.escv_lasso])
def test_more_folds_than_fit_at_once(tune):
    options = {"folds": 23, "random_state": 0, "n_lambdas": 20}
    options |= {"patience": 3} if tune is etlasso.cv_lasso else {}
    whole, batched = (tune(*make(p=150), memory_budget=size, **options) for size in (1e9, 1e5))
    assert_close(batched.scores[1:], whole.scores[1:])


def test_splitters_and_lists_of_splits():
    selection, (X, y) = pytest.importorskip("sklearn.model_selection"), make(p=30)
    for splitter in (selection.TimeSeriesSplit(3), selection.ShuffleSplit(1, random_state=0)):
        splits = list(splitter.split(X))
        for folds in (splitter, splits, iter(splits)):
            fit = etlasso.cv_lasso(X, y, folds=folds, n_lambdas=6)
            assert_close(fit.fold_scores, by_hand(X, y, splits, fit.path.lambdas))
    resampled = [(np.arange(150) % 90, np.arange(90, 120))]
    fit = etlasso.cv_lasso(X, y, folds=resampled, n_lambdas=6, rule="1se")
    assert_close(fit.fold_scores, by_hand(X, y, resampled, fit.path.lambdas))
    etlasso.cv_lasso(X, y > 0, family="binomial", folds=selection.StratifiedKFold(3), n_lambdas=3)
    with pytest.raises(ValueError, match=r"list\(splitter.split\(X, y, groups\)\)"):
        etlasso.cv_lasso(X, y, folds=selection.GroupKFold())


@pytest.mark.filterwarnings("ignore:X's column 'town' has a level")
def test_a_level_that_a_fold_never_saw():
    pd, (X, y) = pytest.importorskip("pandas"), make(p=2)
    table = pd.DataFrame({"x": X[:, 0], "town": ["rare", *np.where(X[1:, 1] > 1, "a", "b")]})
    fit = etlasso.cv_lasso(table, y, folds=FOLDS, n_lambdas=5)
    assert_close(
        fit.fold_scores[:, :1], by_hand(table, y, [(FOLDS > 0, FOLDS == 0)], fit.path.lambdas)
    )


@pytest.mark.filterwarnings("ignore:the unpenalised coefficients")
@pytest.mark.parametrize("family", FAMILIES)
def test_relaxation_blends_in_the_refit(family):
    X, y, groups = make_groups(family, n=200, count=18)
    options = {"family": family, "groups": groups, "n_lambdas": 8, "lambda_min_ratio": 0.1}
    fit = etlasso.cv_lasso(sparse.csc_array(X), y, relax=True, random_state=0, **options)
    assert fit.gamma < 1 and fit.scores.min() == fit.relaxed_scores.min()
    assert_close(fit.relaxed_scores[-1], etlasso.cv_lasso(X, y, random_state=0, **options).scores)
    lasso = etlasso.lasso_path(X, y, **options).at(fit.lambda_)
    options |= {"groups": groups[lasso.selected], "lambdas": [0]}
    refit = etlasso.lasso_path(X[:, lasso.selected], y, **options)
    blend = fit.gamma * lasso.coef[..., lasso.selected] + (1 - fit.gamma) * refit.coef_at(0)
    assert_close(fit.coef[..., lasso.selected], blend, 1e-6)


def test_at_and_its_limits():
    X, y = make("multinomial", p=20)
    path = etlasso.lasso_path(X, y, family="multinomial", n_lambdas=5, lambda_min_ratio=0.1)
    assert_allclose(path.at(path.lambdas[3]).predict(X), path.predict(X)[:, 3])
    assert_array_equal(path.at(99).selected, [])
    assert "Lasso at lambda 0.1" in path.at(0.1).summary()
    for wrong in (path.lambdas[-1] / 2, np.nan):
        with pytest.raises(ValueError, match=r"outside this path.*lambdas=\["):
            path.at(wrong)
    with pytest.raises(ValueError, match="outside this path"):
        etlasso.lasso_path(X, y, lambdas=[0.01]).at(0.02)


@pytest.mark.parametrize(
    "family, options, message",
    [
        ("gaussian", {"measure": "auc"}, "no meaning for family='gaussian'; choose one of 'dev"),
        ("cox", {"measure": "mse"}, "choose one of 'deviance', 'concordance'"),
        ("binomial", {"measure": "auc", "folds": 20}, "needs pairs of rows"),
        ("gaussian", {"patience": 0}, "patience must be at least 1"),
    ],
)
def test_what_is_refused(family, options, message):
    with pytest.raises(ValueError, match=message):
        etlasso.cv_lasso(*make(family, n=20, p=2), family=family, n_lambdas=2, **options)
