"""Warnings of rows that are not exchangeable."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._common.checks import warn
from etlasso._designs.base import as_array
from etlasso._input.problem import Problem
from etlasso._input.rows import row_dates
from etlasso._selection.blocks import within_blocks
from etlasso._selection.permutations import Scheme

_STRONG, _TREND = 0.3, 0.55  # correlations: with the next row, and with time
_STANDARD_ERRORS = 4
_LEAST_COUNTED = 20  # rows; on fewer, any whole numbers may happen to differ


def warn_if_autocorrelated(residual: Floats, problem: Problem) -> None:
    lagged, n = float((residual[:, 1:] * residual[:, :-1]).sum()), residual.shape[1]
    correlation = lagged / (float((residual * residual).sum()) or 1)
    if abs(correlation) > max(_STRONG, _STANDARD_ERRORS / n**0.5) and not _is_sorted(
        problem.family.y[problem.rows.weight > 0]
    ):
        warn(
            f"the residual of each row is correlated with the next one's ({correlation:.2f}), so "
            "expect false features; pass time_series=True if the rows are in time order, or "
            "blocks= if they come in groups such as families, clinics or batches. If they are "
            "only sorted by the outcome, that does no harm",
            UserWarning,
        )


def _is_sorted(y: Array) -> bool:
    """Sorting by the outcome, as cases before controls, makes neighbours alike and does no harm."""
    for values in y.reshape(len(y), -1).T:
        steps = np.diff(values)
        levels = len(np.unique(values))
        is_grouped = 2 * levels < len(y) and np.count_nonzero(steps) < levels
        if levels > 1 and (is_grouped or (steps >= 0).all() or (steps <= 0).all()):
            return True
    return False


def warn_of_counters(problem: Problem, selected: Indices, spreads: Floats) -> None:
    """A row number explains y in any file that is sorted by it. The spread of n different whole
    numbers that lie close together is known, so few columns need be fetched."""
    design, present = problem.as_given.design, problem.rows.weight > 0
    n = np.count_nonzero(present)
    could_be = (n / 4 < spreads) & (spreads < n) & (problem.penalty.factors[selected] > 0)
    for j in selected[could_be] if n >= _LEAST_COUNTED else ():
        values = np.sort(as_array(design.columns(np.array([j])))[present, 0])
        if not (values % 1).any() and np.diff(values).all() and np.ptp(values) < 2 * n:
            warn(
                f"X's {design.label(j)} was selected, but counts the rows as a row number or an ID "
                "does; if it is one drop it, and if it is time make it a covariate",
                UserWarning,
            )


def warn_of_dates_out_of_order(scheme: Scheme, present: Mask, **arguments: Any) -> None:
    """Each block's dates may rise or fall, since a shift in a circle suits both."""
    order = scheme.block.argsort(kind="stable")
    is_same_block = np.diff(scheme.block[order]) == 0
    for name, value in arguments.items():
        for dates in row_dates(value):
            steps = np.diff(dates[present][order])[is_same_block]
            if (steps > 0).any() and (steps < 0).any():
                warn(
                    f"time_series=True takes the rows as they come, but the dates of {name}'s "
                    "index are out of order; sort them, or for several series pass blocks= too",
                    UserWarning,
                )
                return


def warn_of_trend(residual: Floats, scheme: Scheme) -> None:
    time = scheme.positions - (scheme.sizes[scheme.block] - 1) / 2
    within = np.array([within_blocks(row, scheme) for row in residual])
    explained = np.sum(np.sum(within * time, axis=1) ** 2) / np.sum(time * time)
    share = float(explained / (np.sum(within * within) or 1))
    if np.sqrt(share) > max(_TREND, _STANDARD_ERRORS / np.sqrt(scheme.n)):
        warn(
            f"y has a trend, which explains {share:.0%} of it, and time_series=True needs a "
            "stationary series; take differences, or add time with with_covariates",
            UserWarning,
        )
