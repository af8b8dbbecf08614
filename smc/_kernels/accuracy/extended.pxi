"""Residuals with some 23 digits, from numbers held as the sum of two doubles.

The leading 26 bits of two factors have an exact product, and Knuth's two-sum adds these products
without error. What is left of the factors is 2^-26 times as large, and goes through BLAS. Fused
multiply-adds change nothing, since no rounded product enters a two-sum.
"""

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, block, copy, fill, gemm, matrix_of, new_matrix, new_vector, row,
    stack_of, vector_of,
)
from smc._kernels.linalg cimport Monitor


cdef inline double leading_bits(double value) noexcept nogil:
    """The nearest number with 26 bits."""
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    bits = (bits + (1 << 26)) >> 27 << 27
    memcpy(&value, &bits, sizeof(double))
    return value


cdef inline void add_exactly(
    double scale, const double* x, double* high, double* low, Py_ssize_t size
) noexcept nogil:
    """high + low += scale x, where each product must be exact."""
    cdef Py_ssize_t j
    cdef double term, before, after, taken
    for j in range(size):
        term, before = scale * x[j], high[j]
        after = before + term
        taken = after - before
        high[j] = after
        low[j] += (before - (after - taken)) + (term - taken)


cdef void split(Matrix high, Matrix low, Matrix head, Matrix tail) noexcept nogil:
    """head + tail = high + low, with 26 bits in each entry of head."""
    cdef Py_ssize_t j
    for j in range(high.rows * high.cols):
        head.data[j] = leading_bits(high.data[j] + low.data[j])
        tail.data[j] = (high.data[j] - head.data[j]) + low.data[j]


def extended_row_sums(blocks, first, Py_ssize_t local=-1):
    """`first` plus the row sums of all blocks, as two vectors that add up to that.

    blocks : (K, m, m).  first : (m,).  The diagonal of block `local` is left out.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows, i, j, k
    highs, lows = first.copy(), new_vector(m)
    cdef double* sum_high = vector_of(highs, m)
    cdef double* sum_low = vector_of(lows, m)
    cdef Workspace space = Workspace()
    cdef Matrix high = space.matrix(m, m), low = space.matrix(m, m)
    if stack.cols != m or local >= stack.count:
        raise ValueError("the blocks must be square, and hold the local one")
    with nogil:
        fill(high, 0)
        fill(low, 0)
        if local >= 0:
            copy(block(stack, local), high)
            for i in range(m):
                row(high, i)[i] = 0
        for k in range(stack.count):
            if k != local:
                add_exactly(1, block(stack, k).data, high.data, low.data, m * m)
        for i in range(m):
            for j in range(m):
                add_exactly(1, row(high, i) + j, sum_high + i, sum_low + i, 1)
                sum_low[i] += row(low, i)[j]
    return highs, lows


def extended_residual(blocks, outflow, outflow_low, x, x_low):
    """The sum of C_k X^k at X = x + x_low, rounded only at the end.

    blocks : (K, m, m), the C_k. The diagonal of C_1 is -(outflow + outflow_low), each (m,).
    x, x_low : (m, m).

    It takes about 8 K m^3 operations outside BLAS.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Matrix point = matrix_of(x), point_low = matrix_of(x_low)
    cdef Py_ssize_t m = stack.rows, i, j, k
    if not m == stack.cols == point.rows == point.cols == point_low.rows == point_low.cols:
        raise ValueError(f"the blocks and x must be {m} by {m}")
    cdef double* diagonal = vector_of(outflow, m)
    cdef double* diagonal_low = vector_of(outflow_low, m)
    cdef Workspace space = Workspace()
    cdef Monitor monitor = Monitor()
    result = new_matrix(m, m)
    cdef Matrix high = matrix_of(result), low = space.matrix(m, m)
    cdef Matrix head = space.matrix(m, m), tail = space.matrix(m, m)
    cdef Matrix x_head = space.matrix(m, m), x_tail = space.matrix(m, m)
    with nogil:
        split(point, point_low, x_head, x_tail)
        fill(head, 0)
        fill(tail, 0)
        for k in reversed(range(stack.count)):
            # S_k = C_k + S_(k + 1) X = C_k + head x_head + (head x_tail + tail x)
            copy(block(stack, k), high)
            gemm(head, x_tail, low)
            gemm(tail, point, low, keep=1)
            for i in range(m):
                if k == 1:
                    row(high, i)[i] = -diagonal[i]
                    row(low, i)[i] -= diagonal_low[i]
                for j in range(m):
                    if row(head, i)[j] != 0:
                        add_exactly(row(head, i)[j], row(x_head, j), row(high, i), row(low, i), m)
            split(high, low, head, tail)
            monitor.poll()
        for j in range(m * m):
            high.data[j] += low.data[j]
    return result
