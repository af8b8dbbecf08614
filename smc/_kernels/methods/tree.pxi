"""The fixed-point form of a tree-like chain's equation, and the double-double arithmetic for it."""

import numpy as np

from libc.math cimport fma
from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, block, copy, fill, gemm, matrix_of, stack_of,
)
from smc._kernels.linalg cimport invert, invert_work


cdef class TreeStep(Map):
    """F(X), the sum of up[i] N down[i], where N = (-local - X)^-1 has its diagonal implied.

    local, X : (m, m).  up, down : (d, m, m).

    If `stochastic`, every excursion is taken to end, and so it does in the image.
    """

    cdef object owners
    cdef Workspace space
    cdef Stack up, down
    cdef Matrix local, inverse, passage
    cdef bint stochastic
    cdef double* exits
    cdef double* row_defect
    cdef double* work

    def __cinit__(self, local, up, down, bint stochastic):
        self.owners, self.space, self.stochastic = (local, up, down), Workspace(), stochastic
        self.local, self.up, self.down = matrix_of(local), stack_of(up), stack_of(down)
        cdef Py_ssize_t m = self.local.rows, i
        if not (up.shape == down.shape and up.shape[1:] == local.shape == (m, m) and len(up)):
            raise ValueError("the blocks of the tree do not fit each other")
        self.rows = self.cols = m
        self.inverse, self.passage = self.space.matrix(m, m), self.space.matrix(m, m)
        self.exits, self.row_defect = self.space.vector(m), self.space.vector(m)
        self.work = self.space.vector(invert_work(m))
        add_row_sums(block(self.down, 0), self.exits)
        for i in range(0 if stochastic else self.up.count):
            add_row_sums(block(self.up, i), self.exits)

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        cdef Py_ssize_t i
        memcpy(self.row_defect, self.exits, self.rows * sizeof(double))
        if not self.stochastic:
            add_row_sums(x, self.row_defect, -1)
        # N = (-local - X)^-1
        copy(self.local, self.inverse)
        add(x, self.inverse)
        if not invert(self.inverse, self.row_defect, self.work):
            return False
        fill(out, 0)
        for i in range(self.up.count):
            # G_i = N down[i];  F += up[i] G_i
            gemm(self.inverse, block(self.down, i), self.passage)
            gemm(block(self.up, i), self.passage, out, keep=1)
        return True


# A number of 32 digits is the sum of two doubles (Dekker, 1971). An array of them has a last axis
# of length 2. Sums are accurate beside their largest term.
cdef struct Pair:
    double high
    double low


cdef inline Pair pair(double large, double small) noexcept nogil:
    cdef double high = large + small
    return Pair(high, small - (high - large))


cdef inline Pair plus(Pair a, Pair b) noexcept nogil:
    cdef double high = a.high + b.high
    cdef double taken = high - a.high
    return pair(high, (a.high - (high - taken)) + (b.high - taken) + (a.low + b.low))


cdef inline Pair times(Pair a, Pair b) noexcept nogil:
    cdef double high = a.high * b.high
    return Pair(high, fma(a.high, b.high, -high) + (a.high * b.low + a.low * b.high))


cdef inline Pair reciprocal(Pair a) noexcept nogil:
    cdef double rough = 1 / a.high
    return pair(rough, rough * plus(Pair(1, 0), times(a, Pair(-rough, 0))).high)


cdef void add_multiple(Pair factor, const Pair* x, Pair* y, Py_ssize_t size) noexcept nogil:
    """y += factor x"""
    cdef Py_ssize_t j
    if factor.high != 0:
        for j in range(size):
            y[j] = plus(y[j], times(factor, x[j]))


cdef Pair* pairs_of(const double[:, :, ::1] array, Py_ssize_t rows, Py_ssize_t cols) except NULL:
    if not (array.shape[0] == rows > 0 and array.shape[1] == cols > 0 and array.shape[2] == 2):
        raise ValueError(f"a double-double matrix of {rows} by {cols} is needed")
    return <Pair*> &array[0, 0, 0]


def extended_sum(a, b):
    """a + b.  a, b : (rows, cols, 2)."""
    cdef Py_ssize_t rows = a.shape[0], cols = a.shape[1], j
    result = a.copy()
    cdef Pair* out = pairs_of(result, rows, cols)
    cdef Pair* term = pairs_of(b, rows, cols)
    for j in range(rows * cols):
        out[j] = plus(out[j], term[j])
    return result


def extended_product(a, b):
    """a b.  a : (rows, inner, 2).  b : (inner, cols, 2).  Zeros in a cost nothing."""
    cdef Py_ssize_t rows = a.shape[0], inner = a.shape[1], cols = b.shape[1], i, k
    result = np.zeros((rows, cols, 2))
    cdef Pair* out = pairs_of(result, rows, cols)
    cdef Pair* left = pairs_of(a, rows, inner)
    cdef Pair* right = pairs_of(b, inner, cols)
    with nogil:
        for i in range(rows):
            for k in range(inner):
                add_multiple(left[i * inner + k], right + k * cols, out + i * cols, cols)
    return result


def extended_inverse(rates, row_defect):
    """(-Q)^-1, where Q has `rates` off its diagonal and its rows sum to -row_defect.

    rates : (m, m, 2).  row_defect : (m, 1, 2).

    This is Gauss-Jordan elimination, with each pivot summed from its row as by Grassmann, Taksar
    and Heyman. The result is None if a pivot is not positive.
    """
    cdef Py_ssize_t m = rates.shape[0], i, j, k
    # Row i of the table is [rates, row_defect, identity].
    table = np.concatenate([rates, row_defect, np.zeros((m, m, 2))], axis=1)
    table[:, m + 1:, 0] = np.eye(m)
    cdef Py_ssize_t width = 2 * m + 1
    cdef Pair* entries = pairs_of(table, m, width)
    cdef Pair* rest
    cdef Pair pivot, share
    with nogil:
        for k in range(m):
            # Only the m + 1 entries after the diagonal are still needed and not zero.
            rest = entries + k * width + k + 1
            pivot = Pair(0, 0)
            for j in range(m - k):
                pivot = plus(pivot, rest[j])
            if not pivot.high > 0:
                break
            share = reciprocal(pivot)
            for j in range(m + 1):
                rest[j] = plus(Pair(0, 0), times(share, rest[j]))
            for i in range(m):
                if i != k:
                    add_multiple(entries[i * width + k], rest, entries + i * width + k + 1, m + 1)
    return table[:, m + 1:].copy() if pivot.high > 0 else None
