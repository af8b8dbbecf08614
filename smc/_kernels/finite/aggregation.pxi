"""Aggregation of a jump chain: pairing of states, and the chain between the aggregates.

Most functions work on the states first:end, a part that no aggregate reaches out of.
"""

import numpy as np

cimport numpy as cnp

from smc._kernels.sparse cimport Rows, rows_of

cnp.import_array()


cdef void list_members(
    const int* group, Py_ssize_t size, int lowest, int[::1] member, int[::1] next_member
) noexcept nogil:
    """The first of `size` states in each group from `lowest` on, and the one after each state."""
    cdef Py_ssize_t i
    member[:] = NONE
    for i in reversed(range(size)):
        next_member[i], member[group[i] - lowest] = member[group[i] - lowest], i


cdef class Pairing:
    """Groups of the states first:end, which are joined in pairs along the strongest flows under y.

    incoming : (n, n) CSR;  y : (n,)

    `groups` holds the (end - first,) numbers of the `count` groups. At first each state is one.
    """

    cdef readonly object groups
    cdef readonly Py_ssize_t count
    cdef object incoming
    cdef Rows a
    cdef Py_ssize_t first, size
    cdef double floor
    cdef const double[::1] y
    # The flows out of each state, within the part.
    cdef int[::1] start, target
    cdef double[::1] outflow
    # Per group: the largest flow in or out of one of its states. Against a group's own links, the
    # weak ones that are left to a closed cluster would look strong.
    cdef double[::1] reference

    def __init__(
        self, incoming, const double[::1] y, double floor, Py_ssize_t first, Py_ssize_t end
    ):
        cdef Rows a = rows_of(incoming)
        cdef Py_ssize_t size = end - first, entries = a.start[end] - a.start[first], i, j, entry
        cdef int[::1] start = np.zeros(size + 2, np.int32), target = np.empty(entries, np.int32)
        cdef double[::1] outflow = np.empty(entries), reference = np.zeros(size)
        cdef double flow, largest
        with nogil:
            for entry in range(a.start[first], a.start[end]):
                if first <= a.index[entry] < end:
                    start[a.index[entry] - first + 2] += 1
            for i in range(size):
                start[i + 2] += start[i + 1]
            for i in range(size):
                largest = floor
                for entry in range(a.start[first + i], a.start[first + i + 1]):
                    j, flow = a.index[entry] - first, a.value[entry] * y[a.index[entry]] + floor
                    largest = max(largest, flow)
                    if 0 <= j < size:
                        target[start[j + 1]], outflow[start[j + 1]] = i, flow
                        start[j + 1] += 1
                        reference[j] = max(reference[j], flow)
                reference[i] = max(reference[i], largest)
        self.incoming, self.a, self.y, self.floor = incoming, a, y, floor
        self.start, self.target, self.outflow, self.reference = start, target, outflow, reference
        self.first, self.size, self.count = first, size, size
        self.groups = np.arange(size, dtype=np.int32)

    cdef Py_ssize_t add_links(
        self, Py_ssize_t i, const int* group, double* link, int* linked, Py_ssize_t used
    ) noexcept nogil:
        """Add the flows of state i to link[g] for each group g, and list the new g in `linked`."""
        cdef Rows a = self.a
        cdef Py_ssize_t entry, j
        cdef int other
        for entry in range(a.start[self.first + i], a.start[self.first + i + 1]):
            j = a.index[entry] - self.first
            if 0 <= j < self.size:
                linked[used] = other = group[j]
                used += link[other] == 0
                link[other] += a.value[entry] * self.y[a.index[entry]] + self.floor
        for entry in range(self.start[i], self.start[i + 1]):
            linked[used] = other = group[self.target[entry]]
            used += link[other] == 0
            link[other] += self.outflow[entry]
        return used

    def pair(self, double threshold, Py_ssize_t least):
        """Join each group to its best free neighbour, unless fewer than `least` would be left.

        A link counts by its flow over the smaller reference of its ends, and only from `threshold`
        on. A group whose partners are all taken joins the pair of the best one.
        """
        cdef Py_ssize_t old_count = self.count, g, i, k, used
        cdef int[::1] group = self.groups, joined = np.full(old_count, NONE, np.int32)
        cdef int[::1] member = np.empty(old_count, np.int32)
        cdef int[::1] next_member = np.empty(self.size, np.int32)
        cdef int[::1] linked = np.empty(old_count + 1, np.int32)
        cdef double[::1] link = np.zeros(old_count), largest = np.zeros(old_count)
        cdef const double[::1] reference = self.reference
        cdef int other, free, taken, count = 0
        cdef double strength, best_free, best_taken
        with nogil:
            list_members(&group[0], self.size, 0, member, next_member)
            for g in range(old_count):
                if joined[g] != NONE:
                    continue
                i, used = member[g], 0
                while i != NONE:
                    used = self.add_links(i, &group[0], &link[0], &linked[0], used)
                    i = next_member[i]
                link[g] = 0
                free, taken, best_free, best_taken = NONE, NONE, threshold, threshold
                # The margins let the first of nearly equal links win, which keeps groups aligned.
                for k in range(used):
                    other = linked[k]
                    if joined[other] == NONE:
                        strength = link[other] / min(reference[g], reference[other])
                        if strength > best_free:
                            free, best_free = other, 1.1 * strength
                    elif free == NONE:
                        # Only by its own measure: it must not tie two heavier groups together.
                        strength = link[other] / reference[g]
                        if strength > best_taken:
                            taken, best_taken = other, 1.1 * strength
                    link[other] = 0
                if free == NONE and taken != NONE:
                    joined[g] = joined[taken]
                else:
                    joined[g] = joined[g if free == NONE else free] = count
                    count += 1
        if count < least:
            return
        with nogil:
            for i in range(self.size):
                group[i] = joined[group[i]]
            for g in range(old_count):
                largest[joined[g]] = max(largest[joined[g]], reference[g])
        self.count, self.reference = count, largest


cdef class CoarseRows:
    """The links into the groups of the states first:end, as CSR `indptr` and `indices`.

    incoming : (n, n) CSR;  group : (n,), from 0 to count - 1, and without gaps in this part
    """

    cdef readonly object indptr, indices
    cdef object incoming
    cdef Rows a
    cdef Py_ssize_t first, end
    cdef int[::1] place  # of each entry's flow among `flows`; the last is for flows within a group
    cdef double[::1] flows

    def __init__(
        self, incoming, const int[::1] group, Py_ssize_t count, Py_ssize_t first, Py_ssize_t end
    ):
        cdef Rows a = rows_of(incoming)
        own = np.asarray(group[first:end])
        cdef int lowest = own.min(), rows = own.max() + 1 - lowest, g, other, at, used = 0
        cdef Py_ssize_t offset = a.start[first], entries = a.start[end] - offset, i, entry
        cdef bint is_new
        self.indptr, indices = np.zeros(rows + 1, np.int32), np.empty(entries + 1, np.int32)
        cdef int[::1] start = self.indptr, index = indices, place = np.empty(entries, np.int32)
        cdef int[::1] slot = np.full(count, NONE, np.int32), member = np.empty(rows, np.int32)
        cdef int[::1] next_member = np.empty(end - first, np.int32)
        with nogil:
            list_members(&group[first], end - first, lowest, member, next_member)
            for g in range(rows):
                slot[lowest + g], i = entries, member[g]
                while i != NONE:
                    for entry in range(a.start[first + i], a.start[first + i + 1]):
                        index[used] = other = group[a.index[entry]]
                        is_new = slot[other] < start[g]
                        at = used if is_new else slot[other]
                        place[entry - offset] = slot[other] = at
                        used += is_new
                    i = next_member[i]
                slot[lowest + g], start[g + 1] = NONE, used
            for entry in range(entries):
                place[entry] = min(place[entry], used)
        self.incoming, self.a, self.first, self.end = incoming, a, first, end
        self.indices, self.place, self.flows = indices[:used], place, np.empty(used + 1)

    def share_indices(self, indices):
        """Use the equal `indices` of the whole coarse matrix, and free the own ones."""
        self.indices = indices

    def add_flows(self, const double[::1] y, double floor, double[::1] outflow):
        """F_IJ = sum of y_i P_ij over i in I and j in J;  outflow_I = the sum of these F_IJ."""
        cdef Rows a = self.a
        cdef Py_ssize_t entry, offset = a.start[self.first]
        cdef const int[::1] index = self.indices, place = self.place
        cdef double[::1] flows = self.flows
        with nogil:
            flows[:] = floor
            outflow[:] = 0
            for entry in range(offset, a.start[self.end]):
                flows[place[entry - offset]] += a.value[entry] * y[a.index[entry]]
            for entry in range(index.shape[0]):
                outflow[index[entry]] += flows[entry]

    def divide_flows(self, const double[::1] outflow, double[::1] probabilities):
        """The coarse P_IJ = F_IJ / outflow_I, one for each of `indices`."""
        cdef Py_ssize_t entry
        cdef const int[::1] index = self.indices
        cdef const double[::1] flows = self.flows
        with nogil:
            for entry in range(index.shape[0]):
                probabilities[entry] = flows[entry] / outflow[index[entry]]


def prolong(
    double[::1] y, const int[::1] group, const double[::1] coarse, const double[::1] outflow,
    double floor,
):
    """y_i *= coarse_I / outflow_I for i in I, up to a factor that keeps the sum of the outflows.

    y, group : (n,);  coarse, outflow : (count,)
    """
    cdef Py_ssize_t i
    cdef double before = 0, after = 0, scale
    cdef double[::1] factor = np.empty(coarse.shape[0])
    with nogil:
        for i in range(coarse.shape[0]):
            # A correction too large for one step is made in several.
            factor[i] = min(max(coarse[i] / outflow[i], 1e-100), 1e100)
            before += outflow[i]
            after += outflow[i] * factor[i]
        scale = before / after
        for i in range(y.shape[0]):
            y[i] = max(y[i] * factor[group[i]], floor) * scale


def steepest_ratio(incoming, const double[::1] x):
    """The largest x_i / x_j or x_j / x_i over the entries (i, j), for a positive (n,) x."""
    cdef Rows a = rows_of(incoming)
    cdef Py_ssize_t i, entry
    cdef double result = 1, least, most
    with nogil:
        for i in range(a.count):
            least = most = x[i]
            for entry in range(a.start[i], a.start[i + 1]):
                least, most = min(least, x[a.index[entry]]), max(most, x[a.index[entry]])
            result = max(result, most / x[i], x[i] / least)
    return result
