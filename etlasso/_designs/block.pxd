from libc.stdint cimport int32_t

from etlasso._kernels.buffers cimport Buffers, Vector


cdef struct Column:
    const double* values
    const int32_t* rows  # NULL for a dense column
    Py_ssize_t count


cdef class Block:
    # Standardised columns held in memory, each dense or sparse.
    cdef readonly Py_ssize_t n, size
    cdef readonly bint has_sparse
    # Multiply-adds so far. The solver weighs its choices by this count rather than by a clock,
    # so that a fit always gives the same bits.
    cdef double work
    cdef double next_signal_check
    cdef Column* columns
    cdef Py_ssize_t* everything  # the columns' own numbers
    cdef Vector* chosen
    cdef double* room  # for `scratch`
    cdef Py_ssize_t room_size
    cdef Buffers buffers
    cdef list owned

    cdef Column* make_room(self, Py_ssize_t count) except NULL

    # Counts work, and now and then lets Python raise KeyboardInterrupt.
    cdef int spend(self, double work) except -1 nogil

    # out[v, a] = column which[a] . vectors[v]
    cdef int products(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* vectors, Py_ssize_t m,
        double* out, Py_ssize_t out_stride,
    ) except -1 nogil

    # The same as out[a * m + v].
    cdef int packed_products(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* vectors, Py_ssize_t m,
        double* out,
    ) except -1 nogil

    # out[v] += sum of coef[a * m + v] * column which[a]
    cdef int combine(
        self, const Py_ssize_t* which, Py_ssize_t count, const double* coef, Py_ssize_t m,
        double* out,
    ) except -1 nogil
    cdef double* scratch(self, Py_ssize_t size) except NULL nogil

    # out += factor * column j
    cdef void add(self, Py_ssize_t j, double factor, double* out) noexcept nogil

    # sum of column j * weight * vector; with a NULL vector, of column j * weight * column j
    cdef double weighted_dot(
        self, Py_ssize_t j, const double* weight, const double* vector
    ) noexcept nogil


# Two fixed vectors of n pseudo-random numbers, far quicker to make than a NumPy generator.
cdef void fill_probes(double* out, Py_ssize_t n) noexcept nogil
