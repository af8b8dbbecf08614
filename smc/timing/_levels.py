"""Chains with levels as one table of moves, and finite windows cut from it.

A chain class takes part by registering a function with `table_of`.
"""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._core.graphs import closed_classes
from smc._types import Array, Indices, Sparse
from smc.chains import GIM1, MG1, QBD, LevelDependentQBD, NonSkipFree
from smc.errors import InvalidChainError, SizeLimitError
from smc.finite._jumps import compressed

MAX_WINDOW_STATES = 10**7
MAX_WINDOW_MOVES = 10**8
# The levels that a first window has to each side of the start.
FIRST_MARGIN = 32

# The shift of a move to level 0 from any level, and of one to somewhere above the table.
TO_BOTTOM, PAST_TOP = -(2**62), 2**61


class LevelTable(NamedTuple):
    """The moves out of the lowest levels, row by row, without the diagonal."""

    offsets: np.ndarray  # level k has the rows offsets[k]:offsets[k + 1]
    starts: np.ndarray  # row i has the moves starts[i]:starts[i + 1]
    shift: np.ndarray  # each move's change of level, which stops at level 0
    phase: Indices  # the phase that it leads to
    rate: Array
    repeats: bool = False  # whether the last level serves all higher ones
    ended: bool = False  # whether no level lies above the last
    labels: Any = None  # of the rows, if a deeper table may find more phases and renumber them

    @property
    def levels(self) -> int:
        return len(self.offsets) - 1

    def phases(self, level: int) -> int:
        level = min(level, self.levels - 1)
        return int(self.offsets[level + 1] - self.offsets[level])

    @property
    def falls_to_bottom(self) -> bool:
        """Whether every level leads straight to level 0."""
        return bool(self.shift.min(initial=0) == TO_BOTTOM)

    @property
    def longest_jump(self) -> int:
        """In either direction, but for the moves to level 0 from anywhere."""
        lengths = np.abs(self.shift)
        return int(lengths.max(initial=1, where=lengths < PAST_TOP))


@singledispatch
def table_of(chain: Any, count: int) -> LevelTable:
    """A table that serves at least the levels 0, ..., count - 1, as far as the chain has them."""
    raise InvalidChainError(
        "expected a FiniteChain or a chain with levels 0, 1, 2, ..., not a "
        f"{type(chain).__name__}. A matrix becomes a chain by smc.FiniteChain(matrix), and a model "
        "has one as its .chain."
    )


# The blocks out of one level: pairs of (J,) shifts and a (J, m, m') stack.
BlockRow = list[tuple[Any, Array]]


def _from_block_rows(rows: Iterator[BlockRow], *, repeats: bool) -> LevelTable:
    counts, moves, total = [], [], 0
    for row in rows:
        parts = []
        for shifts, stack in row:
            block, source, target = np.nonzero(stack > 0)
            parts.append((source, np.asarray(shifts)[block], target, stack[block, source, target]))
        source, shift, phase, rate = map(np.concatenate, zip(*parts, strict=True))
        kept = np.flatnonzero((shift != 0) | (source != phase))
        kept = kept[np.argsort(source[kept], kind="stable")]
        counts.append(np.bincount(source[kept], minlength=row[0][1].shape[1]))
        moves.append((shift[kept].astype(np.int64), phase[kept].astype(np.int32), rate[kept]))
        total += len(kept)
        _require_size(len(counts), 0, total)
    offsets = np.cumsum([0, *map(len, counts)])
    starts = np.append(0, np.cumsum(np.concatenate(counts)))
    shift, phase, rate = map(np.concatenate, zip(*moves, strict=True))
    return LevelTable(offsets, starts, shift, phase, rate, repeats=repeats)


@table_of.register(QBD)
@table_of.register(MG1)
def _of_mg1(chain: QBD | MG1, count: int) -> LevelTable:
    local, up, down = chain._boundary
    shifts = np.arange(len(chain.blocks)) - 1
    rows: list[BlockRow] = [
        [([0], local[None]), (np.arange(len(up)) + 1, up)],
        [([-1], down), (shifts[1:], chain.blocks[1:])],
        [(shifts, chain.blocks)],
    ]
    return _from_block_rows(iter(rows), repeats=True)


@table_of.register(GIM1)
def _of_gim1(chain: GIM1, count: int) -> LevelTable:
    local, up, down = chain._boundary
    shifts = 1 - np.arange(len(chain.blocks))
    repeating = max(len(down) + 1, len(chain.blocks) - 1)

    def row(level: int) -> BlockRow:
        if level == 0:
            return [([0], local[None]), ([1], up)]
        blocks: BlockRow = [(shifts[: level + 1], chain.blocks[: level + 1])]
        if level <= len(down):
            blocks.append(([-level], down[level - 1 : level]))
        elif chain.substochastic:
            blocks.append(([TO_BOTTOM], down[-1:]))
        return blocks

    return _from_block_rows(map(row, range(min(count, repeating + 1))), repeats=count > repeating)


@table_of.register(NonSkipFree)
def _of_non_skip_free(chain: NonSkipFree, count: int) -> LevelTable:
    rows: list[BlockRow] = [
        [(np.arange(len(blocks)) - level, blocks)] for level, blocks in enumerate(chain.boundary)
    ]
    rows.append([(np.arange(len(chain.blocks)) - chain.max_down, chain.blocks)])
    return _from_block_rows(iter(rows), repeats=True)


@table_of.register(LevelDependentQBD)
def _of_level_dependent(chain: LevelDependentQBD, count: int) -> LevelTable:
    repeats = chain._tail is not None and count > (chain.repeats_from or 0)
    # One more level says which phases the repeating one leads to.
    cut = chain._cut((chain.repeats_from or 0) + 2 if repeats else count)
    offsets = cut.offsets[: -1 if repeats else None].astype(np.int64)
    starts = cut.indptr[: offsets[-1] + 1].astype(np.int64)
    columns, known = cut.columns[: starts[-1]], cut.columns[: starts[-1]] < cut.states
    target = cut.level_of(columns)
    source = np.repeat(np.arange(len(offsets) - 1), np.diff(starts[offsets]))
    shift = np.where(known, target - source, PAST_TOP)
    phase = np.where(known, columns - cut.offsets[target], 0).astype(np.int32)
    rate = np.array(cut.rates[: starts[-1]])
    ended, labels = cut.ended and not repeats, None if chain._repeating else cut.labels
    return LevelTable(offsets, starts, shift, phase, rate, repeats, ended, labels)


def _require_size(levels: float, states: float, moves: float) -> None:
    if states > MAX_WINDOW_STATES or moves > MAX_WINDOW_MOVES:
        raise SizeLimitError(
            f"this needs {levels:,.0f} levels or more, which is past the limit of "
            f"{MAX_WINDOW_STATES:,} states or {MAX_WINDOW_MOVES:,} moves. Take a shorter time or "
            "a nearer level."
        )


def require_room(table: LevelTable, low: int, high: float) -> None:
    """Refuse a window whose levels past the `table`, if like its last, are too many."""
    further = max(high - max(low, table.levels), 0)
    moves = table.starts[-1] - table.starts[table.offsets[-2]]
    _require_size(high - low, further * float(table.phases(table.levels)), further * float(moves))


def has_one_class_of_phases(chain: Any) -> bool:
    """Whether the repeating blocks have one closed class of phases, and so one drift."""
    repeating = getattr(chain, "_repeating", None)
    blocks = chain.blocks if repeating is None else repeating.chain.blocks
    return len(closed_classes((blocks > 0).any(axis=0))) == 1


class Start(NamedTuple):
    """The probabilities of the phases at time 0, for each level that has any."""

    parts: dict[int, Array]
    labels: dict[int, Any] | None = None  # of those phases, if they may be renumbered

    @property
    def lowest(self) -> int:
        return min(self.parts)

    @property
    def highest(self) -> int:
        return max(self.parts)

    def mass_in(self, level: int) -> float:
        return float(self.parts[level].sum()) if level in self.parts else 0.0

    def phases_among(self, level: int, labels: Any) -> Any:
        """Where the part of this level belongs, among phases with these `labels`."""
        if self.labels is None:
            return slice(None)
        place = {label: phase for phase, label in enumerate(labels)}
        return [place[label] for label in self.labels[level]]


class Window(NamedTuple):
    """The levels from `low` on as a finite chain, with the rates of leaving them."""

    low: int
    offsets: np.ndarray  # level low + k has the states offsets[k]:offsets[k + 1]
    rates: Sparse
    below: Array
    above: Array
    labels: Any = None

    @property
    def high(self) -> int:
        """The first level above the window."""
        return self.low + len(self.offsets) - 1

    def vector(self, start: Start) -> Array:
        """The parts that lie inside, as one vector."""
        result = np.zeros(self.offsets[-1])
        for level, part in start.parts.items():
            if self.low <= level < self.high:
                states = slice(*self.offsets[level - self.low : level - self.low + 2])
                labels = self.labels and self.labels[states]
                result[states][start.phases_among(level, labels)] = part
        return result


def window_of(chain: Any, low: int, high: int) -> Window:
    """The levels low, ..., high - 1, as far as the chain has them."""
    table = table_of(chain, high)
    high = min(high, table.levels) if table.ended else high
    require_room(table, low, high)
    last, level_starts = table.levels - 1, table.starts[table.offsets]
    levels = np.arange(low, high)
    served_by = np.minimum(levels, last)
    sizes, counts = np.diff(table.offsets)[served_by], np.diff(level_starts)[served_by]
    offsets, size = np.append(0, np.cumsum(sizes)), int(sizes.sum())
    lengths = np.diff(table.starts)[_ranges(table.offsets[served_by], sizes)]
    move = _ranges(level_starts[served_by], counts)
    target = np.maximum(np.repeat(levels, counts) + table.shift[move], 0) - low
    source, rate = np.repeat(np.arange(size, dtype=np.int32), lengths), table.rate[move]
    below, above = target < 0, target >= len(levels)
    inside = ~(below | above)
    columns = offsets[target[inside]] + table.phase[move[inside]]
    starts = np.append(0, np.cumsum(np.bincount(source[inside], minlength=size)))
    rates = compressed(sp.csr_array((rate[inside], columns, starts), shape=(size, size)))
    rates.sort_indices()
    falls, rises = (
        np.bincount(source[out], rate[out], size).astype(float) for out in (below, above)
    )
    labels = table.labels and table.labels[table.offsets[low] : table.offsets[high]]
    return Window(low, offsets, rates, falls, rises, labels)


def _ranges(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges of `counts` numbers from `firsts` on, one after another."""
    ends = np.cumsum(counts)
    return np.repeat(firsts - (ends - counts), counts) + np.arange(ends[-1])
