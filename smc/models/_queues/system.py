"""What a `Queue` asks of each kind of system."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous, Discrete
from smc._kernels.phase_type import add_kronecker
from smc._types import Array
from smc.distribution import stationary
from smc.errors import InvalidOptionError, NotErgodicError
from smc.models._processes.arrivals import BMAP

EPS = float(np.finfo(float).eps)


class System(ABC):
    """One kind of queue: its chain, and its measures from the distribution `pi`.

    `pi` is the distribution of the number of jobs present at an arbitrary time. For a system with
    a chain it is the stationary distribution of that chain, whose level is that number. A system
    is immutable and keeps no reference to its chain. Each distribution that it returns carries its
    own diagnostics.
    """

    rate: float  # of the jobs that arrive
    load: float  # per server
    # A system without a chain overrides `solve`, and its queue refuses to give a `chain`.
    has_chain = True
    notation = "general"  # Kendall's, for the refusals of a queue with a general time
    names: tuple[Hashable, ...] = ()  # of the classes

    def chain(self) -> Any:
        raise InvalidOptionError(
            "This queue is solved without a single Markov chain, so it has no `chain`. Call its "
            "solve(), whose result has all the measures."
        )

    def solve(self, chain: Any, method: str, **options: Any) -> Any:
        """The distribution `pi`. `chain` is None if the system has none."""
        return stationary(chain, method, **options)

    def solve_without_chain(self, queue: Any) -> Any:
        """`pi` for the default options, if it is found faster without the chain. Otherwise None."""
        return None

    def refuse_overload(self, chain: Any) -> None:
        """Called before `solve` if nothing limits the jobs and the load is 1 or more."""
        require_stable(self.load, chain)

    @abstractmethod
    def arrival_distribution(self, pi: Any) -> Discrete:
        """The number of jobs that an arriving job finds."""

    @abstractmethod
    def waiting_time(self, pi: Any) -> Continuous:
        """The time of an admitted job until its service starts or it abandons."""

    @abstractmethod
    def response_time(self, pi: Any) -> Continuous:
        """The time of an admitted job until it leaves."""

    @abstractmethod
    def busy_period(self, pi: Any) -> Continuous:
        """The time from an arrival at an empty system until the system is empty again."""

    def mean_number_waiting(self, pi: Any) -> float:
        """It is summed over the jobs that wait, since subtracting those in service would cancel."""
        return pi.reward(0, 0, [-1, 1])

    def lost_and_admitted(self, pi: Any) -> tuple[float, float]:
        """The two shares of the arriving jobs, each with its own relative accuracy."""
        return 0.0, 1.0

    def abandoned_and_served(self, pi: Any) -> tuple[float, float]:
        """The two shares of the admitted jobs, each with its own relative accuracy."""
        return 0.0, 1.0

    def diagnostics(self, pi: Any) -> Diagnostics:
        """Those of the result. The estimate covers the mean length, wait and response time."""
        return pi.diagnostics

    def own_distribution(self, queue: Any, pi: Any) -> Any:
        """`pi`, unless it comes from a pickle in which `queue` had another kind of chain."""
        return pi

    def queue_length(self, pi: Any) -> Any:
        """The number of jobs present at an arbitrary time."""
        return pi

    def mean_time(self, mean_number: float, admitted: float) -> float:
        """Little's law, for the `admitted` share of the jobs."""
        return mean_number / (self.rate * admitted)

    def utilisation(self, pi: Any) -> float:
        served = self.lost_and_admitted(pi)[1] * self.abandoned_and_served(pi)[1]
        return min(self.load * served, 1.0)

    def of_class(self, pi: Any, job_class: Hashable) -> tuple[System, Any]:
        """The system that gives the measures of one class of jobs, and its own `pi`."""
        raise InvalidOptionError(
            f"job_class is {job_class!r}, but this queue has no classes. Leave it out, or give "
            "arrivals and service as dicts by class."
        )

    def stable_classes(self) -> tuple[Hashable, ...]:
        """The classes that have stationary measures, after None if all jobs together have."""
        return (None,)


class MarkovianSystem(System):
    """A system whose times are phase-type. Little's law gives their means a second way."""

    count = 1  # of the servers

    @abstractmethod
    def _wait(self, pi: Any) -> Any: ...

    @abstractmethod
    def _response(self, pi: Any) -> Any: ...

    def waiting_time(self, pi: Any) -> Continuous:
        time = self._wait(pi)
        return time._carrying(lambda: self._of_time(pi, time, self.mean_number_waiting(pi)))

    def response_time(self, pi: Any) -> Continuous:
        time = self._response(pi)
        return time._carrying(lambda: self._of_time(pi, time, pi.mean()))

    def diagnostics(self, pi: Any) -> Diagnostics:
        # Each mean is a quotient of two sums of positive terms over `pi`. The number waiting
        # begins only after a product over as many levels as there are servers.
        of_pi, rounding = pi.diagnostics, 8 * (self.count + 4) * EPS
        return like(of_pi, of_pi.method, lambda: 4 * of_pi.error_estimate + rounding)

    def _of_time(self, pi: Any, time: Continuous, mean_number: float) -> Diagnostics:
        means = self.diagnostics(pi)

        def estimate() -> float:
            mean = self.mean_time(mean_number, self.lost_and_admitted(pi)[1])
            return means.error_estimate + (abs(time.mean() / mean - 1) if mean else 0.0)

        return like(means, f"phase-type, from {means.method}", estimate)


def like(source: Diagnostics, method: str, estimate: Callable[[], float]) -> Diagnostics:
    """The diagnostics of a result that rests on `source`, and so on its assumptions."""
    return Diagnostics(method, estimate, source.truncation_error, source.assumptions)


def kron(left: Array | int, right: Array | int) -> Array:
    """left ⊗ right, where a number is the size of an identity. `numpy.kron` is slow."""
    first, (a, b) = (None, (left, left)) if isinstance(left, int) else (left, left.shape)
    second, (c, d) = (None, (right, right)) if isinstance(right, int) else (right, right.shape)
    product = np.zeros((a * c, b * d))
    add_kronecker(product, first, second)
    return product


def positive_entries(row: Array) -> list[tuple[int, float]]:
    """The places and the values of the positive entries."""
    return [(place, value) for place, value in enumerate(row.tolist()) if value > 0]


def job_rates(arrivals: BMAP) -> Array:
    """Σ k D_k 1: the rate at which jobs arrive, by phase."""
    return np.arange(len(arrivals.blocks)) @ arrivals.blocks.sum(axis=2)


def require_stable(load: float, chain: Any) -> None:
    """Refuse an overloaded queue. `chain` gives the error its drift, and may be None."""
    if load >= 1:
        raise overloaded(load, None if chain is None else chain.summary().get("drift"))


def overloaded(load: float, drift: float | None) -> NotErgodicError:
    return NotErgodicError(
        f"The queue has load {load:.10g}, so it has no stationary distribution. Lower the arrival "
        "rate or shorten the service until the load is below 1.",
        drift,
    )
