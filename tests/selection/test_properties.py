"""Storage x family x options, against the KKT conditions and the explicit augmented problem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from tests import oracle
from tests.problems import FAMILIES, assert_close, make
from tests.storages import IN_MEMORY


@st.composite
def problems(draw, family):
    n, p = draw(st.integers(25, 90)), draw(st.sampled_from([1, 4, 30, 140, 330]))
    seed, rho = draw(st.integers(0, 10**6)), draw(st.sampled_from([0, 0.5, 0.95]))
    X, y = make(family, n, p, seed, k=draw(st.integers(0, 6)), rho=rho, counts=True)
    X[:2] = [[0], [1]]  # no column is constant, or holds a single non-zero
    X[2] += 1 + np.arange(p) % 50
    rng, options = np.random.default_rng(seed), {"family": family}
    if draw(st.booleans()):
        options["sample_weight"] = rng.uniform(0.2, 3, n) * (np.arange(n) % 7 != 6)
    if draw(st.booleans()):
        options["offset"] = rng.normal(0, 0.3, (n, 3) if family == "multinomial" else n)
    if draw(st.booleans()) and p > 3:
        options["penalty_factor"] = np.r_[0, np.inf, rng.uniform(0.3, 3, p - 2)]
    if draw(st.booleans()) and family != "multinomial":
        options["positive"] = rng.random(p) < draw(st.sampled_from([0.5, 1]))
    options["l1_ratio"] = draw(st.sampled_from([1, 1, 0.9, 0.3]))
    options["fit_intercept"], options["standardize"] = draw(st.booleans()), draw(st.booleans())
    budget = draw(st.sampled_from([2**28, 2**14]))  # a small one keeps most columns to the screen
    return (
        X,
        y,
        options,
        {"memory_budget": budget},
        IN_MEMORY[draw(st.sampled_from(list(IN_MEMORY)))](X, None),
    )


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=50)
@given(data=st.data())
def test_every_point_of_a_path_meets_the_kkt_conditions(family, data):
    X, y, options, budget, stored = data.draw(problems(family))
    path = etlasso.lasso_path(stored, y, n_lambdas=25, lambda_min_ratio=0.02, **options | budget)
    problem = oracle.Problem(X, y, **options)
    top = problem.scores(path.coef_at(0), path.intercepts[0]).max()
    assert_allclose(path.lambdas[0], top, rtol=1e-8, atol=1e-12)
    if path.stop_reason != "no_signal":
        assert problem.path_violation(path) < 1e-7
        assert path.kkt_violation.max() < 1e-8


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=40)
@given(data=st.data())
def test_every_stage_is_that_of_the_explicit_augmented_matrix(family, data):
    X, y, options, budget, stored = data.draw(problems(family))
    n_stages, seed = data.draw(st.integers(1, 3)), data.draw(st.integers(0, 99))
    fit = etlasso.et_lasso(
        stored, y, n_stages=n_stages, random_state=seed, lambda_min_ratio=1e-3, **options | budget
    )
    columns = np.arange(X.shape[1])
    for stage in fit.stages * (fit.stop_reason != "no_signal"):
        selected, lam, coef, reason, scores = oracle.explicit_stage(
            X, y, columns, stage.permutation, etlasso.lasso_path, floor=1e-3, **options
        )
        free = np.flatnonzero(options.get("penalty_factor", np.ones(1)) == 0)
        assert_array_equal(stage.selected, selected)
        assert stage.stop_reason == reason
        assert_allclose(stage.lambda_, lam, rtol=1e-8)
        assert_close(np.atleast_2d(stage.path.coef_at(-1)), coef, 1e-6)
        assert (stage.pseudo_scores <= scores + 1e-7 * stage.path.lambdas).all()
        assert (stage.pseudo_scores >= scores - 0.2 * stage.path.lambdas).all()
        columns = np.union1d(selected, free)
