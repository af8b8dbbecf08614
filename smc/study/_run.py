"""Running a study from start to finish: alone, on local processes or on MPI ranks."""

import errno
import itertools
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from smc.errors import InvalidOptionError, SMCError
from smc.study._definition.study import Study
from smc.study._execution.blas import default_threads, limit_threads
from smc.study._execution.coordinator import Coordinator, LocalLink
from smc.study._execution.mpi import Ranks, launched_ranks
from smc.study._execution.processes import Processes
from smc.study._execution.progress import Progress
from smc.study._execution.shards import Shard
from smc.study._execution.signals import Guard
from smc.study._execution.threads import repeating
from smc.study._execution.worker import Pace, Worker
from smc.study._status import Status, status, tally
from smc.study._storage.batch import PENDING, Batch
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.layout import Header
from smc.study._storage.parts import write_part
from smc.study._storage.provenance import describe_run
from smc.study._storage.resume import new_header, prepare

MAX_JOBS = 1024
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class StoppedError(SMCError):
    """A study stopped early, on a signal or a full disk. Running it again goes on from there."""


@dataclass(frozen=True)
class _Request:
    output: str | os.PathLike[str]
    jobs: int | None
    threads: int
    shard: Shard | None
    retry_failed: bool
    overwrite: bool
    progress: bool


def run(
    study: Study | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    threads: int | None = None,
    shard: tuple[int, int] | None = None,
    retry_failed: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Status:
    """Compute the points of `study` that `output` lacks, and write it.

    Under ``mpiexec`` or ``srun`` every rank makes the same call, and gets the same answer.

    Parameters
    ----------
    study : Study or path
        The study, or its TOML file.
    output : path
        The HDF5 file to write. Until it is whole, checkpoints go to ``<output>.parts``.
    jobs : int, optional
        Work in this many local processes, without MPI.
    threads : int, optional
        BLAS threads per process. The default is one, unless a variable such as
        ``OMP_NUM_THREADS`` is set.
    shard : (int, int), optional
        Compute only shard i of n, and leave writing `output` to `merge`.
    retry_failed : bool
        Compute the failed points again.
    overwrite : bool
        Start afresh, and replace `output` once the new results are whole.
    progress : bool
        Report to standard error.

    Returns
    -------
    Status
        The points of the study, or of the shard, by status.

    Raises
    ------
    StoppedError
        After SIGTERM or SIGUSR1, or on a full disk. Ctrl-C also saves before it raises
        `KeyboardInterrupt`.

    Examples
    --------
    >>> import tempfile, smc
    >>> def queue(load):
    ...     return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])
    >>> study = Study(queue, grid={"load": [0.5, 0.9, 1.1]}, measures=["mean"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(run(study, f"{folder}/queue.h5"))
    finished: 3 of 3 points done (2 ok, 1 not ergodic)
    """
    for name, count in (("jobs", jobs), ("threads", threads)):
        if count is not None and not (isinstance(count, Integral) and 1 <= count <= MAX_JOBS):
            raise InvalidOptionError(f"{name} is {count!r}: give a number from 1 to {MAX_JOBS}.")
    part = None if shard is None else Shard.parse(shard)
    request = _Request(
        output, jobs, threads or default_threads(), part, retry_failed, overwrite, progress
    )
    with Guard() as guard:
        ranks = launched_ranks()
        guard.listen()
        try:
            with ranks.joined() if ranks else nullcontext(), ExitStack() as stack:
                return _Run(request, guard, ranks, stack).carry_out(study)
        except StoppedError as stopped:
            if guard.stop_signal == signal.SIGINT:
                raise KeyboardInterrupt(str(stopped)) from None
            raise


class _Run:
    """The steps of a run. Every rank takes each; `_lead` leaves the files to rank 0."""

    def __init__(
        self, request: _Request, guard: Guard, ranks: Ranks | None, stack: ExitStack
    ) -> None:
        self._request, self._guard, self._ranks, self._stack = request, guard, ranks, stack
        self._workers = ranks.size if ranks else request.jobs or 1
        self._progress = Progress(request.progress)

    def carry_out(self, study: Study | str | os.PathLike[str]) -> Status:
        fingerprints = self._on_all(lambda: self._load(study))
        self._stack.enter_context(limit_threads(self._request.threads))
        if finished := self._lead(lambda: self._open(fingerprints)):
            return finished
        if self._ranks and self._ranks.rank > 0:
            Worker(self._study, self._guard, self._ranks, self._pace).run()
        else:
            self._coordinate()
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

    def _load(self, study: Study | str | os.PathLike[str]) -> tuple[object, ...]:
        """Read the study, and give what all ranks must have in common."""
        if self._ranks and self._request.jobs is not None:
            raise InvalidOptionError("--jobs is for running without MPI: drop it or the launcher.")
        self._study = study if isinstance(study, Study) else Study.from_file(study)
        self._pace = Pace.of(self._study, self._workers)
        if self._request.jobs is None:
            self._guard.limit_points(self._study._timeout_seconds)
        self._wanted = new_header(self._study)
        made_of = (self._wanted.attributes[f"{each}_fingerprint"] for each in ("study", "code"))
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
        self._stack.enter_context(checkpoint.claim(request.shard))
        with checkpoint.gate():
            if not prepare(
                checkpoint, self._wanted, overwrite=request.overwrite, retry=request.retry_failed
            ):
                self._progress.say(
                    f"{request.output} already holds these results; --overwrite computes them anew."
                )
                return status(request.output)
            self._number = checkpoint.add_run(describe_run(self._workers, request.shard))
            if request.retry_failed:
                checkpoint.begin_retry(request.shard, self._number)
        header = checkpoint.header()
        assert header is not None
        self._header: Header = header
        statuses = checkpoint.survey(header, request.shard, retry=True).statuses
        self._todo = self._own(np.flatnonzero(statuses == PENDING))
        total = self._total = len(self._own(np.arange(len(statuses))))
        self._progress.start(total, total - len(self._todo))
        self._progress.say(self._opening_line())
        return None

    def _own(self, points: np.ndarray) -> np.ndarray:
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

    def _coordinate(self) -> None:
        request, guard = self._request, self._guard
        counter = itertools.count()

        def save(batches: list[Batch]) -> None:
            write_part(self._checkpoint.part_file(self._number, next(counter)), batches)

        coordinator = self._coordinator = Coordinator(self._todo, self._pace, save, self._progress)
        try:
            if request.jobs is not None:
                count = min(request.jobs, len(self._todo))
                Processes(self._study, coordinator, count, request.threads).run(guard)
            else:
                worker = Worker(self._study, guard, LocalLink(coordinator), self._pace)
                with (
                    repeating(lambda: coordinator.tick(guard), self._pace.tick, guard),
                    self._ranks.serving(coordinator, guard) if self._ranks else nullcontext(),
                ):
                    worker.run()
        finally:
            coordinator.checkpoint()
            self._progress.close()

    def _close(self) -> Status:
        checkpoint, coordinator, shard = self._checkpoint, self._coordinator, self._request.shard
        if coordinator.error and not coordinator.complete:
            raise _cannot_write(coordinator.error)
        if not coordinator.complete:
            cause = signal.Signals(coordinator.stop_signal or signal.SIGTERM).name
            raise StoppedError(
                f"stopped by {cause} with {self._total - coordinator.missing:,} of "
                f"{self._total:,} points saved. Run the same command to go on."
            )
        survey = checkpoint.survey(self._header, shard)
        if shard:
            checkpoint.end_retry(shard)
            return tally("unmerged", survey.statuses[self._own(np.arange(len(survey.statuses)))])
        if (survey.statuses == PENDING).any():
            raise StoppedError(
                f"files in {checkpoint.folder} were lost or damaged during the run. "
                "Run the same command to compute their points again."
            )
        checkpoint.finish(self._header, survey)
        return tally("finished", survey.statuses)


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
