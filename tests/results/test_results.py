"""Summaries, plots and pickles."""

import gc
import pickle
import weakref
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import etlasso
from etlasso._results.data import FORMAT
from tests.problems import FAMILIES, WIDTH, make
from tests.storages import Columns

NAMES = ["<script>alert(1)</script>", "_$\\frac{$\n", "a_very_long_name_" * 5]


def named(X):
    matrix = Columns(X)
    matrix.feature_names = NAMES + [f"gene{j}" for j in range(3, X.shape[1])]
    return matrix


@pytest.fixture(scope="module")
def fit():
    X, y = make()
    return etlasso.et_lasso(named(X), y, fwer=0.05, random_state=0)


@pytest.fixture
def pyplot():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield pyplot
    pyplot.close("all")


def test_the_summary_is_an_aligned_table(fit):
    table = fit.summary().split("\n\n")[1].splitlines()
    assert table[0].split() == [
        "feature",
        "column",
        "coef",
        "std_error",
        "low",
        "high",
        "p_value",
        "set",
    ]
    assert len(table) == 4 and {len(line) for line in table[1:]} == {len(table[0]) - len("  set")}
    assert table[1].split()[:3] == [NAMES[0], "0", f"{fit.coef[0]:.4g}"]


def test_names_are_escaped_in_the_notebook_view(fit):
    assert "<script>" not in fit._repr_html_() and "&lt;script&gt;" in fit._repr_html_()


def test_to_frame(fit):
    pytest.importorskip("pandas")
    frame = fit.to_frame()
    assert frame["feature"].tolist() == NAMES
    assert_array_equal(frame["coef"], fit.coef[:3])


def test_multinomial_results_have_a_row_a_class():
    X, y = make("multinomial")
    result = etlasso.et_lasso(X, np.array(list("abc"))[y.astype(int)], family="multinomial")
    odds = np.exp(X @ result.coef.T + result.intercept)
    assert result.coef.shape == (3, WIDTH) and "coef[c]" in result.summary()
    assert_allclose(result.predict(X), odds / odds.sum(axis=1, keepdims=True))
    assert_array_equal(result.predict(X, kind="class"), result.classes[odds.argmax(axis=1)])


def test_a_result_does_not_keep_x_alive():
    X, y = make()
    result, alive = etlasso.et_lasso(X, y), weakref.ref(X)
    del X
    gc.collect()
    assert alive() is None and len(pickle.dumps(result)) < 30_000


def stored_results(number):
    """The files were written by data/record_pickles.py. Never record one again: add another."""
    file = Path(__file__).parents[1] / "data" / f"results_format_{number}.pickle"
    stored = pickle.loads(file.read_bytes())
    for result, predictions in stored["results"]:
        assert_allclose(result.predict(stored["X"]), predictions)
        assert type(result).__name__ in repr(result)
    return [result for result, _ in stored["results"]]


def test_results_stored_in_format_3_still_open():
    grouped, survival, relaxed, model = stored_results(3)
    assert grouped.with_fdr(0.1).selected_groups[:2] == ["a", "b"] and relaxed.gamma is not None
    assert survival.survival_function(np.zeros((1, 5)), [9], strata=1).shape == (1, 1)
    assert model.lambda_ == 0.3 and "events" in survival.summary()
    stored = pickle.loads(
        (Path(__file__).parents[1] / "data" / "results_format_3.pickle").read_bytes()
    )
    table = pytest.importorskip("pandas").DataFrame(stored["table"])
    assert_allclose(stored["of_table"][0].predict(table), stored["of_table"][1])
    assert stored["of_genotypes"].to_frame()["effect_allele"][0] == "A"
    effects = stored["of_table"][0].effects().set_index("feature")
    counts = table["sign"].value_counts()
    assert counts[effects["reference"]["sign"]] == counts.max()
    assert ":? A" in stored["of_genotypes"].summary()


@pytest.mark.parametrize("number", [4, 5])
def test_results_stored_in_formats_4_and_5_still_open(number):
    moved = stored_results(number)[0].with_fdr(0.1)
    assert moved.selected_groups[:2] == ["a", "b"] and moved.set_aside == {} and moved.summary()
    stored = pickle.loads(
        (Path(__file__).parents[1] / "data" / f"results_format_{number}.pickle").read_bytes()
    )
    table = pytest.importorskip("pandas").DataFrame(stored["table"])
    fit, predictions = stored["of_table"]
    assert_allclose(fit.predict(table), predictions)
    assert_allclose(fit.effects()["std_error"], fit.standard_errors[[0, 1]] * [1, 2])


def test_results_stored_in_format_2_still_open():
    fit, refit, voted, *_ = stored_results(2)
    assert fit.with_fdr(0.1).sets[0].tolist() == [0, 4] and "or x4" in fit.summary()
    assert refit.conf_int().shape == (3, 5, 2) and voted.votes[0] == 1


def test_results_stored_in_format_1_still_open():
    fit, multinomial, _, tuned = stored_results(1)
    assert "coef[2.0]" in multinomial.summary() and "cross-validation" in tuned.summary()
    assert fit.summary() and fit.with_fwer(0.01).selected.tolist() == [0, 1, 2]
    assert_array_equal(fit.with_fwer(0.01).p_values, fit.p_values)
    with pytest.raises(ValueError, match="199 permutations"):
        fit.with_fwer(0.001)


def test_a_newer_format_is_refused(fit):
    with pytest.raises(ValueError, match="newer etlasso"):
        fit.__setstate__(fit.__getstate__() | {"format": FORMAT + 1})


def test_the_summary_is_ranked_and_bounded_with_covariates_apart():
    X, noise = make(n=600, p=100, k=0)
    X[:, 70] = X[:, 39]
    joined = etlasso.with_covariates(X, np.sin(np.arange(600)))
    result = etlasso.et_lasso(joined, X[:, :40] @ 1.2 ** np.arange(40) + noise, fwer=1e-3)
    lines = result.summary().split("\n\n")[1].splitlines()
    assert [line.split()[0] for line in lines[1:4]] == ["x39", "x38", "x37"]
    assert lines[1].endswith("or x70") and lines[-1].startswith("x100")
    assert lines[31:33] == ["... and 10 more: see effects()", "Covariates:"]


@pytest.mark.parametrize("level", [{"fwer": 0.05}, {"fdr": 0.1}, {"fwer": 1e-250}])
def test_an_error_rate_plots_each_signals_evidence(level, pyplot):
    X, y = make()
    X[:, 50] = X[:, 1]
    result = etlasso.et_lasso(named(X), y, random_state=0, **level)
    ax, count = result.plot(), len(result.selected)
    ax.figure.canvas.draw()
    rates = result.q_values if "fdr" in level else result.p_values
    widths = [bar.get_width() for bar in ax.patches]
    assert_allclose(widths[:count], np.sort(-np.log10(rates[result.selected]))[::-1])
    assert max(widths[count:]) < ax.lines[0].get_xdata()[0] == -np.log10(*level.values())
    notes = [text.get_text() for text in ax.texts]
    assert ("or gene50" if count else "No feature was selected") in notes


def test_the_plot_names_features_as_plain_text(pyplot):
    X, y = make()
    fit = etlasso.et_lasso(named(X), y, random_state=0)
    ax = pyplot.subplots()[1]
    assert fit.plot(ax) is ax
    ax.figure.canvas.draw()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert NAMES[0] in labels and "_$\\frac{$\\n" in labels and max(map(len, labels)) <= 26
    scores = ax.figure.axes[1].lines[0].get_ydata()
    assert scores[:-1].max() <= 1 < scores[-1]


@pytest.mark.parametrize("family", FAMILIES)
def test_every_result_plots(family, pyplot):
    X, y = make(family, p=20)
    tuned = etlasso.cv_lasso(X, y, family=family, n_lambdas=10, lambda_min_ratio=0.05)
    for result in (etlasso.et_lasso(X, y, family=family), tuned, tuned.path):
        ax = result.plot()
        ax.figure.canvas.draw()
        assert ax.get_xscale() == "log" and ax.get_legend() is not None
    assert_array_equal(tuned.plot().lines[0].get_ydata(), tuned.scores)


@pytest.mark.parametrize("y", [np.ones(120), np.random.default_rng(1).standard_normal(120)])
def test_an_empty_selection_plots(y, pyplot):
    ax = etlasso.et_lasso(make()[0], y, random_state=0).plot()
    ax.figure.canvas.draw()
    assert ax.texts[0].get_text() == "No feature was selected"


def test_votes_are_in_the_summary_and_the_plot(pyplot):
    X, y = make(rho=0.5)
    result = etlasso.et_lasso(named(X), y, n_repeats=20, random_state=0)
    header, *rows = result.summary().split("\n\n")[1].splitlines()
    assert header.split()[3] == "votes" and "most of 20 repeats" in result.summary()
    ranked = np.sort(result.votes[result.votes > 0])[::-1]
    assert [float(row.split()[3]) for row in rows] == ranked[ranked > 0.5].tolist()
    ax = result.plot()
    ax.figure.canvas.draw()
    assert_array_equal([bar.get_width() for bar in ax.patches], ranked[:25])
