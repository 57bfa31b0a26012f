"""A .pgen file, with its dosages, decoded a tile at a time by the pgenlib package."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._common.host import import_extra
from etlasso._designs.gaps import fill_own_means
from etlasso._designs.groups import starts_from
from etlasso._designs.plink.bed import Part
from etlasso._designs.plink.files import FileSet
from etlasso._designs.tiles import ByColumns


def allele_offsets(files: FileSet, kept: Mask) -> Array | None:
    """Where each variant's alleles start among all. A reader needs them to pass over a variant with
    more than two, and none of those may be `kept`."""
    counts = np.array([2 + variant.counted.count(",") for variant in files.variants])
    if (is_refused := kept & (counts > 2)).any():
        raise ValueError(
            f"{files.calls} has the variant {files.variants[is_refused.argmax()]}, with over two "
            "alleles; leave such out with variants=, or with plink2 --max-alleles 2 --make-pgen"
        )
    return starts_from(counts).astype(np.uintp) if counts.max() > 2 else None


class Pgen(ByColumns):
    def __init__(self, part: Part, memory_budget: float) -> None:
        self.part, self.shape, self.memory_budget = part, part.shape, memory_budget
        self.chunk = self.shape[0], 1
        self._idle = [self._open()]  # a reader serves one thread at a time

    def _open(self) -> Any:
        pgenlib, (n, p) = import_extra("pgenlib", "pgenlib", "a .pgen file"), self.part.stored
        try:
            path, offsets = os.fsencode(self.part.path), self.part.allele_offsets
            return pgenlib.PgenReader(path, n, p, allele_idx_offsets=offsets)
        except RuntimeError as error:
            raise ValueError(
                f"{self.part.path} does not hold the {n} samples (.psam) and {p} variants (.pvar) "
                f"of its set, or is damaged: {error}"
            ) from None

    def columns_with_gaps(self, which: Indices) -> Floats:
        dosages = np.empty((len(which), self.part.stored[0]))
        try:
            reader = self._idle.pop()
        except IndexError:
            reader = self._open()
        try:
            if len(which):
                reader.read_dosages_list(self.part.kept[which].astype(np.uint32), dosages)
        except RuntimeError as error:
            raise OSError(f"{self.part.path} could not be read; write it again: {error}") from None
        self._idle.append(reader)
        dosages = dosages if self.part.rows is None else dosages.take(self.part.rows, axis=1)
        dosages[dosages < 0] = np.nan
        return dosages.T

    def columns(self, which: Indices) -> Floats:
        return fill_own_means(self.columns_with_gaps(which))
