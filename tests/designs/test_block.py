import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from etlasso._designs.block import Block
from etlasso._designs.memory import Sparse
from tests.problems import make


def block_of(X):
    (n, p), block = X.shape, Block(X.shape[0])
    picks, scaling = np.arange(p, dtype=np.intp), (np.zeros(p), np.ones(p))
    if sparse.issparse(X):
        block.add_sparse(Sparse(X).columns(picks), picks, np.arange(n, dtype=np.intp), *scaling)
    else:
        block.add_dense(X.T.copy(), picks, None, *scaling, np.empty((p, n)))
    return block


@pytest.mark.parametrize("layout", [np.array, sparse.csc_array])
def test_products_squares_and_columns(layout):
    X, vectors = make(n=51, p=14, counts=True)[0], np.random.default_rng(0).random((5, 51))
    block = block_of(layout(X))
    assert_allclose(block.times(vectors), vectors @ X)
    assert_allclose(block.squares(vectors[0]), vectors[:1] @ X**2)
    assert_allclose(block.dense(np.array([9, 2], np.intp)), X.T[[9, 2]])
