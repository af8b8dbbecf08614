"""Derivatives from extrapolated differences, for chains whose relative values doubles cannot hold.

If a chain takes more than about 1e15 moves between two of its parts, h is so much larger than its
differences that no refinement recovers them. The stationary vector still has all its digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from smc.chains import FiniteChain
from smc.finite import stationary

if TYPE_CHECKING:
    from smc._types import Array
    from smc.models._events.kept_chain import KeptChain

_FIRST_STEP, _STEP_RATIO, _STEPS = 4e-3, 3.0, 6


def by_differences(
    chain: KeptChain, f: Array, groups: np.ndarray, count: int
) -> tuple[Array, Array]:
    """The derivative of E f in the log-rate of each group of events, and its error."""

    def mean(group: int, step: float) -> tuple[float, float]:
        moves = chain.moves.times(np.where(groups == group, math.exp(step), 1.0))
        pi = stationary(FiniteChain._from_moves(moves, chain.labels, "continuous"))
        return float(pi.pi @ f), pi.error_estimate * float(pi.pi @ np.abs(f))

    derivatives, errors = np.array([_at_zero(partial(mean, group)) for group in range(count)]).T
    return derivatives, errors


def _at_zero(function: Callable[[float], tuple[float, float]]) -> tuple[float, float]:
    """Richardson's extrapolation of central differences. `function` gives a value and its error."""
    best, least_error = math.nan, math.inf
    above: list[float] = []
    for k in range(_STEPS):
        step = _FIRST_STEP / _STEP_RATIO**k
        (right, noise), (left, _) = function(step), function(-step)
        row = [(right - left) / (2 * step)]
        for order, coarser in enumerate(above, 1):
            row.append(row[-1] + (row[-1] - coarser) / (_STEP_RATIO ** (2 * order) - 1))
            if (error := abs(row[-1] - coarser) + 2 * noise / step) < least_error:
                best, least_error = row[-1], error
        above = row
    return best, least_error
