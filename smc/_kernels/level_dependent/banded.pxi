"""The same elimination where the local blocks are banded and few states rise.

Excursions above level k change only the rising rows of U_k. With the rising states put last, U_k
is a band with a border, and GTH elimination keeps that shape. A level of m phases, with b diagonals
on each side and r rising states, costs about 2 m (b + r)^2 flops and m (2 b + 2 r) numbers.
"""


cdef struct Bordered:  # the rates within a level, with the n states that do not rise first
    Py_ssize_t n, r, b
    double* band  # (n, 2 b + 1): among the first n; column j of row i is at j - i + b
    double* side  # (n, r): from the first n to the rising states
    double* full  # (r, n + r): the rows of the rising states
    double* falls  # (n + r): to the level below
    double* stays  # (n + r): one over each pivot


def band_and_border(
    const int32_t[::1] indptr, const int32_t[::1] columns, const int32_t[::1] offsets
):
    """The widest band b of a local block, and the most rising states r of a level.

    It stops counting once b + r is past a quarter of the largest level.
    """
    cdef Py_ssize_t top = offsets.shape[0] - 2, band = 0, border = 0, k, i, e, count
    cdef Py_ssize_t limit = np.diff(offsets).max() // 4
    for k in range(top + 1):
        count = 0
        for i in range(offsets[k], offsets[k + 1]):
            if k < top and indptr[i] < indptr[i + 1] and (
                columns[indptr[i + 1] - 1] >= offsets[k + 1]
            ):
                count += 1
                continue
            for e in range(indptr[i], indptr[i + 1]):
                if offsets[k] <= columns[e] < offsets[k + 1]:
                    band = max(band, abs(columns[e] - i))
        border = max(border, count)
        if band + border > limit:
            break
    return band, border


cdef inline double flushed(double x) noexcept nogil:
    # Arithmetic on subnormal numbers is slow, and they have lost their digits.
    return 0 if x < DBL_MIN else x


cdef void read_bordered(
    Sparse chain, Py_ssize_t first, Py_ssize_t m, const uint8_t* rising, const double* excursions,
    Bordered* u, int32_t* place,
) noexcept nogil:
    """u = the level from state `first` on, plus the (r, m) `excursions` of its rising states."""
    cdef Py_ssize_t i, j, e, p, n = 0, t, width = 2 * u.b + 1
    for i in range(m):
        n += not rising[i]
    u.n, u.r, t, p = n, m - n, n, 0
    for i in range(m):
        place[i] = <int32_t>(t if rising[i] else p)
        t, p = t + rising[i], p + (not rising[i])
    memset(u.band, 0, n * width * sizeof(double))
    memset(u.side, 0, n * u.r * sizeof(double))
    for t in range(u.r):
        for j in range(m):
            u.full[t * m + place[j]] = excursions[t * m + j]
    for i in range(m):
        p = place[i]
        u.falls[p] = 0
        for e in range(chain.indptr[first + i], chain.indptr[first + i + 1]):
            j = chain.columns[e] - first
            if j < 0:
                u.falls[p] += chain.rates[e]
            elif j >= m:
                break
            elif p >= n:
                u.full[(p - n) * m + place[j]] += chain.rates[e]
            elif place[j] >= n:
                u.side[p * u.r + place[j] - n] = chain.rates[e]
            else:
                u.band[p * width + place[j] - p + u.b] = chain.rates[e]


cdef bint factor_bordered(Bordered* u) noexcept nogil:
    """GTH elimination in place. Right of the diagonal, rates become probabilities."""
    cdef Py_ssize_t n = u.n, r = u.r, b = u.b, m = n + r, width = 2 * b + 1, k, i, j, t, reach
    cdef double* right
    cdef double* side
    cdef double* other
    cdef double pivot, entering
    for k in range(n):
        right, side, reach = u.band + k * width + b + 1, u.side + k * r, min(b, n - 1 - k)
        pivot = u.falls[k]
        for j in range(reach):
            pivot += right[j]
        for j in range(r):
            pivot += side[j]
        if not pivot >= DBL_MIN:
            return False
        u.stays[k] = pivot = 1 / pivot
        u.falls[k] = flushed(u.falls[k] * pivot)
        for j in range(reach):
            right[j] *= pivot
        for j in range(r):
            side[j] = flushed(side[j] * pivot)
        for i in range(1, reach + 1):
            other = u.band + (k + i) * width + b - i  # at column k
            entering = other[0]
            if entering != 0:
                add_multiple(entering, right, other + 1, reach)
                add_multiple(entering, side, u.side + (k + i) * r, r)
                u.falls[k + i] += entering * u.falls[k]
        for t in range(r):
            other = u.full + t * m
            entering = other[k] = flushed(other[k])
            if entering != 0:
                add_multiple(entering, right, other + k + 1, reach)
                add_multiple(entering, side, other + n, r)
                u.falls[n + t] += entering * u.falls[k]
    for k in range(n, m):
        right, reach = u.full + (k - n) * m + k + 1, m - 1 - k
        pivot = u.falls[k] + total(right, reach)
        if not pivot >= DBL_MIN:
            return False
        u.stays[k] = pivot = 1 / pivot
        u.falls[k] *= pivot
        for j in range(reach):
            right[j] *= pivot
        for i in range(k + 1, m):
            other = u.full + (i - n) * m + k
            add_multiple(other[0], right, other + 1, reach)
            u.falls[i] += other[0] * u.falls[k]
    return True


cdef void solve_bordered(const Bordered* u, double* x) noexcept nogil:
    """x = x (-U)^-1, for the factored U."""
    cdef Py_ssize_t n = u.n, r = u.r, b = u.b, m = n + r, width = 2 * b + 1, k, i
    cdef double visits
    for k in range(n):
        visits = x[k] = flushed(x[k])
        if visits != 0:
            add_multiple(visits, u.band + k * width + b + 1, x + k + 1, min(b, n - 1 - k))
            add_multiple(visits, u.side + k * r, x + n, r)
    for k in range(n, m):
        add_multiple(x[k], u.full + (k - n) * m + k + 1, x + k + 1, m - 1 - k)
    for k in range(m - 1, -1, -1):
        visits = x[k]
        for i in range(max(k + 1, n), m):
            visits += x[i] * u.full[(i - n) * m + k]
        for i in range(1, min(b, n - 1 - k) + 1):
            visits += x[k + i] * u.band[(k + i) * width + b - i]
        x[k] = flushed(visits * u.stays[k])


def eliminate_banded(
    const int32_t[::1] indptr, const int32_t[::1] columns, const double[::1] rates,
    const int32_t[::1] offsets, Py_ssize_t band, Py_ssize_t border,
):
    """As `eliminate` with no returns, but it gives the rising rows of R_1 B_1 in place of U_0.

    `band` and `border` are the full counts of `band_and_border`.
    """
    cdef Py_ssize_t top = offsets.shape[0] - 2, largest = np.diff(offsets).max()
    cdef Py_ssize_t stored, k, i, j, e, m, n, t, count = 0
    cdef Sparse chain = Sparse(&indptr[0], &columns[0], &rates[0])
    rising_states = np.zeros(offsets[top + 1], np.uint8)
    cdef uint8_t[::1] rising = rising_states
    stored = mark_rising(chain, offsets, rising)
    steps = np.empty(stored + 1)
    cdef double* step = vector_of(steps, stored + 1) + stored

    cdef Workspace space = Workspace()
    cdef Bordered u = Bordered(
        0, 0, band, space.vector(largest * (2 * band + 1)), space.vector(largest * border + 1),
        space.vector(largest * border + 1), space.vector(largest), space.vector(largest),
    )
    all_excursions = np.zeros(largest * border + 1)
    cdef double* excursions = vector_of(all_excursions, largest * border + 1)
    cdef double* x = space.vector(largest)
    cdef double* excursion
    cdef int32_t* place = <int32_t*>space.vector(largest)
    cdef Monitor monitor = Monitor()
    cdef bint is_nonsingular = True
    with nogil:
        for k in range(top, 0, -1):
            m, n = offsets[k + 1] - offsets[k], offsets[k] - offsets[k - 1]
            read_bordered(chain, offsets[k], m, &rising[offsets[k]], excursions, &u, place)
            is_nonsingular = factor_bordered(&u)
            if not is_nonsingular:
                break
            count = t = 0
            for i in range(offsets[k - 1], offsets[k]):
                count += rising[i]
            step -= count * m
            memset(excursions, 0, count * n * sizeof(double))
            for i in range(offsets[k - 1], offsets[k]):
                if not rising[i]:
                    continue
                # One row of R_k = A_(k-1) (-U_k)^-1, and of R_k B_k.
                memset(x, 0, m * sizeof(double))
                for e in range(indptr[i], indptr[i + 1]):
                    if columns[e] >= offsets[k]:
                        x[place[columns[e] - offsets[k]]] = rates[e]
                solve_bordered(&u, x)
                excursion = excursions + t * n
                for j in range(m):
                    step[t * m + j] = x[place[j]]
                    e = indptr[offsets[k] + j]
                    while e < indptr[offsets[k] + j + 1] and columns[e] < offsets[k]:
                        excursion[columns[e] - offsets[k - 1]] += step[t * m + j] * rates[e]
                        e += 1
                t += 1
            monitor.poll()
    if not is_nonsingular:
        return None
    return all_excursions[: count * offsets[1]].reshape(count, offsets[1]), rising_states, steps
