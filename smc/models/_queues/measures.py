"""What the results of all queues share: their main measures, as a summary and in print."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from smc._core.result import QueueingResult

if TYPE_CHECKING:
    from smc._core.distribution import Distribution
    from smc._core.model import QueueingModel
    from smc._types import Array

MEANS = ("utilisation", "mean_queue_length", "mean_waiting_time", "mean_response_time")
DISTRIBUTIONS = ("queue_length", "waiting_time", "response_time")


class QueueMeasures(QueueingResult):
    """The base of `QueueResult` and `DiscreteQueueResult`."""

    queue: Any
    distribution: Any

    @abstractmethod
    def _main_measures(self) -> dict[str, float]:
        """The numbers that are printed, by the names of their methods."""

    @abstractmethod
    def queue_length(self) -> Distribution: ...

    @abstractmethod
    def waiting_time(self) -> Distribution: ...

    @abstractmethod
    def response_time(self) -> Distribution: ...

    @property
    def model(self) -> QueueingModel:
        """The queue that was solved."""
        return self.queue

    def summary(self) -> dict[str, Any]:
        return super().summary() | self._main_measures()

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        return self.distribution.arrays(levels)

    def distributions(self) -> dict[str, Distribution]:
        return {
            "queue length": self.queue_length(),
            "waiting time": self.waiting_time(),
            "response time": self.response_time(),
        }

    def _lines(self) -> dict[str, str]:
        measures = self._main_measures().items()
        return {name.replace("_", " "): f"{value:.6g}" for name, value in measures}

    def __repr__(self) -> str:
        lines = self._lines()
        width = max(map(len, lines)) + 2
        rows = (f"\n  {name:{width}}{value}" for name, value in lines.items())
        return f"{type(self).__name__} of {self.queue!r}{''.join(rows)}"

    def _repr_html_(self) -> str:
        from smc._core.summaries import html_table

        return html_table(f"{type(self).__name__} of {self.queue!r}", self._lines())
