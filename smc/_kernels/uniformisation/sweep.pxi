"""The vectors v P^k of a chain, at a cost that follows their support.

States are taken in chunks of consecutive numbers. A step computes only the chunks that a chunk
with mass leads to, and sets entries below a floor to zero, which also keeps out subnormal numbers.
"""

from smc._kernels.linalg cimport vecmat

cdef enum:
    SHORT_ROW = 2
    LONG_ROW = 16
    CACHED_STATES = 1024
    WORK_BETWEEN_POLLS = 1000000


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


cdef inline bint keep_above(double* chunk, double floor) noexcept nogil:
    """Set the entries below `floor` to zero, and say whether any is left."""
    cdef Py_ssize_t i
    for i in range(CHUNK):
        chunk[i] = chunk[i] if chunk[i] >= floor else 0
    for i in range(CHUNK):
        if chunk[i] != 0:
            return True
    return False


@cython.final
cdef class Sweep:
    """Holds v_k = start P^k, for k = `steps`. It changes in place, so one call owns it.

    `work` counts the multiply-adds so far, and `dropped` bounds the mass lost to the floor.
    Recorded vectors hold only the `used` states that have ever had mass, in the order `states()`;
    `size` is the most that they can need.
    """

    cdef readonly Py_ssize_t steps, size, used
    cdef readonly double work, dropped
    cdef StepMatrix matrix
    cdef Workspace space
    cdef Monitor monitor
    cdef double floor, next_poll
    cdef double flow  # what the last step took into the first sink
    cdef double* x  # v_k, with zeros in the inactive chunks
    cdef double* y  # v_(k-1), which the next step overwrites
    cdef double* gathered  # the entries of v_k for the full rows
    cdef Py_ssize_t active_count
    cdef int* active
    cdef int* candidates
    cdef int* visited
    cdef int* marked
    cdef int* ever

    def __cinit__(self, StepMatrix matrix not None, start, double floor=TINY):
        cdef Py_ssize_t chunk, chunks = matrix.chunks
        self.matrix, self.floor, self.size = matrix, floor, chunks * CHUNK
        self.space, self.monitor, self.next_poll = Workspace(), Monitor(), WORK_BETWEEN_POLLS
        self.x, self.y = self.zeros(self.size), self.zeros(self.size)
        if matrix.full.rows:
            self.gathered = self.zeros(matrix.full.rows)
        memcpy(self.x, vector_of(start, matrix.states), matrix.states * sizeof(double))
        self.active = filled_indices(self.space, chunks, 0)
        self.candidates = filled_indices(self.space, chunks, 0)
        self.visited = filled_indices(self.space, chunks, 0)
        self.marked = filled_indices(self.space, chunks, False)
        self.ever = filled_indices(self.space, chunks, False)
        for chunk in range(chunks):
            if count_nonzero(self.x + chunk * CHUNK, CHUNK):
                self.activate(chunk)

    cdef double* zeros(self, Py_ssize_t size) except NULL:
        return <double*>memset(self.space.vector(size), 0, size * sizeof(double))

    cdef inline void activate(self, int chunk) noexcept nogil:
        self.active[self.active_count] = chunk
        self.active_count += 1
        if not self.ever[chunk]:
            self.ever[chunk] = True
            self.visited[self.used // CHUNK] = chunk
            self.used += CHUNK

    cdef Py_ssize_t find_candidates(self) noexcept nogil:
        """List the chunks that may have mass after the next step."""
        cdef Py_ssize_t k, entry, count = 0, chunks = self.matrix.chunks
        cdef const int* link_start = self.matrix.link_start
        cdef int source, chunk
        if 4 * self.active_count > 3 * chunks or self.matrix.full.rows:
            for k in range(chunks):
                self.candidates[k] = k
            return chunks
        for k in range(self.active_count):
            source = self.active[k]
            for entry in range(link_start[source], link_start[source + 1]):
                chunk = self.matrix.links[entry]
                if not self.marked[chunk]:
                    self.marked[chunk], self.candidates[count] = True, chunk
                    count += 1
        if 32 * count > chunks:  # in ascending order, for the cache
            count = 0
            for k in range(chunks):
                if self.marked[k]:
                    self.candidates[count] = k
                    count += 1
        for k in range(count):
            self.marked[self.candidates[k]] = False
        return count

    cdef inline void multiply(self, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """y_i = x_i P_ii + Σ_j x_j P_ji, for first <= i < end."""
        cdef Rows a = self.matrix.incoming
        cdef const double* x = self.x
        cdef double* y = self.y
        cdef const double* stay = self.matrix.stay
        cdef const int* target = self.matrix.target
        cdef Py_ssize_t i, entry, sinks = max(min(end, a.count - self.matrix.sinks), first)
        cdef Py_ssize_t entries = a.start[sinks] - a.start[first]
        cdef double flow
        if entries <= SHORT_ROW * (sinks - first) + 8:
            # One loop over all entries costs less than a loop for each of these short rows.
            for i in range(first, sinks):
                y[i] = x[i] * stay[i]
            for entry in range(a.start[first], a.start[sinks]):
                y[target[entry]] += a.value[entry] * x[a.index[entry]]
        elif entries <= LONG_ROW * (sinks - first):
            for i in range(first, sinks):
                y[i] = x[i] * stay[i] + row_times(a, i, x)
        else:
            for i in range(first, sinks):
                y[i] = x[i] * stay[i] + long_row_times(a, i, x)
        for i in range(sinks, end):
            flow = long_row_times(a, i, x)
            y[i] = x[i] + flow
            if i == a.count - self.matrix.sinks:
                self.flow = flow
        self.work += a.start[end] - a.start[first] + 2 * (end - first) + 10

    cdef int step(self) except -1 nogil:
        cdef Matrix full = self.matrix.full
        cdef double* x = self.x
        cdef double* y = self.y
        cdef Py_ssize_t count = self.find_candidates(), k, first, states = self.matrix.states
        # While every chunk is computed anyway, the floor need not be applied at each step.
        cdef bint prune = count < self.matrix.chunks or self.steps % 16 == 15
        self.active_count, self.flow = 0, 0
        if count == self.matrix.chunks and states <= CACHED_STATES:
            self.multiply(0, states)
        else:
            for k in range(count):
                first = self.candidates[k] * CHUNK
                self.multiply(first, min(first + CHUNK, states))
        if full.rows:
            for k in range(full.rows):
                self.gathered[k] = x[self.matrix.full_rows[k]]
            vecmat(self.gathered, full, y, keep=1)
            self.work += full.rows * full.cols / 4
        for k in range(count):
            if not prune or keep_above(y + self.candidates[k] * CHUNK, self.floor):
                self.activate(self.candidates[k])
            else:
                self.marked[self.candidates[k]] = True
        # The next step overwrites the active chunks of x, but not those that have just emptied.
        if self.active_count < count:
            for k in range(count):
                if self.marked[self.candidates[k]]:
                    self.marked[self.candidates[k]] = False
                    memset(x + self.candidates[k] * CHUNK, 0, CHUNK * sizeof(double))
        self.dropped += prune * self.floor * min(count * CHUNK, states)
        self.x, self.y = y, x
        self.steps += 1
        if self.work > self.next_poll:
            self.next_poll = self.work + WORK_BETWEEN_POLLS
            self.monitor.poll()
        return 0

    def advance(self, Py_ssize_t count, record=None):
        """Take `count` steps. Before step j the vector goes to record[j], zero past `used`."""
        cdef Matrix rows = packed(NULL, count, self.size) if record is None else matrix_of(record)
        cdef Py_ssize_t j, k
        if rows.rows < count or rows.cols != self.size:
            raise ValueError("the record does not fit the steps")
        with nogil:
            for j in range(count):
                for k in range(self.used // CHUNK if rows.data else 0):
                    memcpy(
                        row(rows, j) + k * CHUNK, self.x + self.visited[k] * CHUNK,
                        CHUNK * sizeof(double),
                    )
                self.step()

    def masses(self, Py_ssize_t count):
        """Take `count` steps. The (2 + sinks, count) result has a column for v_k before each.

        Its rows are the mass outside the sinks, that in the first sink, the mass that the step
        takes there, and the mass in each other sink.
        """
        cdef Py_ssize_t sinks = self.matrix.sinks, n = self.matrix.states - sinks, j, k, first
        cdef double left
        if sinks == 0:
            raise ValueError("the chain has no sink")
        result = new_matrix(2 + sinks, count)
        cdef Matrix table = matrix_of(result)
        with nogil:
            for j in range(count):
                if 4 * self.active_count > 3 * self.matrix.chunks:
                    left = total(self.x, n)
                else:
                    left = 0
                    for k in range(self.active_count):
                        first = self.active[k] * CHUNK
                        left += total(self.x + first, max(min(CHUNK, n - first), 0))
                row(table, 0)[j], row(table, 1)[j] = left, self.x[n]
                for k in range(1, sinks):
                    row(table, 2 + k)[j] = self.x[n + k]
                self.step()
                row(table, 2)[j] = self.flow
        return result

    def states(self):
        """The state in each of the `used` places of a record. Those from n on are padding."""
        cdef Py_ssize_t place
        result = np.empty(self.used, np.int32)
        cdef int* states = <int*>cnp.PyArray_DATA(result)
        for place in range(self.used):
            states[place] = self.visited[place // CHUNK] * CHUNK + place % CHUNK
        return result

    def vector(self):
        """A copy of v_k, of shape (n,)."""
        cdef Py_ssize_t n = self.matrix.states
        result = new_vector(n)
        memcpy(vector_of(result, n), self.x, n * sizeof(double))
        return result
