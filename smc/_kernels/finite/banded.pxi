"""GTH on a band, in the order of the states.

The factors hold rates between nearby states, which doubles can carry. What grows or decays along
the band (probabilities, mean times, row defects) is kept in extended-range floating point.
"""

from libc.math cimport INFINITY, fabs

import numpy as np

from smc._kernels.sparse cimport Rows, rows_of

# A product below UNDERFLOWED is raised to it, so that it is not mistaken for a missing move.
# That cannot be seen in a sum above RESOLVED.
cdef double UNDERFLOWED = 1e-307, RESOLVED = 1e-285


def bandwidths(rates, double widest=INFINITY):
    """The longest move down and the longest move up in the (n, n) CSR `rates`.

    The search ends as soon as their sum is past `widest`.
    """
    cdef Rows a = rows_of(rates)
    cdef Py_ssize_t i, entry, below = 0, above = 0
    with nogil:
        for i in range(a.count):
            for entry in range(a.start[i], a.start[i + 1]):
                below = max(below, i - a.index[entry])
                above = max(above, a.index[entry] - i)
            if below + above > widest:
                break
    return below, above


cdef inline void add_multiple(
    double scale, const double* x, double* out, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        out[j] += scale * x[j]


cdef inline double flushed(double x) noexcept nogil:
    """x, or 0 where arithmetic on it would soon be subnormal and slow."""
    return x if fabs(x) > 1e-200 else 0


cdef class BandFactors:
    """-Q = (D - L)(I - U), with the pivots in D, rates in L and probabilities in U.

    rates : (n, n) CSR, Q; its diagonal is not read
    below, above : its bandwidths p and q
    row_defect : (n,), minus the row sums of Q. With None they are zero, and U is not kept.

    The cost is 2 n p q flops. `underflow` says whether an entry of L or U was too small to keep.
    Without defects it is also set, and the work ends, at a state that does not lead to the last.
    With them, `singular` says whether some state leads to no defect.
    """

    cdef readonly bint underflow, singular
    cdef Py_ssize_t n, p, q, kept
    cdef double[::1] lower  # L_ik at [i p + k - (i - p)]
    cdef double[::1] upper  # U_kj at [(k mod kept) q + j - (k + 1)]
    cdef double[::1] least  # the least positive entry in each kept row of U
    cdef Extended[::1] pivot

    def __init__(self, rates, int below, int above, const double[::1] row_defect=None):
        cdef Rows a = rows_of(rates)
        cdef Py_ssize_t n = a.count, p = max(below, 1), q = max(above, 1), i, j, entry, reach
        cdef bint defective = row_defect is not None
        self.n, self.p, self.q, self.kept = n, p, q, n if defective else p + 1
        self.lower, self.upper = np.empty(n * p), np.empty(self.kept * q)
        self.least, self.pivot = np.empty(self.kept), extended_empty(n)
        cdef double[::1] work = np.zeros(p + 1 + q)  # q_ij at [p + j - i]
        cdef Extended[::1] lost = extended_empty(n if defective else 1)
        cdef Extended defect = extended(0, 0)
        cdef Py_ssize_t slot = 0
        cdef double unchecked = 0
        with nogil:
            for i in range(n):
                for entry in range(a.start[i], a.start[i + 1]):
                    work[p + a.index[entry] - i] = a.value[entry]
                self.eliminate_row(i, slot, &work[0])
                if defective:
                    # defect_i += sum of L_ik defect_k / D_k over k < i
                    reach = min(i, p)
                    defect = plus(
                        extended(row_defect[i], 0),
                        weighted_sum(self.lower_from(i, i - reach), 1, &lost[i - reach], reach),
                    )
                self.divide_row(i, slot, &work[p + 1], defect)
                if defective:
                    self.singular |= self.pivot[i].mantissa == 0
                    lost[i] = over(defect, self.pivot[i]) if defect.mantissa else defect
                elif self.underflow or (self.pivot[i].mantissa == 0 and i < n - 1):
                    self.underflow = True
                    break
                for j in range(p + 1 + q):
                    work[j] = 0
                slot = slot + 1 if slot + 1 < self.kept else 0
                count_work(&unchecked, p * q + 50)

    cdef inline double* lower_from(self, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
        return &self.lower[0] + i * self.p + k - (i - self.p)

    cdef void eliminate_row(self, Py_ssize_t i, Py_ssize_t slot, double* work) noexcept nogil:
        """L_ik = q_ik, then q_ij += L_ik U_kj, for k = i - p, ..., i - 1."""
        cdef Py_ssize_t p = self.p, q = self.q, c, j, source
        cdef double rate
        cdef const double* onward
        for c in range(p):
            rate = work[c]
            if 0 < rate < RESOLVED:
                self.underflow, rate = True, 0
            self.lower[i * p + c] = rate
            if rate == 0:
                continue
            source = slot - (p - c)
            if source < 0:
                source += self.kept
            onward = &self.upper[source * q]
            if rate * self.least[source] >= UNDERFLOWED:
                add_multiple(rate, onward, work + c + 1, q)
            else:
                for j in range(q):
                    if onward[j]:
                        work[c + 1 + j] += max(rate * onward[j], UNDERFLOWED)

    cdef inline void divide_row(
        self, Py_ssize_t i, Py_ssize_t slot, const double* rates, Extended defect
    ) noexcept nogil:
        """D_i = defect + sum of q_ij over j > i, and U_ij = q_ij / D_i."""
        cdef Py_ssize_t j
        cdef double leaving = 0, least = 1
        cdef double* out = &self.upper[slot * self.q]
        for j in range(self.q):
            leaving += rates[j]
        self.pivot[i] = plus(extended(leaving, 0), defect)
        leaving += rounded(defect)
        for j in range(self.q):
            out[j] = 0
            if rates[j] >= RESOLVED and rates[j] / leaving >= RESOLVED:
                out[j] = rates[j] / leaving
                least = min(least, out[j])
            elif rates[j]:
                self.underflow = True
        self.least[slot] = least

    def stationary(self):
        """The (n,) distribution with pi Q = 0, for a Q without defect."""
        cdef Py_ssize_t n = self.n, p = self.p, k
        cdef Extended[::1] x = extended_empty(n)
        with nogil:
            # x_k = sum of x_i L_ik over i > k, divided by D_k
            x[n - 1] = extended(1, 0)
            for k in reversed(range(n - 1)):
                x[k] = over(
                    weighted_sum(self.lower_from(k + 1, k), p - 1, &x[k + 1], min(p, n - 1 - k)),
                    self.pivot[k],
                )
        return as_doubles(x, True)

    def solve_column(self, const double[::1] b):
        """(-Q)^-1 b, for a finite (n,) b >= 0."""
        cdef Py_ssize_t n = self.n, q = self.q, i, reach
        cdef Extended[::1] x = extended_empty(n)
        cdef Extended earlier
        with nogil:
            # x = (D - L)^-1 b
            for i in range(n):
                reach = min(i, self.p)
                earlier = weighted_sum(self.lower_from(i, i - reach), 1, &x[i - reach], reach)
                x[i] = over(plus(extended(b[i], 0), earlier), self.pivot[i])
            # x = (I - U)^-1 x
            for i in reversed(range(n - 1)):
                x[i] = plus(x[i], weighted_sum(&self.upper[i * q], 1, &x[i + 1], min(q, n - 1 - i)))
        return as_doubles(x, False)

    def solve_row(self, b):
        """b (-Q)^-1 in doubles, for an (n,) b of any sign whose largest entry is near 1."""
        cdef Py_ssize_t n = self.n, q = self.q, i, reach
        result = np.array(b, float)
        cdef double[::1] x = result
        with nogil:
            # x = b (I - U)^-1
            for i in range(n - 1):
                x[i] = flushed(x[i])
                if x[i]:
                    add_multiple(x[i], &self.upper[i * q], &x[i + 1], min(q, n - 1 - i))
            # x = x (D - L)^-1
            for i in reversed(range(n)):
                x[i] = flushed(x[i]) / rounded(self.pivot[i])
                if x[i]:
                    reach = min(i, self.p)
                    add_multiple(x[i], self.lower_from(i, i - reach), &x[i - reach], reach)
        return result
