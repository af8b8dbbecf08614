"""Random paths, from uniform numbers that the caller draws.

Each walk starts from entry 0 of its output arrays, which are one longer than `draws`, and returns
the number of steps taken. rates[k] gets the total weight of the row that step k left.
"""

import numpy as np

cimport numpy as cnp


cdef class Sampler:
    """Picks an entry of a row in proportion to its weight, by inversion with a guide table.

    weights : (entries,); negative ones, a generator's diagonal, count as zero
    starts : (rows + 1,), row i owns weights[starts[i]:starts[i + 1]]

    A row's tables are made when it is first visited. A pick then takes two comparisons on average
    (Chen and Asau, 1974).
    """

    cdef const double[::1] weights
    cdef const cnp.int64_t[::1] starts
    cdef double[::1] cumulative, total
    cdef int[::1] guide

    def __init__(self, const double[::1] weights, const cnp.int64_t[::1] starts):
        self.weights, self.starts = weights, starts
        self.cumulative = np.empty(weights.shape[0] + 1)
        self.guide = np.empty(weights.shape[0] + 1, np.int32)
        self.total = np.zeros(starts.shape[0] - 1)

    cdef void prepare(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t first = self.starts[row], size = self.starts[row + 1] - first, j, k = 0
        cdef double* cumulative = &self.cumulative[first]
        cdef double total = 0
        for j in range(size):
            total += max(self.weights[first + j], 0)
            cumulative[j] = total
        self.total[row] = total
        if total == 0:
            return
        for j in range(size):
            cumulative[j] /= total
        # guide[j] is the first entry that a draw u with floor(u size) = j can pick.
        for j in range(size):
            while cumulative[k] * size < j:
                k += 1
            self.guide[first + j] = k

    cdef inline Py_ssize_t pick(self, Py_ssize_t row, double u) noexcept nogil:
        """The first entry whose cumulative share is above u < 1; -1 if the row has no weight."""
        if self.total[row] == 0:
            self.prepare(row)
            if self.total[row] == 0:
                return -1
        cdef Py_ssize_t first = self.starts[row], size = self.starts[row + 1] - first
        cdef Py_ssize_t entry = first + self.guide[first + min(<Py_ssize_t>(u * size), size - 1)]
        entry += self.cumulative[entry] <= u  # the likely step, taken without a branch
        while self.cumulative[entry] <= u:
            entry += 1
        return entry

    def walk_states(
        self, const int[::1] columns, const double[::1] draws, cnp.int64_t[::1] states,
        double[::1] rates,
    ):
        """A finite chain. `columns` is where each entry leads; None if the rows are full."""
        cdef Py_ssize_t k, entry, state = states[0], taken = 0
        with nogil:
            for k in range(draws.shape[0]):
                entry = self.pick(state, draws[k])
                if entry < 0:
                    break
                if rates is not None:
                    rates[k] = self.total[state]
                state = entry - self.starts[state] if columns is None else columns[entry]
                states[k + 1] = state
                taken += 1
        return taken

    def walk_levels(
        self, const cnp.int64_t[::1] offsets, bint repeats, const cnp.int64_t[::1] shift,
        const int[::1] phase, const unsigned char[::1] blocked, const double[::1] draws,
        cnp.int64_t[::1] levels, cnp.int64_t[::1] phases, double[::1] rates,
    ):
        """A chain with levels, until it leaves the table or comes to a `blocked` row.

        Level k has the rows offsets[k]:offsets[k + 1], and the last level serves all higher ones
        if it `repeats`. An entry changes the level by `shift`, but not to below 0.
        """
        cdef Py_ssize_t k, entry, row, last = offsets.shape[0] - 2, taken = 0
        with nogil:
            for k in range(draws.shape[0]):
                if levels[k] > last and not repeats:
                    break
                row = offsets[min(levels[k], last)] + phases[k]
                entry = -1 if blocked[row] else self.pick(row, draws[k])
                if entry < 0:
                    break
                rates[k] = self.total[row]
                levels[k + 1], phases[k + 1] = max(levels[k] + shift[entry], 0), phase[entry]
                taken += 1
        return taken

    def walk_tree(
        self, Py_ssize_t m, cnp.int64_t[::1] stack, const double[::1] draws,
        cnp.int64_t[::1] depths, cnp.int64_t[::1] phases, cnp.int64_t[::1] branches,
        double[::1] rates,
    ):
        """A tree-like chain with m phases, at the node stack[1:depth + 1]. stack[0] is -1.

        The rows are those of the root, then of child 0, 1, ...; each is the full block row
        (down, local, up_0, up_1, ...). `branches` gets the last index of each node.
        """
        cdef Py_ssize_t k, entry, row, block, depth = depths[0], taken = 0
        with nogil:
            for k in range(draws.shape[0]):
                row = (stack[depth] + 1) * m + phases[k]
                entry = self.pick(row, draws[k])
                if entry < 0:
                    break
                rates[k] = self.total[row]
                block = (entry - self.starts[row]) // m
                depth += min(block, 2) - 1
                if block >= 2:
                    stack[depth] = block - 2
                depths[k + 1], branches[k + 1] = depth, stack[depth]
                phases[k + 1] = (entry - self.starts[row]) % m
                taken += 1
        return taken
