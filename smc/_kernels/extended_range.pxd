# Extended-range floating point: nonnegative numbers that neither underflow nor overflow.
#
# A number is mantissa 2^exponent, as in smc._core.extended_range. Here the exponent is a multiple
# of 256 and the mantissa lies between 2^-128 and 2^128. Numbers of like size then share their
# exponent, and an operation costs one on doubles and two comparisons.

from libc.math cimport INFINITY, ldexp
from libc.stdint cimport int64_t


cdef extern from *:
    """
    #define SMC_EXTENDED_UP 0x1p256
    #define SMC_EXTENDED_DOWN 0x1p-256
    #define SMC_EXTENDED_HIGH 0x1p128
    #define SMC_EXTENDED_LOW 0x1p-128
    """
    const double _UP "SMC_EXTENDED_UP"
    const double _DOWN "SMC_EXTENDED_DOWN"
    const double _HIGH "SMC_EXTENDED_HIGH"
    const double _LOW "SMC_EXTENDED_LOW"

cdef enum:
    EXPONENT_STEP = 256

# An array of these has the NumPy type smc._core.extended_range.RECORD. Zeroed memory is 0.
cdef packed struct Extended:
    double mantissa
    int64_t exponent


cdef inline Extended extended(double mantissa, int64_t exponent) noexcept nogil:
    """mantissa 2^exponent, for a finite mantissa >= 0 and a multiple of EXPONENT_STEP."""
    if mantissa == 0:
        return Extended(0, 0)
    while _HIGH < mantissa < INFINITY:
        mantissa, exponent = mantissa * _DOWN, exponent + EXPONENT_STEP
    while mantissa < _LOW and mantissa > 0:
        mantissa, exponent = mantissa * _UP, exponent - EXPONENT_STEP
    return Extended(mantissa, exponent)


cdef inline Extended plus(Extended a, Extended b) noexcept nogil:
    if a.mantissa == 0 or (b.mantissa != 0 and a.exponent < b.exponent):
        a, b = b, a
    if b.mantissa == 0 or a.exponent - b.exponent > EXPONENT_STEP:
        return a
    if a.exponent != b.exponent:
        b.mantissa *= _DOWN
    return extended(a.mantissa + b.mantissa, a.exponent)


cdef inline Extended times(Extended a, Extended b) noexcept nogil:
    return extended(a.mantissa * b.mantissa, a.exponent + b.exponent)


cdef inline Extended over(Extended a, Extended b) noexcept nogil:
    return extended(a.mantissa / b.mantissa, a.exponent - b.exponent)


cdef inline double rounded(Extended a) noexcept nogil:
    """The nearest double, which may be 0 or infinite."""
    if a.exponent == 0:
        return a.mantissa
    if a.exponent < -5 * EXPONENT_STEP:
        return 0
    return ldexp(a.mantissa, <int>min(a.exponent, 8 * EXPONENT_STEP))


cdef inline Extended weighted_sum(
    const double* weights, Py_ssize_t stride, const Extended* x, Py_ssize_t count
) noexcept nogil:
    """The sum of weights[j * stride] * x[j] over j < count, for finite weights >= 0."""
    cdef Py_ssize_t j
    cdef double plain = 0
    cdef Extended result = extended(0, 0)
    # Neighbours mostly share their exponent, and then doubles will do.
    for j in range(count):
        if x[j].exponent != x[0].exponent:
            break
        plain += weights[j * stride] * x[j].mantissa
    else:
        if 1e-280 < plain < 1e300:
            return extended(plain, x[0].exponent)
    for j in range(count):
        if weights[j * stride] != 0 and x[j].mantissa != 0:
            result = plus(result, times(extended(weights[j * stride], 0), x[j]))
    return result


cdef inline void to_doubles(
    const Extended* x, double* out, Py_ssize_t count, bint normalise
) noexcept nogil:
    """out = x, divided by its sum if `normalise`."""
    cdef Py_ssize_t i
    cdef Extended total = extended(0 if normalise else 1, 0)
    if normalise:
        for i in range(count):
            total = plus(total, x[i])
    for i in range(count):
        out[i] = rounded(over(x[i], total))
