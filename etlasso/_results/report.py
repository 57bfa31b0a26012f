"""Results as text, HTML and data frames. A column name is always text, never markup."""

from __future__ import annotations

import unicodedata
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from etlasso._common.host import import_extra

if TYPE_CHECKING:
    from etlasso._results.classes import (
        ETLassoResult,
        LassoPath,
        Result,
        Selection,
        Stage,
        TunedLasso,
    )

_CRITERIA = {
    "cv": "cross-validation (least deviance)",
    "cv_1se": "cross-validation (one standard error)",
    "bic": "BIC",
    "escv": "ESCV",
}


def printable(name: object) -> str:
    """One line of text, with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def _data_line(result: Result) -> str:
    return f"{result.family}, {result.n_samples} rows, {result.n_features} features"


def path_line(path: LassoPath) -> str:
    span = f" from {path.lambdas[0]:.4g} to {path.lambdas[-1]:.4g}" if len(path.lambdas) else ""
    return (
        f"<LassoPath: {_data_line(path)}; {len(path.lambdas)} lambdas{span} ({path.stop_reason})>"
    )


def stage_line(stage: Stage) -> str:
    return f"{len(stage.selected)} selected at lambda {stage.lambda_:.4g} ({stage.stop_reason})"


def selection_line(fit: Selection) -> str:
    names = [printable(name) for name in fit._names(fit.selected[:6])]
    listed = f" [{', '.join(names + ['...'] * (len(fit.selected) > 6))}]" if names else ""
    return (
        f"<{type(fit).__name__}: {fit.family}, {len(fit.selected)} of {fit.n_features} features"
        f"{listed}, lambda {fit.lambda_:.4g}>"
    )


def fit_heading(fit: ETLassoResult) -> list[str]:
    lines = [f"ET-Lasso: {_data_line(fit)}"]
    lines += [f"Stage {number}: {stage_line(stage)}" for number, stage in enumerate(fit.stages, 1)]
    if fit.fwer is not None:
        lines.append(f"Kept at a family-wise error rate of {fit.fwer:g}: {len(fit.selected)}")
    return lines + _coefficient_lines(fit, "unpenalised refit" if fit.refit else "lasso")


def tuned_heading(fit: TunedLasso) -> list[str]:
    return [
        f"Lasso by {_CRITERIA[fit.criterion]}: {_data_line(fit)}",
        f"{len(fit.selected)} selected at lambda {fit.lambda_:.4g}",
        *_coefficient_lines(fit, "lasso"),
    ]


def _coefficient_lines(fit: Selection, source: str) -> list[str]:
    line = f"Coefficients: {source}"
    if fit.family == "binomial" and fit.classes is not None:
        line += f", for the log odds of {printable(fit.classes[1])}"
    if fit.family != "cox":
        line += "; intercept " + ", ".join(f"{value:.5g}" for value in np.ravel(fit.intercept))
    return [line]


def coefficient_table(fit: Selection) -> dict[str, Any]:
    table: dict[str, Any] = {"feature": fit.selected_names, "column": fit.selected}
    values = fit.coef[..., fit.selected]
    if fit.classes is None or values.ndim == 1:
        return table | {"coef": values}
    return table | {f"coef[{label}]": row for label, row in zip(fit.classes, values, strict=True)}


def _cells(table: dict[str, Any]) -> list[list[str]]:
    def cell(header: str, value: Any) -> str:
        return printable(value) if header in ("feature", "column") else f"{value:.4g}"

    columns = [[printable(h), *(cell(h, value) for value in table[h])] for h in table]
    return [list(row) for row in zip(*columns, strict=True)]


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


def text(heading: list[str], table: dict[str, Any]) -> str:
    rows = _cells(table)
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])])

    body = list(map(line, rows)) if len(rows) > 1 else ["No feature was selected."]
    return _Text("\n".join([*heading, "", *body]))


def html(heading: list[str], table: dict[str, Any]) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    header, *rows = _cells(table)
    body = "".join(line("td", row) for row in rows)
    grid = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    # The classes keep MathJax from reading dollar signs in a name as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{"<br>".join(map(escape, heading))}</p>'
        f"{grid if rows else '<p>No feature was selected.</p>'}</div>"
    )


def frame(table: dict[str, Any]) -> Any:
    return import_extra("pandas", "pandas", "to_frame()").DataFrame(table)
