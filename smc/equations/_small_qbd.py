"""The policy's first strategy for a small, stable QBD, as one call of a kernel.

At four phases the arithmetic takes microseconds, and the general loop several times as long to
steer it. The kernels and the answer are those of the general loop.
"""

from __future__ import annotations

import numpy as np

from smc._kernels.linalg import Monitor, Outcome
from smc._kernels.small_qbd import solve_small_qbd
from smc._types import Array
from smc.chains._skip_free import QBD
from smc.equations._accuracy.certificate import small_bound
from smc.equations._methods.cyclic_reduction import UNSHIFTED_LIMIT
from smc.equations._policy import LARGE_QBD, SMALL_QBD
from smc.equations._problem import MethodResult
from smc.equations._settings import DEFAULTS
from smc.equations._solution import Solution
from smc.equations._solver import Attempt, solver_of

_SMALL_BOUNDS = [small_bound(m) for m in range(LARGE_QBD)]
_REDUCED = {
    "method": SMALL_QBD.name,
    "shift": SMALL_QBD.shift,
    "dual": SMALL_QBD.dual,
    "reason": SMALL_QBD.reason,
    "_has_accurate_entries": True,
}
_EXPLICIT = _REDUCED | {"method": "explicit", "reason": "a block has rank at most one"}


def small_qbd_path(chain: object) -> Solution | None:
    """What `solve` gives with its default options; None where its general loop must decide."""
    if not isinstance(chain, QBD):
        return None
    process = chain._phase_process
    m = len(process.alpha)
    if m >= LARGE_QBD or not process.drift < 0:
        return None
    g, monitor, fields = solve_small_qbd(chain._blocks, process, UNSHIFTED_LIMIT, _SMALL_BOUNDS[m])
    if fields is None:
        return _examined_further(chain, g, monitor) if g is not None and monitor.count else None
    # The constructor of a frozen dataclass would take as long as the reduction.
    solution = Solution.__new__(Solution)
    fields["chain"] = chain
    fields.update(_REDUCED if monitor.count else _EXPLICIT)
    vars(solution).update(fields)
    return solution


def _examined_further(chain: QBD, g: Array, monitor: Monitor) -> Solution | None:
    """Near load 1, and with slowly mixing phases, the first bound is far above the error."""
    with np.errstate(all="ignore"):
        solver = solver_of(chain, DEFAULTS)
        certificate, error, remarks = solver.certify(SMALL_QBD, MethodResult(g, Outcome.CONVERGED))
        if not error <= solver.good_enough(SMALL_QBD):
            return None
        return solver.solution(Attempt(SMALL_QBD, certificate, error, monitor.trace(), remarks))
