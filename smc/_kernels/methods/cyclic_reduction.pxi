"""Cyclic and logarithmic reduction for down + local G + up G^2 = 0.

Given a `leak`, they adjust diagonals as GTH does and subtract nothing. Without one, as for
shifted blocks, they use pivoted inverses.

Shifted cyclic reduction can first change the variable to w = (z - centre) / (1 - centre z). That
keeps the unit circle, and moves roots near 1 away from it, (1 + centre) / (1 - centre) times as
far. It is a gamble on speed: it avoids pivoting, so its answer must be checked.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sin
from libc.string cimport memcpy, memset

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, add_to_diagonal, block, copy, fill, flush_tiny,
    gemm, invert_negated, matrix_of, matvec, new_matrix, norm, packed, pivoted_work, row, stack_of,
    vector_of,
)
from smc._kernels.linalg cimport invert, invert_work
from smc._kernels.linalg cimport Monitor, Outcome

cdef enum:
    # 2^100 levels: by then each class of phases has settled, whichever way it drifts.
    SETTLED = 100


cdef class Reduction:
    """The state that both reductions share, and their rule for stopping.

    `stochastic`: G is known to be. `entrywise`: go on until even tiny entries stand still.
    `mixed`: some phases may drift up and others down, so that neither block vanishes.
    Entries below `floor` are dropped.
    """

    cdef object owner
    cdef Workspace space
    cdef Stack blocks
    cdef Py_ssize_t m
    cdef bint gth, stochastic, entrywise, mixed, pivots
    cdef double floor, centre
    cdef double* leak
    cdef double* loss
    cdef double* work

    def __cinit__(
        self, blocks, leak, bint stochastic, bint entrywise, bint mixed, double floor,
        double centre=0,
    ):
        self.owner, self.blocks, self.space = blocks, stack_of(blocks), Workspace()
        self.m = self.blocks.rows
        if self.blocks.count != 3 or self.blocks.cols != self.m:
            raise ValueError("a reduction needs three square blocks")
        self.gth, self.floor, self.centre = leak is not None, floor, centre
        self.stochastic, self.entrywise, self.mixed = stochastic, entrywise, mixed
        self.leak, self.loss = self.space.vector(self.m), self.space.vector(self.m)
        self.pivots = centre == 0
        self.work = self.space.vector(
            max(invert_work(self.m), 0 if self.gth else pivoted_work(self.m))
        )
        if self.gth:
            memcpy(self.leak, vector_of(leak, self.m), self.m * sizeof(double))

    cdef bint invert_shifted(self, Matrix a, Matrix out) noexcept nogil:
        """out = (-a)^-1. After a change of variable it pivots only once that has proved needful."""
        copy(a, out)
        if not self.pivots:
            memset(self.loss, 0, self.m * sizeof(double))
            add_row_sums(a, self.loss, -1)
            if invert(out, self.loss, self.work):
                return True
            self.pivots = True
            copy(a, out)
        return invert_negated(out, self.work)

    cdef void load(self, Py_ssize_t k, Matrix out) noexcept nogil:
        """out = block k of the equation in w."""
        cdef double a = self.centre
        if a == 0:
            copy(block(self.blocks, k), out)
            return
        fill(out, 0)
        add(block(self.blocks, 1), out, 1 + a * a if k == 1 else a)
        add(block(self.blocks, 0), out, 1 if k == 0 else 2 * a if k == 1 else a * a)
        add(block(self.blocks, 2), out, 1 if k == 2 else 2 * a if k == 1 else a * a)

    cdef double square_size(self, Matrix a, Matrix b, double* x, double* y) noexcept nogil:
        """Roughly the size of (a b)^2, or of b^2 if `a` is empty, from one irregular vector."""
        cdef Py_ssize_t i, _
        for i in range(self.m):
            x[i] = 1 + sin(<double>(i + 1) * (i + 1))
        for _ in range(2):
            matvec(b, x, y)
            if a.data:
                matvec(a, y, x)
            else:
                x, y = y, x
        return norm(packed(x, 1, self.m)) / self.m

    cdef bint invert_local(self, Matrix local, Matrix down, Matrix up, Matrix out) noexcept nogil:
        """out = (-local)^-1, where its rows lose `leak` and what `down` and `up` take."""
        if not self.gth:
            return self.invert_shifted(local, out)
        copy(local, out)
        memcpy(self.loss, self.leak, self.m * sizeof(double))
        add_row_sums(down, self.loss)
        add_row_sums(up, self.loss)
        return invert(out, self.loss, self.work)

    cdef void product(self, Matrix a, Matrix b, Matrix out) noexcept nogil:
        gemm(a, b, out)
        flush_tiny(out, self.floor)

    cdef bint finished(
        self, double error, double tol, Py_ssize_t step, Matrix change, Matrix result
    ) noexcept nogil:
        if error <= tol and not self.entrywise:
            return True
        if not (error <= tol or self.mixed and step >= SETTLED):
            return False
        cdef Py_ssize_t i, j
        for i in range(self.m):
            for j in range(self.m):
                if fabs(row(change, i)[j]) > max(tol, DBL_EPSILON) * fabs(row(result, i)[j]):
                    return False
        return True

    cdef double reach(self, Matrix falls) noexcept nogil:
        """A bound on the square of the reduced chain's G, from its first step down."""
        cdef double size = norm(falls)
        return 1 if self.stochastic or size > 0.5 else 4 * size * size

    def cyclic(self, double tol, Py_ssize_t max_iter, Monitor monitor):
        """Run cyclic reduction; return the last iterate of G and the outcome."""
        cdef Py_ssize_t m = self.m, step, i
        cdef Workspace space = self.space
        result = new_matrix(m, m)
        cdef Matrix down = space.matrix(m, m), local = space.matrix(m, m), up = space.matrix(m, m)
        cdef Matrix hat = space.matrix(m, m), spare = space.matrix(m, m)
        cdef Matrix falls = matrix_of(result), rises = space.matrix(m, m)
        cdef double* first_up = space.vector(5 * m)
        cdef double* hat_leak = first_up + m
        cdef double* up_mass = first_up + 2 * m
        cdef double* visits = first_up + 3 * m
        cdef double* next_up = first_up + 4 * m
        cdef bint regular
        cdef double error
        cdef Outcome outcome = Outcome.ITERATION_LIMIT
        with nogil:
            self.load(0, down)
            self.load(1, local)
            self.load(2, up)
            copy(local, hat)
            add_row_sums(up, first_up)
            memcpy(next_up, first_up, m * sizeof(double))
            memcpy(hat_leak, self.leak, m * sizeof(double))
            for step in range(max_iter):
                if not self.invert_local(local, down, up, spare):
                    outcome = Outcome.SINGULAR
                    break
                flush_tiny(spare, self.floor)
                self.product(spare, down, falls)
                if self.gth:
                    matvec(spare, self.leak, visits)
                    matvec(up, visits, hat_leak, keep=1)
                    matvec(up, visits, self.leak, keep=1)
                    matvec(down, visits, self.leak, keep=1)
                    memset(up_mass, 0, m * sizeof(double))
                    add_row_sums(up, up_mass)
                    matvec(spare, up_mass, visits)
                    matvec(up, visits, next_up)
                    error = 0
                    for i in range(m):
                        if next_up[i] != 0:
                            error = max(next_up[i] / first_up[i], error)
                    error *= self.reach(falls)
                else:
                    error = self.square_size(spare, up, visits, up_mass)
                    error *= self.square_size(Matrix(NULL, 0, 0, 0), falls, visits, up_mass)
                monitor.note(error)
                if not error < INFINITY:
                    outcome = Outcome.DIVERGED
                    break
                # The last step needs no `rises`, unless the entries are to be checked first.
                if error > tol or self.entrywise:
                    self.product(spare, up, rises)
                gemm(up, falls, spare)
                add(spare, hat)
                if self.finished(error, tol, step, spare, hat):
                    outcome = Outcome.CONVERGED
                    break
                add(spare, local)
                gemm(down, rises, local, keep=1)
                self.product(down, falls, spare)
                down, spare = spare, down
                self.product(up, rises, spare)
                up, spare = spare, up

            if self.gth:
                add_row_sums(block(self.blocks, 0), hat_leak)
                for i in range(0 if self.stochastic and outcome == Outcome.CONVERGED else m):
                    hat_leak[i] += next_up[i]
            self.load(0, down)
            if self.centre:
                # Back to z: G = (I + centre W)^-1 (W + centre I), where W = (-hat)^-1 down.
                copy(down, spare)
                add(hat, down, -self.centre)
                add(spare, hat, -self.centre)
            if self.gth:
                regular = invert(hat, hat_leak, self.work)
            else:
                regular = self.invert_shifted(hat, spare)
            outcome = outcome if regular else Outcome.SINGULAR
            self.product(hat if self.gth else spare, down, falls)
        return result, outcome

    def logarithmic(self, double tol, Py_ssize_t max_iter, Monitor monitor):
        """Run logarithmic reduction; return the last iterate of G and the outcome."""
        cdef Py_ssize_t m = self.m, step
        cdef Workspace space = self.space
        result = new_matrix(m, m)
        cdef Matrix g = matrix_of(result), climb = space.matrix(m, m)
        cdef Matrix down = space.matrix(m, m), local = space.matrix(m, m), up = space.matrix(m, m)
        cdef Matrix falls = space.matrix(m, m), rises = space.matrix(m, m)
        cdef double* lost = space.vector(m)
        cdef double error
        cdef Outcome outcome = Outcome.ITERATION_LIMIT
        with nogil:
            copy(block(self.blocks, 0), down)
            copy(block(self.blocks, 1), local)
            copy(block(self.blocks, 2), up)
            copy(down, g)
            for step in range(max_iter):
                if not self.invert_local(local, down, up, falls):
                    outcome = Outcome.SINGULAR
                    break
                local, falls = falls, local
                self.product(local, down, falls)
                self.product(local, up, rises)
                matvec(local, self.leak, lost)
                if step == 0:
                    copy(falls, g)
                    copy(falls, down)
                    copy(rises, climb)
                else:
                    gemm(climb, falls, down)
                    add(down, g)
                    self.product(climb, rises, up)
                    climb, up = up, climb
                error = norm(climb) * self.reach(falls)
                monitor.note(error)
                if not error < INFINITY:
                    outcome = Outcome.DIVERGED
                    break
                if self.finished(error, tol, step, down, g):
                    outcome = Outcome.CONVERGED
                    break
                gemm(falls, rises, local)
                gemm(rises, falls, local, keep=1)
                add_to_diagonal(local, -1)
                self.product(falls, falls, down)
                self.product(rises, rises, up)
                memcpy(self.leak, lost, m * sizeof(double))
                matvec(falls, lost, self.leak, keep=1)
                matvec(rises, lost, self.leak, keep=1)
        return result, outcome
