"""Deciding whether a run starts afresh, goes on, has nothing to do, or must be refused.

The decision only reads, and depends only on the study and the files. So shards that start
together, and see the folder before or after another has begun, all reach the same generation.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from smc.errors import InvalidFileError, InvalidOptionError
from smc.study._definition.study import Study
from smc.study._identity.inputs import WRITTEN, Inputs, changed_inputs
from smc.study._identity.sources import digest
from smc.study._storage.batch import FAILED, PENDING
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.headers import difference, inputs_at_import, same_code
from smc.study._storage.layout import CODE_VERSION_LENGTH, Header
from smc.study._storage.parts import Survey
from smc.study._storage.reuse import Renumbering

_DISCARDING = "--overwrite to discard what is there, or another output."
REMEDY = f"Give --reuse to keep the finished points that are still in the grid, {_DISCARDING}"
_ANYTHING = "anything"
_Changes = dict[str, str | None]


@dataclass(frozen=True)
class Plan:
    """The header to run under, and the steps that make it the checkpoint's."""

    header: Header
    steps: list[Callable[[], None]] = field(default_factory=list)
    is_finished: bool = False
    note: str = ""


class Planner:
    """Plans a run of `study`, whose header is `wanted`, on what `checkpoint` holds."""

    def __init__(self, checkpoint: Checkpoint, study: Study, wanted: Header) -> None:
        self._checkpoint, self._study, self._wanted = checkpoint, study, wanted
        self._imported = inputs_at_import(study)

    def overwriting(self) -> Plan:
        """A requeued job must not start over, so what this very command began goes on."""
        try:
            saved = self._checkpoint.header()
        except InvalidFileError:
            saved = None
        if saved and saved.attributes["overwrite"] and not self._change(saved)[0]:
            return self._going_on(saved)
        header = self._next(saved, overwrite=True)
        while self._change(header)[0]:  # A killed run has left files under this very name.
            header = self._next(header, overwrite=True)
        return self._beginning(header)

    def resuming(self, *, retry: bool, reuse: bool) -> Plan:
        checkpoint = self._checkpoint
        saved = checkpoint.header()
        former = saved or self._finished()
        if former is None:
            header = self._next(None)
            return self.overwriting() if self._change(header)[0] else self._beginning(header)
        if saved:
            require_replaceable(checkpoint, saved)
        changed, files = self._change(former)
        if changed and not reuse:
            place = checkpoint.folder if saved else checkpoint.output
            raise InvalidOptionError(
                f"{place} already holds results, and {changed} has changed since. {REMEDY}"
            )
        if changed:
            survey = partial(checkpoint.survey, former)
            return self._reusing(
                former, files, survey if saved else partial(Survey, former, [checkpoint.output])
            )
        if saved:
            return self._going_on(saved)
        statuses = Survey(former, [checkpoint.output]).statuses
        if not ((statuses == PENDING).any() or (retry and (statuses == FAILED).any())):
            return Plan(former, is_finished=True)
        header = self._inheriting(self._next(former), former, {})
        return self._beginning(header, partial(checkpoint.take_over_output, header))

    def _going_on(self, saved: Header) -> Plan:
        if "study_digest" in saved.attributes:
            return Plan(saved)
        return self._beginning(
            replace(saved, attributes=saved.attributes | self._wanted.attributes)
        )

    def _beginning(self, header: Header, *before: Callable[[], None], note: str = "") -> Plan:
        return Plan(header, [*before, partial(self._checkpoint.begin, header)], note=note)

    def _reusing(self, former: Header, files: _Changes, survey: Callable[[], Survey]) -> Plan:
        header = self._inheriting(self._next(former), former, files)
        renumbering = Renumbering(former, self._study, self._wanted)

        def take_over() -> None:
            self._checkpoint.take_over_rows(header, renumbering.batches(survey()))

        note = renumbering.obstacle and f"No earlier point can be reused: {renumbering.obstacle}."
        return self._beginning(header, take_over, note=note or "")

    def _next(self, former: Header | None, *, overwrite: bool = False) -> Header:
        """The header of the generation that follows `former`, with nothing taken over."""
        wanted, replaced = self._wanted.attributes, self._checkpoint.output_id() or ""
        follows = former.attributes["id"] if former else replaced
        name = digest(f"{wanted['study_digest']} {wanted['code_digest']} {follows} {overwrite}")
        version = wanted["code_digest"][:CODE_VERSION_LENGTH]
        stamp = {
            "id": name[:32],
            "generation": name[:12],
            "overwrite": int(overwrite),
            "replaces": _ANYTHING if overwrite else replaced,
            "inputs": json.dumps(self._imported),
            "code_version": version,
            "code_versions": json.dumps({version: self._made_by({})}),
        }
        return replace(self._wanted, attributes=wanted | stamp)

    def _inheriting(self, header: Header, former: Header, files: _Changes) -> Header:
        """`header` with the record of `former`, whose data `files` have changed."""
        before = former.attributes
        version, versions = before["code_version"], json.loads(before["code_versions"])
        if files or not same_code(former, self._wanted):
            version = header.attributes["code_version"]
            if files:
                changes = json.dumps([version, before["code_version"], files], sort_keys=True)
                version = digest(changes)[:CODE_VERSION_LENGTH]
            versions[version] = self._made_by(files)
        inputs = self._checkpoint.inputs(former)[0] | files | self._imported
        inherited = {
            "runs": json.dumps(json.loads(before.get("runs", "[]")) + self._runs_of(former)),
            "inputs": json.dumps({name: each for name, each in inputs.items() if each}),
            "code_version": version,
            "code_versions": json.dumps(versions),
        }
        is_unfinished = before["id"] != self._checkpoint.output_id()
        if is_unfinished and (before["overwrite"] or before.get("replaces") == _ANYTHING):
            inherited["replaces"] = _ANYTHING
        return replace(header, attributes=header.attributes | inherited)

    def _runs_of(self, former: Header) -> list[dict]:
        is_finished = former.attributes["id"] == self._checkpoint.output_id()
        return [] if is_finished else self._checkpoint.runs(former)

    def _made_by(self, files: _Changes) -> dict[str, object]:
        model = self._study._model
        return {"model": model.name, "model_sha256": model.sha256, "changed_files": files}

    def _change(self, former: Header) -> tuple[str | None, _Changes]:
        """What has changed since `former`, and the data files among that."""
        known, disagreeing = self._checkpoint.inputs(former)
        known |= dict.fromkeys(disagreeing, "several")
        files = self._changed_files(known)
        named = f"the file {min(files)}, which the model reads," if files else None
        return difference(former, self._wanted) or named, files

    def _changed_files(self, known: Inputs) -> _Changes:
        # What was read at the import counts as it then was: that is what the model computes with.
        imported = {name: each for name, each in self._imported.items() if name in known}
        others = {name: each for name, each in known.items() if name not in imported}
        return changed_inputs(others, self._study._model.folder) | {
            name: each
            for name, each in imported.items()
            if WRITTEN not in (each, known[name]) and each != known[name]
        }

    def _finished(self) -> Header | None:
        try:
            return self._checkpoint.finished_header()
        except InvalidFileError as error:
            if _is_empty(self._checkpoint.output):
                return None
            raise InvalidFileError(
                f"the output already exists. {error} Give {_DISCARDING}"
            ) from None


def require_replaceable(checkpoint: Checkpoint, saved: Header) -> None:
    """Refuse to finish `saved` if something else has taken the output's name since it began."""
    allowed = (_ANYTHING, checkpoint.output_id())
    if saved.attributes["overwrite"] or saved.attributes.get("replaces", "") in allowed:
        return
    finished = None if _is_empty(checkpoint.output) else checkpoint.finished_header()
    if finished and difference(finished, saved):
        raise InvalidOptionError(
            f"{checkpoint.output} holds another study by now: move it, or choose another output."
        )


def _is_empty(output: Path) -> bool:
    """Whether there is nothing to lose, as in a file made by mktemp."""
    return not output.exists() or output.stat().st_size == 0
