"""`blocks=` and `time_series=`, and the warnings that lead to them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import signal, stats

import etlasso
from etlasso._selection.permutations import Scheme
from etlasso.sklearn import ETLassoRegressor
from tests import oracle
from tests.problems import FAMILIES, assert_same_fit, make, respond

RNG = np.random.default_rng(0)
LABELS = RNG.permutation(np.repeat(list("abcde"), [1, 2, 17, 40, 60]))
STRUCTURES = [{"blocks": LABELS}, {"time_series": True}, {"blocks": LABELS, "time_series": True}]


def autocorrelated(rng, shape):
    return signal.lfilter([0.6], [1, -0.8], rng.standard_normal(shape), axis=0)


def test_rows_move_only_within_their_block_and_evenly():
    orders = Scheme(np.ones(120, bool), LABELS).draw(RNG, 3400)
    assert (np.sort(orders) == np.arange(120)).all() and (LABELS[orders] == LABELS).all()
    landings = np.unique(orders[:, np.argmax(LABELS == "c")], return_counts=True)[1]
    assert len(landings) == 17 and stats.chisquare(landings).pvalue > 1e-3


@pytest.mark.parametrize("blocks", [None, LABELS])
def test_each_series_shifts_by_a_twentieth_or_more(blocks):
    orders = Scheme(np.ones(120, bool), blocks, True).draw(RNG, 2000)
    rows = np.arange(120) if blocks is None else np.flatnonzero(LABELS == "e")
    shifts = rows.searchsorted(orders[:, rows[0]])
    assert set(shifts) == set(range(len(rows) // 20, len(rows) - len(rows) // 20 + 1))
    assert_array_equal(orders[:, rows], [np.roll(rows, -shift) for shift in shifts])


def explicit(X, y, order, structure, family, sample_weight):
    """With blocks, the columns are centred within them, beside a dummy or a stratum for each."""
    options, p = {"family": family, "sample_weight": sample_weight}, X.shape[1]
    if "blocks" not in structure:
        return oracle.explicit_stage(X, y, np.arange(p), order, etlasso.lasso_path, **options)[0]
    dummies = 1.0 * (LABELS[:, None] == np.unique(LABELS[sample_weight > 0]))
    X = X - dummies @ ((dummies.T * sample_weight) @ X / (sample_weight @ dummies)[:, None])
    A = np.hstack([X, X[order]])
    if family == "cox":
        options["strata"] = LABELS
    else:
        A = etlasso.with_covariates(A, dummies[:, :-1])
    grid = etlasso.lasso_path(A, y, n_lambdas=1, **options).lambdas * oracle.STEP ** np.arange(99)
    path = etlasso.lasso_path(
        A, y, lambdas=grid, stop=lambda at: (at.columns // p == 1).any(), **options
    )
    kept = path.columns[path._nonzero()[:-1].any(axis=0)]
    return kept[kept < p]


@pytest.mark.filterwarnings("ignore::etlasso.ConvergenceWarning")  # a dummy may separate
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_stage_is_that_of_the_explicit_matrix_and_a_rate_finds_the_effects(family, structure):
    (X, y), weight = make(family, p=60, k=2), np.arange(120) % 11 * 1.0
    options = {"family": family, "sample_weight": weight}
    stage = etlasso.et_lasso(X, y, random_state=0, **options | structure).stages[0]
    assert_array_equal(stage.permutation[weight == 0], np.flatnonzero(weight == 0))
    assert "blocks" not in structure or (LABELS[stage.permutation] == LABELS).all()
    assert_array_equal(stage.selected, explicit(X, y, stage.permutation, structure, **options))
    for level in ({"fwer": 0.05}, {"fdr": 0.05}):
        fit = etlasso.et_lasso(X, y, random_state=0, **options | structure | level)
        assert {0, 1} <= set(fit.selected) and len(fit.selected) <= 3
    replay = {"permutations": [fit.stages[0].permutation], "fdr": 0.05}
    assert_same_fit(etlasso.et_lasso(X, y, **options | structure | replay), fit)


@pytest.mark.parametrize("time_series", [False, True])
def test_the_names_of_the_blocks_change_nothing(time_series):
    X, y = make(p=60)
    fits = [
        etlasso.et_lasso(X, y, blocks=labels, time_series=time_series, fwer=0.05, random_state=0)
        for labels in (LABELS, [-ord(label) for label in LABELS])
    ]
    assert_same_fit(*fits)
    estimator = ETLassoRegressor(time_series=time_series, fwer=0.05, random_state=0)
    assert_same_fit(estimator.fit(X, y, blocks=LABELS).result_, fits[0])


@pytest.mark.parametrize("structure", ["time_series", "blocks"])
def test_dependent_noise_is_rarely_selected(structure):
    rng, family, found = np.random.default_rng(1), np.arange(200) % 20, np.zeros(2)
    for seed in range(60):
        values = autocorrelated(rng, (200, 41))
        if structure == "blocks":
            values = rng.standard_normal((20, 41))[family] + rng.standard_normal((200, 41))
        option = {structure: family if structure == "blocks" else True}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            for aware, fwer in enumerate((None, 0.05)):
                options = option if aware else {}
                fit = etlasso.et_lasso(
                    values[:, 1:], values[:, 0], fwer=fwer, random_state=seed, **options
                )
                found[aware] += len(fit.selected) > 0
    assert found[0] >= 50 and found[1] <= 8  # 3 are expected


def test_many_signals_are_found_within_blocks():
    X, y = make(n=600, p=100, k=20)
    fit = etlasso.et_lasso(X, y, blocks=np.arange(600) % 10, fwer=0.01, random_state=0)
    assert fit.selected.tolist() == list(range(20))


@pytest.mark.parametrize("options", [{}, {"fwer": 0.05}, {"n_repeats": 8}])
def test_a_column_that_is_constant_in_every_block_is_left_out(options):
    X, y = make(p=60)
    X[:, 7] = 1e6 + (LABELS == "d")
    with pytest.warns(UserWarning, match=r"column 7 is constant within every block.*\(1 such"):
        fit = etlasso.et_lasso(X, y + 2 * X[:, 7], blocks=LABELS, random_state=0, **options)
    assert 7 not in fit.selected and 0 in fit.selected


def test_a_level_that_the_shifts_cannot_resolve_is_refused():
    X, y = make(n=60, p=20, k=1)
    fit = etlasso.et_lasso(X, y, time_series=True, fwer=0.05, random_state=0)
    assert fit.n_permutations == 55 and 1 / 57 < fit.p_values[0] < 1 / 45
    for call in (
        lambda: fit.with_fwer(0.01),
        lambda: etlasso.et_lasso(X, y, time_series=True, fdr=0.01),
    ):
        with pytest.raises(ValueError, match=r"below what these rows can resolve.*5\d independent"):
            call()


def test_a_trend_gives_a_warning_that_a_covariate_mends():
    (X, y), time = make(p=20), np.arange(120)
    with pytest.warns(UserWarning, match="y has a trend"):
        etlasso.et_lasso(X, y + time / 5, time_series=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        etlasso.et_lasso(etlasso.with_covariates(X, time), y + time / 5, time_series=True)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"fwer": 0.05}, {"n_repeats": 3}])
def test_an_autocorrelated_residual_gives_a_warning(family, options):
    rng = np.random.default_rng(2)
    X, y = rng.standard_normal((400, 20)), respond(rng, family, 6 * autocorrelated(rng, 400))
    with pytest.warns(UserWarning, match="time_series=True.*blocks="):
        etlasso.et_lasso(X, y, family=family, random_state=0, **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_exchangeable_rows_give_none_even_when_sorted_by_the_outcome(family):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", "the selection stopped early")  # few rows miss an effect
        for seed in range(120):
            X, y = make(family, [20, 60, 200][seed % 3], 30, seed, k=seed % 4)
            order = np.argsort(y.reshape(len(y), -1)[:, 0]) if seed % 5 == 0 else slice(None)
            etlasso.et_lasso(X[order], y[order], family=family, random_state=seed)


@pytest.mark.parametrize("structure", [{}, *STRUCTURES])
def test_the_memory_budget_does_not_change_the_null(structure):
    X, y = make(p=60, k=8)
    fits = (
        etlasso.et_lasso(X, y, fdr=0.1, random_state=0, memory_budget=budget, **structure)
        for budget in (1e5, 1e9)
    )
    assert_same_fit(*fits)


@pytest.mark.filterwarnings("error::UserWarning")
def test_dates_out_of_order_are_noticed():
    pd, (X, y) = pytest.importorskip("pandas"), make(p=5)
    table = pd.DataFrame(X, pd.date_range("2020", periods=120))
    panel, series = table.set_axis(table.index[:40].repeat(3).sort_values()), np.arange(120) // 40
    stacked = table.set_axis(np.tile(table.index[:40], 3))
    for frame, blocks in ((table, None), (table[::-1], None), (panel, None), (stacked, series)):
        etlasso.et_lasso(frame, y, time_series=True, blocks=blocks, random_state=0)
    for frame in (table.sample(frac=1, random_state=0), stacked, stacked.to_period("D")):
        with pytest.warns(UserWarning, match="dates of X's index are out of order"):
            etlasso.et_lasso(frame, y, time_series=True, random_state=0)


@pytest.mark.parametrize("fit", [etlasso.et_lasso, etlasso.cv_lasso])
@pytest.mark.parametrize("rows", [slice(None), np.random.default_rng(0).permutation(120)[:90]])
def test_a_selected_row_number_is_noticed(fit, rows):
    pd, (X, y) = pytest.importorskip("pandas"), make("binomial", p=5)
    order = y.argsort()
    table = pd.DataFrame(X[order]).assign(rownames=1001 + np.arange(120)).iloc[rows]
    with pytest.warns(UserWarning, match="'rownames' was selected, but counts the rows"):
        fit(table, y[order][rows], family="binomial", random_state=0)


def test_a_file_sorted_by_part_of_the_outcome_is_told_so():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 6))
    y = (X[:, 0] + rng.logistic(size=600) > 1.3) * rng.integers(1, 12, 600)
    order = np.argsort(y > 0, kind="stable")
    with pytest.warns(UserWarning, match="only sorted by the outcome"):
        etlasso.et_lasso(X[order], y[order], family="poisson", fwer=0.05, random_state=0)
