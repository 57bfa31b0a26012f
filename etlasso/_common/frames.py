"""Data frames and series of any library, read through narwhals.

narwhals is imported only once something that may be a frame has arrived.
"""

from __future__ import annotations

import decimal
import sys
from collections.abc import Container, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from etlasso._common import checks, sparse
from etlasso._common.aliases import Array, Mask
from etlasso._common.spelling import as_text, composed

_FRAME_MEMBERS = "columns", "iloc", "__arrow_c_stream__", "__arrow_c_array__"


class Labels(NamedTuple):
    values: Array
    order: list[Any] | None = None  # the categories, where their type declares an order
    is_categorical: bool = False


class Table(NamedTuple):
    values: Any  # its numbers: an array or a sparse matrix, with NaN for each missing one
    names: list[Hashable]  # of all its columns
    labels: dict[int, Labels]  # the columns of text or levels
    others: dict[int, str]  # those of neither kind, each with its type and the mend


def as_frame(value: Any, argument: str) -> Any:
    """A narwhals frame for any library's frame or series, and None for all else.

    A pandas frame's columns are renamed to their numbers, since narwhals refuses repeated names.
    """
    if not any(hasattr(type(value), member) for member in _FRAME_MEMBERS):
        return None
    import narwhals.stable.v2 as nw

    if nw.dependencies.is_pandas_dataframe(value):
        value = value.copy(deep=False)
        value.columns = range(value.shape[1])
    frame = nw.from_native(_whole_arrow(value), allow_series=True, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        mend = ".to_dask_array(lengths=True)" if frame.implementation.is_dask() else ".collect()"
        raise TypeError(f"{argument} is a lazy frame; pass its {mend}")
    if isinstance(frame, nw.Series):
        return frame.to_frame()
    return frame if isinstance(frame, nw.DataFrame) else None


def _whole_arrow(value: Any) -> Any:
    """narwhals takes Arrow's tables and chunked arrays, but not their single chunks."""
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(value, arrow.RecordBatch):
        return arrow.table(value)
    return arrow.chunked_array([value]) if arrow and isinstance(value, arrow.Array) else value


def read_table(value: Any, argument: str, categories: Container[Hashable] = ()) -> Table | None:
    """None if `value` is no frame. The `categories` are labels, whatever their type."""
    if (frame := as_frame(value, argument)) is None:
        return None
    is_pandas, own = frame.implementation.is_pandas(), frame.columns
    names = list(value.columns if is_pandas and value.ndim == 2 else own)
    kinds = (_pandas_others if is_pandas else _others)(frame)
    if categories:
        kinds |= {j: None for j, name in enumerate(names) if name in categories}
    others = {j: kind for j, kind in kinds.items() if kind is not None}
    labels = {
        j: read_labels(frame.get_column(own[j]).to_native(), argument)
        for j in sorted(kinds.keys() - others.keys())
    }
    if len(kinds) == len(names):
        return Table(np.empty((len(frame), 0)), names, labels, others)
    numbers = frame.drop([own[j] for j in kinds]) if kinds else frame
    values = _pandas_numbers(numbers.to_native()) if is_pandas else _numbers(numbers)
    return Table(values, names, labels, others)


def is_row(value: Any) -> bool:
    """Whether it names its cells as one row of a table does: a dict, or a pandas series."""
    return isinstance(value, Mapping) or (hasattr(value, "iloc") and value.ndim == 1)


def read_row(row: Any, argument: str, categories: Container[Hashable]) -> Table:
    names, cells = [name for name, _ in row.items()], [cell for _, cell in row.items()]
    if any(map(np.ndim, cells)):
        raise TypeError(f"{argument} is a dict of several rows; make it a data frame")
    labels = {
        j: Labels(np.array([cell], object))
        for j, (name, cell) in enumerate(zip(names, cells, strict=True))
        if name in categories or not _holds_numbers(np.array([cell], object))
    }
    numbers = np.array([[cell for j, cell in enumerate(cells) if j not in labels]], object)
    return Table(checks.real_array(numbers, argument), names, labels, {})


def _others(frame: Any) -> dict[int, str | None]:
    """The columns that are not numbers, each with what is wrong with it unless it holds labels."""
    import narwhals.stable.v2 as nw

    types, found = frame.schema.dtypes(), {}
    others = {dtype for dtype in set(types) if not (dtype.is_numeric() or dtype == nw.Boolean)}
    for j in (j for j, dtype in enumerate(types if others else ()) if dtype in others):
        is_text = types[j] in (nw.String, nw.Categorical, nw.Enum)
        is_usable = is_text or frame[:, j].null_count() == len(frame)
        found[j] = None if is_usable else _unusable(types[j], types[j].is_temporal())
    return found


def _pandas_others(frame: Any) -> dict[int, str | None]:
    """The same, since narwhals is slow on many columns, and blind to numbers held as objects."""
    frame = frame.to_native()
    found: dict[int, str | None] = {}
    types = list(frame.dtypes)
    others = {dtype for dtype in set(types) if not _is_numeric(dtype)}
    for j in (j for j, dtype in enumerate(types if others else ()) if not _is_numeric(dtype)):
        column = frame.iloc[:, j]
        is_time = types[j].kind in "Mm" or str(types[j]).startswith("period")
        if is_time or types[j].kind == "c":
            found[j] = _unusable(types[j], is_time)
        elif types[j] != np.dtype(object) or not _holds_numbers(column) or column.isna().all():
            found[j] = None
    return found


def _is_numeric(dtype: Any) -> bool:
    return dtype.kind in "biuf" or getattr(dtype, "type", None) is decimal.Decimal


def _unusable(dtype: Any, is_time: bool) -> str:
    if is_time:
        return f"{dtype}; convert such dates or times to a number (days since a start, say)"
    return f"{dtype}; convert it to real numbers or text"


def _numbers(frame: Any) -> Array:
    import narwhals.stable.v2 as nw

    values = frame.to_numpy() if len(set(frame.schema.dtypes())) == 1 else None
    if values is None or values.dtype == object:
        values = frame.select(nw.all().cast(nw.Float64)).to_numpy()
    return values


def _pandas_numbers(frame: Any) -> Any:
    """pandas converts whole blocks of columns, where narwhals would take them one at a time."""
    types = list(frame.dtypes)
    distinct = set(types)
    if any(map(_is_sparse, distinct)):
        return _pandas_sparse(frame, np.array([_is_sparse(dtype) for dtype in types]))
    if len(distinct) == 1 and isinstance(types[0], np.dtype):
        return frame.to_numpy()
    return frame.to_numpy(dtype=np.float64, na_value=np.nan)


def _holds_numbers(column: Any) -> bool:
    try:
        return checks.real_array(column, "").ndim == 1
    except TypeError:
        return False


def _is_sparse(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return not checks.is_missing(fill) and fill == 0


def _pandas_sparse(frame: Any, is_sparse: Array) -> sparse.csc_array:
    parts = [frame.iloc[:, is_sparse].sparse.to_coo()]
    if not is_sparse.all():
        dense = frame.iloc[:, ~is_sparse].to_numpy(dtype=np.float64, na_value=np.nan)
        parts.append(sparse.coo_array(dense))
    sparse_first = np.argsort(~is_sparse, kind="stable")
    return sparse.csc_array(sparse.hstack(parts, dtype=np.float64))[:, sparse_first.argsort()]


def as_series(value: Any) -> Any:
    """pandas' indexes and its arrays, such as a Categorical, keep their type only in a series."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.Index | pandas.api.extensions.ExtensionArray):
        return pandas.Series(value)
    return value


def read_labels(value: Any, argument: str) -> Labels:
    """Labels in their plainest NumPy type, from an array, a series or a frame of one column."""
    frame = as_frame(value := as_series(value), argument)
    if frame is None or frame.shape[1] != 1:
        labels = checks.plain_array(value, argument)
        if isinstance(value, list | tuple) and labels.dtype.kind == "U":
            cells = np.array(value, object)  # in which NaN has not become "nan"
            return Labels(cells if find_missing(cells).any() else labels)
        return Labels(labels)
    import narwhals.stable.v2 as nw

    series = frame.get_column(frame.columns[0])
    native_type = getattr(series.to_native(), "dtype", None)
    if hasattr(getattr(native_type, "pyarrow_dtype", None), "ordered"):  # which pandas hides
        return read_labels(series.to_native().array.__arrow_array__(), argument)
    order, is_categorical = None, series.dtype in (nw.Categorical, nw.Enum)
    if is_categorical and frame.implementation.is_pandas():
        order = getattr(native_type, "categories", None)
    elif is_categorical and nw.is_ordered_categorical(series):
        order = series.cat.get_categories().to_list()
    return Labels(_values(series), None if order is None else list(order), is_categorical)


def read_crossed(value: Any, argument: str) -> Labels:
    """`read_labels`, but several columns give one label for each combination of their values."""
    fields = read_fields(value := as_series(value), argument)
    if fields is None and (cells := read_labels(value, argument).values).ndim == 2:
        fields = list(enumerate(cells.T))
    if fields is None or len(fields) < 2:
        return read_labels(value, argument)
    for _, values in fields:
        _refuse_missing(values, argument)
    rows = zip(*(map(as_text, values.tolist()) for _, values in fields), strict=True)
    return Labels(np.array(list(map(str, rows)), object))


def _values(series: Any) -> Array:
    """A library's own conversion lets one null change the other values: it rounds large codes,
    turns whole numbers and intervals into fractions, or gives the null a level."""
    if not series.null_count() or series.dtype.is_float():
        return series.to_numpy()
    coded: Any = getattr(series.to_native(), "array", None)
    if hasattr(coded, "codes"):  # a pandas categorical, whose missing code is -1
        return np.fromiter([*coded.categories, None], object)[coded.codes]
    return np.fromiter(series.to_list(), object, len(series))


def read_fields(value: Any, argument: str) -> list[tuple[Hashable, Array]] | None:
    """The named fields of a structured array or a frame, or None for all else."""
    if names := getattr(getattr(value, "dtype", None), "names", None):
        return [(name, checks.plain_array(value[name], argument)) for name in names]
    if (frame := as_frame(value, argument)) is None:
        return None
    names = getattr(value, "columns", frame.columns) if hasattr(value, "iloc") else frame.columns
    return [(n, _values(series)) for n, series in zip(names, frame.iter_columns(), strict=True)]


def take_rows(table: Any, rows: list[int], labels: list[str]) -> Any:
    """Of any library's frame. A pandas one gets these labels as its index."""
    if hasattr(table, "iloc"):
        return table.iloc[rows].set_axis(labels)
    return as_frame(table, "table")[rows].to_native()


def take_columns(table: Any, places: Array) -> Any:
    if hasattr(table, "iloc"):
        return table.iloc[:, places]
    return as_frame(table, "table")[:, places.tolist()].to_native()


def number_labels(labels: Labels, argument: str, present: Array) -> tuple[Array, Array]:
    """Each row's place among the distinct labels of the `present` rows, and those labels.

    They are sorted, unless their type declares an order. An absent row gets the first.
    """
    values = checks.flat(labels.values, argument, len(present))
    _refuse_missing(values, argument)
    try:
        distinct = np.unique(values[present])
        numbers = np.searchsorted(distinct, np.where(present, values, distinct[:1]))
    except TypeError:
        raise TypeError(
            f"{argument} mixes labels of different types; convert them to one"
        ) from None
    if distinct.dtype.kind in "OU":
        numbers, distinct = _merge_spellings(numbers, distinct)
    if labels.order is None:
        return numbers, distinct
    rank = {label: place for place, label in enumerate(labels.order)}
    order = np.argsort([rank.get(label, len(rank)) for label in distinct], kind="stable")
    return np.argsort(order)[numbers], distinct[order]


def _merge_spellings(numbers: Array, distinct: Array) -> tuple[Array, Array]:
    """Texts that differ only in how their accents are written are one label."""
    first: dict[Any, int] = {}
    texts = (composed(label) if isinstance(label, str) else label for label in distinct.tolist())
    same = [first.setdefault(text, place) for place, text in enumerate(texts)]
    kept, merged = np.unique(same, return_inverse=True)
    return merged[numbers], distinct[kept]


def find_missing(values: Array) -> Mask:
    if values.dtype.kind != "O":
        return values != values
    return np.fromiter(map(checks.is_missing, values.flat), bool).reshape(values.shape)


def _refuse_missing(labels: Array, argument: str) -> None:
    if labels.dtype.kind == "c":
        raise TypeError(f"{argument} holds complex numbers; give labels")
    if labels.dtype.kind == "f":
        checks.finite(labels, argument)
    if (gaps := find_missing(labels)).any():
        raise ValueError(
            f"{argument} has a missing label at row {gaps.argmax()}{checks.and_more(gaps)}; "
            "replace it or drop the row"
        )
