"""The steps of a run: load the study, open the checkpoint, compute, and write the output."""

import itertools
import os
import signal
from collections.abc import Callable
from contextlib import ExitStack, closing

import numpy as np

from smc._core.notices import warn
from smc.errors import InvalidOptionError, SMCError, UnverifiedWarning
from smc.study._definition.study import Study
from smc.study._evidence.checker import Checker
from smc.study._execution.blas import limit_threads
from smc.study._execution.coordinator import Coordinator
from smc.study._execution.launcher import is_only_rank, launch
from smc.study._execution.local import run_here, run_on_workers
from smc.study._execution.messages import Pace, Report
from smc.study._execution.mpi import Ranks, is_spokesman, start_ranks
from smc.study._execution.probes import Probe, ProbeHere, ProbeInWorker
from smc.study._execution.processes import Processes
from smc.study._execution.progress import Progress
from smc.study._execution.signals import Guard
from smc.study._execution.starter import Starter
from smc.study._execution.supervisor import Supervisor
from smc.study._identity.inputs import Inputs, changed_inputs, declared_inputs
from smc.study._identity.sources import digest
from smc.study._planning import claimed_plan
from smc.study._request import Request
from smc.study._status import Status, status, tally
from smc.study._stops import StoppedError, cannot_write, stop_error, stopping_when_full
from smc.study._storage.batch import PENDING, UNVERIFIED, Batch, Points
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.headers import new_header
from smc.study._storage.provenance import describe_run
from smc.study._storage.resume import REMEDY, Plan, Planner


class Run:
    """Every rank takes each step; `_lead` leaves the files to rank 0.

    With `isolate`, even a lone process leaves the points to a worker. `clean` may be a source of
    workers that was made before any user code ran.
    """

    def __init__(
        self,
        request: Request,
        guard: Guard,
        *,
        progress: bool,
        isolate: bool,
        clean: Processes | None,
    ) -> None:
        self._request, self._guard, self._isolate, self._clean = request, guard, isolate, clean
        self._progress = Progress(progress)
        self._ranks: Ranks | None = None
        self._stack = ExitStack()
        self._early_warnings: list[str] | None = []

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
            self._guard.listen()  # MPI or the model's imports may have put in their own handlers.
            self._workers = self._ranks.size if self._ranks else request.jobs or 1
            self._agree_on_the_study(failure)
            if finished := self._lead(self._open):
                return finished
            self._compute()
            outcome = self._lead(self._close)
        assert outcome is not None
        self._warn_of_unverified_points()
        return outcome

    def _on_all(self, task: Callable[[], object]) -> list:
        return self._ranks.agree(task) if self._ranks else [task()]

    def _lead(self, task: Callable[[], Status | None]) -> Status | None:
        def on_rank_zero() -> Status | None:
            with stopping_when_full():
                return None if self._ranks and self._ranks.rank > 0 else task()

        return self._on_all(on_rank_zero)[0]

    def _load(self, study: Study | str | os.PathLike[str], *, for_ranks: bool) -> None:
        request = self._request
        study = self._study = study if isinstance(study, Study) else Study.from_file(study)
        self._wanted = new_header(study)
        self._stack.enter_context(limit_threads(request.threads))
        self._starter = Starter(study, request.threads, self._clean, self._warn_of_workers)
        self._stack.callback(self._starter.close)
        if for_ranks:
            self._starter.prepare()

    def _warn_of_workers(self, text: str) -> None:
        if self._early_warnings is not None:  # Which rank is to speak is not known yet.
            self._early_warnings.append(text)
        elif is_spokesman():
            warn(text)

    def _agree_on_the_study(self, failure: Exception | None) -> None:
        def own() -> tuple[object, object, int]:
            request = self._request
            if self._ranks and request.jobs is not None:
                raise InvalidOptionError(
                    "--jobs is for running without MPI: drop it or the launcher."
                )
            if failure:
                raise failure
            attributes = self._wanted.attributes
            stated = attributes["study_digest"], attributes["code_digest"]
            values = attributes["values_digest"], digest(attributes["settings"])
            return (*stated, request.name, request.shard), values, self._starter.entropy

        def compare() -> None:
            if len(set(studies)) > 1:
                raise InvalidOptionError(
                    "the ranks have different studies, models, outputs or shards: "
                    "they share one run, so give them all the same."
                )
            if len(set(values)) > 1:
                warn(
                    "a value that the model or a measure refers to differs between the ranks. "
                    "Unless it is only a cache or a counter, they compute different studies.",
                    UnverifiedWarning,
                )

        studies, values, entropies = zip(*self._on_all(own), strict=True)
        self._lead(compare)
        self._starter.entropy = entropies[0]
        early, self._early_warnings = self._early_warnings, None
        for text in early or ():
            self._warn_of_workers(text)

    @property
    def _uses_workers(self) -> bool:
        wanted = self._ranks or self._request.jobs or self._isolate or is_only_rank()
        return bool(wanted or self._study._timeout_seconds)

    def _new_probe(self) -> Probe:
        if self._uses_workers:
            return ProbeInWorker(self._study, self._guard, self._starter)
        return ProbeHere(self._study, self._guard)

    def _open(self) -> Status | None:
        """Claim the output and find what is left to do. A status means that nothing is."""
        request, study = self._request, self._study
        checkpoint = self._checkpoint = Checkpoint(request.output)
        self._declared = declared_inputs(study._inputs, study._folder, request.output)
        self._inputs = study._source_inputs() | self._declared
        if request.output in [(study._folder / name).resolve() for name in self._inputs]:
            raise InvalidOptionError(f"the study reads {request.name}: choose another output.")
        self._checker = Checker(study, checkpoint, request.shard, self._guard, self._new_probe)
        planner = Planner(checkpoint, study, self._wanted, self._inputs)
        plan = self._stack.enter_context(claimed_plan(request, checkpoint, planner, self._check))
        header = self._header = plan.header
        if plan.is_finished:
            if not request.shard:
                checkpoint.tidy(header)
            self._progress.say(
                f"{request.name} already holds these results; --overwrite computes them anew."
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

    def _check(self, plan: Plan) -> str:
        """Compute some kept points again, and give the first difference."""
        finding = self._checker.check(plan)
        if finding.mismatch and (self._request.reuse or self._request.overwrite):
            self._progress.say(f"The results have changed: {finding.mismatch}.")
        elif finding.unverified:
            warn(f"{self._request.name}: {finding.unverified}", UnverifiedWarning)
        elif finding.agreed and not finding.mismatch:
            unwatched = " Without workers, only the data files named in inputs are watched."
            self._progress.say(
                f"{finding.agreed:,} of the saved points were computed again, and agree."
                + ("" if self._uses_workers else unwatched)
            )
        return finding.mismatch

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
        study, guard, ranks, starter = self._study, self._guard, self._ranks, self._starter
        pace = Pace.of(study, self._workers)
        if ranks and ranks.rank > 0:
            with closing(Supervisor(study, pace, starter)) as supervisor:
                ranks.follow(supervisor, guard, pace)
            return
        coordinator = self._coordinator = self._new_coordinator(pace)
        try:
            if ranks:
                with closing(Supervisor(study, pace, starter)) as supervisor:
                    ranks.lead(supervisor, guard, coordinator)
            elif self._uses_workers:
                # Only a command that computes every point in one worker can keep the model's seed.
                is_whole = len(self._todo) == len(study)
                starter.next_is_alone = self._isolate and self._workers == 1 and is_whole
                count = min(self._workers, len(self._todo))
                run_on_workers(study, coordinator, guard, starter, count)
            else:
                run_here(study, coordinator, guard, self._todo)
        finally:
            coordinator.checkpoint()
            self._progress.close()

    def _new_coordinator(self, pace: Pace) -> Coordinator:
        counter = itertools.count()

        def save(batches: list[Batch], inputs: Inputs) -> None:
            self._checkpoint.save(self._header, f"{self._number}-{next(counter)}", batches, inputs)
            self._checker.remove_mark()

        known = self._checkpoint.inputs(self._header)[0]
        coordinator = Coordinator(self._todo, pace, save, self._progress, known)
        coordinator.record(Report(inputs=[self._inputs]))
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
            self._checker.remove_mark()
            self._checker.leave_witness(header)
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
        coordinator, study = self._coordinator, self._study
        if changed := [*coordinator.changed_files, *changed_inputs(self._declared, study._folder)]:
            raise InvalidOptionError(
                f"the file {changed[0]}, which the model reads, has changed during the run. "
                f"The points so far are saved. {REMEDY}"
            )
        if coordinator.complete:
            return
        if coordinator.error:
            raise cannot_write(coordinator.error)
        if coordinator.stop_signal == signal.SIGINT:
            self._checker.remove_mark()
        raise stop_error(
            signal.Signals(coordinator.stop_signal or signal.SIGTERM),
            saved=f"{self._total - coordinator.missing:,} of {self._total:,} points saved",
            under_way=[*map(study._grid.describe, sorted(coordinator.broken_off))],
            # After a long check the next run has more time, since it checks only briefly.
            was_idle=coordinator.missing == len(self._todo) and not self._checker.took_long,
            follows_idle_run=self._follows_idle_run,
        )

    def _warn_of_unverified_points(self) -> None:
        if (self._ranks is None or self._ranks.rank == 0) and self._coordinator.unverified:
            point, message = self._coordinator.first_unverified
            warn(
                f"{self._coordinator.unverified:,} of the points are unverified, as their column "
                f"message says. At {self._study._grid.describe(point)}: "
                f"{message.partition(UNVERIFIED)[2]}",
                UnverifiedWarning,
            )
