"""The policy's first strategies for a small, stable QBD, as one call of a kernel.

At four phases the arithmetic takes microseconds, and the general loop several times as long to
steer it. The kernels are those of the general loop, and so is the answer, except that the scaled
reduction ends sooner here and must then pass a test of its residual.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from smc._kernels.linalg import Monitor, Outcome
from smc._kernels.small_qbd import SmallQBDPath
from smc._types import Array
from smc.chains._skip_free import QBD
from smc.equations._accuracy.certificate import (
    LARGE_ENTRY,
    NOISE_RESIDUAL,
    ROUGH_RESIDUALS,
    small_bound,
)
from smc.equations._methods.cyclic_reduction import (
    SCALED_LIMIT,
    SCALED_REMARK,
    UNSHIFTED_LIMIT,
)
from smc.equations._policy import (
    DENSE_QBD,
    EXPLICIT,
    LARGE_QBD,
    SCALED,
    SCALED_DRIFT,
    SMALL_QBD,
    Strategy,
)
from smc.equations._problem import MethodResult
from smc.equations._settings import DEFAULTS
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, solver_of


class _Scaling(NamedTuple):
    """The scaled reduction's limits, and the tests by which its answer is kept."""

    least_size: int = DENSE_QBD
    least_drift: float = SCALED_DRIFT
    tol: float = 3e-13  # Its estimate is mostly 30 times too high; `residual` catches the rest.
    max_iter: int = SCALED_LIMIT
    least_entry: float = LARGE_ENTRY
    residual: float = ROUGH_RESIDUALS[0]
    entry_residual: float = NOISE_RESIDUAL


def _examined_further(chain: QBD, g: Array, monitor: Monitor) -> Solution | None:
    """Near load 1, and with slowly mixing phases, the first bound is far above the error."""
    with np.errstate(all="ignore"):
        solver = solver_of(chain, DEFAULTS)
        certificate, error, remarks = solver.certify(SMALL_QBD, MethodResult(g, Outcome.CONVERGED))
        if not error <= solver.good_enough(SMALL_QBD):
            return None
        return solver.solution(Attempt(SMALL_QBD, certificate, error, monitor.trace(), remarks))


def _how(strategy: Strategy, *remarks: str) -> dict[str, Any]:
    """What a solution says of its strategy. The other attributes are only given their place."""
    return dict.fromkeys(Solution.__annotations__) | {
        "method": strategy.name,
        "shift": strategy.shift,
        "dual": strategy.dual,
        "reason": "; ".join([strategy.reason, *remarks]),
        "_has_accurate_entries": True,
    }


# What `solve` gives with its default options; None where its general loop must decide.
small_qbd_path = SmallQBDPath(
    qbd_type=QBD,
    solution_type=Solution,
    small_bounds=[small_bound(m) for m in range(LARGE_QBD)],
    max_iter=UNSHIFTED_LIMIT,
    reduced=_how(SMALL_QBD),
    scaled=_how(SCALED, SCALED_REMARK),
    explicit=_how(EXPLICIT),
    scaling=_Scaling(),
    examine=_examined_further,
)
