# L exp(T x) at the points x = x0 2^e (1 + j / M) of a dyadic grid, and the gradient of any function
# of these. Within an octave e the points are equally far apart, and the distance doubles from one
# octave to the next. So one ladder of squarings E_i = exp(T x0 2^(i - DEPTH)) gives every step, and
# the cost does not depend on how stiff T is. The gradient runs the same products backwards.

cdef enum:
    # The ladder starts at x0 2^-DEPTH, where exp(T x) is I + T x to many digits.
    DEPTH = 40

# A matrix whose largest entry falls below this is scaled up, and its logarithmic scale is kept.
cdef double RESCALE_BELOW = 1e-30


cdef inline void add_product(
    const double* a, const double* b, double* out, Py_ssize_t rows, Py_ssize_t n
) noexcept nogil:
    """out += a b, for a of `rows` × n. These matrices are too small to gain by BLAS."""
    cdef Py_ssize_t i, j, k
    cdef double factor
    for i in range(rows):
        for k in range(n):
            factor = a[i * n + k]
            if factor != 0:
                for j in range(n):
                    out[i * n + j] += factor * b[k * n + j]


cdef inline void add_adjoint(
    const double* a, const double* b, const double* of_product,
    double* of_a, double* of_b, Py_ssize_t rows, Py_ssize_t n, double scale,
) noexcept nogil:
    """For c = scale a b: add scale c' bᵀ to a', and scale aᵀ c' to b', where ' is the gradient."""
    cdef Py_ssize_t i, j, k
    cdef double factor, total
    for i in range(rows):
        for k in range(n):
            factor, total = scale * a[i * n + k], 0
            for j in range(n):
                total += of_product[i * n + j] * b[k * n + j]
            of_a[i * n + k] += scale * total
            if factor != 0:
                for j in range(n):
                    of_b[k * n + j] += factor * of_product[i * n + j]


cdef inline double rescale(double* a, Py_ssize_t size) noexcept nogil:
    """Return the factor by which `a` was multiplied. Entries that would underflow become 0."""
    cdef Py_ssize_t i
    cdef double largest = 0, factor = 1
    for i in range(size):
        if a[i] < 1e-150:
            a[i] = 0
        elif a[i] > largest:
            largest = a[i]
    if 0 < largest < RESCALE_BELOW:
        factor = 1 / largest
        for i in range(size):
            a[i] *= factor
    return factor


cdef class GridExponential:
    """`values[k] * exp(logs[k])` is L exp(T x_k), for a nonnegative L and a subgenerator T."""

    cdef readonly object values, logs
    cdef double[:, ::1] left
    cdef double[:, :, ::1] ladder, at
    cdef double[::1] ladder_factors, factors
    cdef Py_ssize_t bits
    cdef double step

    def __init__(
        self, const double[:, ::1] left, const double[:, ::1] matrix,
        double first, Py_ssize_t bits, Py_ssize_t points,
    ):
        """The grid has `points` points from `first` on, and 2^bits of them in each octave."""
        cdef Py_ssize_t rows = left.shape[0], n = matrix.shape[0], k, rung
        cdef Py_ssize_t rungs = DEPTH + 1 + (points >> bits)
        cdef double[::1] ladder_logs = np.zeros(rungs), shortfall = np.zeros(n), logs
        self.left, self.bits, self.step = np.array(left), bits, first * 2.0 ** -DEPTH
        self.ladder, self.ladder_factors = np.zeros((rungs, n, n)), np.ones(rungs)
        self.values, self.logs = np.zeros((points, rows, n)), np.zeros(points)
        self.at, logs, self.factors = self.values, self.logs, np.ones(points)
        with nogil:
            self.square(matrix, shortfall, ladder_logs)
            for k in range(points):
                rung = self.rung_to(k)
                add_product(self.before(k), &self.ladder[rung, 0, 0], &self.at[k, 0, 0], rows, n)
                self.factors[k] = rescale(&self.at[k, 0, 0], rows * n)
                logs[k] = (logs[k - 1] if k else 0) + ladder_logs[rung]
                if self.factors[k] != 1:
                    logs[k] -= log(self.factors[k])

    cdef inline Py_ssize_t rung_to(self, Py_ssize_t k) noexcept nogil:
        """The rung of the ladder that leads to point k, from the point before it or from 0."""
        return DEPTH - self.bits + ((k - 1) >> self.bits) if k else DEPTH

    cdef inline double* before(self, Py_ssize_t k) noexcept nogil:
        return &self.at[k - 1, 0, 0] if k else &self.left[0, 0]

    cdef void square(
        self, const double[:, ::1] matrix, double[::1] shortfall, double[::1] logs
    ) noexcept nogil:
        """Fill the ladder. A diagonal entry near 1 would lose a slow rate, so 1 - E_ii is kept."""
        cdef Py_ssize_t n = matrix.shape[0], rung, i, j
        cdef double* old
        cdef double* new = &self.ladder[0, 0, 0]
        cdef double returns
        for i in range(n):
            for j in range(n):
                new[i * n + j] = matrix[i, j] * self.step
            shortfall[i] = -new[i * n + i]
            new[i * n + i] += 1
        for rung in range(1, self.ladder.shape[0]):
            old, new = new, &self.ladder[rung, 0, 0]
            add_product(old, old, new, n, n)
            for i in range(n):
                if shortfall[i] < 0.25:
                    returns = 0
                    for j in range(n):
                        if j != i:
                            returns += old[i * n + j] * old[j * n + i]
                    shortfall[i] = shortfall[i] * (2 - shortfall[i]) - returns
                    new[i * n + i] = 1 - shortfall[i]
            self.ladder_factors[rung] = rescale(new, n * n)
            logs[rung] = 2 * logs[rung - 1] - log(self.ladder_factors[rung])

    def gradient(self, double[:, :, ::1] of_values):
        """The gradients in L and in T, from that in `values`, which is overwritten."""
        cdef Py_ssize_t rows = self.left.shape[0], n = self.left.shape[1], k, rung
        of_left_array, of_ladder_array = np.zeros((rows, n)), np.zeros_like(self.ladder)
        cdef double[:, ::1] of_left = of_left_array
        cdef double[:, :, ::1] of_ladder = of_ladder_array
        cdef double* lower
        with nogil:
            for k in range(self.at.shape[0] - 1, -1, -1):
                rung = self.rung_to(k)
                add_adjoint(
                    self.before(k), &self.ladder[rung, 0, 0], &of_values[k, 0, 0],
                    &of_values[k - 1, 0, 0] if k else &of_left[0, 0], &of_ladder[rung, 0, 0],
                    rows, n, self.factors[k],
                )
            for rung in range(self.ladder.shape[0] - 1, 0, -1):
                lower = &self.ladder[rung - 1, 0, 0]
                add_adjoint(
                    lower, lower, &of_ladder[rung, 0, 0],
                    &of_ladder[rung - 1, 0, 0], &of_ladder[rung - 1, 0, 0],
                    n, n, self.ladder_factors[rung],
                )
        return of_left_array, of_ladder_array[0] * self.step
