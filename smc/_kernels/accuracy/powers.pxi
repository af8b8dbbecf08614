"""Weights w and a rate that bound all powers of X, as the error bound needs them.

Both routines square X. If w bounds the first N powers, max(w, X^N w) bounds the first 2 N.
"""

from libc.math cimport INFINITY, pow

from smc._kernels.linalg cimport (
    Matrix, Workspace, copy, dot, flush_tiny, gemm, matrix_of, matvec, row, total, vector_of,
)

# Powers that have not settled after so many squarings give no useful bound.
cdef enum:
    MAX_SQUARINGS = 26


cdef bint widen(double* weights, const double* reached, Py_ssize_t m) noexcept nogil:
    """weights = max(weights, reached). False if that changes nothing."""
    cdef Py_ssize_t i
    cdef bint grown = False
    for i in range(m):
        if not reached[i] <= weights[i]:
            weights[i], grown = reached[i], True
    return grown


def envelope(x, u, double rate):
    """Weights w with X^j u <= rate^j w for all j; None unless `rate` is above the spectral radius.

    x : (m, m), nonnegative.  u : (m,), positive.
    """
    cdef Matrix given = matrix_of(x)
    cdef Py_ssize_t m = given.rows, j, _
    cdef Workspace space = Workspace()
    cdef Matrix power = space.matrix(m, m), spare = space.matrix(m, m)
    result = u.copy()
    cdef double* weights = vector_of(result, m)
    cdef double* reached = space.vector(m)
    cdef bint grown = True
    with nogil:
        for j in range(m * m):
            power.data[j] = given.data[j] / rate
        for _ in range(MAX_SQUARINGS):
            # Once P^N w <= w, the weights of the first N powers serve for all.
            matvec(power, weights, reached)
            grown = widen(weights, reached, m)
            if not grown:
                break
            gemm(power, power, spare)
            power, spare = spare, power
    return result if not grown and total(weights, m) < INFINITY else None


def mixing(p, u):
    """How fast the rows of the powers of a stochastic P approach its stationary vector g.

    p : (m, m).  u : (m,), positive.

    Returns a rate and weights w such that |r P^j - (r 1) g| u <= rate^j |r| w for every row r,
    and a bound on g u. None if P mixes too slowly. This is Doeblin's argument, with weights: the
    column minima of P^N cancel in r P^N when r sums to zero.
    """
    cdef Matrix given = matrix_of(p)
    cdef Py_ssize_t m = given.rows, i, j, squarings
    cdef Workspace space = Workspace()
    cdef Matrix power = space.matrix(m, m), spare = space.matrix(m, m)
    result = u.copy()
    cdef double* weights = vector_of(result, m)
    cdef double* reached = space.vector(2 * m)
    cdef double* least = reached + m
    cdef double common, mass, offset = 0, largest = 0
    cdef bint mixed = False
    with nogil:
        copy(given, power)
        for squarings in range(MAX_SQUARINGS):
            for i in range(m):
                mass = 1 / total(row(power, i), m)
                for j in range(m):
                    row(power, i)[j] *= mass
                    least[j] = min(least[j], row(power, i)[j]) if i else row(power, i)[j]
            # Mixed: (P^N - 1 least) w' <= w' / 2, where w' = w + offset for a small offset.
            matvec(power, weights, reached)
            common, mass, offset = dot(least, weights, m), total(least, m), 0
            for i in range(m):
                offset = max(offset, (reached[i] - common - weights[i] / 2) / (mass - 0.5))
            mixed = mass > 0.5 and offset <= 2 * common
            if mixed:
                break
            widen(weights, reached, m)
            flush_tiny(power, 1e-150)
            gemm(power, power, spare)
            power, spare = spare, power
        for i in range(m):
            weights[i] += offset
            largest = max(largest, weights[i])
        # g w' = least w' + g (P^N - 1 least) w', so g w' <= 2 least w'.
        largest = min(largest, 2 * dot(least, weights, m))
        for i in range(m):
            weights[i] = 2 * (weights[i] + largest)
    return (pow(0.5, pow(0.5, squarings)), result, largest - offset) if mixed else None
