"""From the blocks of a small, stable QBD to its certified G, R and U, in one call.

Nothing is computed here that the general loop does not compute by the same kernels.
"""

cimport numpy as cnp
from cpython.object cimport PyObject_GenericSetAttr
from libc.float cimport DBL_EPSILON

from smc._kernels.linalg cimport (
    Matrix, Monitor, Outcome, block, matrix_of, new_matrix, row, stack_of, total,
)

from smc._kernels.accuracy import ErrorBound, r_and_u
from smc._kernels.levels import generator_form, rank_one_block
from smc._kernels.linalg import largest_ratio
from smc._kernels.methods import Reduction

cnp.import_array()


cdef class SmallQBDPath:
    """Called on any object, it gives the Solution of a small, stable QBD, and otherwise None.

    qbd_type, solution_type : the two classes.
    small_bounds : the error bound that is accepted at once, for each m that counts as small.
    reduced, explicit : the fields of a Solution that say how it was found.
    examine(chain, g, monitor) : takes over a G whose first bounds are larger.
    """

    cdef object qbd_type, solution_type, max_iter, examine
    cdef list small_bounds
    cdef dict reduced, explicit

    def __cinit__(
        self, qbd_type, solution_type, small_bounds, max_iter, reduced, explicit, examine
    ):
        self.qbd_type, self.solution_type = qbd_type, solution_type
        self.small_bounds, self.max_iter = small_bounds, max_iter
        self.reduced, self.explicit, self.examine = reduced, explicit, examine

    def __call__(self, chain):
        if not isinstance(chain, self.qbd_type):
            return None
        blocks, process = chain._blocks, chain._phase_process
        cdef Py_ssize_t m = stack_of(blocks).rows
        if m >= len(self.small_bounds):
            return None
        for _, drift in process.classes:
            if not <double>drift < 0:
                return None

        # State the equation. Iterate without subtraction until the smallest entries stand still.
        cdef Monitor monitor = Monitor.__new__(Monitor)
        row_defect = process.row_defect
        equation, scales = generator_form(blocks, row_defect)
        rank_one = rank_one_block(equation)
        if rank_one is None:
            stochastic, entrywise, mixed, floor, centre, bracket = True, True, False, 0, 0, True
            reduction = Reduction(
                equation, row_defect, stochastic, entrywise, mixed, floor, centre, bracket
            )
            g, outcome = reduction.cyclic(DBL_EPSILON, self.max_iter, monitor)
            reduction = None  # frees seven matrices
            if <int>outcome != Outcome.CONVERGED:
                return None
        elif rank_one == 0:
            g = common_landing(block(stack_of(equation), 0))
        else:
            return None

        # Certify. G is stochastic, so its powers have the rate 1 and need no weights.
        bound = ErrorBound(equation, row_defect, g, True, 1.0, None)
        cdef double error = largest_ratio(bound.rows), small = self.small_bounds[m]
        if not error <= small:
            bound.sharpen()
            error = largest_ratio(bound.rows)
        if not error <= small:
            return self.examine(chain, g, monitor) if rank_one is None else None

        # Map back.
        r, u = r_and_u(blocks, bound.returns, bound.losses, scales)
        if r is None:
            return None
        cdef double residual = largest_ratio(bound.residuals, scales)
        if process.time == "continuous":
            residual /= largest_ratio(process.outflow)
        for matrix in (g, r, u):
            cnp.PyArray_CLEARFLAGS(matrix, cnp.NPY_ARRAY_WRITEABLE)

        # The constructor of a frozen dataclass would take as long as the reduction.
        cdef dict fields = (self.reduced if rank_one is None else self.explicit).copy()
        fields["chain"], fields["G"], fields["R"], fields["U"] = chain, g, r, u
        fields["residual"], fields["error_estimate"] = residual, error
        fields["trace"] = monitor.trace()
        solution = self.solution_type.__new__(self.solution_type)
        PyObject_GenericSetAttr(solution, "__dict__", fields)
        return solution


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
