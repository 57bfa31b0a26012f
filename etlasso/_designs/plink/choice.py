"""Which samples and which variants of a cohort the caller means."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Array, Indices, Mask
from etlasso._common.checks import plain_array, warn
from etlasso._common.spelling import as_text
from etlasso._designs.plink.text import Variant, chromosome_code

_REGION = re.compile(r"([^:]+):([\d,_]+)-([\d,_]+)")


class Genome(NamedTuple):
    """Where each variant lies."""

    chromosomes: list[str]  # as they are first spelt, in that order
    numbers: Array  # by variant: its place among those
    positions: Array

    @classmethod
    def of(cls, variants: Sequence[Variant]) -> Genome:
        first: dict[str, tuple[int, str]] = {}  # by code: its number, and its first spelling
        spellings = dict.fromkeys(variant.chromosome for variant in variants)
        number = {s: first.setdefault(chromosome_code(s), (len(first), s))[0] for s in spellings}
        numbers = np.array([number[variant.chromosome] for variant in variants], np.int32)
        positions = np.array([variant.position for variant in variants], np.int64)
        return cls([spelling for _, spelling in first.values()], numbers, positions)

    def inside(self, region: str) -> Mask | None:
        """For "7" or "7:1000-2000", ends included. None if it is neither, or no chromosome here."""
        found, codes = (
            _REGION.fullmatch(region.strip()),
            list(map(chromosome_code, self.chromosomes)),
        )
        if (code := chromosome_code(found[1] if found else region.strip())) not in codes:
            return None
        inside: Mask = self.numbers == codes.index(code)
        if found:
            start, end = (int(re.sub("[,_]", "", text) or 0) for text in found.groups()[1:])
            inside &= (self.positions >= start) & (self.positions <= end)
        return inside


def chosen_variants(wanted: Any, variants: Sequence[Variant]) -> Mask:
    p = len(variants)
    if wanted is None:
        return np.ones(p, bool)
    entries = np.atleast_1d(
        plain_array(list(wanted) if isinstance(wanted, set) else wanted, "variants")
    )
    if entries.dtype == bool and entries.shape == (p,):
        kept = entries
    elif entries.ndim == 1 and all(isinstance(entry, str) for entry in entries.tolist()):
        kept = _named(set(entries.tolist()), variants)
    else:
        raise ValueError(
            f'variants must be names, regions such as "7" or "7:1000-2000", or a mask of length {p}'
        )
    if not kept.any():
        raise ValueError("variants keeps no variant; check its regions against the genome build")
    return kept


def _named(entries: set[str], variants: Sequence[Variant]) -> Mask:
    """An entry is a region only if no variant has that name."""
    kept = np.array([variant.name in entries for variant in variants])
    if others := sorted(entries - {variants[j].name for j in np.flatnonzero(kept).tolist()}):
        genome = Genome.of(variants)
        for entry in others:
            if (inside := genome.inside(entry)) is None:
                raise ValueError(
                    f"variants: {entry!r} is no variant's name, and no region of these "
                    "chromosomes; leave it out, as by keeping only the names in feature_names"
                )
            kept |= inside
    return kept


def chosen_rows(samples: Any, ids: Any, everyone: list[str]) -> Indices | None:
    if ids is not None:
        if samples is not None:
            raise ValueError("samples and sample_ids both choose the rows; give one of them")
        if np.ndim(ids := plain_array(ids, "sample_ids")) != 1:
            raise ValueError(f"sample_ids has shape {ids.shape}; give a list of individual IDs")
        return rows_of_ids(ids, everyone, "sample_ids")
    if samples is None:
        return None
    chosen, n = np.asarray(samples), len(everyone)
    if chosen.ndim == 1 and chosen.dtype.kind in "OUT":
        return rows_of_ids(chosen, everyone, "samples")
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


def rows_of_ids(ids: Array, everyone: list[str], argument: str) -> Indices:
    row_of: dict[str, int] = {}
    for row, name in enumerate(everyone):
        row_of[name] = -1 if name in row_of else row
    names = list(map(as_text, ids.tolist()))
    for name in names:
        if name not in row_of:
            raise ValueError(
                f"{argument}: {name!r} is not in the .fam or .psam file; leave it out, as "
                "open_plink(prefix).align(table) does"
            )
        if row_of[name] < 0:
            raise ValueError(
                f"{argument}: {name!r} appears more than once in the .fam or .psam file; "
                "pass row numbers as samples=, or make the IDs unique with plink --update-ids"
            )
    return np.array([row_of[name] for name in names], np.intp)
