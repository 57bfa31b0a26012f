"""What the families of class labels share."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Array, Floats, Indices, Mask
from etlasso._common.checks import warn
from etlasso._common.frames import number_labels, read_labels
from etlasso._families.base import Family

_FEW_ROWS = 10  # in a block, whose own level then inflates the slopes by a tenth or more


class Classes(Family):
    """y holds each row's place among the `classes`."""

    measures = *Family.measures, "class"
    has_classes = True
    classes: Array

    def __init__(self, y: Any, present: Mask) -> None:
        labels, family = read_labels(y, "y"), f"family={self.name!r}"
        if labels.values.ndim == 2 and labels.values.shape[1] > 1:
            mend = "give each row's class"
            mend += ", or the successes as y with trials=" * ("trials" in self.options)
            raise ValueError(
                f"y has {labels.values.shape[1]} columns, but {family} takes one label a row, "
                f"not counts or indicators; {mend}"
            )
        self.y, self.classes = _, classes = number_labels(labels, "y", present)
        if len(classes) < 2:
            raise ValueError(
                f"y has one class only ({classes.tolist()[0]!r}); {family} needs at least two"
            )
        if len(classes) > 2 and classes.dtype.kind == "f" and (classes % 1).any():
            mend = "use family='gaussian'"
            if classes.min() >= 0 and classes.max() <= 1:
                mend = f"for proportions give the successes as y and pass trials=, or {mend}"
            raise ValueError(f"y looks continuous, but {family} needs class labels; {mend}")

    def within(self, blocks: Indices | None, weight: Floats, n_counted: float) -> Family:
        assert blocks is not None
        if (size := n_counted / (blocks.max() + 1)) < _FEW_ROWS and not self.conditions_on(
            blocks[weight > 0], weight[weight > 0]
        ):
            warn(
                f"blocks have {size:.1f} rows on average, and a level fitted to so few makes the "
                "coefficients too large, by up to twice for pairs; the selection stands. A binary "
                "y without trials, and with one weight in each block, has no such bias",
                UserWarning,
            )
        return super().within(blocks, weight, n_counted)

    def conditions_on(self, blocks: Indices, weight: Floats) -> bool:
        """Whether the loss is conditional on each block's counts, and fits no level."""
        return False

    def observed(self, rows: Indices) -> Floats:
        return 1.0 * (self.y[rows] == np.arange(len(self.classes))[:, None])

    def fold_strata(self) -> Array:
        return self.y

    def training_lacks(self, training: Indices, present: Mask) -> str | None:
        lost = np.flatnonzero(~self.observed(training).any(axis=1))
        if not len(lost):
            return None
        label, count = (
            self.classes.tolist()[lost[0]],
            np.count_nonzero(self.observed(np.flatnonzero(present))[lost[0]]),
        )
        mend = "merge or drop that class" if count == 1 else "change them"
        return f"one of the classes, {label!r}, which has {count} row(s); {mend}, or use bic_lasso"


def mean_offset(offset: Floats | None, weight: Floats) -> Floats:
    return np.zeros(1) if offset is None else np.sum(offset * weight, axis=1)
