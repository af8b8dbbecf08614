"""State spaces whose levels are written out in a table, of which the last ones may repeat."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.arguments import is_whole
from smc._core.lookup import GivenLabels, Labels
from smc.chains._level_matrix import LevelMatrix
from smc.chains._space import NO_STATES, StateSpace, no_such_state, rows_of
from smc.errors import InvalidOptionError, SizeLimitError

if TYPE_CHECKING:
    from smc._core.moves import Moves
    from smc._types import Array

MAX_WINDOW_STATES, MAX_WINDOW_MOVES = 10**7, 10**8
_LARGEST_NUMBER = 2**62


class LevelMoves(NamedTuple):
    """The moves out of the phases of one level."""

    size: int
    sources: np.ndarray
    phases: np.ndarray  # that they lead to
    jumps: np.ndarray  # their changes of level
    rates: Array

    def blocks(self, diagonal: Array, below: int, above: int, sparse: bool) -> tuple[Any, Any, Any]:
        """The down, local and up block. No move may skip a level, or be repeated."""
        blocks, own = [], np.arange(self.size)
        moves = self.sources, self.phases, self.rates
        for jump, width in enumerate((below, self.size, above), -1):
            rows, columns, rates = (x[self.jumps == jump] for x in moves)
            if jump == 0:
                rows, columns = np.append(rows, own), np.append(columns, own)
                rates = np.append(rates, diagonal)
            if sparse:
                from scipy.sparse import csr_array

                block = csr_array((rates, (rows, columns)), shape=(self.size, width))
            else:
                block = np.zeros((self.size, width))
                block[rows, columns] = rates
            blocks.append(block)
        return blocks[0], blocks[1], blocks[2]


def require_window(levels: float, states: float, moves: float) -> None:
    if states > MAX_WINDOW_STATES or moves > MAX_WINDOW_MOVES:
        raise SizeLimitError(
            f"this needs {levels:,.0f} levels or more, which is past the limit of "
            f"{MAX_WINDOW_STATES:,} states or {MAX_WINDOW_MOVES:,} moves."
        )


class TableSpace(StateSpace):
    """The states are numbered by level and phase.

    The table ends with the first group of repeating levels, and then a top level if there is one.
    """

    max_states = MAX_WINDOW_STATES

    @abstractmethod
    def table(self, count: int) -> LevelMatrix:
        """At least the first `count` levels of the table, as far as it has them."""

    def _table_moves(self, table: LevelMatrix) -> Moves:
        return table.moves()

    def _names(self, levels: np.ndarray, phases: np.ndarray) -> list[Any]:
        """The labels of these states."""
        return list(zip(levels.tolist(), phases.tolist(), strict=True))

    def _place(self, label: Any) -> tuple[int, int]:
        """The level and the phase of a label."""
        if not (isinstance(label, tuple) and len(label) == 2 and all(map(is_whole, label))):
            raise no_such_state(label, "a state is (level, phase), with two whole numbers.")
        return int(label[0]), int(label[1])

    def _group(self, table: LevelMatrix) -> tuple[int, int] | None:
        """The first state and the size of the repeating group, if `table` reaches it."""
        if self.repeating is None or table.levels < sum(self.repeating):
            return None
        start, stop = table.offsets[[self.repeating[0], sum(self.repeating)]].tolist()
        return start, stop - start

    def first_states(self, levels: Any) -> Any:
        """The number of the first state of each of these levels."""
        levels = np.asarray(levels, np.int64)
        highest = int(levels.max(initial=0))
        table = self.table(highest)
        if (group := self._group(table)) is None:
            return table.offsets[levels].astype(np.int64)
        assert self.repeating is not None
        if highest * group[1] > _LARGEST_NUMBER:
            raise SizeLimitError(f"level {highest:,} is too high: its states cannot be numbered.")
        first, width = self.repeating
        groups = np.maximum((levels - first) // width, 0)
        return table.offsets[levels - groups * width] + groups * group[1]

    def size(self, level: int) -> int:
        """The number of phases of a level."""
        if self.top is not None and level > self.top:
            return 0
        return int(np.diff(self.first_states([level, level + 1]))[0])

    def number(self, label: Any) -> int:
        level, phase = self._place(label)
        if not 0 <= level <= (_LARGEST_NUMBER if self.top is None else self.top):
            end = "" if self.top is None else f" and end at {self.top}"
            raise no_such_state(label, f"the levels start at 0{end}.")
        if not 0 <= phase < (size := self.size(level)):
            raise no_such_state(label, f"level {level} has {size} phases, counted from 0.")
        return int(self.first_states(level)) + phase

    def numbers(self, labels: Any) -> np.ndarray:
        if isinstance(labels, TableLabels) and labels.space is self:
            return labels.numbers
        return super().numbers(labels)

    def labels(self, numbers: np.ndarray) -> Labels:
        return TableLabels(self, np.asarray(numbers, np.int64))

    def _stored(self, numbers: np.ndarray, table: LevelMatrix) -> tuple[np.ndarray, Any]:
        """The row of the table that serves each state, and how many groups lie between them."""
        if (group := self._group(table)) is None:
            return numbers, 0
        groups = np.maximum((numbers - group[0]) // group[1], 0)
        return numbers - groups * group[1], groups

    def levels(self, numbers: np.ndarray) -> np.ndarray:
        table = self.table(1)
        rows, groups = self._stored(np.asarray(numbers, np.int64), table)
        return table.level_of(rows) + groups * (self.repeating[1] if self.repeating else 0)

    def phases(self, numbers: np.ndarray) -> np.ndarray:
        """The place of each state in its level."""
        return numbers - self.first_states(self.levels(numbers))

    def moves(self, numbers: np.ndarray) -> Moves:
        numbers = np.asarray(numbers, np.int64)
        table = self.table(int(self.levels(numbers.max(initial=0, keepdims=True))[0]) + 1)
        rows, groups = self._stored(numbers, table)
        if self.top is not None and (group := self._group(table)) is not None:
            rows = rows + group[1] * (numbers >= self.first_states(self.top))
        stored = self._table_moves(table)
        counts = stored.ends[rows + 1] - stored.ends[rows]
        require_window(np.ptp(self.levels(numbers[[0, -1]])) if len(rows) else 0, 0, counts.sum())
        moves = rows_of(stored, rows)
        targets: Any = moves.targets.astype(np.int64)  # Far levels have numbers past 2^31.
        if np.any(groups):
            shifts = np.repeat(numbers - rows, counts)
            targets += shifts * (targets >= table.offsets[1]) if self.falls_to_bottom else shifts
        return replace(moves, targets=targets)

    def lowest(self, count: int) -> LevelMatrix:
        """The first `count` levels, with the repeating ones written out."""
        table = self.table(count)
        if self.repeating is None or count <= sum(self.repeating):
            return table.first(count)
        offsets = self.first_states(np.arange(count + 1))
        moves = self.moves(np.arange(offsets[-1]))
        moves = replace(moves, targets=np.minimum(moves.targets, offsets[-1]).astype(np.int32))
        return LevelMatrix.from_sparse(moves.matrix(int(offsets[-1]) + 1), offsets)

    def level_moves(self, level: int) -> LevelMoves:
        """The moves out of one level, which may lie far above all that are stored."""
        numbers = np.arange(*self.first_states([level, level + 1]))
        moves = self.moves(numbers)
        jumps = self.levels(moves.targets) - level
        return LevelMoves(
            len(numbers), moves.sources, self.phases(moves.targets), jumps, moves.rates
        )

    def last_level(self, high: int, start: int) -> int:
        """The highest level below `high` that a chain can reach from the level `start`."""
        return high - 1 if self.top is None else min(high - 1, self.top)

    def most_levels(self, known: int) -> int:
        """How many levels a window may have, if they are like those just below `known`."""
        table = self.table(known)
        stop = min(known, table.levels)
        levels = min(stop, 8 if self.repeating is None else self.repeating[1])
        states = table.offsets[[stop - levels, stop]]
        size, moves = np.ptp(states) / levels, np.ptp(table.indptr[states]) / levels
        return int(min(MAX_WINDOW_STATES / max(size, 1), MAX_WINDOW_MOVES / max(moves, 1)))

    def in_levels(self, low: int, high: int, seeds: np.ndarray = NO_STATES) -> np.ndarray:
        start = max(low, int(self.levels(seeds).max(initial=0)))
        high = self.last_level(high, start) + 1
        first, stop = self.first_states([min(low, high), high]).tolist()
        require_window(high - low, stop - first, 0)
        return np.arange(first, stop)


class TableLabels(Labels):
    """The labels of some states of a table. They are made when they are read."""

    def __init__(self, space: TableSpace, numbers: np.ndarray) -> None:
        self.space, self.numbers = space, numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def _names(self, numbers: np.ndarray) -> list[Any]:
        return self.space._names(self.space.levels(numbers), self.space.phases(numbers))

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return tuple(self._names(self.numbers[position]))
        return self._names(self.numbers[[position]])[0]

    def __iter__(self) -> Iterator[Any]:
        for first in range(0, len(self), 2**16):
            yield from self._names(self.numbers[first : first + 2**16])

    def __reduce__(self) -> tuple[Any, ...]:
        return GivenLabels, (tuple(self),)

    def matching(self, label: Any) -> list[int]:
        try:
            level, _ = self.space._place(label)
            if not len(self) or level > self.space.levels(self.numbers.max(keepdims=True))[0]:
                return []
            return np.flatnonzero(self.numbers == self.space.number(label)).tolist()
        except InvalidOptionError:
            return []

    def column(self, place: int | None = None) -> np.ndarray | None:
        if self.space.from_rules or place not in (0, 1):
            return GivenLabels(tuple(self)).column(place)
        return (self.space.phases if place else self.space.levels)(self.numbers)

    def take(self, positions: Any) -> Labels:
        return TableLabels(self.space, self.numbers[np.asarray(positions, np.intp)])
