"""The result of solving a finite chain."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from smc._core.distribution import Discrete
from smc._types import Array
from smc.chains import FiniteChain
from smc.errors import InvalidOptionError
from smc.trace import Trace


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FiniteDistribution(Discrete):
    """A stationary distribution of a finite chain.

    The measures `mean`, `pmf` and so on are those of the level: the state's label if the labels
    are whole numbers, and the state's number if there are none.

    Attributes
    ----------
    chain : FiniteChain
    pi : (n,) ndarray
        The probability of each state. None is negative, and those of transient states are zero.
    residual : float
        The 1-norm of π P − π, or of π Q over the largest rate out of a state.
    error_estimate : float
        The largest relative error of a probability, as estimated by an iterative method; for a
        direct one, the typical effect of rounding.
    method : str
        The method that gave the answer; never ``"auto"``.
    reason : str
        Why that method ran.
    trace : Trace
        The error estimate and the time after each iteration; empty for a direct method.

    Examples
    --------
    >>> import smc
    >>> queue = smc.finite.stationary(smc.FiniteChain([[-2, 2, 0], [1, -3, 2], [0, 2, -2]]))
    >>> round(queue.mean(), 12), round(queue.sf(1), 12), queue.ppf(0.5)
    (1.2, 0.4, 1)
    """

    chain: FiniteChain
    pi: Array
    residual: float
    method: str
    error_estimate: float = float("nan")
    reason: str = ""
    trace: Trace = field(default_factory=Trace)

    @property
    def iterations(self) -> int:
        """The number of iterations; 0 for a direct method."""
        return len(self.trace)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only the fields: the tables that a released pickle may hold are made anew."""
        vars(self).update({each.name: state[each.name] for each in fields(self)})

    @cached_property
    def _levels(self) -> tuple[np.ndarray, Array]:
        """The levels of positive probability in ascending order, and their probabilities."""
        labels = self.chain.labels
        if labels is None:
            return np.flatnonzero(self.pi), self.pi[self.pi > 0]
        for label in labels:
            if not isinstance(label, Integral):
                raise InvalidOptionError(
                    f"the label {label!r} is not a whole number, so the chain has no level to "
                    "measure; use smc.models.state_measure with a function of the label"
                )
        levels, level_of = np.unique(np.array(labels, np.int64), return_inverse=True)
        mass = np.bincount(level_of, self.pi).astype(float, copy=False)
        return levels[mass > 0], mass[mass > 0]

    def _support(self) -> tuple[float, float]:
        levels, _ = self._levels
        return levels[0], levels[-1]

    def _pmf(self, k: np.ndarray) -> Array:
        levels, mass = self._levels
        place = np.searchsorted(levels, k)
        return np.where(levels[place] == k, mass[place], 0.0)

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """The mass below and above each gap between levels, each summed from its small end."""
        _, mass = self._levels
        below, above = np.append(0, np.cumsum(mass)), np.append(np.cumsum(mass[::-1])[::-1], 0)
        return below / below[-1], above / above[0]

    def _cdf(self, k: np.ndarray) -> Array:
        return self._sums[0][np.searchsorted(self._levels[0], k, "right")]

    def _sf(self, k: np.ndarray) -> Array:
        return self._sums[1][np.searchsorted(self._levels[0], k, "right")]

    def _quantile_result(self, values: Array) -> Any:
        """Integers, which can index the states, unless there is a NaN."""
        result = values if np.isnan(values).any() else values.astype(np.int64)
        return result.item() if result.ndim == 0 else result

    def _evaluate(self, *arguments: Any, **sides: Any) -> Any:
        result = super()._evaluate(*arguments, **sides)
        return result.item() if result.ndim == 0 else result

    def _moment(self, r: int) -> float:
        levels, mass = self._levels
        return float(mass @ levels.astype(float) ** r)

    def _variance(self) -> float:
        levels, mass = self._levels
        return float(mass @ (levels - self.mean()) ** 2)

    def __repr__(self) -> str:
        steps = f" in {self.iterations} iterations" if self.iterations else ""
        return (
            f"FiniteDistribution({len(self.pi)} states, by {self.method}{steps}, "
            f"residual {self.residual:.1e})"
        )
