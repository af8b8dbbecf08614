"""A first passage down, in a chain whose levels may have no end."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from smc._core.progress import Progress
from smc._types import Array
from smc.distribution import stationary
from smc.errors import NotErgodicError
from smc.timing._evolution.dynamics import Snapshots
from smc.timing._levels import FIRST_MARGIN, Start, has_one_class_of_phases, table_of, window_of
from smc.timing._passage.excursions import ClosedWindow
from smc.timing._passage.finite import ESCAPED, FinitePassage

# Repeating levels are regrouped into a QBD of at most this many phases; half as many with jumps.
_MOST_PHASES = 2000
# A chain with a top level is taken whole up to this many states.
_WHOLE_CHAIN = 10**6
_AGREEMENT = 1e-13


class Descent:
    """The time until the level is `to` or less, from above.

    Moments come from a window that is closed by G(s), if the levels repeat. Otherwise, and for
    the distribution function, the window is doubled until what escapes from it does not matter.
    """

    def __init__(self, chain: Any, start: Start, to: int) -> None:
        self._chain, self._start, self._to = chain, start, to
        self.discrete = chain.time == "discrete"
        self.atom = start.mass_in(to)
        self._windows: dict[int, FinitePassage] = {}
        self._doublings = 0  # what the distribution function has needed so far
        self._longest_time = 0.0
        self._first_window = self._window(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._chain, self._start, self._to)

    @cached_property
    def _first_height(self) -> int:
        """The levels above `to` in the first window."""
        highest = self._start.highest
        table = table_of(self._chain, highest + 1)
        return highest - self._to + max(FIRST_MARGIN, 2 * table.longest_jump)

    def _window(self, doublings: int) -> FinitePassage:
        if doublings not in self._windows:
            high = self._to + 1 + self._first_height * 2**doublings
            window = window_of(self._chain, self._to + 1, high)
            start, time = window.vector(self._start), self._chain.time
            passage = FinitePassage(
                window.rates, window.below, start, self.atom, time, escapes=window.above
            )
            self._windows[doublings] = passage
        return self._windows[doublings]

    @cached_property
    def _is_bounded(self) -> bool:
        return not self._first_window.escapes.any()

    @cached_property
    def _far_levels(self) -> tuple[str | None, int]:
        """Their recurrence, if it is known, and a level below which no window is trusted."""
        chain = self._chain
        facts = chain.summary()
        if (top := facts.get("levels")) is not None:
            size = self._first_window.size / self._first_height
            return "positive", min(top, max(int(_WHOLE_CHAIN / size), chain.repeats_from or 0))
        if "drift" in facts:
            known = facts["recurrence"] == "positive" or has_one_class_of_phases(chain)
            return facts["recurrence"] if known else None, facts.get("repeats_from") or 0
        # Only the stationary solver looks far enough ahead to see a late turn of the drift.
        try:
            return "positive", int(stationary(chain).isf(1e-15))
        except NotErgodicError:
            return None, 0

    @cached_property
    def _closed(self) -> ClosedWindow | None:
        recurrence, trusted = self._far_levels
        facts = self._chain.summary()
        blocks = facts.get("blocks", 3)
        if recurrence is None or "drift" not in facts:
            return None
        if (blocks - 2) * facts.get("phases", 1) > 2 * _MOST_PHASES:
            return None
        table = table_of(self._chain, max(trusted, blocks) + 2)
        if not table.repeats or table.falls_to_bottom:
            return None
        width = int(np.abs(table.shift[table.starts[table.offsets[-2]] :]).max(initial=1))
        if width * table.phases(table.levels) > _MOST_PHASES / min(width, 2):
            return None
        high = max(table.levels + table.longest_jump, self._start.highest + 1) + width
        return ClosedWindow(self._chain, self._start, self._to, high, width)

    def _in_the_limit(self, measure: Callable[[FinitePassage], float], floor: float = 0) -> float:
        """The `measure` of ever higher windows, once two agree."""
        doublings, earlier = 0, math.nan
        while self._to + self._first_height * 2 ** (doublings + 1) < self._far_levels[1]:
            doublings += 1
        while True:
            window = self._window(doublings)
            value = measure(window)
            if not window.escapes.any() or abs(value - earlier) <= _AGREEMENT * value:
                return value
            if value < floor:
                return window.missing
            doublings, earlier = doublings + 1, value

    @cached_property
    def missing(self) -> float:
        if self._is_bounded:
            return self._first_window.missing
        recurrence, _ = self._far_levels
        if self._closed is not None:
            return min(self._closed.chance_of_missing(drifts_up=recurrence == "transient"), 1.0)
        if recurrence in ("positive", "null"):
            return self._in_the_limit(lambda window: window.missing)
        return min(self._in_the_limit(_not_down, floor=1e-100), 1.0)

    @property
    def may_miss(self) -> bool:
        if self._first_window.may_miss or self._is_bounded:
            return self._first_window.may_miss
        return self._far_levels[0] == "transient" or self.missing > 0

    def moment(self, r: int) -> float:
        if self._is_bounded:
            return self._first_window.moment(r)
        if self._far_levels[0] == "null":
            return math.inf
        if self._closed is not None:
            return self._closed.moment(r)
        return self._in_the_limit(lambda window: window.moment(r))

    def variance(self) -> float:
        if self._is_bounded:
            return self._first_window.variance()
        square = self.moment(2)
        return square if math.isinf(square) else max(square - self.moment(1) ** 2, 0.0)

    @property
    def support(self) -> tuple[float, float]:
        return self._first_window.support

    @property
    def dynamics(self) -> Any:
        return self._first_window.dynamics

    def observe(
        self, times: Array, column: int, needed: float, precise: bool, progress: Progress
    ) -> Snapshots:
        """As for FinitePassage. What escapes is negligible beside the `column` or `needed`."""
        end, earlier = float(times.max()), None
        if end > self._longest_time and not self.may_miss:
            while self._window(self._doublings).is_too_low(end, _AGREEMENT * max(needed, 1e-6)):
                self._doublings += 1
            self._longest_time = end
        while True:
            window = self._window(self._doublings)
            found = window.observe(times, column, needed, precise, progress)
            values = found.values[:, column] / window.unit_of(column)
            allowed = np.maximum(_AGREEMENT * np.maximum(values, needed), found.truncation)
            if (found.values[:, ESCAPED] <= allowed).all():
                return found
            # Of a chain that drifts up, most escapes, but then hardly any of that comes back.
            if self.missing and _not_down(window) - self.missing <= _AGREEMENT:
                if earlier is None and self._doublings:
                    lower = self._window(self._doublings - 1).observe(
                        times, column, needed, precise, progress
                    )
                    earlier = lower.values[:, column] / window.unit_of(column)
                noise = 2 * found.rounding * values
                if earlier is not None and (np.abs(values - earlier) <= 2 * allowed + noise).all():
                    return found
            self._doublings, earlier = self._doublings + 1, values

    def unit_of(self, column: int) -> float:
        return self._window(self._doublings).unit_of(column)


def _not_down(window: FinitePassage) -> float:
    """The probability that the window is not left downwards."""
    return window.missing + window.chance_of(window.escapes)
