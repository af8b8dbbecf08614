"""Breaking off a point: when the run is told to stop, or when the point runs out of time."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from types import FrameType
from typing import Any, Self

# Slurm's warning of the time limit. Windows has neither this nor an alarm.
TIME_LIMIT_SIGNAL = vars(signal).get("SIGUSR1")
ALARM = vars(signal).get("SIGALRM")
STOP_SIGNALS = tuple(filter(None, (signal.SIGTERM, TIME_LIMIT_SIGNAL, signal.SIGINT)))
_IS_POSIX = os.name == "posix"


class _BrokenOff(BaseException):
    """Not an `Exception`, so that a model's own error handling lets it through."""


class Guard:
    """While entered, turns signals into flags, and into an exception only inside a point.

    A process that the model forks gets the usual handlers back.

    Attributes
    ----------
    stop_signal : int or None
        The first signal that asked the run to stop.
    timed_out : bool
        Whether the latest point reached its time limit.
    """

    def __init__(self) -> None:
        self.stop_signal: int | None = None
        self.timed_out = False
        self._in_point = False
        self._limit: float | None = None
        self._began = 0.0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        self.listen()
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _listening.discard(self)

    def listen(self) -> None:
        """Install the handlers, again if a library such as MPI has put in its own."""
        if threading.current_thread() is threading.main_thread():
            _listening.add(self)
            for number in STOP_SIGNALS:
                self._previous.setdefault(number, signal.signal(number, self._on_signal))

    def limit_points(self, seconds: float | None) -> None:
        """Break off a point on an alarm. The supervisor keeps the time, and sends the alarm."""
        if seconds is not None and ALARM is not None:
            self._limit = seconds
            self._previous.setdefault(ALARM, signal.signal(ALARM, self._on_signal))

    def attempt(self, task: Callable[..., None], *arguments: Any) -> None:
        """Run `task`, or as much of it as comes before a signal."""
        self.timed_out = False
        if self._limit:
            self._began = monotonic()
        try:
            try:
                self._in_point = True
                if self.stop_signal is None:
                    task(*arguments)
            finally:
                self._in_point = False
        except _BrokenOff:
            pass

    def stop_from_thread(self) -> None:
        """Break off the point that the main thread is in, even if it is in a system call."""
        self.stop_signal = self.stop_signal or signal.SIGTERM
        if self._previous and _IS_POSIX:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if number != ALARM:
            self.stop_signal = self.stop_signal or number
        elif self._in_point and monotonic() - self._began >= (self._limit or 0):
            self.timed_out = True
        else:
            return  # The alarm was meant for a point that has just ended.
        if self._in_point:
            self._in_point = False
            raise _BrokenOff

    def _leave_to_child(self) -> None:
        for number, handler in self._previous.items():
            usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
            signal.signal(number, handler if callable(handler) else usual)


@contextmanager
def stop_signals_held() -> Iterator[None]:
    """Hold back the stop signals. A program started meanwhile begins with them held."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS) if _IS_POSIX else None
    try:
        yield
    finally:
        if before is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def ignore_stop_signals() -> None:
    """For a process that a batch system may signal, and that must outlast the saving."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if _IS_POSIX:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


_listening: set[Guard] = set()
_masks: dict[int, set[int | signal.Signals]] = {}  # By the thread that is forking.


def _before_fork() -> None:
    # A signal that came between the fork and the change of handlers would be lost.
    if _listening:
        _masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def _after_fork() -> None:
    if (before := _masks.pop(threading.get_ident(), None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _after_fork_in_child() -> None:
    while _listening:
        _listening.pop()._leave_to_child()
    _after_fork()


if _IS_POSIX:
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child
    )
