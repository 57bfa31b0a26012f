import numpy as np
import pytest
from numpy.testing import assert_allclose

from etlasso._kernels.cholesky import Cholesky, inverse_factor
from etlasso._kernels.matrices import inverse


def positive_definite(size):
    A = np.random.default_rng(size).standard_normal((size + 5, size))
    return A.T @ A


@pytest.mark.parametrize("sizes", [[1], [3, 4, 17], [12, 24, 61]])
def test_rows_are_appended_in_any_batches(probes, sizes):
    matrix, factor = positive_definite(sizes[-1]), Cholesky()
    for size in sizes:
        probes.append_rows(factor, matrix[:size, :size])
        assert_allclose(probes.lower(factor), np.linalg.cholesky(matrix[:size, :size]), atol=1e-11)
    b = np.arange(1.0, size + 1)
    assert_allclose(probes.solve(factor, b.copy()), np.linalg.solve(matrix, b))


def test_any_row_is_removed(probes):
    matrix, factor, rng = positive_definite(30), Cholesky(), np.random.default_rng(0)
    probes.append_rows(factor, matrix)
    for row in [0, 28, *(rng.integers(size) for size in range(28, 1, -1))]:
        probes.remove_row(factor, row)
        matrix = np.delete(np.delete(matrix, row, 0), row, 1)
        assert_allclose(probes.lower(factor), np.linalg.cholesky(matrix), atol=1e-11)


@pytest.mark.parametrize("size", [0, 1, 7, 40])
def test_inverses(size):
    matrix = positive_definite(size)
    assert_allclose(inverse_factor(matrix), np.linalg.inv(np.linalg.cholesky(matrix)), atol=1e-11)
    assert_allclose(inverse(matrix), np.linalg.inv(matrix), atol=1e-11)


def test_a_dependent_row_makes_the_inverse_huge_but_finite():
    assert 1e12 < inverse(np.ones((2, 2))).max() < 1e14
