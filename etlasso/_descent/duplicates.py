"""Finds the columns of a block that are equal, up to sign, once standardised."""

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
        self._prints = np.empty((2, 0))

    def groups(self, block: Block) -> Iterator[tuple[Indices, Floats]]:
        """Each set of duplicates that has gained a member since the last call, with their signs."""
        known = self._prints.shape[1]
        self._prints = np.concatenate([self._prints, block.times(self._probes, known)], axis=1)
        signs = np.sign(self._prints[0])
        order = np.abs(self._prints[0]).argsort()
        ordered = (self._prints * signs)[:, order]
        apart = np.abs(ordered[:, 1:] - ordered[:, :-1]).max(axis=0) > _SAME
        if apart.all():
            return
        edges = np.flatnonzero(np.concatenate([[True], apart, [True]]))
        for g in np.flatnonzero(np.diff(edges) > 1):
            group = order[edges[g] : edges[g + 1]]
            if group.max() >= known:
                yield group, signs[group]
