"""Error control by nested models, which takes over once the signals are many."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.linear_model import LogisticRegression

import etlasso
from etlasso._designs.sharing import alone
from etlasso._input.problem import read_problem
from etlasso._selection.control import constants
from etlasso._selection.control.ladder import Ladder
from etlasso._selection.control.moves import Scanner
from etlasso._selection.control.statistic import Noise
from etlasso._solver.solver import start_solver
from tests.problems import respond
from tests.selection.test_constants import squares
from tests.selection.test_ordinary_data import chain

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def scanner_of(X, y, **options):
    problem = read_problem(X, y, **options)
    refitter = alone(start_solver(problem)).refitter()
    refitter.hold(np.arange(X.shape[1]))
    return Scanner(refitter, problem.family, 1e8)


def test_a_ladder_is_backward_and_forward_selection(monkeypatch):
    X = chain(rng := np.random.default_rng(0), 80, 14)
    y = X @ rng.standard_normal(14) + rng.standard_normal(80)
    scanner, noise = scanner_of(X, y), Noise(1.0, 30)  # by which no step is clear
    monkeypatch.setattr(constants, "SPARE", 9)
    ladder = Ladder(scanner, scanner.refitter.fit([1, 4, 5, 9, 12]), noise, 9, 0.2, {})
    order = ladder.groups.tolist()
    assert len(order) == 9 and sorted(order[:5]) == [1, 4, 5, 9, 12]
    for k in range(1, 6):
        assert order[k - 1] == min(order[:k], key=lambda j: squares(X, y, set(order[:k]) - {j}))
    for k in range(5, 9):
        others = set(range(14)) - set(order[:k])
        assert order[k] == min(others, key=lambda j: squares(X, y, [*order[:k], j]))
    left = np.array([squares(X, y, order[:k]) for k in range(10)])
    assert_allclose(np.expm1(ladder.statistics / 30), -np.diff(left) / left[0], rtol=1e-8)


def test_a_drop_costs_about_the_likelihood_ratio_even_where_it_separates():
    X = (rng := np.random.default_rng(0)).standard_normal((400, 4))
    y = rng.random(400) < special.expit(X[:, 0] / 2 - X[:, 1] / 4)
    X[:, 3] = y & (np.arange(400) < 30)

    def deviance(columns):
        model = LogisticRegression(C=1e9, tol=1e-10, max_iter=1000).fit(X[:, columns], y)
        return -2 * model.predict_log_proba(X[:, columns])[np.arange(400), 1 * y].mean()

    refitter = scanner_of(X, y, family="binomial").refitter
    costs = refitter.drop_costs(refitter.fit(range(4)), np.arange(4))
    ratios = [deviance(np.delete(range(4), j)) - deviance(np.arange(4)) for j in range(4)]
    assert (costs >= np.array(ratios) - 1e-7).all()
    assert_allclose(costs, ratios, rtol=0.05)


@pytest.fixture(scope="module")
def crowd():
    X = (rng := np.random.default_rng(1)).standard_normal((1200, 1500))
    return X, X[:, :100] @ rng.choice([-0.25, 0.25], 100) + rng.standard_normal(1200)


def test_a_hundred_effects_that_hide_each_other_are_found(crowd):
    fit = etlasso.et_lasso(*crowd, fwer=0.05, random_state=0)
    assert_array_equal(fit.selected, np.arange(100))
    looser = pickle.loads(pickle.dumps(fit)).with_fdr(0.1)
    assert 100 < len(looser.selected) < 125 and list(looser.sets) == looser.selected.tolist()
    X, y = crowd
    expected = np.linalg.lstsq(np.c_[X[:, looser.selected], np.ones(len(y))], y, None)[0][:-1]
    assert_allclose(looser.coef[looser.selected], expected, atol=1e-9)


def test_the_order_of_the_columns_has_no_say(crowd):
    X, y = crowd
    first, second = (etlasso.et_lasso(own, y, fdr=0.1, random_state=0) for own in (X, X[:, ::-1]))
    assert_array_equal(first.selected, np.sort(1499 - second.selected))


@pytest.mark.parametrize(
    "options",
    [
        *({"family": name} for name in ("binomial", "poisson", "multinomial", "cox", "huber")),
        {"family": "gamma"},
        {"family": "mgaussian"},
        {"groups": np.arange(60) // 2},
        {"positive": True},
        {"blocks": np.arange(600) // 20},
        {"time_series": True},
        {"penalty_factor": np.arange(60) > 0},
    ],
    ids=lambda options: str(options.get("family", *options)),
)
@pytest.mark.parametrize("stored", [np.asarray, sparse.csc_array])
def test_nested_models_find_what_the_whole_search_does(options, stored, monkeypatch):
    X = (rng := np.random.default_rng(2)).standard_normal((600, 60)) * (rng.random((600, 60)) < 0.4)
    y = respond(rng, options.get("family", "gaussian"), 0.8 * X[:, :10:2].sum(axis=1))
    whole = etlasso.et_lasso(stored(X), y, fwer=0.01, random_state=0, **options)
    monkeypatch.setattr(constants, "MANY", 1)
    monkeypatch.setattr(constants, "EVERY_LEVEL", 0)
    nested = etlasso.et_lasso(stored(X), y, fwer=0.01, random_state=0, **options)
    assert_array_equal(nested.selected, whole.selected)
    assert {2, 4, 6, 8} <= set(nested.selected)
