"""Queueing networks."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

from smc._core.arguments import whole_number
from smc._core.measures import Measure, of_result
from smc._core.model import QueueingModel
from smc._core.search import MAX_STATES
from smc.chains import FiniteChain
from smc.distribution import stationary
from smc.errors import InvalidOptionError, SizeLimitError
from smc.models._networks import checks, unbounded
from smc.models._networks.counts import Reading
from smc.models._networks.layout import Jobs
from smc.models._networks.plan import Plan
from smc.models._networks.result import MEANS, NetworkResult
from smc.models._networks.routing import EXIT, LOSS, Routing, split
from smc.models._networks.search import NetworkSearch
from smc.models._networks.station import DEFAULT_CLASS, Source, Station
from smc.models._rules.explorer import explore
from smc.models._rules.search import finite_chain

# What is built on first use. A pickle does not keep it, and that of a release is not used.
_BUILT = ("_chain", "_search", "_explored")


class Network(QueueingModel):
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
        `SizeLimitError` is raised as soon as the chain, or its truncation, needs more.

    Notes
    -----
    If the jobs of a source can gather at stations without a capacity, the chain is infinite. It is
    then truncated like one from ``explore(..., unbounded=...)``.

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
        checks.refuse_too_large(self._plan)

    @property
    def _plan(self) -> Plan:
        parts = self._stations, self._sources, self._routing, self._population, self._classes
        return Plan(*parts, self._max_states)

    def arguments(self) -> dict[str, Any]:
        return {
            "stations": dict(self._stations),
            "routing": self._routing.rules(),
            "sources": dict(self._sources) or None,
            "population": dict(self._population) or None,
            "max_states": self._max_states,
        }

    def summary(self) -> dict[str, Any]:
        return {
            "time": "continuous",
            "network": self._kind,
            "stations": list(self._stations),
            "sources": list(self._sources),
            "classes": [str(job_class) for job_class in self._classes],
        }

    @classmethod
    def measures(cls) -> dict[str, Measure]:
        own = of_result(numbers=MEANS, distributions=("arrival_distribution",))
        return FiniteChain.measures() | own

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _BUILT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name not in _BUILT})

    @property
    def chain(self) -> Any:
        """The network's chain, built on first use.

        A label is a tuple. It begins with the number of jobs at each station, in the
        order of `stations`; the rest only tells states apart. The events are named after the
        sources and the stations, and ``(station, "switchover")``.
        """
        return self._chain

    def solve(self, method: str = "auto", **options: Any) -> NetworkResult:
        """Find the stationary measures.

        Parameters
        ----------
        method : str, optional
        **options
            Those of `smc.stationary` for its chain. `partition` may also be a function of `jobs`.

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
        self._require_stable()
        if callable(key := options.get("partition")):
            layout = self._search.layout
            options["partition"] = lambda label: key(Jobs(layout, Reading(label)))
        return self._result_from(stationary(self._chain, method, **options))

    def _result_from(self, distribution: Any) -> NetworkResult:
        search = self._search
        if search.whole:  # Its states are known only as far as they have been solved.
            kept = distribution._kept(distribution._tol).positive()
            search.numbers(kept.labels)
            checks.refuse_leaks(self._plan, search)
            if search.layout.blocks:
                checks.refuse_deadlock(search, [kept.labels])
        return NetworkResult(distribution, self)

    @cached_property
    def _chain(self) -> Any:
        plan = self._plan
        chain: Any
        if stations := unbounded.unbounded_stations(plan):
            unbounded.refuse_unsupported(plan, stations)
            rules = unbounded.NetworkRules(plan, stations)
            search = rules.search
            chain = explore(
                [rules.start], rules, unbounded=search.whole, max_states=plan.max_states
            )
        else:
            search = plan.search(unbounded=())
            chain = finite_chain([search.layout.start(plan.population)], search)
            if search.layout.blocks:
                checks.refuse_deadlock(search, map(chain._states.take, chain.closed_classes))
        checks.refuse_leaks(plan, search)
        vars(self._adopt(chain)._origin)["_search"] = search
        return chain

    def _require_stable(self) -> None:
        unbounded.refuse_overload(self._plan)

    @cached_property
    def _search(self) -> NetworkSearch:
        """The search that gave the chain, which can read its labels."""
        return self._chain._origin._search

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

    @property
    def _kind(self) -> str:
        return ("mixed" if self._population else "open") if self._sources else "closed"

    def __repr__(self) -> str:
        return f"<Network: {self._kind}, stations {list(self._stations)}, classes {self._classes}>"


def _as_dict(value: Any, name: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InvalidOptionError(f"{name} must be a dict by name, not {type(value).__name__}.")
    return dict(value or {})
