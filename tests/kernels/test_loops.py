import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_max_ulp
from scipy import sparse

from etlasso._common.host import Runner
from etlasso._designs.base import Request, column_spans
from etlasso._designs.memory import Sparse
from etlasso._kernels import loops
from etlasso._kernels.matrices import banded_product, gram, product
from etlasso._kernels.pairs import gains_of_pairs

RNG = np.random.default_rng(0)
SHAPES = pytest.mark.parametrize(
    "n, p, m",
    [(1, 1, 1), (7, 5, 3), (163, 33, 13), (2100, 200, 25), (171, 199, 53), (513, 771, 17)],
)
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


@pytest.mark.parametrize("order", "CF")
def test_every_remainder_of_rows_and_columns_counts_once(order):
    for n, p in [*((n, 19 - n) for n in range(1, 19)), (2049, 49), (25, 1537)]:
        X, vectors = np.asarray(RNG.standard_normal((n, p)), order=order), RNG.random((6, n))
        out = np.ones((8, p))
        loops.dense_products(X, np.zeros(p), vectors, 2, out)
        assert_allclose(out - 1, np.vstack([vectors @ X, vectors[:2] @ X**2]), atol=1e-10)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("m", [5, 17, 40])
@pytest.mark.parametrize("p", [191, 192, 193, 199, 200, 201, 239, 240, 241])
def test_a_split_read_has_the_same_bits(p, m, order):
    X, vectors = np.asarray(RNG.standard_normal((50, p)), order=order), RNG.standard_normal((m, 50))
    whole, split = np.zeros((2, m, p))
    loops.dense_products(X, np.zeros(p), vectors, 0, whole)
    for span in (spans := column_spans(p, 6e8, 1)):
        loops.dense_products(X[:, span], np.zeros(p)[span], vectors, 0, split[:, span])
    assert len(spans) > 1 and (whole == split).all()


@pytest.mark.parametrize("count", [0, 1, 48, 113])
def test_a_gram_matrix(count):
    rows, weight = RNG.standard_normal((count, 30)), RNG.random(30)
    assert_allclose(gram(rows, weight), rows * weight @ rows.T, atol=1e-12)


@pytest.mark.parametrize("m", range(6, 34))
def test_every_remainder_of_vectors_counts_once(m):
    X, vectors = RNG.standard_normal((42 + m, 500 + m)).T, RNG.standard_normal((m, 500 + m))
    assert_allclose(product(vectors, X), vectors @ X, atol=1e-11)


def test_the_gains_of_pairs_are_those_of_least_squares():
    Z, residual = RNG.standard_normal((40, 5)) * [1, 2, 3, 4, 5], RNG.standard_normal((2, 40))
    alone, together = gains_of_pairs(residual @ Z, Z.T @ Z, np.linalg.norm(Z, axis=0))
    for a, b in np.ndindex(5, 5):
        gain = np.sum((residual @ np.linalg.qr(Z[:, list({a, b})])[0]) ** 2)
        assert_allclose(alone[a] if a == b else together[a, b], gain)
    assert not together.diagonal().any()


@pytest.mark.parametrize("count", [0, 5, 144, 145, 300])
@pytest.mark.parametrize("part", [np.tril, np.triu, np.array, np.zeros_like])
def test_a_triangular_product(count, part):
    left, right = np.random.default_rng(0).standard_normal((2, count, count))
    assert_allclose(banded_product(part(left), right), part(left) @ right, 0, 1e-12)


@TYPES
@pytest.mark.parametrize("n", [1, 7, 8, 15, 16, 17, 41])
def test_columns_come_from_any_layout(n, dtype):
    X, which = (20 * RNG.standard_normal((2 * n, 13))).astype(dtype), np.array([0, 1, 7, 11])
    for view in (X[:n], X[::-2], X[n:, 1:], np.asfortranarray(X)[n:, ::-1]):
        assert (loops.dense_columns(view, which) == view[:, which]).all()


@pytest.mark.parametrize("m", [1, 7, 8, 9, 21])
def test_a_rough_sparse_read_keeps_to_its_bound(m):
    X = RNG.standard_normal((300, 40)) * (RNG.random((300, 40)) < 0.2)
    X[:, 3], vectors = 1e6 + RNG.random(300), RNG.standard_normal((m, 300))
    request = Request(vectors, 0, np.ones(300), is_rough=True)
    origin, products = Sparse(sparse.csc_array(X)).read(request, Runner())
    errors = np.abs(products - vectors @ (X - origin))
    assert (errors <= loops.ROUGH_ERROR * np.abs(vectors) @ np.abs(X - origin)).all()
    assert origin[3] >= 1e6
