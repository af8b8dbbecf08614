"""The stationary distribution of rules with several unbounded entries."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import require_choice
from smc._core.diagnostics import Diagnostics
from smc._core.kept import Kept
from smc._core.lookup import as_labels
from smc._core.marginal import Marginal
from smc._core.states import StateDistribution, require_like
from smc.chains._checks import EPS
from smc.chains._search_space import SearchSpace
from smc.chains._space import space_of
from smc.errors import InvalidOptionError, SizeLimitError
from smc.truncation._stationary import Truncation, checked_tol

if TYPE_CHECKING:
    from smc._core.lookup import Labels
    from smc._types import Array

# A state outside the window is sought in larger ones, unless so many lower states show that the
# chain never reaches it.
_MOST_SOUGHT = 2**16


class UnboundedDistribution(Marginal, StateDistribution):
    """The stationary distribution of ``explore(..., unbounded=...)``.

    `marginal`, `probability` and `smc.models.state_measure` give its measures. `mean`, `pmf`, `sf`
    and the other calls of `scipy.stats` are those of the sum of the unbounded entries.

    Attributes
    ----------
    chain
        The chain that was solved.

    Examples
    --------
    >>> import smc
    >>> def series(state):
    ...     a, b = state
    ...     yield (a + 1, b), 1.0
    ...     yield (a - 1, b + 1), 2.0 * (a > 0)
    ...     yield (a, b - 1), 3.0 * (b > 0)
    >>> pi = smc.stationary(smc.models.explore([(0, 0)], series, unbounded=(0, 1)))
    >>> round(pi.mean(), 10), round(pi.marginal(1).mean(), 10), round(pi.probability((0, 0)), 10)
    (1.5, 0.5, 0.3333333333)
    """

    _variable = "sum of the unbounded entries"

    def __init__(self, chain: Any, truncation: Truncation) -> None:
        space = truncation.space
        assert isinstance(space, SearchSpace)
        self.chain, self._truncation, self._states = chain, truncation, space
        total = partial(_sums, space.unbounded)
        super().__init__(self, truncation.kept, total, truncation.tol)

    def __reduce__(self) -> tuple[Any, ...]:
        return stationary, (self.chain, "auto", self._truncation.given_tol)

    @property
    def labels(self) -> Labels:
        """The states that were solved, which hold all but `truncation_error`."""
        return self._truncation.first.solved.window.labels

    @property
    def pi(self) -> Array:
        """The probability of each of `labels`."""
        return self._truncation.first.solved.probabilities.copy()

    @property
    def method(self) -> str:
        """What solved those states."""
        return self._truncation.first.solved.method

    @property
    def truncation_error(self) -> float:
        """An estimate from above of the probability of all other states."""
        return self._truncation.first.error

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the error of the mean, what is left out, and what was assumed."""
        assumptions = self._truncation.first.outlook.assumptions
        return Diagnostics(self.method, self._error_of_mean, self.truncation_error, assumptions)

    def _error_of_entries(self) -> float:
        solved, outlook, _ = self._truncation.first
        if outlook.doubt:
            return math.inf
        steps = 8 + float(solved.probabilities @ solved.window.levels)
        return 2 * solved.entry_error + 16 * EPS * steps

    def _moment(self, r: int) -> float:
        self._truncation.require_moment(r)
        return super()._moment(r)

    def _variance(self) -> float:
        self._truncation.require_moment(2)
        return super()._variance()

    def _kept(self, tol: float) -> Kept:
        return self._truncation.kept(tol)

    def _probability(self, state: Any) -> float:
        require_like(state, self.labels[0])
        if state not in self.labels and not self._may_be_reached(state):
            return 0.0
        return super()._probability(state)

    def _may_be_reached(self, state: Any) -> bool:
        """False if it is not among the states of the levels up to far above its own."""
        space = self._states
        try:
            number = space.number(state)
        except InvalidOptionError:
            return False
        high = 2 * space.level(state) + 16
        numbers = space.reach(space.initial, most=_MOST_SOUGHT, high=high)
        return len(numbers) > _MOST_SOUGHT or number in numbers

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        """``"pi"``, and as ``"states"`` the entries of `labels` that are whole numbers.

        Parameters
        ----------
        levels : int, optional
            It has no effect.

        Returns
        -------
        dict of ndarray

        Examples
        --------
        >>> import smc
        >>> rules = lambda s: [((s[0] + 1,), 1.0), ((s[0] - 1,), 2.0 * (s[0] > 0))]
        >>> smc.stationary(smc.models.explore([(0,)], rules, unbounded=(0,))).arrays()["pi"][:2]
        array([0.5 , 0.25])
        """
        window = self._truncation.first.solved.window
        return {"pi": self.pi, "states": window.coordinates[:, :-1].copy()}

    def to_pandas(self) -> Any:
        """The probabilities as a pandas Series.

        Returns
        -------
        pandas.Series
            Indexed by `labels`.

        Examples
        --------
        >>> import smc
        >>> rules = lambda s: [((s[0] + 1,), 1.0), ((s[0] - 1,), 2.0 * (s[0] > 0))]
        >>> pi = smc.stationary(smc.models.explore([(0,)], rules, unbounded=(0,)))
        >>> float(pi.to_pandas().iloc[1].round(12))
        0.25
        """
        from smc._core.optional import optional

        pandas = optional("pandas", "to_pandas")
        return pandas.Series(self.pi, pandas.Index(list(self.labels)), name="probability")

    def __repr__(self) -> str:
        try:
            mean = f", mean {self.mean():.6g}"
        except SizeLimitError:
            mean = ""
        return (
            f"{type(self).__name__}({len(self.labels):,} states{mean}, truncation error "
            f"{self.truncation_error:.1e}) of {self.chain!r}"
        )


def _sums(places: tuple[int, ...], labels: Sequence[Any]) -> np.ndarray:
    return np.sum([as_labels(labels).column(place) for place in places], axis=0)  # type: ignore[arg-type]


def stationary(
    chain: Any, method: str = "auto", tol: float | None = None, progress: bool = True
) -> UnboundedDistribution:
    """There is one method. `tol` is the probability that may be left out."""
    require_choice("method", method, ("auto",))
    return UnboundedDistribution(chain, Truncation(space_of(chain), checked_tol(tol), progress))
