"""PLINK 1 genotype sets, decoded by the bed-reader package."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common.aliases import Array, Floats, Indices
from etlasso._common.checks import plain_array, warn
from etlasso._common.docs import documented
from etlasso._common.host import import_extra
from etlasso._designs.memory import MISSING_CALL
from etlasso._designs.plink.text import id_text, read_sample_ids, read_variants
from etlasso._designs.supplied import Supplied

_VARIANT_MAJOR_MAGIC = b"\x6c\x1b\x01"


class PlinkMatrix:
    """Genotypes on disk, as `open_plink` returns them. Pass it wherever X is taken.

    Attributes
    ----------
    shape : (samples, variants)
    feature_names : list of str
        The variant names from the .bim file.
    sample_ids : list of str
        The individual IDs from the .fam file, one a row.
    """

    def __init__(self, prefix: str, samples: ArrayLike | None, ids: ArrayLike | None) -> None:
        self._bed = Path(prefix + ".bed").resolve()
        everyone = read_sample_ids(Path(prefix + ".fam"))
        self._variants = read_variants(Path(prefix + ".bim"))
        self.feature_names = [variant.name for variant in self._variants]
        self._n_stored = len(everyone)
        self._rows = _chosen_rows(samples, ids, everyone)
        self.sample_ids = everyone if self._rows is None else [everyone[i] for i in self._rows]
        self.shape = len(self.sample_ids), len(self.feature_names)
        self._check_file()

    def __repr__(self) -> str:
        return f"<PlinkMatrix {self._bed.name}: {self.shape[0]} samples, {self.shape[1]} variants>"

    def _check_file(self) -> None:
        n, p, size = self._n_stored, self.shape[1], self._bed.stat().st_size
        with self._bed.open("rb") as file:
            if file.read(3) != _VARIANT_MAJOR_MAGIC:
                raise ValueError(
                    f"{self._bed} is not a variant-major PLINK 1 file; write it with --make-bed"
                )
        if size != (expected := 3 + -(-n // 4) * p):
            raise ValueError(
                f"{self._bed} has {size} bytes, but {n} samples (.fam) and {p} variants (.bim) "
                f"need {expected}; it is truncated, or the three files are not one set"
            )

    def get_columns(self, indices: ArrayLike) -> Array:
        """Counts of each variant's first allele. A missing call gets the mean of these samples."""
        counts = self._calls(indices)
        return counts if counts.min(initial=0) >= 0 else _fill_missing(counts)

    def _calls(self, indices: ArrayLike) -> Array:
        self._check_file()
        with _bed_reader().open_bed(
            self._bed, iid_count=self._n_stored, sid_count=self.shape[1], num_threads=1
        ) as bed:
            return bed.read(index=(self._rows, indices), dtype="int8", order="F")


class Genotypes(Supplied):
    def __init__(self, matrix: PlinkMatrix, memory_budget: float) -> None:
        super().__init__(matrix, memory_budget)
        self.variants = matrix._variants

    def columns_with_gaps(self, which: Indices) -> Floats:
        counts = self.matrix._calls(which)
        return np.asfortranarray(np.where(counts == MISSING_CALL, np.nan, counts), np.float64)


def _bed_reader() -> Any:
    return import_extra("bed_reader", "bed-reader", "open_plink")


def _fill_missing(counts: Array) -> Array:
    n, k = counts.shape
    missing = np.flatnonzero(counts.T == MISSING_CALL)
    variant = missing // n
    counts.T.flat[missing] = 0
    called = np.maximum(n - np.bincount(variant, minlength=k), 1)
    filled = counts.T.astype(np.float64)
    filled.reshape(-1)[missing] = (counts.sum(axis=0, dtype=np.int32) / called)[variant]
    return filled.T


def _chosen_rows(samples: Any, ids: Any, everyone: list[str]) -> Indices | None:
    if ids is not None:
        if samples is not None:
            raise ValueError("samples and sample_ids both choose the rows; give one of them")
        if np.ndim(ids := plain_array(ids, "sample_ids")) != 1:
            raise ValueError(f"sample_ids has shape {ids.shape}; give a list of individual IDs")
        return _rows_of_ids(ids, everyone, "sample_ids")
    if samples is None:
        return None
    chosen, n = np.asarray(samples), len(everyone)
    if chosen.ndim == 1 and chosen.dtype.kind in "OUT":
        return _rows_of_ids(chosen, everyone, "samples")
    if chosen.dtype == bool and chosen.shape == (n,):
        return np.flatnonzero(chosen)
    if chosen.ndim == 1 and chosen.dtype.kind in "iu" and ((chosen >= 0) & (chosen < n)).all():
        _warn_if_ids(chosen.tolist(), everyone)
        return chosen.astype(np.intp)
    raise ValueError(
        f"samples must be row numbers from 0 to {n - 1} or a mask of length {n}; "
        "for IDs from the .fam file use sample_ids="
    )


def _warn_if_ids(rows: list[int], everyone: list[str]) -> None:
    as_ids = list(map(str, rows))
    if set(as_ids) <= set(everyone) and as_ids != [everyone[row] for row in rows]:
        warn(
            "samples holds integers, which are read as row numbers, but they are also other "
            "people's IDs; for IDs use sample_ids=, and for rows a boolean mask",
            UserWarning,
        )


def _rows_of_ids(ids: Array, everyone: list[str], argument: str) -> Indices:
    row_of: dict[str, int] = {}
    for row, name in enumerate(everyone):
        row_of[name] = -1 if name in row_of else row
    names = list(map(id_text, ids.tolist()))
    for name in names:
        if name not in row_of:
            raise ValueError(f"{argument}: {name!r} is not in the .fam file; leave it out")
        if row_of[name] < 0:
            raise ValueError(
                f"{argument}: {name!r} appears more than once in the .fam file; "
                "pass row numbers as samples= instead"
            )
    return np.array([row_of[name] for name in names], np.intp)


@documented
def open_plink(
    prefix: str | os.PathLike[str],
    *,
    samples: ArrayLike | None = None,
    sample_ids: ArrayLike | None = None,
) -> PlinkMatrix:
    """Open `prefix`.bed, .bim and .fam as a matrix that is read from disk in blocks.

    A value is the count of the first allele in the .bim file. In a fit, a missing call gets its
    variant's mean over the chosen samples. `predict` uses that same mean, finds each of the
    model's variants by name or position, and flips those whose alleles are swapped.

    Parameters
    ----------
    prefix : str or path
        The path of the three files, with or without ".bed".
    samples : array, optional
        The rows to use, in this order: row numbers, a boolean mask, or IDs as text.
    sample_ids : array, optional
        The individual IDs to use, in this order. They may be of any type, integers included.

    Returns
    -------
    PlinkMatrix
        Stands for X anywhere. It has `shape`, `feature_names`, `sample_ids` and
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
    _bed_reader()
    return PlinkMatrix(os.fspath(prefix).removesuffix(".bed"), samples, sample_ids)
