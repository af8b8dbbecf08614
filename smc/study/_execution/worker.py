"""The process that computes. It imports the model itself, and ends like a normal program."""

import gc
import os
import socket
import sys
from contextlib import suppress
from multiprocessing.connection import wait
from time import monotonic
from types import ModuleType
from typing import Any, NamedTuple

from smc._registry import MODEL_CLASSES, chain_kinds, imported
from smc.study._definition.imports import SourceFinder
from smc.study._definition.study import Study
from smc.study._execution.blas import limit_threads
from smc.study._execution.launcher import leave_the_job
from smc.study._execution.line import Line
from smc.study._execution.logs import flush_files, forgive_logs
from smc.study._execution.parcel import Parcel
from smc.study._execution.signals import Guard
from smc.study._identity.inputs import Inputs
from smc.study._identity.watcher import Watcher
from smc.study._points.evaluator import Evaluator
from smc.study._points.randomness import reseed, shared_entropy
from smc.study._storage.batch import fields_of

_POLL_SECONDS = 0.2


class Assignment(NamedTuple):
    """The first message to a worker. It has no parcel if the worker has inherited the study.

    With `is_alone` the worker goes on with the random numbers that the import has left.
    """

    parcel: Parcel | None
    threads: int
    entropy: int
    is_alone: bool


class Idle(NamedTuple):
    """From a worker that is in no point. It awaits a lease, or ends because of a signal."""

    stop_signal: int | None
    inputs: Inputs


class Retiring(NamedTuple):
    """From a worker that ends and must be replaced. `obstacle` says why it had no study."""

    obstacle: str = ""


def work(messages: socket.socket, bell: socket.socket, inherited: Study | None = None) -> None:
    """Do all that a worker does, on these ends of its line."""
    line, guard = Line(messages, bell), Guard()
    guard.listen()
    forgive_logs()
    leave_the_job()
    for end in (messages, bell):
        end.set_inheritable(False)
    if os.name == "posix":
        os.register_at_fork(after_in_child=line.close)
    with suppress(ConnectionError):  # The supervisor is gone.
        if assignment := _next_message(line, None):
            _Worker(line, guard).carry_out(assignment, inherited)
    flush_files()
    # The line stays open until the process has ended, which is how the supervisor hears of that.
    messages.detach()
    bell.detach()


class _Worker:
    def __init__(self, line: Line, guard: Guard) -> None:
        self._line, self._guard = line, guard
        self._watcher = Watcher()

    def carry_out(self, assignment: Assignment, inherited: Study | None) -> None:
        try:
            study = self._load(assignment, inherited)
        except (Exception, SystemExit) as error:
            self._say(Retiring(f"{type(error).__name__}: {error}"))
            return
        self._guard.listen()  # The model's imports may have put in handlers of their own.
        self._guard.limit_points(study._timeout_seconds)
        if study._timeout_seconds:  # Importing the solvers must not count against a point.
            for kind in chain_kinds():
                imported(MODEL_CLASSES[kind].stationary)
        if not assignment.is_alone:
            reseed(study)
        with limit_threads(assignment.threads), Evaluator(study, self._guard) as evaluate:
            self._compute(evaluate)

    def _load(self, assignment: Assignment, inherited: Study | None) -> Study:
        parcel = assignment.parcel

        def after_import(module: ModuleType) -> None:
            if module.__name__ == "h5py":
                self._watcher.watch_hdf5(module)
            elif parcel:
                parcel.restore_variables(module)

        if "h5py" in sys.modules:
            after_import(sys.modules["h5py"])
        sys.meta_path.insert(0, SourceFinder(after_import, also=["h5py"]))
        if parcel is None:
            assert inherited is not None
            gc.unfreeze()  # Or `flush_files` would not find the files that the model has open.
            self._watcher.start(inherited._folder)
            return inherited
        parcel.surroundings.adopt()
        self._watcher.start(parcel.folder)
        with shared_entropy(assignment.entropy):
            return parcel.open()

    def _compute(self, evaluate: Evaluator) -> None:
        """Evaluate leases until the line ends, a signal comes, or this process is unfit."""
        line, guard, is_fresh = self._line, self._guard, True
        while True:
            stop_signal = guard.stop_signal
            self._say(Idle(stop_signal, self._watcher.news()))
            if stop_signal is not None:
                return
            points, deadline = _next_message(line, guard) or ((), 0.0)
            if line.ended:
                return
            for point in points:
                if (row := evaluate(point)) is None:
                    break
                # Earlier points may have used up the memory, so a fresh worker tries again.
                if is_fresh or not evaluate.ran_out_of_memory:
                    row.inputs = self._watcher.news()
                    line.send(fields_of(row))
                # A point that was broken off may have left programs running, or state half changed.
                if evaluate.ran_out_of_memory or guard.timed_out:
                    self._say(Retiring())
                    return
                is_fresh = False
                # After the deadline the supervisor hands back every point that has no row,
                # but for the first. So the clock is read after the row is sent.
                if monotonic() > deadline:
                    break

    def _say(self, message: Idle | Retiring) -> None:
        self._line.send(message)
        self._line.ring()


def _next_message(line: Line, guard: Guard | None) -> Any:
    """None if the line ends first, or if `guard` hears a signal."""
    while guard is None or guard.stop_signal is None:
        if (message := next(line.receive(), None)) or line.ended:
            return message
        wait([line.messages], _POLL_SECONDS)
    return None
