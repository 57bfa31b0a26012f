import numpy as np
from numpy.testing import assert_allclose

from etlasso._descent.anderson import Anderson


def test_a_linear_iteration_is_solved_in_as_many_steps_as_it_has_rates(probes):
    rng = np.random.default_rng(0)
    rotation, b = np.linalg.qr(rng.standard_normal((30, 30)))[0], rng.standard_normal(30)
    M = rotation * np.resize([0.99, 0.9, 0.5, -0.8], 30) @ rotation.T
    x, anderson = np.zeros(30), Anderson(30)
    for _ in range(5):
        x = probes.extrapolate(anderson, x, M @ x + b)
    assert_allclose(x, np.linalg.solve(np.eye(30) - M, b), atol=1e-7)
