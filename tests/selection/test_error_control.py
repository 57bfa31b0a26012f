"""`fwer=` and `fdr=`. benchmarks/ measures the rates; these tests pin the mechanism."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import etlasso
from etlasso._designs.sharing import alone
from etlasso._input.problem import read_problem
from etlasso._selection.control import constants
from etlasso._selection.control.moves import Scanner
from etlasso._selection.control.null import tail_probability
from etlasso._selection.control.statistic import chi_square_level, chi_square_tail
from etlasso._solver.solver import start_solver
from tests.problems import FAMILIES, WIDTH, assert_close, assert_same_fit, make, respond

pytestmark = pytest.mark.filterwarnings("ignore:the unpenalised coefficients")


def fit(X, y, random_state=0, **options):
    level = {} if "fdr" in options else {"fwer": 0.05}
    return etlasso.et_lasso(X, y, random_state=random_state, **level | options)


def rss(X, y, columns, weight=1):
    root = np.sqrt(weight * np.ones(len(y)))
    A = np.column_stack([np.ones(len(y)), X[:, list(columns)]]) * root[:, None]
    return np.sum((root * y - A @ np.linalg.lstsq(A, root * y, rcond=None)[0]) ** 2) / (root @ root)


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
@pytest.mark.parametrize("everywhere", [False, True])
def test_each_moves_gain_is_that_of_a_least_squares_refit(layout, everywhere):
    (X, y), weight = make(n=60, p=20, rho=0.8, counts=True), 1 + np.arange(60) % 3
    y = y / np.sqrt(np.cov(y, aweights=weight, ddof=0))
    problem = read_problem(layout(X), y, sample_weight=weight, penalty_factor=np.arange(20) != 9)
    scanner = Scanner(alone(start_solver(problem)).refitter(), problem.family, 1e8)
    scanner.refitter.hold(np.arange(20))
    model = scanner.refitter.fit(columns := [1, 4, 7])
    moves = scanner.among_all([model])[0] if everywhere else scanner.among_held(model)

    def gain(j, without=None):
        rest = [9, *(k for k in columns if k != without)]
        return rss(X, y, rest, weight) - rss(X, y, {*rest, j}, weight)

    assert_allclose(moves.held, [gain(j, j) for j in columns])
    assert_allclose(moves.additions, [gain(j) if j >= 0 else 0 for j in moves.groups], atol=1e-12)
    pairs = zip(moves.substitutes, moves.positions, strict=True)
    assert_allclose(moves.exchanges, [gain(j, columns[a]) for j, a in pairs], atol=1e-12)
    assert len(moves.exchanges) > 5


@pytest.mark.parametrize("seed", range(8))
def test_the_model_is_the_best_of_its_size(seed):
    X, y = make(n=150, p=14, seed=seed, rho=0.9)
    selected = fit(X, y).selected.tolist()
    subsets = itertools.combinations(range(14), len(selected))
    assert selected == list(min(subsets, key=lambda subset: rss(X, y, subset)))


@pytest.mark.parametrize("family", FAMILIES)
def test_strong_effects_stay_and_the_rest_go(family):
    fits = [fit(*make(family, 300, 200, seed, rho=0.3), family=family) for seed in range(12)]
    assert all((result.p_values[:3] <= 0.05).all() for result in fits)
    assert sum(len(result.stages[0].selected) > 3 for result in fits) >= 4  # the lasso errs
    assert sum(len(result.selected) > 3 for result in fits) <= 2


@pytest.mark.parametrize("family", FAMILIES)
def test_pure_noise_is_rarely_selected(family):
    found = 0
    for seed in range(300):
        weight = np.random.default_rng(seed).exponential(size=50) if seed % 2 else None
        X, y = make(family, 50, 40, seed, k=0)
        found += len(fit(X, y, seed, family=family, sample_weight=weight, fwer=0.1).selected) > 0
    assert 12 <= found <= 45  # 30 are expected, with a standard deviation of 5


def test_few_survival_times_do_not_inflate_the_likelihood_ratio():
    found = 0
    for seed in range(400):
        X, y = make("cox", 40, 800, seed, k=0)
        found += len(fit(X, y, seed, family="cox", max_features=1).selected)
    assert 6 <= found <= 32  # 20 are expected, with a standard deviation of 4.4


def test_a_rare_column_cannot_hide_an_outlier():
    rng = np.random.default_rng(0)
    X = rng.random((200, 150)) < 0.015
    found = sum(len(fit(X, rng.standard_t(2, 200), seed).selected) > 0 for seed in range(400))
    assert found <= 32  # 20 are expected, with a standard deviation of 4.4


def test_an_exposure_that_drives_x_and_y_is_no_signal():
    rng, found = np.random.default_rng(0), 0
    for seed in range(100):
        e = rng.lognormal(0, 1, 300)
        X, y = rng.poisson(e[:, None], (300, 50)), rng.poisson(3 * e)
        found += len(fit(X, y, seed, family="poisson", offset=np.log(e)).selected) > 0
    assert found <= 10  # a test of the raw residual gives about 60


def test_a_lone_column_gets_the_p_value_of_the_max_correlation_test():
    X, y = make(n=100, p=30, k=0)
    y += 0.45 * X[:, 4]
    result = fit(X, y, fwer=0.001, max_features=1)
    Z, rng = (X - X.mean(axis=0)) / X.std(axis=0), np.random.default_rng(1)
    nulls = np.abs(rng.permuted(np.tile(y, (20_000, 1)), axis=1) @ Z).max(axis=1)
    assert result.n_permutations == 9999
    assert result.p_values[4] == pytest.approx(np.mean(nulls >= abs(y @ Z[:, 4])), rel=0.5)


@pytest.mark.parametrize("rho, freedom", [(0, 1), (0.7, 1), (0, 3)])
def test_the_tail_approximation_against_many_draws(rho, freedom):
    rng = np.random.default_rng(0)
    z = np.sqrt(1 - rho) * rng.standard_normal((60_000, 30, freedom))
    maxima = np.sum((z + np.sqrt(rho) * rng.standard_normal((60_000, 1, 1))) ** 2, axis=2).max(1)
    tails = np.array([1e-2, 1e-3, 3e-4])
    statistics = np.quantile(maxima, 1 - tails)
    samples = maxima[:19_900].reshape(100, -1)
    found = [[tail_probability(own, few, freedom) for own in statistics] for few in samples]
    assert (np.median(found, axis=0) / tails > 0.8).all()
    assert (np.median(found, axis=0) / tails < 3).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_set_holds_copies_and_near_copies(family):
    X, y = make(family, n=400)
    X[:, 900], X[:, 1200] = 3 - 2 * X[:, 0], X[:, 1] + 0.02 * X[:, 1200]
    result = fit(X, y, family=family)
    assert [sorted(members) for members in sorted(result.sets.values(), key=min)] == [
        [0, 900], [1, 1200], [2],
    ]  # fmt: skip
    assert result.sets[0].tolist() == [0, 900] and list(result.sets) == result.selected.tolist()
    for column, members in result.sets.items():
        assert members[0] == column and (result.p_values[members] < 1e-4).all()


def test_a_column_that_stands_for_two_has_one_of_them_in_its_set():
    rng, stood_in, missed = np.random.default_rng(0), 0, 0
    for _ in range(30):
        X = rng.standard_normal((300, 30))
        X[:, 2] = X[:, 0] + X[:, 1] + 0.3 * X[:, 2]
        sets = fit(X, 0.4 * (X[:, 0] + X[:, 1]) + rng.standard_normal(300)).sets
        stood_in, missed = stood_in + (2 in sets), missed + (list(sets.get(2, [])) == [2])
    assert stood_in >= 20 and missed <= 6


def test_a_signal_that_cannot_be_localised_says_so():
    X, y = make(p=100, k=1, rho=0.999)
    result = fit(X, y)
    assert [len(members) > 25 for members in result.sets.values()] == [True]
    assert "not localised" in result.summary()


def test_the_seed_does_not_choose_among_proxies():
    X, y = make(n=80, rho=0.8)
    assert len({tuple(fit(X, y, seed).selected) for seed in range(8)}) == 1


def test_a_fit_replays_from_its_permutation():
    X, y = make()
    result = fit(X, y, None)
    assert_same_fit(fit(X, y, 1, permutations=[result.stages[0].permutation]), result)


def test_the_level_changes_without_a_refit(monkeypatch):
    monkeypatch.setattr(constants, "MOST_FOR_A_CLOSE_CALL", 0)  # which depends on the level
    X, y = make(n=100, p=150, rho=0.5, k=8)
    y += 2 * np.sin(np.arange(100) ** 2)
    result, sizes = fit(X, y), set()
    for level in (0.05, 0.2, 0.6, 0.99):
        moved = result.with_fwer(level)
        assert_same_fit(moved, fit(X, y, fwer=level))
        members = {j for own in moved.sets.values() for j in own}
        assert members == set(np.flatnonzero(moved.p_values <= level))
        A = np.column_stack([X[:, moved.selected], np.ones(100)])
        assert_close(moved.predict(X), A @ np.linalg.lstsq(A, y, rcond=None)[0])
        sizes.add(len(moved.selected))
    assert len(sizes) > 1 and result.fwer == 0.05 and not len(result.with_fwer(1e-200).selected)
    with pytest.raises(ValueError, match="no p-values"):
        etlasso.et_lasso(X, y).with_fdr(0.05)


def test_fdr_finds_more_weak_effects_with_few_false_ones():
    rng, strict, true, false = np.random.default_rng(0), 0, 0, 0
    for _ in range(12):
        X = rng.standard_normal((400, 200))
        result = fit(X, 0.18 * X[:, :20].sum(axis=1) + rng.standard_normal(400), fdr=0.1)
        assert (result.fdr, result.fwer) == (0.1, None)
        assert (result.q_values[result.selected] <= 0.1).all()
        assert_same_fit(result.with_fwer(0.05).with_fdr(0.1), result)
        strict += len(result.with_fwer(0.05).selected)
        true, false = true + sum(result.selected < 20), false + sum(result.selected >= 20)
    assert true > 1.3 * strict and false < 0.15 * (true + false)


def test_covariates_stay_without_a_p_value():
    result = fit(*make(), penalty_factor=np.arange(WIDTH) != 9)
    assert result.selected.tolist() == [0, 1, 2, 9] and list(result.sets) == [0, 1, 2]
    assert result.p_values[0] < 1e-10 and np.isnan(result.p_values[9]) and result.p_values[140] == 1


def test_the_options_of_the_model_hold():
    X, y = make(n=300)
    assert fit(X, y, positive=True).selected.tolist() == [0, 2]
    assert fit(X, y, max_features=2).selected.tolist() == [0, 1]
    assert fit(X, y, penalty_factor=np.r_[np.inf, np.ones(WIDTH - 1)]).selected.tolist() == [1, 2]
    through_origin = fit(X + 1, y + 1.7, fit_intercept=False)
    assert through_origin.selected.tolist() == [0, 1, 2] and through_origin.intercept == 0
    assert_array_equal(fit(X * 1e100, y * 1e-100).selected, [0, 1, 2])


def test_a_lasso_as_large_as_n():
    result = fit(*make(n=30, p=400, k=1, rho=0.7), l1_ratio=0.02)
    assert len(result.stages[0].selected) > 30 > 2 * len(result.selected)
    assert np.isfinite(result.coef).all() and result.p_values.min() > 0


def test_a_few_reads_serve_many_signals():
    X = make(n=500, p=6000)[0]
    result = fit(X, respond(np.random.default_rng(1), "gaussian", 0.4 * X[:, :25].sum(axis=1)))
    assert len(result.selected) >= 25 and result.n_passes <= 8


@pytest.mark.parametrize("freedom", [1, 2, 5, 30])
def test_the_chi_square_tail(freedom):
    for tail in (0.3, 1e-4, 1e-200):
        statistic = stats.chi2.isf(tail, freedom)
        assert_allclose(chi_square_tail(statistic, freedom), tail, rtol=1e-9)
        assert_allclose(chi_square_level(tail, freedom), statistic, atol=1e-5)


def test_another_level_has_whole_sets():
    X, y = make(n=300, k=12)
    X[:, 100:400] = X[:, :1] + 0.01 * X[:, 100:400]
    y += X[:, :12] @ np.r_[0, np.resize([1.5, -1.2, -2], 11) * 0.8 ** np.arange(11) * 0.9]
    loose = fit(X, y, fdr=0.1)
    levels = [level for level in set(loose.p_values[loose.selected]) if level < 1]
    sets = [members for level in levels for members in loose.with_fwer(level).sets.values()]
    sizes = [len(members) for members in sets if 0 in members or 100 <= members[0] < 400]
    assert len(sizes) > 1 and min(sizes) > 150  # the search itself fetches a few dozen


def test_another_level_warns_of_its_own_refit():
    X = make(n=60, p=10)[0]
    y = 3 * X[:, 0] + X[:, 1] > 0
    with pytest.warns(etlasso.ConvergenceWarning, match="separate"):
        fit(X, y, family="binomial", fwer=1e-200).with_fwer(0.2)
