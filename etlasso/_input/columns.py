"""The arguments that have one value a column: `penalty_factor`, `positive` and `groups`.

For a table, a column is one of its own, and a category's value goes to all its indicators.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import checks as check
from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._common.frames import Labels, number_labels, read_labels
from etlasso._designs.base import Design
from etlasso._designs.groups import Grouped, Groups
from etlasso._families.base import Family
from etlasso._input.rows import check_columns


class PenaltyOptions(NamedTuple):
    factors: Floats  # by column, rescaled to a mean of 1
    positive: Mask
    l1_ratio: float
    standardize: bool
    groups: Groups


def read_penalty(
    design: Design,
    family: Family,
    factors: Any,
    positive: Any,
    l1_ratio: Any,
    standardize: Any,
    groups: Any,
) -> PenaltyOptions:
    penalty = PenaltyOptions(
        factors=_penalty_factors(factors, design),
        positive=_sign_constraints(positive, design, family),
        l1_ratio=check.between(l1_ratio, "l1_ratio", 0, 1, closed=True),
        standardize=check.flag(standardize, "standardize"),
        groups=_groups(groups, design),
    )
    names = _own_names(design) if design.categories else design.names
    check_columns(names, penalty_factor=factors, positive=positive, groups=groups)
    if isinstance(penalty.groups, Grouped):
        _check_groups(penalty, penalty.groups)
    return penalty


def own_columns(p: int, categories: Any) -> Indices:
    """For each of p columns, the table's own that it came from."""
    is_new = np.ones(p, bool)
    for _, first, levels, *_ in categories:
        is_new[first + 1 : first + len(levels)] = False
    return np.cumsum(is_new, dtype=np.intp) - 1


def own_firsts(p: int, categories: Any) -> Indices:
    """For each of the table's own columns, the first of the p that came from it."""
    return np.flatnonzero(np.diff(own_columns(p, categories), prepend=-1))


def own_names(names: Sequence[Hashable], categories: Any) -> list[Hashable]:
    named = {first: name for name, first, *_ in categories}
    return [named.get(j, names[j]) for j in own_firsts(len(names), categories).tolist()]


def _own_names(design: Design) -> list[Hashable]:
    names = design.names or [f"x{j}" for j in range(design.shape[1])]
    return own_names(names, design.categories)


def _expanded(values: Array, design: Design, argument: str) -> Array:
    """One value a column of the design, with or without the covariates."""
    p, n_main = design.shape[1], design.shape[1] - design.n_covariates
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.shape in ((p,), (n_main,)):
        return values
    own = own_columns(p, design.categories)
    if values.shape == (own[n_main - 1] + 1,):
        return values[own[:n_main]]
    return check.flat(values, argument, own[-1] + 1, "columns")[own]


def _penalty_factors(penalty_factor: Any, design: Design) -> Floats:
    p, factors = design.shape[1], np.zeros(design.shape[1])
    if penalty_factor is None:
        factors[: p - design.n_covariates] = p / (p - design.n_covariates)
        return factors
    given = _expanded(check.real_array(penalty_factor, "penalty_factor"), design, "penalty_factor")
    factors[: len(given)] = given
    check.not_negative(factors, "penalty_factor", "column")
    counted = np.where(np.isinf(factors), 1, factors)
    rescaled: Floats = factors / (np.sum(counted / p) or 1)
    if ((factors > 0) & (rescaled < 1e-100)).any():
        raise ValueError("penalty_factor spans over 100 orders of magnitude; use 0 or inf for them")
    return rescaled


def _sign_constraints(positive: Any, design: Design, family: Family) -> Mask:
    mask, p = np.asarray(positive), design.shape[1]
    try:
        mask = _expanded(mask, design, "positive") if mask.ndim else mask
    except ValueError:
        mask = np.zeros(0)
    if mask.dtype != bool:
        count = own_columns(p, design.categories)[-1] + 1
        raise TypeError(f"positive must be True, False, or {count} booleans, one a column")
    if family.has_output_axis and mask.any():
        raise ValueError(
            f"positive has no meaning for family={family.name!r}, in which a column has "
            "several coefficients; leave it False"
        )
    signed = np.zeros(p, bool)
    signed[: len(mask) if mask.ndim else p - design.n_covariates] = mask
    return signed


def _groups(given: Any, design: Design) -> Groups:
    """A covariate without a label is a group of its own."""
    p = design.shape[1]
    if given is None and not design.categories:
        return Groups(p)
    numbers, needs_names = own_columns(p, design.categories), given is None or design.n_covariates
    labels = _own_names(design) if needs_names else []
    if given is not None:
        chosen, distinct = _read_groups(given, design)
        for category in (c for c in design.categories if c.first < len(chosen)):
            if np.ptp(chosen[category.first :][: len(category.levels)]):
                raise ValueError(f"groups splits the category {category.name!r}; give it one label")
        numbers = np.append(chosen, len(distinct) + numbers[len(chosen) :])
        labels = distinct + labels
    used, firsts, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    labels = [labels[number] for number in used[firsts.argsort()].tolist()]
    if len(labels) == p:
        return Groups(p, labels)
    return Grouped(firsts.argsort().argsort()[numbers].astype(np.intp), labels)


def _read_groups(given: Any, design: Design) -> tuple[Indices, list[Hashable]]:
    if isinstance(given, dict | set) or (
        isinstance(given, list | tuple) and len(given) and isinstance(given[0], list | np.ndarray)
    ):
        raise TypeError("groups must hold one label a column, such as [0, 0, 1], not the members")
    values = _expanded(read_labels(given, "groups").values, design, "groups")
    labels = values.tolist() if values.dtype.kind in "fO" else ()
    if missing := [j for j, label in enumerate(labels) if check.is_missing(label)]:
        raise ValueError(f"groups has no label for column {missing[0]}; give it one of its own")
    numbers, distinct = number_labels(Labels(values), "groups", np.ones(len(values), bool))
    return numbers, distinct.tolist()


def _check_groups(penalty: PenaltyOptions, groups: Grouped) -> None:
    def label(columns: Mask) -> str:
        assert groups.labels is not None
        return repr(groups.labels[groups.numbers[columns.argmax()]])

    factors, is_mixed = penalty.factors, groups.widths[groups.numbers] > 1
    if (differs := factors != factors[groups.first][groups.numbers]).any():
        raise ValueError(
            f"penalty_factor differs within the group {label(differs)}; give its columns one value"
        )
    if (signed := is_mixed & penalty.positive).any():
        raise ValueError(
            f"positive has no meaning for the group {label(signed)}, whose columns are mixed; "
            "give one boolean a column, with False for groups and categories"
        )
    if (
        not penalty.standardize
        and (penalised := is_mixed & (factors > 0) & (factors < np.inf)).any()
    ):
        raise ValueError(
            f"standardize=False has no meaning for the group {label(penalised)}, which is made "
            "orthonormal; leave it True, and weigh the groups with penalty_factor"
        )
