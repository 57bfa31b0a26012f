"""The one rule for when two labels are the same: a category's levels, strata, or people's IDs.

A label is its text, so that 7, 7.0, "7" and b"7" are one, on every Python and in every library.
"""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_NUMBER_OR_INTERVAL = re.compile(r"[\[(]?[-\d.inf]+(, [-\d.inf]+)?[\])]?")
_TRUTHS = {"true": "1", "false": "0"}


def as_text(label: Any) -> str:
    """The label as a file would hold it."""
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, str | bool):
        return str(label)
    if hasattr(label, "to_pytimedelta"):  # pandas writes a duration in its own way
        return str(label.to_pytimedelta())
    is_whole = isinstance(label, float | np.floating) and label.is_integer()
    return str(int(label) if is_whole or isinstance(label, numbers.Integral) else label)


def composed(text: str) -> str:
    """Unicode can write an accent as part of its letter or after it, and this takes the first."""
    return unicodedata.normalize("NFC", text)


def find_texts(texts: Iterable[str | None], known: Sequence[str | None]) -> list[int]:
    """Each text's place among the `known`, or -1. None stands for a missing label.

    A text that is not there as it stands may be there as another type would have written it.
    """
    exact = {text: place for place, text in enumerate(known)}
    untyped: dict[str | None, int] = {}
    for text, place in exact.items():
        key = _untyped(text)
        untyped[key] = -1 if key in untyped else place
    return [exact[text] if text in exact else untyped.get(_untyped(text), -1) for text in texts]


def _untyped(text: str | None) -> str | None:
    """The same for True and 1, for (60, 100] and (60.0, 100.0], and for a day and its midnight."""
    if text is None:
        return None
    if _NUMBER_OR_INTERVAL.fullmatch(text):
        return re.sub(r"\.0+\b", "", text)
    return _TRUTHS.get(text.lower(), composed(text).removesuffix(" 00:00:00"))
