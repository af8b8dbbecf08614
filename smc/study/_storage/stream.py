"""A file under HDF5 whose writes never fail: after a failed write, HDF5 may crash."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class ForgivingFile(io.FileIO):
    """After an error it goes on in memory, since HDF5 reads back what it wrote."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def hold(self, error: BaseException) -> None:
        """Keep the first error for `raise_held`."""
        self._error = self._error or error

    def raise_held(self) -> None:
        if self._error:
            raise self._error

    def write(self, data: Any) -> int:
        start = self.tell()
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and not self._error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.hold(error)
        if len(rest):
            self._unwritten.append((start, bytes(whole)))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        on_disk = super().readinto(view) or 0
        view[on_disk:] = bytes(len(view) - on_disk)
        for offset, data in self._unwritten:
            first, end = max(start, offset), min(start + len(view), offset + len(data))
            if first < end:
                view[first - start : end - start] = data[first - offset : end - offset]
        self.seek(start + len(view))
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.hold(error)
            return 0


@contextmanager
def forgiving_file(path: Path) -> Iterator[ForgivingFile]:
    """A new file. An error in writing, or Ctrl-C, is raised when the block ends at the latest."""
    would_interrupt = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    with ForgivingFile(path) as stream:
        if would_interrupt:
            signal.signal(signal.SIGINT, lambda *_: stream.hold(KeyboardInterrupt()))
        try:
            yield stream
        finally:
            if would_interrupt:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            stream.raise_held()
