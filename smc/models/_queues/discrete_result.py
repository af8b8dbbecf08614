"""The measures of a solved SM[K]/PH[K]/1 queue, from the age of the job in service."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate, repeat
from typing import Any, cast

import numpy as np

from smc._core.arguments import whole_count
from smc._core.diagnostics import Diagnostics
from smc._core.phase_type import DiscretePhaseType
from smc._core.rates import check_size, off_diagonal
from smc._kernels.linalg import gth_inverse
from smc._types import Array
from smc.distribution import LevelDistribution
from smc.errors import ConvergenceError, InvalidOptionError
from smc.models._queues.measures import QueueMeasures
from smc.models._queues.system import EPS, like


class DiscreteQueueResult(QueueMeasures):
    """The stationary measures of a `DiscreteQueue`, in slots, for one class (0, 1, ...) or all.

    Attributes
    ----------
    queue : DiscreteQueue
    distribution : LevelDistribution
        That of ``queue.chain``: the age of the job in service, not the queue length.

    Examples
    --------
    >>> from smc.models import DiscreteQueue, discrete_erlang
    >>> result = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)]).solve()
    >>> print(f"{result.waiting_time(0).pmf(0):.6f}")
    0.763932
    """

    def __init__(self, queue: Any, distribution: LevelDistribution) -> None:
        self.queue = queue
        self.distribution = distribution
        # Level a is _fresh @ _rate ** a, and the levels sum to _busy.
        self._rate = cast(Array, distribution.solution.R)
        self._fresh = distribution.level(0)
        self._busy = distribution.phase_marginal()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error of the means, what was left out and what was assumed."""
        # Each mean is a quotient of sums of positive terms over the age. A wait needs a power of R
        # as high as the longest gap.
        of_age, gaps = self.distribution.diagnostics, self.queue.kernel.shape[1]
        return like(of_age, of_age.method, lambda: 8 * of_age.error_estimate + 16 * gaps * EPS)

    def utilisation(self, job_class: int | None = None) -> float:
        """The fraction of slots in which the server works.

        Parameters
        ----------
        job_class : int, optional
            By default, the jobs of all classes.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import DiscreteQueue, discrete_erlang
        >>> result = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)]).solve()
        >>> round(result.utilisation(), 6)
        0.666667
        """
        return float(self.queue._loads[self._classes(job_class)].sum())

    def mean_queue_length(self, job_class: int | None = None) -> float:
        """The mean number of jobs present during a slot, by Little's law.

        Parameters
        ----------
        job_class : int, optional
            By default, the jobs of all classes.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import DiscreteQueue, discrete_erlang
        >>> result = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)]).solve()
        >>> round(result.mean_queue_length(), 6)
        0.872678
        """
        rate = float(self.queue._rates[self._classes(job_class)].sum())
        return rate * self.mean_response_time(job_class) if rate else 0.0

    def mean_response_time(self, job_class: int | None = None) -> float:
        """The mean number of slots that a job is present.

        Parameters
        ----------
        job_class : int, optional
            By default, the jobs of all classes.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import DiscreteQueue, discrete_erlang
        >>> result = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)]).solve()
        >>> round(result.mean_response_time(), 6)
        2.618034
        """
        return self.response_time(job_class).mean()

    def mean_waiting_time(self, job_class: int | None = None) -> float:
        """The mean number of slots before a job's service starts.

        Parameters
        ----------
        job_class : int, optional
            By default, the jobs of all classes.

        Returns
        -------
        float

        Examples
        --------
        >>> from smc.models import DiscreteQueue, discrete_erlang
        >>> result = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)]).solve()
        >>> round(result.mean_waiting_time(0), 6)
        0.618034
        """
        return self.waiting_time(job_class).mean()

    def response_time(self, job_class: int | None = None) -> DiscretePhaseType:
        """The distribution of the slots that a job is present: its age when it leaves, plus 1.

        Parameters
        ----------
        job_class : int, optional
            By default, the jobs of all classes.

        Returns
        -------
        DiscretePhaseType

        Examples
        --------
        >>> from smc.models import DiscreteQueue, discrete_erlang
        >>> result = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)]).solve()
        >>> result.response_time().pmf([0, 1]).round(6)
        array([0.      , 0.381966])
        """
        ending = self.queue._endings[self._arriving(job_class)].sum(axis=0)
        leaving = np.tile(ending, len(self.queue._state))
        return self._computed(
            DiscretePhaseType._from_tail(self._busy, self._rate, self._fresh, leaving, 0.0)
        )

    def waiting_time(self, job_class: int | None = None) -> DiscretePhaseType:
        """The distribution of the wait: the response time of the job before, less the gap.

        Parameters
        ----------
        job_class : int, optional
            By default, the jobs of all classes.

        Returns
        -------
        DiscretePhaseType

        Examples
        --------
        >>> from smc.models import DiscreteQueue, discrete_erlang
        >>> result = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)]).solve()
        >>> result.waiting_time().sf([0, 1]).round(6)
        array([0.236068, 0.145898])
        """
        gaps = self.queue.kernel[self._arriving(job_class)].sum(axis=(0, 3))
        handovers = np.kron(gaps, self.queue._endings.sum(axis=0))
        waits = np.zeros(len(self._busy))
        for handover in handovers[::-1]:
            waits = self._rate @ waits + handover
        at_once = float(np.sum(self._younger * handovers))
        return self._computed(
            DiscretePhaseType._from_tail(self._busy, self._rate, self._fresh, waits, at_once)
        )

    def queue_length(self, job_class: int | None = None) -> DiscretePhaseType:
        """The distribution of the number of jobs present during a slot.

        Parameters
        ----------
        job_class : int, optional
            By default, the jobs of all classes.

        Returns
        -------
        DiscretePhaseType

        Notes
        -----
        More than n are present when the age of the job in service covers the next n gaps. That
        probability is geometric in ``sum(kron(R.T ** s, D[s]))``, with D the kernel of all classes.
        Scaled to be substochastic, it is a chain that takes one step for each waiting job; for one
        class, the steps of the others are censored.

        Examples
        --------
        >>> from smc.models import DiscreteQueue, discrete_erlang
        >>> result = DiscreteQueue([[0, 0, 0, 1]], [discrete_erlang(1, 0.5)]).solve()
        >>> result.queue_length().pmf([0, 1]).round(6)
        array([0.333333, 0.509288])
        """
        queue, phases = self.queue, len(self._busy)
        classes, _, states, _ = queue.kernel.shape
        check_size("The distribution of the queue length", states * phases)
        counted = np.isin(np.arange(classes), self._classes(job_class))
        weights = np.repeat(self._busy, states)
        kept = np.flatnonzero(weights > 0)
        weights = weights[kept]

        def steps(chosen: Any) -> Array:
            total = np.zeros((states * phases,) * 2)
            for step, power in zip(queue.kernel[chosen].sum(axis=0), self._powers(), strict=False):
                total += np.kron(power.T, step)
            return total[np.ix_(kept, kept)] * weights / weights[:, None]

        last = (self._younger.T @ queue.kernel.sum(axis=(0, 3))).ravel()[kept] / weights
        own_state = np.repeat(np.eye(states), phases // states, axis=0).ravel()
        first = queue.load * weights * own_state[kept]
        moves, idle = steps(counted), 1 - queue.load
        if counted.all():
            return self._computed(DiscretePhaseType._from_rates(first, moves, last, idle))
        skipping = gth_inverse(off_diagonal(steps(~counted)), moves.sum(axis=1) + last)
        if skipping is None:
            raise ConvergenceError("The matrix R of the queue is not stable. Try another method.")
        moves, last = skipping @ moves, skipping @ last
        in_service = np.repeat(counted, [one.phases for one in queue.services])
        own = first * np.repeat(np.tile(in_service, states), states)[kept]
        others = first - own
        idle += others @ last
        return self._computed(
            DiscretePhaseType._from_rates(own + others @ moves, moves, last, idle)
        )

    def _stable_classes(self) -> tuple[None]:
        return (None,)

    def _computed(self, distribution: DiscretePhaseType) -> DiscretePhaseType:
        return distribution._carrying(lambda: self.diagnostics)

    def _powers(self) -> Iterator[Array]:
        """I, R, R², ..."""
        return accumulate(repeat(self._rate), np.matmul, initial=np.eye(len(self._rate)))

    @cached_property
    def _younger(self) -> Array:
        """Row s: the probability of each phase with an age below s."""
        levels = self.distribution.levels(self.queue.kernel.shape[1] - 1)
        return np.cumsum([np.zeros(len(self._busy)), *levels], axis=0)

    def _classes(self, job_class: int | None) -> list[int]:
        count = len(self.queue.services)
        if job_class is None:
            return list(range(count))
        if whole_count("job_class", job_class) >= count:
            raise InvalidOptionError(f"job_class is {job_class}. The classes are 0 to {count - 1}.")
        return [int(job_class)]

    def _arriving(self, job_class: int | None) -> list[int]:
        classes = self._classes(job_class)
        if not self.queue._rates[classes].any():
            raise InvalidOptionError(f"Class {job_class} never arrives, so it has no times.")
        return classes
