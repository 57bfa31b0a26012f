"""Small seeded problems, and comparisons that the tests share."""

import tracemalloc

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from etlasso import _families as families

FAMILIES = "gaussian", "binomial", "poisson", "multinomial", "cox"
WIDTH = 1500  # wide enough that most columns stay outside the working set, and are only checked


def loss_of(name, y, weight):
    """A family's loss over every row. Huber's clips at 1, since no pilot has chosen a point."""
    family = families.FAMILIES[name](y, weight > 0)
    family.clipping_point = 1.0 if name == "huber" else None
    return family.loss(slice(None), weight)


def respond(rng, family, eta):
    n = len(eta)
    if family == "gaussian":
        return eta + rng.standard_normal(n)
    if family == "huber":
        return eta + rng.standard_t(3, n)
    if family == "gamma":
        return rng.gamma(3, np.exp(np.clip(eta / 2, -3, 3)))
    if family == "mgaussian":
        return np.outer(eta, [1, -0.5, 0]) + rng.standard_normal((n, 3)) + rng.normal(size=(n, 1))
    if family == "poisson":
        return rng.poisson(np.exp(np.clip(eta / 2, -3, 3))) + (np.arange(n) == 0.0)
    if family == "cox":  # rounded, so that times tie
        event = (rng.random(n) < 0.75) | (np.arange(n) < 2)
        return np.column_stack([np.ceil(20 * rng.exponential(np.exp(-eta / 2))), event])
    scores = np.outer(eta, [0, 1] if family == "binomial" else [0, 1, -0.7])
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    y[: scores.shape[1]] = np.arange(scores.shape[1])
    return y.astype(float)


def make(family="gaussian", n=120, p=WIDTH, seed=0, k=3, rho=0.0, counts=False):
    """The first k columns matter. With `counts`, X holds mostly zeros and a few small integers."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(1 - rho) * rng.standard_normal((n, p)) + np.sqrt(rho) * rng.standard_normal((n, 1))
    if counts:
        X = np.round(np.maximum(X - 0.3, 0) * 9)
    Z = (X[:, :k] - X[:, :k].mean(axis=0)) / np.maximum(X[:, :k].std(axis=0), 1e-9)
    return X, respond(rng, family, Z @ np.resize([2.0, -1.5, 1.2], Z.shape[1]))


def assert_close(found, expected, tolerance=1e-8):
    """Equal to within a share of the largest expected value."""
    assert_allclose(
        found, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=0) + 1e-13
    )


def assert_same_fit(found, expected):
    assert_array_equal(found.selected, expected.selected)
    assert found.stop_reason == expected.stop_reason
    assert_allclose(found.lambda_, expected.lambda_, rtol=1e-9)
    assert_close(found.coef, expected.coef)
    assert_allclose(found.intercept, expected.intercept, rtol=1e-7, atol=1e-8)
    if expected.p_values is not None:
        assert_array_equal(found.p_values, expected.p_values)
        assert_equal(found.sets, expected.sets)


def assert_same_path(found, expected):
    assert_allclose(found.lambdas, expected.lambdas, rtol=1e-9)
    assert_close(found.coefs.toarray(), expected.coefs.toarray(), 1e-7)
    assert_allclose(found.intercepts, expected.intercepts, rtol=1e-6, atol=1e-6)


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def make_groups(family="gaussian", n=150, count=60, seed=0, k=3):
    """Small whole numbers in shuffled groups: plain, categories, and with repeats and constants.

    Returns X, y and each column's label. The first k labels matter.
    """
    rng, blocks = np.random.default_rng(seed), []
    for g in range(count):
        width = [3, 1, 4, 2, 5, 7][g % 6]
        block = np.round(
            9 * np.maximum(rng.standard_normal((n, width)) + rng.random((n, 1)) - 1, 0)
        )
        if g % 3 == 2:
            block = np.eye(width)[rng.choice(width, n, p=rng.dirichlet(np.full(width, 5)))]
        if g % 12 in (0, 4):
            block[:, 0] = block[:, 1] + block[:, 2] if g % 12 == 0 else 4
        blocks.append(block)
    effects = [block @ np.resize([1.0, -1, 2], block.shape[1]) for block in blocks[:k]]
    eta = sum((1.5 * (own - own.mean()) / own.std() for own in effects), np.zeros(n))
    labels = np.repeat(np.arange(count), [block.shape[1] for block in blocks])
    order = rng.permutation(len(labels))
    return np.hstack(blocks)[:, order], respond(rng, family, eta), labels[order]
