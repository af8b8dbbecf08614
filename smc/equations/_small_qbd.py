"""The policy's first strategy for a small, stable QBD, as one call of a kernel.

At four phases the arithmetic takes microseconds, and the general loop several times as long to
steer it. The kernels and the answer are those of the general loop.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from smc._kernels.linalg import Monitor, Outcome
from smc._kernels.small_qbd import SmallQBDPath
from smc._types import Array
from smc.chains._skip_free import QBD
from smc.equations._accuracy.certificate import small_bound
from smc.equations._methods.cyclic_reduction import UNSHIFTED_LIMIT
from smc.equations._policy import EXPLICIT, LARGE_QBD, SMALL_QBD, Strategy
from smc.equations._problem import MethodResult
from smc.equations._settings import DEFAULTS
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, solver_of


def _examined_further(chain: QBD, g: Array, monitor: Monitor) -> Solution | None:
    """Near load 1, and with slowly mixing phases, the first bound is far above the error."""
    with np.errstate(all="ignore"):
        solver = solver_of(chain, DEFAULTS)
        certificate, error, remarks = solver.certify(SMALL_QBD, MethodResult(g, Outcome.CONVERGED))
        if not error <= solver.good_enough(SMALL_QBD):
            return None
        return solver.solution(Attempt(SMALL_QBD, certificate, error, monitor.trace(), remarks))


def _how(strategy: Strategy) -> dict[str, Any]:
    """What a solution says of its strategy. The other fields are only given their place."""
    return dict.fromkeys(field.name for field in fields(Solution)) | {
        "method": strategy.name,
        "shift": strategy.shift,
        "dual": strategy.dual,
        "reason": strategy.reason,
        "_has_accurate_entries": True,
    }


# What `solve` gives with its default options; None where its general loop must decide.
small_qbd_path = SmallQBDPath(
    qbd_type=QBD,
    solution_type=Solution,
    small_bounds=[small_bound(m) for m in range(LARGE_QBD)],
    max_iter=UNSHIFTED_LIMIT,
    reduced=_how(SMALL_QBD),
    explicit=_how(EXPLICIT),
    examine=_examined_further,
)
