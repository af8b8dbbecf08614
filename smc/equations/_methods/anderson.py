"""The U-based iteration with Anderson's acceleration, on thin factors where there are any."""

from __future__ import annotations

import numpy as np

from smc._kernels.linalg import Outcome
from smc._kernels.methods import FactorMap, LowRankDown, LowRankUp, Map, UBased, accelerate
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._equation import Equation
from smc.equations._factors import Factors
from smc.equations._problem import MethodResult, Problem

DEPTH = 20
# The history of a large problem is kept to this many entries, but to no fewer than four steps.
HISTORY_ENTRIES = 2**22
LIMIT = 1000
# Small entries of G decide the distribution when phases are weakly coupled.
ENTRYWISE_TOLERANCE = 1e-14
# An entrywise step up to this is rounding noise, and is not worth a second run.
ENTRYWISE_NOISE = 10 * ENTRYWISE_TOLERANCE


def anderson(problem: Problem, full_steps: int = LIMIT) -> MethodResult:
    """Solve with at most `full_steps` steps on the whole matrix.

    Notes
    -----
    The map is X ← (-(C_1 + C_2 X + C_3 X² + ...))^-1 C_0, and each new point is the combination of
    its last 20 images whose residual is least. A step costs 2 K m³ operations, or about 2 K m² r
    where blocks have rank r. Convergence is linear and not assured, but takes tens of steps where
    the plain iteration takes hundreds. Once the steps are small in norm, it goes on until they
    are small beside each entry.

    References
    ----------
    Anderson (1965), in the form of Walker and Ni (2011).
    """
    equation, settings = problem.equation, problem.settings
    tol, limit = settings.tolerance(4 * EPS), settings.iterations(LIMIT)
    start, remark = problem.start, ""
    factors = equation.factors if start is None and equation.stochastic else None
    if factors and (thin := _thin_map(equation, factors)).start is not None:
        signed = factors.of_down and not factors.exact
        factor, outcome = _iterate(
            problem, thin, thin.start, tol, limit, signed=signed, refine=factors.exact
        )
        if outcome == Outcome.CONVERGED:
            start, remark = thin.expand(factor), str(factors)
            if factors.exact:
                return MethodResult(start, outcome, remark)
            tol = max(tol, 16 * EPS)
    if start is None:
        start = _first_guess(equation)
    elif equation.stochastic:
        start = _stochastic(start)

    step = UBased(equation.blocks, equation.gth_row_defect, equation.stochastic)
    steps, signed = limit if full_steps == LIMIT else full_steps, equation.is_shifted
    x, outcome = _iterate(problem, step, start, tol, steps, signed=signed, refine=not signed)
    return MethodResult(x, outcome, remark)


def _thin_map(equation: Equation, factors: Factors) -> FactorMap:
    """The U-based step of a stochastic equation, on the thin factor.

    Notes
    -----
    With K = (-C_1)^-1 found once, G = Z Y_0 for a down block of low rank, and G = K C_0 + K L V
    for up blocks of low rank. The unknown Z or V has m r entries, and a step costs 2 m² r
    operations for each block.
    """
    assert equation.alpha is not None
    kind = LowRankDown if factors.of_down else LowRankUp
    return kind(equation.blocks, factors.left, factors.right, equation.alpha, factors.exact)


def _iterate(
    problem: Problem, step: Map, start: Array, tol: float, steps: int, *, signed: bool, refine: bool
) -> tuple[Array, Outcome]:
    """Converge in norm and then, to `refine`, entry by entry. Each takes at most `steps`."""
    settings, monitor = problem.settings, problem.monitor
    depth = min(DEPTH, steps, start.size, max(HISTORY_ENTRIES // start.size, 4))

    def run(start: Array, tol: float, entrywise: bool) -> tuple[Array, Outcome, float]:
        allowed = min(steps, settings.iterations(LIMIT) - monitor.count)
        return accelerate(step, start, depth, tol, allowed, monitor, entrywise, not signed)

    x, outcome, entrywise_step = run(start, tol, entrywise=False)
    refine = refine and outcome == Outcome.CONVERGED and settings.tol is None
    if refine and entrywise_step > ENTRYWISE_NOISE:
        x, outcome, _ = run(x, ENTRYWISE_TOLERANCE, entrywise=True)
    return x, outcome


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
    return np.full((m, m), landing / landing.sum())


def _stochastic(matrix: Array) -> Array:
    """A stochastic matrix near `matrix`; a zero row becomes that of the identity."""
    matrix = matrix.clip(0)
    empty = np.flatnonzero(~matrix.any(1))
    matrix[empty, empty] = 1
    return matrix / matrix.sum(1, keepdims=True)
