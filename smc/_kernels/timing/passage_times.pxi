"""All mean passage times of an irreducible chain, by censoring one half of the states at a time.

The times to a state solve -Q m = r elsewhere, with r = 1. For targets in one half A, the other
half B is eliminated. With N = (-Q_BB)^-1 by GTH, the chain on A has the rates Q_AA + Q_AB N Q_BA
and the rewards r_A + Q_AB N r_B, and M_BA = N r_B + N Q_BA M_AA. Nothing is subtracted. The cost
is about 8 n³ / 3 flops.
"""

from smc._kernels.linalg cimport (
    add_row_sums, copy, gemm, invert, invert_work, matvec, new_matrix, packed,
)


cdef int times_within(
    Matrix rates, const double* rewards, Matrix times, double* work, Monitor monitor
) except -1 nogil:
    """Fill in `times`; false if a rate has underflowed. The diagonal of `rates` is not read."""
    cdef Py_ssize_t n = rates.rows, half = n // 2
    if n == 1:
        times.data[0] = 0
        return True
    if n > 64:
        monitor.poll()
    return (
        times_to_half(rates, rewards, times, 0, half, half, work, monitor)
        and times_to_half(rates, rewards, times, half, n - half, 0, work, monitor)
    )


cdef int times_to_half(
    Matrix rates, const double* rewards, Matrix times, Py_ssize_t a, Py_ssize_t size, Py_ssize_t b,
    double* work, Monitor monitor,
) except -1 nogil:
    """The columns of the `size` states from `a` on. The other states begin at `b`."""
    cdef Py_ssize_t others = rates.rows - size, i, j
    cdef Matrix entering = packed(work, others, size)
    cdef Matrix censored = packed(entering.data + others * size, size, size)
    cdef double* stays = censored.data + size * size
    cdef double* earned = stays + others
    cdef double* rest = earned + size
    cdef Matrix visits = packed(rest, others, others), leaving = part(rates, a, b, size, others)
    copy(part(rates, b, b, others, others), visits)
    for i in range(others):
        stays[i] = 0
    add_row_sums(part(rates, b, a, others, size), stays)
    if not invert(visits, stays, rest + others * others):
        return False
    gemm(visits, part(rates, b, a, others, size), entering)
    matvec(visits, rewards + b, stays)
    copy(part(rates, a, a, size, size), censored)
    gemm(leaving, entering, censored, keep=1)
    for i in range(size):
        earned[i] = rewards[a + i]
    matvec(leaving, stays, earned, keep=1)
    if not times_within(censored, earned, part(times, a, a, size, size), rest, monitor):
        return False
    for i in range(others):
        for j in range(size):
            row(times, b + i)[a + j] = stays[i]
    gemm(entering, part(times, a, a, size, size), part(times, b, a, others, size), keep=1)
    return True


def passage_times(rates):
    """The (n, n) mean times from each state to each other; None if a rate has underflowed."""
    cdef Matrix a = matrix_of(rates)
    cdef Py_ssize_t n = a.rows, half = n // 2 + 1
    if a.cols != n or n == 0:
        raise ValueError("the rates must be square")
    result, ones = new_matrix(n, n), np.ones(n)
    cdef Matrix times = matrix_of(result)
    cdef const double* rewards = vector_of(ones, n)
    cdef Workspace space = Workspace()
    cdef double* work = space.vector(4 * half * half + 16 * n + invert_work(half) + 1024)
    cdef Monitor monitor = Monitor()
    cdef bint found
    with nogil:
        found = times_within(a, rewards, times, work, monitor)
    return result if found else None
