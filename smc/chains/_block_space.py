"""The state space of a chain whose blocks are given level by level."""

from __future__ import annotations

import threading
from bisect import bisect_left
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._kernels.level_dependent import Rows
from smc.chains import _level_matrix
from smc.chains._level_matrix import MAX_SQUARES, LevelMatrix, require_levels
from smc.chains._table_space import LevelMoves, TableSpace

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._level_blocks import BlockReader


class BlockSpace(TableSpace):
    """Stores each different level once. If there is no end to them, it reads them as needed."""

    def __init__(self, reader: BlockReader, levels: int | None, repeats_from: int | None) -> None:
        self.reader, self.top = reader, None if levels is None else levels - 1
        self.repeating = None if repeats_from is None else (repeats_from, 1)
        count = (levels or 0) if repeats_from is None else repeats_from + 1
        if count > 1000:
            require_levels(count)
            least = min(reader.entries(k) for k in (1, count // 2, count - 1))
            require_levels(count, count * least)
        self.is_open = not count
        # Threads may share the chain, and the user's functions may ask it for a block.
        self._rows, self._lock = Rows(count + 1), threading.RLock()
        reader.extend(self._rows, range(count or 2), until_closed=self.is_open)
        assert reader.time is not None
        self.time = reader.time

    def add_top_level(self) -> None:
        """After the repeating level."""
        assert self.top is not None
        self.reader.extend(self._rows, range(self.top, self.top + 1))

    @property
    def size_above(self) -> int:
        """The number of phases that the last stored level leads up to."""
        return self._rows.size

    def table(self, count: int) -> LevelMatrix:
        with self._lock:
            rows = self._rows
            if self.is_open and rows.levels < count:
                self._read(count, until_closed=False)
            return LevelMatrix.of(rows, rows.levels)

    def _read(self, count: int, *, until_closed: bool) -> None:
        rows = self._rows
        require_levels(count, rows.squares)
        self.reader.extend(rows, range(rows.levels, count), until_closed=until_closed)

    def last_level(self, high: int, start: int) -> int:
        if not self.is_open:
            return super().last_level(high, start)
        # The blocks above a level that has no move up need not make sense, and are not read.
        with self._lock:
            self.table(start)
            closed = self._rows.closed
            if bisect_left(closed, start) == len(closed) and self._rows.levels < high:
                self._read(high, until_closed=True)
            place = bisect_left(closed, start)
            return min([high - 1, *closed[place : place + 1]])

    def most_levels(self, known: int) -> int:
        if not self.is_open:
            return super().most_levels(known)
        table = self.table(known)
        sizes = np.diff(table.offsets[: known + 1]).astype(np.int64)
        sparse = self.reader.has_sparse_levels
        entries = np.diff(table.indptr[table.offsets[: known + 1]]) if sparse else sizes**2
        more = (MAX_SQUARES - entries.sum()) // max(entries[-8:].max(), 1)
        return int(min(_level_matrix.MAX_LEVELS, known + more))

    def size(self, level: int) -> int:
        if self.is_open and level >= self._rows.levels:
            return self.reader.size(level)
        return super().size(level)

    def _level(self, level: int) -> tuple[LevelMoves, Array, tuple[int, int]]:
        """The moves of a level, its diagonal, and the sizes of the levels below and above it."""
        with self._lock:
            rows, k = self._rows, level
            if self.repeating is not None and level > self.repeating[0]:
                k = self.repeating[0] + (level == self.top)
            if k < rows.levels:
                below = int(rows.offsets[k] - rows.offsets[max(k - 1, 0)])
            else:
                (rows, below), k = self.reader.level(level), 0
            first, stop = rows.offsets[k : k + 2].tolist()
            above = rows.size if k + 1 == rows.levels else int(rows.offsets[k + 2]) - stop
            ends = rows.indptr[first : stop + 1]
            columns, rates = (
                rows.columns[ends[0] : ends[-1]] - first,
                rows.rates[ends[0] : ends[-1]],
            )
            diagonal, size = rows.diagonal[first:stop], stop - first
        jumps = (columns >= size).astype(int) - (columns < 0)
        phases = columns - np.array([-below, 0, size])[jumps + 1]
        sources = np.arange(size).repeat(ends[1:] - ends[:-1])
        return LevelMoves(size, sources, phases, jumps, rates), diagonal, (below, above)

    def level_moves(self, level: int) -> LevelMoves:
        return self._level(level)[0]

    def blocks(self, level: int, sparse: bool = False) -> tuple[Any, Any, Any]:
        """The down, local and up block of a level."""
        moves, diagonal, (below, above) = self._level(level)
        return moves.blocks(diagonal, below, above, sparse)
