"""Sweeps for y = y P, where P is a jump chain: it has no diagonal.

`incoming` is the (n, n) CSR transpose of P: its row i holds the probabilities of the jumps into
state i. All vectors have shape (n,).
"""

from libc.math cimport INFINITY, fabs

import numpy as np

cimport numpy as cnp

from smc._kernels.sparse cimport Rows, relaxed, row_times, rows_of

cnp.import_array()


def share_from_outside(incoming, Py_ssize_t first, Py_ssize_t end):
    """The share of the jumps into the states first:end that come from others, in a sample."""
    cdef Rows a = rows_of(incoming)
    cdef Py_ssize_t entry, outside = 0, seen = 0
    for entry in range(a.start[first], a.start[end], 61):
        outside += not first <= a.index[entry] < end
        seen += 1
    return outside / <double>max(seen, 1)


def multiply(incoming, const double[::1] y, double[::1] out, Py_ssize_t first, Py_ssize_t end):
    """out = y P on the states first:end."""
    cdef Rows a = rows_of(incoming)
    cdef Py_ssize_t i
    with nogil:
        for i in range(first, end):
            out[i] = row_times(a, i, &y[0])


def jacobi_sweep(
    incoming, double[::1] y, const double[::1] before, const double[::1] omega,
    Py_ssize_t first, Py_ssize_t end,
):
    """y += omega (before P - y) on the states first:end, with a factor for each state."""
    cdef Rows a = rows_of(incoming)
    cdef Py_ssize_t i
    with nogil:
        for i in range(first, end):
            y[i] = relaxed(y[i], row_times(a, i, &before[0]), omega[i])


def gauss_seidel(
    incoming, double[::1] y, double omega, bint backward, double floor,
    Py_ssize_t first, Py_ssize_t end,
):
    """y_i += omega (sum of y_j P_ji - y_i) for each i of first:end in turn, but above `floor`."""
    cdef Rows a = rows_of(incoming)
    cdef Py_ssize_t i, k
    cdef double inflow
    with nogil:
        for k in range(end - first):
            i = end - 1 - k if backward else first + k
            inflow = row_times(a, i, &y[0])
            y[i] = max(inflow if omega == 1 else relaxed(y[i], inflow, omega), floor)


def spread(incoming, double[::1] y, bint backward):
    """A sweep of Gauss-Seidel that lowers no entry."""
    cdef Rows a = rows_of(incoming)
    cdef Py_ssize_t i, k
    with nogil:
        for k in range(a.count):
            i = a.count - 1 - k if backward else k
            y[i] = max(y[i], row_times(a, i, &y[0]))


cdef double pairwise_sum(const double* x, Py_ssize_t size) noexcept nogil:
    """A running sum would drop the small entries, which are 1e-12 of a million states' mass."""
    cdef Py_ssize_t i, half = size // 2
    cdef double first = 0, second = x[size - 1] if size % 2 else 0
    if size > 64:
        return pairwise_sum(x, half) + pairwise_sum(x + half, size - half)
    for i in range(half):
        first += x[2 * i]
        second += x[2 * i + 1]
    return first + second


def normalise(double[::1] y, double[::1] previous, double mass, double floor, double significant):
    """Scale y to `mass`, lift it to `floor`, and copy it to `previous`.

    Returns the largest relative change, in which entries count as at least `significant`.
    """
    cdef Py_ssize_t i
    cdef double scale, change = 0, value, size
    with nogil:
        scale = pairwise_sum(&y[0], y.shape[0])
        if 0 < scale < INFINITY:
            scale = mass / scale
            for i in range(y.shape[0]):
                value = max(y[i] * scale, floor)
                size = max(value, previous[i], significant)
                if fabs(value - previous[i]) > change * size:
                    change = fabs(value - previous[i]) / size
                y[i] = previous[i] = value
        else:
            change = INFINITY
    return change


cdef class Factors:
    """Subtraction-free factors (D - L)(I - U) of an M-matrix.

    rates : (n, n) CSR, minus its entries off the diagonal
    pattern : (n, n) CSR with sorted rows and no diagonal. Fill outside it is dropped: with the
        pattern of `rates` itself, these are the incomplete factors ILU(0).
    row_defect : (n,), its row sums
    """

    cdef object pattern
    cdef Rows rows
    cdef double[::1] values, pivot
    cdef int[::1] upper

    def __init__(self, rates, pattern, const double[::1] row_defect):
        cdef Rows a = rows_of(rates), kept = rows_of(pattern)
        cdef Py_ssize_t n = a.count, i, j, k, entry, onward
        cdef double lost, rate, unchecked = 0
        self.pattern, self.rows = pattern, kept
        self.values, self.pivot = np.zeros(kept.start[n]), np.empty(n)
        self.upper = np.empty(n, np.int32)
        cdef double[::1] escape = np.empty(n)
        cdef int[::1] slot = np.full(n, -1, np.int32)
        with nogil:
            for i in range(n):
                for entry in range(kept.start[i], kept.start[i + 1]):
                    slot[kept.index[entry]] = entry
                for entry in range(a.start[i], a.start[i + 1]):
                    self.values[slot[a.index[entry]]] = a.value[entry]
                lost, entry = row_defect[i], kept.start[i]
                # q_ij += L_ik U_kj for each k < i in turn
                while entry < kept.start[i + 1] and kept.index[entry] < i:
                    k, rate = kept.index[entry], self.values[entry]
                    lost += rate * escape[k]
                    for onward in range(self.upper[k], kept.start[k + 1]):
                        j = kept.index[onward]
                        if slot[j] >= kept.start[i]:
                            self.values[slot[j]] += rate * self.values[onward]
                        elif j != i:
                            lost += rate * self.values[onward]
                    count_work(&unchecked, kept.start[k + 1] - self.upper[k] + 10)
                    entry += 1
                # D_i = defect + sum of q_ij over j > i;  U_ij = q_ij / D_i
                self.upper[i], self.pivot[i] = entry, lost
                for entry in range(self.upper[i], kept.start[i + 1]):
                    self.pivot[i] += self.values[entry]
                for entry in range(self.upper[i], kept.start[i + 1]):
                    self.values[entry] /= self.pivot[i]
                escape[i] = lost / self.pivot[i]

    cdef void divide_block(self, double* x, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t i, entry
        cdef double value
        # x = x (I - U)^-1
        for i in range(first, end):
            value = x[i]
            for entry in range(self.upper[i], self.rows.start[i + 1]):
                x[self.rows.index[entry]] += value * self.values[entry]
        # x = x (D - L)^-1
        for i in reversed(range(first, end)):
            x[i] = value = x[i] / self.pivot[i]
            for entry in range(self.rows.start[i], self.upper[i]):
                x[self.rows.index[entry]] += value * self.values[entry]

    def divide(self, double[::1] x):
        """x = x (I - U)^-1 (D - L)^-1, in place."""
        with nogil:
            self.divide_block(&x[0], 0, self.rows.count)

    def block_sweep(
        self, incoming, const int[::1] first, double[::1] y, double[::1] source, double omega
    ):
        """Block SOR. These factors are block diagonal, and `incoming` has the other jumps.

        Block b is the states first[b]:first[b + 1]. For each in turn,
        y_b += omega ((source_b + sum of y_c P_cb over c != b) M_bb^-1 - y_b).
        `source` is overwritten.
        """
        cdef Rows a = rows_of(incoming)
        cdef Py_ssize_t block, i
        with nogil:
            for block in range(first.shape[0] - 1):
                for i in range(first[block], first[block + 1]):
                    source[i] += row_times(a, i, &y[0])
                self.divide_block(&source[0], first[block], first[block + 1])
                for i in range(first[block], first[block + 1]):
                    y[i] = relaxed(y[i], source[i], omega)
