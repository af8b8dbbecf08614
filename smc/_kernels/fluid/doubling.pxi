"""Alternating-directional doubling, without subtraction.

The level enters a strip at its bottom in a rising phase, or at its top in a falling one. It leaves
at the top in a rising phase, or at the bottom in a falling one. So a strip is a stochastic matrix

    P = [[E, H],
         [G, F]],

in which E and F pass through it, and H and G return. Two strips, one on the other, make one of
twice the height. With N = (I - H G)^-1, a rise through the middle leads on to [X, Y] = N [E, H F]:

    E = E X;            H += E Y;
    G += F G X;         F = F (F + G Y).

The rows of I - H G lose E 1 + H F 1, which is all that GTH needs. H rises to Psi, quadratically
unless the drift is zero. A step costs 22 p^3 operations if p = q, and 2 p^3 if q is far less.

Wang, Wang and Li (2012); without subtraction, Nguyen and Poloni (2015).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from smc._kernels.linalg cimport (
    Matrix, Monitor, Outcome, Workspace, add, add_row_sums, copy, fill, flush_tiny, gemm, invert,
    invert_work, matrix_of, new_matrix, packed, part, row, total, vector_of,
)

# Smaller entries are dropped, since subnormal numbers are slow.
cdef double FLOOR = 1e-305
# The width of a bracket beside its entry: that of the rounding errors which the entry has anyway.
cdef double NARROW = 8 * DBL_EPSILON


# The rising phases, the falling ones, or both.
cdef struct Kind:
    Py_ssize_t first
    Py_ssize_t count


cdef inline Matrix corner(Matrix a, Kind rows, Kind columns) noexcept nogil:
    return part(a, rows.first, columns.first, rows.count, columns.count)


cdef Matrix generator_of(rates, Py_ssize_t p) except *:
    cdef Matrix s = matrix_of(rates)
    if s.rows != s.cols or not 0 < p < s.rows:
        raise ValueError("a square matrix with rising and falling phases is needed")
    return s


cdef void make_stochastic(Matrix a) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double scale
    for i in range(a.rows):
        scale = 1 / total(row(a, i), a.cols)
        for j in range(a.cols):
            row(a, i)[j] *= scale
    flush_tiny(a, FLOOR)


cdef class Doubling:
    """A strip that grows, for the generator `rates` (n, n) with p rising phases.

    The first strip has the height `below + above`. It comes from the rule that weights the
    derivative of a function of the level by `below` at its bottom and by `above` at its top. That
    changes the rates of decay by a Cayley transform, and leaves Psi as it is. It is nonnegative if
    `above` times each rising rate, and `below` times each falling rate, is at most 1. By default
    the largest of these products are 1 / 2.
    """

    cdef Workspace space
    cdef Py_ssize_t n, p, q
    cdef Kind fewer, more
    cdef Matrix strip, earlier, visits, onward
    cdef double* work

    def __cinit__(self, rates, Py_ssize_t p, double below=0, double above=0):
        cdef Matrix s = generator_of(rates, p)
        cdef Py_ssize_t n = s.rows, i
        self.space, self.n, self.p, self.q = Workspace(), n, p, n - p
        cdef Matrix store = self.space.matrix(3 * n, n)
        self.strip, self.earlier = part(store, 0, 0, n, n), part(store, n, 0, n, n)
        self.fewer, self.more = Kind(0, p), Kind(p, n - p)
        if p > n - p:
            self.fewer, self.more = self.more, self.fewer
        cdef Py_ssize_t few = self.fewer.count
        self.onward, self.visits = part(store, 2 * n, 0, n, n), self.space.matrix(few, few)
        self.work = self.space.vector(4 * n + max(invert_work(n), invert_work(few)))
        cdef double rising = 0, falling = 0
        if not below + above:
            for i in range(p):
                rising = max(rising, -row(s, i)[i])
            for i in range(p, n):
                falling = max(falling, -row(s, i)[i])
            above, below = 0.5 / (rising or falling), 0.5 / (falling or rising)
        with nogil:
            self.begin(s, below, above)

    cdef void begin(self, Matrix s, double below, double above) noexcept nogil:
        """P = D (D - S)^-1 (I + S D'), with D = 1 / (below, above) and D' = (above, below)."""
        cdef Py_ssize_t n = self.n, p = self.p, i, j
        cdef Matrix inverse = self.earlier, step = self.onward
        copy(s, inverse)
        for i in range(n):
            self.work[i] = 1 / (below if i < p else above)
            for j in range(n):
                row(step, i)[j] = row(s, i)[j] * (above if j < p else below)
            row(step, i)[i] += 1
        if not invert(inverse, self.work, self.work + n):
            fill(inverse, INFINITY)
        gemm(inverse, step, self.strip)
        # Scaling the rows to sum to 1 is the product with D.
        make_stochastic(self.strip)

    cdef bint step(self) noexcept nogil:
        """Double the strip, and leave the old one in `earlier`; false if I - H G is singular.

        The names are those for fewer rising phases. With fewer falling ones, all is upside down.
        """
        cdef Kind up = self.fewer, down = self.more, both = Kind(0, self.n)
        cdef Matrix old = self.strip, new = self.earlier
        cdef Matrix e = corner(old, up, up), h = corner(old, up, down)
        cdef Matrix g = corner(old, down, up), f = corner(old, down, down)
        cdef Matrix exits = corner(new, up, both)
        cdef Matrix after_rise = corner(self.onward, up, both)
        cdef Matrix after_fall = corner(self.onward, down, both)
        # N = (I - H G)^-1
        copy(e, corner(new, up, up))
        gemm(h, f, corner(new, up, down))
        fill(packed(self.work, 1, up.count), 0)
        add_row_sums(exits, self.work)
        gemm(h, g, self.visits)
        if not invert(self.visits, self.work, self.work + up.count):
            return False
        # From the middle: [X, Y] after a rise, and [G X, F + G Y] after a fall
        gemm(self.visits, exits, after_rise)
        flush_tiny(after_rise, FLOOR)
        gemm(g, after_rise, after_fall)
        add(f, corner(self.onward, down, down))
        flush_tiny(after_fall, FLOOR)
        # From the two ends
        gemm(e, after_rise, corner(new, up, both))
        add(h, corner(new, up, down))
        gemm(f, after_fall, corner(new, down, both))
        add(g, corner(new, down, up))
        # An error in a row sum would double with each step.
        make_stochastic(new)
        self.strip, self.earlier = new, old
        return True

    def matrix(self):
        """P, (n, n)."""
        result = new_matrix(self.n, self.n)
        copy(self.strip, matrix_of(result))
        return result

    def doubled(self, flows, double drift):
        """Double the strip; None if that fails. `flows` (n,) and `drift` are those of `pin_drift`.

        Returns (n, n): from each way into the doubled strip, the mean crossings of its middle.
        """
        cdef Kind up = self.fewer, down = self.more, both = Kind(0, self.n)
        result = new_matrix(self.n, self.n)
        cdef Matrix crossings = matrix_of(result), old = self.strip, first = self.onward
        cdef Matrix f = corner(old, down, down), rises = corner(crossings, both, up)
        cdef double* weights = vector_of(flows, self.n)
        cdef bint nonsingular
        with nogil:
            nonsingular = self.step()
            self.pin_drift(weights, drift)
            # Upwards [E; F G] N, and downwards that times H, plus [0; F]
            copy(corner(old, up, up), corner(first, up, up))
            gemm(f, corner(old, down, up), corner(first, down, up))
            gemm(corner(first, both, up), self.visits, rises)
            gemm(rises, corner(old, up, down), corner(crossings, both, down))
            add(f, corner(crossings, down, down))
            flush_tiny(crossings, FLOOR)
        return result if nonsingular else None

    cdef void pin_drift(self, const double* flows, double drift) noexcept nogil:
        """Scale E or F by a few roundings, so that the strip has exactly this drift.

        With the stationary flows f of S, the net flow through any strip is f_+ E 1 - f_- F 1, and
        equals the drift. Rounding would add a drift of its own, which near load 1 changes the
        distribution in proportion to the capacity.
        """
        cdef Py_ssize_t p = self.p, q = self.q, i, j
        cdef Matrix e = part(self.strip, 0, 0, p, p), f = part(self.strip, p, p, q, q)
        cdef double rising = 0, falling = 0
        for i in range(p):
            rising += flows[i] * total(row(e, i), p)
        for i in range(q):
            falling += flows[p + i] * total(row(f, i), q)
        cdef Matrix larger = e if drift > 0 else f
        cdef double scale = (falling + drift) / rising if drift > 0 else (rising - drift) / falling
        # A larger miss means that flows have underflowed.
        if fabs(scale - 1) < 1e-11:
            for i in range(larger.rows):
                for j in range(larger.cols):
                    row(larger, i)[j] *= scale

    def run(self, bint stochastic, double tol, Py_ssize_t max_iter, Monitor monitor):
        """Double until H is Psi; return it, (p, q), and the outcome.

        With a `tol` of 0 each entry gets its own relative accuracy. `stochastic` says that Psi is.
        """
        result = new_matrix(self.p, self.q)
        cdef Matrix psi = matrix_of(result)
        cdef Outcome outcome = Outcome.ITERATION_LIMIT
        cdef double error
        cdef bint done
        with nogil:
            for _ in range(max_iter):
                if not self.step():
                    outcome = Outcome.SINGULAR
                    break
                done = self.close(tol, &error) if stochastic else self.has_settled(tol, &error)
                monitor.note(error)
                if done:
                    outcome = Outcome.CONVERGED
                    break
            copy(part(self.strip, 0, self.p, self.p, self.q), psi)
        return result, outcome

    cdef bint close(self, double tol, double* error) noexcept nogil:
        """Complete H if each entry of what it lacks is bracketed narrowly.

        It lacks the paths that pass the strip, with the chances u = E 1. They all come back by way
        of F, so row i lacks u_i times a mixture of the normalised rows of F.
        """
        cdef Py_ssize_t p = self.p, q = self.q, i, j
        cdef Matrix h = part(self.strip, 0, p, p, q)
        cdef double* passing = self.work
        cdef double* low = passing + p
        cdef double* high = low + q
        cdef double* mean = high + q
        cdef double largest = 0, width = 0
        self.find_ranges(low, high, mean)
        for i in range(p):
            passing[i] = total(row(self.strip, i), p)
            largest = max(largest, passing[i])
        for j in range(q):
            width += high[j] - low[j]
        error[0] = largest * min(width, 2)
        if not error[0] <= (tol or NARROW):
            return False
        for i in range(0 if tol else p):
            for j in range(q):
                if passing[i] * (high[j] - low[j]) > NARROW * row(h, i)[j] + FLOOR:
                    return False
        for i in range(p):
            for j in range(q):
                row(h, i)[j] += passing[i] * mean[j]
        return True

    cdef void find_ranges(self, double* low, double* high, double* mean) noexcept nogil:
        """The least, greatest and mean entry of each column, over the normalised rows of F."""
        cdef Py_ssize_t q = self.q, i, j, count = 0
        cdef Matrix f = part(self.strip, self.p, self.p, q, q)
        cdef double scale, share
        for j in range(q):
            low[j], high[j], mean[j] = 1, 0, 0
        for i in range(q):
            scale = 1 / total(row(f, i), q)
            if scale < INFINITY:
                count += 1
                for j in range(q):
                    share = row(f, i)[j] * scale
                    low[j], high[j] = min(low[j], share), max(high[j], share)
                    mean[j] += share
        for j in range(q):
            if count:
                mean[j] /= count
            else:
                low[j], high[j] = 0, 1

    cdef bint has_settled(self, double tol, double* error) noexcept nogil:
        """For a level that drifts up: whether F has vanished, and with it the growth of H."""
        cdef Py_ssize_t p = self.p, q = self.q, i, j
        error[0] = 0
        for i in range(p, self.n):
            error[0] = max(error[0], total(row(self.strip, i) + p, q))
        if not error[0] <= (tol or DBL_EPSILON):
            return False
        for i in range(0 if tol else p):
            for j in range(p, self.n):
                if row(self.strip, i)[j] * (1 - NARROW) > row(self.earlier, i)[j] + FLOOR:
                    return False
        return True
