"""What all queues with a general time share: the estimate of their error, and their chains."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous, Discrete
from smc._core.graphs import closed_classes
from smc._core.phase_type import PhaseType
from smc._types import Array
from smc.errors import InvalidOptionError
from smc.models._processes.arrivals import BMAP
from smc.models._processes.counting import Counting
from smc.models._processes.general_time import GeneralTime
from smc.models._queues.arrival_view import ArrivalView
from smc.models._queues.general.table import JobsFromTable
from smc.models._queues.system import System, job_rates

# The least share by which the load is lowered for the second run.
_NUDGE = 64 * math.ulp(1.0)


class GeneralSystem(System):
    """A queue with one general `time`: that of service, that between arrivals, or the patience."""

    time: GeneralTime
    method: str

    @abstractmethod
    def lighter(self, factor: float) -> GeneralSystem:
        """The same queue with its load multiplied by `factor`."""

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.time.assumptions

    def input_error(self, pi: Any) -> float:
        """The relative error of the numbers that `pi` was computed from."""
        return self.time.error

    def rounding_error(self, pi: Any) -> float:
        """What rounding adds to the relative error of the means, however low the load."""
        return _NUDGE

    def length_diagnostics(self, pi: Any) -> Diagnostics:
        """Those that `pi` reports. They cover the means of the result, and its small shares."""
        return Diagnostics(self.method, partial(self._error, pi), 0.0, self.assumptions)

    def _error(self, pi: Any) -> float:
        """By a second run, at a load that is lower by more than the error of the input.

        That run has other rounding errors and the default options. So the distance between the two
        shows both the error of the first and how sensitive the means are to their input.
        """
        if (nudge := _NUDGE + 2 * self.input_error(pi)) > 0.1:
            return math.inf
        other = self.lighter(1 - nudge)
        first = self._means(pi)
        second = other._means(other.solve(other.chain() if other.has_chain else None, "auto"))
        kept = (first > 1e-280) & (first < math.inf)
        distance = np.abs(second[kept] / first[kept] - 1).max(initial=0)
        return float(2 * distance + nudge + self.rounding_error(pi))

    def _means(self, pi: Any) -> Array:
        shares = *self.lost_and_admitted(pi), *self.abandoned_and_served(pi)
        mean = pi.mean()
        # An infinite mean is exact. The probabilities are then judged by that of an empty queue.
        return np.array(
            [mean if mean < math.inf else pi.pmf(0), self.mean_number_waiting(pi), *shares]
        )

    @abstractmethod
    def job_time(self, pi: Any, with_service: bool) -> Continuous:
        """The waiting time, or `with_service` the response time."""

    def waiting_time(self, pi: Any) -> Continuous:
        return self.job_time(pi, with_service=False)

    def response_time(self, pi: Any) -> Continuous:
        return self.job_time(pi, with_service=True)

    def time_diagnostics(
        self, pi: Any, time: Continuous, with_service: bool, method: str
    ) -> Diagnostics:
        """The error is that of the queue's means, and the distance to Little's formula."""

        def error() -> float:
            jobs = pi.mean() if with_service else self.mean_number_waiting(pi)
            little = jobs / (self.rate * self.lost_and_admitted(pi)[1])
            distance = abs(time.mean() / little - 1) if 1e-280 < little < math.inf else 0.0
            return float(pi.diagnostics.error_estimate + distance)

        return Diagnostics(method, error, 0.0, self.assumptions)

    def busy_period(self, pi: Any) -> Continuous:
        raise InvalidOptionError(
            f"The busy period of a {self.notation} queue is not supported. With a general time, "
            "only that of M/G/1 is, also with batches. State it as a MAP/PH/1 or MAP/PH/c queue, "
            "with a PhaseType such as fit_phase_type(mean, variance) for the general time."
        )


class MarkovianArrivals(GeneralSystem):
    """A BMAP at so many `servers` with a general service time."""

    def __init__(self, arrivals: BMAP, time: GeneralTime, servers: int = 1) -> None:
        if not arrivals._phase.all():  # Phases that are left for good have no part in any measure.
            kept = closed_classes(arrivals.blocks.sum(axis=0))[0]
            arrivals = BMAP(arrivals.blocks[:, kept[:, None], kept])
        self.arrivals, self.time, self.servers = arrivals, time, servers
        self.rate, self.load = arrivals.rate, arrivals.rate * time.mean / servers

    @cached_property
    def counting(self) -> Counting:
        return Counting(self.arrivals.blocks, self.time)

    @cached_property
    def ahead(self) -> Array:
        """Row j: the share of the jobs that have j ahead in their batch, by the phase before it."""
        batches = self.arrivals.blocks[1:].sum(axis=2)
        return np.cumsum(batches[::-1], axis=0)[::-1] / self.rate

    def arrival_distribution(self, pi: Any) -> Discrete:
        rates = job_rates(self.arrivals)
        return ArrivalView(pi, rates, rates)


class TabulatedSystem(GeneralSystem):
    """A queue that is solved without a chain, and whose length is a table."""

    has_chain = False

    @abstractmethod
    def length(self) -> JobsFromTable:
        """The number of jobs present at an arbitrary time."""

    def diagnostics_of_tables(self) -> Diagnostics:
        return self.length_diagnostics(self.length())

    def solve(self, chain: None, method: str, **options: Any) -> JobsFromTable:
        if options or not (isinstance(method, str) and method == "auto"):
            asked = next(iter(options), f"the method {method!r}")
            raise InvalidOptionError(
                f"This queue has one method, {self.method}, and no options. Leave out {asked}."
            )
        return self.length()


class EmbeddedChain:
    """A mixin for the chain of a queue that is watched only at certain moments."""

    _system: GeneralSystem
    _step: str
    _time_caveat: str | None

    def __init_subclass__(cls, step: str) -> None:
        """`step` says what one step of the chain is."""
        cls._step = step
        cls._time_caveat = (
            f"One step of this chain is {step}, and not a unit of time. Only its stationary "
            "distribution is that of the queue. To follow the queue in time, state it with "
            "phase-type distributions."
        )

    def _of(self, system: GeneralSystem) -> Self:
        vars(self)["_system"] = system
        return self

    def _amended(self, pi: Any, diagnostics: Diagnostics) -> Diagnostics:
        return self._system.length_diagnostics(pi)

    def __repr__(self) -> str:
        return f"{super().__repr__()}, embedded: one step is {self._step}"


def no_wait() -> PhaseType:
    """The time that is always 0."""
    zero = PhaseType._from_rates(np.zeros(1), np.zeros((1, 1)), np.ones(1), 1.0)
    return zero._carrying(Diagnostics("closed form", 0.0))
