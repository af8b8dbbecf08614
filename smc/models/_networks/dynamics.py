"""A network's transitions: stations, sources and routing put together."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from smc._kernels.networks import search
from smc.errors import InvalidChainError, InvalidOptionError
from smc.models._networks.activities import Activity, activities_of
from smc.models._networks.blocking import Blocked, BlockedLists
from smc.models._networks.routing import EXIT, LOSS, Hop, Routing
from smc.models._networks.table import StationTable
from smc.models._rules.search import Graph

if TYPE_CHECKING:
    from smc._types import Array, Indices
    from smc.models._networks.station import Source, Station

# The number of each station's inner state, each source's phase, and with blocking, the number of
# the list of blocked jobs.
State: TypeAlias = tuple[int, ...]
# (what happens, where, to a job of which class), where the first is "offered", "passed" or "lost".
# An arrival that finds n jobs is also (n, station, class).
Event: TypeAlias = tuple[Any, str, Hashable]
Moves: TypeAlias = list[tuple[State, float]]

# The job that has been blocked longest moves on.
UNBLOCKED: Event = ("unblocked", "", None)


class Tally(defaultdict[Event, float]):
    """The rates of the events of one case, and with `seen`, of what arrivals find in it."""

    seen: State | None = None


class Jobs:
    """What a function of the state is shown: ``jobs[station]`` and ``jobs[station, class]``."""

    __slots__ = ("_dynamics", "_state")

    def __init__(self, dynamics: Dynamics, state: State) -> None:
        self._dynamics, self._state = dynamics, state

    def __getitem__(self, key: Any) -> int:
        name, job_class = key if isinstance(key, tuple) else (key, None)
        position = self._dynamics.position(name, job_class)
        table, inner = self._dynamics.tables[position], self._state[position]
        return table.totals[inner] if job_class is None else table.jobs[inner].get(job_class, 0)

    def __repr__(self) -> str:
        return repr({table.name: self[table.name] for table in self._dynamics.tables})


class Dynamics:
    """Finds the states and transitions of a network, and keeps the rate of every event."""

    # Set by `explore`. In a pickle of the first release, each state is a case of its own.
    states: Indices | None = None
    _cases: np.ndarray | None = None
    _blocks = False

    def __init__(
        self,
        stations: dict[str, Station],
        sources: dict[str, Source],
        routing: Routing,
        classes: Sequence[Hashable],
    ) -> None:
        self._blocks = any(one.when_full == "block" for one in stations.values())
        self.tables = [
            StationTable(name, one, classes, may_block=self._blocks)
            for name, one in stations.items()
        ]
        self.classes, self.sources = classes, tuple(sources)
        self.switches: set[tuple[Hashable, Hashable]] = set()
        self.departures: dict[Hashable, str] = {}  # how each class can leave the network
        self._positions = {name: position for position, name in enumerate(stations)}
        self._routing = routing
        self._streams = [(name, one.job_class, _stream_moves(one)) for name, one in sources.items()]
        self._fixed_hops: dict[tuple[str, Hashable], list[Hop]] = {}
        self._events: dict[Event, tuple[array, array]] = {}  # its cases, and its rate in each
        self._lists = BlockedLists()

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
        phases = [0] * len(self._streams)
        return (*inner, *phases, 0) if self._blocks else (*inner, *phases)

    def jobs(self, label: State) -> Jobs:
        return Jobs(self, label[len(self.tables) :])

    @cached_property
    def _activities(self) -> list[Activity]:
        in_batches = [
            name
            for name, _, rows in self._streams
            if any(batch > 1 for row in rows for _, _, batch in row)
        ]
        stations = list(self._positions)
        return activities_of(stations, self.sources, in_batches, self._routing, blocks=self._blocks)

    def explore(self, start: State, max_states: int) -> Graph | None:
        """All that `start` leads to, or None if that is over `max_states`.

        A label is the number of jobs at each station, and then the state itself.
        """
        activities = self._activities

        def moves_of(activity: int, case: int, state: State) -> Moves:
            tally = Tally(float)
            moves = self._moves(activities[activity], state, tally)
            for event, rate in tally.items():
                if event not in self._events:
                    self._events[event] = array("q"), array("d")
                self._events[event][0].append(case * len(activities) + activity)
                self._events[event][1].append(rate)
            return moves

        found = search(start, [activity.support for activity in activities], moves_of, max_states)
        if found is None:
            return None
        self.states, cases, ends, targets, rates = found
        self._cases = cases.astype(np.int64) * len(activities) + np.arange(len(activities))
        totals = [np.array(table.totals)[self.states[:, k]] for k, table in enumerate(self.tables)]
        labels = list(zip(*(column.tolist() for column in (*totals, *self.states.T)), strict=True))
        sources = np.repeat(np.arange(len(labels), dtype=np.int32), np.diff(ends))
        return Graph(labels, sources, targets, rates)

    def flows(self, pi: Array) -> dict[Event, float]:
        """The long-run rate of each event."""
        weights: Any = pi
        if self._cases is not None:
            weights = np.bincount(self._cases.ravel(), pi.repeat(self._cases.shape[1]))
        return {
            event: float(weights[np.array(cases)] @ np.array(rates))
            for event, (cases, rates) in self._events.items()
        }

    def arrivals(self, states: np.ndarray, pi: Array) -> dict[Event, float]:
        """The long-run rate of each event, with those that say what arrivals find."""
        flows: dict[Event, float] = defaultdict(float)
        for activity in self._activities:
            _, examples, cases = np.unique(
                states[:, activity.support], axis=0, return_index=True, return_inverse=True
            )
            weights = np.bincount(cases.ravel(), pi).tolist()
            for state, weight in zip(states[examples].tolist(), weights, strict=True):
                tally = Tally(float)
                tally.seen = tuple(state)
                self._moves(activity, tally.seen, tally)
                for event, rate in tally.items():
                    flows[event] += weight * rate
        return flows

    def deadlock(self, closed_classes: list[Indices]) -> tuple[Blocked, ...]:
        """The blocked jobs of a state in which the first of them will never move; else none."""
        assert self.states is not None and self._cases is not None
        unblocking = self._events[UNBLOCKED][0] if UNBLOCKED in self._events else []
        moving = np.isin(self._cases, unblocking)
        for members in closed_classes:
            if self.states[members, -1].all() and not moving[members].any():
                return self._lists[self.states[members[0], -1]]
        return ()

    def _moves(self, activity: Activity, state: State, tally: Tally) -> Moves:
        if activity.position < len(self.tables):
            return self._services(activity, state, tally)
        name, job_class, rows = self._streams[activity.position - len(self.tables)]
        moves: Moves = []
        for rate, phase, batch in rows[state[activity.position]]:
            if not batch and activity.only_to:
                continue
            # The jobs of a batch go one after another, and all find what was there before it.
            spread = {_replaced(state, activity.position, phase): rate}
            for _ in range(batch):
                before, spread = spread, defaultdict(float)
                for middle, share in before.items():
                    for target, part in self._route(
                        activity, middle, share, name, job_class, tally
                    ):
                        spread[target] += part
            moves += spread.items()
        return moves

    def _services(self, activity: Activity, state: State, tally: Tally) -> Moves:
        position, moves = activity.position, []
        table = self.tables[position]
        for rate, inner, leaving in table.moves(state[position]):
            target = _replaced(state, position, inner)
            if leaving is None:
                if not activity.only_to:
                    moves.append((target, rate))
                continue
            holding = target if table.holds else None
            for chance, freed in table.release(inner, leaving) if holding else [(1.0, inner)]:
                left = _replaced(state, position, freed) if holding else target
                if tally.seen:
                    tally.seen = left
                moves += self._route(
                    activity, left, rate * chance, table.name, leaving, tally, holding
                )
        if self._blocks and state[-1]:
            return [move for target, rate in moves for move in self._unblock(target, rate, tally)]
        return moves

    def _route(
        self,
        activity: Activity,
        state: State,
        rate: float,
        place: str,
        job_class: Hashable,
        tally: Tally,
        holding: State | None = None,
    ) -> Iterator[tuple[State, float]]:
        """Send on one job that has just left `place`. In `holding` it is still on its server."""
        from_source = activity.position >= len(self.tables)
        for probability, name, new_class in self._hops(state, place, job_class):
            if name in activity.not_to or activity.only_to not in (None, name):
                continue
            share = rate * probability
            tally["passed", place, job_class] += share
            if from_source:
                tally["offered", place, job_class] += share
            if new_class != job_class:
                self.switches.add((job_class, new_class))
            if name in (EXIT, LOSS):
                if name == LOSS:
                    tally["lost", place, job_class] += share
                self.departures[job_class] = f"are routed from {place!r} to {name!r}"
                yield state, share
                continue
            position = self._positions[name]
            table = self.tables[position]
            tally["offered", name, new_class] += share
            if tally.seen:
                tally[table.totals[tally.seen[position]], name, new_class] += share
            if outcomes := table.arrive(state[position], new_class):
                for chance, inner in outcomes:
                    yield _replaced(state, position, inner), share * chance
            elif table.station.when_full == "block" and not from_source:
                job = Blocked(activity.position, job_class, position, new_class)
                yield self._block(holding, job), share
            else:
                tally["lost", name, new_class] += share
                if from_source:
                    tally["lost", place, job_class] += share
                self.departures[new_class] = f"are lost when {name!r} is full"
                yield state, share

    def _block(self, holding: State | None, job: Blocked) -> State:
        if holding is None:
            raise InvalidOptionError(
                f"Blocking after service is not supported behind a polling station, but "
                f"{self.tables[job.origin].name!r} sends jobs to {self.tables[job.goal].name!r} "
                "while that is full. Use discipline='priority' or 'random', or when_full='lose'."
            )
        return (*holding[:-1], self._lists.number((*self._lists[holding[-1]], job)))

    def _unblock(self, state: State, rate: float, tally: Tally) -> Iterator[tuple[State, float]]:
        """Move on the longest blocked job that has room, and so on, since it leaves room itself."""
        waiting = self._lists[state[-1]]
        for turn, job in enumerate(waiting):
            origin, goal = self.tables[job.origin], self.tables[job.goal]
            rest, moves = self._lists.number(waiting[:turn] + waiting[turn + 1 :]), []
            for chance, freed in origin.release(state[job.origin], job.job_class):
                left = (*_replaced(state, job.origin, freed)[:-1], rest)
                for probability, inner in goal.arrive(left[job.goal], job.new_class):
                    moves.append((_replaced(left, job.goal, inner), rate * chance * probability))
            if moves:
                if turn == 0:
                    tally[UNBLOCKED] += rate
                for target, share in moves:
                    yield from self._unblock(target, share, tally)
                return
        yield state, rate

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
