"""Every variant's evidence along the genome."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._designs.plink.choice import Genome
from etlasso._designs.plink.variants import UNKNOWN_SPECIES, chromosome_code
from etlasso._results.data import SelectionData
from etlasso._results.layout import printable
from etlasso._results.plots import PLAIN, label, new_axes
from etlasso._results.tables import minus_log10_tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 1200, 300  # of cells, in each of which one point hides the others
_GAP = 0.006  # between chromosomes, as a share of the genome
_MOST_NAMES = 8


def plot_manhattan(
    fit: SelectionData, sets: dict[int, Indices], region: str | None, ax: Axes | None
) -> Axes:
    if fit._scan is None or fit._scan[0] is None:
        raise ValueError(
            "plot_manhattan needs the positions that a fit on open_plink(...) keeps; use plot()"
        )
    genome, height = Genome(*fit._scan[0]), minus_log10_tail(*fit._scan[1:])
    ax, p = new_axes(ax, 3.8, 10), len(height)
    x, shades = _along_genome(ax, genome) if region is None else _in_region(ax, genome, region)
    shown = ~np.isnan(x + height)
    _draw_all(ax, x, height, shown, shades)
    selected = fit.selected[fit.selected < p]
    members = np.setdiff1d(np.concatenate([selected, *sets.values()]), selected)
    style: Any
    for which, name, style in (
        (members[members < p], "in a selected one's set", {"s": 16, "color": "tab:orange"}),
        (selected, "selected", {"s": 30, "color": "tab:red", "marker": "D", "edgecolor": "white"}),
    ):
        if len(which := which[shown[which]]):
            ax.scatter(x[which], height[which], label=name, linewidth=0.5, zorder=3, **style)
    ax.set_ylim(0, 1.12 * height[shown].max(initial=3))
    _name_the_highest(ax, fit, selected[shown[selected]], x, height)
    model = "" if fit.heritability is None else " (mixed model)"
    ax.set_ylabel(f"\N{MINUS SIGN}log10 p, one variant at a time{model}")
    ax.set_title(f"{shown[selected].sum()} of {shown.sum()} variants selected", loc="left")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            frameon=False, fontsize="small", ncols=2, loc="lower right", bbox_to_anchor=(1, 1)
        )
    return ax


def _along_genome(ax: Axes, genome: Genome) -> tuple[Floats, Indices]:
    """Each variant's place and shade. Those without a position come last, in their own order."""
    count, is_placed = len(genome.chromosomes), genome.positions > 0
    numbers, names = np.where(is_placed, genome.numbers, count), [*genome.chromosomes, "?"]
    spacing = genome.positions.max() * count / len(numbers) / 2 if is_placed.any() else 1
    x = np.where(is_placed, genome.positions, spacing * np.cumsum(~is_placed)).astype(float)
    low, high = np.full(count + 1, np.inf), np.zeros(count + 1)
    np.minimum.at(low, numbers, x)
    np.maximum.at(high, numbers, x)
    used = [c for c in sorted(range(count + 1), key=lambda c: _rank(names[c])) if low[c] < np.inf]
    lengths, starts = (high - low)[used] + 1, np.zeros(count + 1)
    gap = _GAP * lengths.sum()
    starts[used] = np.cumsum(lengths + gap) - lengths
    wide = [a for a, length in enumerate(lengths) if length > gap or len(used) < 30]
    ticks, texts = (starts[used] + lengths / 2)[wide], [names[used[a]] for a in wide]
    ax.set_xticks(ticks, [printable(text.removeprefix("chr")) for text in texts], **PLAIN)
    ax.set(xlim=(0, lengths.sum() + gap * (len(used) + 1)), xlabel="chromosome")
    return x - low[numbers] + starts[numbers], np.isin(numbers, used[1::2]).astype(np.intp)


def _rank(chromosome: str) -> tuple[bool, float]:
    """Files named by a pattern come as 1, 10, 11, and so on."""
    code = chromosome_code(chromosome, UNKNOWN_SPECIES)
    return chromosome == "?", int(code) if code.isdecimal() else np.inf


def _in_region(ax: Axes, genome: Genome, region: Any) -> tuple[Floats, Indices]:
    """The same, with NaN for the variants outside it."""
    inside = genome.inside(str(region))
    if inside is None or not (inside := inside & (genome.positions > 0)).any():
        raise ValueError(
            f"region={region!r} holds no variant with a position; give a chromosome, such as "
            f'{genome.chromosomes[0]!r}, or a part of one, as in "7:1000-2000"'
        )
    name = printable(genome.chromosomes[genome.numbers[inside.argmax()]])
    ax.set_xlabel(f"position on chromosome {name}, Mb", parse_math=False, usetex=False)
    ax.ticklabel_format(axis="x", useOffset=False)
    return np.where(inside, genome.positions / 1e6, np.nan), np.zeros(len(inside), np.intp)


def _draw_all(ax: Axes, x: Floats, height: Floats, shown: Mask, shades: Indices) -> None:
    for shade, colour in enumerate(("0.55", "lightsteelblue")):
        if not len(which := np.flatnonzero(shown & (shades == shade))):
            continue
        column, row = (
            ((own[which] - own[which].min()) * size / (np.ptp(own[which]) or 1)).astype(np.intp)
            for own, size in zip((x, height), _GRID, strict=True)
        )
        cells = np.full(np.add(_GRID, 1), -1)
        cells[column, row] = which
        which = cells[cells >= 0]
        size = 2 if len(which) > 1000 else 4
        ax.plot(x[which], height[which], "o", color=colour, ms=size, mew=0, rasterized=True)


def _name_the_highest(
    ax: Axes, fit: SelectionData, selected: Indices, x: Floats, height: Floats
) -> None:
    """A name is left out where it would cover a higher one's."""
    (left, right), top, named = ax.get_xlim(), ax.get_ylim()[1], selected[:0]
    for j in selected[np.argsort(-height[selected])]:
        is_near = abs(x[named] - x[j]) < (right - left) / 8
        if (
            len(named) < _MOST_NAMES
            and not (is_near & (height[named] - height[j] < top / 14)).any()
        ):
            named = np.append(named, j)
    for j, name in zip(named, fit._names(named), strict=True):
        place: Any = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
        backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}
        ax.annotate(label(name, j), (x[j], height[j]), bbox=backing, **place | PLAIN)
