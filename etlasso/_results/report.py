"""What a result says of itself: its one line, and its summary of the effects."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Sequence

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._families import FAMILIES
from etlasso._results import tables
from etlasso._results.data import FitData, PathData, ResultData, SelectionData, StageData, TunedData
from etlasso._results.effects import Effects, effects_of
from etlasso._results.layout import Line, Summary, printable, shortened
from etlasso._results.levels import LOCALISED, are_close, describe_doubt

_CRITERIA = {
    "cv": "cross-validation ({best})",
    "cv_1se": "cross-validation (one standard error)",
    "bic": "BIC",
    "escv": "ESCV",
}

MEASURES = {
    "deviance": "deviance",
    "mse": "squared error",
    "mae": "absolute error",
    "class": "misclassification",
    "auc": "area under the ROC curve",
    "concordance": "concordance",
}
_RATES = {"fwer": "family-wise error rate", "fdr": "false discovery rate"}
_MOST_FEATURES, _MOST_COVARIATES, _MOST_LEVELS = 30, 10, 8
_MOST_SET_ASIDE, _NOTE_WIDTH = 5, 100


def _data_line(result: ResultData) -> str:
    events = "" if result.n_events is None else f", {result.n_events} events"
    line = f"{result.family}, {result.n_samples} rows{events}, {result._n_groups} features"
    return line + f" in {result.n_features} columns" * (result._n_groups < result.n_features)


def path_line(path: PathData) -> str:
    span = f" from {path.lambdas[0]:.4g} to {path.lambdas[-1]:.4g}" if len(path.lambdas) else ""
    return (
        f"<LassoPath: {_data_line(path)}; {len(path.lambdas)} lambdas{span} ({path.stop_reason})>"
    )


def stage_line(stage: StageData) -> str:
    count = len(stage.path._leading(stage.selected))
    return f"{count} selected at lambda {stage.lambda_:.4g} ({stage.stop_reason})"


def selection_line(fit: SelectionData) -> str:
    chosen = fit.selected_groups
    names = list(map(printable, chosen[:6]))
    listed = f" [{', '.join(names + ['...'] * (len(chosen) > 6))}]" if names else ""
    return (
        f"<{type(fit).__name__}: {fit.family}, {len(chosen)} of {fit._n_groups} features"
        f"{listed}, lambda {fit.lambda_:.4g}>"
    )


def of_fit(fit: FitData) -> Summary:
    heading, notes = [f"ET-Lasso: {_data_line(fit)}"], []
    if fit.votes is not None:
        heading.append(f"Selected by most of {fit.n_repeats} repeats: {len(fit.selected_groups)}")
    elif fit.sets is None:
        heading += [f"Stage {s}: {stage_line(stage)}" for s, stage in enumerate(fit.stages, 1)]
    if rate := fit._rate:
        count = len(fit.selected if fit.sets is None else fit._level["sets"])
        heading.append(f"Signals at a {_RATES[rate.name]} of {rate.level:g}: {count}")
    is_ridge = fit._doubt is not None and fit._doubt[1]
    source = "refit with a ridge" if is_ridge else "unpenalised refit" if fit.refit else "lasso"
    heading += _coefficient_lines(fit, source)
    if fit.sets is not None:
        notes += _set_notes(max(map(len, fit._level["sets"].values()), default=0))
        notes += [*fit._method_notes, *_error_rate_notes(fit)]
    if fit.standard_errors is not None and len(fit.selected):
        notes.append("Standard errors and 95% intervals ignore that the columns were selected.")
        notes += [f"They are robust (HC3), since {fit._robust_cause}."] * bool(fit._robust_cause)
    if fit._doubt:
        notes.append(f"Note: {describe_doubt(fit._doubt)}.")
    return Summary(heading, _lines(fit), _wrapped(fit, notes))


def _wrapped(fit: SelectionData, notes: Sequence[str] = ()) -> list[str]:
    """With any note that a fit of every kind may have."""
    huber = 'The residuals are very heavy-tailed, so family="huber" may find more.'
    notes = [*notes, *[huber] * fit._is_heavy_tailed]
    return [line for note in notes for line in textwrap.wrap(printable(note), _NOTE_WIDTH)]


def _error_rate_notes(fit: FitData) -> list[str]:
    assert fit._rate and fit.n_permutations and fit.set_aside is not None
    names, reasons = fit._labels(np.array(list(fit.set_aside), np.intp)), fit.set_aside.values()
    notes = [f"Set aside: {name!r}, since {why}." for name, why in zip(names, reasons, strict=True)]
    notes = notes[:_MOST_SET_ASIDE] + ["See set_aside for more."] * (len(notes) > _MOST_SET_ASIDE)
    steps = np.array([[own["p"], own["q"], own["size"]] for own in fit._levels[1:]]).reshape(-1, 3)
    p_values, q_values, sizes = steps.T
    if are_close(p_values, q_values, fit._rate, fit.n_permutations, np.maximum(sizes, 1)).any():
        notes.append(
            f"A close call: a {fit._rate.key}-value is within its own error of the level after "
            f"{fit.n_permutations} permutations, so another seed may select more or less."
        )
    return notes


def _set_notes(largest: int) -> list[str]:
    notes = {
        1: "A signal is its column or one of its set; the data cannot tell which.",
        LOCALISED: f"One with over {LOCALISED} such columns is not localised: name none of them.",
    }
    return [note for size, note in notes.items() if largest > size]


def set_in_brief(names: Sequence[Hashable], most: int) -> str:
    """The others of a set, whose own column comes first."""
    if len(names) > LOCALISED:
        return f"not localised: {len(names)} columns"
    listed = ", ".join(map(shortened, names[1 : most + 1]))
    more = f" and {len(names) - 1 - most} more" if len(names) > most + 1 else ""
    return f"or {listed}{more}" if listed else ""


def of_model(fit: SelectionData) -> Summary:
    title = f"Lasso at lambda {fit.lambda_:.4g}: {_data_line(fit)}"
    return Summary([title, *_coefficient_lines(fit, "lasso")], _lines(fit))


def of_tuned(fit: TunedData) -> Summary:
    extreme = "greatest" if fit.measure in ("auc", "concordance") else "least"
    best = f"{extreme} {MEASURES[fit.measure]}"
    source = "lasso" if fit.gamma is None else f"relaxed lasso, gamma {fit.gamma:g}"
    heading = [
        f"Lasso by {_CRITERIA[fit.criterion].format(best=best)}: {_data_line(fit)}",
        f"{len(fit.selected_groups)} selected at lambda {fit.lambda_:.4g}",
        *_coefficient_lines(fit, source),
    ]
    return Summary(heading, _lines(fit), _wrapped(fit))


def _coefficient_lines(fit: SelectionData, source: str) -> list[str]:
    family = FAMILIES[fit.family]
    line = f"Coefficients: {source}{printable(family.describe_coefficients(fit.classes))}"
    if family.has_intercept:
        line += "; intercept " + ", ".join(f"{value:.5g}" for value in np.ravel(fit.intercept))
    lines = [line] + [f"Within {fit._n_blocks} blocks, each at its own level"] * bool(fit._n_blocks)
    if fit.clipping_point is not None:
        lines.append(f"Residuals are clipped at {fit.clipping_point:.4g}")
    if fit.heritability is not None:
        lines.append(f"Mixed model, with a heritability of {fit.heritability:.2f}")
    return lines


def _lines(fit: SelectionData) -> list[Line]:
    """The titles, and a bounded number of effects from the strongest group down."""
    effects = effects_of(fit)
    own, shared = _cells(fit, effects)
    features, covariates = ranked_rows(fit, effects)

    def group(rows: Indices) -> list[Line]:
        shown = rows if len(rows) <= _MOST_LEVELS + 1 else rows[:_MOST_LEVELS]
        lines: list[Line] = [
            [cells[row] for cells in own.values()]
            + [cells[row] if row == rows[0] else "" for cells in shared.values()]
            for row in shown
        ]
        return lines + _more(len(rows) - len(shown), "  ")

    def part(groups: list[Indices], most: int) -> list[Line]:
        return [line for rows in groups[:most] for line in group(rows)] + _more(len(groups) - most)

    lines = part(features, _MOST_FEATURES) or ["No feature was selected."]
    if covariates:
        lines += ["Covariates:", *part(covariates, _MOST_COVARIATES)]
    return [list(map(printable, [*own, *shared])), *lines] if len(effects.columns) else lines


def _more(count: int, indent: str = "") -> list[Line]:
    return [f"{indent}... and {count} more: see effects()"] if count > 0 else []


def _cells(fit: SelectionData, effects: Effects) -> tuple[dict[str, list[str]], ...]:
    """By title: the text of each effect's own values, and of those that its group shares."""
    names, levels = list(map(str, effects.features)), effects.levels
    is_repeat = [bool(a and levels[a] and names[a] == names[a - 1]) for a in range(len(names))]

    def once(texts: Sequence[str | None]) -> list[str]:
        return ["" if is_repeat[a] else printable(text or "") for a, text in enumerate(texts)]

    own = {"feature": once(names)}
    if any(levels):
        own |= {"level": [printable(level or "") for level in levels]}
        own |= {"reference": once(effects.references)}
    if places := tables.variant_places(fit, effects.columns):
        rows = zip(places["chromosome"], places["position"], places["effect_allele"], strict=True)
        own["place"] = [
            f"{printable(c)}:{at if at > 0 else '?'} {shortened(a)}" if c else ""
            for c, at, a in rows
        ]
    elif not fit._categories:
        own["column"] = list(map(str, effects.columns))
    shared = tables.evidence(fit, effects.columns)
    if "set" in shared:
        shared["set"] = [set_in_brief(members, 2) for members in shared["set"]]
        del shared["entry_lambda"], shared["p_value" if getattr(fit, "fdr", None) else "q_value"]
    for title in shared.keys() - {"set"}:
        shared[title] = [
            number_text(v, 2 if title.endswith("_value") else 4) for v in shared[title]
        ]
    return own | _estimate_cells(fit, effects), shared


def _estimate_cells(fit: SelectionData, effects: Effects) -> dict[str, list[str]]:
    """There is room for one interval: the ratio's if there is one, and none for several classes."""
    if effects.coef.ndim > 1:
        effects = effects._replace(errors=None)
    table = tables.estimates(fit, effects)
    ratios = [title for title in table if "ratio" in title.split("_")]
    cells = {
        title: list(map(ratio_text, values, resolution(effects)))
        if title in ratios
        else list(map(number_text, values))
        for title, values in table.items()
    }
    return {title: cells[title] for title in cells if not (ratios and title in ("low", "high"))}


def number_text(value: float, digits: int = 4) -> str:
    """With so many digits or more, and without an exponent below a billion."""
    if np.isnan(value):
        return ""
    return f"{value:.0f}" if 10**digits - 1 < abs(value) < 1e9 else f"{value:.{digits}g}"


def resolution(effects: Effects) -> Floats:
    """How large each effect and its error are, which sets the digits of its ratio."""
    return np.fmax(np.abs(effects.coef), 0 if effects.errors is None else effects.errors)


def ratio_text(ratio: float, size: float) -> str:
    """A ratio per dollar may be 1.00002, so it gets the digits to show a logarithm of this size."""
    if np.isnan(ratio) or not 0 < size < 0.1:
        return f"{ratio:#.3g}" if ratio < 99.5 else number_text(ratio, 3)
    return f"{ratio:.{min(1 - int(np.floor(np.log10(size))), 15)}f}"


def ranked_rows(fit: SelectionData, effects: Effects) -> tuple[list[Indices], list[Indices]]:
    """Each group's rows among the effects: of the features from the strongest down, and of the
    covariates."""
    groups = fit._group_of(effects.columns)
    ranked = fit._leading(_ranked_columns(fit))
    rows = [np.flatnonzero(groups == group) for group in fit._group_of(ranked)]
    is_covariate = np.isin(ranked, fit._covariates)
    return (
        [own for own, last in zip(rows, is_covariate, strict=True) if len(own) and not last],
        [own for own, last in zip(rows, is_covariate, strict=True) if len(own) and last],
    )


def _ranked_columns(fit: SelectionData) -> Indices:
    selected = fit.selected
    if isinstance(fit, TunedData):
        entry = fit.path._nonzero().argmax(axis=0)[fit.path.columns.searchsorted(selected)]
        return selected[entry.argsort(kind="stable")]
    if not isinstance(fit, FitData):
        return selected
    if fit.sets is not None:
        return np.append(fit._ranked_signals(), selected[np.isin(selected, fit._covariates)])
    strength = fit.entry_lambda[selected]
    votes = strength if fit.votes is None else fit.votes[selected]
    return selected[np.lexsort((-strength, -votes))]
