"""Building results from checkpoints: those of a job array, or of a study that is not done."""

import os
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np

from smc.errors import InvalidFileError, InvalidOptionError
from smc.study._execution.shards import owners
from smc.study._status import Status, status, tally
from smc.study._storage.batch import PENDING
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.layout import Header
from smc.study._storage.parts import Survey
from smc.study._storage.provenance import runs_of, with_runs
from smc.study._storage.resume import difference

_SHARDS_NAMED = 20


def merge(
    *outputs: str | os.PathLike[str],
    into: str | os.PathLike[str] | None = None,
    partial: bool = False,
    overwrite: bool = False,
) -> Status:
    """Write the results that shards have saved. Neither the study nor its model is needed.

    Parameters
    ----------
    *outputs : path
        The output that the shards were run into; several, if they did not share one.
    into : path, optional
        Write this file and leave the checkpoints as they are. By default the one output is
        written, and its checkpoint deleted.
    partial : bool
        Allow points that are not done, with the status ``"pending"``. With `into`, this
        gives a look at a study that is still running.
    overwrite : bool
        Allow `into` to exist.
    """
    checkpoints = [Checkpoint(output) for output in outputs]
    if not checkpoints or (into is None and (len(checkpoints) > 1 or partial)):
        raise InvalidOptionError(
            "name one output to merge; for several, or a partial merge, "
            "also name the file to write (-o, or into=)."
        )
    if into is None or (len(checkpoints) == 1 and Path(into).resolve() == checkpoints[0].output):
        if partial:
            raise InvalidOptionError("a partial merge needs a file of its own: choose another -o.")
        return _merge_in_place(checkpoints[0])
    return _merge_copies(checkpoints, Checkpoint(into).output, partial, overwrite)


def _merge_in_place(checkpoint: Checkpoint) -> Status:
    if checkpoint.folder.is_dir():
        with checkpoint.claim(None):
            if header := checkpoint.header():
                _require_replaceable(checkpoint, header)
                survey = checkpoint.survey(header)
                _require_complete(survey, checkpoint.runs())
                checkpoint.finish(header, survey)
            else:
                checkpoint.clear()
    return status(checkpoint.output)


def _require_replaceable(checkpoint: Checkpoint, header: Header) -> None:
    output = checkpoint.output
    if header.attributes["overwrite"] or not output.exists() or output.stat().st_size == 0:
        return
    finished = checkpoint.finished_header()
    if finished and difference(finished, header):
        raise InvalidOptionError(f"{output} holds another study by now: move it, or give -o.")


def _merge_copies(
    checkpoints: list[Checkpoint], into: Path, partial: bool, overwrite: bool
) -> Status:
    if into.exists() and not overwrite:
        raise InvalidOptionError(f"{into} already exists: choose another name, or --overwrite.")
    headers, parts, runs = [], [], []
    for checkpoint in checkpoints:
        if header := checkpoint.header():
            parts += checkpoint.parts()
            runs += runs_of(header.attributes) + checkpoint.runs()
        elif header := checkpoint.finished_header():
            parts.append(checkpoint.output)
            runs += runs_of(header.attributes)
        else:
            raise InvalidFileError(f"no study has been run into {checkpoint.output}.")
        headers.append(header)
        if changed := difference(headers[0], header):
            raise InvalidOptionError(
                f"{checkpoints[0].output} and {checkpoint.output} cannot be merged: "
                f"{changed} differs between them."
            )
    survey = Survey(headers[0], parts)
    if not partial:
        _require_complete(survey, runs)
    attributes = headers[0].attributes | {"runs": "[]", "id": uuid.uuid4().hex}
    into.parent.mkdir(parents=True, exist_ok=True)
    survey.write_results(into, replace(headers[0], attributes=with_runs(attributes, runs)))
    return status(into) if partial else tally("finished", survey.statuses)


def _require_complete(survey: Survey, runs: list[dict]) -> None:
    missing = np.flatnonzero(survey.statuses == PENDING)
    if len(missing) == 0:
        return
    remedy = "Run the study again"
    if runs and runs[-1]["shard"]:
        count = runs[-1]["shard"][1]
        shards = [f"{index}/{count}" for index in np.unique(owners(missing, count))]
        more = " and others" if len(shards) > _SHARDS_NAMED else ""
        remedy = f"Run shard {', '.join(shards[:_SHARDS_NAMED])}{more} again"
    raise InvalidOptionError(
        f"{len(missing):,} of {len(survey.statuses):,} points are not done. {remedy}, "
        "or write what there is with --partial -o FILE."
    )
