"""The definitions, written out in plain NumPy with none of the product's shortcuts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

STEP = 0.01 ** (1 / 99)


def cox_residual(eta, time, event, w):
    at_risk = time[None, :] >= time[event > 0, None]
    shares = special.softmax(np.where(at_risk, eta + np.log(w), -np.inf), axis=1)
    return w * event - w[event > 0] @ shares


def weighted_residual(family, y, eta, w, clip=None):
    """Minus the gradient of half the weighted deviance; eta has one column an output."""
    if family == "multinomial":
        return w[:, None] * ((y[:, None] == np.unique(y)) - special.softmax(eta, axis=1))
    if family == "mgaussian":
        return w[:, None] * (y - eta)
    if family == "gamma":
        return (w * (y / np.exp(eta[:, 0]) - 1))[:, None]
    if family == "huber":
        return (w * np.clip(y - eta[:, 0], -clip, clip))[:, None]
    if family == "cox":
        return cox_residual(eta[:, 0], y[:, 0], y[:, 1], w)[:, None]
    if family == "binomial":
        return (w * ((y == y.max()) - special.expit(eta[:, 0])))[:, None]
    return (w * (y - (np.exp(eta[:, 0]) if family == "poisson" else eta[:, 0])))[:, None]


def spreads(X, w):
    if sparse.issparse(X):
        return np.sqrt(np.maximum(X.power(2).T @ w - (X.T @ w) ** 2, 0))
    return np.sqrt(w @ (X - w @ X) ** 2) * (np.ptp(X, axis=0) > 0)


@dataclass
class Problem:
    X: Any
    y: Any
    family: str = "gaussian"
    l1_ratio: float = 1.0
    penalty_factor: Any = None
    positive: Any = False
    sample_weight: Any = None
    offset: Any = None
    fit_intercept: bool = True
    standardize: bool = True
    standardize_response: bool = False  # only glmnet's way is written out
    clip: Any = None

    def __post_init__(self):
        n, p = self.X.shape
        w = np.ones(n) if self.sample_weight is None else np.asarray(self.sample_weight, float)
        self.shift = np.zeros((n, 1)) if self.offset is None else self.offset.reshape(n, -1)
        if not w.all():
            self.X, self.y, self.shift, w = (
                self.X[w > 0],
                self.y[w > 0],
                self.shift[w > 0],
                w[w > 0],
            )
        self.X, self.w = self.X.astype(float, copy=False), w / w.sum()
        v = np.ones(p) if self.penalty_factor is None else np.asarray(self.penalty_factor, float)
        self.v_mean = np.where(np.isinf(v), 1, v).mean()
        spread = spreads(self.X, self.w)
        self.v = np.where(spread > 0, v / self.v_mean, np.inf)
        self.unit = np.where((spread > 0) & self.standardize, spread, 1)
        self.signed = np.broadcast_to(self.positive, p)
        self.s = self.clip or 1.0
        if self.family == "gaussian":
            y = self.y - self.shift[:, 0]
            self.s = np.sqrt(self.w @ (y - self.fit_intercept * (self.w @ y)) ** 2)

    def gradient(self, coef, intercept):
        """Minus the loss's gradient in the standardised coefficients, and in the intercept."""
        coef = np.atleast_2d(coef)
        used = np.flatnonzero(coef.any(axis=0))
        eta = self.X[:, used] @ coef[:, used].T + intercept + self.shift
        residual = weighted_residual(self.family, self.y, eta, self.w, self.clip)
        total = residual.sum(axis=0) * (self.fit_intercept and self.family != "cox")
        return (self.X.T @ (residual - self.w[:, None] * total)).T / self.unit, total

    def scores(self, coef, intercept):
        pull = self.gradient(coef, intercept)[0]
        size = np.where(self.signed, np.maximum(pull[0], 0), np.linalg.norm(pull, axis=0))
        return np.divide(size, self.l1_ratio * self.v, out=np.zeros(len(size)), where=self.v > 0)

    def violation(self, lam, coef, intercept):
        """The largest breach of the KKT conditions, as a share of lambda."""
        b = np.atleast_2d(coef) * self.unit
        allowed = np.isfinite(self.v)
        assert not b[:, ~allowed].any() and (b[:, self.signed] >= 0).all()
        pull, total = self.gradient(coef, intercept)
        b, pull, v, signed = b[:, allowed], pull[:, allowed], self.v[allowed], self.signed[allowed]
        size, l1 = np.linalg.norm(b, axis=0), lam * self.l1_ratio * v
        penalty = l1 * b / np.where(size, size, 1) + lam * (1 - self.l1_ratio) * v * b / self.s
        idle = np.where(signed, pull[0], np.linalg.norm(pull, axis=0)) - l1
        breach = np.where(size, np.linalg.norm(pull - penalty, axis=0), idle)
        return max(breach.max(initial=0), np.abs(total).max()) / lam

    def path_violation(self, path):
        points = enumerate(zip(path.lambdas, path.intercepts, strict=True))
        return max(self.violation(lam, path.coef_at(t), b0) for t, (lam, b0) in points)


def explicit_stage(X, y, columns, order, solve, *, floor=1e-6, **options):
    """One stage on the explicit augmented matrix. `solve` is a `lasso_path`, and each of its
    points is checked here. Returns the selection, lambda, coefficients, stop reason and scores."""
    p, base = X.shape[1], Problem(X, y, **options)
    v = np.ones(p) if options.get("penalty_factor") is None else options["penalty_factor"]
    copied = np.flatnonzero((v > 0) & np.isfinite(v))
    A, source = np.hstack([X[:, columns], X[order][:, copied]]), np.r_[columns, copied]
    options = options | {"penalty_factor": v[source], "positive": base.signed[source].copy()}
    whole, m = Problem(A, y, **options), len(columns)
    rescale = whole.v_mean / base.v_mean  # the factors keep the scale that they have in X
    null = solve(A, y, n_lambdas=1, **options)
    top = whole.scores(null.coef_at(0), null.intercepts[0]).max()
    grid = top * STEP ** np.arange(int(np.log(floor) / np.log(STEP) + 1e-6) + 1)
    saturates = whole.family != "gaussian"

    def ends(point):
        return (point.columns >= m).any() or (saturates and point.deviance_ratio > 0.999)

    path = solve(A, y, lambdas=grid, stop=ends, **options)
    assert whole.path_violation(path) < 1e-5
    coefs = np.array([np.atleast_2d(path.coef_at(t)) for t in range(len(path.lambdas))])
    reason = "lambda_floor" if path.stop_reason == "grid_end" else "saturated"
    if coefs[-1, :, m:].any():
        coefs, reason = coefs[:-1], "pseudo_feature"
    scores = [whole.scores(c, b0)[m:].max() for c, b0 in zip(coefs, path.intercepts, strict=False)]
    coef = np.zeros((coefs.shape[1], p))
    coef[:, columns] = coefs[-1, :, :m]
    selected = columns[coefs[:, :, :m].any(axis=(0, 1))]
    return selected, grid[len(coefs) - 1] / rescale, coef, reason, np.array(scores) / rescale


class GroupProblem:
    """The group lasso, as a `Problem` on an explicit orthonormal basis of each group."""

    def __init__(self, X, y, groups, penalty_factor=None, **options):
        self.source = Problem(X, y, penalty_factor=penalty_factor, **options)
        X, w, self.X = self.source.X, self.source.w, X
        centred = self.source.fit_intercept or self.source.family == "cox"
        self.Z = (X - centred * (w @ X)) * (spreads(X, w) > 0)
        self.members = [np.flatnonzero(groups == label) for label in dict.fromkeys(groups)]
        self.bases = [self.basis(own) for own in self.members]
        self.v = [
            self.source.v[own].min() * np.sqrt(Q.shape[1]) if Q.size else np.inf
            for own, Q in zip(self.members, self.bases, strict=True)
        ]

    def basis(self, own):
        root, Z = np.sqrt(self.source.w)[:, None], self.Z[:, own]
        if len(own) == 1:
            return Z / self.source.unit[own] if Z.any() else Z[:, :0]
        U, sizes, _ = np.linalg.svd(root * Z / (np.linalg.norm(Z, axis=0) + 1e-300), False)
        return U[:, sizes > 1e-8 * sizes[0]] / root

    def parts(self, coef, intercept):
        """Each group's coefficients in its basis, minus the gradient in those, and its factor."""
        coef, problem = np.atleast_2d(coef), self.source
        eta = problem.X @ coef.T + intercept + problem.shift
        residual = weighted_residual(problem.family, problem.y, eta, problem.w)
        assert not problem.fit_intercept or np.abs(residual.sum(axis=0)).max() < 1e-8
        for own, Q, v in zip(self.members, self.bases, self.v, strict=True):
            b = np.linalg.lstsq(Q, self.Z[:, own] @ coef[:, own].T, rcond=None)[0]
            assert v < np.inf or not coef[:, own].any()
            if v < np.inf:
                yield b, Q.T @ residual, v

    def top_score(self, coef, intercept):
        scores = [np.linalg.norm(pull) / v for _, pull, v in self.parts(coef, intercept) if v]
        return max(scores) / self.source.l1_ratio

    def violation(self, lam, coef, intercept):
        worst, alpha = 0, self.source.l1_ratio
        for b, pull, v in self.parts(coef, intercept):
            if size := np.linalg.norm(b):
                pull = pull - lam * v * b * (alpha / size + (1 - alpha) / self.source.s)
            worst = max(worst, np.linalg.norm(pull) - (0 if size else lam * v * alpha))
        return worst / lam

    path_violation = Problem.path_violation
