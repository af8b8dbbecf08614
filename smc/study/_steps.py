"""The steps of a run: load the study, open the checkpoint, compute, and write the output."""

import errno
import itertools
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import numpy as np

from smc._registry import CHAIN_CLASSES, imported
from smc.errors import InvalidOptionError, SMCError
from smc.study._definition.shards import Shard
from smc.study._definition.study import Study
from smc.study._execution.blas import limit_threads
from smc.study._execution.coordinator import Coordinator
from smc.study._execution.launcher import is_only_rank, launch
from smc.study._execution.local import run_here, run_on_workers
from smc.study._execution.messages import Pace, Report
from smc.study._execution.mpi import Ranks, start_ranks
from smc.study._execution.processes import CAN_FORK, ForkServer, Starter
from smc.study._execution.progress import Progress
from smc.study._execution.signals import TIME_LIMIT_SIGNAL, Guard
from smc.study._execution.supervisor import Supervisor
from smc.study._identity.inputs import Inputs
from smc.study._status import Status, status, tally
from smc.study._storage.batch import PENDING, Batch, Points
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.headers import inputs_at_import, new_header
from smc.study._storage.provenance import describe_run
from smc.study._storage.resume import REMEDY, Plan, Planner

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_POINTS_NAMED = 5


class StoppedError(SMCError):
    """A study stopped early, on a signal or a full disk. Running it again goes on from there.

    Examples
    --------
    >>> import smc
    >>> issubclass(smc.study.StoppedError, smc.SMCError)
    True
    """


class NoProgressError(StoppedError):
    """A run was stopped before it had finished a point, and so would the next one be."""


@dataclass(frozen=True)
class Request:
    """The arguments of `smc.study.run`, checked."""

    output: str | os.PathLike[str]
    jobs: int | None
    threads: int
    shard: Shard | None
    retry_failed: bool
    reuse: bool
    overwrite: bool


class Run:
    """Every rank takes each step; `_lead` leaves the files to rank 0."""

    def __init__(self, request: Request, guard: Guard, *, progress: bool, isolate: bool) -> None:
        self._request, self._guard, self._isolate = request, guard, isolate
        self._progress = Progress(progress)
        self._ranks: Ranks | None = None
        self._starter: Starter | None = None
        self._stack = ExitStack()

    def carry_out(self, study: Study | str | os.PathLike[str]) -> Status:
        request = self._request
        launched = launch(needs_no_mpi=request.jobs is not None or request.shard is not None)
        with ExitStack() as joined, self._stack:
            try:
                self._load(study, for_ranks=launched is not None)
                failure = None
            except (SMCError, OSError) as error:
                failure = error  # The other ranks must hear of it, and MPI has not started yet.
            if launched and (ranks := start_ranks(launched)):
                self._ranks = ranks
                joined.enter_context(ranks.joined())
                self._guard.listen()
            self._workers = self._ranks.size if self._ranks else request.jobs or 1
            fingerprints = self._on_all(lambda: self._fingerprints(failure))
            if finished := self._lead(lambda: self._open(fingerprints)):
                return finished
            self._compute()
            outcome = self._lead(self._close)
        assert outcome is not None
        return outcome

    def _on_all(self, task: Callable[[], object]) -> list:
        return self._ranks.agree(task) if self._ranks else [task()]

    def _lead(self, task: Callable[[], Status | None]) -> Status | None:
        def on_rank_zero() -> Status | None:
            with _stopping_when_full():
                return None if self._ranks and self._ranks.rank > 0 else task()

        return self._on_all(on_rank_zero)[0]

    def _load(self, study: Study | str | os.PathLike[str], *, for_ranks: bool) -> None:
        self._study = study if isinstance(study, Study) else Study.from_file(study)
        self._wanted = new_header(self._study)
        if self._study._timeout_seconds:  # Importing the solvers must not count against a point.
            for entry in CHAIN_CLASSES.values():
                imported(entry.stationary)
        self._stack.enter_context(limit_threads(self._request.threads))
        if for_ranks and CAN_FORK:
            server = ForkServer(self._study, self._guard, self._request.threads)
            self._starter = self._stack.enter_context(closing(server))

    def _fingerprints(self, failure: Exception | None) -> tuple[object, ...]:
        """What all ranks must have in common."""
        if self._ranks and self._request.jobs is not None:
            raise InvalidOptionError("--jobs is for running without MPI: drop it or the launcher.")
        if failure:
            raise failure
        made_of = (self._wanted.attributes[f"{each}_digest"] for each in ("study", "code"))
        return *made_of, os.fspath(self._request.output), self._request.shard

    def _open(self, fingerprints: list[tuple[object, ...]]) -> Status | None:
        """Claim the output and find what is left to do. A status means that nothing is."""
        request = self._request
        if len(set(fingerprints)) > 1:
            raise InvalidOptionError(
                "the ranks have different studies, models, outputs or shards: "
                "they share one run, so give them all the same."
            )
        checkpoint = self._checkpoint = Checkpoint(request.output)
        plan = self._claimed_plan()
        header = self._header = plan.header
        if plan.is_finished:
            if not request.shard:
                checkpoint.tidy(header)
            self._progress.say(
                f"{request.output} already holds these results; --overwrite computes them anew."
            )
            return status(request.output)
        for step in plan.steps:
            step()
        self._follows_idle_run = checkpoint.last_run_saved_nothing(header, request.shard)
        record = describe_run(self._workers, request.shard)
        record["code_version"] = header.attributes["code_version"]
        self._number = checkpoint.add_run(header, record)
        if request.retry_failed:
            checkpoint.begin_retry(header, request.shard, self._number)
        statuses = checkpoint.survey(header, request.shard, retry=True).statuses
        self._todo = self._own(np.flatnonzero(statuses == PENDING))
        total = self._total = len(self._own(np.arange(len(statuses))))
        self._progress.start(total, total - len(self._todo))
        self._progress.say(f"{self._opening_line()}\n{plan.note}".strip())
        return None

    def _claimed_plan(self) -> Plan:
        request, checkpoint = self._request, self._checkpoint
        planner = Planner(checkpoint, self._study, self._wanted)
        while True:
            output_id = checkpoint.output_id()
            if request.overwrite:
                plan = planner.overwriting()
            else:
                plan = planner.resuming(retry=request.retry_failed, reuse=request.reuse)
            if plan.is_finished:
                return plan
            with ExitStack() as claim:
                claim.enter_context(checkpoint.claim(plan.header, request.shard))
                if checkpoint.output_id() == output_id:  # Or a run has finished meanwhile.
                    self._stack.push(claim.pop_all())
                    return plan

    def _own(self, points: Points) -> Points:
        return self._request.shard.select(points) if self._request.shard else points

    def _opening_line(self) -> str:
        line, total = str(self._study), self._total
        if shard := self._request.shard:
            line += f"; shard {shard.index}/{shard.count} has {total:,}"
        if len(self._todo) < total:
            line += f"; resuming with {len(self._todo):,} to do"
        if self._workers > 1:
            line += f"; {self._workers} {'ranks' if self._ranks else 'processes'}"
        return line

    def _compute(self) -> None:
        study, guard, request, ranks = self._study, self._guard, self._request, self._ranks
        pace = Pace.of(study, self._workers)
        if ranks and ranks.rank > 0:
            with closing(Supervisor(study, pace, self._worker_starter())) as supervisor:
                ranks.follow(supervisor, guard, pace)
            return
        coordinator = self._coordinator = self._new_coordinator(pace)
        isolate = CAN_FORK and bool(self._isolate or study._timeout_seconds or is_only_rank())
        try:
            if ranks:
                with closing(Supervisor(study, pace, self._worker_starter())) as supervisor:
                    ranks.lead(supervisor, guard, coordinator)
            elif request.jobs or isolate:
                count = min(self._workers, len(self._todo))
                run_on_workers(study, coordinator, guard, self._worker_starter(), count)
            else:
                run_here(study, coordinator, guard, self._todo)
        finally:
            coordinator.checkpoint()
            self._progress.close()

    def _worker_starter(self) -> Starter:
        if self._starter:
            return self._starter
        # Only a command that computes every point by itself can keep a seed set by the model file.
        request = self._request
        alone = self._isolate and self._workers == 1 and len(self._todo) == len(self._study)
        return Starter(self._study, self._guard, request.threads, alone=alone)

    def _new_coordinator(self, pace: Pace) -> Coordinator:
        counter = itertools.count()

        def save(batches: list[Batch], inputs: Inputs) -> None:
            self._checkpoint.save(self._header, f"{self._number}-{next(counter)}", batches, inputs)

        known = self._checkpoint.inputs(self._header)[0]
        coordinator = Coordinator(self._todo, pace, save, self._progress, known)
        coordinator.record(Report(inputs=[inputs_at_import(self._study)]))
        return coordinator

    def _close(self) -> Status:
        checkpoint, header, shard = self._checkpoint, self._header, self._request.shard
        if checkpoint.output_id() == header.attributes["id"]:  # Another run was quicker.
            return status(checkpoint.output)
        self._require_complete()
        present = checkpoint.header()
        if present is None or present.attributes["id"] != header.attributes["id"]:
            raise InvalidOptionError(
                f"another run has started afresh in {checkpoint.folder}, or the folder was "
                "deleted. The points of this run are not used."
            )
        survey = checkpoint.survey(header, shard)
        if shard:
            checkpoint.end_retry(header, shard)
            return tally("unmerged", survey.statuses[self._own(np.arange(len(survey.statuses)))])
        if (survey.statuses == PENDING).any():
            raise StoppedError(
                f"files in {checkpoint.folder} were lost or damaged during the run. "
                "Run the same command to compute their points again."
            )
        checkpoint.finish(header, survey)
        return tally("finished", survey.statuses)

    def _require_complete(self) -> None:
        coordinator = self._coordinator
        if coordinator.changed_files:
            raise InvalidOptionError(
                f"the file {coordinator.changed_files[0]}, which the model reads, has changed "
                f"during the run. The points from before that are saved. {REMEDY}"
            )
        if coordinator.complete:
            return
        if coordinator.error:
            raise _cannot_write(coordinator.error)
        cause = signal.Signals(coordinator.stop_signal or signal.SIGTERM)
        saved = f"{self._total - coordinator.missing:,} of {self._total:,} points saved"
        points = sorted(coordinator.broken_off)
        named = ", ".join(map(self._study._grid.describe, points[:_POINTS_NAMED]))
        named += f" and {len(points) - _POINTS_NAMED:,} more" if len(points) > _POINTS_NAMED else ""
        under_way = f" Under way: {named}." if points else ""
        # One SIGTERM may be a cancellation or a preemption, which say nothing of the next run.
        is_stuck = self._follows_idle_run or (cause == TIME_LIMIT_SIGNAL and bool(points))
        if coordinator.missing == len(self._todo) and cause != signal.SIGINT and is_stuck:
            raise NoProgressError(
                f"stopped by {cause.name} with no progress: this run finished no point, so "
                f"another would not either ({saved}).{under_way} Give the job more time, or set "
                "timeout_seconds below its limit to record such a point as failed."
            )
        raise StoppedError(
            f"stopped by {cause.name} with {saved}.{under_way} Run the same command to go on."
        )


@contextmanager
def _stopping_when_full() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise _cannot_write(error) from None
        raise


def _cannot_write(error: OSError) -> StoppedError:
    return StoppedError(
        f"results cannot be saved: {error}. The checkpoints so far are safe. "
        "Make room or mend the disk, and run the same command to go on."
    )
