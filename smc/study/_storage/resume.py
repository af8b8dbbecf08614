"""Deciding whether a run starts afresh, goes on, has nothing to do, or must be refused.

The decision only reads, and depends only on the study and the files. So shards that start
together, and see the folder before or after another has begun, all reach the same generation.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from smc.errors import InvalidFileError, InvalidOptionError
from smc.study._definition.study import Study
from smc.study._identity.inputs import UNSURE, WRITTEN, Inputs, changed_inputs
from smc.study._identity.sources import digest
from smc.study._storage.batch import FAILED, PENDING
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.headers import difference, may_differ, same_code, same_values
from smc.study._storage.layout import CODE_VERSION_LENGTH, Header
from smc.study._storage.parts import Survey
from smc.study._storage.provenance import runs_of
from smc.study._storage.reuse import Renumbering

_DISCARDING = "--overwrite to discard what is there, or another output."
REMEDY = f"Give --reuse to keep the finished points that are still in the grid, {_DISCARDING}"
_ANYTHING = "anything"
_Changes = dict[str, str | None]


class Kept(NamedTuple):
    """Saved points. `doubt` is a reason to check more of them than usual, if there is one."""

    header: Header
    parts: list[Path]
    runs: list[dict]
    doubt: str


@dataclass(frozen=True)
class Plan:
    """The header to run under, and the steps that make it the checkpoint's.

    `kept` has the saved points that seem to be of this very study, and are yet to be checked.
    """

    header: Header
    steps: list[Callable[[], None]] = field(default_factory=list)
    is_finished: bool = False
    note: str = ""
    kept: Kept | None = None


class Planner:
    """Plans a run of `study`, whose header is `wanted`, on what `checkpoint` holds.

    Attributes
    ----------
    refuted : set of str
        The ids of results that have been computed again, and have come out differently.
    """

    def __init__(
        self, checkpoint: Checkpoint, study: Study, wanted: Header, inputs: Inputs
    ) -> None:
        self._checkpoint, self._study, self._wanted = checkpoint, study, wanted
        self._inputs = inputs
        self.refuted: set[str] = set()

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
        kept = self._kept(former, [checkpoint.output])
        if not ((statuses == PENDING).any() or (retry and (statuses == FAILED).any())):
            return Plan(former, is_finished=True, kept=kept)
        header = self._inheriting(self._next(former), former, {})
        plan = self._beginning(header, partial(checkpoint.take_over_output, header))
        return replace(plan, kept=kept)

    def _going_on(self, saved: Header) -> Plan:
        kept = self._kept(saved, self._checkpoint.parts(saved))
        if "values_digest" in saved.attributes:
            return Plan(saved, kept=kept)
        upgraded = replace(saved, attributes=saved.attributes | self._wanted.attributes)
        return replace(self._beginning(upgraded), kept=kept)

    def _kept(self, former: Header, parts: list[Path]) -> Kept:
        known = self._checkpoint.inputs(former)[0]
        unsure = {name: each for name, each in known.items() if each.startswith(UNSURE)}
        changed = [name for name, now in changed_inputs(unsure, self._study._folder).items() if now]
        doubt = f"the file {min(changed)}, which the model reads, has changed" if changed else ""
        runs = runs_of(former.attributes) + self._runs_of(former)
        return Kept(former, parts, runs, doubt or may_differ(former, self._wanted))

    def _beginning(self, header: Header, *before: Callable[[], None], note: str = "") -> Plan:
        return Plan(header, [*before, partial(self._checkpoint.begin, header)], note=note)

    def _reusing(self, former: Header, files: _Changes, survey: Callable[[], Survey]) -> Plan:
        # Points that are kept knowingly get a version of their own wherever they may be stale.
        is_stale = former.attributes["id"] in self.refuted or not same_values(former, self._wanted)
        header = self._inheriting(self._next(former), former, files, is_stale=is_stale)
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
            "inputs": json.dumps(self._inputs),
            "code_version": version,
            "code_versions": json.dumps({version: self._made_by({})}),
        }
        return replace(self._wanted, attributes=wanted | stamp)

    def _inheriting(
        self, header: Header, former: Header, files: _Changes, *, is_stale: bool = False
    ) -> Header:
        """`header` with the record of `former`, whose data `files` have changed."""
        before = former.attributes
        version, versions = before["code_version"], json.loads(before["code_versions"])
        if files or is_stale or not same_code(former, self._wanted):
            version = header.attributes["code_version"]
            if files or is_stale:
                changes = json.dumps([version, before["code_version"], files], sort_keys=True)
                version = digest(changes)[:CODE_VERSION_LENGTH]
            versions[version] = self._made_by(files)
        inputs = self._checkpoint.inputs(former)[0] | files | self._inputs
        inherited = {
            "runs": json.dumps(runs_of(before) + self._runs_of(former)),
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
        return {"model": model.name, "model_sha256": model.hashes[0], "changed_files": files}

    def _change(self, former: Header) -> tuple[str | None, _Changes]:
        """What has changed since `former`, and the data files among that."""
        known, disagreeing = self._checkpoint.inputs(former)
        known |= dict.fromkeys(disagreeing, "several")
        files = self._changed_files(known)
        named = f"the file {min(files)}, which the model reads," if files else None
        if former.attributes["id"] in self.refuted:
            named = named or "what the model computes"
        return difference(former, self._wanted) or named, files

    def _changed_files(self, known: Inputs) -> _Changes:
        # What was read at the import counts as it then was: that is what the model computes with.
        imported = {name: each for name, each in self._inputs.items() if name in known}
        others = {
            name: each
            for name, each in known.items()
            if name not in imported and not each.startswith(UNSURE)
        }
        return changed_inputs(others, self._study._folder) | {
            name: each
            for name, each in imported.items()
            if WRITTEN not in (each, known[name]) and each != known[name].removeprefix(UNSURE)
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
