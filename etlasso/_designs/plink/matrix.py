"""A cohort's genotypes in PLINK's files, as users hold them and as a design."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common.aliases import Array, Indices
from etlasso._common.checks import warn
from etlasso._common.docs import documented
from etlasso._common.frames import take_rows
from etlasso._designs.base import Design, as_array
from etlasso._designs.covariates import SideBySide
from etlasso._designs.plink.bed import Bed, Part
from etlasso._designs.plink.choice import chosen_rows, chosen_variants
from etlasso._designs.plink.files import FileSet, find_calls, read_sets
from etlasso._designs.plink.people import ABSENT, People
from etlasso._designs.plink.pgen import Pgen, allele_offsets
from etlasso._designs.plink.traits import shared_rows

Prefix = str | os.PathLike[str]


class PlinkMatrix:
    """Genotypes on disk, as `open_plink` returns them. Pass it wherever X is taken.

    Attributes
    ----------
    shape : (samples, variants)
    feature_names : list of str
        The variants' names.
    sample_ids : list of str
        The individual IDs, one a row.
    """

    def __init__(self, paths: list[Path], samples: Any, ids: Any, wanted: Any) -> None:
        sets = read_sets(paths)
        rows = chosen_rows(samples, ids, sets[0].people)
        rows = _rows_in_all(sets) if rows is None else rows
        self._people = sets[0].people if rows is None else sets[0].people.take(rows)
        self.sample_ids = self._people.ids["IID"]
        variants = [variant for own in sets for variant in own.variants]
        kept = chosen_variants(wanted, variants)
        self._variants = list(compress(variants, kept))
        self.feature_names = [variant.name for variant in self._variants]
        self._parts, masks = [], np.split(kept, np.cumsum([len(own.variants) for own in sets]))
        for own, mask in zip(sets, masks, strict=False):
            own_rows = rows
            if own.people.ids != sets[0].people.ids:
                own_rows = self._people.require_rows(own.people, own.samples.name)
            if mask.any():
                stored = len(own.people.ids["IID"]), len(own.variants)
                offsets = allele_offsets(own, mask) if own.calls.suffix == ".pgen" else None
                self._parts.append(Part(own.calls, stored, own_rows, np.flatnonzero(mask), offsets))
        self._design(1)  # which checks the files

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One from before format 4 knows its people by their individual IDs alone."""
        self.__dict__ = {"_people": People({"IID": state["sample_ids"]}), **state}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sample_ids), len(self.feature_names)

    def __repr__(self) -> str:
        (n, p), more = self.shape, len(self._parts) - 1
        files = self._parts[0].path.name + f" and {more} more" * bool(more)
        return f"<PlinkMatrix {files}: {n} samples, {p} variants>"

    def _design(self, memory_budget: float) -> Design:
        parts = [(Bed if p.path.suffix == ".bed" else Pgen)(p, memory_budget) for p in self._parts]
        design = parts[0] if len(parts) == 1 else SideBySide(parts)
        design.names, design.variants = self.feature_names, self._variants
        return design

    def get_columns(self, indices: Any) -> Array:
        """Copies of each variant's counted allele. A missing call gets these samples' mean."""
        which, order = np.unique(np.arange(self.shape[1])[indices], return_inverse=True)
        if not len(which):
            return np.empty((self.shape[0], 0), np.int8)
        columns = as_array(self._design(1).columns(which))[:, order]
        return columns if (columns % 1).any() else columns.astype(np.int8)

    def align(self, table: Any) -> tuple[PlinkMatrix, Any]:
        """The genotypes and the table of the people who are in both, in one order.

        People are matched by IID, and by FID and SID where both sides have them. Those with a gap
        in the table are left out, and so, with a warning, are those with one of PLINK's codes for
        a gap: -9, "NA", or 0 beside 1 and 2 in a table's only trait.

        Parameters
        ----------
        table : data frame or pandas series
            Of traits and covariates. Its IDs are its column "IID" or "#IID", or else its index.
        """
        rows, in_table = shared_rows(self._people, table)
        other = copy.copy(self)
        other._people = self._people.take(rows)
        other.sample_ids = other._people.ids["IID"]
        other._parts = [
            p._replace(rows=rows if p.rows is None else p.rows[rows]) for p in self._parts
        ]
        return other, take_rows(table, in_table.tolist(), other.sample_ids)


def _rows_in_all(sets: list[FileSet]) -> Indices | None:
    """Those of the first set's people whom all hold, or None for all of them.

    A chromosome's file may lack a few. One that lacks most is of another cohort, and is refused
    when its rows are sought.
    """
    people, others = sets[0].people, [own for own in sets if own.people.ids != sets[0].people.ids]
    is_absent = np.array([people.rows_in(own.people) == ABSENT for own in others])
    if not is_absent.any() or (is_lost := is_absent.any(axis=0)).mean() > 0.5:
        return None
    row = is_lost.argmax()
    warn(
        f"{is_lost.sum()} people are left out since not every set holds them, such as "
        f"{people.name(row)}, whom {others[is_absent[:, row].argmax()].samples.name} lacks",
        UserWarning,
    )
    return np.flatnonzero(~is_lost)


@documented
def open_plink(
    prefix: Prefix | Iterable[Prefix],
    *,
    samples: ArrayLike | None = None,
    sample_ids: ArrayLike | None = None,
    variants: Any = None,
) -> PlinkMatrix:
    """Open PLINK's .bed, .bim and .fam, or .pgen, .pvar and .psam, as a matrix that stays on disk.

    A value is the count of the first allele in the .bim file, or the dosage of ALT. In a fit, a
    missing call gets its variant's mean over the chosen samples. `predict` uses that same mean,
    finds each of the model's variants by name or position, and flips those whose alleles are
    swapped.

    Parameters
    ----------
    prefix : path, or list of paths
        That of the three files, with or without ".bed" or ".pgen". Several sets, such as one a
        chromosome, lie side by side, with the people whom all of them hold.
    samples : array, optional
        The rows to use, in this order: row numbers, a boolean mask, or IDs as text.
    sample_ids : array, optional
        The individual IDs to use, in this order. They may be of any type, integers included.
    variants : names, regions or a boolean mask, optional
        Those to keep, in the files' order. A region is a chromosome, "7", or "7:1000-2000".

    Returns
    -------
    PlinkMatrix
        Stands for X anywhere. It has `shape`, `feature_names`, `sample_ids`, `align(table)` and
        `get_columns(indices)`.

    Examples
    --------
    >>> import bed_reader, etlasso, numpy as np
    >>> calls = [[0.0, 1], [2, 1], [1, 0]]
    >>> bed_reader.to_bed("tiny.bed", np.array(calls), properties={"iid": [7, 8, 9]})
    >>> etlasso.open_plink("tiny", sample_ids=[9, 7]).get_columns([0]).ravel().tolist()
    [1, 0]

    {references}
    """
    is_list = isinstance(prefix, Iterable) and not isinstance(prefix, str)
    paths = list(map(find_calls, prefix if is_list else [prefix]))  # type: ignore[arg-type]
    if not paths or len(set(paths)) < len(paths):
        raise ValueError("prefix lists no file set, or one of them twice; give each once")
    return PlinkMatrix(paths, samples, sample_ids, variants)
