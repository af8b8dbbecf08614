"""G in closed form, where the block down or the block up has rank at most one."""

from libc.math cimport exp, expm1

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, block, copy, gemm, invert, invert_work, matrix_of,
    new_matrix, packed, row, stack_of, total, vector_of,
)


def common_landing(blocks):
    """The stochastic G of blocks : (K, m, m) with a C_0 of rank one: each row is like C_0's."""
    cdef Matrix down = block(stack_of(blocks), 0)
    cdef Py_ssize_t m = down.rows, i, j
    result = new_matrix(m, m)
    cdef Matrix g = matrix_of(result), landing = packed(g.data, 1, m)
    cdef double mass
    with nogil:
        copy(packed(down.data, 1, m), landing)
        for i in range(1, m):
            add(packed(row(down, i), 1, m), landing)
        mass = total(landing.data, m)
        for j in range(m):
            landing.data[j] /= mass
        for i in range(1, m):
            copy(landing, packed(row(g, i), 1, m))
    return result


def g_from_decay(blocks, row_defect, bint stochastic, double log_decay):
    """G of blocks : (3, m, m) with a C_2 of rank one, whose R has the eigenvalue exp(log_decay).

    row_defect : (m,).  Returns (m, m), or None if a matrix on the way is singular.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows
    if stack.count != 3 or stack.cols != m:
        raise ValueError("the closed form needs three square blocks")
    cdef Matrix down = block(stack, 0), local = block(stack, 1), up = block(stack, 2)
    cdef Workspace space = Workspace()
    cdef Matrix inverse = space.matrix(m, m), r = space.matrix(m, m)
    cdef Matrix defect = packed(vector_of(row_defect, m), 1, m)
    cdef Matrix loss = packed(space.vector(m + invert_work(m)), 1, m)
    result = new_matrix(m, m)
    cdef Matrix g = matrix_of(result)
    cdef bint nonsingular
    with nogil:
        # R^2 = decay R, so R = C_2 (-(C_1 + decay C_0))^-1.
        copy(local, inverse)
        add(down, inverse, exp(log_decay))
        copy(defect, loss)
        add_row_sums(up, loss.data)
        add_row_sums(down, loss.data, -expm1(log_decay))
        nonsingular = invert(inverse, loss.data, loss.data + m)
        gemm(up, inverse, r)
        # G = (-U)^-1 C_0, with U = C_1 + R C_0
        gemm(r, down, inverse)
        copy(defect, loss)
        add_row_sums(down, loss.data)
        if not stochastic:
            add_row_sums(up, loss.data)
            add_row_sums(inverse, loss.data, -1)
        add(local, inverse)
        nonsingular = nonsingular and invert(inverse, loss.data, loss.data + m)
        gemm(inverse, down, g)
    return result if nonsingular else None
