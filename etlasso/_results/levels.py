"""The models that a fit with an error rate keeps, so that it can move to another without X."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask, scatter
from etlasso._common.checks import ConvergenceWarning, listed, warn
from etlasso._designs.groups import Grouped, Plain
from etlasso._families.base import Baseline

LOCALISED = 25  # the most columns of a set that still says where its signal is
_CLOSE = 1.5  # standard errors of a p-value, within which another seed may well cross the level
# Of a refit that is not determined: the names at fault, and whether a ridge stands in its place.
Doubt = tuple[list[Hashable], bool]
# Standard errors like `coef`, and for a table with categories those of each level's contrast.
Errors = tuple[Floats, Floats | None]


class Rate(NamedTuple):
    name: str  # "fwer" or "fdr"
    level: float

    @property
    def key(self) -> str:
        return "p" if self.name == "fwer" else "q"


class ErrorLevel(TypedDict):
    """A plain dict, since results are pickled. A result lists them from the smallest model up."""

    p: float  # the least fwer at which this model or a larger one is chosen
    q: float  # the same for fdr
    columns: Indices  # ascending, unpenalised ones included
    values: Floats
    intercept: Any
    size: int  # the groups that the search chose, before any was set aside
    plain_errors: Errors | None
    robust_errors: Errors | None
    robust_cause: str | None  # why the robust ones are reported, if they are
    set_aside: dict[int, str]  # by leading column
    cautions: list[str]  # words for each signal that stays selected in spite of a doubt
    freedom: float
    doubt: Doubt | None
    baseline: Baseline | None
    sets: dict[int, Indices]  # of the penalised groups, each by its leading column; ascending
    statistics: Floats  # of those, each given the rest


def refuse_unresolved(rate: Rate, least_rate: float) -> None:
    if rate.level < least_rate * (1 - 1e-9):
        raise ValueError(
            f"{rate.name}={rate.level:g} is below what these rows can resolve: blocks and "
            f"time_series leave them about {round(1 / least_rate) - 1} independent "
            "permutations; use "
            f"{1.005 * least_rate:.3g} or more, or more rows"
        )


def are_close(
    p_values: Floats, q_values: Floats, rate: Rate, count: int, sizes: Any = None
) -> Mask:
    """Whether each step's rate is within its own error of the level, after so many
    permutations. A q-value is a count of columns over the model's size, which is in `sizes`."""
    if rate.name == "fwer":
        rates, variances = p_values, rate.level * (1 - rate.level) / count
    else:
        sizes = np.arange(1, len(q_values) + 1) if sizes is None else sizes
        rates, variances = q_values, rate.level / (count * sizes)
    return ((rates - rate.level) ** 2 < _CLOSE**2 * variances) & (rate.level * count > 5)


def level_at(levels: Sequence[Any], rate: Rate) -> int:
    return max(index for index, level in enumerate(levels) if level[rate.key] <= rate.level)


def refit_fields(level: Mapping[str, Any], p: int) -> dict[str, Any]:
    def spread(errors: Errors | None) -> Any:
        return errors and tuple(e if e is None else scatter(e, columns, p, np.nan) for e in errors)

    columns = level["columns"]
    plain, robust = spread(level["plain_errors"]), spread(level["robust_errors"])
    errors, contrast_errors = (robust if level["robust_cause"] else plain) or (None, None)
    return {
        "selected": columns.copy(),
        "coef": scatter(level["values"], columns, p),
        "intercept": level["intercept"],
        "standard_errors": errors,
        "_contrast_errors": contrast_errors,
        "_other_errors": ((plain if level["robust_cause"] else robust) or [None])[0],
        "_robust_cause": level["robust_cause"],
        "_doubt": level["doubt"],
        "_freedom": level["freedom"],
        "_baseline": level.get("baseline"),
    }


def fields_at(
    levels: Sequence[ErrorLevel], rate: Rate, p: int, groups: Plain | None
) -> dict[str, Any]:
    index = level_at(levels, rate)
    rates = _adjusted(levels, index, p)
    sets = {column: members.copy() for column, members in levels[index]["sets"].items()}
    if groups is not None:
        grouped = Grouped(groups[1], groups[0])
        rates = np.minimum.reduceat(rates[:, grouped.order], grouped.starts[:-1], axis=1)
        rates, sets = rates[:, grouped.numbers], _by_column(sets, levels[index]["columns"], grouped)
    p_values, q_values = rates
    return {
        **refit_fields(levels[index], p),
        **{"fwer": None, "fdr": None, rate.name: float(rate.level)},
        "sets": sets,
        "set_aside": dict(levels[index]["set_aside"]),
        "p_values": p_values,
        "q_values": q_values,
    }


def _by_column(sets: dict[int, Indices], selected: Indices, groups: Grouped) -> dict[int, Indices]:
    """For each selected column: itself, the rest of its group, and the other groups of its set."""
    found = {}
    for members in sets.values():
        columns = groups.columns(groups.of(members))
        for j in np.intersect1d(groups.columns(groups.of(members[:1])), selected).tolist():
            found[j] = np.append(j, columns[columns != j])
    return dict(sorted(found.items()))


def _adjusted(levels: Sequence[ErrorLevel], index: int, p: int) -> Floats:
    """Each column gets the p and q of its signal: those of the strictest level that has it."""
    rates = np.ones((2, p))
    for level in reversed(levels[index + 1 :]):
        for members in level["sets"].values():
            rates[:, members] = [[level["p"]], [level["q"]]]
    sets = levels[index]["sets"]
    strictest = dict.fromkeys(sets, index)
    traced = {column: column for column in sets}  # to the column for the same signal at a level
    for stricter in range(index - 1, 0, -1):
        traced = _trace(traced, levels[stricter + 1]["sets"], levels[stricter]["sets"])
        strictest |= dict.fromkeys(traced, stricter)
    own = {column: [[levels[at]["p"]], [levels[at]["q"]]] for column, at in strictest.items()}
    for column in sorted(sets, key=strictest.__getitem__, reverse=True):
        rates[:, sets[column]] = own[column]
    for column in sets:
        rates[:, [column]] = own[column]
    rates[:, levels[0]["columns"]] = np.nan
    return rates


def _trace(
    traced: dict[int, int], sets: dict[int, Indices], stricter: dict[int, Indices]
) -> dict[int, int]:
    """A signal lives on at a stricter level as the same column, or in a set that meets its own."""
    kept = {signal: column for signal, column in traced.items() if column in stricter}
    for column in sorted(stricter.keys() - kept.values()):
        for signal in sorted(traced.keys() - kept.keys()):
            if np.isin(sets[traced[signal]], stricter[column]).any():
                kept[signal] = column
                break
    return kept


def from_format_1(stored: Sequence[tuple[float, Indices, Floats, Any]]) -> list[dict[str, Any]]:
    """Format 1 listed tuples from the largest model down, and knew no sets or errors."""
    names, unknown = ("p", "columns", "values", "intercept"), {"errors": None, "freedom": np.inf}
    return [dict(zip(names, level, strict=True)) | unknown for level in reversed(stored)]


def from_format_4(level: dict[str, Any]) -> dict[str, Any]:
    """Up to format 4 a level had no robust errors or challenge, and up to 3 no names in a doubt."""
    is_determined, is_ridged = level.get("determined", True), level.get("ridged", False)
    doubt: Doubt | None = None if is_determined else ([], is_ridged)
    gone, errors = {"determined", "ridged", "errors", "contrast_errors"}, level["errors"]
    kept = {name: level[name] for name in level.keys() - gone}
    return kept | {
        "size": len(level.get("sets", ())),
        "plain_errors": None if errors is None else (errors, level.get("contrast_errors")),
        "robust_errors": None,
        "robust_cause": None,
        "set_aside": {},
        "cautions": [],
        "doubt": level.get("doubt", doubt),
    }


def describe_doubt(doubt: Doubt) -> str:
    names, is_ridged = doubt
    cause, outcome = "are collinear", "drop one, or use the lasso coefficients of the last stage"
    if is_ridged:
        cause = "separate the outcomes or are collinear"
        outcome = (
            "the coefficients are a ridge's, from a standard normal prior on each standardised "
            "one: they predict, but those sizes and errors owe much to that prior"
        )
    which = f" ({listed(names, 5)})" if names else ""
    return (
        f"the unpenalised coefficients are not determined, because selected columns{which} "
        f"{cause}; the selection stands, but {outcome}"
    )


def warn_of_doubt(doubt: Doubt | None) -> None:
    if doubt is not None:
        warn(describe_doubt(doubt), ConvergenceWarning)


def warn_of_level(level: ErrorLevel) -> None:
    warn_of_doubt(level["doubt"])
    for caution in level["cautions"][:3]:
        warn(caution, UserWarning)
