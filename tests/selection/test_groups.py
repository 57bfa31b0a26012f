"""`groups=`, against the KKT conditions, adelie and the explicit augmented problem."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import etlasso
from etlasso._designs.sharing import alone
from etlasso._input.problem import read_problem
from etlasso._selection.control.moves import Scanner
from etlasso._selection.control.scale import CommonScale
from etlasso._solver.solver import start_solver
from tests.oracle import STEP, GroupProblem
from tests.problems import FAMILIES, assert_close, assert_same_fit, make, make_groups, peak_bytes
from tests.selection.test_error_control import rss
from tests.storages import IN_MEMORY, STORAGES

RECORD = json.loads((Path(__file__).parents[1] / "data" / "adelie.json").read_text())
LAYOUTS = pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
MODES = [{}, {"refit": True}, {"fwer": 0.05}, {"fdr": 0.1}, {"n_repeats": 5}]
pytestmark = pytest.mark.filterwarnings("ignore:the unpenalised coefficients")


@st.composite
def problems(draw, family):
    n, count = draw(st.integers(60, 110)), draw(st.sampled_from([3, 12, 70]))
    X, y, groups = make_groups(family, n, count, seed := draw(st.integers(0, 10**6)))
    rng, options = np.random.default_rng(seed), {"family": family}
    if draw(st.booleans()):
        options["sample_weight"] = rng.uniform(0.2, 3, n) * (np.arange(n) % 7 != 6)
    if draw(st.booleans()):
        options["offset"] = rng.normal(0, 0.3, (n, 3) if family == "multinomial" else n)
    if draw(st.booleans()) and count > 3:
        factors = rng.uniform(0.3, 3, count)
        factors[[4, draw(st.sampled_from([3, 6]))]] = np.inf, 0
        options["penalty_factor"] = factors[groups]
    options["l1_ratio"] = draw(st.sampled_from([1, 1, 0.4]))
    options["fit_intercept"] = draw(st.booleans())
    layout = draw(st.sampled_from(["C", "Fortran", "int8", "csc array", "untidy sparse"]))
    budget = {"memory_budget": draw(st.sampled_from([2**28, 2**15]))}
    return X, y, options | {"groups": groups}, budget, IN_MEMORY[layout](X, None)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=15)
@given(data=st.data())
def test_every_point_of_a_path_meets_the_kkt_conditions(family, data):
    X, y, options, budget, stored = data.draw(problems(family))
    path = etlasso.lasso_path(stored, y, n_lambdas=8, lambda_min_ratio=0.1, **options | budget)
    problem = GroupProblem(X, y, **options)
    assert_allclose(path.lambdas[0], problem.top_score(path.coef_at(0), path.intercepts[0]))
    assert problem.path_violation(path) < 1e-7
    coef = np.atleast_2d(path.coef_at(-1))
    for own in problem.members:
        Z = problem.Z[:, own]
        assert_allclose(coef[:, own] @ np.linalg.pinv(Z, 1e-10) @ Z, coef[:, own], atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=12)
@given(data=st.data())
def test_every_stage_is_that_of_the_explicit_augmented_matrix(family, data):
    X, y, options, budget, stored = data.draw(problems(family))
    fit = etlasso.et_lasso(stored, y, random_state=0, **options | budget)
    groups, v = options["groups"], options.get("penalty_factor", np.ones(X.shape[1]))
    columns, copied = np.arange(X.shape[1]), np.flatnonzero((v > 0) & (v < np.inf))
    for stage in fit.stages:
        A, m = np.hstack([X[:, columns], X[stage.permutation][:, copied]]), len(columns)
        own = options | {
            "groups": np.r_[groups[columns], groups[copied] + 1000],
            "penalty_factor": np.r_[v[columns], v[copied]],
        }
        grid = etlasso.lasso_path(A, y, n_lambdas=1, **own).lambdas * STEP ** np.arange(200)
        path = etlasso.lasso_path(
            A, y, lambdas=grid, stop=lambda point, m=m: (point.columns >= m).any(), **own
        )
        last = path.lambdas[-2], path.coef_at(-2), path.intercepts[-2]
        assert GroupProblem(A, y, **own).violation(*last) < 1e-7
        kept = path.columns[path.values[:-1].any(axis=(0, 1) if path.values.ndim == 3 else 0)]
        assert len(stage.path.lambdas) == len(path.lambdas) - 1
        assert_close(stage.path.coef_at(-1)[..., columns], last[1][..., :m], 1e-6)
        assert_array_equal(stage.selected, columns := columns[kept])


@LAYOUTS
@pytest.mark.parametrize("case", RECORD["cases"], ids=lambda c: f"{c['family']}-{c['l1_ratio']}")
def test_the_path_is_adelies(case, layout):
    X, options = layout(np.array(RECORD["X"])), {k: case[k] for k in case.keys() - {"links"}}
    path = etlasso.lasso_path(X, groups=RECORD["groups"], **options)
    assert_allclose(path.predict(X, kind="link"), case["links"], atol=1e-6)


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_groups_of_one_are_the_lasso(mode):
    X, y = make(p=300)
    fit = etlasso.et_lasso(X, y, groups=1000 - np.arange(300), random_state=0, **mode)
    assert_same_fit(fit, plain := etlasso.et_lasso(X, y, random_state=0, **mode))
    assert fit.selected_groups == (1000 - plain.selected).tolist()


@pytest.mark.parametrize("storage", sorted(STORAGES.keys() - {"plink"}))
def test_every_storage(storage, tmp_path):
    X, y, groups = make_groups()
    options = {"groups": groups, "random_state": 0, "fwer": 0.05}
    found = etlasso.et_lasso(STORAGES[storage](X, tmp_path), y, **options)
    assert_same_fit(found, etlasso.et_lasso(X, y, **options))


@LAYOUTS
@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_does_not_depend_on_how_a_group_is_coded(family, mode, layout):
    (X, y, groups), rng = make_groups(family, 400, 30), np.random.default_rng(0)
    recoded = X.copy()
    for own in (groups == g for g in range(30)):
        recoded[:, own] = X[:, own] @ rng.standard_normal((own.sum(), own.sum())) + 3
    first, second = (
        etlasso.et_lasso(A, y, groups=groups, family=family, random_state=0, **mode)
        for A in (layout(X), recoded)
    )
    assert set(first.selected_groups) == set(second.selected_groups) >= {1, 2}
    links = first.predict(X, kind="link"), second.predict(recoded, kind="link")
    assert_close(*(link - (family == "cox") * link.mean() for link in links), 1e-6)
    if first.p_values is not None:
        assert_allclose(first.p_values[groups < 3], second.p_values[groups < 3], rtol=0.02)


@LAYOUTS
def test_a_refit_is_least_squares_of_least_norm(layout):
    X, y, groups = make_groups(n=300)
    fit = etlasso.et_lasso(layout(X), y, groups=groups, refit=True, random_state=0)
    Z = X[:, fit.selected] - X[:, fit.selected].mean(axis=0)
    solve = np.linalg.pinv(Z, 1e-10)
    assert_close(fit.coef[fit.selected], solve @ y)
    variance = np.sum((y - fit.predict(X)) ** 2) / (299 - np.linalg.matrix_rank(Z))
    assert_close(fit.standard_errors[fit.selected], np.sqrt(variance * np.sum(solve**2, axis=1)))


@LAYOUTS
@pytest.mark.parametrize("everywhere", [False, True])
def test_each_moves_gain_is_that_of_a_least_squares_refit(layout, everywhere):
    X, y, labels = make_groups(n=70, count=12)
    X, labels = X[:, labels.argsort()], np.sort(labels)
    X[:, labels == 6] += X[:, labels == 0]
    X[:, labels == 7] = X[:, labels == 2][
        :, [(y @ X[:, labels == 2]).argmin()]
    ]  # which that category spans
    y /= y.std()
    problem = read_problem(layout(X), y, groups=labels, penalty_factor=labels != 5)
    scanner = Scanner(alone(start_solver(problem)).refitter(), problem.family, 1e8)
    scanner.refitter.hold(np.arange(12))
    model = scanner.refitter.fit(own := [0, 1, 2])
    moves = scanner.among_all([model])[0] if everywhere else scanner.among_held(model)

    def gain(g, without=None):
        rest = np.isin(labels, [5, *(k for k in own if k != without)])
        return rss(X, y, np.flatnonzero(rest)) - rss(X, y, np.flatnonzero(rest | (labels == g)))

    assert_allclose(moves.held, [gain(g, g) for g in own])
    assert_allclose(moves.additions, [gain(g) for g in moves.groups], atol=1e-12)
    pairs = list(zip(moves.substitutes, moves.positions, strict=True))
    assert_allclose(moves.exchanges, [gain(g, own[a]) for g, a in pairs], atol=1e-12)
    assert {(6, 0), (7, 2)} <= set(pairs)


@pytest.mark.parametrize("freedom", [1, 4])
def test_the_common_scale_keeps_the_tail(freedom):
    ranks, tails = np.array([1, 2, 7, 49, 900]), np.array([[0.3], [1e-2], [1e-6], [1e-80]])
    statistics = stats.chi2.isf(tails, ranks * freedom)
    found = CommonScale(ranks, freedom, 1e-3).of(statistics, np.arange(5), 10**12)
    assert_allclose(found, stats.chi2.isf(tails, freedom) * np.ones(5), rtol=0.01, atol=0.05)


def test_noise_is_rarely_selected_whatever_the_size():
    found = 0
    for seed in range(200):
        X, y, groups = make_groups(n=80, count=6, seed=seed, k=0)
        found += (
            len(etlasso.et_lasso(X, y, groups=groups, fwer=0.1, random_state=seed).selected) > 0
        )
    assert stats.binom.ppf(0.001, 200, 0.1) <= found <= stats.binom.ppf(0.999, 200, 0.1)


@LAYOUTS
@pytest.mark.parametrize("mode", [{}, {"fwer": 0.05}], ids=str)
def test_of_groups_with_one_span_the_first_is_selected(layout, mode):
    X, y, groups = make_groups()
    copy = X[:, groups == 2][:, ::-1]
    X, groups = np.hstack([X, copy]), np.r_[groups, np.full(copy.shape[1], 99)]
    fit = etlasso.et_lasso(layout(X), y, groups=groups, random_state=0, **mode)
    assert 2 in fit.selected_groups and 99 not in fit.selected_groups
    if mode:
        j = np.flatnonzero(groups == 2)[1]
        assert fit.sets[j][0] == j and set(groups[fit.sets[j]]) == {2, 99}
        assert len(set(fit.p_values[np.isin(groups, [2, 99])])) == 1


@LAYOUTS
def test_nearly_dependent_columns_of_wild_sizes(layout):
    (X, y), groups = make(p=40), np.arange(40) // 4
    t = 10 + X[:, 0]
    X[:, :4], X[:, 4] = np.column_stack([t, 1e-9 * t**2, 1e9 * t**3, t**4]), 1e7 + X[:, 4]
    path = etlasso.lasso_path(layout(X), y, groups=groups, n_lambdas=6, lambda_min_ratio=0.05)
    assert GroupProblem(X, y, groups).path_violation(path) < 1e-6


def test_a_sign_constraint_holds_for_a_single_column_beside_groups():
    X, y, groups = make_groups(count=300)
    options = {"groups": groups, "positive": groups == 1, "random_state": 0}
    for mode in ({}, {"fwer": 0.05}):
        assert 1 in etlasso.et_lasso(X, y, **options | mode).selected_groups
        assert 1 not in etlasso.et_lasso(X, -y, **options | mode).selected_groups


def test_a_category_with_thousands_of_levels_stays_sparse():
    rng, n, m = np.random.default_rng(0), 30_000, 3000
    codes, numbers = rng.integers(m, size=n), rng.standard_normal((n, 2))
    X = sparse.hstack([sparse.csc_array((np.ones(n), (np.arange(n), codes))), numbers])
    y = 2 * rng.standard_normal(m)[codes] + numbers[:, 0] + rng.standard_normal(n)
    fit, peak = peak_bytes(lambda: etlasso.et_lasso(X, y, groups=[0] * m + [1, 2], random_state=0))
    assert fit.selected_groups[:2] == [0, 1] and peak < 8 * n * m / 8
    assert abs(fit.coef[:m].sum()) < 1e-8 and np.var(y - fit.predict(X)) < 2


def test_the_criteria_and_the_cap_count_groups():
    X, y, groups = make_groups(n=300, count=24)
    tuned = etlasso.bic_lasso(X, y, groups=groups)
    Z, residual = X[:, tuned.selected] - X[:, tuned.selected].mean(axis=0), y - tuned.predict(X)
    expected = 300 * np.log(np.mean(residual**2)) + np.linalg.matrix_rank(Z) * np.log(300)
    assert_allclose(tuned.scores.min(), expected)
    for tune in (etlasso.cv_lasso, etlasso.escv_lasso):
        assert {0, 1, 2} <= set(tune(X, y, groups=groups, random_state=0).selected_groups)
    path = etlasso.lasso_path(X, y, groups=groups, max_features=3)
    assert set(groups[path.columns]) == {0, 1, 2} and path.stop_reason == "max_features"


@pytest.mark.parametrize(
    "options, message",
    [
        ({"groups": [0, 0, 1]}, "groups has shape .* 4 columns"),
        ({"groups": [[0, 1], [2, 3]]}, "one label a column"),
        ({"groups": [0, None, 1, 1]}, "no label for column 1"),
        ({"penalty_factor": [1, 2, 1, 1]}, "differs within the group 'a'"),
        ({"positive": True}, "positive has no meaning for the group 'a'"),
        ({"standardize": False}, "standardize=False has no meaning for the group 'a'"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etlasso.et_lasso(*make(p=4), **{"groups": list("aabc")} | options)
