"""What a `Queue` asks of each kind of system."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous, Discrete
from smc._kernels.phase_type import add_kronecker
from smc._types import Array
from smc.distribution import stationary
from smc.errors import InvalidOptionError, NotErgodicError
from smc.models._processes.arrivals import BMAP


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

    def chain(self) -> Any:
        raise InvalidOptionError(
            "This queue is solved without a single Markov chain, so it has no `chain`. Call its "
            "solve(), whose result has all the measures."
        )

    def solve(self, chain: Any, method: str, **options: Any) -> Any:
        """The distribution `pi`. `chain` is None if the system has none."""
        return stationary(chain, method, **options)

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


def kron(left: Array | int, right: Array | int) -> Array:
    """left ⊗ right, where a number is the size of an identity. `numpy.kron` is slow."""
    first, (a, b) = (None, (left, left)) if isinstance(left, int) else (left, left.shape)
    second, (c, d) = (None, (right, right)) if isinstance(right, int) else (right, right.shape)
    product = np.zeros((a * c, b * d))
    add_kronecker(product, first, second)
    return product


def job_rates(arrivals: BMAP) -> Array:
    """Σ k D_k 1: the rate at which jobs arrive, by phase."""
    return np.arange(len(arrivals.blocks)) @ arrivals.blocks.sum(axis=2)


def require_stable(load: float, chain: Any) -> None:
    """Refuse an overloaded queue. `chain` gives the error its drift, and may be None."""
    if load >= 1:
        raise NotErgodicError(
            f"The queue has load {load:.10g}, so it has no stationary distribution. Lower the "
            "arrival rate or shorten the service until the load is below 1.",
            None if chain is None else (getattr(chain, "_tail", None) or chain).drift,
        )
