"""The moves of k equal servers with phase-type service, which are counted by their phases.

A state is the vector s of the numbers of servers in each of the n phases. The states with the sum
k are numbered in descending lexicographic order. With r_l = Σ_(j > l) s_j, the number of s is
Σ_l C(r_l + n - 2 - l, n - 1 - l). So one more server in phase i adds Σ_(l < i) C(r_l + d, d) to it,
where d = n - 2 - l.
"""


cdef class Block:
    """A matrix that is written entry by entry: an array, or the triplets of a sparse matrix."""

    cdef object array
    cdef Matrix dense
    cdef tuple shape
    cdef double[::1] values
    cdef int[:, ::1] places
    cdef Py_ssize_t used

    cdef inline void add(self, Py_ssize_t i, Py_ssize_t j, double value) noexcept:
        if self.array is not None:
            row(self.dense, i)[j] += value
        elif value != 0:
            self.places[0, self.used], self.places[1, self.used] = i, j
            self.values[self.used] = value
            self.used += 1

    cdef result(self):
        if self.array is not None:
            return self.array
        rows, columns = np.asarray(self.places)[:, : self.used]
        return (np.asarray(self.values)[: self.used], (rows, columns)), self.shape


cdef Block new_block(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t entries, bint sparse):
    cdef Block block = Block.__new__(Block)
    if sparse:
        block.shape = rows, columns
        block.values, block.places = np.empty(entries), np.empty((2, entries), np.intc)
    else:
        block.array = new_matrix(rows, columns)
        block.dense = matrix_of(block.array)
        fill(block.dense, 0)
    return block


cdef void next_state(double* counts, Py_ssize_t n) noexcept:
    """The state that follows `counts`. The last one stays as it is."""
    cdef Py_ssize_t j = n - 2
    cdef double last = counts[n - 1]
    while j >= 0 and counts[j] == 0:
        j -= 1
    if j >= 0:
        counts[n - 1] = 0
        counts[j] -= 1
        counts[j + 1] = last + 1


def server_moves(initial, matrix, exit, Py_ssize_t count, bint sparse):
    """The lists working, finishing and starting of `Servers`, for up to `count` busy servers.

    If `sparse`, each matrix is a pair of its triplets (values, (rows, columns)) and its shape.
    """
    cdef Matrix moves = matrix_of(matrix)
    cdef Py_ssize_t n = moves.rows, size = 1, larger, entries = 0, k, state, i, j
    cdef const double* starts = vector_of(initial, n)
    cdef const double* exits = vector_of(exit, n)
    cdef double later
    cdef Block work, finish, start
    if moves.cols != n:
        raise ValueError("the matrix must be square")
    for i in range(n * n):
        entries += moves.data[i] != 0

    # ways[d, r] = C(r + d, d). Whole numbers of this size are exact as doubles.
    table, vectors = new_matrix(n, count + 1), new_matrix(2, n)
    cdef Matrix ways = matrix_of(table)
    cdef double* counts = row(matrix_of(vectors), 0)
    cdef double* joined = row(matrix_of(vectors), 1)
    fill(ways, 1)
    for i in range(1, n):
        for j in range(1, count + 1):
            row(ways, i)[j] = row(ways, i)[j - 1] + row(ways, i - 1)[j]

    working = [new_block(1, 1, 0, sparse).result()]
    finishing, starting = [new_block(1, 0, 0, sparse).result()], []
    for k in range(count):
        larger = <Py_ssize_t>row(ways, n - 1)[k + 1]
        work = new_block(larger, larger, size * entries, sparse)
        finish = new_block(larger, size, size * n, sparse)
        start = new_block(size, larger, size * n, sparse)
        for i in range(n):
            counts[i] = k if i == 0 else 0
        for state in range(size):
            # joined[i] is the number of this state with one more server, which is in phase i.
            joined[0], later = state, k
            for i in range(1, n):
                later -= counts[i - 1]
                joined[i] = joined[i - 1] + row(ways, n - 1 - i)[<Py_ssize_t>later]
            for i in range(n):
                start.add(state, <Py_ssize_t>joined[i], starts[i])
                finish.add(<Py_ssize_t>joined[i], state, (counts[i] + 1) * exits[i])
                for j in range(n):
                    work.add(
                        <Py_ssize_t>joined[i],
                        <Py_ssize_t>joined[j],
                        (counts[i] + 1) * row(moves, i)[j],
                    )
            next_state(counts, n)
        working.append(work.result())
        finishing.append(finish.result())
        starting.append(start.result())
        size = larger
    return working, finishing, starting
