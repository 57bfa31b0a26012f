"""Survival times, by Cox's proportional hazards."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from etlasso._common import checks
from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._common.frames import number_labels, read_crossed
from etlasso._families.base import Baseline, Family
from etlasso._families.concordance import concordance
from etlasso._families.cox_loss import CoxLoss
from etlasso._families.loss import Loss
from etlasso._families.risk_sets import risk_sets
from etlasso._families.survival_data import read_survival


class Cox(Family):
    """y holds rows of (time, event), or of (start, stop, event)."""

    name = "cox"
    options = "strata", "ties"
    measures = "deviance", "concordance"
    has_intercept = rows_are_independent = False
    is_survival = True
    ratio_name = "hazard_ratio"
    curvature_is_variance = False  # it is the hazard up to the row's own time

    def __init__(self, y: Any, present: Mask, strata: Any = None, ties: str = "breslow") -> None:
        self.y = read_survival(y, len(present))
        self._died = self.y[:, -1] > 0
        self.n_events = int(np.count_nonzero(self._died & present))
        if not self.n_events:
            raise ValueError("y has no events; family='cox' needs at least one row with event 1")
        self._efron = checks.choice(ties, "ties", ("breslow", "efron")) == "efron"
        self._labels = [None]
        if strata is not None:
            self.strata, labels = number_labels(read_crossed(strata, "strata"), "strata", present)
            self._labels = labels.tolist()

    @property
    def _stratum(self) -> Indices:
        return np.zeros(len(self.y), np.intp) if self.strata is None else self.strata

    def _outcomes(self, rows: Indices | slice) -> tuple[Floats | None, Floats, Mask, Indices]:
        start = self.y[rows, 0] if self.y.shape[1] == 3 else None
        return start, self.y[rows, -2], self._died[rows], self._stratum[rows]

    def loss(self, rows: Indices | slice, weight: Floats, scale: float = 1.0) -> CoxLoss:
        return CoxLoss(risk_sets(*self._outcomes(rows)), self.y[rows, -1], weight, self._efron)

    def with_levels(
        self, make: Callable[[], Loss], rows: Indices | slice, weight: Floats, first: Floats
    ) -> Loss:
        return make()

    def varies_within(self, blocks: Indices, weight: Floats) -> bool:
        """Whether any row dies while another of its block is at risk and lives on."""
        rows = np.flatnonzero(weight)
        loss = self.within(blocks, weight, len(rows)).loss(rows, weight[rows] / weight.sum())
        return loss.at(np.zeros((1, len(rows)))) > 1e-12

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """The relative risk."""
        return np.exp(eta)

    def baseline(self, rows: Indices, weight: Floats, eta: Floats) -> Baseline:
        sets = risk_sets(*self._outcomes(rows))
        logs = CoxLoss(sets, self.y[rows, -1], weight, self._efron).log_hazards(eta)
        edges = sets.strata.searchsorted(np.arange(1, len(self._labels)))
        parts = zip(self._labels, np.split(sets.times, edges), np.split(logs, edges), strict=True)
        return {label: (times, np.logaddexp.accumulate(own)) for label, times, own in parts}

    def concordance(self, rows: Indices, weight: Floats, eta: Floats) -> Floats:
        return concordance(eta, weight, *self._outcomes(rows))

    def fold_strata(self) -> Array:
        return self._died + 2 * self._stratum

    def training_lacks(self, training: Indices, present: Mask) -> str | None:
        return None if self._died[training].any() else "any event; change them, or use bic_lasso"

    def evidence(self) -> Floats:
        """A fold's deviance grows with its events, so a fold with more of them is not worse."""
        return self._died.astype(np.float64)

    def held_out_deviance(
        self, deviance: Callable[[Mask], Floats], held_out: Mask, training: Mask
    ) -> Floats:
        """Risk sets within one fold are too small, so take what the fold adds to the whole."""
        return deviance(held_out | training) - deviance(training)
