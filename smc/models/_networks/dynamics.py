"""A network's transitions: stations, sources and routing put together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from smc._core.moves import PhaseChange
from smc.errors import InvalidOptionError
from smc.models._networks.activities import Activity, activities_of
from smc.models._networks.blocking import Blocked
from smc.models._networks.counts import Reading
from smc.models._networks.disciplines import SERVICE_PHASE, SWITCHOVER
from smc.models._networks.layout import Draft, Jobs, Layout, replaced
from smc.models._networks.routing import EXIT, LOSS, Hop, Routing
from smc.models._networks.table import StationTable  # noqa: F401  (Old pickles look for it here.)

if TYPE_CHECKING:
    from smc.models._networks.station import Source

# (what happens, where, to a job of which class), where the first is "offered", "passed" or "lost".
# An arrival that finds n jobs is also (n, station, class). One move can add to several flows.
Flow: TypeAlias = tuple[Any, str, Hashable]
Outcomes: TypeAlias = Iterator[tuple[Draft, float]]

# The job that has been blocked longest moves on.
UNBLOCKED: Flow = ("unblocked", "", None)


class Case(Reading):
    """One activity in one state. It adds up the rates of the flows while its moves are worked out.

    If it `looks`, these include what arrivals find, which is the state `seen`.
    """

    __slots__ = ("activity", "flows", "looks", "seen")

    def __init__(self, label: Any, activity: Activity, seen: Draft, *, looks: bool) -> None:
        super().__init__(label)
        self.activity, self.seen, self.looks = activity, seen, looks
        self.flows: dict[Flow, float] = defaultdict(float)


class Dynamics:
    """Works out the moves of each activity of a network."""

    def __init__(self, layout: Layout, routing: Routing) -> None:
        self.layout, self._routing = layout, routing
        self.switches: set[tuple[Hashable, Hashable]] = set()
        self.departures: dict[Hashable, str] = {}  # how each class can leave the network
        self._streams = {name: _stream_moves(one) for name, one in layout.sources.items()}
        self._fixed_hops: dict[tuple[str, Hashable], list[Hop]] = {}
        in_batches = [
            name
            for name, rows in self._streams.items()
            if any(batch > 1 for row in rows for _, _, batch in row)
        ]
        self.activities = activities_of(
            list(layout.positions), list(layout.sources), in_batches, routing, blocks=layout.blocks
        )

    def moves(self, case: Case) -> Iterator[tuple[Draft, float, Hashable]]:
        """(target, rate, event). The event is the name of the source or of the station."""
        if case.activity.place in self._streams:
            yield from self._arrivals(case)
            return
        for target, rate, event in self._services(case):
            if self.layout.blocked_jobs(case, self.layout.unchanged):
                yield from ((end, part, event) for end, part in self._unblock(case, target, rate))
            else:
                yield target, rate, event

    def _arrivals(self, case: Case) -> Iterator[tuple[Draft, float, Hashable]]:
        position, name = case.activity[:2]
        job_class = self.layout.sources[name].job_class
        for rate, phase, batch in self._streams[name][self.layout.phase(case, position)]:
            if not batch and case.activity.only_to:
                continue
            # The jobs of a batch go one after another, and all find what was there before it.
            spread = {replaced(self.layout.unchanged, position, phase): rate}
            for _ in range(batch):
                before, spread = spread, defaultdict(float)
                for middle, share in before.items():
                    for target, part in self._route(case, middle, share, job_class):
                        spread[target] += part
            event = name if batch else PhaseChange(name)
            yield from ((target, part, event) for target, part in spread.items())

    def _services(self, case: Case) -> Iterator[tuple[Draft, float, Hashable]]:
        position, name = case.activity[:2]
        table, unchanged = self.layout.tables[position], self.layout.unchanged
        for rate, inner, leaving in table.moves(case):
            target = replaced(unchanged, position, inner)
            if leaving < 0:
                if not case.activity.only_to:
                    event = name if leaving == SERVICE_PHASE else (name, "switchover")
                    yield target, rate, event if leaving == SWITCHOVER else PhaseChange(event)
                continue
            job_class, holding = table.classes[leaving], target if table.holds else None
            for chance, freed in table.release(inner, job_class) if holding else [(1.0, inner)]:
                case.seen = left = replaced(unchanged, position, freed)
                for end, part in self._route(case, left, rate * chance, job_class, holding):
                    yield end, part, name

    def _route(
        self,
        case: Case,
        draft: Draft,
        rate: float,
        job_class: Hashable,
        holding: Draft | None = None,
    ) -> Outcomes:
        """Send on one job that has just left its place. In `holding` it is still on its server."""
        activity, flows, layout = case.activity, case.flows, self.layout
        place, from_source = activity.place, activity.place in self._streams
        for probability, name, new_class in self._hops(case, draft, job_class):
            if name in activity.not_to or activity.only_to not in (None, name):
                continue
            share = rate * probability
            flows["passed", place, job_class] += share
            if from_source:
                flows["offered", place, job_class] += share
            if new_class != job_class:
                self.switches.add((job_class, new_class))
            if name in (EXIT, LOSS):
                if name == LOSS:
                    flows["lost", place, job_class] += share
                self.departures[job_class] = f"are routed from {place!r} to {name!r}"
                yield draft, share
                continue
            position = layout.positions[name]
            table = layout.tables[position]
            flows["offered", name, new_class] += share
            if case.looks:
                flows[table.total(case, case.seen[position]), name, new_class] += share
            if outcomes := table.arrive(case, layout.inner(case, draft, position), new_class):
                for chance, inner in outcomes:
                    yield replaced(draft, position, inner), share * chance
            elif table.station.when_full == "block" and not from_source:
                job = Blocked(activity.position, job_class, position, new_class)
                yield self._block(case, holding, job), share
            else:
                flows["lost", name, new_class] += share
                if from_source:
                    flows["lost", place, job_class] += share
                self.departures[new_class] = f"are lost when {name!r} is full"
                yield draft, share

    def _block(self, case: Case, holding: Draft | None, job: Blocked) -> Draft:
        if holding is None:
            tables = self.layout.tables
            raise InvalidOptionError(
                f"Blocking after service is not supported behind a polling station, but "
                f"{tables[job.origin].name!r} sends jobs to {tables[job.goal].name!r} "
                "while that is full. Use discipline='priority' or 'random', or when_full='lose'."
            )
        return (*holding[:-1], (*self.layout.blocked_jobs(case, holding), job))

    def _unblock(self, case: Case, draft: Draft, rate: float) -> Outcomes:
        """Move on the longest blocked job that has a place, and so on, since it frees one."""
        layout = self.layout
        waiting = layout.blocked_jobs(case, draft)
        for turn, job in enumerate(waiting):
            origin, goal = layout.tables[job.origin], layout.tables[job.goal]
            rest, moves = waiting[:turn] + waiting[turn + 1 :], []
            held = layout.inner(case, draft, job.origin)
            for chance, freed in origin.release(held, job.job_class):
                left = (*replaced(draft, job.origin, freed)[:-1], rest)
                found = layout.inner(case, left, job.goal)
                for probability, inner in goal.arrive(case, found, job.new_class):
                    moves.append((replaced(left, job.goal, inner), rate * chance * probability))
            if moves:
                if turn == 0:
                    case.flows[UNBLOCKED] += rate
                for target, share in moves:
                    yield from self._unblock(case, target, share)
                return
        yield draft, rate

    def _hops(self, case: Case, draft: Draft, job_class: Hashable) -> list[Hop]:
        place = case.activity.place
        hops = self._fixed_hops.get((place, job_class))
        if hops is None:
            hops = self._routing.hops(place, job_class, Jobs(self.layout, case, draft))
            if not self._routing.depends_on_state(place, job_class):
                self._fixed_hops[place, job_class] = hops
        return hops


def _stream_moves(source: Source) -> list[list[tuple[float, int, int]]]:
    """From each phase: (rate, next phase, jobs that arrive)."""
    return [
        [(float(row[batch, phase]), phase, batch) for batch, phase in np.argwhere(row > 0).tolist()]
        for row in source.arrivals.blocks.transpose(1, 0, 2)
    ]
