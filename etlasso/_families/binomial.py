"""Two classes, or counts of successes, by logistic regression."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._families.binomial_loss import BinomialLoss
from etlasso._families.classes import Classes, mean_offset
from etlasso._families.concordance import concordance
from etlasso._families.conditional_loss import ConditionalLoss
from etlasso._families.loss import Loss

# The mean rows of a block from which a fitted level inflates the slopes by under 2%. The cost of
# conditioning grows with the square of a block's size.
_AMPLE_BLOCK = 50


class Binomial(Classes):
    """y holds each row's share of the second class."""

    name = "binomial"
    options = ("trials",)
    measures = *Classes.measures, "auc"
    ratio_name = "odds_ratio"
    fits_cases_and_controls = True

    def __init__(self, y: Any, present: Mask, trials: Floats | None = None) -> None:
        if trials is not None:
            self.trials, self.classes = trials, np.arange(2)
            self.y = _shares(checks.vector(y, "y", len(present)), trials, present)
            return
        super().__init__(y, present)
        if len(self.classes) > 2:
            raise ValueError(f"y has {len(self.classes)} classes; use family='multinomial'")

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> Loss:
        return BinomialLoss(self.y[rows], weight)

    def conditions_on(self, blocks: Indices, weight: Floats) -> bool:
        firsts = np.unique(blocks, return_index=True)[1]
        is_even = np.allclose(weight, weight[firsts][blocks], rtol=1e-9, atol=0)
        return is_even and len(blocks) < _AMPLE_BLOCK * len(firsts) and self._is_binary()

    def _is_binary(self) -> bool:
        return self.trials is None or self.trials.max() == 1

    def with_levels(
        self, make: Callable[[], Loss], rows: Indices | slice, weight: Floats, first: Floats
    ) -> Loss:
        if self.strata is not None and self.conditions_on(self.strata[rows], weight):
            return ConditionalLoss(self.y[rows], weight, self.strata[rows])
        return super().with_levels(make, rows, weight, first)

    @staticmethod
    def mean(eta: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, -eta))

    @staticmethod
    def describe_coefficients(classes: Array | None) -> str:
        return "" if classes is None else f", for the log odds of {classes[1]}"

    def guess_intercept(self, y: Array, weight: Floats, offset: Floats | None) -> Floats:
        shares = [np.sum(weight * (1 - y)), np.sum(weight * y)]
        return np.diff(np.log(shares)) - mean_offset(offset, weight)

    def observed(self, rows: Indices) -> Floats:
        return np.array([1.0 - self.y[rows], self.y[rows]])

    def expected(self, eta: Floats) -> Floats:
        return self.mean(eta * [[-1], [1]])

    def concordance(self, rows: Indices, weight: Floats, eta: Floats) -> Floats:
        """A row's successes die at once, and its failures outlive them."""
        died, own = np.nonzero(shares := self.observed(rows))
        same = np.zeros(len(own), np.intp)
        return concordance(
            eta[:, own], weight[own] * shares[died, own], None, np.zeros(len(own)), died > 0, same
        )


def _shares(successes: Floats, trials: Floats, present: Mask) -> Floats:
    if (odd := (successes % 1 != 0) | (successes < 0) | (successes > trials)).any():
        row = odd.argmax()
        raise ValueError(
            f"y is {successes[row]:g} at row {row}, of {trials[row]:g} trials; with trials= give "
            "whole numbers of successes, such as np.round(share * trials)"
        )
    if not successes[present].any() or (successes == trials)[present].all():
        raise ValueError("y has only successes or only failures; family='binomial' needs both")
    return successes / np.maximum(trials, 1)
