"""The matrix P = I + Q / Λ of one step, in the form that a sweep multiplies by."""

from libc.string cimport memcpy, memset

cimport cython
cimport numpy as cnp

from smc._kernels.linalg cimport fill, packed
from smc._kernels.sparse cimport Rows, row_times, rows_of

cnp.import_array()

cdef enum:
    CHUNK = 32  # consecutive states that a sweep computes or skips together


cdef int* filled_indices(Workspace space, Py_ssize_t size, int value) except NULL:
    cdef int* indices = <int*>space.vector(size // 2 + 1)
    cdef Py_ssize_t i
    for i in range(size):
        indices[i] = value
    return indices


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


@cython.final
cdef class StepMatrix:
    """P as its diagonal, its nearly full rows, and the sparse columns of the rest. It is immutable.

    The time that a job spends in a queue has a few full rows, and otherwise the sparse moves of
    the service time. The last `sinks` states are absorbing, and their columns are always sparse.
    `longest_sum` is the largest number of terms in a row plus that in a column, but a sink's.
    """

    cdef Workspace space
    cdef Py_ssize_t states, sinks, chunks
    cdef readonly Py_ssize_t longest_sum
    cdef double* stay
    cdef Rows incoming
    cdef int* target  # the row of each entry of `incoming`
    cdef Matrix full
    cdef int* full_rows
    cdef int* link_start  # chunk c leads to the chunks links[link_start[c]:link_start[c + 1]]
    cdef int* links

    @staticmethod
    def of_rates(rates, stay, double rate, Py_ssize_t sinks=0):
        """From the (n, n) CSR `rates` off the diagonal of Q, the diagonal `stay` of P, and Λ."""
        cdef Rows moves = rows_of(rates)
        if not 0 <= sinks <= moves.count:
            raise ValueError("there are more sinks than states")
        cdef StepMatrix self = StepMatrix(moves.count, sinks)
        memcpy(self.stay, vector_of(stay, moves.count), moves.count * sizeof(double))
        self.store(moves, rate)
        return self

    @staticmethod
    def of_phases(matrix, exit, double rate):
        """From the dense (n, n) generator of a phase-type distribution. Its `exit` is one sink."""
        cdef Matrix a = matrix_of(matrix)
        cdef Py_ssize_t n = a.rows, i, j, entries = 0
        cdef const double* exits = vector_of(exit, n)
        if a.cols != n:
            raise ValueError("the matrix must be square")
        cdef StepMatrix self = StepMatrix(n + 1, 1)
        cdef Workspace space = Workspace()
        cdef Py_ssize_t most = count_nonzero(a.data, n * n) + n + 1
        cdef int* start = filled_indices(space, n + 2, 0)
        cdef int* index = <int*>space.vector(most // 2 + 1)
        cdef double* value = space.vector(most)
        for i in range(n):
            self.stay[i] = (rate + row(a, i)[i]) / rate
            for j in range(n):
                if row(a, i)[j] != 0 and j != i:
                    index[entries], value[entries] = j, row(a, i)[j]
                    entries += 1
            index[entries], value[entries] = n, exits[i]
            entries += exits[i] != 0
            start[i + 1] = entries
        start[n + 1], self.stay[n] = entries, 1
        self.store(Rows(n + 1, start, index, value), rate)
        return self

    def __cinit__(self, Py_ssize_t states, Py_ssize_t sinks):
        self.states, self.sinks, self.chunks = states, sinks, (states + CHUNK - 1) // CHUNK
        self.space = Workspace()
        self.stay = self.space.vector(states)

    cdef inline Py_ssize_t end_of(self, Py_ssize_t chunk) noexcept nogil:
        return min((chunk + 1) * CHUNK, self.states)

    cdef int store(self, Rows moves, double rate) except -1:
        cdef Py_ssize_t n = self.states, width = n - self.sinks, full = 0, i, j, entry
        cdef Py_ssize_t longest_row = 0, longest_column = 0, dense_columns
        # The count of column j goes to start[j + 2], so that start[j + 1] can then run through it.
        cdef int* start = filled_indices(self.space, n + 2, 0)
        self.full_rows = filled_indices(self.space, n + 1, -1)
        for i in range(n):
            longest_row, dense_columns = max(longest_row, moves.start[i + 1] - moves.start[i]), 0
            if 5 * (moves.start[i + 1] - moves.start[i] - self.sinks) > width > 8:
                self.full_rows[full], dense_columns = i, width
                full += 1
            for entry in range(moves.start[i], moves.start[i + 1]):
                if moves.index[entry] >= dense_columns:
                    start[moves.index[entry] + 2] += 1
        for j in range(n):
            longest_column = max(longest_column, start[j + 2] * (j < width))
            start[j + 2] += start[j + 1]
        cdef int* index = <int*>self.space.vector(start[n + 1] // 2 + 1)
        cdef double* value = self.space.vector(start[n + 1] + 1)
        self.target = <int*>self.space.vector(start[n + 1] // 2 + 1)
        self.full = packed(self.space.vector(full * width + 1), full, width)
        self.longest_sum, full = longest_row + longest_column + full, 0
        with nogil:
            fill(self.full, 0)
            for i in range(n):
                dense_columns = width if self.full_rows[full] == i else 0
                for entry in range(moves.start[i], moves.start[i + 1]):
                    j = moves.index[entry]
                    if j < dense_columns:
                        row(self.full, full)[j] += moves.value[entry] / rate
                    else:
                        index[start[j + 1]], value[start[j + 1]] = i, moves.value[entry] / rate
                        self.target[start[j + 1]] = j
                        start[j + 1] += 1
                full += dense_columns > 0
        self.incoming = Rows(n, start, index, value)
        return 0 if full else self.link(moves)

    cdef int link(self, Rows moves) except -1:
        """Note the chunks that each chunk leads to, itself among them."""
        cdef Py_ssize_t chunk, entry, count = 0
        cdef Py_ssize_t most = min(moves.start[self.states], self.chunks * self.chunks)
        cdef int* seen_from = filled_indices(self.space, self.chunks, -1)
        cdef int target
        self.link_start = filled_indices(self.space, self.chunks + 1, 0)
        self.links = <int*>self.space.vector((most + self.chunks) // 2 + 1)
        for chunk in range(self.chunks):
            seen_from[chunk] = self.links[count] = chunk
            count += 1
            for entry in range(moves.start[chunk * CHUNK], moves.start[self.end_of(chunk)]):
                target = moves.index[entry] // CHUNK
                if seen_from[target] != chunk:
                    seen_from[target], self.links[count] = chunk, target
                    count += 1
            self.link_start[chunk + 1] = count
        return 0
