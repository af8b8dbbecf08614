"""File locks. The system frees them when their holder dies, so none is ever stale."""

import errno
import fcntl
import os
import warnings
from pathlib import Path

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_held: set["Lock"] = set()


class Lock:
    """An exclusive lock on `path`, waited for and then held until `release`."""

    def __init__(self, path: Path) -> None:
        while True:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            except FileNotFoundError:  # A run that finished just now took the folder away.
                if path.parent.parent.is_dir():
                    continue
                raise
            _held.add(self)
            self._acquire(path)
            if self._still_names(path):
                return
            self.release()

    def release(self) -> None:
        if self in _held:
            _held.remove(self)
            os.close(self._descriptor)

    def _acquire(self, path: Path) -> None:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            warnings.warn(
                f"the file system of {path.parent} has no locks, "
                "so a second run on the same output would go unnoticed.",
                stacklevel=1,
            )

    def _still_names(self, path: Path) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), path.stat())
        except FileNotFoundError:
            return False


def is_locked(path: Path) -> bool:
    """Whether some process holds a `Lock` on `path`."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError as error:
        if error.errno not in (errno.ENOENT, *_UNSUPPORTED):
            raise
    return False


def _release_in_child() -> None:
    """A forked process would keep its parent's locks alive after the parent's death."""
    for lock in list(_held):
        lock.release()


os.register_at_fork(after_in_child=_release_in_child)
