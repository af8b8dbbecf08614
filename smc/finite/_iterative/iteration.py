"""Runs an iteration until its error, not only its step, is below the tolerance."""

import numpy as np

from smc._kernels.linalg import Monitor
from smc._types import Array
from smc.errors import ConvergenceError
from smc.finite._iterative.vectors import NEGLIGIBLE, ROUNDING, Step, settle
from smc.finite._iterative.verification import hidden_error, underflow_matters
from smc.finite._jumps import JumpChain, time_shares

# Once the steps are down to rounding, the error may exceed `tol` by this factor, up to this bound.
_LENIENCY, _LENIENT_UP_TO = 100, 1e-9
# Both estimates come close to the true error, from either side. The one reported must not be less.
_MARGIN = 2


class ErrorEstimate:
    """Krieger's e = d max(1, r / (1 - r)), from the step d and its reduction factor r."""

    def __init__(self) -> None:
        self._steps: list[float] = []
        self._factor = 1.0

    def __call__(self, step: float) -> tuple[float, bool]:
        """The estimate, and whether the steps are shrinking, without which it means little."""
        steps = self._steps
        steps.append(step)
        if step <= ROUNDING:
            return step, True
        if len(steps) < 3:
            return step, False
        # The short span notices a slower mode early; the long one is not fooled by noise.
        short, long = min(len(steps) - 1, 3), max(len(steps) // 8, 2)
        rate = max(
            (step / max(steps[-1 - short], ROUNDING)) ** (1 / short),
            (step / max(steps[-1 - long], ROUNDING)) ** (1 / long),
        )
        if rate < 1:
            self._factor = max(1, rate / (1 - rate))
        return step * self._factor, rate < 1


def iterate(
    chain: JumpChain, name: str, step: Step, y: Array, tol: float, max_iter: int, monitor: Monitor
) -> tuple[Array, float]:
    """The distribution and its estimated error, or ConvergenceError."""
    previous, estimate = y.copy(), ErrorEstimate()
    settle(y, previous)

    other = "use method='gth'" if name == "multilevel" else "use method='auto'"

    def failure(cause: str, remedy: str = other) -> ConvergenceError:
        last = time_shares(previous, chain.exit_rates)
        return ConvergenceError(f"method={name!r} {cause}; {remedy}", last, monitor.trace())

    goal, largest_step, found = tol / _MARGIN, np.inf, 0.0
    for iteration in range(1, max_iter + 1):
        with np.errstate(all="ignore"):  # an overflow is reported as divergence
            step(y)
        change = settle(y, previous)
        if not np.isfinite(change):
            raise failure(f"diverged at iteration {iteration}")
        error, shrinking = estimate(change)
        monitor.record(error)
        # Steps that have stopped shrinking this close to zero are rounding noise.
        exhausted = change <= ROUNDING or (change <= 30 * ROUNDING and not shrinking)
        if not (exhausted or (shrinking and error <= goal and change <= largest_step)):
            continue
        with np.errstate(all="ignore"):
            found = hidden_error(chain, y)
            good = found <= goal or (exhausted and found <= min(_LENIENCY * tol, _LENIENT_UP_TO))
            if (good or exhausted) and underflow_matters(chain, y):
                raise failure(
                    "cannot weigh parts of the chain that only flows below 1e-295 reach",
                    "use method='gth'",
                )
        if good:
            visits = np.where(y > NEGLIGIBLE, y, 0)
            return time_shares(visits, chain.exit_rates), _MARGIN * max(found, min(error, goal))
        if exhausted:
            raise failure(
                f"stopped moving at iteration {iteration} with a relative error of about "
                f"{found:.1e}: the chain is nearly decomposable or mixes too slowly for it"
            )
        largest_step = change * goal / found / 2
    raise failure(
        f"reached max_iter={max_iter} with an estimated relative error of "
        f"{_MARGIN * max(error, found):.1e}, for tol={tol:.1e}",
        f"raise max_iter, or {other}",
    )
