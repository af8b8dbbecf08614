"""Tree-like chains: the fixed-point iteration, cyclic reduction within it, and Newton's method.

All of them find the returns X, the sum of up[i] G_i. With N = (-local - X)^-1, G_i = N down[i]
and R_i = up[i] N. They are the three algorithms of Bini, Latouche and Meini, "Solving nonlinear
matrix equations arising in tree-like stochastic processes", 2003.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import Monitor, Outcome, matmul
from smc._kernels.methods import Reduction, iterate
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._derivative import Derivative
from smc.equations._methods.cyclic_reduction import FLOOR, UNSHIFTED_LIMIT
from smc.equations._methods.functional import LINEAR_LIMIT, LINEAR_TOLERANCE
from smc.equations._problem import MethodResult
from smc.equations._settings import Settings
from smc.equations._trees.newton import STEPS_FROM_ZERO, refined
from smc.equations._trees.rates import ACCELERATED_STEPS, TreeRates, accelerated

SWEEPS = 5000
# A step this small that no longer shrinks is rounding noise.
NOISE, NEWTON_NOISE = 2e-13, 1e-7


class TreeProblem(NamedTuple):
    """A tree to solve. `start` is a guess at all G_i, or None for the method's own."""

    rates: TreeRates
    recurrent: bool
    settings: Settings
    monitor: Monitor
    start: Array | None

    @property
    def stochastic(self) -> bool:
        """Whether the iterates are stochastic, which spares them the slow climb of their sums."""
        start = self.start
        return self.recurrent and (start is None or bool(np.abs(start.sum(2) - 1).max() < 1e-12))

    def first_returns(self) -> Array:
        if self.start is None:
            return self.rates.first_guess(self.recurrent)
        return (self.rates.up @ self.start).sum(0)


def fixed_point(problem: TreeProblem) -> MethodResult:
    """X ← Σ up[i] N down[i]. It converges linearly, at 2 d products and an inverse a step."""
    settings, step = problem.settings, problem.rates.step(problem.stochastic)
    tol, limit = settings.tolerance(LINEAR_TOLERANCE), settings.iterations(LINEAR_LIMIT)
    return MethodResult(*iterate(step, problem.first_returns(), tol, limit, problem.monitor))


def anderson(problem: TreeProblem) -> MethodResult:
    """The fixed-point iteration, extrapolated from its last steps as by Anderson (1965)."""
    tol, limit = problem.settings.tolerance(4 * EPS), problem.settings.iterations(ACCELERATED_STEPS)
    start = problem.first_returns()
    return MethodResult(
        *accelerated(problem.rates, problem.recurrent, start, tol, limit, problem.monitor)
    )


def cyclic(problem: TreeProblem) -> MethodResult:
    """Each child in turn solves its own quadratic equation, with the others' G held fixed.

    That is down[i] + (local + Σ_(j≠i) up[j] G_j) G_i + up[i] G_i² = 0. A sweep costs d cyclic
    reductions, and the sweeps converge linearly.
    """
    rates, stochastic = problem.rates, problem.stochastic
    g = problem.start
    if g is None:
        g = np.zeros_like(rates.up)
        if stochastic:
            g += rates.fundamental(problem.first_returns(), True) @ rates.down
    returns, climbs = rates.up @ g, rates.up.sum(2)
    tol, previous = problem.settings.tolerance(LINEAR_TOLERANCE), 0.0
    for _ in range(problem.settings.iterations(SWEEPS)):
        before = returns.sum(0)
        for i, (up, down) in enumerate(zip(rates.up, rates.down, strict=True)):
            returns[i] = 0
            others = returns.sum(0)
            row_defect = (np.delete(climbs, i, 0).sum(0) - others.sum(1)).clip(0) * (not stochastic)
            blocks = np.array([down, rates.local + others, up])
            reduction = Reduction(blocks, row_defect, stochastic, False, True, FLOOR)
            passage, outcome = reduction.cyclic(EPS, UNSHIFTED_LIMIT, Monitor())
            if outcome != Outcome.CONVERGED:
                return MethodResult(before, outcome)
            returns[i] = matmul(up, passage)
        change = _norm(returns.sum(0) - before)
        problem.monitor.record(change)
        # At the rate change / previous, the limit is within tol.
        close = change < previous and change * previous <= tol * (previous - change)
        if close or change <= EPS * _norm(before) or previous <= change <= NOISE:
            return MethodResult(returns.sum(0), Outcome.CONVERGED)
        previous = change
    return MethodResult(returns.sum(0), Outcome.ITERATION_LIMIT)


def newton(problem: TreeProblem) -> MethodResult:
    """X ← X + Y, where Y - Σ R_i Y G_i = Σ up[i] G_i - X. From zero it rises to the solution."""
    rates = problem.rates
    x = rates.first_guess(False) if problem.start is None else problem.first_returns()
    tol, previous = problem.settings.tolerance(1e-10), np.inf
    for _ in range(problem.settings.iterations(100)):
        g, r, image = rates.matrices(rates.fundamental(x, False))
        residual = image - x
        if not np.isfinite(residual).all():
            return MethodResult(x, Outcome.SINGULAR)
        # Even early steps are solved closely: an overshoot could pass the minimal solution.
        step = Derivative(r, g, x, deflated=False).solve(residual, 1e-10, np.ones_like(x))
        change = _norm(step)
        problem.monitor.record(change)
        if previous <= change <= NEWTON_NOISE:
            return MethodResult(x, Outcome.CONVERGED)
        x, previous = (x + step).clip(0), change
        if change <= tol or (change <= NEWTON_NOISE and _norm(residual) <= 4 * EPS):
            return MethodResult(x, Outcome.CONVERGED)
    return MethodResult(x, Outcome.ITERATION_LIMIT)


def extended_newton(problem: TreeProblem) -> MethodResult:
    """Newton's method from zero in double-double, which no stiffness or slow mixing stalls."""
    rates, steps = problem.rates, problem.settings.iterations(STEPS_FROM_ZERO)
    found = refined(rates, rates.first_guess(False), False, 1e-14, steps, problem.monitor)
    if found.outcome != Outcome.CONVERGED and problem.recurrent and problem.monitor.count < steps:
        # At zero drift the solution is a double root, unless its row sums are fixed.
        steps -= problem.monitor.count
        found = refined(rates, found.returns, True, 1e-14, steps, problem.monitor)
    return MethodResult(found.returns, found.outcome, "in double-double arithmetic")


def _norm(matrix: Array) -> float:
    return float(np.abs(matrix).sum(1).max())


# The fixed-point iteration is "natural" in the slides, and the U-based one if there is one child.
TREE_METHODS: dict[str, Callable[[TreeProblem], MethodResult]] = {
    "natural": fixed_point,
    "u-based": fixed_point,
    "anderson": anderson,
    "cr": cyclic,
    "newton": newton,
}
