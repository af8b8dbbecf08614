"""The stopping rule of methods that double the levels covered, and so square the error."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smc._kernels.linalg import Outcome
from smc._kernels.methods import horner_value
from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._problem import MethodResult, Problem

LIMIT = 64
# Below this, a residual that no longer falls is the rounding noise of the FFT.
NOISE = 1e-11


def until_solved(iterates: Iterator[Array], problem: Problem, exhausted: str = "") -> MethodResult:
    """Take iterates until the residual is small; the trace holds the residuals.

    The change would not do: nothing changes while the levels covered are fewer than a jump.
    `exhausted` says why the iterates may come to an end.
    """
    equation, settings, monitor = problem.equation, problem.settings, problem.monitor
    x, previous = equation.blocks[0] * np.nan, np.inf
    for x in iterates:
        error = float(np.abs(horner_value(equation.blocks, x)).sum(1).max())
        monitor.record(error)
        if not np.isfinite(error):
            return MethodResult(x, Outcome.DIVERGED)
        if error <= settings.tolerance(EPS) or 0.9 * previous < error <= NOISE:
            return MethodResult(x, Outcome.CONVERGED)
        if monitor.count >= settings.iterations(LIMIT):
            return MethodResult(x, Outcome.ITERATION_LIMIT)
        previous = error
    return MethodResult(x, Outcome.DIVERGED, exhausted)
