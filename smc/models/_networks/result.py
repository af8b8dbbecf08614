"""The measures of a solved network, by station and class."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from smc._core.diagnostics import Diagnostics
from smc._core.result import QueueingResult
from smc.models._networks import display
from smc.models._networks.layout import Jobs
from smc.models._networks.measurer import Measurer
from smc.models._networks.released import result_state

if TYPE_CHECKING:
    from smc._core.distribution import Discrete, Distribution
    from smc._types import Array
    from smc.models._networks.network import Network

MEANS = (
    "population",
    "population_pmf",
    "blocked",
    "utilisation",
    "throughput",
    "loss",
    "loss_probability",
    "response_time",
)


class NetworkResult(QueueingResult):
    """The stationary measures of a `Network`, from `Network.solve`.

    Each measure takes a station and, optionally, a class; without one it covers all classes. The
    flows also take the name of a source. A ratio is NaN where no job ever comes.

    Attributes
    ----------
    distribution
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

    distribution: Any
    _model: Network

    def __init__(self, distribution: Any, model: Network) -> None:
        vars(self).update(distribution=distribution, _model=model, _own=distribution)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A NetworkResult is immutable.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("distribution", "_model", "_own")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "_model" in state else result_state(state))

    @cached_property
    def _measurer(self) -> Measurer:
        # `_own` is `distribution`, unless that has the labels of an earlier release.
        return Measurer(vars(self)["_own"], self._model)

    @property
    def model(self) -> Network:
        """The network that was solved."""
        return self._model

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Those of `distribution`, with an error estimate that holds for every mean and ratio."""
        whole = self.distribution.diagnostics
        estimate = partial(Measurer.error_estimate, self._measurer)
        return Diagnostics(whole.method, estimate, whole.truncation_error, whole.assumptions)

    def summary(self) -> dict[str, Any]:
        """The diagnostics, and the measures of each station over all classes.

        Returns
        -------
        dict
            Each measure is a dict by station.

        Examples
        --------
        >>> from smc.models import Network, Station, exponential
        >>> stations = {"cpu": Station(exponential(2.0))}
        >>> network = Network(stations, {"cpu": "cpu"}, population={"cpu": 3})
        >>> network.solve().summary()["throughput"]
        {'cpu': 2.0}
        """
        measures = (self.population, self.throughput, self.utilisation, self.loss)
        return super().summary() | {
            measure.__name__: {name: measure(name) for name in self._measurer.layout.positions}
            for measure in (*measures, self.response_time)
        }

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        return self.distribution.arrays(levels)

    def distributions(self) -> dict[str, Distribution]:
        stations = self._measurer.layout.positions
        return {f"jobs at {name}": self.distribution.marginal(k) for name, k in stations.items()}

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
        return self._measurer.population(station, job_class)

    def population_pmf(self, station: str, job_class: Hashable = None) -> Array:
        """The probabilities that 0, 1, 2, ... jobs are present.

        Without a capacity, they end where the chain is truncated.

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
        return self._measurer.population_pmf(station, job_class)

    def arrival_distribution(self, station: str, job_class: Hashable = None) -> Discrete:
        """The number of jobs, of all classes, that a job finds when it comes to the station.

        Jobs that find it full count as arrivals, once. A job does not see itself, nor its batch.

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
        return self._measurer.arrival_distribution(station, job_class)

    def blocked(self, station: str, job_class: Hashable = None) -> float:
        """The mean number of finished jobs that wait there for a place at their next station.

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
        return self._measurer.blocked(station, job_class)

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
        return self._measurer.utilisation(station, job_class)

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
        return self._measurer.flow("passed", place, job_class)

    def loss(self, place: str, job_class: Hashable = None) -> float:
        """The jobs per unit of time that find the place full, or are routed from there to "loss".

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
        return self._measurer.flow("lost", place, job_class)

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
        offered = self._measurer.flow("offered", place, job_class)
        return _ratio(self.loss(place, job_class), offered)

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
        layout = self._measurer.layout
        return self._measurer.mean(lambda reading: function(Jobs(layout, reading)))

    def _repr_html_(self) -> str:
        return display.as_html(type(self).__name__, display.rows_of(self._measurer))

    def __repr__(self) -> str:
        return display.as_text(display.rows_of(self._measurer))


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
