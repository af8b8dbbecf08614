"""Standard streams that cannot fail. A full or closed log is no reason to lose results."""

import gc
import io
import os
import sys
from contextlib import suppress
from typing import Any

_BUFFERED = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)


class _Forgiving(io.FileIO):
    def write(self, data: Any) -> int:
        with suppress(OSError):
            if (written := super().write(data)) is not None:
                return written
        return len(data)


def forgive_logs() -> None:
    """Replace standard output and error. Only for a process that is smc's own."""
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # Or the next file to be opened would get all that is printed.
            os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(descriptor, True)
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        former = vars(sys)[name]
        if isinstance(former, io.TextIOWrapper):
            with suppress(OSError, ValueError):
                former.flush()
        vars(sys)[name] = io.TextIOWrapper(
            io.BufferedWriter(_Forgiving(descriptor, "w", closefd=False)),
            encoding=former.encoding if former else None,
            errors="backslashreplace",
            line_buffering=True,
        )


def flush_files() -> None:
    """Write out what any open file of this process still holds."""
    for file in [each for each in gc.get_objects() if type(each) in _BUFFERED]:
        with suppress(OSError, ValueError):
            if file.writable():
                file.flush()
    flush_logs()


def flush_logs() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            stream.flush()
