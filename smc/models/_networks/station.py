"""The parts of a queueing network that users state: stations and sources."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from smc._core.arguments import require_choice, whole_number
from smc._core.model import Model
from smc._core.phase_type import PhaseType, as_duration
from smc.errors import InvalidOptionError
from smc.models._networks.disciplines import (
    Discipline,
    FirstCome,
    Preemptive,
    Priority,
    Random,
    Sharing,
)
from smc.models._networks.polling import Polling
from smc.models._processes.arrivals import BMAP, as_arrivals

DEFAULT_CLASS = "jobs"

_RULES: dict[str, type[Discipline]] = {
    "fcfs": FirstCome,
    "random": Random,
    "processor-sharing": Sharing,
    "infinite-server": Sharing,
    "priority": Priority,
    "preemptive-priority": Preemptive,
    "polling": Polling,
}
_ORDERED = ("priority", "preemptive-priority", "polling")


@dataclass(frozen=True, eq=False)
class Station(Model):
    """A service station of a `Network`.

    Parameters
    ----------
    service : PhaseType or dict
        The service time: one for all classes, or ``{class: PhaseType}``. Priority and polling need
        the dict, whose order is the order of priority (highest first) or of the visits.
    servers : int
        The number of equal servers.
    capacity : int or dict, optional
        The most jobs it holds, those in service included, or ``{class: most}``. By default there
        is no limit.
    when_full : {"lose", "block"}
        What becomes of a job from another station that finds this one full. "block" is blocking
        after service: it stays on its server there, which serves nobody else, until there is
        a place. A job from a source is always lost.
    discipline : str
        ``"fcfs"``, ``"random"``, ``"processor-sharing"``, ``"infinite-server"``, ``"priority"``,
        ``"preemptive-priority"`` (an interrupted job resumes) or ``"polling"``.
    speed : callable, optional
        ``speed(jobs)`` multiplies every service rate while that many jobs are present.
    visit : {"exhaustive", "gated"} or int
        Polling: a visit empties the queue, serves the jobs it found, or serves at most so many.
    switchover : PhaseType or dict, optional
        Polling: the time from the end of a visit to a class until the next visit. None by default.

    Examples
    --------
    >>> from smc.models import Station, exponential
    >>> trunks = Station(exponential(1.0), servers=30, capacity=30)
    """

    service: PhaseType | Mapping[Hashable, PhaseType]
    _: KW_ONLY
    servers: int = 1
    capacity: int | Mapping[Hashable, int] | None = None
    discipline: str = "fcfs"
    speed: Callable[[int], float] | None = None
    visit: str | int = "exhaustive"
    switchover: PhaseType | Mapping[Hashable, PhaseType] | None = None
    when_full: str = "lose"

    def __post_init__(self) -> None:
        require_choice("when_full", self.when_full, ("lose", "block"))
        require_choice("discipline", self.discipline, _RULES)
        self._store("service", as_duration)
        self._store("switchover", as_duration)
        self._store("capacity", lambda value, name: whole_number(name, value))
        object.__setattr__(self, "servers", whole_number("servers", self.servers, least=1))
        if isinstance(self.visit, str):
            require_choice("visit", self.visit, ("exhaustive", "gated"))
        else:
            object.__setattr__(self, "visit", whole_number("visit", self.visit, least=1))
        if problem := self._conflict():
            raise InvalidOptionError(problem)

    def arguments(self) -> dict[str, Any]:
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: dict(v) if isinstance(v, Mapping) else v for name, v in given.items()}

    def summary(self) -> dict[str, Any]:
        return {name: self.arguments()[name] for name in ("discipline", "servers", "capacity")}

    def _capacity_for(self, job_class: Hashable) -> float:
        """The most jobs of this class that the station can hold."""
        capacity = self.capacity
        most = capacity.get(job_class) if isinstance(capacity, Mapping) else capacity
        return math.inf if most is None else most

    def _store(self, name: str, check: Callable[[Any, str], Any]) -> None:
        """Replace a field, which may be given by class, with a checked copy."""
        value = getattr(self, name)
        if isinstance(value, Mapping):
            value = {key: check(one, f"{name}[{key!r}]") for key, one in value.items()}
        elif value is not None or name == "service":
            value = check(value, name)
        object.__setattr__(self, name, value)

    def _conflict(self) -> str | None:
        if self.speed is not None and not callable(self.speed):
            return "speed must be a function of the number of jobs, such as lambda jobs: 2.0."
        if self.when_full == "block" and self.capacity is None:
            return (
                "when_full='block' belongs to the station that fills up, and this one has no "
                "capacity. Give it one, or move when_full to the next station."
            )
        if self.discipline in _ORDERED and not (isinstance(self.service, Mapping) and self.service):
            return (
                f"The discipline {self.discipline!r} needs the classes in order. Give service as "
                "{class: distribution}, with the first class first."
            )
        if self.discipline == "infinite-server" and self.servers != 1:
            return "An infinite-server station has a server for every job. Leave out servers."
        if self.discipline != "polling" and (self.switchover or self.visit != "exhaustive"):
            return "visit and switchover belong to discipline='polling'. Set it, or leave them out."
        if isinstance(self.switchover, Mapping) and (
            not isinstance(self.service, Mapping) or set(self.switchover) != set(self.service)
        ):
            return "switchover must name the same classes as service, or be one distribution."
        return None

    def _rules(self, classes: Sequence[Hashable]) -> Discipline:
        """The station's behaviour, with the given classes numbered in that order."""
        services = _by_class(self.service, classes)
        if self.discipline == "polling":
            switchovers = _by_class(self.switchover, classes) if self.switchover else []
            return Polling(services, self.servers, self.visit, switchovers)
        servers = math.inf if self.discipline == "infinite-server" else self.servers
        if len(services) == 1 and services[0].phases == 1:
            return Sharing(services, servers)
        if len(services) == 1 and self.discipline in ("fcfs", "random"):
            return Priority(services, servers)
        return _RULES[self.discipline](services, servers)


@dataclass(frozen=True, eq=False)
class Source(Model):
    """A stream of jobs into a `Network`.

    Parameters
    ----------
    arrivals : MAP, BMAP or PhaseType
        A phase-type distribution stands for its renewal process. The jobs of a batch are routed
        one after another.
    job_class : hashable
        The class of its jobs.

    Examples
    --------
    >>> from smc.models import Source, poisson
    >>> Source(poisson(2.0), job_class="calls").arrivals.rate
    2.0
    """

    arrivals: BMAP
    _: KW_ONLY
    job_class: Hashable = DEFAULT_CLASS

    def __post_init__(self) -> None:
        object.__setattr__(self, "arrivals", as_arrivals(self.arrivals, "arrivals"))

    def arguments(self) -> dict[str, Any]:
        return {"arrivals": self.arrivals, "job_class": self.job_class}

    def summary(self) -> dict[str, Any]:
        return {"class": str(self.job_class), "rate": self.arrivals.rate}


def _by_class(value: Any, classes: Sequence[Hashable]) -> list[PhaseType]:
    return [value[job_class] if isinstance(value, Mapping) else value for job_class in classes]
