"""The number of jobs that an arrival finds."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Discrete
from smc._types import Array
from smc.models._queues.system import EPS, like


class ArrivalView(Discrete):
    """P(k) ∝ π_k r, for the rates r at which jobs arrive in each phase of a `LevelDistribution`."""

    def __init__(self, pi: Any, rates0: Array, rates: Array) -> None:
        self._pi = pi
        empty = float(pi.level(0) @ rates0)
        total = empty + float(pi._masses_above(np.zeros(1, np.intp), rates)[0])
        self._empty, self._weights = empty / total, rates / total

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Those of the queue length. The mean is a quotient of two sums over it."""
        of_pi = self._pi.diagnostics
        return like(of_pi, of_pi.method, lambda: 4 * of_pi.error_estimate + 16 * EPS)

    def _pmf(self, k: np.ndarray) -> Array:
        return np.where(k == 0, self._empty, self._pi._masses(np.maximum(k, 1), self._weights))

    def _sf(self, k: np.ndarray) -> Array:
        return np.minimum(self._pi._masses_above(k, self._weights), 1)

    def _cdf(self, k: np.ndarray) -> Array:
        return cdf_of(self, k)

    def _moment(self, r: int) -> float:
        if self._pi.moment(r) == np.inf:
            return np.inf
        return float(self._pi._moments(r)[r] @ self._weights)

    def __repr__(self) -> str:
        return f"<Jobs found by an arrival: mean {self.mean():.6g}, none in {self._empty:.6g}>"


def cdf_of(distribution: Discrete, k: np.ndarray) -> Array:
    """1 - sf, or near 0, where that has lost its digits, the sum of the pmf."""
    result = 1 - distribution._sf(k)
    summed = (result < 0.01) & (k < 2**16)
    if summed.any():
        result[summed] = np.cumsum(distribution._pmf(np.arange(k[summed].max() + 1)))[k[summed]]
    return result
