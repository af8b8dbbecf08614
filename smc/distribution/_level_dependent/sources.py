"""Where the levels of a distribution come from: exact parts, or the windows of a truncation."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from smc._core.kept import DEFAULT_TOL, FINEST_TOL, Kept
from smc.chains._level_matrix import MAX_LEVELS
from smc.chains._table_space import TableSpace
from smc.distribution._level_dependent.parts import Parts, Table, Weights
from smc.errors import InvalidOptionError, SizeLimitError
from smc.truncation._stationary import Rung, Truncation

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._level_dependent import LevelDependentQBD
    from smc.equations import Solution
    from smc.truncation._solved import SolvedWindow

MAX_SUMMED_STATES = 10**7

Measure = Callable[[Parts], float]


class Source(ABC):
    """The levels of a stationary distribution, as accurately as a question needs them."""

    method: str
    tol = DEFAULT_TOL
    truncation_error = 0.0
    assumptions: tuple[str, ...] = ()
    parts: Parts  # of the probability of each level

    @property
    def solution(self) -> Solution | None:
        """G, R and U of the repeating blocks, if they go on for ever."""
        return None

    @property
    def geometric_tail(self) -> tuple[int, float] | None:
        """(first, decay) if from level `first` on, each level is `decay` times the one before."""
        return None

    @abstractmethod
    def covering(
        self, what: str, measure: Measure, order: int = 0, by_phase: bool = False
    ) -> Parts:
        """Parts that lose a negligible share of `measure`, which is a sum of k^order P(k).

        Only `by_phase` are the entries of a level the chain's own phases.
        """

    @abstractmethod
    def rows(self, levels: range, measure: Measure) -> list[Array]:
        """π_k for these levels, as far as they have any probability, covering `measure`."""

    @abstractmethod
    def kept(self, tol: float) -> Kept:
        """The states that hold all but `tol`."""

    @abstractmethod
    def weighted(self, weights: Weights) -> Source:
        """With each π_k times weights(k), phase by phase."""

    @abstractmethod
    def error_of_mean(self) -> float:
        """An estimate from above of the relative error of the mean level."""


@dataclass(frozen=True, eq=False)
class Exact(Source):
    """All levels, in closed form where they repeat."""

    chain: LevelDependentQBD
    parts: Parts
    method: str = field(default="elimination")
    entry_error: float = 0.0  # relative, beyond the rounding of block elimination
    step_error: float = 0.0  # of the factor from one level of the tail to the next

    @property
    def solution(self) -> Solution | None:
        return self.parts.parts[-1].solution

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        space = self.chain._space
        if not space.from_rules:
            return ()
        if not space.looks_ahead:
            return ("With look_ahead=False, it is assumed that the rules repeat as was stated.",)
        return (
            "That the rules repeat was checked in the levels that have weight, up to 131,072 "
            "states, and in sample levels up to 1e12.",
        )

    def covering(
        self, what: str, measure: Measure, order: int = 0, by_phase: bool = False
    ) -> Parts:
        return self.parts

    def rows(self, levels: range, measure: Measure) -> list[Array]:
        return self.parts.rows(np.arange(levels.start, levels.stop))

    def weighted(self, weights: Weights) -> Exact:
        return replace(self, parts=self.parts.weighted(weights))

    def error_of_mean(self) -> float:
        from smc.equations._accuracy.refinement import entry_error

        solution = self.parts.parts[-1].solution
        step_error = self.step_error if solution is None else entry_error(solution)
        return self.parts.error_of_mean(step_error) + 2 * self.entry_error

    def kept(self, tol: float) -> Kept:
        parts, space = self.parts, self.chain._space
        assert isinstance(space, TableSpace)
        low, high = 0, int(parts.parts[0].stop)
        if len(parts.parts) > 1:
            # Many repeating levels below a top level may have all their mass at the top.
            low = int(parts.ppf(FINEST_TOL)) if space.top is not None else 0
            high = int(parts.isf(tol)) + 1
        first, stop = space.first_states([low, high]).tolist()
        if stop - first > MAX_SUMMED_STATES and len(parts.parts) > 1:
            raise SizeLimitError(
                f"The measure needs the levels up to {high:,}, past the limit of "
                f"{MAX_SUMMED_STATES:,} states for a function of the state. The distribution's "
                "own mean, moment, sf and reward have no such limit."
            )
        probabilities = np.concatenate(parts.rows(np.arange(low, high)))

        def far() -> tuple[Any, Array]:
            top = max(int(parts.isf(FINEST_TOL)), high)
            levels = np.unique(np.geomspace(high, top, 32).astype(np.int64))
            rows = parts.rows(levels)
            numbers = space.first_states(levels) + [row.argmax() if len(row) else 0 for row in rows]
            numbers, places = np.unique(numbers, return_index=True)
            return space.labels(numbers), parts.sf(levels[places] - 1)

        return Kept(
            space.labels(np.arange(first, stop)), probabilities, float(parts.sf(high - 1)), far
        )


class Truncated(Source):
    """The levels of a chain that never repeats."""

    def __init__(
        self, chain: LevelDependentQBD, truncation: Truncation, weights: Weights | None = None
    ) -> None:
        self._chain, self._truncation, self._weights = chain, truncation, weights
        self._tables: WeakKeyDictionary[SolvedWindow, dict[bool, Parts]] = WeakKeyDictionary()
        first = truncation.first
        self.method, self.tol = first.solved.method, truncation.tol
        self.truncation_error, self.assumptions = first.error, first.outlook.assumptions
        self.parts = self._parts_of(first)

    def __reduce__(self) -> tuple[Any, ...]:
        return _solved_again, (self._chain, self._truncation.given_tol, self._weights)

    def _parts_of(self, rung: Rung, by_phase: bool = False) -> Parts:
        solved, tables = rung.solved, self._tables.setdefault(rung.solved, {})
        by_phase = self._chain._space.from_rules and (by_phase or self._weights is not None)
        if by_phase not in tables:
            count = int(solved.window.levels.max()) + 1
            parts = Parts([self._by_phase(solved, range(count)) if by_phase else _table(solved)])
            tables[by_phase] = parts if self._weights is None else parts.weighted(self._weights)
        return tables[by_phase]

    def _by_phase(self, solved: SolvedWindow, levels: range) -> Table:
        """A window of rules has only the states that matter, in an order of its own."""
        window = solved.window
        numbers, offsets = self._chain._states_of(levels)
        positions = window.positions(numbers)
        is_missing = (window.levels >= levels.start) & (window.levels < levels.stop)
        is_missing[positions[positions >= 0]] = False
        if len(missing := np.flatnonzero(is_missing & (solved.probabilities > 0))):
            raise InvalidOptionError(
                f"the state {window.labels[missing[0]]!r} is entered only by way of much higher "
                "levels, and is not among the chain's labels. Add it to the initial states of "
                "explore, or use probability(state) or models.state_measure."
            )
        return Table(levels.start, np.append(solved.probabilities, 0)[positions], offsets)

    def _rung(self, what: str, measure: Measure, order: int = 0) -> Rung:
        def logarithm(rung: Rung) -> float:
            value = measure(self._parts_of(rung))
            return math.log(value) if value > 0 else -math.inf

        return self._truncation.covering(what, logarithm, order)

    def covering(
        self, what: str, measure: Measure, order: int = 0, by_phase: bool = False
    ) -> Parts:
        return self._parts_of(self._rung(what, measure, order), by_phase)

    def rows(self, levels: range, measure: Measure) -> list[Array]:
        rung = self._rung(f"level {levels[-1]:,}", measure)
        levels = range(levels.start, min(levels.stop, int(rung.solved.window.levels.max()) + 1))
        wanted = np.arange(levels.start, levels.stop)
        if self._chain._space.from_rules and self._weights is None and levels:
            return self._by_phase(rung.solved, levels).rows(wanted)
        return self._parts_of(rung).rows(wanted)

    def kept(self, tol: float) -> Kept:
        if self._weights is not None:
            raise InvalidOptionError("the states of this distribution cannot be listed.")
        return self._truncation.kept(tol)

    def weighted(self, weights: Weights) -> Truncated:
        return Truncated(self._chain, self._truncation, weights)

    def error_of_mean(self) -> float:
        if self._truncation.first.outlook.doubt:
            return math.inf
        try:
            rung = self._rung("the mean", lambda parts: parts._moment(1), 1)
        except SizeLimitError:
            return math.inf
        parts = self._parts_of(rung)
        if not (mean := parts._moment(1)):
            return 0.0
        lost = 2 * math.exp(rung.log_error(1)) / mean + 2 * rung.error
        return lost + parts.error_of_mean() + 2 * rung.solved.entry_error


def _table(solved: SolvedWindow) -> Table:
    window = solved.window
    if window.offsets is not None and window.low is not None:
        return Table(window.low, solved.probabilities, window.offsets)
    order = np.argsort(window.levels, kind="stable")
    low, top = window.levels[order[[0, -1]]].tolist()
    if top - low > 8 * MAX_LEVELS:
        raise SizeLimitError(
            f"the chain's weight is spread over more than {8 * MAX_LEVELS:,} levels. Give "
            "unbounded= in place of level=."
        )
    offsets = np.searchsorted(window.levels[order], np.arange(low, top + 2))
    return Table(low, solved.probabilities[order], offsets)


def _solved_again(
    chain: LevelDependentQBD, tol: float | None, weights: Weights | None
) -> Truncated:
    return Truncated(chain, Truncation(chain._space, tol), weights)
