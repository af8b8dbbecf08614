"""The distribution of a whole number that is a function of the state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.arguments import is_whole, whole_number
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Discrete
from smc._core.expectation import values_at
from smc._core.kept import FINEST_TOL, SLACK, Keep, Kept, mean_of
from smc._core.lookup import Labels
from smc._core.notices import warn
from smc.errors import InvalidOptionError, SizeLimitError, UnverifiedWarning

if TYPE_CHECKING:
    from smc._core.result import Result
    from smc._types import Array

# A table of fewer states is deepened for every probability that is asked for, and a larger one
# only for the largest of them.
_AFFORDABLE_STATES = 2**15
# The values are taken to end where the last one has this multiple of the probability left out.
_PLAIN_END = 1e6

WholeValues = Callable[[Sequence[Any]], np.ndarray]


class Table(NamedTuple):
    """The values that occur, ascending, with their probabilities."""

    values: np.ndarray
    masses: Array
    left_out: float
    states: int

    def pmf(self, k: np.ndarray) -> Array:
        place = np.searchsorted(self.values, k).clip(max=len(self.values) - 1)
        return np.where(self.values[place] == k, self.masses[place], 0.0)

    def cdf(self, k: np.ndarray) -> Array:
        below = np.append(0, np.cumsum(self.masses))
        return (below / below[-1])[np.searchsorted(self.values, k, "right")]

    def sf(self, k: np.ndarray) -> Array:
        above = np.append(np.cumsum(self.masses[::-1])[::-1], 0)
        return (above / above[0])[np.searchsorted(self.values, k, "right")]

    def may_occur(self, k: np.ndarray) -> np.ndarray:
        """Whether each of `k` lies past an end at which the probabilities fade out."""
        fades = self.masses[[0, -1]] < _PLAIN_END * self.left_out
        return (fades[0] & (k < self.values[0])) | (fades[1] & (k >= self.values[-1]))


@dataclass(frozen=True)
class WholeNumbers:
    """Gives a user's function, or one entry, of each of some states."""

    function: Callable[[Any], Any] | int

    @classmethod
    def checked(cls, function: Any) -> WholeNumbers:
        if callable(function):
            return cls(function)
        hint = "Give a function of the state, or the place of one of its entries."
        return cls(whole_number("the entry", function, least=-(2**31), hint=hint))

    def __call__(self, labels: Sequence[Any]) -> np.ndarray:
        function = self.function
        if callable(function):
            values = list(map(function, labels))
        elif (
            function >= 0
            and isinstance(labels, Labels)
            and (column := labels.column(function)) is not None
        ):
            return column
        else:
            values = [_entry(label, function) for label in labels]
        if set(map(type, values)) - {int, bool}:
            for label, value in zip(labels, values, strict=True):
                if not (is_whole(value) or isinstance(value, bool | np.bool_)):
                    raise InvalidOptionError(
                        f"a marginal is that of a whole number, but the state {label!r} gives "
                        f"{value!r}. For other values, use models.state_measure."
                    )
        try:
            return np.array(values, np.int64)
        except OverflowError:
            raise SizeLimitError("the values of a marginal must be below 2^63.") from None


def _entry(label: Any, place: int) -> Any:
    if isinstance(label, tuple) and -len(label) <= place < len(label):
        return label[place]
    raise InvalidOptionError(
        f"the state {label!r} has no entry {place}. Give a function of the state."
    )


class Marginal(Discrete):
    """The distribution of a whole number that is a function of the state, from `marginal`.

    It has the calls of `scipy.stats`. If states were left out, a high moment or a small
    probability takes in more of them, until it has its own relative accuracy.
    """

    def __init__(self, of: Result, keep: Keep, values_of: WholeValues, tol: float) -> None:
        self._of, self._keep, self._values_of, self._tol = of, keep, values_of, tol
        self._tables: dict[float, Table] = {}
        self._table(tol)

    def _table(self, tol: float) -> Table:
        if tol not in self._tables:
            self._tables[tol] = _tabulated(self._keep(tol), self._values_of)
        return self._tables[tol]

    def _deep_enough(self, allowed: Callable[[Table], float], what: str) -> Table:
        """The first table that leaves out no more than it is `allowed` to."""
        tol, table = self._tol, self._table(self._tol)
        while table.left_out > (needed := allowed(table)) and tol > FINEST_TOL:
            reached = min(tol, table.left_out)
            tol = max(min(max(needed / 10, reached**2), reached / 1000), FINEST_TOL)
            try:
                table = self._table(tol)
            except SizeLimitError:
                if table.left_out > SLACK * needed:
                    warn(
                        f"At the size limit, a probability of up to {table.left_out:.1e} is left "
                        f"out, which is not small beside {what}.",
                        UnverifiedWarning,
                    )
                break
        return table

    def _probabilities(self, measure: Callable[[Table, np.ndarray], Array], k: np.ndarray) -> Array:
        def allowed(table: Table) -> float:
            masses = measure(table, k)
            masses = masses[(masses > 0) | table.may_occur(k)]
            if not len(masses):
                return math.inf
            mass = masses.min() if table.states < _AFFORDABLE_STATES else masses.max()
            return SLACK * self._tol * float(mass)

        return measure(self._deep_enough(allowed, "the probability that was asked for"), k)

    def _pmf(self, k: np.ndarray) -> Array:
        return self._probabilities(Table.pmf, k)

    def _cdf(self, k: np.ndarray) -> Array:
        return self._probabilities(Table.cdf, k)

    def _sf(self, k: np.ndarray) -> Array:
        return self._probabilities(Table.sf, k)

    def _support(self) -> tuple[float, float]:
        table = self._table(self._tol)
        lowest, highest = table.values[[0, -1]].tolist()
        if not table.left_out:
            return lowest, highest
        # The values of a user's function that fade out downwards may go on below 0.
        is_entry = not (
            isinstance(self._values_of, WholeNumbers) and callable(self._values_of.function)
        )
        goes_on = lowest < 0 or (not is_entry and table.may_occur(np.array([lowest - 1]))[0])
        return -math.inf if goes_on else 0, math.inf

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        least = float(np.minimum(q, 1 - q).min())
        table = self._deep_enough(lambda _: 1e-3 * least, "the tail that was asked for")
        if tail:
            places = np.searchsorted(-table.sf(table.values), -q)
        else:
            places = np.searchsorted(table.cdf(table.values), q)
        return table.values[places].astype(float)

    def _for_moment(self, r: int) -> Table:
        def allowed(table: Table) -> float:
            sizes = np.abs(table.values).astype(float)
            if not sizes.any():
                return 0.0 if table.states < _AFFORDABLE_STATES else math.inf
            return SLACK * self._tol * float(table.masses @ (sizes / sizes.max()) ** r)

        return self._deep_enough(allowed, f"the moment of order {r}")

    def _moment(self, r: int) -> float:
        table = self._for_moment(r)
        return float(table.masses @ table.values.astype(float) ** r)

    def _expect(self, function: Callable[[Any], Any], low: float, high: float) -> float:
        def values_of(labels: Sequence[Any]) -> Array:
            values, places = np.unique(self._values_of(labels), return_inverse=True)
            results, inside = np.zeros(len(values)), (values >= low) & (values <= high)
            results[inside] = values_at(function, values[inside])
            return results[places]

        return float(mean_of(self._keep, values_of, self._tol))

    def _variance(self) -> float:
        table = self._for_moment(2)
        return float(table.masses @ (table.values - table.masses @ table.values) ** 2)

    def _error_of_entries(self) -> float:
        return self._of.diagnostics.error_estimate

    def _error_of_mean(self) -> float:
        table = self._for_moment(1)
        sizes, mean = np.abs(table.values).astype(float), abs(self._moment(1))
        error = self._error_of_entries() * (table.masses @ sizes)
        error += 2 * table.left_out * sizes.max()
        return float(error / mean) if mean else (math.inf if error else 0.0)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Those of the distribution of the states, with the error of this mean."""
        whole, left_out = self._of.diagnostics, self._table(self._tol).left_out
        return Diagnostics(whole.method, self._error_of_mean, left_out, whole.assumptions)

    def __repr__(self) -> str:
        return f"Marginal(mean {self.mean():.6g}, standard deviation {self.std():.6g})"


def _tabulated(kept: Kept, values_of: WholeValues) -> Table:
    kept = kept.positive()
    values, places = np.unique(values_of(kept.labels), return_inverse=True)
    masses = np.bincount(places, kept.probabilities).astype(float)
    return Table(values, masses, kept.left_out, len(places))
