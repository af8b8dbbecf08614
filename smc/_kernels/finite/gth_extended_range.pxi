"""Sparse GTH in numbers with an exponent of their own, which neither underflow nor overflow.

It is the slow way out for chains whose modes are parted by probabilities below 1e-308.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport frexp, ldexp

import numpy as np

cimport numpy as cnp

from smc._kernels.sparse cimport Rows, rows_of

cnp.import_array()

cdef enum:
    STEP = 256  # bits per unit of `scale`
    ZERO_SCALE = -(1 << 29)

cdef double UP = 2.0 ** 256, DOWN = 2.0 ** -256, HIGH = 2.0 ** 128, LOW = 2.0 ** -128

cdef packed struct Wide:  # value * UP ** scale, with value between LOW and HIGH, or zero
    double value
    cnp.int64_t scale


cdef inline Wide wide(double value, cnp.int64_t scale) noexcept nogil:
    if value == 0:
        return Wide(0, ZERO_SCALE)
    while value > HIGH:
        value, scale = value * DOWN, scale + 1
    while value < LOW:
        value, scale = value * UP, scale - 1
    return Wide(value, scale)


cdef inline Wide plus(Wide a, Wide b) noexcept nogil:
    if a.scale < b.scale:
        a, b = b, a
    if a.scale - b.scale > 1:
        return a
    return wide(a.value + (b.value if a.scale == b.scale else b.value * DOWN), a.scale)


cdef inline Wide times(Wide a, Wide b) noexcept nogil:
    return wide(a.value * b.value, a.scale + b.scale)


cdef inline Wide over(Wide a, Wide b) noexcept nogil:
    return wide(a.value / b.value, a.scale - b.scale)


cdef inline double narrow(Wide a) noexcept nogil:
    cdef int exponent
    cdef double mantissa = frexp(a.value, &exponent)
    return ldexp(mantissa, max(a.scale, -8) * STEP + exponent)


cdef Wide[::1] zeros(Py_ssize_t size):
    array = np.zeros(size, [("value", np.float64), ("scale", np.int64)])
    array["scale"] = ZERO_SCALE
    return array


def gth_extended_range(rates, pattern):
    """The distribution of the irreducible `rates`, whose factors have the sorted `pattern`."""
    cdef Rows a = rows_of(rates), filled = rows_of(pattern)
    cdef Py_ssize_t n = a.count, i, j, k, entry, onward
    cdef Wide[::1] factors = zeros(filled.start[n]), pivot = zeros(n), x = zeros(n), work = zeros(n)
    cdef int[::1] upper = np.empty(n, np.int32)
    cdef Wide zero = wide(0, 0), mass = zero
    result = np.empty(n)
    cdef double[::1] pi = result
    for i in range(n):
        with nogil:
            for entry in range(a.start[i], a.start[i + 1]):
                work[a.index[entry]] = wide(a.value[entry], 0)
            entry = filled.start[i]
            while entry < filled.start[i + 1] and filled.index[entry] < i:
                k = filled.index[entry]
                factors[entry], work[k] = work[k], zero
                if factors[entry].value:
                    for onward in range(upper[k], filled.start[k + 1]):
                        j = filled.index[onward]
                        work[j] = plus(work[j], times(factors[entry], factors[onward]))
                entry += 1
            upper[i], work[i] = entry, zero
            for entry in range(upper[i], filled.start[i + 1]):
                pivot[i] = plus(pivot[i], work[filled.index[entry]])
            for entry in range(upper[i], filled.start[i + 1]):
                j = filled.index[entry]
                factors[entry], work[j] = over(work[j], pivot[i]), zero
        PyErr_CheckSignals()
    with nogil:
        for i in reversed(range(n)):
            x[i] = over(x[i], pivot[i]) if i < n - 1 else wide(1, 0)
            mass = plus(mass, x[i])
            for entry in range(filled.start[i], upper[i]):
                k = filled.index[entry]
                x[k] = plus(x[k], times(x[i], factors[entry]))
        for i in range(n):
            pi[i] = narrow(over(x[i], mass))
    return result
