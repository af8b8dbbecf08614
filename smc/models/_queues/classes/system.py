"""The measures of a queue with several classes, for one class or for all."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from smc._core.arguments import require_choice, suggestion
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous, Discrete
from smc._core.kept import DEFAULT_TOL
from smc._core.phase_type import PhaseType
from smc._types import Array
from smc.errors import InvalidOptionError, NotErgodicError
from smc.models._processes.arrivals import renewal
from smc.models._queues.classes.lengths import (
    Count,
    DeferredLength,
    InOrder,
    NoJobs,
    SeriesLength,
)
from smc.models._queues.classes.tagged import ClassQueue
from smc.models._queues.classes.times import Mixture
from smc.models._queues.jobs import Jobs
from smc.models._queues.kinds import system_for
from smc.models._queues.statement import Statement
from smc.models._queues.system import System, require_stable


class ClassSystem(System):
    """The jobs of class `k` of a queue, or with None all its jobs. `pi` is their length."""

    has_chain = False

    def __init__(self, queue: ClassQueue, k: int | None = None) -> None:
        self.queue, self._k, classes = queue, k, queue.classes
        self.names = queue.names
        self._chosen = list(range(len(classes))) if k is None else [k]
        rates, loads = classes.rates.tolist(), classes.loads.tolist()
        self._arriving = [j for j in self._chosen if rates[j]]
        self.rate = math.fsum(rates[j] for j in self._chosen)
        self.load = math.fsum(loads[j] for j in self._chosen)

    def refuse_overload(self, chain: Any) -> None:
        if not self.queue.stable:
            if not self.queue.discipline.overtaking(len(self._chosen) - 1):
                require_stable(max(self.load, 1.0), None)
            raise self._overloaded(0)

    def _overloaded(self, k: int) -> NotErgodicError:
        queue = self.queue
        load, stable = 1 - queue.classes.spare(k + 1), queue.names[: queue.stable]
        message = (
            f"The class {queue.names[k]!r} and those before it have load {load:.10g}, so its jobs "
            "have no stationary distribution. "
        )
        remedy = "Lower the arrival rate or shorten the service until that load is below 1."
        if stable:
            remedy = f"Ask for the measures of {' or '.join(map(repr, stable))} by name."
        return NotErgodicError(message + remedy, None)

    def _stable(self) -> list[int]:
        """The chosen classes that arrive, none of which is overloaded."""
        for k in self._arriving:
            if k >= self.queue.stable:
                raise self._overloaded(k)
        return self._arriving

    def _with_times(self) -> list[int]:
        if not self._arriving:
            name = self.queue.names[self._chosen[0]]
            raise InvalidOptionError(f"The class {name!r} never arrives, so it has no times.")
        return self._stable()

    def solve(self, chain: Any, method: str, **options: Any) -> Discrete:
        if method != "auto":
            require_choice("method", method, ("auto",))
        for name in options:
            raise InvalidOptionError(f"A queue with several classes takes no options, as {name}.")
        if not self._arriving:
            return self._series_length(None)
        return DeferredLength(self._mean_length, partial(self._length, None), self._of_length)

    def of_class(self, pi: Any, job_class: Hashable) -> tuple[System, Any]:
        names = self.queue.names
        if job_class not in names:
            raise InvalidOptionError(
                f"job_class is {job_class!r}. The classes are {', '.join(map(repr, names))}."
                + suggestion(job_class, list(map(str, names)))
            )
        system = ClassSystem(self.queue, names.index(job_class))
        return system, system.solve(None, "auto")

    def stable_classes(self) -> tuple[Hashable, ...]:
        queue = self.queue
        names = [name for k, name in enumerate(queue.names[: queue.stable]) if k in self._arriving]
        return (None, *names) if queue.stable == len(queue.names) else tuple(names)

    def diagnostics(self, pi: Any) -> Diagnostics:
        queue = self.queue
        return queue.diagnostics([k for k in self._arriving if k < queue.stable])

    def utilisation(self, pi: Any) -> float:
        """An overloaded class gets what the more urgent ones leave."""
        classes = self.queue.classes
        return min(self.load, max(classes.spare(self._chosen[0]), 0.0))

    # The times.

    def mean_time(self, mean_number: float, admitted: float) -> float:
        self._with_times()
        return mean_number / self.rate

    def mean_number_waiting(self, pi: Any) -> float:
        queue = self.queue
        return math.fsum(queue.classes.rates[k] * queue.wait(k).mean() for k in self._stable())

    def _mean_length(self) -> float:
        queue = self.queue
        return math.fsum(queue.classes.rates[k] * queue.response(k).mean() for k in self._stable())

    def _mixed(self, parts: Sequence[Continuous]) -> Continuous:
        if len(parts) == 1:
            return parts[0]
        return Mixture(self.queue.classes.rates[self._arriving] / self.rate, parts)

    def waiting_time(self, pi: Any) -> Continuous:
        return self._mixed([self.queue.wait(k) for k in self._with_times()])

    def response_time(self, pi: Any) -> Continuous:
        return self._mixed([self.queue.response(k) for k in self._with_times()])

    def busy_period(self, pi: Any) -> Continuous:
        self._stable()
        if self._common_service is None:
            return self.queue.busy_period()
        return self._as_one_class(self._common_service).busy_period

    # The lengths.

    def queue_length(self, pi: Any) -> Discrete:
        self._stable()
        return pi

    def arrival_distribution(self, pi: Any) -> Discrete:
        self._with_times()
        return self._length(self.queue.classes.marks[self._chosen].sum(axis=(0, 2)) / self.rate)

    @cached_property
    def _common_service(self) -> PhaseType | None:
        """The service time, if these jobs together behave as those of a queue with one class."""
        queue, first = self.queue, self._arriving[0]
        service, interrupts = queue.services[first], queue.discipline.interrupts
        others = queue.classes.rates[: first if interrupts else None].nonzero()[0]
        if any(k not in self._arriving for k in others):
            return None
        if len(self._arriving) > 1 and interrupts and service.phases > 1:
            return None
        return service if all(queue.services[k] is service for k in self._arriving) else None

    def _as_one_class(self, service: PhaseType) -> Jobs:
        stream, server = self.queue.classes.stream(self._arriving), renewal(service)
        system = system_for(Statement(stream, service, server, self.queue.servers, None))
        return Jobs(system, system.solve(system.chain(), "auto"))

    @property
    def _needs_truncation(self) -> bool:
        queue = self.queue
        if self._common_service is not None or not queue.discipline.overtaking(1):
            return False
        return queue.servers > 1 or len(self._arriving) > 1

    def _of_length(self) -> Diagnostics:
        diagnostics = self.queue.diagnostics(self._stable())
        if not self._needs_truncation:
            return diagnostics
        assumption = (
            "The mean is exact, by Little's law. The probabilities and higher moments come from a "
            "truncated chain, which grows until what it leaves out is negligible for each of them."
        )
        return Diagnostics(
            diagnostics.method, lambda: diagnostics.error_estimate, DEFAULT_TOL, [assumption]
        )

    def _length(self, weights: Array | None) -> Discrete:
        """The number of these jobs, seen at any time or with `weights` on the arrival phases."""
        self._stable()
        if self._common_service is not None:
            result = self._as_one_class(self._common_service)
            return result.queue_length if weights is None else result.arrival_distribution
        if not self._needs_truncation:
            return self._series_length(weights)
        return self._rules.distribution(weights)

    @cached_property
    def _rules(self) -> Any:
        from smc.models._queues.classes import rules

        queue, interrupts = self.queue, self.queue.discipline.interrupts
        if queue.servers == 1:
            return rules.OneServer(queue.classes, interrupts=interrupts)
        kind = rules.PreemptiveServers if interrupts else rules.PriorityServers
        return kind(queue.classes, self._arriving[0], queue.servers)

    def _series_length(self, weights: Array | None) -> SeriesLength:
        queue, classes, chosen = self.queue, self.queue.classes, self._arriving
        count: Count = NoJobs(classes.phase)
        if chosen and queue.servers == 1:
            count = InOrder([(classes.rates[k], queue.stay(k)) for k in chosen], chosen)
        elif chosen:
            from smc.models._queues.classes.in_service import SharedInOrder

            count = SharedInOrder(classes, chosen[0], queue.servers)
        weights = np.ones(len(classes.phase)) if weights is None else weights
        return SeriesLength(count, weights, partial(queue.diagnostics, chosen))
