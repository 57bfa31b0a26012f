"""Which samples and which variants of a cohort the caller means."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._common.aliases import Array, Indices, Mask
from etlasso._common.checks import plain_array, warn
from etlasso._designs.plink.people import People
from etlasso._designs.plink.variants import Variant, chromosome_code

_REGION = re.compile(r"([^:]+):([\d,_]+)-([\d,_]+)")


class Genome(NamedTuple):
    """Where each variant lies."""

    chromosomes: list[str]  # as they are first spelt, in that order
    numbers: Array  # by variant: its place among those
    positions: Array
    autosomes: int | None = None  # as for `chromosome_code`

    @classmethod
    def of(cls, variants: Sequence[Variant]) -> Genome:
        first: dict[str, tuple[int, str]] = {}  # by code: its number, and its first spelling
        spellings = dict.fromkeys(variant.chromosome for variant in variants)
        codes = {s: chromosome_code(s, variants[0].autosomes) for s in spellings}
        number = {s: first.setdefault(code, (len(first), s))[0] for s, code in codes.items()}
        numbers = np.array([number[variant.chromosome] for variant in variants], np.int32)
        positions = np.array([variant.position for variant in variants], np.int64)
        return cls([s for _, s in first.values()], numbers, positions, variants[0].autosomes)

    def inside(self, region: str) -> Mask | None:
        """For "7" or "7:1000-2000", ends included. None if it is neither, or no chromosome here."""
        found = _REGION.fullmatch(region := region.strip())
        codes = [chromosome_code(name, self.autosomes) for name in self.chromosomes]
        if (code := chromosome_code(found[1] if found else region, self.autosomes)) not in codes:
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


def chosen_rows(samples: Any, ids: Any, everyone: People) -> Indices | None:
    if ids is not None:
        if samples is not None:
            raise ValueError("samples and sample_ids both choose the rows; give one of them")
        if np.ndim(ids := plain_array(ids, "sample_ids")) != 1:
            raise ValueError(f"sample_ids has shape {ids.shape}; give a list of individual IDs")
        return People.of({"IID": ids.tolist()}).require_rows(everyone, "sample_ids")
    if samples is None:
        return None
    chosen, n = np.asarray(samples), len(everyone.ids["IID"])
    if chosen.ndim == 1 and chosen.dtype.kind in "OUT":
        return People.of({"IID": chosen.tolist()}).require_rows(everyone, "samples")
    if chosen.dtype == bool and chosen.shape == (n,):
        return np.flatnonzero(chosen)
    if chosen.ndim == 1 and chosen.dtype.kind in "iu" and ((chosen >= 0) & (chosen < n)).all():
        _warn_if_ids(chosen.tolist(), everyone.ids["IID"])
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
