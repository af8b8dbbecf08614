"""Aggregation of a jump chain: pairing of states, and the chain between the aggregates."""

import numpy as np

cimport numpy as cnp

from smc._kernels.sparse cimport Rows, rows_of

cnp.import_array()


def pair(flows, const double[::1] reference, double threshold):
    """Pair each node with its best free neighbour in the symmetric `flows`; number the groups.

    flows : (n, n) CSR;  reference : (n,).  Returns the (n,) group numbers and their count.

    A link counts by its flow over the smaller `reference` of its ends, and only from `threshold`
    on. A node whose partners are all taken joins the group of the best one.
    """
    cdef Rows a = rows_of(flows)
    groups = np.full(a.count, NONE, np.int32)
    cdef int[::1] group = groups
    cdef Py_ssize_t i, entry
    cdef int j, free, taken, count = 0
    cdef double strength, best_free, best_taken
    with nogil:
        for i in range(a.count):
            if group[i] != NONE:
                continue
            free, taken, best_free, best_taken = NONE, NONE, threshold, threshold
            for entry in range(a.start[i], a.start[i + 1]):
                j = a.index[entry]
                # The margins let the first of nearly equal links win, which keeps groups aligned.
                if group[j] == NONE:
                    strength = a.value[entry] / min(reference[i], reference[j])
                    if strength > best_free:
                        free, best_free = j, 1.1 * strength
                else:
                    # Only by its own measure: it must not tie two heavier groups together.
                    strength = a.value[entry] / reference[i]
                    if strength > best_taken:
                        taken, best_taken = j, 1.1 * strength
            if free != NONE:
                group[i] = group[free] = count
                count += 1
            elif taken != NONE:
                group[i] = group[taken]
            else:
                group[i] = count
                count += 1
    return groups, count


def coarse_pattern(matrix, const int[::1] group, Py_ssize_t count):
    """CSR `indptr` and `indices` of the links between groups, and where each entry goes.

    matrix : (n, n) CSR;  group : (n,), from 0 to count - 1

    Entries within a group go to the place after the last.
    """
    cdef Rows a = rows_of(matrix)
    cdef Py_ssize_t entries = a.start[a.count], g, entry
    cdef int i, other, used = 0
    starts, indices = np.zeros(count + 1, np.int32), np.empty(entries, np.int32)
    places = np.empty(entries, np.int32)
    cdef int[::1] start = starts, index = indices, place = places
    cdef int[::1] slot = np.full(count, NONE, np.int32), member = np.full(count, NONE, np.int32)
    cdef int[::1] next_member = np.empty(a.count, np.int32)
    with nogil:
        for i in reversed(range(a.count)):
            next_member[i], member[group[i]] = member[group[i]], i
        for g in range(count):
            i = member[g]
            while i != NONE:
                for entry in range(a.start[i], a.start[i + 1]):
                    other = group[a.index[entry]]
                    if other != g and slot[other] < start[g]:
                        slot[other], index[used] = used, other
                        used += 1
                    place[entry] = NONE if other == g else slot[other]
                i = next_member[i]
            start[g + 1] = used
        for entry in range(entries):
            if place[entry] == NONE:
                place[entry] = used
    return starts, indices[:used].copy(), places


def restrict(
    incoming, const double[::1] y, const int[::1] place, coarse, double[::1] sums,
    double[::1] outflow, double floor,
):
    """Fill `coarse` with the jump chain between groups under y, and `outflow` with its vector.

    incoming : (n, n) CSR;  y : (n,);  place : from `coarse_pattern`
    coarse : (count, count) CSR, transposed like `incoming`;  outflow : (count,)

    `sums` is workspace with one place more than `coarse` has entries.
    """
    cdef Rows a = rows_of(incoming), c = rows_of(coarse)
    cdef Py_ssize_t entry
    with nogil:
        sums[:] = floor
        outflow[:] = 0
        # F_IJ = sum of y_i P_ij over i in I and j in J;  coarse P_IJ = F_IJ / sum of F_IK over K
        for entry in range(a.start[a.count]):
            sums[place[entry]] += a.value[entry] * y[a.index[entry]]
        for entry in range(c.start[c.count]):
            outflow[c.index[entry]] += sums[entry]
        for entry in range(c.start[c.count]):
            c.value[entry] = sums[entry] / outflow[c.index[entry]]


def prolong(double[::1] y, const int[::1] group, const double[::1] factor, double floor):
    """y_i *= factor[group[i]], for (n,) y and group and a (count,) factor."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(y.shape[0]):
            y[i] = max(y[i] * factor[group[i]], floor)
