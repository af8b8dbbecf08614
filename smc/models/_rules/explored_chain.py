"""The chain of rules whose states have a level."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arrays import require_size
from smc.chains._checks import ROW_SUM
from smc.chains._level_dependent import LevelDependentQBD
from smc.chains._level_matrix import WIDE_LEVEL
from smc.chains._search_space import FIRST_STATES, SearchSpace
from smc.errors import InvalidOptionError, SizeLimitError
from smc.models._rules.repeats import RepeatingSpace, check_beyond, repeating_space
from smc.models._rules.rule_chain import RuleChain

if TYPE_CHECKING:
    from smc._core.search import Transitions
    from smc._types import Array, Time
    from smc.chains._space import StateSpace

MAX_LEVEL_PHASES = 2**17
# A level is listed from a search of at least so many levels above it.
MARGIN = 8
# Before it is called infinite, a chain is searched up to so many states.
ENDING_STATES = 2**16


class ExploredChain(RuleChain, LevelDependentQBD):
    """A `LevelDependentQBD` from `explore`. Its states are found as they are needed.

    Its moves may skip levels. Then it has no blocks, but is solved all the same.
    """

    _repeats: RepeatingSpace | None

    def __init__(
        self,
        initial: list[Any],
        transitions: Transitions,
        place: int,
        repeats_from: int | None,
        time: Time,
        max_states: int,
        look_ahead: bool = True,
    ) -> None:
        space = SearchSpace(initial, transitions, (place,), True, time, max_states, look_ahead)
        _require_finite_level(space)
        repeats = None if repeats_from is None else repeating_space(space, repeats_from)
        given = initial, transitions, place, repeats_from, time, max_states, look_ahead
        vars(self).update(_given=given, _searched=space, _repeats=repeats)
        if repeats is not None and look_ahead:
            check_beyond(repeats, None if self._is_wide else self._repeating_qbd()[0])

    def _scaled_attributes(
        self, searched: SearchSpace, factors: Mapping[Any, float]
    ) -> dict[str, Any]:
        return {"_repeats": self._repeats and self._repeats.scaled(searched, factors)}

    @property
    def _space(self) -> StateSpace:
        return self._repeats or self._searched

    @property
    def _is_wide(self) -> bool:
        if self._repeats is None:
            return False
        table, first = self._repeats.table(0), self._repeats.first
        phases = table.states - int(table.offsets[first])
        moves = len(table.rates) - table.indptr[table.offsets[first]]
        return phases > WIDE_LEVEL and 20 * moves < phases**2

    @cached_property
    def levels(self) -> int | None:
        """The number of levels, if the rules end within 65,536 states; else None."""
        if self._repeats is not None:
            return None
        numbers, is_all = self._searched.first_states(ENDING_STATES)
        return int(self._searched.levels(numbers).max()) + 1 if is_all else None

    def labels(self, k: int) -> list[Any]:
        """The states of level k, in the order of its phases.

        Parameters
        ----------
        k : int

        Returns
        -------
        list of tuple
            Sorted. They include those that are entered only by way of higher levels, among the
            first 16,384 states or within a quarter above level k.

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

    @cached_property
    def _listing_seeds(self) -> np.ndarray:
        return self._searched.first_states()[0]

    @cached_property
    def _listed(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _states_of(self, levels: range) -> tuple[np.ndarray, np.ndarray]:
        if self._repeats is not None:
            return super()._states_of(levels)
        # Each level is always listed from the same search, whatever was asked before.
        space, parts, sizes, low = self._searched, [], [], 0
        while low < levels.stop:
            high = max(low + MARGIN, math.ceil(1.125 * low))
            if high > levels.start:
                if low not in self._listed:
                    depth = high + max(MARGIN + space.longest_jump, high // 8)
                    numbers = space.in_levels(low, depth, self._listing_seeds)
                    offsets = np.searchsorted(space.levels(numbers), np.arange(low, high + 1))
                    self._listed[low] = numbers[: offsets[-1]], offsets
                numbers, offsets = self._listed[low]
                offsets = offsets[max(levels.start - low, 0) : levels.stop - low + 1]
                parts.append(numbers[offsets[0] : offsets[-1]])
                sizes.append(np.diff(offsets))
            low = high
        return np.concatenate(parts), np.append(0, np.concatenate(sizes).cumsum())

    def _size(self, k: int) -> int:
        return len(self._states_of(range(k, k + 1))[0])

    def _labels_at(self, k: int) -> list[Any]:
        return list(self._space.labels(self._states_of(range(k, k + 1))[0]))

    def _phases_at(self, k: int) -> Sequence[Any]:
        (place,) = self._searched.unbounded
        return [state[:place] + state[place + 1 :] for state in self._labels_at(k)]

    def _locate(self, state: Any) -> tuple[int, int] | None:
        try:
            number = self._space.number(state)
        except InvalidOptionError:
            return None
        level = self._searched.level(state)
        phases = np.flatnonzero(self._states_of(range(level, level + 1))[0] == number)
        return (level, int(phases[0])) if len(phases) else None

    def _blocks_of(self, first: int, width: int) -> tuple[Array, Array, Array]:
        """The blocks of `width` levels together. A level below level 0 is empty."""
        numbers, offsets = self._states_of(range(max(first - width, 0), first + 2 * width))
        start, stop = offsets[[-1 - 2 * width, -1 - width]].tolist()
        moves = self._space.moves(numbers[start:stop])
        order = np.argsort(numbers)
        places = order[
            np.searchsorted(numbers, moves.targets, sorter=order).clip(max=len(order) - 1)
        ]
        if start == stop or (numbers[places] != moves.targets).any():
            raise InvalidOptionError(
                "These rules skip levels, so their chain has no down, local and up blocks. It can "
                "be solved, but not saved."
            )
        require_size("the blocks", (stop - start, len(numbers)))
        rows, own = np.zeros((stop - start, len(numbers))), np.arange(stop - start)
        np.add.at(rows, (moves.sources, places), moves.rates)
        rows[own, start + own] = 0
        diagonal = ROW_SUM[self.time] - rows.sum(1)
        rows[own, start + own] = diagonal.clip(0) if self.time == "discrete" else diagonal
        down, local, up = map(np.ascontiguousarray, np.hsplit(rows, [start, stop]))
        return down, local, up

    def _blocks_at(self, k: int) -> tuple[Array, Array, Array]:
        return self._blocks_of(k, 1)

    _stored_blocks = _blocks_at

    def _repeating_blocks(self, first: int) -> tuple[Array, Array, Array]:
        assert self._repeats is not None
        return self._blocks_of(first, self._repeats.width)

    def arguments(self) -> dict[str, Any]:
        if self._never_repeats:
            return {"down": self.down, "local": self.local, "up": self.up, "time": self.time}
        if self._repeats is not None and (width := self._repeats.width) > 1:
            for k in range(self._repeats.first + width):
                self._blocks_at(k)
            raise InvalidOptionError(
                f"The phases of these rules repeat only every {width} levels, so their chain can "
                "be solved, but not saved."
            )
        return super().arguments()


def _require_finite_level(space: SearchSpace) -> None:
    if len(space.search) < FIRST_STATES:
        return
    start, (place,) = space.initial[:1], space.unbounded
    level = int(space.levels(start)[0])
    numbers = space.reach(start, most=MAX_LEVEL_PHASES, low=level, high=level + 1)
    if len(numbers) > MAX_LEVEL_PHASES:
        raise SizeLimitError(
            f"Level {level} has more than {MAX_LEVEL_PHASES:,} phases, which is the limit; the "
            f"last state found is {space.labels(numbers)[-1]!r}. Only entry {place}, the "
            "level, may be unbounded. If others are too, list them all in unbounded=(...) in place "
            "of level."
        )
