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
from typing import Literal

import numpy as np

from smc.study._definition.study import Study
from smc.study._execution.line import Line
from smc.study._execution.messages import Pace, Report
from smc.study._execution.signals import ALARM
from smc.study._execution.starter import Starter
from smc.study._execution.worker import Idle, Retiring
from smc.study._identity.inputs import Inputs
from smc.study._points.evaluator import timeout_message
from smc.study._storage.batch import FAILED, Points, Row

# How long a point may ignore its time limit, or a worker its dismissal, before it is killed.
_GRACE_SECONDS = 1.0
# How long a worker that is in no point may take over its exit handlers and threads.
_EXIT_SECONDS = 10.0
_FAILED_STARTS = 3
_LEASE_GROWTH = 16


class _AwakeClock:
    """Seconds without those in which the job was suspended, which show as a gap between ticks."""

    def __init__(self, tick: float) -> None:
        self.now = 0.0
        self._longest_step = 2 * tick + 0.05
        self._read_at = monotonic()

    def advance(self, to: float) -> None:
        self.now += min(to - self._read_at, self._longest_step)
        self._read_at = to


class Supervisor:
    """Passes leases to a worker, and turns what becomes of them into reports.

    The worker takes its points in order, so the first point without a row is the one it is in.
    """

    _state: Literal["starting", "idle", "busy", "retiring"]
    _status: int | None  # The worker's exit status, once it has ended.

    def __init__(self, study: Study, pace: Pace, starter: Starter) -> None:
        self._study, self._pace, self._starter = study, pace, starter
        self._leases: deque[Points] = deque()
        self._held: deque[int] = deque()
        self._rows: list[Row] = []
        self._inputs: list[Inputs] = []
        self._asking = self._stopped = self._dismissed = False
        self._finished = self._failed_starts = 0
        self._leased_at = self._deadline = math.inf
        self._clock = _AwakeClock(pace.tick)
        self._since = 0.0  # When, by that clock, the worker began what it is doing.
        self._suspect: int | None = None
        self._broken_off: int | None = None
        self._start()

    @property
    def bell(self) -> socket.socket:
        """Readable when `poll` has something to do."""
        return self._line.bell

    @property
    def is_running(self) -> bool:
        return self._status is None

    @property
    def has_lease(self) -> bool:
        """Whether a lease waits for the next `poll`."""
        return bool(self._leases)

    @property
    def seconds_in_point(self) -> float:
        """How long the worker has been in its current point, at least."""
        return self._clock.now - self._since if self._state == "busy" else 0.0

    def lease(self, points: Points) -> None:
        """Take the coordinator's answer, from any thread."""
        self._leases.append(points)

    def poll(self, *, check_process: bool) -> Report | None:
        """The next report, if one is due."""
        now = monotonic()  # Before the rows are read: see `_Worker._compute`.
        self._clock.advance(now)
        self._take_leases()
        if check_process and self.is_running:
            self._status = self._processes.exit_status(self._pid)
        message = self._read()
        if self._line.ended:
            self._await_exit()
        if self._dismissed:
            return self._leave(message)
        if self._stopped:
            return None
        if isinstance(message, Retiring):
            return self._retire(message)
        if message and message.stop_signal is not None:
            self._stopped = True
            self._note_broken_off()
            return self._report(keep=0, stop_signal=message.stop_signal)
        if self._state == "retiring" and self._clock.now - self._since > _EXIT_SECONDS:
            self.close()
        if self._status is not None:
            return self._replace_worker(self._status)
        if message:
            return self._after_lease()
        if self._state == "idle" and self._held:
            self._send_lease()
        elif self._state == "busy" and self._held:
            return self._check_lease(now)
        return None

    def close(self) -> None:
        """Kill the worker, if it still lives."""
        if self.is_running:
            self._status = self._processes.end(self._pid)
        self._line.close()

    def _start(self) -> None:
        self._processes, assignment = self._starter.next_worker()
        (messages, their_messages), (bell, their_bell) = socket.socketpair(), socket.socketpair()
        with their_messages, their_bell:
            self._pid = self._processes.start(their_messages, their_bell)
        self._line, self._state = Line(messages, bell), "starting"
        self._status = None
        with suppress(OSError):  # The worker's death shows at the next poll.
            self._line.send(assignment)

    def _signal(self, number: int | None) -> None:
        if number is not None and self.is_running and os.name == "posix":
            with suppress(ProcessLookupError):
                os.kill(self._pid, number)

    def _take_leases(self) -> None:
        while self._leases:
            points = self._leases.popleft()
            self._held.extend(points.tolist())
            self._asking = False
            if len(points) == 0:
                self._dismissed, self._since = True, self._clock.now
                if self._state == "busy":
                    self._signal(signal.SIGTERM)
                with suppress(OSError):
                    self._line.messages.shutdown(socket.SHUT_WR)

    def _send_lease(self) -> None:
        self._state, self._finished, self._leased_at = "busy", 0, monotonic()
        self._deadline, self._since = self._leased_at + self._pace.overdue, self._clock.now
        with suppress(OSError):
            self._line.send((list(self._held), self._deadline))

    def _read(self) -> Idle | Retiring | None:
        """Take in the rows, and give the latest other message."""
        latest = None
        for message in self._line.receive():
            if isinstance(message, Idle | Retiring):
                latest = message
                if isinstance(message, Idle) and message.inputs:
                    self._inputs.append(message.inputs)
            else:
                self._rows.append(Row(*message))
                self._held.popleft()
                self._finished += 1
                self._since = self._clock.now
        return latest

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
        excess = self.seconds_in_point - (self._study._timeout_seconds or math.inf)
        if excess > _GRACE_SECONDS:  # Compiled code does not notice the alarm.
            self._fail_point(timeout_message(self._study), "solver")
            self.close()
            self._start()
            return self._report(keep=0)
        if excess > 0:
            self._signal(ALARM)
        if now > self._deadline and (self._rows or len(self._held) > 1):
            return self._report(keep=1)
        return None

    def _retire(self, message: Retiring) -> Report:
        if message.obstacle:
            self._starter.fall_back(message.obstacle)
            self._count_failed_start(message.obstacle)
        self._state, self._since = "retiring", self._clock.now
        return self._report(keep=1)

    def _replace_worker(self, status: int) -> Report:
        """A point gets a second try: its worker may have been killed for another's memory."""
        cause = f"exit status {status}" if status >= 0 else _signal_name(-status)
        if self._state == "starting":
            self._count_failed_start(cause)
        elif self._state == "busy" and self._held:
            if self._held[0] == self._suspect:
                why = "it calls exit" if status >= 0 else "a crash, or too little memory"
                self._fail_point(f"the point killed its process twice ({cause}): {why}.", "")
            else:
                self._suspect = self._held[0]
        self.close()
        self._start()
        return self._report(keep=1)

    def _count_failed_start(self, cause: str) -> None:
        self._failed_starts += 1
        if self._failed_starts == _FAILED_STARTS:
            raise ChildProcessError(f"worker processes keep dying as they start ({cause}).")

    def _leave(self, message: Idle | Retiring | None) -> Report | None:
        if message:
            self._note_broken_off()
        patience = _GRACE_SECONDS if self._state in ("starting", "busy") else _EXIT_SECONDS
        if self.is_running and self._clock.now - self._since < patience:
            return self._report(keep=0) if message else None  # Its rows need not wait for its end.
        self._note_broken_off()
        self.close()
        return self._report(keep=0, leaving=True)

    def _note_broken_off(self) -> None:
        if self._state == "busy" and self._held:
            self._broken_off = self._held[0]
        self._state = "idle"

    def _fail_point(self, message: str, culprit: str) -> None:
        seconds = self.seconds_in_point
        row = Row(self._held.popleft(), FAILED, message, seconds=seconds, culprit=culprit)
        self._rows.append(row)

    def _report(
        self, *, keep: int, wanted: int = 0, stop_signal: int | None = None, leaving: bool = False
    ) -> Report:
        """The rows so far. All but the first `keep` of the other points are handed back."""
        report, held = Report.of(self._rows, self._study._schema), list(self._held)
        report.inputs[:0] = self._inputs
        self._rows, self._inputs, self._held = [], [], deque(held[:keep])
        report.returned = np.array(held[keep:], np.int64)
        report.wanted, report.stop_signal, report.leaving = wanted, stop_signal, leaving
        report.broken_off = self._broken_off if leaving else None
        return report

    def _await_exit(self) -> None:
        """A worker that has hung up is about to end. If it does not, it is killed."""
        deadline = monotonic() + _GRACE_SECONDS
        while self.is_running:
            if monotonic() > deadline:
                self._status = self._processes.end(self._pid)
            elif (status := self._processes.exit_status(self._pid)) is None:
                sleep(0.001)
            else:
                self._status = status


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
        ringing = await_bells(list(supervisors.values()), min(attend(), tick))
        if due := monotonic() >= next_tick:
            next_tick = monotonic() + tick
        for worker, each in list(supervisors.items()):
            needs_poll = due or each.has_lease or each.bell in ringing
            if needs_poll and (report := each.poll(check_process=due)):
                handle(worker, report)
                if report.leaving:
                    del supervisors[worker]


def await_bells(supervisors: list[Supervisor], patience: float) -> set[object]:
    """Wait until a supervisor has something to do. Gives the bells that ring."""
    if any(each.has_lease for each in supervisors):
        patience = 0.0
    if bells := [each.bell for each in supervisors if each.is_running]:
        return set(wait(bells, patience))
    sleep(patience)
    return set()


def _signal_name(number: int) -> str:
    names = {each.value: each.name for each in signal.Signals}
    return f"{names.get(number, number)}, {signal.strsignal(number)}"
