"""Odd shapes and values at random. Each must give a checked answer or a clear refusal.

python -m tests.fuzz SECONDS [FIRST_SEED]
"""

import faulthandler
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import sparse

import etlasso
from etlasso._kkt import check, cost_model
from etlasso._selection.control import constants
from tests.oracle import GroupProblem, Problem
from tests.problems import FAMILIES, respond


def odd_matrix(rng, n, p):
    X = [
        lambda: rng.standard_normal((n, p)),
        lambda: rng.standard_cauchy((n, p)),
        lambda: rng.integers(-1, 2, (n, p)) * 1.0,
        lambda: 1.0 * (rng.random((n, p)) < 0.1),
        lambda: rng.standard_normal((n, 2)) @ rng.standard_normal((2, p)),
        lambda: rng.standard_normal((n, p)).cumsum(axis=1),
    ][rng.integers(6)]()
    for j in rng.integers(p, size=rng.integers(4)):
        X[:, j] = [0, 0.1, -3 * X[:, 0], X[:, 0] + X[:, -1], np.arange(n) == 1][rng.integers(5)]
    return X


def odd_options(rng, family, n, p):
    choices = {
        "sample_weight": rng.choice([0, 1e-3, 1, 1, 5], n),
        "offset": rng.normal(0, rng.choice([0.1, 3]), (n, 3) if family[0] == "m" else n),
        "penalty_factor": rng.choice([0, 0.01, 1, 100, np.inf], p, p=[0.02, 0.08, 0.7, 0.1, 0.1]),
        "positive": family[0] != "m" and rng.random(p) < 0.7,
        "l1_ratio": rng.choice([0.01, 0.5, 1 - 1e-9]),
        "fit_intercept": False,
        "standardize": False,
    }
    return {"family": family} | {k: v for k, v in choices.items() if rng.random() < 0.25}


def spoil(rng, X, y):
    """Extremes that the oracle's plain arithmetic could not check."""
    X, y, extremes = X.copy(), y.copy(), [np.nan, np.inf, 1e308, 1e100, 1e9, 1e-100, 1e-320]
    with np.errstate(all="ignore"):
        target = [X[0, :1], X[:, 0], X, y[:1], y][rng.integers(5)]
        target[...] = [np.add, np.multiply][rng.integers(2)](target, rng.choice(extremes))
    return X, y


def fair_refusals(X, y, options, spoilt):
    """The messages that this problem has earned, judged without the package."""
    family, factors = options["family"], options.get("penalty_factor", np.ones(1))
    present = np.broadcast_to(options.get("sample_weight", 1), len(y)) > 0
    n_classes = len(np.unique(y[present]))
    earned = {
        "sample_weight is zero": present.sum() < 3,
        "penalty_factor is 0 for every column": not factors.any(),
        "max_features=2 counts": np.count_nonzero(factors == 0) > 2,
        "these rows can resolve|blocks gives each row|needs more permutations": present.sum() < 9,
        "y is constant within every": "blocks" in options
        and _is_flat(y, options["blocks"], present),
        "y has one class": family in ("binomial", "multinomial") and n_classes < 2,
        "offset has shape": family == "multinomial" and n_classes != 3,
        "needs a positive count": family == "poisson" and not y[present].any(),
        "it must be 0 or more": family in ("poisson", "cox") and (y < 0).any(),
        "y has no events": family == "cox" and not y[present, 1].any(),
        "X has (a missing|an infinite) value": not np.isfinite(X).all(),
        "y has (a missing|an infinite) value": not np.isfinite(y).all(),
        "varies by too much or too little|too large to compute with": spoilt,
        r"y's event is|y looks continuous|y has \d classes": spoilt and family != "gaussian",
    }
    return [message for message, is_earned in earned.items() if is_earned] or ["(?!)"]


def _is_flat(y, blocks, present):
    """Or, for survival data, a block has no death before another's time."""
    rows = [y[present & (blocks == b)] for b in np.unique(blocks[present])]
    if y.ndim == 2:
        return not any((own[:, 1] * (own[:, 0] < own[:, 0].max())).any() for own in rows)
    return all(np.ptp(own) == 0 for own in rows)


def one_case(seed):
    """In a third of them, error control takes two groups for many, and every level for costly. In
    two fifths, even a few groups are checked by the sketch."""
    few = {"MANY": 1, "EVERY_LEVEL": 0} if seed % 18 >= 12 else {"MANY": constants.MANY}
    case = (plain_case, case_with_options, tall_or_related_case)[seed % 6 // 2]
    with patch.multiple(constants, **few), patch.object(check, "_FEW", check._FEW * (seed % 5 > 1)):
        return (deep_sparse_case if seed % 31 == 30 else case)(seed)


def deep_sparse_case(seed):
    """Its support outgrows a Gram matrix, and sheds many columns in one step."""
    rng = np.random.default_rng(seed)
    n, p, family = rng.choice([150, 301]), rng.choice([290, 700]), str(rng.choice(FAMILIES))
    X = odd_matrix(rng, n, p) * (rng.random((n, p)) < 0.02)
    y = respond(rng, family, np.clip(X[:, :30].sum(axis=1), -3, 3))
    options = {"family": family, "l1_ratio": rng.choice([0.5, 1])}
    path = etlasso.lasso_path(sparse.csc_array(X), y, n_lambdas=6, lambda_min_ratio=0.05, **options)
    assert Problem(X, y, **options).path_violation(path) < 1e-4
    return "solved"


def plain_case(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([3, 4, 5, 7, 16, 33, 70, 131]), rng.choice([1, 2, 3, 5, 13, 49, 97, 300])
    family, X = str(rng.choice(FAMILIES)), odd_matrix(rng, n, p)
    y = respond(rng, family, np.clip(X[:, 0] - X[:, -1] / 2, -4, 4) * rng.choice([0, 1, 30]))
    options, spoilt = odd_options(rng, family, n, p), rng.random() < 0.25
    X, y = spoil(rng, X, y) if spoilt else (X, y)
    stored = [np.ascontiguousarray, np.asfortranarray, sparse.csc_array][rng.integers(3)](X)
    budget = {"memory_budget": 4000} if seed % 2 else {}  # which leaves most columns to the screen
    extra = [{}, {"fdr": 0.2}, {"fwer": 0.2}, {"refit": True}, {"max_features": 2}, {"n_stages": 3}]
    extra += [{"n_repeats": 7}, {"blocks": np.arange(n) // 9, "fdr": 0.3}, {"time_series": True}]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if rng.random() < 0.3:
                asked = options | budget
                paths = [result := etlasso.lasso_path(stored, y, n_lambdas=12, **asked)]
            else:
                asked = options | budget | extra[rng.integers(len(extra))]
                result = etlasso.et_lasso(stored, y, random_state=seed, **asked)
                paths = [stage.path for stage in result.stages]
                assert np.isfinite(result.coef).all() and np.isfinite(result.intercept).all()
        except ValueError as error:
            assert re.search("|".join(fair_refusals(X, y, asked, spoilt)), str(error)), error
            return "refused"
    for path in paths:
        for values in (path.lambdas, path.values, path.intercepts, path.deviance_ratio):
            assert np.isfinite(values).all()
    assert not [w.message for w in caught if w.category is RuntimeWarning]
    if any("did not converge" in str(warning.message) for warning in caught):
        return "warned"
    if not spoilt and paths[0].lambdas[-1] > 1e-7 and "blocks" not in asked:
        assert Problem(X, y, **options).path_violation(paths[0]) < 1e-4
    return "solved"


def tall_or_related_case(seed):
    """Every family, on tables that are sent down the paths for tall data however small they are."""
    rng = np.random.default_rng(seed)
    n, p = rng.choice([7, 33, 70, 200]), rng.choice([1, 2, 5, 13])
    family = str(rng.choice([*FAMILIES, "gaussian", "gaussian", "huber", "gamma", "mgaussian"]))
    X, options = odd_matrix(rng, n, p), odd_options(rng, family, n, p)
    y = respond(rng, family, np.clip(X[:, 0] - X[:, -1] / 2, -4, 4) * rng.choice([0, 1, 30]))
    stored = [np.ascontiguousarray, np.asfortranarray, sparse.csc_array][rng.integers(3)](X)
    options["standardize_response"] = family != "mgaussian"
    related = [{}, {}, {"blocks": np.arange(n) // rng.choice([2, 5, 60])}, {"kinship": True}]
    related = related[rng.integers(3 + (family == "gaussian" and "fit_intercept" not in options))]
    asked = options | related | [{}, {"fdr": 0.3}, {"refit": True}][rng.integers(3)]
    limits = dict.fromkeys(["_TALL", "_LEAST_GATHERED", "_STREAMED", "_ROWS_ABREAST"], 0)
    limits |= {"_NARROW": 1, "_LEAST_ROWS": 0}
    with warnings.catch_warnings(record=True) as caught, patch.multiple(cost_model, **limits):
        warnings.simplefilter("always")
        try:
            fit = etlasso.et_lasso(stored, y, random_state=seed, **asked)
        except ValueError as error:
            assert re.search("|".join(fair_refusals(X, y, asked, False)), str(error)), error
            return "refused"
    assert np.isfinite(fit.coef).all() and np.isfinite(fit.intercept).all() and fit.summary()
    assert not [w.message for w in caught if w.category is RuntimeWarning]
    if any("did not converge" in str(warning.message) for warning in caught):
        return "warned"
    if not related and (path := fit.stages[0].path).lambdas[-1] > 1e-7:
        assert Problem(X, y, clip=fit.clipping_point, **options).path_violation(path) < 1e-4
    return "solved"


def odd_outcomes(rng, family, y):
    """With trials, strata, Efron's ties or start times."""
    n = len(y)
    if family == "binomial" and rng.random() < 0.6:
        trials = rng.choice([0, 1, 2, 40, 10**6], n, p=[0.1, 0.3, 0.3, 0.25, 0.05])
        return rng.binomial(trials, np.where(y > 0, rng.choice([0.6, 1]), 0.1)), {"trials": trials}
    if family != "cox":
        return y, {}
    y = np.c_[np.floor(y[:, 0] * rng.random(n)), y] if rng.random() < 0.5 else y
    choices = {"strata": rng.integers(rng.choice([2, n // 3]), size=n), "ties": "efron"}
    return y, {name: value for name, value in choices.items() if rng.random() < 0.6}


def odd_storage(rng, X, folder):
    """What to fit, the numbers that it stands for unless it is a table, and its options."""
    (n, p), kind = X.shape, rng.integers(5)
    if kind == 0:
        import pandas as pd

        table = pd.DataFrame(X[:, :9])
        for j in range(rng.integers(1, 4)):
            table[f"c{j}"] = pd.Categorical(rng.integers(rng.choice([1, 2, 5, n // 3]), size=n))
        return table.mask(rng.random(table.shape) < 0.05), None, {"missing": "mean"}
    if kind == 1:
        from tests.storages import write_plink

        calls = np.where(rng.random((n, p)) < 0.05, np.nan, np.digitize(X, [-0.5, 0.5]))
        genotypes = write_plink(calls, folder)
        return genotypes, 1.0 * genotypes.get_columns(np.arange(p)), {}
    layout = [np.ascontiguousarray, np.asfortranarray, sparse.csc_array][rng.integers(3)]
    if kind == 2:
        return (
            layout(np.where(rng.random((n, p)) < 0.2, np.nan, X)),
            None,
            {"missing": "regression" if n % 2 else "mean"},
        )
    return layout(X), X, {}


TOO_LITTLE = (
    "left without|needs pairs|can resolve|gives each row|has one class|only successes|has no events"
    "|needs a positive count|more permutations|zero in nearly every row"
)


def case_with_options(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([7, 16, 33, 70, 131]), rng.choice([1, 2, 5, 13, 49, 97])
    family, X = str(rng.choice(FAMILIES)), odd_matrix(rng, n, p)
    y = respond(rng, family, np.clip(X[:, 0] - X[:, -1] / 2, -4, 4) * rng.choice([0, 1, 30]))
    y, own = odd_outcomes(rng, family, y)
    shared = odd_options(rng, family, n, p)
    shared = {
        k: shared[k]
        for k in shared.keys() - {"penalty_factor", "positive", "standardize", "offset"}
    }
    measure = rng.choice(etlasso._families.FAMILIES[family].measures)
    function, mode = [
        (etlasso.lasso_path, {"n_lambdas": 8}),
        (etlasso.cv_lasso, {"n_lambdas": 12, "folds": 3, "patience": 2, "measure": str(measure)}),
        (etlasso.cv_lasso, {"n_lambdas": 6, "lambda_min_ratio": 0.05, "folds": 2, "relax": True}),
        *((etlasso.et_lasso, m) for m in ({}, {"refit": True}, {"fdr": 0.3}, {"n_repeats": 3})),
    ][rng.integers(7)]
    mode |= {"memory_budget": 4000} if seed % 2 else {}
    mode |= {} if function is etlasso.lasso_path else {"random_state": seed}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stored, plain, filling = odd_storage(rng, X, Path(folder))
        groups = rng.integers(1 + stored.shape[1] // rng.choice([1, 3, 9]), size=stored.shape[1])
        grouping = {"groups": groups} if rng.random() < 0.6 else {}
        try:
            result = function(stored, y, **shared | own | filling | grouping | mode)
        except ValueError as error:
            assert re.search(TOO_LITTLE, str(error)), error
            return "refused"
        assert np.isfinite(result.predict(stored, kind="link")).all()
    assert not [w.message for w in caught if w.category is RuntimeWarning]
    if any("did not converge" in str(warning.message) for warning in caught):
        return "warned"
    path = (
        result.stages[0].path if function is etlasso.et_lasso else getattr(result, "path", result)
    )
    is_plain = plain is not None and not own and y.shape[1:] != (3,) and "relax" not in mode
    if is_plain and grouping and path.lambdas[-1] > 1e-5:
        assert GroupProblem(plain, y, groups, **shared).path_violation(path) < 1e-4
    return "solved"


if __name__ == "__main__":
    deadline, outcomes = time.monotonic() + float(sys.argv[1]), Counter()
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    while time.monotonic() < deadline:
        faulthandler.dump_traceback_later(300, exit=True)
        try:
            outcomes[one_case(seed)] += 1
        except Exception as error:
            outcomes["failed"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
        seed += 1
    print(dict(outcomes))
    sys.exit(outcomes["failed"] > 0)
