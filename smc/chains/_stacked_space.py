"""The state space of a chain that is given by stacks of repeating blocks and a boundary."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.chains._level_matrix import LevelMatrix
from smc.chains._table_space import TableSpace, require_window

if TYPE_CHECKING:
    from smc._types import Array, Time

# The blocks out of one level: pairs of J changes of level and a (J, m, m') stack.
BlockRow = list[tuple[Any, "Array"]]


class StackedSpace(TableSpace):
    """`row(k)` gives the blocks of the levels up to `first`, which serves all higher ones."""

    def __init__(
        self,
        row: Callable[[int], BlockRow],
        first: int,
        time: Time,
        longest_jump: int,
        falls_to_bottom: bool = False,
    ) -> None:
        self._row, self._first, self.repeating, self.time = row, first, (first, 1), time
        self.longest_jump, self.falls_to_bottom = longest_jump, falls_to_bottom
        # The states that moves up lead to must lie in the table, or in the level just above it.
        self._rises_by_one = all(np.max(jumps, initial=0) <= 1 for jumps, _ in row(0) + row(first))
        self._table: LevelMatrix | None = None
        self._lock = threading.Lock()

    def table(self, count: int) -> LevelMatrix:
        whole = self._first + 1
        with self._lock:
            if self._table is None or self._table.levels < min(count, whole):
                count = min(max(2 * count, 8), whole) if self._rises_by_one else whole
                self._table = self._built(count)
            return self._table

    def _built(self, count: int) -> LevelMatrix:
        from scipy.sparse import csr_array

        bottom, m = (self._row(k)[0][1].shape[1] for k in (0, self._first))

        def first_state(level: Any) -> Any:
            return np.where(level > 0, bottom + m * (level - 1), 0)

        parts, total = [], 0
        for level in range(count):
            for jumps, stack in self._row(level):
                block, source, target = np.nonzero(stack > 0)
                rows = first_state(level) + source
                columns = first_state(level + np.asarray(jumps)[block]) + target
                kept = rows != columns
                parts.append((stack[block, source, target][kept], rows[kept], columns[kept]))
                total += len(rows)
            require_window(level, 0, total)
        rates, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        offsets = first_state(np.arange(count + 1))
        shape = offsets[-1], max(offsets[-1], columns.max(initial=0) + 1)
        return LevelMatrix.from_sparse(csr_array((rates, (rows, columns)), shape), offsets)


def space_of_mg1(blocks: Array, boundary: tuple[Array, Array, Array], time: Time) -> StackedSpace:
    """Also that of a QBD. The boundary is (local, stack of up blocks, stack of one down block)."""
    local, up, down = boundary
    jumps = np.arange(len(blocks)) - 1
    rows: list[BlockRow] = [
        [([0], local[None]), (np.arange(len(up)) + 1, up)],
        [([-1], down), (jumps[1:], blocks[1:])],
        [(jumps, blocks)],
    ]
    return StackedSpace(rows.__getitem__, 2, time, max(len(up), len(blocks) - 2, 1))


def space_of_gim1(
    blocks: Array, boundary: tuple[Array, Array, Array], time: Time, substochastic: bool
) -> StackedSpace:
    """If it is `substochastic`, the last down block of the boundary serves all higher levels."""
    local, up, down = boundary
    jumps = 1 - np.arange(len(blocks))

    def row(level: int) -> BlockRow:
        if level == 0:
            return [([0], local[None]), ([1], up)]
        stacks: BlockRow = [(jumps[: level + 1], blocks[: level + 1])]
        if level <= len(down) or substochastic:
            stacks.append(([-level], down[min(level, len(down)) - 1][None]))
        return stacks

    first = max(len(down) + 1, len(blocks) - 1)
    return StackedSpace(row, first, time, max(first - 1, 1), substochastic)


def space_of_long_jumps(blocks: Array, boundary: Any, max_down: int, time: Time) -> StackedSpace:
    """Row k of the `boundary` has the blocks from level k to the levels 0, 1, ..."""
    rows: list[BlockRow] = [[(np.arange(len(row)) - k, row)] for k, row in enumerate(boundary)]
    rows.append([(np.arange(len(blocks)) - max_down, blocks)])
    longest = max(int(np.abs(row[0][0]).max()) for row in rows)
    return StackedSpace(rows.__getitem__, len(rows) - 1, time, longest)
