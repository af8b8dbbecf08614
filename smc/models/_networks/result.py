"""The measures of a solved network, by station and class."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeAlias

import numpy as np

from smc._types import Array
from smc.finite import FiniteDistribution
from smc.models._networks.dynamics import Dynamics
from smc.models._rules.measures import state_measure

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
        inner = np.array(distribution.chain.labels)[:, len(dynamics.tables) :]
        self._marginals = [
            np.bincount(column, distribution.pi) for column in inner.T[: len(dynamics.tables)]
        ]

    def population(self, station: str, job_class: Hashable = None) -> float:
        """The mean number of jobs present, waiting or in service."""
        position = self._dynamics.position(station, job_class)
        return self._average(position, self._dynamics.tables[position].jobs.__getitem__, job_class)

    def population_pmf(self, station: str, job_class: Hashable = None) -> Array:
        """The probabilities that 0, 1, 2, ... jobs are present."""
        position = self._dynamics.position(station, job_class)
        jobs = self._dynamics.tables[position].jobs.__getitem__
        counts = self._values(position, jobs, job_class)
        return np.bincount(counts, self._marginals[position]).astype(float)

    def utilisation(self, station: str, job_class: Hashable = None) -> float:
        """The mean fraction of servers at work; their mean number at an infinite server."""
        position = self._dynamics.position(station, job_class)
        table = self._dynamics.tables[position]
        return self._average(position, table.busy, job_class) / table.station.servers

    def throughput(self, place: str, job_class: Hashable = None) -> float:
        """The jobs per unit of time that a station completes, or that a source sends."""
        return self._flow("passed", place, job_class)

    def loss(self, place: str, job_class: Hashable = None) -> float:
        """The jobs per unit of time that find no room there, or are routed from there to "loss".

        A job that finds its first station full counts for its source as well.
        """
        return self._flow("lost", place, job_class)

    def loss_probability(self, place: str, job_class: Hashable = None) -> float:
        """`loss` as a fraction of the jobs that come to the place."""
        return _ratio(self.loss(place, job_class), self._flow("offered", place, job_class))

    def response_time(self, station: str, job_class: Hashable = None) -> float:
        """The mean time of one admitted visit, by Little's law."""
        return _ratio(self.population(station, job_class), self.throughput(station, job_class))

    def mean(self, function: Callable[[Any], Any]) -> Any:
        """The mean of ``function(jobs)``, with `jobs` as in a routing rule."""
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

    def __repr__(self) -> str:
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
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join(
            "  ".join(f"{cell:{'<' if k < 2 else '>'}{widths[k]}}" for k, cell in enumerate(row))
            for row in rows
        )


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
