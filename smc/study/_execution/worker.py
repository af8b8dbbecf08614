"""The process that computes, and its line to its supervisor.

The worker writes each row as soon as it has it, so neither a crash nor a point that keeps the
GIL takes finished rows with it. The supervisor does not wake for those: the worker rings when
it needs an answer, or when the line is full.
"""

import pickle
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import wait
from time import monotonic
from typing import Any, NamedTuple

from smc.study._definition.study import Study
from smc.study._execution.signals import Guard
from smc.study._points.evaluator import Evaluator
from smc.study._storage.batch import fields_of

_LENGTH = struct.Struct("<Q")
_POLL_SECONDS = 0.2
_LINE_BYTES = 1 << 22
_READ_BYTES = 1 << 16
_SURE_TO_FIT_BYTES = 2048


class Idle(NamedTuple):
    """From a worker that is in no point: it awaits a lease, or ends because of a signal."""

    stop_signal: int | None


class Line:
    """One end of two socket pairs: `messages` carries the data, and `bell` only wakes."""

    def __init__(self, messages: socket.socket, bell: socket.socket) -> None:
        self.messages, self.bell = messages, bell
        self.ended = False
        self.heard_at = monotonic()
        self._received = bytearray()
        # The more rows the line holds, the less often the worker waits for it to be read.
        with suppress(OSError):
            messages.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _LINE_BYTES)
        messages.setblocking(False)
        bell.setblocking(False)

    def send(self, message: object) -> None:
        content = pickle.dumps(message, 5)
        rest: Any = _LENGTH.pack(len(content)) + content
        while True:
            try:
                sent = self.messages.send(rest)
            except BlockingIOError:
                self.ring()
                self.messages.setblocking(True)
                sent = self.messages.send(rest[:_SURE_TO_FIT_BYTES])
                self.messages.setblocking(False)
            if sent == len(rest):
                return
            rest = memoryview(rest)[sent:]

    def ring(self) -> None:
        try:
            self.bell.send(b".")
        except BlockingIOError:
            return  # It is ringing already.

    def receive(self) -> Iterator[Any]:
        """The whole messages that have arrived, without waiting."""
        self._read(self.bell)
        while arrived := self._read(self.messages):
            self._received += arrived
            self.heard_at = monotonic()
        received = self._received
        while len(received) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(received)[0]
            if len(received) < end:
                break
            message = pickle.loads(received[_LENGTH.size : end])
            del received[:end]
            yield message

    def close(self) -> None:
        self.messages.close()
        self.bell.close()

    def _read(self, end: socket.socket) -> bytes:
        try:
            content = end.recv(_READ_BYTES)
        except BlockingIOError:
            return b""
        except ConnectionError:
            content = b""
        self.ended = self.ended or not content
        return content


def work(study: Study, guard: Guard, line: Line) -> None:
    """Evaluate leases until the line ends, or a signal comes."""
    evaluate = Evaluator(study, guard)
    with evaluate.watcher.watching():
        while True:
            stop_signal = guard.stop_signal
            line.send(Idle(stop_signal))
            line.ring()
            if stop_signal is not None or (lease := _next_lease(line, guard)) is None:
                return
            points, deadline = lease
            for point in points:
                if (row := evaluate(point)) is None:
                    break
                line.send(fields_of(row))
                # After the deadline the supervisor hands back every point that has no row,
                # but for the first. So the clock is read after the row is sent.
                if monotonic() > deadline:
                    break


def _next_lease(line: Line, guard: Guard) -> tuple[list[int], float] | None:
    while guard.stop_signal is None:
        wait([line.messages], _POLL_SECONDS)
        if (lease := next(line.receive(), None)) or line.ended:
            return lease
    return [], 0.0
