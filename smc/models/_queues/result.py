"""The measures of a solved queue in continuous time."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from smc.models._queues.measures import QueueMeasures

if TYPE_CHECKING:
    from smc._core.diagnostics import Diagnostics
    from smc._core.distribution import Continuous, Discrete
    from smc.distribution import LevelDistribution


class QueueResult(QueueMeasures):
    """The stationary measures of a `Queue`, from `Queue.solve`.

    Waiting and response times are those of the jobs that are admitted.

    Attributes
    ----------
    queue : Queue
    distribution : LevelDistribution
        That of ``queue.chain``.

    Examples
    --------
    >>> from smc.models import Queue, exponential, poisson
    >>> result = Queue(poisson(0.5), exponential(1.0)).solve()
    >>> print(f"{result.queue_length().sf(2):.4f} {result.waiting_time().ppf(0.99):.4f}")
    0.1250 7.8240
    """

    def __init__(self, queue: Any, distribution: LevelDistribution) -> None:
        self.queue = queue
        self.distribution = distribution

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error of the means, what was left out and what was assumed."""
        return self.queue._system.diagnostics(self.distribution)

    def queue_length(self) -> LevelDistribution:
        """The number of jobs present at an arbitrary time, those in service included.

        Returns
        -------
        LevelDistribution

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> result.queue_length().pmf([0, 1, 2]).round(10)
        array([0.5  , 0.25 , 0.125])
        """
        return self.distribution

    def arrival_distribution(self) -> Discrete:
        """The number of jobs that an arriving job finds present.

        Jobs that are lost count too. A job does not find the others of its own batch. With Poisson
        arrivals this is the distribution of `queue_length`.

        Returns
        -------
        distribution
            Discrete, with the calls of `scipy.stats`.

        Examples
        --------
        >>> from smc.models import Queue, deterministic, exponential
        >>> result = Queue(deterministic(2), exponential(1)).solve()
        >>> print(f"{result.arrival_distribution().pmf(0):.4f} {result.queue_length().pmf(0):.4f}")
        0.7968 0.5000
        """
        return self.queue._system.arrival_distribution(self.distribution)

    def loss_probability(self) -> float:
        """The share of the arriving jobs that find the system full.

        Returns
        -------
        float
            0 without a capacity. A small value keeps its relative accuracy.

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1), capacity=330).solve()
        >>> print(f"{result.loss_probability():.6e}")
        2.285975e-100
        """
        return self._lost_and_admitted[0]

    def abandonment_probability(self) -> float:
        """The share of the arriving jobs that run out of patience before their service starts.

        Returns
        -------
        float
            0 without `patience`. A small value keeps its relative accuracy.

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> Queue(poisson(0.5), exponential(1)).solve().abandonment_probability()
        0.0
        """
        return self._lost_and_admitted[1] * self._abandoned_and_served[0]

    def utilisation(self) -> float:
        """The fraction of time that a server works.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> result.utilisation()
        0.5
        """
        served = self._lost_and_admitted[1] * self._abandoned_and_served[1]
        return min(self.queue.load * served, 1.0)

    def mean_queue_length(self) -> float:
        """The mean number of jobs present.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> round(result.mean_queue_length(), 10)
        1.0
        """
        return float(self.distribution.mean())

    def mean_response_time(self) -> float:
        """The mean time from arrival to departure, by Little's law.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> round(result.mean_response_time(), 10)
        2.0
        """
        return self.mean_queue_length() / self._throughput

    def mean_waiting_time(self) -> float:
        """The mean time from arrival until service starts, by Little's law.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> round(result.mean_waiting_time(), 10)
        1.0
        """
        return self.queue._system.mean_number_waiting(self.distribution) / self._throughput

    def waiting_time(self) -> Continuous:
        """The time from arrival until service starts. It has an atom at 0.

        The jobs of a batch are served one after another, and each counts.

        Returns
        -------
        distribution
            Continuous, with the calls of `scipy.stats`. It is a `PhaseType`, but for general
            service and for a large limited room.

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> result.waiting_time().sf([0, 2]).round(6)
        array([0.5    , 0.18394])
        """
        return self._waiting_time

    def response_time(self) -> Continuous:
        """The time from arrival to departure.

        Returns
        -------
        distribution
            Of the same kind as `waiting_time`.

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> print(f"{result.response_time().ppf(0.99):.4f}")
        9.2103
        """
        return self._response_time

    def busy_period(self) -> Continuous:
        """The time from an arrival at an empty system until the system is empty again.

        Returns
        -------
        distribution
            Continuous, with the calls of `scipy.stats` and exact moments.

        Raises
        ------
        InvalidOptionError
            For general times between arrivals, and for general service unless the arrivals are
            Poisson, with or without batches.

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> busy = result.busy_period()
        >>> print(f"{busy.mean():.4f} {busy.var():.4f}")
        2.0000 12.0000
        """
        return self._busy_period

    @cached_property
    def _lost_and_admitted(self) -> tuple[float, float]:
        return self.queue._system.lost_and_admitted(self.distribution)

    @cached_property
    def _abandoned_and_served(self) -> tuple[float, float]:
        return self.queue._system.abandoned_and_served(self.distribution)

    def _main_measures(self) -> dict[str, float]:
        measures = {
            "utilisation": self.utilisation(),
            "mean_queue_length": self.mean_queue_length(),
            "mean_waiting_time": self.mean_waiting_time(),
            "mean_response_time": self.mean_response_time(),
        }
        if self.queue.capacity is not None:
            measures["loss_probability"] = self.loss_probability()
        if self.queue.patience is not None:
            measures["abandonment_probability"] = self.abandonment_probability()
        return measures

    @property
    def _throughput(self) -> float:
        return self.queue._system.rate * self._lost_and_admitted[1]

    @cached_property
    def _waiting_time(self) -> Continuous:
        return self.queue._system.waiting_time(self.distribution)

    @cached_property
    def _response_time(self) -> Continuous:
        return self.queue._system.response_time(self.distribution)

    @cached_property
    def _busy_period(self) -> Continuous:
        return self.queue._system.busy_period(self.distribution)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.queue, self.distribution)
