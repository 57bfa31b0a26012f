"""Reads PLINK's lists of samples and of variants."""

from __future__ import annotations

import codecs
import io
import re
import sys
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from etlasso._common.checks import warn
from etlasso._common.host import import_extra
from etlasso._designs.plink.people import ID_TITLES, People
from etlasso._designs.plink.variants import Variant

_HEADER_WORDS = {"FID", "IID", "CHR", "CHROM", "SNP"}
_SPECIES = re.compile(r"##chrSet=.*(?:autosomePairCt|haploidAutosomeCt)=(\d+)")
_FIELD = re.compile(r"[^ \t\r\n]+")
# The titles of a list without a header, by its number of fields. Centimorgans may be left out.
_FAM = {6: ["FID", "IID"]}
_BIM = {6: ["CHROM", "ID", "CM", "POS", "ALT", "REF"], 5: ["CHROM", "ID", "POS", "ALT", "REF"]}


class VariantList(NamedTuple):
    variants: list[Variant]
    autosomes: int | None  # if the file declares its species


def read_people(path: Path) -> People:
    lines = _Lines(path, "samples", ("#FID", "#IID"), _FAM)
    titles = [title for title in ID_TITLES if title in lines.titles or title == "IID"]
    rows = list(lines.fields([*titles, "IID"]))  # never a single field, which would come bare
    return People.of({title: [row[k] for row in rows] for k, title in enumerate(titles)})


def read_variants(path: Path) -> VariantList:
    lines, intern = _Lines(path, "variants", ("#CHROM",), _BIM), sys.intern
    variants = [
        Variant(name, intern(chromosome), _position(position, path), intern(alt), intern(ref))
        for name, chromosome, position, alt, ref in lines.fields(
            ["ID", "CHROM", "POS", "ALT", "REF"]
        )
    ]
    declared = (int(found[1]) for line in lines.comments if (found := _SPECIES.match(line)))
    return VariantList(variants, next(declared, None))


def _position(text: str, path: Path) -> int:
    try:
        return int(text) if text.isdecimal() else int(float(text))  # R writes 100000 as 1e+05
    except (ValueError, OverflowError):
        if text in ("NA", "."):
            return 0
        raise ValueError(
            f"{path} has {text!r} for a position; write it again with --make-bed"
        ) from None


class _Lines:
    """The records of a list. Their `titles` are those of the line that starts with one of the
    `headers`, or else those of the widest layout that the first record fills."""

    def __init__(
        self, path: Path, holds: str, headers: tuple[str, ...], layouts: dict[int, list[str]]
    ) -> None:
        self._path, self._encoding = path, _encoding(path)
        self.comments, first = self._start(holds)
        header = next((own for own in map(_split, self.comments) if own[0] in headers), None)
        if header is None and _HEADER_WORDS & {field.upper() for field in first[:2]}:
            raise ValueError(f"{path} starts with a header line; remove it, or start it with #")
        width = max((size for size in layouts if size <= len(first)), default=max(layouts))
        self.titles = layouts[width] if header is None else [header[0][1:], *header[1:]]
        self._least_width = width if header is None else 0

    def _open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(_bytes(self._path), self._encoding, errors="replace")

    def _start(self, holds: str) -> tuple[list[str], list[str]]:
        """The lines that start with # before the first record, and that record's fields."""
        comments: list[str] = []
        with self._open() as lines:
            for line in filter(_split, lines):
                if not line.lstrip().startswith("#"):
                    return comments, _split(line)
                comments.append(line)
        raise ValueError(f"{self._path} lists no {holds}; leave that set out, or write it again")

    def fields(self, titles: list[str]) -> Iterator[Any]:
        for title in (title for title in titles if title not in self.titles):
            raise ValueError(f"{self._path} has no column {title} in its header; write it again")
        places = [self.titles.index(title) for title in titles]
        pick, width = itemgetter(*places), max(self._least_width, max(places) + 1)
        with self._open() as lines:
            for number, fields in enumerate(map(_split, lines), 1):
                if not fields or fields[0][0] == "#":
                    continue
                if len(fields) < width:
                    raise ValueError(
                        f"line {number} of {self._path} has {len(fields)} fields, not {width}; "
                        "the file is truncated or is not PLINK's"
                    )
                yield pick(fields)


def _split(line: str) -> list[str]:
    """Only spaces and tabs part PLINK's fields, where Python would also take a no-break space."""
    return line.split() if line.isascii() else _FIELD.findall(line)


def _bytes(path: Path) -> Any:
    if path.suffix == ".zst":
        return import_extra("zstandard", "zstandard", "a .zst file").open(path)
    return path.open("rb")


def _encoding(path: Path) -> str:
    with _bytes(path) as file:
        start = file.read(64)
        if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return "utf-16"
        if b"\0" in start:
            raise ValueError(
                f"{path} is binary, or UTF-16 without a byte-order mark; save it as UTF-8"
            )
        decoder, piece = codecs.getincrementaldecoder("utf-8")(), start
        try:
            while piece:
                decoder.decode(piece)
                piece = file.read(2**20)
        except UnicodeDecodeError:
            warn(f"{path} is not UTF-8, and is read as Windows-1252; save it as UTF-8", UserWarning)
            return "cp1252"
    return "utf-8-sig"
