cimport cython

cdef enum:
    MOST_BUFFERS = 12


@cython.final
cdef class Buffers:
    # Owns a unit's C arrays, and frees them with it. A small fit makes hundreds, and a NumPy array
    # with its memoryview would cost more than the work that is done in it.
    cdef void* arrays[MOST_BUFFERS]
    cdef size_t sizes[MOST_BUFFERS]

    # array[0] is NULL, or came from here. What it held is kept, and the rest is zero.
    cdef int resize(self, void** array, size_t n_bytes) except -1


ctypedef const double* Vector

ctypedef fused Item:
    double
    Py_ssize_t
    int
    unsigned char
    Vector


cdef inline int allot(Buffers buffers, Item** array, Py_ssize_t count) except -1:
    return buffers.resize(<void**>array, count * sizeof(Item))
