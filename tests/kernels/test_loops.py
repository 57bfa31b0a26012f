import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_max_ulp

from etlasso._kernels import loops
from etlasso._kernels.matrices import product

RNG = np.random.default_rng(0)
SHAPES = pytest.mark.parametrize("n, p, m", [(1, 1, 1), (7, 5, 3), (163, 33, 13), (2100, 200, 25)])
TYPES = pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])


def test_the_hand_written_exponential(probes):
    x = np.r_[0, RNG.uniform(-700, 700, 5000), RNG.normal(0, 1, 5000), 1e-300]
    assert_array_max_ulp(probes.decay(x.copy()), np.exp(-np.abs(x)), 3)  # NumPy may be one off too
    assert_allclose(probes.decay(np.array([1e3, -np.inf])), np.exp(-700))


def test_the_hand_written_logarithm(probes):
    x = np.r_[0, 1, RNG.random(5000), 10.0 ** RNG.uniform(-300, 0, 5000)]
    assert_array_max_ulp(probes.log_one_plus(x.copy()), np.log1p(x), 3)


@SHAPES
@TYPES
@pytest.mark.parametrize("order", "CF")
def test_exact_and_rough_products(n, p, m, dtype, order):
    X = np.asarray(20 * RNG.standard_normal((n, p)), dtype, order=order)
    origin, vectors = RNG.standard_normal(p), RNG.standard_normal((m, n))
    exact, rough, shifted = np.zeros((m + 1, p)), np.zeros((m, p)), X - origin
    loops.dense_products(X, origin, vectors, 1, exact)
    assert_allclose(exact, np.vstack([vectors @ shifted, vectors[0] @ shifted**2]), atol=1e-8)
    loops.rough_products(X, origin, loops.in_groups(vectors), rough)
    assert (
        np.abs(rough - exact[:m]) <= loops.ROUGH_ERROR * np.abs(vectors) @ np.abs(shifted)
    ).all()


@SHAPES
def test_a_product_of_any_layouts(n, p, m):
    left, right = RNG.standard_normal((n, m)).T, RNG.standard_normal((n, 2 * p))
    for view in (right, right[:, ::2], np.asfortranarray(right), right[:, :0]):
        assert_allclose(product(left, view), left @ view, atol=1e-11)
