"""The result of solving a finite chain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Discrete
from smc._core.expectation import values_at
from smc._core.kept import Kept
from smc._core.optional import optional
from smc._core.result import Result
from smc._core.states import StateDistribution
from smc._core.summaries import chain_lines, html_table
from smc._types import Array
from smc.chains import FiniteChain
from smc.errors import InvalidOptionError
from smc.trace import Trace

_STATES_SHOWN = 12


class Tabulated(Discrete):
    """A distribution on finitely many levels."""

    @cached_property
    def _levels(self) -> tuple[np.ndarray, Array]:
        """The levels of positive probability in ascending order, and their probabilities."""
        raise NotImplementedError

    @cached_property
    def _values(self) -> tuple[np.ndarray, Array]:
        """What the moments are taken of."""
        return self._levels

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

    def _expect(self, function: Callable[[Any], Any], low: float, high: float) -> float:
        levels, mass = self._levels
        inside = (levels >= low) & (levels <= high)
        return float(values_at(function, levels[inside]) @ mass[inside])

    def _moment(self, r: int) -> float:
        levels, mass = self._values
        return float(mass @ levels.astype(float) ** r)

    def _variance(self) -> float:
        levels, mass = self._values
        return float(mass @ (levels - self.mean()) ** 2)


def _are_real(labels: Sequence[Any] | None) -> bool:
    """Whether the states have numerical values. Without labels, those are their numbers."""
    if labels is None or isinstance(labels, range):
        return True
    return isinstance(labels[0], Real) and all(issubclass(t, Real) for t in set(map(type, labels)))


def _error_of_means(labels: Sequence[Any] | None, pi: Array, error_of_entries: float) -> float:
    """If each probability has a relative error below ε, E f has one below ε E|f| / |E f|."""
    error = error_of_entries + np.finfo(float).eps * np.log2(2 * len(pi))
    if labels is None or not _are_real(labels):
        return float(error)
    values = np.array(labels, float)[pi > 0]
    size, mean = pi[pi > 0] @ np.abs(values), abs(pi[pi > 0] @ values)
    if mean == size:
        return float(error)
    return float(error * size / mean) if mean else np.inf


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FiniteDistribution(Tabulated, StateDistribution):
    """A stationary distribution of a finite chain.

    The measures `mean`, `pmf` and so on are those of the level: the state's label if the labels
    are whole numbers, and the state's number if there are none. Labels that are other real numbers
    have moments only.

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
        The step, rate, estimated error and time after each iteration; empty for a direct method.

    Examples
    --------
    >>> import smc
    >>> queue = smc.finite.stationary(smc.FiniteChain([[-2, 2, 0], [1, -3, 2], [0, 2, -2]]))
    >>> round(queue.mean(), 12), round(queue.sf(1), 12), queue.ppf(0.5)
    (1.2, 0.4, 1)
    """

    _variable = "state"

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

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, and an estimate from above of the relative error of the means.

        The estimate holds for `mean` and for the mean of any function of one sign.
        """
        estimate = partial(_error_of_means, self.chain.labels, self.pi, self.error_estimate)
        return Diagnostics(self.method, estimate)

    def summary(self) -> dict[str, Any]:
        """The diagnostics, how the method ran, and the mean and variance if the labels have any.

        Returns
        -------
        dict

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]])).summary()["mean"]
        0.25
        """
        facts = super().summary() if _are_real(self.chain.labels) else Result.summary(self)
        run = {"reason": self.reason, "iterations": self.iterations, "residual": self.residual}
        return facts | run

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        """The probabilities of all states, under the name ``"pi"``.

        Parameters
        ----------
        levels : int, optional
            It has no effect on a finite chain.

        Returns
        -------
        dict of ndarray

        Examples
        --------
        >>> import smc
        >>> smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]])).arrays()
        {'pi': array([0.75, 0.25])}
        """
        return {"pi": self.pi}

    def _kept(self, tol: float) -> Kept:
        return Kept(self.chain._states, self.pi, 0.0)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only the fields: the tables that a released pickle may hold are computed again."""
        vars(self).update({each.name: state[each.name] for each in fields(self)})

    @cached_property
    def _levels(self) -> tuple[np.ndarray, Array]:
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

    @cached_property
    def _values(self) -> tuple[np.ndarray, Array]:
        """Labels such as 0.5 and 1.5 are not levels, but they have moments."""
        labels = self.chain.labels
        if labels is not None and _are_real(labels) and not isinstance(labels, range):
            return np.array(labels, float)[self.pi > 0], self.pi[self.pi > 0]
        return self._levels

    def to_pandas(self) -> Any:
        """The probabilities as a pandas Series.

        Returns
        -------
        pandas.Series
            Indexed by label, or by the state's number. Tuples of one length give a MultiIndex.

        Examples
        --------
        >>> import smc
        >>> machine = smc.FiniteChain([[-1, 1], [3, -3]], labels=["up", "down"])
        >>> smc.stationary(machine).to_pandas().to_dict()
        {'up': 0.75, 'down': 0.25}
        """
        pandas, labels = optional("pandas", "to_pandas"), self.chain.labels
        if labels is None:
            index = pandas.RangeIndex(len(self.pi))
        else:
            lengths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
            index = pandas.Index(list(labels), tupleize_cols=len(lengths) == 1 and 0 not in lengths)
        return pandas.Series(self.pi, index, name="probability", copy=True)

    def _summary(self) -> dict[str, str]:
        steps = f", {self.iterations:,} iterations" if self.iterations else ""
        residual = f"{self.residual:.1e} (estimated error {self.error_estimate:.1e})"
        return {"method": self.method + steps, "residual": residual}

    def _repr_html_(self) -> str:
        lines = {"chain": chain_lines(self.chain)["chain"]} | self._summary()
        states = np.arange(len(self.pi))
        if len(states) > _STATES_SHOWN:
            states = np.argsort(-self.pi, kind="stable")[:_STATES_SHOWN]
            lines["shown"] = f"the {_STATES_SHOWN} likeliest states"
        labels = self.chain.labels or range(len(self.pi))
        for state in states.tolist():
            label = labels[state]
            name = f"P({label})" if f"P({label})" not in lines else f"P({label}, state {state})"
            lines[name] = f"{self.pi[state]:.6g}"
        return html_table(type(self).__name__, lines)

    def __repr__(self) -> str:
        steps = f" in {self.iterations} iterations" if self.iterations else ""
        return (
            f"FiniteDistribution({len(self.pi)} states, by {self.method}{steps}, "
            f"residual {self.residual:.1e})"
        )
