"""The distribution of an infinite chain at a given time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import whole_number
from smc._core.arrays import MAX_ENTRIES
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import numbers
from smc._core.kept import Kept
from smc._core.states import StateDistribution
from smc._core.summaries import chain_lines, html_table
from smc.distribution import LevelDistribution
from smc.errors import InvalidOptionError, SizeLimitError
from smc.finite._distribution import Tabulated
from smc.timing._layout import Layout
from smc.timing._released import converted_level_distribution
from smc.timing._results import error_of_mean

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array

# A function that grows fast has the distribution computed again, with these tolerances.
_DEEPER = (1e-20, 1e-35, 1e-70, 1e-140, 1e-280)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class WindowDistribution(StateDistribution, Tabulated):
    """The distribution at some time, on the states of a window that holds nearly all of it."""

    chain: Any
    time: float = 0.0
    error_bound: float = 0.0
    truncation_error: float = 0.0
    method: str = ""
    _layout: Layout
    _vector: Array  # the probability of each state of the layout
    _left_out: float = 0.0  # that of the other states, and the noise on the least likely ones
    _assumptions: tuple[str, ...] = ()
    # From a tolerance to the same distribution, computed again.
    _again: Callable[[float], WindowDistribution] | None = None

    _is_stationary = False

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: vars(self)[each.name] for each in fields(self)}

    @property
    def error_estimate(self) -> float:
        """The same as `error_bound`."""
        return self.error_bound

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the relative error of `mean`, the mass left out, and what was assumed."""
        return Diagnostics(self.method, self._error, self.truncation_error, self._assumptions)

    def _error(self) -> float:
        # What has left the window is taken to be at most four times as far out as its edge.
        absolute = self.truncation_error + 4 * self._left_out
        rounding = max(self.error_bound - self.truncation_error, 0)
        return error_of_mean(self._layout.levels, self._vector, rounding, absolute)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"time": self.time, "error_bound": self.error_bound}

    def _probability(self, state: Any) -> float:
        return StateDistribution._probability(self, state)

    def _moment(self, r: int) -> float:
        return Tabulated._moment(self, r)

    @cached_property
    def _levels(self) -> tuple[np.ndarray, Array]:
        levels, place = np.unique(self._layout.levels, return_inverse=True)
        mass = np.bincount(place, self._vector).astype(float, copy=False)
        return levels[mass > 0], mass[mass > 0]

    @cached_property
    def _deeper(self) -> dict[float, WindowDistribution]:
        return {}

    def _kept(self, tol: float) -> Kept:
        found, tol = self, max(tol, _DEEPER[-1])
        if self._left_out > 4 * tol:
            tol = max(each for each in _DEEPER if each <= tol)
            if tol not in self._deeper and self._again is not None:
                self._deeper[tol] = self._again(tol)
            found = self._deeper.get(tol, self)
            if found._left_out > max(4 * tol, self._left_out / 2):
                raise SizeLimitError(
                    f"probabilities below {found._left_out:.0e} cannot be resolved at this time: "
                    "the chain is too large and stiff for that."
                )
        return Kept(found._layout.labels, found._vector, found._left_out)

    def _repr_html_(self) -> str:
        lines = {"chain": chain_lines(self.chain)["chain"], "time": f"{self.time:g}"}
        lines |= {"method": self.method, "error": f"{self.error_bound:.1e}"}
        lines[f"mean {self._variable}"] = f"{self.mean():.6g}"
        return html_table(type(self).__name__, lines | {"standard deviation": f"{self.std():.6g}"})

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(time {self.time:g}, mean {self.mean():.6g}, standard "
            f"deviation {self.std():.6g}, by {self.method}, error {self.error_bound:.1e})"
        )


class TransientUnboundedDistribution(WindowDistribution):
    """The distribution at a given time of a chain from ``explore(..., unbounded=...)``.

    Read it with `marginal`, `probability` and `smc.models.state_measure`. Its own `mean`, `pmf`
    and so on are those of the sum of the sizes of the unbounded entries.

    Attributes
    ----------
    chain : chain
    time : float
    error_bound : float
        On the sum of the errors of all probabilities. It is a bound for uniformisation and
        powers, and otherwise an estimate.
    truncation_error : float
        The part of it that may fall on a probability however small, with the mass that has left
        the states which were computed.
    method : str
        As for `TransientDistribution`.

    Examples
    --------
    Two stations in series, each with infinitely many servers:

    >>> import smc
    >>> def rules(state):
    ...     a, b = state
    ...     yield from [((a + 1, b), 3), ((a - 1, b + 1), a), ((a, b - 1), b)]
    >>> chain = smc.models.explore([(0, 0)], rules, unbounded=(0, 1))
    >>> round(smc.transient(chain, (0, 0), 1.0).marginal(1).mean(), 6)
    0.792723
    """

    _variable = "sum of the unbounded entries"

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        return {"pi": self._vector.copy(), "total": self._layout.levels.astype(float)}


class TransientLevelDistribution(WindowDistribution, LevelDistribution):
    """The distribution of a chain with levels at a given time, as `smc.transient` gives it.

    It has the measures of a `smc.LevelDistribution`: `pmf`, `cdf`, `sf`, `ppf`, `mean` and so on
    are those of the level.

    Attributes
    ----------
    chain : chain with levels
    time : float
    error_bound : float
        On the sum of the errors of all probabilities. It is a bound for uniformisation and
        powers, and otherwise an estimate.
    truncation_error : float
        The part of it that may fall on a probability however small, with the mass that has left
        the levels which were computed.
    method : str
        As for `TransientDistribution`.

    Examples
    --------
    An overloaded M/M/1 queue:

    >>> import smc
    >>> later = smc.transient(smc.QBD(1, -3, 2), (0, 0), 100)
    >>> round(later.mean(), 6), later.ppf(0.99)
    (101.0, 141)
    """

    def _phase_names(self, levels: np.ndarray) -> list[Sequence[Any]]:
        return [self._layout.phase_names(level) for level in levels.tolist()]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(converted_level_distribution(state) if "_offsets" in state else state)

    def level(self, k: int) -> Array:
        positions, phases, labels = self._layout.in_level(whole_number("the level", k))
        return np.bincount(phases, self._vector[positions], len(labels)).astype(float, copy=False)

    def levels(self, count: int) -> Array:
        count, layout = whole_number("count", count), self._layout
        shown = layout.levels < count
        ends = {int(layout.levels.min()), int(layout.levels.max(initial=0, where=shown))}
        width = max(len(layout.in_level(level)[2]) for level in ends)
        width = max(width, int(layout.phases.max(initial=0, where=shown)) + 1)
        if count * width > MAX_ENTRIES:
            raise SizeLimitError(
                f"{count:,} levels of {width} phases are past the limit of {MAX_ENTRIES:,} "
                "probabilities in a table. Use level(k) for single levels."
            )
        result = np.zeros((count, width))
        result[layout.levels[shown], layout.phases[shown]] = self._vector[shown]
        return result

    def _common_phases(self, lowest: int) -> int:
        """The number of phases that the levels from `lowest` on share, as far as they have mass."""
        levels = self._levels[0][self._levels[0] >= lowest].tolist() or [lowest]
        first = self._layout.phase_names(levels[0])
        for level in levels[1:]:
            if self._layout.phase_names(level) != first:
                raise InvalidOptionError(
                    f"levels {levels[0]} and {level} have different phases, so they cannot be "
                    "added. Use level(k), marginal or smc.models.state_measure"
                    + (", or boundary=False." if levels[0] == 0 else ".")
                )
        return len(first)

    def _moments(self, order: int, lowest: int = 1) -> Array:
        size, layout = self._common_phases(lowest), self._layout
        counted = (layout.levels >= lowest) & (self._vector > 0)
        phases, levels = layout.phases[counted], layout.levels[counted].astype(float)
        masses = (self._vector[counted] * levels**r for r in range(order + 1))
        return np.array([np.bincount(phases, each, size) for each in masses], float)

    def phase_marginal(self, *, boundary: bool = True) -> Array:
        return self._moments(0, 0 if boundary else 1)[0]

    def reward(self, level0: ArrayLike, level1: ArrayLike, coefficients: ArrayLike) -> float:
        polynomial = np.atleast_1d(numbers("coefficients", coefficients))
        if polynomial.size > len(polynomial):
            return super().reward(level0, level1, coefficients)
        # A reward that ignores the phase also serves levels whose phases differ.
        levels, masses = self._levels
        higher = np.polynomial.polynomial.polyval(levels[levels >= 2], polynomial.ravel())
        mean = float(higher @ masses[levels >= 2])
        for name, given, row in (
            ("level0", level0, self.level(0)),
            ("level1", level1, self.level(1)),
        ):
            if (rewards := numbers(name, given)).shape not in ((), (1,), row.shape):
                raise InvalidOptionError(
                    f"{name} needs a reward for each of {len(row)} phases, or one for all, but has "
                    f"shape {rewards.shape}."
                )
            mean += float((rewards * row).sum())
        return mean
