"""Tables of traits and covariates: who is in them, and PLINK's codes for a missing value."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from etlasso._common.aliases import Array, Indices, Mask
from etlasso._common.checks import warn
from etlasso._common.frames import find_missing, read_fields
from etlasso._common.spelling import as_text
from etlasso._designs.plink.people import ABSENT, ID_TITLES, REPEATED, People

Columns = dict[Hashable, Array]


def find_codes(values: Array, *, is_case_control: bool = False) -> dict[str, Mask]:
    """Where a column holds each of PLINK's codes for a missing value, if it holds it at all.

    0 is one beside 1 and 2, in a trait that may be cases and controls.
    """
    if values.dtype.kind in "iuf":
        found = {"-9": values == -9}
        is_class = {code: values == code for code in (0, 1, 2)}
    else:
        texts = np.char.upper([as_text(cell).strip() for cell in values.tolist()])
        found = {"-9": np.isin(texts, ["-9", "-9.0"]), "'NA'": np.isin(texts, ["NA", "NAN"])}
        found["'NA'"] &= ~find_missing(values)
        is_class = {code: texts == str(code) for code in (0, 1, 2)}
    is_other = ~np.any([*found.values(), *is_class.values(), find_missing(values)], axis=0)
    if is_case_control and not is_other.any() and all(own.any() for own in is_class.values()):
        found["0 beside 1 and 2"] = is_class[0]
    return {code: rows for code, rows in found.items() if rows.any()}


def warn_of_code(name: str, code: str, count: Any, *, is_left_out: bool) -> None:
    outcome = "it is taken as a value; leave those out, as open_plink(prefix).align(table) does"
    if is_left_out:
        outcome = "those are left out; make it NaN to say so, or if it is a real value recode it"
    warn(
        f"{name} is {code} in {count} row(s), which is PLINK's code for a missing value, and "
        + outcome,
        UserWarning,
    )


def shared_rows(genotyped: People, table: Any) -> tuple[Indices, Indices]:
    """The rows, among the genotyped and in the table, of those who are in both without a gap."""
    listed, columns = _read_table(table, genotyped)
    places = genotyped.rows_in(listed)
    if (places == REPEATED).any():
        raise ValueError(
            f"table has the ID {genotyped.name(places.argmin())} more than once; keep one row a "
            "person, and if IDs repeat across families give the table a column FID"
        )
    _warn_of_near_misses(genotyped, listed, places)
    if not len(rows := np.flatnonzero(places != ABSENT)):
        raise ValueError(
            f"no row of the table has a genotyped ID: its are like {listed.ids['IID'][:2]}, and "
            f"those like {genotyped.ids['IID'][:2]}; {_mend_for_ids(genotyped, listed)}"
        )
    listed.take(places[rows]).require_rows(genotyped, "table")
    columns = {name: values[places[rows]] for name, values in columns.items()}
    rows = rows[_are_complete(columns, len(rows))]
    return rows, places[rows]


def _mend_for_ids(genotyped: People, listed: People) -> str:
    if (genotyped.rows_in(listed.by_individual()) != ABSENT).any():
        return "the IIDs agree but the FIDs or SIDs do not, so mend or drop those columns"
    return "index it by individual ID, read as text"


def _warn_of_near_misses(genotyped: People, listed: People, places: Indices) -> None:
    """People who were likely meant to match: by IID alone, or but for case, spaces and zeros."""
    spare = np.delete(np.arange(len(listed.ids["IID"])), places[places >= 0])
    loose = {_loosely(listed.ids["IID"][row]): row for row in spare.tolist()}
    names = genotyped.ids["IID"]
    missed = [row for row in np.flatnonzero(places == ABSENT) if _loosely(names[row]) in loose]
    if missed and (places >= 0).any():
        theirs = listed.name(loose[_loosely(names[missed[0]])])
        warn(
            f"{len(missed)} genotyped people are left out since the table has nearly their IDs, as "
            f"{theirs} for {genotyped.name(missed[0])}; if they are the same people, read the IDs "
            "as text, and mend or drop the table's FID or SID",
            UserWarning,
        )


def _loosely(name: str) -> str:
    return name.strip().casefold().lstrip("0")


def _are_complete(columns: Columns, n: int) -> Mask:
    """A table's only column is its trait. Among several, one of 0, 1 and 2 may be a covariate."""
    gaps = {}
    for name, values in columns.items():
        gaps[name] = find_missing(values) | [not str(cell).strip() for cell in values.tolist()]
        for code, rows in find_codes(values, is_case_control=len(columns) == 1).items():
            warn_of_code(f"table's {name!r}", code, rows.sum(), is_left_out=True)
            gaps[name] |= rows
    is_complete: Mask = ~np.any([np.zeros(n, bool), *gaps.values()], axis=0)
    if 2 * is_complete.sum() < n:
        worst = sorted(gaps, key=lambda name: -gaps[name].sum())[:3]
        counts = ", ".join(f"{name!r} in {gaps[name].sum()}" for name in worst if gaps[name].any())
        cause = f"the table has gaps ({counts}); pass only the columns that the fit needs"
        if not is_complete.any():
            raise ValueError(f"all {n} genotyped people of the table are left out, since {cause}")
        warn(f"{n - is_complete.sum()} of {n} people are left out, since {cause}", UserWarning)
    return is_complete


def _read_table(table: Any, genotyped: People) -> tuple[People, Columns]:
    """Its people, from its columns or its index, and its other columns."""
    columns = dict(read_fields(table, "table") or ())
    levels = table.index.names if hasattr(table, "iloc") else ()
    ids = {_title(name): table.index.get_level_values(k) for k, name in enumerate(levels)}
    ids |= {_title(name): columns.pop(name) for name in list(columns) if _title(name) in ID_TITLES}
    if "IID" not in ids:
        ids["IID"] = _index_of_ids(table, columns, genotyped)
    return People.of({title: ids[title].tolist() for title in ID_TITLES if title in ids}), columns


def _title(name: Hashable) -> str:
    return str(name).upper().lstrip("#")


def _index_of_ids(table: Any, columns: Columns, genotyped: People) -> Any:
    """Row numbers must not pass for IDs that are whole numbers too."""

    def matches(values: Any) -> int:
        return len(set(map(as_text, values.tolist())).intersection(genotyped.ids["IID"]))

    ids = table.index.get_level_values(-1) if hasattr(table, "iloc") else None
    if ids is not None and ids.name is None and ids.dtype.kind in "iu":
        is_default = np.array_equal(np.sort(ids), np.arange(len(ids)))
        rival = max((matches(own) for own in columns.values() if own.dtype.kind != "f"), default=0)
        if is_default or rival >= max(matches(ids), len(ids) / 2):
            ids = None
    if ids is None:
        raise ValueError('table needs the individual IDs as its column "IID", or as a named index')
    return ids
