"""A .pgen file, with its dosages, decoded a tile at a time by the pgenlib package."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import import_extra
from etlasso._designs.gaps import fill_own_means
from etlasso._designs.plink.bed import Part
from etlasso._designs.tiles import ByColumns


class Pgen(ByColumns):
    def __init__(self, part: Part, memory_budget: float) -> None:
        self.part, self.shape, self.memory_budget = part, part.shape, memory_budget
        self.chunk = self.shape[0], 1
        self._idle = [self._open()]  # a reader serves one thread at a time

    def _open(self) -> Any:
        pgenlib, (n, p) = import_extra("pgenlib", "pgenlib", "a .pgen file"), self.part.stored
        try:
            return pgenlib.PgenReader(os.fsencode(self.part.path), raw_sample_ct=n, variant_ct=p)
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
