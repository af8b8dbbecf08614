"""Running on the ranks that an MPI launcher started.

Rank 0 coordinates in a thread while it computes like the others. Nothing here blocks inside
MPI: a blocking call spins a core and holds back Python's signal handlers.
"""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from smc.errors import InvalidOptionError, SMCError
from smc.study._execution.coordinator import Coordinator
from smc.study._execution.signals import Guard
from smc.study._execution.threads import repeating
from smc.study._execution.worker import Report
from smc.study._storage.batch import Points

_Result = TypeVar("_Result")

# SLURM_NTASKS is absent on purpose: it is also set for a lone process in a batch script.
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID")
_SERVE_SECONDS = 0.002
SWITCH_SECONDS = 0.0005
_ABORT_STATUS = 70


def launched_ranks() -> "Ranks | None":
    """The ranks of this job, or None if this process is alone."""
    counts = {name: _integer(name) for name in _SIZE_VARIABLES}
    counts |= {name: _integer(name) + 1 for name in _RANK_VARIABLES}
    variable = max(counts, key=counts.__getitem__)
    evidence = f"{variable}={os.environ.get(variable)}"
    several = counts[variable] > 1
    # A launcher that gives only the rank leaves rank 0 to ask MPI.
    unsure = any(name in os.environ for name in _RANK_VARIABLES) and not any(
        name in os.environ for name in _SIZE_VARIABLES
    )
    if not (several or unsure or "mpi4py.MPI" in sys.modules):
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if not several:
            return None
        raise InvalidOptionError(
            f"a launcher started several processes ({evidence}), but MPI cannot be loaded: "
            f"{error}. Install smcsolver[mpi] or smcsolver[mpich], or use --jobs and no launcher."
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
    """The processes of an MPI job. On ranks other than 0 it is also the worker's link."""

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

    def send(self, report: Report) -> None:
        _wait(self._world.isend(report, dest=0).Test)

    def receive(self, give_up: Callable[[], bool]) -> Points | None:
        message = _wait(lambda: self._world.improbe(source=0) or give_up())
        return None if message is True else message.recv()

    def has_message(self) -> bool:
        return self._world.iprobe(source=0)

    @contextmanager
    def serving(self, coordinator: Coordinator, guard: Guard) -> Iterator[None]:
        """Answer the other ranks from a thread, and on leaving wait until they have left."""
        sends: list[Any] = []
        status = self._mpi.Status()

        def reply(rank: int, lease: Points) -> None:
            sends.append(self._world.isend(lease, dest=rank))

        def serve_one() -> bool:
            with coordinator.lock:
                message = self._world.improbe(status=status)
                if message is not None:
                    coordinator.handle(status.Get_source(), message.recv())
                elif sends:
                    sends[:] = [send for send in sends if not send.Test()]
                return message is not None

        def serve() -> None:
            try:
                while serve_one():
                    pass
            except BaseException:
                self._abort()

        for rank in range(1, self.size):
            coordinator.enrol(rank, partial(reply, rank))
        # Each MPI call gives up the GIL, and a model in pure Python keeps it for this long.
        usual = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_SECONDS)
        try:
            with repeating(serve, _SERVE_SECONDS, guard):
                yield
                _wait(lambda: not coordinator.has_workers and not sends)
        finally:
            sys.setswitchinterval(usual)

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
        time.sleep(min(max(1e-4, (time.monotonic() - start) / 8), 0.02))
    return result


def _integer(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
