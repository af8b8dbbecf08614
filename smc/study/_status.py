"""How far a study is, from its files alone."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smc.errors import InvalidFileError
from smc.study._storage.batch import FAILED, NOT_ERGODIC, OK, PENDING
from smc.study._storage.checkpoint import Checkpoint
from smc.study._storage.parts import Survey


@dataclass(frozen=True)
class Status:
    """The saved points of a study, counted by their status.

    Attributes
    ----------
    state : str
        ``"running"``, ``"stopped"`` (run it again to go on), ``"unmerged"`` (every point is
        saved, but the output is not written yet) or ``"finished"``.
    ok, not_ergodic, failed, pending : int
        How many points have each status.

    Examples
    --------
    >>> from smc.study import Status
    >>> print(Status("stopped", ok=7, not_ergodic=0, failed=1, pending=2))
    stopped: 8 of 10 points done (7 ok, 1 failed)
    """

    state: str
    ok: int
    not_ergodic: int
    failed: int
    pending: int

    @property
    def total(self) -> int:
        """The number of points."""
        return self.ok + self.not_ergodic + self.failed + self.pending

    def __str__(self) -> str:
        counts = {"ok": self.ok, "not ergodic": self.not_ergodic, "failed": self.failed}
        detail = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        done = f"{self.total - self.pending:,} of {self.total:,} points done"
        return f"{self.state}: {done}" + (f" ({detail})" if detail else "")


def tally(state: str, statuses: NDArray[Any]) -> Status:
    """Count status codes."""
    codes = (OK, NOT_ERGODIC, FAILED, PENDING)
    return Status(state, *(int(np.count_nonzero(statuses == code)) for code in codes))


def status(output: str | os.PathLike[str]) -> Status:
    """Count the saved points of a running, stopped or finished study, without disturbing it.

    Parameters
    ----------
    output : path
        The output that the study is run into, whether or not that file exists yet.

    Returns
    -------
    Status

    Examples
    --------
    >>> import tempfile
    >>> from smc.study import Study, run, status
    >>> study = Study("smc.models:m_m_1", grid={"load": [0.2, 0.4, 0.6, 0.8]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run(study, f"{folder}/queue.h5", shard=(0, 2))
    ...     print(status(f"{folder}/queue.h5"))
    stopped: 2 of 4 points done (2 ok)
    """
    checkpoint = Checkpoint(output)
    try:
        if header := checkpoint.header():
            running = checkpoint.is_running()
            statuses = checkpoint.survey(header).statuses
            idle = "stopped" if (statuses == PENDING).any() else "unmerged"
            if checkpoint.header():
                return tally("running" if running else idle, statuses)
    except FileNotFoundError:
        pass  # The run has just finished and deleted its parts.
    header = checkpoint.finished_header()
    if header is None:
        raise InvalidFileError(f"no study has been run into {output}: check the name.")
    statuses = Survey(header, [checkpoint.output]).statuses
    return tally("stopped" if (statuses == PENDING).any() else "finished", statuses)
