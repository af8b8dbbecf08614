"""The mass that an absorbing chain has left at given times, by uniformisation."""

from libc.string cimport memcpy

from smc._kernels.linalg cimport (
    Matrix, dot, flush_tiny, matrix_of, new_matrix, packed, row, vecmat,
)


cdef inline Py_ssize_t last_step(double mean) noexcept nogil:
    """A Poisson law of this mean has less than 1e-32 past it."""
    return <Py_ssize_t>(mean + 12 * sqrt(mean)) + 35


def steps_needed(double mean):
    """The number of columns of masses that `poisson_averages` reads for this mean."""
    return last_step(mean) + 1


cdef Py_ssize_t count_nonzero(const double* x, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j, count = 0
    for j in range(size):
        count += x[j] != 0
    return count


def rate_and_entries(matrix):
    """The largest rate out of a phase of the (n, n) `matrix`, and its count of nonzero entries."""
    cdef Matrix a = matrix_of(matrix)
    cdef double rate = 0
    cdef Py_ssize_t i
    for i in range(min(a.rows, a.cols)):
        rate = max(rate, -row(a, i)[i])
    return rate, count_nonzero(a.data, a.rows * a.cols)


cdef class Jump:
    """P = I + matrix / rate, as its diagonal, its full rows, and a list of its other entries.

    The time that a job spends in a queue has a few full rows, and otherwise the sparse moves of
    the service time.
    """

    cdef Workspace space
    cdef Py_ssize_t size, entries
    cdef Matrix full
    cdef double* diagonal
    cdef double* gathered
    cdef double* values
    cdef Py_ssize_t* full_rows
    cdef Py_ssize_t* sources
    cdef Py_ssize_t* targets

    def __init__(self, matrix, double rate):
        cdef Matrix a = matrix_of(matrix)
        cdef Py_ssize_t n = a.rows, full = 0, entries = 0, i, j
        self.space = Workspace()
        cdef Py_ssize_t* counts = <Py_ssize_t*>self.space.vector(n)
        for i in range(n):
            counts[i] = count_nonzero(row(a, i), n) - (row(a, i)[i] != 0)
            if 5 * counts[i] > n > 8:
                full += 1
            else:
                entries += counts[i]
        self.size, self.entries = n, entries
        self.full = packed(self.space.vector(full * n + 1), full, n)
        self.diagonal, self.gathered = self.space.vector(n), self.space.vector(n)
        self.values = self.space.vector(entries + 1)
        self.full_rows = counts
        self.sources = <Py_ssize_t*>self.space.vector(entries + 1)
        self.targets = <Py_ssize_t*>self.space.vector(entries + 1)
        full = entries = 0
        for i in range(n):
            self.diagonal[i] = (rate + row(a, i)[i]) / rate
            if 5 * counts[i] > n > 8:
                for j in range(n):
                    row(self.full, full)[j] = row(a, i)[j] / rate if j != i else 0
                self.full_rows[full] = i  # over a count that has been used
                full += 1
                continue
            for j in range(n):
                if j != i and row(a, i)[j] != 0:
                    self.sources[entries], self.targets[entries] = i, j
                    self.values[entries] = row(a, i)[j] / rate
                    entries += 1

    cdef void apply(self, const double* x, double* out) noexcept nogil:
        """out = x P."""
        cdef Py_ssize_t k
        cdef const double* diagonal = self.diagonal
        for k in range(self.size):
            out[k] = x[k] * diagonal[k]
        for k in range(self.entries):
            out[self.targets[k]] += x[self.sources[k]] * self.values[k]
        if self.full.rows:
            for k in range(self.full.rows):
                self.gathered[k] = x[self.full_rows[k]]
            vecmat(self.gathered, self.full, out, keep=1)


def uniformised_masses(start, matrix, exit, double rate, Py_ssize_t count):
    """Column k holds x_k 1, the mass absorbed, and x_k exit / rate, for x_k = x_0 P^k.

    start : (n + 1,), x_0 and then the mass absorbed at once
    matrix : (n, n)
    exit : (n,)
    The result is (3, count).
    """
    cdef Py_ssize_t n = len(exit), k
    if n == 0 or matrix.shape != (n, n):
        raise ValueError("the matrix does not fit the exit rates")
    cdef Jump jump = Jump(matrix, rate)
    cdef const double* exits = vector_of(exit, n)
    cdef const double* first = vector_of(start, n + 1)
    cdef Workspace space = Workspace()
    cdef double* x = space.vector(n)
    cdef double* following = space.vector(n)
    cdef double* ones = space.vector(n)
    cdef double absorbed = first[n]
    cdef Monitor monitor = Monitor()
    result = new_matrix(3, count)
    cdef Matrix masses = matrix_of(result)
    with nogil:
        memcpy(x, first, n * sizeof(double))
        for k in range(n):
            ones[k] = 1
        for k in range(count):
            row(masses, 0)[k] = dot(x, ones, n)
            row(masses, 1)[k] = absorbed
            row(masses, 2)[k] = dot(x, exits, n) / rate
            absorbed += row(masses, 2)[k]
            jump.apply(x, following)
            x, following = following, x
            if k % 16 == 15:
                flush_tiny(packed(x, 1, n), TINY)
            if k % 1024 == 1023:
                monitor.poll()
    return result


def poisson_averages(masses, means):
    """Column j is Σ_k masses[:, k] exp(-means[j]) means[j]^k / k!.

    masses : (R, K), none above 1, with K at least `steps_needed` of each mean
    means : (J,)
    """
    cdef Matrix table = matrix_of(masses)
    cdef Py_ssize_t size = len(means), i, j
    cdef const double* mean = vector_of(means, size)
    for j in range(size):
        if not 0 <= mean[j] <= table.cols or last_step(mean[j]) >= table.cols:
            raise ValueError("the masses do not reach that far")
    cdef Workspace space = Workspace()
    cdef double* terms = space.vector(table.cols)
    cdef Monitor monitor = Monitor()
    cdef Span span
    cdef double least
    result = new_matrix(table.rows, size)
    cdef Matrix averages = matrix_of(result)
    with nogil:
        for j in range(size):
            # The term at the mode shows which others are too small to count.
            least = 1
            for i in range(table.rows):
                least = min(least, row(table, i)[<Py_ssize_t>mean[j]])
            span = poisson_terms(mean[j], max(1e-19 * least, TINY), last_step(mean[j]), terms)
            for i in range(table.rows):
                row(averages, i)[j] = dot(
                    terms + span.first, row(table, i) + span.first, span.last + 1 - span.first
                ) / span.mass
            if j % 1024 == 1023:
                monitor.poll()
    return result
