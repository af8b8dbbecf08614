"""Each kind of chain in the form that the simulation kernel walks on.

`first` draws the start. `walk` fills in the `columns` after entry `done`, with one step for
each draw, and returns how many it took: fewer only at a state that is never left.
"""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from smc._core.arguments import is_whole, whole_number
from smc._kernels.timing import Sampler
from smc._types import Array
from smc.chains import FiniteChain, TreeLike
from smc.errors import InvalidOptionError
from smc.timing._arguments import finite_start, level_start, start_of_one_node
from smc.timing._evolution.dynamics import remainder
from smc.timing._levels import FIRST_MARGIN, PAST_TOP, LevelTable, table_of

# Many short paths of one chain share its tables.
_SAMPLERS: WeakKeyDictionary[FiniteChain, Sampler] = WeakKeyDictionary()


def _draw(probabilities: Array, random: np.random.Generator) -> int:
    possible = np.flatnonzero(probabilities)
    return int(
        possible[0] if len(possible) == 1 else random.choice(len(probabilities), p=probabilities)
    )


def _full_rows(matrix: Array) -> Sampler:
    starts = np.arange(len(matrix) + 1, dtype=np.int64) * matrix.shape[1]
    return Sampler(np.ascontiguousarray(matrix).ravel(), starts)


class FiniteWalker:
    def __init__(self, chain: FiniteChain, start: Any) -> None:
        self._start, matrix = finite_start(chain, start), chain._matrix
        if chain not in _SAMPLERS:
            if isinstance(matrix, np.ndarray):
                _SAMPLERS[chain] = _full_rows(matrix)
            else:
                starts = matrix.indptr.astype(np.int64)
                _SAMPLERS[chain] = Sampler(matrix.data, starts, matrix.indices)
        self._sampler = _SAMPLERS[chain]

    def first(self, random: np.random.Generator) -> list[int]:
        return [_draw(self._start, random)]

    def walk(self, draws: Array, columns: np.ndarray, done: int, rates: Array) -> int:
        return self._sampler.walk_states(draws, columns[0, done:], rates)


class LevelWalker:
    """Its table of levels is extended whenever the path comes to the top of it."""

    def __init__(self, chain: Any, start: Any) -> None:
        self._chain, self._start = chain, level_start(chain, start)
        self._extend(self._start.highest + FIRST_MARGIN)

    def _extend(self, count: int) -> None:
        self._count, table = count, table_of(self._chain, count)
        starts, shift, phase, rate = table.starts, table.shift, table.phase, table.rate
        rows = np.arange(table.offsets[-1])
        source = np.repeat(rows, np.diff(starts))
        self._blocked = np.bincount(source[shift == PAST_TOP], minlength=len(rows)).astype(bool)
        if self._chain.time == "discrete":
            # Staying put is a step too.
            stay = remainder(np.bincount(source, rate, len(rows)).astype(float))
            own_phase = rows - np.repeat(table.offsets[:-1], np.diff(table.offsets))
            shift, phase = np.insert(shift, starts[1:], 0), np.insert(phase, starts[1:], own_phase)
            rate, starts = np.insert(rate, starts[1:], stay), starts + np.arange(len(starts))
        self.table = table._replace(shift=shift, phase=phase)
        self._sampler = Sampler(rate, starts.astype(np.int64))

    def first(self, random: np.random.Generator) -> list[int]:
        start, table = self._start, self.table
        levels = sorted(start.parts)
        level = levels[_draw(np.array([start.mass_in(k) for k in levels]), random)]
        phase = _draw(start.parts[level] / start.mass_in(level), random)
        if table.labels is not None:
            labels = table.labels[table.offsets[level] : table.offsets[level + 1]]
            phase = start.phases_among(level, labels)[phase]
        return [level, phase]

    def walk(self, draws: Array, columns: np.ndarray, done: int, rates: Array) -> int:
        taken = 0
        while True:
            table, (levels, phases) = self.table, columns[:, done + taken :]
            taken += self._sampler.walk_levels(
                table.offsets.astype(np.int64),
                table.repeats,
                table.shift,
                table.phase,
                self._blocked.view(np.uint8),
                draws[taken:],
                levels,
                phases,
                rates[taken:],
            )
            level, phase = columns[:, done + taken]
            if taken == len(draws) or table.repeats:
                return taken
            if level < table.levels and not self._blocked[table.offsets[level] + phase]:
                return taken
            self._extend(2 * self._count)
            if table.labels is not None:
                _renumber(columns[:, : done + taken + 1], table, self.table)


def _renumber(columns: np.ndarray, old: LevelTable, new: LevelTable) -> None:
    """Bring the phases so far into the numbering of a deeper table."""
    place = {label: row for row, label in enumerate(new.labels)}
    new_rows = np.array([place[label] for label in old.labels])
    levels, phases = columns
    phases[:] = new_rows[old.offsets[levels] + phases] - new.offsets[levels]


class TreeWalker:
    def __init__(self, chain: TreeLike, start: Any, steps: int) -> None:
        node = start[0] if isinstance(start, tuple | list) and len(start) == 2 else None
        node = () if is_whole(node) and node == 0 else node
        if not isinstance(node, tuple | list):
            raise InvalidOptionError(
                "for a tree-like chain, start is (node, phase) or (node, vector), where a node is "
                f"a tuple of child indices and the root is (), not {start!r}."
            )
        most = chain.children - 1
        self.first_node = tuple(whole_number("a child index", each, most=most) for each in node)
        self._phases, self._m = start_of_one_node(start[1], chain.phases), chain.phases
        self._stack = np.empty(len(node) + steps + 2, np.int64)
        self._stack[: len(node) + 1] = [-1, *self.first_node]
        rows = [[np.zeros_like(chain.root), chain.root, *chain.up]]
        rows += [[down, chain.local, *chain.up] for down in chain.down]
        self._sampler = _full_rows(np.block(rows))

    def first(self, random: np.random.Generator) -> list[int]:
        depth = len(self.first_node)
        return [depth, _draw(self._phases, random), int(self._stack[depth])]

    def walk(self, draws: Array, columns: np.ndarray, done: int, rates: Array) -> int:
        depths, phases, branches = columns[:, done:]
        return self._sampler.walk_tree(self._m, self._stack, draws, depths, phases, branches, rates)
