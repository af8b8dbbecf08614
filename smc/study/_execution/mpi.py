"""Running on the ranks that an MPI launcher started.

Each rank supervises one worker process, and rank 0 also coordinates. No rank runs a model, so
none can be crashed or held up by a point. Nothing here blocks inside MPI: a blocking call spins
a core and holds back Python's signal handlers.
"""

import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from smc.errors import InvalidOptionError, SMCError
from smc.study._execution.coordinator import Coordinator
from smc.study._execution.launcher import Launch
from smc.study._execution.messages import Pace, Report
from smc.study._execution.signals import Guard
from smc.study._execution.supervisor import Supervisor, supervise
from smc.study._execution.threads import repeating
from smc.study._storage.batch import Points

_Result = TypeVar("_Result")

_SERVE_SECONDS = 0.004
_ABORT_STATUS = 70


def start_ranks(launch: Launch) -> "Ranks | None":
    """Start MPI. The ranks of this job, or None if this process turns out to be alone."""
    evidence, several = launch.evidence, launch.evidence is not None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if not several:
            return None
        raise InvalidOptionError(
            f"a launcher started several processes ({evidence}), but MPI cannot be loaded: "
            f"{error}. Install it with `pip install mpi4py` for this system's MPI, or with "
            "`pip install mpi4py mpich` to get one. Or use --jobs and no launcher."
        ) from None
    size = MPI.COMM_WORLD.Get_size()
    if size == 1 and several:
        raise InvalidOptionError(
            f"the launcher started several processes ({evidence}), but MPI sees only one: the "
            f"launcher does not match the MPI library ({MPI.get_vendor()[0]}). Use that library's "
            "mpiexec, or tell srun its interface, as in srun --mpi=pmi2."
        )
    if size > 1 and MPI.Query_thread() < MPI.THREAD_SERIALIZED:
        raise InvalidOptionError(
            "this MPI library was started without MPI_THREAD_SERIALIZED, which a study needs. "
            "Use a build with thread support, or a job array with --shard."
        )
    return Ranks(MPI) if size > 1 else None


def is_spokesman() -> bool:
    """Whether this process is the one to print what every rank knows."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is None or mpi.COMM_WORLD.Get_rank() == 0


class Ranks:
    """The processes of an MPI job."""

    def __init__(self, mpi: Any) -> None:
        self._mpi = mpi
        self._world = mpi.COMM_WORLD.Dup()
        self.rank: int = self._world.Get_rank()
        self.size: int = self._world.Get_size()

    @contextmanager
    def joined(self) -> Iterator[None]:
        """End the whole job on an error that only this rank knows of; else the rest would hang."""
        try:
            yield
        except _Agreed as agreed:
            raise agreed.args[0] from None
        except BaseException:
            self._abort()
        finally:
            self._world.Free()

    def agree(self, task: Callable[[], _Result]) -> list[_Result]:
        """Every rank's result of `task`. Bad input on one rank is raised on all."""
        result, error = None, None
        try:
            result = task()
        except (SMCError, OSError) as caught:
            error = caught
        _wait(self._world.Ibarrier().Test)
        outcomes = self._world.allgather((result, error))
        for _, error in outcomes:
            if error is not None:
                raise _Agreed(error)
        return [result for result, _ in outcomes]

    def follow(self, supervisor: Supervisor, guard: Guard, pace: Pace) -> None:
        """Carry a supervisor's reports to rank 0 and its answers back, until it is dismissed."""
        asked_at: float | None = None
        signal_passed_on = False

        def send(_: int, report: Report) -> None:
            nonlocal asked_at
            _wait(self._world.isend(report, dest=0).Test)
            if report.wanted:
                asked_at = time.monotonic()

        def listen() -> float:
            nonlocal asked_at, signal_passed_on
            if guard.stop_signal is not None and not signal_passed_on:
                signal_passed_on = True  # Perhaps no other process got it.
                send(self.rank, Report(stop_signal=guard.stop_signal))
            while (message := self._world.improbe(source=0)) is not None:
                supervisor.lease(message.recv())
                asked_at = None
            return pace.tick if asked_at is None else _pause(asked_at)

        supervise({self.rank: supervisor}, send, listen, pace.tick)

    def lead(self, supervisor: Supervisor, guard: Guard, coordinator: Coordinator) -> None:
        """Answer all ranks until they have left. A thread saves, so the disk holds up no one."""
        answers: deque[tuple[int, Points]] = deque()
        sends: list[Any] = []
        status = self._mpi.Status()

        def serve() -> float:
            if guard.stop_signal is not None:
                coordinator.dismiss(guard.stop_signal)
            while True:
                while answers:
                    rank, lease = answers.popleft()
                    sends.append(self._world.isend(lease, dest=rank))
                if (message := self._world.improbe(status=status)) is None:
                    sends[:] = [send for send in sends if not send.Test()]
                    return _SERVE_SECONDS
                coordinator.handle(status.Get_source(), message.recv())

        coordinator.enrol(0, supervisor.lease)
        for rank in range(1, self.size):
            coordinator.enrol(rank, partial(lambda to, lease: answers.append((to, lease)), rank))
        tick = coordinator.pace.tick
        with repeating(lambda: coordinator.tick(guard), tick, guard):
            supervise({0: supervisor}, coordinator.handle, serve, tick)
            _wait(lambda: serve() and not (coordinator.has_workers or sends))

    def _abort(self) -> None:
        traceback.print_exc()
        sys.stderr.flush()
        self._world.Abort(_ABORT_STATUS)


class _Agreed(BaseException):
    """Carries an error that every rank is raising."""


def _wait(poll: Callable[[], Any]) -> Any:
    """The first true result of `poll`, sleeping longer the longer it takes."""
    start = time.monotonic()
    while not (result := poll()):
        time.sleep(_pause(start))
    return result


def _pause(waiting_since: float) -> float:
    return min(max(1e-4, (time.monotonic() - waiting_since) / 8), 0.02)
