"""The stationary distribution of a chain whose blocks repeat, in its renewal form."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import whole_number
from smc._core.diagnostics import Diagnostics
from smc._core.kept import FINEST_TOL, Kept
from smc._kernels.levels import renewal_moment, tail_terms
from smc.distribution._fft import fft_pays
from smc.distribution._level import MAX_ORDER, LevelDistribution
from smc.distribution._table import MAX_TABLE, NEAR, Levels, LevelTable
from smc.errors import SizeLimitError

if TYPE_CHECKING:
    from collections.abc import Callable

    from smc._types import Array
    from smc.distribution._renewal import Renewal
    from smc.equations import Solution


class RenewalDistribution(LevelDistribution):
    """Level 0, any `middle` levels, and above them the renewal form π_k = e_k + Σ_j π_(k-j) R_j."""

    def __init__(
        self,
        solution: Solution,
        level0: Array,
        renewal: Renewal,
        method: str,
        middle: Array | None = None,
        assumptions: tuple[str, ...] = (),
    ) -> None:
        self._assumptions = assumptions
        self.solution, self.chain, self._method = solution, solution.chain, method
        self._level0, self._renewal = level0, renewal
        # The number of levels between level 0 and the first of the renewal form.
        self._middle_count = 0
        if middle is not None:
            self._middle, self._middle_count = middle, len(middle)

    @cached_property
    def _middle(self) -> Array:
        return self._renewal.entries[:0]

    @property
    def method(self) -> str:
        """How the levels are computed.

        If the FFT was chosen automatically, it serves only tables long enough to gain by it.
        """
        if self._method != "auto":
            return self._method
        depth, m, _ = self._renewal.steps.shape
        return "fft" if fft_pays(depth, m, MAX_TABLE // m) else "ramaswami"

    def __reduce__(self) -> tuple[Any, ...]:
        form = self._level0, self._renewal, self._method, self._middle
        return type(self), (self.solution, *form, self._assumptions)

    @cached_property
    def _table(self) -> LevelTable:
        solution = self.solution
        return LevelTable(self._renewal, lambda: solution.decay, self._method)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        method = f"{self.method}, after {self.solution.method}"
        own = Diagnostics(method, self._estimator(), 0.0, self._assumptions)
        return self.chain._amended(self, own)

    def _estimator(self) -> Callable[[], float]:
        """A function that estimates the relative error of the mean. It does not hold `self`."""
        from smc.distribution._error import error_of_mean

        lowest = [self._level0, *self._middle]
        return partial(error_of_mean, self.solution, lowest, self._renewal)

    @property
    def _title(self) -> str:
        return "LevelDistribution" if type(self) is RenewalDistribution else super()._title

    def level(self, k: int) -> Array:
        if (k := whole_number("the level", k)) == 0:
            return self._level0.copy()
        if k <= len(self._middle):
            return self._middle[k - 1].copy()
        if k == len(self._middle) + 1:
            return self._renewal.entries[0].copy()
        return self._table.rows(np.array([min(k - len(self._middle), 2**60)], np.intp))[0]

    def levels(self, count: int) -> Array:
        count, n, m = whole_number("count", count), len(self._level0), len(self._renewal.total)
        if count * max(n, m) > MAX_TABLE:
            raise SizeLimitError(
                f"{count:,} levels of {max(n, m)} phases are past the limit of {MAX_TABLE:,} "
                "probabilities in a table. Use level(k) for single levels."
            )
        first = 1 + len(self._middle)
        above = self._table.first(max(count - first, 0))
        result = np.zeros((max(count, first), max(n, m)))
        result[0, :n], result[1:first, :m] = self._level0, self._middle
        result[first : first + len(above), :m] = above
        return result[:count]

    def _kept(self, tol: float) -> Kept:
        kept = super()._kept(tol)
        return kept._replace(far=partial(self._far_states, kept.labels[-1][0] + 1))

    def _far_states(self, first: int) -> tuple[list[tuple[int, int]], Array]:
        """The likeliest state of sample levels from `first` on, each with the tail from there."""
        top = max(int(self.isf(FINEST_TOL)), first)
        levels = np.unique(np.geomspace(first, top, 32).astype(np.int64))
        return [(k, int(self.level(k).argmax())) for k in levels.tolist()], self.sf(levels - 1)

    def _flat_levels(self, count: int) -> Array:
        above = self.levels(count)[1:, : len(self._renewal.total)]
        return np.concatenate([self._level0, above.ravel()])

    def _pmf(self, levels: Levels) -> Array:
        masses = self._masses(np.maximum(levels, 1), np.ones(len(self._renewal.total)))
        return np.where(levels == 0, self._level0.sum(), masses)

    def _masses(self, levels: Levels, weights: Array) -> Array:
        """π_k · weights, for each k >= 1 of `levels`."""
        last = len(self._middle)
        masses = self._table.sums(np.maximum(levels - last, 0), np.array([weights], float))
        in_middle = levels <= last
        masses[in_middle] = self._middle[levels[in_middle] - 1] @ weights
        return masses

    def _masses_above(self, levels: Levels, weights: Array) -> Array:
        """Σ_(j > k) π_j · weights, for each k >= 0 of `levels`."""
        return self._tail(levels, *self._tail_terms(weights))

    def _tail_terms(self, weights: Array) -> tuple[Array, Array]:
        """The weight above level k that comes straight from level 0, and through each level."""
        middle = np.ascontiguousarray(self._middle)
        return tail_terms(middle, *self._renewal, np.ascontiguousarray(weights, float))

    def _tail(self, levels: Levels, direct: Array, through: Array) -> Array:
        above_middle = np.maximum(levels - self._middle_count, 0) if self._middle_count else levels
        # The last entry of `direct` is the zero of all higher levels.
        return direct.take(levels, mode="clip") + self._table.sums(above_middle, through)

    @cached_property
    def _sf_terms(self) -> tuple[Array, Array]:
        return self._tail_terms(np.ones(len(self._renewal.total)))

    def _sf(self, levels: Levels) -> Array:
        return np.minimum(self._tail(levels, *self._sf_terms), 1)

    def _cdf(self, levels: Levels) -> Array:
        result = 1 - self._sf(levels)
        # Near zero, 1 - sf has lost its digits.
        summed = result < 0.01
        if not summed.any():
            return result
        summed &= levels <= max(NEAR, 2**22 // self._renewal.steps.size)
        if summed.any():
            masses = self.levels(int(levels[summed].max()) + 1).sum(1)
            result[summed] = np.cumsum(masses)[levels[summed]]
        return result

    def _quantile_bound(self, q: float, *, tail: bool) -> int:
        level, reach = 16, self._table.reach
        beyond = q if tail else 1 - q

        def is_too_low(level: int) -> bool:
            levels = np.array([level])
            return bool(self._sf(levels)[0] > q if tail else self._cdf(levels)[0] < q)

        while is_too_low(level):
            if level >= min(NEAR * 16, reach):
                # By now the tail is about geometric, which tells how far there is to go.
                rate = max(-math.log(max(self.solution.decay, 1e-300)), 1e-300)
                to_go = (math.log(self.sf(level)) - math.log(beyond)) / rate
                if level == reach or level + to_go > 2 * reach:
                    raise SizeLimitError(
                        f"the quantile {q!r} lies past level {reach:,}, the limit for this chain. "
                        "Far out, P(level > k) falls by the factor solution.decay a level."
                    )
            level = min(2 * level, reach)
        return level

    def _sums(self, order: int, lowest: int) -> Array:
        """Row r is the sum of k^r π_k over the levels from `lowest`, which is 1 or 2."""
        middle, first = self._middle, 1 + len(self._middle)
        if lowest > first:
            return self._renewal.after_first().moments(order, lowest)
        sums = self._renewal.moments(order, first)
        if lowest < first:
            with np.errstate(over="ignore", invalid="ignore"):
                powers = np.arange(float(lowest), first) ** np.arange(order + 1)[:, None]
                sums += powers @ middle[lowest - 1 :]
        return sums

    def _moments(self, order: int, lowest: int = 1) -> Array:
        """`_sums`, within the limits. No row is larger than the last, which is the one checked."""
        if order > MAX_ORDER:
            raise SizeLimitError(f"the order {order} is past the limit of {MAX_ORDER} for moments.")
        moments = self._sums(order, lowest)
        if not math.isfinite(sum(moments[order].tolist())):
            raise SizeLimitError(f"the moment of order {order} is too large for floating point.")
        return moments

    def _moment(self, r: int) -> float:
        if r <= MAX_ORDER and self._middle_count == 0:
            moment = renewal_moment(self._renewal, r)
            if moment < math.inf:
                return moment
        return super()._moment(r)

    def _variance(self) -> float:
        _, mean, square = self._moments(2).sum(1)
        return max(float(square - mean**2), 0.0)
