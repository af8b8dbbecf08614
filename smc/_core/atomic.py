"""Writing a file so that it is either whole or untouched."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path beside `path`, which takes its place if the block succeeds.

    The temporary path does not exist yet and has the suffix of `path`. The block makes a file
    there, or a folder of files. A file that is replaced keeps its permissions, and a symbolic
    link keeps pointing at it. If the block fails, `path` is as it was.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(Path(path).parent))
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise OSError(errno.EINVAL, "Not a regular file", str(path))
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))
    temporary = _hidden_beside(target, Path(path).suffix)
    try:
        yield temporary
        if target.is_dir() and not temporary.is_dir():
            raise IsADirectoryError(errno.EISDIR, "Is a folder", str(path))
        if target.is_file() and temporary.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, "Is a file, not a folder", str(path))
        for entry in [*temporary.iterdir(), temporary] if temporary.is_dir() else [temporary]:
            if entry.is_dir():
                sync_folder(entry)
            else:
                _sync(entry, os.O_RDWR)  # Windows syncs only what is open for writing.
        if target.exists():
            shutil.copymode(target, temporary)
        _replace(temporary, target)
        sync_folder(target.parent)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary)
        temporary.unlink(missing_ok=True)


def _hidden_beside(target: Path, suffix: str = "") -> Path:
    return target.with_name(f".{target.stem[:40]}.{secrets.token_hex(6)}.tmp{suffix[:16]}")


def _replace(temporary: Path, target: Path) -> None:
    if not target.is_dir():
        temporary.replace(target)
        return
    # No rename goes over a folder that holds files, so the old one steps aside first.
    old = target.replace(_hidden_beside(target))
    try:
        temporary.replace(target)
    except BaseException:
        old.replace(target)
        raise
    shutil.rmtree(old)


def sync_folder(folder: Path) -> None:
    """Make a rename in `folder` last. Windows and some network file systems cannot."""
    with suppress(OSError):
        _sync(folder, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
