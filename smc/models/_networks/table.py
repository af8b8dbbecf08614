"""The inner states of one station, by number."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from smc._core.arguments import real_number
from smc.errors import InvalidChainError
from smc.models._networks.blocking import Holding

if TYPE_CHECKING:
    from smc.models._networks.station import Station


class StationTable:
    """Numbers a station's inner states, and works out the moves of each only once."""

    def __init__(
        self, name: str, station: Station, classes: Sequence[Hashable], *, may_block: bool
    ) -> None:
        self.name, self.station = name, station
        self.classes = list(station.service if isinstance(station.service, Mapping) else classes)
        self.rules = station._rules(self.classes)
        if may_block and station.discipline != "polling":
            self.rules = Holding(self.rules)
        self.states: list[Any] = []
        self.totals: list[int] = []
        self.jobs: list[dict[Hashable, int]] = []
        self._numbers: dict[Any, int] = {}
        self._moves: dict[int, list[tuple[float, int, Hashable]]] = {}
        self._arrivals: dict[tuple[int, Hashable], list[tuple[float, int]]] = {}
        self._number(self.rules.empty())

    @property
    def holds(self) -> bool:
        """Whether a finished job stays on its server until `release` is called."""
        return isinstance(self.rules, Holding)

    def moves(self, inner: int) -> list[tuple[float, int, Hashable]]:
        """(rate, next inner state, the class that leaves or None)."""
        if inner not in self._moves:
            speed, jobs = 1.0, self.totals[inner]
            if jobs and self.station.speed is not None:
                speed = real_number(f"speed({jobs}) of {self.name!r}", self.station.speed(jobs))
            self._moves[inner] = [
                (rate, self._number(target), None if leaving is None else self.classes[leaving])
                for rate, target, leaving in self.rules.moves(self.states[inner], speed)
                if rate
            ]
        return self._moves[inner]

    def arrive(self, inner: int, job_class: Hashable) -> list[tuple[float, int]]:
        """(probability, next inner state); nothing if there is no room."""
        if (inner, job_class) not in self._arrivals:
            self._arrivals[inner, job_class] = list(self._admit(inner, job_class))
        return self._arrivals[inner, job_class]

    def release(self, inner: int, job_class: Hashable) -> list[tuple[float, int]]:
        """(probability, next inner state) when a finished job leaves its server."""
        assert isinstance(self.rules, Holding)
        outcomes = self.rules.release(self.states[inner], self.classes.index(job_class))
        return [(probability, self._number(target)) for probability, target in outcomes]

    def blocked(self, inner: int) -> dict[Hashable, int]:
        held = self.states[inner][1] if self.holds else ()
        return {self.classes[k]: count for k, count in held}

    def busy(self, inner: int) -> dict[Hashable, float]:
        return {self.classes[k]: busy for k, busy in self.rules.busy(self.states[inner]).items()}

    def _admit(self, inner: int, job_class: Hashable) -> Iterator[tuple[float, int]]:
        if job_class not in self.classes:
            raise InvalidChainError(
                f"Jobs of class {job_class!r} reach station {self.name!r}, which serves "
                f"{self.classes}. Give it service={{{job_class!r}: distribution, ...}}."
            )
        room, present = self.station.capacity, self.totals[inner]
        if isinstance(room, Mapping):
            room, present = room.get(job_class), self.jobs[inner].get(job_class, 0)
        if room is None or present < room:
            outcomes = self.rules.arrive(self.states[inner], self.classes.index(job_class))
            yield from ((probability, self._number(target)) for probability, target in outcomes)

    def _number(self, state: Any) -> int:
        inner = self._numbers.setdefault(state, len(self.states))
        if inner == len(self.states):
            counts = self.rules.jobs(state)
            self.states.append(state)
            self.totals.append(counts.total())
            self.jobs.append({self.classes[k]: count for k, count in counts.items()})
        return inner
