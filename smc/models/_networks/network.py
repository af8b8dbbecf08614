"""Queueing networks with finitely many states."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cached_property, partial
from typing import Any

from smc._core.arguments import whole_number
from smc.chains import FiniteChain
from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError
from smc.finite import stationary
from smc.models._networks.dynamics import Dynamics
from smc.models._networks.result import NetworkResult
from smc.models._networks.routing import EXIT, LOSS, Routing, split
from smc.models._networks.station import DEFAULT_CLASS, Source, Station
from smc.models._processes.arrivals import MAP
from smc.models._results import with_reader
from smc.models._rules.search import MAX_STATES, to_chain


class Network:
    """An open, closed or mixed queueing network with several classes of jobs.

    Parameters
    ----------
    stations : dict
        ``{name: Station}``.
    routing : dict
        ``{place: rule}`` or ``{(place, class): rule}``, which goes first, for every source and
        station. A rule is a destination, a dict ``{destination: probability}``, or a function
        ``rule(jobs)`` that returns one of these. ``jobs[station]`` and ``jobs[station, class]``
        count the jobs there, without the one that is moving. A destination is a station, a pair
        ``(station, new class)``, ``"exit"``, or ``"loss"``: an exit that counts as a loss.
    sources : dict, optional
        ``{name: Source}``, for the open classes. A bare process brings the class ``"jobs"``.
    population : dict, optional
        ``{station: count}`` or ``{(station, class): count}``: where the closed classes start.
    max_states : int
        `SizeLimitError` is raised as soon as the chain has more.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, section 2.

    Examples
    --------
    Erlang's loss system with two lines:

    >>> from smc.models import Network, Station, exponential, poisson
    >>> network = Network(
    ...     {"lines": Station(exponential(1.0), servers=2, capacity=2)},
    ...     {"calls": "lines", "lines": "exit"},
    ...     sources={"calls": poisson(1.0)},
    ... )
    >>> round(network.solve().loss_probability("lines"), 10)
    0.2
    """

    def __init__(
        self,
        stations: Mapping[str, Station],
        routing: Mapping[Any, Any],
        *,
        sources: Mapping[str, Any] | None = None,
        population: Mapping[Any, int] | None = None,
        max_states: int = MAX_STATES,
    ) -> None:
        self._stations = _as_dict(stations, "stations")
        self._sources = {
            name: one if isinstance(one, Source) else Source(one)
            for name, one in _as_dict(sources, "sources").items()
        }
        self._population: dict[tuple[str, Hashable], int] = {}
        for key, count in _as_dict(population, "population").items():
            place = split(key, DEFAULT_CLASS)
            count = whole_number(f"population[{key!r}]", count)
            self._population[place] = self._population.get(place, 0) + count
        self._max_states = whole_number("max_states", max_states, least=1)
        self._check_parts()
        self._routing = Routing(_as_dict(routing, "routing"), self._stations, self._sources)
        self._classes = self._find_classes()
        self._refuse_too_large()

    @property
    def chain(self) -> FiniteChain:
        """The network's chain, built on first use.

        A label is a tuple of integers. It begins with the number of jobs at each station, in the
        order of `stations`; the rest only tells states apart.
        """
        chain, dynamics = self._explored
        return with_reader(chain, partial(NetworkResult, dynamics=dynamics))

    def solve(self, method: str = "auto", **options: Any) -> NetworkResult:
        """Find the stationary measures.

        Parameters
        ----------
        method : str, optional
        **options
            Those of `smc.stationary` for a finite chain. `partition` may also be a function of
            `jobs`.

        Returns
        -------
        NetworkResult

        Examples
        --------
        >>> from smc.models import Network, Station, exponential
        >>> stations = {"cpu": Station(exponential(2.0)), "disk": Station(exponential(1.0))}
        >>> network = Network(stations, {"cpu": "disk", "disk": "cpu"}, population={"cpu": 2})
        >>> round(network.solve("gth").throughput("cpu"), 6)
        0.857143
        """
        chain, dynamics = self._explored
        if callable(key := options.get("partition")):
            options["partition"] = lambda label: key(dynamics.jobs(label))
        return NetworkResult(stationary(chain, method, **options), dynamics)

    @cached_property
    def _explored(self) -> tuple[FiniteChain, Dynamics]:
        dynamics = Dynamics(self._stations, self._sources, self._routing, self._classes)
        graph = dynamics.explore(dynamics.start(self._population), self._max_states)
        if graph is None:
            reached = {table.name: max(table.totals) for table in dynamics.tables}
            raise SizeLimitError(
                f"The network has more than max_states = {self._max_states:,} states. The most "
                f"jobs seen at each station were {reached}. Lower the capacities, the population "
                "or the number of phases, or raise max_states."
            )
        self._refuse_leaks(dynamics)
        chain = to_chain(graph, "continuous")
        if any(station.when_full == "block" for station in self._stations.values()):
            self._refuse_deadlock(chain, dynamics)
        return chain, dynamics

    def _refuse_deadlock(self, chain: FiniteChain, dynamics: Dynamics) -> None:
        """In the long run the network would stand still, and every throughput quietly be 0."""
        if jobs := dynamics.deadlock(chain.closed_classes):
            names = list(self._stations)
            waits = dict.fromkeys(f"{names[job.origin]!r} for {names[job.goal]!r}" for job in jobs)
            raise InvalidChainError(
                f"The network can deadlock: jobs wait for ever at {', and at '.join(waits)}. Give "
                "each cycle of stations more places than it can get jobs, or let one of them lose."
            )

    def _refuse_too_large(self) -> None:
        """Stop before the search, where the fixed rules already prove it hopeless."""
        starts = [(name, source.job_class) for name, source in self._sources.items()]
        rooms = self._routing.reachable(starts)
        for (name, job_class), room in rooms.items():
            if math.isinf(room):
                raise InvalidChainError(
                    f"Station {name!r} can collect any number of jobs of the open class "
                    f"{job_class!r}, so the chain is infinite. Give it a capacity."
                )
        if (least := self._fewest_states(rooms)) > self._max_states:
            raise SizeLimitError(
                f"The network has at least {min(least, 10**18):,} states, more than max_states = "
                f"{self._max_states:,}. Lower the capacities or the population, or raise "
                "max_states."
            )

    def _fewest_states(self, rooms: dict[tuple[str, Hashable], float]) -> int:
        """A lower bound: every spread of the jobs occurs, unless something can hold them up."""
        stations = self._stations.values()
        if any(station.speed for station in stations):
            return 1
        if not self._population and all(
            isinstance(s.arrivals, MAP) for s in self._sources.values()
        ):
            first_found = {name: room for (name, _), room in reversed(rooms.items())}
            return math.prod(int(room) + 1 for room in first_found.values())
        if self._sources or len(self._classes) > 1 or any(s.capacity is not None for s in stations):
            return 1
        start, jobs = max(self._population.items(), key=lambda entry: entry[1])
        places = len({start, *self._routing.reachable([start])}) if jobs else 1
        return math.comb(jobs + places - 1, jobs)

    def _refuse_leaks(self, dynamics: Dynamics) -> None:
        """A closed class that loses jobs dies out, and every measure would quietly be 0."""
        closed = list(dict.fromkeys(c for (_, c), count in self._population.items() if count))
        for job_class in closed:  # grows while it is read
            if job_class in dynamics.departures:
                raise InvalidChainError(
                    f"The jobs of population must stay in the network, but as class {job_class!r} "
                    f"they {dynamics.departures[job_class]}. Route them by state around full "
                    "stations or give those when_full='block', and give the jobs of a source a "
                    "class of their own."
                )
            closed += {new for old, new in dynamics.switches if old == job_class} - set(closed)

    def _check_parts(self) -> None:
        for name in [*self._stations, *self._sources]:
            if not isinstance(name, str) or name in (EXIT, LOSS):
                raise InvalidOptionError(
                    f"{name!r} cannot name a station or source. Use any text but 'exit' or 'loss'."
                )
            if name in self._stations and name in self._sources:
                raise InvalidOptionError(f"{name!r} names a station and a source. Rename one.")
        for name, station in self._stations.items():
            if not isinstance(station, Station):
                raise InvalidOptionError(f"stations[{name!r}] must be a Station(service, ...).")
        for name, _ in self._population:
            if name not in self._stations:
                raise InvalidOptionError(
                    f"population names {name!r}, and the stations are: {', '.join(self._stations)}."
                )
        if not self._stations or not (self._sources or self._population):
            raise InvalidOptionError("A network needs a station, and sources or a population.")
        if (jobs := sum(self._population.values())) > self._max_states:
            raise SizeLimitError(
                f"A population of {jobs:,} is past max_states = {self._max_states:,}. Lower the "
                "one or raise the other."
            )

    def _find_classes(self) -> list[Hashable]:
        found = [source.job_class for source in self._sources.values()]
        found += [job_class for _, job_class in self._population]
        mentioned = [(f"The rule for {key!r}", key[1]) for key in self._routing.rule_classes()]
        for name, station in self._stations.items():
            if isinstance(station.service, Mapping):
                found += station.service
            if isinstance(station.capacity, Mapping):
                mentioned += [(f"The capacity of {name!r}", key) for key in station.capacity]
        if None in found:
            raise InvalidOptionError("None cannot name a class: in results it means all classes.")
        found += [job_class for job_class in self._routing.named_classes() if job_class is not None]
        classes = list(dict.fromkeys(found))
        for where, job_class in mentioned:
            if job_class not in classes:
                raise InvalidOptionError(
                    f"{where} names the class {job_class!r}, which no source, population or "
                    f"service has. The classes are: {classes}."
                )
        return classes

    def __repr__(self) -> str:
        kind = "mixed" if self._population else "open"
        return (
            f"<Network: {kind if self._sources else 'closed'}, stations {list(self._stations)}, "
            f"classes {self._classes}>"
        )


def _as_dict(value: Any, name: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InvalidOptionError(f"{name} must be a dict by name, not {type(value).__name__}.")
    return dict(value or {})
