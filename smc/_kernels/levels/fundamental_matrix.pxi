"""(I - R)^-1 for a nonnegative R of spectral radius below 1, accurate entry by entry."""

from libc.math cimport INFINITY, fabs

from smc._kernels.linalg cimport (
    Matrix, Workspace, add_to_diagonal, copy, divide_by_lower, divide_by_unit_upper, factor,
    fill, gemm, invert, invert_work, matrix_of, new_matrix, row, total, vector_of,
)

# Ratios of weights within this range neither overflow nor underflow.
cdef double WIDEST_WEIGHTS = 1e250


cdef Matrix square_matrix(array) except *:
    cdef Matrix a = matrix_of(array)
    if a.rows != a.cols or a.rows == 0:
        raise ValueError(f"a square matrix is needed, not shape {array.shape}")
    return a


cpdef tuple inverse_by_balance(r, weights, remainder, double scale):
    """(I - R)^-1 without subtraction, given w > 0 with w (I - R) = scale · remainder >= 0.

    r : (m, m).  weights, remainder : (m,).

    With W = diag(w), the reversed matrix P = W^-1 R' W has the row sums 1 - scale · remainder / w,
    so GTH inverts I - P, and (I - R)^-1 = W^-1 (I - P)^-T W. Returns that, and by how much the
    row sums of P miss those values; None and infinity if there is no such inverse.
    """
    cdef Matrix given = square_matrix(r)
    cdef Py_ssize_t m = given.rows, i, j
    cdef double* w = vector_of(weights, m)
    cdef double* left = vector_of(remainder, m)
    cdef double least = w[0], largest = w[0], mismatch = 0, miss, upper
    for i in range(m):
        least, largest = min(least, w[i]), max(largest, w[i])
    if not least * WIDEST_WEIGHTS > largest:
        return None, INFINITY
    result = new_matrix(m, m)
    cdef Matrix out = matrix_of(result)
    cdef Workspace space = Workspace()
    cdef double* reciprocal = space.vector(2 * m + invert_work(m))
    cdef double* row_defect = reciprocal + m
    cdef bint nonsingular
    with nogil:
        # P_ij = R_ji w_j / w_i
        for i in range(m):
            reciprocal[i] = 1 / w[i]
            row_defect[i] = scale * left[i] / w[i]
            for j in range(m):
                row(out, i)[j] = row(given, j)[i] * (w[j] * reciprocal[i])
            miss = fabs(total(row(out, i), m) + row_defect[i] - 1)
            mismatch = max(mismatch, miss if miss == miss else INFINITY)
        nonsingular = invert(out, row_defect, row_defect + m)
        # (I - R)^-1_ij = (I - P)^-1_ji w_j / w_i
        for i in range(m):
            for j in range(i):
                upper = row(out, j)[i]
                row(out, j)[i] = row(out, i)[j] * (w[i] * reciprocal[j])
                row(out, i)[j] = upper * (w[j] * reciprocal[i])
    return (result, mismatch) if nonsingular else (None, INFINITY)


def inverse_by_elimination(r):
    """(I - R)^-1 for r : (m, m), by elimination without pivoting; None if a pivot is not positive.

    I - R is an M-matrix, so only the pivots come from a subtraction. Their relative error is
    that of every entry of the result, however small the entry.
    """
    cdef Matrix given = square_matrix(r)
    cdef Py_ssize_t m = given.rows
    cdef Workspace space = Workspace()
    cdef Matrix lu = space.matrix(m, m), lower = space.matrix(m, m), upper = space.matrix(m, m)
    cdef double* work = space.vector(2 * m + 512)
    result = new_matrix(m, m)
    cdef Matrix out = matrix_of(result)
    cdef bint nonsingular
    with nogil:
        # R - I = L U
        copy(given, lu)
        add_to_diagonal(lu, -1)
        nonsingular = factor(lu, NULL, work) == m
        if nonsingular:
            # (I - R)^-1 = U^-1 (-L)^-1
            fill(lower, 0)
            add_to_diagonal(lower, -1)
            divide_by_lower(lu, lower)
            fill(upper, 0)
            add_to_diagonal(upper, 1)
            divide_by_unit_upper(upper, lu)
            gemm(upper, lower, out)
    return result if nonsingular else None
