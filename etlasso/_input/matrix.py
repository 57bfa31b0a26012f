"""Turns whatever the caller gave as X into a design, or refuses it."""

from __future__ import annotations

import mmap
import os
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import sparse
from etlasso._common.aliases import Mask
from etlasso._common.checks import real_array, warn
from etlasso._common.frames import as_frame, as_series, is_row, read_row, read_table
from etlasso._designs.base import Design, as_matrix
from etlasso._designs.covariates import MADE_UP, Joined, WithCovariates
from etlasso._designs.gaps import fill_gaps
from etlasso._designs.memory import Dense, Sparse, readable_in_place
from etlasso._designs.plink.matrix import PlinkMatrix
from etlasso._designs.reader import refuse_columns
from etlasso._designs.supplied import Supplied
from etlasso._designs.tiles import Converted, OnDisk
from etlasso._input.categories import Expanded, Fitted, expand
from etlasso._input.refusals import Refusals

DEFAULT_MEMORY_BUDGET = 2**28
# The attributes by which netCDF, xarray and their like say that stored numbers are codes.
_CODINGS = {"_FillValue": None, "missing_value": None, "scale_factor": 1, "add_offset": 0}


class Reading(NamedTuple):
    """How to read what is not a plain number."""

    has_gaps: bool = False  # whether a masked cell is one
    present: Mask | None = None  # the rows whose levels count, if not all
    fitted: Fitted | None = None  # for a prediction


def as_design(
    X: Any,
    memory_budget: float = DEFAULT_MEMORY_BUDGET,
    reading: Reading = Reading(),  # noqa: B008, since it cannot change
) -> Design:
    refusals = Refusals()
    design = read_design(X, memory_budget, reading, refusals)
    refusals.raise_any()
    return design


def read_design(
    X: Any, memory_budget: float, reading: Reading, refusals: Refusals, argument: str = "X"
) -> Design:
    """`as_design`, but a table's bad columns are only noted, and stand in the design as zeros."""
    if isinstance(X, np.ndarray):
        if reading.has_gaps and np.ma.is_masked(X):
            return _masked(X, memory_budget, argument)
        return _array(X, memory_budget, argument)
    if isinstance(X, WithCovariates):
        main = read_design(X.X, memory_budget, reading, refusals)
        table = _as_table(X.covariates)
        return Joined(main, read_design(table, memory_budget, reading, refusals, "covariates"))
    if hasattr(X, "get_columns") and as_frame(X, argument) is None:
        _check_shape(X.shape, argument)
        return (
            X._design(memory_budget) if isinstance(X, PlinkMatrix) else Supplied(X, memory_budget)
        )
    _warn_of_codes(X, argument)
    if named := _named_values(X, argument) or _table(X, reading, refusals, argument):
        design = read_design(named[0], memory_budget, reading, refusals, argument)
        design.names, design.categories = named[1:]
        if isinstance(named, Expanded) and reading.fitted is None:
            refusals.postpone(lambda: _check_numbers(design, reading.has_gaps, argument))
        return design
    if sparse.issparse(X) or _is_lazy(X):
        return _unconverted(X, memory_budget, argument)
    return _array(X, memory_budget, argument)


def _check_numbers(table: Design, has_gaps: bool, argument: str) -> None:
    everything = np.arange(table.shape[1], dtype=np.intp)
    values = as_matrix(table.columns(everything))
    with np.errstate(invalid="ignore", over="ignore"):
        sums = (fill_gaps(values, np.zeros(len(everything))) if has_gaps else values).sum(axis=0)
    if not (usable := np.isfinite(np.ravel(sums))).all():
        refuse_columns(table, everything[~usable], argument, has_gaps)


def _array(X: Any, memory_budget: float, argument: str) -> Design:
    array = real_array(X, argument)
    _check_shape(array.shape, argument)
    _check_mapping(X, argument)
    return Dense(array) if readable_in_place(array) else Converted(array, memory_budget)


def _masked(X: Any, memory_budget: float, argument: str) -> Design:
    """Its tiles come with NaN for the masked cells."""
    design = _unconverted(X, memory_budget, argument)
    design.dtype = np.result_type(design.dtype, np.float32)
    return design


def _table(X: Any, reading: Reading, refusals: Refusals, argument: str) -> Expanded | None:
    fitted = reading.fitted
    if fitted and fitted.used is not None and is_row(X):
        return expand(read_row(X, argument, fitted.levels), argument, None, fitted, refusals)
    if (table := read_table(X, argument, fitted.levels if fitted else ())) is None:
        return None
    _check_shape(
        (table.values.shape[0], len(table.names))[: len(getattr(X, "shape", ()))], argument
    )
    if not (table.labels or table.others):
        return Expanded(table.values, table.names, [])
    return expand(table, argument, reading.present, fitted, refusals)


def _named_values(X: Any, argument: str) -> tuple[Any, list[Hashable] | None, tuple[()]] | None:
    """The matrix inside an AnnData or an xarray DataArray, its column names, and no categories."""
    if hasattr(X, "var_names"):
        if X.X is None:
            raise ValueError(f"{argument} is an AnnData without an X; pass one of its layers")
        return X.X, list(X.var_names), ()
    if hasattr(X, "data_vars"):
        raise TypeError(f"{argument} is an xarray Dataset; pass one of its variables")
    if hasattr(X, "dims") and hasattr(X, "indexes"):
        _check_shape(X.shape, argument)
        names = X.indexes.get(X.dims[1])
        on_disk = X.chunks is None and not getattr(X.variable, "_in_memory", True)
        return (
            _UnloadedVariable(X.variable) if on_disk else X.data,
            None if names is None else list(names),
            (),
        )
    return None


class _UnloadedVariable:
    """An xarray variable that is still in its file, whose `.data` would load all of it."""

    def __init__(self, variable: Any) -> None:
        self._variable, self.shape, self.dtype = variable, variable.shape, variable.dtype
        sizes = variable.encoding.get("preferred_chunks", {})
        self.chunks = [sizes[dim] for dim in variable.dims] if len(sizes) == 2 else None

    def __getitem__(self, place: tuple[slice, slice]) -> Any:
        return self._variable[place].values


def _warn_of_codes(X: Any, argument: str) -> None:
    attributes = getattr(X, "attrs", None)
    if not isinstance(attributes, Mapping):
        return
    if "_ARRAY_DIMENSIONS" in attributes:  # xarray keeps _FillValue as a Zarr 2 array's own
        attributes = {"_FillValue": getattr(X, "fill_value", None), **attributes}
    for name, harmless in _CODINGS.items():
        code = np.ravel(attributes.get(name, []))
        if code.dtype.kind in "iuf" and len(code) and code[0] == code[0] and code[0] != harmless:
            warn(
                f"{argument} declares {name}={code[0]:g}, but its stored numbers are read as they "
                "are; open it with xarray, which decodes them, and fill any missing values",
                UserWarning,
            )


def _is_lazy(X: Any) -> bool:
    """Dask's arrays, Zarr's and HDF5's, and the sparse matrices of a backed AnnData."""
    return any(hasattr(X, member) for member in ("__dask_graph__", "chunks", "to_memory"))


def _unconverted(X: Any, memory_budget: float, argument: str) -> Design:
    _check_shape(X.shape, argument)
    if np.dtype(X.dtype).kind not in "biuf":
        raise TypeError(f"{argument} holds {X.dtype} values; convert it to real numbers")
    if sparse.issparse(X):
        return Sparse(X)
    if hasattr(X, "__dask_graph__"):
        from etlasso._designs.cluster import Chunked

        return Chunked(X)
    return OnDisk(X, memory_budget)


def _as_table(covariates: Any) -> Any:
    """One covariate may come as a vector."""
    if len(getattr(covariates, "shape", None) or np.shape(covariates)) != 1:
        return covariates
    series: Any = as_series(covariates)
    if series is not covariates:
        return series.to_frame(MADE_UP[1] + "0")
    if (frame := as_frame(covariates, "covariates")) is not None:
        return frame.to_native()
    return np.asanyarray(covariates)[:, None]


def _check_shape(shape: tuple[int, ...], argument: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{argument} must be two-dimensional, one row a sample, but has shape {shape}; "
            "reshape(-1, 1) makes one column and reshape(1, -1) one row; of a frame, take "
            "iloc[[i]]"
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
