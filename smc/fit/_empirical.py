"""The distributions of what was observed in a replay."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._types import Array
from smc.finite._distribution import Tabulated


class ObservedCounts(Tabulated):
    """A number of jobs. `weights[k]` is in proportion to the probability of k."""

    _variable = "jobs"

    def __init__(self, weights: np.ndarray, diagnostics: Callable[[], Diagnostics]) -> None:
        self._weights, self._diagnostics = weights, diagnostics

    @property
    def diagnostics(self) -> Diagnostics:
        return self._diagnostics()

    @cached_property
    def _levels(self) -> tuple[np.ndarray, Array]:
        seen = np.flatnonzero(self._weights)
        return seen, self._weights[seen] / self._weights.sum()

    def __repr__(self) -> str:
        return f"<observed number of jobs: mean {self.mean():.6g}, at most {self._support()[1]}>"


class ObservedTimes(Continuous):
    """Each of the observed times has the same probability, so there are atoms and no density."""

    def __init__(self, times: Array, diagnostics: Callable[[], Diagnostics]) -> None:
        self._times, self._diagnostics = np.sort(times), diagnostics

    @property
    def diagnostics(self) -> Diagnostics:
        return self._diagnostics()

    def _support(self) -> tuple[float, float]:
        return float(self._times[0]), float(self._times[-1])

    def _moment(self, r: int) -> float:
        return float((self._times**r).mean())

    def _variance(self) -> float:
        return float(self._times.var())

    def _pdf(self, x: Array) -> Array:
        return np.zeros(len(x))

    def _cdf(self, x: Array) -> Array:
        return np.searchsorted(self._times, x, "right") / len(self._times)

    def _sf(self, x: Array) -> Array:
        return (len(self._times) - np.searchsorted(self._times, x, "right")) / len(self._times)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        count = len(self._times)
        if tail:
            return self._times[np.searchsorted(-np.arange(count - 1, -1, -1) / count, -q)]
        return self._times[np.searchsorted(np.arange(1, count + 1) / count, q)]

    def _atoms(self) -> tuple[Array, Array]:
        values, counts = np.unique(self._times, return_counts=True)
        return values, counts / len(self._times)

    def _expect(self, function: Callable[[Any], Any], low: float, high: float) -> float:
        inside = self._times[(self._times >= low) & (self._times <= high)]
        return float(sum(map(function, inside.tolist())) / len(self._times))

    def __repr__(self) -> str:
        return f"<{len(self._times):,} observed times: mean {self.mean():.6g}>"
