"""Running a study from start to finish: alone, on local processes or on MPI ranks."""

from __future__ import annotations

import os
import signal
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from smc.study._definition.study import Study
from smc.study._execution.processes import Processes, clean_processes
from smc.study._execution.signals import Guard
from smc.study._request import Request, checked_request
from smc.study._stops import StoppedError

if TYPE_CHECKING:
    from smc.study._status import Status


def run(
    study: Study | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    threads: int | None = None,
    shard: tuple[int, int] | None = None,
    retry_failed: bool = False,
    reuse: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Status:
    """Compute the points of `study` that `output` lacks, and write it.

    Under ``mpiexec`` or ``srun`` every rank makes the same call, and gets the same answer. Before
    saved points are kept, a few of them are computed again and compared.

    Parameters
    ----------
    study : Study or path
        The study, or its TOML file.
    output : path
        The HDF5 file to write. Until it is whole, checkpoints go to ``<output>.parts``.
    jobs : int, optional
        Work in this many local processes, without MPI. A point that crashes one is recorded as
        failed. With neither `jobs`, MPI nor a time limit, the model runs in this process,
        and only the data files that the study lists in `inputs` are watched for changes.
    threads : int, optional
        BLAS threads per process. The default is one, unless a variable such as
        ``OMP_NUM_THREADS`` is set.
    shard : (int, int), optional
        Compute only shard i of n, and leave writing `output` to `merge`.
    retry_failed : bool
        Compute the failed points again.
    reuse : bool
        Keep the finished points of `output` whose parameters are still in the grid, though the
        grid, the code or a data file has changed.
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
    InvalidOptionError
        If `output` holds another study, or this one before a change that alters its results.
    StoppedError
        After SIGTERM or SIGUSR1, or on a full disk. Ctrl-C also saves before it raises
        `KeyboardInterrupt`.

    Warns
    -----
    UnverifiedWarning
        If saved points could not be checked, or if a point has raised this warning.

    Examples
    --------
    >>> import tempfile, smc
    >>> from smc.study import Study, run
    >>> def queue(load):
    ...     return smc.QBD([[1.0]], [[-1.0 - load]], [[load]])
    >>> study = Study(queue, grid={"load": [0.5, 0.9, 1.1]}, measures=["mean"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(run(study, f"{folder}/queue.h5"))
    finished: 3 of 3 points done (2 ok, 1 not ergodic)
    """
    request = checked_request(
        output, jobs, threads, shard, retry_failed=retry_failed, reuse=reuse, overwrite=overwrite
    )
    return carry_out(study, request, progress=progress, isolate=False)


def carry_out(
    study: Study | str | os.PathLike[str],
    request: Request,
    *,
    progress: bool,
    isolate: bool,
    clean: Processes | None = None,
) -> Status:
    """Run the study. The options are those of `Run`."""
    with Guard() as guard, ExitStack() as stack:
        if clean is None and request.jobs:
            clean = stack.enter_context(closing(clean_processes()))
        # A fork server imports its libraries meanwhile.
        from smc.study._steps import Run

        try:
            steps = Run(request, guard, progress=progress, isolate=isolate, clean=clean)
            return steps.carry_out(study)
        except StoppedError as stopped:
            if guard.stop_signal == signal.SIGINT:
                raise KeyboardInterrupt(str(stopped)) from None
            raise
