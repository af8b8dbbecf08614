"""The policy's first strategy for a small, stable QBD, as a few calls of kernels.

At four phases the arithmetic takes microseconds, and the general loop several times as long to
steer it. The kernels and the answer are those of the general loop.
"""

from __future__ import annotations

import numpy as np

from smc._kernels.accuracy import error_bound, r_and_u
from smc._kernels.levels import generator_form, outer_block_has_rank_one
from smc._kernels.linalg import Monitor, Outcome, largest_ratio
from smc._kernels.methods import Reduction
from smc._types import Array
from smc.chains._checks import EPS
from smc.chains._skip_free import QBD
from smc.equations._accuracy.certificate import SURE
from smc.equations._methods.cyclic_reduction import UNSHIFTED_LIMIT
from smc.equations._policy import LARGE_QBD, SMALL_QBD
from smc.equations._problem import MethodResult
from smc.equations._settings import DEFAULTS
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, solver_of

_CONVERGED = Outcome.CONVERGED
_HOW = {
    "method": SMALL_QBD.name,
    "shift": SMALL_QBD.shift,
    "dual": SMALL_QBD.dual,
    "reason": SMALL_QBD.reason,
    "_has_accurate_entries": True,
}


def small_qbd_path(chain: object) -> Solution | None:
    """What `solve` gives with its default options; None where its general loop must decide."""
    if not isinstance(chain, QBD):
        return None
    process = chain._phase_process
    if len(process.alpha) >= LARGE_QBD or not process.drift < 0:
        return None

    # State the equation. With a block of rank one, G has a closed form.
    blocks, scales = generator_form(chain._blocks, process.row_defect)
    if outer_block_has_rank_one(blocks):
        return None

    # Iterate without subtraction, until even the smallest entries stand still.
    stochastic, entrywise, mixed, floor, centre, bracket = True, True, False, 0.0, 0.0, True
    reduction = Reduction(
        blocks, process.row_defect, stochastic, entrywise, mixed, floor, centre, bracket
    )
    monitor = Monitor()
    g, outcome = reduction.cyclic(EPS, UNSHIFTED_LIMIT, monitor)
    if outcome != _CONVERGED:
        return None

    # Certify.
    radius, weights, sharp = 1.0, None, False
    bounds, residuals, returns, losses = error_bound(
        blocks, process.row_defect, g, stochastic, radius, weights, sharp
    )
    error = largest_ratio(bounds)
    if not error <= SURE:
        return _examined_further(chain, g, monitor)

    # Map back.
    r, u = r_and_u(chain._blocks, returns, losses, scales)
    if r is None:
        return None
    uniformisation_rate = 1.0 if process.time == "discrete" else largest_ratio(process.outflow)
    residual = largest_ratio(residuals, scales) / uniformisation_rate
    # The constructor of a frozen dataclass takes several times as long as unpickling one.
    solution = Solution.__new__(Solution)
    state = {"chain": chain, "G": g, "R": r, "U": u, "residual": residual, **_HOW}
    state["error_estimate"], state["trace"] = error, monitor.trace()
    solution.__setstate__(state)
    return solution


def _examined_further(chain: QBD, g: Array, monitor: Monitor) -> Solution | None:
    """Near load 1, and with slowly mixing phases, the first bound is far above the error."""
    with np.errstate(all="ignore"):
        solver = solver_of(chain, DEFAULTS)
        certificate, error, remarks = solver.certify(SMALL_QBD, MethodResult(g, _CONVERGED))
        if not error <= solver.good_enough(SMALL_QBD):
            return None
        return solver.solution(Attempt(SMALL_QBD, certificate, error, monitor.trace(), remarks))
