"""What a `Queue` asks of each kind of system, and what the results of all queues share."""

from __future__ import annotations

from typing import Any

import numpy as np

from smc._core.distribution import Continuous, Discrete
from smc._kernels.phase_type import add_kronecker
from smc._types import Array
from smc.errors import NotErgodicError
from smc.models._processes.arrivals import BMAP


class System:
    """One kind of queue: its chain, and its measures from that chain's distribution `pi`.

    In every kind the level of `pi` is the number of jobs present at an arbitrary time. A system
    keeps no reference to its chain.
    """

    rate: float  # of the jobs that arrive
    load: float  # per server

    def chain(self) -> Any:
        raise NotImplementedError

    def arrival_distribution(self, pi: Any) -> Discrete:
        raise NotImplementedError

    def waiting_time(self, pi: Any) -> Continuous:
        raise NotImplementedError

    def response_time(self, pi: Any) -> Continuous:
        raise NotImplementedError

    def busy_period(self, pi: Any) -> Continuous:
        raise NotImplementedError

    def mean_number_waiting(self, pi: Any) -> float:
        """Summed over the jobs that wait: subtracting those in service would cancel."""
        return pi.reward(0, 0, [-1, 1])

    def lost_and_admitted(self, pi: Any) -> tuple[float, float]:
        """The two shares of the arriving jobs, each with its own relative accuracy."""
        return 0.0, 1.0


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
    if load >= 1:
        raise NotErgodicError(
            f"The queue has load {load:.10g}, so it never settles. Lower the arrival rate or "
            "shorten the service until the load is below 1.",
            (getattr(chain, "_tail", None) or chain).drift,
        )


def measure_lines(result: Any) -> dict[str, str]:
    """The main measures of a solved queue, by name."""
    measures = {
        "utilisation": result.utilisation(),
        "mean queue length": result.mean_queue_length(),
        "mean waiting time": result.mean_waiting_time(),
        "mean response time": result.mean_response_time(),
    }
    if getattr(result.queue, "capacity", None):
        measures["loss probability"] = result.loss_probability()
    return {name: f"{value:.6g}" for name, value in measures.items()}


class Printed:
    """The printed forms of a solved queue."""

    queue: Any

    def __repr__(self) -> str:
        lines = (f"\n  {name:20}{value}" for name, value in measure_lines(self).items())
        return f"{type(self).__name__} of {self.queue!r}{''.join(lines)}"

    def _repr_html_(self) -> str:
        from smc._core.summaries import html_table

        return html_table(f"{type(self).__name__} of {self.queue!r}", measure_lines(self))
