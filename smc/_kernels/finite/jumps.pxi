"""From a chain's matrix to its jump chain, and searches of its graph.

A `matrix` is (n, n) CSR. Its moves are its positive entries off the diagonal.
"""

import numpy as np

cimport numpy as cnp

from smc._kernels.sparse cimport Rows, rows_of

cnp.import_array()


cdef inline bint is_move(Rows a, Py_ssize_t i, Py_ssize_t entry) noexcept nogil:
    return (a.value[entry] > 0) & (a.index[entry] != i)


def sum_moves(matrix):
    """The (n,) sums of the moves out of each state, and the number of all moves."""
    cdef Rows a = rows_of(matrix)
    sums = np.empty(a.count)
    cdef double[::1] leaving = sums
    cdef Py_ssize_t i, entry, count = 0
    cdef double total
    with nogil:
        for i in range(a.count):
            total = 0
            for entry in range(a.start[i], a.start[i + 1]):
                total += a.value[entry] if is_move(a, i, entry) else 0
                count += is_move(a, i, entry)
            leaving[i] = total
    return sums, count


def row_times_matrix(const double[::1] x, matrix):
    """x times `matrix`, without the transposed matrix that SciPy makes for it."""
    cdef Rows a = rows_of(matrix)
    result = np.zeros(a.count)
    cdef double[::1] out = result
    cdef Py_ssize_t i, entry
    with nogil:
        for i in range(a.count):
            for entry in range(a.start[i], a.start[i + 1]):
                out[a.index[entry]] += x[i] * a.value[entry]
    return result


def only_moves(matrix, Py_ssize_t count):
    """CSR `data`, `indices` and `indptr` of the `count` moves."""
    cdef Rows a = rows_of(matrix)
    values, indices = np.empty(count + 1), np.empty(count + 1, np.int32)
    starts = np.zeros(a.count + 1, np.int32)
    cdef double[::1] value = values
    cdef int[::1] index = indices, start = starts
    cdef Py_ssize_t i, entry, used = 0
    with nogil:
        for i in range(a.count):
            for entry in range(a.start[i], a.start[i + 1]):
                value[used], index[used] = a.value[entry], a.index[entry]
                used += is_move(a, i, entry)
            start[i + 1] = used
    return values[:count], indices[:count], starts


def jumps_into(matrix, const double[::1] exit_rates, Py_ssize_t count):
    """CSR `data`, `indices` and `indptr` of the transpose of the `count` moves over exit_rates."""
    cdef Rows a = rows_of(matrix)
    values, indices = np.empty(count), np.empty(count, np.int32)
    starts = np.zeros(a.count + 2, np.int32)
    cdef double[::1] value = values
    cdef int[::1] index = indices, start = starts
    cdef Py_ssize_t i, entry, place
    with nogil:
        for i in range(a.count):
            for entry in range(a.start[i], a.start[i + 1]):
                start[a.index[entry] + 2] += is_move(a, i, entry)
        for i in range(a.count):
            start[i + 2] += start[i + 1]
        # start[j + 1] runs from the beginning of row j to its end.
        for i in range(a.count):
            for entry in range(a.start[i], a.start[i + 1]):
                if is_move(a, i, entry):
                    place = start[a.index[entry] + 1]
                    start[a.index[entry] + 1] = place + 1
                    value[place], index[place] = a.value[entry] / exit_rates[i], i
    return values, indices, starts[: a.count + 1]


cdef inline Py_ssize_t visit_targets(
    Rows a, Py_ssize_t i, int* distance, int* queue, Py_ssize_t tail
) noexcept nogil:
    """Queue the new states that i leads to. Returns the new end of the queue."""
    cdef Py_ssize_t entry
    cdef int j
    for entry in range(a.start[i], a.start[i + 1]):
        j = a.index[entry]
        if distance[j] < 0 and a.value[entry] > 0:
            queue[tail], distance[j] = j, distance[i] + 1
            tail += 1
    return tail


def distances(matrix, const int[::1] sources, second=None):
    """The (n,) least numbers of moves from the distinct `sources`; -1 where none leads.

    The moves of a `second` matrix count as well.
    """
    cdef bint both = second is not None
    cdef Rows a = rows_of(matrix), b = rows_of(second) if both else a
    result = np.full(a.count, -1, np.int32)
    cdef int[::1] distance = result, queue = np.empty(a.count, np.int32)
    cdef Py_ssize_t i, head = 0, tail = sources.shape[0]
    with nogil:
        for i in range(tail):
            queue[i], distance[sources[i]] = sources[i], 0
        while head < tail < a.count:
            tail = visit_targets(a, queue[head], &distance[0], &queue[0], tail)
            if both:
                tail = visit_targets(b, queue[head], &distance[0], &queue[0], tail)
            head += 1
    return result


def busiest_state(matrix, const double[::1] exit_rates, Py_ssize_t steps):
    """The state that a fixed pseudo-random walk of the jump chain visits most."""
    cdef Rows a = rows_of(matrix)
    visits = np.zeros(a.count, np.int32)
    cdef int[::1] count = visits
    cdef cnp.uint64_t seed = 1
    cdef int state = 0, target = 0, entry
    cdef Py_ssize_t _
    cdef double draw
    with nogil:
        for _ in range(steps):
            seed = seed * 6364136223846793005ULL + 1442695040888963407ULL
            draw = (seed >> 11) / 9007199254740992.0 * exit_rates[state]
            for entry in range(a.start[state], a.start[state + 1]):
                if is_move(a, state, entry):
                    target = a.index[entry]
                    draw -= a.value[entry]
                    if draw < 0:
                        break
            state = target
            count[state] += 1
    return int(visits.argmax())
