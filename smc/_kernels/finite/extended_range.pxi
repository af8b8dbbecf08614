"""Arrays of extended-range numbers."""

import numpy as np

cimport numpy as cnp

from smc._core.extended_range import RECORD

from smc._kernels.extended_range cimport (
    Extended,
    extended,
    over,
    plus,
    rounded,
    times,
    to_doubles,
    weighted_sum,
)

cnp.import_array()


cdef Extended[::1] extended_empty(Py_ssize_t size):
    return np.empty(size, RECORD)


cdef Extended[::1] extended_zeros(Py_ssize_t size):
    return np.zeros(size, RECORD)


cdef object as_doubles(const Extended[::1] x, bint normalise):
    """x as an array of doubles, divided by its sum if `normalise`."""
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    with nogil:
        to_doubles(&x[0], &out[0], x.shape[0], normalise)
    return result
