"""Subtraction-free elimination (GTH), blocked so that it runs in matrix products.

A holds rates off its diagonal, and its rows sum to -d, for the row defect d >= 0. Eliminating
state k leaves a matrix of the same kind, the chain censored to the states after k:

    p = d_k + sum over j > k of A_kj;    A_ij += A_ik A_kj / p;    d_i += A_ik d_k / p.

The pivot p is a sum where Gauss's is a difference, so every entry keeps a small relative error.
The factors cost 2 n^3 / 3 operations and the inverse 2 n^3.

Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov
chains", Operations Research 33 (1985).
"""

from libc.float cimport DBL_MIN
from libc.string cimport memcpy, memset

from smc._kernels.extended_range cimport Extended, extended, over, to_doubles, weighted_sum


cdef enum:
    FACTOR_LEAF = 32
    INVERT_LEAF = 8
    WORK_MARGIN = 512

# Products of two numbers in this range are normal.
cdef double SAFE_LOW = 1e-140, SAFE_HIGH = 1e140


cdef inline Py_ssize_t half(Py_ssize_t n) noexcept nogil:
    """A split near n / 2 that keeps vector registers full."""
    return (n + 8) // 16 * 8


cdef Py_ssize_t factor_leaf(Matrix a, double* row_defect) noexcept nogil:
    cdef Py_ssize_t n = a.rows, i, j, k
    cdef double pivot, rate
    cdef double* source
    cdef double* target
    for k in range(n):
        source = row(a, k)
        if row_defect:
            pivot = row_defect[k] + total(source + k + 1, n - k - 1)
        else:
            pivot = -source[k]
        source[k] = -pivot
        if not pivot >= DBL_MIN:
            return k
        if row_defect:
            row_defect[k] /= pivot
        for j in range(k + 1, n):
            source[j] /= -pivot
        for i in range(k + 1, n):
            target = row(a, i)
            rate = target[k]
            if row_defect:
                row_defect[i] += rate * row_defect[k]
            for j in range(k + 1, n):
                target[j] -= rate * source[j]
    return n


cdef void censor(Matrix a, Py_ssize_t count) noexcept nogil:
    """Complete the factors beside and below the factored a[:count, :count], and the rest."""
    cdef Matrix lu = part(a, 0, 0, count, count)
    cdef Matrix exits = part(a, 0, count, count, a.cols - count)
    cdef Matrix entries = part(a, count, 0, a.rows - count, count)
    # U_12 = L_11^-1 A_12;  L_21 = A_21 U_11^-1;  A_22 -= L_21 U_12, in which U_12 <= 0
    divide_by_lower(lu, exits)
    divide_by_unit_upper(entries, lu)
    gemm(entries, exits, part(a, count, count, entries.rows, exits.cols), keep=1, scale=-1)


cdef void forward(Matrix lu, double* x) noexcept nogil:
    """x = (-L)^-1 x."""
    cdef Py_ssize_t k
    for k in range(lu.rows):
        x[k] = (x[k] + dot(row(lu, k), x, k)) / -row(lu, k)[k]


cdef Py_ssize_t factor(Matrix a, double* row_defect, double* work) noexcept nogil:
    """a (n, n) = its factors L and U, by halves; the number of good pivots."""
    cdef Py_ssize_t n = a.rows, h = half(n), done
    if n <= FACTOR_LEAF:
        return factor_leaf(a, row_defect)
    cdef Matrix first = part(a, 0, 0, h, h)
    if row_defect:
        memcpy(work, row_defect, h * sizeof(double))
        add_row_sums(part(a, 0, h, h, n - h), work)
    done = factor(first, work if row_defect else NULL, work + h)
    if done < h:
        return done
    censor(a, h)
    if row_defect:
        # d_2 += L_21 (-L_11)^-1 d_1
        forward(first, row_defect)
        matvec(part(a, h, 0, n - h, h), row_defect, row_defect + h, keep=1)
    cdef Matrix second = part(a, h, h, n - h, n - h)
    return h + factor(second, row_defect + h if row_defect else NULL, work)


cdef Py_ssize_t eliminate(Matrix a, Py_ssize_t count, double* work) noexcept nogil:
    memset(work, 0, count * sizeof(double))
    add_row_sums(part(a, 0, count, count, a.cols - count), work)
    cdef Py_ssize_t done = factor(part(a, 0, 0, count, count), work, work + count)
    if done == count:
        censor(a, count)
    return done


cdef void solve_column(Matrix lu, double* x) noexcept nogil:
    cdef Py_ssize_t n = lu.rows, k
    forward(lu, x)
    for k in reversed(range(n - 1)):
        x[k] -= dot(row(lu, k) + k + 1, x + k + 1, n - k - 1)


cdef inline void add_scaled(
    double scale, const double* x, double* out, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        out[j] += scale * x[j]


cdef void solve_row(double* x, Matrix lu) noexcept nogil:
    cdef Py_ssize_t n = lu.rows, k
    for k in range(n - 1):
        add_scaled(-x[k], row(lu, k) + k + 1, x + k + 1, n - k - 1)
    for k in reversed(range(n)):
        x[k] /= -row(lu, k)[k]
        add_scaled(x[k], row(lu, k), x, k)


cdef bint back_substitute(Matrix a, Py_ssize_t count, double* pi) noexcept nogil:
    """pi_k = sum over i > k of pi_i L_ik / p_k, for k < count."""
    cdef Py_ssize_t k
    cdef bint safe = True
    memset(pi, 0, count * sizeof(double))
    for k in reversed(range(a.rows)):
        if k < count:
            safe &= pi[k] >= SAFE_LOW * SAFE_LOW
            pi[k] /= -row(a, k)[k]
            safe &= SAFE_LOW <= pi[k] <= SAFE_HIGH
        add_scaled(pi[k], row(a, k), pi, min(k, count))
    return safe


cdef void back_substitute_extended(Matrix a, double* pi, Extended* x) noexcept nogil:
    """Like back_substitute from the last state, in extended range, and normalised. x is (n,).

    One common scale would lose a second mode that lies beyond a valley of underflow.
    """
    cdef Py_ssize_t n = a.rows, k
    cdef Extended inflow
    x[n - 1] = extended(1, 0)
    for k in reversed(range(n - 1)):
        inflow = weighted_sum(row(a, k + 1) + k, a.stride, x + k + 1, n - 1 - k)
        x[k] = over(inflow, extended(-row(a, k)[k], 0))
    to_doubles(x, pi, n, True)


cdef inline bint gauss_jordan(Matrix a, double* row_defect, Py_ssize_t n) noexcept nogil:
    """a (n, n) = (-a)^-1, with each pivot summed from the columns still to come."""
    cdef Py_ssize_t i, j, k
    cdef double pivot, inverse, rate, lost
    cdef double[INVERT_LEAF] onward
    cdef double* target
    for k in range(n):
        pivot = row_defect[k]
        for j in range(k + 1, n):
            pivot += row(a, k)[j]
        if not pivot >= DBL_MIN:
            return False
        inverse = 1 / pivot
        lost = row_defect[k] * inverse
        for j in range(n):
            onward[j] = row(a, k)[j] * inverse
        for i in range(n):
            target = row(a, i)
            if i == k:
                for j in range(n):
                    target[j] = onward[j]
                target[k] = inverse
                continue
            rate = target[k]
            for j in range(n):
                target[j] += rate * onward[j]
            target[k] = rate * inverse
            row_defect[i] += rate * lost
    return True


cdef bint invert_leaf(Matrix a, double* row_defect) noexcept nogil:
    # The compiler unrolls the loops for these sizes.
    if a.rows == INVERT_LEAF:
        return gauss_jordan(a, row_defect, INVERT_LEAF)
    if a.rows == 4:
        return gauss_jordan(a, row_defect, 4)
    return gauss_jordan(a, row_defect, a.rows)


cdef Py_ssize_t invert_work(Py_ssize_t n) noexcept nogil:
    if n <= INVERT_LEAF:
        return 0
    cdef Py_ssize_t h = half(n)
    return h + 2 * h * (n - h) + invert_work(max(h, n - h))


cdef bint invert(Matrix a, double* row_defect, double* work) noexcept nogil:
    """a (n, n) = N = (-a)^-1, by halves: a = [[A_11, A_12], [A_21, A_22]]."""
    cdef Py_ssize_t n = a.rows, h = half(n), rest = n - h
    if n <= INVERT_LEAF:
        return invert_leaf(a, row_defect)
    cdef Matrix first = part(a, 0, 0, h, h), across = part(a, 0, h, h, rest)
    cdef Matrix back = part(a, h, 0, rest, h), second = part(a, h, h, rest, rest)
    cdef Matrix exits = packed(work + h, h, rest), visits = packed(work + h + h * rest, rest, h)
    cdef double* deeper = work + h + 2 * h * rest

    # K = (-A_11)^-1, whose rows lose d_1 + A_12 e
    memcpy(work, row_defect, h * sizeof(double))
    add_row_sums(across, work)
    if not invert(first, work, deeper):
        return False
    # N_22 = (-(A_22 + A_21 K A_12))^-1, whose rows lose d_2 + A_21 K d_1
    gemm(first, across, exits)
    gemm(back, first, visits)
    gemm(back, exits, second, keep=1)
    matvec(visits, row_defect, row_defect + h, keep=1)
    if not invert(second, row_defect + h, deeper):
        return False
    # N_12 = K A_12 N_22;  N_21 = N_22 A_21 K;  N_11 = K + N_12 A_21 K
    gemm(exits, second, across)
    gemm(second, visits, back)
    gemm(across, visits, first, keep=1)
    return True


cdef Matrix square_of(rates) except *:
    cdef Matrix a = matrix_of(rates)
    if a.rows != a.cols or a.rows == 0:
        raise ValueError(f"GTH needs a square matrix, not shape {rates.shape}")
    return a


def gth_stationary(rates, bint overwrite=False):
    """A stationary vector (n,) of `rates` (n, n), and whether every state reaches the last one.

    If not, the vector belongs to the closed class that elimination completed first, and the
    caller must decide from the graph whether there are others.
    """
    cdef Matrix a = square_of(rates)
    cdef Py_ssize_t n = a.rows, last, k
    cdef Workspace space = Workspace()
    cdef Matrix lu = a if overwrite else space.matrix(n, n)
    cdef double* work = space.vector(3 * n + (WORK_MARGIN if n > FACTOR_LEAF else 0))
    result = new_vector(n)
    cdef double* pi = vector_of(result, n)
    cdef double mass
    with nogil:
        if not overwrite:
            copy(a, lu)
        last = factor(lu, work, work + n)
        last = min(last, n - 1)
        lu = part(lu, 0, 0, last + 1, last + 1)
        pi[last] = 1
        if not back_substitute(lu, last, pi):
            back_substitute_extended(lu, pi, <Extended*>work)
        mass = total(pi, n)
        for k in range(n):
            pi[k] /= mass
    return result, last == n - 1


def gth_inverse(rates, row_defect):
    """(-A)^-1 for off-diagonal `rates` (n, n) and row sums -row_defect (n,); None if singular."""
    cdef Matrix a = square_of(rates)
    cdef Py_ssize_t n = a.rows
    cdef Workspace space = Workspace()
    cdef double* work = space.vector(n + invert_work(n))
    memcpy(work, vector_of(row_defect, n), n * sizeof(double))
    result = new_matrix(n, n)
    cdef Matrix out = matrix_of(result)
    cdef bint nonsingular
    with nogil:
        copy(a, out)
        nonsingular = invert(out, work, work + n)
    return result if nonsingular else None
