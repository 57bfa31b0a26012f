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
from etlasso._common.checks import is_missing, warn
from etlasso._common.docs import documented
from etlasso._common.frames import read_fields, take_rows
from etlasso._common.spelling import as_text
from etlasso._designs.base import Design, as_array
from etlasso._designs.covariates import SideBySide
from etlasso._designs.plink.bed import Bed, Part
from etlasso._designs.plink.choice import chosen_rows, chosen_variants, rows_of_ids
from etlasso._designs.plink.pgen import Pgen
from etlasso._designs.plink.text import Variant, read_family_ids, read_sample_ids, read_variants

Prefix = str | os.PathLike[str]
_FORMATS = {".bed": (".fam", ".bim"), ".pgen": (".psam", ".pvar")}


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
        people = [read_sample_ids(_beside(path, 0)) for path in paths]
        listed = [read_variants(_beside(path, 1)) for path in paths]
        variants, rows = (
            [variant for own in listed for variant in own],
            chosen_rows(samples, ids, people[0]),
        )
        self.sample_ids = people[0] if rows is None else [people[0][i] for i in rows]
        kept = chosen_variants(wanted, variants)
        self._variants = list(compress(variants, kept))
        self.feature_names = [variant.name for variant in self._variants]
        self._parts, masks = [], np.split(kept, np.cumsum(list(map(len, listed))))
        for path, own_people, own, mask in zip(paths, people, listed, masks, strict=False):
            own_rows = rows
            if own_people != people[0] or not _are_same_people(paths[0], path, own_people):
                own_rows = rows_of_ids(np.array(self.sample_ids), own_people, _beside(path, 0).name)
            if mask.any():
                _refuse_many_alleles(path, compress(own, mask))
                stored = len(own_people), len(own)
                self._parts.append(Part(path, stored, own_rows, np.flatnonzero(mask)))
        self._design(1)  # which checks the files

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

        People with a gap in the table are left out, and so, with a warning, are those with a -9.

        Parameters
        ----------
        table : data frame or pandas series
            Of traits and covariates. Its IDs are its column "IID" or "#IID", or else its index.
        """
        ids, is_complete = _read_people(table, self.sample_ids)
        row_of: dict[str, int] = {}
        for row, name in enumerate(ids):
            if row_of.setdefault(name, row) != row:
                raise ValueError(
                    f"table has the ID {name!r} more than once; keep one row a person, and if "
                    "IDs repeat across families make them unique with plink --update-ids"
                )
        own = [
            i
            for i, name in enumerate(self.sample_ids)
            if name in row_of and is_complete[row_of[name]]
        ]
        if not own:
            raise ValueError(
                f"no complete row of the table has a genotyped ID: its are like {ids[:2]}, and "
                f"those like {self.sample_ids[:2]}; index it by individual ID, read as text"
            )
        shared = [self.sample_ids[i] for i in own]
        rows_of_ids(np.array(shared), self.sample_ids, "table")  # which refuses a repeated one
        return self._of_rows(np.array(own, np.intp)), take_rows(
            table, [row_of[name] for name in shared], shared
        )

    def _of_rows(self, rows: Indices) -> PlinkMatrix:
        other = copy.copy(self)
        other.sample_ids = [self.sample_ids[i] for i in rows]
        other._parts = [
            p._replace(rows=rows if p.rows is None else p.rows[rows]) for p in self._parts
        ]
        return other


def _beside(path: Path, index: int) -> Path:
    """The list of its samples, or of its variants."""
    found = path.with_suffix(_FORMATS[path.suffix][index])
    if not found.exists() and (packed := Path(f"{found}.zst")).exists():
        raise ValueError(f"{packed} is compressed; unpack it with plink2 --zst-decompress")
    return found


def _are_same_people(first: Path, other: Path, ids: list[str]) -> bool:
    """For two sets that list these IDs. In a pedigree only the family tells repeated ones apart."""
    if first == other or len(set(ids)) == len(ids):
        return True
    return read_family_ids(_beside(first, 0)) == read_family_ids(_beside(other, 0))


def _refuse_many_alleles(path: Path, variants: Iterable[Variant]) -> None:
    for variant in variants if path.suffix == ".pgen" else ():
        if "," in variant.counted:
            raise ValueError(
                f"{path} has the variant {variant}, with over two alleles; leave such out with "
                "variants=, or with plink2 --max-alleles 2 --make-pgen"
            )


def is_minus_nine(values: Array) -> Array:
    """PLINK's code for a missing trait or covariate."""
    if values.dtype.kind in "iuf":
        return values == -9
    return np.array([str(cell) in ("-9", "-9.0") for cell in values.ravel().tolist()], bool)


def _read_people(table: Any, genotyped: list[str]) -> tuple[list[str], Array]:
    """Each row's ID, and whether it has all its values."""
    fields = dict(read_fields(table, "table") or ())
    titles = {str(name).upper().lstrip("#"): name for name in fields}
    ids = fields.pop(titles["IID"]) if "IID" in titles else _index_of_ids(table, fields, genotyped)
    is_complete = np.ones(len(ids), bool)
    for name in (name for name in fields if name != titles.get("FID")):
        cells = fields[name].tolist()
        is_complete &= [not is_missing(cell) and bool(str(cell).strip()) for cell in cells]
        if count := np.count_nonzero(is_coded := is_minus_nine(fields[name])):
            warn(
                f"table's {name!r} is -9, PLINK's code for a missing value, in {count} row(s), "
                "which are left out; replace it with NaN to say so",
                UserWarning,
            )
            is_complete &= ~is_coded
    return list(map(as_text, ids.tolist())), is_complete


def _index_of_ids(table: Any, fields: dict[Any, Array], genotyped: list[str]) -> Any:
    """Row numbers must not pass for IDs that are whole numbers too."""

    def matches(values: Any) -> int:
        return len(set(map(as_text, values.tolist())).intersection(genotyped))

    ids = table.index.get_level_values(-1) if hasattr(table, "iloc") else None
    if ids is not None and ids.name is None and ids.dtype.kind in "iu":
        is_default = np.array_equal(np.sort(ids), np.arange(len(ids)))
        rival = max((matches(own) for own in fields.values() if own.dtype.kind != "f"), default=0)
        if is_default or rival >= max(matches(ids), len(ids) / 2):
            ids = None
    if ids is None:
        raise ValueError('table needs the individual IDs as its column "IID", or as a named index')
    return ids


def _file_of_calls(prefix: Any) -> Path:
    if not isinstance(prefix, str | os.PathLike):
        raise TypeError(f"prefix must be a path or a list of paths, not {type(prefix).__name__}")
    path = Path(prefix)
    for calls, lists in _FORMATS.items():
        path = path.with_suffix(calls) if path.suffix in lists else path
    if path.suffix not in _FORMATS:
        has_only_pgen = Path(f"{path}.pgen").exists() and not Path(f"{path}.bed").exists()
        path = Path(f"{path}.pgen" if has_only_pgen else f"{path}.bed")
    return path.absolute()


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
        chromosome, lie side by side, with the first one's people.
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
    paths = list(map(_file_of_calls, prefix if is_list else [prefix]))  # type: ignore[arg-type]
    if not paths or len(set(paths)) < len(paths):
        raise ValueError("prefix lists no file set, or one of them twice; give each once")
    return PlinkMatrix(paths, samples, sample_ids, variants)
