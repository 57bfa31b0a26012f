"""The one rule for who a person is.

As in PLINK, that is a family ID, an individual ID and a source ID. Two lists are matched by the
individual ID, and by each of the others that both have.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from etlasso._common.aliases import Indices
from etlasso._common.checks import is_missing
from etlasso._common.spelling import as_text, composed

ID_TITLES = "FID", "IID", "SID"
ABSENT, REPEATED = -1, -2  # in the place of a row
_NO_ID = "0"  # PLINK's


class People:
    """`ids` has a list of texts for "IID", and for "FID" and "SID" if anyone has one."""

    def __init__(self, ids: dict[str, list[str]]) -> None:
        self.ids = ids

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[Any]]) -> People:
        ids = {
            title: [_NO_ID if title != "IID" and is_missing(c) else as_text(c) for c in cells]
            for title, cells in columns.items()
        }
        return cls({t: own for t, own in ids.items() if t == "IID" or set(own) != {_NO_ID}})

    def take(self, rows: Indices) -> People:
        return People({title: [own[i] for i in rows.tolist()] for title, own in self.ids.items()})

    def by_individual(self) -> People:
        return People({"IID": self.ids["IID"]})

    def rows_in(self, others: People) -> Indices:
        """Each one's row among the others, or ABSENT, or REPEATED if several there match."""
        theirs = others._keys(self)
        row_of = {key: row for row, key in enumerate(theirs)}
        row_of |= {key: REPEATED for key, count in Counter(theirs).items() if count > 1}
        return np.array([row_of.get(key, ABSENT) for key in self._keys(others)], np.intp)

    def _keys(self, others: People) -> list[tuple[str, ...]]:
        shared = (title for title in ID_TITLES if title in self.ids and title in others.ids)
        return list(zip(*(map(composed, self.ids[title]) for title in shared), strict=True))

    def require_rows(self, others: People, argument: str) -> Indices:
        """`rows_in` a list of PLINK's, which must have each of these once."""
        rows = self.rows_in(others)
        if (rows == ABSENT).any():
            raise ValueError(
                f"{argument}: {self.name(np.argmax(rows == ABSENT))} is not in the .fam or .psam "
                "file; choose only people whom every set holds, or let align(table) choose"
            )
        if (rows == REPEATED).any():
            raise ValueError(
                f"{argument}: {self.name(rows.argmin())} appears more than once in the .fam or "
                ".psam file; give align(table) the columns FID, IID and any SID, or pass row "
                "numbers as samples="
            )
        return rows

    def name(self, row: Any) -> str:
        others = (f" ({title} {own[row]!r})" for title, own in self.ids.items() if title != "IID")
        return repr(self.ids["IID"][row]) + "".join(others)
