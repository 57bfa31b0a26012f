"""The active set, both quadratic models, the Newton steps and the objective, on a bare block."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from etlasso._cd import Descent
from etlasso._descent.penalty import Weights
from etlasso._descent.quadratic import hessian
from etlasso._families import FAMILIES
from tests.designs.test_block import block_of
from tests.oracle import weighted_residual
from tests.problems import loss_of, make

LAYOUTS = pytest.mark.parametrize("layout", [np.array, sparse.csc_array])


def parts(name, layout):
    (X, y), weight = make(name, n=80, p=9, counts=True), np.full(80, 1 / 80)
    return X / 5, y, weight, loss_of(name, y, weight), block_of(layout(X / 5))


@LAYOUTS
@pytest.mark.parametrize("name", FAMILIES)
def test_the_gram_matrix(probes, name, layout):
    X, _, _, loss, block = parts(name, layout)
    probes.residual(loss, np.sin(np.arange(80.0 * loss.n_outputs)).reshape(-1, 80))
    steps = [np.outer(unit, X[:, j]) for j in (7, 0, 3) for unit in np.eye(loss.n_outputs)]
    expected = [[np.sum(a * loss.hessian_times(b)) for b in steps] for a in steps]
    assert_allclose(hessian(block, loss, np.array([7, 0, 3], np.intp)), expected, atol=1e-13)


@LAYOUTS
@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson", "cox"])
def test_one_lambda_against_scipy(name, layout):
    X, y, weight, loss, block = parts(name, layout)
    weights = Weights(np.linspace(0, 2, 9), np.full(9, 0.3), np.arange(9) == 1, np.ones(9, np.intp))

    def split_objective(z):  # smooth in the positive and negative parts
        b = z[:9] - z[9:]
        slope = 0.015 * b - X.T @ weighted_residual(name, y, (X @ b)[:, None], weight)[:, 0]
        value = loss.at((X @ b)[None]) + 0.05 * weights.l1 @ (z[:9] + z[9:]) + 0.0075 * b @ b
        return value, np.r_[slope, -slope] + 0.05 * np.tile(weights.l1, 2)

    bounds = [(0, 0 if j == 10 else None) for j in range(18)]
    options = {"ftol": 0, "gtol": 1e-11}
    z = optimize.minimize(split_objective, np.zeros(18), jac=True, bounds=bounds, options=options).x
    descent = Descent(block, loss, None, 1e-10)
    descent.restart(np.zeros((1, 9)), weights)
    coef, converged = descent.solve_afresh(0.05, 1000)
    assert converged
    assert_allclose(coef[0], z[:9] - z[9:], atol=1e-6)
