"""A model's effects as a paper gives them: each number's, and each level's against a reference."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._input.categories import level_texts
from etlasso._results.data import FitData, SelectionData

CONFIDENCE = 0.95


class Effects(NamedTuple):
    """One entry for each selected column but a reference. Numbers are like `coef`."""

    columns: Indices
    features: list[Hashable]  # a level has its category's name
    levels: list[str | None]
    references: list[str | None]
    coef: Floats
    errors: Floats | None  # only a refit has them
    width: float  # of half an interval, in errors

    @property
    def interval(self) -> tuple[Floats, Floats]:
        half = np.nan if self.errors is None else self.width * self.errors
        return self.coef - half, self.coef + half


def reference_places(columns: Indices, categories: Any, references: Sequence[int]) -> Indices:
    """For each of some ascending columns: the place among them of its category's reference, or -1.

    If that level is not among them, the first that is takes its place.
    """
    places = np.full(len(columns), -1, np.intp)
    for (_, first, levels, *_), reference in zip(categories, references, strict=True):
        start, end = columns.searchsorted([first, first + len(levels)])
        places[start:end] = start + np.append(columns[start:end] == reference, False).argmax()
    return places


def effects_of(fit: SelectionData) -> Effects:
    selected = fit.selected
    texts: dict[int, tuple[Hashable, str | None]] = {}
    for name, first, levels in fit._categories:
        texts |= {first + k: (name, text) for k, text in enumerate(level_texts(levels))}
    places = reference_places(selected, fit._categories, fit._references)
    coef = fit.coef[..., selected] - fit.coef[..., selected[places]] * (places >= 0)
    kept = np.flatnonzero(places != np.arange(len(selected)))
    pairs = zip(selected.tolist(), fit.selected_names, strict=True)
    named = [texts.get(j, (name, None)) for j, name in pairs]
    errors, width = None, np.nan
    if isinstance(fit, FitData) and fit.standard_errors is not None:
        errors, width = _errors(fit, places)[..., kept], fit._width(CONFIDENCE)
    return Effects(
        selected[kept],
        [named[a][0] for a in kept],
        [named[a][1] for a in kept],
        [named[places[a]][1] if places[a] >= 0 else None for a in kept],
        coef[..., kept],
        errors,
        width,
    )


def _errors(fit: FitData, places: Indices) -> Floats:
    """A result from before format 4 has no errors of contrasts. Those of two levels follow from
    their coefficients being opposite, and those of more are unknown."""
    assert fit.standard_errors is not None
    if fit._contrast_errors is not None:
        return fit._contrast_errors[..., fit.selected]
    n_levels = np.bincount(places + 1)[places + 1]
    factors = np.where(places < 0, 1, np.where(n_levels == 2, 2, np.nan))
    return fit.standard_errors[..., fit.selected] * factors
