"""Iterative aggregation/disaggregation, with the gain test of Schweitzer and Kindle."""

from smc._types import Array, Indices
from smc.finite._iterative.aggregation import Aggregation
from smc.finite._iterative.vectors import ROUNDING, Step, rescale
from smc.finite._jumps import JumpChain

# Krieger's c1 and c2: the share of the residual that a step may leave.
_GAIN = 0.99
_FALLBACK_ROUNDS = 8


class AggregationDisaggregation:
    """Per call, one exact solve of the chain between the blocks and then `sweeps` smoothings.

    Notes
    -----
    Solve z = z A for A_IJ = Σ_(i∈I, j∈J) y_i P_ij / Σ_(i∈I) y_i, scale each block I of y to z_I,
    and smooth. The step is kept if it shrinks the residual; otherwise plain smoothing is tried. It
    costs the sweeps, and one GTH elimination on as many states as there are blocks.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, section 5.
    """

    def __init__(self, chain: JumpChain, blocks: Indices, smoother: Step, sweeps: int) -> None:
        self._chain, self._smoother, self._sweeps = chain, smoother, sweeps
        self._aggregation = Aggregation(chain.multisplitting, blocks, by_part=False)

    def _smooth(self, y: Array) -> float:
        for _ in range(self._sweeps):
            self._smoother(y)
            rescale(y)
        return self._chain.imbalance(y)

    def __call__(self, y: Array) -> None:
        # A residual near rounding says nothing about the weights of weakly coupled blocks.
        goal = max(_GAIN * self._chain.imbalance(y), 10 * ROUNDING)
        plain = y.copy()
        self._aggregation.correct(y)
        rescale(y)
        if self._smooth(y) <= goal:
            return
        for _ in range(_FALLBACK_ROUNDS):
            if self._smooth(plain) <= goal:
                y[:] = plain
                return
        # Smoothing gains nothing either: what is left is between the blocks. Go on from the
        # corrected vector, unless further smoothing shows it to be the worse one.
        for _ in range(_FALLBACK_ROUNDS):
            if self._smooth(y) <= goal:
                return
        if self._chain.imbalance(y) > self._chain.imbalance(plain):
            y[:] = plain
