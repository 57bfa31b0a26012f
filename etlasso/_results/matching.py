"""Finds a fit's columns in a new X: by variant, by name, or else by position."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Floats, Indices, Mask
from etlasso._common.checks import warn
from etlasso._designs.base import Design, as_array, as_matrix, spans
from etlasso._designs.covariates import MADE_UP, made_up_names
from etlasso._designs.gaps import fill_gaps
from etlasso._designs.plink.variants import Variant
from etlasso._designs.reader import refuse_columns
from etlasso._designs.regressed import GapModel, fill

# What a result keeps of each column that it may use: {column: (training mean, variant or None)}.
# These are plain tuples, since results are pickled.
Training = dict[int, tuple[float, tuple[Any, ...] | None]]


def describe_columns(design: Design, columns: Indices, means: Floats) -> Training:
    """`means` are weighted. A variant's is taken again, as the one that filled its gaps."""
    training: Training = {
        j: (m, None) for j, m in zip(columns.tolist(), means.tolist(), strict=True)
    }
    if not design.variants:
        return training
    genotyped = columns[columns < len(design.variants)]
    for span in spans(len(genotyped), 1 + 2**20 // design.shape[0]):
        fills = as_array(design.columns(genotyped[span])).mean(axis=0)
        for j, mean in zip(genotyped[span].tolist(), fills.tolist(), strict=True):
            training[j] = mean, tuple(design.variants[j])
    return training


class Layout(NamedTuple):
    width: int
    names: Sequence[Hashable] | None
    n_covariates: int = 0  # the last columns, from `with_covariates`

    def part(self, span: slice) -> Layout:
        names = None if self.names is None else list(self.names[span])
        return Layout(len(range(self.width)[span]), names)


class Match(NamedTuple):
    """Where some of a fit's columns lie in a new X."""

    design: Design
    places: Indices
    swapped: Mask  # variants that count the other allele there
    means: Floats | None  # from the training data, if the result has them
    fills_gaps: bool = False  # with those, in every column; genotypes get them in any case
    # By column: any better way to fill its gaps, and the match of the columns which that needs.
    regressions: Sequence[tuple[GapModel, Match] | None] = ()

    def fetch(self, span: slice) -> Any:
        """Some of the columns as the fit would have seen them, dense or sparse, in its order."""
        block, which = self._with_gaps(span), self.places[span]
        if self.means is not None:
            block = self._regressed(block, self.regressions[span])
            if (filled := (which < len(self.design.variants)) | self.fills_gaps).any():
                block = fill_gaps(block, np.where(filled, self.means[span], np.nan))
        with np.errstate(invalid="ignore", over="ignore"):
            usable = np.isfinite(block.sum(axis=0))
        if not usable.all():
            refuse_columns(self.design, np.sort(which[~usable]), has_gaps=self.fills_gaps)
        return block

    def _with_gaps(self, span: slice) -> Any:
        """A result without `means` lets the storage fill them."""
        order, swapped = self.places[span].argsort(), self.swapped[span]
        fetch = self.design.columns if self.means is None else self.design.columns_with_gaps
        block: Any = as_matrix(fetch(self.places[span][order]))
        block = block if (np.diff(order) > 0).all() else block[:, order.argsort()]
        if swapped.any():
            block = block.toarray() if sparse.issparse(block) else block
            block[:, swapped] = 2 - block[:, swapped]
        return block

    @staticmethod
    def _regressed(block: Any, regressions: Sequence[tuple[GapModel, Match] | None]) -> Any:
        with np.errstate(invalid="ignore"):
            gappy = np.flatnonzero(np.isnan(block.sum(axis=0))).tolist() if any(regressions) else []
        for a, regression in ((a, regressions[a]) for a in gappy):
            if regression is not None:
                block = block.toarray() if sparse.issparse(block) else block
                rows, values = np.isnan(block[:, a]), regression[1]._with_gaps(slice(None))
                values = (values.toarray() if sparse.issparse(values) else values)[rows]
                block[rows, a] = fill(regression[0], np.where(np.isinf(values), np.nan, values))
        return block

    def of(self, chosen: Indices) -> Match:
        """The match of some of its columns, by their places in it."""
        means = None if self.means is None else self.means[chosen]
        return self._replace(places=self.places[chosen], swapped=self.swapped[chosen], means=means)


def same_columns(design: Design, columns: Indices) -> Match:
    return Match(design, columns, np.zeros(len(columns), bool), None)


def match_columns(
    design: Design, columns: Indices, fitted: Layout, training: Training | None
) -> Match:
    """`training` is None in a result stored in format 1."""
    given = Layout(design.shape[1], design.names, design.n_covariates)
    if training is None:
        return same_columns(design, _by_name(given, columns, fitted, needs_all=True))
    records = [training[j] for j in columns.tolist()]
    variants = {a: Variant(*record[1]) for a, record in enumerate(records) if record[1]}
    # Cohorts differ in their variants as a rule, so only the model's are asked of genotypes.
    needs_all = not (design.variants or any(variant for _, variant in training.values()))
    places, swapped = columns.copy(), np.zeros(len(columns), bool)
    for first, own, start, other in _parts(fitted, given):
        inside = (columns >= first) & (columns < first + own.width)
        if design.variants and not first and (variants or not inside.any()):
            index = _VariantIndex(design, list(variants.values()), own.width == other.width)
            for a, variant in variants.items():
                places[a], swapped[a] = index.find(variant, columns[a])
            index.warn_if_moved()
            inside[list(variants)] = False
            if not inside.any():
                continue
        places[inside] = start + _by_name(other, columns[inside] - first, own, needs_all)
    return Match(design, places, swapped, np.array([mean for mean, _ in records]))


def _parts(fitted: Layout, given: Layout) -> Iterator[tuple[int, Layout, int, Layout]]:
    """Where each part starts and what it holds, in the fit and in X.

    `with_covariates` makes up names for a part that has none, and those only count its columns.
    """
    if not (fitted.n_covariates and given.n_covariates):
        yield 0, fitted, 0, given
        return
    first, start = fitted.width - fitted.n_covariates, given.width - given.n_covariates
    mains, covariates = (slice(0, first), slice(0, start)), (slice(first, None), slice(start, None))
    for prefix, (ours, theirs) in zip(MADE_UP, (mains, covariates), strict=True):
        own, other = fitted.part(ours), given.part(theirs)
        is_made_up = any(part.names == made_up_names(prefix, part.width) for part in (own, other))
        if is_made_up and set(own.names or ()) != set(other.names or ()):
            own = Layout(own.width, None)
        yield ours.start, own, theirs.start, other


def _by_name(given: Layout, columns: Indices, fitted: Layout, needs_all: bool) -> Indices:
    names = fitted.names
    if names is None or given.names is None or list(names) == list(given.names):
        if given.width != fitted.width:
            raise ValueError(
                f"X has {given.width} columns but the fit had {fitted.width}; pass the same columns"
            )
        return columns
    before, now = _places_of(names), _places_of(given.names)
    for name in names if needs_all else (names[j] for j in columns):
        if name not in now:
            raise ValueError(f"X has no column {name!r}, which the fit had; add or rename it")
        if len(now[name]) > 1 or len(before[name]) > 1:
            raise ValueError(
                f"X has repeated column names, such as {name!r}; "
                "put the columns in the order of the fit"
            )
    return np.array([now[names[j]][0] for j in columns], np.intp)


def find_names(given: Sequence[Hashable], fitted: Sequence[Hashable]) -> Indices:
    """The places among the given names of all those that a fit had."""
    layouts = Layout(len(given), given), Layout(len(fitted), fitted)
    return _by_name(layouts[0], np.arange(len(fitted)), layouts[1], needs_all=True)


def _places_of(names: Sequence[Hashable]) -> dict[Hashable, list[int]]:
    places = defaultdict(list)
    for j, name in enumerate(names):
        places[name].append(j)
    return places


class _VariantIndex:
    """The variants of a new cohort that share a name or a locus with one of a model's."""

    def __init__(self, design: Design, wanted: list[Variant], same_width: bool) -> None:
        self._variants, self._same_width = design.variants, same_width
        self._by_name: dict[str, list[int]] = {variant.name: [] for variant in wanted}
        self._by_position: dict[int, list[int]] = {variant.position: [] for variant in wanted}
        for j, variant in enumerate(self._variants):
            self._by_name.get(variant.name, []).append(j)
            self._by_position.get(variant.position, []).append(j)
        self._moved: list[tuple[Variant, Variant]] = []

    def find(self, variant: Variant, column: int) -> tuple[int, bool]:
        """The place of a variant that was the fit's `column`, and whether it is swapped."""
        found = self._candidates(variant)
        if not found:
            raise ValueError(f"X has no variant {variant}, which is in the model; impute or add it")
        fitting = [j for j in found if variant.is_swapped(self._variants[j]) is not None]
        if not fitting:
            raise ValueError(
                f"the model's variant {variant} is {self._variants[found[0]]} in X, with other "
                "alleles; put both cohorts on one strand, as with plink --flip"
            )
        if not (fitting := [j for j in fitting if not self._is_opposite(variant, j)]):
            raise ValueError(
                f"X has no variant {variant}, which is in the model: {self._variants[found[0]]} "
                "may be the opposite insertion or deletion; if they are one, give them one name"
            )
        if len(fitting) > 1 and not (self._same_width and column in fitting):
            raise ValueError(
                f"the model's variant {variant} appears {len(fitting)} times in X; keep one"
            )
        given = self._variants[place := column if len(fitting) > 1 else fitting[0]]
        if variant.is_placed and given.is_placed and not variant.lies_at(given):
            self._moved.append((variant, given))
        return place, bool(variant.is_swapped(given))

    def _is_opposite(self, variant: Variant, j: int) -> bool:
        """A to AT is an insertion and AT to A a deletion, so only a name can show that such alleles
        were merely swapped."""
        given = self._variants[j]
        is_named_alike = variant.is_named and variant.name == given.name
        return variant.is_indel and not is_named_alike and bool(variant.is_swapped(given))

    def _candidates(self, variant: Variant) -> list[int]:
        named = self._by_name[variant.name]
        if not variant.is_placed:
            return [j for j in named if variant.is_named or not self._variants[j].is_placed]
        nearby = self._by_position[variant.position]
        placed = [j for j in nearby if variant.lies_at(self._variants[j])]
        if not variant.is_named:
            return placed
        return sorted(set(named) & set(placed)) or named or placed

    def warn_if_moved(self) -> None:
        if self._moved:
            warn(
                f"{len(self._moved)} of the model's variants lie elsewhere in X, and are matched "
                f"by name: {self._moved[0][0]} is {self._moved[0][1]}; check that the cohorts "
                "differ only in their genome build",
                UserWarning,
            )
