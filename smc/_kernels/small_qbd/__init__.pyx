"""From the blocks of a small, stable QBD to its certified G, R and U, in one call.

Nothing is computed here that the general loop does not compute by the same kernels, and every
threshold comes from `_policy.py`.
"""

cimport numpy as cnp
from cpython.object cimport PyObject_GenericSetAttr
from libc.float cimport DBL_EPSILON

from smc._kernels.linalg cimport (
    Monitor, Outcome, fill, matrix_of, new_vector, packed, stack_of, vector_of,
)

from smc._kernels.accuracy import ErrorBound, Perron, r_and_u
from smc._kernels.levels import generator_form, has_full_block, rank_one_block, relative_drift
from smc._kernels.linalg import largest_ratio
from smc._kernels.methods import (
    Reduction, ScaledReduction, common_landing, g_from_decay, shifted_to_zero,
)

cnp.import_array()


cdef class SmallQBDPath:
    """Called on any object, it gives the Solution of a small, stable QBD, and otherwise None.

    qbd_type, solution_type : the two classes.
    limits : the policy's `SmallQBDLimits`.
    shortcuts_for(blocks) : the policy's choice of shortcuts in cyclic reduction.
    explicit, scaled, reduced(taken) : the attributes of a Solution that say how it was found.
    examine(chain, g, monitor, taken) : takes over a G whose first bounds are larger.
    """

    cdef object qbd_type, solution_type, limits, shortcuts_for, reduced, examine
    cdef tuple small_bounds
    cdef dict explicit, scaled
    cdef Py_ssize_t least_scaled

    def __cinit__(
        self, qbd_type, solution_type, limits, shortcuts_for, explicit, scaled, reduced, examine
    ):
        self.qbd_type, self.solution_type = qbd_type, solution_type
        self.limits, self.shortcuts_for, self.examine = limits, shortcuts_for, examine
        self.explicit, self.scaled, self.reduced = explicit, scaled, reduced
        self.small_bounds, self.least_scaled = limits.small_bounds, limits.scaled_size

    def __call__(self, chain):
        if not isinstance(chain, self.qbd_type):
            return None
        process = chain._phase_process
        cdef Py_ssize_t m = stack_of(chain._blocks).rows
        if m >= len(self.small_bounds):
            return None
        for _, drift in process.classes:
            if not <double>drift < 0:
                return None

        # State the equation.
        row_defect = process.row_defect
        equation, scales = generator_form(chain._blocks, row_defect)
        cdef Monitor monitor = Monitor.__new__(Monitor)

        rank_one = rank_one_block(equation)
        if rank_one is not None:
            g = common_landing(equation) if rank_one == 0 else self.by_decay(chain, equation)
            bound = self.small_bound(equation, row_defect, g)
            if bound is None or (rank_one and bound.entry_error > self.limits.entry_error):
                return None
            return self.solution(self.explicit, chain, scales, g, bound, monitor)

        if m >= self.least_scaled and self.suits_scaling(chain):
            g = self.by_scaling(equation, monitor)
            bound = self.small_bound(equation, row_defect, g)
            if (
                bound is not None
                and bound.entry_residual <= self.limits.entry_residual
                and largest_ratio(bound.residuals) <= self.limits.residual
            ):
                return self.solution(self.scaled, chain, scales, g, bound, monitor)
            monitor, bound = Monitor.__new__(Monitor), None

        # Iterate without subtraction until the smallest entries stand still.
        stochastic, entrywise, mixed, floor = True, True, False, 0
        shortcuts = self.shortcuts_for(equation)
        reduction = Reduction(equation, row_defect, stochastic, entrywise, mixed, floor, shortcuts)
        g, outcome = reduction.cyclic(DBL_EPSILON, self.limits.max_iter, monitor)
        taken, reduction = reduction.shortcuts_taken, None  # frees six matrices
        if <int>outcome != Outcome.CONVERGED:
            return None
        bound = self.small_bound(equation, row_defect, g)
        if bound is None:
            return self.examine(chain, g, monitor, taken)
        return self.solution(self.reduced(taken), chain, scales, g, bound, monitor)

    cdef by_decay(self, chain, equation):
        """G from the decay rate, for an up block of rank one; None if that fails."""
        process = chain._phase_process
        if not process.irreducible:
            return None
        cdef double guess = relative_drift(chain._blocks, process.alpha)
        cdef double log_root = Perron(equation, process.row_defect, 1, 1).root(guess)[0]
        return g_from_decay(equation, process.row_defect, True, -log_root)

    cdef bint suits_scaling(self, chain) except -1:
        blocks, process = chain._blocks, chain._phase_process
        if not (process.irreducible and has_full_block(blocks)):
            return False
        return self.limits.scaled_drift <= relative_drift(blocks, process.alpha) < 1

    cdef by_scaling(self, equation, Monitor monitor):
        """G by the scaled reduction; None if that fails, or if an entry is too small for it."""
        cdef Py_ssize_t m = stack_of(equation).rows, j
        ones, shares = new_vector(m), new_vector(m)
        fill(packed(vector_of(ones, m), 1, m), 1)
        fill(packed(vector_of(shares, m), 1, m), 1.0 / m)
        reduction = ScaledReduction(shifted_to_zero(equation, 1.0, ones, shares))
        g, outcome = reduction.run(self.limits.scaled_tol, self.limits.scaled_max_iter, monitor)
        cdef double* entries = matrix_of(g).data
        cdef double share = 1.0 / m, least = share * <double>self.limits.least_entry
        cdef bint is_good = <int>outcome == Outcome.CONVERGED
        for j in range(m * m):
            entries[j] += share
            is_good &= entries[j] >= least
        return g if is_good else None

    cdef small_bound(self, equation, row_defect, g):
        """Certify: the ErrorBound of G if there is a G and that is small, and otherwise None."""
        if g is None:
            return None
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
