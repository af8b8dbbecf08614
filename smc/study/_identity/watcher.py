"""Noting the files that a model opens, through Python's audit events.

An audit hook cannot be removed, so only a worker process is ever watched.
"""

import os
import sys
import threading
import traceback
from contextlib import suppress
from functools import wraps
from importlib.util import source_from_cache
from pathlib import Path
from time import monotonic
from types import ModuleType
from typing import Any, NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

from smc.study._identity.inputs import UNSURE, WRITTEN, Inputs, hash_of, name_of
from smc.study._identity.sources import is_installed

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_STARTING_PROGRAMS = {"subprocess.Popen", "os.system", "os.fork", "os.posix_spawn", "os.spawn"}
_EVENTS = {"open", "os.rename", "sqlite3.connect", *_STARTING_PROGRAMS}
_HDF5_FLAGS = {"r": os.O_RDONLY, "r+": os.O_RDWR, "a": os.O_RDWR}
# Other workers should hear of scratch files, but not of one for each of a million points.
_MOST_SCRATCH_FILES = 1000
# Some file systems keep times in whole seconds, or in two. A file may change again within that
# time and keep its stamp, so the stamp counts only once it has been the same for this long.
_SETTLING_SECONDS = 2.0

_Stamp = tuple[int, int, int, int]


class _Reading(NamedTuple):
    content: str | None
    stamp: _Stamp
    first_seen: float
    is_settled: bool


class Watcher:
    """Notes the files that this process opens, from `start` to its end."""

    def __init__(self) -> None:
        self._readings: dict[str, _Reading] = {}
        self._written: set[str] = set()
        self._news: Inputs = {}
        self._writable: dict[str, Path] = {}
        self._unsure = 0
        self._program_has_run = False
        self._hashing = threading.local()
        self._pid: int | None = None

    def start(self, folder: Path) -> None:
        """Begin to watch, with names that start from the study's `folder`."""
        self._folder, self._current_folder, self._pid = folder, Path.cwd(), os.getpid()
        is_installed("")  # Its first call opens files, which it must not do from within the hook.
        sys.addaudithook(self._on_event)

    def watch_hdf5(self, h5py: ModuleType) -> None:
        """HDF5 opens its files in C, where no audit event is raised."""
        open_hdf5 = h5py.File.__init__

        @wraps(open_hdf5)
        def audited(file: Any, name: Any, mode: str = "r", *more: Any, **options: Any) -> None:
            self._on_event("open", (name, mode, _HDF5_FLAGS.get(mode, os.O_WRONLY)))
            open_hdf5(file, name, mode, *more, **options)

        h5py.File.__init__ = audited

    def news(self) -> Inputs:
        """The files that are new, or have changed, since the last call."""
        self._program_has_run = False
        if not (self._news or self._writable):
            return {}
        # A file opened to read and write, as by numpy.memmap, is an input if it stays as it was.
        for name, path in list(self._writable.items()):
            if self._readings[name].content != self._content(name, path):
                self._note_written(name)
        news, self._news, self._writable = self._news, {}, {}
        return news

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or vars(self._hashing) or os.getpid() != self._pid:
            return
        with suppress(OSError, ValueError):  # A bad path is for `open` itself to refuse.
            if event in _STARTING_PROGRAMS:
                self._program_has_run = True
            elif event == "open":
                self._opened(arguments[0], arguments[2])
            elif event == "os.rename":
                self._opened(arguments[1], os.O_WRONLY)
            else:
                self._opened(*_database(arguments[0]))

    def _opened(self, stated: object, flags: int) -> None:
        if not isinstance(stated, str | bytes | os.PathLike):
            return
        text = os.fsdecode(stated)
        if "__pycache__" in text or ".pyc" in text[-20:]:
            if flags & _WRITING or not text.endswith(".pyc"):
                return
            text = source_from_cache(text)
        if is_installed(text):
            return
        path = Path(text).absolute()
        is_from_here = not Path(text).is_absolute() and Path.cwd() == self._current_folder
        name = f"./{Path(text)}" if is_from_here else name_of(path, self._folder)
        if name in self._written:
            return
        if flags & _WRITING:
            self._note_written(name)
        elif name in self._readings or not _is_housekeeping():
            self._note_read(name, path)
            if flags & os.O_RDWR and name in self._readings:
                self._writable[name] = path

    def _note_read(self, name: str, path: Path) -> None:
        before = self._readings.get(name)
        content = self._content(name, path)
        if content is None or (before and before.content == content):
            return
        if not self._program_has_run:
            self._news[name] = content
        elif before:
            self._note_written(name)
        elif self._unsure < _MOST_SCRATCH_FILES:
            self._news[name] = UNSURE + content
            self._unsure += 1

    def _content(self, name: str, path: Path) -> str | None:
        """The hash of the file, which is read again unless its stamp shows that it is the same."""
        try:
            facts = path.stat()
        except OSError:
            return None
        stamp = facts.st_mtime_ns, facts.st_ctime_ns, facts.st_size, facts.st_ino
        first_seen = now = monotonic()
        if (before := self._readings.get(name)) and before.stamp == stamp:
            if before.is_settled:
                return before.content
            first_seen = before.first_seen
        self._hashing.now = True
        try:
            content = hash_of(path)
        finally:
            del self._hashing.now
        self._readings[name] = _Reading(
            content, stamp, first_seen, now - first_seen > _SETTLING_SECONDS
        )
        return content

    def _note_written(self, name: str) -> None:
        self._written.add(name)
        if name in self._readings or len(self._written) <= _MOST_SCRATCH_FILES:
            self._news[name] = WRITTEN


def _database(stated: object) -> tuple[object, int]:
    """The file of an SQLite database, which may be named by a URI, and how it is opened."""
    if not (isinstance(stated, str) and stated.startswith("file:")):
        return stated, os.O_RDWR
    uri = urlsplit(stated)
    is_read_only = parse_qs(uri.query).get("mode") == ["ro"]
    return unquote(uri.path), os.O_RDONLY if is_read_only else os.O_RDWR


def _is_housekeeping() -> bool:
    """Whether a library opens the file as it is imported, or to quote a line in a warning."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        module, file = frame.f_globals.get("__name__", ""), frame.f_code.co_filename
        if module == __name__ or file.startswith("<frozen"):
            continue
        if module.startswith("smc.study") or not is_installed(file):
            return False
        if module == "linecache" or frame.f_code.co_name == "<module>":
            return True
    return False
