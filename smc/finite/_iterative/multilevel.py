"""Multilevel aggregation, with Anderson's acceleration of the logarithms."""

import numpy as np

from smc._kernels.finite import steepest_ratio
from smc._types import Array
from smc.finite._iterative.aggregation import EXACT_STATES, Hierarchy, warm_up
from smc.finite._iterative.vectors import ROUNDING, SIGNIFICANT, rescale
from smc.finite._jumps import JumpChain

_DEPTH = 10
# Cycles that may pass without halving the step, before more smoothing is added.
_PATIENCE = 10
_MOST_DAMPED_SWEEPS = 16
# The factor by which a ratio of neighbours must change to call for new aggregates.
_DRIFT = 4.5


class Anderson:
    """Extrapolates a fixed-point iteration from its latest steps.

    Notes
    -----
    With the steps f_k = g(x_k) - x_k, the weights w minimise |f_k - Σ w_j Δf_j|, and the correction
    is -Σ w_j Δg_j.

    References
    ----------
    H. F. Walker and P. Ni, SIAM Journal on Numerical Analysis 49, 2011.
    """

    def __init__(self, size: int) -> None:
        self._images, self._steps = np.empty((2, _DEPTH, size))
        self._last = np.empty(size)
        self._gram = np.zeros((_DEPTH, _DEPTH))
        self.reset()

    def reset(self) -> None:
        self._count = 0
        self._has_last = False

    def correction(self, move: Array, step: Array) -> Array | None:
        """What to add after `step`, given the `move` since the start of the step before.

        The result takes the place of `move`.
        """
        if not self._has_last:
            self._last[:], self._has_last = step, True
            return None
        slot = self._count % _DEPTH
        change = np.subtract(step, self._last, out=self._steps[slot])
        self._last[:] = step
        size = np.linalg.norm(change)
        if size == 0:
            self.reset()
            return None
        np.add(move, change, out=self._images[slot])
        self._images[slot] /= size
        change /= size
        self._count += 1
        used = min(self._count, _DEPTH)
        steps = self._steps[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = steps @ change
        weights = np.linalg.solve(self._gram[:used, :used] + 1e-10 * np.eye(used), steps @ step)
        return np.dot(-weights, self._images[:used], out=move)


class Multilevel:
    """One accelerated cycle per call.

    Notes
    -----
    A W-cycle smooths by Gauss-Seidel, lumps groups of about four states that strong flows join,
    treats the lumped chain twice in the same way, scales the groups to its answer, and smooths
    again. Anderson's method then mixes the logarithms of the last ten iterates. A cycle costs a
    fixed number of sweeps, and most chains take 15 to 40 cycles.

    References
    ----------
    G. Horton and S. T. Leutenegger, A multi-level solution algorithm for steady-state Markov
    chains, SIGMETRICS, 1994.
    """

    def __init__(self, chain: JumpChain) -> None:
        self._incoming, self._split = chain.incoming, chain.multisplitting
        self._exact = min(EXACT_STATES, max(chain.size // 2, 2))
        self._hierarchy: Hierarchy | None = None
        self._anderson = Anderson(chain.size)
        # The system would map and clear new vectors of a large chain in each cycle.
        self._built_for, self._previous, self._start, self._step = np.ones((4, chain.size))
        self._age = self._idle = self._damped = 0
        self._best = np.inf

    def _stale(self, y: Array) -> bool:
        """Whether the flows have changed shape since the aggregates were chosen."""
        is_power_of_two = self._age.bit_count() == 1
        if self._age < 4 or not is_power_of_two:
            return False
        drift = np.maximum(y, SIGNIFICANT) / np.maximum(self._built_for, SIGNIFICANT)
        return steepest_ratio(self._incoming, drift) > _DRIFT

    def _watch_progress(self, stride: float) -> None:
        self._idle += 1
        if stride < max(self._best / 2, 30 * ROUNDING):
            self._best, self._idle = stride, 0
        elif self._idle >= _PATIENCE + self._damped:
            self._damped = min(max(2 * self._damped, 2), _MOST_DAMPED_SWEEPS)
            self._best, self._hierarchy = np.inf, None

    def __call__(self, y: Array) -> None:
        if self._hierarchy is None:
            warm_up(self._split, y)
        if self._hierarchy is None or self._stale(y):
            self._hierarchy = None  # frees its memory for the new one
            self._hierarchy = Hierarchy(self._split, y, self._exact, self._damped)
            self._built_for[:], self._age = y, 0
            self._anderson.reset()
        self._age += 1
        start, move, step = self._start, self._previous, self._step
        np.maximum(y, SIGNIFICANT, out=start)
        self._hierarchy.cycle(y)
        rescale(y)
        np.maximum(y, SIGNIFICANT, out=step)
        np.log(np.divide(step, start, out=step), out=step)
        np.log(np.divide(start, move, out=move), out=move)
        self._previous, self._start = start, move
        stride = np.maximum(step.max(), -step.min())
        if stride > 1:  # too far from the solution for a linear model
            self._anderson.reset()
        elif (correction := self._anderson.correction(move, step)) is not None:
            y *= np.exp(correction.clip(-1, 1, out=correction), out=correction)
        self._watch_progress(stride)
