"""Deciding whether a run starts afresh, goes on, has nothing to do, or must be refused."""

import uuid
from dataclasses import replace
from pathlib import Path

from smc.errors import InvalidFileError, InvalidOptionError
from smc.study._definition.fingerprints import digest
from smc.study._definition.study import Study
from smc.study._storage.batch import FAILED, PENDING
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.layout import Header
from smc.study._storage.parts import Survey

_REMEDY = "Choose another output, or give --overwrite to discard what is there."


def new_header(study: Study) -> Header:
    """The header of the results of `study`."""
    definition = study._definition()
    attributes = {
        "study": study._text or definition,
        "model": study._model.name,
        "model_sha256": study._model.sha256,
        "study_fingerprint": digest(definition),
        "code_fingerprint": digest(study._code()),
    }
    return Header(study._grid.storable(), study._schema, attributes)


def difference(one: Header, other: Header) -> str | None:
    """What keeps two sets of results from being mixed, if anything."""
    if one.attributes["study_fingerprint"] != other.attributes["study_fingerprint"]:
        return "the study"
    if one.attributes["code_fingerprint"] != other.attributes["code_fingerprint"]:
        return f"the model file of {one.attributes['model']}, or a module or value that it uses,"
    return None


def prepare(checkpoint: Checkpoint, wanted: Header, *, overwrite: bool, retry: bool) -> bool:
    """Make the checkpoint one of `wanted`. False if the output already has all its results."""
    if overwrite:
        if not _is_overwriting(checkpoint, wanted):
            if len(checkpoint.live_scopes()) > 1:
                raise InvalidOptionError(
                    f"other shards are writing {checkpoint.output}: stop them before --overwrite."
                )
            checkpoint.begin(_fresh(wanted, overwrite=True))
        return True

    if saved := checkpoint.header():
        _require_same(saved, wanted, checkpoint.folder)
        if not saved.attributes["overwrite"]:
            _finished(checkpoint, wanted)  # Something else may have taken the name since.
        return True

    finished = _finished(checkpoint, wanted)
    if finished is None:
        checkpoint.begin(_fresh(wanted))
        return True
    statuses = Survey(finished, [checkpoint.output]).statuses
    if (statuses == PENDING).any() or (retry and (statuses == FAILED).any()):
        taken_up = replace(wanted, attributes=finished.attributes | wanted.attributes)
        checkpoint.begin(_fresh(taken_up), adopt_output=True)
        return True
    checkpoint.clear()
    return False


def _is_overwriting(checkpoint: Checkpoint, wanted: Header) -> bool:
    """Whether this very command began the checkpoint; a requeued job must not start over."""
    try:
        saved = checkpoint.header()
    except InvalidFileError:
        return False
    return saved is not None and saved.attributes["overwrite"] and not difference(saved, wanted)


def _finished(checkpoint: Checkpoint, wanted: Header) -> Header | None:
    try:
        finished = checkpoint.finished_header()
    except InvalidFileError as error:
        if checkpoint.output.stat().st_size == 0:
            return None  # As made by mktemp: there is nothing to lose.
        raise InvalidFileError(f"the output already exists. {error} {_REMEDY}") from None
    if finished:
        _require_same(finished, wanted, checkpoint.output)
    return finished


def _require_same(saved: Header, wanted: Header, place: Path) -> None:
    if changed := difference(saved, wanted):
        raise InvalidOptionError(
            f"{place} already holds results, and {changed} has changed since. {_REMEDY}"
        )


def _fresh(header: Header, *, overwrite: bool = False) -> Header:
    stamp = {"id": uuid.uuid4().hex, "overwrite": int(overwrite)}
    return replace(header, attributes=header.attributes | stamp)
