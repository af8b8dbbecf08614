"""The residual of an approximate G, and a first-order bound on its error.

With S_j the sum over k >= j of C_k X^(k - j), and S(z) the sum of z^j S_(j + 1), the error is
the sum of T_j residual X^j, where the T_j >= 0 are the coefficients of -S(z)^-1. If the powers
of X shrink like rate^j, then |error| u <= -S(rate)^-1 |residual| u.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, block, copy, fill, gemm, matrix_of, matvec,
    new_matrix, new_vector, packed, row, stack_of, vector_of,
)
from smc._kernels.linalg cimport factor, invert, invert_work, solve_column


cdef void weigh(Matrix a, const double* weights, double* out) noexcept nogil:
    """out = |a| weights. Overwrites a with |a|."""
    cdef Py_ssize_t j
    for j in range(a.rows * a.cols):
        a.data[j] = fabs(a.data[j])
    matvec(a, weights, out)


def error_bound(blocks, leak, x, bint stochastic, double rate, weights, bint sharp):
    """Bound |error| `weights` for the nonnegative `x`; infinity if x is not near the minimal G.

    The weights are ones if None.
    With `sharp`, the residual is that of a U-based step, whose rounding noise does not grow
    with the speed of moves within a level. Returns the bound, the absolute row sums of the
    plain residual, U - C_1, and minus the row sums of U.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Matrix g = matrix_of(x)
    cdef Py_ssize_t m = stack.rows, i, j, k
    bounds, residuals, losses = new_vector(m), new_vector(m), new_vector(m)
    excursions = new_matrix(m, m)
    cdef Workspace space = Workspace()
    cdef Matrix returns = matrix_of(excursions), star = space.matrix(m, m)
    cdef Matrix spare = space.matrix(m, m), later = space.matrix(m, m)
    cdef double* bound = vector_of(bounds, m)
    cdef double* residual = vector_of(residuals, m)
    cdef double* loss = vector_of(losses, m)
    cdef double* weight = space.vector(m) if weights is None else vector_of(weights, m)
    cdef double* size = space.vector(6 * m + max(min(16 * m, 512), invert_work(m) if sharp else 0))
    cdef double* spent = size + m
    cdef double* carried = size + 2 * m
    cdef double* unreturned = size + 3 * m
    cdef double* work = size + 4 * m
    cdef bint regular = True
    memcpy(loss, vector_of(leak, m), m * sizeof(double))
    with nogil:
        if weights is None:
            fill(packed(weight, 1, m), 1)
        # `returns` runs through S_k X, and `later` gathers S(rate) - S_1.
        fill(returns, 0)
        fill(later, 0)
        for k in reversed(range(2, stack.count)):
            copy(block(stack, k), star)
            add(returns, star)
            for j in range(m * m):
                later.data[j] = rate * (later.data[j] + star.data[j])
            gemm(star, g, returns)
            add_row_sums(block(stack, k), unreturned)
        add_row_sums(returns, unreturned, -1)
        add_row_sums(block(stack, 0), loss)
        for i in range(0 if stochastic else m):
            loss[i], unreturned[i] = loss[i] + unreturned[i], 0

        copy(block(stack, 1), star)
        add(returns, star)
        copy(block(stack, 0), spare)
        gemm(star, g, spare, keep=1)
        weigh(spare, weight, bound)
        add_row_sums(spare, residual)
        matvec(g, weight, size)
        if sharp:
            memcpy(spent, loss, m * sizeof(double))
            regular = invert(star, spent, work)
            copy(g, spare)
            gemm(star, block(stack, 0), spare, keep=-1)
            weigh(spare, weight, carried)
            for i in range(m):
                carried[i] += DBL_EPSILON * size[i]
            matvec(later, carried, bound)
            copy(block(stack, 1), star)
            add(returns, star)
        else:
            for i in range(m):
                bound[i] += DBL_EPSILON * fabs(row(star, i)[i]) * size[i]

        add(later, star)
        # The true row sums: with those of a stochastic x, another solution would pass for G.
        for i in range(m):
            spent[i] = loss[i] + unreturned[i]
        add_row_sums(later, spent, -1)
        regular = regular and factor(star, spent, work) == m
        if regular:
            solve_column(star, bound)
        for i in range(m):
            bound[i] = bound[i] + carried[i] if regular and bound[i] >= 0 else INFINITY
    return bounds, residuals, excursions, losses
