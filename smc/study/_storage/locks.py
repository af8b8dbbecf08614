"""File locks, by which a run notices another. Nothing but that notice depends on them.

The system frees a lock when its holder dies, so none is ever stale.
"""

import os
import secrets
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from smc.errors import InvalidOptionError
from smc.study._storage.names import are_rivals

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

# The ranks of a killed launcher take a moment to die.
_PATIENCE_SECONDS = 1.0
_held: set["Lock"] = set()


class Lock:
    """A new file at `path`, locked until `release` if the file system can do that.

    Attributes
    ----------
    works : bool
        False if the file system refused to lock.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        while True:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
                break
            except (FileNotFoundError, FileExistsError):
                # A run that ended just now may have taken the empty folder away.
                is_blocked = os.path.lexists(path.parent) and not path.parent.is_dir()
                if is_blocked or not path.parent.parent.is_dir():
                    raise
        _held.add(self)
        self.works = False
        if fcntl:
            with suppress(OSError):  # Each file system has its own way to say that it cannot.
                fcntl.flock(self._descriptor, fcntl.LOCK_EX)
                self.works = True

    def release(self) -> None:
        """Delete the file, and its folder if nothing else is in it."""
        self._close()
        with suppress(OSError):
            self._path.unlink(missing_ok=True)
            self._path.parent.rmdir()

    def _close(self) -> None:
        if self in _held:
            _held.remove(self)
            os.close(self._descriptor)


@contextmanager
def claim(own: Path, output: Path, *, needs_lock: bool) -> Iterator[None]:
    """Hold the lock `own`, unless a live run on the same points or another generation has one."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        lock = Lock(own)
        rivals = (each for each in own.parent.glob("*.lock") if are_rivals(own, each))
        if not any(map(is_locked, rivals)):
            break
        lock.release()  # Or two runs that start together would refuse each other.
        if time.monotonic() > deadline:
            raise InvalidOptionError(
                f"another run is already writing {output}. "
                "Wait for it to end, or choose another output."
            )
        time.sleep(0.02 + secrets.randbelow(100) / 1000)
    try:
        if needs_lock and not lock.works:
            warnings.warn(
                f"the file system of {own.parent} has no locks, "
                "so a second run on the same output would go unnoticed.",
                stacklevel=1,
            )
        yield
    finally:
        lock.release()


def is_locked(path: Path) -> bool:
    """Whether some process is known to hold a `Lock` on `path`."""
    try:
        with path.open("rb") as file:
            if fcntl:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _close_in_child() -> None:
    """A forked process would keep its parent's locks alive after the parent's death."""
    for lock in list(_held):
        lock._close()


if os.name == "posix":
    os.register_at_fork(after_in_child=_close_in_child)
