"""Shifted cyclic reduction with a change of variable before each step.

A step squares the roots z of det(A_-1 + z A_0 + z^2 A_1), which is slow for those near 1. The map
w = (z - a) / (1 - a z) keeps the unit circle, and multiplies t = (1 - z) / (1 + z) by
s = (1 + a) / (1 - a). If the roots have 1 / k <= |t| <= 1, then s = sqrt(k) centres them on 0, and
after the step they have the same form with

    k = (1 + k) / (2 sqrt(k)).

This is the scaling that speeds up Newton's iteration for the matrix sign. From k = 150 it takes
four or five steps, where the plain reduction takes ten or more. Other roots converge too, if later.

The map costs only m^2 operations. With c = a / (1 - a^2) and S = A_-1 + A_1:

    A_-1 += c (A_0 + a S);    A_1 += c (A_0 + a S);    H += c (S + a A_0);    A_0 += 2 c (S + a A_0)

keeps H + A_1 W what it was, for the new solution W. The steps and H are those of cyclic.pxi.

The blocks have signs and the inverses are not pivoted at first, so the answer must be checked.
"""

from libc.math cimport INFINITY, sqrt

from smc._kernels.linalg cimport (
    Matrix, Monitor, Outcome, Stack, Workspace, block, copy, gemm, invert_negated,
    invert_work, matrix_of, matvec, new_matrix, norm, packed, part, pivoted_work, row, stack_of,
)

# The first k. A larger one saves no more steps, and costs digits.
cdef double FIRST_SPREAD = 150
# A step costs about as much as four sweeps.
cdef Py_ssize_t MOST_SWEEPS = 3


cdef class ScaledReduction:
    """Solves the shifted `blocks` (3, m, m), and overwrites them. An instance serves once."""

    cdef object owner
    cdef Workspace space
    cdef Py_ssize_t m
    cdef bint pivots
    cdef Matrix first_down, local, hat
    cdef Matrix sides, down, up  # A_-1 above A_1
    cdef Matrix passages, falls, rises  # K A_-1 beside K A_1
    cdef Matrix products  # sides times passages
    cdef Matrix inverse  # K, in the first quarter of `products`
    cdef double* sample
    cdef double* work

    def __cinit__(self, blocks):
        cdef Stack stack = stack_of(blocks)
        cdef Py_ssize_t m = stack.rows
        if stack.count != 3 or stack.cols != m:
            raise ValueError("a reduction needs three square blocks")
        self.owner, self.space, self.m = blocks, Workspace(), m
        self.first_down, self.down, self.up = block(stack, 0), block(stack, 1), block(stack, 2)
        self.sides = packed(self.down.data, 2 * m, m)
        cdef double* store = self.space.matrix(7 * m, m).data
        self.local = packed(store, m, m)
        self.passages = packed(store + m * m, m, 2 * m)
        self.falls, self.rises = part(self.passages, 0, 0, m, m), part(self.passages, 0, m, m, m)
        self.products = packed(store + 3 * m * m, 2 * m, 2 * m)
        self.inverse = packed(self.products.data, m, m)
        self.sample = irregular_vector(self.space, m)
        self.work = self.space.matrix(1, max(2 * m + invert_work(m), pivoted_work(m))).data

    def run(self, double tol, Py_ssize_t max_iter, Monitor monitor):
        """Return the last iterate of G (m, m) and the outcome."""
        result = new_matrix(self.m, self.m)
        self.hat = matrix_of(result)
        cdef double spread = FIRST_SPREAD, scale, error, reach
        cdef Py_ssize_t m = self.m, sweeps
        cdef Matrix down = self.first_down, up = self.up
        cdef Outcome outcome = Outcome.ITERATION_LIMIT
        with nogil:
            copy(self.down, self.local)
            copy(self.local, self.hat)
            for _ in range(max_iter):
                scale = sqrt(spread)
                spread = (1 + spread) / (2 * scale)
                self.change_variable((scale - 1) / (scale + 1), down, up)
                # K = (-A_0)^-1
                if not self.invert(self.local):
                    outcome = Outcome.SINGULAR
                    break
                gemm(self.inverse, self.down, self.falls)
                gemm(self.inverse, self.up, self.rises)
                # With F = K A_-1 and R = K A_1, the solution is W = F + R W^2. Taking F for it
                # leaves an error of about (|F| |R|)^2, and each sweep of that gains 2 |F| |R|.
                reach = sqrt(self.sampled_square(self.falls) * self.sampled_square(self.rises))
                error, sweeps = reach * reach, 0
                while tol < error and sweeps < MOST_SWEEPS and 2 * reach < 1:
                    error, sweeps = 2 * reach * error, sweeps + 1
                monitor.note(error)
                if not error < INFINITY:
                    outcome = Outcome.DIVERGED
                    break
                if error <= tol:
                    self.complete(sweeps)
                    outcome = Outcome.CONVERGED
                    break
                self.censor()
                down, up = part(self.products, 0, 0, m, m), part(self.products, m, m, m, m)
            # G = (-H)^-1 (the first A_-1)
            if not self.invert(self.hat):
                outcome = Outcome.SINGULAR
            gemm(self.inverse, self.first_down, self.hat)
        return result, outcome

    cdef void change_variable(self, double a, Matrix old_down, Matrix old_up) noexcept nogil:
        """Change A_0 and H, and make A_-1 and A_1 from the old ones (m, m)."""
        cdef double c = a / (1 - a * a), term
        cdef double* both = self.work
        cdef double* local
        cdef Py_ssize_t m = self.m, i, j
        # The compiler vectorises only loops over a few arrays.
        for i in range(m):
            local = row(self.local, i)
            for j in range(m):
                both[j] = row(old_down, i)[j] + row(old_up, i)[j]
            for j in range(m):
                row(self.down, i)[j] = row(old_down, i)[j] + c * (local[j] + a * both[j])
            for j in range(m):
                row(self.up, i)[j] = row(old_up, i)[j] + c * (local[j] + a * both[j])
            for j in range(m):
                term = c * (both[j] + a * local[j])
                row(self.hat, i)[j] += term
                local[j] += 2 * term

    cdef void censor(self) noexcept nogil:
        """The rest of a step. One product of twice the size is faster than four."""
        cdef Py_ssize_t m = self.m, i, j
        cdef double* below
        cdef double* above
        # products = [[A_-1 K A_-1, A_-1 K A_1], [A_1 K A_-1, A_1 K A_1]]
        gemm(self.sides, self.passages, self.products)
        for i in range(m):
            below, above = row(self.products, i) + m, row(self.products, m + i)
            for j in range(m):
                row(self.hat, i)[j] += above[j]
                row(self.local, i)[j] += above[j] + below[j]

    cdef void complete(self, Py_ssize_t sweeps) noexcept nogil:
        """H += A_1 W, after so many sweeps of W = F + R W^2."""
        cdef Py_ssize_t m = self.m
        cdef Matrix square = self.inverse, w = self.falls
        for _ in range(sweeps):
            gemm(w, w, square)
            w = packed(square.data + m * m, m, m)
            copy(self.falls, w)
            gemm(self.rises, square, w, keep=1)
        gemm(self.up, w, self.hat, keep=1)

    cdef double sampled_square(self, Matrix a) noexcept nogil:
        """Roughly |a^2|, from one vector: shifted rows may sum to zero."""
        cdef Py_ssize_t m = self.m
        matvec(a, self.sample, self.work)
        matvec(a, self.work, self.work + m)
        return norm(packed(self.work + m, m, 1))

    cdef bint invert(self, Matrix a) noexcept nogil:
        """inverse = (-a)^-1. It pivots only once that proves needful."""
        copy(a, self.inverse)
        if not self.pivots:
            if invert_unpivoted(self.inverse, self.work):
                return True
            self.pivots = True
            copy(a, self.inverse)
        return invert_negated(self.inverse, self.work)
