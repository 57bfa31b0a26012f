"""PLINK 1 genotype sets, decoded by the bed-reader package."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common.aliases import Array, Indices
from etlasso._common.host import import_extra

_MISSING = -127
_VARIANT_MAJOR_MAGIC = b"\x6c\x1b\x01"


class PlinkMatrix:
    """Genotypes on disk, as `open_plink` returns them. Pass it wherever X is taken.

    Attributes
    ----------
    shape : (samples, variants)
    feature_names : the variant names from the .bim file
    sample_ids : the individual IDs from the .fam file, one a row
    """

    def __init__(self, prefix: str, samples: ArrayLike | None) -> None:
        self._bed = Path(prefix + ".bed").resolve()
        everyone = _second_fields(Path(prefix + ".fam"))
        self.feature_names = _second_fields(Path(prefix + ".bim"))
        self._n_stored = len(everyone)
        self._rows = None if samples is None else _sample_rows(samples, everyone)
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
        self._check_file()
        with _bed_reader().open_bed(
            self._bed, iid_count=self._n_stored, sid_count=self.shape[1], num_threads=1
        ) as bed:
            counts: Array = bed.read(index=(self._rows, indices), dtype="int8", order="F")
        return counts if counts.min(initial=0) >= 0 else _fill_missing(counts)


def _bed_reader() -> Any:
    return import_extra("bed_reader", "bed-reader", "open_plink")


def _fill_missing(counts: Array) -> Array:
    n, k = counts.shape
    missing = np.flatnonzero(counts.T == _MISSING)
    variant = missing // n
    counts.T.flat[missing] = 0
    called = np.maximum(n - np.bincount(variant, minlength=k), 1)
    filled = counts.T.astype(np.float64)
    filled.reshape(-1)[missing] = (counts.sum(axis=0, dtype=np.int32) / called)[variant]
    return filled.T


def _second_fields(path: Path) -> list[str]:
    names = []
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            fields = line.split()
            if 0 < len(fields) < 6:
                raise ValueError(
                    f"line {number} of {path} has {len(fields)} fields, not 6; "
                    "the file is truncated or is not PLINK's"
                )
            names += fields[1:2]
    return names


def _sample_rows(samples: ArrayLike, everyone: list[str]) -> Indices:
    chosen, n = np.asarray(samples), len(everyone)
    if chosen.ndim == 1 and chosen.dtype.kind in "OUT":
        return _rows_of_ids(chosen.tolist(), everyone)
    if chosen.dtype == bool and chosen.shape == (n,):
        return np.flatnonzero(chosen)
    if chosen.ndim == 1 and chosen.dtype.kind in "iu" and ((chosen >= 0) & (chosen < n)).all():
        return chosen.astype(np.intp)
    raise ValueError(
        f"samples must be row numbers from 0 to {n - 1}, a mask of length {n}, or IDs from the .fam"
    )


def _rows_of_ids(ids: list[str], everyone: list[str]) -> Indices:
    row_of: dict[str, int] = {}
    for row, name in enumerate(everyone):
        row_of[name] = -1 if name in row_of else row
    for name in ids:
        if row_of.get(name, -1) < 0:
            fault = "appears more than once in" if name in row_of else "is not in"
            raise ValueError(f"samples: {name!r} {fault} the .fam file; pass row numbers instead")
    return np.array([row_of[name] for name in ids], np.intp)


def open_plink(prefix: str | os.PathLike[str], *, samples: ArrayLike | None = None) -> PlinkMatrix:
    """Open `prefix`.bed, .bim and .fam as a matrix that is read from disk in blocks.

    Parameters
    ----------
    prefix : the path of the three files, with or without ".bed".
    samples : the rows to use, in this order: row numbers, a boolean mask or individual IDs.
    """
    _bed_reader()
    return PlinkMatrix(os.fspath(prefix).removesuffix(".bed"), samples)
