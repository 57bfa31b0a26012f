"""PLINK's codes for a missing value, in the trait and the covariates of a fit on genotypes."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Mask
from etlasso._common.frames import read_fields, read_labels
from etlasso._designs.base import Design, as_array
from etlasso._designs.covariates import WithCovariates
from etlasso._designs.plink.matrix import PlinkMatrix
from etlasso._designs.plink.traits import find_codes, warn_of_code


def missing_traits(X: Any, y: Any, *, is_case_control: bool) -> dict[str, Mask]:
    """By code, the rows that a fit on genotypes leaves out. -9 is not among them, since it may be
    a value."""
    while isinstance(X, WithCovariates):
        X = X.X
    if not isinstance(X, PlinkMatrix):
        return {}
    values = read_labels(y, "y").values
    if values.shape not in ((X.shape[0],), (X.shape[0], 1)):
        return {}
    found = find_codes(values.ravel(), is_case_control=is_case_control)
    return {code: rows for code, rows in found.items() if code != "-9"}


def warn_of_minus_nine(design: Design, y: Any, present: Mask) -> None:
    columns = np.arange(len(design.variants), design.shape[1], dtype=np.intp)
    given = [
        ("y", values) for _, values in read_fields(y, "y") or [(0, read_labels(y, "y").values)]
    ]
    if len(columns):
        labels = map(design.label, columns.tolist())
        given += zip(labels, as_array(design.columns(columns)).T, strict=True)
    for name, values in (own for own in given if np.shape(own[1])[:1] == present.shape):
        if (rows := find_codes(values[present].ravel()).get("-9")) is not None:
            warn_of_code(name, "-9", rows.sum(), is_left_out=False)
