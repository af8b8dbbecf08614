"""Fixed-point forms of the equation: sum of C_k X^k = 0."""

from libc.string cimport memcpy, memset

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, add_to_diagonal, block, copy, gemm,
    invert_negated, matrix_of, matvec, pivoted_work, scale_rows, stack_of, vector_of,
)
from smc._kernels.linalg cimport invert, invert_work

cdef Matrix NO_LIFT = Matrix(NULL, 0, 0, 0)


cdef class FullMap(Map):
    """A map on the whole m by m unknown. `rises` gives the sum over k >= 2 of C_k X^(k - 1)."""

    cdef object owners
    cdef Workspace space
    cdef Matrix down, local, scratch
    cdef Horner rises

    def __cinit__(self, blocks, *others):
        cdef Stack stack = stack_of(blocks)
        self.owners, self.space = (blocks, others), Workspace()
        self.rows = self.cols = stack.rows
        self.down, self.local = block(stack, 0), block(stack, 1)
        self.scratch = self.space.matrix(self.rows, self.rows)
        self.rises = Horner(blocks[2:], self.rows)


cdef class Natural(FullMap):
    """X + diag(steps) sum of C_k X^k, where `steps` turns the rates into probabilities."""

    cdef double* steps

    def __init__(self, blocks, steps):
        self.steps = vector_of(steps, self.rows)

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        self.rises.evaluate(x, NO_LIFT, self.scratch)
        add(self.local, self.scratch)
        copy(self.down, out)
        gemm(self.scratch, x, out, keep=1)
        scale_rows(out, self.steps)
        add(x, out)
        return True


cdef class Traditional(FullMap):
    """sojourn (C_0 + sum over k >= 2 of C_k X^k), where sojourn = (-C_1)^-1."""

    cdef Matrix sojourn

    def __init__(self, blocks, sojourn):
        self.sojourn = matrix_of(sojourn)

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        self.rises.evaluate(x, NO_LIFT, out)
        copy(self.down, self.scratch)
        gemm(out, x, self.scratch, keep=1)
        gemm(self.sojourn, self.scratch, out)
        return True


cdef class UBased(FullMap):
    """(-U)^-1 C_0, where U is the sum over k >= 1 of C_k X^(k - 1).

    With a `leak` the inverse is that of GTH. If `stochastic`, X is taken to be, and so the image
    is: that removes the slow direction of the root 1, as a shift would.
    """

    cdef bint gth, stochastic
    cdef double* exits
    cdef double* loss
    cdef double* work

    def __init__(self, blocks, leak, bint stochastic):
        cdef Py_ssize_t m = self.rows, k
        cdef Stack stack = stack_of(blocks)
        self.gth, self.stochastic = leak is not None, stochastic
        self.exits, self.loss = self.space.vector(m), self.space.vector(m)
        self.work = self.space.vector(invert_work(m) if self.gth else pivoted_work(m))
        if self.gth:
            memcpy(self.exits, vector_of(leak, m), m * sizeof(double))
            add_row_sums(self.down, self.exits)
            for k in range(2, 2 if stochastic else stack.count):
                add_row_sums(block(stack, k), self.exits)

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        cdef Matrix u = self.scratch
        self.rises.evaluate(x, NO_LIFT, u)
        memcpy(self.loss, self.exits, self.rows * sizeof(double))
        if not self.stochastic:
            add_row_sums(u, self.loss, -1)
        add(self.local, u)
        if not (invert(u, self.loss, self.work) if self.gth else invert_negated(u, self.work)):
            return False
        gemm(u, self.down, out)
        return True


cdef class FactorMap(Map):
    """The U-based step on a thin factor of a stochastic X, with a small inverse only."""

    cdef object owners
    cdef Workspace space
    cdef Horner rises
    cdef Matrix core
    cdef double* sums
    cdef double* work

    def __cinit__(self, *owners):
        self.owners, self.space = owners, Workspace()

    cdef int allocate(self, Py_ssize_t rows, Py_ssize_t cols) except -1:
        cdef Py_ssize_t rank = min(rows, cols)
        self.rows, self.cols, self.core = rows, cols, self.space.matrix(rank, rank)
        self.sums, self.work = self.space.vector(rows), self.space.vector(pivoted_work(rank))
        return 0

    cdef bint invert_core(self, Matrix wide, Matrix tall) noexcept nogil:
        """core = (I - wide tall)^-1."""
        gemm(wide, tall, self.core)
        add_to_diagonal(self.core, -1)
        return invert_negated(self.core, self.work)


cdef class LowRankDown(FactorMap):
    """For C_0 = L `right`, so that X = Z `right`: maps Z. `first` is sojourn L."""

    cdef Matrix sojourn, first, right, one_up, power, returns
    cdef double* right_sums

    def __init__(self, rises, sojourn, first, right):
        self.sojourn, self.first = matrix_of(sojourn), matrix_of(first)
        self.right = matrix_of(right)
        cdef Py_ssize_t m = self.first.rows, rank = self.first.cols
        self.allocate(m, rank)
        self.rises = Horner(rises[1:], rank)
        self.one_up = block(stack_of(rises), 0)
        self.power, self.returns = self.space.matrix(rank, rank), self.space.matrix(m, rank)
        self.right_sums = self.space.vector(rank)
        add_row_sums(self.right, self.right_sums)

    cdef bint apply(self, Matrix z, Matrix out) noexcept nogil:
        cdef Py_ssize_t i
        # Z = first + returns (right Z), with returns = sojourn sum of C_k Z (right Z)^(k - 2).
        gemm(self.right, z, self.power)
        self.rises.evaluate(self.power, z, out)
        gemm(self.one_up, z, out, keep=1)
        gemm(self.sojourn, out, self.returns)
        if not self.invert_core(self.right, self.returns):
            return False
        gemm(self.right, self.first, self.power)
        gemm(self.returns, self.core, out)
        copy(self.first, self.returns)
        gemm(out, self.power, self.returns, keep=1)
        copy(self.returns, out)
        matvec(out, self.right_sums, self.sums)
        for i in range(self.rows):
            self.sums[i] = 1 / self.sums[i]
        scale_rows(out, self.sums)
        return True


cdef class LowRankUp(FactorMap):
    """For C_k = P Y_k with k >= 2: maps V, the sum of Y_k X^k.

    Then X = `first` + `left` V, with first = sojourn C_0 and left = sojourn P.
    """

    cdef Matrix first, left, x, thin, spare
    cdef double* mass

    def __init__(self, rises, first, left):
        cdef Stack stack = stack_of(rises)
        cdef Py_ssize_t rank = stack.rows, m = stack.cols, k
        self.allocate(rank, m)
        self.first, self.left, self.rises = matrix_of(first), matrix_of(left), Horner(rises, m)
        self.x, self.mass = self.space.matrix(m, m), self.space.vector(rank)
        self.thin, self.spare = self.space.matrix(rank, m), self.space.matrix(rank, m)
        for k in range(stack.count):
            add_row_sums(block(stack, k), self.mass)

    cdef bint apply(self, Matrix v, Matrix out) noexcept nogil:
        cdef Py_ssize_t i
        copy(self.first, self.x)
        gemm(self.left, v, self.x, keep=1)
        self.rises.evaluate(self.x, NO_LIFT, self.thin)
        if not self.invert_core(self.thin, self.left):
            return False
        gemm(self.thin, self.first, self.spare)
        gemm(self.core, self.spare, out)
        memset(self.sums, 0, self.rows * sizeof(double))
        add_row_sums(out, self.sums)
        for i in range(self.rows):
            self.sums[i] = self.mass[i] / self.sums[i]
        scale_rows(out, self.sums)
        return True
