"""The three functional iterations X = F(X) for C_0 + C_1 X + C_2 X^2 + ... = 0.

All take blocks (K, m, m), cost about 2 K m^3 operations a step, and converge linearly. From zero
they rise to G, the natural one slowest and the U-based one fastest.

Latouche, "Algorithms for infinite Markov chains with repeating columns" (1993); Meini, "New
convergence results on functional iteration techniques for the numerical solution of M/G/1 type
Markov chains", Numer. Math. 78 (1997).
"""

from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, block, copy, gemm, invert, invert_negated,
    invert_work, matrix_of, pivoted_work, scale_rows, stack_of, vector_of,
)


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
    """X + diag(steps) sum of C_k X^k, where steps (m,) turns the rates into probabilities."""

    cdef double* steps

    def __init__(self, blocks, steps):
        self.steps = vector_of(steps, self.rows)

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        # C_0 + (C_1 + C_2 X + C_3 X^2 + ...) X
        self.rises.evaluate(x, NO_LIFT, self.scratch)
        add(self.local, self.scratch)
        copy(self.down, out)
        gemm(self.scratch, x, out, keep=1)
        scale_rows(out, self.steps)
        add(x, out)
        return True


cdef class Traditional(FullMap):
    """inverse (C_0 + sum over k >= 2 of C_k X^k), where inverse (m, m) = (-C_1)^-1."""

    cdef Matrix inverse

    def __init__(self, blocks, inverse):
        self.inverse = matrix_of(inverse)

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        # (-C_1)^-1 (C_0 + (C_2 X + C_3 X^2 + ...) X)
        self.rises.evaluate(x, NO_LIFT, out)
        copy(self.down, self.scratch)
        gemm(out, x, self.scratch, keep=1)
        gemm(self.inverse, self.scratch, out)
        return True


cdef class UBased(FullMap):
    """(-U)^-1 C_0, where U is the sum over k >= 1 of C_k X^(k - 1).

    With a row_defect (m,) the inverse is that of GTH. If `stochastic`, X is taken to be, and so the
    image is: that removes the slow direction of the root 1, as a shift would.
    """

    cdef bint gth, stochastic
    cdef double* exits
    cdef double* loss
    cdef double* work

    def __init__(self, blocks, row_defect, bint stochastic):
        cdef Py_ssize_t m = self.rows, k
        cdef Stack stack = stack_of(blocks)
        self.gth, self.stochastic = row_defect is not None, stochastic
        self.exits, self.loss = self.space.vector(m), self.space.vector(m)
        self.work = self.space.vector(invert_work(m) if self.gth else pivoted_work(m))
        if self.gth:
            memcpy(self.exits, vector_of(row_defect, m), m * sizeof(double))
            add_row_sums(self.down, self.exits)
        if self.gth and not stochastic:
            for k in range(2, stack.count):
                add_row_sums(block(stack, k), self.exits)

    cdef void allow(self, double error) noexcept nogil:
        if self.stochastic:
            self.rises.slack = error

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        cdef Matrix u = self.scratch
        # U = C_1 + C_2 X + C_3 X^2 + ..., whose rows lose C_0 e and what X does not bring back
        self.rises.evaluate(x, NO_LIFT, u)
        memcpy(self.loss, self.exits, self.rows * sizeof(double))
        if not self.stochastic:
            add_row_sums(u, self.loss, -1)
        add(self.local, u)
        # (-U)^-1 C_0
        if not (invert(u, self.loss, self.work) if self.gth else invert_negated(u, self.work)):
            return False
        gemm(u, self.down, out)
        return True
