"""What the environment says of the MPI launcher that started this process, if one did."""

import os
import sys
from typing import NamedTuple

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID")
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "PALS_", "MPI_LOCAL")
# SLURM_NTASKS is absent on purpose: it is also set for a lone process in a batch script.
_STEP_SIZE = "SLURM_STEP_NUM_TASKS"


class Launch(NamedTuple):
    """`evidence` is the variable that shows several processes; without it, MPI must be asked."""

    evidence: str | None


def launch(*, needs_no_mpi: bool) -> Launch | None:
    """None if this process is alone. `needs_no_mpi` holds for --jobs and --shard."""
    sizes = {name: _integer(name) for name in _SIZE_VARIABLES if name in os.environ}
    ranks = {name: _integer(name) + 1 for name in _RANK_VARIABLES if name in os.environ}
    # An interactive srun shell is a job step, and passes its variables on to all that it starts.
    in_srun_shell = "SLURM_PTY_PORT" in os.environ and _integer("SLURM_TASK_PID") != os.getpid()
    if in_srun_shell and os.isatty(0):  # A launcher would have put a pipe in the terminal's place.
        sizes, ranks = {}, {}
    if _STEP_SIZE in os.environ and not (sizes or in_srun_shell or needs_no_mpi):
        sizes[_STEP_SIZE] = _integer(_STEP_SIZE)
    for name, count in (sizes | ranks).items():
        if count > 1:
            return Launch(f"{name}={os.environ[name]}")
    # A launcher that gives only the rank leaves rank 0 to ask MPI.
    mpi = sys.modules.get("mpi4py.MPI")
    has_company = (
        mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1
    )
    return Launch(None) if (ranks and not sizes) or has_company else None


def leave_the_job() -> None:
    """Hide the launcher from a worker. A model that starts MPI then finds itself alone."""
    for name in [each for each in os.environ if each.startswith(_LAUNCHER_PREFIXES)]:
        del os.environ[name]


def is_only_rank() -> bool:
    """Whether a launcher started this process, and no other."""
    return any(_integer(name) == 1 for name in _SIZE_VARIABLES)


def _integer(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
