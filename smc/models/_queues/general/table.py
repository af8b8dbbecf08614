"""A number of jobs whose probabilities are listed."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from smc._core.arguments import whole_number
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Discrete
from smc._types import Array
from smc.errors import SizeLimitError

MAX_JOBS = 2**24
MAX_ORDER = 100


class Judged(Protocol):
    def diagnostics_of_tables(self) -> Diagnostics: ...


class JobsFromTable(Discrete):
    """The number of jobs in a `system`: P(k) is proportional to `masses[k]`.

    Each probability past the table is `ratio` = 1 - `gap` times the one before. By default
    what lies past the table, up to `most`, is below the range of floating point.
    """

    _variable = "number of jobs"

    def __init__(
        self,
        system: Judged,
        masses: Array,
        most: float,
        gap: float = 1.0,
        ratio: float = 0,
    ) -> None:
        self._system, self._most, self._gap, self._ratio = system, most, gap, ratio
        self._masses = masses / (masses.sum() + masses[-1] * ratio / gap)
        self._past_table = float(self._masses[-1]) * ratio / gap
        self._last = len(masses) - 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "diagnostics"}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self._system.diagnostics_of_tables()

    def _support(self) -> tuple[float, float]:
        return 0, self._most

    def _falls(self, k: np.ndarray) -> Array:
        """ratio^j, for the j jobs by which k is past the table."""
        past = (k - self._last).clip(0).astype(float)
        return self._ratio**past if self._gap > 0.5 else np.exp(past * math.log1p(-self._gap))

    def _pmf(self, k: np.ndarray) -> Array:
        return self._masses.take(k, mode="clip") * self._falls(k)

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        above = np.append(np.cumsum(self._masses[:0:-1])[::-1], 0) + self._past_table
        return np.minimum(np.cumsum(self._masses), 1), np.minimum(above, 1)

    def _sf(self, k: np.ndarray) -> Array:
        return self._sums[1].take(k, mode="clip") * self._falls(k)

    def _cdf(self, k: np.ndarray) -> Array:
        sf, below = self._sf(k), self._sums[0].take(k, mode="clip")
        if self._gap <= 0.5:
            past = (k - self._last).clip(0)
            below = below - self._past_table * np.expm1(past * math.log1p(-self._gap))
        else:
            below = below + self._past_table * (1 - self._falls(k))
        return np.where(sf < 0.5, 1 - sf, below)

    def _quantile_bound(self, q: float, *, tail: bool) -> int:
        return super()._quantile_bound(q, tail=tail) if self._ratio else self._last

    def _moment(self, r: int) -> float:
        return self._moment_about(0, r)

    def _variance(self) -> float:
        return self._moment_about(self._moment(1), 2)

    def mean_above(self, count: int) -> float:
        """E (N - count)^+. A table with a tail reaches `count`."""
        return self._moment_about(count, 1, first=count)

    def _moment_about(self, centre: float, r: int, first: int = 0) -> float:
        """Σ (k - centre)^r P(k) over k >= first."""
        if r > MAX_ORDER:
            raise SizeLimitError(f"the order {r} is past the limit of {MAX_ORDER} for moments.")
        k = first + np.flatnonzero(self._masses[first:])
        with np.errstate(over="ignore"):
            moment = (k - float(centre)) ** r @ self._masses[k]
            if self._past_table:
                # Past the table, N - centre is a shift plus G, with P(G = j) = gap ratio^j.
                shift, of_g = np.float64(self._last + 1 - centre), np.ones(r + 1)
                for i in range(1, r + 1):
                    lower = sum(math.comb(i, j) * of_g[j] for j in range(i))
                    of_g[i] = self._ratio / self._gap * lower
                terms = (math.comb(r, i) * shift ** (r - i) * of_g[i] for i in range(r + 1))
                moment += self._past_table * sum(terms)
        if not math.isfinite(moment):
            raise SizeLimitError(f"the moment of order {r} is too large for floating point.")
        return float(moment)

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        count = self.isf(1e-12) + 1 if levels is None else whole_number("levels", levels, least=1)
        count = min(count, self._most + 1)
        require_table(count, "Ask for fewer levels, as in levels=1000.")
        return {"pi": self._pmf(np.arange(int(count)))}

    def __repr__(self) -> str:
        return f"<Number of jobs: mean {self.mean():.6g}, standard deviation {self.std():.6g}>"


def require_table(count: float, remedy: str) -> None:
    if count > MAX_JOBS:
        raise SizeLimitError(
            f"The number of jobs needs a table of {count:.3g} probabilities, past the limit of "
            f"{MAX_JOBS:,}. {remedy}"
        )


def poisson_end(mean: float) -> float:
    """A number past which the Poisson probabilities with this mean underflow."""
    return mean + 40 * math.sqrt(mean) + 200


def poisson_table(mean: float, last: int) -> Array:
    """mean^k / k! for k <= last, over the largest of them."""
    mode = min(int(mean), last)
    below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    return np.concatenate([below, [1.0], np.cumprod(mean / np.arange(mode + 1, last + 1))])
