"""Watching over one worker process, and replacing it when a point kills it or never ends."""

import math
import os
import signal
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from time import monotonic, sleep

import numpy as np

from smc.study._definition.study import Study
from smc.study._execution.messages import Pace, Report
from smc.study._execution.processes import Starter
from smc.study._execution.worker import Idle, Line
from smc.study._points.evaluator import timeout_message
from smc.study._storage.batch import FAILED, Points, Row

# How long a point may ignore its time limit, or a worker its dismissal, before it is killed.
_GRACE_SECONDS = 1.0
_FAILED_STARTS = 3
_LEASE_GROWTH = 16
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)


class Supervisor:
    """Passes leases to a worker, and turns what becomes of them into reports. It never waits.

    The worker takes its points in order, so the first point without a row is the one it is in.
    """

    def __init__(self, study: Study, pace: Pace, starter: Starter) -> None:
        self._study, self._pace, self._starter = study, pace, starter
        self._leases: deque[Points] = deque()
        self._held: deque[int] = deque()
        self._rows: list[Row] = []
        self._pid: int | None = None
        self._asking = self._stopped = False
        self._finished = self._failed_starts = 0
        self._leased_at = self._deadline = self._dismissed_at = math.inf
        self._suspect: int | None = None
        self._broken_off: int | None = None
        self._start()

    @property
    def bell(self) -> socket.socket:
        """Readable when `poll` has something to do."""
        return self._line.bell

    @property
    def is_running(self) -> bool:
        return self._pid is not None

    @property
    def has_lease(self) -> bool:
        """Whether a lease waits for the next `poll`."""
        return bool(self._leases)

    def lease(self, points: Points) -> None:
        """Take the coordinator's answer, from any thread."""
        self._leases.append(points)

    def poll(self, *, check_process: bool) -> Report | None:
        """The next report, if one is due."""
        self._take_leases()
        now = monotonic()  # Before the rows are read: see `worker.work`.
        status = self._exit_status() if check_process else None
        idle = self._read()
        if status is None and self._line.ended:
            status = self._exit_status(patience=_GRACE_SECONDS)
        if self._dismissed_at < math.inf:
            return self._leave(now)
        if self._stopped:
            return None
        if idle and idle.stop_signal is not None:
            self._stopped = True
            self._note_broken_off()
            return self._report(keep=0, stop_signal=idle.stop_signal)
        if status is not None:
            return self._replace_worker(status)
        if idle:
            return self._after_lease()
        if self._state == "idle" and self._held:
            self._send_lease()
        elif self._state == "busy" and self._held:
            return self._check_lease(now)
        return None

    def close(self) -> None:
        """Kill the worker, if it still lives."""
        if self._pid is not None:
            os.kill(self._pid, _KILL)
            pid, self._pid = self._pid, None
            self._starter.exit_status(pid, block=True)
        self._line.close()

    def _start(self) -> None:
        (messages, their_messages), (bell, their_bell) = socket.socketpair(), socket.socketpair()
        self._line, self._state = Line(messages, bell), "starting"
        with their_messages, their_bell:
            self._pid = self._starter.start(their_messages, their_bell)

    def _take_leases(self) -> None:
        while self._leases:
            points = self._leases.popleft()
            self._held.extend(points.tolist())
            self._asking = False
            if len(points) == 0:
                self._dismissed_at = monotonic()
                if self._pid is not None and self._state == "busy":
                    os.kill(self._pid, signal.SIGTERM)
                with suppress(OSError):
                    self._line.messages.shutdown(socket.SHUT_WR)

    def _send_lease(self) -> None:
        self._state, self._finished, self._leased_at = "busy", 0, monotonic()
        self._deadline = self._leased_at + self._pace.overdue
        with suppress(OSError):  # The worker's death shows at the next poll.
            self._line.send((list(self._held), self._deadline))

    def _read(self) -> Idle | None:
        idle = None
        for message in self._line.receive():
            if isinstance(message, Idle):
                idle = message
            else:
                self._rows.append(Row(*message))
                self._held.popleft()
                self._finished += 1
        return idle

    def _after_lease(self) -> Report | None:
        was_busy, self._state, self._failed_starts = self._state == "busy", "idle", 0
        if self._held and not was_busy:
            self._send_lease()
            return None
        if self._asking:
            return None
        self._asking, wanted = True, 1
        if was_busy:
            fitting = self._finished * self._pace.lease / (monotonic() - self._leased_at + 1e-9)
            wanted = max(1, min(int(fitting), _LEASE_GROWTH * self._finished))
        return self._report(keep=0, wanted=wanted)

    def _check_lease(self, now: float) -> Report | None:
        # Compiled code does not notice the worker's own alarm.
        if now - self._since() > (self._study._timeout_seconds or math.inf) + _GRACE_SECONDS:
            self._fail_point(timeout_message(self._study), "solver")
            self.close()
            self._start()
            return self._report(keep=0)
        if now > self._deadline and (self._rows or len(self._held) > 1):
            return self._report(keep=1)
        return None

    def _replace_worker(self, status: int) -> Report:
        """A point gets a second try: its worker may have been killed for another's memory."""
        cause = f"exit status {status}" if status >= 0 else _signal_name(-status)
        if self._state == "starting":
            self._failed_starts += 1
            if self._failed_starts == _FAILED_STARTS:
                raise ChildProcessError(f"worker processes keep dying as they start ({cause}).")
        elif self._state == "busy" and self._held:
            if self._held[0] == self._suspect:
                why = "it calls exit" if status >= 0 else "a crash, or too little memory"
                self._fail_point(f"the point killed its process twice ({cause}): {why}.", "")
            else:
                self._suspect = self._held[0]
        self.close()
        self._start()
        return self._report(keep=1)

    def _leave(self, now: float) -> Report | None:
        if self._pid is not None and now < self._dismissed_at + _GRACE_SECONDS:
            return None
        self._note_broken_off()
        self.close()
        return self._report(keep=0, leaving=True)

    def _note_broken_off(self) -> None:
        if self._state == "busy" and self._held:
            self._broken_off = self._held[0]
        self._state = "idle"

    def _since(self) -> float:
        """When the current point began, at the latest."""
        return max(self._leased_at, self._line.heard_at)

    def _fail_point(self, message: str, culprit: str) -> None:
        seconds = monotonic() - self._since()
        row = Row(self._held.popleft(), FAILED, message, seconds=seconds, culprit=culprit)
        self._rows.append(row)

    def _report(
        self, *, keep: int, wanted: int = 0, stop_signal: int | None = None, leaving: bool = False
    ) -> Report:
        """The rows so far. All but the first `keep` of the other points are handed back."""
        report, held = Report.of(self._rows, self._study._schema), list(self._held)
        self._rows, self._held = [], deque(held[:keep])
        report.returned = np.array(held[keep:], np.int64)
        report.wanted, report.stop_signal, report.leaving = wanted, stop_signal, leaving
        report.broken_off = self._broken_off if leaving else None
        return report

    def _exit_status(self, patience: float = 0.0) -> int | None:
        """None while the worker lives. One that has hung up is killed after `patience`."""
        if self._pid is None:
            return None
        deadline = monotonic() + patience
        while (status := self._starter.exit_status(self._pid)) is None and patience:
            if monotonic() > deadline:
                os.kill(self._pid, _KILL)
            sleep(0.001)
        if status is not None:
            self._pid = None
        return status


def supervise(
    supervisors: dict[int, Supervisor],
    handle: Callable[[int, Report], None],
    attend: Callable[[], float],
    tick: float,
) -> None:
    """Pass on the supervisors' reports until all have left.

    `attend` does the process's other work, and says how soon it must be called again.
    """
    next_tick = 0.0
    while supervisors:
        patience = min(attend(), tick)
        if any(each.has_lease for each in supervisors.values()):
            patience = 0.0
        ringing = set(
            wait([each.bell for each in supervisors.values() if each.is_running], patience)
        )
        if due := monotonic() >= next_tick:
            next_tick = monotonic() + tick
        for worker, each in list(supervisors.items()):
            needs_poll = due or each.has_lease or each.bell in ringing
            if needs_poll and (report := each.poll(check_process=due)):
                handle(worker, report)
                if report.leaving:
                    del supervisors[worker]


def _signal_name(number: int) -> str:
    names = {each.value: each.name for each in signal.Signals}
    return f"{names.get(number, number)}, {signal.strsignal(number)}"
