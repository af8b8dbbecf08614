"""Building results from checkpoints: those of a job array, or of a study that is not done."""

from __future__ import annotations

import json
import os
import secrets
from dataclasses import replace
from pathlib import Path

import numpy as np

from smc._core.notices import warn
from smc.errors import InvalidFileError, InvalidOptionError, UnverifiedWarning
from smc.study._definition.shards import owners
from smc.study._evidence.witnesses import (
    Witness,
    compare_witnesses,
    witness_of_output,
    witnesses_in,
)
from smc.study._identity.inputs import Inputs, add_inputs
from smc.study._status import Status, status, tally
from smc.study._storage.batch import PENDING
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.headers import difference
from smc.study._storage.layout import Header
from smc.study._storage.parts import Survey
from smc.study._storage.provenance import runs_of, with_runs
from smc.study._storage.resume import REMEDY, require_replaceable

_SHARDS_NAMED = 20


def merge(
    *outputs: str | os.PathLike[str],
    into: str | os.PathLike[str] | None = None,
    partial: bool = False,
    overwrite: bool = False,
    reuse: bool = False,
) -> Status:
    """Write the results that shards have saved. Neither the study nor its model is needed.

    Each shard has also computed a few common points. Shards that differ at those are refused.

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
    reuse : bool
        Merge shards even if they differ at the points that they have all computed.

    Returns
    -------
    Status
        The points of the file that was written.

    Examples
    --------
    >>> import tempfile
    >>> from smc.study import Study, merge, run
    >>> study = Study("smc.models:m_m_1", grid={"load": [0.2, 0.4, 0.6, 0.8]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for index in range(2):
    ...         _ = run(study, f"{folder}/queue.h5", shard=(index, 2))
    ...     print(merge(f"{folder}/queue.h5"))
    finished: 4 of 4 points done (4 ok)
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
        return _merge_in_place(checkpoints[0], reuse)
    return _merge_copies(checkpoints, Checkpoint(into).output, partial, overwrite, reuse)


def _merge_in_place(checkpoint: Checkpoint, reuse: bool) -> Status:
    if header := checkpoint.header():
        try:
            with checkpoint.claim(header, None):
                _finish(checkpoint, header, reuse)
        except (InvalidOptionError, FileNotFoundError):
            if checkpoint.output_id() != header.attributes["id"]:  # Or another was quicker.
                raise
    elif finished := checkpoint.finished_header():
        checkpoint.tidy(finished)
    return status(checkpoint.output)


def _finish(checkpoint: Checkpoint, header: Header, reuse: bool) -> None:
    require_replaceable(checkpoint, header)
    survey = checkpoint.survey(header)
    _require_complete(survey, checkpoint.runs(header))
    _require_same_inputs(checkpoint.inputs(header)[1])
    if shards := checkpoint.unfinished_retries(header)[:_SHARDS_NAMED]:
        raise InvalidOptionError(
            f"shard {', '.join(shards)} has not finished retrying its failed points. "
            "Wait for it or run it again, or write what there is with -o FILE."
        )
    if not reuse:
        _require_agreement(header, witnesses_in(checkpoint, header), is_final=True)
    checkpoint.finish(header, survey)


def _require_agreement(
    header: Header, witnesses: dict[str, Witness | None], *, is_final: bool
) -> None:
    finding = compare_witnesses(header, witnesses)
    if finding.mismatch:
        raise InvalidOptionError(
            f"the shards have not computed the same study: {finding.mismatch}. Something that "
            "the model uses differed between them. Run the study again with --overwrite, or give "
            "--reuse to merge them all the same."
        )
    if finding.unverified and is_final:
        warn(finding.unverified, UnverifiedWarning)


def _require_same_inputs(disagreeing: list[str]) -> None:
    if disagreeing:
        raise InvalidOptionError(
            f"the file {disagreeing[0]}, which the model reads, differed between the runs. "
            f"Run the study again. {REMEDY}"
        )


def _merge_copies(
    checkpoints: list[Checkpoint], into: Path, partial: bool, overwrite: bool, reuse: bool
) -> Status:
    if into.exists() and not overwrite:
        raise InvalidOptionError(f"{into} already exists: choose another name, or --overwrite.")
    headers, parts, runs = [], [], []
    versions: dict[str, object] = {}
    inputs: Inputs = {}
    witnesses: dict[str, Witness | None] = {}
    for checkpoint in checkpoints:
        if header := checkpoint.header():
            parts += (own_parts := checkpoint.parts(header))
            runs += runs_of(header.attributes) + checkpoint.runs(header)
            if own_parts:
                witnesses |= witnesses_in(checkpoint, header) or {str(checkpoint.output): None}
        elif header := checkpoint.finished_header():
            parts.append(checkpoint.output)
            runs += runs_of(header.attributes)
            witnesses[str(checkpoint.output)] = witness_of_output(checkpoint.output, header)
        else:
            raise InvalidFileError(f"no study has been run into {checkpoint.output}.")
        headers.append(header)
        if changed := difference(headers[0], header):
            raise InvalidOptionError(
                f"{checkpoints[0].output} and {checkpoint.output} cannot be merged: "
                f"{changed} differs between them."
            )
        known, disagreeing = checkpoint.inputs(header)
        _require_same_inputs(disagreeing + add_inputs(inputs, known))
        versions |= json.loads(header.attributes["code_versions"])
    survey = Survey(headers[0], parts)
    if not partial:
        _require_complete(survey, runs)
    if not reuse:
        _require_agreement(headers[0], witnesses, is_final=not partial)
    name = secrets.token_hex(16)
    attributes = headers[0].attributes | {"runs": "[]", "id": name, "generation": name[:12]}
    attributes |= {"inputs": json.dumps(inputs), "code_versions": json.dumps(versions)}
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
