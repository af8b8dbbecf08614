"""Open networks in which stations can collect any number of jobs."""

from __future__ import annotations

import heapq
import math
import sys
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.errors import InvalidChainError, NotErgodicError
from smc.models._networks.routing import EXIT, LOSS

if TYPE_CHECKING:
    from smc.models._networks.plan import Plan

# A walk through real states looks for so many jobs where there is no capacity, in so many steps.
_MANY_JOBS, _WALK_STEPS = 1024, 2**13


class NetworkRules:
    """The moves of a network as ordinary rules, for `explore`. They come from a compiled search."""

    def __init__(self, plan: Plan, unbounded: list[str]) -> None:
        self._given = plan, unbounded
        # The truncation keeps to max_states itself.
        self.search = plan._replace(max_states=sys.maxsize).search(unbounded)
        self.start = self.search.layout.start(plan.population)
        self.search.add(self.start)

    def __call__(self, state: Any) -> list[tuple[Any, float, Any]]:
        return self.search.moves_of(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkRules, self._given


def unbounded_stations(plan: Plan) -> list[str]:
    """The stations that may hold any number of jobs; none if the network is finite."""
    certain = {name for (name, _), most in plan.open_visits().items() if math.isinf(most)}
    if plan.routing.is_fixed or not plan.sources:
        return [name for name in plan.stations if name in certain]
    visitors = plan.visitors()
    possible = [
        name
        for name, station in plan.stations.items()
        if any(math.isinf(station._capacity_for(each)) for each in visitors[name])
    ]
    if not certain and any(_obstacle(plan, name) for name in possible):
        return []  # The finite search will tell.
    return possible if certain or (possible and _grows(plan, possible)) else []


def _grows(plan: Plan, stations: list[str]) -> bool:
    """Whether routing by state lets the stations fill up, and still admits jobs past max_states."""
    rules = NetworkRules(plan, stations)
    places = [rules.search.layout.positions[name] for name in stations]

    def jobs(state: tuple[Any, ...]) -> int:
        return sum(state[place] for place in places)

    heap, seen, goal = [(0, 0, rules.start)], {rules.start}, jobs(rules.start) + _MANY_JOBS
    for _ in range(_WALK_STEPS):
        if not heap:
            return False
        state = heapq.heappop(heap)[-1]
        targets = [target for target, _, _ in rules(state) if target not in seen]
        if any(jobs(target) >= goal for target in targets):
            break
        for target in dict.fromkeys(targets):
            seen.add(target)
            heapq.heappush(heap, (-jobs(target), len(seen), target))
    else:
        return False
    # This state admits a job. So must the same with far more jobs wherever many have gathered.
    far = tuple(
        entry + plan.max_states if place in places and entry > _MANY_JOBS / 64 else entry
        for place, entry in enumerate(state)
    )
    try:
        return any(jobs(target) > jobs(far) for target, _, _ in rules(far))
    except LookupError:  # A rule has a table for the queue lengths that it lets occur.
        return False


def _obstacle(plan: Plan, name: str) -> str:
    """Why the state of this station has no fixed number of counts, if so."""
    station = plan.stations[name]
    if station.discipline == "fcfs" and len(plan.visitors()[name]) > 1:
        return (
            "it serves several classes in order of arrival, so its state is a sequence of any "
            "length. Give it a capacity, or use discipline='random', which has the same queue "
            "lengths if all classes share one exponential service"
        )
    if station.visit == "gated":
        return "its visits are gated. Give it a capacity, or use another kind of visit"
    return ""


def refuse_unsupported(plan: Plan, stations: list[str]) -> None:
    for name in stations:
        if obstacle := _obstacle(plan, name):
            raise InvalidChainError(
                f"Station {name!r} can collect any number of jobs, which is not supported where "
                f"{obstacle}."
            )


def refuse_overload(plan: Plan) -> None:
    """Raise NotErgodicError if the traffic equations show a station with a load of 1 or more.

    They count only the jobs that fixed rules bring through stations that lose none, so they give
    each load from below.
    """
    visits = [visit for visit, most in plan.open_visits().items() if math.isinf(most)]
    rates = _traffic(plan, visits)
    for name, station in plan.stations.items():
        if station.speed is not None or station.discipline == "infinite-server":
            continue
        work = 0.0
        for (place, job_class), rate in zip(visits, rates, strict=True):
            if place == name:
                service = station.service
                time = service.get(job_class) if isinstance(service, Mapping) else service
                work += 0.0 if time is None else rate * time.mean()
        if (load := work / station.servers) >= 1 - 1e-14:
            raise NotErgodicError(
                f"Station {name!r} has a load of {load:.6g}, so its queue grows without bound and "
                "the network has no stationary distribution. Lower the arrival rates, speed up the "
                "station or give it a capacity."
            )


def _traffic(plan: Plan, visits: list[tuple[str, Hashable]]) -> list[float]:
    """The solution of λ = λ_0 + λ P on these (station, class) pairs."""
    places = {visit: k for k, visit in enumerate(visits)}
    origins = [*visits, *((name, source.job_class) for name, source in plan.sources.items())]
    routes = np.zeros((len(origins), len(visits)))
    for row, (place, job_class) in zip(routes, origins, strict=True):
        if not plan.routing.depends_on_state(place, job_class):
            for probability, goal, new_class in plan.routing.hops(place, job_class):
                if goal not in (EXIT, LOSS) and (goal, new_class) in places:
                    row[places[goal, new_class]] += probability
    arrivals = np.array([source.arrivals.rate for source in plan.sources.values()])
    inner, outer = routes[: len(visits)], routes[len(visits) :]
    if len(visits) and np.linalg.matrix_rank(np.eye(len(visits)) - inner) < len(visits):
        raise NotErgodicError(
            "Some jobs of the sources never leave the network, so it has no stationary "
            "distribution. Route them to 'exit'."
        )
    return np.linalg.solve(np.eye(len(visits)) - inner.T, arrivals @ outer).tolist()
