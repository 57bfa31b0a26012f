"""Turns whatever the caller gave as X into a design, or refuses it."""

from __future__ import annotations

import mmap
import os
from typing import Any

import numpy as np
from scipy import sparse

from etlasso._common.checks import real_array
from etlasso._common.frames import library_of, unframe
from etlasso._designs.base import Design
from etlasso._designs.covariates import Joined, WithCovariates
from etlasso._designs.memory import Dense, Sparse, readable_in_place
from etlasso._designs.supplied import Supplied
from etlasso._designs.tiles import Converted, Stored

DEFAULT_MEMORY_BUDGET = 2**28


def as_design(X: Any, memory_budget: float = DEFAULT_MEMORY_BUDGET, argument: str = "X") -> Design:
    if isinstance(X, WithCovariates):
        covariates = as_design(_as_table(X.covariates), memory_budget, "covariates")
        return Joined(as_design(X.X, memory_budget), covariates)
    if library_of(X) and hasattr(type(X), "columns"):
        values, names = unframe(X, argument)
        design = as_design(values, memory_budget, argument)
        design.names = names
        return design
    if type(X).__module__.startswith("xarray.") and hasattr(X, "data"):
        return as_design(X.data, memory_budget, argument)
    if hasattr(X, "get_columns"):
        _check_shape(X.shape, argument)
        return Supplied(X, memory_budget)
    if sparse.issparse(X) or _is_lazy(X):
        return _unconverted(X, memory_budget, argument)
    array = real_array(X, argument)
    _check_shape(array.shape, argument)
    _check_mapping(X, argument)
    return Dense(array) if readable_in_place(array) else Converted(array, memory_budget)


def _is_lazy(X: Any) -> bool:
    return hasattr(X, "__dask_graph__") or hasattr(X, "chunks")


def _unconverted(X: Any, memory_budget: float, argument: str) -> Design:
    if not hasattr(X, "dtype"):
        raise TypeError(f"{argument} is a Dask frame; pass its .to_dask_array(lengths=True)")
    _check_shape(X.shape, argument)
    if np.dtype(X.dtype).kind not in "biuf":
        raise TypeError(f"{argument} holds {X.dtype} values; convert it to real numbers")
    if sparse.issparse(X):
        return Sparse(X)
    if hasattr(X, "__dask_graph__"):
        from etlasso._designs.cluster import Chunked

        return Chunked(X)
    return Stored(X, memory_budget)


def _as_table(covariates: Any) -> Any:
    if library_of(covariates) and not hasattr(type(covariates), "columns"):
        return covariates.to_frame()
    return np.asanyarray(covariates)[:, None] if np.ndim(covariates) == 1 else covariates


def _check_shape(shape: tuple[int, ...], argument: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{argument} must be two-dimensional, one row a sample, but has shape {shape}; "
            "reshape(-1, 1) makes one column and reshape(1, -1) one row"
        )
    if 0 in shape:
        raise ValueError(f"{argument} has shape {shape}; give it at least one row and one column")


def _check_mapping(X: Any, argument: str) -> None:
    """Touching a memory map beyond the end of its file would kill the process."""
    while isinstance(X, np.ndarray) and not isinstance(X.base, mmap.mmap):
        X = X.base
    if isinstance(X, np.memmap) and X.filename and os.path.exists(X.filename):
        mapping: Any = X.base
        if mapping.size() < X.offset + X.nbytes:
            raise OSError(f"{argument} maps {X.filename}, which has been truncated; write it again")
