"""Every way to hold a matrix of small whole numbers. Each takes the matrix and a folder."""

import numpy as np
import pytest
from scipy import sparse

import etlasso


class Columns:
    """The least that the matrix protocol asks."""

    def __init__(self, X):
        self._X, self.shape = X, X.shape

    def get_columns(self, indices):
        return self._X[:, indices]


class ColumnsAndProducts(Columns):
    def transpose_dot(self, vectors):
        return self._X.T @ vectors


def read_only(X, _):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X, _):
    return np.frombuffer(b"\0" + X.tobytes(), offset=1).reshape(X.shape)


def memory_map(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


def wide_indices(X, _):
    matrix = sparse.csc_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def untidy(X, _):
    """Every cell is stored twice, zeros included, and the rows run backwards."""
    n, p = X.shape
    values = np.vstack([X[::-1] - 1, np.ones((n, p))]).T.ravel()
    rows = np.tile(np.arange(n)[::-1], 2 * p)
    return sparse.csc_matrix((values, rows, 2 * n * np.arange(p + 1)), shape=X.shape)


def pandas_frame(dtype):
    def build(X, _):
        pd = pytest.importorskip("pandas")
        return pd.DataFrame(X).astype(dtype).astype({0: float} if dtype == "Int64" else {})

    return build


def polars_frame(X, _):
    pl = pytest.importorskip("polars")
    return pl.DataFrame(X, orient="row").cast({"column_0": pl.Int32})


def zarr_array(X, folder):
    zarr = pytest.importorskip("zarr")
    array = zarr.open(str(folder / "X.zarr"), mode="w", shape=X.shape, chunks=(50, 64), dtype="f4")
    array[:] = X
    return array


def hdf5_array(chunks):
    def build(X, folder):
        h5py = pytest.importorskip("h5py")
        with h5py.File(folder / "X.h5", "w") as file:
            file.create_dataset("X", data=X, chunks=chunks and tuple(np.minimum(chunks, X.shape)))
        return h5py.File(folder / "X.h5")["X"]

    return build


def dask_array(chunks):
    return lambda X, _: pytest.importorskip("dask.array").from_array(X, chunks=chunks)


def write_plink(X, folder, **fam):
    bed_reader = pytest.importorskip("bed_reader")
    names = {"sid": [f"rs{j}" for j in range(X.shape[1])]}
    bed_reader.to_bed(folder / "set.bed", X.astype(float), properties=names | fam)
    return etlasso.open_plink(folder / "set")


IN_MEMORY = {
    "C": lambda X, _: np.ascontiguousarray(X),
    "Fortran": lambda X, _: np.asfortranarray(X),
    "strided": lambda X, _: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "reversed rows": lambda X, _: X[::-1].copy()[::-1],
    "reversed columns": lambda X, _: np.asfortranarray(X[:, ::-1])[:, ::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "big-endian": lambda X, _: X.astype(">f8"),
    "lists": lambda X, _: X.tolist(),
    "objects": lambda X, _: X.astype(object),
    "float32": lambda X, _: X.astype(np.float32),
    "float32 Fortran": lambda X, _: np.asfortranarray(X, np.float32),
    "int8": lambda X, _: X.astype(np.int8),
    "int8 Fortran": lambda X, _: np.asfortranarray(X, np.int8),
    "uint8": lambda X, _: X.astype(np.uint8),
    "int64": lambda X, _: X.astype(np.int64),
    "csc array": lambda X, _: sparse.csc_array(X),
    "csr matrix": lambda X, _: sparse.csr_matrix(X.astype(np.float32)),
    "coo array": lambda X, _: sparse.coo_array(X.astype(np.int8)),
    "lil matrix": lambda X, _: sparse.lil_matrix(X),
    "int64 indices": wide_indices,
    "untidy sparse": untidy,
    "supplied": lambda X, _: Columns(X),
    "supplied with products": lambda X, _: ColumnsAndProducts(X),
    "supplied sparse": lambda X, _: Columns(sparse.csc_array(X)),
}
STORAGES = IN_MEMORY | {
    "memory map": memory_map,
    "pandas": pandas_frame(float),
    "pandas nullable": pandas_frame("Int64"),
    "pandas sparse": pandas_frame("Sparse[int]"),
    "polars": polars_frame,
    "zarr": zarr_array,
    "hdf5": hdf5_array(None),
    "hdf5 chunked": hdf5_array((17, 40)),
    "dask rows": dask_array((11, -1)),
    "dask columns": dask_array((-1, 70)),
    "dask both": dask_array((50, 70)),
    "plink": write_plink,
}
