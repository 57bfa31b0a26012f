"""Lays a summary out as text or HTML. A column name is always text, never markup."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

_LONGEST_NAME = 26
_LEFT = "feature", "level", "reference", "place", "set"  # the columns that hold text

Line = list[str] | str  # the cells of a row, or a line of text among the rows


class Summary(NamedTuple):
    heading: list[str]
    lines: list[Line]  # the titles first, if there is any row
    notes: Sequence[str] = ()


def printable(name: object) -> str:
    """One line of text, with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def shortened(name: object) -> str:
    text, half = printable(name), _LONGEST_NAME // 2 - 3
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[-half:]}"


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


def text(summary: Summary) -> str:
    lines = summary.lines
    rows = [line for line in lines if isinstance(line, list)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def aligned(row: list[str]) -> str:
        gaps = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        cells = zip(rows[0], row, gaps, strict=True)
        return "  ".join(c + gap if title in _LEFT else gap + c for title, c, gap in cells).rstrip()

    body = [line if isinstance(line, str) else aligned(line) for line in lines]
    notes = ["", *summary.notes] if summary.notes else []
    return _Text("\n".join([*summary.heading, "", *body, *notes]))


def html(summary: Summary) -> str:
    def row(tag: str, line: Line) -> str:
        if isinstance(line, str):
            cell = f'<td colspan="{len(header)}" style="text-align: left">{escape(line)}</td>'
            return f"<tr>{cell}</tr>"
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line) + "</tr>"

    def paragraph(lines: Sequence[str]) -> str:
        return f"<p>{'<br>'.join(map(escape, lines))}</p>" if lines else ""

    header, *lines = summary.lines
    body = "".join(row("td", line) for line in lines)
    grid = f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>"
    # The classes keep MathJax from reading dollar signs in a name as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{paragraph(summary.heading)}'
        f"{paragraph([header]) if isinstance(header, str) else grid}"
        f"{paragraph(summary.notes)}</div>"
    )
