"""Whether a column of text makes a category. What is certain is refused, and a guess only warns."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from etlasso._common.aliases import Indices
from etlasso._common.checks import is_missing, listed, warn
from etlasso._designs.base import Level

_FEW_LEVELS = 20  # which are a category whatever they look like, if they are repeated
_NEARLY_ALL = 0.9  # as many different values, for each row, leave next to nothing to learn
_DIGITS = re.compile(r"\d+")
_CODE = re.compile(r"[^\W\d]+-?#")  # with # for its digits, as for "site12"


def refuse_other_types(cells: Iterable[Any], column: str) -> None:
    for cell in cells:
        if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            raise TypeError(
                f"{column} holds dates or times, such as {str(cell)!r}; convert it to a number "
                "(days since a start, say) or a category (the month), or drop it"
            )
        if not (isinstance(cell, str | bytes | int | float | np.generic) or is_missing(cell)):
            raise TypeError(
                f"{column} holds a {type(cell).__name__}; convert it to numbers or text, or drop it"
            )


def check_levels(levels: Sequence[Level], counts: Indices, is_declared: bool, column: str) -> None:
    """`counts` has each level's rows. A categorical type is the caller's word that they are levels,
    so it `is_declared`, and is refused only if nothing could be learnt from it."""
    texts = [level for level in levels if level is not None]
    n_known = int(counts[: len(texts)].sum())
    is_many, is_repeated = len(texts) > _FEW_LEVELS, 2 * len(texts) <= n_known
    guess = None if is_declared or (is_repeated and not is_many) else _guess(levels)
    found = f"{column} has {len(texts)} different values in {n_known} rows"
    is_all_different = len(texts) == n_known > max(2, counts.sum() / 2)
    is_crowded = is_many and not is_repeated and not is_declared
    if is_all_different or (is_crowded and len(texts) > _NEARLY_ALL * n_known):
        raise TypeError(
            f"{found}, so it looks like an ID or free text; drop it or make it the index"
            + ", or if its repeats are levels give it a categorical type" * (not is_all_different)
            + ("" if guess is None else f". Or it holds {guess}")
        )
    if guess is not None or is_crowded:
        warn(
            f"{found}, and is fitted as a category. It may hold "
            f"{guess or 'an ID or free text; then drop it'}, or to keep the levels give it a "
            "categorical type",
            UserWarning,
        )
    _warn_of_near_twins(texts, column)


def _guess(levels: Sequence[Level]) -> str | None:
    """If most of them hold digits, and are not one word with a running number: the likely cause."""
    texts = [level for level in levels if level is not None]
    numeric = [text for text in texts if _DIGITS.search(text)]
    shapes = {_DIGITS.sub("#", text) for text in numeric}
    if len(numeric) <= max(len(texts) / 2, 2) or (
        len(shapes) == 1 and _CODE.fullmatch(min(shapes))
    ):
        return None
    odd = [listed(words, 3)] if (words := sorted(set(texts) - set(numeric))) else []
    odd += ["blank cells"] * (None in levels)
    return (
        f"dates or numbers as text, such as {numeric[0]!r}"
        + (f" beside {' and '.join(odd)}" if odd else "")
        + "; then convert it to numbers, with NaN for each missing one"
    )


def _warn_of_near_twins(texts: list[str], column: str) -> None:
    spelt: dict[str, str] = {}
    for text in texts:
        if (first := spelt.setdefault("".join(text.casefold().split()), text)) != text:
            warn(
                f"{column} has the levels {first!r} and {text!r}, which differ only in case or "
                "spaces and are kept apart; if they are one, strip and lower-case the column",
                UserWarning,
            )
            return
