"""One pass over a chain's blocks: what checking, the drift and the choice of method need."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt

from smc._kernels.linalg cimport (
    Matrix, Stack, add_row_sums, block, copy, dot, fill, matrix_of, new_matrix, new_stack,
    new_vector, row, stack_of, total, vector_of,
)

from smc._kernels.linalg import gth_stationary

cnp.import_array()

# A drift this small beside the moves that cancel in it is zero to working precision.
cdef double NULL_DRIFT = 16 * DBL_EPSILON
cdef object new_tuple = getattr(tuple, "__new__")


cdef inline double scan(const double* x, Py_ssize_t size, double* least) noexcept nogil:
    """The sum of x. Lowers `least` to the smallest entry; a NaN shows in the sum."""
    cdef double even = 0, odd = 0, low_even = least[0], low_odd = least[0]
    cdef Py_ssize_t j
    for j in range(0, size - 1, 2):
        even += x[j]
        odd += x[j + 1]
        low_even, low_odd = min(low_even, x[j]), min(low_odd, x[j + 1])
    if size % 2:
        even += x[size - 1]
        low_even = min(low_even, x[size - 1])
    least[0] = min(low_even, low_odd)
    return even + odd


cdef inline double scan_off_diagonal(Matrix a, Py_ssize_t i, double* least) noexcept nogil:
    return scan(row(a, i), i, least) + scan(row(a, i) + i + 1, a.cols - i - 1, least)


cdef inline double arithmetic_slack(Py_ssize_t count) noexcept nogil:
    """How far floating point alone moves a sum of `count` terms, relative to their size."""
    return 4 * DBL_EPSILON * (1 + sqrt(count))


cdef inline bint is_discrete_row(double outflow, double diagonal, double slack) noexcept nogil:
    return diagonal >= 0 and fabs(outflow + diagonal - 1) <= slack


cdef inline bint is_continuous_row(double outflow, double diagonal, double slack) noexcept nogil:
    return outflow < INFINITY and fabs(outflow + diagonal) <= slack * outflow


cdef bint is_plain_matrix(matrix) noexcept:
    return (
        cnp.PyArray_CheckExact(matrix)
        and cnp.PyArray_TYPE(matrix) == cnp.NPY_DOUBLE
        and cnp.PyArray_NDIM(matrix) == 2
        and cnp.PyArray_ISCARRAY_RO(matrix)
    )


def stacked(matrices, Py_ssize_t most_entries):
    """A new (K, m, m) array from a list or tuple of K square C-ordered float64 arrays.

    None for anything else, and if there would be more than `most_entries` entries.
    """
    cdef Py_ssize_t count = len(matrices), m = 0, k
    for matrix in matrices:
        if not is_plain_matrix(matrix):
            return None
        m = m or cnp.PyArray_DIM(matrix, 0)
        if not 0 < m == cnp.PyArray_DIM(matrix, 0) == cnp.PyArray_DIM(matrix, 1):
            return None
    if count == 0 or m * m > most_entries // count:
        return None
    result = new_stack(count, m, m)
    cdef Stack out = stack_of(result)
    for k in range(count):
        copy(matrix_of(matrices[k]), block(out, k))
    return result


cpdef tuple block_statistics(blocks, Py_ssize_t local):
    """Summarise blocks : (K, m, m), of which number `local` keeps the level.

    Returns
        Σ_k blocks[k], (m, m);
        the rate of leaving each phase, (m,);
        the rows Σ_(k < local) (local - k) blocks[k] 1 and Σ_(k > local) (k - local) blocks[k] 1,
        the levels moved per unit of time in each direction, (2, m);
        whether the blocks are, as they stand, those of a chain in discrete time;
        the same for continuous time.
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows, i, j, k
    if stack.cols != m or not 0 <= local < stack.count:
        raise ValueError("the blocks must be square, and include the local one")
    summed, outflows, moves = new_matrix(m, m), new_vector(m), new_matrix(2, m)
    cdef Matrix rates = matrix_of(summed), moved = matrix_of(moves), a
    cdef double* outflow = vector_of(outflows, m)
    cdef double* levels
    cdef double mass, diagonal, jump, least = 0, slack = arithmetic_slack(stack.count * m)
    cdef bint discrete = True, continuous = True
    with nogil:
        fill(rates, 0)
        fill(moved, 0)
        for k in range(stack.count):
            a, levels, jump = block(stack, k), row(moved, k > local), fabs(k - local)
            for j in range(m * m):
                rates.data[j] += a.data[j]
            for i in range(m):
                mass = scan_off_diagonal(a, i, &least) if k == local else scan(row(a, i), m, &least)
                outflow[i] += mass
                levels[i] += jump * mass
        for i in range(m):
            diagonal = row(block(stack, local), i)[i]
            discrete &= is_discrete_row(outflow[i], diagonal, slack)
            continuous &= is_continuous_row(outflow[i], diagonal, slack)
    return summed, outflows, moves, least == 0 and discrete, least == 0 and continuous


cpdef double drift_of(moves, alpha) except? -1:
    """α Σ_k (k - local) blocks[k] 1; exactly 0 if it is lost in rounding.

    moves : (2, m), from `block_statistics`.  alpha : (m,), the stationary phases of one class.
    """
    cdef Matrix moved = matrix_of(moves)
    if moved.rows != 2:
        raise ValueError("the moves need a row for each direction")
    cdef double* weights = vector_of(alpha, moved.cols)
    cdef double backward = dot(row(moved, 0), weights, moved.cols)
    cdef double forward = dot(row(moved, 1), weights, moved.cols)
    return forward - backward if fabs(forward - backward) > NULL_DRIFT * (forward + backward) else 0


def irreducible_phases(blocks, Py_ssize_t local, time, int direction, process_type, class_type):
    """The PhaseProcess of blocks : (K, m, m) that need no repair, in the usual case; else None.

    That is where the phases all communicate, the drift is not zero, and `time` is None or right.
    Block k changes the level by direction · (k - local). The types are the two named tuples.
    """
    rates, outflow, moves, discrete, continuous = block_statistics(blocks, local)
    its_time = "discrete" if discrete else "continuous"
    if not (discrete or continuous) or not (time is None or type(time) is str and time == its_time):
        return None
    alpha, connected = gth_stationary(rates, True)
    cdef cnp.npy_intp m = len(alpha), i
    cdef double least = 1, drift = direction * drift_of(moves, alpha)
    scan(vector_of(alpha, m), m, &least)
    if not (connected and least > 0 and drift != 0):
        return None
    phases = cnp.PyArray_EMPTY(1, &m, cnp.NPY_INT32, False)
    for i in range(m):
        (<cnp.int32_t*>cnp.PyArray_DATA(phases))[i] = <cnp.int32_t>i
    # A named tuple's own constructor would take longer than all of the above.
    classes = [new_tuple(class_type, (phases, drift))]
    return new_tuple(process_type, (its_time, outflow, new_vector(m), alpha, classes, True))


def generator_form(blocks, row_defect):
    """The blocks with the diagonal of block 1 implied by the other entries and `row_defect`.

    blocks : (K, m, m).  row_defect : (m,).

    Each row is scaled by a power of two, so exactly, to a total rate between 1/2 and 1. Zero
    blocks at the end are dropped. Returns the new blocks, and the scales, (m,).
    """
    cdef Stack stack = stack_of(blocks)
    cdef Py_ssize_t m = stack.rows, count = stack.count, i, j, k
    while count > 3 and total(block(stack, count - 1).data, m * m) == 0:
        count -= 1
    result, scales, outflows = new_stack(count, m, m), new_vector(m), new_vector(m)
    cdef Stack out = stack_of(result)
    cdef double* scale = vector_of(scales, m)
    cdef double* lost = vector_of(row_defect, m)
    cdef double* source
    cdef double* target
    cdef double* outflow = vector_of(outflows, m)
    cdef double power, least = 0
    cdef int exponent
    with nogil:
        # From the last block, as a rule the smallest, so that long tails are summed well.
        for k in reversed(range(2, count)):
            add_row_sums(block(stack, k), outflow)
        add_row_sums(block(stack, 0), outflow)
        for i in range(m):
            outflow[i] += lost[i] + scan_off_diagonal(block(stack, 1), i, &least)
            frexp(outflow[i], &exponent)
            scale[i] = ldexp(1, min(-exponent, 1000))
        for k in range(count):
            for i in range(m):
                source, target, power = row(block(stack, k), i), row(block(out, k), i), scale[i]
                for j in range(m):
                    target[j] = power * source[j]
        for i in range(m):
            row(block(out, 1), i)[i] = -scale[i] * outflow[i]
    return result, scales
