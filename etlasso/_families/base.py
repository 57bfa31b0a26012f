"""The contract that every family keeps. A family never sees X."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._families.levelled_loss import LevelledLoss
from etlasso._families.loss import Loss

F = TypeVar("F", bound="Family")
# By stratum, or None for all: the event times, and the log of the cumulative hazard at each.
Baseline = dict[Any, tuple[Floats, Floats]]


class ScaledResponse(NamedTuple):
    """The response as the solver sees it, on the present rows.

    The caller's linear predictor is `centre + unit * eta`, and lambda goes with `scale`.
    """

    loss: Loss
    offset: Floats | None  # (outputs, rows)
    first_intercept: Floats  # one an output, to start from
    centre: Any = 0.0  # or one an output
    scale: float = 1.0
    y: Floats | None = None  # for least squares: by output, less the offset, in the solver's units
    ratios: Any = 1.0  # or a column of them, if the outputs' units differ
    ridge: float = 1.0  # multiplies that part of the penalty

    @property
    def unit(self) -> Any:
        return self.scale * self.ratios


class Family(ABC):
    """An instance holds one checked y. What a result needs later is on the class."""

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()  # the fit's arguments that its constructor takes
    measures: ClassVar[tuple[str, ...]] = "deviance", "mse", "mae"
    rows_are_independent: ClassVar[bool] = True  # whether the loss is a sum over them
    is_least_squares: ClassVar[bool] = False
    has_classes: ClassVar[bool] = False  # whether y holds labels
    has_responses: ClassVar[bool] = False  # whether y has a column for each of several
    is_survival: ClassVar[bool] = False  # whether y holds times and events
    is_positive: ClassVar[bool] = False  # whether y may not be negative
    has_intercept: ClassVar[bool] = True  # False where the loss ignores a constant in eta
    has_output_axis: ClassVar[bool] = False  # whether coefficients come with one row an output
    sums_to_zero: ClassVar[bool] = False  # whether the loss ignores what all those rows share
    needs_pilot: ClassVar[bool] = False  # whether the loss depends on the noise's scale
    can_saturate: ClassVar[bool] = True  # whether a near-perfect fit sends coefficients to infinity
    fits_cases_and_controls: ClassVar[bool] = False  # whether a y of 1 and 2 may be those
    ratio_name: ClassVar[str | None] = None  # what exp(coefficient) is called
    # For tests and intervals. Whether the noise has a variance of its own; whether a row's outcome
    # can be of any size; and whether a row's curvature is known before its outcome is.
    has_free_variance: ClassVar[bool] = False
    is_unbounded: ClassVar[bool] = False
    curvature_is_variance: ClassVar[bool] = True

    y: Array
    classes: Array | None = None
    response_names: list[Hashable] | None = None
    clipping_point: float | None = None
    n_outputs = 1
    trials: Floats | None = None  # by row: the outcomes that it averages, which its weight counts
    strata: Indices | None = None  # by row, if each stratum or block has a level of its own
    n_events: int | None = None  # only survival data has them, and a `baseline`

    @property
    def freedom(self) -> int:
        """The free coefficients of one column."""
        return self.n_outputs - self.sums_to_zero

    @abstractmethod
    def __init__(self, y: Any, present: Mask) -> None:
        """Read and check the caller's y. `present` marks the rows of positive weight."""

    @abstractmethod
    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        """The loss on some rows, whose weights sum to 1, for a linear predictor over `scale`."""

    @staticmethod
    @abstractmethod
    def mean(eta: Floats) -> Floats:
        """The inverse link. Several outputs lie on the last axis."""

    @staticmethod
    def describe_coefficients(classes: Array | None) -> str:
        """What a summary must add for the coefficients to be understood."""
        return ""

    def scaled(
        self, rows: Indices | slice, weight: Floats, offset: Floats | None, fit_intercept: bool
    ) -> ScaledResponse:
        first = np.zeros(self.n_outputs)
        if fit_intercept or self.strata is not None:
            first = self.guess_intercept(self.y[rows], weight, offset)
        loss = self.with_levels(partial(self.loss, rows, weight), rows, weight, first)
        return ScaledResponse(loss, offset, first)

    def within(self, blocks: Indices | None, weight: Floats, n_counted: float) -> Family:
        """The same y, with a level for each block. The present rows' blocks count from 0."""
        other = copy.copy(self)
        other.strata = blocks
        return other

    def with_levels(
        self, make: Callable[[], Loss], rows: Indices | slice, weight: Floats, first: Floats
    ) -> Loss:
        """The loss that `make` gives, but blind to a constant within each of any `strata`. Their
        levels start from the `first`."""
        if self.strata is None:
            return make()
        return LevelledLoss(make(), make(), np.ascontiguousarray(self.strata[rows]), first)

    def calibrated(self, residual: Floats, weight: Floats, scale: float, left: float) -> Family:
        """If it `needs_pilot`: the same, suited to a pilot's residual. That is in units of `scale`,
        and has a share `left` of the noise's variance."""
        raise NotImplementedError

    def mixed(self, by_output: Floats) -> Family:
        """If it `has_responses`: the same with these, whose sizes are to count as they are."""
        raise NotImplementedError

    def varies_within(self, blocks: Indices, weight: Floats) -> bool:
        """Whether the blocks' levels leave anything to explain."""
        y, blocks = self.y[weight > 0], blocks[weight > 0]
        return bool((y != y[np.unique(blocks, return_index=True)[1]][blocks]).any())

    def with_y(self: F, by_output: Floats) -> F:
        """For least squares: the same family with other values, which need no check."""
        other = copy.copy(self)
        other.y = by_output.T.reshape(-1, *self.y.shape[1:])
        return other

    def guess_intercept(self, y: Array, weight: Floats, offset: Floats | None) -> Floats:
        """Near enough for Newton's method."""
        return np.zeros(self.n_outputs)

    def misfit(self, unexplained: Floats, null_deviance: float, scale: float) -> Floats:
        """Minus twice the mean log-likelihood, but for a constant. A free variance takes its
        likeliest value, in logs, which cannot overflow."""
        if self.has_free_variance:
            return np.log(np.maximum(unexplained, np.finfo(float).tiny)) + 2 * np.log(scale)
        return unexplained * null_deviance

    def observed(self, rows: Indices) -> Floats:
        """By output or class, and row."""
        return self.y[None, rows]

    def expected(self, eta: Floats) -> Floats:
        """The same for eta[point, output, row], by point."""
        return self.mean(eta.swapaxes(1, 2)).swapaxes(1, 2)

    def concordance(self, rows: Indices, weight: Floats, eta: Floats) -> Floats:
        """How well eta[point, row] ranks them. Needed only if `measures` lists a ranking."""
        raise NotImplementedError

    def baseline(self, rows: Indices, weight: Floats, eta: Floats) -> Baseline:
        raise NotImplementedError

    def fold_strata(self) -> Array:
        """Drawn folds share out the rows of each value evenly."""
        return np.zeros(len(self.y))

    def training_lacks(self, training: Indices, present: Mask) -> str | None:
        """What these rows lack for a fit, if anything, and the mend."""
        return None

    def evidence(self) -> Floats | float:
        """By row: how much it adds to the deviance of a fold that holds it, on average."""
        return 1.0

    def held_out_deviance(
        self, deviance: Callable[[Mask], Floats], held_out: Mask, training: Mask
    ) -> Floats:
        """`deviance` sums it over some rows."""
        return deviance(held_out)


def read_numbers(y: Any, n: int) -> Floats:
    shape: Any = getattr(y, "shape", ())
    if len(shape) == 2 and shape[0] == n and shape[1] > 1:
        survival = ", or for times and events use family='cox'" * (shape[1] <= 3)
        raise ValueError(
            f"y has shape {shape}; give one value a row, or for several responses use "
            f"family='mgaussian'{survival}"
        )
    try:
        return checks.vector(y, "y", n)
    except TypeError as error:
        raise TypeError(f"{error}, or for labels use family='binomial' or 'multinomial'") from None
