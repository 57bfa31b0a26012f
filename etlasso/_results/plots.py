"""Plots. matplotlib is an extra, so it is imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import import_extra
from etlasso._results.data import FitData, PathData, StageData, TunedData
from etlasso._results.layout import shortened
from etlasso._results.levels import LOCALISED, level_at
from etlasso._results.report import MEASURES, set_in_brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES, _MOST_SIGNALS, _RUNNERS_UP = 15, 25, 3
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": "small"}
_STAGE_STYLES = ["--", ":", "-."]
_SCORE_NAMES = {"bic": "BIC", "escv": "estimation instability"}


def plot_path(path: PathData, ax: Axes | None) -> Axes:
    ax = new_axes(ax)
    _draw_coefficients(ax, path, path.columns)
    ax.set(xlabel="λ", title=f"Lasso path ({path.family})")
    _finish_lambda_axis(ax, path.lambdas)
    return ax


def plot_fit(fit: FitData, ax: Axes | None) -> Axes:
    """The paths above; below them the pseudo-scores, whose crossing of lambda ends each stage."""
    ax = new_axes(ax)
    # A later stage that goes further only extends the first's path, unless it lost a column.
    first, last = fit.stages[0].path, fit.stages[-1].path
    extends = len(last.lambdas) > len(first.lambdas) and last.lambdas[0] == first.lambdas[0]
    _draw_coefficients(ax, last if extends else first, fit.selected)
    if not len(fit.selected):
        ax.text(0.5, 0.6, "No feature was selected", ha="center", transform=ax.transAxes)
    below = _panel_below(ax)
    for number, stage in enumerate(fit.stages):
        _draw_stage(ax, below, stage, number)
    below.axhline(1, color="tab:red", linewidth=1)
    below.set(xlabel="λ", ylabel="best pseudo-\nscore / λ", ylim=(0, 1.3), yticks=[0, 0.5, 1])
    if fit.lambda_:
        below.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1.05))
    level = "" if fit.fwer is None else f" at fwer = {fit.fwer:g}"
    ax.set_title(f"ET-Lasso selected {len(fit.selected_groups)} of {fit._n_groups} features{level}")
    ends = [stage.cutoff_lambda or stage.lambda_ for stage in fit.stages]
    _finish_lambda_axis(ax, np.array([first.lambdas[0], last.lambdas[0], *ends]))
    return ax


def plot_signals(fit: FitData, ax: Axes | None) -> Axes:
    """A bar for each signal's evidence, with its set, and for the first few that fell short."""
    assert fit._rate and fit.sets is not None
    rate, ranked, sets = fit._rate, fit._ranked_signals(), fit._level["sets"]
    values: Any = fit.q_values if rate.name == "fdr" else fit.p_values
    shown, short = ranked[:_MOST_SIGNALS].tolist(), _runners_up(fit)
    colours = ["tab:orange" if len(sets[j]) > LOCALISED else "tab:blue" for j in shown]
    evidence, threshold = -np.log10(values[shown + short]), -np.log10(rate.level)
    ax = _named_bars(ax, fit, shown + short, evidence, colours + ["0.75"] * len(short), threshold)
    notes = [set_in_brief(fit._labels(sets[j]), 2) for j in shown] + ["not selected"] * len(short)
    for place, note in enumerate(notes):
        ax.text(1.01, place, note, va="center", transform=ax.get_yaxis_transform(), **PLAIN)
    _finish_evidence_axis(ax, rate.level, max(evidence.max(initial=0), 2 * threshold))
    hidden = f"; the strongest {len(shown)}" if len(ranked) > len(shown) else ""
    ax.set(
        xlabel=f"adjusted {rate.key}-value; the line is {rate.name} = {rate.level:g}",
        title=f"{len(ranked)} signal(s) among {fit._n_groups} features{hidden}",
    )
    if not shown:
        ax.text(0.75, 0.5, "No feature was selected", ha="center", transform=ax.transAxes)
    return ax


def plot_votes(fit: FitData, ax: Axes | None) -> Axes:
    """A bar for each of the columns with the most votes, or those nearest to one half."""
    assert fit.votes is not None
    ranked = np.lexsort((-fit.entry_lambda, -fit.votes))[: np.count_nonzero(fit.votes)]
    ranked = fit._leading(ranked[~np.isin(ranked, fit._covariates)])
    skipped = max(int(np.sum(fit.votes[ranked] > 0.5)) + _RUNNERS_UP - _MOST_SIGNALS, 0)
    shown = ranked[skipped:][:_MOST_SIGNALS].tolist()
    colours = ["tab:blue" if fit.votes[j] > 0.5 else "0.75" for j in shown]
    ax = _named_bars(ax, fit, shown, fit.votes[shown], colours, 0.5)
    above = f"; the first {skipped} are not shown" if skipped else ""
    ax.set(
        xlim=(0, 1),
        xlabel=f"share of {fit.n_repeats} repeats that selected the feature",
        title=f"{len(fit.selected_groups)} of {fit._n_groups} features selected{above}",
    )
    if not len(fit.selected):
        ax.text(0.75, 0.5, "No feature was selected", ha="center", transform=ax.transAxes)
    return ax


def _named_bars(
    ax: Axes | None,
    fit: FitData,
    shown: list[int],
    lengths: Floats,
    colours: list[str],
    line: float,
) -> Axes:
    ax, columns = new_axes(ax, 1.9 + 0.26 * max(len(shown), 4)), np.array(shown, np.intp)
    ax.barh(range(len(shown)), lengths, color=colours)
    ax.axvline(line, color="tab:red", linewidth=1)
    ax.set_yticks(range(len(shown)), list(map(label, fit._labels(columns), columns)), **PLAIN)
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    return ax


def _runners_up(fit: FitData) -> list[int]:
    """The strongest columns that a looser level would add, outside every reported set."""
    assert fit._rate and fit.sets is not None
    seen, found = {int(j) for members in fit._level["sets"].values() for j in members}, []
    for level in fit._levels[level_at(fit._levels, fit._rate) + 1 :]:
        for column, members in level["sets"].items():
            if column not in seen:
                found.append(column)
                seen.update(members.tolist())
    return found[:_RUNNERS_UP]


def _finish_evidence_axis(ax: Axes, level: float, top: float) -> None:
    """Minus log10 of a p-value, squeezed so that an overwhelming signal leaves room for others."""
    ax.set_xscale("function", functions=(np.arcsinh, np.sinh))
    powers = [k for k in (3, 6, 12, 25, 50, 100, 300) if -1.6 * np.log10(level) < k <= top]
    ax.set_xticks([0, -np.log10(level), *powers], ["1", f"{level:g}", *(f"1e-{k}" for k in powers)])
    ax.set_xlim(0, 1.05 * top)


def plot_criterion(fit: TunedData, ax: Axes | None) -> Axes:
    ax, lambdas = new_axes(ax), fit.path.lambdas
    ax.plot(lambdas, fit.scores, marker=".", markersize=4)
    if fit.standard_errors is not None:
        band = fit.scores - fit.standard_errors, fit.scores + fit.standard_errors
        ax.fill_between(lambdas, *band, alpha=0.2, label="one standard error")
    ax.axvline(fit.lambda_, color="black", label=f"chosen: {len(fit.selected_groups)} features")
    for mark, style, name in (
        (fit.lambda_min, "--", "CV minimum"),
        (fit.lambda_1se, ":", "CV 1se"),
    ):
        if mark is not None and mark != fit.lambda_:
            ax.axvline(mark, color="grey", linestyle=style, label=name)
    ax.set(
        xlabel="λ", ylabel=_SCORE_NAMES.get(fit.criterion, f"mean held-out {MEASURES[fit.measure]}")
    )
    ax.legend(frameon=False)
    _finish_lambda_axis(ax, lambdas)
    return ax


def new_axes(ax: Axes | None, height: float = 5.2, width: float = 8) -> Axes:
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "matplotlib", "plot()")
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    assert ax is not None
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _panel_below(ax: Axes) -> Axes:
    """A strip that shares the lambda axis, cut from the axes' own place in the figure."""
    place, figure = ax.get_subplotspec(), ax.figure
    if place is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + 0.3 * height, width, 0.7 * height))
        below = figure.add_axes((left, bottom, width, 0.25 * height), sharex=ax)
    else:
        grid = place.subgridspec(2, 1, height_ratios=[3, 1])
        ax.set_subplotspec(grid[0])
        below = figure.add_subplot(grid[1], sharex=ax)
    ax.tick_params(axis="x", which="both", labelbottom=False)
    below.spines[["top", "right"]].set_visible(False)
    return below


def _finish_lambda_axis(ax: Axes, lambdas: Floats) -> None:
    shown = lambdas[lambdas > 0]
    if not len(shown):
        return
    ax.set(xscale="log", xlim=(shown.max() * 1.03, shown.min() / 1.03))
    tick_plainly(ax, shown.max() / shown.min())


def tick_plainly(ax: Axes, span: float) -> None:
    """Plain numbers on a logarithmic x axis, whose ends differ by the factor `span`."""
    from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

    ticks = LogLocator(subs=(1, 2, 5) if span < 500 else (1,)) if span > 5 else MaxNLocator(5)
    ax.xaxis.set(major_locator=ticks, major_formatter=FormatStrFormatter("%.3g"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def _draw_stage(ax: Axes, below: Axes, stage: StageData, number: int) -> None:
    if stage.lambda_ == 0:
        return
    style: dict[str, Any] = {"color": "black", "linewidth": 1}
    style["linestyle"] = _STAGE_STYLES[number % len(_STAGE_STYLES)]
    lambdas = np.append(stage.path.lambdas, stage.cutoff_lambda or [])
    scores = np.append(stage.pseudo_scores, stage.cutoff_score or [])
    ending = "" if stage.cutoff_lambda else f"\n({stage.stop_reason})"
    title = f"stage {number + 1}: {len(stage.path._leading(stage.selected))} kept{ending}"
    below.plot(lambdas, scores / lambdas, label=title, **style)
    for panel in (ax, below):
        panel.axvline(stage.lambda_, alpha=0.6, **style)


def _draw_coefficients(ax: Axes, path: PathData, chosen: Indices) -> None:
    """Standardised, so that the lines can be compared. The largest chosen ones are named."""
    columns, sizes, has_norms = _sizes(path)
    is_chosen = np.isin(columns, chosen)
    ranked = np.argsort(-np.abs(sizes).max(axis=0, initial=0), kind="stable")
    named = ranked[is_chosen[ranked]][:_MOST_NAMES]
    named = named[np.argsort(-sizes[-1:, named].sum(axis=0))]  # the legend runs as the lines end
    ax.axhline(0, color="black", linewidth=0.5)
    handles = [ax.plot(path.lambdas, sizes[:, a], color=_colour(i))[0] for i, a in enumerate(named)]
    labels = list(map(label, path._labels(columns[named]), columns[named]))
    others = np.setdiff1d(np.flatnonzero(is_chosen), named)
    for group, colour, text in ((others, "lightsteelblue", "more"), (~is_chosen, "0.8", "dropped")):
        if count := sizes[:, group].shape[1]:
            lines = ax.plot(path.lambdas, sizes[:, group], color=colour, linewidth=0.8, zorder=1)
            handles.append(lines[0])
            labels.append(f"{count} {text}")
    ax.set_ylabel("standardised coefficient" + " (norm)" * has_norms)
    if handles:
        add_legend(ax, handles, labels)


def add_legend(ax: Axes, handles: Sequence[Any], labels: list[str]) -> None:
    """Labels are set afterwards, as text: matplotlib would hide one that starts with "_"."""
    legend = ax.legend(
        handles, ["name"] * len(handles), frameon=False, fontsize="small",
        loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.3,
    )  # fmt: skip
    for text_box, text in zip(legend.get_texts(), labels, strict=True):
        text_box.set(text=text, parse_math=False, usetex=False)


def _sizes(path: PathData) -> tuple[Indices, Floats, bool]:
    """The groups' leading columns, their standardised coefficients by point, and whether any of
    those is a norm across columns or classes."""
    values, columns = path.values, path._leading(path.columns)
    sizes = (values if values.ndim == 2 else np.linalg.norm(values, axis=1)) * path.scales
    if len(columns) == len(path.columns):
        return columns, sizes, values.ndim == 3
    groups = path._group_of(path.columns)
    parts = [sizes[:, groups == group] for group in path._group_of(columns)]
    norms = [own[:, 0] if own.shape[1] == 1 else np.linalg.norm(own, axis=1) for own in parts]
    return columns, np.transpose(norms), True


def _colour(index: int) -> Any:
    from matplotlib import colormaps

    strong = [i for i in range(0, 20, 2) if i != 14]  # the greys and pale blue mean other things
    return colormaps["tab20"]([*strong, 3, 5, 7, 9, 11, 13][index])


def label(name: object, column: int) -> str:
    """Shortened names can look alike, so they carry their column's number."""
    text = shortened(name)
    return f"{text} [{column}]" if "…" in text else text
