"""Sparse GTH in extended-range floating point.

It is the slow fallback for chains whose parts reach each other with probabilities below 1e-308.
"""

import numpy as np

from smc._kernels.sparse cimport Rows, rows_of


cdef class ExtendedFactors:
    """-Q = (D - L)(I - U), with the pivots in D, rates in L and probabilities in U.

    rates : (n, n) CSR, the entries of Q off its diagonal
    pattern : (n, n) CSR with sorted rows, where L and U have entries
    row_defect : (n,), minus the row sums of Q; None for zeros
    """

    cdef object pattern
    cdef Rows filled
    cdef Extended[::1] factors, pivot
    cdef int[::1] upper  # per row: its first entry of U

    def __init__(self, rates, pattern, const double[::1] row_defect=None):
        cdef Rows a = rows_of(rates), filled = rows_of(pattern)
        cdef Py_ssize_t n = a.count, i, j, k, entry, onward
        cdef Extended[::1] factors = extended_empty(filled.start[n]), pivot = extended_empty(n)
        cdef Extended[::1] work = extended_zeros(n), lost = extended_empty(n)
        cdef int[::1] upper = np.empty(n, np.int32)
        cdef Extended zero = extended(0, 0), defect
        cdef double unchecked = 0
        self.pattern, self.filled = pattern, filled
        self.factors, self.pivot, self.upper = factors, pivot, upper
        with nogil:
            for i in range(n):
                defect = zero if row_defect is None else extended(row_defect[i], 0)
                for entry in range(a.start[i], a.start[i + 1]):
                    work[a.index[entry]] = extended(a.value[entry], 0)
                # q_ij += L_ik U_kj for each k < i in turn
                entry = filled.start[i]
                while entry < filled.start[i + 1] and filled.index[entry] < i:
                    k = filled.index[entry]
                    factors[entry], work[k] = work[k], zero
                    if factors[entry].mantissa:
                        defect = plus(defect, times(factors[entry], lost[k]))
                        for onward in range(upper[k], filled.start[k + 1]):
                            j = filled.index[onward]
                            work[j] = plus(work[j], times(factors[entry], factors[onward]))
                        count_work(&unchecked, 10 * (filled.start[k + 1] - upper[k]) + 50)
                    entry += 1
                # D_i = defect + sum of q_ij over j > i;  U_ij = q_ij / D_i
                upper[i], work[i], pivot[i] = entry, zero, defect
                for entry in range(upper[i], filled.start[i + 1]):
                    pivot[i] = plus(pivot[i], work[filled.index[entry]])
                for entry in range(upper[i], filled.start[i + 1]):
                    j = filled.index[entry]
                    factors[entry], work[j] = over(work[j], pivot[i]), zero
                lost[i] = over(defect, pivot[i]) if defect.mantissa else zero

    def stationary(self):
        """The (n,) distribution with pi Q = 0, for an irreducible Q without defect."""
        cdef Py_ssize_t n = self.filled.count, i, k, entry
        cdef Extended[::1] x = extended_zeros(n)
        with nogil:
            # x_k = sum of x_i L_ik over i > k, divided by D_k
            for i in reversed(range(n)):
                x[i] = over(x[i], self.pivot[i]) if i < n - 1 else extended(1, 0)
                for entry in range(self.filled.start[i], self.upper[i]):
                    k = self.filled.index[entry]
                    x[k] = plus(x[k], times(x[i], self.factors[entry]))
        return as_doubles(x, True)

    def solve_column(self, const double[::1] b):
        """(-Q)^-1 b, for a finite (n,) b >= 0."""
        cdef Py_ssize_t n = self.filled.count, i, entry
        cdef Extended[::1] x = extended_empty(n)
        with nogil:
            # x = (D - L)^-1 b
            for i in range(n):
                x[i] = extended(b[i], 0)
                for entry in range(self.filled.start[i], self.upper[i]):
                    x[i] = plus(x[i], times(self.factors[entry], x[self.filled.index[entry]]))
                x[i] = over(x[i], self.pivot[i])
            # x = (I - U)^-1 x
            for i in reversed(range(n)):
                for entry in range(self.upper[i], self.filled.start[i + 1]):
                    x[i] = plus(x[i], times(self.factors[entry], x[self.filled.index[entry]]))
        return as_doubles(x, False)
