"""Transforms E[exp(U X)] of a phase-type time X at small complex matrices U.

The time has upper triangular rates Λ and the exits t. With Z_i = (-Λ_ii - U)^-1, the rows
X_i = (start_i + Σ_(j < i) Λ_ji X_j) Z_i give start E[exp(U X)] = Σ_i t_i X_i. With the vector e of
ones in the same basis, start E[exp(U X) - I] = Σ_i e_i X_i U, which keeps its digits at a small U.
All matrices are in row-major order.
"""

cdef enum:
    MOST_ITERATIONS = 5000
    # Past so many phases, the m² × m² Jacobian is never factored.
    NEWTON_PHASES = 40


cdef inline double size_of(complex_t z) noexcept nogil:
    return fabs(z.real) + fabs(z.imag)


cdef inline void add_multiple(
    Py_ssize_t count, complex_t factor, const complex_t* x, complex_t* out
) noexcept nogil:
    """out += factor x. It is spelt in reals, since C's complex product tests for infinities."""
    cdef const double* a = <const double*>x
    cdef double* b = <double*>out
    cdef double re = factor.real, im = factor.imag, first, second
    cdef Py_ssize_t k
    if re == 0 and im == 0:
        return
    for k in range(count):
        first, second = a[2 * k], a[2 * k + 1]
        b[2 * k] += re * first - im * second
        b[2 * k + 1] += re * second + im * first


cdef void multiply(
    Py_ssize_t rows, Py_ssize_t m, const complex_t* a, const complex_t* b, complex_t* out
) noexcept nogil:
    """out = a b, for a of `rows` × m and a square b."""
    cdef Py_ssize_t i, k
    cdef blas_int size = m, count = rows
    cdef complex_t one = 1, zero = 0
    if rows * m * m > 100:
        zgemm(b"N", b"N", &size, &count, &size, &one, <complex_t*>b, &size, <complex_t*>a, &size,
              &zero, out, &size)
        return
    memset(out, 0, rows * m * sizeof(complex_t))
    for i in range(rows):
        for k in range(m):
            add_multiple(m, a[i * m + k], b + k * m, out + i * m)


cdef void resolvent(
    Py_ssize_t m, complex_t shift, const complex_t* u, complex_t* out, complex_t* work
) noexcept nogil:
    """out = (-shift - u)^-1, by Gauss-Jordan elimination. `work` holds m entries.

    Scaled by a positive vector, the matrix is diagonally dominant, so it needs no pivoting.
    """
    cdef Py_ssize_t i, k
    cdef complex_t pivot, factor
    cdef double scale
    for k in range(m * m):
        out[k] = -u[k]
    for k in range(m):
        out[k * m + k] -= shift
    for k in range(m):
        scale = 1 / size_of(out[k * m + k])
        pivot = out[k * m + k].conjugate() * scale
        pivot = pivot * (scale / (pivot.real * pivot.real + pivot.imag * pivot.imag))
        out[k * m + k] = 1
        memcpy(work, out + k * m, m * sizeof(complex_t))
        memset(out + k * m, 0, m * sizeof(complex_t))
        add_multiple(m, pivot, work, out + k * m)
        for i in range(m):
            if i != k:
                factor, out[i * m + k] = -out[i * m + k], 0
                add_multiple(m, factor, out + k * m, out + i * m)


cdef class Substitution:
    """The forward substitution for `rows` rows at once. It keeps each X_i and Z_i."""

    cdef const complex_t[:, ::1] moves
    cdef const complex_t[::1] exits
    cdef complex_t[:, ::1] solved, resolvents
    cdef complex_t[::1] inflow
    cdef Py_ssize_t n, rows, m

    def __cinit__(self, moves, exits, Py_ssize_t rows, Py_ssize_t m):
        self.moves, self.exits, self.n, self.rows, self.m = moves, exits, len(exits), rows, m
        if not self.n or moves.shape != (self.n, self.n):
            raise ValueError("the rates do not fit the exits")
        self.solved = np.empty((self.n, rows * m), complex)
        self.resolvents = np.empty((self.n, m * m), complex)
        self.inflow = np.empty(m * m, complex)

    cdef void run(
        self, const complex_t* starts, const complex_t* u, const complex_t* weights, complex_t* out
    ) noexcept nogil:
        """out = Σ_i weights[i] X_i, of rows × m, from `starts` of n × rows × m."""
        cdef Py_ssize_t m = self.m, size = self.rows * m, i, j
        cdef size_t length = m * m * sizeof(complex_t)
        cdef complex_t* inflow = &self.inflow[0]
        memset(out, 0, size * sizeof(complex_t))
        for i in range(self.n):
            if i and self.moves[i, i] == self.moves[i - 1, i - 1]:
                memcpy(&self.resolvents[i, 0], &self.resolvents[i - 1, 0], length)
            else:
                resolvent(m, self.moves[i, i], u, &self.resolvents[i, 0], inflow)
            memcpy(inflow, starts + i * size, size * sizeof(complex_t))
            for j in range(i):
                add_multiple(size, self.moves[j, i], &self.solved[j, 0], inflow)
            multiply(self.rows, m, inflow, &self.resolvents[i, 0], &self.solved[i, 0])
            add_multiple(size, weights[i], &self.solved[i, 0], out)


def endings(
    moves, exits, const complex_t[:, ::1] starts, const complex_t[:, :, ::1] generators
):
    """Row k is start E[exp(U X)] for U = generators[k]. `starts` is by phase of X and row of U."""
    cdef Py_ssize_t m = starts.shape[1], k
    cdef Substitution substitution = Substitution(moves, exits, 1, m)
    cdef Monitor monitor = Monitor()
    if starts.shape[0] != substitution.n or not m == generators.shape[1] == generators.shape[2]:
        raise ValueError("the starts do not fit the rates and the generators")
    result = np.empty((generators.shape[0], m), complex)
    cdef complex_t[:, ::1] rows = result
    cdef const complex_t* weights = &substitution.exits[0]
    with nogil:
        for k in range(generators.shape[0]):
            substitution.run(&starts[0, 0], &generators[k, 0, 0], weights, &rows[k, 0])
            monitor.poll()
    return result


cdef class Descent:
    """Solves W = F(W) = starts E[exp((Q - s + W) X) - I], at one point s after another.

    A step adds (I - J)^-1 (F(W) - W), with the Jacobian J of an earlier W, or at first with J = 0.
    J is factored anew when the steps converge slowly and have cost as much as that will.
    """

    cdef Substitution forward
    cdef const complex_t[:, :, ::1] starts
    cdef const complex_t[::1] ones
    cdef const double[:, ::1] generator
    cdef const double[::1] arriving
    cdef complex_t[::1] w, u, step, times
    cdef complex_t[:, ::1] backward, jacobian
    cdef blas_int[::1] pivots
    cdef bint has_jacobian
    cdef double noise, price, spent
    cdef Monitor monitor

    def __cinit__(self, moves, exits, ones, starts, generator, arriving, double noise):
        cdef Py_ssize_t m = len(generator), n = len(exits), pairs = m * m
        if not (starts.shape, generator.shape, arriving.shape, len(ones)) == (
            (n, m, m), (m, m), (m, m), n
        ):
            raise ValueError("the starts do not fit the rates")
        self.forward, self.monitor = Substitution(moves, exits, m, m), Monitor()
        self.ones, self.starts, self.noise = ones, starts, noise
        self.generator, self.arriving = generator, arriving.ravel()
        self.w, self.u, self.step, self.times = np.zeros((4, pairs), complex)
        self.restart()
        self.price = INFINITY
        if m <= NEWTON_PHASES:
            self.price = 1 + m / 2.0 + pairs * m / (12.0 * n)
            self.backward = np.empty((n + 1, pairs), complex)
            self.jacobian, self.pivots = np.empty((pairs, pairs), complex), np.empty(pairs, np.intc)

    cdef void restart(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.w.shape[0]):
            self.w[k] = -self.arriving[k]
        self.has_jacobian, self.spent = False, 0

    cdef void set_generator(self, complex_t s) noexcept nogil:
        cdef Py_ssize_t m = self.forward.m, i, j
        for i in range(m):
            for j in range(m):
                self.u[i * m + j] = self.generator[i, j] + self.w[i * m + j]
            self.u[i * m + i] -= s

    cdef void factor(self) noexcept nogil:
        """J(H) = Σ_i X_i H Y_i, where Y_i = Z_i (t_i + Σ_(j > i) Λ_ij Y_j)."""
        cdef Py_ssize_t m = self.forward.m, n = self.forward.n, i, j, a, b, c
        cdef blas_int pairs = m * m, info
        cdef complex_t* onward = &self.backward[n, 0]
        memset(&self.jacobian[0, 0], 0, pairs * pairs * sizeof(complex_t))
        for i in range(n - 1, -1, -1):
            memset(onward, 0, pairs * sizeof(complex_t))
            for a in range(m):
                onward[a * m + a] = self.forward.exits[i]
            for j in range(i + 1, n):
                add_multiple(pairs, self.forward.moves[i, j], &self.backward[j, 0], onward)
            multiply(m, m, &self.forward.resolvents[i, 0], onward, &self.backward[i, 0])
            # Row (b, c) holds what H[b, c] adds. LAPACK reads it as a column.
            for b in range(m):
                for c in range(m):
                    for a in range(m):
                        add_multiple(m, -self.forward.solved[i, a * m + b],
                                     &self.backward[i, c * m], &self.jacobian[b * m + c, a * m])
        for a in range(pairs):
            self.jacobian[a, a] += 1
        zgetrf(&pairs, &pairs, &self.jacobian[0, 0], &pairs, &self.pivots[0], &info)
        self.has_jacobian, self.spent = info == 0, 0

    cdef int iterate(self, complex_t s) except -1 nogil:
        """Whether the residual fell to the rounding of U."""
        cdef blas_int pairs = self.w.shape[0], one = 1, info
        cdef Py_ssize_t k, _
        cdef double residual, before = INFINITY, largest
        for _ in range(MOST_ITERATIONS):
            self.set_generator(s)
            self.forward.run(&self.starts[0, 0, 0], &self.u[0], &self.ones[0], &self.times[0])
            multiply(self.forward.m, self.forward.m, &self.times[0], &self.u[0], &self.step[0])
            residual, largest = 0, 0
            for k in range(pairs):
                largest += size_of(self.step[k]) + size_of(self.u[k])
                self.step[k] -= self.w[k]
                residual += size_of(self.step[k])
            if not residual < 1e100:
                return False
            if residual > 0.05 * before:
                self.spent += 1
                if self.spent >= self.price:
                    self.factor()
            if self.has_jacobian:
                zgetrs(b"N", &pairs, &one, &self.jacobian[0, 0], &pairs, &self.pivots[0],
                       &self.step[0], &pairs, &info)
            add_multiple(pairs, 1, &self.step[0], &self.w[0])
            if residual <= 2 * DBL_EPSILON * largest or before <= residual <= self.noise * largest:
                self.set_generator(s)
                return True
            before = residual
            self.monitor.poll()
        return False

    cdef bint is_below(self, const double* bound, double slack) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.w.shape[0]):
            if not hypot(self.w[k].real + self.arriving[k], self.w[k].imag) <= bound[k] + slack:
                return False
        return True


def descents(
    moves, exits, ones, starts, generator, arriving, double noise, double real,
    const double[::1] frequencies,
):
    """U(s) = Q - s + starts E[exp(U(s) X) - I] at s = real + i frequencies, or None if that fails.

    `generator` is Q, `starts` is (n, m, m) and sums to `arriving`, and `noise` is the relative
    error of one evaluation. At the real s, W + arriving rises from 0 to the least solution. That
    bounds the right one at the other points entry by entry, and F contracts within the bound. So a
    solution that lies within it is the right one, wherever its iteration started.
    """
    cdef Descent descent = Descent(moves, exits, ones, starts, generator, arriving, noise)
    cdef Py_ssize_t m = len(generator), k
    cdef complex_t s
    cdef bint is_found = descent.iterate(real)
    cdef double[::1] bound = np.asarray(descent.w).real + arriving.ravel()
    cdef double slack = 1e-7 * (np.sum(bound) + np.sum(arriving))
    is_found = is_found and descent.is_below(&bound[0], slack)
    result = np.empty((len(frequencies), m * m), complex)
    cdef complex_t[:, ::1] generators = result
    with nogil:
        for k in range(frequencies.shape[0] if is_found else 0):
            s.real, s.imag = real, frequencies[k]
            if not (descent.iterate(s) and descent.is_below(&bound[0], slack)):
                descent.restart()
                if not (descent.iterate(s) and descent.is_below(&bound[0], slack)):
                    is_found = False
                    break
            memcpy(&generators[k, 0], &descent.u[0], m * m * sizeof(complex_t))
    return result.reshape(-1, m, m) if is_found else None
