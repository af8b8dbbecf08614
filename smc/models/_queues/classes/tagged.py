"""A queue with several classes, and the times of a tagged job of each."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._core.phase_type import PhaseType
from smc._kernels.phase_type import row_sums
from smc._types import Array
from smc.errors import InvalidOptionError
from smc.models._queues.classes.ahead import DISCIPLINES, Ahead
from smc.models._queues.classes.delay import Delay
from smc.models._queues.classes.occupation import Rates
from smc.models._queues.classes.stages import Service, SharedServers, Stage
from smc.models._queues.classes.statement import (
    Classes,
    checked_arrivals,
    checked_services,
    class_names,
)
from smc.models._queues.classes.times import INVERSION, OvertakenTime
from smc.models._queues.servers import MAX_SERVERS
from smc.models._queues.system import EPS


class ClassQueue:
    """MMAP[K]/PH[K]/1, or MMAP[K]/M/c. Its parts are solved when a measure first needs them."""

    def __init__(self, arrivals: Any, service: Any, servers: int, discipline: str) -> None:
        self.names: tuple[Hashable, ...] = class_names(arrivals, service)
        self.services, self.servers = checked_services(service, self.names), servers
        in_line = self.services if servers == 1 else self._completions()
        self.classes = Classes(*checked_arrivals(arrivals, self.names), in_line)
        self.discipline = DISCIPLINES[discipline](self.classes, servers)
        self.stable = self.discipline.stable
        self._found: dict[int, Ahead] = {}

    def _completions(self) -> list[PhaseType]:
        """The time between two completions of all servers, once for each class."""
        first = self.services[0]
        if first.phases > 1 or any(one is not first for one in self.services):
            raise InvalidOptionError(
                "With several classes and several servers, all classes must share one exponential "
                "service time. Use one server, or a Network whose Station has a capacity."
            )
        if self.servers > MAX_SERVERS:
            raise InvalidOptionError(
                f"With several classes, servers must be at most {MAX_SERVERS:,}. If no job ever "
                "waits, solve each class as a Queue of its own."
            )
        faster = PhaseType._from_rates(first.initial, first.matrix, self.servers * first.exit)
        return [faster] * len(self.services)

    def _ahead(self, k: int) -> Ahead:
        """What a job of class k finds."""
        if k not in self._found:
            ahead = self.discipline.ahead(k).ahead
            self._found[k] = ahead.seen_by(self.classes.marks[k], self.classes.rates[k])
        return self._found[k]

    def _is_overtaken(self, k: int) -> bool:
        return any(self.classes.rates[: self.discipline.overtaking(k)].tolist())

    def _delay(self, k: int) -> Delay:
        ahead, discipline = self._ahead(k), self.discipline
        return Delay(ahead.start, ahead.rates, discipline.work(discipline.overtaking(k)))

    def stay(self, k: int) -> Delay:
        """The wait of a job of class k, and then its service."""
        delay, free, interrupts = self._delay(k), self._ahead(k).free, self.discipline.interrupts
        then: Stage = Service(self.services[k], free.sum(axis=0), is_interrupted=interrupts)
        if interrupts and self.servers > 1:
            then = SharedServers(self.services[k].exit[0], free, delay.urgent)
        return delay._replace(then=then)

    def _work_found(self, k: int) -> tuple[Array, Array, Array, float]:
        """The parts of the phase-type distribution of the work that a job of class k finds."""
        start, (moves, exits), free = self._ahead(k)
        initial, at_once = row_sums(start), sum(free.ravel().tolist())
        total = sum(initial.tolist()) + at_once
        return initial / total, moves, exits, at_once / total

    def wait(self, k: int) -> Continuous:
        """The time until a job of class k first starts."""
        if not self._is_overtaken(k):
            time = PhaseType._from_rates(*self._work_found(k))
            return time._carrying(partial(self.diagnostics, [k]))
        at_once = float(self._ahead(k).free.sum())
        return OvertakenTime(self._delay(k), at_once, partial(self.diagnostics, [k], INVERSION))

    def response(self, k: int) -> Continuous:
        """The time until a job of class k leaves."""
        if not self._is_overtaken(k):
            time = self.services[k]._after(*self._work_found(k))
            return time._carrying(partial(self.diagnostics, [k]))
        return OvertakenTime(self.stay(k), 0.0, partial(self.diagnostics, [k], INVERSION))

    def busy_period(self) -> Continuous:
        """At one server, the service of a job that finds it idle, which all jobs interrupt."""
        classes, everything = self.classes, self.discipline.work(len(self.classes))
        start = classes.initial.T @ everything.jumps(everything.idle)
        delay = Delay(start / start.sum(), Rates(classes.moves, classes.exits), everything)
        last = np.flatnonzero(classes.rates)[-1:].tolist()
        return OvertakenTime(delay, 0.0, partial(self.diagnostics, last, INVERSION))

    def diagnostics(self, chosen: Sequence[int], *assumptions: str) -> Diagnostics:
        """Those of the mean times and lengths of the `chosen` classes."""
        return Diagnostics(
            "fluid queue of the work",
            lambda: max(map(self._error, chosen), default=0.0),
            assumptions=assumptions,
        )

    def _error(self, k: int) -> float:
        """Only 1 - ρ is a difference. Every other step keeps relative errors, or adds them."""
        ahead, works = self._ahead(k), self.discipline.ahead(k).works
        rounding = (8 + math.sqrt(ahead.start.size) + self.servers) * EPS
        spare = self.classes.spare(max(work.count for work in works))
        imbalance = abs(float(ahead.start.sum() + ahead.free.sum()) - 1)
        of_psi = sum(work.error for work in works)
        return 8 * (of_psi + imbalance + rounding * (len(works) + 1 / spare))
