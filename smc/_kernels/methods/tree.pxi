"""The fixed-point form of a tree-like chain's equation."""

from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, block, copy, fill, gemm, matrix_of, stack_of,
)
from smc._kernels.linalg cimport invert, invert_work


cdef class TreeStep(Map):
    """The sum of up[i] (-S)^-1 down[i], where S = local + X has its diagonal implied.

    If `stochastic`, every excursion is taken to end, and so it does in the image.
    """

    cdef object owners
    cdef Workspace space
    cdef Stack up, down
    cdef Matrix local, sojourn, passage
    cdef bint stochastic
    cdef double* exits
    cdef double* loss
    cdef double* work

    def __cinit__(self, local, up, down, bint stochastic):
        self.owners, self.space, self.stochastic = (local, up, down), Workspace(), stochastic
        self.local, self.up, self.down = matrix_of(local), stack_of(up), stack_of(down)
        cdef Py_ssize_t m = self.local.rows, i
        if not (up.shape == down.shape and up.shape[1:] == local.shape == (m, m) and len(up)):
            raise ValueError("the blocks of the tree do not fit each other")
        self.rows = self.cols = m
        self.sojourn, self.passage = self.space.matrix(m, m), self.space.matrix(m, m)
        self.exits, self.loss = self.space.vector(m), self.space.vector(m)
        self.work = self.space.vector(invert_work(m))
        add_row_sums(block(self.down, 0), self.exits)
        for i in range(0 if stochastic else self.up.count):
            add_row_sums(block(self.up, i), self.exits)

    cdef bint apply(self, Matrix x, Matrix out) noexcept nogil:
        cdef Py_ssize_t i
        memcpy(self.loss, self.exits, self.rows * sizeof(double))
        if not self.stochastic:
            add_row_sums(x, self.loss, -1)
        copy(self.local, self.sojourn)
        add(x, self.sojourn)
        if not invert(self.sojourn, self.loss, self.work):
            return False
        fill(out, 0)
        for i in range(self.up.count):
            gemm(self.sojourn, block(self.down, i), self.passage)
            gemm(block(self.up, i), self.passage, out, keep=1)
        return True
