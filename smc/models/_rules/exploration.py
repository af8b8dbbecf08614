"""Search of an unbounded state space, as deep as is asked for."""

from __future__ import annotations

from array import array
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.chains._cut import MAX_SQUARES, Cut, require_room
from smc.errors import SizeLimitError

if TYPE_CHECKING:
    from smc.models._rules.level_rules import LevelRules, Phase

MAX_LEVEL_PHASES = int(MAX_SQUARES**0.5)


class Exploration:
    """The states found so far. Those below level `depth` have had their moves followed.

    A move down from a deeper level may add a state to any level: a server that starts at N jobs
    shows its busy states only once level N is searched.
    """

    def __init__(self, initial: list[Any], rules: LevelRules, max_states: int) -> None:
        self.rules, self.max_states = rules, max_states
        self.depth = self.top = 0
        self.searched = 0  # the same as `depth`, unless an error has ended the last search
        self.states: list[Any] = []
        self.numbers: dict[Any, int] = {}
        self.phases: dict[int, list[Phase]] = defaultdict(list)  # by level, in order of discovery
        self.phase_numbers: dict[Phase, int] = {}
        self._levels, self._phase_of = array("q"), array("q")  # by state
        self._sources, self._targets, self._rates = array("q"), array("q"), array("d")
        self._ready: list[int] = []  # states to search, and those that wait for a greater depth
        self._waiting: dict[int, list[int]] = defaultdict(list)
        self._last_cut: tuple[tuple[int, int, int], Cut] | None = None
        for state in initial:
            self.add(state)
        self.highest_initial = self.top

    @property
    def ended(self) -> bool:
        """Whether all states have been found."""
        return not self._waiting and not self._ready

    def add(self, state: Any, source: Any = None) -> int:
        """Number a new state."""
        level, phase = self.rules.split(state, source)
        number, phases = len(self.states), self.phases[level]
        if number == self.max_states:
            raise SizeLimitError(
                f"The model needs more than max_states = {self.max_states:,} states; the last one "
                f"found is {state!r}. Raise max_states, or give repeats_from if the rules repeat."
            )
        if len(phases) == MAX_LEVEL_PHASES:
            raise SizeLimitError(
                f"Level {level} has more than {MAX_LEVEL_PHASES:,} phases, which is the limit; the "
                f"last state found is {state!r}. Only entry {self.rules.place}, the level, may be "
                "unbounded. Bound the others, or make their sum the level."
            )
        self.states.append(state)
        self.numbers[state] = number
        phases.append(phase)
        self._levels.append(min(level, 2**62))
        self._phase_of.append(self.phase_numbers.setdefault(phase, len(self.phase_numbers)))
        (self._ready if level < self.depth else self._waiting[level]).append(number)
        self.top = max(self.top, level)
        return number

    def deepen(self, depth: int) -> None:
        """Follow the moves of all states below level `depth`."""
        if depth > self.depth and not self.ended:
            require_room(depth, 0)
            self.depth = depth
            for level in [level for level in self._waiting if level < depth]:
                self._ready += self._waiting.pop(level)
        ready, numbers, rates_of = self._ready, self.numbers, self.rules.rates
        while ready:
            source = ready.pop()
            try:
                state = self.states[source]
                rates = rates_of(state)
                targets = [numbers[t] if t in numbers else self.add(t, state) for t in rates]
            except BaseException:
                ready.append(source)  # so that the next call meets the same error
                raise
            self._sources.extend([source] * len(targets))
            self._targets.extend(targets)
            self._rates.extend(rates.values())
        self.searched = self.depth

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """The levels that each move starts from and ends in."""
        levels = np.array(self._levels)
        return levels[np.array(self._sources, int)], levels[np.array(self._targets, int)]

    def sorted_phases(self, level: int) -> list[Phase]:
        return sorted(self.phases.get(level, ()), key=phase_order)

    def cut(self, count: int) -> Cut:
        """The levels below `count`, with the states found so far, sorted by level and phase."""
        from scipy.sparse import csr_array

        self.deepen(count)
        count = min(count, self.top + 1) if self.ended else count
        key = count, len(self.states), len(self._rates)
        if self._last_cut is not None and self._last_cut[0] == key:
            return self._last_cut[1]
        levels, phases = np.array(self._levels), list(self.phase_numbers)
        ranks = np.argsort(sorted(range(len(phases)), key=lambda i: phase_order(phases[i])))
        order = np.lexsort((ranks[np.array(self._phase_of)], levels))
        offsets = np.searchsorted(levels[order], np.arange(count + 1))
        sizes, size, places = np.diff(offsets), offsets[-1], np.argsort(order)
        require_room(count, int(sizes @ sizes))
        sources, targets = np.array(self._sources, int), np.array(self._targets, int)
        kept = levels[sources] < count
        sources, targets, rates = sources[kept], targets[kept], np.array(self._rates)[kept]
        moves = csr_array((rates, (places[sources], places[targets])), shape=(size, len(levels)))
        moves.sum_duplicates()
        cut = Cut(
            moves.indptr.astype(np.int32),
            moves.indices.astype(np.int32),
            moves.data,
            offsets.astype(np.int32),
            ended=bool(size == len(levels)),
            jumps=bool((abs(levels[sources] - levels[targets]) > 1).any() or not sizes.all()),
            labels=[self.states[number] for number in order[:size].tolist()],
        )
        self._last_cut = key, cut
        return cut


def phase_order(value: Any) -> tuple[Any, ...]:
    """A key that sorts like the values, and also takes mixed types and those with no order."""
    if isinstance(value, tuple):
        return 2, [phase_order(each) for each in value]
    if isinstance(value, int | float | np.number | np.bool_):
        return 0, value
    if isinstance(value, frozenset):
        return 3, sorted(map(phase_order, value))
    return (1, value) if isinstance(value, str) else (4, repr(value))
