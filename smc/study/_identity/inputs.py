"""The files that a user's code reads, as Python's audit events show them.

A file goes by a name that survives a move of the project: "./rates.txt" if it was opened from
the current folder, "rates.txt" if from the study's folder, and otherwise its absolute path.
"""

import hashlib
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, wraps
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

import h5py

from smc.study._identity.sources import is_installed

# The hash of each file by its name. One that the code itself writes is no input.
Inputs = dict[str, str]
WRITTEN = "written"

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_STARTING_PROGRAMS = {"subprocess.Popen", "os.system", "os.fork", "os.posix_spawn", "os.spawn"}
_EVENTS = {"open", "os.rename", "sqlite3.connect", *_STARTING_PROGRAMS}
_MOST_WRITTEN_REPORTED = 1000
_CLOCK_TICK_NS = 20_000_000
_watchers: list["Watcher"] = []


def hash_of(path: Path) -> str | None:
    """The hash of a regular file, or None if there is none to read."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def place_of(name: str, folder: Path | None) -> Path:
    """Where the file of this name is now."""
    return Path(name) if name.startswith("./") or folder is None else folder / name


def changed_inputs(known: Mapping[str, str], folder: Path | None) -> dict[str, str | None]:
    """The files that have changed, with their hashes now. Those that are gone have None."""
    read = (name for name, content in known.items() if content != WRITTEN)
    now = {name: hash_of(place_of(name, folder)) for name in read}
    return {name: content for name, content in now.items() if content != known[name]}


def add_inputs(known: Inputs, more: Mapping[str, str]) -> list[str]:
    """Add `more` to `known`, and give the names of the files on which they disagree."""
    disagreeing = []
    for name, content in more.items():
        if content == WRITTEN:
            known[name] = WRITTEN
        elif known.setdefault(name, content) not in (content, WRITTEN):
            disagreeing.append(name)
    return disagreeing


class Watcher:
    """Notes the files that are opened while it is `watching`, by this thread or by new ones."""

    def __init__(self, folder: Path | None) -> None:
        self._prefix = f"{folder}{os.sep}" if folder else None
        self._current_folder = Path.cwd()
        self._stamps: dict[str, object] = {}
        self._written: set[str] = set()
        self._news: Inputs = {}
        self._writable: dict[str, Path] = {}
        self._program_started: int | None = None
        self._hashing = threading.local()

    @contextmanager
    def watching(self) -> Iterator[None]:
        _install_hooks()
        self._bystanders = set(threading.enumerate()) - {threading.current_thread()}
        _watchers.append(self)
        try:
            yield
        finally:
            _watchers.remove(self)

    def news(self) -> Inputs:
        """The files that are new, or have changed, since the last call."""
        self._program_started = None
        if not (self._news or self._writable):
            return {}
        # A file opened to read and write, as by numpy.memmap, is an input if it stays as it was.
        for name, path in self._writable.items():
            if _stamp(path) != self._stamps.get(name):
                self._note_written(name)
        news, self._news, self._writable = self._news, {}, {}
        return news

    def notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        if getattr(self._hashing, "now", False) or threading.current_thread() in self._bystanders:
            return
        if event in _STARTING_PROGRAMS:
            self._program_started = self._program_started or time.time_ns() - _CLOCK_TICK_NS
        elif event == "os.rename":
            self._opened(arguments[1], os.O_WRONLY)
        else:
            self._opened(arguments[0], arguments[2] if event == "open" else os.O_RDWR)

    def _opened(self, stated: Any, flags: int) -> None:
        if not isinstance(stated, str | bytes | os.PathLike):
            return
        text = os.fsdecode(stated)
        if "__pycache__" in text or text.endswith(".pyc"):
            if flags & _WRITING or not text.endswith(".pyc") or "-pytest-" in text:
                return
            text = source_from_cache(text)
        if is_installed(text):
            return
        path = Path(text).absolute()
        name = self._name(text, path)
        if name in self._written:
            return
        if flags & _WRITING:
            self._note_written(name)
        elif stamp := _stamp(path):
            if self._program_started and stamp[0] >= self._program_started:
                self._note_written(name)  # By a program that this point has run.
                return
            if self._stamps.get(name) != stamp and not _is_housekeeping():
                self._stamps[name] = stamp
                self._note_read(name, path)
            if flags & os.O_RDWR and name in self._stamps:
                self._writable[name] = path

    def _name(self, stated: str, path: Path) -> str:
        if not Path(stated).is_absolute() and Path.cwd() == self._current_folder:
            return f"./{Path(stated)}"
        return str(path).removeprefix(self._prefix or "")

    def _note_read(self, name: str, path: Path) -> None:
        self._hashing.now = True
        try:
            if content := hash_of(path):
                self._news[name] = content
        finally:
            self._hashing.now = False

    def _note_written(self, name: str) -> None:
        self._written.add(name)
        # Other workers should know, but not of a scratch file for each of a million points.
        if name in self._stamps or len(self._written) <= _MOST_WRITTEN_REPORTED:
            self._news[name] = WRITTEN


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


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_mtime_ns, facts.st_ctime_ns, facts.st_size, facts.st_ino


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS:
        for watcher in _watchers:
            with suppress(OSError, ValueError):  # A bad path is for `open` itself to refuse.
                watcher.notice(event, arguments)


@cache
def _install_hooks() -> None:
    """An audit hook cannot be removed, so there is one, which is idle without watchers."""
    sys.addaudithook(_on_event)
    open_hdf5 = h5py.File.__init__
    flags = {"r": os.O_RDONLY, "r+": os.O_RDWR, "a": os.O_RDWR}

    # HDF5 opens its files in C, where no audit event is raised.
    @wraps(open_hdf5)
    def audited(self: Any, name: Any, mode: str = "r", *more: Any, **options: Any) -> None:
        _on_event("open", (name, mode, flags.get(mode, os.O_WRONLY)))
        open_hdf5(self, name, mode, *more, **options)

    h5py.File.__init__ = audited
