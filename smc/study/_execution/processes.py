"""Running on local processes. Unlike an MPI rank, one that dies can be replaced."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from time import monotonic
from typing import Any

import numpy as np

from smc.study._definition.study import Study
from smc.study._execution.blas import limit_threads
from smc.study._execution.coordinator import Coordinator
from smc.study._execution.point import timeout_message
from smc.study._execution.signals import Guard
from smc.study._execution.worker import Pace, Report, Worker
from smc.study._storage.batch import FAILED, Points, Row

# Forking lets a model be a closure or live in a notebook, but is safe only on Linux.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
# How long a point may ignore its time limit, or a worker its dismissal, before it is killed.
_GRACE_SECONDS = 2.0
_POLL_SECONDS = 0.1
_DEATHS_TO_BLAME_A_POINT = 2


class _PipeLink:
    """Ends the process when the parent is gone, so that a killed run leaves no orphans."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    def send(self, report: Report) -> None:
        try:
            self._pipe.send(report)
        except OSError:
            os._exit(1)

    def receive(self, give_up: Callable[[], bool]) -> Points | None:
        try:
            while not self._pipe.poll(_POLL_SECONDS):
                if give_up():
                    return None
            return self._pipe.recv()
        except (EOFError, OSError):
            os._exit(1)

    def has_message(self) -> bool:
        return self._pipe.poll()


def _work(
    study: Study, pace: Pace, threads: int, pipe: Connection, busy: Any, others: list[Connection]
) -> None:
    def on_point(point: int) -> None:
        busy[1] = monotonic()
        busy[0] = point

    for other in others:
        other.close()
    guard = Guard()
    guard.listen()
    with limit_threads(threads):
        Worker(study, guard, _PipeLink(pipe), pace, on_point).run()


class _Child:
    """The parent's view of one worker: what it holds, and since when it is in which point."""

    def __init__(self, study: Study, pace: Pace, threads: int, others: list[Connection]) -> None:
        self.pipe, theirs = _CONTEXT.Pipe()
        self.busy = _CONTEXT.RawArray("d", [-1, 0])
        self.held: set[int] = set()
        self.overran: int | None = None
        inherited = [self.pipe, *others] if _CONTEXT.get_start_method() == "fork" else []
        arguments = study, pace, threads, theirs, self.busy, inherited
        self.process = _CONTEXT.Process(target=_work, args=arguments)
        with warnings.catch_warnings():
            # Python counts the idle threads of BLAS, which prepares for a fork by itself.
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            self.process.start()
        theirs.close()

    def lease(self, points: Points) -> None:
        self.held.update(points.tolist())
        with suppress(OSError):  # Its death shows at the next read.
            self.pipe.send(points)

    def read(self) -> Report | None:
        """The next report, or None if the worker is dead."""
        try:
            report = self.pipe.recv() if self.pipe.poll() else None
        except (EOFError, OSError):
            return None
        if report is not None:
            self.held.difference_update(report.returned.tolist())
            self.held.difference_update(report.batch.points.tolist() if report.batch else ())
        return report

    def end(self, patience: float) -> None:
        self.process.join(patience)
        self.process.kill()
        self.process.join()
        self.pipe.close()


class Processes:
    """Runs the coordinator in this process, and `count` workers beside it."""

    def __init__(self, study: Study, coordinator: Coordinator, count: int, threads: int) -> None:
        self._study, self._coordinator, self._threads = study, coordinator, threads
        self._count = count
        self._children: dict[int, _Child] = {}
        self._deaths: Counter[int] = Counter()

    def run(self, guard: Guard) -> None:
        try:
            for worker in range(self._count):
                self._start(worker)
            deadline = np.inf
            while self._children and monotonic() < deadline:
                self._serve()
                self._kill_overrunning()
                self._coordinator.tick(guard)
                if self._coordinator.dismissed:
                    deadline = min(deadline, monotonic() + _GRACE_SECONDS)
        finally:
            for child in self._children.values():
                child.end(0)

    def _start(self, worker: int) -> None:
        pipes = [child.pipe for child in self._children.values()]
        child = _Child(self._study, self._coordinator.pace, self._threads, pipes)
        self._children[worker] = child
        self._coordinator.enrol(worker, child.lease)

    def _serve(self) -> None:
        ready = wait([child.pipe for child in self._children.values()], self._coordinator.pace.tick)
        for worker, child in list(self._children.items()):
            if child.pipe not in ready and child.process.is_alive():
                continue
            report = child.read()
            if report is None or report.leaving:
                self._children.pop(worker).end(_GRACE_SECONDS)
            self._coordinator.handle(worker, report or self._last_words(child))
            if report is None and not self._coordinator.dismissed:
                self._start(worker)

    def _kill_overrunning(self) -> None:
        """Enforce the time limit on compiled code, which does not notice the alarm."""
        if limit := self._study._timeout_seconds:
            for child in self._children.values():
                point, since = child.busy
                if point >= 0 and monotonic() - since > limit + _GRACE_SECONDS:
                    child.overran = int(point)
                    child.process.kill()

    def _last_words(self, child: _Child) -> Report:
        """Hand back a dead worker's points. One that keeps killing workers has failed."""
        point, since = int(child.busy[0]), child.busy[1]
        self._deaths[point] += 1
        status = child.process.exitcode
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        if point < 0 and self._deaths[point] > 3 * self._count:
            raise ChildProcessError(f"worker processes keep dying between points ({cause}).")
        message = None
        if point == child.overran:
            message = timeout_message(self._study)
        elif point in child.held and self._deaths[point] >= _DEATHS_TO_BLAME_A_POINT:
            message = (
                f"the point killed its process twice ({cause}): a crash, or too little memory."
            )
        batch = None
        if message:
            child.held.discard(point)
            row = Row(point, FAILED, message, seconds=monotonic() - since)
            batch = self._study._schema.pack([row])
        return Report(batch, np.array(sorted(child.held), np.int64), leaving=True)
