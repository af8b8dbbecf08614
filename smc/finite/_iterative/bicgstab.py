"""Gauss-Seidel with BiCGSTAB's acceleration: the cheap method for chains that mix fast."""

from collections.abc import Callable
from typing import Any

import numpy as np

from smc._kernels.finite import BicgstabPart, busiest_state, spread
from smc._types import Array
from smc.errors import ConvergenceError
from smc.finite._iterative.vectors import FLOOR, MASS, ROUNDING, SIGNIFICANT
from smc.finite._jumps import JumpChain

_STEPS, _REDUCTION = 25, 1e-7
# The residual to aim for, as a share of the tolerance. So small an error is quickly checked.
_SHARE_OF_TOL = 3e-3
# Below this residual, rounding makes the singular system inconsistent, and BiCGSTAB wanders.
_LEAST_RESIDUAL = 20 * ROUNDING
# A linear model of the error needs a relative step below the first, and a correction below the
# second. Until then, plain sweeps carry the mass to where it belongs.
_LINEAR_STEP, _LINEAR_CORRECTION, _PLAIN_SWEEPS = 0.3, 3.0, 6
# Multilevel cycles take as long as some 600 sweeps. To beat them, the sweeps must gain a digit
# for every 30, after a start in which the mass crosses the chain.
_SWEEPS_PER_DIGIT, _SHORTEST_START, _LONGEST_START = 30, 50, 150
_LEAST_SHARE = 1e-3


def flows_from_the_mode(chain: JumpChain) -> Array:
    """A first iterate with the right shape in its tails: the flow along paths from a busy state.

    A sweep raises an entry that is too small at once, but lowers one only by a constant factor.
    So a uniform start costs several sweeps for each decade that the probabilities span.
    """
    y = np.full(chain.size, FLOOR)
    y[busiest_state(chain.matrix, chain.exit_rates, 100 + chain.size // 16)] = MASS
    for backward in (False, True, False):
        spread(chain.incoming, y, backward)
    return y


class AcceleratedSweeps:
    """One restart per call. It raises ConvergenceError once aggregation would be faster.

    Notes
    -----
    With the sweep H, a restart solves x - H x = H y - y for the correction x, and weighs each
    state by 1 / y, so that small probabilities converge like large ones. A step is two sweeps.

    References
    ----------
    Y. Saad, Iterative Methods for Sparse Linear Systems, SIAM, 2003.
    """

    def __init__(self, chain: JumpChain, tol: float) -> None:
        self._split = split = chain.multisplitting
        r, p = np.empty(chain.size), np.empty(chain.size)
        ranges = zip(split.parts, split.windows, strict=True)
        self._parts = [BicgstabPart(chain.incoming, r, p, *each) for each in ranges]
        self._goal = max(_SHARE_OF_TOL * tol, _LEAST_RESIDUAL)
        self._sweeps, self._start = 0, min(_SHORTEST_START + chain.depth // 4, _LONGEST_START)

    def _each(self, work: Callable[..., Any], *arguments: Any) -> Array:
        """What `work` returns for each part."""
        return np.array(
            self._split.threads.each(work, [(each, *arguments) for each in self._parts])
        )

    def _is_behind(self, residual: float) -> bool:
        return not residual <= 10 ** ((self._start - self._sweeps) / _SWEEPS_PER_DIGIT)

    def __call__(self, y: Array) -> None:
        split, swept = self._split, y.copy()
        split.sweep(swept, FLOOR)
        self._sweeps += 1
        found = self._each(BicgstabPart.begin, y, swept, SIGNIFICANT)
        rho, residual = found[:, 0].sum(), found[:, 1].max()
        if self._is_behind(residual):
            raise ConvergenceError(f"the sweeps were given up after {self._sweeps}")
        if self._goal < residual < _LINEAR_STEP and self._restart(rho, residual):
            self._each(BicgstabPart.correct, y, _LEAST_SHARE)
            return
        y[:] = swept
        if residual > self._goal:
            for _ in range(_PLAIN_SWEEPS):
                split.sweep(y, FLOOR)
            self._sweeps += _PLAIN_SWEEPS

    def _restart(self, rho: float, residual: float) -> bool:
        """Whether there is a correction to apply. A breakdown only ends the restart."""
        goal = max(_REDUCTION * residual, self._goal)
        for done in range(_STEPS):
            self._sweeps += 2
            alpha = rho / self._each(BicgstabPart.sweep_direction).sum()
            if not np.isfinite(alpha):
                return done > 0
            self._each(BicgstabPart.half_step, alpha)
            t_r, t_t, shadow_r, shadow_t = self._each(BicgstabPart.sweep_residual).sum(axis=0)
            omega = t_r / t_t if t_t else t_t
            earlier, rho = rho, shadow_r - omega * shadow_t
            beta = rho / earlier * alpha / omega
            if not np.isfinite([omega, t_t]).all():
                return False
            residual, correction = self._each(BicgstabPart.full_step, alpha, omega, beta).max(
                axis=0
            )
            if residual <= goal or correction > _LINEAR_CORRECTION or not np.isfinite(beta):
                break
        return bool(np.isfinite(correction))
