"""Newton's method with residuals in extended precision: it corrects an answer, and measures it.

When phases mix slowly, an error of G hardly shows in the residual, and the residual's own rounding
hides it. G itself is well conditioned, so more digits in the residual are all that it takes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smc._kernels.accuracy import extended_residual, extended_row_sums
from smc._kernels.linalg import Monitor, Outcome, gth_inverse
from smc._kernels.methods import partial_sums
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._derivative import LEAST_ENTRY, Derivative, powers_of
from smc.equations._equation import Equation
from smc.equations._methods.table import Method
from smc.equations._problem import MethodResult, Problem

# The rounding of an extended residual, relative to its terms.
EXTENDED_ROUNDING = 2.0**-78
# If G is stochastic, an iterate whose rows lack less than this is made so, and then kept so.
NEARLY_STOCHASTIC, STOCHASTIC = 1e-3, 1e-14
# An entry that a step reduces to this share was rounding noise. It starts again from zero.
CANCELLED = 1e-3
# The iteration ends at this error; or below ROUGH, once the error no longer shrinks.
FINE, ROUGH = 1e-14, 1e-8
STEPS_FROM_ZERO = 70

# From X and a small correction to it, the residual of their sum.
Residual = Callable[[Array, Array], Array]


class Iterate(NamedTuple):
    """An approximation to G, with an estimate from above of the error of each entry."""

    x: Array
    errors: Array

    def entry_error(self) -> float:
        """The largest error of an entry, relative to that entry."""
        return float((self.errors / np.maximum(self.x, LEAST_ENTRY)).max())


def residual_of(equation: Equation) -> Residual:
    outflow, outflow_low = extended_row_sums(equation.blocks, equation.row_defect, local=1)
    return lambda x, x_low: extended_residual(equation.blocks, outflow, outflow_low, x, x_low)


def _linearised(equation: Equation, x: Array, deflated: bool) -> tuple[Derivative, Array]:
    """The operator E ↦ E - Σ_j W_j E X^j over j >= 1, and (-U)^-1, which is NaN if U is singular.

    With S_j the sum over k >= j of C_k X^(k - j), and U = S_1, W_j is (-U)^-1 S_(j + 1) >= 0.
    """
    masses, partial = equation.masses, partial_sums(equation.blocks[1:], x)
    losses = equation.row_defect + masses[0]
    if not deflated:
        losses += masses[2:].sum(0) - partial[1] @ x.sum(1)
    inverse = gth_inverse(partial[0], losses)
    fundamental = np.full_like(x, np.nan) if inverse is None else inverse
    steps = fundamental @ partial[1:]
    return Derivative(steps, powers_of(x, len(steps)), x, deflated), fundamental


def newton_step(equation: Equation, residual: Residual, x: Array, stochastic: bool) -> Iterate:
    """X + E, where E - sum of W_j E X^j = (-U)^-1 residual(X)."""
    x_low = np.zeros_like(x)
    deflated = stochastic and bool(np.abs(1 - x.sum(1)).max() < STOCHASTIC)
    if deflated:
        x = x / x.sum(1, keepdims=True)
        excess, excess_low = extended_row_sums(x[None], np.full(len(x), -1.0))
        x_low = -(excess + excess_low)[:, None] * x
    derivative, fundamental = _linearised(equation, x, deflated)
    y = fundamental @ residual(x, x_low)
    step = derivative.solve(y)
    moved = x + (step + x_low)
    moved[moved < CANCELLED * x] = 0

    # What remains: the terms of second order, what GMRES left, and the rounding of the residual.
    change = np.abs(step)
    share = (change / np.maximum(np.maximum(x, moved), LEAST_ENTRY)).max()
    second_order = np.minimum(
        4 * derivative.terms**2 * share * derivative.amplified(change), change
    )
    rates = -equation.blocks[1].diagonal()[:, None]
    rounding = EXTENDED_ROUNDING * fundamental @ (rates * x) + 4 * EPS * change
    unsolved = derivative.amplified(np.abs(y - derivative.apply(step)) + rounding)
    errors = 2 * second_order + 4 * unsolved * (moved > 0) + 4 * EPS * moved
    errors += np.abs(x + step) * (moved == 0)
    if stochastic and not deflated:
        rest = _rest_of_the_way(moved, step)
        moved, errors = moved + rest, errors + np.abs(rest)
    return Iterate(moved, errors)


def _rest_of_the_way(x: Array, step: Array) -> Array:
    """More of the last step, to make X stochastic. Near load 1 a step goes only half of the way.

    Scaling the rows would not do: it disturbs the fast modes, which have long converged.
    """
    lacking, step = 1 - x.sum(1), step.clip(0)
    gained = step.sum(1)
    if not (np.abs(lacking) <= np.minimum(2 * gained + STOCHASTIC / 2, NEARLY_STOCHASTIC)).all():
        return np.zeros_like(x)
    return step * (lacking / np.maximum(gained, LEAST_ENTRY)).clip(0, 2)[:, None]


def newton_from(
    x: Array,
    equation: Equation,
    residual: Residual,
    *,
    stochastic: bool,
    error_of: Callable[[Iterate], float],
    limit: int,
    monitor: Monitor,
    tol: float = FINE,
) -> tuple[Iterate, Outcome]:
    """Take Newton's steps until `error_of` is below `tol`, or small and no longer shrinking."""
    iterate, before = Iterate(x, np.full_like(x, np.inf)), np.inf
    noisy_steps = 0
    for _ in range(limit):
        following = newton_step(equation, residual, iterate.x, stochastic)
        error = error_of(following)
        monitor.record(error)
        if not np.isfinite(following.x).all():
            return iterate, Outcome.DIVERGED
        if before <= ROUGH and not error < 0.75 * before:
            return iterate, Outcome.CONVERGED
        if error <= tol:
            return following, Outcome.CONVERGED
        # Steps that are far below a large error are rounding noise, amplified.
        change, noise = np.abs(following.x - iterate.x).max(), following.errors.max()
        noisy_steps = noisy_steps + 1 if noise > max(10 * change, ROUGH * iterate.x.max()) else 0
        if noisy_steps == 4:
            return following, Outcome.STALLED
        iterate, before = following, error
    return iterate, Outcome.ITERATION_LIMIT


def extended_newton(problem: Problem) -> MethodResult:
    """Newton's method from zero, for phases that mix too slowly for the other methods.

    Notes
    -----
    The iterates rise to G, in about 10 to 25 steps. A step takes K products of blocks in extended
    precision and some 40 K ordinary ones. It works while errors are amplified less than 1e13 times.

    References
    ----------
    Latouche, "Newton's iteration for non-linear equations in Markov chains", IMA J. Numer. Anal.,
    1994.
    """
    equation, settings = problem.equation, problem.settings
    iterate, outcome = newton_from(
        np.zeros_like(equation.blocks[0]),
        equation,
        residual_of(equation),
        stochastic=equation.stochastic,
        error_of=Iterate.entry_error,
        limit=settings.iterations(STEPS_FROM_ZERO),
        monitor=problem.monitor,
        tol=settings.tolerance(FINE),
    )
    return MethodResult(iterate.x, outcome, "with residuals in extended precision")


EXTENDED_NEWTON = Method(extended_newton, wants_recurrent=True)
