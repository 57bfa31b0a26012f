"""The stages' row permutations. They are of the present rows alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices, Seed
from etlasso._common.checks import plain_array
from etlasso._common.limits import require_memory
from etlasso._kernels.loops import is_permutation


def generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"random_state must be None, a whole number from 0 up, or a Generator, "
            f"not {random_state!r}"
        ) from None


def draw(random_state: Seed, n: int, count: int) -> list[Indices]:
    """Each is drawn again if it is the identity or repeats an earlier one."""
    if n < 20 and count >= math.factorial(n):
        raise ValueError(f"n_stages={count} needs more permutations than {n} rows have; lower it")
    require_memory(100 * n * count, f"n_stages={count}", "lower it")
    rng, drawn = generator(random_state), [np.arange(n)]
    while len(drawn) <= count:
        order = rng.permutation(n).astype(np.intp, copy=False)
        if not any((order == earlier).all() for earlier in drawn):
            drawn.append(order)
    return drawn[1:]


def read(permutations: Any, weight: Floats) -> list[Indices]:
    """The caller's own, each of all the rows or of the present ones."""
    if not np.iterable(permutations) or not (orders := list(permutations)):
        raise ValueError("permutations must be a list of row permutations, one a stage")
    n_present = int(np.count_nonzero(weight))
    return [
        _read_one(order, f"permutations[{s}]", weight, n_present) for s, order in enumerate(orders)
    ]


def _read_one(permutation: Any, argument: str, weight: Floats, n_present: int) -> Indices:
    order = plain_array(permutation, argument)
    if not (
        order.dtype.kind in "iu"
        and order.shape in (weight.shape, (n_present,))
        and is_permutation(order := order.astype(np.intp))
    ):
        raise ValueError(
            f"{argument} must hold each row number from 0 to {len(weight) - 1} once; "
            "pass a list of such arrays, one a stage"
        )
    if len(order) > n_present:
        order = (np.cumsum(weight > 0, dtype=np.intp) - 1)[order[weight[order] > 0]]
    if order[0] == 0 and (order == np.arange(len(order))).all():
        raise ValueError(f"{argument} moves no row, so it makes no pseudo-features; shuffle it")
    return order


def shuffler(seed: Indices) -> Callable[[int], Indices]:
    """Draws a null's permutations, one a row, as a stage's permutation decides."""
    rng, rows = np.random.default_rng(seed[:64].astype(np.uint32)), np.arange(len(seed))
    return lambda count: rng.permuted(np.tile(rows, (count, 1)), axis=1)


def of_all_rows(order: Indices, weight: Floats) -> Indices:
    """The same permutation of X's own rows, which leaves the absent ones in place."""
    if len(order) == len(weight):
        return order
    whole, rows = np.arange(len(weight), dtype=np.intp), np.flatnonzero(weight)
    whole[rows] = rows[order]
    return whole
