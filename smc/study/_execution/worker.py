"""The side of a run that computes, and the messages that it exchanges with the coordinator.

A worker asks for a lease of points, sized to last `Pace.lease` seconds. If a lease lasts much
longer, a second thread sends in what is done and hands back what is not begun. So a slow point
holds up neither the checkpoint nor the points behind it.
"""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Protocol, TypeVar

import numpy as np

from smc.study._definition.study import Study
from smc.study._execution.point import Evaluator
from smc.study._execution.signals import Guard
from smc.study._execution.threads import repeating
from smc.study._storage.batch import Batch, Points, Row

_Item = TypeVar("_Item")
_LEASE_SECONDS = 0.25
_MESSAGES_PER_SECOND = 500


@dataclass(frozen=True)
class Pace:
    """The periods of a run, in seconds. Together they stay within one checkpoint interval."""

    lease: float
    overdue: float
    tick: float
    checkpoint: float

    @classmethod
    def of(cls, study: Study, workers: int) -> "Pace":
        interval = max(study._checkpoint_seconds, 0.02)
        lease = min(max(_LEASE_SECONDS, workers / _MESSAGES_PER_SECOND), interval / 8)
        tick = min(lease / 2, _LEASE_SECONDS / 2)
        return cls(lease, 1.5 * lease, tick, interval - 1.5 * lease - 2 * tick)


@dataclass(frozen=True)
class Report:
    """From a worker: results, points it hands back, and what it wants next."""

    batch: Batch | None
    returned: Points
    wanted: int = 0
    stop_signal: int | None = None
    leaving: bool = False


class Link(Protocol):
    """A worker's line to the coordinator. An empty lease is the last, and may come unasked."""

    def send(self, report: Report) -> None: ...

    def receive(self, give_up: Callable[[], bool]) -> Points | None:
        """Wait for a lease without spinning, or until `give_up` says so."""

    def has_message(self) -> bool: ...


class Worker:
    """Evaluates leases until it is dismissed. `on_point` hears of each point's start and end."""

    def __init__(
        self,
        study: Study,
        guard: Guard,
        link: Link,
        pace: Pace,
        on_point: Callable[[int], None] = lambda point: None,
    ) -> None:
        self._schema = study._schema
        self._evaluate = Evaluator(study, guard)
        self._guard, self._link, self._pace, self._on_point = guard, link, pace, on_point
        self._waiting: deque[int] = deque()
        self._done: deque[Row] = deque()
        self._line = threading.Lock()
        self._reported = monotonic()

    def run(self) -> None:
        wanted = 1
        with repeating(self._watch, self._pace.tick, self._guard):
            while self._renew(wanted):
                start = monotonic()
                count = self._work_off()
                fitting = count * self._pace.lease / (monotonic() - start + 1e-9)
                wanted = max(1, min(int(fitting), 16 * count))
        self._report(leaving=True)

    def _renew(self, wanted: int) -> bool:
        with self._line:
            self._report(wanted=wanted)
            lease = self._link.receive(lambda: self._guard.stop_signal is not None)
            while lease is None:  # Perhaps no other process got the signal.
                self._report()
                lease = self._link.receive(lambda: False)
            self._waiting.extend(lease.tolist())
            self._reported = monotonic()
            return len(lease) > 0

    def _work_off(self) -> int:
        count = 0
        while (point := _pop(self._waiting)) is not None:
            self._on_point(point)
            row = self._evaluate(point)
            self._on_point(-1)
            if row is None:
                break
            self._done.append(row)
            count += 1
        return count

    def _watch(self) -> None:
        with self._line:
            if self._link.has_message():
                self._guard.stop_from_thread()
            overdue = monotonic() - self._reported > self._pace.overdue
            if overdue and (self._done or self._waiting):
                self._report()

    def _report(self, wanted: int = 0, leaving: bool = False) -> None:
        returned = np.array(_drain(self._waiting), np.int64)
        rows = _drain(self._done)
        batch = self._schema.pack(rows) if rows else None
        self._link.send(Report(batch, returned, wanted, self._guard.stop_signal, leaving))


def _pop(queue: deque[_Item]) -> _Item | None:
    """Take the first item, which the other thread may be taking too."""
    try:
        return queue.popleft()
    except IndexError:
        return None


def _drain(queue: deque[_Item]) -> list[_Item]:
    items = []
    while (item := _pop(queue)) is not None:
        items.append(item)
    return items
