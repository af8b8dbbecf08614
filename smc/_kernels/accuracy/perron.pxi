"""The two real roots of det C(z) nearest 1, where C(z) is the sum of z^(k - local) C_k.

Between them -C(z) is a nonsingular M-matrix, so all pivots of its elimination are positive. At
either root the last pivot changes sign, and that change is bracketed and then narrowed. One
point costs K m^2 + 2 m^3 / 3 operations, and a root takes about fifteen.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, exp, expm1, fabs, isfinite, log
from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add_row_sums, block, factor, fill, new_vector, packed, polynomial,
    row, solve_column, solve_row, stack_of, total, vector_of,
)

cdef enum:
    INVERSE_ITERATIONS = 4

# Up to this log z the pivots come from row sums, which vanish with it and so stay accurate.
cdef double NEAR_ONE = 0.05
# A root whose logarithm is smaller than this is 1.
cdef double AT_ONE = 1e-30
# The search ends where a term of C(z) would pass exp(LOG_HUGE), about 1e150.
cdef double LOG_HUGE = 345
# A root that is known to lie beyond exp(LOG_REMOTE) counts as infinite, or as zero.
cdef double LOG_REMOTE = 36


cdef class Perron:
    """The search for one root of the blocks (K, m, m), whose rows sum to minus row_defect (m,).

    `direction` is 1 for the root above 1 and -1 for that below. Points are given by their
    distance |log z|.
    """

    cdef object owners
    cdef Workspace space
    cdef Stack blocks
    cdef Matrix masses, lu
    cdef Py_ssize_t local, direction, last  # phase `last` is eliminated last
    cdef double known, known_margin  # the point whose factors are in `lu`
    cdef double* row_defect
    cdef double* right
    cdef double* left
    cdef double* work

    def __cinit__(self, blocks, row_defect, Py_ssize_t local, Py_ssize_t direction):
        self.owners, self.blocks = (blocks, row_defect), stack_of(blocks)
        cdef Py_ssize_t m = self.blocks.rows, count = self.blocks.count, k
        self.space, self.local, self.direction, self.last = Workspace(), local, direction, m - 1
        self.masses = Matrix(self.space.vector(count * m), count, m, m)
        self.lu, self.row_defect = self.space.matrix(m, m), vector_of(row_defect, m)
        self.work = self.space.vector(3 * m + 512)
        self.known = NAN
        for k in range(count):
            add_row_sums(block(self.blocks, k), row(self.masses, k))

    def root(self, double guess):
        """The distance of the root, and the right and left null vectors (m,) or None for each.

        The distance is infinite if there is no root, and NaN if it is out of floating-point reach.
        """
        cdef Py_ssize_t m = self.lu.rows
        right, left = new_vector(m), new_vector(m)
        self.right, self.left = vector_of(right, m), vector_of(left, m)
        cdef double distance, limit = self.search_limit()
        cdef bint has_vectors
        with nogil:
            guess = min(max(guess, 1e-17), 1.0, limit)
            if self.inside_point(guess) > 0 and self.null_vectors(1):
                self.choose_last()
            distance = self.search(guess, limit)
            has_vectors = 0 < distance < INFINITY and self.null_vectors(INVERSE_ITERATIONS)
            if has_vectors and self.choose_last():
                distance = self.search(distance * (1 - 1e-6), limit)
                has_vectors = 0 < distance < INFINITY and self.null_vectors(INVERSE_ITERATIONS)
        if distance == INFINITY and not limit > LOG_REMOTE:
            distance = NAN
        return (distance, right, left) if has_vectors else (distance, None, None)

    cdef double search_limit(self) noexcept:
        cdef double limit = min(LOG_HUGE, 600.0 / self.local), largest
        cdef Py_ssize_t i, k, jump
        for k in range(self.blocks.count):
            jump, largest = self.direction * (k - self.local), 0
            for i in range(self.lu.rows):
                largest = max(largest, row(self.masses, k)[i])
            if jump > 0 and largest > 0:
                limit = min(limit, (LOG_HUGE - log(largest)) / jump)
        return limit

    cdef void exchange(self, double* x, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t chosen = self.last * stride, final = (self.lu.rows - 1) * stride
        x[chosen], x[final] = x[final], x[chosen]

    cdef double margin(self, double distance) noexcept nogil:
        """The last pivot of -C(z) over the distance, which divides out the root 1.

        It is positive between the roots, and NaN if an earlier pivot is not.
        """
        cdef Py_ssize_t m = self.lu.rows, i, k
        cdef double log_z = self.direction * distance, growth, scale = exp(self.local * log_z)
        cdef double* loss = NULL
        if distance == self.known:
            return self.known_margin
        polynomial(self.blocks, exp(log_z), self.lu)
        if distance <= NEAR_ONE and log_z * self.blocks.count < 100:
            # -C(z) e = row_defect - sum of (z^(k - local) - 1) C_k e
            loss = self.work
            memcpy(loss, self.row_defect, m * sizeof(double))
            for k in range(self.blocks.count):
                growth = expm1((k - self.local) * log_z)
                for i in range(m):
                    loss[i] -= growth * row(self.masses, k)[i]
            for i in range(m):
                loss[i] *= scale
            self.exchange(loss, 1)
        for i in range(m):
            self.exchange(row(self.lu, i), 1)
        for i in range(m):
            self.exchange(self.lu.data + i, m)
        self.known, self.known_margin = distance, NAN
        if factor(self.lu, loss, self.work + m) >= m - 1:
            self.known_margin = -row(self.lu, m - 1)[m - 1] / scale / distance
        return self.known_margin

    cdef double inside_point(self, double distance) noexcept nogil:
        """`distance`, shortened until it lies between the roots; 0 if it never does."""
        while not self.margin(distance) > 0:
            distance /= 8
            if not distance >= AT_ONE:
                return 0
        return distance

    cdef double search(self, double guess, double limit) noexcept nogil:
        """The distance of the root. Leaves the factors of a point just inside it."""
        cdef double near = 0, near_margin = 0, far = guess, far_margin = self.margin(far)
        while far_margin > 0:
            if far >= limit:
                return INFINITY
            near, near_margin = far, far_margin
            far = min(4 * far, limit)
            far_margin = self.margin(far)
        if near == 0:
            near = self.inside_point(far / 8)
            if near == 0:
                return 0
            near_margin = self.margin(near)
        return self.narrow(near, near_margin, far, far_margin)

    cdef double narrow(self, double a, double f_a, double b, double f_b) noexcept nogil:
        """Chandrupatla's method on the bracket (a, b); a is the newest point and c the one dropped.

        It interpolates inversely where three points allow that, and bisects elsewhere, as it must
        beyond a pole of the last pivot.
        """
        cdef double c, f_c, x, f_x, xi, phi, least, t = f_a / (f_a - f_b)
        if not 0.01 < t < 0.99:
            t = 0.5
        while fabs(b - a) > 4 * DBL_EPSILON * a:
            least = 1.5 * DBL_EPSILON * a / fabs(b - a)
            x = a + min(max(t, least), 1 - least) * (b - a)
            f_x = self.margin(x)
            if (f_x > 0) == (f_a > 0):
                c, f_c = a, f_a
            else:
                c, f_c = b, f_b
                b, f_b = a, f_a
            a, f_a = x, f_x
            xi, phi = (a - b) / (c - b), (f_a - f_b) / (f_c - f_b)
            t = 0.5
            if phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi:
                t = f_a / (f_b - f_a) * f_c / (f_b - f_c)
                t += (c - a) / (b - a) * f_a / (f_c - f_a) * f_b / (f_c - f_b)
        if not f_a > 0:
            a, f_a, b, f_b = b, self.margin(b), a, f_a
        # The secant through both ends gives the last bits.
        return a + (b - a) * (f_a / (f_a - f_b)) if isfinite(f_b) and isfinite(f_a) else a

    cdef bint null_vectors(self, int iterations) noexcept nogil:
        """Inverse iteration with the factors of the latest point; false if it overflows."""
        cdef Py_ssize_t m = self.lu.rows, i, _
        cdef double right_mass, left_mass
        fill(packed(self.right, 1, m), 1)
        fill(packed(self.left, 1, m), 1)
        for _ in range(iterations):
            solve_column(self.lu, self.right)
            solve_row(self.left, self.lu)
            right_mass, left_mass = total(self.right, m), total(self.left, m)
            for i in range(m):
                self.right[i] /= right_mass
                self.left[i] /= left_mass
        self.exchange(self.right, 1)
        self.exchange(self.left, 1)
        return isfinite(total(self.right, m) + total(self.left, m))

    cdef bint choose_last(self) noexcept nogil:
        """Put last a phase with a large part left_i right_i in the root; true if that is a change.

        Otherwise an earlier pivot nearly vanishes at the root too, and dividing by it costs digits.
        """
        cdef Py_ssize_t i, best = self.last
        for i in range(self.lu.rows):
            if self.left[i] * self.right[i] > self.left[best] * self.right[best]:
                best = i
        if 16 * self.left[self.last] * self.right[self.last] >= self.left[best] * self.right[best]:
            return False
        self.last, self.known = best, NAN
        return True
