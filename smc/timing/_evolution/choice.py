"""Chooses among uniformisation, squaring and the Krylov method."""

import math
from functools import cached_property

import numpy as np

from smc._types import Array
from smc.errors import SizeLimitError
from smc.timing._evolution.dynamics import Dynamics, Snapshots
from smc.timing._evolution.krylov import Krylov
from smc.timing._evolution.limit import LimitFinder, limit_by_classes
from smc.timing._evolution.squaring import Squaring
from smc.timing._evolution.uniformisation import DistributionSweep, ObservedSweep, step_range
from smc.timing._progress import Progress

# All work is counted in sparse multiply-adds, of which about 1e9 take a second.
MAX_WORK = 1e13
MAX_STEPS = 1e300
# The steps that a sweep may keep the observed functions of.
MAX_OBSERVED_STEPS = 5e7

USUAL_TOL, FINEST_TOL = 1e-20, 1e-280

_CHEAP_WORK = 3e7
# No other method beats a sweep of this many steps. One of more gathers too much rounding error.
_FEW_STEPS, _MANY_STEPS = 3000, 2e6
# What is spent to keep the digits of small probabilities: as a rule, and when they are asked for.
_WORTH_IT, _WORTH_IT_IF_ASKED, _ASKED_BELOW = 1e9, 3e10, 1e-30
# What a sweep past MAX_WORK is given to settle in.
_STEPS_TO_SETTLE, _WORK_TO_SETTLE = 1e4, 1e10


def default_tol(dynamics: Dynamics, time: float) -> float:
    """The finest tolerance where that takes milliseconds, else the usual one."""
    _, last = step_range(
        dynamics, np.array([min(time, 1e15 / dynamics.uniformisation_rate)]), FINEST_TOL
    )
    return FINEST_TOL if last[0] * dynamics.step_cost <= _CHEAP_WORK else USUAL_TOL


class Evolution:
    """The distribution from `start`, at one set of times; or means of `functions`, at any times.

    Uniformisation always runs first, since its true cost depends on how far the mass spreads and
    how soon it settles. It gives way once it has spent half of what another method would.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        start: Array,
        tol: float,
        functions: Array | None = None,
        find_limit: LimitFinder = limit_by_classes,
    ) -> None:
        self._dynamics, self._start, self._functions = dynamics, start, functions
        self._worth_it = _WORTH_IT_IF_ASKED if tol < _ASKED_BELOW else _WORTH_IT
        self._sweep: DistributionSweep | ObservedSweep
        if functions is None:
            self._sweep = DistributionSweep(dynamics, start, tol, find_limit)
        else:
            self._sweep = ObservedSweep(dynamics, start, tol, find_limit)
            self._sweep.observe(functions)

    @cached_property
    def _squaring(self) -> Squaring:
        return Squaring(self._dynamics, self._start, self._functions)

    @cached_property
    def _krylov(self) -> Krylov | None:
        try:
            return None if self._dynamics.discrete else Krylov(self._dynamics, self._functions)
        except SizeLimitError:
            return None

    def at(self, times: Array, progress: Progress) -> Snapshots:
        """One row for each of the finite, nonnegative `times`."""
        dynamics, sweep, end = self._dynamics, self._sweep, float(times.max())
        if end > MAX_STEPS / dynamics.uniformisation_rate:
            raise SizeLimitError(
                f"the time {end:g} is past the limit of {MAX_STEPS:.0e} moves at the chain's "
                "fastest rate. For the long run, use smc.stationary."
            )
        result = sweep.begin(times)
        squaring = Squaring.cost(dynamics, end)
        sweep.run(result, math.inf, _FEW_STEPS, progress)
        if result.pending.size and squaring > self._worth_it:
            self._try_krylov(result, times, squaring, progress)
        if result.pending.size and squaring < math.inf:
            if sweep.work < squaring / 2:
                sweep.run(result, squaring / 2, _MANY_STEPS, progress)
            if result.pending.size:
                self._squaring.run(result, times, progress)
        if result.pending.size:
            self._sweep_to_the_end(result, end, progress)
        return result

    def _try_krylov(
        self, result: Snapshots, times: Array, squaring: float, progress: Progress
    ) -> None:
        sweep, end = self._sweep, float(times.max())
        if sweep.work_until(end) <= self._worth_it:
            sweep.run(result, 2 * self._worth_it, 10 * _MANY_STEPS, progress)
        krylov = self._krylov if result.pending.size else None
        if krylov is None or (cost := krylov.cost(end)) > squaring:
            return
        sweep.run(result, cost / 2, _MANY_STEPS, progress)
        if result.pending.size and sweep.work_until(end) <= 2 * cost:
            sweep.run(result, 4 * cost, 10 * _MANY_STEPS, progress)
        if not result.pending.size:
            return
        if krylov.vector is None:
            first = Evolution(self._dynamics, self._start, USUAL_TOL)
            krylov.vector = first.at(np.array([krylov.first_time]), progress).values[0]
        # A wave that travels far needs many short segments, and then another method is faster.
        krylov.run(result, times, min(sweep.work_until(end), squaring, MAX_WORK), progress)

    def _sweep_to_the_end(self, result: Snapshots, end: float, progress: Progress) -> None:
        dynamics, sweep = self._dynamics, self._sweep
        most_steps = math.inf if self._functions is None else MAX_OBSERVED_STEPS
        needed, steps = sweep.work_until(end), dynamics.uniformisation_rate * end
        if needed <= MAX_WORK and steps <= most_steps:
            sweep.run(result, math.inf, math.inf, progress)
            return
        allowed = max(_WORK_TO_SETTLE, _STEPS_TO_SETTLE * dynamics.step_cost)
        sweep.run(result, allowed, most_steps, progress)
        if result.pending.size:
            raise SizeLimitError(
                f"time {end:g} takes {steps:.1e} steps and {needed:.1e} operations, past the limit "
                f"of {MAX_WORK:.0e} operations ({MAX_OBSERVED_STEPS:.0e} steps for a passage). "
                f"The chain has not settled after {sweep.steps:,} steps, and its {dynamics.size:,} "
                "states are too many for the other methods. Take a shorter time, or lump the chain."
            )
