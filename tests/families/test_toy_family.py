"""A new family needs its own class and loss, and one entry in the list."""

import numpy as np
import pytest

import etlasso
from etlasso._families import FAMILIES
from etlasso._families.base import Family, read_numbers
from tests.problems import make


@pytest.fixture
def problem(probes, monkeypatch):
    class Gamma(Family):
        name = "toy"
        is_unbounded, curvature_is_variance = True, False

        def __init__(self, y, present):
            self.y = read_numbers(y, len(present))

        def loss(self, rows, weight, scale=1.0):
            return probes.GammaLoss(self.y[rows].copy(), weight)

        mean = staticmethod(np.exp)

    monkeypatch.setitem(FAMILIES, "toy", Gamma)
    X = make(n=300)[0]
    return X, np.random.default_rng(1).gamma(4, np.exp(X[:, 5] - X[:, 9]) / 4)


def test_its_path_meets_the_kkt_conditions(problem):
    X, y = problem
    path = etlasso.lasso_path(X, y, family="toy", n_lambdas=20, lambda_min_ratio=0.05)
    residuals = y[:, None] / path.predict(X) - 1
    scores = residuals.T @ (X / X.std(axis=0)) / len(y) / path.lambdas[:, None]
    signs = np.sign(path.coefs.toarray())
    assert np.abs(scores).max() < 1 + 1e-7 and np.abs(scores - signs)[signs != 0].max() < 1e-7


def test_every_kind_of_fit_takes_it(problem):
    options = {"family": "toy", "random_state": 0}
    assert {5, 9} <= set(etlasso.et_lasso(*problem, **options).selected)
    assert {5, 9} <= set(etlasso.cv_lasso(*problem, n_lambdas=8, **options).selected)
    fit = etlasso.et_lasso(*problem, fwer=0.05, **options)
    assert fit.selected.tolist() == [5, 9] and "toy" in fit.summary()
