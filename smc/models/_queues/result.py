"""The measures of a solved queue in continuous time."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from smc.models._queues.jobs import Jobs
from smc.models._queues.measures import QueueMeasures

if TYPE_CHECKING:
    from smc._core.diagnostics import Diagnostics
    from smc._core.distribution import Continuous, Discrete
    from smc.distribution import LevelDistribution


class QueueResult(QueueMeasures):
    """The stationary measures of a `Queue`, from `Queue.solve`.

    Waiting and response times are those of the jobs that are admitted. If the queue has classes,
    each measure takes the name of one. Those of an overloaded class raise `NotErgodicError`.

    Attributes
    ----------
    queue : Queue

    Examples
    --------
    >>> from smc.models import Queue, exponential, poisson
    >>> result = Queue(poisson(0.5), exponential(1.0)).solve()
    >>> print(f"{result.queue_length().sf(2):.4f} {result.waiting_time().ppf(0.99):.4f}")
    0.1250 7.8240
    """

    def __init__(self, queue: Any, distribution: Any) -> None:
        self.queue = queue
        system = queue._system
        self._all = Jobs(system, system.own_distribution(queue, distribution))
        self._by_class: dict[Hashable, Jobs] = {}

    @property
    def distribution(self) -> Any:
        """The distribution of ``queue.chain``, or else of the number of jobs present."""
        return self._all.queue_length

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error of the means, what was left out and what was assumed."""
        return self._all.system.diagnostics(self._all.pi)

    def queue_length(self, job_class: Hashable = None) -> LevelDistribution:
        """The number of jobs present at an arbitrary time, those in service included.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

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
        return self._jobs(job_class).queue_length

    def arrival_distribution(self, job_class: Hashable = None) -> Discrete:
        """The number of jobs that an arriving job finds present.

        Jobs that are lost count too. A job does not find the others of its own batch. With Poisson
        arrivals this is the distribution of `queue_length`. For a class, it counts the jobs of that
        class which one of them finds.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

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
        return self._jobs(job_class).arrival_distribution

    def loss_probability(self, job_class: Hashable = None) -> float:
        """The share of the arriving jobs that find the system full.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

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
        return self._jobs(job_class).loss_probability

    def abandonment_probability(self, job_class: Hashable = None) -> float:
        """The share of the arriving jobs that run out of patience before their service starts.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

        Returns
        -------
        float
            0 without `patience`. A small value keeps its relative accuracy.

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(1), exponential(1), patience=exponential(1)).solve()
        >>> print(f"{result.abandonment_probability():.6f}")
        0.367879
        """
        return self._jobs(job_class).abandonment_probability

    def utilisation(self, job_class: Hashable = None) -> float:
        """The fraction of time that a server works.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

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
        return self._jobs(job_class).utilisation

    def mean_queue_length(self, job_class: Hashable = None) -> float:
        """The mean number of jobs present.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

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
        return self._jobs(job_class).mean_queue_length

    def mean_response_time(self, job_class: Hashable = None) -> float:
        """The mean time from arrival to departure, by Little's law.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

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
        return self._jobs(job_class).mean_response_time

    def mean_waiting_time(self, job_class: Hashable = None) -> float:
        """The mean time from arrival until service starts, by Little's law.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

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
        return self._jobs(job_class).mean_waiting_time

    def waiting_time(self, job_class: Hashable = None) -> Continuous:
        """The time from arrival until service starts. It has an atom at 0.

        The jobs of a batch are served one after another, and each counts. With `patience`, the wait
        of a job that abandons ends then. Under preemptive priority it ends at the first start.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

        Returns
        -------
        distribution
            Continuous, with the calls of `scipy.stats`. It is a `PhaseType`, except with general
            times, for a class that others overtake, and if it would have very many phases.

        Examples
        --------
        >>> from smc.models import Queue, exponential, poisson
        >>> result = Queue(poisson(0.5), exponential(1)).solve()
        >>> result.waiting_time().sf([0, 2]).round(6)
        array([0.5    , 0.18394])
        """
        return self._jobs(job_class).waiting_time

    def response_time(self, job_class: Hashable = None) -> Continuous:
        """The time from arrival to departure, which with `patience` may be an abandonment.

        Parameters
        ----------
        job_class : str, optional
            By default, the jobs of all classes.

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
        return self._jobs(job_class).response_time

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
        return self._all.busy_period

    def _jobs(self, job_class: Hashable) -> Jobs:
        if job_class is None:
            return self._all
        if not isinstance(job_class, Hashable) or job_class not in self._by_class:
            system, pi = self._all.system.of_class(self._all.pi, job_class)
            self._by_class.setdefault(job_class, Jobs(system, pi))
        return self._by_class[job_class]

    def _stable_classes(self) -> tuple[Hashable, ...]:
        return self._all.system.stable_classes()

    def _main_measures(self, job_class: Hashable) -> dict[str, float]:
        measures = super()._main_measures(job_class)
        if self.queue.capacity is not None:
            measures["loss_probability"] = self.loss_probability(job_class)
        if self.queue.patience is not None:
            measures["abandonment_probability"] = self.abandonment_probability(job_class)
        return measures

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.queue, self._all.pi)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release pickled the attributes."""
        QueueResult.__init__(self, state["queue"], state["distribution"])
