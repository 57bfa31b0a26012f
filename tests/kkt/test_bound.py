"""The sketch's errors are true, and its bound misses no column that enters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from etlasso._kkt.bound import Bound
from etlasso._kkt.segment import Segment
from etlasso._kkt.sketch import Sketch


def sketched(seed, n_outputs, allowed):
    rng = np.random.default_rng(seed)
    weight = rng.dirichlet(np.full(60, 3))
    residuals = (rng.standard_normal((12, n_outputs, 60)) / 10 + np.eye(12, 1)[..., None]).cumsum(0)
    residuals = (residuals + rng.standard_normal((n_outputs, 60))) * weight
    basis = Sketch(weight, 99)
    norms = np.sqrt(np.sum(residuals**2 / weight, axis=(1, 2)))
    basis.project(Segment(np.ones(12), np.arange(12, dtype=np.intp), residuals, norms))
    assert not basis.is_within(allowed) and basis.cover(allowed) and basis.is_within(allowed)
    return rng, weight, residuals, basis


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_the_basis_is_orthonormal_and_knows_its_error(n_outputs):
    _, weight, residuals, basis = sketched(0, n_outputs, 0.2)
    Q = basis.vectors(0)
    assert_allclose(Q / weight @ Q.T, np.eye(basis.rank), atol=1e-13)
    errors = np.sqrt(np.sum((residuals - basis.coordinates() @ Q) ** 2 / weight, axis=(1, 2)))
    assert (errors <= basis.errors(0)).all() and 0.05 < basis.errors(0).max() <= 0.2
    assert_allclose(basis.errors(0), errors, atol=1e-5)


@pytest.mark.parametrize("n_outputs, signed", [(1, False), (1, True), (3, False)])
@pytest.mark.parametrize("seed", range(10))
def test_every_column_that_enters_first_is_a_suspect(seed, n_outputs, signed):
    rng, weight, residuals, basis = sketched(seed, n_outputs, 0.25)
    Z = rng.standard_normal((60, 3000))
    Z[:, -5:] = residuals[-1, 0, :, None] / weight[:, None] + 6 * Z[:, -5:]
    Z, factors = Z / np.sqrt(weight @ Z**2), rng.uniform(0.5, 1, 3000)
    products = np.maximum(residuals @ Z, 0) if signed else residuals @ Z
    scores = np.linalg.norm(products, axis=1) * factors
    lambdas = scores.max(axis=1) * np.linspace(1.3, 0.9, 12)
    bound = Bound(np.full(3000, signed - 1.0), factors, np.arange(3001))
    bound.extend(basis.vectors(0) @ Z)
    ahead = basis.coordinates() / lambdas[:, None, None]
    found = bound.suspects(ahead, basis.errors(0) / lambdas, 1 - 1e-7, 1 + 1e-7, False, False)
    enters = scores > lambdas[:, None]
    first = enters.any(axis=1).argmax()
    assert found.n_points == 12 and len(found.before(12)) < 1500
    assert np.isin(np.flatnonzero(enters[first]), found.before(first + 1)).all()


def test_a_segment_interpolates_between_its_knots():
    lambdas, knots = np.geomspace(1, 0.1, 9), np.array([0, 3, 4, 8], np.intp)
    values = np.array([2.0, -1, 5, 3])
    expected = np.interp(-lambdas, -lambdas[knots], values)
    segment = Segment(lambdas, knots, values, values)
    assert_allclose([segment.norm(t) for t in range(9)], expected)
    assert len(segment.head(2).lambdas) == 4 and len(segment.first_half().residuals) == 2


def test_an_infinite_lambda_is_a_knot_like_any_other():
    lambdas, values = np.array([np.inf, 1]), np.array([2.0, 3])
    assert Segment(lambdas, np.arange(2, dtype=np.intp), values, values).norm(0) == 2
