"""What follows from a network's parts before any state is searched."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from smc.models._networks.dynamics import Dynamics
from smc.models._networks.layout import Layout
from smc.models._networks.search import NetworkSearch

if TYPE_CHECKING:
    from smc.models._networks.routing import Routing
    from smc.models._networks.station import Source, Station


class Plan(NamedTuple):
    """The checked arguments of a `Network`, and its classes."""

    stations: dict[str, Station]
    sources: dict[str, Source]
    routing: Routing
    population: dict[tuple[str, Hashable], int]
    classes: list[Hashable]
    max_states: int

    def open_visits(self) -> dict[tuple[str, Hashable], float]:
        """Each (station, class) to which fixed rules bring the sources' jobs, and its capacity."""
        return self.routing.reachable((name, one.job_class) for name, one in self.sources.items())

    def visitors(self) -> dict[str, list[Hashable]]:
        """The classes that each station must be ready for, in its own order."""
        starts = [place for place, count in self.population.items() if count]
        visits = None
        if self.routing.is_fixed:
            visits = {*starts, *self.routing.reachable(starts), *self.open_visits()}
        visitors = {}
        for name, station in self.stations.items():
            served = list(station.service if isinstance(station.service, Mapping) else self.classes)
            # A polling server also visits the queues to which nobody comes.
            if visits is not None and station.discipline != "polling":
                served = [each for each in served if (name, each) in visits] or served[:1]
            visitors[name] = served or self.classes[:1]
        return visitors

    def search(self, unbounded: Collection[str]) -> NetworkSearch:
        """A new search, in which these stations can collect any number of jobs."""
        layout = Layout(self.stations, self.sources, self.classes, self.visitors(), unbounded)
        return NetworkSearch(Dynamics(layout, self.routing), self.max_states)
