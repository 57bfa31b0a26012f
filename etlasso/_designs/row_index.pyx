"""Products between sparse columns. row_index.pxd states the contract."""

import numpy as np

cimport cython
from libc.string cimport memset

from etlasso._designs.block cimport Column


@cython.final
cdef class RowIndex:
    def __init__(self, Block block):
        cdef Py_ssize_t i, j, e, at
        cdef Column column
        self.block, self.products = block, np.empty(block.size)
        # Row i is counted at i + 2, and filled from i + 1, which leaves its start at i.
        self.starts, self.dense = np.zeros(block.n + 2, np.intp), np.empty(block.size, np.intp)
        for j in range(block.size):
            column = block.columns[j]
            self.dense[self.n_dense] = j
            self.n_dense += column.rows == NULL
            for e in range(column.count if column.rows else 0):
                self.starts[column.rows[e] + 2] += 1
        for i in range(block.n):
            self.starts[i + 2] += self.starts[i + 1]
        self.values = np.empty(self.starts[block.n + 1])
        self.columns = np.empty(self.starts[block.n + 1], np.int32)
        for j in range(block.size):
            column = block.columns[j]
            for e in range(column.count if column.rows else 0):
                at = self.starts[column.rows[e] + 1]
                self.columns[at], self.values[at] = <int32_t>j, column.values[e]
                self.starts[column.rows[e] + 1] = at + 1

    cdef int cross(self, Py_ssize_t j, const double* weight) except -1 nogil:
        cdef Column column = self.block.columns[j]
        cdef double* products = &self.products[0]
        cdef Py_ssize_t e, i, k, work = self.block.size
        cdef double factor
        memset(products, 0, self.block.size * sizeof(double))
        for e in range(column.count):
            i = column.rows[e]
            factor = column.values[e] * weight[i]
            for k in range(self.starts[i], self.starts[i + 1]):
                products[self.columns[k]] += factor * self.values[k]
            for k in range(self.n_dense):
                products[self.dense[k]] += factor * self.block.columns[self.dense[k]].values[i]
            work += self.starts[i + 1] - self.starts[i] + self.n_dense
        return self.block.spend(work)
