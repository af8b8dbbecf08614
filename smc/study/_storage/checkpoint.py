"""The folder OUT.h5.parts, which holds a study from its start until OUT.h5 is whole.

Every file appears by a rename and is never altered, so a kill leaves a valid state. Shards need
no lock: all that start at once derive the same header, each writes under names of its own, and
--overwrite and --reuse begin a new generation and delete nothing. Only whoever has written the
whole output deletes. `names` lists the files.
"""

import json
import os
import secrets
import shutil
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from smc._core.atomic import atomic_path, sync_folder
from smc.errors import InvalidOptionError
from smc.study._definition.shards import Shard
from smc.study._identity.inputs import WRITTEN, Inputs, add_inputs
from smc.study._storage import layout
from smc.study._storage.batch import Batch
from smc.study._storage.layout import Header
from smc.study._storage.locks import claim, is_locked
from smc.study._storage.names import generation_of, numbers, overlap, run_of
from smc.study._storage.parts import Survey, write_part
from smc.study._storage.provenance import with_runs

_WHOLE = "whole"
_OWN_FILES = (
    "part-*",
    "*.lock",
    "run-*",
    "retry-*",
    "merged*",
    "study.*.h5",
    ".*.tmp*",
    "inputs-*",
    "checking-*",
    "witness-*",
)
_ABANDONED_SECONDS = 600


class Checkpoint:
    """The saved state of the study that is written to `output`."""

    def __init__(self, output: str | os.PathLike[str]) -> None:
        self.output = Path(output).resolve()
        if self.output.is_dir():
            raise InvalidOptionError(f"{output} is a folder: name a file, such as results.h5.")
        self.folder = self.output.with_name(f"{self.output.name}.parts")
        self._header_file = self.folder / "study.h5"
        self._unique = secrets.token_hex(6)

    def header(self) -> Header | None:
        """The header of the unfinished study, if there is one."""
        header = _header_of(self._header_file)
        if header is None or header.attributes["id"] == self.output_id():
            return None  # In the second case, killed while tidying up.
        return header

    def finished_header(self) -> Header | None:
        """The header of the output itself, if it exists."""
        return _header_of(self.output)

    def output_id(self) -> str | None:
        """The id of the output, if it holds results."""
        with suppress(ValueError, OSError), layout.open_file(self.output) as file:
            return file.attrs.get("id")
        return None

    def parts(self, header: Header, shard: Shard | None = None) -> list[Path]:
        """The part files, oldest run first; with `shard`, not those of its sibling shards."""
        siblings = set()
        for file in self._files("run-*.json", header) if shard else ():
            other = json.loads(file.read_text())["shard"]
            if other and not overlap(str(shard), str(Shard(*other))):
                siblings.add(run_of(file))
        return [part for part in self._files("part-*.h5", header) if run_of(part) not in siblings]

    def runs(self, header: Header) -> list[dict[str, Any]]:
        """The record of every run so far."""
        return [json.loads(file.read_text()) for file in self._files("run-*.json", header)]

    def last_run_saved_nothing(self, header: Header, shard: Shard | None) -> bool:
        """Whether there was a run on these points, and the latest one left no part."""
        scope = [shard.index, shard.count] if shard else None
        for file in reversed(self._files("run-*.json", header)):
            if json.loads(file.read_text())["shard"] == scope:
                return run_of(file) not in map(run_of, self._files("part-*.h5", header))
        return False

    def inputs(self, header: Header) -> tuple[Inputs, list[str]]:
        """The data files that saved points have read, and those of them that differed."""
        known, disagreeing = json.loads(header.attributes["inputs"]), []
        for file in self._files("inputs-*.json", header):
            disagreeing += add_inputs(known, json.loads(file.read_text()))
        return known, [name for name in disagreeing if known[name] != WRITTEN]

    def is_running(self) -> bool:
        """Whether a run is known to be live."""
        return any(map(is_locked, self.folder.glob("*.lock")))

    def survey(self, header: Header, shard: Shard | None = None, *, retry: bool = False) -> Survey:
        """What the parts hold; with `retry`, less the failures that are to be tried again."""
        standing = self._retries(header).get(str(shard or _WHOLE), 0) if retry else 0
        return self._survey(header, self.parts(header, shard), standing)

    def unfinished_retries(self, header: Header) -> list[str]:
        """The shards that have begun to retry their failures, and not ended."""
        return [scope.replace("-of-", "/") for scope in self._retries(header) if scope != _WHOLE]

    def claim(self, header: Header, shard: Shard | None) -> AbstractContextManager[None]:
        """Be the only run on these points, as far as locks can tell."""
        own = self._own_file(str(shard or _WHOLE), header, ".lock")
        return claim(own, self.output, needs_lock=shard is None)

    def take_over_output(self, header: Header) -> None:
        """Make the rows of the output the first part of a new generation."""
        base = self._base_file(header, 0)
        try:
            base.hardlink_to(self.output)
        except OSError:
            if not base.exists():
                with atomic_path(base) as temporary:
                    shutil.copyfile(self.output, temporary)

    def take_over_rows(self, header: Header, batches: Iterable[tuple[int, Batch]]) -> None:
        """Make numbered batches the first parts. Another shard may be writing the very same."""
        for number, batch in batches:
            if not self._base_file(header, number).exists():
                write_part(self._base_file(header, number), [batch])

    def begin(self, header: Header) -> None:
        """Make `header` the one that counts."""
        written = self._own_file("study", header, ".h5")
        with layout.create(written) as file:
            layout.write_header(file, header)
        # Replacing an equal header could break off another node's reading of it.
        with suppress(ValueError):
            present = _header_of(self._header_file)
            is_current = present and "values_digest" in present.attributes
            if present and is_current and present.attributes["id"] == header.attributes["id"]:
                written.unlink()
                return
        written.replace(self._header_file)
        sync_folder(self.folder)

    def add_run(self, header: Header, record: dict[str, Any]) -> int:
        """Record a new run, and return its number. Runs that start together may share one."""
        taken = (*self._files("run-*.json", header), *self._files("part-*.h5", header))
        number = 1 + max((numbers(file)[0] for file in taken), default=0)
        _write_json(self._own_file(f"run-{number}", header, ".json"), record)
        return number

    def save(self, header: Header, name: str, batches: list[Batch], inputs: Inputs) -> None:
        """Write the checkpoint "R-K"; the files that it depends on first."""
        if inputs:
            _write_json(self._own_file(f"inputs-{name}", header, ".json"), inputs)
        write_part(self._own_file(f"part-{name}", header, ".h5"), batches)

    def begin_retry(self, header: Header, shard: Shard | None, run: int) -> None:
        """Void the failures before `run`, unless a retry was already under way.

        A requeued job repeats its command, and would otherwise never get past points that
        fail again slowly.
        """
        scope = str(shard or _WHOLE)
        if scope not in self._retries(header):
            _write_json(self.folder / f"retry-{scope}.{header.attributes['generation']}.json", run)

    def end_retry(self, header: Header, shard: Shard) -> None:
        for file in self._of_generation(f"retry-{shard}.*", header):
            file.unlink(missing_ok=True)

    def checking_mark(self, header: Header, shard: Shard | None) -> Path:
        """The file that says that checks have kept a run on these points from saving any."""
        return self.folder / f"checking-{shard or _WHOLE}.{header.attributes['generation']}.json"

    def save_witness(self, header: Header, shard: Shard, witness: object) -> None:
        _write_json(self._own_file(f"witness-{shard}", header, ".json"), witness)

    def witnesses(self, header: Header) -> dict[Shard, Any]:
        """The witness of each shard that has saved points, or None if it has left none."""
        with_points = set(map(run_of, self.parts(header)))
        found: dict[Shard, Any] = {}
        for file in self._files("run-*.json", header):
            if (scope := json.loads(file.read_text())["shard"]) and run_of(file) in with_points:
                found[Shard(*scope)] = None
        for shard in found:
            for file in self._of_generation(f"witness-{shard}.*", header):
                found[shard] = json.loads(file.read_text())
        return found

    def lacks_witness(self, header: Header, shard: Shard) -> bool:
        return shard.count > 1 and not self._of_generation(f"witness-{shard}.*", header)

    def finish(self, header: Header, survey: Survey) -> None:
        """Build the output from the parts, and only then delete them."""
        inputs = json.dumps(self.inputs(header)[0], sort_keys=True)
        attributes = with_runs(header.attributes, self.runs(header)) | {"inputs": inputs}
        generation = header.attributes["generation"]
        for file in self._own_files():  # These make room, and a kill below leaves none behind.
            if generation_of(file) != generation or _is_abandoned_output(file):
                file.unlink(missing_ok=True)
        merged = self._own_file("merged", header, ".h5")
        try:
            survey.write_results(merged, replace(header, attributes=attributes))
            merged.replace(self.output)
        except FileNotFoundError:  # Without locks, another process may have been quicker.
            if self.output_id() != header.attributes["id"]:
                raise
        sync_folder(self.output.parent)
        self.tidy(header)

    def tidy(self, finished: Header) -> None:
        """Delete what went into the finished output: the header first, and the inputs last."""
        with suppress(ValueError):
            present = _header_of(self._header_file)
            if present and present.attributes["id"] == finished.attributes["id"]:
                self._header_file.unlink(missing_ok=True)
        for file in self._own_files():
            if generation_of(file) == finished.attributes["generation"]:
                file.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _survey(self, header: Header, parts: list[Path], standing: int) -> Survey:
        survey = Survey(header, [part for part in parts if numbers(part)[0] < standing])
        survey.forget_failures()
        for part in parts:
            if numbers(part)[0] >= standing:
                survey.add(part)
        return survey

    def _retries(self, header: Header) -> dict[str, int]:
        found = {}
        for file in self._of_generation("retry-*.json", header):
            with suppress(FileNotFoundError):  # Its shard has just ended.
                found[file.name.split(".")[0].removeprefix("retry-")] = json.loads(file.read_text())
        return found

    def _own_file(self, name: str, header: Header, suffix: str) -> Path:
        return self.folder / f"{name}.{header.attributes['generation']}.{self._unique}{suffix}"

    def _base_file(self, header: Header, number: int) -> Path:
        return self.folder / f"part-0-{number}.{header.attributes['generation']}.h5"

    def _own_files(self) -> list[Path]:
        return [file for pattern in _OWN_FILES for file in self.folder.glob(pattern)]

    def _of_generation(self, pattern: str, header: Header) -> list[Path]:
        generation = header.attributes["generation"]
        return [file for file in self.folder.glob(pattern) if generation_of(file) == generation]

    def _files(self, pattern: str, header: Header) -> list[Path]:
        return sorted(self._of_generation(pattern, header), key=lambda f: (numbers(f), f.name))


def _header_of(path: Path) -> Header | None:
    try:
        with layout.open_file(path) as file:
            return layout.read_header(file, path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _is_abandoned_output(file: Path) -> bool:
    """Whether this is half an output that nobody has written to for a long time."""
    with suppress(FileNotFoundError):
        return "merged" in file.name and time.time() - file.stat().st_mtime > _ABANDONED_SECONDS
    return False


def _write_json(path: Path, content: object) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content))
