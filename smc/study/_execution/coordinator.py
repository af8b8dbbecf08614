"""The side of a run that hands out points and saves results, whatever carries its messages."""

import threading
from collections import deque
from collections.abc import Callable
from time import monotonic

from smc.study._execution.messages import Pace, Report, no_points
from smc.study._execution.progress import Progress
from smc.study._execution.signals import Guard
from smc.study._identity.inputs import Inputs, add_inputs
from smc.study._storage.batch import FAILED, Batch, Points

_UNSAVED_BYTES = 32 << 20


class Coordinator:
    """Leases `points` to the workers that `enrol`, and passes their results to `save`.

    Attributes
    ----------
    missing : int
        How many points have no result yet.
    stop_signal : int or None
        The signal that stopped the run early.
    error : OSError or None
        Why the latest results could not be saved.
    changed_files : list of str
        Data files that changed during the run. Results that may depend on that are dropped.
    broken_off : list of int
        The points that were under way when the run stopped.
    unverified : int
        How many points raised an UnverifiedWarning. `first_unverified` has one and its message.
    lock : RLock
        Held while a message is handled, so that replies need no lock of their own.
    """

    def __init__(
        self,
        points: Points,
        pace: Pace,
        save: Callable[[list[Batch], Inputs], None],
        progress: Progress,
        inputs: Inputs,
    ) -> None:
        self.stop_signal: int | None = None
        self.error: OSError | None = None
        self.changed_files: list[str] = []
        self.broken_off: list[int] = []
        self.unverified = 0
        self.first_unverified = 0, ""
        self._inputs = inputs
        self._unsaved_inputs: Inputs = {}
        self.lock = threading.RLock()
        self.pace = pace
        self._save, self._progress = save, progress
        self._queue = deque([points])
        self._queued = self.missing = len(points)
        self._replies: dict[int, Callable[[Points], None]] = {}
        self._asking: dict[int, int] = {}
        self._dismissed = False
        self._unsaved: list[Batch] = []
        self._unsaved_bytes = 0
        self._saved_at = monotonic()

    @property
    def complete(self) -> bool:
        """Whether every point is done and saved."""
        return self.missing == 0 and not self._unsaved

    @property
    def has_workers(self) -> bool:
        return bool(self._replies)

    @property
    def dismissed(self) -> bool:
        """Whether the workers have been told to leave."""
        return self._dismissed

    def enrol(self, worker: int, reply: Callable[[Points], None]) -> None:
        """Add a worker, before any has reported."""
        self._replies[worker] = reply

    def handle(self, worker: int, report: Report) -> None:
        """Take in a report, and answer the workers that can now be answered."""
        with self.lock:
            self.record(report)
            if report.broken_off is not None:
                self.broken_off.append(report.broken_off)
            if len(report.returned):
                self._queue.appendleft(report.returned)
                self._queued += len(report.returned)
            if report.leaving:
                del self._replies[worker]
                self._asking.pop(worker, None)
            elif report.wanted:
                self._asking[worker] = report.wanted
            if report.stop_signal is not None or self.missing == 0:
                self.dismiss(report.stop_signal)
            while self._asking and self._queued and not self._dismissed:
                asker = next(iter(self._asking))
                self._replies[asker](self._lease(self._asking.pop(asker)))

    def record(self, report: Report) -> None:
        """Keep a report's results for the next checkpoint."""
        with self.lock:
            for inputs in report.inputs:
                news = {
                    name: each for name, each in inputs.items() if self._inputs.get(name) != each
                }
                self.changed_files += add_inputs(self._inputs, news)
                self._unsaved_inputs |= {name: self._inputs[name] for name in news}
            if self.changed_files:
                self.dismiss()
            elif batch := report.batch:
                self._unsaved.append(batch)
                self._unsaved_bytes += batch.nbytes
                self.missing -= len(batch)
                if rows := batch.unverified:
                    if not self.unverified:
                        message = batch.columns["results/message"][rows[0]]
                        self.first_unverified = int(batch.points[rows[0]]), message
                    self.unverified += len(rows)
                self._progress.advance(len(batch), int((batch.statuses == FAILED).sum()))

    def dismiss(self, stop_signal: int | None = None) -> None:
        """Tell every worker to send what it has and leave."""
        with self.lock:
            if not self._dismissed:
                self._dismissed, self.stop_signal = True, stop_signal
                for reply in self._replies.values():
                    reply(no_points())

    def tick(self, guard: Guard) -> None:
        """Heed a signal to this process, show progress, and save if that is due."""
        if guard.stop_signal is not None:
            self.dismiss(guard.stop_signal)
        self._progress.show()
        due = monotonic() - self._saved_at >= self.pace.checkpoint
        if self._unsaved_bytes > _UNSAVED_BYTES:
            with self.lock:  # Workers that outrun the disk must wait for it.
                self.checkpoint()
        elif due or self._dismissed:
            self.checkpoint()

    def checkpoint(self) -> None:
        """Save the results that have come in. If that fails, keep them and stop the run."""
        with self.lock:
            batches, size = self._unsaved[:], self._unsaved_bytes
            if not batches:
                return
            inputs, self._unsaved_inputs = self._unsaved_inputs, {}
        self._saved_at = monotonic()
        try:
            self._save(batches, inputs)
        except OSError as error:
            with self.lock:
                self.error, self._unsaved_inputs = error, inputs | self._unsaved_inputs
                self.dismiss()
            return
        with self.lock:
            del self._unsaved[: len(batches)]
            self._unsaved_bytes -= size

    def _lease(self, wanted: int) -> Points:
        # Leases shrink towards the end, so that all workers finish together.
        count = min(wanted, -(-self._queued // (2 * len(self._replies))))
        front = self._queue.popleft()
        if len(front) > count:
            self._queue.appendleft(front[count:])
        self._queued -= len(front[:count])
        return front[:count]
