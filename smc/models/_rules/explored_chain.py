"""The chain of rules on an unbounded state space."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.chains._checks import ROW_SUM
from smc.chains._level_blocks import GROWING
from smc.chains._level_dependent import LevelDependentQBD
from smc.errors import InvalidChainError, InvalidOptionError
from smc.models._rules.exploration import Exploration
from smc.models._rules.level_rules import LevelRules

if TYPE_CHECKING:
    from smc._types import Array, Time
    from smc.chains._cut import Cut, Frozen
    from smc.models._rules.level_rules import Phase
    from smc.models._rules.search import Transitions

# Searched at once, so that most faults in the rules show in `explore`.
FIRST_LEVELS = 32
# A level is searched with so many above it, from which some of its states may be entered.
MARGIN = 8
# Before it is called infinite for saving, a chain is searched up to so many states.
SAVED_STATES = 2**16


class ExploredChain(LevelDependentQBD):
    """A `LevelDependentQBD` from `explore`. Its states are found as they are needed.

    Its moves may skip levels. Then it has no blocks, but is solved all the same.
    """

    _exploration: Exploration
    _given: tuple[Any, ...]

    def __init__(
        self,
        initial: list[Any],
        transitions: Transitions,
        place: int,
        repeats_from: int | None,
        time: Time,
        max_states: int,
    ) -> None:
        rules = LevelRules(transitions, place, time, getattr(initial[0], "_make", tuple))
        exploration = Exploration(initial, rules, max_states)
        repeating = None
        if repeats_from is None:
            exploration.deepen(exploration.top + FIRST_LEVELS)
        else:
            from smc.models._rules.repeats import repeating_part

            repeating = repeating_part(exploration, repeats_from)
        vars(self).update(
            _given=(initial, transitions, place, repeats_from, time, max_states),
            _exploration=exploration,
            _time=time,
            _repeating=repeating,
            _repeats_from=repeating and repeating.first,
            _least_cut=exploration.highest_initial + 1,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._given

    @property
    def levels(self) -> int | None:
        """The number of levels, once the rules have been found to end; else None."""
        return self._exploration.top + 1 if self._exploration.ended else None

    def labels(self, k: int) -> list[Any]:
        """The states of level k, in the order of its phases.

        Parameters
        ----------
        k : int

        Returns
        -------
        list of tuple
            Sorted. A state that is entered only by way of much higher levels is listed once the
            chain has been solved.

        Examples
        --------
        >>> from smc.models import explore
        >>> def rules(state):
        ...     jobs, on = state
        ...     yield (jobs + 1, on or jobs == 2), 1.0
        ...     yield (jobs - 1, jobs > 1), 2.0 * on
        >>> explore([(0, False)], rules, level=0).labels(1)
        [(1, False), (1, True)]
        """
        return self._labels_at(self._level(k))

    def _stored_as(self, k: int) -> int:
        if self._repeating is None or k < self._repeating.first:
            return k
        return self._repeating.first + (k - self._repeating.first) % self._repeating.width

    def _known_phases(self, k: int) -> list[Phase]:
        with GROWING:
            if self._repeating is None and k + MARGIN > self._exploration.searched:
                self._exploration.deepen(k + MARGIN)
            return self._exploration.phases.get(self._stored_as(k), [])

    def _size(self, k: int) -> int:
        return len(self._known_phases(k))

    def _phases_at(self, k: int) -> list[Phase]:
        self._known_phases(k)
        return self._exploration.sorted_phases(self._stored_as(k))

    def _labels_at(self, k: int) -> list[Any]:
        return [self._exploration.rules.state(k, phase) for phase in self._phases_at(k)]

    def _locate(self, state: Any) -> tuple[int, int] | None:
        try:
            level, phase = self._exploration.rules.split(state)
            return level, self._phases_at(level).index(phase)
        except (InvalidChainError, ValueError):
            return None

    def _moves_at(self, k: int, labels: list[Any]) -> Iterator[tuple[int, Any, float]]:
        for phase, state in enumerate(labels):
            rates = self._exploration.rules.rates(state)
            if self.time == "discrete" and (stay := 1 - sum(rates.values())) > 0:
                rates[state] = stay
            yield from ((phase, target, rate) for target, rate in rates.items())

    def _cut(self, count: int) -> Cut:
        exploration = self._exploration
        with GROWING:
            if self._repeating is None:
                exploration.deepen(count + MARGIN)
            else:
                # The states that are entered only from above the cut are known.
                for k in range(self._repeating.first, min(count, exploration.max_states)):
                    if len(exploration.phases.get(k, ())) < self._size(k):
                        for state in self._labels_at(k):
                            if state not in exploration.numbers:
                                exploration.add(state)
            return exploration.cut(count)

    @property
    def _jumps(self) -> bool:  # type: ignore[override]
        """Whether a move that skips a level has been seen, or a level without states."""
        with GROWING:
            return self._exploration.cut(self._exploration.depth).jumps

    @property
    def _never_repeats(self) -> bool:
        exploration = self._exploration
        with GROWING:
            most = min(SAVED_STATES, exploration.max_states // 16)
            while not (self._repeating or exploration.ended or len(exploration.states) > most):
                exploration.deepen(5 * exploration.depth // 4 + 1)
        return super()._never_repeats

    def _blocks_at(self, k: int) -> tuple[Array, Array, Array]:
        k, exploration = self._stored_as(k), self._exploration
        with GROWING:
            if self._repeating is None:
                exploration.deepen(k + 1 + MARGIN)
            cut = exploration.cut(exploration.depth)
        if cut.jumps:
            raise InvalidOptionError(
                "These rules skip levels, so their chain has no down, local and up blocks. It can "
                "be solved, but not saved."
            )
        down, local, up = cut.blocks(k, len(exploration.phases.get(k + 1, ())))
        diagonal = ROW_SUM[self.time] - down.sum(1) - local.sum(1) - up.sum(1)
        np.fill_diagonal(local, diagonal.clip(0) if self.time == "discrete" else diagonal)
        return down, local, up

    def arguments(self) -> dict[str, Any]:
        if self._never_repeats:
            return {"down": self.down, "local": self.local, "up": self.up, "time": self.time}
        if self._repeating and self._repeating.width > 1:
            self._blocks_at(0)
            raise InvalidOptionError(
                f"The phases of these rules repeat only every {self._repeating.width} levels, so "
                "their chain can be solved, but not saved."
            )
        return super().arguments()

    def _most_levels(self, cut: Cut) -> int:
        size = max(int(np.diff(cut.offsets[-9:]).max()), 1)
        room = self._exploration.max_states - cut.states
        return min(super()._most_levels(cut), cut.levels + room // size - 4 * MARGIN)

    def _top_phases(self, cut: Cut, present: np.ndarray) -> list[Phase]:
        level = cut.level_of(cut.states - 1)
        return [self._exploration.rules.split(s)[1] for s in cut.labels[cut.offsets[level] :]]

    def _frozen(self, level: int, width: int, phases: Any, most: int) -> Frozen:
        frozen = self._exploration.rules.frozen(level, width, phases, most)
        known = self._exploration.phase_numbers
        is_new = any(phase not in known for phase in frozen.phases[len(phases) :])
        return frozen._replace(has_new_phases=is_new)
