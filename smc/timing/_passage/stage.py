"""A passage inside one window of an infinite chain, and the next larger window."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smc._types import Array
from smc.errors import ConvergenceError
from smc.timing._absorbing import without_moves_from
from smc.timing._evolution.escape import MANY_STEPS, escape_bound
from smc.timing._passage.finite import FinitePassage, finite_or_refused
from smc.timing._start import Start, Target
from smc.truncation import Window

# What a larger window aims to lose, at most.
_AIM = 1e-16
# The chance of coming back from a level is judged by the states this share of the way up to it.
_INNER_SHARE = 0.75


class Stage:
    """The `passage` ends in the window's stop states, and is lost in those to `avoid`.

    What leaves the window otherwise has escaped. The stages that follow depend on this one alone.
    """

    def __init__(self, window: Window, start: Start, atom: float, avoid: Target | None) -> None:
        self.window, self._given = window, (start, atom, avoid)
        rates, exits, escapes = window.rates, window.stopped, window.leaving
        if avoid is not None:
            ended = avoid.holds(window.space, window.numbers)
            rates, exits, escapes = (
                without_moves_from(rates, ended),
                exits * ~ended,
                escapes * ~ended,
            )
        vector, time = start.vector(window), window.space.time
        self.passage = FinitePassage(rates, exits, vector, atom, time, escapes=escapes)
        self.is_closed = not self.passage.escapes.any()
        self._escapes_by: dict[int, float] = {}

    def on(self, window: Window) -> Stage:
        """The same passage in another window."""
        return Stage(window, *self._given)

    @cached_property
    def top(self) -> int:
        return int(self.window.levels.max(initial=0))

    @property
    def effort(self) -> float:
        """The number of states, where those with very many moves count several times."""
        return max(self.window.size, self.window.matrix.nnz / 16)

    @cached_property
    def escape(self) -> float:
        """The probability of escaping before the passage ends."""
        return self.passage.chance_of(self.passage.escapes)[0]

    @cached_property
    def arrival(self) -> tuple[float, Array]:
        """The probability of arriving without having escaped: from the start, and by state."""
        chance, solved = self.passage.chance_of(self.passage.exits)
        return self.passage.atom + chance, solved.x

    @cached_property
    def _occupation(self) -> Array:
        """The mean time in each of the passage's states."""
        try:
            return self.passage.solver.solve_row(self.passage.start).x
        except ConvergenceError:  # It is past the range of doubles, and guides nothing.
            return np.ones(self.passage.size)

    def _grown(self, weights: Array, lost: float, aim: float) -> Stage:
        occupation = np.zeros(self.window.size)
        occupation[self.passage.kept] = weights
        # Narrow windows are cheap, so they take long strides.
        further = lost * min(lost, 1e-6) if self.window.is_narrow else lost * 1e-4
        return self.on(self.window.grown(occupation, max(min(aim, further), 1e-300)))

    @cached_property
    def larger(self) -> Stage:
        """A stage from which less escapes. SizeLimitError if the window cannot grow."""
        return self._grown(self._occupation, self.escape, _AIM)

    @cached_property
    def _return_chances(self) -> Array:
        """For each state, the chance of arriving from those that are well below it, and higher.

        Where the chain drifts outward, that exceeds the chance of what escapes from this state.
        """
        levels = self.window.levels[self.passage.kept]
        heights, weights = levels - levels.min(), self._occupation / self._occupation.max()
        distinct, place = np.unique(heights, return_inverse=True)
        arriving, present = (
            np.cumsum(np.bincount(place, each)[::-1])[::-1]
            for each in (weights * self.arrival[1], weights)
        )
        chances = np.divide(arriving, present, out=np.ones(len(present)), where=present > 0)
        return chances[np.searchsorted(distinct, (_INNER_SHARE * heights).astype(np.int64))]

    @cached_property
    def comeback(self) -> float:
        """If the chain drifts outward: the probability of escaping and arriving all the same."""
        if self.is_closed:
            return 0.0
        flows = self._occupation * self.passage.escapes
        share = flows @ self._return_chances / flows.sum() if flows.any() else 1.0
        return float(self.escape * share)

    @cached_property
    def further_out(self) -> Stage:
        """A stage with a smaller `comeback`."""
        weights = self._occupation * self._return_chances
        if not (weights * self.passage.escapes).any():
            return self.larger
        return self._grown(weights, self.comeback, _AIM * self.escape)

    def escape_by(self, time: float, tol: float) -> float:
        """A bound on what escapes by a time that is long to reach; 0 for any other time."""
        passage = self.passage
        if self.is_closed or passage.fastest_rate * time <= MANY_STEPS:
            return 0.0
        if self.escape <= tol:
            return self.escape
        exponent = min(math.frexp(time)[1], 1023)
        if exponent not in self._escapes_by:
            ends, later = passage.exits + passage.losses, 2.0**exponent
            found = escape_bound(passage.rates, passage.escapes, ends, passage.start, later, 1e-20)
            self._escapes_by[exponent] = found.probability
        return self._escapes_by[exponent]

    def error_of_moment(self, r: int, outside: float) -> float:
        """The share of E[T^r] that is earned after an escape, if a return takes the time `outside`.

        From beyond the window, the rest of the passage has a mean of at most H = `outside` + twice
        the longest mean inside, and so E[rest^j] / j! <= H^j. Then E[T^r] / r! lacks at most the
        sum over j >= 1 of H^j E[T^(r-j) / (r-j)!; escape].
        """
        passage = self.passage
        if self.is_closed:
            return 0.0
        # A moment that is too large for floating point is refused here: it only grows.
        found = passage.moment(r) / math.factorial(r)
        longest = 2 * float(finite_or_refused(passage.scaled_moments(1)[1].x, r).max()) + outside
        if not longest < math.inf:
            return math.inf
        total, term = 0.0, passage.escapes * longest
        for _ in range(r):
            term = passage.solver.solve_column(term / longest).x
            total += float(passage.start @ term)
        if total == 0:
            return 0.0
        return math.exp(min(math.log(total) + r * math.log(longest) - math.log(found), 700))
