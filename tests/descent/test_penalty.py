import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

LAMBDA, CURVATURE = 0.4, 0.7


@pytest.mark.parametrize("size, positive", [(1, False), (1, True), (4, False)])
@pytest.mark.parametrize("l1, l2", [(1, 0), (0.6, 0.5), (0, 1), (9, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_against_its_definition(probes, seed, l1, l2, size, positive):
    def value(b):
        return l1 * np.linalg.norm(b) + l2 * (b @ b) / 2

    def gradient(b):
        return probes.penalty_at(l1, l2, positive, LAMBDA, b, x)["gradient"]

    def coordinate_objective(t):
        return (CURVATURE * t * t / 2 - t) * (x @ x) + LAMBDA * value(t * x)

    b, x = (row.copy() for row in np.random.default_rng(seed).standard_normal((2, size)))
    found = probes.penalty_at(l1, l2, positive, LAMBDA, b, x)
    assert_allclose([found["value"], found["change"]], [value(b), value(b + x) - value(b)])
    assert_allclose(found["gradient"], LAMBDA * optimize.approx_fprime(b, value), atol=1e-6)
    hessian = optimize.approx_fprime(b, gradient).reshape(size, size)
    assert_allclose(found["hessian"], hessian, atol=1e-5)
    assert_allclose(found["image"], found["hessian"] @ x, atol=1e-14)
    assert_allclose((np.diag(CURVATURE + np.arange(size)) + found["hessian"]) @ found["solved"], x)
    best = optimize.minimize_scalar(coordinate_objective, bounds=(0, 9), options={"xatol": 1e-10}).x
    assert_allclose(found["update"], best * x * (not positive or x[0] > 0), atol=1e-7)
    if (l1 or positive) and b @ x < 0:
        assert (b + found["kink"] * x) @ b == pytest.approx(0)
    else:
        assert found["kink"] == np.inf
