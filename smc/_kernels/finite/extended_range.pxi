"""Extended-range floating point: nonnegative numbers that neither underflow nor overflow."""

from libc.math cimport ldexp

import numpy as np

cimport numpy as cnp

cnp.import_array()

cdef enum:
    SCALE_BITS = 256
    ZERO_SCALE = -(1 << 29)

cdef double UP = 2.0 ** 256, DOWN = 2.0 ** -256, HIGH = 2.0 ** 128, LOW = 2.0 ** -128

cdef packed struct Extended:  # value * 2^(256 scale), with value between LOW and HIGH, or zero
    double value
    cnp.int64_t scale


cdef inline Extended extended(double value, cnp.int64_t scale) noexcept nogil:
    """value * 2^(256 scale), for a finite value >= 0."""
    if value == 0:
        return Extended(0, ZERO_SCALE)
    while value > HIGH:
        value, scale = value * DOWN, scale + 1
    while value < LOW:
        value, scale = value * UP, scale - 1
    return Extended(value, scale)


cdef inline Extended plus(Extended a, Extended b) noexcept nogil:
    if a.value == 0 or (b.value != 0 and a.scale < b.scale):
        a, b = b, a
    if b.value == 0 or a.scale - b.scale > 1:
        return a
    return extended(a.value + (b.value if a.scale == b.scale else b.value * DOWN), a.scale)


cdef inline Extended times(Extended a, Extended b) noexcept nogil:
    return extended(a.value * b.value, a.scale + b.scale)


cdef inline Extended over(Extended a, Extended b) noexcept nogil:
    return extended(a.value / b.value, a.scale - b.scale)


cdef inline double rounded(Extended a) noexcept nogil:
    """The nearest double, which may be 0 or infinite."""
    if a.scale == 0:
        return a.value
    if a.scale < -5:
        return 0
    return ldexp(a.value, min(a.scale, 8) * SCALE_BITS)


cdef inline Extended weighted_sum(
    const double* weights, Py_ssize_t stride, const Extended* x, Py_ssize_t count
) noexcept nogil:
    """The sum of weights[j * stride] * x[j] over j < count."""
    cdef Py_ssize_t j
    cdef double plain = 0
    cdef Extended result = extended(0, 0)
    # Neighbours mostly share their scale, and then doubles will do.
    for j in range(count):
        if x[j].scale != x[0].scale:
            break
        plain += weights[j * stride] * x[j].value
    else:
        if 1e-280 < plain < 1e300:
            return extended(plain, x[0].scale)
    for j in range(count):
        if weights[j * stride] != 0 and x[j].value != 0:
            result = plus(result, times(extended(weights[j * stride], 0), x[j]))
    return result


cdef Extended[::1] extended_empty(Py_ssize_t size):
    return np.empty(size, [("value", np.float64), ("scale", np.int64)])


cdef Extended[::1] extended_zeros(Py_ssize_t size):
    cdef Extended[::1] array = extended_empty(size)
    array[:] = extended(0, 0)
    return array


cdef object as_doubles(const Extended[::1] x, bint normalise):
    """x as an array of doubles, divided by its sum if `normalise`."""
    cdef Py_ssize_t i, n = x.shape[0]
    cdef Extended mass = extended(0 if normalise else 1, 0)
    result = np.empty(n)
    cdef double[::1] out = result
    with nogil:
        if normalise:
            for i in range(n):
                mass = plus(mass, x[i])
        for i in range(n):
            out[i] = rounded(over(x[i], mass))
    return result
