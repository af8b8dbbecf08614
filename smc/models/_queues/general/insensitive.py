"""M/G/c/c and M/G/∞, where the number of jobs depends on the service time only by its mean."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._core.phase_type import PhaseType
from smc._types import Array
from smc.models._processes.general_time import GeneralTime
from smc.models._queues.general.system import TabulatedSystem, no_wait
from smc.models._queues.general.table import (
    JobsFromTable,
    poisson_end,
    poisson_table,
    require_table,
)


class NoWaiting(TabulatedSystem):
    """Poisson arrivals at `servers` servers without places to wait. They may be infinitely many.

    The number of jobs has the Poisson distribution, truncated at the number of servers. Its last
    probability is Erlang's loss formula.
    """

    method = "Erlang's formula"

    def __init__(self, rate: float, time: GeneralTime, servers: float) -> None:
        self.rate, self.time, self.servers = rate, time, servers
        self._offered = rate * time.mean
        self.load = self._offered / servers
        self._last = min(servers, poisson_end(self._offered))
        require_table(self._last, "Lower the arrival rate or the number of servers.")

    def lighter(self, factor: float) -> NoWaiting:
        return NoWaiting(self.rate * factor, self.time, self.servers)

    def length(self) -> JobsFromTable:
        return JobsFromTable(self, poisson_table(self._offered, int(self._last)), self.servers)

    def arrival_distribution(self, pi: JobsFromTable) -> JobsFromTable:
        return pi

    def mean_number_waiting(self, pi: JobsFromTable) -> float:
        return 0.0

    def lost_and_admitted(self, pi: JobsFromTable) -> tuple[float, float]:
        return float(pi.pmf(self.servers)), float(pi.cdf(self.servers - 1))

    def job_time(self, pi: JobsFromTable, with_service: bool) -> Continuous:
        if not with_service:
            return no_wait()
        given = self.time.given
        return given if isinstance(given, PhaseType) else ServiceTime(self.time)

    def busy_period(self, pi: JobsFromTable) -> Continuous:
        return self.response_time(pi) if self.servers == 1 else super().busy_period(pi)


class ServiceTime(Continuous):
    """A general time with the calls of smc's own distributions."""

    def __init__(self, time: GeneralTime) -> None:
        self._time = time

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._time,)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics("the service time", self._time.error, 0.0, self._time.assumptions)

    def _support(self) -> tuple[float, float]:
        return self._time.lowest, self._time.highest

    def _moment(self, r: int) -> float:
        return self._time.mean if r == 1 else self._time.moment(r)

    def _variance(self) -> float:
        if self._moment(2) == math.inf:
            return math.inf
        nodes, weights = self._time.rule(np.zeros(0), order=2)
        return float(np.sum((np.sqrt(weights) * (nodes - self._time.mean)) ** 2))

    def _cdf(self, x: np.ndarray) -> Array:
        return self._time.cdf(x)

    def _sf(self, x: np.ndarray) -> Array:
        return self._time.sf(x)

    def _pdf(self, x: Array) -> Array:
        return self._time.pdf(x)

    def _atoms(self) -> tuple[Array, Array]:
        return self._time.atoms

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        quantiles = np.minimum(super()._quantiles(q, tail=tail), self._time.highest)
        return self._time.atoms.snapped(quantiles)

    def __repr__(self) -> str:
        return f"<The service time: mean {self.mean():.6g}>"
