# Gram-Schmidt on m vectors that are known only by their Gram matrix, which it destroys.
#
# Row j of `rows` (m by `length`) goes through the same steps as vector j. So rows that start as
# the identity end as the coefficients of an orthonormal basis, and products with the vectors end
# as products with that basis.
#
# Only the vectors marked in `live` take part, the longest first. One whose squared length falls
# to `least` or below depends on the others: it loses its mark, and its row is left unscaled.
# Returns the least squared length that was kept.
cdef double whiten(
    double* gram, Py_ssize_t m, double* rows, Py_ssize_t length, unsigned char* live, double least
) noexcept nogil
