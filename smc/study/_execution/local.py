"""Running without MPI: on worker processes, or in the caller's own process."""

from collections import deque
from contextlib import ExitStack, nullcontext
from time import monotonic

from smc.study._definition.imports import SourceFinder
from smc.study._definition.study import Study
from smc.study._execution.coordinator import Coordinator
from smc.study._execution.messages import Report
from smc.study._execution.signals import Guard
from smc.study._execution.starter import Starter
from smc.study._execution.supervisor import Supervisor, supervise
from smc.study._execution.threads import repeating
from smc.study._points.evaluator import Evaluator
from smc.study._points.randomness import global_generators_kept
from smc.study._storage.batch import Points, Row


def run_on_workers(
    study: Study, coordinator: Coordinator, guard: Guard, starter: Starter, count: int
) -> None:
    """Coordinate and supervise `count` workers."""

    def attend() -> float:
        coordinator.tick(guard)
        return coordinator.pace.tick

    with ExitStack() as stack:
        supervisors = {}
        for worker in range(count):
            supervisors[worker] = Supervisor(study, coordinator.pace, starter)
            stack.callback(supervisors[worker].close)
            coordinator.enrol(worker, supervisors[worker].lease)
        supervise(supervisors, coordinator.handle, attend, coordinator.pace.tick)


def run_here(study: Study, coordinator: Coordinator, guard: Guard, points: Points) -> None:
    """Compute `points` in this thread, while another one saves them."""
    done: deque[Row] = deque()

    def hand_in() -> None:
        with coordinator.lock:
            rows = [done.popleft() for _ in range(len(done))]
            coordinator.record(Report.of(rows, study._schema))

    def tick() -> None:
        hand_in()
        coordinator.tick(guard)
        if coordinator.dismissed and coordinator.missing:
            guard.stop_from_thread()

    with (
        nullcontext() if study._seed is None else global_generators_kept(),
        repeating(tick, coordinator.pace.tick, guard),
        SourceFinder().installed(),
        Evaluator(study, guard) as evaluate,
    ):
        due = monotonic() + coordinator.pace.lease
        for point in map(int, points):
            if (row := evaluate(point)) is None:
                coordinator.broken_off.append(point)
                break
            done.append(row)
            if monotonic() > due:  # This waits while the disk is behind.
                hand_in()
                due = monotonic() + coordinator.pace.lease
    hand_in()
    coordinator.dismiss(guard.stop_signal)
