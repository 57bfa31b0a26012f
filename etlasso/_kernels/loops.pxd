from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t


cdef extern from "_kernels/simd.h" nogil:
    ctypedef enum etl_dtype:
        ETL_FLOAT64
        ETL_FLOAT32
        ETL_INT8

    ctypedef struct etl_products:
        etl_dtype dtype
        Py_ssize_t n, p
        const double* origin
        const double* vectors
        Py_ssize_t m, n_squared, vector_stride
        double* out
        Py_ssize_t out_stride

    ctypedef struct etl_entries:
        const double* values
        const int32_t* rows
        const ptrdiff_t* starts
        const void* vectors

    ctypedef struct etl_calls:
        const uint8_t* strips
        Py_ssize_t n_strips, strip_step, p
        const double* vectors
        const double* values
        Py_ssize_t m, stride
        void* room
        double* sums

    ctypedef struct etl_shares:
        Py_ssize_t n, k
        const double* shares
        const double* weight
        const double* common
        double floor

    ctypedef struct etl_kernels:
        const char* name
        void (*by_columns)(const etl_products*, const void**) noexcept nogil
        void (*by_rows)(const etl_products*, const char*, Py_ssize_t) noexcept nogil
        void (*by_entries)(const etl_products*, const etl_entries*) noexcept nogil
        void (*combine)(
            const double**, const double*, Py_ssize_t, Py_ssize_t, double*
        ) noexcept nogil
        double (*dot)(const double*, const double*, Py_ssize_t) noexcept nogil
        void (*axpy)(double, const double*, double*, Py_ssize_t) noexcept nogil
        double (*score)(double*, const double*, const double*, Py_ssize_t) noexcept nogil
        void (*decay)(const double*, double*, Py_ssize_t) noexcept nogil
        void (*log_one_plus)(const double*, double*, Py_ssize_t) noexcept nogil
        void (*rough)(
            const etl_products*, const char*, Py_ssize_t, Py_ssize_t, const float*
        ) noexcept nogil
        void (*packed)(const etl_calls*) noexcept nogil
        void (*packed_rough)(const etl_calls*) noexcept nogil
        void (*combine_four)(
            const double**, const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, double*
        ) noexcept nogil
        void (*covariance)(const etl_shares*, double*) noexcept nogil
        void (*outer)(
            const double*, Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t, double*
        ) noexcept nogil

    enum:
        ETL_NARROWEST
        ETL_STRIP
        ETL_TABLE
        ETL_MOST_LANES
        ETL_ROUGH_GROUP
        ETL_ROUGH_DEPTH

    const etl_kernels* etl_choose_kernels(const char* widest)
    void etl_prefetch "ETL_PREFETCH"(const void* address)


cdef const etl_kernels* simd

# out[v, j] = columns[j] . vectors[v], for p columns and m vectors of length n.
cdef void dots(
    const double** columns, Py_ssize_t p, Py_ssize_t n,
    const double* vectors, Py_ssize_t m, Py_ssize_t vector_stride,
    double* out, Py_ssize_t out_stride,
) noexcept nogil


cdef class DenseArray:
    # A borrowed two-dimensional array of float64, float32 or int8.
    cdef Py_buffer view
    cdef etl_dtype dtype
    cdef const char* data
    cdef Py_ssize_t n, p, row_bytes, column_bytes

    # Writes `count` values that lie `step` bytes apart.
    cdef void copy(
        self, const char* first, Py_ssize_t step, Py_ssize_t count, double* out
    ) noexcept nogil

    # A contiguous row, in place if it is float64 and else in `room`.
    cdef const double* row(self, Py_ssize_t i, double* room) noexcept nogil

    # Writes some ascending rows, one after another.
    cdef void turn(self, const Py_ssize_t* rows, Py_ssize_t count, double* out) noexcept nogil
