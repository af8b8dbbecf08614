"""Recognises a boundary that is right as it stands. Any other is left to the checks in Python."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from smc._kernels.linalg cimport (
    Matrix, Stack, add_row_sums, block, copy, matrix_of, new_matrix, new_stack, new_vector, row,
    stack_of, vector_of,
)


cpdef bint rows_are_exact(local, others, bint discrete) except -1:
    """Whether local : (n, n) and others : (J, n, m) are, as they stand, the rows of a chain."""
    cdef Matrix square = matrix_of(local)
    cdef Stack stack = stack_of(others)
    cdef Py_ssize_t n = square.rows, i, k
    if not n == square.cols == stack.rows:
        raise ValueError("the blocks must have the same rows")
    cdef double outflow, least = 0, slack = arithmetic_slack(n + stack.count * stack.cols)
    cdef bint exact = True
    for i in range(n):
        outflow = scan_off_diagonal(square, i, &least)
        for k in range(stack.count):
            outflow += scan(row(block(stack, k), i), stack.cols, &least)
        if discrete:
            exact &= is_discrete_row(outflow, row(square, i)[i], slack)
        else:
            exact &= is_continuous_row(outflow, row(square, i)[i], slack)
    return exact and least == 0


cpdef row_sums(blocks, Py_ssize_t k):
    """The row sums of block k of blocks : (K, m, n), as a vector (m,)."""
    cdef Stack stack = stack_of(blocks)
    if not 0 <= k < stack.count:
        raise ValueError(f"there is no block {k}")
    sums = new_vector(stack.rows)
    add_row_sums(block(stack, k), vector_of(sums, stack.rows))
    return sums


def has_row_sums(matrix, wanted):
    """Whether matrix : (m, n) is nonnegative with the row sums wanted : (m,), as it stands."""
    cdef Matrix a = matrix_of(matrix)
    return sums_match(a, vector_of(wanted, a.rows))


cdef bint sums_match(Matrix a, const double* sums) noexcept nogil:
    cdef double least = 0, slack = 4 * DBL_EPSILON * (a.rows + a.cols)
    cdef Py_ssize_t i
    for i in range(a.rows):
        if not fabs(scan(row(a, i), a.cols, &least) - sums[i]) <= slack * sums[i]:
            return False
    return least == 0


cdef stack_of_one(matrix):
    """A read-only copy of matrix : (n, m), as (1, n, m)."""
    cdef Matrix a = matrix_of(matrix)
    result = new_stack(1, a.rows, a.cols)
    copy(a, block(stack_of(result), 0))
    cnp.PyArray_CLEARFLAGS(result, cnp.NPY_ARRAY_WRITEABLE)
    return result


def exact_boundary(blocks, local, up, down, bint discrete):
    """Read-only copies of a boundary that needs neither conversion nor repair; otherwise None.

    blocks : (K, m, m), starting with A_-1.  local : (n, n).  up : (n, m).  down : (m, n).
    The copies of the last two are stacks of one block.
    """
    if not (is_plain_matrix(local) and is_plain_matrix(up) and is_plain_matrix(down)):
        return None
    cdef Matrix stays = matrix_of(local), rises = matrix_of(up), falls = matrix_of(down)
    cdef Py_ssize_t n = stays.rows, m = stack_of(blocks).rows
    if not (0 < n == stays.cols == rises.rows == falls.cols and m == rises.cols == falls.rows):
        return None
    ups, wanted = stack_of_one(up), row_sums(blocks, 0)
    if not (rows_are_exact(local, ups, discrete) and sums_match(falls, vector_of(wanted, m))):
        return None
    own = new_matrix(n, n)
    copy(stays, matrix_of(own))
    cnp.PyArray_CLEARFLAGS(own, cnp.NPY_ARRAY_WRITEABLE)
    return own, ups, stack_of_one(down)
