"""Counts, Cox's options, measures and the relaxed fit, against data/record_workflows.R."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import etlasso
from etlasso._families import FAMILIES

RECORD = json.loads((Path(__file__).parents[1] / "data" / "workflows.json").read_text())
DATA = {name: np.array(values) for name, values in RECORD["data"].items()}
X, SHARED = DATA["X"], {"sample_weight": DATA["weights"], "lambdas": DATA["lambdas"]}


def response(name):
    family, *words = name.split("-")
    if family == "counts":
        return {"y": DATA["successes"], "family": "binomial", "trials": DATA["trials"]}
    if family != "cox":
        return {"y": DATA[family], "family": family}
    y = np.transpose([DATA[key] for key in ["start"] * ("start" in words) + ["stop", "event"]])
    return {"y": y, "family": "cox", "strata": DATA["strata"] if "strata" in words else None}


@pytest.mark.parametrize("name", RECORD["paths"])
def test_the_path_is_glmnets(name):
    path, expected = etlasso.lasso_path(X, **response(name) | SHARED), RECORD["paths"][name]
    assert_allclose(path.coefs.toarray(), expected["coefs"], atol=1e-6)
    assert_allclose(path.deviance_ratio, expected["deviance_ratio"], atol=1e-6)


@pytest.mark.parametrize("name", RECORD["refits"])
def test_a_refit_and_its_curves_are_survivals(name):
    options, expected = response(name), RECORD["refits"][name]
    weight, offset = np.ceil(DATA["weights"]) ** ("start" in name), DATA["offset"]
    fit = etlasso.et_lasso(
        X[:, :2], ties=name.split("-")[-1], sample_weight=weight, offset=offset, random_state=0,
        penalty_factor=[1, 0], fwer=0.2, **options,
    )  # fmt: skip
    fit, strata = pickle.loads(pickle.dumps(fit)), options["strata"]
    assert_allclose(fit.coef, expected["coef"], atol=1e-8)
    assert_allclose(fit.standard_errors, expected["errors"], atol=1e-8)
    curves = fit.survival_function(X[:, :2], DATA["times"], strata=strata, offset=offset)
    assert_allclose(curves[:5], expected["curves"], atol=1e-8)
    eta = fit.predict(X[:, :2], offset=offset, kind="link")
    outcomes = FAMILIES["cox"](options["y"], weight > 0, strata)
    assert_allclose(
        outcomes.concordance(np.arange(120), weight, eta[None]), expected["concordance"]
    )
    assert f"120 rows, {DATA['event'].sum()} events" in fit.summary()


@pytest.mark.parametrize("name", RECORD["curves"])
def test_the_curve_is_cv_glmnets(name):
    measure, expected = name.split("-")[1].replace("C", "concordance"), RECORD["curves"][name]
    fit = etlasso.cv_lasso(X, measure=measure, folds=DATA["folds"], **response(name) | SHARED)
    assert_allclose(fit.scores, expected["scores"], atol=1e-6)
    assert_allclose(fit.standard_errors, expected["errors"], atol=1e-6)
    assert_allclose([fit.lambda_min, fit.lambda_1se], expected["marks"])


@pytest.mark.parametrize("family", RECORD["relaxed"])
def test_the_relaxed_fit_is_cv_glmnets(family):
    """glmnet's gamma of 0 is 1e-5."""
    options, expected = response(family) | SHARED, RECORD["relaxed"][family]
    for rule in ("min", "1se"):
        fit = etlasso.cv_lasso(X, relax=True, rule=rule, folds=DATA["folds"], **options)
        assert_allclose([fit.lambda_, fit.gamma], expected[rule])
    assert_allclose(fit.relaxed_scores[1:], expected["scores"][1:], atol=1e-6)
    assert_allclose(fit.relaxed_scores[0], expected["scores"][0], atol=1e-5)
    assert_allclose(np.r_[fit.intercept, fit.coef], expected["coef"], atol=1e-5)
    assert_allclose(fit.at(fit.lambda_).predict(X), fit.predict(X))
    model = etlasso.lasso_path(X, **options).at(0.07)
    assert_allclose(np.r_[model.intercept, model.coef], expected["between"], atol=1e-6)
