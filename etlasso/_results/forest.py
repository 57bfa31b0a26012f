"""The effects as a forest plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._families import FAMILIES
from etlasso._results.data import SelectionData
from etlasso._results.effects import Effects, effects_of
from etlasso._results.layout import printable, shortened
from etlasso._results.plots import PLAIN, add_legend, label, new_axes, tick_plainly
from etlasso._results.report import number_text, ranked_rows, ratio_text, resolution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_LEVELS = 45, 8
_FARTHEST = 2.5  # that the axis reaches, over what three quarters of the intervals do
_ORDINARY_SPREADS = 0.1, 100  # a column beyond these is drawn per power of ten of its units


def plot_effects(fit: SelectionData, ax: Axes | None) -> Axes:
    effects, ratio = effects_of(fit), FAMILIES[fit.family].ratio_name
    features, covariates = ranked_rows(fit, effects)
    groups = [_largest(effects, rows) for rows in features + covariates]
    rows = np.concatenate([effects.columns[:0], *groups])[:_MOST_ROWS]
    units = _units(fit, effects)
    errors = None if effects.errors is None else effects.errors * units
    effects = effects._replace(coef=effects.coef * units, errors=errors)

    ax = new_axes(ax, 1.5 + 0.24 * max(len(rows), 4), 9)
    ax.axvline(1 if ratio else 0, color="0.5", linewidth=1)
    _draw(ax, fit, effects, rows, bool(ratio))
    ax.set_yticks(range(len(rows)), [_row_label(effects, row, units[row]) for row in rows], **PLAIN)
    ax.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    for k, end in enumerate(np.cumsum(list(map(len, groups)))):
        if k % 2 and end - len(groups[k]) < len(rows):
            ax.axhspan(end - len(groups[k]) - 0.5, end - 0.5, color="0.95", zorder=0)
    measure = (ratio or "coefficient").replace("_", " ")
    ax.set_xlabel(f"{measure}, {'shrunk by the lasso' if errors is None else '95% interval'}")
    shown = f"{len(rows)} of " * (len(rows) < len(effects.columns))
    ax.set_title(f"{shown}{len(effects.columns)} effects", loc="left")
    if not len(rows):
        ax.text(0.25, 0.5, "No feature was selected", ha="center", transform=ax.transAxes)
    return ax


def _largest(effects: Effects, rows: Indices) -> Indices:
    """Of a group with many rows, those that are furthest from 0 for their errors, in order."""
    sizes = np.abs(effects.coef) / (1 if effects.errors is None else effects.errors + 1e-300)
    sizes = np.atleast_2d(sizes).max(axis=0)[rows]
    return np.sort(rows[np.argsort(-sizes, kind="stable")[:_MOST_LEVELS]])


def _units(fit: SelectionData, effects: Effects) -> Floats:
    """An effect per dollar could not be seen beside one per level, so it is drawn per 1000 dollars.
    Columns of 0 and 1 and genotypes stay as they are."""
    units, (least, most) = np.ones(len(effects.columns)), _ORDINARY_SPREADS
    for a, spread in enumerate(fit._spreads_of(effects.columns).tolist()):
        mean, variant = (fit._training or {}).get(effects.columns[a], (0, None))
        is_indicator = np.isclose(spread * spread, mean * (1 - mean), atol=0)
        if not (least <= spread < most or variant or is_indicator or effects.levels[a]):
            units[a] = 10 ** np.floor(np.log10(spread))
    return units


def _draw(ax: Axes, fit: SelectionData, effects: Effects, rows: Indices, is_ratio: bool) -> None:
    """What lies beyond the axis ends in an arrow, and its numbers stand beside it in any case."""
    values = np.array([np.atleast_2d(own)[:, rows] for own in (effects.coef, *effects.interval)])
    limits = _limits(values)
    if is_ratio:
        values, limits = np.exp(np.clip(values, -700, 700)), np.exp(np.clip(limits, -300, 300))
        ax.set_xscale("log")
        tick_plainly(ax, limits[1] / limits[0])
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.set_xlim(*limits)
    n_classes, handles = values.shape[1], []
    for k, (centre, low, high) in enumerate(values.swapaxes(0, 1)):
        heights = np.arange(len(rows)) + 0.7 * (k - (n_classes - 1) / 2) / n_classes
        handles += ax.plot(centre, heights, "s", markersize=4, zorder=3)
        colour = handles[-1].get_color()
        ax.hlines(heights, low, high, color=colour, linewidth=1.3)
        beyond = np.fmin(low, centre) < limits[0], np.fmax(high, centre) > limits[1]
        for limit, own, arrow in zip(limits, beyond, "<>", strict=True):
            places = np.full(own.sum(), limit), heights[own]
            ax.scatter(*places, s=20, color=colour, marker=arrow, clip_on=False)
    if n_classes > 1:
        return add_legend(ax, handles, list(map(printable, fit._outputs)))
    for place, size in enumerate(np.ravel(resolution(effects))[rows]):
        own = values[:, 0, place]
        centre, low, high = (ratio_text(v, size) if is_ratio else number_text(v, 3) for v in own)
        text = f"{centre} ({low} to {high})" if low else centre
        ax.text(1.03, place, text, va="center", transform=ax.get_yaxis_transform(), **PLAIN)


def _limits(values: Floats) -> Floats:
    """For [estimate or end, class, row]. One rare level's interval must not crush the others."""
    reaches = np.fmax.reduce(np.abs(values), axis=0)
    if not reaches.any():
        return np.array([-1.0, 1.0])
    most = _FARTHEST * np.quantile(reaches[reaches > 0], 0.75)
    low, high = np.clip([np.nanmin(values, initial=0), np.nanmax(values, initial=0)], -most, most)
    return np.array([low, high]) + 0.05 * (high - low) * np.array([-1, 1])


def _row_label(effects: Effects, row: int, unit: float) -> str:
    name, column = shortened(effects.features[row]), effects.columns[row]
    if effects.levels[row] is not None:
        level, reference = label(effects.levels[row], column), shortened(effects.references[row])
        return f"{name}: {level} vs {reference}"
    return label(effects.features[row], column) + ("" if unit == 1 else f", per {unit:g}")
