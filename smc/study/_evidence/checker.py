"""The checks of one run, and keeping them from using up the time of a job that is requeued."""

import signal
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from smc.study._definition.shards import Shard
from smc.study._definition.study import Study
from smc.study._evidence.outcomes import OTHER_ARITHMETIC, SAME_ARITHMETIC
from smc.study._evidence.recheck import BRIEF_SECONDS, Finding, Recheck, Stopwatch
from smc.study._evidence.witnesses import compare_witnesses, take_witness, witnesses_in
from smc.study._execution.probes import Probe
from smc.study._execution.signals import Guard
from smc.study._stops import NoProgressError, StoppedError
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.layout import Header
from smc.study._storage.provenance import arithmetic_of, describe_run
from smc.study._storage.resume import Kept, Plan

_UNWATCHED = "the model reads files, and without jobs only those named in inputs are watched"


class Checker:
    """Checks the points that a plan keeps.

    A check that is not brief leaves a mark, which the next saved point removes. A run that finds
    the mark checks only briefly. So a job too short for the check and a point still goes on.

    Attributes
    ----------
    took_long : bool
        Whether this run has left the mark.
    """

    def __init__(
        self,
        study: Study,
        checkpoint: Checkpoint,
        shard: Shard | None,
        guard: Guard,
        new_probe: Callable[[], Probe],
    ) -> None:
        self._study, self._checkpoint, self._shard = study, checkpoint, shard
        self._guard, self._new_probe = guard, new_probe
        self._mark: Path | None = None
        self.took_long = False

    def check(self, plan: Plan) -> Finding:
        """Raises StoppedError if a signal comes meanwhile."""
        study, kept = self._study, plan.kept
        if kept is None or study._check_seconds == 0:
            return Finding()
        if not plan.is_finished:
            self._mark = self._checkpoint.checking_mark(plan.header, self._shard)
        is_hurried = self._mark is not None and self._mark.exists()
        limit = min(study._check_seconds, BRIEF_SECONDS) if is_hurried else study._check_seconds
        with self._new_probe() as probe:
            watch, tolerance = Stopwatch(study, probe, limit), self._tolerance(kept)
            finding = Recheck(study, kept, watch, self._leave_mark).finding(tolerance)
            if probe.reads_unseen_files and not (study._inputs or kept.doubt or finding.mismatch):
                kept = kept._replace(doubt=_UNWATCHED)
                finding = Recheck(study, kept, watch, self._leave_mark).finding(tolerance)
        if self._guard.stop_signal is not None:
            self._stop(signal.Signals(self._guard.stop_signal), is_hurried=is_hurried)
        if is_hurried and finding.unverified:
            haste = " The check was kept brief, because the last run saved no point after its own."
            finding = finding._replace(unverified=finding.unverified + haste)
        if not (finding.mismatch or self._shard):
            shards = compare_witnesses(kept.header, witnesses_in(self._checkpoint, kept.header))
            finding = finding._replace(mismatch=shards.mismatch)
        if finding.mismatch:
            self.remove_mark()
        return finding

    def remove_mark(self) -> None:
        if self._mark:
            self._mark.unlink(missing_ok=True)
            self._mark = None

    def leave_witness(self, header: Header) -> None:
        """For a shard whose own points are all saved."""
        study, checkpoint, shard = self._study, self._checkpoint, self._shard
        assert shard is not None
        if checkpoint.lacks_witness(header, shard):
            with self._new_probe() as probe:
                watch = Stopwatch(study, probe, study._check_seconds)
                parts = checkpoint.parts(header, shard)
                witness = take_witness(study, header, parts, watch, self._arithmetic)
            if witness:
                with suppress(FileNotFoundError):  # The merge has not waited for it.
                    checkpoint.save_witness(header, shard, witness.as_json())

    @cached_property
    def _arithmetic(self) -> str:
        return arithmetic_of(describe_run(1, None))

    def _tolerance(self, kept: Kept) -> float:
        is_current = "values_digest" in kept.header.attributes
        if is_current and all(arithmetic_of(run) == self._arithmetic for run in kept.runs):
            return SAME_ARITHMETIC
        options = (self._study._solver, self._study._stationary)
        return max(OTHER_ARITHMETIC, *(10 * (each.get("tol") or 0) for each in options))

    def _leave_mark(self) -> None:
        if self._mark and not self.took_long:
            self._mark.parent.mkdir(exist_ok=True)
            self._mark.touch()
            self.took_long = True

    def _stop(self, cause: signal.Signals, *, is_hurried: bool) -> None:
        stopped = f"stopped by {cause.name} while the saved points were being checked"
        if cause == signal.SIGINT:
            self.remove_mark()
        elif is_hurried:
            raise NoProgressError(f"{stopped}, with no progress again. Give the job more time.")
        else:
            self._leave_mark()
        raise StoppedError(f"{stopped}. Run the same command to go on.")
