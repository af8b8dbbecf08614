"""The policy's first strategies for a small, stable QBD, as one call of a kernel.

At four phases the arithmetic takes microseconds, and the general loop several times as long to
steer it. The kernels are those of the general loop, and so is the answer, except that the scaled
reduction ends sooner here and must then pass a test of its residual.
"""

from __future__ import annotations

from dataclasses import fields
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._kernels.linalg import Monitor, Outcome
from smc._kernels.small_qbd import SmallQBDPath
from smc.chains._skip_free import QBD
from smc.equations import _policy
from smc.equations._methods.cyclic_reduction import SCALED_REMARK, Taken, remarks_on
from smc.equations._problem import MethodResult
from smc.equations._settings import DEFAULTS
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, solver_of

if TYPE_CHECKING:
    from smc._types import Array


def _examined_further(chain: QBD, g: Array, monitor: Monitor, taken: Taken) -> Solution | None:
    """Near load 1, and with slowly mixing phases, the first bound is far above the error."""
    strategy = _policy.SMALL_QBD
    result = MethodResult(g, Outcome.CONVERGED, "; ".join(remarks_on(taken)))
    with np.errstate(all="ignore"):
        solver = solver_of(chain, DEFAULTS)
        certificate, error, remarks = solver.certify(strategy, result)
        if not error <= solver.good_enough(strategy):
            return None
        return solver.solution(Attempt(strategy, certificate, error, monitor.trace(), remarks))


def _how(strategy: _policy.Strategy, *remarks: str) -> dict[str, Any]:
    """What a solution says of its strategy. The other fields are only given their place."""
    return dict.fromkeys(field.name for field in fields(Solution)) | {
        "method": strategy.name,
        "shift": strategy.shift,
        "dual": strategy.dual,
        "reason": "; ".join([strategy.reason, *remarks]),
        "_has_accurate_entries": True,
    }


@cache
def _how_reduced(taken: Taken) -> dict[str, Any]:
    return _how(_policy.SMALL_QBD, *remarks_on(taken))


# What `solve` gives with its default options; None where its general loop must decide.
small_qbd_path = SmallQBDPath(
    qbd_type=QBD,
    solution_type=Solution,
    limits=_policy.SmallQBDLimits(),
    shortcuts_for=_policy.shortcuts_for,
    explicit=_how(_policy.EXPLICIT),
    scaled=_how(_policy.SCALED, SCALED_REMARK),
    reduced=_how_reduced,
    examine=_examined_further,
)
