"""The table for a paper, against data/record_effects.R, with its summary and its plot."""

import io
import json
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import etlasso
from tests.problems import FAMILIES, assert_close, respond

pd, pyplot = map(pytest.importorskip, ("pandas", "matplotlib.pyplot"))
RECORD = json.loads((Path(__file__).parents[1] / "data" / "effects.json").read_text())
N = 500


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def load(package, name):
    if not shutil.which("Rscript"):
        pytest.skip("needs R, for its tables")
    command = ["Rscript", "-e", f"write.csv({package}::{name})"]
    return pd.read_csv(io.BytesIO(subprocess.run(command, check=True, capture_output=True).stdout))


def refit(X, y, **options):
    """Of all the columns. The first is plainly needed, and the others are covariates."""
    factors = np.arange(X.shape[1]) == 0
    fit = etlasso.et_lasso(X, y, penalty_factor=factors, fwer=0.2, random_state=0, **options)
    return pickle.loads(pickle.dumps(fit))


def assert_is_rs(fit, name, ratio):
    found, expected = fit.effects(), RECORD[name]
    rows = (found["feature"] + found["level"].fillna("")).str.lower()
    names = [own.lower().replace("factor(", "").replace(")", "") for own in expected["names"]]
    assert sorted(rows) == sorted(names)
    found = found.set_index(rows).loc[names]
    logs = np.c_[expected["coef"], expected["interval"]]
    assert_allclose(found[["coef", "low", "high"]], logs, rtol=0, atol=1e-7)
    assert_allclose(found[[ratio, "ratio_low", "ratio_high"]], np.exp(logs), rtol=1e-7)


def test_colon_is_coxphs():
    table = load("survival", "colon").query("etype == 2").astype({"extent": "category"})
    X = table[["node4", "rx", "age", "obstruct", "extent"]]
    fit = refit(X, table[["time", "status"]], family="cox", ties="efron")
    assert_is_rs(fit, "colon", "hazard_ratio")


def test_flchain_is_coxphs():
    table = load("survival", "flchain").astype({"flc.grp": "category"})
    X = table[["age", "sex", "lambda", "flc.grp"]]
    fit = refit(X, table[["futime", "death"]], family="cox", ties="efron")
    assert_is_rs(fit, "flchain", "hazard_ratio")


def test_birthwt_is_glms():
    table = load("MASS", "birthwt").astype({"race": str})
    X = table[["smoke", "lwt", "race"]].assign(ftv=(table["ftv"] > 0).astype(str))
    assert_is_rs(refit(X, table["low"], family="binomial"), "birthwt", "odds_ratio")


def lung():
    columns = ["time", "status", "age", "sex", "ph.ecog", "ph.karno", "wt.loss"]
    return load("survival", "lung")[columns].dropna()


def test_times_that_differ_by_rounding_are_tied_as_in_coxph():
    entry = (table := lung())["age"] + np.arange(1, len(table) + 1) % 10 / 10
    years = entry + np.ceil(table["time"] / 36.5) / 10 - entry
    y = np.c_[years, table["status"] == 2]
    fit = refit(table[["ph.ecog", "sex"]], y, family="cox", ties="efron")
    assert_is_rs(fit, "rounded", "hazard_ratio")


def test_cox_folds_are_weighed_as_in_cv_glmnet():
    table, expected = lung(), RECORD["folds"]
    rows = np.arange(1, len(table) + 1)
    y, folds = np.c_[table["time"] + rows / 1000, table["status"] == 2], rows % 7
    lambdas = 0.3 * 0.7 ** np.arange(10)
    fit = etlasso.cv_lasso(table.iloc[:, 2:], y, family="cox", folds=folds, lambdas=lambdas)
    per_event = np.array([fit.scores, fit.standard_errors]) / y[:, 1].mean()
    assert_allclose(per_event, [expected["scores"], expected["errors"]], atol=1e-6)
    assert_allclose([fit.lambda_min, fit.lambda_1se], expected["marks"])


def table(family="gaussian", n_towns=4):
    rng = np.random.default_rng(0)
    towns = [f"<t{k}>" for k in range(n_towns)]
    X = pd.DataFrame(
        {
            "income": rng.normal(5e4, 2e4, N),
            "town": rng.choice([*towns, towns[2]], N),
            "grade": pd.Categorical(rng.choice(["lo", "hi"], N, p=[0.3, 0.7]), ["x", "lo", "hi"]),
        }
    )
    eta = (X["income"] - 5e4) / 2e4 + 2 * (X["town"] == towns[1]) - 1.5 * (X["grade"] == "hi")
    return X, respond(rng, family, eta.to_numpy())


@pytest.mark.parametrize(
    "family, n_towns", [*((family, 4) for family in FAMILIES), ("gaussian", 20), ("cox", 20)]
)
def test_a_levels_effect_is_that_of_its_indicator_beside_the_reference(family, n_towns):
    X, y = table(family, n_towns)
    found = refit(X, y, family=family).effects()
    references = found.groupby("feature")["reference"].first()
    assert references["town"] == X["town"].value_counts().idxmax() and references["grade"] == "lo"
    coded = pd.get_dummies(X, prefix_sep="", dtype=float)
    coded = coded[found["feature"] + found["level"].fillna("")]
    expected = refit(coded, y, family=family).effects()
    numbers = found.columns[found.columns.str.match("coef|std_error|low|high")]
    assert_close(found[numbers].to_numpy(), expected[numbers].to_numpy(), 1e-6)


def test_a_rare_level_widens_no_other_interval():
    X, y = table()
    rare = X.assign(town=["<a>", *X["town"][1:]])
    whole, without = (refit(*own).effects() for own in ((rare, y), (X[1:], y[1:])))
    assert_allclose(whole[whole["level"] != "<a>"][["low", "high"]], without[["low", "high"]])


def test_the_summary_gives_each_ratio_its_digits():
    fit = refit(*table("binomial"), family="binomial")
    titles, income, _, first, *rest = fit.summary().split("\n\n")[1].splitlines()
    assert titles.split()[:3] == ["feature", "level", "reference"]
    assert first.split()[:3] == ["town", "<t0>", "<t2>"] and rest[0].split()[0] == "<t1>"
    shown = np.array(income.split()[3:6], float)
    expected = fit.effects().iloc[0][["odds_ratio", "ratio_low", "ratio_high"]].to_numpy(float)
    assert_allclose(shown - 1, expected - 1, rtol=0.02)
    assert "<t0>" not in fit._repr_html_() and "&lt;t0&gt;" in fit._repr_html_()


def test_a_refit_that_separates_names_its_column():
    X, y = table("binomial")
    X.loc[np.flatnonzero(y)[:3], "town"] = None
    with pytest.warns(etlasso.ConvergenceWarning, match=r"columns \('town'\) separate.* ridge"):
        text = refit(X, y, family="binomial").summary()
    assert "refit with a ridge" in text and "unpenalised refit" not in text and "('town')" in text


def test_the_forest_plot_draws_the_effects():
    fit = refit(*table("cox"), family="cox")
    ax, effects = fit.plot_effects(), fit.effects()
    ax.figure.canvas.draw()
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert names[:2] == ["income, per 10000", "town: <t0> vs <t2>"] and ax.get_xscale() == "log"
    ratios = np.exp(effects[["coef", "low", "high"]].mul([1e4, 1, 1, 1, 1], axis=0)).to_numpy()
    assert_allclose(ax.lines[1].get_xdata(), ratios[:, 0])
    assert_allclose([own[:, 0] for own in ax.collections[0].get_segments()], ratios[:, 1:])


@pytest.mark.parametrize("family", FAMILIES)
def test_every_model_has_effects(family):
    X, y = table(family)
    tuned = etlasso.bic_lasso(X, y, family=family, n_lambdas=8)
    for fit in (tuned, tuned.at(tuned.path.lambdas[0]), etlasso.et_lasso(X, y, family=family)):
        fit.plot_effects().figure.canvas.draw()
        n_references = len({"town", "grade"}.intersection(fit.selected_groups))
        assert len(fit.effects()) == len(fit.selected) - n_references
