"""The line between a worker and its supervisor.

The worker writes each row as soon as it has it, so neither a crash nor a point that keeps the
GIL takes finished rows with it. The supervisor does not wake for those: the worker rings when
it needs an answer, or when the line is full.
"""

import pickle
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

_LENGTH = struct.Struct("<Q")
_LINE_BYTES = 1 << 22
_READ_BYTES = 1 << 16
_SURE_TO_FIT_BYTES = 2048


class Line:
    """One end of two socket pairs: `messages` carries the data, and `bell` only wakes."""

    def __init__(self, messages: socket.socket, bell: socket.socket) -> None:
        self.messages, self.bell = messages, bell
        self.ended = False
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
