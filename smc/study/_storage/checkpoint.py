"""The folder OUT.h5.parts, which holds a study from its start until OUT.h5 is whole.

    study.h5               the header; without it nothing else in the folder counts
    run-R.json             how the R-th run was made
    part-R-K.h5            its K-th checkpoint; run 0 is a former OUT.h5, taken up again
    retry-SCOPE.json       the first run whose failures stand, while a retry is under way
    SCOPE.lock, gate.lock  held by a live run, and by one that is starting or ending

Every file appears by a rename and is never altered, so a kill leaves a valid state.
"""

import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from smc._core.atomic import atomic_path
from smc.errors import InvalidOptionError
from smc.study._execution.shards import Shard
from smc.study._storage import layout
from smc.study._storage.layout import Header
from smc.study._storage.locks import Lock, is_locked
from smc.study._storage.parts import Survey
from smc.study._storage.provenance import with_runs

_WHOLE = "whole"
_GATE = "gate.lock"
# The ranks of a killed launcher take a moment to die.
_PATIENCE_SECONDS = 1.0


class Checkpoint:
    """The saved state of the study that is written to `output`."""

    def __init__(self, output: str | os.PathLike[str]) -> None:
        self.output = Path(output).resolve()
        if self.output.is_dir():
            raise InvalidOptionError(f"{output} is a folder: name a file, such as results.h5.")
        self.folder = self.output.with_name(f"{self.output.name}.parts")
        self._header_file = self.folder / "study.h5"

    def header(self) -> Header | None:
        """The header of the unfinished study, if there is one."""
        if not self._header_file.exists():
            return None
        header = _header_of(self._header_file)
        with suppress(ValueError, OSError):
            if _header_of(self.output).attributes["id"] == header.attributes["id"]:
                return None  # Killed while tidying up.
        return header

    def finished_header(self) -> Header | None:
        """The header of the output itself, if it exists."""
        return _header_of(self.output) if self.output.exists() else None

    def parts(self, shard: Shard | None = None) -> list[Path]:
        """The part files, oldest run first; with `shard`, not those of its sibling shards."""
        siblings = set()
        for file in self.folder.glob("run-*[0-9].json") if shard else ():
            other = json.loads(file.read_text())["shard"]
            if other and not _overlap(str(shard), str(Shard(*other))):
                siblings.add(_numbers(file)[0])
        parts = sorted(self.folder.glob("part-*[0-9].h5"), key=_numbers)
        return [part for part in parts if _numbers(part)[0] not in siblings]

    def runs(self) -> list[dict[str, Any]]:
        """The record of every run so far."""
        files = sorted(self.folder.glob("run-*[0-9].json"), key=_numbers)
        return [json.loads(file.read_text()) for file in files]

    def live_scopes(self) -> list[str]:
        """What is being run at this moment: the whole study, or which shards."""
        locks = (file for file in self.folder.glob("*.lock") if file.name != _GATE)
        return [file.stem for file in locks if is_locked(file)]

    def survey(self, header: Header, shard: Shard | None = None, *, retry: bool = False) -> Survey:
        """What the parts hold; with `retry`, less the failures that are to be tried again."""
        marker = self._retry_file(shard)
        standing = json.loads(marker.read_text()) if retry and marker.exists() else 0
        parts = self.parts(shard)
        survey = Survey(header, [part for part in parts if _numbers(part)[0] < standing])
        survey.forget_failures()
        for part in parts:
            if _numbers(part)[0] >= standing:
                survey.add(part)
        return survey

    @contextmanager
    def gate(self) -> Iterator[None]:
        """Keep other runs from starting or ending meanwhile."""
        lock = Lock(self.folder / _GATE)
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def claim(self, shard: Shard | None) -> Iterator[None]:
        """Be the only run on these points."""
        scope = str(shard or _WHOLE)
        with self.gate():
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while any(_overlap(scope, other) for other in self.live_scopes()):
                if time.monotonic() > deadline:
                    raise InvalidOptionError(
                        f"another run is already writing {self.output}. "
                        "Wait for it to end, or choose another output."
                    )
                time.sleep(0.05)
            lock = Lock(self.folder / f"{scope}.lock")
        try:
            yield
        finally:
            with suppress(OSError), self.gate():
                (self.folder / f"{scope}.lock").unlink()
                if not self._header_file.exists() and not self.live_scopes():
                    self.clear()
                    for file in sorted(self.folder.glob("*.lock"), key=lambda f: f.name == _GATE):
                        file.unlink()
                    self.folder.rmdir()
            lock.release()

    def begin(self, header: Header, *, adopt_output: bool = False) -> None:
        """Start the checkpoint afresh, from nothing or from the rows of the output."""
        self.clear()
        if adopt_output:
            base = self.folder / "part-0-0.h5"
            try:
                base.hardlink_to(self.output)
            except OSError:
                with atomic_path(base) as temporary:
                    shutil.copyfile(self.output, temporary)
        with layout.create(self._header_file) as file:
            layout.write_header(file, header)

    def add_run(self, record: dict[str, Any]) -> int:
        """Record a new run, and return its number."""
        taken = (*self.folder.glob("run-*[0-9].json"), *self.parts())
        number = 1 + max((_numbers(file)[0] for file in taken), default=0)
        _write_json(self.folder / f"run-{number}.json", record)
        return number

    def part_file(self, run: int, count: int) -> Path:
        return self.folder / f"part-{run}-{count}.h5"

    def begin_retry(self, shard: Shard | None, run: int) -> None:
        """Void the failures before `run`, unless a retry was already under way.

        A requeued job repeats its command, and would otherwise never get past points that
        fail again slowly.
        """
        if not self._retry_file(shard).exists():
            _write_json(self._retry_file(shard), run)

    def end_retry(self, shard: Shard | None) -> None:
        self._retry_file(shard).unlink(missing_ok=True)

    def finish(self, header: Header, survey: Survey) -> None:
        """Build the output from the parts, and only then delete them."""
        for leftover in self.folder.glob("*merged*"):
            leftover.unlink()
        merged = self.folder / "merged.h5"
        finished = replace(header, attributes=with_runs(header.attributes, self.runs()))
        survey.write_results(merged, finished)
        merged.replace(self.output)
        _sync_folder(self.output.parent)
        self.clear()

    def clear(self) -> None:
        """Delete the saved state, the header first."""
        self._header_file.unlink(missing_ok=True)
        for pattern in ("*study*", "*part-*", "*run-*", "*retry-*", "*merged*"):
            for file in self.folder.glob(pattern):
                file.unlink()

    def _retry_file(self, shard: Shard | None) -> Path:
        return self.folder / f"retry-{shard or _WHOLE}.json"


def _header_of(path: Path) -> Header:
    with layout.open_file(path) as file:
        return layout.read_header(file)


def _numbers(file: Path) -> list[int]:
    return [int(word) for word in file.stem.split("-")[1:]]


def _overlap(scope: str, other: str) -> bool:
    """Only different shards of the same split have no point in common."""
    return scope == other or scope.rpartition("-")[2] != other.rpartition("-")[2]


def _write_json(path: Path, content: object) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content))


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Some network file systems cannot, and do not need to.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
