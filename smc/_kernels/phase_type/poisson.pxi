"""Poisson probabilities, by recurrence from the mode (Fox and Glynn, 1988)."""

from libc.math cimport sqrt

from smc._kernels.linalg cimport Monitor, Workspace, new_vector, vector_of

# Smaller probabilities are dropped, before they turn subnormal and slow.
cdef double TINY = 1e-305


cdef struct Span:
    Py_ssize_t first
    Py_ssize_t last
    double mass


cdef Span poisson_terms(double mean, double least, Py_ssize_t last, double* terms) noexcept nogil:
    """terms[n] = mass * exp(-mean) mean^n / n!, where above `least` times the mode and n <= last.

    `last` is at least the mean. The mode gets the value 1, and `mass` is the sum of the terms.
    """
    cdef Py_ssize_t mode = <Py_ssize_t>mean, n = mode
    cdef double term = 1
    cdef Span span
    terms[mode] = span.mass = 1
    while n > 0 and term * (n / mean) > least:
        term *= n / mean
        n -= 1
        terms[n] = term
        span.mass += term
    span.first, n, term = n, mode, 1
    while n < last and term * (mean / (n + 1)) > least:
        n += 1
        term *= mean / n
        terms[n] = term
        span.mass += term
    span.last = n
    return span


def mixed_poisson(means, weights, Py_ssize_t count):
    """γ_n = Σ_j weights[j] exp(-means[j]) means[j]^n / n! for n < count, and then all the rest.

    means, weights : (J,), nonnegative. The result has count + 1 entries.
    """
    cdef Py_ssize_t size = len(means), j, n
    cdef double* mean = vector_of(means, size)
    cdef double* weight = vector_of(weights, size)
    # A Poisson law of a larger mean has no mass below `count`, and none of these any past `last`.
    cdef double largest = count + 40 * sqrt(count) + 1600, scale
    cdef Py_ssize_t last = <Py_ssize_t>(largest + 40 * sqrt(largest) + 200)
    cdef Workspace space = Workspace()
    cdef double* terms = space.vector(last + 1)
    cdef Monitor monitor = Monitor()
    cdef Span span
    result = new_vector(count + 1)
    cdef double* mixed = vector_of(result, count + 1)
    with nogil:
        for j in range(size):
            if not 0 <= mean[j] <= largest:
                mixed[count] += weight[j]
            elif weight[j] > TINY:
                span = poisson_terms(mean[j], TINY / weight[j], last, terms)
                scale = weight[j] / span.mass
                for n in range(span.first, min(span.last + 1, count)):
                    mixed[n] += scale * terms[n]
                for n in range(max(span.first, count), span.last + 1):
                    mixed[count] += scale * terms[n]
            if j % 64 == 0:
                monitor.poll()
    return result
