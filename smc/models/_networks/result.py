"""The measures of a solved network, by station and class."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from smc.errors import InvalidOptionError
from smc.models._networks.dynamics import Dynamics, Event
from smc.models._rules.measures import state_measure

if TYPE_CHECKING:
    from smc._core.distribution import Discrete
    from smc._types import Array
    from smc.finite import FiniteDistribution

_ByClass: TypeAlias = Callable[[int], dict[Hashable, Any]]


class NetworkResult:
    """The stationary measures of a `Network`, from `Network.solve`.

    Each measure takes a station and, optionally, a class; without one it covers all classes. The
    flows also take the name of a source. A ratio is NaN where no job ever comes.

    Attributes
    ----------
    distribution : FiniteDistribution
        That of the network's chain.

    Examples
    --------
    >>> from smc.models import Network, Station, exponential
    >>> stations = {"cpu": Station(exponential(2.0)), "disk": Station(exponential(1.0))}
    >>> Network(stations, {"cpu": "disk", "disk": "cpu"}, population={"cpu": 2}).solve()
    station  class  population  throughput  utilisation  loss
    cpu      jobs     0.571429    0.857143     0.428571     0
    disk     jobs      1.42857    0.857143     0.857143     0
    """

    def __init__(self, distribution: FiniteDistribution, dynamics: Dynamics) -> None:
        self.distribution = distribution
        self._dynamics, self._sources = dynamics, dynamics.sources
        self._flows = dynamics.flows(distribution.pi)
        inner = self._states()[:, : len(dynamics.tables)]
        self._marginals = [np.bincount(column, distribution.pi) for column in inner.T]

    def _states(self) -> np.ndarray:
        if self._dynamics.states is not None:
            return self._dynamics.states
        return np.array(self.distribution.chain.labels)[:, len(self._dynamics.tables) :]

    @cached_property
    def _arrivals(self) -> dict[Event, float]:
        return self._dynamics.arrivals(self._states(), self.distribution.pi)

    def population(self, station: str, job_class: Hashable = None) -> float:
        """The mean number of jobs present, waiting or in service.

        Parameters
        ----------
        station : str
        job_class : hashable, optional
            By default all classes count.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> round(result.population("desk"), 6)
        1.428571
        """
        position = self._dynamics.position(station, job_class)
        return self._average(position, self._dynamics.tables[position].jobs.__getitem__, job_class)

    def population_pmf(self, station: str, job_class: Hashable = None) -> Array:
        """The probabilities that 0, 1, 2, ... jobs are present.

        Parameters
        ----------
        station : str
        job_class : hashable, optional
            By default all classes count.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> result.population_pmf("desk").round(6)
        array([0.142857, 0.285714, 0.571429])
        """
        position = self._dynamics.position(station, job_class)
        jobs = self._dynamics.tables[position].jobs.__getitem__
        counts = self._values(position, jobs, job_class)
        return np.bincount(counts, self._marginals[position]).astype(float)

    def arrival_distribution(self, station: str, job_class: Hashable = None) -> Discrete:
        """The number of jobs, of all classes, that a job finds when it comes to the station.

        Jobs that find no room count as arrivals, once. A job does not see itself, nor its batch.

        Parameters
        ----------
        station : str
        job_class : hashable, optional
            The class of the jobs that arrive; by default all.

        Returns
        -------
        distribution
            With `pmf`, `cdf`, `sf`, `ppf`, `mean` and the other calls of `scipy.stats`.

        Notes
        -----
        Each state's probability is weighted with its rate of arrivals (Krieger's arrival-stationary
        distribution). It differs from `population_pmf` unless the arrivals are Poisson.

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> result.arrival_distribution("desk").pmf([0, 1, 2]).round(6)
        array([0.142857, 0.285714, 0.571429])
        """
        from smc.distribution._level_dependent.parts import Parts, Table

        table = self._dynamics.tables[self._dynamics.position(station, job_class)]
        rates = np.zeros(max(table.totals) + 1)
        for (found, place, its_class), rate in self._arrivals.items():
            if isinstance(found, int) and place == station and job_class in (None, its_class):
                rates[found] += rate
        if not rates.any():
            which = "" if job_class is None else f" of class {job_class!r}"
            raise InvalidOptionError(f"In the long run no job{which} comes to {station!r}.")
        rates = np.trim_zeros(rates, "b")
        return Parts([Table(0, rates, np.arange(len(rates) + 1, dtype=np.int32))])

    def blocked(self, station: str, job_class: Hashable = None) -> float:
        """The mean number of finished jobs that wait there for room at their next station.

        Parameters
        ----------
        station : str
        job_class : hashable, optional
            By default all classes count.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Network, Station, exponential
        >>> disk = Station(exponential(1.0), capacity=1, when_full="block")
        >>> stations, routing = {"cpu": Station(exponential(2.0)), "disk": disk}, {"cpu": "disk"}
        >>> result = Network(stations, routing | {"disk": "cpu"}, population={"cpu": 2}).solve()
        >>> round(result.blocked("cpu"), 6)
        0.571429
        """
        position = self._dynamics.position(station, job_class)
        return self._average(position, self._dynamics.tables[position].blocked, job_class)

    def utilisation(self, station: str, job_class: Hashable = None) -> float:
        """The mean fraction of servers at work; their mean number at an infinite server.

        Parameters
        ----------
        station : str
        job_class : hashable, optional
            By default all classes count.

        Returns
        -------
        float
            A blocked server is not at work.

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> round(result.utilisation("desk"), 6)
        0.857143
        """
        position = self._dynamics.position(station, job_class)
        table = self._dynamics.tables[position]
        return self._average(position, table.busy, job_class) / table.station.servers

    def throughput(self, place: str, job_class: Hashable = None) -> float:
        """The jobs per unit of time that a station completes, or that a source sends.

        Parameters
        ----------
        place : str
            A station or a source.
        job_class : hashable, optional
            By default all classes count.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> round(result.throughput("desk"), 6)
        0.857143
        """
        return self._flow("passed", place, job_class)

    def loss(self, place: str, job_class: Hashable = None) -> float:
        """The jobs per unit of time that find no room there, or are routed from there to "loss".

        A job that finds its first station full counts for its source as well.

        Parameters
        ----------
        place : str
            A station or a source.
        job_class : hashable, optional
            By default all classes count.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> round(result.loss("desk"), 6)
        1.142857
        """
        return self._flow("lost", place, job_class)

    def loss_probability(self, place: str, job_class: Hashable = None) -> float:
        """`loss` as a fraction of the jobs that come to the place.

        Parameters
        ----------
        place : str
            A station or a source.
        job_class : hashable, optional
            By default all classes count.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> round(result.loss_probability("desk"), 6)
        0.571429
        """
        return _ratio(self.loss(place, job_class), self._flow("offered", place, job_class))

    def response_time(self, station: str, job_class: Hashable = None) -> float:
        """The mean time of one admitted visit, by Little's law.

        Parameters
        ----------
        station : str
        job_class : hashable, optional
            By default all classes count.

        Returns
        -------
        float
            It includes the time for which a job is blocked there.

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> round(result.response_time("desk"), 6)
        1.666667
        """
        return _ratio(self.population(station, job_class), self.throughput(station, job_class))

    def mean(self, function: Callable[[Any], Any]) -> Any:
        """The mean of ``function(jobs)``, with `jobs` as in a routing rule.

        Parameters
        ----------
        function : callable
            It returns a number, a truth value or a vector.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from smc.models import Network, Station, exponential, poisson
        >>> stations = {"desk": Station(exponential(1.0), capacity=2)}
        >>> routing, sources = {"door": "desk", "desk": "exit"}, {"door": poisson(2.0)}
        >>> result = Network(stations, routing, sources=sources).solve()
        >>> round(result.mean(lambda jobs: jobs["desk"] == 0), 6)
        0.142857
        """
        return state_measure(self.distribution, lambda label: function(self._dynamics.jobs(label)))

    def _average(self, position: int, by_class: _ByClass, job_class: Hashable) -> float:
        return float(self._marginals[position] @ self._values(position, by_class, job_class))

    def _values(self, position: int, by_class: _ByClass, job_class: Hashable) -> list[Any]:
        """One class's part, or the total, in each of a station's inner states."""
        values = map(by_class, range(len(self._marginals[position])))
        return [sum(v.values()) if job_class is None else v.get(job_class, 0) for v in values]

    def _flow(self, kind: str, place: str, job_class: Hashable) -> float:
        if place not in self._sources:
            self._dynamics.position(place)
        self._dynamics.check_class(job_class)
        return math.fsum(
            rate
            for event, rate in self._flows.items()
            if event[:2] == (kind, place) and job_class in (None, event[2])
        )

    def _rows(self) -> list[list[str]]:
        """The summary table, with its headings."""
        measures = (self.population, self.throughput, self.utilisation, self.loss)
        rows = [["station", "class", *(measure.__name__ for measure in measures)]]
        for place in [*(table.name for table in self._dynamics.tables), *self._sources]:
            for job_class in self._dynamics.classes:
                if place not in self._sources and self._flow("offered", place, job_class):
                    cells = [f"{measure(place, job_class):.6g}" for measure in measures]
                elif self.loss(place, job_class):
                    sent, lost = self.throughput(place, job_class), self.loss(place, job_class)
                    cells = ["", f"{sent:.6g}", "", f"{lost:.6g}"]
                else:
                    continue
                rows.append([place, str(job_class), *cells])
        return rows

    def _repr_html_(self) -> str:
        headings, *rows = self._rows()
        lines = ["".join(f"<th>{heading}</th>" for heading in headings)]
        lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<table><caption>{type(self).__name__}</caption>{body}</table>"

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join(
            "  ".join(f"{cell:{'<' if k < 2 else '>'}{widths[k]}}" for k, cell in enumerate(row))
            for row in rows
        )


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
