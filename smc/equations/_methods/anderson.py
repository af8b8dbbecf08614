"""The U-based iteration with Anderson's acceleration, on thin factors where there are any."""

import numpy as np

from smc._kernels.linalg import Outcome
from smc._kernels.methods import LowRankDown, Map, UBased, accelerate
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._equation import Equation
from smc.equations._methods.low_rank import find_factors, thin_iteration
from smc.equations._problem import MethodResult, Problem

DEPTH = 20
# The history of a large problem is kept to this many entries, but to no fewer than four steps.
HISTORY_ENTRIES = 2**22
LIMIT = 1000
# Small entries of G decide the distribution when phases are weakly coupled.
ENTRYWISE_TOLERANCE = 1e-14


def anderson(problem: Problem, full_steps: int = LIMIT) -> MethodResult:
    """Solve with at most `full_steps` steps on the whole matrix."""
    equation, settings, monitor = problem.equation, problem.settings, problem.monitor
    tol, limit = settings.tolerance(4 * EPS), settings.iterations(LIMIT)

    def iterate(
        step: Map, start: Array, tol: float, steps: int, entrywise: bool = False
    ) -> tuple[Array, Outcome, float]:
        depth = min(DEPTH, steps, start.size, max(HISTORY_ENTRIES // start.size, 4))
        steps = min(steps, limit - monitor.count)
        signed = equation.is_shifted or isinstance(step, LowRankDown)
        return accelerate(step, start, depth, tol, steps, monitor, entrywise, not signed)

    start, remark = problem.start, ""
    factors = find_factors(equation) if start is None and equation.stochastic else None
    if factors and (thin := thin_iteration(equation, factors, _first_guess(equation)[0])):
        factor, outcome, _ = iterate(thin.step, thin.start, tol, limit)
        if outcome == Outcome.CONVERGED:
            start, remark = thin.expand(factor), str(factors)
            tol = max(tol, 16 * EPS)
    if start is None:
        start = _first_guess(equation)
    elif equation.stochastic:
        start = _stochastic(start)

    step = UBased(equation.blocks, equation.gth_row_defect, equation.stochastic)
    steps = limit if full_steps == LIMIT else full_steps
    x, outcome, entrywise_step = iterate(step, start, tol, steps)
    refine = outcome == Outcome.CONVERGED and settings.tol is None and not equation.is_shifted
    if refine and entrywise_step > ENTRYWISE_TOLERANCE:
        x, outcome, _ = iterate(step, x, ENTRYWISE_TOLERANCE, steps, entrywise=True)
    return MethodResult(x, outcome, remark)


def _first_guess(equation: Equation) -> Array:
    """Where the steps down land, on average.

    From the identity, weakly coupled phases would start next to another solution, which keeps
    them apart and attracts the extrapolation.
    """
    m = equation.size
    if not equation.stochastic:
        return np.zeros((m, m))
    if not equation.irreducible:
        return np.eye(m)
    landing = equation.alpha @ equation.blocks[0]
    return np.tile(landing / landing.sum(), (m, 1))


def _stochastic(matrix: Array) -> Array:
    """A stochastic matrix near `matrix`; a zero row becomes that of the identity."""
    matrix = matrix.clip(0)
    matrix[np.diag_indices_from(matrix)] += ~matrix.any(1)
    return matrix / matrix.sum(1, keepdims=True)
