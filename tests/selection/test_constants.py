"""Behaviour that hangs on one constant or branch, and that no broader test would miss."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import etlasso
from etlasso._designs.sharing import alone
from etlasso._input.problem import read_problem
from etlasso._selection.control import chain as control
from etlasso._selection.control.judge import Judge
from etlasso._selection.control.null import Chance
from etlasso._selection.permutations import Scheme
from etlasso._solver.solver import start_solver
from tests.selection.test_ordinary_data import chain, fit


def searched(X, y, most):
    problem, rate = read_problem(X, y), control.Rate("fwer", 0.05)
    refitter = alone(start_solver(problem)).refitter()
    search, pilot = control.begin_search(problem, refitter, np.arange(most), rate)
    search.run(pilot, most, lambda _: 0.05)
    return search


def squares(X, y, columns):
    return np.linalg.lstsq(np.column_stack([X[:, list(columns)], np.ones(len(y))]), y, None)[1][0]


def test_a_step_after_close_choices_is_discounted():
    X = chain(rng := np.random.default_rng(0), 60, 200)
    search = searched(X, y := X[:, :4].sum(axis=1) + rng.standard_normal(60), 4)
    before, after = (squares(X, y, search.best[size].groups) for size in (3, 4))
    ratio = 56 * np.log(before / after)
    assert 0.25 * ratio < search._step(search.best[3], search.best[4]) < 0.97 * ratio


def test_a_step_stands_only_if_those_under_it_do():
    X = chain(rng := np.random.default_rng(0), 60, 20)
    search = searched(X, X[:, :2].sum(axis=1) + rng.standard_normal(60), 2)
    scheme = Scheme(np.ones(60, bool))
    judge = Judge(search.scanner, scheme, np.arange(60), control.Rate("fwer", 0.05), 1e8)
    chances = {size: Chance(*np.full((2, 2), p), 1.0) for size, p in ((1, 0.3), (2, 0.01))}
    assert_array_equal(judge._combined(search, chances).p_values, [0.3, 0.3])


def test_a_weak_signal_among_unrelated_columns_is_alone_in_its_set():
    X, noise = chain(rng := np.random.default_rng(0), 400, 15), rng.standard_normal(400)
    noise -= X[:, 0] * (X[:, 0] @ noise) / (X[:, 0] @ X[:, 0])
    assert_array_equal(fit(X, 0.17 * X[:, 0] + noise).sets[0], [0])


@pytest.mark.parametrize("outcomes", [(9, 1), (6, -1)])
def test_a_substitute_that_two_noisy_rows_rule_out_stays_in_the_set(outcomes):
    X = (rng := np.random.default_rng(0)).standard_normal((300, 12))
    X[:, 1], y = X[:, 0], X[:, 0] + rng.standard_normal(300)
    X[:2, :2], y[:2] = [[2, -1], [2, -1]], outcomes
    assert sorted(fit(X, y).sets[0]) == [0, 1]


def test_precisions_find_an_effect_that_noisy_rows_drown():
    X = chain(rng := np.random.default_rng(0), 400, 10)
    y = 0.1 * X[:, 1] + np.exp(1.5 * X[:, 0]) * rng.standard_normal(400)
    assert stats.pearsonr(X[:, 1], y).pvalue > 0.05
    assert_array_equal(fit(X, y).selected, [1])


def test_a_path_goes_on_until_nearly_all_is_explained():
    X = chain(np.random.default_rng(0), 100, 5)
    path = etlasso.lasso_path(X, X[:, 0] > 0, family="binomial", lambda_min_ratio=1e-8)
    assert path.deviance_ratio[-2] <= 0.999 < path.deviance_ratio[-1]


def test_covariates_that_separate_the_outcomes_are_named():
    X = chain(np.random.default_rng(0), 60, 5)
    X[:, 0] += np.sign(X[:, 0])
    with pytest.warns(etlasso.ConvergenceWarning) as said:
        etlasso.et_lasso(X, X[:, 0] > 0, family="binomial", penalty_factor=[0, 1, 1, 1, 1])
    assert any("unpenalised columns alone separate" in str(own.message) for own in said)


def test_a_point_that_rounding_left_coarse_gives_a_warning():
    X = chain(np.random.default_rng(0), 30, 4)
    solver = alone(start_solver(read_problem(X, X[:, 0])))
    point = {"violations": np.array([0.1]), "lambdas": np.array([0.5]), "converged": np.ones(1)}
    solver._note_doubts(SimpleNamespace(worst_violation=0.1, **point), slice(None))
    with pytest.warns(etlasso.ConvergenceWarning, match="did not converge"):
        solver.warn_if_unconverged()


def test_patience_never_ends_a_cheap_grid():
    X, y = chain(rng := np.random.default_rng(0), 100, 40), rng.standard_normal(100)
    short, whole = (etlasso.cv_lasso(X, y, patience=k, random_state=0) for k in (2, None))
    assert_array_equal(short.path.lambdas, whole.path.lambdas)


@pytest.mark.parametrize("row", [0, 59])
def test_a_fold_is_measured_without_a_far_row_that_it_leaves_out(row):
    X = chain(rng := np.random.default_rng(0), 60, 8)
    X[row, 0], y, folds = 1e10, X[:, 0] + rng.standard_normal(60), np.arange(60) % 3
    found, errors = etlasso.cv_lasso(X, y, folds=folds, lambdas=[0.3, 0.1]), []
    for fold in range(3):
        path = etlasso.lasso_path(X[folds != fold], y[folds != fold], lambdas=[0.3, 0.1])
        errors.append((path.predict(X[folds == fold]) - y[folds == fold, None]) ** 2)
    assert_allclose(found.scores, np.concatenate(errors).mean(axis=0), 1e-3)


def test_a_step_after_a_skewing_effect_gets_a_null_of_its_own(monkeypatch):
    sizes, new_chance = [], Judge._new_chance
    monkeypatch.setattr(Judge, "_new_chance", lambda *own: sizes.append(own[2]) or new_chance(*own))
    X, noise = chain(rng := np.random.default_rng(0), 300, 10), rng.standard_normal(300)
    noise -= X[:, 1] * (X[:, 1] @ noise) / (X[:, 1] @ X[:, 1])
    X[:, 0] = np.abs(X[:, 0])
    fit(X, 9 * X[:, 0] + 0.17 * X[:, 1] + noise)
    assert sizes == [1, 2]


@pytest.mark.parametrize("step, judge_size", [(1, 2), (3, 2), (4, 4), (5, 4)])
def test_only_the_null_that_judges_a_close_step_draws_more(step, judge_size):
    X = chain(rng := np.random.default_rng(0), 100, 20)
    search = searched(X, X[:, :10:2].sum(axis=1) + rng.standard_normal(100) / 4, 5)
    scheme = Scheme(np.ones(100, bool))
    judge = Judge(search.scanner, scheme, np.arange(100), control.Rate("fwer", 0.05), 1e8)
    judge._chances = {size: judge._new_chance(search, size, search.model(5)) for size in (2, 4)}
    verdict = judge._combined(search, judge._chances)
    verdict.p_values[step - 1] = 0.05
    assert judge.settled(search, verdict).p_values.max() < 0.01
    counts = {size: null.count for size, null in judge._nulls.items()}
    assert counts == {2: 199, 4: 199} | {judge_size: 399}
