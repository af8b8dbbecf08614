"""Steps of a backward differentiation formula, for a chain whose moves lie in a narrow band.

Each step has rates of its own, so it factors and solves in one pass. The pivots are those of GTH.
The shift keeps all of them far from underflow, so that no extended range is needed.
"""

from libc.math cimport fabs

from smc._kernels.linalg cimport (
    Matrix, Monitor, Workspace, matrix_of, part, row, vecmat, vector_of,
)
from smc._kernels.sparse cimport Rows, rows_of

# Smaller entries are dropped, before they turn subnormal and slow.
cdef double NEGLIGIBLE = 1e-100


cdef inline void solve_in_band(
    Matrix band, Py_ssize_t below, Py_ssize_t above, double* x
) noexcept nogil:
    """x = x (-T)^-1. Row i has T_ij at below + j - i, and ends in its defect. It is overwritten."""
    cdef Py_ssize_t n = band.rows, defect = below + above + 1, k, i, j
    cdef double* top
    cdef double* lower
    cdef double pivot, share
    for k in range(n):
        top, pivot = row(band, k) + below, row(band, k)[defect]
        for j in range(1, above + 1):
            pivot += top[j]
        pivot = 1 / pivot
        for i in range(1, min(below, n - 1 - k) + 1):
            lower = row(band, k + i) + below - i
            share = lower[0] = lower[0] * pivot
            for j in range(1, above + 1):
                lower[j] += share * top[j]
            row(band, k + i)[defect] += share * row(band, k)[defect]
        share = x[k] = 0 if fabs(x[k]) < NEGLIGIBLE else x[k] * pivot
        for j in range(1, min(above, n - 1 - k) + 1):
            x[k + j] += share * top[j]
    for k in range(n - 1, 0, -1):
        if fabs(x[k]) < NEGLIGIBLE:
            x[k] = 0
            continue
        for i in range(1, min(below, k) + 1):
            x[k - i] += x[k] * row(band, k)[below - i]


def implicit_steps(
    pattern, values, Py_ssize_t sinks, Py_ssize_t below, Py_ssize_t above, factors, double shift,
    weights, path,
):
    """Fill in path[K + m], for each m, from y (shift I - Q_m) = weights path[m:m + K].

    pattern : (n, n) CSR, the moves. Those between the states before the `sinks` lie in the band.
    values : (E, moves)
    factors : (M, E); Q_m has the rates factors[m] values
    weights : (K,)
    path : (K + M, n)
    """
    cdef Rows a = rows_of(pattern)
    cdef Matrix value = matrix_of(values), factor = matrix_of(factors), rows = matrix_of(path)
    cdef Py_ssize_t order = len(weights), n = a.count - sinks, width = below + above + 2
    cdef const double* weight = vector_of(weights, order)
    if (value.rows, value.cols) != (factor.cols, a.start[a.count]) or not 0 < n <= a.count:
        raise ValueError("the rates do not fit the moves")
    if (rows.rows, rows.cols) != (order + factor.rows, a.count):
        raise ValueError("the path does not fit the steps")
    cdef Workspace space = Workspace()
    cdef Monitor monitor = Monitor()
    cdef Matrix band = space.matrix(n, width), bands = space.matrix(value.rows, n * width)
    cdef Py_ssize_t i, j, e, entry, m, exit_count = 0
    cdef Py_ssize_t* exits = <Py_ssize_t*>space.vector(2 * value.cols + 1)  # (state, entry)
    cdef double* y
    for j in range(value.rows * n * width):
        bands.data[j] = 0
    for i in range(n):
        for entry in range(a.start[i], a.start[i + 1]):
            j = below + a.index[entry] - i
            if a.index[entry] >= n:
                j, exits[2 * exit_count], exits[2 * exit_count + 1] = width - 1, i, entry
                exit_count += 1
            elif not 0 <= j <= below + above:
                raise ValueError("a move lies outside the band")
            for e in range(value.rows):
                row(bands, e)[i * width + j] += row(value, e)[entry]
    with nogil:
        for m in range(factor.rows):
            y = row(rows, order + m)
            vecmat(weight, part(rows, m, 0, order, rows.cols), y)
            vecmat(row(factor, m), bands, band.data)
            for i in range(n):
                row(band, i)[width - 1] += shift
            if below == above == 1:  # The compiler unrolls this case.
                solve_in_band(band, 1, 1, y)
            else:
                solve_in_band(band, below, above, y)
            for j in range(exit_count):
                i, entry = exits[2 * j], exits[2 * j + 1]
                for e in range(value.rows):
                    y[a.index[entry]] += y[i] * row(factor, m)[e] * row(value, e)[entry]
            for i in range(n, a.count):
                y[i] /= shift
            monitor.poll()
