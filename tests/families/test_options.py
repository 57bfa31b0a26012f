"""`trials=`, `strata=`, `ties=` and start times. test_workflows.py compares them with R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import etlasso
from etlasso._families import FAMILIES
from tests.problems import assert_close, assert_same_fit, assert_same_path, make, respond


def counts(seed, size, n=60, p=30):
    rng = np.random.default_rng(seed)
    X, trials = rng.standard_normal((n, p)), rng.integers(0, 200, n)
    effect = size / np.sqrt(trials.sum() / 4)  # so that `size` is a z
    return X, rng.binomial(trials, special.expit(effect * (X[:, 0] - X[:, 1]))), trials


def test_counts_are_their_trials_row_by_row():
    X, y, trials = counts(0, 10)
    rows, counted = np.repeat(np.arange(60), trials), {"family": "binomial", "trials": trials}
    single = np.concatenate([np.arange(m) < k for k, m in zip(y, trials, strict=True)])
    assert_same_path(
        etlasso.lasso_path(X, y, **counted), etlasso.lasso_path(X[rows], single, family="binomial")
    )
    tuned = etlasso.bic_lasso(X, y, **counted)
    assert_close(tuned.coef, etlasso.bic_lasso(X[rows], single, family="binomial").coef)
    found = etlasso.et_lasso(X, y, fwer=0.01, random_state=0, **counted)
    expected = etlasso.et_lasso(X[rows], single, family="binomial", fwer=0.01, random_state=0)
    assert found.selected.tolist() == [0, 1]
    assert_allclose(found.conf_int(), expected.conf_int())


@pytest.mark.parametrize("mode", [{}, {"fwer": 0.05}, {"n_repeats": 3}], ids=str)
def test_single_trials_change_nothing(mode):
    options = {"family": "binomial", "random_state": 0} | mode
    X, y = make("binomial", p=50)
    assert_same_fit(etlasso.et_lasso(X, y, trials=1, **options), etlasso.et_lasso(X, y, **options))


def strata_that_drive_x(seed):
    rng, strata = np.random.default_rng(seed), np.arange(120) // 6
    X = rng.standard_normal((120, 30)) + 3 * rng.standard_normal((20, 30))[strata]
    y = respond(rng, "cox", rng.standard_normal(20)[strata])
    return X, y, {"family": "cox", "strata": strata, "ties": "efron"}


def null_counts(seed):
    X, y, trials = counts(seed, 0)
    return X, y, {"family": "binomial", "trials": trials}


@pytest.mark.parametrize("draw", [null_counts, strata_that_drive_x])
def test_noise_is_rarely_selected(draw):
    found = 0
    for seed in range(150):
        X, y, options = draw(seed)
        found += len(etlasso.et_lasso(X, y, fwer=0.1, random_state=seed, **options).selected) > 0
    assert stats.binom.ppf(0.001, 150, 0.1) <= found <= stats.binom.ppf(0.999, 150, 0.1)


def test_permutations_keep_strata_and_blocks():
    X, y, options = strata_that_drive_x(0)
    blocks, X[:, 0] = np.arange(120) % 2, options["strata"]
    with pytest.warns(UserWarning, match="column 0 is constant within every block or stratum"):
        fit = etlasso.et_lasso(X, y, blocks=blocks, random_state=0, **options)
    for labels in (blocks, options["strata"]):
        assert_array_equal(labels[fit.stages[0].permutation], labels)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_splitting_a_row_in_time_changes_no_path(ties):
    X, y = make("cox", p=20)
    cut = y[:, 0] / 2
    split = np.vstack([np.c_[0 * cut, cut, 0 * cut], np.c_[cut, y]])
    options = {"family": "cox", "ties": ties, "n_lambdas": 9}
    whole = etlasso.lasso_path(X, y, **options)
    fields = np.rec.fromarrays(split.T[[2, 0, 1]], names="died,entry,exit")
    for given in (split, fields):
        assert_close(etlasso.lasso_path(np.vstack([X, X]), given, **options).values, whole.values)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("has_start", [False, True])
def test_the_cox_loss_and_its_derivatives(probes, ties, has_start):
    rng, (time, event) = np.random.default_rng(0), make("cox", n=90, p=3)[1].T
    start, strata = np.floor(time * rng.random(90)) * has_start, rng.integers(4, size=90)
    event[strata == 2] = 0
    y, w = np.c_[start, time, event][:, 1 - has_start :], rng.dirichlet(np.full(90, 3))
    loss = FAMILIES["cox"](y, w > 0, strata, ties).loss(slice(None), w)

    def definition(eta):
        total = -np.sum(w * event * eta)
        for s, t in set(zip(strata[event > 0], time[event > 0], strict=True)):
            risk = (strata == s) & (start < t) & (t <= time)
            dead = risk & (time == t) & (event > 0)
            for gone in np.arange(dead.sum()) / dead.sum() * (ties == "efron"):
                total += w[dead].mean() * special.logsumexp(
                    eta[risk], b=(w * (1 - gone * dead))[risk]
                )
        return total

    eta, step = rng.standard_normal((2, 1, 90))
    for other in (step, 900 * step):
        assert_allclose(loss.at(other) - loss.at(eta), definition(other[0]) - definition(eta[0]))
    before, after, residual = (probes.residual(loss, eta + h * step) for h in (-1e-5, 1e-5, 0))
    assert_allclose(loss.hessian_times(step), (before - after) / 2e-5, atol=1e-9)
    slope = (loss.at(eta + 1e-5 * step) - loss.at(eta - 1e-5 * step)) / 2e-5
    assert_allclose(-np.sum(residual * step), slope, rtol=1e-6)


def test_every_chosen_model_has_survival_curves():
    X, y = make("cox", p=10)
    controlled = etlasso.et_lasso(X, y, family="cox", fwer=0.05, random_state=0)
    tuned = etlasso.bic_lasso(X, y, family="cox")
    for fit in (etlasso.et_lasso(X, y, family="cox"), controlled.with_fwer(1e-290), tuned):
        risk = fit.predict(X)
        hazard = sum(1 / risk[y[:, 0] >= t].sum() for t, died in y if died and t <= 10)
        assert_allclose(fit.survival_function(X, 10)[:, 0], np.exp(-risk * hazard))
    with pytest.raises(ValueError, match=r"no baseline hazard.*bic_lasso"):
        tuned.at(tuned.lambda_ * 1.1).survival_function(X, [1])
    fit = etlasso.bic_lasso(X, y, family="cox", strata=list("ab") * 60)
    for strata, message in ((None, "pass each row's as strata="), ("c", "strata has 'c'")):
        with pytest.raises(ValueError, match=message):
            fit.survival_function(X, [1], strata=strata)


@pytest.mark.parametrize(
    "y, options, message",
    [
        ([0, 1, 2, 1], {"trials": 2}, "trials is for family='binomial', not 'gaussian'"),
        ([0, 1, 2, 1], {"ties": "efron"}, "ties is for family='cox'"),
        ([0, 1, 3, 1], {"family": "binomial", "trials": 2}, "y is 3 at row 2, of 2 trials"),
        ([0, 0.5, 1, 1], {"family": "binomial", "trials": 2}, "whole numbers of successes"),
        ([0, 1, 1, 1], {"family": "binomial", "trials": 1.5}, "trials is 1.5"),
        ([2, 2, 2, 2], {"family": "binomial", "trials": 2}, "only successes"),
        ([[2, 2, 1]] * 4, {"family": "cox"}, "start is not before its stop at row 0"),
        ([[2, 1]] * 4, {"family": "cox", "ties": "exact"}, "ties='exact' is not known"),
        ([[2, 1]] * 4, {"family": "cox", "strata": range(4)}, "strata gives each row its own"),
    ],
)
def test_what_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        etlasso.et_lasso(np.eye(4), y, **options)


def survival():
    X, y = make("cox", n=200, p=6)
    return X, y, lambda y, **more: etlasso.lasso_path(X, y, family="cox", lambdas=[0.02], **more)


@pytest.mark.parametrize("names", ["entry time endpoint", "a b c", "start exit event"])
def test_the_names_of_intervals_mislead_nobody(names):
    pd, (_, y, path) = pytest.importorskip("pandas"), survival()
    rows = np.c_[np.zeros(200), y]
    table = pd.DataFrame(rows, columns=names.split())
    for named in (table, table.iloc[:, ::-1]) if "start" in names else (table,):
        assert_allclose(path(named).values, path(rows).values)


def test_a_status_of_1_and_2_names_its_mend():
    _, y, path = survival()
    with pytest.raises(ValueError, match="as R's Surv reads them, give status == 2"):
        path(y + np.array([0, 1]))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_rounding_parts_neither_tied_times_nor_a_stop_from_the_next_start(unit):
    _, y, path = survival()
    rows = np.c_[y[:, 0] // 2, y]
    blur = 1 + 1e-13 * np.random.default_rng(0).standard_normal((200, 2))
    blurred = np.c_[rows[:, :2] * blur * unit / 7, y[:, 1]]
    assert_allclose(path(blurred).values, path(rows).values)


def test_several_columns_of_strata_or_blocks_are_crossed():
    pd, (X, y, _) = pytest.importorskip("pandas"), survival()
    table = pd.DataFrame({"site": np.arange(200) % 3, "sex": ["f", "m"] * 100})
    crossed, single = table, np.arange(200) % 6
    fits = [
        etlasso.et_lasso(X, y, family="cox", strata=own, blocks=own, refit=True, random_state=0)
        for own in (crossed, single)
    ]
    assert_allclose(fits[0].coef, fits[1].coef)
    assert_allclose(
        fits[0].survival_function(X[:4], [9], strata=crossed[:4].to_numpy()),
        fits[1].survival_function(X[:4], [9], strata=single[:4]),
    )
