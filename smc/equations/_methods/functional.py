"""Iterations X ← F(X) that are run as they stand: the three functional ones, and Newton's."""

from __future__ import annotations

import numpy as np

from smc._kernels.linalg import Outcome, divide_negated, gth_inverse
from smc._kernels.methods import Map, Natural, Newton, Traditional, UBased, iterate
from smc._types import Array
from smc.equations._equation import Equation
from smc.equations._problem import MethodResult, Problem

LINEAR_TOLERANCE, LINEAR_LIMIT = 1e-14, 100_000


def _iterate(step: Map, problem: Problem, start: Array) -> MethodResult:
    tol, limit = (
        problem.settings.tolerance(LINEAR_TOLERANCE),
        problem.settings.iterations(LINEAR_LIMIT),
    )
    return MethodResult(*iterate(step, start, tol, limit, problem.monitor))


def natural(problem: Problem) -> MethodResult:
    """The natural iteration.

    Notes
    -----
    X ← A_-1 + A_0 X + A_1 X² + ..., for the blocks of the uniformised chain. A step costs 2 K m³
    operations, and convergence is linear.

    References
    ----------
    Neuts, "Structured stochastic matrices of M/G/1 type and their applications" (1989).
    """
    equation = problem.equation
    step = Natural(equation.blocks, 1 / (equation.scales * equation.uniformisation_rate))
    return _iterate(step, problem, problem.start_or_default())


def level_sojourn(equation: Equation) -> Array | None:
    """(-C_1)^-1: the time spent in each phase before the level changes. None if singular."""
    if equation.is_shifted:
        return divide_negated(equation.blocks[1], np.eye(equation.size))
    masses = equation.masses
    return gth_inverse(equation.blocks[1], equation.row_defect + masses[0] + masses[2:].sum(0))


def traditional(problem: Problem) -> MethodResult:
    """The traditional iteration.

    Notes
    -----
    X ← (-C_1)^-1 (C_0 + C_2 X² + C_3 X³ + ...). A step costs 2 K m³ operations. Convergence is
    linear, and from zero no slower than that of the natural iteration.

    References
    ----------
    Neuts, "Structured stochastic matrices of M/G/1 type and their applications" (1989).
    """
    start, fundamental = problem.start_or_default(), level_sojourn(problem.equation)
    if fundamental is None:
        return MethodResult(start, Outcome.SINGULAR)
    return _iterate(Traditional(problem.equation.blocks, fundamental), problem, start)


def u_based(problem: Problem) -> MethodResult:
    """The U-based iteration.

    Notes
    -----
    X ← (-U)^-1 C_0, where U = C_1 + C_2 X + C_3 X² + .... A step costs 2 K m³ operations.
    Convergence is linear, and from zero no slower than that of the traditional iteration.

    References
    ----------
    Latouche, "Algorithms for infinite Markov chains with repeating columns" (1993).
    """
    equation, start = problem.equation, problem.start_or_default()
    stochastic = equation.stochastic and bool(np.abs(start.sum(1) - 1).max() < 1e-12)
    return _iterate(UBased(equation.blocks, equation.gth_row_defect, stochastic), problem, start)


def newton(problem: Problem) -> MethodResult:
    """Newton's iteration.

    Notes
    -----
    X ← X + H, where, with S_j = C_j + C_(j + 1) X + C_(j + 2) X² + ...::

        S_1 H + S_2 H X + S_3 H X² + ... = -S_0.

    A Schur form of X turns that into one m × m system for each column of H. A step costs
    O(K m³ + m⁴) operations, or O(m³) for a QBD. From zero the iterates rise to G, quadratically.

    References
    ----------
    Latouche, "Newton's iteration for non-linear equations in Markov chains", IMA J. Numer. Anal. 14
    (1994).
    """
    equation, settings = problem.equation, problem.settings
    start = np.zeros_like(equation.blocks[0]) if problem.start is None else problem.start
    # The error left by a step is about the square of its size.
    tol = settings.tolerance(1e-7 if equation.is_critical else 1e-10)
    step = Newton(equation.blocks)
    return MethodResult(*iterate(step, start, tol, settings.iterations(100), problem.monitor))
