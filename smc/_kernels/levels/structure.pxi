"""What the blocks show of their structure. `_policy.py` chooses the method from it."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from smc._kernels.linalg cimport Matrix, Stack, block, row, stack_of, total, vector_of


def rank_one_block(blocks):
    """Which of blocks : (K, m, m) has rank at most one: 0, or else 2 if K is 3, or else None."""
    cdef Stack stack = stack_of(blocks)
    if stack.count and has_rank_one(block(stack, 0)):
        return 0
    return 2 if stack.count == 3 and has_rank_one(block(stack, 2)) else None


cdef bint has_rank_one(Matrix a) noexcept nogil:
    """Whether all rows of a nonnegative matrix are multiples of one, entry by entry."""
    cdef Py_ssize_t i, j
    cdef double* first = NULL
    cdef double mass, first_mass = 0, share
    for i in range(a.rows):
        mass = total(row(a, i), a.cols)
        if mass == 0:
            continue
        if first == NULL:
            first, first_mass = row(a, i), mass
            continue
        for j in range(a.cols):
            share = first[j] / first_mass
            if fabs(row(a, i)[j] / mass - share) > 8 * DBL_EPSILON * share:
                return False
    return True


def has_full_block(blocks):
    """Whether one of blocks : (K, m, m) has no zero."""
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t j, k
    for k in range(stack.count):
        for j in range(stack.rows * stack.cols):
            if block(stack, k).data[j] == 0:
                break
        else:
            return True
    return False


def bandwidth(blocks, Py_ssize_t limit):
    """The longest change of phase in blocks : (K, m, m), and at least 1; 0 if above `limit`."""
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows, b = 1, i, j, k
    cdef double* rates
    if stack.cols != m:
        raise ValueError("the blocks must be square")
    for k in range(stack.count):
        for i in range(m):
            rates = row(block(stack, k), i)
            for j in range(i - b):
                if rates[j] != 0:
                    b = i - j
                    break
            for j in reversed(range(i + b + 1, m)):
                if rates[j] != 0:
                    b = j - i
                    break
            if b > limit:
                return 0
    return b


def relative_drift(blocks, alpha):
    """Twice the drift over the variance of a jump: roughly the log of the two roots' ratio.

    blocks : (K, m, m), of which number k changes the level by k - 1.  alpha : (m,).
    """
    cdef Stack stack = stack_of(blocks)
    cdef double* weights = vector_of(alpha, stack.rows)
    cdef double drift = 0, variance = 0, rate
    cdef Py_ssize_t i, k
    for k in range(stack.count):
        if k != 1:
            rate = 0
            for i in range(stack.rows):
                rate += weights[i] * total(row(block(stack, k), i), stack.cols)
            drift += (k - 1) * rate
            variance += <double>(k - 1) * (k - 1) * rate
    return 2 * fabs(drift) / max(variance, 1e-300)
