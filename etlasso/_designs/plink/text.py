"""PLINK's lists of samples and of variants, and which variant of one cohort is which of another."""

from __future__ import annotations

import codecs
import sys
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TextIO

_UNKNOWN = ".", "0"  # alleles
_CHROMOSOME_CODES = {"X": "23", "Y": "24", "XY": "25", "M": "26", "MT": "26"}
_HEADER_WORDS = {"FID", "IID", "CHR", "CHROM", "SNP"}


class Variant(NamedTuple):
    name: str
    chromosome: str
    position: int  # 0 or less if unknown
    counted: str  # the allele whose copies are the column's values
    other: str

    @property
    def locus(self) -> tuple[str, int] | None:
        return (chromosome_code(self.chromosome), self.position) if self.position > 0 else None

    @property
    def is_named(self) -> bool:
        return self.name != "."

    def is_swapped(self, given: Variant) -> bool | None:
        """Whether `given` counts the other allele, or None if its alleles are not these."""
        for swapped, alleles in enumerate((given[3:], given[:2:-1])):
            pairs = zip(self[3:], alleles, strict=True)
            known = [a.upper() == b.upper() for a, b in pairs if {a, b}.isdisjoint(_UNKNOWN)]
            if all(known) and (known or not self._shares_an_allele(given)):
                return bool(swapped)
        return None

    def _shares_an_allele(self, given: Variant) -> bool:
        return bool({a.upper() for a in self[3:]} & {a.upper() for a in given[3:]} - {*_UNKNOWN})

    def __str__(self) -> str:
        return f"{self.name!r} ({self.chromosome}:{self.position} {self.counted}/{self.other})"


def chromosome_code(name: str) -> str:
    """PLINK rewrites chromosomes' names: "chrX" comes out as 23."""
    code = name.upper().removeprefix("CHR")
    return _CHROMOSOME_CODES.get(code, code)


def read_sample_ids(path: Path) -> list[str]:
    return list(_records(path, ["IID"], {6: [1]}))


def read_family_ids(path: Path) -> list[str]:
    """The first field, which without families is the individual's own."""
    return list(_records(path, ["FID"], {6: [0], 1: [0]}))


def read_variants(path: Path) -> list[Variant]:
    """A .bim file may leave out its third column, the centimorgans."""
    titles, layouts = ["ID", "CHROM", "POS", "ALT", "REF"], {6: [1, 0, 3, 4, 5], 5: [1, 0, 2, 3, 4]}
    intern = sys.intern
    return [
        Variant(name, intern(chromosome), _position(position, path), intern(first), intern(second))
        for name, chromosome, position, first, second in _records(path, titles, layouts)
    ]


def _position(text: str, path: Path) -> int:
    try:
        return int(text) if text.isdecimal() else int(float(text))  # R writes 100000 as 1e+05
    except (ValueError, OverflowError):
        if text in ("NA", "."):
            return 0
        raise ValueError(
            f"{path} has {text!r} for a position; write it again with --make-bed"
        ) from None


def _records(path: Path, titles: list[str], layouts: dict[int, list[int]]) -> Iterator[Any]:
    """Some fields of each line: those with these `titles` in a header that starts with "#", or
    else those of the widest layout that the first line fills."""
    pick, width = None, 0
    with _text(path) as lines:
        for number, fields in enumerate(map(str.split, lines), 1):
            if not fields:
                continue
            if fields[0][0] == "#":
                header = [fields[0].lstrip("#"), *fields[1:]]
                if pick is None and set(titles) <= set(header):
                    picks = [header.index(title) for title in titles]
                    pick, width = itemgetter(*picks), max(picks) + 1
                continue
            if pick is None:
                _refuse_bare_header(fields, path)
                width = max((size for size in layouts if size <= len(fields)), default=max(layouts))
                pick = itemgetter(*layouts[width])
            if len(fields) < width:
                raise ValueError(
                    f"line {number} of {path} has {len(fields)} fields, not {width}; "
                    "the file is truncated or is not PLINK's"
                )
            yield pick(fields)


def _refuse_bare_header(fields: list[str], path: Path) -> None:
    if _HEADER_WORDS & {field.upper() for field in fields[:2]}:
        raise ValueError(f"{path} starts with a header line; remove it, or start it with #")


def _text(path: Path) -> TextIO:
    with path.open("rb") as file:
        start = file.read(64)
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"\0" in start and not is_utf16:
        raise ValueError(f"{path} is binary, or UTF-16 without a byte-order mark; save it as UTF-8")
    return path.open(encoding="utf-16" if is_utf16 else "utf-8-sig", errors="replace")
