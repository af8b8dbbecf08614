"""The interface of every stationary distribution of a chain with levels."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from smc._core.arguments import whole_number
from smc._core.distribution import Discrete, numbers
from smc._core.kept import Kept
from smc._core.notices import warn
from smc._core.states import StateDistribution, require_like
from smc._registry import imported
from smc.errors import InvalidOptionError, SizeLimitError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array

MAX_ORDER = 100
# Tables leave out a tail of this mass, unless the number of levels is given.
TAIL_MASS = 1e-12
MAX_PI_ENTRIES = 10**7


class LevelDistribution(StateDistribution, Discrete):
    """The stationary distribution of a chain with levels, as `smc.stationary` gives it.

    `pmf`, `cdf`, `sf`, `ppf` and the other calls of `scipy.stats` are those of the level. Where
    the blocks repeat, moments involve no truncation, and probabilities keep their relative
    accuracy down to about 1e-290.

    Attributes
    ----------
    solution : Solution or None
        The matrices that the distribution came from.
    chain
        The chain that was solved.

    Examples
    --------
    >>> import smc
    >>> pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]))
    >>> pi.mean(), pi.pmf([0, 1, 2]), float(pi.ppf(0.9))
    (1.0, array([0.5  , 0.25 , 0.125]), 3.0)
    """

    # An implementation gives `level`, `levels`, `_moments` and `diagnostics`, and the `_pmf`,
    # `_cdf` and `_sf` of every discrete distribution. It sets `chain`, `solution` and `_method`.
    _method: str
    _variable = "level"

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        if cls is LevelDistribution:
            # Released pickles call this class with the arguments of the renewal form.
            cls = imported("smc.distribution._renewal_distribution:RenewalDistribution")
        return object.__new__(cls)

    @property
    def method(self) -> str:
        """How the levels are computed."""
        return self._method

    @property
    def truncation_error(self) -> float:
        """The estimated probability that is left out; 0 unless the levels never repeat."""
        return 0.0

    @abstractmethod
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

    @abstractmethod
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

    @abstractmethod
    def _moments(self, order: int, lowest: int = 1) -> Array:
        """Row r <= `order` is the sum of k^r π_k over the levels from `lowest`, which is 1 or 2."""

    def _moment(self, r: int) -> float:
        return sum(self._moments(r)[r].tolist())

    def _flat_levels(self, count: int) -> Array:
        """Levels 0, ..., `count` - 1 end to end."""
        return np.concatenate([self.level(k) for k in range(count)])

    def _kept(self, tol: float) -> Kept:
        last = int(self.isf(tol))
        rows = [self.level(0)]
        if last:
            width = len(self.level(1))
            rows.extend(self.levels(last + 1)[1:, :width])
        return Kept.of_levels(rows, float(self.sf(last)))

    def _probability(self, state: Any) -> float:
        require_like(state, (0, 0))
        level, phase = state
        row = self.level(level)
        return float(row[whole_number(f"a phase of level {level}", phase, most=len(row) - 1)])

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        if levels is not None:
            count = whole_number("levels", levels, least=1)
        else:
            try:
                count = int(self.ppf(1 - TAIL_MASS)) + 1
            except SizeLimitError:
                count = MAX_PI_ENTRIES + 1
        count = int(min(count, self._support()[1] + 1))
        if count * len(self.level(min(count - 1, 1))) > MAX_PI_ENTRIES:
            raise SizeLimitError(
                f"pi would have more than the limit of {MAX_PI_ENTRIES:,} entries. "
                "Ask for fewer levels, as in levels=1000."
            )
        return {"pi": self._flat_levels(count)}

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
        count = int(self.isf(TAIL_MASS)) + 1 if levels is None else whole_number("levels", levels)
        table = self.levels(count)
        names = [list(each) for each in self._phase_names(np.flatnonzero(table.any(axis=1)))]
        widest = max(names, key=len, default=[])
        if any(each != widest[: len(each)] for each in names):
            warn(
                "The columns are the places of the phases in chain.labels(level), and a place "
                "stands for different phases in different levels. Do not add along a column: "
                "use marginal or models.state_measure, which go by label."
            )
        return pandas.DataFrame(table).rename_axis(index="level", columns="phase")

    def _phase_names(self, levels: np.ndarray) -> list[Sequence[Any]]:
        """The phases of those of `levels` that may differ. Numbered phases need none."""
        return []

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
        level0, above = self.level(0), self._moments(0)[0]
        if boundary and len(level0) != len(above):
            raise InvalidOptionError(
                f"level 0 has {len(level0)} phases and the others {len(above)}, so they "
                "cannot be added. Use phase_marginal(boundary=False), and level(0)."
            )
        return above + level0 if boundary else above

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
            ("level0", numbers("level0", level0), self.level(0)),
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

    @property
    def _title(self) -> str:
        """The name under which users know this distribution."""
        return type(self).__name__

    def _repr_html_(self) -> str:
        from smc._core.summaries import chain_lines, html_table

        measures = {
            "mean level": f"{self.mean():.6g}",
            "standard deviation": f"{self.std():.6g}",
            "P(level = 0)": f"{self.level(0).sum():.6g}",
        }
        return html_table(self._title, chain_lines(self.chain) | measures)

    def __repr__(self) -> str:
        return (
            f"{self._title}(mean {self.mean():.6g}, standard deviation {self.std():.6g}, "
            f"P(level = 0) = {self.level(0).sum():.6g}) of {self.chain!r}"
        )
