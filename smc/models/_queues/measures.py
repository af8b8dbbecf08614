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
    def _stable_classes(self) -> tuple[Any, ...]:
        """The classes that are shown. None stands for all jobs together."""

    @abstractmethod
    def utilisation(self, job_class: Any = None) -> float: ...

    @abstractmethod
    def mean_queue_length(self, job_class: Any = None) -> float: ...

    @abstractmethod
    def mean_waiting_time(self, job_class: Any = None) -> float: ...

    @abstractmethod
    def mean_response_time(self, job_class: Any = None) -> float: ...

    @abstractmethod
    def queue_length(self, job_class: Any = None) -> Distribution: ...

    @abstractmethod
    def waiting_time(self, job_class: Any = None) -> Distribution: ...

    @abstractmethod
    def response_time(self, job_class: Any = None) -> Distribution: ...

    @property
    def model(self) -> QueueingModel:
        """The queue that was solved."""
        return self.queue

    def _main_measures(self, job_class: Any) -> dict[str, float]:
        """The numbers that are printed, by the names of their methods."""
        return {
            "utilisation": self.utilisation(job_class),
            "mean_queue_length": self.mean_queue_length(job_class),
            "mean_waiting_time": self.mean_waiting_time(job_class),
            "mean_response_time": self.mean_response_time(job_class),
        }

    def summary(self) -> dict[str, Any]:
        measures = {name: self._main_measures(name) for name in self._stable_classes()}
        facts = super().summary() | measures.pop(None, {})
        classes = {str(name): numbers for name, numbers in measures.items()}
        return facts | {"classes": classes} if classes else facts

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        if not (classes := [name for name in self._stable_classes() if name is not None]):
            return self.distribution.arrays(levels)
        return {
            f"{key}_{name}": array
            for name in classes
            for key, array in self.queue_length(name).arrays(levels).items()
        }

    def distributions(self) -> dict[str, Distribution]:
        classes = [name for name in self._stable_classes() if name is not None] or [None]
        kinds = {
            "queue length": self.queue_length,
            "waiting time": self.waiting_time,
            "response time": self.response_time,
        }
        return {_title(kind, name): of(name) for name in classes for kind, of in kinds.items()}

    def _lines(self) -> dict[str, str]:
        return {
            _title(measure.replace("_", " "), name): f"{value:.6g}"
            for name in self._stable_classes()
            for measure, value in self._main_measures(name).items()
        }

    def __repr__(self) -> str:
        lines = self._lines()
        width = max(map(len, lines)) + 2
        rows = (f"\n  {name:{width}}{value}" for name, value in lines.items())
        return f"{type(self).__name__} of {self.queue!r}{''.join(rows)}"

    def _repr_html_(self) -> str:
        from smc._core.summaries import html_table

        return html_table(f"{type(self).__name__} of {self.queue!r}", self._lines())


def _title(measure: str, job_class: Any) -> str:
    return measure if job_class is None else f"{measure} of {job_class}"
