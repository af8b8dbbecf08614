"""The distribution of a chain at a given time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import whole_number
from smc._core.arrays import MAX_ENTRIES
from smc._core.distribution import numbers
from smc._core.optional import optional
from smc._core.summaries import chain_lines, html_table
from smc.errors import InvalidOptionError, SizeLimitError
from smc.finite._distribution import FiniteDistribution, Tabulated
from smc.timing._levels import table_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TransientDistribution(FiniteDistribution):
    """The distribution of a finite chain at a given time, as `smc.transient` gives it.

    It has the measures of a `smc.FiniteDistribution`, whose `residual` is NaN here, and whose
    `error_estimate` is the `error_bound`.

    Attributes
    ----------
    time : float
    pi : (n,) ndarray
        The probability of each state.
    error_bound : float
        On the sum of the errors of all probabilities. For ``"squaring"`` and ``"krylov"`` it is an
        estimate.
    truncation_error : float
        The part of it that may fall on a probability however small. Those far above this have a
        small relative error.
    method : str
        ``"uniformisation"``, ``"powers"``, ``"squaring"`` or ``"krylov"``.

    Examples
    --------
    >>> import smc
    >>> later = smc.transient(smc.FiniteChain([[-1, 1], [3, -3]]), 0, 0.25)
    >>> later.pi.round(6), later.error_bound < 1e-12
    (array([0.84197, 0.15803]), True)
    """

    time: float
    error_bound: float
    truncation_error: float

    def _summary(self) -> dict[str, str]:
        return _summary(self)

    def __repr__(self) -> str:
        return (
            f"TransientDistribution({len(self.pi)} states at time {self.time:g}, by {self.method}, "
            f"error {self.error_bound:.1e})"
        )


def _summary(result: TransientDistribution | TransientLevelDistribution) -> dict[str, str]:
    return {
        "time": f"{result.time:g}",
        "method": result.method,
        "error": f"{result.error_bound:.1e}",
    }


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TransientLevelDistribution(Tabulated):
    """The distribution of a chain with levels at a given time, as `smc.transient` gives it.

    `pmf`, `cdf`, `sf`, `ppf`, `mean` and so on are those of the level.

    Attributes
    ----------
    chain : chain with levels
    time : float
    error_bound : float
        On the sum of the errors of all probabilities. For ``"squaring"`` and ``"krylov"`` it is an
        estimate.
    truncation_error : float
        The part of it that may fall on a probability however small, with the mass that has left
        the levels which were computed.
    method : str
        ``"uniformisation"``, ``"powers"``, ``"squaring"`` or ``"krylov"``.

    Examples
    --------
    An overloaded M/M/1 queue:

    >>> import smc
    >>> later = smc.transient(smc.QBD(1, -3, 2), (0, 0), 100)
    >>> round(later.mean(), 6), later.ppf(0.99)
    (101.0, 141)
    """

    chain: Any
    time: float
    error_bound: float
    truncation_error: float
    method: str
    _low: int  # level _low + k has the probabilities _vector[_offsets[k]:_offsets[k + 1]]
    _offsets: np.ndarray
    _vector: Array
    _labels: Any = None  # of the vector's entries, if the chain may yet renumber its phases

    @property
    def error_estimate(self) -> float:
        """The same as `error_bound`."""
        return self.error_bound

    @cached_property
    def _level_of(self) -> np.ndarray:
        """For each entry of the vector."""
        sizes = np.diff(self._offsets)
        return self._low + np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def _phase_of(self) -> np.ndarray:
        return np.arange(len(self._vector)) - self._offsets[self._level_of - self._low]

    @cached_property
    def _levels(self) -> tuple[np.ndarray, Array]:
        mass = np.bincount(self._level_of - self._low, self._vector).astype(float, copy=False)
        return self._low + np.flatnonzero(mass), mass[mass > 0]

    def _by_level(self) -> dict[int, Array]:
        """The probabilities of the phases, for each level that has any."""
        parts = (self._vector[first:end] for first, end in pairwise(self._offsets))
        return {level: part for level, part in enumerate(parts, self._low) if part.any()}

    def _labels_at(self, level: int) -> list[Any]:
        """What the user calls the states of a level that has mass."""
        if self._labels is not None:
            return list(self._labels[slice(*self._offsets[level - self._low :][:2])])
        if hasattr(self.chain, "_labels_at"):
            return self.chain._labels_at(level)
        return [(level, phase) for phase in range(len(self.level(level)))]

    def _phases(self, level: int) -> int:
        table = table_of(self.chain, level + 1)
        return 0 if table.ended and level >= table.levels else table.phases(level)

    def level(self, k: int) -> Array:
        """The probability of each phase in one level.

        Parameters
        ----------
        k : int

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import smc
        >>> smc.transient(smc.QBD(2, -3, 1), (0, 0), 1.0).level(1).round(4)
        array([0.2573])
        """
        place = whole_number("the level", k) - self._low
        if not 0 <= place < len(self._offsets) - 1:
            return np.zeros(self._phases(place + self._low))
        return self._vector[self._offsets[place] : self._offsets[place + 1]].copy()

    def levels(self, count: int) -> Array:
        """The lowest levels as the rows of a matrix.

        Parameters
        ----------
        count : int
            The number of levels.

        Returns
        -------
        (count, m) ndarray
            If the levels differ in size, the shorter rows end in zeros.

        Examples
        --------
        >>> import smc
        >>> smc.transient(smc.QBD(2, -3, 1), (1, 0), 0).levels(3).tolist()
        [[0.0], [1.0], [0.0]]
        """
        count = whole_number("count", count)
        width = int(np.diff(self._offsets[: max(count - self._low, 2) + 1]).max())
        if count * width > MAX_ENTRIES:
            raise SizeLimitError(
                f"{count:,} levels of {width} phases are past the limit of {MAX_ENTRIES:,} "
                "probabilities in a table. Use level(k) for single levels."
            )
        result, shown = np.zeros((count, width)), self._level_of < count
        result[self._level_of[shown], self._phase_of[shown]] = self._vector[shown]
        return result

    def to_pandas(self, levels: int | None = None) -> Any:
        """The probabilities as a pandas DataFrame.

        Parameters
        ----------
        levels : int, optional
            The number of levels. By default they reach to a tail of 1e-12.

        Returns
        -------
        pandas.DataFrame
            A row for each level, and a column for each phase.

        Examples
        --------
        >>> import smc
        >>> smc.transient(smc.QBD(2, -3, 1), (0, 0), 1.0).to_pandas(5).shape
        (5, 1)
        """
        table = self.levels(self.isf(1e-12) + 1 if levels is None else levels)
        frame = optional("pandas", "to_pandas").DataFrame(table)
        return frame.rename_axis(index="level", columns="phase")

    def aggregate(self) -> tuple[Array, Array, Array]:
        """Level 0, level 1, and the sum of all higher levels.

        Returns
        -------
        tuple of three ndarrays

        Examples
        --------
        >>> import smc
        >>> smc.transient(smc.QBD(2, -3, 1), (5, 0), 0).aggregate()
        (array([0.]), array([0.]), array([1.]))
        """
        return self.level(0), self.level(1), self._sum_from(2, self._vector)

    def _sum_from(self, lowest: int, values: Array) -> Array:
        """The sum of `values` in each phase, over the levels from `lowest` on."""
        sizes = np.diff(self._offsets)[max(lowest - self._low, 0) :]
        if len(set(sizes.tolist())) > 1:
            raise InvalidOptionError(
                f"the levels from {lowest} on have {sizes.min()} to {sizes.max()} phases, so they "
                "cannot be added. Use level(k)" + (", or boundary=False." if lowest == 0 else ".")
            )
        counted = self._level_of >= lowest
        return np.bincount(self._phase_of[counted], values[counted]).astype(float, copy=False)

    def phase_marginal(self, *, boundary: bool = True) -> Array:
        """The probability of each phase over all levels.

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
        >>> smc.transient(smc.QBD(2, -3, 1), (0, 0), 1.0).phase_marginal().round(12)
        array([1.])
        """
        return self._sum_from(0 if boundary else 1, self._vector)

    def reward(self, level0: ArrayLike, level1: ArrayLike, coefficients: ArrayLike) -> float:
        """The mean of a reward that is a polynomial in the level.

        Parameters
        ----------
        level0, level1 : array_like
            The reward in each phase of these two levels; a number serves all phases.
        coefficients : (degree + 1, m) or (degree + 1,) array_like
            Level k >= 2 has the rewards ``sum(k**i * coefficients[i])``.

        Returns
        -------
        float

        Examples
        --------
        The number waiting, with five present:

        >>> import smc
        >>> smc.transient(smc.QBD(2, -3, 1), (5, 0), 0).reward(0, 0, [-1, 1])
        4.0
        """
        terms = [("level0", level0, self.level(0)), ("level1", level1, self.level(1))]
        for power, rewards in enumerate(np.atleast_1d(numbers("coefficients", coefficients))):
            masses = self._vector * self._level_of.astype(float) ** power
            if np.size(rewards) == 1:
                terms.append(("coefficients", rewards, masses[self._level_of >= 2]))
            else:
                terms.append(("coefficients", rewards, self._sum_from(2, masses)))
        mean = 0.0
        for name, given, masses in terms:
            rewards = numbers(name, given)
            if rewards.shape not in ((), (1,), masses.shape):
                raise InvalidOptionError(
                    f"{name} needs a reward for each of {len(masses)} phases, or one for all, but "
                    f"has shape {rewards.shape}."
                )
            mean += float((rewards * masses).sum())
        return mean

    def _repr_html_(self) -> str:
        lines = {"chain": chain_lines(self.chain)["chain"]} | _summary(self)
        lines |= {"mean level": f"{self.mean():.6g}", "standard deviation": f"{self.std():.6g}"}
        return html_table(type(self).__name__, lines)

    def __repr__(self) -> str:
        return (
            f"TransientLevelDistribution(time {self.time:g}, mean {self.mean():.6g}, standard "
            f"deviation {self.std():.6g}, by {self.method}, error {self.error_bound:.1e})"
        )
