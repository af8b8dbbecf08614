"""Division by triangular factors, and by a general matrix with LAPACK's pivoting."""

from libc.math cimport NAN
from scipy.linalg.cython_blas cimport dtrsm
from scipy.linalg.cython_lapack cimport dgetrf, dgetri, dgetrs

cdef enum:
    # Larger triangles are halved, which moves their work from dtrsm into the faster dgemm.
    TRIANGLE_LEAF = 32
    LAPACK_PANEL = 64


cdef inline void trsm(char* side, char* half, char* unit, Matrix lu, Matrix b) noexcept nogil:
    cdef blas_int m = <blas_int>b.cols, n = <blas_int>b.rows, lda = leading(lu), ldb = leading(b)
    cdef double one = 1
    if m and n:
        dtrsm(side, half, "N", unit, &m, &n, &one, lu.data, &lda, b.data, &ldb)


cdef void divide_by_lower(Matrix lu, Matrix b) noexcept nogil:
    """b (n, k) = L^-1 b, for the lower triangle L of lu (n, n)."""
    cdef Py_ssize_t n = lu.rows, h = n // 16 * 8
    if n <= TRIANGLE_LEAF:
        trsm("R", "U", "N", lu, b)
        return
    cdef Matrix top = part(b, 0, 0, h, b.cols), bottom = part(b, h, 0, n - h, b.cols)
    # X_1 = L_11^-1 B_1;  X_2 = L_22^-1 (B_2 - L_21 X_1)
    divide_by_lower(part(lu, 0, 0, h, h), top)
    gemm(part(lu, h, 0, n - h, h), top, bottom, keep=1, scale=-1)
    divide_by_lower(part(lu, h, h, n - h, n - h), bottom)


cdef void divide_by_unit_upper(Matrix b, Matrix lu) noexcept nogil:
    """b (k, n) = b U^-1, for the unit upper triangle U of lu (n, n)."""
    cdef Py_ssize_t n = lu.rows, h = n // 16 * 8
    if n <= TRIANGLE_LEAF:
        trsm("L", "L", "U", lu, b)
        return
    cdef Matrix left = part(b, 0, 0, b.rows, h), right = part(b, 0, h, b.rows, n - h)
    # X_1 = B_1 U_11^-1;  X_2 = (B_2 - X_1 U_12) U_22^-1
    divide_by_unit_upper(left, part(lu, 0, 0, h, h))
    gemm(left, part(lu, 0, h, h, n - h), right, keep=1, scale=-1)
    divide_by_unit_upper(right, part(lu, h, h, n - h, n - h))


cdef Py_ssize_t pivoted_work(Py_ssize_t n) noexcept nogil:
    return n * (LAPACK_PANEL + 1)


cdef bint invert_negated(Matrix a, double* work) noexcept nogil:
    cdef blas_int n = <blas_int>a.rows, lda = leading(a), size = n * LAPACK_PANEL, info
    cdef blas_int* pivots = <blas_int*>work
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            row(a, i)[j] = -row(a, i)[j]
    dgetrf(&n, &n, a.data, &lda, pivots, &info)
    if info == 0:
        dgetri(&n, a.data, &lda, pivots, work + n, &size, &info)
    return info == 0


cdef bint divide_row(double* x, Matrix a, double* work) noexcept nogil:
    cdef blas_int n = <blas_int>a.rows, lda = leading(a), one = 1, info
    dgetrf(&n, &n, a.data, &lda, <blas_int*>work, &info)
    if info == 0:
        dgetrs("N", &n, &one, a.data, &lda, <blas_int*>work, x, &n, &info)
    return info == 0


def divide_negated(a, b):
    """(-a)^-1 b for a (n, n) and b (n, k), with pivoting; NaN if `a` is singular."""
    cdef Matrix given = matrix_of(a), right = matrix_of(b)
    if not given.rows == given.cols == right.rows:
        raise ValueError(f"cannot divide shape {b.shape} by {a.shape}")
    cdef Workspace space = Workspace()
    cdef Matrix inverse = space.matrix(given.rows, given.rows)
    cdef double* work = space.vector(pivoted_work(given.rows))
    result = new_matrix(right.rows, right.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        copy(given, inverse)
        if invert_negated(inverse, work):
            gemm(inverse, right, out)
        else:
            fill(out, NAN)
    return result
