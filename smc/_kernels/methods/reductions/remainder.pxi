"""Ends unshifted cyclic reduction early, by bracketing each entry of its remainder.

After a step with blocks A_-1, A_0, A_1 for W, the matrix H still lacks A_1 K A_1 W^2. Its row sums
u = A_1 K A_1 e are known if G is stochastic. A passage down ends with a step down, so each row of
W^2 is a mixture of the normalised rows of K A_-1, and also of those of A_-1 K A_-1. If column j of
either lies between low_j and high_j, then

    u_i low_j <= (A_1 K A_1 W^2)_ij <= u_i high_j.

Once these brackets are narrow beside the entries of H, adding u_i mean_j completes H. The phases
mix as the levels double, so this gains what a shift gains, at zero drift too, but subtracts nothing
and holds for the smallest entries. If G is not stochastic, low is zero and nothing is added.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from smc._kernels.linalg cimport Matrix, dot, gemm, matvec, row, total, vecmat

# The width of a bracket beside its entry: that of the rounding errors which the entry has anyway.
cdef double NARROW = 16 * DBL_EPSILON


cdef class Remainder:
    """The brackets for one run. An `error` is the largest u_i over (the first A_1 e)_i.

    Its two `close` methods return whether H is complete, and then update that error.
    """

    cdef Reduction reduction
    cdef ThinTail tail
    cdef Matrix hat
    cdef Py_ssize_t m
    cdef double tol, width  # width bounds the distance between two rows of W^2
    cdef double* low
    cdef double* high
    cdef double* mean
    cdef double* rest
    cdef double* work

    cdef int prepare(self, Reduction reduction, Matrix hat, double tol) except -1:
        cdef Py_ssize_t m = reduction.m
        self.reduction, self.hat, self.m, self.tol = reduction, hat, m, tol
        self.low = reduction.space.vector(5 * m)
        self.high, self.mean = self.low + m, self.low + 2 * m
        self.rest, self.work = self.low + 3 * m, self.low + 4 * m
        # Thin factors have signs. With gth=True, which sets no floor, this step must not subtract.
        if reduction.may_end_thin and reduction.stochastic and reduction.floor > 0:
            self.tail = ThinTail.__new__(ThinTail)
            self.tail.prepare(reduction)
        return 0

    cdef bint close_by_falls(self, double* error) noexcept nogil:
        """Bracket by the rows of K A_-1, or use their low rank. May overwrite `spare`."""
        cdef double width = self.least_width(self.reduction.falls)
        cdef bint may_be_thin = self.tail is not None and width < 1
        if error[0] * width > self.tol and not may_be_thin:
            return False
        self.find_ranges(self.reduction.falls)
        if self.close(self.reduction.escape, error):
            return True
        if error[0] <= self.tol and self.reduction.stochastic:
            self.lower_highs()
            if self.close(self.reduction.escape, error):
                return True
            if may_be_thin:  # The thin tail needs the ranges of F itself.
                self.find_ranges(self.reduction.falls)
        if may_be_thin and self.tail.complete(self.hat, self.low, self.high):
            error[0] = min(error[0], 1) * DBL_EPSILON
            self.reduction.thin_rank = self.tail.rank
            return True
        return False

    cdef bint close_by_next_down(self, double* error) noexcept nogil:
        """Bracket by the rows of A_-1 K A_-1, in `spare`. Failing that, split off most of W^2."""
        cdef Py_ssize_t m = self.m
        cdef Matrix up = self.reduction.up, inverse = self.reduction.inverse
        cdef Matrix falls = self.reduction.falls, next_down = self.reduction.spare
        # The split takes the error to about its power 3 / 2.
        if error[0] * sqrt(error[0]) * self.least_width(next_down) > 8 * self.tol:
            return False
        self.find_ranges(next_down)
        if self.close(self.reduction.escape, error):
            return True
        if not self.reduction.stochastic:
            return False

        # With F = K A_-1, W = F + K A_1 W^2. So W^2 - F^2 >= 0 is such a mixture too, with the row
        # sums (I + F) K A_1 e. The bracket is left with u = A_1 K A_1 (I + F) K A_1 e.
        memcpy(self.rest, self.reduction.rise_mass, m * sizeof(double))
        matvec(falls, self.reduction.rise_mass, self.rest, keep=1)
        matvec(up, self.rest, self.work)
        matvec(inverse, self.work, self.rest)
        matvec(up, self.rest, self.work)
        if not self.close(self.work, error):
            return False
        # H += A_1 K A_1 F^2: three products in place of a step
        self.reduction.product(falls, falls, next_down)
        self.reduction.product(up, next_down, falls)
        self.reduction.product(inverse, falls, next_down)
        gemm(up, next_down, self.hat, keep=1)
        return True

    cdef void lower_highs(self) noexcept nogil:
        """Sharpen the ranges of F = K A_-1 for columns that are rare after a long climb.

        Each row of A_1 K A_1 is a mixture of the normalised rows of A_1, whose columns are at most
        some c. And W^2 - F^2 is a mixture of those of F, with the row sums (I + F) K A_1 e. So

            c F^2 + (c (I + F) K A_1 e) high

        is an upper end too.
        """
        cdef Py_ssize_t m = self.m, j
        cdef Matrix falls = self.reduction.falls
        cdef double* rise_mass = self.reduction.rise_mass
        self.find_ranges(self.reduction.up)
        vecmat(self.high, falls, self.work)
        vecmat(self.work, falls, self.rest)
        cdef double beyond = dot(self.high, rise_mass, m) + dot(self.work, rise_mass, m)
        self.find_ranges(falls)
        for j in range(m):
            self.high[j] = min(self.high[j], self.rest[j] + beyond * self.high[j])
            self.mean[j] = min(self.mean[j], self.high[j])

    cdef double least_width(self, Matrix landing) noexcept nogil:
        """The distance between the first and last normalised rows, which spares most full tests."""
        if not self.reduction.stochastic:
            return 1
        cdef double* first = row(landing, 0)
        cdef double* last = row(landing, self.m - 1)
        cdef double first_mass = total(first, self.m), last_mass = total(last, self.m), width = 0
        cdef Py_ssize_t j
        if not first_mass * last_mass > 0:
            return 0
        for j in range(self.m):
            width += fabs(first[j] * last_mass - last[j] * first_mass)
        return width / (first_mass * last_mass)

    cdef void find_ranges(self, Matrix landing) noexcept nogil:
        """low, high and mean of each column, over the nonzero rows of `landing`, normalised."""
        cdef Py_ssize_t m = self.m, i, j, count = 0
        cdef double* low = self.low
        cdef double* high = self.high
        cdef double* mean = self.mean
        cdef double scale, share
        for j in range(m):
            low[j], high[j], mean[j] = INFINITY, 0, 0
        for i in range(m):
            scale = 1 / total(row(landing, i), m)
            if not scale < INFINITY:
                continue
            count += 1
            for j in range(m):
                share = row(landing, i)[j] * scale
                low[j], high[j] = min(low[j], share), max(high[j], share)
                mean[j] += share
        if count == 0:
            # Every row has underflowed, and says nothing.
            for j in range(m):
                low[j], high[j] = 0, 1
        elif self.reduction.stochastic:
            for j in range(m):
                mean[j] /= count
        else:
            scale = self.reduction.reach()
            for j in range(m):
                low[j], high[j], mean[j] = 0, high[j] * scale, 0
        self.width = 0
        for j in range(m):
            self.width += high[j] - low[j]
        self.width = min(self.width, 2 * self.reduction.reach())

    cdef bint close(self, const double* u, double* error) noexcept nogil:
        """H += u mean, if the brackets with the row sums u are narrow enough."""
        cdef Py_ssize_t m = self.m, i, j
        cdef double left = self.reduction.share_of_first_up(u) * self.width
        cdef double narrow = max(self.tol, NARROW)
        cdef double* entries
        if not left <= self.tol:
            return False
        if self.reduction.entrywise:
            for i in range(m):
                entries = row(self.hat, i)
                for j in range(m):
                    # GTH never reads the diagonal.
                    if j != i and u[i] * (self.high[j] - self.low[j]) > narrow * (
                        entries[j] + u[i] * self.low[j]
                    ):
                        return False
        for i in range(m):
            entries = row(self.hat, i)
            for j in range(m):
                entries[j] += u[i] * self.mean[j]
        error[0], self.reduction.is_bracketed = left, True
        return True
