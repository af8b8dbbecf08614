"""Iterations X ← F(X) that are run as they stand: the three functional ones, and Newton's."""

import numpy as np

from smc._kernels.linalg import Outcome, divide_negated, gth_inverse
from smc._kernels.methods import Map, Natural, Newton, Traditional, UBased, iterate
from smc._types import Array
from smc.equations._equation import Equation
from smc.equations._problem import Run, Task

LINEAR_TOLERANCE, LINEAR_LIMIT = 1e-14, 100_000


def _iterate(step: Map, task: Task, start: Array) -> Run:
    tol, limit = task.settings.tolerance(LINEAR_TOLERANCE), task.settings.iterations(LINEAR_LIMIT)
    return Run(*iterate(step, start, tol, limit, task.monitor))


def natural(task: Task) -> Run:
    equation = task.equation
    step = Natural(equation.blocks, 1 / (equation.scales * equation.clock))
    return _iterate(step, task, task.start_or_default())


def level_sojourn(equation: Equation) -> Array | None:
    """(-C_1)^-1: the time spent in each phase before the level changes. None if singular."""
    if equation.is_shifted:
        return divide_negated(equation.blocks[1], np.eye(equation.size))
    masses = equation.masses
    return gth_inverse(equation.blocks[1], equation.leak + masses[0] + masses[2:].sum(0))


def traditional(task: Task) -> Run:
    start, sojourn = task.start_or_default(), level_sojourn(task.equation)
    if sojourn is None:
        return Run(start, Outcome.SINGULAR)
    return _iterate(Traditional(task.equation.blocks, sojourn), task, start)


def u_based(task: Task) -> Run:
    equation, start = task.equation, task.start_or_default()
    stochastic = equation.stochastic and bool(np.abs(start.sum(1) - 1).max() < 1e-12)
    return _iterate(UBased(equation.blocks, equation.gth_leak, stochastic), task, start)


def newton(task: Task) -> Run:
    equation, settings = task.equation, task.settings
    start = np.zeros_like(equation.blocks[0]) if task.start is None else task.start
    # The error left by a step is about the square of its size.
    tol = settings.tolerance(1e-7 if equation.is_critical else 1e-10)
    step = Newton(equation.blocks)
    return Run(*iterate(step, start, tol, settings.iterations(100), task.monitor))
