"""File locks, by which a run notices another. Nothing but that notice depends on them.

The system frees a lock when its holder dies, so none is ever stale.
"""

import os
from contextlib import suppress
from pathlib import Path

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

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


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_in_child)
