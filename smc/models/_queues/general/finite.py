"""The MAP/G/1/K queue: one server with a general service time, and a capacity."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smc._core.distribution import Continuous
from smc._types import Array
from smc.models._processes.arrivals import BMAP
from smc.models._queues.general.departures import FiniteDepartures, trimmed
from smc.models._queues.general.finite_waiting import FiniteConstantTime, FiniteInvertedTime
from smc.models._queues.general.insensitive import ServiceTime
from smc.models._queues.general.system import TabulatedSystem, no_wait
from smc.models._queues.general.table import JobsFromTable


class FiniteCapacity(FiniteDepartures, TabulatedSystem):
    """A level's probability goes as the mean time spent there between two departures."""

    def lighter(self, factor: float) -> FiniteCapacity:
        return FiniteCapacity(BMAP(self.arrivals.blocks * factor), self.time, self.capacity)

    @cached_property
    def _levels(self) -> Array:
        """Row k is proportional to the probability of k jobs, by arrival phase."""
        (starts, idle), top = self.services, self.capacity
        durations = trimmed(self.counting.durations(top, self.counts.steps))
        or_more = np.cumsum(durations[::-1], axis=0)[::-1]
        levels = np.zeros((top + 1, len(idle)))
        levels[0] = idle
        for k, duration in enumerate(durations[:top]):
            levels[k + 1 : top] += starts[: top - 1 - k] @ duration
            levels[top] += starts[top - 1 - k] @ or_more[k]
        return levels

    def length(self) -> JobsFromTable:
        return JobsFromTable(self, self._levels.sum(axis=1), self.capacity)

    def arrival_distribution(self, pi: JobsFromTable) -> JobsFromTable:
        return JobsFromTable(self, self._levels @ self.ahead[0], self.capacity)

    def mean_number_waiting(self, pi: JobsFromTable) -> float:
        return pi.mean_above(1)

    def lost_and_admitted(self, pi: JobsFromTable) -> tuple[float, float]:
        found = self._levels @ self.ahead[0]
        return float(found[-1] / found.sum()), float(found[:-1].sum() / found.sum())

    def rounding_error(self, pi: JobsFromTable) -> float:
        """The steps that were not followed count against the jobs lost during one service."""
        lost = self.rate * float(self._levels[-1] @ self.ahead[0])
        of_steps = math.ulp(1.0) * 4 * math.sqrt(self.counts.steps)
        return super().rounding_error(pi) + of_steps + self.counts.error / max(lost, 1e-280)

    def job_time(self, pi: JobsFromTable, with_service: bool) -> Continuous:
        if self.capacity == 1:
            return ServiceTime(self.time) if with_service else no_wait()
        kind = FiniteConstantTime if self.time.is_constant else FiniteInvertedTime
        return kind(self, pi, with_service)
