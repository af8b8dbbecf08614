"""A network's transition function: stations, sources and routing put together."""

from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from smc._types import Array
from smc.errors import InvalidChainError, InvalidOptionError
from smc.models._arguments import number
from smc.models._networks.routing import EXIT, LOSS, Hop, Routing
from smc.models._networks.station import Source, Station

# The number of each station's inner state, then each source's phase.
State: TypeAlias = tuple[int, ...]
# (what happens, where, to a job of which class)
Event: TypeAlias = tuple[Literal["offered", "passed", "lost"], str, Hashable]


class StationTable:
    """Numbers a station's inner states, and works out the moves of each only once."""

    def __init__(self, name: str, station: Station, classes: Sequence[Hashable]) -> None:
        self.name, self.station = name, station
        self.classes = list(station.service if isinstance(station.service, Mapping) else classes)
        self.rules = station._rules(self.classes)
        self.states: list[Any] = []
        self.totals: list[int] = []
        self.jobs: list[dict[Hashable, int]] = []
        self._numbers: dict[Any, int] = {}
        self._moves: dict[int, list[tuple[float, int, Hashable]]] = {}
        self._arrivals: dict[tuple[int, Hashable], list[tuple[float, int]]] = {}
        self._number(self.rules.empty())

    def moves(self, inner: int) -> list[tuple[float, int, Hashable]]:
        """(rate, next inner state, the class that leaves or None)."""
        if inner not in self._moves:
            speed, jobs = 1.0, self.totals[inner]
            if jobs and self.station.speed is not None:
                speed = number(self.station.speed(jobs), f"speed({jobs}) of {self.name!r}")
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


class Jobs:
    """What a function of the state is shown: ``jobs[station]`` and ``jobs[station, class]``."""

    __slots__ = ("_dynamics", "_state")

    def __init__(self, dynamics: "Dynamics", state: State) -> None:
        self._dynamics, self._state = dynamics, state

    def __getitem__(self, key: Any) -> int:
        name, job_class = key if isinstance(key, tuple) else (key, None)
        position = self._dynamics.position(name, job_class)
        table, inner = self._dynamics.tables[position], self._state[position]
        return table.totals[inner] if job_class is None else table.jobs[inner].get(job_class, 0)

    def __repr__(self) -> str:
        return repr({table.name: self[table.name] for table in self._dynamics.tables})


class Dynamics:
    """Yields the transitions of each state, and keeps the rate of every event in that state."""

    def __init__(
        self,
        stations: dict[str, Station],
        sources: dict[str, Source],
        routing: Routing,
        classes: Sequence[Hashable],
    ) -> None:
        self.tables = [StationTable(name, one, classes) for name, one in stations.items()]
        self.classes, self.sources = classes, tuple(sources)
        self.switches: set[tuple[Hashable, Hashable]] = set()
        self.departures: dict[Hashable, str] = {}  # how each class can leave the network
        self._positions = {name: position for position, name in enumerate(stations)}
        self._routing = routing
        self._streams = [(name, one.job_class, _stream_moves(one)) for name, one in sources.items()]
        self._fixed_hops: dict[tuple[str, Hashable], list[Hop]] = {}
        self._events: dict[Event, tuple[array, array]] = {}
        self._visited = 0

    def position(self, station: str, job_class: Hashable = None) -> int:
        """The number of a station, after checking its name and that of the class."""
        if station not in self._positions:
            raise InvalidOptionError(
                f"There is no station {station!r}. The stations are: {', '.join(self._positions)}."
            )
        self.check_class(job_class)
        return self._positions[station]

    def check_class(self, job_class: Hashable) -> None:
        if job_class is not None and job_class not in self.classes:
            raise InvalidOptionError(
                f"There is no class {job_class!r}. The classes are: {list(self.classes)}."
            )

    def start(self, population: Mapping[tuple[str, Hashable], int]) -> State:
        """A state that holds the closed classes' jobs."""
        inner = [0] * len(self.tables)
        for (name, job_class), count in population.items():
            position = self.position(name)
            for _ in range(count):
                outcomes = self.tables[position].arrive(inner[position], job_class)
                if not outcomes:
                    raise InvalidChainError(
                        f"population puts more jobs at {name!r} than its capacity allows."
                    )
                inner[position] = outcomes[0][1]
        return (*inner, *[0] * len(self._streams))

    def label(self, state: State) -> State:
        """The number of jobs at each station, then the state itself."""
        return (*(table.totals[k] for table, k in zip(self.tables, state, strict=False)), *state)

    def jobs(self, label: State) -> Jobs:
        return Jobs(self, label[len(self.tables) :])

    def transitions(self, state: State) -> list[tuple[State, float]]:
        """Must be called once on each state, in the chain's order."""
        moves: list[tuple[State, float]] = []
        tally: dict[Event, float] = defaultdict(float)
        for position, (name, job_class, rows) in enumerate(self._streams, len(self.tables)):
            for rate, phase, batch in rows[state[position]]:
                spread = {_replaced(state, position, phase): rate}
                for _ in range(batch):
                    tally["offered", name, job_class] += rate
                    before, spread = spread, defaultdict(float)
                    for middle, share in before.items():
                        for target, part in self._route(middle, share, name, job_class, tally):
                            spread[target] += part
                moves += spread.items()
        for position, table in enumerate(self.tables):
            for rate, inner, leaving in table.moves(state[position]):
                target = _replaced(state, position, inner)
                if leaving is None:
                    moves.append((target, rate))
                else:
                    moves += self._route(target, rate, table.name, leaving, tally)
        for event, rate in tally.items():
            if event not in self._events:
                self._events[event] = array("q"), array("d")
            self._events[event][0].append(self._visited)
            self._events[event][1].append(rate)
        self._visited += 1
        return moves

    def flows(self, pi: Array) -> dict[Event, float]:
        """The long-run rate of each event."""
        return {
            event: float(pi[np.array(states)] @ np.array(rates))
            for event, (states, rates) in self._events.items()
        }

    def _route(
        self, state: State, rate: float, place: str, job_class: Hashable, tally: dict[Event, float]
    ) -> Iterator[tuple[State, float]]:
        """Send on one job that has just left `place`."""
        tally["passed", place, job_class] += rate
        for probability, name, new_class in self._hops(state, place, job_class):
            share = rate * probability
            if new_class != job_class:
                self.switches.add((job_class, new_class))
            if name in (EXIT, LOSS):
                if name == LOSS:
                    tally["lost", place, job_class] += share
                self.departures[job_class] = f"are routed from {place!r} to {name!r}"
                yield state, share
                continue
            position = self._positions[name]
            outcomes = self.tables[position].arrive(state[position], new_class)
            tally["offered", name, new_class] += share
            for chance, inner in outcomes:
                yield _replaced(state, position, inner), share * chance
            if not outcomes:
                tally["lost", name, new_class] += share
                if place in self.sources:
                    tally["lost", place, job_class] += share
                self.departures[new_class] = f"are lost when {name!r} is full"
                yield state, share

    def _hops(self, state: State, place: str, job_class: Hashable) -> list[Hop]:
        hops = self._fixed_hops.get((place, job_class))
        if hops is None:
            hops = self._routing.hops(place, job_class, Jobs(self, state))
            if not self._routing.depends_on_state(place, job_class):
                self._fixed_hops[place, job_class] = hops
        return hops


def _replaced(state: State, position: int, value: int) -> State:
    return (*state[:position], value, *state[position + 1 :])


def _stream_moves(source: Source) -> list[list[tuple[float, int, int]]]:
    """From each phase: (rate, next phase, jobs that arrive)."""
    return [
        [(float(row[batch, phase]), phase, batch) for batch, phase in np.argwhere(row > 0).tolist()]
        for row in source.arrivals.blocks.transpose(1, 0, 2)
    ]
