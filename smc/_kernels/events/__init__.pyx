"""Sums over the moves of a chain for Poisson's equation. They take differences along each move."""

import numpy as np

cimport numpy as cnp
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from smc._kernels.sparse cimport Rows, row_times, rows_of

cnp.import_array()


def drift(matrix, const double[::1] h):
    """Q h, and the sum of the sizes of its terms q(s, t) (h(t) - h(s)), from the rates in CSR."""
    cdef Rows rates = rows_of(matrix)
    sums, sizes = np.empty(rates.count), np.empty(rates.count)
    cdef double[::1] total = sums, size = sizes
    cdef Py_ssize_t s, entry
    cdef double term, row_sum, row_size
    with nogil:
        for s in range(rates.count):
            row_sum = row_size = 0
            for entry in range(rates.start[s], rates.start[s + 1]):
                term = rates.value[entry] * (h[rates.index[entry]] - h[s])
                row_sum += term
                row_size += fabs(term)
            total[s], size[s] = row_sum, row_size
    return sums, sizes


def backward_sweep(matrix, const double[::1] mean_stays, const double[::1] b, double[::1] h):
    """One Gauss-Seidel sweep on -Q h = b, in place, from the last state. None stands for b = 0."""
    cdef Rows rates = rows_of(matrix)
    cdef Py_ssize_t s
    cdef bint has_source = b is not None
    with nogil:
        for s in range(rates.count - 1, -1, -1):
            h[s] = (row_times(rates, s, &h[0]) + (b[s] if has_source else 0)) * mean_stays[s]


def largest_step(matrix, const double[::1] h):
    """The largest change of h along a move."""
    cdef Rows rates = rows_of(matrix)
    cdef Py_ssize_t s, entry
    cdef double largest = 0
    with nogil:
        for s in range(rates.count):
            for entry in range(rates.start[s], rates.start[s + 1]):
                largest = max(largest, fabs(h[rates.index[entry]] - h[s]))
    return largest


def by_event(moves, const double[::1] pi, const double[::1] h, const double[::1] errors):
    """For each event e: π Q_e h, the sum of its terms' sizes, and what `errors` in h can add."""
    cdef const int64_t[::1] ends = moves.ends
    cdef const int32_t[::1] targets = moves.targets, kinds = moves.kinds
    cdef const int32_t[::1] events = moves.kind_events
    cdef const double[::1] rates = moves.kind_rates
    table = np.zeros((len(moves.events), 4))
    cdef double[:, ::1] sums = table
    cdef double* own
    cdef Py_ssize_t s, t, move
    cdef double flow, term, total
    with nogil:
        for s in range(ends.shape[0] - 1):
            for move in range(ends[s], ends[s + 1]):
                t = targets[move]
                if t == s:
                    continue
                flow, own = pi[s] * rates[kinds[move]], &sums[events[kinds[move]], 0]
                term = flow * (h[t] - h[s])
                own[1] += fabs(term)
                own[2] += flow * (errors[s] + errors[t])
                # Kahan's summation: own[3] holds what the sum has lost.
                term -= own[3]
                total = own[0] + term
                own[0], own[3] = total, (total - own[0]) - term
    return table[:, :3].T
