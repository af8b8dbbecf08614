"""From the blocks of a small, stable QBD to its certified G, R and U, in one call.

Nothing is computed here that the general loop does not compute by the same kernels.
"""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON

from smc._kernels.linalg cimport (
    Matrix, Monitor, Outcome, block, matrix_of, new_matrix, row, stack_of, total,
)

from smc._kernels.accuracy import ErrorBound, r_and_u
from smc._kernels.levels import generator_form, rank_one_block
from smc._kernels.linalg import largest_ratio
from smc._kernels.methods import Reduction

cnp.import_array()


def solve_small_qbd(blocks, process, Py_ssize_t max_iter, double small):
    """blocks : (3, m, m), the chain's own.  process : its PhaseProcess, with a negative drift.

    Returns G, (m, m), or None if the general loop must find it; the monitor of its iteration; and
    the fields of the Solution, or None if the first bounds on G's error are above `small`.
    """
    cdef Monitor monitor = Monitor.__new__(Monitor)
    row_defect = process.row_defect

    # State the equation, and iterate without subtraction until the smallest entries stand still.
    equation, scales = generator_form(blocks, row_defect)
    rank_one = rank_one_block(equation)
    if rank_one == 0:
        g = common_landing(block(stack_of(equation), 0))
    elif rank_one is None:
        stochastic, entrywise, mixed, floor, centre, bracket = True, True, False, 0.0, 0.0, True
        reduction = Reduction(
            equation, row_defect, stochastic, entrywise, mixed, floor, centre, bracket
        )
        g, outcome = reduction.cyclic(DBL_EPSILON, max_iter, monitor)
        if <int>outcome != Outcome.CONVERGED:
            return None, monitor, None
    else:
        return None, monitor, None

    # Certify: G is stochastic, so its powers have the rate 1 and need no weights.
    bound = ErrorBound(equation, row_defect, g, True, 1.0, None)
    cdef double error = largest_ratio(bound.rows)
    if not error <= small:
        bound.sharpen()
        error = largest_ratio(bound.rows)
        if not error <= small:
            return g, monitor, None

    # Map back.
    r, u = r_and_u(blocks, bound.returns, bound.losses, scales)
    if r is None:
        return None, monitor, None
    cdef double residual = largest_ratio(bound.residuals, scales)
    if process.time == "continuous":
        residual /= largest_ratio(process.outflow)
    for matrix in (g, r, u):
        cnp.PyArray_CLEARFLAGS(matrix, cnp.NPY_ARRAY_WRITEABLE)
    fields = {"G": g, "R": r, "U": u, "residual": residual, "error_estimate": error}
    fields["trace"] = monitor.trace()
    return g, monitor, fields


cdef common_landing(Matrix down):
    """The stochastic G of a down block of rank one: each row is the normalised sum of its rows."""
    cdef Py_ssize_t m = down.rows, i, j
    result = new_matrix(m, m)
    cdef Matrix g = matrix_of(result)
    cdef double mass = total(down.data, m * m), landing
    for j in range(m):
        landing = 0
        for i in range(m):
            landing += row(down, i)[j]
        for i in range(m):
            row(g, i)[j] = landing / mass
    return result
