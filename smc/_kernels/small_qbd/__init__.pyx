"""From the blocks of a small, stable QBD to its certified G, R and U, in one call.

Nothing is computed here that the general loop does not compute by the same kernels.
"""

cimport numpy as cnp
from cpython.object cimport PyObject_GenericSetAttr
from libc.float cimport DBL_EPSILON

from smc._kernels.linalg cimport (
    Matrix, Monitor, Outcome, Stack, block, fill, matrix_of, new_matrix, new_vector, packed, row,
    stack_of, total, vector_of,
)

from smc._kernels.accuracy import ErrorBound, r_and_u
from smc._kernels.levels import generator_form, rank_one_block
from smc._kernels.linalg import largest_ratio
from smc._kernels.methods import Reduction, ScaledReduction, shifted_to_zero

cnp.import_array()


cdef class SmallQBDPath:
    """Called on any object, it gives the Solution of a small, stable QBD, and otherwise None.

    qbd_type, solution_type : the two classes.
    small_bounds : the error bound that is accepted at once, for each m that counts as small.
    reduced, scaled, explicit : the fields of a Solution that say how it was found.
    scaling : when the scaled reduction is tried, when it ends, and which answer is kept.
    examine(chain, g, monitor) : takes over a G whose first bounds are larger.
    """

    cdef object qbd_type, solution_type, max_iter, scaling, examine
    cdef list small_bounds
    cdef dict reduced, scaled, explicit
    cdef Py_ssize_t least_scaled

    def __cinit__(
        self, qbd_type, solution_type, small_bounds, max_iter, reduced, scaled, explicit, scaling,
        examine,
    ):
        self.qbd_type, self.solution_type = qbd_type, solution_type
        self.small_bounds, self.max_iter = small_bounds, max_iter
        self.reduced, self.scaled, self.explicit = reduced, scaled, explicit
        self.scaling, self.least_scaled, self.examine = scaling, scaling.least_size, examine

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

        # State the equation.
        row_defect = process.row_defect
        equation, scales = generator_form(blocks, row_defect)
        cdef Monitor monitor = Monitor.__new__(Monitor)

        rank_one = rank_one_block(equation)
        if rank_one is not None:
            if rank_one != 0:
                return None
            g = common_landing(block(stack_of(equation), 0))
            bound = self.small_bound(equation, row_defect, g)
            if bound is None:
                return None
            return self.solution(self.explicit, chain, scales, g, bound, monitor)

        if m >= self.least_scaled and suits_scaling(blocks, process, self.scaling.least_drift):
            g = self.by_scaling(equation, monitor)
            bound = None if g is None else self.small_bound(equation, row_defect, g)
            if (
                bound is not None
                and bound.entry_residual <= self.scaling.entry_residual
                and largest_ratio(bound.residuals) <= self.scaling.residual
            ):
                return self.solution(self.scaled, chain, scales, g, bound, monitor)
            monitor, bound = Monitor.__new__(Monitor), None

        # Iterate without subtraction until the smallest entries stand still.
        stochastic, entrywise, mixed, floor, bracket = True, True, False, 0, True
        reduction = Reduction(equation, row_defect, stochastic, entrywise, mixed, floor, bracket)
        g, outcome = reduction.cyclic(DBL_EPSILON, self.max_iter, monitor)
        reduction = None  # frees six matrices
        if <int>outcome != Outcome.CONVERGED:
            return None
        bound = self.small_bound(equation, row_defect, g)
        if bound is None:
            return self.examine(chain, g, monitor)
        return self.solution(self.reduced, chain, scales, g, bound, monitor)

    cdef by_scaling(self, equation, Monitor monitor):
        """G by the scaled reduction; None if that fails, or if an entry is too small for it."""
        cdef Py_ssize_t m = stack_of(equation).rows, j
        ones, shares = new_vector(m), new_vector(m)
        fill(packed(vector_of(ones, m), 1, m), 1)
        fill(packed(vector_of(shares, m), 1, m), 1.0 / m)
        shifted = shifted_to_zero(equation, 1.0, ones, shares)
        g, outcome = ScaledReduction(shifted).run(self.scaling.tol, self.scaling.max_iter, monitor)
        cdef double* entries = matrix_of(g).data
        cdef double share = 1.0 / m, least = share * <double>self.scaling.least_entry
        cdef bint is_good = <int>outcome == Outcome.CONVERGED
        for j in range(m * m):
            entries[j] += share
            is_good &= entries[j] >= least
        return g if is_good else None

    cdef small_bound(self, equation, row_defect, g):
        """Certify: the ErrorBound of G if it is small, and otherwise None."""
        # G is stochastic, so its powers have the rate 1 and need no weights.
        bound = ErrorBound(equation, row_defect, g, True, 1.0, None)
        cdef double small = self.small_bounds[matrix_of(g).rows]
        if <double>largest_ratio(bound.rows) <= small:
            return bound
        bound.sharpen()
        return bound if <double>largest_ratio(bound.rows) <= small else None

    cdef solution(self, dict how, chain, scales, g, bound, Monitor monitor):
        """Map back to G, R and U; None if R overflows."""
        r, u = r_and_u(chain._blocks, bound.returns, bound.losses, scales)
        if r is None:
            return None
        process = chain._phase_process
        cdef double residual = largest_ratio(bound.residuals, scales)
        if process.time == "continuous":
            residual /= largest_ratio(process.outflow)
        for matrix in (g, r, u):
            cnp.PyArray_CLEARFLAGS(matrix, cnp.NPY_ARRAY_WRITEABLE)

        # The constructor of a frozen dataclass would take as long as the reduction.
        cdef dict fields = how.copy()
        fields["chain"], fields["G"], fields["R"], fields["U"] = chain, g, r, u
        fields["residual"], fields["error_estimate"] = residual, largest_ratio(bound.rows)
        fields["trace"] = monitor.trace()
        solution = self.solution_type.__new__(self.solution_type)
        PyObject_GenericSetAttr(solution, "__dict__", fields)
        return solution


cdef bint suits_scaling(given, process, double least_drift) except -1:
    """The policy's test: a block has no zero, and the relative drift is below 1 but not tiny."""
    cdef Stack blocks = stack_of(given)
    cdef Py_ssize_t m = blocks.rows, i, k
    cdef double down = 0, up = 0
    for k in range(3):
        if has_no_zero(block(blocks, k)):
            break
    else:
        return False
    if not process.irreducible:
        return False
    cdef double* alpha = vector_of(process.alpha, m)
    for i in range(m):
        down += alpha[i] * total(row(block(blocks, 0), i), m)
        up += alpha[i] * total(row(block(blocks, 2), i), m)
    return least_drift <= 2 * (down - up) / (down + up) < 1


cdef bint has_no_zero(Matrix a) noexcept:
    cdef Py_ssize_t j
    for j in range(a.rows * a.cols):
        if a.data[j] == 0:
            return False
    return True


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
