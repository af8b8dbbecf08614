"""The U-based iteration on a thin factor of a stochastic G, when blocks have rank r << m.

With K = (-C_1)^-1, the equation is G = K C_0 + K (C_2 G^2 + C_3 G^3 + ...). Woodbury's formula
turns the inverse of a U-based step into one of r by r, so a step costs about 2 m^2 r operations
for each block. Where the factors are `nonnegative`, nothing is subtracted.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.string cimport memset

import numpy as np

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add_row_sums, add_to_diagonal, copy, gemm, invert, invert_negated,
    invert_work, matrix_of, pivoted_work, row, scale_rows, stack_of, total,
)

# Rows that are proportional by construction differ by the rounding of a few products.
cdef double PROPORTIONAL = 16 * DBL_EPSILON


cdef class FactorMap(Map):
    """A map on a factor whose rows sum to 1."""

    cdef object owners
    cdef Workspace space
    cdef Horner rises
    cdef Matrix core
    cdef bint nonnegative
    cdef double* sums
    cdef double* work

    def __cinit__(self, *owners):
        self.owners, self.space = owners, Workspace()

    cdef int allocate(self, Py_ssize_t rows, Py_ssize_t cols, Py_ssize_t rank) except -1:
        self.rows, self.cols, self.core = rows, cols, self.space.matrix(rank, rank)
        self.sums = self.space.vector(rows)
        self.work = self.space.vector(max(pivoted_work(rank), invert_work(rank)))
        return 0

    cdef bint solve_core(self, Matrix wide, Matrix tall, Matrix exits, Matrix out) noexcept nogil:
        """out = (I - wide tall)^-1 exits, where the rows of [wide tall, exits] sum to 1."""
        cdef bint regular
        gemm(wide, tall, self.core)
        if self.nonnegative:
            memset(self.sums, 0, exits.rows * sizeof(double))
            add_row_sums(exits, self.sums)
            regular = invert(self.core, self.sums, self.work)
        else:
            add_to_diagonal(self.core, -1)
            regular = invert_negated(self.core, self.work)
        gemm(self.core, exits, out)
        return regular

    cdef void normalise(self, Matrix factor) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(factor.rows):
            self.sums[i] = 1 / total(row(factor, i), factor.cols)
        scale_rows(factor, self.sums)


cdef class LowRankDown(FactorMap):
    """For C_0 = L V with a stochastic V (r, m), so that G = Z V: maps Z (m, r).

    one_up (m, m) is K C_2, further (K - 3, m, m) holds C_3, C_4, ..., sojourn (m, m) is K,
    first (m, r) is K L, and `right` is V.
    """

    cdef Matrix one_up, sojourn, first, right, exits, power, returns

    def __init__(self, one_up, further, sojourn, first, right, bint nonnegative):
        self.one_up, self.sojourn = matrix_of(one_up), matrix_of(sojourn)
        self.first, self.right, self.nonnegative = matrix_of(first), matrix_of(right), nonnegative
        cdef Py_ssize_t m = self.first.rows, rank = self.first.cols
        self.allocate(m, rank, rank)
        self.rises = Horner(further, rank)
        self.exits, self.power = self.space.matrix(rank, rank), self.space.matrix(rank, rank)
        self.returns = self.space.matrix(m, rank)
        gemm(self.right, self.first, self.exits)

    cdef bint apply(self, Matrix z, Matrix out) noexcept nogil:
        # T = K (C_2 Z + C_3 Z (V Z) + C_4 Z (V Z)^2 + ...)
        gemm(self.one_up, z, self.returns)
        if self.rises.blocks.count:
            gemm(self.right, z, self.power)
            self.rises.evaluate(self.power, z, out)
            gemm(self.sojourn, out, self.returns, keep=1)
        # Z = K L + T (V Z), where V Z = (I - V T)^-1 V K L
        if not self.solve_core(self.right, self.returns, self.exits, self.power):
            return False
        copy(self.first, out)
        gemm(self.returns, self.power, out, keep=1)
        self.normalise(out)
        return True


cdef class LowRankUp(FactorMap):
    """For C_k = L Y_k, k >= 2, with a stochastic sum of the Y_k: maps V (r, m) = sum of Y_k G^k.

    Then G = K C_0 + K L V. rises (K - 2, r, m) holds the Y_k, first (m, m) is K C_0, and
    left (m, r) is K L.
    """

    cdef Matrix first, left, g, returns, exits

    def __init__(self, rises, first, left, bint nonnegative):
        cdef Stack stack = stack_of(rises)
        cdef Py_ssize_t rank = stack.rows, m = stack.cols
        self.allocate(rank, m, rank)
        self.first, self.left, self.nonnegative = matrix_of(first), matrix_of(left), nonnegative
        self.rises, self.g = Horner(rises, m), self.space.matrix(m, m)
        self.returns, self.exits = self.space.matrix(rank, m), self.space.matrix(rank, m)

    cdef bint apply(self, Matrix v, Matrix out) noexcept nogil:
        # G = K C_0 + K L V;  T = Y_2 G + Y_3 G^2 + ...
        copy(self.first, self.g)
        gemm(self.left, v, self.g, keep=1)
        self.rises.evaluate(self.g, NO_LIFT, self.returns)
        # V = T G = (I - T K L)^-1 T K C_0
        gemm(self.returns, self.first, self.exits)
        if not self.solve_core(self.returns, self.left, self.exits, out):
            return False
        self.normalise(out)
        return True


def proportional_rows(const double[:, :] a, Py_ssize_t limit):
    """Write the nonnegative a (n, k) as multiples (n, r) times some r <= limit of its own rows.

    A row of `multiples` has at most one nonzero, and the product is right entry by entry. Returns
    `multiples` and the numbers (r,) of those rows, or None if more than `limit` are needed.
    """
    cdef Py_ssize_t n = a.shape[0], width = a.shape[1], count = 0, i, j, group, peak
    leaders = np.empty(limit, np.intp)
    groups, ratios = np.zeros(n, np.intp), np.zeros(n)
    cdef Py_ssize_t[::1] leader = leaders, group_of = groups, peaks = np.empty(limit, np.intp)
    cdef double[::1] ratio = ratios
    for i in range(n):
        peak = 0
        for j in range(width):
            if a[i, j] > a[i, peak]:
                peak = j
        if a[i, peak] == 0:
            continue
        for group in range(count):
            # The leader's largest entry must be about the largest here too.
            if a[i, peaks[group]] < 0.99 * a[i, peak]:
                continue
            ratio[i] = a[i, peaks[group]] / a[leader[group], peaks[group]]
            for j in range(width):
                if not fabs(a[i, j] - ratio[i] * a[leader[group], j]) <= PROPORTIONAL * a[i, j]:
                    break
            else:
                group_of[i] = group
                break
        else:
            if count == limit:
                return None
            leader[count], peaks[count], group_of[i], ratio[i] = i, peak, count, 1
            count += 1
    multiples = np.zeros((n, count))
    if count:
        multiples[np.arange(n), groups] = ratios
    return multiples, leaders[:count]
