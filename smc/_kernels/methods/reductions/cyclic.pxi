"""Cyclic reduction for A_-1 + A_0 G + A_1 G^2 = 0, with the blocks down, local and up.

Each step censors out every other level. With K = (-A_0)^-1, and starting from H = A_0:

    H    += A_1 K A_-1
    A_0  += A_1 K A_-1 + A_-1 K A_1
    A_-1  = A_-1 K A_-1
    A_1   = A_1 K A_1

After n steps the blocks are those of the equation for W = G^(2^n), and

    G = (-H - A_1 W)^-1 (the first A_-1).

The remainder A_1 W shrinks like (xi / eta)^(2^n), where xi <= 1 <= eta are the roots nearest 1. A
step is one inverse and six products: 14 m^3 operations.

Bini and Meini, "On the solution of a nonlinear matrix equation arising in queueing problems",
SIAM J. Matrix Anal. Appl. 17 (1996). With a shift: He, Meini and Rhee, the same journal, 23 (2001).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sin
from libc.string cimport memcpy, memset

from smc._kernels.linalg cimport (
    Matrix, Monitor, Outcome, Stack, Workspace, add, add_row_sums, block, copy, flush_tiny,
    gemm, invert, invert_negated, invert_work, matrix_of, matvec, new_matrix, norm, packed, part,
    pivoted_work, row, stack_of, total, vector_of,
)

cdef enum:
    # 2^100 levels: by then each class of phases has settled, whichever way it drifts.
    SETTLED = 100


cdef bint invert_unpivoted(Matrix a, double* work) noexcept nogil:
    """a (m, m) = (-a)^-1 for entries of any sign; false at a pivot that is not positive.

    Nothing bounds its error, so the caller must check. `work` holds m + invert_work(m) doubles.
    """
    memset(work, 0, a.rows * sizeof(double))
    add_row_sums(a, work, -1)
    return invert(a, work, work + a.rows)


cdef double* irregular_vector(Workspace space, Py_ssize_t m) except NULL:
    """Entries between 0 and 2 without a pattern, to sample a matrix with."""
    cdef double* x = space.vector(m)
    cdef Py_ssize_t i
    for i in range(m):
        x[i] = 1 + sin(<double>(i + 1) * (i + 1))
    return x


cdef class Reduction:
    """Cyclic or logarithmic reduction of `blocks` (3, m, m). An instance serves for one run.

    row_defect (m,)
        Minus the row sums of the blocks. With it, inverses are those of GTH and nothing is
        subtracted. It is None for shifted blocks, whose inverses are pivoted.
    stochastic
        G is known to be.
    entrywise
        Go on until each entry, however small, has settled.
    mixed
        Some phases may drift up and others down, so that neither A_1 nor A_-1 vanishes.
    floor
        Smaller entries are dropped.
    shortcuts
        For unshifted cyclic reduction: the `Shortcuts` that replace its first steps (strip.pxi)
        and its last (remainder.pxi and thin_tail.pxi), or None. They need blocks that lose no mass.
    """

    cdef object owner
    cdef Workspace space
    cdef Stack blocks
    cdef Py_ssize_t m
    cdef bint gth, loses_mass, stochastic, entrywise, mixed, bracket
    cdef bint may_end_thin, is_bracketed
    cdef Py_ssize_t strip_levels, bandwidth, thin_rank
    cdef double floor
    cdef Matrix down, local, up, inverse, falls, spare  # falls is K A_-1
    cdef double* row_defect
    cdef double* hat_defect  # what the rows of H lose by the row defect
    cdef double* first_up  # A_1 e at the start
    cdef double* up_mass  # A_1 e
    cdef double* rise_mass  # K A_1 e
    cdef double* escape  # A_1 K A_1 e: the next A_1 e
    cdef double* sample
    cdef double* work

    def __cinit__(
        self, blocks, row_defect, bint stochastic, bint entrywise, bint mixed, double floor,
        shortcuts=None,
    ):
        self.owner, self.blocks, self.space = blocks, stack_of(blocks), Workspace()
        cdef Py_ssize_t m = self.blocks.rows, i
        if self.blocks.count != 3 or self.blocks.cols != m:
            raise ValueError("a reduction needs three square blocks")
        self.m, self.gth, self.floor = m, row_defect is not None, floor
        self.stochastic, self.entrywise, self.mixed = stochastic, entrywise, mixed

        # One allocation: the C library keeps it for the next solve, and would return six.
        cdef Matrix store = self.space.matrix(6 * m, m)
        self.down, self.local = part(store, 0, 0, m, m), part(store, m, 0, m, m)
        self.up, self.inverse = part(store, 2 * m, 0, m, m), part(store, 3 * m, 0, m, m)
        self.falls, self.spare = part(store, 4 * m, 0, m, m), part(store, 5 * m, 0, m, m)
        self.row_defect = self.space.vector(6 * m)
        self.hat_defect, self.first_up = self.row_defect + m, self.row_defect + 2 * m
        self.up_mass, self.rise_mass = self.row_defect + 3 * m, self.row_defect + 4 * m
        self.escape = self.row_defect + 5 * m
        self.work = self.space.matrix(
            1, max(2 * m + invert_work(m), 0 if self.gth else pivoted_work(m))
        ).data
        if self.gth:
            memcpy(self.row_defect, vector_of(row_defect, m), m * sizeof(double))
            for i in range(m):
                self.loses_mass |= self.row_defect[i] != 0
        else:
            self.sample = irregular_vector(self.space, m)
        if shortcuts is not None and self.gth and not self.loses_mass and (stochastic or not mixed):
            self.bracket = True
            self.strip_levels, self.bandwidth, self.may_end_thin = shortcuts

    @property
    def shortcuts_taken(self):
        """The strip's levels, whether a bracket ended the run, and the rank of thin factors."""
        return self.strip_levels, self.is_bracketed, self.thin_rank

    def cyclic(self, double tol, Py_ssize_t max_iter, Monitor monitor):
        """Run cyclic reduction; return the last iterate of G (m, m) and the outcome."""
        cdef Py_ssize_t m = self.m, step
        result = new_matrix(m, m)
        cdef Matrix hat = matrix_of(result)
        cdef Remainder remainder = None
        cdef Strip strip = None
        if self.strip_levels:
            strip = Strip.__new__(Strip)
            strip.prepare(
                self.blocks, self.strip_levels, self.bandwidth, self.inverse.data, self.floor
            )
        if self.bracket:
            remainder = Remainder.__new__(Remainder)
            remainder.prepare(self, hat, tol)
        cdef double error
        cdef bint done
        cdef Outcome outcome = Outcome.ITERATION_LIMIT
        with nogil:
            copy(block(self.blocks, 0), self.down)
            copy(block(self.blocks, 1), self.local)
            copy(block(self.blocks, 2), self.up)
            copy(self.local, hat)
            add_row_sums(self.up, self.first_up)
            memcpy(self.escape, self.first_up, m * sizeof(double))
            memcpy(self.hat_defect, self.row_defect, m * sizeof(double))
            if strip is not None and strip.factor():
                strip.censor(self.down, self.local, self.up, hat)
            else:
                self.strip_levels = 0
            for step in range(max_iter):
                # K = (-A_0)^-1
                if not self.invert_local():
                    outcome = Outcome.SINGULAR
                    break
                # H += A_1 K A_-1, and A_0 too
                self.product(self.inverse, self.down, self.falls)
                gemm(self.up, self.falls, self.spare)
                error = self.follow_row_sums() if self.gth else self.sampled_remainder()
                if not error < INFINITY:
                    monitor.note(error)
                    outcome = Outcome.DIVERGED
                    break
                add(self.spare, hat)
                done = self.has_settled(error, tol, step, self.spare, hat)
                add(self.spare, self.local)
                if self.bracket and not done:
                    done = remainder.close_by_falls(&error)
                if not done:
                    # The next A_-1 = A_-1 K A_-1
                    self.product(self.down, self.falls, self.spare)
                    done = self.bracket and remainder.close_by_next_down(&error)
                monitor.note(error)
                if done:
                    outcome = Outcome.CONVERGED
                    break
                # A_0 += A_-1 K A_1;  A_1 = A_1 K A_1
                self.product(self.inverse, self.up, self.falls)
                gemm(self.down, self.falls, self.local, keep=1)
                self.product(self.up, self.falls, self.inverse)
                self.down, self.spare = self.spare, self.down
                self.up, self.inverse = self.inverse, self.up
            if not self.solve_first_level(hat, outcome == Outcome.CONVERGED):
                outcome = Outcome.SINGULAR
        return result, outcome

    def logarithmic(self, double tol, Py_ssize_t max_iter, Monitor monitor):
        """Run logarithmic reduction; return the last iterate of G (m, m) and the outcome."""
        return logarithmic_reduction(self, tol, max_iter, monitor)

    cdef void product(self, Matrix a, Matrix b, Matrix out) noexcept nogil:
        gemm(a, b, out)
        flush_tiny(out, self.floor)

    cdef bint invert_shifted(self, Matrix a) noexcept nogil:
        """inverse = (-a)^-1, with pivoting."""
        copy(a, self.inverse)
        return invert_negated(self.inverse, self.work)

    cdef bint invert_local(self) noexcept nogil:
        """inverse = (-A_0)^-1. The rows of A_0 lose the row defect, A_-1 e and A_1 e."""
        cdef Py_ssize_t m = self.m, i
        cdef double* loss = self.work
        if self.gth:
            for i in range(m):
                self.up_mass[i] = total(row(self.up, i), m)
                loss[i] = self.row_defect[i] + total(row(self.down, i), m) + self.up_mass[i]
            copy(self.local, self.inverse)
            if not invert(self.inverse, loss, self.work + m):
                return False
        elif not self.invert_shifted(self.local):
            return False
        flush_tiny(self.inverse, self.floor)
        return True

    cdef double follow_row_sums(self) noexcept nogil:
        """Update the row defects and `escape`; return a bound on the next remainder's rows."""
        cdef double* lost = self.work
        if self.loses_mass:
            # d_H += A_1 K d;  d += A_1 K d + A_-1 K d
            matvec(self.inverse, self.row_defect, lost)
            matvec(self.up, lost, self.hat_defect, keep=1)
            matvec(self.up, lost, self.row_defect, keep=1)
            matvec(self.down, lost, self.row_defect, keep=1)
        matvec(self.inverse, self.up_mass, self.rise_mass)
        matvec(self.up, self.rise_mass, self.escape)
        return self.share_of_first_up(self.escape) * self.reach()

    cdef double share_of_first_up(self, const double* mass) noexcept nogil:
        cdef Py_ssize_t i
        cdef double share = 0
        for i in range(self.m):
            if mass[i] != 0:
                share = max(mass[i] / self.first_up[i], share)
        return share

    cdef double reach(self) noexcept nogil:
        """A bound on the norm of W^2, from that of W's first step down, K A_-1."""
        cdef double size = 1 if self.stochastic else norm(self.falls)
        return 1 if size > 0.5 else 4 * size * size

    cdef double sampled_remainder(self) noexcept nogil:
        """Roughly |(K A_1)^2| |(K A_-1)^2|, from one vector: shifted rows may sum to zero."""
        cdef Py_ssize_t m = self.m
        cdef double* x = self.work
        cdef double* y = self.work + m
        matvec(self.up, self.sample, y)
        matvec(self.inverse, y, x)
        matvec(self.up, x, y)
        matvec(self.inverse, y, x)
        matvec(self.falls, self.sample, self.rise_mass)
        matvec(self.falls, self.rise_mass, y)
        return norm(packed(x, 1, m)) / m * norm(packed(y, 1, m)) / m

    cdef bint has_settled(
        self, double error, double tol, Py_ssize_t step, Matrix change, Matrix result
    ) noexcept nogil:
        """Whether the error is below `tol` and, if that is asked, no entry has changed by more."""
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

    cdef bint solve_first_level(self, Matrix hat, bint converged) noexcept nogil:
        """Overwrite H with G = (-H)^-1 (the first A_-1); false if H is singular."""
        cdef bint nonsingular
        copy(block(self.blocks, 0), self.down)
        if self.gth:
            # The rows of H lose A_-1 e, and what escapes upwards unless all of that comes back.
            add_row_sums(self.down, self.hat_defect)
            if not (self.stochastic and converged):
                add(packed(self.escape, 1, self.m), packed(self.hat_defect, 1, self.m))
            copy(hat, self.inverse)
            nonsingular = invert(self.inverse, self.hat_defect, self.work)
        else:
            nonsingular = self.invert_shifted(hat)
        self.product(self.inverse, self.down, hat)
        return nonsingular
