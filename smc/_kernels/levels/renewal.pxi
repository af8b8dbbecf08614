"""The sums of the renewal form π_k = e_k + Σ_j π_(k-j) R_j of a level distribution.

The e_k are the `entries`, the R_j the `steps`, and `total` is (I - Σ R_j)^-1. All of them are
nonnegative and nothing here subtracts, so every result keeps its relative accuracy.
"""

from libc.math cimport pow

from smc._kernels.linalg cimport (
    Matrix, Stack, Workspace, add, add_row_sums, block, copy, dot, fill, gemm, matrix_of, matvec,
    new_matrix, new_vector, packed, row, stack_of, total, vecmat, vector_of,
)

cdef enum:
    BUFFER = 4096  # doubles


cpdef tuple ladder_of(blocks, within):
    """The ladder process of an M/G/1-type chain, from A*_0 = Σ_(k >= 0) A_k G^k.

    blocks : (K, m, m), starting with A_-1.  within : (m, m), A*_0, which is U for a QBD.
    Returns its rates A_-1 + A*_0, (m, m), and the row sums of A_-1, (m,).
    """
    cdef Stack stack = stack_of(blocks)
    cdef Matrix stays = matrix_of(within)
    cdef Py_ssize_t m = stack.rows
    if stack.count == 0 or not m == stack.cols == stays.rows == stays.cols:
        raise ValueError("the matrix does not fit the blocks")
    rates, falls = new_matrix(m, m), new_vector(m)
    cdef Matrix out = matrix_of(rates)
    copy(stays, out)
    add(block(stack, 0), out)
    add_row_sums(block(stack, 0), vector_of(falls, m))
    return rates, falls


def multiply_blocks(blocks, matrix):
    """Multiply each of blocks : (N, m, m) by matrix : (m, m) in place, and return their sum.

    It goes through a small buffer: fresh memory for all of them costs more than the products.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Matrix right = matrix_of(matrix), rows
    cdef Py_ssize_t m = right.rows, first = 0, count, k
    if not 0 < m == right.cols == stack.rows == stack.cols:
        raise ValueError("the matrix does not fit the blocks")
    cdef Py_ssize_t batch = max(min(BUFFER // (m * m), stack.count), 1)
    cdef Workspace space = Workspace()
    cdef Matrix buffer = space.matrix(batch * m, m)
    summed = new_matrix(m, m)
    cdef Matrix out = matrix_of(summed)
    with nogil:
        fill(out, 0)
        while first < stack.count:
            count = min(batch, stack.count - first)
            rows = packed(block(stack, first).data, count * m, m)
            copy(rows, packed(buffer.data, count * m, m))
            gemm(packed(buffer.data, count * m, m), right, rows)
            for k in range(first, first + count):
                add(block(stack, k), out)
            first += count
    return summed


def row_times_blocks(vector, blocks):
    """vector : (n,).  blocks : (J, n, m).  Returns the rows `vector @ blocks[j]`, (J, m)."""
    cdef Stack stack = stack_of(blocks)
    cdef double* x = vector_of(vector, stack.rows)
    cdef Py_ssize_t j
    result = new_matrix(stack.count, stack.cols)
    cdef Matrix out = matrix_of(result)
    with nogil:
        for j in range(stack.count):
            vecmat(x, block(stack, j), row(out, j))
    return result


cpdef double normalise(boundary, entries, fundamental) except? -1:
    """Scale in place a distribution whose `boundary` has mass 1 to a total mass of 1.

    boundary : (n,).  entries : (J, m).  fundamental : (m, m), the `total` of the renewal form.
    Returns the mass that it had.
    """
    cdef Matrix sources = matrix_of(entries), onward = matrix_of(fundamental)
    cdef Py_ssize_t n = len(boundary), m = sources.cols, i, j
    if not m == onward.rows == onward.cols:
        raise ValueError("the entries do not fit the fundamental matrix")
    cdef double* lowest = vector_of(boundary, n)
    cdef double mass = 1, entering
    # mass = 1 + (Σ_k e_k) total 1
    for i in range(m):
        entering = 0
        for j in range(sources.rows):
            entering += row(sources, j)[i]
        mass += entering * total(row(onward, i), m)
    for i in range(n):
        lowest[i] /= mass
    for i in range(sources.rows * m):
        sources.data[i] /= mass
    return mass


cpdef renewal_moments(entries, steps, fundamental, Py_ssize_t order, double first_level):
    """M_r = Σ_k k^r π_k for r = 0, ..., order, with the first entry at level `first_level`.

    entries : (J, m).  steps : (N, m, m).  fundamental : (m, m).  Returns (order + 1, m).

        M_r = (Σ_k k^r e_k + Σ_j (Σ_(s < r) C(r, s) j^(r - s) M_s) R_j) total

    Each order costs one product of a vector with the steps, 2 N m² operations.
    """
    cdef Matrix sources = matrix_of(entries), onward = matrix_of(fundamental)
    cdef Stack jumps = stack_of(steps)
    cdef Py_ssize_t m = sources.cols, depth = jumps.count, r, s, i, j
    if order < 0 or not m == jumps.rows == jumps.cols == onward.rows == onward.cols:
        raise ValueError("the parts of the renewal form do not fit each other")
    result = new_matrix(order + 1, m)
    cdef Matrix moments = matrix_of(result)
    cdef Workspace space = Workspace()
    cdef double* inflow = space.vector(m)
    cdef Matrix carried = space.matrix(depth, m)
    cdef double weight, binomial
    with nogil:
        for r in range(order + 1):
            # inflow = Σ_k k^r e_k
            fill(packed(inflow, 1, m), 0)
            for j in range(sources.rows):
                weight = 1 if r == 0 else first_level + j if r == 1 else pow(first_level + j, r)
                for i in range(m):
                    inflow[i] += weight * row(sources, j)[i]
            if r and depth:
                # carried[j - 1] = Σ_(s < r) C(r, s) j^(r - s) M_s, by Horner's rule in j
                fill(carried, 0)
                binomial = 1
                for s in range(r):
                    for j in range(depth):
                        for i in range(m):
                            row(carried, j)[i] += binomial * row(moments, s)[i]
                            row(carried, j)[i] *= j + 1
                    binomial = binomial * (r - s) / (s + 1)
                vecmat(carried.data, packed(jumps.data, depth * m, m), inflow, keep=1)
            vecmat(inflow, onward, row(moments, r))
    return result


def renewal_moment(renewal, Py_ssize_t order):
    """The sum of the entries of M_order, for the three arrays of a form that starts at level 1."""
    entries, steps, fundamental = renewal
    result = renewal_moments(entries, steps, fundamental, order, 1)
    cdef Matrix moments = matrix_of(result)
    return total(row(moments, order), moments.cols)


def tail_terms(middle, entries, steps, fundamental, weights):
    """What Σ_(i > k) π_i · weights is made of: direct[k] + Σ_(j = 1..N) π_(k+1-j) · through[N - j].

    middle : (L, m), the levels before the first entry.  entries : (J, m).  steps : (N, m, m).
    fundamental : (m, m).  weights : (m,).  Returns direct, (L + J + 1,), and through, (N, m).
    """
    cdef Matrix lowest = matrix_of(middle), sources = matrix_of(entries)
    cdef Matrix inverse = matrix_of(fundamental)
    cdef Stack jumps = stack_of(steps)
    cdef Py_ssize_t m = sources.cols, before = lowest.rows, depth = jumps.count, j
    if not m == lowest.cols == jumps.rows == jumps.cols == inverse.rows == inverse.cols:
        raise ValueError("the parts of the renewal form do not fit each other")
    direct_array, through_array = new_vector(before + sources.rows + 1), new_matrix(depth, m)
    cdef double* direct = vector_of(direct_array, before + sources.rows + 1)
    cdef Matrix through = matrix_of(through_array)
    cdef double* weight = vector_of(weights, m)
    cdef Workspace space = Workspace()
    cdef double* onward = space.vector(m)
    with nogil:
        # onward = total weights: the weight that one unit of entry leads to, on all levels
        matvec(inverse, weight, onward)
        for j in reversed(range(sources.rows)):
            direct[before + j] = direct[before + j + 1] + dot(row(sources, j), onward, m)
        for j in reversed(range(before)):
            direct[j] = direct[j + 1] + dot(row(lowest, j), weight, m)
        # through[N - j] = Σ_(i >= j) R_i onward
        for j in range(depth):
            matvec(block(jumps, depth - 1 - j), onward, row(through, j))
            if j:
                add(packed(row(through, j - 1), 1, m), packed(row(through, j), 1, m))
    return direct_array, through_array
