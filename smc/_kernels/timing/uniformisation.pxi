"""The vectors v P^k of a sparse chain, at a cost that follows their support.

States are taken in chunks of consecutive numbers. A step computes only the chunks that a chunk
with mass leads to, and sets entries below a floor to zero, which also keeps out subnormal numbers.
"""

from libc.string cimport memcpy, memset

import numpy as np

cimport numpy as cnp

from smc._kernels.sparse cimport Rows, row_times, rows_of

cnp.import_array()

cdef enum:
    CHUNK = 32
    LONG_ROW = 16


cdef inline double long_row_times(Rows a, Py_ssize_t i, const double* x) noexcept nogil:
    """Like row_times, in four sums that do not wait for each other."""
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef int entry = a.start[i], end = a.start[i + 1]
    while entry + 4 <= end:
        s0 += a.value[entry] * x[a.index[entry]]
        s1 += a.value[entry + 1] * x[a.index[entry + 1]]
        s2 += a.value[entry + 2] * x[a.index[entry + 2]]
        s3 += a.value[entry + 3] * x[a.index[entry + 3]]
        entry += 4
    while entry < end:
        s0 += a.value[entry] * x[a.index[entry]]
        entry += 1
    return (s0 + s1) + (s2 + s3)


cdef class Powers:
    """Holds v_k = start P^k, for k = `steps`.

    outgoing : (n, n) CSR with the pattern of P off its diagonal
    incoming : (n, n) CSR, the transpose of P off its diagonal
    stay : (n,), the diagonal of P
    start : (n,)

    `work` counts the multiply-adds so far, and `dropped` bounds the mass lost to the floor.
    Recorded vectors hold only the `used` states that have ever had mass, in the order `states()`;
    `size` is the most that they can need.
    """

    cdef readonly Py_ssize_t steps, size, used
    cdef readonly double work, dropped
    cdef object matrix
    cdef Rows incoming
    cdef const double[::1] stay
    cdef double floor
    cdef Py_ssize_t n, chunks, active_count
    cdef double[:, ::1] vectors  # v_k in row k mod 2, with zeros in the inactive chunks
    cdef int[::1] link_start, links  # the chunks that each chunk leads to, itself among them
    cdef int[::1] active, candidates, visited
    cdef unsigned char[::1] marked, ever

    def __init__(self, outgoing, incoming, const double[::1] stay, start, double floor):
        cdef Py_ssize_t chunk
        self.matrix, self.incoming, self.stay, self.floor = incoming, rows_of(incoming), stay, floor
        self.n = self.incoming.count
        self.chunks = (self.n + CHUNK - 1) // CHUNK
        self.size = self.chunks * CHUNK
        vectors = np.zeros((2, self.size))
        vectors[0, :self.n] = start
        self.vectors = vectors
        self.active, self.candidates, self.visited = np.empty((3, self.chunks), np.int32)
        self.marked, self.ever = np.zeros((2, self.chunks), np.uint8)
        self.link(rows_of(outgoing))
        for chunk in np.flatnonzero(vectors[0].reshape(-1, CHUNK).any(axis=1)):
            self.activate(chunk)

    cdef link(self, Rows a):
        cdef int[::1] seen_from = np.full(self.chunks, -1, np.int32)
        cdef Py_ssize_t chunk, entry, count = 0
        cdef int target
        self.link_start = np.zeros(self.chunks + 1, np.int32)
        self.links = np.empty(a.start[self.n] + self.chunks, np.int32)
        with nogil:
            for chunk in range(self.chunks):
                seen_from[chunk] = self.links[count] = chunk
                count += 1
                for entry in range(a.start[chunk * CHUNK], a.start[self.end_of(chunk)]):
                    target = a.index[entry] // CHUNK
                    if seen_from[target] != chunk:
                        seen_from[target], self.links[count] = chunk, target
                        count += 1
                self.link_start[chunk + 1] = count

    cdef inline Py_ssize_t end_of(self, Py_ssize_t chunk) noexcept nogil:
        return min((chunk + 1) * CHUNK, self.n)

    cdef inline void activate(self, int chunk) noexcept nogil:
        self.active[self.active_count] = chunk
        self.active_count += 1
        if not self.ever[chunk]:
            self.ever[chunk] = True
            self.visited[self.used // CHUNK] = chunk
            self.used += CHUNK

    cdef Py_ssize_t find_candidates(self) noexcept nogil:
        """List the chunks that may have mass after the next step."""
        cdef Py_ssize_t k, entry, count = 0
        cdef int source, chunk
        if 4 * self.active_count > 3 * self.chunks:
            for k in range(self.chunks):
                self.candidates[k] = k
            return self.chunks
        for k in range(self.active_count):
            source = self.active[k]
            for entry in range(self.link_start[source], self.link_start[source + 1]):
                chunk = self.links[entry]
                if not self.marked[chunk]:
                    self.marked[chunk], self.candidates[count] = True, chunk
                    count += 1
        if 32 * count > self.chunks:  # in ascending order, for the cache
            count = 0
            for k in range(self.chunks):
                if self.marked[k]:
                    self.candidates[count] = k
                    count += 1
        for k in range(count):
            self.marked[self.candidates[k]] = False
        return count

    cdef void step(self) noexcept nogil:
        cdef Rows a = self.incoming
        cdef double* x = &self.vectors[self.steps % 2, 0]
        cdef double* y = &self.vectors[1 - self.steps % 2, 0]
        cdef const double* stay = &self.stay[0]
        cdef Py_ssize_t count = self.find_candidates(), k, i, first, end, entries
        cdef double value, largest, floor = self.floor
        self.active_count = 0
        for k in range(count):
            first, end = self.candidates[k] * CHUNK, self.end_of(self.candidates[k])
            entries, largest = a.start[end] - a.start[first], 0
            # y_i = x_i P_ii + sum of x_j P_ji
            for i in range(first, end):
                if entries > LONG_ROW * CHUNK:
                    value = x[i] * stay[i] + long_row_times(a, i, x)
                else:
                    value = x[i] * stay[i] + row_times(a, i, x)
                y[i] = value if value >= floor else 0
                largest = max(largest, value)
            self.work += entries + 2 * (end - first) + 10
            if largest >= floor:
                self.activate(self.candidates[k])
            else:
                self.marked[self.candidates[k]] = True
        # The next step overwrites the active chunks of x, but not those that have just emptied.
        for k in range(count):
            if self.marked[self.candidates[k]]:
                self.marked[self.candidates[k]] = False
                memset(x + self.candidates[k] * CHUNK, 0, CHUNK * sizeof(double))
        self.dropped += floor * min(count * CHUNK, self.n)
        self.steps += 1

    def advance(self, Py_ssize_t count, double[:, ::1] record=None):
        """Take `count` steps. Before step j the vector goes to record[j], zero past `used`."""
        cdef Py_ssize_t j, k
        with nogil:
            for j in range(count):
                if record is not None:
                    for k in range(self.used // CHUNK):
                        memcpy(
                            &record[j, k * CHUNK],
                            &self.vectors[self.steps % 2, self.visited[k] * CHUNK],
                            CHUNK * sizeof(double),
                        )
                self.step()

    def states(self):
        """The state in each of the `used` places of a record. Those from n on are padding."""
        chunks = np.asarray(self.visited)[:self.used // CHUNK]
        return (chunks[:, None] * CHUNK + np.arange(CHUNK, dtype=np.int32)).ravel()

    def vector(self):
        """A copy of v_k, of shape (n,)."""
        return np.array(self.vectors[self.steps % 2, :self.n])
