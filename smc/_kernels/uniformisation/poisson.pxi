"""Poisson probabilities by recurrence from the mode, which neither overflows nor cancels.

B. L. Fox and P. W. Glynn, Computing Poisson probabilities, Communications of the ACM 31, 1988.
"""

from libc.math cimport ceil, floor, log, sqrt

from smc._kernels.linalg cimport (
    Matrix, Monitor, Workspace, dot, matrix_of, new_matrix, new_vector, row, total, vector_of,
)

import numpy as np

# Smaller probabilities are dropped, before they turn subnormal and slow.
cdef double TINY = 1e-305
cdef double LOG_TINY = log(TINY)


cdef inline double first_count(double mean, double log_tail) noexcept nogil:
    """Less than exp(log_tail) of the mass lies below this count, by Chernoff's bound."""
    return floor(max(mean - sqrt(-2 * log_tail * mean), 0))


cdef inline double last_count(double mean, double log_tail) noexcept nogil:
    """Less than exp(log_tail) of the mass lies above this count, by Bernstein's inequality."""
    if mean == 0:
        return 0
    return ceil(mean - log_tail / 3 + sqrt(log_tail * log_tail / 9 - 2 * log_tail * mean))


def step_range(means, double tol):
    """Two rows: the first and the last count for each mean. Each tail has less mass than `tol`."""
    cdef Py_ssize_t size = len(means), j
    cdef const double* mean = vector_of(means, size)
    result = new_matrix(2, size)
    cdef Matrix ends = matrix_of(result)
    for j in range(size):
        row(ends, 0)[j] = first_count(mean[j], log(tol))
        row(ends, 1)[j] = last_count(mean[j], log(tol))
    return result


def steps_needed(double mean, double tol=1e-32):
    """The number of columns of masses that `poisson_averages` reads for this mean."""
    return <Py_ssize_t>last_count(mean, log(tol)) + 1


cdef struct Span:
    Py_ssize_t first
    Py_ssize_t last
    double mass


cdef Span poisson_terms(
    double mean, double least, Py_ssize_t first, Py_ssize_t last, double* terms
) noexcept nogil:
    """terms[n - first] = mass * exp(-mean) mean^n / n!, as far as they exceed `least`.

    first <= mean <= last. The mode gets the value 1, and `mass` is the sum of the terms.
    """
    cdef Py_ssize_t mode = <Py_ssize_t>mean, n = mode
    cdef double term = 1
    cdef Span span
    terms[mode - first] = span.mass = 1
    while n > first and term * (n / mean) > least:
        term *= n / mean
        n -= 1
        terms[n - first] = term
        span.mass += term
    span.first, n, term = n, mode, 1
    while n < last and term * (mean / (n + 1)) > least:
        n += 1
        term *= mean / n
        terms[n - first] = term
        span.mass += term
    span.last = n
    return span


def poisson_weights(double mean, Py_ssize_t first, Py_ssize_t last):
    """The probabilities of the counts first, ..., last, scaled to sum to 1."""
    if not first <= mean <= last:
        raise ValueError("the counts must include the mean")
    result = np.zeros(last - first + 1)
    result /= poisson_terms(mean, TINY * 1e5, first, last, vector_of(result, len(result))).mass
    return result


def poisson_averages(masses, means, double tol=1e-32):
    """Column j is Σ_k masses[:, k] exp(-means[j]) means[j]^k / k!.

    masses : (R, K), none above 1. The last column also serves every k >= K.
    means : (J,)
    tol : the Poisson mass that may be left out above the mean
    """
    cdef Matrix table = matrix_of(masses)
    cdef Py_ssize_t size = len(means), final = table.cols - 1, i, j, first, inside
    cdef const double* mean = vector_of(means, size)
    cdef double largest = 0, log_tol = log(tol), least, later
    for j in range(size):
        if not mean[j] >= 0 or final < 0:
            raise ValueError("the means must not be negative, and there must be masses")
        if first_count(mean[j], LOG_TINY) < final:
            largest = max(largest, mean[j])
    cdef Workspace space = Workspace()
    cdef double* terms = space.vector(
        <Py_ssize_t>(last_count(largest, log_tol) - first_count(largest, LOG_TINY)) + 4
    )
    cdef double* kept
    cdef Monitor monitor = Monitor()
    cdef Span span
    result = new_matrix(table.rows, size)
    cdef Matrix averages = matrix_of(result)
    with nogil:
        for j in range(size):
            if mean[j] > largest:
                for i in range(table.rows):
                    row(averages, i)[j] = row(table, i)[final]
                continue
            # The masses at the mode show which terms are too small to count.
            least = 1
            for i in range(table.rows):
                least = min(least, row(table, i)[min(<Py_ssize_t>mean[j], final)])
            first = <Py_ssize_t>first_count(mean[j], LOG_TINY)
            span = poisson_terms(
                mean[j], max(1e-19 * least, TINY), first,
                <Py_ssize_t>last_count(mean[j], log_tol), terms,
            )
            kept, inside = terms + span.first - first, min(span.last, final) + 1 - span.first
            inside = max(inside, 0)
            later = total(kept + inside, span.last + 1 - span.first - inside)
            for i in range(table.rows):
                row(averages, i)[j] = (
                    dot(kept, row(table, i) + min(span.first, final), inside)
                    + later * row(table, i)[final]
                ) / span.mass
            if j % 256 == 255:
                monitor.poll()
    return result


def mixed_poisson(means, weights, Py_ssize_t count):
    """γ_n = Σ_j weights[j] exp(-means[j]) means[j]^n / n! for n < count, and then all the rest.

    means, weights : (J,), nonnegative. The result has count + 1 entries.
    """
    cdef Py_ssize_t size = len(means), j, n
    cdef double* mean = vector_of(means, size)
    cdef double* weight = vector_of(weights, size)
    # A Poisson distribution of a larger mean has no mass below `count`.
    cdef double largest = count + 40 * sqrt(count) + 1600, scale
    cdef Py_ssize_t last = <Py_ssize_t>last_count(largest, LOG_TINY)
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
                span = poisson_terms(mean[j], TINY / weight[j], 0, last, terms)
                scale = weight[j] / span.mass
                for n in range(span.first, min(span.last + 1, count)):
                    mixed[n] += scale * terms[n]
                for n in range(max(span.first, count), span.last + 1):
                    mixed[count] += scale * terms[n]
            if j % 64 == 0:
                monitor.poll()
    return result
