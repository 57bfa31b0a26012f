"""What a variant and its chromosome are, and when two cohorts mean the same one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

_HUMAN_AUTOSOMES = 22
_AFTER_THE_AUTOSOMES = "X", "Y", "XY", "MT"  # in the order in which PLINK numbers them
_ON_X = {"X", "XY", "PAR1", "PAR2"}  # PLINK can name its ends apart, and keeps their positions
UNKNOWN_SPECIES = 99  # autosomes, so that every number stands for one
_UNKNOWN_ALLELES = ".", "0"


def chromosome_code(name: str, autosomes: int | None) -> str:
    """One spelling for all of PLINK's, in a species with so many autosomes, or for None in humans.

    So "chrX", "0X" and 23 are "X" in humans, and in cattle 30 is.
    """
    code = name.upper().removeprefix("CHR").lstrip("0") or "0"
    code = "MT" if code == "M" else code
    beyond = int(code) - (autosomes or _HUMAN_AUTOSOMES) if code.isdecimal() else 0
    return _AFTER_THE_AUTOSOMES[beyond - 1] if 0 < beyond <= len(_AFTER_THE_AUTOSOMES) else code


def guess_autosomes(names: Iterable[str]) -> int | None:
    """For files that declare no species. Like PLINK it takes them for human, unless they cannot be:
    by a number beyond MT's, or by two chromosomes that would be one."""
    own = {chromosome_code(name, UNKNOWN_SPECIES) for name in names}
    as_human = {chromosome_code(name, None) for name in own}
    is_beyond = any(code.isdecimal() and _HUMAN_AUTOSOMES < int(code) < 100 for code in as_human)
    return UNKNOWN_SPECIES if is_beyond or len(as_human) < len(own) else None


class Variant(NamedTuple):
    """Results store these as plain tuples, so a new field needs a default."""

    name: str
    chromosome: str
    position: int  # 0 or less if unknown
    counted: str  # the allele whose copies are the column's values
    other: str
    autosomes: int | None = None  # of its species, as for `chromosome_code`

    @property
    def is_placed(self) -> bool:
        return self.position > 0

    @property
    def is_named(self) -> bool:
        return self.name != "."

    @property
    def is_indel(self) -> bool:
        return len(self.counted) != len(self.other)

    def lies_at(self, given: Variant) -> bool:
        """Whether both have one position. Either may be the one that knows their species."""
        autosomes = min(filter(None, (self.autosomes, given.autosomes)), default=None)
        codes = {chromosome_code(own.chromosome, autosomes) for own in (self, given)}
        return self.position == given.position and (len(codes) == 1 or codes <= _ON_X)

    def is_swapped(self, given: Variant) -> bool | None:
        """Whether `given` counts the other allele, or None if its alleles are not these."""
        own, theirs = ([v.counted.upper(), v.other.upper()] for v in (self, given))
        shares_one = bool(set(own) & set(theirs) - set(_UNKNOWN_ALLELES))
        for swapped, alleles in enumerate((theirs, theirs[::-1])):
            pairs = zip(own, alleles, strict=True)
            known = [a == b for a, b in pairs if {a, b}.isdisjoint(_UNKNOWN_ALLELES)]
            if all(known) and (known or not shares_one):
                return bool(swapped)
        return None

    def __str__(self) -> str:
        return f"{self.name!r} ({self.chromosome}:{self.position} {self.counted}/{self.other})"
