"""What is asked of a chain in time, and its answer on finitely many states."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from smc._core.moves import Moves
from smc._core.progress import Progress
from smc._types import Array, Time
from smc.errors import SizeLimitError
from smc.timing._evolution.choice import USUAL_TOL, Evolution, default_tol
from smc.timing._evolution.dynamics import Dynamics, Quantity, Snapshots
from smc.timing._varying.evolution import VaryingEvolution
from smc.timing._varying.generators import Generators
from smc.timing._varying.scale import factors_of
from smc.timing._varying.schedule import Schedule

# Times, multiplied by states.
MAX_PROBABILITIES = 5 * 10**8
# A tolerance below this asks for the digits of small probabilities.
_PRECISE_BELOW = 1e-12


class Question(NamedTuple):
    """A `quantity` at finite `times`, which leaves out at most `tol` if that is given."""

    times: Array
    tol: float | None = None
    schedule: Schedule | None = None
    quantity: Quantity = "distribution"

    @property
    def end(self) -> float:
        return float(self.times.max())

    @property
    def assumptions(self) -> tuple[str, ...]:
        return () if self.schedule is None else self.schedule.assumptions

    def tol_for(self, dynamics: Dynamics) -> float:
        return self.tol or (USUAL_TOL if self.schedule else default_tol(dynamics, self.end))

    def with_constant_rates(
        self, dynamics: Dynamics, start: Array, progress: Progress
    ) -> Snapshots:
        self._require_room(dynamics.size)
        evolution = Evolution(dynamics, start, self.tol_for(dynamics), self.quantity)
        return evolution.at(self.times, progress)

    def varying_evolution(self, moves: Moves, time: Time, sinks: int = 0) -> VaryingEvolution:
        assert self.schedule is not None
        self._require_room(moves.size)
        generators = Generators(moves, self.schedule.events, time, sinks)
        precise = self.tol is not None and self.tol < _PRECISE_BELOW
        tol = self.tol or USUAL_TOL
        return VaryingEvolution(generators, self.schedule, tol, self.quantity, precise=precise)

    def _require_room(self, states: int) -> None:
        if len(self.times) * states > MAX_PROBABILITIES:
            raise SizeLimitError(
                f"{len(self.times):,} times of {states:,} states are past the limit of "
                f"{MAX_PROBABILITIES:,} probabilities. Take fewer at once, and start each call "
                "from the last result."
            )


def schedule_of(scale: Any, times: Array, time: Time) -> Schedule | None:
    """The user's `scale` up to the last of `times`; None if it scales nothing."""
    if scale is None or not (factors := factors_of(scale)):
        return None
    return Schedule.of(factors, float(np.max(times, initial=0)), time)
