"""`replay`: a trace through a queue, with the calls of a queue's result."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arguments import whole_number
from smc._core.arrays import frozen
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous, Discrete, Distribution
from smc._core.result import Result
from smc._core.summaries import html_table
from smc._kernels.fit import waiting_times
from smc._types import Array
from smc.errors import InvalidOptionError
from smc.fit._empirical import ObservedCounts, ObservedTimes
from smc.fit._samples import sorted_trace

_ASSUMPTION = (
    "These are the figures of this one trace, in a queue that starts empty, and not those of the "
    "long run."
)


def replay(
    timestamps: ArrayLike, services: ArrayLike, servers: int = 1, capacity: int | None = None
) -> Replay:
    """Send the jobs of a trace through a queue that serves them in order of arrival.

    Parameters
    ----------
    timestamps, services : array_like
        The time at which each job came, in any order, and the length of its service. Dates and
        durations count in seconds.
    servers : int, optional
        It may be ``math.inf``.
    capacity : int, optional
        The most jobs that can be present, in service or waiting. Further ones are lost.

    Returns
    -------
    Replay

    Examples
    --------
    >>> import smc
    >>> result = smc.fit.replay([0, 1, 2], [3, 3, 3])
    >>> result.mean_waiting_time(), float(result.waiting_time().ppf(0.99))
    (2.0, 4.0)
    """
    times, work = sorted_trace(timestamps, services)
    count = math.inf if servers == math.inf else whole_number("servers", servers, least=1)
    limit = (
        math.inf if capacity in (None, math.inf) else whole_number("capacity", capacity, least=1)
    )
    if limit < count:
        raise InvalidOptionError(
            f"capacity is {limit}, less than the {count} servers. It counts the jobs in service "
            "as well as those that wait."
        )
    if times[-1] == 0 and not work.any():
        raise InvalidOptionError(
            "the trace takes no time: its times are equal, and its services 0."
        )
    return Replay(times, work, count, limit)


class Replay(Result):
    """What a trace does to a queue, as `replay` gives it. It has the calls of a `QueueResult`.

    Averages over time run from the first arrival to the last departure. Times are those of the
    jobs that were admitted.

    Attributes
    ----------
    waits : ndarray
        The wait of each job in order of arrival, or NaN if it was lost.

    Examples
    --------
    >>> import smc
    >>> smc.fit.replay([0, 1, 2], [3, 3, 3], capacity=2).waits
    array([ 0.,  2., nan])
    """

    def __init__(self, times: Array, services: Array, servers: float, capacity: float) -> None:
        jobs = len(times)
        waits = waiting_times(
            times, services, int(min(servers, jobs)), 0 if capacity >= jobs else int(capacity)
        )
        admitted = ~np.isnan(waits)
        self.waits, self._times, self._servers = frozen(waits), times, servers
        self._arrivals, self._waits, self._services = (
            a[admitted] for a in (times, waits, services)
        )
        # The kernel's own sum, so that a departure and an arrival at one moment stay in order.
        self._departures = self._arrivals + self._waits + self._services
        self._span = float(max(self._departures.max(), times[-1]))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The error is that of rounding: in a busy period, each job may add that of the clock."""
        rounding = float(np.spacing(self._span)) * (self.queue_length().support()[1] + 1)
        rounding *= math.sqrt(len(self._waits))
        scale = self.mean_waiting_time() or self.mean_response_time() or self._span
        return Diagnostics("replay", rounding / scale, 0.0, [_ASSUMPTION])

    @cached_property
    def _events(self) -> tuple[Array, np.ndarray]:
        """The times at which the number of jobs changes, and that number after each."""
        times = np.concatenate([self._departures, self._arrivals])
        order = np.argsort(times, kind="stable")
        return times[order], np.cumsum(np.where(order < len(self._departures), -1, 1))

    def _diagnostics(self) -> Diagnostics:
        return self.diagnostics

    def utilisation(self) -> float:
        """The share of the time in which a server is busy.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> smc.fit.replay([0, 3], [1, 1]).utilisation()
        0.5
        """
        return float(self._services.sum() / self._span / self._servers)

    def mean_queue_length(self) -> float:
        """The mean number of jobs present, in service or waiting.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> smc.fit.replay([0, 0], [1, 1]).mean_queue_length()
        1.5
        """
        return float((self._waits.sum() + self._services.sum()) / self._span)

    def mean_waiting_time(self) -> float:
        """The mean time from arrival to the start of service.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> smc.fit.replay([0, 0], [1, 1]).mean_waiting_time()
        0.5
        """
        return float(self._waits.mean())

    def mean_response_time(self) -> float:
        """The mean time from arrival to departure.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> smc.fit.replay([0, 0], [1, 1]).mean_response_time()
        1.5
        """
        return float(self._waits.mean() + self._services.mean())

    def loss_probability(self) -> float:
        """The share of the jobs that found the queue full.

        Returns
        -------
        float

        Examples
        --------
        >>> import smc
        >>> smc.fit.replay([0, 0], [1, 1], capacity=1).loss_probability()
        0.5
        """
        return (len(self.waits) - len(self._waits)) / len(self.waits)

    def queue_length(self) -> Discrete:
        """The distribution of the number of jobs present, over time.

        Returns
        -------
        distribution

        Examples
        --------
        >>> import smc
        >>> smc.fit.replay([0, 0], [1, 1]).queue_length().pmf([0, 1, 2])
        array([0. , 0.5, 0.5])
        """
        times, jobs = self._events
        lasts = np.diff(times, append=self._span)
        return ObservedCounts(np.bincount(jobs[lasts > 0], lasts[lasts > 0]), self._diagnostics)

    def arrival_distribution(self) -> Discrete:
        """The distribution of the number of jobs that an arrival finds, lost or not.

        Returns
        -------
        distribution

        Examples
        --------
        >>> import smc
        >>> smc.fit.replay([0, 0], [1, 1]).arrival_distribution().pmf([0, 1])
        array([0.5, 0.5])
        """
        admitted = ~np.isnan(self.waits)
        earlier = np.cumsum(admitted) - admitted
        # A job that takes no time leaves as it comes, but not before an earlier arrival looks.
        is_instant = np.zeros(len(admitted), bool)
        is_instant[admitted] = self._departures == self._arrivals
        lasting = np.sort(self._departures[~is_instant[admitted]])
        left = np.searchsorted(lasting, self._times, "right") + np.cumsum(is_instant) - is_instant
        return ObservedCounts(np.bincount(earlier - left), self._diagnostics)

    def waiting_time(self) -> Continuous:
        """The distribution of the time from arrival to the start of service.

        Returns
        -------
        distribution

        Examples
        --------
        >>> import smc
        >>> float(smc.fit.replay([0, 0], [1, 1]).waiting_time().sf(0))
        0.5
        """
        return ObservedTimes(self._waits, self._diagnostics)

    def response_time(self) -> Continuous:
        """The distribution of the time from arrival to departure.

        Returns
        -------
        distribution

        Examples
        --------
        >>> import smc
        >>> float(smc.fit.replay([0, 0], [1, 1]).response_time().ppf(0.99))
        2.0
        """
        return ObservedTimes(self._waits + self._services, self._diagnostics)

    def busy_period(self) -> Continuous:
        """The distribution of the time from an arrival at an empty queue until it is empty again.

        Returns
        -------
        distribution

        Examples
        --------
        >>> import smc
        >>> smc.fit.replay([0, 0, 5], [1, 1, 1]).busy_period().mean()
        1.5
        """
        empty_from = np.maximum.accumulate(self._departures)
        starts = np.flatnonzero(np.append(True, self._arrivals[1:] >= empty_from[:-1]))
        ends = empty_from[np.append(starts[1:] - 1, -1)]
        return ObservedTimes(ends - self._arrivals[starts], self._diagnostics)

    def distributions(self) -> dict[str, Distribution]:
        """The distributions that a report draws, by their titles.

        Returns
        -------
        dict

        Examples
        --------
        >>> import smc
        >>> list(smc.fit.replay([0, 0], [1, 1]).distributions())
        ['queue length', 'waiting time', 'response time']
        """
        return {
            "queue length": self.queue_length(),
            "waiting time": self.waiting_time(),
            "response time": self.response_time(),
        }

    def _measures(self) -> dict[str, float]:
        return {
            "utilisation": self.utilisation(),
            "mean_queue_length": self.mean_queue_length(),
            "mean_waiting_time": self.mean_waiting_time(),
            "mean_response_time": self.mean_response_time(),
            "loss_probability": self.loss_probability(),
        }

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"jobs": len(self.waits)} | self._measures()

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        return {"table": np.column_stack([self._arrivals, self._waits, self._services])}

    def _lines(self) -> tuple[str, dict[str, str]]:
        lines = {name.replace("_", " "): f"{each:.6g}" for name, each in self._measures().items()}
        return f"Replay of {len(self.waits):,} jobs on {self._servers} servers", lines

    def __repr__(self) -> str:
        title, lines = self._lines()
        return title + "".join(f"\n  {name:20}{value}" for name, value in lines.items())

    def _repr_html_(self) -> str:
        return html_table(*self._lines())
