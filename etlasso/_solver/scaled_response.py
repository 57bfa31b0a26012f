"""The response as the solver sees it: present rows only, and a Gaussian y standardised."""

from __future__ import annotations

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.base import ROUNDING
from etlasso._families import loss as _loss
from etlasso._input.problem import Problem


class Target:
    """The caller's linear predictor is `centre + scale * eta`, and lambda scales likewise."""

    def __init__(self, problem: Problem) -> None:
        self.rows: Indices | None = None if problem.weight.all() else np.flatnonzero(problem.weight)
        rows = slice(None) if self.rows is None else self.rows
        self.weight = problem.weight[rows] / problem.weight.sum()
        self.offset = None if problem.offset is None else problem.offset[:, rows].copy()
        self.centre, self.scale = 0.0, 1.0
        self.first_intercept = np.zeros(problem.response.n_outputs)
        y = problem.response.y[rows]
        if problem.response.family == "gaussian":
            standard = self._standardise(y, problem.fit_intercept)
            self.loss: _loss.Loss = _loss.Gaussian(standard, self.weight)
        else:
            self.loss = problem.response.loss(rows, self.weight)
            if problem.fit_intercept:
                self.first_intercept = self._guess_intercept(problem.response.family, y)

    def _standardise(self, y: Floats, centred: bool) -> Floats:
        rounding = 0.0
        if self.offset is not None:
            rounding = 4 * np.finfo(float).eps * np.abs(y).max()
            y, self.offset = y - self.offset[0], None
        if np.abs(y).max() > 1e300:
            raise ValueError("y is too large to compute with; rescale it")
        if centred:  # about one of its own values, which leaves a constant y exactly zero
            anchor = y[self.weight.argmax()]
            mean = np.sum(self.weight * (y - anchor))
            y, self.centre = (y - anchor) - mean, anchor + mean
            rounding += ROUNDING * abs(self.centre)
        largest = np.abs(y).max()
        if largest <= rounding:
            return np.zeros(len(y))
        self.scale = largest * np.sqrt(np.sum(self.weight * (y / largest) ** 2))
        return y / self.scale

    def _guess_intercept(self, family: str, y: Floats) -> Floats:
        """Exact without an offset, and near enough for Newton's method with one."""
        if family == "poisson":
            exposure = 0.0
            if self.offset is not None:
                exposure = np.logaddexp.reduce(self.offset[0] + np.log(self.weight))
            return np.array([np.log(np.sum(self.weight * y)) - exposure])
        log_share = np.log(np.bincount(y.astype(np.intp), self.weight))
        mean_offset = 0 if self.offset is None else np.sum(self.offset * self.weight, axis=1)
        if family == "binomial":
            return np.asarray(np.diff(log_share) - mean_offset)
        return np.asarray(log_share - mean_offset - np.mean(log_share - mean_offset))
