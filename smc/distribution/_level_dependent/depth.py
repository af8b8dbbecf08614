"""Finds how deep a chain that never repeats must be cut, and goes deeper when asked for more.

Notes
-----
The cut grows by half at each step. It is accepted when all of these hold:

- its top third, and what `look_ahead` expects above it, carry a negligible share of the measure;
- the probabilities fall towards the top, and no sample level within reach drifts up;
- it agrees with the cut before it, and has one closed class without the help of its returns;
- its probabilities have underflowed, or it has `LEAST_STATES` states.

References
----------
Bright and Taylor, "Calculating the equilibrium distribution in level dependent
quasi-birth-and-death processes", Stochastic Models 11, 1995.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.graphs import members, strong_components
from smc.chains._level_blocks import GROWING
from smc.distribution._level_dependent.elimination import several_classes, stationary_of
from smc.distribution._level_dependent.look_ahead import Profile, look_ahead
from smc.distribution._level_dependent.parts import Parts, Table
from smc.errors import NotErgodicError, SizeLimitError

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._cut import Cut
    from smc.chains._level_dependent import LevelDependentQBD

FIRST_CUT = 32
# The share of a measure that may be cut off, and the share that is accepted at the size limit.
TOLERANCE, LAST_TOLERANCE = 1e-15, 1e-9
LOG_UNDERFLOW = math.log(1e-310)
# So many states are cheap, and a narrow trap among them could lie between two samples.
LEAST_STATES = 2**14
# So many states are built before the samples are believed, since the chain may end between two.
PATIENCE = 2**15
# Up to so many states, the cut goes past every suspect sample, whatever the profile says.
SUSPECT_STATES = 2**18

# The logarithm of a measure, by the distribution of a cut.
Measure = Callable[[Parts], float]


class SolvedCut:
    """One cut, its distribution, and the evidence that it is deep enough."""

    def __init__(self, cut: Cut, previous: SolvedCut | None) -> None:
        vector = stationary_of(cut)
        scaled, logarithms = vector.scaled(), vector.logarithms()
        self.cut, self.present = cut, vector.mantissas > 0
        self.table = Table(0, scaled / scaled.sum(), cut.offsets)
        self.parts = Parts([self.table])
        self.change = math.inf if previous is None else _distance(previous.table, self.table)
        # The top third, and every level from which a long jump leaves the cut.
        self.edge = 2 * cut.levels // 3
        if cut.jumps and not cut.ended:
            leaving = cut.sources()[np.argmax(cut.columns >= cut.states)]
            self.edge = min(self.edge, int(cut.level_of(leaving)))
        total = logarithms.max() + math.log(scaled.sum() / scaled.max())
        middle = (self.edge + cut.levels + 1) // 2
        self.log_top = tuple(
            float(np.logaddexp.reduce(logarithms[cut.offsets[i] : cut.offsets[j]]) - total)
            for i, j in ((self.edge, middle), (middle, cut.levels))
        )

    @property
    def log_start(self) -> float:
        """Of the probability at which a profile starts. Sparse elimination may have underflowed."""
        lower, upper = self.log_top
        return upper if upper > -math.inf else max(lower, -800.0)

    def log_error(self, order: int) -> float:
        """Of Σ k^order P(k) over the top of the cut; infinite if P rises there."""
        lower, upper = self.log_top
        if upper > lower:
            return math.inf
        return float(np.logaddexp(lower, upper)) + order * math.log(self.cut.levels)

    @cached_property
    def separate_states(self) -> tuple[int, int] | None:
        """Two states that are linked only by the returns of the cut, if there are any.

        A closed class that reaches the top passes through the middle level. So it is enough that
        the states there lead to one class, which a few levels around it mostly show.
        """
        from scipy.sparse import csr_array

        cut, middle = self.cut, self.cut.levels // 2
        if not cut.jumps and cut.offsets[middle + 1] - cut.offsets[middle] == 1:
            return None
        for margin in (cut.levels,) if cut.jumps else (4, cut.levels):
            first, stop = cut.offsets[np.clip([middle - margin, middle + margin], 0, cut.levels)]
            entries = slice(cut.indptr[first], cut.indptr[stop])
            i, j = cut.sources(first, stop) - first, cut.columns[entries] - first
            inside = (j >= 0) & (j < stop - first)
            graph = csr_array((np.ones(inside.sum()), (i[inside], j[inside])), (stop - first,) * 2)
            classes = members(*strong_components(graph))
            if len(classes) == 1:
                return None
        # A class that lies high up may be closed only because its moves up were cut.
        low = [int(states[0]) for states in classes if states[0] < cut.offsets[middle + 1]]
        return (low[0], low[1]) if len(low) > 1 else None


def _distance(shallow: Table, deep: Table) -> float:
    """The total difference of the probabilities: by state, unless the deeper cut has new phases."""
    count = len(shallow.masses)
    if np.array_equal(shallow.offsets, deep.offsets[: count + 1]):
        old, new = shallow.probabilities, deep.probabilities
    else:
        old, new = shallow.masses, deep.masses
    return float(np.abs(new[: len(old)] - old).sum())


class DepthSearch:
    """The deepest cut of `chain` that has been needed so far."""

    def __init__(self, chain: LevelDependentQBD) -> None:
        self._chain, self._at_limit = chain, False
        self._looked: tuple[Any, Profile] | None = None
        self.solved = self._solve(FIRST_CUT + chain._least_cut, None)
        self.covering("the distribution", lambda parts: 0.0)

    @property
    def error(self) -> float:
        """An estimate from above of the probability that is cut off or misplaced."""
        return 0.0 if self.solved.cut.ended else max(math.exp(self._log_error(0)), 5e-324)

    def covering(self, what: str, measure: Measure, order: int = 0) -> Parts:
        """The distribution of a cut that loses a negligible share of a sum of k^order P(k)."""
        with GROWING:
            while True:
                allowed = max(measure(self.solved.parts), LOG_UNDERFLOW)
                if self._suffices(allowed + math.log(TOLERANCE), order):
                    return self.solved.parts
                if self.solved.cut.states >= PATIENCE:
                    self._require_hope(what, allowed, order)
                if not self.deepen():
                    if self._suffices(allowed + math.log(LAST_TOLERANCE), order):
                        return self.solved.parts
                    raise self._too_deep(what)

    def deepen(self, least: int = 0) -> bool:
        """Go on to the next cut, of at least `least` levels. False at the size limit."""
        cut = self.solved.cut
        count = min(max(3 * cut.levels // 2, least), self._chain._most_levels(cut))
        # A cut that is hardly deeper would agree with this one, right or wrong.
        if cut.ended or self._at_limit or count < 1.05 * cut.levels:
            self._at_limit = True
            return False
        try:
            self.solved = self._solve(count, self.solved)
        except SizeLimitError:
            self._at_limit = True
        return not self._at_limit

    def _solve(self, count: int, previous: SolvedCut | None) -> SolvedCut:
        while True:
            cut = self._chain._cut(count)
            try:
                return SolvedCut(cut, previous)
            except NotErgodicError:
                # The way back from the top may lie higher up.
                if cut.ended or cut.states >= PATIENCE:
                    raise
            count = 2 * cut.levels

    def _suffices(self, log_allowed: float, order: int) -> bool:
        solved, cut = self.solved, self.solved.cut
        if cut.ended:
            return True
        if solved.log_error(order) > log_allowed:
            return False
        if solved.change > (LAST_TOLERANCE if self._at_limit else 1e-12 + 1e-16 * cut.levels):
            return False
        is_cheap = cut.states < LEAST_STATES and not self._at_limit
        if (is_cheap and solved.log_error(0) > LOG_UNDERFLOW) or solved.separate_states:
            return False
        within_reach = min(SUSPECT_STATES / self._size, self._chain._most_levels(cut) / 2)
        if any(level < within_reach for level in self._profile().suspects):
            return False
        return self._log_error(order) <= log_allowed + math.log(2)

    @property
    def _size(self) -> int:
        return max(int(np.diff(self.solved.cut.offsets[-9:]).max()), 1)

    def _profile(self) -> Profile:
        """The samples above the cut. They are taken again only if the phases have changed."""
        cut = self.solved.cut
        phases = self._chain._top_phases(cut, self.solved.present)
        if self._looked is None or list(self._looked[0]) != list(phases):
            self._looked = phases, look_ahead(self._chain, cut.levels, phases, self._size)
        return self._looked[1].above(cut.levels)

    def _log_error(self, order: int) -> float:
        ahead = self.solved.log_start + self._profile().log_sum(order)
        return float(np.logaddexp(self.solved.log_error(order), ahead))

    def _require_hope(self, what: str, log_measure: float, order: int) -> None:
        """Raise if no cut within the size limit can do."""
        solved, profile = self.solved, self._profile()
        if solved.separate_states and solved.log_error(0) < math.log(TOLERANCE):
            raise several_classes(solved.cut, *solved.separate_states)
        if profile.log_sum(0) == math.inf:
            raise NotErgodicError(
                f"the chain is not stable, so it has no stationary distribution: {_why(profile)}. "
                "Lower the load, or bound the level."
            )
        if profile.log_sum(order) == math.inf:
            raise SizeLimitError(
                f"{what} is infinite, or too nearly so to be summed: far out, the probability of "
                f"level k falls only like k^-{profile.exponent():.3g}."
            )
        if len(profile.levels) > 1:
            peak = max(solved.log_start + profile.logarithms().max(), 0)
            most = self._chain._most_levels(solved.cut)
            lost = solved.log_start + profile.log_sum(order, lowest=most) - peak
            # The profile is rough, so it is believed only where the loss would be plain.
            if lost > log_measure + math.log(1e3 * LAST_TOLERANCE) and _is_steady(profile, most):
                raise self._too_deep(what)

    def _too_deep(self, what: str) -> SizeLimitError | NotErgodicError:
        solved = self.solved
        if solved.separate_states and solved.log_error(0) < math.log(TOLERANCE):
            return several_classes(solved.cut, *solved.separate_states)
        most = solved.cut.levels if self._at_limit else self._chain._most_levels(solved.cut)
        return SizeLimitError(
            f"{what} needs more than about {most:,} levels, the limit for this chain: its "
            "probabilities have not died out by then, or rise again higher up. The chain may be "
            "unstable. If its rates stop changing at some level, give repeats_from. With explore, "
            "a larger max_states may help."
        )


def _is_steady(profile: Profile, most: int) -> bool:
    """Whether the profile's mass past level `most` is more than an error of its slopes."""
    beyond: Array = profile.slopes[profile.levels >= most]
    return bool(len(beyond) and beyond.max() * most > -10)


def _why(profile: Profile) -> str:
    falling = np.flatnonzero(profile.slopes < 0)
    first = falling[-1] + 1 if len(falling) else 0
    if first < len(profile.levels) - 1:
        return (
            f"its level does not drift down at any of the levels tried from "
            f"{profile.levels[first]:,.0f} to {profile.levels[-1]:,.0f}"
        )
    return (
        f"near level {profile.levels[-1]:,.0f} the probability of level k would go like "
        f"k^{-profile.exponent():.3g}, which has no finite sum"
    )
