"""Uniformisation of a generator that is a polynomial in time.

On a segment of length h let Q(sh) / Λ = Σ_e Σ_j c_ej s^j Q_e for 0 <= s <= 1, and μ = Λh. Then
π(sh) = Σ_k Poisson(k; μs) v_k solves the forward equation term by term if

    v_(k+1) = v_k + Σ_e (Σ_j c_ej k (k-1) ... (k-j+1) / μ^j v_(k-j)) Q_e.

With constant rates this is v_(k+1) = v_k P.
"""

from libc.math cimport fabs

cdef enum:
    STEPS_BETWEEN_FLOORS = 8


cdef inline void combine(
    double** vectors, const double* factors, Py_ssize_t count, double* out, Py_ssize_t first,
    Py_ssize_t end,
) noexcept nogil:
    """out = Σ_j factors[j] vectors[j] from `first` to before `end`, three terms in each pass."""
    cdef Py_ssize_t i, j = 1
    cdef const double* x = vectors[0]
    cdef const double* y
    cdef const double* z
    cdef double a = factors[0], b, c
    for i in range(first, end):
        out[i] = a * x[i]
    while j + 3 <= count:
        x, y, z = vectors[j], vectors[j + 1], vectors[j + 2]
        a, b, c = factors[j], factors[j + 1], factors[j + 2]
        for i in range(first, end):
            out[i] += a * x[i] + b * y[i] + c * z[i]
        j += 3
    while j < count:
        x, a = vectors[j], factors[j]
        for i in range(first, end):
            out[i] += a * x[i]
        j += 1


cdef inline double floored_norm(double* x, Py_ssize_t size, double floor) noexcept nogil:
    """Set the entries of a size below `floor` to zero, and return the 1-norm."""
    cdef Py_ssize_t i
    cdef double norm = 0
    for i in range(size):
        x[i] = 0 if fabs(x[i]) < floor else x[i]
        norm += fabs(x[i])
    return norm


def varying_sweep(
    incoming, const int[:, ::1] reach, Py_ssize_t sinks, polynomials, double mean, start, weights,
    double floor,
):
    """The (M, n) sums Σ_k weights[m, k] v_k, and the (K,) norms of the v_k.

    incoming : (n, E n) CSR, the transposes of the Q_e side by side, with their diagonals
    reach : (2, n). The states from i on lead to none below reach[0, i], and those up to i to none
        from reach[1, i] on, but for the last `sinks` states, which are absorbing.
    polynomials : (E, D), the c_ej
    mean : μ
    start : (n,), v_0
    weights : (M, K)

    Only the range of states that have had an entry of a size above `floor` is computed. A norm is
    taken every few steps and near the end, and serves the steps until the next.
    """
    cdef Rows a = rows_of(incoming)
    cdef Matrix c = matrix_of(polynomials), weight = matrix_of(weights)
    cdef Py_ssize_t n = a.count, inner = n - sinks, depth = c.cols, steps = weight.cols
    if incoming.shape[1] != c.rows * n or reach.shape[1] != n or not 0 <= sinks < n or depth < 1:
        raise ValueError("the generators do not fit their polynomials")
    results, norms = np.zeros((weight.rows, n)), new_vector(steps)
    # The rows of `store` are v_k, ..., v_(k-D+1) and the next vector, in turn; then one for each e.
    store_array = np.zeros((depth + 1 + c.rows, n))
    store_array[0] = start
    cdef Matrix store = matrix_of(store_array), sums = matrix_of(results)
    cdef double* norm = vector_of(norms, steps)
    cdef double* mixed = row(store, depth + 1)
    cdef Workspace space = Workspace()
    cdef Monitor monitor = Monitor()
    cdef double** history = <double**>space.vector(depth + 1)
    cdef double* factors = space.vector(depth)
    cdef double* falling = space.vector(depth)
    cdef int* terms = filled_indices(space, c.rows, 1)
    cdef Py_ssize_t low = 0, high = inner, first, end, k, j, e, i, m
    cdef double* x
    cdef double* y
    cdef double share
    for j in range(depth + 1):
        history[j] = row(store, j)
    for e in range(c.rows):
        for j in range(depth):
            terms[e] = j + 1 if row(c, e)[j] else terms[e]
    with nogil:
        x = history[0]
        norm[0] = floored_norm(x, n, floor)
        while low < inner - 1 and x[low] == 0:
            low += 1
        while high > low + 1 and x[high - 1] == 0:
            high -= 1
        for k in range(steps):
            x, y = history[0], history[depth]
            for m in range(weight.rows):
                share = row(weight, m)[k]
                if share:
                    for i in range(low, high):
                        row(sums, m)[i] += share * x[i]
                    for i in range(inner, n):
                        row(sums, m)[i] += share * x[i]
            if k == steps - 1:
                break
            falling[0] = 1
            for j in range(1, depth):
                falling[j] = falling[j - 1] * (k - j + 1) / mean
            for e in range(c.rows):
                for j in range(terms[e]):
                    factors[j] = row(c, e)[j] * falling[j]
                combine(history, factors, terms[e], mixed + e * n, low, high)
            first, end = reach[0, low], reach[1, high - 1]
            for i in range(first, end):
                y[i] = x[i] + row_times(a, i, mixed)
            for i in range(inner, n):
                y[i] = x[i] + long_row_times(a, i, mixed)
            while first < low and fabs(y[first]) < floor:
                y[first] = 0
                first += 1
            while end > high and fabs(y[end - 1]) < floor:
                y[end - 1] = 0
                end -= 1
            low, high = first, end
            norm[k + 1] = norm[k]
            if k % STEPS_BETWEEN_FLOORS == 0 or k + depth + 1 >= steps:
                norm[k + 1] = floored_norm(y + low, high - low, floor)
                norm[k + 1] += floored_norm(y + inner, sinks, floor)
                monitor.poll()
            for j in range(depth, 0, -1):
                history[j] = history[j - 1]
            history[0] = y
    return results, norms
