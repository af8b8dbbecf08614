"""Random paths, from uniform numbers that the caller draws.

Each walk starts from entry 0 of its output arrays, which are one longer than `draws`, and returns
the number of steps taken. rates[k] gets the total weight of the row that step k left.
"""

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc

import numpy as np

cimport numpy as cnp

cnp.import_array()

cdef struct Slot:  # gives `own` to a share threshold / 2^64 of its draws, else `alias`
    uint64_t threshold
    int own
    int alias


cdef class Sampler:
    """Picks an entry of a row in proportion to its weight, by Walker's alias method.

    weights : (entries,); negative ones, a generator's diagonal, count as zero
    starts : (rows + 1,), row i owns weights[starts[i]:starts[i + 1]]
    outcomes : (entries,), what each entry stands for; by default its place in its row

    A row's slots are filled when it is first visited (Vose, 1991). A pick then reads one slot.
    Threads that fill a row at once write the same values.
    """

    cdef const double[::1] weights
    cdef const cnp.int64_t[::1] starts
    cdef const int[::1] outcomes
    cdef double[::1] total
    cdef Slot[::1] slots

    def __init__(self, weights, starts, outcomes=None):
        self.weights, self.starts, self.outcomes = weights, starts, outcomes
        fields = [("threshold", np.uint64), ("own", np.int32), ("alias", np.int32)]
        self.slots = np.empty(len(weights) + 1, fields)
        self.total = np.zeros(len(starts) - 1)

    cdef inline int outcome(self, Py_ssize_t first, int j) noexcept nogil:
        return j if self.outcomes is None else self.outcomes[first + j]

    cdef int prepare(self, Py_ssize_t row) except -1 nogil:
        """Fill the slots of a row; false if it has no weight."""
        cdef Py_ssize_t first = self.starts[row]
        cdef int size = self.starts[row + 1] - first, j, light = 0, heavy = size, donor
        cdef double total = 0
        for j in range(size):
            total += max(self.weights[first + j], 0)
        if total == 0:
            return False
        cdef double* share = <double*>malloc(size * (sizeof(double) + sizeof(int)))
        if share == NULL:
            with gil:
                raise MemoryError
        # Entries with less than a slot's worth are stacked from the front, the others from the end.
        cdef int* stack = <int*>(share + size)
        for j in range(size):
            share[j] = max(self.weights[first + j], 0) / total * size
            stack[light] = stack[heavy - 1] = j
            light += share[j] < 1
            heavy -= share[j] >= 1
        # A heavy entry fills up the slot of a light one, and may become light itself.
        while light and heavy < size:
            light -= 1
            j, donor = stack[light], stack[heavy]
            self.slots[first + j] = Slot(
                <uint64_t>(share[j] * 2.0**64), self.outcome(first, j), self.outcome(first, donor)
            )
            share[donor] = (share[donor] + share[j]) - 1
            stack[light] = donor
            light += share[donor] < 1
            heavy += share[donor] < 1
        # Those that are left have one slot's worth, up to rounding.
        for j in range(size):
            if j < light or j >= heavy:
                donor = self.outcome(first, stack[j])
                self.slots[first + stack[j]] = Slot(0, donor, donor)
        free(share)
        self.total[row] = total
        return True

    cdef inline int pick(self, Py_ssize_t row, double u) except -2 nogil:
        """The outcome for a uniform u < 1; -1 if the row has no weight."""
        if self.total[row] == 0 and not self.prepare(row):
            return -1
        cdef Py_ssize_t first = self.starts[row]
        # The whole part and the fraction of u times the row's size. Each step waits for the last,
        # and whole numbers keep it waiting half as long as floating point does.
        cdef uint64_t size = self.starts[row + 1] - first, bits = <int64_t>(u * 2.0**53)
        cdef uint64_t j = ((bits >> 21) * size + ((bits & 0x1FFFFF) * size >> 21)) >> 32
        cdef uint64_t fraction = (bits << 11) * size
        cdef Slot slot = self.slots[first + j]
        # A mask in place of a branch, which could not be predicted.
        return slot.own ^ ((slot.own ^ slot.alias) & -<int>(fraction >= slot.threshold))

    def walk_states(self, const double[::1] draws, cnp.int64_t[::1] states, double[::1] rates):
        """A finite chain, whose outcomes are states."""
        cdef Py_ssize_t k, following, state = states[0], taken = 0
        with nogil:
            for k in range(draws.shape[0]):
                following = self.pick(state, draws[k])
                if following < 0:
                    break
                rates[k] = self.total[state]
                states[k + 1] = state = following
                taken += 1
        return taken

    def walk_levels(
        self, const cnp.int64_t[::1] offsets, Py_ssize_t width, const cnp.int64_t[::1] shift,
        const int[::1] phase, const double[::1] draws, cnp.int64_t[::1] levels,
        cnp.int64_t[::1] phases, double[::1] rates,
    ):
        """A chain whose level k has the rows offsets[k]:offsets[k + 1].

        The last `width` levels serve all higher ones. An entry changes the level by `shift`, but
        not to below 0.
        """
        cdef Py_ssize_t k, entry, row, level, first = offsets.shape[0] - 1 - width, taken = 0
        with nogil:
            for k in range(draws.shape[0]):
                level = min(levels[k], first)
                if width > 1:
                    level += (levels[k] - level) % width
                row = offsets[level] + phases[k]
                entry = self.pick(row, draws[k])
                if entry < 0:
                    break
                rates[k], entry = self.total[row], self.starts[row] + entry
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
                block = entry // m
                depth += min(block, 2) - 1
                if block >= 2:
                    stack[depth] = block - 2
                depths[k + 1], branches[k + 1] = depth, stack[depth]
                phases[k + 1] = entry % m
                taken += 1
        return taken
