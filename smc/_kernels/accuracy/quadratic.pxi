"""R and U of a QBD, from what the error bound of G leaves behind."""

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, block, copy, gemm, matrix_of, new_matrix, row, stack_of, vector_of,
)
from smc._kernels.linalg cimport invert, invert_work


def r_and_u(blocks, returns, losses, scales):
    """R = up (-U)^-1, or None if that overflows, and U = local + up G.

    blocks : (3, m, m), the chain's own.  scales : (m,).
    returns : (m, m), up G.  losses : (m,), minus the row sums of U. Both have rows times `scales`.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows, i, j
    cdef Workspace space = Workspace()
    r_array, u_array = new_matrix(m, m), new_matrix(m, m)
    cdef Matrix r = matrix_of(r_array), u = matrix_of(u_array), inverse = space.matrix(m, m)
    cdef Matrix local = block(stack, 1), excursions = matrix_of(returns)
    cdef double* scale = vector_of(scales, m)
    cdef double* scaled_loss = vector_of(losses, m)
    cdef double* loss = space.vector(m + invert_work(m))
    cdef double unscale
    cdef bint nonsingular
    with nogil:
        for i in range(m):
            unscale = 1 / scale[i]
            loss[i] = unscale * scaled_loss[i]
            for j in range(m):
                row(u, i)[j] = row(local, i)[j] + unscale * row(excursions, i)[j]
        # R = up (-U)^-1
        copy(u, inverse)
        nonsingular = invert(inverse, loss, loss + m)
        gemm(block(stack, 2), inverse, r)
    return r_array if nonsingular else None, u_array
