"""Makes sweeps converge on periodic chains, where they would oscillate."""

import numpy as np

from smc._core.periods import cyclic_numbers
from smc._types import Array
from smc.finite._iterative.vectors import ROUNDING, Step
from smc.finite._jumps import JumpChain

# Damping removes an oscillation of period d in about d ** 2 sweeps.
_LONG_PERIOD = 8


def aperiodic(chain: JumpChain, step: Step) -> Step:
    """`step`, made to converge on a periodic chain too."""
    phase, damped = cyclic_numbers(chain.rates), _DampedOnDemand(step)
    if phase.max() + 1 < _LONG_PERIOD:
        return damped

    def balanced(y: Array) -> None:
        damped(y)
        # All cyclic classes are visited equally often.
        visits = np.bincount(phase, y)
        y /= visits[phase]
        y *= visits.mean()

    return balanced


def _distance(a: Array, b: Array) -> float:
    return float(np.abs(a / a.sum() - b / b.sum()).sum())


class _DampedOnDemand:
    """A step that is averaged with its start once it is seen to oscillate."""

    def __init__(self, step: Step) -> None:
        self._step = step
        self._damped = False
        self._count = self._checked = 0
        self._mark: Array | None = None
        self._stride = np.inf

    def __call__(self, y: Array) -> None:
        self._count += 1
        span = self._count - self._checked
        due = span >= max(16, self._count // 4)
        before = y.copy() if due or self._damped else y
        self._step(y)
        if self._damped:
            y *= 0.5 * before.sum() / y.sum()
            y += 0.5 * before
        elif due:
            stride = _distance(y, before)
            if self._mark is not None and stride > max(0.7 * self._stride, 100 * ROUNDING):
                self._damped = _distance(y, self._mark) < 0.25 * span * stride
            self._mark, self._stride, self._checked = y.copy(), stride, self._count
