"""A solve in a child process, which can be stopped, and whose crash loses nothing."""

from __future__ import annotations

import multiprocessing
import signal
import threading
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from smc.errors import SMCError

# A task takes its arguments, and a function by which it reports an iteration and its error.
Task = Callable[..., Any]

# After so many iterations, one is reported only now and then.
_EVERY_ITERATION, _SECONDS_BETWEEN = 200, 0.1
_SECONDS_TO_END = 3.0
_RESULTS_KEPT = 20


class Job:
    """The runs of one task, of which one goes on at a time. A page polls `version` for news."""

    def __init__(self) -> None:
        self.version = 0
        self.is_running = False
        self.status = ""
        self.has_failed = False
        self.steps: list[tuple[int, float]] = []
        self.log: list[str] = []
        # What each finished run was given, and what it returned. The last is the latest.
        self.results: list[tuple[Any, Any]] = []
        self._process: Any = None
        self._is_stopping = False

    def start(self, title: str, task: Task, given: Any) -> None:
        """Run ``task(given, report)``, unless a run is going on."""
        if self.is_running:
            return
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        self._process = context.Process(target=_run, args=(theirs,))
        self._process.start()
        theirs.close()
        self.is_running, self._is_stopping, self.has_failed, self.steps = True, False, False, []
        self._note(f"{time.strftime('%H:%M:%S')} {title}", "Running…")
        threading.Thread(target=self._follow, args=(ours, task, given), daemon=True).start()

    def stop(self) -> None:
        """Ask the child to end, which lets a study end its workers, and kill it if it does not."""
        if self.is_running:
            self._is_stopping = True
            self._process.terminate()
            killer = threading.Timer(_SECONDS_TO_END, self._process.kill)
            killer.daemon = True
            killer.start()

    def _note(self, line: str, status: str | None = None) -> None:
        self.log.append(line)
        self.status = self.status if status is None else status
        self.version += 1

    def _follow(self, pipe: Connection, task: Task, given: Any) -> None:
        began, said, kind, value = time.perf_counter(), [], "", None
        try:
            pipe.send((task, given))
            while kind not in ("result", "error"):
                kind, value = pipe.recv()
                if kind == "step":
                    self.steps.append(value)
                    self._note(f"iteration {value[0]:<7} error {value[1]:.3e}")
                elif kind == "warning":
                    said.append(value)
                    self._note(f"warning: {value}")
        except (EOFError, OSError):
            kind = "ended"
        pipe.close()
        self._process.join()
        if kind == "result":
            self.results = [*self.results, (given, value)][-_RESULTS_KEPT:]
            status = " ".join([f"Done in {time.perf_counter() - began:.2g} s.", *said])
        elif self._is_stopping:
            status = "Stopped."
        elif kind == "error":
            status = f"There is no answer: {value}"
        else:
            status = f"The solver crashed, with status {self._process.exitcode}. Nothing is lost."
        self._note(status, status)
        self.has_failed, self.is_running = kind != "result" or bool(said), False
        self.version += 1


def _run(pipe: Connection) -> None:
    # Ctrl-C in the terminal is for the workbench, which then ends this process itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reported, said = time.perf_counter(), set()

    def report(iteration: int, error: float) -> None:
        nonlocal reported
        if iteration <= _EVERY_ITERATION or time.perf_counter() - reported > _SECONDS_BETWEEN:
            pipe.send(("step", (iteration, error)))
            reported = time.perf_counter()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            pipe.send(("warning", str(message)))

    warnings.showwarning = show_warning
    try:
        task, given = pipe.recv()
        pipe.send(("result", task(given, report)))
    except (SMCError, MemoryError) as error:
        pipe.send(("error", str(error) or "there is not enough memory."))
    except Exception as error:
        pipe.send(("error", f"{type(error).__name__}: {error}"))
