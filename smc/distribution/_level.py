"""The stationary distribution of a chain with levels, and its measures."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arrays import frozen
from smc._core.distribution import Discrete, numbers
from smc._core.whole_numbers import whole_number
from smc._types import Array
from smc.distribution._fft import fft_pays
from smc.distribution._renewal import Renewal
from smc.distribution._table import MAX_TABLE, NEAR, Levels, LevelTable
from smc.equations import Solution
from smc.errors import InvalidOptionError, SizeLimitError

MAX_ORDER = 100


class LevelDistribution(Discrete):
    """The stationary distribution of a chain with levels, as `smc.stationary` gives it.

    `pmf`, `cdf`, `sf` and `ppf` are those of the level, and take numbers or arrays as in
    `scipy.stats`. Moments involve no truncation, and tails keep their relative accuracy down to
    about 1e-290.

    Attributes
    ----------
    solution : Solution
    chain

    Examples
    --------
    >>> import smc
    >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
    >>> pi.mean(), pi.pmf([0, 1, 2]), float(pi.ppf(0.9))
    (1.0, array([0.5  , 0.25 , 0.125]), 3.0)
    """

    def __init__(
        self,
        solution: Solution,
        level0: Array,
        renewal: Renewal,
        method: str,
        middle: Array | None = None,
    ) -> None:
        self.solution, self.chain, self._method = solution, solution.chain, method
        self._level0, self._renewal = frozen(level0), renewal
        # The levels between level 0 and the first of the renewal form.
        self._middle = renewal.entries[:0] if middle is None else middle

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
        return type(self), (self.solution, self._level0, self._renewal, self._method, self._middle)

    @cached_property
    def _table(self) -> LevelTable:
        solution = self.solution
        return LevelTable(self._renewal, lambda: solution.decay, self._method)

    def level(self, k: int) -> Array:
        """The probability of each phase in level k."""
        if (k := whole_number("the level", k)) == 0:
            return self._level0.copy()
        if k <= len(self._middle):
            return self._middle[k - 1].copy()
        return self._table.rows(np.array([min(k - len(self._middle), 2**60)], np.intp))[0]

    def levels(self, count: int) -> Array:
        """Levels 0, ..., count - 1 as the rows of a matrix.

        If level 0 has a different number of phases, the shorter rows end in zeros.
        """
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

    def aggregate(self) -> tuple[Array, Array, Array]:
        """ETAQA's three vectors: level 0, level 1, and the sum of all higher levels."""
        return self.level(0), self.level(1), self._moments(0, 2)[0]

    def _pmf(self, levels: Levels) -> Array:
        lowest, last = np.append(self._level0.sum(), self._middle.sum(1)), len(self._middle)
        ones = np.ones((1, len(self._renewal.total)))
        masses = self._table.sums(np.maximum(levels - last, 0), ones)
        return np.where(levels <= last, lowest[np.minimum(levels, last)], masses)

    @cached_property
    def _tail_weights(self) -> tuple[Array, Array]:
        """The mass above level k that comes straight from level 0, and through each level."""
        entries, steps, total = self._renewal
        onward = total.sum(1)
        masses = np.append(self._middle.sum(1), entries @ onward)
        direct = np.append(np.cumsum(masses[::-1])[::-1], 0)
        return direct, np.cumsum((steps @ onward)[::-1], axis=0)

    def _sf(self, levels: Levels) -> Array:
        direct, weights = self._tail_weights
        onward = self._table.sums(np.maximum(levels - len(self._middle), 0), weights)
        return np.minimum(direct[np.minimum(levels, len(direct) - 1)] + onward, 1)

    def _cdf(self, levels: Levels) -> Array:
        result = 1 - self._sf(levels)
        # Near zero, 1 - sf has lost its digits.
        summed = (result < 0.01) & (levels <= max(NEAR, 2**22 // self._renewal.steps.size))
        if summed.any():
            masses = self.levels(int(levels[summed].max()) + 1).sum(1)
            result[summed] = np.cumsum(masses)[levels[summed]]
        return result

    def _quantile_bound(self, q: float, *, tail: bool) -> int:
        level, reach = 16, self._table.reach
        beyond = q if tail else 1 - q
        while self.sf(level) > q if tail else self.cdf(level) < q:
            if level >= min(NEAR * 16, reach):
                # By now the tail is about geometric, which tells how far there is to go.
                rate = max(-math.log(max(self.solution.decay, 1e-300)), 1e-300)
                if (
                    level == reach
                    or level + (math.log(self.sf(level)) - math.log(beyond)) / rate > 2 * reach
                ):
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
            powers = np.arange(float(lowest), first) ** np.arange(order + 1)[:, None]
            sums += powers @ middle[lowest - 1 :]
        return sums

    def _moments(self, order: int, lowest: int = 1) -> Array:
        if order > MAX_ORDER:
            raise SizeLimitError(f"the order {order} is past the limit of {MAX_ORDER} for moments.")
        with np.errstate(over="ignore", invalid="ignore"):
            moments = self._sums(order, lowest)
        if not np.isfinite(moments).all():
            raise SizeLimitError(f"the moment of order {order} is too large for floating point.")
        return moments

    def _moment(self, r: int) -> float:
        return float(self._moments(r)[r].sum())

    def _variance(self) -> float:
        _, mean, square = self._moments(2).sum(1)
        return max(float(square - mean**2), 0.0)

    def phase_marginal(self, *, boundary: bool = True) -> Array:
        """The probability of each phase over all levels; level 0 counts only with `boundary`."""
        above = self._moments(0)[0]
        if boundary and len(self._level0) != len(above):
            raise InvalidOptionError(
                f"level 0 has {len(self._level0)} phases and the others {len(above)}, so they "
                "cannot be added. Use phase_marginal(boundary=False), and level(0)."
            )
        return above + self._level0 if boundary else above

    def reward(self, level0: ArrayLike, level1: ArrayLike, coefficients: ArrayLike) -> float:
        """The mean of a reward that is a polynomial in the level, with no truncation.

        Parameters
        ----------
        level0, level1 : array_like
            The reward in each phase of these two levels; a number serves all phases.
        coefficients : (degree + 1, m) or (degree + 1,) array_like
            Level k >= 2 has the rewards ``sum(k**i * coefficients[i])``.

        References
        ----------
        Riska and Smirni, "MAMSolver: a matrix analytic methods tool", section 2.4.

        Examples
        --------
        The mean number waiting in an M/M/1 queue at load 1/2:

        >>> import smc
        >>> smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]])).reward(0, 0, [-1, 1])
        0.5
        """
        polynomial = np.atleast_1d(numbers("coefficients", coefficients))
        polynomial = polynomial[:, None] if polynomial.ndim == 1 else polynomial
        higher = self._moments(max(len(polynomial) - 1, 0), 2)
        mean = 0.0
        for name, rewards, masses in (
            ("level0", numbers("level0", level0), self._level0),
            ("level1", numbers("level1", level1), self.level(1)),
            ("coefficients", polynomial, higher[: len(polynomial)]),
        ):
            if rewards.ndim > masses.ndim or rewards.shape[-1:] not in (
                (),
                (1,),
                masses.shape[-1:],
            ):
                raise InvalidOptionError(
                    f"{name} needs a reward for each of {masses.shape[-1]} phases, or one for "
                    f"all, but has shape {rewards.shape}."
                )
            mean += float((rewards * masses).sum())
        return mean

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(mean {self.mean():.6g}, standard deviation {self.std():.6g}, "
            f"P(level = 0) = {self._level0.sum():.6g}) of {self.chain!r}"
        )
