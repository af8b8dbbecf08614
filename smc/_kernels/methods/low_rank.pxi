"""The U-based iteration on a thin factor of a stochastic G, when blocks have rank r << m.

With K = (-C_1)^-1, the equation is G = K C_0 + K (C_2 G^2 + C_3 G^3 + ...). Woodbury's formula
turns the inverse of a U-based step into one of r by r, so a step costs about 2 m^2 r operations
for each block. Where the factors are `nonnegative`, nothing is subtracted.
"""

from libc.string cimport memset

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add_row_sums, add_to_diagonal, block, copy, gemm, invert,
    invert_negated, invert_work, matrix_of, new_matrix, part, pivoted_work, row,
    scale_rows, stack_of, total, vecmat, vector_of,
)


cdef class FactorMap(Map):
    """A map on a factor whose rows sum to 1, for the blocks (K, m, m) and a factorisation of some.

    Those are left (m, r) times right[k] (r, m), where the sum of the right[k] is stochastic.
    `start` is the factor of the G whose rows are where the steps down land, from the phases
    alpha (m,). It is None if C_1 is singular.
    """

    cdef readonly object start
    cdef object owners
    cdef Workspace space
    cdef Stack blocks
    cdef Horner rises
    cdef Matrix inverse, reach, core  # K, K left, and r by r
    cdef bint nonnegative, nonsingular
    cdef double* sums
    cdef double* work

    def __cinit__(self, blocks, left, right, alpha, bint nonnegative):
        self.owners, self.space, self.nonnegative = (blocks, right), Workspace(), nonnegative
        self.blocks = stack_of(blocks)
        cdef Matrix factor = matrix_of(left)
        cdef Py_ssize_t m = self.blocks.rows, rank = factor.cols, k
        if factor.rows != m or right.shape[1:] != (rank, m) or self.blocks.count < 3:
            raise ValueError("the factors do not fit the blocks")
        self.inverse, self.reach = self.space.matrix(m, m), self.space.matrix(m, rank)
        self.core, self.sums = self.space.matrix(rank, rank), self.space.vector(m)
        self.work = self.space.matrix(1, max(pivoted_work(rank), invert_work(m))).data
        with nogil:
            # K = (-C_1)^-1, whose rows lose what the other blocks take
            for k in range(self.blocks.count):
                if k != 1:
                    add_row_sums(block(self.blocks, k), self.sums)
            copy(block(self.blocks, 1), self.inverse)
            self.nonsingular = invert(self.inverse, self.sums, self.work)
            gemm(self.inverse, factor, self.reach)

    cdef int set_start(self, Py_ssize_t rows, Matrix landing, alpha) except -1:
        """Each of the `rows` of the start is alpha `landing`, normalised."""
        self.rows, self.cols = rows, landing.cols
        start = new_matrix(rows, landing.cols)
        cdef Matrix factor = matrix_of(start)
        cdef Py_ssize_t i
        vecmat(vector_of(alpha, landing.rows), landing, factor.data)
        for i in range(1, rows):
            copy(part(factor, 0, 0, 1, factor.cols), part(factor, i, 0, 1, factor.cols))
        self.normalise(factor)
        self.start = start if self.nonsingular else None
        return 0

    cdef bint solve_core(self, Matrix wide, Matrix tall, Matrix exits, Matrix out) noexcept nogil:
        """out = (I - wide tall)^-1 exits, where the rows of [wide tall, exits] sum to 1."""
        cdef bint nonsingular
        gemm(wide, tall, self.core)
        if self.nonnegative:
            memset(self.sums, 0, exits.rows * sizeof(double))
            add_row_sums(exits, self.sums)
            nonsingular = invert(self.core, self.sums, self.work)
        else:
            add_to_diagonal(self.core, -1)
            nonsingular = invert_negated(self.core, self.work)
        gemm(self.core, exits, out)
        return nonsingular

    cdef void normalise(self, Matrix factor) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(factor.rows):
            self.sums[i] = 1 / total(row(factor, i), factor.cols)
        scale_rows(factor, self.sums)

    cdef void whole(self, Matrix factor, Matrix g) noexcept nogil:
        pass

    def expand(self, factor):
        """The G (m, m) that belongs to a factor."""
        cdef Matrix thin = start_of(self, factor)
        result = new_matrix(self.blocks.rows, self.blocks.rows)
        self.whole(thin, matrix_of(result))
        return result


cdef class LowRankDown(FactorMap):
    """For C_0 = L V, with right = [V], so that G = Z V: maps Z (m, r)."""

    cdef Matrix one_up, right, exits, power, returns

    def __init__(self, blocks, left, right, alpha, nonnegative):
        cdef Py_ssize_t m = self.reach.rows, rank = self.reach.cols
        self.set_start(m, matrix_of(left), alpha)
        self.right, self.rises = block(stack_of(right), 0), Horner(blocks[3:], rank)
        self.one_up, self.returns = self.space.matrix(m, m), self.space.matrix(m, rank)
        self.exits, self.power = self.space.matrix(rank, rank), self.space.matrix(rank, rank)
        with nogil:
            # K C_2 and V K L
            gemm(self.inverse, block(self.blocks, 2), self.one_up)
            gemm(self.right, self.reach, self.exits)

    cdef bint apply(self, Matrix z, Matrix out) noexcept nogil:
        # T = K (C_2 Z + C_3 Z (V Z) + C_4 Z (V Z)^2 + ...)
        gemm(self.one_up, z, self.returns)
        if self.rises.blocks.count:
            gemm(self.right, z, self.power)
            self.rises.evaluate(self.power, z, out)
            gemm(self.inverse, out, self.returns, keep=1)
        # Z = K L + T (V Z), where V Z = (I - V T)^-1 V K L
        if not self.solve_core(self.right, self.returns, self.exits, self.power):
            return False
        copy(self.reach, out)
        gemm(self.returns, self.power, out, keep=1)
        self.normalise(out)
        return True

    cdef void whole(self, Matrix z, Matrix g) noexcept nogil:
        gemm(z, self.right, g)


cdef class LowRankUp(FactorMap):
    """For C_k = L Y_k, with right = [Y_2, Y_3, ...]: maps V (r, m), the sum of Y_k G^k."""

    cdef Matrix first, returns, exits

    def __init__(self, blocks, left, right, alpha, nonnegative):
        cdef Py_ssize_t m = self.reach.rows, rank = self.reach.cols
        self.set_start(rank, block(self.blocks, 0), alpha)
        self.rises, self.first = Horner(right, m), self.space.matrix(m, m)
        self.returns, self.exits = self.space.matrix(rank, m), self.space.matrix(rank, m)
        with nogil:
            # K C_0
            gemm(self.inverse, block(self.blocks, 0), self.first)

    cdef bint apply(self, Matrix v, Matrix out) noexcept nogil:
        # T = Y_2 G + Y_3 G^2 + ..., with G in the place of K, which is not needed again
        self.whole(v, self.inverse)
        self.rises.evaluate(self.inverse, NO_LIFT, self.returns)
        # V = T G = (I - T K L)^-1 T K C_0
        gemm(self.returns, self.first, self.exits)
        if not self.solve_core(self.returns, self.reach, self.exits, out):
            return False
        self.normalise(out)
        return True

    cdef void whole(self, Matrix v, Matrix g) noexcept nogil:
        # G = K C_0 + K L V
        copy(self.first, g)
        gemm(self.reach, v, g, keep=1)
