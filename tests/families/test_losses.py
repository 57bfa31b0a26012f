"""Each loss's gradient and Hessian, against differences of its value and the oracle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from etlasso._families import FAMILIES
from tests.oracle import weighted_residual
from tests.problems import loss_of, make


@pytest.fixture(params=FAMILIES)
def case(request):
    rng, y = np.random.default_rng(0), make(request.param, n=300, p=3)[1]
    loss = loss_of(request.param, y, weight := rng.dirichlet(np.full(300, 3)))
    eta, step = rng.standard_normal((2, loss.n_outputs, 300))
    step -= (request.param == "multinomial") * step.mean(axis=0)
    return request.param, y, weight, loss, eta, step


def test_the_residual_is_minus_the_gradient(case, probes):
    name, y, weight, loss, eta, step = case
    residual = probes.residual(loss, eta)
    assert_allclose(residual.T, weighted_residual(name, y, eta.T, weight, clip=1), atol=1e-15)
    slope = (loss.at(eta + 1e-5 * step) - loss.at(eta - 1e-5 * step)) / 2e-5
    assert_allclose(-np.sum(residual * step), slope, rtol=1e-6)


def test_the_hessian_and_its_diagonal_bound(case, probes):
    name, y, weight, loss, eta, step = case
    before, after, _ = (probes.residual(loss, eta + size * step) for size in (-1e-5, 1e-5, 0))
    product = loss.hessian_times(step)
    expected = (before - after) / 2e-5
    if name == "huber":  # a clipped row is given a little curvature, so that a Newton step ends
        error = np.abs(y - eta)
        expected += (error > 1) * 0.01 * weight / error * step
    assert_allclose(product, expected, atol=1e-9)
    assert np.sum(step * product) <= np.sum(loss.row_curvature * step**2) * (1 + 1e-9)
