"""Finds a block's columns that are equal up to sign, and its groups that have the same span."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._designs.block import Block, probes

# Columns closer than this could not be told apart by their scores either.
_SAME = 1e-10


class Duplicates:
    """Compares columns by their products with two fixed, irregular vectors."""

    def __init__(self, weight: Floats, centred: bool) -> None:
        self._probes = probes(len(weight)) * np.sqrt(weight)
        if centred:
            self._probes -= self._probes.sum(axis=1, keepdims=True) * weight
        self._prints, self._signs = np.empty((2, 0)), np.empty(0)

    def among(self, block: Block, width: Indices) -> Iterator[tuple[Indices, Floats]]:
        """Each set of duplicates that has gained a member since the last call, by their first
        columns, with their signs. `width` is as the penalty has it."""
        known = len(self._signs)
        firsts, products = np.flatnonzero(width[known:]), block.times(self._probes, known)
        prints, signs = np.full((2, block.size - known), np.nan), np.sign(products[0])
        if len(firsts) == len(signs):
            prints = products * signs
        else:  # the lengths and the angle of the probes' projections, which no basis changes
            square, overlap = np.add.reduceat(products * products[0], firsts, axis=1)
            prints[:, firsts] = np.sqrt(square), overlap / np.sqrt(square + 1e-300)
        self._prints = np.concatenate([self._prints, prints], axis=1)
        self._signs = signs = np.concatenate([self._signs, signs])
        order = self._prints[0].argsort()[: np.count_nonzero(width)]
        ordered = self._prints[:, order]
        apart = np.abs(ordered[:, 1:] - ordered[:, :-1]).max(axis=0) > _SAME
        if apart.all():
            return
        edges = np.flatnonzero(np.concatenate([[True], apart, [True]]))
        for g in np.flatnonzero(np.diff(edges) > 1):
            same = order[edges[g] : edges[g + 1]]
            if same.max() >= known:
                yield same, signs[same]
