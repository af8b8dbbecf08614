"""The measures of a level-dependent chain, in its own levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import whole_number
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import numbers
from smc._core.result import Result
from smc._core.states import require_like
from smc.distribution._level import LevelDistribution
from smc.distribution._level_dependent.parts import Parts, Weights
from smc.distribution._level_dependent.sources import Exact, Source
from smc.distribution._table import MAX_TABLE
from smc.errors import InvalidOptionError, SizeLimitError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._core.kept import Kept
    from smc._types import Array
    from smc.chains._level_dependent import LevelDependentQBD
    from smc.equations import Solution


class LevelDependentDistribution(LevelDistribution):
    """The stationary distribution of a `LevelDependentQBD`, as `smc.stationary` gives it.

    It has the measures of a `LevelDistribution`. If the chain never repeats, a far tail or a high
    moment takes in more states, until that measure too has its relative accuracy.

    Attributes
    ----------
    chain : LevelDependentQBD
    solution : Solution or None
        G, R and U of the repeating blocks, if they go on for ever.

    Examples
    --------
    >>> import smc
    >>> pi = smc.stationary(smc.LevelDependentQBD(lambda k: k, lambda k: -k - 3, lambda k: 3))
    >>> print(f"{pi.mean():.6f} {pi.sf(100):.6e}", pi.truncation_error < 1e-15)
    3.000000 8.413939e-114 True
    """

    _variable = "level"

    def __init__(
        self, chain: LevelDependentQBD, source: Source | Parts, solution: Solution | None = None
    ) -> None:
        # Released pickles give the parts, and a solution that those hold too.
        self._source = Exact(chain, source) if isinstance(source, Parts) else source
        self.chain, self._method, self._tol = chain, self._source.method, self._source.tol

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.chain, self._source)

    @property
    def solution(self) -> Solution | None:
        """G, R and U of the repeating blocks, if they go on for ever."""
        return self._source.solution

    @property
    def truncation_error(self) -> float:
        """An estimate from above of the probability that is left out; 0 if none is."""
        return self._source.truncation_error

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the error of the mean level, what is left out, and what was assumed."""
        source = self._source
        return Diagnostics(
            source.method, source.error_of_mean, source.truncation_error, source.assumptions
        )

    def _reaching(self, level: int) -> Parts:
        """The parts, deep enough for the relative accuracy of `level` and the tail from it on."""
        return self._source.covering(f"level {level:,}", _tail_from(level))

    def _summing(
        self, order: int, origin: int = 0, lowest: int = 0, by_phase: bool = False
    ) -> Parts:
        """The parts, deep enough for the sum of (k - origin)^order P(k) over k >= lowest."""
        return self._source.covering(
            f"the moment of order {order}",
            lambda parts: parts.sums(order, origin, lowest)[order].sum(),
            order,
            by_phase,
        )

    def _support(self) -> tuple[float, float]:
        return (0, math.inf) if self.truncation_error else self._source.parts._support()

    def _pmf(self, levels: np.ndarray) -> Array:
        return self._reaching(int(levels.max()))._pmf(levels)

    def _sf(self, levels: np.ndarray) -> Array:
        return self._reaching(int(levels.max()) + 1)._sf(levels)

    def _cdf(self, levels: np.ndarray) -> Array:
        return self._source.parts._cdf(levels)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        least = float(q.min() if tail else 1 - q.max())
        parts = self._source.covering(f"the tail of size {least:.3g}", lambda _: 1e7 * least)
        return parts._quantiles(q, tail=tail)

    def _moment(self, r: int) -> float:
        return self._moment_above(0, r)

    def _variance(self) -> float:
        return self._summing(2)._variance()

    def _moment_above(self, level: int, order: int = 1) -> float:
        """The mean of max(k - level, 0)^order, for a `level` up to the first repeating one."""
        measure = cache(lambda parts: float(parts.sums(order, level, level + 1)[order].sum()))
        return measure(self._source.covering(f"the moment of order {order}", measure, order))

    def _weighted(self, weights: Weights) -> LevelDependentDistribution:
        """The distribution with P(k) proportional to ``level(k) @ weights(k)``.

        The weights must repeat where the blocks do, but for a top level.
        """
        return LevelDependentDistribution(self.chain, self._source.weighted(weights))

    def _geometric_tail(self) -> tuple[int, float] | None:
        """(first, decay) if from level `first` on, each level is `decay` times the one before."""
        return self._source.geometric_tail

    def _kept(self, tol: float) -> Kept:
        return self._source.kept(tol)

    def _probability(self, state: Any) -> float:
        if not self.chain._space.from_rules:
            return super()._probability(state)
        require_like(state, self._source.kept(0.5).labels[0])
        place = self.chain._locate(state)
        return 0.0 if place is None else float(self.level(place[0])[place[1]])

    def _rows(self, levels: range) -> list[Array]:
        """π_k for each of `levels`, with as many entries as the chain has phases there."""
        rows = self._source.rows(levels, _tail_from(levels[-1])) if levels else []
        return rows + [np.zeros(self.chain._size(k)) for k in levels[len(rows) :]]

    def _flat_levels(self, count: int) -> Array:
        return np.concatenate(self._rows(range(count)))

    def level(self, k: int) -> Array:
        """The probability of each phase in level k.

        Parameters
        ----------
        k : int

        Returns
        -------
        ndarray
            As long as the level has phases; empty above a top level.

        Examples
        --------
        >>> import smc
        >>> pi = smc.stationary(smc.LevelDependentQBD([0, 3], [-1, -3], [1]))
        >>> pi.level(1)
        array([0.25])
        """
        k = min(whole_number("the level", k), 2**62)
        return self._rows(range(k, k + 1))[0]

    def levels(self, count: int) -> Array:
        """Levels 0, ..., count - 1 as the rows of a matrix.

        Parameters
        ----------
        count : int

        Returns
        -------
        ndarray
            As wide as the largest of these levels. Shorter rows end in zeros.

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.LevelDependentQBD([0, 3], [-1, -3], [1])).levels(2)
        array([[0.75],
               [0.25]])
        """
        count, top = whole_number("count", count), self._support()[1]
        stop = int(min(count, top + 1))
        if count * (size := max(self.chain._size(stop // 2), 1)) > MAX_TABLE:
            raise SizeLimitError(
                f"{count:,} levels of {size} phases are past the limit of {MAX_TABLE:,} "
                "probabilities in a table. Use level(k) for single levels."
            )
        rows = self._rows(range(stop))
        result = np.zeros((count, max(map(len, rows), default=size)))
        for k, row in enumerate(rows):
            result[k, : len(row)] = row
        return result

    def _phase_names(self, levels: np.ndarray) -> list[Sequence[Any]]:
        solved = levels[levels <= self._source.parts.parts[0].stop]
        return [self.chain._phases_at(k) for k in solved.tolist()]

    def _require_same_phases(self, lowest: int, remedy: str) -> None:
        last = self._source.parts.parts[0].stop
        levels = [*range(lowest, int(last))]
        phases = [self.chain._phases_at(k) for k in levels]
        for k, each in zip(levels, phases, strict=True):
            if each != phases[0]:
                raise InvalidOptionError(
                    f"level {lowest} has {len(phases[0])} phases and level {k} has "
                    f"{'other' if len(each) == len(phases[0]) else len(each)} ones, so they cannot "
                    f"be added. {remedy}"
                )

    def aggregate(self) -> tuple[Array, Array, Array]:
        """ETAQA's three vectors.

        Returns
        -------
        level0, level1, rest : ndarray
            `rest` is the sum of all higher levels, which must have the same phases.

        Examples
        --------
        >>> import smc
        >>> chain = smc.LevelDependentQBD([0, 2], [-1, -3], [1, 1], repeats_from=1)
        >>> smc.stationary(chain).aggregate()
        (array([0.5]), array([0.25]), array([0.25]))
        """
        self._require_same_phases(2, "Use level(k), or models.state_measure.")
        return self.level(0), self.level(1), self._summing(0, 0, 2, by_phase=True).sums(0, 0, 2)[0]

    def phase_marginal(self, *, boundary: bool = True) -> Array:
        """The probability of each phase over all levels, which must have the same phases.

        Parameters
        ----------
        boundary : bool, optional
            Whether level 0 counts.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.LevelDependentQBD([0, 3], [-1, -3], [1])).phase_marginal()
        array([1.])
        """
        lowest = 0 if boundary else 1
        remedy = "Use level(k), or models.state_measure."
        self._require_same_phases(lowest, remedy + boundary * " boundary=False leaves out level 0.")
        return self._summing(0, 0, lowest, by_phase=True).sums(0, 0, lowest)[0]

    def reward(self, level0: ArrayLike, level1: ArrayLike, coefficients: ArrayLike) -> float:
        """The mean of a reward that is a polynomial in the level.

        Parameters
        ----------
        level0, level1 : array_like
            The reward in each phase of these two levels; a number serves all phases.
        coefficients : (degree + 1, m) or (degree + 1,) array_like
            Level k >= 2 has the rewards ``sum(k**i * coefficients[i])``. They can depend on the
            phase only if all those levels have the same phases.

        Returns
        -------
        float

        Examples
        --------
        The mean number waiting in an M/M/1 queue at load 1/2:

        >>> import smc
        >>> chain = smc.LevelDependentQBD([0, 2], [-1, -3], [1, 1], repeats_from=1)
        >>> round(smc.stationary(chain).reward(0, 0, [-1, 1]), 12)
        0.5
        """
        if np.ndim(given := numbers("coefficients", coefficients)) > 1 and given.shape[-1] > 1:
            self._require_same_phases(2, "Use models.state_measure.")
        return super().reward(level0, level1, coefficients)

    def _moments(self, order: int, lowest: int = 1) -> Array:
        return self._summing(order, 0, lowest, by_phase=True).sums(order, 0, lowest)

    def _lines(self) -> dict[str, str]:
        """A heavy tail may have no mean or variance, and then they are left out."""
        lines = {}
        for name, measure in (("mean", self.mean), ("standard deviation", self.std)):
            try:
                lines[name] = f"{measure():.6g}"
            except SizeLimitError:
                break
        lines["P(level = 0)"] = f"{self.pmf(0):.6g}"
        if self.truncation_error:
            lines["truncation error"] = f"{self.truncation_error:.1e}"
        return lines

    def summary(self) -> dict[str, Any]:
        """The diagnostics, and the mean and the variance of the level if they are finite.

        Returns
        -------
        dict

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.LevelDependentQBD([0, 3], [-1, -3], [1])).summary()["mean"]
        0.25
        """
        facts = Result.summary(self)
        with suppress(SizeLimitError):
            facts["mean"] = self.mean()
            facts["variance"] = self.var()
        return facts

    def _repr_html_(self) -> str:
        from smc._core.summaries import chain_lines, html_table

        return html_table(type(self).__name__, self._lines() | chain_lines(self.chain))

    def __repr__(self) -> str:
        lines = self._lines()
        words = [
            f"{name} = {text}" if name.startswith("P") else f"{name} {text}"
            for name, text in lines.items()
        ]
        return f"{type(self).__name__}({', '.join(words)}) of {self.chain!r}"


def _tail_from(level: int) -> Callable[[Parts], float]:
    return lambda parts: float(parts.sf(level - 1))
