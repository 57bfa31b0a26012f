"""etlasso inside other packages."""

from pathlib import Path

import numpy as np
import pytest

import etlasso
from tests.outside import build
from tests.problems import WIDTH, assert_close, assert_same_fit, make


def test_an_outside_cython_package_runs_a_path(tmp_path):
    consumer = build(Path(__file__).parent / "consumer" / "consumer.pyx", tmp_path)
    (X, y), coef = make(), np.zeros(WIDTH)
    lam = consumer.first_three(X, y, coef)
    assert np.flatnonzero(coef).tolist() == [0, 1, 2]
    assert_close(coef, etlasso.lasso_path(X, y, lambdas=[lam]).coef_at(0))
    X[5, 7] = np.nan
    with pytest.raises(ValueError, match="column 7, row 5"):
        consumer.first_three(X, y, coef)


def test_a_supplied_matrix_that_is_never_formed():
    class Interactions:
        def __init__(self, base):
            self.base, self.pairs = base, np.triu_indices(base.shape[1], 1)
            self.shape = len(base), len(self.pairs[0])
            self.feature_names = [f"{a}:{b}" for a, b in zip(*self.pairs, strict=True)]

        def get_columns(self, indices):
            assert len(indices) < self.shape[1] / 4
            return self.base[:, self.pairs[0][indices]] * self.base[:, self.pairs[1][indices]]

    base, noise = make(n=200, p=60, k=0)
    matrix, y = Interactions(base), 2 * base[:, 3] * base[:, 40] + noise
    fit = etlasso.et_lasso(matrix, y, fwer=0.05, random_state=0, memory_budget=10**6)
    explicit = base[:, matrix.pairs[0]] * base[:, matrix.pairs[1]]
    assert fit.selected_names == ["3:40"]
    assert_same_fit(fit, etlasso.et_lasso(explicit, y, fwer=0.05, random_state=0))
