"""Runs an iteration until its error, not only its step, is below the tolerance."""

import math
from dataclasses import replace

import numpy as np

from smc._kernels.linalg import Monitor
from smc._types import Array
from smc.errors import ConvergenceError
from smc.finite._answer import Answer, rounding_error
from smc.finite._iterative.vectors import NEGLIGIBLE, ROUNDING, Step, settle
from smc.finite._iterative.verification import hidden_error, underflow_matters
from smc.finite._jumps import JumpChain, time_shares
from smc.finite._options import SMOOTHERS, Options
from smc.trace import Trace

# Once the steps are down to rounding, the error may exceed `tol` by this factor, up to this bound.
_LENIENCY, _LENIENT_UP_TO = 100, 1e-9
# Both estimates come close to the true error, from either side. The one reported must not be less.
_MARGIN = 2


class ErrorEstimate:
    """Krieger's e = d max(1, r / (1 - r)), from the step d and its reduction factor r."""

    def __init__(self) -> None:
        self._steps: list[float] = []
        self._factor = 1.0
        # NaN until there are three steps. The estimate means little unless it is below 1.
        self.rate = np.nan

    def __call__(self, step: float) -> float:
        steps = self._steps
        steps.append(step)
        if len(steps) < 3:
            return step
        # The short span notices a slower mode early; the long one is not fooled by noise.
        short, long = min(len(steps) - 1, 3), max(len(steps) // 8, 2)
        self.rate = max(
            (step / max(steps[-1 - short], ROUNDING)) ** (1 / short),
            (step / max(steps[-1 - long], ROUNDING)) ** (1 / long),
        )
        if self.rate < 1:
            self._factor = max(1, self.rate / (1 - self.rate))
        return step if step <= ROUNDING else step * self._factor


def _default_max_iter(chain: JumpChain, name: str) -> int:
    if name in SMOOTHERS:
        most = 10**6 if name in ("power", "jacobi") else 10**5
        return int(np.clip(3e10 / chain.rates.nnz, 10**4, most))
    return 5000 if name == "iad" else 300


def _first_iterate(chain: JumpChain, start: Array | None) -> Array:
    if start is None:
        return np.ones(chain.size)
    given = start > 0
    logs = np.log(start[given]) + np.log(chain.exit_rates[given])
    # A sweep can wipe out a vector that has zeros.
    y = np.full(chain.size, 1e-16 * np.exp(logs.min() - logs.max()))
    y[given] = np.exp(logs - logs.max())
    return y


class Iteration:
    """An iterate y, which one method may take over from another, and the latest one's trace."""

    def __init__(self, chain: JumpChain, options: Options) -> None:
        self.chain, self.options = chain, options
        self.y = self._previous = _first_iterate(chain, options.start)
        self.steps: list[float] = []
        self._rates: list[float] = []
        self._monitor = Monitor()

    def _trace(self) -> Trace:
        return replace(self._monitor.trace(), step=np.array(self.steps), rate=np.array(self._rates))

    def failure(self, message: str) -> ConvergenceError:
        """The error, with the last finite iterate and the trace."""
        last = time_shares(self._previous, self.chain.exit_rates)
        return ConvergenceError(message, last, self._trace())

    def _advance(self, step: Step, estimate: ErrorEstimate) -> tuple[float, float]:
        """Iterate once. Returns the step and the estimated error, both infinite on overflow."""
        with np.errstate(all="ignore"):
            step(self.y)
        change = settle(self.y, self._previous)
        if not math.isfinite(change):
            return np.inf, np.inf
        error = estimate(change)
        self.steps.append(change)
        self._rates.append(estimate.rate)
        self._monitor.record(error)
        return change, error

    def run(self, name: str, step: Step, reason: str, *, is_trial: bool = False) -> Answer:
        """The checked answer, or ConvergenceError. A trial ends at the first check that fails."""
        chain, y, tol = self.chain, self.y, self.options.tol
        max_iter = self.options.max_iter or _default_max_iter(chain, name)
        self._previous, estimate = y.copy(), ErrorEstimate()
        self.steps, self._rates, self._monitor = [], [], Monitor(self.options.callback)
        settle(y, self._previous)
        other = "use method='gth'" if name == "multilevel" else "use method='auto'"

        def failure(cause: str, remedy: str = other) -> ConvergenceError:
            return self.failure(f"method={name!r} {cause}; {remedy}")

        goal, largest_step, found = tol / _MARGIN, np.inf, 0.0
        lenient_goal = max(goal, min(_LENIENCY * tol, _LENIENT_UP_TO))
        for iteration in range(1, max_iter + 1):
            change, error = self._advance(step, estimate)
            if change == np.inf:
                raise failure(f"diverged at iteration {iteration}")
            shrinking = estimate.rate < 1
            # Steps that have stopped shrinking this close to zero are rounding noise.
            exhausted = change <= ROUNDING or (change <= 30 * ROUNDING and not shrinking)
            if not (exhausted or (shrinking and error <= goal and change <= largest_step)):
                continue
            with np.errstate(all="ignore"):
                allowed = lenient_goal if exhausted and not is_trial else goal
                found = hidden_error(chain, y, allowed)
                good = found <= allowed
                if (good or exhausted) and underflow_matters(chain, y):
                    raise failure(
                        "cannot weigh parts of the chain that only flows below 1e-295 reach",
                        "use method='gth'",
                    )
            if good:
                pi = time_shares(np.where(y > NEGLIGIBLE, y, 0), chain.exit_rates)
                error = _MARGIN * max(found, min(error, goal))
                error = max(error, rounding_error(chain.size, chain.depth))
                return Answer(pi, name, reason, error, self._trace())
            if exhausted or is_trial:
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
