"""Finds the three files of a set, and reads its two lists."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

from etlasso._designs.plink.people import People
from etlasso._designs.plink.text import read_people, read_variants
from etlasso._designs.plink.variants import Variant, guess_autosomes

# By the kind of calls: the endings that its samples may have, and those of its variants.
_LISTS = {
    ".bed": ([".fam"], [".bim", ".bim.zst"]),
    ".pgen": ([".psam", ".fam"], [".pvar", ".pvar.zst", ".bim", ".bim.zst"]),
}


class FileSet(NamedTuple):
    calls: Path
    samples: Path
    people: People
    variants: list[Variant]


def find_calls(prefix: Any) -> Path:
    """From the common prefix of a set's files, or the name of any of them."""
    if not isinstance(prefix, str | os.PathLike):
        raise TypeError(f"prefix must be a path or a list of paths, not {type(prefix).__name__}")
    name = str(Path(prefix).absolute())
    if name.endswith(tuple(_LISTS)):
        return Path(name)
    stems = {
        calls: name.removesuffix(ending)
        for calls, (samples, variants) in _LISTS.items()
        for ending in samples + variants
        if name.endswith(ending)
    }
    stems = stems or dict.fromkeys(_LISTS, name)
    return _first_there([stem + calls for calls, stem in stems.items()])


def read_sets(paths: list[Path]) -> list[FileSet]:
    """All are taken to be of one species."""
    samples, listed = [], []
    for path in paths:
        stem, (of_samples, of_variants) = str(path.with_suffix("")), _LISTS[path.suffix]
        samples.append(_first_there([stem + ending for ending in of_samples]))
        listed.append(read_variants(_first_there([stem + ending for ending in of_variants])))
    declared = next((autosomes for _, autosomes in listed if autosomes), None)
    autosomes = declared or guess_autosomes({v.chromosome for own, _ in listed for v in own})
    lists = [[Variant(*v[:5], autosomes) for v in own] if autosomes else own for own, _ in listed]
    return list(map(FileSet, paths, samples, map(read_people, samples), lists))


def _first_there(names: list[str]) -> Path:
    """Or else the first, for an error to name."""
    return Path(next(filter(os.path.exists, names), names[0]))
