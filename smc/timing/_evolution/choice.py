"""Chooses among uniformisation, squaring and the Krylov method."""

import math
from functools import cached_property

import numpy as np

from smc._core.progress import Progress
from smc._kernels.uniformisation import steps_needed
from smc._types import Array
from smc.errors import SizeLimitError
from smc.timing._evolution.dynamics import Dynamics, Quantity, Snapshots
from smc.timing._evolution.krylov import Krylov
from smc.timing._evolution.limit import LimitFinder, limit_by_classes
from smc.timing._evolution.masses import MassSweep, MassTable
from smc.timing._evolution.squaring import Squaring
from smc.timing._evolution.uniformisation import AverageSweep, DistributionSweep, Uniformisation

# All work is counted in sparse multiply-adds, of which about 1e9 take a second.
MAX_WORK = 1e13
MAX_STEPS = 1e300
# The steps whose masses a passage may keep.
MAX_KEPT_STEPS = 5e7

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
    steps = min(dynamics.uniformisation_rate * float(time), 1e15)
    steps = steps if dynamics.discrete else steps_needed(steps, FINEST_TOL)
    return FINEST_TOL if steps * dynamics.step_cost <= _CHEAP_WORK else USUAL_TOL


class Evolution:
    """A `quantity` of the chain that begins with the distribution `start`, at any times.

    Uniformisation always runs first, since its true cost depends on how far the mass spreads and
    how soon it settles. It gives way once it has spent half of what another method would. Work
    that an earlier call has done is counted again, so that the choice depends on the times alone.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        start: Array,
        tol: float,
        quantity: Quantity = "distribution",
        find_limit: LimitFinder = limit_by_classes,
    ) -> None:
        self._dynamics, self._start, self._tol = dynamics, start, tol
        self._quantity, self._find_limit = quantity, find_limit
        self._worth_it = _WORTH_IT_IF_ASKED if tol < _ASKED_BELOW else _WORTH_IT

    @cached_property
    def _masses(self) -> MassTable:
        return MassTable(self._dynamics, self._start, self._tol)

    @cached_property
    def _squaring(self) -> Squaring:
        return Squaring(self._dynamics, self._start, self._quantity)

    @cached_property
    def _krylov(self) -> Krylov | None:
        try:
            return None if self._dynamics.discrete else Krylov(self._dynamics, self._quantity)
        except SizeLimitError:
            return None

    def _sweep(self, times: Array) -> Uniformisation:
        if self._quantity == "masses":
            return MassSweep(self._masses, times)
        kind = AverageSweep if self._quantity == "average" else DistributionSweep
        return kind(self._dynamics, self._start, times, self._tol, self._find_limit)

    def at(self, times: Array, progress: Progress) -> Snapshots:
        """One row for each of the finite, nonnegative `times`. An average needs positive ones."""
        dynamics, end = self._dynamics, float(times.max())
        if end > MAX_STEPS / dynamics.uniformisation_rate:
            raise SizeLimitError(
                f"the time {end:g} is past the limit of {MAX_STEPS:.0e} moves at the chain's "
                "fastest rate. For the long run, give the time as inf."
            )
        sweep, squaring = self._sweep(times), Squaring.cost(dynamics, end)
        result = sweep.result
        sweep.run(math.inf, _FEW_STEPS, progress)
        if result.pending.size and squaring > self._worth_it:
            self._try_krylov(sweep, times, squaring, progress)
        if result.pending.size and squaring < math.inf:
            if sweep.work < squaring / 2:
                sweep.run(squaring / 2, _MANY_STEPS, progress)
            if result.pending.size:
                self._squaring.run(result, times, progress)
        if result.pending.size:
            self._sweep_to_the_end(sweep, end, progress)
        return result

    def _try_krylov(
        self, sweep: Uniformisation, times: Array, squaring: float, progress: Progress
    ) -> None:
        result, end = sweep.result, float(times.max())
        if sweep.work_left() <= self._worth_it:
            sweep.run(2 * self._worth_it, 10 * _MANY_STEPS, progress)
        krylov = self._krylov if result.pending.size else None
        if krylov is None or (cost := krylov.cost(end)) > squaring:
            return
        sweep.run(cost / 2, _MANY_STEPS, progress)
        if result.pending.size and sweep.work_left() <= 2 * cost:
            sweep.run(4 * cost, 10 * _MANY_STEPS, progress)
        if not result.pending.size:
            return

        def early(time: float, quantity: Quantity) -> Array:
            evolution = Evolution(self._dynamics, self._start, USUAL_TOL, quantity)
            return evolution.at(np.array([time]), progress).values[0]

        # A wave that travels far needs many short segments, and then another method is faster.
        krylov.run(result, times, min(sweep.work_left(), squaring, MAX_WORK), early, progress)

    def _sweep_to_the_end(self, sweep: Uniformisation, end: float, progress: Progress) -> None:
        dynamics = self._dynamics
        most_steps = MAX_KEPT_STEPS if self._quantity == "masses" else math.inf
        needed, steps = sweep.work_left(), dynamics.uniformisation_rate * end
        if needed <= MAX_WORK and steps <= most_steps:
            sweep.run(math.inf, math.inf, progress)
            return
        sweep.run(max(_WORK_TO_SETTLE, _STEPS_TO_SETTLE * dynamics.step_cost), most_steps, progress)
        if sweep.result.pending.size:
            raise SizeLimitError(
                f"time {end:g} takes {steps:.1e} steps and {needed:.1e} operations, past the limit "
                f"of {MAX_WORK:.0e} operations ({MAX_KEPT_STEPS:.0e} steps for a passage). "
                f"The chain has not settled after {sweep.steps:,} steps, and its {dynamics.size:,} "
                "states are too many for the other methods. Take a shorter time, or lump the chain."
            )
