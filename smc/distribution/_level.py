"""The stationary distribution of a chain with levels, and its measures."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arguments import whole_number
from smc._core.distribution import Discrete, numbers
from smc._kernels.levels import renewal_moment, tail_terms
from smc._types import Array
from smc.distribution._fft import fft_pays
from smc.distribution._renewal import Renewal
from smc.distribution._table import MAX_TABLE, NEAR, Levels, LevelTable
from smc.equations import Solution
from smc.errors import InvalidOptionError, SizeLimitError

MAX_ORDER = 100


class LevelDistribution(Discrete):
    """The stationary distribution of a chain with levels, as `smc.stationary` gives it.

    `pmf`, `cdf`, `sf`, `ppf` and the other calls of `scipy.stats` are those of the level. Moments
    involve no truncation, and probabilities keep their relative accuracy down to about 1e-290.

    Attributes
    ----------
    solution : Solution
        The matrices that the distribution came from.
    chain : QBD, MG1, GIM1, NonSkipFree or TreeLike
        The chain that was solved.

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
        self._level0, self._renewal = level0, renewal
        # The number of levels between level 0 and the first of the renewal form.
        self._middle_count = 0
        if middle is not None:
            self._middle, self._middle_count = middle, len(middle)

    @property
    def truncation_error(self) -> float:
        """The estimated probability that is cut off; 0 unless the levels never repeat."""
        return 0.0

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
        return type(self), (self.solution, self._level0, self._renewal, self._method, self._middle)

    @cached_property
    def _table(self) -> LevelTable:
        solution = self.solution
        return LevelTable(self._renewal, lambda: solution.decay, self._method)

    def level(self, k: int) -> Array:
        """The probability of each phase in one level.

        Parameters
        ----------
        k : int
            The level, from 0 on.

        Returns
        -------
        ndarray
            π_k, with an entry for each phase of that level.

        Examples
        --------
        >>> import smc
        >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
        >>> pi.level(2)
        array([0.125])
        """
        if (k := whole_number("the level", k)) == 0:
            return self._level0.copy()
        if k <= len(self._middle):
            return self._middle[k - 1].copy()
        if k == len(self._middle) + 1:
            return self._renewal.entries[0].copy()
        return self._table.rows(np.array([min(k - len(self._middle), 2**60)], np.intp))[0]

    def levels(self, count: int) -> Array:
        """Levels 0, ..., count - 1 as the rows of a matrix.

        Parameters
        ----------
        count : int
            The number of levels.

        Returns
        -------
        ndarray
            Row k is π_k. If level 0 has a different number of phases, the shorter rows end in
            zeros.

        Examples
        --------
        >>> import smc
        >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
        >>> pi.levels(2)
        array([[0.5 ],
               [0.25]])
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

    def to_pandas(self, levels: int | None = None) -> Any:
        """The probabilities as a table, with a row for each level and a column for each phase.

        Parameters
        ----------
        levels : int, optional
            The number of levels. By default they leave out a mass of at most 1e-12.

        Returns
        -------
        pandas.DataFrame
            The entries of `levels`, with axes named "level" and "phase".

        Examples
        --------
        >>> import smc
        >>> table = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]])).to_pandas()
        >>> table.shape, float(table.loc[2, 0])
        ((40, 1), 0.125)
        """
        from smc._core.optional import optional

        pandas = optional("pandas", "Tables")
        count = int(self.isf(1e-12)) + 1 if levels is None else whole_number("levels", levels)
        return pandas.DataFrame(self.levels(count)).rename_axis(index="level", columns="phase")

    def aggregate(self) -> tuple[Array, Array, Array]:
        """ETAQA's three vectors.

        Returns
        -------
        level0, level1, rest : ndarray
            π_0, π_1, and the sum of all higher levels.

        Examples
        --------
        >>> import smc
        >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
        >>> pi.aggregate()
        (array([0.5]), array([0.25]), array([0.25]))
        """
        return self.level(0), self.level(1), self._moments(0, 2)[0]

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
        return sum(self._moments(r)[r].tolist())

    def _variance(self) -> float:
        _, mean, square = self._moments(2).sum(1)
        return max(float(square - mean**2), 0.0)

    def phase_marginal(self, *, boundary: bool = True) -> Array:
        """The probability of each phase, summed over the levels.

        Parameters
        ----------
        boundary : bool, optional
            Whether level 0 counts. For that it must have as many phases as the others.

        Returns
        -------
        ndarray
            An entry for each phase. Without level 0 they sum to P(level > 0).

        Examples
        --------
        >>> import smc
        >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
        >>> pi.phase_marginal(), pi.phase_marginal(boundary=False)
        (array([1.]), array([0.5]))
        """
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

        Returns
        -------
        float
            The sum over all states of probability times reward.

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
            phases = rewards.shape[-1] if rewards.ndim else 1
            if rewards.ndim > masses.ndim or phases not in (1, masses.shape[-1]):
                raise InvalidOptionError(
                    f"{name} needs a reward for each of {masses.shape[-1]} phases, or one for "
                    f"all, but has shape {rewards.shape}."
                )
            mean += float((rewards * masses).sum())
        return mean

    def _repr_html_(self) -> str:
        from smc._core.summaries import chain_lines, html_table

        measures = {
            "mean level": f"{self.mean():.6g}",
            "standard deviation": f"{self.std():.6g}",
            "P(level = 0)": f"{self._level0.sum():.6g}",
        }
        return html_table(type(self).__name__, chain_lines(self.chain) | measures)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(mean {self.mean():.6g}, standard deviation {self.std():.6g}, "
            f"P(level = 0) = {self._level0.sum():.6g}) of {self.chain!r}"
        )
