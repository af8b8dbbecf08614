"""The record of an iteration."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from smc._types import Array


@dataclass(frozen=True, eq=False)
class Trace:
    """What each iteration did: arrays with one entry per iteration.

    Attributes
    ----------
    error : ndarray
        The quantity that the method stops on.
    seconds : ndarray
        Time from the start of the method to the end of the iteration.
    roots : ndarray of int
        Roots of unity used by point-wise cyclic reduction; zeros for other methods.
    step, rate : ndarray or None
        Krieger's d and r, for the iterative methods of finite chains: the largest relative change
        of a probability, and the factor by which it shrinks in an iteration. Then `error` is
        d max(1, r / (1 − r)), with the latest r below 1. The first two rates are NaN.
    """

    error: Array = field(default_factory=lambda: np.zeros(0))
    seconds: Array = field(default_factory=lambda: np.zeros(0))
    roots: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    # The class holds these defaults, so a trace that was stored without them has them too.
    step: Array | None = None
    rate: Array | None = None

    def __post_init__(self) -> None:
        if len(self.roots) == 0:
            object.__setattr__(self, "roots", np.zeros(len(self.error), np.int64))

    def __len__(self) -> int:
        return len(self.error)

    def __repr__(self) -> str:
        if len(self) == 0:
            return "Trace(no iterations)"
        return (
            f"Trace({len(self)} iterations in {self.seconds[-1]:.2g} s, "
            f"error {self.error[0]:.1e} to {self.error[-1]:.1e})"
        )
