"""Refuses the networks that are too large, or whose measures would quietly be zero."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from smc.errors import InvalidChainError, SizeLimitError
from smc.models._networks.counts import Reading
from smc.models._networks.dynamics import UNBLOCKED
from smc.models._processes.arrivals import MAP

if TYPE_CHECKING:
    from smc.models._networks.plan import Plan
    from smc.models._networks.search import NetworkSearch


def refuse_too_large(plan: Plan) -> None:
    """Stop before the search, where the fixed rules already prove it hopeless."""
    if (least := _fewest_states(plan, plan.open_visits())) > plan.max_states:
        raise SizeLimitError(
            f"The network has at least {min(least, 10**18):,} states, more than max_states = "
            f"{plan.max_states:,}. Lower the capacities or the population, or raise max_states."
        )


def _fewest_states(plan: Plan, capacities: dict[tuple[str, Hashable], float]) -> int:
    """A lower bound: every spread of the jobs occurs, unless something can hold them up."""
    stations = plan.stations.values()
    if any(station.speed for station in stations):
        return 1
    if not plan.population and all(isinstance(s.arrivals, MAP) for s in plan.sources.values()):
        first_found = {name: capacity for (name, _), capacity in reversed(capacities.items())}
        return math.prod(int(each) + 1 for each in first_found.values() if each < math.inf)
    if plan.sources or len(plan.classes) > 1 or any(s.capacity is not None for s in stations):
        return 1
    start, jobs = max(plan.population.items(), key=lambda entry: entry[1])
    places = len({start, *plan.routing.reachable([start])}) if jobs else 1
    return math.comb(jobs + places - 1, jobs)


def refuse_leaks(plan: Plan, search: NetworkSearch) -> None:
    """A closed class that loses jobs dies out."""
    dynamics = search.dynamics
    closed = list(dict.fromkeys(c for (_, c), count in plan.population.items() if count))
    for job_class in closed:  # grows while it is read
        if job_class in dynamics.departures:
            raise InvalidChainError(
                f"The jobs of population must stay in the network, but as class {job_class!r} "
                f"they {dynamics.departures[job_class]}. Route them by state around full "
                "stations or give those when_full='block', and give the jobs of a source a "
                "class of their own."
            )
        closed += {new for old, new in set(dynamics.switches) if old == job_class} - set(closed)


def refuse_deadlock(search: NetworkSearch, closed_classes: Iterable[Sequence[Any]]) -> None:
    """Refuse a closed class of states in which a blocked job never moves on."""
    layout = search.layout
    for labels in closed_classes:
        jobs = layout.blocked_jobs(Reading(labels[0]), layout.unchanged)
        if jobs and not search.flow(lambda flow: flow == UNBLOCKED, labels).any():
            names = list(layout.positions)
            waits = dict.fromkeys(f"{names[job.origin]!r} for {names[job.goal]!r}" for job in jobs)
            raise InvalidChainError(
                f"The network can deadlock: jobs wait for ever at {', and at '.join(waits)}. Give "
                "each cycle of stations more places than it can get jobs, or let one of them lose."
            )
