"""The distribution that one period of changing rates leads back to itself."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from smc._types import Array, Sparse
from smc.chains import FiniteChain
from smc.errors import ConvergenceError
from smc.finite import stationary
from smc.finite._absorbing import AbsorbingSolver
from smc.timing._absorbing import restricted

_MOST_PERIODS, _DEPTH = 300, 30
# The distance from the fixed point that is aimed at: in all, and relative to each probability.
_GOAL, RESOLVED = 1e-13, 1e-11
# Plain periods are repeated for as long as each shrinks the change by this factor.
_FAST_MIXING = 30


class Averaged:
    """The chain with the mean rates of a `period`. Its slow modes are close to the cycle's own."""

    def __init__(self, rates: Sparse, period: float) -> None:
        generator = rates - sp.diags_array(rates.sum(axis=1))
        self.pi = stationary(FiniteChain(generator, time="continuous")).pi
        self._others = np.arange(len(self.pi)) != self.pi.argmax()
        self._rates, self._period = rates, period

    @cached_property
    def _solver(self) -> AbsorbingSolver:
        """For the time until the likeliest state."""
        inner, rows = restricted(self._rates, self._others)
        return AbsorbingSolver(inner, rows @ (~self._others).astype(float))

    @cached_property
    def memory(self) -> float:
        """About so many periods' errors add up, since the chain forgets each only after those."""
        if len(self.pi) == 1:
            return 1.0
        times = self._solver.solve_column(np.ones(len(self.pi) - 1)).x
        return 1 + 2 * float(self.pi[self._others] @ times) / self._period

    def still_to_come(self, change: Array) -> Array:
        """The sum of all later changes, after this one in a period: change (-Q period)^#."""
        total = np.zeros(len(change))
        for sign in (1, -1) if len(change) > 1 else ():
            part = np.maximum(sign * change[self._others], 0)
            total[self._others] += sign * self._solver.solve_row(part).x
        return (total - total.sum() * self.pi) / self._period


def fixed_point(
    advance: Callable[[Array], tuple[Array, float]], averaged: Averaged
) -> tuple[Array, float]:
    """The distribution and its distance from the true one, without the errors of `advance`.

    `advance` gives the distribution one period later, and its error.

    Notes
    -----
    A chain that mixes within a period needs only to be followed for a few of them. For a slower
    one, the averaged chain predicts the changes that are still to come, and Anderson's
    acceleration combines the predictions.
    """
    x, earlier, is_slow = averaged.pi, np.inf, False
    points: list[Array] = []
    steps: list[Array] = []
    for _ in range(_MOST_PERIODS):
        later, error = advance(x)
        change = later - x
        rest, size = averaged.still_to_come(change), float(np.abs(change).sum())
        distance = size + float(np.abs(rest).sum())
        if distance <= max(_GOAL, error * averaged.memory / 100):
            return later, 2 * distance
        is_slow, earlier = is_slow or size > earlier / _FAST_MIXING, size
        if not is_slow:
            x = later
            continue
        points, steps = [*points[-_DEPTH:], later + rest], [*steps[-_DEPTH:], change + rest]
        x = points[-1]
        if len(points) > 1:
            differences = np.diff(steps, axis=0)
            sizes = np.linalg.norm(differences, axis=1)[:, None] + 1e-300
            weights = np.linalg.lstsq((differences / sizes).T, steps[-1], rcond=1e-10)[0]
            x = x - weights @ (np.diff(points, axis=0) / sizes)
        x = np.maximum(x, 0) / np.maximum(x, 0).sum()
    raise ConvergenceError(
        f"the cycle has not settled in {_MOST_PERIODS} periods, and is still {distance:.1e} from "
        "its limit. Follow it for longer with smc.transient."
    )


def refined(
    advance: Callable[[Array], tuple[Array, float]], x: Array, memory: float, floor: float
) -> tuple[Array, float]:
    """More periods from near the fixed point, and the relative error of the entries above `floor`.

    They end when that error is small, or no longer falls fast.
    """
    earlier = np.inf
    while True:
        later, _ = advance(x)
        error, x = memory * float((np.abs(later - x) / (later + floor)).max()), later
        if error <= RESOLVED or error > earlier / 2:
            return x, 2 * error
        earlier = error
