"""The measures of one class of jobs, or of all, each computed when it is first asked for."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smc._core.distribution import Continuous, Discrete
    from smc.models._queues.system import System


class Jobs:
    """A system together with its distribution `pi`. `QueueResult` describes the measures."""

    def __init__(self, system: System, pi: Any) -> None:
        self.system, self.pi = system, pi

    @property
    def queue_length(self) -> Any:
        return self.system.queue_length(self.pi)

    @cached_property
    def arrival_distribution(self) -> Discrete:
        return self.system.arrival_distribution(self.pi)

    @cached_property
    def waiting_time(self) -> Continuous:
        return self.system.waiting_time(self.pi)

    @cached_property
    def response_time(self) -> Continuous:
        return self.system.response_time(self.pi)

    @cached_property
    def busy_period(self) -> Continuous:
        return self.system.busy_period(self.pi)

    @cached_property
    def _lost_and_admitted(self) -> tuple[float, float]:
        return self.system.lost_and_admitted(self.pi)

    @property
    def loss_probability(self) -> float:
        return self._lost_and_admitted[0]

    @cached_property
    def abandonment_probability(self) -> float:
        return self._lost_and_admitted[1] * self.system.abandoned_and_served(self.pi)[0]

    @cached_property
    def utilisation(self) -> float:
        return self.system.utilisation(self.pi)

    @property
    def mean_queue_length(self) -> float:
        return float(self.queue_length.mean())

    @property
    def mean_response_time(self) -> float:
        return self.system.mean_time(self.mean_queue_length, self._lost_and_admitted[1])

    @property
    def mean_waiting_time(self) -> float:
        waiting = self.system.mean_number_waiting(self.pi)
        return self.system.mean_time(waiting, self._lost_and_admitted[1])
