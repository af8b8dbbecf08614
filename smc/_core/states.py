"""The interface of a distribution over the states of a chain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.distribution import Distribution
from smc._core.kept import DEFAULT_TOL, Kept, Values, mean_of
from smc.errors import InvalidOptionError

if TYPE_CHECKING:
    from smc._core.distribution import Discrete
    from smc._types import Array

# A stationary sum over fewer states goes on although its rest is bounded, since that is cheap.
_CHEAP_STATES = 2**12


class StateDistribution(Distribution):
    """A distribution over the states of `chain`: the stationary one, or that at some time."""

    chain: Any
    # The `Solution` of `chain` that it was computed from, if the class of the chain has one.
    solution: Any = None
    # Whether it is the stationary distribution. If not, it has a `time`.
    _is_stationary = True
    time: float
    # The probability that the user allows it to leave out.
    _tol = DEFAULT_TOL

    def _kept(self, tol: float) -> Kept:
        """The states that hold all but about `tol`. SizeLimitError if they are too many."""
        raise InvalidOptionError(f"the states of a {type(self).__name__} cannot be listed.")

    def _mean_of(self, values_of: Values) -> Any:
        """The mean of a function of the state, with a bound on what is left out."""
        return mean_of(self._kept, values_of, self._tol, _CHEAP_STATES * self._is_stationary)

    def _probability(self, state: Any) -> float:
        from smc._core.lookup import as_labels

        known = as_labels(self._kept(self._tol).labels)
        if known.find(state) < 0:
            require_like(state, known[0])

        def indicator(labels: Sequence[Any]) -> Array:
            values = np.zeros(len(labels))
            values[as_labels(labels).matching(state)] = 1
            return values

        return float(mean_of(self._kept, indicator, self._tol))

    def probability(self, state: Any) -> float:
        """The probability of one state.

        Parameters
        ----------
        state
            A state of `explore`, or a finite chain's label. Failing those, it is a state's number,
            or ``(level, phase)``.

        Returns
        -------
        float
            Zero for a state that the chain never reaches.

        Examples
        --------
        >>> import smc
        >>> machine = smc.FiniteChain([[-1, 1], [3, -3]], labels=["up", "down"])
        >>> smc.stationary(machine).probability("down")
        0.25
        """
        if isinstance(state, list | np.ndarray):
            state = tuple(np.asarray(state, object).tolist())
        return self._probability(state)

    def marginal(self, f: Callable[[Any], Any] | int) -> Discrete:
        """The distribution of a whole number that is a function of the state.

        Parameters
        ----------
        f : callable or int
            A function of the state, or the place of one of its entries.

        Returns
        -------
        distribution
            With `pmf`, `sf`, `ppf`, `mean` and the other calls of `scipy.stats`.

        Examples
        --------
        >>> import smc
        >>> chain = smc.FiniteChain([[-1, 1], [3, -3]], labels=[(0, 5), (1, 9)])
        >>> smc.stationary(chain).marginal(1).mean()
        6.0
        """
        from smc._core.marginal import Marginal, WholeNumbers

        return Marginal(self, self._kept, WholeNumbers.checked(f), self._tol)


def require_like(state: Any, example: Any) -> None:
    """Refuse what cannot be a state, since a slip of the pen must not get the probability 0."""
    if isinstance(example, tuple):
        fits = isinstance(state, tuple) and len(state) == len(example)
    else:
        fits = isinstance(example, Real) and isinstance(state, Real)
    if not fits:
        raise InvalidOptionError(f"{state!r} is no state of the chain, whose first is {example!r}.")
