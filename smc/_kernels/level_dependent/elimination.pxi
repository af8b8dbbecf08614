"""Block elimination from the top level (Gaver, Jacobs and Latouche, 1984), with GTH inverses.

With L_k, A_k and B_k the local, up and down blocks out of level k, and K the top level:

    U_K = L_K + returns;   R_k = A_(k-1) (-U_k)^-1;   U_(k-1) = L_(k-1) + R_k B_k;
    pi_0 U_0 = 0;          pi_k = pi_(k-1) R_k.

The rows of U_k sum to -B_k e, so its diagonal is never formed and nothing is subtracted. Only the
rising rows of R_k, those in which A_(k-1) is not zero, are computed and kept. A level of m phases
costs 6 m^3 flops if its blocks are dense, and 2 m^3 if they are sparse. If few rows rise it costs
2 m^3 / 3, and if L_k is also banded, a few m^2.
"""

from libc.float cimport DBL_MIN
from libc.stdint cimport uint8_t

from smc._kernels.linalg cimport (
    Monitor, Workspace, add, factor, fill, gemm, invert, packed, part,
    solve_row, total, vector_of,
)

cdef enum:
    # A block is multiplied as a dense one if more than one entry in so many is not zero.
    DENSE_SHARE = 10
    # If fewer than one row in so many rises, solving for each beats an inverse.
    FEW_ROWS = 8


cdef struct Sparse:  # CSR, with ascending columns in each row
    const int32_t* indptr
    const int32_t* columns
    const double* rates


cdef struct Entries:  # of one block, row by row
    int32_t* rows
    int32_t* columns
    double* rates
    Py_ssize_t count
    double* row_sums


cdef inline void push_row(
    Entries* block, Py_ssize_t i, Sparse chain, Py_ssize_t start, Py_ssize_t stop, int32_t left
) noexcept nogil:
    """Add the chain's entries from `start` to `stop` as row i of a block from column `left`."""
    cdef Py_ssize_t count = block.count, e
    for e in range(stop - start):
        block.rows[count + e] = <int32_t>i
        block.columns[count + e] = chain.columns[start + e] - left
        block.rates[count + e] = chain.rates[start + e]
    block.count += stop - start
    block.row_sums[i] = total(chain.rates + start, stop - start)


cdef Entries new_entries(Workspace space, Py_ssize_t m) except *:
    """With workspace for m by m."""
    cdef double* store = space.matrix(2, m * m).data
    return Entries(<int32_t*>store, <int32_t*>store + m * m, store + m * m, 0, space.vector(m))


cdef void scatter(Entries block, Matrix out) noexcept nogil:
    cdef Py_ssize_t e
    fill(out, 0)
    for e in range(block.count):
        row(out, block.rows[e])[block.columns[e]] = block.rates[e]


cdef Matrix as_dense(Entries block, Matrix spare) noexcept nogil:
    """The block in the shape of `spare`, which is needed only if it has a zero."""
    if block.count == spare.rows * spare.cols:
        return packed(block.rates, spare.rows, spare.cols)
    scatter(block, spare)
    return spare


cdef inline Py_ssize_t first_entry(
    Sparse chain, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t column
) noexcept nogil:
    """The first of a row's entries from `start` to `stop` that is not left of `column`."""
    while start + 8 <= stop and chain.columns[start + 7] < column:
        start += 8
    while start < stop and chain.columns[start] < column:
        start += 1
    return start


cdef Py_ssize_t read_level(
    Sparse chain, Py_ssize_t below, Py_ssize_t first, Matrix local, Entries* down, Entries* up,
    int32_t* risers,
) noexcept nogil:
    """Split the rows from `first` on into their blocks, and count the rising rows.

    `below` is the first state of the level below. Row t of `up` is row risers[t] of the level.
    With no `up`, the moves up are dropped.
    """
    cdef Py_ssize_t m = local.rows, count = 0, i, e, start, stays, rises, stop
    fill(local, 0)
    down.count = 0
    if up:
        up.count = 0
    for i in range(m):
        start, stop = chain.indptr[first + i], chain.indptr[first + i + 1]
        stays = first_entry(chain, start, stop, first)
        rises = first_entry(chain, stays, stop, first + m)
        push_row(down, i, chain, start, stays, <int32_t>below)
        for e in range(stays, rises):
            row(local, i)[chain.columns[e] - first] = chain.rates[e]
        if rises < stop:
            if up:
                push_row(up, count, chain, rises, stop, <int32_t>(first + m))
            risers[count] = <int32_t>i
            count += 1
    return count


cdef bint factor_sparse(Matrix u, double* falls, double* work) noexcept nogil:
    """`factor`, which skips the zeros of a banded or bordered u until it has filled in."""
    cdef Py_ssize_t m = u.rows, k, i, j, stop, count, rest
    cdef int32_t* entering = <int32_t*>work
    cdef double* source
    cdef double pivot
    for k in range(m):
        source, stop, count, rest = row(u, k), m, 0, m - k
        while stop > k + 1 and source[stop - 1] == 0:
            stop -= 1
        for i in range(k + 1, m):
            entering[count] = <int32_t>i
            count += row(u, i)[k] != 0
        if rest > 16 and count * (stop - k) * DENSE_SHARE > rest * rest:
            return factor(part(u, k, k, rest, rest), falls + k, work) == rest
        pivot = falls[k] + total(source + k + 1, stop - k - 1)
        if not pivot >= DBL_MIN:
            return False
        source[k], falls[k] = -pivot, falls[k] / pivot
        for j in range(k + 1, stop):
            source[j] /= -pivot
        # u[i, j] += u[i, k] u[k, j] / pivot
        for j in range(count):
            i = entering[j]
            falls[i] += row(u, i)[k] * falls[k]
            add_multiple(-row(u, i)[k], source + k + 1, row(u, i) + k + 1, stop - k - 1)
    return True


cdef bint find_step(
    Matrix u, Entries down, Entries up, Matrix step, double* spare, double* work
) noexcept nogil:
    """step = up (-u)^-1, of shape (rising rows, m). Destroys u and the row sums of `down`.

    False if u is singular.
    """
    cdef Py_ssize_t m = u.rows, e, j, t
    cdef double rate
    cdef double* source
    cdef double* target
    cdef double* falls = down.row_sums
    if step.rows * FEW_ROWS < m:
        if not factor_sparse(u, falls, work):
            return False
        scatter(up, step)
        for t in range(step.rows):
            solve_row(row(step, t), u)
        return True
    if not invert(u, falls, work):
        return False
    if up.count * DENSE_SHARE > step.rows * m and m > 4:
        gemm(as_dense(up, packed(spare, step.rows, m)), u, step)
        return True
    for e in range(up.count):
        rate, source, target = up.rates[e], row(u, up.columns[e]), row(step, up.rows[e])
        if e and up.rows[e] == up.rows[e - 1]:
            add_multiple(rate, source, target, m)
        else:
            for j in range(m):
                target[j] = rate * source[j]
    return True


cdef inline void add_multiple(
    double scale, const double* x, double* out, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        out[j] += scale * x[j]


cdef void add_excursions(
    Matrix step, Entries down, const int32_t* risers, Matrix u, double* spare, double* product
) noexcept nogil:
    """u[risers] += step down, with `step` (rising rows, m), `down` (m, n) and `u` (n, n)."""
    cdef Py_ssize_t m = step.cols, n = u.rows, whole = step.rows // 4 * 4, t, s, e, i, j
    cdef double* source
    cdef double* targets[4]
    cdef double rate
    if down.count * DENSE_SHARE > m * n and m > 4:
        gemm(step, as_dense(down, packed(spare, m, n)), packed(product, step.rows, n))
        for t in range(step.rows):
            add_multiple(1, product + t * n, row(u, risers[t]), n)
        return
    # Four rows at a time share the reading of each entry.
    for t in range(0, whole, 4):
        source = row(step, t)
        for s in range(4):
            targets[s] = row(u, risers[t + s])
        for e in range(down.count):
            i, j, rate = down.rows[e], down.columns[e], down.rates[e]
            for s in range(4):
                targets[s][j] += source[s * m + i] * rate
    for t in range(whole, step.rows):
        for e in range(down.count):
            row(u, risers[t])[down.columns[e]] += row(step, t)[down.rows[e]] * down.rates[e]


cdef Py_ssize_t mark_rising(
    Sparse chain, const int32_t[::1] offsets, uint8_t[::1] rising
) except -1:
    """Mark the states that rise, and count the entries of their rows of R_1, R_2, ..."""
    cdef Py_ssize_t top = offsets.shape[0] - 2, stored = 0, k, i
    cdef const int32_t* indptr = chain.indptr
    cdef const int32_t* columns = chain.columns
    for k in range(top + 1):
        for i in range(offsets[k], offsets[k + 1]):
            if indptr[i] == indptr[i + 1]:
                continue
            if columns[indptr[i]] < offsets[max(k - 1, 0)] or (
                k < top and columns[indptr[i + 1] - 1] >= offsets[k + 2]
            ):
                raise ValueError("a move skips a level")
            if k < top and columns[indptr[i + 1] - 1] >= offsets[k + 1]:
                rising[i] = True
                stored += offsets[k + 2] - offsets[k + 1]
    return stored


def eliminate(
    const int32_t[::1] indptr, const int32_t[::1] columns, const double[::1] rates,
    const int32_t[::1] offsets, returns,
):
    """U_0, which states rise, and the rising rows of R_1, R_2, ... one after another.

    The CSR matrix has no repeated entries, and links only neighbouring levels, of which level k
    has the states offsets[k], ..., offsets[k + 1] - 1. The moves up from the top level are replaced
    by `returns`, which is (n, n) for its last n states. None if some U_k is singular.
    """
    cdef Py_ssize_t top = offsets.shape[0] - 2, largest, stored, k, m, n, count
    cdef Sparse chain = Sparse(&indptr[0], NULL, NULL)
    if columns.shape[0]:
        chain.columns, chain.rates = &columns[0], &rates[0]
    cdef Matrix closure = matrix_of(returns)
    if not closure.rows == closure.cols <= offsets[top + 1] - offsets[top]:
        raise ValueError("the returns do not fit the top level")

    rising_states = np.zeros(offsets[top + 1], np.uint8)
    cdef uint8_t[::1] rising = rising_states
    largest, stored = np.diff(offsets).max(), mark_rising(chain, offsets, rising)
    steps = np.empty(stored + 1)
    cdef double* next_step = vector_of(steps, stored + 1) + stored

    cdef Workspace space = Workspace()
    cdef Py_ssize_t square = largest * largest
    cdef Matrix u = space.matrix(1, square), lower = space.matrix(1, square), step
    cdef double* spare = space.matrix(1, square).data
    cdef double* product = space.matrix(1, square).data
    # invert_work need not grow with m, but stays below m^2.
    cdef double* work = space.matrix(1, square + 4 * largest + 512).data
    cdef int32_t* risers = <int32_t*>space.vector(largest)
    cdef Entries down = new_entries(space, largest), lower_down = new_entries(space, largest)
    cdef Entries up = new_entries(space, largest)
    cdef Monitor monitor = Monitor()
    cdef bint is_nonsingular = True
    with nogil:
        m = offsets[top + 1] - offsets[top]
        u = packed(u.data, m, m)
        read_level(chain, offsets[max(top - 1, 0)], offsets[top], u, &down, NULL, risers)
        add(closure, part(u, m - closure.rows, m - closure.rows, closure.rows, closure.rows))
        for k in range(top, 0, -1):
            m, n = u.rows, offsets[k] - offsets[k - 1]
            lower = packed(lower.data, n, n)
            count = read_level(
                chain, offsets[max(k - 2, 0)], offsets[k - 1], lower, &lower_down, &up, risers
            )
            next_step -= count * m
            step = packed(next_step, count, m)
            # R_k = A_(k-1) (-U_k)^-1
            is_nonsingular = find_step(u, down, up, step, spare, work)
            if not is_nonsingular:
                break
            # U_(k-1) = L_(k-1) + R_k B_k
            add_excursions(step, down, risers, lower, spare, product)
            u, lower = lower, u
            down, lower_down = lower_down, down
            if m > 16 or k % 1024 == 0:
                monitor.poll()
    if not is_nonsingular:
        return None
    lowest = new_matrix(u.rows, u.rows)
    memcpy(matrix_of(lowest).data, u.data, u.rows * u.rows * sizeof(double))
    return lowest, rising_states, steps
