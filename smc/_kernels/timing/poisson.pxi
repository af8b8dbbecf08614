"""Poisson weights from the mode outwards, which neither overflow nor cancel (Fox and Glynn, 1988).

The caller's range first..last holds the mode, and all but a negligible part of the mass.
"""

from cpython.exc cimport PyErr_CheckSignals

import numpy as np

cimport numpy as cnp


cdef void fill_weights(double mean, Py_ssize_t first, Py_ssize_t last, double* w) noexcept nogil:
    """w[k - first] = e^-mean mean^k / k!, normalised over the range."""
    cdef Py_ssize_t mode = min(max(<Py_ssize_t>mean, first), last), k
    cdef double mass = 1, weight = 1
    w[mode - first] = 1
    for k in range(mode + 1, last + 1):
        weight = weight * (mean / k) if weight > 1e-295 else 0
        w[k - first] = weight
        mass += weight
    weight = 1
    for k in reversed(range(first, mode)):
        weight = weight * ((k + 1) / mean) if weight > 1e-295 else 0
        w[k - first] = weight
        mass += weight
    weight = 1 / mass
    for k in range(last - first + 1):
        w[k] *= weight


def poisson_weights(double mean, Py_ssize_t first, Py_ssize_t last):
    """The (last - first + 1,) probabilities of first, ..., last."""
    result = np.empty(last - first + 1)
    cdef double[::1] w = result
    with nogil:
        fill_weights(mean, first, last, &w[0])
    return result


def poisson_mixtures(
    const double[:, ::1] terms, const double[::1] means, const cnp.int64_t[::1] first,
    const cnp.int64_t[::1] last,
):
    """Row t is the sum of Poisson(k; means[t]) terms[k] over k = first[t], ..., last[t].

    terms : (K, f), whose last row also serves every k >= K
    means, first, last : (T,)
    """
    cdef Py_ssize_t t, k, j, final = terms.shape[0] - 1, width = terms.shape[1]
    result = np.zeros((means.shape[0], width))
    cdef double[:, ::1] out = result
    cdef double[::1] w = np.empty(np.subtract(last, first).max(initial=0) + 1)
    for t in range(means.shape[0]):
        with nogil:
            fill_weights(means[t], first[t], last[t], &w[0])
            for k in range(first[t], last[t] + 1):
                for j in range(width):
                    out[t, j] += w[k - first[t]] * terms[min(k, final), j]
        PyErr_CheckSignals()
    return result
