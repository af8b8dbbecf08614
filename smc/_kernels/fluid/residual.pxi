"""The residual of S_+- + S_++ X + X S_-- + X S_-+ X = 0, and a first-order bound on the error.

With K = S_++ + X S_-+ and U = S_-- + S_-+ X, the error is the integral over y > 0 of
exp(K y) residual exp(U y). The rows of exp(U y) sum to at most 1, so

    |error| 1 <= (-K)^-1 |residual| 1.

That inverse is nonnegative only near the minimal solution of a stable queue.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from smc._kernels.linalg cimport (
    Matrix, Workspace, copy, factor, gemm, matrix_of, new_matrix, part, row, solve_column, total,
)

# Near load 1 two solutions almost meet, and the first order is only half of the error.
cdef double SECOND_ORDER = 2
# Entries below this are too near underflow to have a relative error.
cdef double LEAST_ENTRY = 1e-280


def riccati_residual(rates, solution, bint stochastic):
    """Examine a nonnegative `solution` X : (p, q) for the generator `rates` : (n, n).

    Returns
        K, (p, p), and U, (q, q), whose rows sum to zero if X is `stochastic`;
        the largest absolute row sum of the residual, over the largest rate;
        the largest residual of an entry, relative to the terms that cancel in it;
        the bound on the row sums of the error, which is infinite unless -K is an M-matrix.
    """
    cdef Matrix x = matrix_of(solution), s = generator_of(rates, x.rows)
    cdef Py_ssize_t p = x.rows, q = x.cols, i, j
    if p + q != s.rows:
        raise ValueError("the solution does not fit the generator")
    k_array, u_array = new_matrix(p, p), new_matrix(q, q)
    cdef Matrix k = matrix_of(k_array), u = matrix_of(u_array)
    cdef Workspace space = Workspace()
    cdef Matrix residual = space.matrix(p, q), lu = space.matrix(p, p)
    cdef double* bound = space.vector(3 * p + 512)
    cdef double rounding = (2 + sqrt(p + q) / 2) * DBL_EPSILON
    cdef double norm = 0, entrywise = 0, error = 0, fastest = 0, size, terms, rate
    with nogil:
        copy(part(s, 0, 0, p, p), k)
        gemm(x, part(s, p, 0, q, p), k, keep=1)
        copy(part(s, p, p, q, q), u)
        gemm(part(s, p, 0, q, p), x, u, keep=1)
        for j in range(q if stochastic else 0):
            row(u, j)[j] = 0
            row(u, j)[j] = -total(row(u, j), q)

        # residual = S_+- + K X + X S_--
        copy(part(s, 0, p, p, q), residual)
        gemm(k, x, residual, keep=1)
        gemm(x, part(s, p, p, q, q), residual, keep=1)
        for i in range(p + q):
            fastest = max(fastest, -row(s, i)[i])
        for i in range(p):
            size = terms = 0
            for j in range(q):
                rate = -row(s, i)[i] - row(s, p + j)[p + j]
                size += fabs(row(residual, i)[j])
                terms += rate * row(x, i)[j]
                if fabs(row(residual, i)[j]) > entrywise * rate * (row(x, i)[j] + LEAST_ENTRY):
                    entrywise = fabs(row(residual, i)[j]) / (rate * (row(x, i)[j] + LEAST_ENTRY))
            norm = max(norm, size if size == size else INFINITY)
            bound[i] = SECOND_ORDER * size + rounding * terms

        copy(k, lu)
        if factor(lu, NULL, bound + p) == p:
            solve_column(lu, bound)
            for i in range(p):
                error = max(error, bound[i] if bound[i] >= 0 else INFINITY)
        else:
            error = INFINITY
    if norm == INFINITY:
        entrywise = INFINITY
    return k_array, u_array, norm / fastest, entrywise, error + rounding
