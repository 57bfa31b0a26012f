"""Results as text, HTML and data frames. A column name is always text, never markup."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.host import import_extra
from etlasso._families import FAMILIES
from etlasso._results.data import (
    FitData,
    PathData,
    ResultData,
    SelectionData,
    StageData,
    TunedData,
)
from etlasso._results.levels import LOCALISED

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
_MOST_ROWS, _MOST_COVARIATES, _LONGEST_NAME = 30, 10, 26
_TEXT = "feature", "set"  # the columns that are aligned left
_OF_A_GROUP = "votes", "entry_lambda", "p_value", "q_value", "set"


class Report(NamedTuple):
    heading: list[str]
    table: dict[str, Any]  # one row a selected column, ascending
    order: Indices  # its rows from the strongest down, with the covariates last
    is_covariate: Mask
    notes: Sequence[str] = ()


def printable(name: object) -> str:
    """One line of text, with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def shortened(name: object) -> str:
    text, half = printable(name), _LONGEST_NAME // 2 - 3
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[-half:]}"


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


def of_fit(fit: FitData, *, whole: bool) -> Report:
    """A summary has no room for the `whole` table."""
    heading, notes = [f"ET-Lasso: {_data_line(fit)}"], []
    table, strength = (
        _coefficient_table(fit) | _uncertainty(fit, whole),
        fit.entry_lambda[fit.selected],
    )
    if fit.votes is not None:
        heading.append(f"Selected by most of {fit.n_repeats} repeats: {len(fit.selected_groups)}")
        table["votes"] = fit.votes[fit.selected]
    elif fit.sets is None:
        heading += [f"Stage {s}: {stage_line(stage)}" for s, stage in enumerate(fit.stages, 1)]
    if rate := fit._rate:
        count = len(fit.selected if fit.sets is None else fit._level["sets"])
        heading.append(f"Signals at a {_RATES[rate.name]} of {rate.level:g}: {count}")
    heading.append(_coefficient_line(fit, "unpenalised refit" if fit.refit else "lasso"))
    if whole or fit.sets is None:
        table["entry_lambda"] = strength
    if fit.p_values is not None and (whole or not fit.fdr):
        table["p_value"] = fit.p_values[fit.selected]
    if fit.q_values is not None and (whole or fit.fdr):
        table["q_value"] = fit.q_values[fit.selected]
    if fit.sets is not None:
        sets = {int(fit._group_of(own[0])): fit._labels(own) for own in fit._level["sets"].values()}
        table["set"] = [list(sets.get(group, ())) for group in fit._group_of(fit.selected).tolist()]
        notes += _set_notes(max(map(len, table["set"]), default=0))
    if fit.standard_errors is not None and len(fit.selected):
        notes.append("Standard errors and intervals ignore that the columns were selected.")
    is_covariate = np.isin(fit.selected, fit._covariates)
    order = np.lexsort((-strength, -table.get("votes", strength), is_covariate))
    if fit.sets is not None:
        order = np.append(
            fit.selected.searchsorted(fit._ranked_signals()), np.flatnonzero(is_covariate)
        )
    report = Report(heading, table, order, is_covariate, notes)
    return report if whole else _by_group(report, fit)


def _by_group(report: Report, fit: SelectionData) -> Report:
    """One row a group. A larger one gives the range of its coefficients, and nothing else that
    differs between its columns."""
    if fit._groups is None:
        return report
    groups, rows = (
        fit._group_of(fit.selected),
        fit.selected.searchsorted(fit._leading(fit.selected)),
    )
    members = [np.flatnonzero(groups == groups[row]) for row in rows]
    table = {"feature": fit.selected_groups, "columns": list(map(len, members))}

    def cell(title: str, own: Indices) -> Any:
        values = report.table[title]
        if len(own) == 1 or title in _OF_A_GROUP:
            return values[own[0]]
        is_coef = title.startswith("coef")
        return f"{values[own].min():.4g} to {values[own].max():.4g}" if is_coef else np.nan

    for title in (title for title in report.table if title not in ("feature", "group", "column")):
        table[title] = [cell(title, own) for own in members]
    order = rows.searchsorted(report.order[np.isin(report.order, rows)])
    notes = []
    if len(rows) < len(groups):
        notes.append("A range is of a group's coefficients; to_frame() has each.")
    if any(first in fit.selected for _, first, _ in fit._categories):
        notes.append("Those of a category sum to 0; to compare its levels use the contrast there.")
    return Report(report.heading, table, order, report.is_covariate[rows], [*report.notes, *notes])


def _uncertainty(fit: FitData, whole: bool) -> dict[str, Any]:
    """Standard errors and 95% intervals, and the same for a ratio where the family has one."""
    if fit.standard_errors is None or (fit.coef.ndim > 1 and not whole):
        return {}
    table = _by_class(fit, "std_error", fit.standard_errors[..., fit.selected])
    if not ((ratio := FAMILIES[fit.family].ratio_name) or whole):
        return table
    low, high = np.moveaxis(fit._interval(0.95)[..., fit.selected, :], -1, 0)
    if whole:
        table |= _by_class(fit, "low", low) | _by_class(fit, "high", high)
    if ratio:
        with np.errstate(over="ignore"):
            ratios = np.exp([fit.coef[fit.selected], low, high])
        table |= zip((ratio, "ratio_low", "ratio_high"), ratios, strict=True)
    return table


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


def of_model(fit: SelectionData, *, whole: bool) -> Report:
    heading = [
        f"Lasso at lambda {fit.lambda_:.4g}: {_data_line(fit)}",
        _coefficient_line(fit, "lasso"),
    ]
    is_covariate = np.isin(fit.selected, fit._covariates)
    report = Report(
        heading, _coefficient_table(fit), is_covariate.argsort(kind="stable"), is_covariate
    )
    return report if whole else _by_group(report, fit)


def of_tuned(fit: TunedData, *, whole: bool) -> Report:
    extreme = "greatest" if fit.measure in ("auc", "concordance") else "least"
    best = f"{extreme} {MEASURES[fit.measure]}"
    heading = [
        f"Lasso by {_CRITERIA[fit.criterion].format(best=best)}: {_data_line(fit)}",
        f"{len(fit.selected_groups)} selected at lambda {fit.lambda_:.4g}",
        _coefficient_line(
            fit, "lasso" if fit.gamma is None else f"relaxed lasso, gamma {fit.gamma:g}"
        ),
    ]
    path, is_covariate = fit.path, np.isin(fit.selected, fit._covariates)
    entry = path._nonzero().argmax(axis=0)[path.columns.searchsorted(fit.selected)]
    order = np.lexsort((entry, is_covariate))
    report = Report(heading, _coefficient_table(fit), order, is_covariate)
    return report if whole else _by_group(report, fit)


def _coefficient_line(fit: SelectionData, source: str) -> str:
    family = FAMILIES[fit.family]
    line = f"Coefficients: {source}{printable(family.describe_coefficients(fit.classes))}"
    if family.has_intercept:
        line += "; intercept " + ", ".join(f"{value:.5g}" for value in np.ravel(fit.intercept))
    return line


def _coefficient_table(fit: SelectionData) -> dict[str, Any]:
    table = {"feature": fit.selected_names, "column": fit.selected}
    if fit._groups is not None:
        table["group"] = fit._labels(fit.selected)
    return table | _by_class(fit, "coef", fit.coef[..., fit.selected])


def _by_class(fit: SelectionData, title: str, values: Floats) -> dict[str, Any]:
    if fit.classes is None or values.ndim == 1:
        return {title: values}
    return {f"{title}[{label}]": row for label, row in zip(fit.classes, values, strict=True)}


def _lines(report: Report) -> list[list[str] | str]:
    """The header and a bounded number of rows as cells, with plain lines of text among them."""
    titles = list(report.table)

    def cell(title: str, row: int) -> str:
        value = report.table[title][row]
        if title in ("feature", "column", "columns", "set") or isinstance(value, str):
            return set_in_brief(value, 2) if title == "set" else printable(value)
        return "" if np.isnan(value) else f"{value:.{2 if title.endswith('_value') else 4}g}"

    def part(rows: Indices, most: int) -> list[list[str] | str]:
        more = [f"... and {len(rows) - most} more: see to_frame()"] * (len(rows) > most)
        return [*([cell(title, row) for title in titles] for row in rows[:most]), *more]

    last = report.is_covariate[report.order]
    lines = part(report.order[~last], _MOST_ROWS) or ["No feature was selected."]
    if last.any():
        lines += ["Covariates:", *part(report.order[last], _MOST_COVARIATES)]
    return [list(map(printable, titles)), *lines] if len(last) else lines


def _width(cell: str) -> int:
    return sum(
        (unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in cell
    )


class _Text(str):
    """Shows as itself at the prompt, so that `fit.summary()` reads well without print."""

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def text(report: Report) -> str:
    lines = _lines(report)
    rows = [line for line in lines if isinstance(line, list)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def aligned(row: list[str]) -> str:
        gaps = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        cells = zip(rows[0], row, gaps, strict=True)
        return "  ".join(c + gap if title in _TEXT else gap + c for title, c, gap in cells).rstrip()

    body = [line if isinstance(line, str) else aligned(line) for line in lines]
    return _Text("\n".join([*report.heading, "", *body, *[""] * bool(report.notes), *report.notes]))


def html(report: Report) -> str:
    def row(tag: str, line: list[str] | str) -> str:
        if isinstance(line, str):
            return f'<tr><td colspan="{len(header)}" style="text-align: left">{line}</td></tr>'
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line) + "</tr>"

    def paragraph(lines: Sequence[str]) -> str:
        return f"<p>{'<br>'.join(map(escape, lines))}</p>" if lines else ""

    header, *lines = _lines(report)
    body = "".join(row("td", line) for line in lines)
    grid = f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>"
    # The classes keep MathJax from reading dollar signs in a name as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{paragraph(report.heading)}'
        f"{paragraph([header]) if isinstance(header, str) else grid}{paragraph(report.notes)}</div>"
    )


def _contrasts(fit: SelectionData) -> dict[str, Any]:
    """Each level against the first of its category, which is how other software reports them."""
    firsts = np.full(len(fit.selected), -1)
    for _, first, levels in fit._categories:
        own = (first <= fit.selected) & (fit.selected < first + len(levels))
        firsts[own] = fit.selected[own][:1]
    if not (is_level := firsts >= 0).any():
        return {}
    contrasts = np.where(is_level, fit.coef[..., fit.selected] - fit.coef[..., firsts], np.nan)
    names = [name if j >= 0 else None for j, name in zip(firsts, fit._names(firsts), strict=True)]
    table = {"versus": names} | _by_class(fit, "contrast", contrasts)
    if ratio := FAMILIES[fit.family].ratio_name:
        with np.errstate(over="ignore"):
            table[f"contrast_{ratio}"] = np.exp(contrasts)
    return table


def frame(report: Report, fit: SelectionData) -> Any:
    """A variant's place and alleles follow its name and column. They are empty for a covariate."""
    pandas = import_extra("pandas", "pandas", "to_frame()")
    table = pandas.DataFrame(report.table | _contrasts(fit))
    records = [(fit._training or {}).get(j, (0.0, None)) for j in fit.selected.tolist()]
    if fit._scan is None and not any(variant for _, variant in records):
        return table
    rows = [(*variant[1:], mean / 2) if variant else (None,) * 5 for mean, variant in records]
    titles = ["chromosome", "position", "effect_allele", "other_allele", "frequency"]
    places = pandas.DataFrame(rows, columns=titles).astype(
        {"position": "Int64", "frequency": float}
    )
    return pandas.concat([table.iloc[:, :2], places, table.iloc[:, 2:]], axis=1)
