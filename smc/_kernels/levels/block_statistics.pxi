"""One pass over a chain's blocks: what checking, the drift and the choice of method need."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt

from smc._kernels.linalg cimport (
    Matrix, Stack, add, block, fill, matrix_of, new_matrix, new_stack, new_vector, row, stack_of,
    total, vector_of,
)


cdef inline double off_diagonal_total(Matrix a, Py_ssize_t i) noexcept nogil:
    return total(row(a, i), i) + total(row(a, i) + i + 1, a.cols - i - 1)


cdef inline bint nonnegative(const double* x, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        if not x[j] >= 0:
            return False
    return True


def survey(blocks, Py_ssize_t local):
    """Summarise blocks of which number `local` keeps the level.

    Returns the sum of the blocks; the rate of leaving each phase; in two rows, the levels per
    unit time moved by the blocks before and after `local`; and whether the blocks are, as they
    stand, those of a discrete-time or of a continuous-time chain.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows, i, k
    summed, outflows = new_matrix(m, m), new_vector(m)
    moves = new_matrix(2, m)
    cdef Matrix rates = matrix_of(summed), moved = matrix_of(moves), a
    cdef double* outflow = vector_of(outflows, m)
    cdef double* before = row(moved, 0)
    cdef double* after = row(moved, 1)
    cdef double mass, diagonal, slack = 4 * DBL_EPSILON * (1 + sqrt(stack.count * m))
    cdef bint valid = True, discrete = True, continuous = True
    with nogil:
        fill(rates, 0)
        fill(moved, 0)
        for k in range(stack.count):
            a = block(stack, k)
            add(a, rates)
            for i in range(m):
                if k == local:
                    valid &= nonnegative(row(a, i), i) & nonnegative(row(a, i) + i + 1, m - i - 1)
                    outflow[i] += off_diagonal_total(a, i)
                    continue
                valid &= nonnegative(row(a, i), m)
                mass = total(row(a, i), m)
                outflow[i] += mass
                before[i] += max(local - k, 0) * mass
                after[i] += max(k - local, 0) * mass
        for i in range(m):
            diagonal = row(block(stack, local), i)[i]
            valid &= outflow[i] < INFINITY
            discrete &= diagonal >= 0 and fabs(outflow[i] + diagonal - 1) <= slack
            continuous &= fabs(outflow[i] + diagonal) <= slack * outflow[i]
    return summed, outflows, moves, valid and discrete, valid and continuous


def generator_form(blocks, leak):
    """The blocks with the diagonal of block 1 implied by the other entries and `leak`.

    Each row is scaled by a power of two, so exactly, to a total rate between 1/2 and 1. Zero
    blocks at the end are dropped. Returns the new blocks and the scales.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows, count = stack.count, i, j, k
    while count > 3 and total(block(stack, count - 1).data, m * m) == 0:
        count -= 1
    result, scales = new_stack(count, m, m), new_vector(m)
    cdef Stack out = stack_of(result)
    cdef double* scale = vector_of(scales, m)
    cdef double* lost = vector_of(leak, m)
    cdef double outflow
    cdef int exponent
    with nogil:
        for i in range(m):
            outflow = lost[i] + off_diagonal_total(block(stack, 1), i)
            for k in range(count):
                if k != 1:
                    outflow += total(row(block(stack, k), i), m)
            frexp(outflow, &exponent)
            scale[i] = ldexp(1, min(-exponent, 1000))
            for k in range(count):
                for j in range(m):
                    row(block(out, k), i)[j] = scale[i] * row(block(stack, k), i)[j]
            row(block(out, 1), i)[i] = -scale[i] * outflow
    return result, scales


def rank_is_at_most_one(matrix):
    """Whether all rows of a nonnegative matrix are multiples of one, entry by entry."""
    cdef Matrix a = matrix_of(matrix)
    cdef Py_ssize_t i, j
    cdef double* first = NULL
    cdef double mass, first_mass = 0, share
    for i in range(a.rows):
        mass = total(row(a, i), a.cols)
        if mass == 0:
            continue
        if first == NULL:
            first, first_mass = row(a, i), mass
        for j in range(a.cols):
            share = first[j] / first_mass
            if fabs(row(a, i)[j] / mass - share) > 8 * DBL_EPSILON * share:
                return False
    return True
