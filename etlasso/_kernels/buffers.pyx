"""C arrays that free themselves. buffers.pxd states the contract."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.string cimport memset


@cython.final
cdef class Buffers:
    def __dealloc__(self):
        for slot in range(MOST_BUFFERS):
            PyMem_Free(self.arrays[slot])

    cdef int resize(self, void** array, size_t n_bytes) except -1:
        cdef Py_ssize_t slot = 0
        while self.arrays[slot] != array[0]:
            slot += 1
            if slot == MOST_BUFFERS:
                raise RuntimeError("a unit has more arrays than MOST_BUFFERS")
        cdef char* moved = <char*>PyMem_Realloc(array[0], n_bytes)
        if moved == NULL:
            raise MemoryError
        if n_bytes > self.sizes[slot]:
            memset(moved + self.sizes[slot], 0, n_bytes - self.sizes[slot])
        array[0] = self.arrays[slot] = moved
        self.sizes[slot] = n_bytes
        return 0
