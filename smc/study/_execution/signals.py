"""Breaking off a point: when the run is told to stop, or when the point runs out of time."""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

from smc.errors import InvalidOptionError

# Slurm's warning of the time limit. Windows has neither this nor an alarm.
TIME_LIMIT_SIGNAL = getattr(signal, "SIGUSR1", None)
_ALARM = getattr(signal, "SIGALRM", None)
STOP_SIGNALS = tuple(filter(None, (signal.SIGTERM, TIME_LIMIT_SIGNAL, signal.SIGINT)))


class _BrokenOff(BaseException):
    """Not an `Exception`, so that a model's own error handling lets it through."""


class Guard:
    """While entered, turns signals into flags, and into an exception only inside a point.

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
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        self.listen()
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def listen(self) -> None:
        """Install the handlers, again if a library such as MPI has put in its own."""
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                self._previous.setdefault(number, signal.signal(number, self._on_signal))

    def limit_points(self, seconds: float | None) -> None:
        """Break off every later point that takes longer than `seconds`."""
        if seconds is None or _ALARM is None:
            return
        if not self._previous:
            raise InvalidOptionError(
                "timeout_seconds needs signals: run the study in the main thread, or give jobs."
            )
        self._limit = seconds
        self._previous.setdefault(_ALARM, signal.signal(_ALARM, self._on_signal))

    def attempt(self, task: Callable[..., None], *arguments: Any) -> None:
        """Run `task`, or as much of it as comes before a signal."""
        self.timed_out = False
        try:
            try:
                self._in_point = True
                if self._limit:
                    signal.setitimer(signal.ITIMER_REAL, self._limit)
                if self.stop_signal is None:
                    task(*arguments)
            finally:
                self._in_point = False
        except _BrokenOff:
            pass
        finally:
            if self._limit:
                signal.setitimer(signal.ITIMER_REAL, 0)

    def stop_from_thread(self) -> None:
        """Break off the point that the main thread is in, even if it is in a system call."""
        self.stop_signal = self.stop_signal or signal.SIGTERM
        if self._previous and hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if number != _ALARM:
            self.stop_signal = self.stop_signal or number
        elif self._in_point:
            self.timed_out = True
        if self._in_point:
            self._in_point = False
            raise _BrokenOff
