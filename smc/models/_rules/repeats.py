"""Checks `repeats_from` against the rules, and stores the levels up to the repeating ones."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.moves import event_names
from smc.chains._level_matrix import LevelMatrix
from smc.chains._space import no_such_state
from smc.chains._table_space import TableSpace
from smc.errors import InvalidChainError, SizeLimitError
from smc.truncation._profile import SAMPLES

if TYPE_CHECKING:
    from smc._core.moves import Moves
    from smc.chains import QBD
    from smc.chains._search_space import SearchSpace

# Every level is checked up to where the tail is 1e-16, but within these numbers of states.
LEAST_CHECKED, MOST_CHECKED = 2**12, 2**17
# The phases must repeat within so many levels, and with a period at most this much over a jump.
LONGEST_SETTLING, LONGEST_PERIOD = 4096, 64

Phase = tuple[Any, ...]
# The rates out of a state, by the change of level, the new phase and the event.
ByEvent = dict[tuple[int, Phase, Any], float]


def _summed(by_event: ByEvent, own: Phase) -> dict[tuple[int, Phase], float]:
    rates: dict[tuple[int, Phase], float] = {}
    for (jump, phase, _), rate in by_event.items():
        rates[jump, phase] = rates.get((jump, phase), 0.0) + rate
    rates.pop((0, own), None)
    return rates


class Claim:
    """That from level `first` on, each phase has the moves of the lowest level where it occurs."""

    def __init__(self, space: SearchSpace, first: int) -> None:
        self.space, self.first, (self.place,) = space, first, space.unbounded
        self.models: dict[Phase, tuple[int, ByEvent]] = {}
        # The summed rates may repeat although those of the events, or of the loops, do not.
        self.events_repeat = True

    def state(self, level: int, phase: Phase) -> Any:
        return self.space.make((*phase[: self.place], level, *phase[self.place :]))

    def phase(self, state: Any) -> Phase:
        return state[: self.place] + state[self.place + 1 :]

    def _moves(self, level: int, phase: Phase) -> ByEvent:
        state, place = self.state(level, phase), self.place
        rates = self.space.probe(state, by_event=True)
        try:
            return {(to[place] - level, self.phase(to), by): x for (to, by), x in rates.items()}
        except (TypeError, IndexError):
            for target, _ in rates:
                self.space.search.check_whole(target, state)
            raise

    def difference(self, level: int, phase: Phase) -> str | None:
        """In words, a rate of this state that breaks the claim."""
        by_event = self._moves(level, phase)
        model_level, model_by_event = self.models.setdefault(phase, (level, by_event))
        if by_event == model_by_event:
            return None
        self.events_repeat = self.events_repeat and all(
            math.isclose(by_event.get(key, 0), model_by_event.get(key, 0), rel_tol=1e-14)
            for key in by_event | model_by_event
        )
        model, moves = _summed(model_by_event, phase), _summed(by_event, phase)
        for jump, new_phase in model | moves:
            rates = [each.get((jump, new_phase), 0.0) for each in (model, moves)]
            if not math.isclose(*rates, rel_tol=1e-14):
                digits = 17 if math.isclose(*rates, rel_tol=1e-5) else 6
                return ", but ".join(
                    f"the rate from {self.state(k, phase)!r} to "
                    f"{self.state(k + jump, new_phase)!r} is {rate:.{digits}g}"
                    for k, rate in zip((model_level, level), rates, strict=True)
                )
        return None

    def check(self, level: int, phases: list[Phase]) -> None:
        for phase in phases:
            if difference := self.difference(level, phase):
                raise InvalidChainError(
                    f"The rules do not repeat from level {self.first}: {difference}. Raise "
                    "repeats_from, or leave it out: it is not needed for a right answer."
                )


class RepeatingSpace(TableSpace):
    """The levels of rules up to a first group of `width` repeating ones. It calls no rules,
    unless their events do not repeat.

    `phases` are those of each level, and `moves` lead to states in that order.
    """

    from_rules = True

    def __init__(
        self, claim: Claim, phases: list[list[Phase]], moves: Moves, first: int, width: int
    ) -> None:
        self._claim, self._phases, self._moves = claim, phases, moves
        self.first, self.width, self.repeating = first, width, (first, width)
        self.time, self.looks_ahead = claim.space.time, claim.space.looks_ahead
        offsets = np.cumsum([0, *map(len, phases)])
        matrix = moves.matrix(2 * int(offsets[-1]))
        labels = [claim.state(k, phase) for k, each in enumerate(phases) for phase in each]
        table = LevelMatrix.from_sparse(matrix, offsets, labels)
        self._table = table._replace(jumps=table.jumps or width > 1)
        jumps = self.levels(moves.targets) - self.levels(moves.sources)
        self.longest_jump = int(np.abs(jumps).max(initial=1))

    def scaled(self, searched: SearchSpace, factors: Mapping[Any, float]) -> RepeatingSpace | None:
        """With the factors of the `searched` space. None if the scaled rates need not repeat."""
        if not self._claim.events_repeat:
            return None
        if self.time == "discrete":  # It names a state whose probabilities now sum to more than 1.
            searched.moves(searched.numbers(self._table.labels))
        known = {name: factors[name] for name in event_names(self._moves.events) if name in factors}
        moves = self._moves.scaled(known)
        return RepeatingSpace(self._claim, self._phases, moves, self.first, self.width)

    @property
    def events(self) -> tuple[Any, ...]:
        return self._moves.events if self._claim.events_repeat else self._claim.space.events

    def moves(self, numbers: np.ndarray) -> Moves:
        if self._claim.events_repeat:
            return super().moves(numbers)
        searched = self._claim.space
        moves = searched.moves(searched.numbers(self.labels(numbers)))
        targets, places = np.unique(moves.targets, return_inverse=True)
        levels, phases = np.array([*map(self._place, searched.labels(targets))]).reshape(-1, 2).T
        return replace(moves, targets=(self.first_states(levels) + phases)[places])

    @property
    def initial(self) -> np.ndarray:
        searched = self._claim.space
        return self.numbers(searched.labels(searched.initial))

    def table(self, count: int) -> LevelMatrix:
        return self._table

    def _table_moves(self, table: LevelMatrix) -> Moves:
        return self._moves

    def phases_of(self, level: int) -> list[Phase]:
        return self._phases[min(level, self.first + (level - self.first) % self.width)]

    def _names(self, levels: np.ndarray, phases: np.ndarray) -> list[Any]:
        pairs, state = zip(levels.tolist(), phases.tolist(), strict=True), self._claim.state
        return [state(level, self.phases_of(level)[phase]) for level, phase in pairs]

    def _place(self, label: Any) -> tuple[int, int]:
        try:
            self._claim.space.search.check_whole(label, None)
            level = int(label[self._claim.place])
            return level, self.phases_of(level).index(self._claim.phase(label))
        except ValueError:
            raise no_such_state(
                label, "the rules do not lead to it. Add it to the initial states of explore."
            ) from None


def repeating_space(space: SearchSpace, repeats_from: int) -> RepeatingSpace | None:
    """With the levels in groups that no jump skips. None if the chain is finite."""
    claim, checked = Claim(space, repeats_from), set()
    highest_initial, extra = int(space.levels(space.initial).max()), 8
    while True:
        depth = max(repeats_from, highest_initial) + extra
        numbers = space.in_levels(0, depth)
        levels, moves, states = space.levels(numbers), space.moves(numbers), space.labels(numbers)
        offsets = np.searchsorted(levels, np.arange(depth + 1)).tolist()
        all_phases = [claim.phase(state) for state in states]
        phases = [all_phases[i:j] for i, j in pairwise(offsets)]
        for i in range(offsets[repeats_from], len(numbers)):
            if (number := int(numbers[i])) not in checked:
                checked.add(number)
                claim.check(int(levels[i]), [all_phases[i]])
        ends = space.levels(moves.targets)
        if ends.max(initial=0) < depth:
            return None
        longest = max([1, *(abs(j) for _, each in claim.models.values() for j, _, _ in each)])
        reached = max(ends[levels[moves.sources] < repeats_from].max(initial=0), highest_initial)
        if found := _settled(phases, repeats_from, longest, int(reached)):
            break
        extra *= 2
        if extra > LONGEST_SETTLING + 16 * longest + int(ends.max()) // 4:
            raise SizeLimitError(
                f"The rules repeat, but the phases that occur still change at level {depth:,}. "
                "Raise repeats_from, or leave it out."
            )
    first, width = found
    stored = space.moves(numbers[: offsets[first + width]])
    places = np.zeros(numbers.max() + 1, np.int32)
    places[numbers] = np.arange(len(numbers))
    stored = replace(stored, targets=places[stored.targets])
    return RepeatingSpace(claim, phases[: first + width], stored, first, width)


def _settled(
    phases: list[list[Phase]], repeats_from: int, longest: int, reached: int
) -> tuple[int, int] | None:
    """The lowest `first`, and a `width`, such that no further state can ever be found.

    Take groups of `width` levels from `first` on. If the group below, the first group and the next
    have the same phases, then the moves of the first stay among those states. As the rules repeat,
    so do those of every higher group.
    """
    kinds: dict[frozenset[Phase], int] = {}
    kind = np.array([kinds.setdefault(frozenset(each), len(kinds)) for each in phases])
    for width in range(longest, min(longest + LONGEST_PERIOD, len(kind) // 3) + 1):
        changes = np.append(0, np.cumsum(kind[width:] != kind[:-width]))
        firsts = width + np.flatnonzero(changes[2 * width :] == changes[: -2 * width])
        # The moves of the levels that do not repeat must end in the first group or below it.
        firsts = firsts[(firsts >= repeats_from) & (firsts + width > reached)]
        if len(firsts) and any(phases[firsts[0] : firsts[0] + width]):
            return int(firsts[0]), width
    return None


def check_beyond(space: RepeatingSpace, tail: QBD | None) -> None:
    """Check the claim in every level that has any weight, and then in sample levels up to 1e12.

    Without the QBD of the repeating blocks, their weight is not known.
    """
    from smc.equations import caudal

    claim, first, width, phases = space._claim, space.first, space.width, space.phases_of
    depth, size = first + 2 * width, int(np.ptp(space.first_states([first, first + width])))
    groups = max(LEAST_CHECKED / size, 8)
    if tail is None or tail.recurrence != "positive":
        groups = max(groups, MOST_CHECKED / 4 / size)
    elif (decay := caudal(tail)) > 0:
        weighty = math.log(1e-16) / min(math.log(decay), -1e-300)
        groups = max(groups, min(weighty, MOST_CHECKED / size))
    sound = max(first + width * math.ceil(groups), depth)
    for level in range(depth, sound):
        claim.check(level, phases(level))
    for level in SAMPLES[sound <= SAMPLES][
        :: 1 if size <= 128 else 8 if size <= 2048 else 32
    ].tolist():
        while not phases(level):
            level += 1
        if any(claim.difference(level, phase) for phase in phases(level)):
            # Name a level at which the change begins.
            while level - sound >= width:
                middle = level - width * ((level - sound) // width // 2 + 1)
                if middle >= sound and any(claim.difference(middle, p) for p in phases(middle)):
                    level = middle
                else:
                    sound = max(middle + 1, sound + 1)
            claim.check(level, phases(level))
        sound = level + 1
