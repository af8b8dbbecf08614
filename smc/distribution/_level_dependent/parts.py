"""A distribution of the level as runs of levels: tables, repeating levels, a geometric tail."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Discrete
from smc.chains._checks import EPS
from smc.distribution._error import rounding_error
from smc.distribution._level import MAX_ORDER
from smc.errors import InvalidOptionError, SizeLimitError

if TYPE_CHECKING:
    from smc._types import Array
    from smc.equations import Solution

Weights = Callable[[int], Any]


class Part:
    """The levels from `first` to before `stop`. Its methods get int64 vectors of such levels."""

    first: int
    stop: float
    mass: float
    solution: Solution | None = None  # if the levels come from R

    def rows(self, levels: np.ndarray) -> list[Array]:
        """The probabilities of the phases of each level."""
        raise NotImplementedError

    def pmf(self, levels: np.ndarray) -> Array:
        raise NotImplementedError

    def up_to(self, levels: np.ndarray) -> Array:
        """The mass of this part in each level and below it."""
        raise NotImplementedError

    def above(self, levels: np.ndarray) -> Array:
        raise NotImplementedError

    def sums(self, order: int, origin: int, lowest: int) -> Array:
        """Row r is Σ (k - origin)^r π_k over k >= lowest >= origin. Short π_k end in zeros.

        Only a table may begin below `lowest`.
        """
        raise NotImplementedError

    def central(self, centre: int) -> Array:
        """Σ (k - centre)^r P(k) for r = 0, 1, 2."""
        return shift_matrix(2, self.first - centre) @ self.sums(2, self.first, self.first).sum(1)

    def weighted(self, weights: Weights) -> Part:
        """With each π_k times weights(k), phase by phase. They must repeat where the blocks do."""
        raise NotImplementedError


@cache
def _binomial_terms(order: int) -> tuple[Array, np.ndarray]:
    """C(i, j) and i - j, for j <= i <= order."""
    r = range(order + 1)
    return np.array([[float(math.comb(i, j)) for j in r] for i in r]), np.subtract.outer(r, r).clip(
        0
    )


def shift_matrix(order: int, distance: float) -> Array:
    """The matrix that turns the sums of x^r into those of (x + distance)^r."""
    binomials, powers = _binomial_terms(order)
    with np.errstate(over="ignore"):
        # An infinite entry would turn a probability that has underflowed into NaN.
        return (binomials * float(distance) ** powers).clip(-1e308, 1e308)


class Table(Part):
    """Levels that are written out. Level first + k has the entries offsets[k]:offsets[k + 1]."""

    def __init__(self, first: int, probabilities: Array, offsets: np.ndarray) -> None:
        self.first, self.stop = first, first + len(offsets) - 1
        self.probabilities, self.offsets = probabilities, offsets
        self._level_of = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        self.masses = np.bincount(self._level_of, probabilities, len(offsets) - 1).astype(float)
        self.mass = float(self.masses.sum())

    def rows(self, levels: np.ndarray) -> list[Array]:
        starts, stops = self.offsets[levels - self.first], self.offsets[levels - self.first + 1]
        return [self.probabilities[i:j] for i, j in zip(starts, stops, strict=True)]

    def pmf(self, levels: np.ndarray) -> Array:
        return self.masses[levels - self.first]

    @cached_property
    def _running_sums(self) -> tuple[Array, Array]:
        return np.cumsum(self.masses), np.append(np.cumsum(self.masses[:0:-1])[::-1], 0)

    def up_to(self, levels: np.ndarray) -> Array:
        return self._running_sums[0][levels - self.first]

    def above(self, levels: np.ndarray) -> Array:
        return self._running_sums[1][levels - self.first]

    def sums(self, order: int, origin: int, lowest: int) -> Array:
        start = self.offsets[min(max(lowest - self.first, 0), len(self.masses))]
        levels, terms = self._level_of[start:], self.probabilities[start:]
        phases = np.arange(start, self.offsets[-1]) - self.offsets[levels]
        distances, sums = levels + float(self.first - origin), []
        for _ in range(order + 1):
            sums.append(np.bincount(phases, terms, 1))
            terms = terms * distances
        return np.array(sums, float)

    def central(self, centre: int) -> Array:
        distances = np.arange(len(self.masses)) + float(self.first - centre)
        return np.array([self.mass, self.masses @ distances, self.masses @ distances**2])

    def weighted(self, weights: Weights) -> Table:
        rows = self.rows(np.arange(self.first, self.stop))
        products = [row * weights(k) for k, row in enumerate(rows, self.first)]
        return Table(self.first, np.concatenate(products), self.offsets)


class Parts(Discrete):
    """The distribution that is proportional to consecutive `parts`. Lower levels are empty."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        masses = np.array([part.mass for part in parts])
        self._total = float(masses.sum())
        if not self._total > 0:
            raise InvalidOptionError("the weights are zero wherever the chain can be.")
        self._before = np.append(0, np.cumsum(masses[:-1]))
        self._after = np.append(np.cumsum(masses[:0:-1])[::-1], 0)

    def _support(self) -> tuple[float, float]:
        return 0, self.parts[-1].stop - 1

    def _by_part(self, levels: np.ndarray, measure: str, others: Array | None = None) -> Array:
        result = np.where((levels < self.parts[0].first) & (measure == "above"), self._total, 0.0)
        for i, part in enumerate(self.parts):
            inside = (levels >= part.first) & (levels < part.stop)
            if inside.any():
                result[inside] = getattr(part, measure)(levels[inside])
                if others is not None:
                    result[inside] += others[i]
        return np.minimum(result / self._total, 1)

    def _pmf(self, k: np.ndarray) -> Array:
        return self._by_part(k, "pmf")

    def _sf(self, x: np.ndarray) -> Array:
        return self._by_part(x, "above", self._after)

    def _cdf(self, x: np.ndarray) -> Array:
        result = 1 - self._sf(x)
        small = result < 0.5
        result[small] = self._by_part(x[small], "up_to", self._before)
        return result

    def rows(self, levels: np.ndarray) -> list[Array]:
        """π_k for the ascending `levels`, as far as the parts go."""
        return [
            row / self._total
            for part in self.parts
            if (inside := levels[(levels >= part.first) & (levels < part.stop)]).size
            for row in part.rows(inside)
        ]

    def sums(self, order: int, origin: int = 0, lowest: int = 0) -> Array:
        """As `Part.sums`. `lowest` must lie in the first table, or just above it."""
        if order > MAX_ORDER:
            raise SizeLimitError(f"the order {order} is past the limit of {MAX_ORDER} for moments.")
        assert lowest <= self.parts[0].stop or len(self.parts) == 1
        with np.errstate(over="ignore", invalid="ignore"):
            each = [part.sums(order, origin, lowest) for part in self.parts]
            sums = np.zeros((order + 1, max(one.shape[1] for one in each)))
            for one in each:
                sums[:, : one.shape[1]] += one / self._total
        if not (sums < 1e305).all():
            raise SizeLimitError(f"the moment of order {order} is too large for floating point.")
        return sums

    def _moment(self, r: int) -> float:
        return float(self.sums(r)[r].sum())

    def _variance(self) -> float:
        # About the mean, since a full buffer of 1e9 places may have a variance of 1.
        centre = round(self._moment(1))
        _, first, second = np.sum([p.central(centre) for p in self.parts], axis=0) / self._total
        return max(float(second - first**2), 0.0)

    def error_of_mean(self, step_error: float = 0.0) -> float:
        """From the relative error of the step from one level to the next, which rounding joins.

        That error tilts P(k) by a factor (1 + ε)^k, and so moves the mean by ε times the variance.
        """
        mean, variance = self._moment(1), self._variance()
        steps = 1 + math.sqrt(variance) + (variance / mean if mean else 0)
        head = self.parts[0]
        phases = int(np.diff(head.offsets).max()) if isinstance(head, Table) else 1
        return rounding_error(phases) + 2 * steps * (step_error + 4 * EPS)

    @property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics("elimination", self.error_of_mean)

    def __repr__(self) -> str:
        return f"<distribution: mean {self.mean():.6g}, standard deviation {self.std():.6g}>"

    def weighted(self, weights: Weights) -> Parts:
        """The distribution with P(k) proportional to π_k weights(k)."""
        return Parts([part.weighted(weights) for part in self.parts])
