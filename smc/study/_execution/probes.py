"""Computing single points that are not saved: for a dry run, and to check saved results."""

import math
from abc import ABC, abstractmethod
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from smc.study._definition.imports import SourceFinder
from smc.study._definition.study import Study
from smc.study._execution.messages import Pace, Report, no_points
from smc.study._execution.signals import Guard
from smc.study._execution.starter import Starter
from smc.study._execution.supervisor import Supervisor, await_bells
from smc.study._points.evaluator import Evaluator
from smc.study._points.randomness import global_generators_kept


class Probe(ABC):
    """While entered, computes one point at a time."""

    def __init__(self, study: Study, guard: Guard) -> None:
        self._study, self._guard = study, guard
        self._stack = ExitStack()
        self._points_that_read: list[bool] = []

    @property
    def reads_unseen_files(self) -> bool:
        """Whether most points have read data that nobody watched. The first may import modules."""
        later = self._points_that_read[1:]
        return 2 * sum(later) > len(later)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    @abstractmethod
    def compute(self, point: int, patience: float = math.inf) -> Report | None:
        """A report with the row of `point`. None after a stop signal, or after `patience`."""


class ProbeHere(Probe):
    """Computes in the caller's process, where a point cannot be broken off for its time."""

    def __enter__(self) -> Self:
        self._stack.enter_context(global_generators_kept())
        self._stack.enter_context(SourceFinder().installed())
        return self

    def compute(self, point: int, patience: float = math.inf) -> Report | None:
        with Evaluator(self._study, self._guard) as evaluate:
            before = _bytes_read()
            row = evaluate(point)
            self._points_that_read.append(_bytes_read(with_this_call=False) > before)
        return None if row is None else Report.of([row], self._study._schema)


class ProbeInWorker(Probe):
    """Computes in a worker, which is started for the first point."""

    def __init__(self, study: Study, guard: Guard, starter: Starter) -> None:
        super().__init__(study, guard)
        self._starter, self._pace = starter, Pace.of(study, 1)
        self._supervisor: Supervisor | None = None

    def compute(self, point: int, patience: float = math.inf) -> Report | None:
        if self._supervisor is None:
            self._supervisor = Supervisor(self._study, self._pace, self._starter)
            self._stack.callback(self._dismiss)
        supervisor, guard = self._supervisor, self._guard
        supervisor.lease(np.array([point]))
        while guard.stop_signal is None:
            if report := self._poll(supervisor):
                if report.batch:
                    return report
                guard.stop_signal = guard.stop_signal or report.stop_signal
                if len(report.returned):
                    supervisor.lease(report.returned)
            if supervisor.seconds_in_point > patience:
                break
        self._stack.close()
        return None

    def _poll(self, supervisor: Supervisor) -> Report | None:
        await_bells([supervisor], self._pace.tick)
        return supervisor.poll(check_process=True)

    def _dismiss(self) -> None:
        supervisor, self._supervisor = self._supervisor, None
        assert supervisor is not None
        try:
            supervisor.lease(no_points())
            while not ((report := self._poll(supervisor)) and report.leaving):
                pass
        finally:
            supervisor.close()


def _bytes_read(*, with_this_call: bool = True) -> int:
    """How much this thread has read so far, where Linux counts that, and otherwise 0."""
    try:
        counters = Path("/proc/thread-self/io").read_bytes()
    except OSError:
        return 0
    return int(counters.split()[1]) + with_this_call * len(counters)
