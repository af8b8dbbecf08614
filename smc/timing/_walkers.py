"""Each kind of chain in the form that the simulation kernel walks on."""

from abc import ABC, abstractmethod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from smc._core.arguments import is_whole, whole_number
from smc._kernels.timing import Sampler
from smc._types import Array, Time
from smc.chains import FiniteChain, TreeLike
from smc.chains._space import space_of
from smc.chains._table_space import TableSpace
from smc.errors import InvalidOptionError
from smc.timing._arguments import finite_start, normalised_start
from smc.timing._evolution.dynamics import remainder
from smc.timing._layout import Layout
from smc.timing._start import infinite_start, phase_vector
from smc.truncation import Window

# Many short paths of one chain share its tables.
_SAMPLERS: WeakKeyDictionary[FiniteChain, Sampler] = WeakKeyDictionary()
# The change of level of a move to level 0 from any level.
_TO_BOTTOM = -(2**62)
# The states that are searched around a path at a time.
_FEWEST_STATES, _MOST_STATES = 32, 2**17


class Walker(ABC):
    """Turns uniform numbers into steps. A path has one column of whole numbers for each state."""

    first_node: tuple[int, ...] = ()

    @abstractmethod
    def first(self, random: np.random.Generator) -> list[int]:
        """The column of a random start."""

    @abstractmethod
    def walk(self, draws: Array, columns: np.ndarray, done: int, rates: Array) -> int:
        """Fill in the `columns` after entry `done`, with one step for each draw.

        It returns how many steps it took: fewer only at a state that is never left.
        """

    def layout(self, columns: np.ndarray) -> Layout | None:
        """The states of the finished path, if its columns are then their places among those."""
        return None


def walker_for(chain: Any, start: Any, steps: int) -> Walker:
    if isinstance(chain, FiniteChain):
        return FiniteWalker(chain, start)
    if isinstance(chain, TreeLike):
        return TreeWalker(chain, start, steps)
    space = space_of(chain)
    repeats_for_ever = space.repeating is not None and space.top is None
    return (RepeatingWalker if repeats_for_ever else WindowWalker)(chain, start)


def _draw(probabilities: Array, random: np.random.Generator) -> int:
    possible = np.flatnonzero(probabilities)
    return int(
        possible[0] if len(possible) == 1 else random.choice(len(probabilities), p=probabilities)
    )


def _full_rows(matrix: Array) -> Sampler:
    starts = np.arange(len(matrix) + 1, dtype=np.int64) * matrix.shape[1]
    return Sampler(np.ascontiguousarray(matrix).ravel(), starts)


class FiniteWalker(Walker):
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


def _with_stays(
    starts: np.ndarray, rates: Array, rows: np.ndarray, time: Time
) -> tuple[np.ndarray, Array, np.ndarray, np.ndarray]:
    """In discrete time, each of `rows` ends in its chance to stay.

    It gives the new starts and rates, the rows that have gained an entry, and where it went.
    """
    count, rows = len(starts) - 1, np.sort(rows) if time == "discrete" else rows[:0]
    leaving = np.bincount(np.repeat(np.arange(count), np.diff(starts)), rates, count)
    places = starts[rows + 1]
    rates = np.insert(rates, places, remainder(leaving[rows].astype(float)))
    return starts + np.searchsorted(rows, np.arange(count + 1)), rates, rows, places


def _start_of(chain: Any, start: Any) -> tuple[np.ndarray, Array]:
    """The states that have mass, by level and phase, and their probabilities."""
    space, first = space_of(chain), infinite_start(chain, start)
    numbers = space.numbers(first.labels)
    ordered, order = space.sorted(numbers), np.argsort(numbers)
    return ordered, first.probabilities[order[np.searchsorted(numbers, ordered, sorter=order)]]


class RepeatingWalker(Walker):
    """One group of repeating levels serves all higher ones. The columns are level and phase."""

    def __init__(self, chain: Any, start: Any) -> None:
        space = space_of(chain)
        assert isinstance(space, TableSpace)
        assert space.repeating is not None
        self._space, self._start = space, _start_of(chain, start)
        first, self._width = space.repeating
        self._offsets = space.first_states(np.arange(first + self._width + 1)).astype(np.int64)
        states = np.arange(self._offsets[-1])
        moves = space.moves(states)
        moves = moves.where(moves.targets != moves.sources)
        levels = space.levels(moves.targets)
        shift = levels - space.levels(states)[moves.sources]
        shift[(levels == 0) & space.falls_to_bottom] = _TO_BOTTOM
        starts, rates, rows, places = _with_stays(moves.ends, moves.rates, states, space.time)
        self._sampler = Sampler(rates, starts)
        self._shift = np.insert(shift.astype(np.int64), places, 0)
        own = space.phases(states)[rows]
        self._phase = np.insert(space.phases(moves.targets), places, own).astype(np.int32)

    def first(self, random: np.random.Generator) -> list[int]:
        numbers, probabilities = self._start
        state = numbers[[_draw(probabilities, random)]]
        return [int(self._space.levels(state)[0]), int(self._space.phases(state)[0])]

    def walk(self, draws: Array, columns: np.ndarray, done: int, rates: Array) -> int:
        levels, phases = columns[:, done:]
        table = self._offsets, self._width, self._shift, self._phase
        return self._sampler.walk_levels(*table, draws, levels, phases, rates)


class WindowWalker(Walker):
    """Walks in a window around the path, and moves the window when the path leaves it.

    The moves out of a state are sorted by their targets, so the path does not depend on the window.
    """

    def __init__(self, chain: Any, start: Any) -> None:
        self._chain, self._space, self._start = chain, space_of(chain), _start_of(chain, start)
        self._size, self._steps_here = 8 * _FEWEST_STATES, 0

    def first(self, random: np.random.Generator) -> list[int]:
        numbers, probabilities = self._start
        self._state = int(numbers[_draw(probabilities, random)])
        self._states: np.ndarray | None = None
        return [self._state]

    def _move_window(self) -> None:
        """The table has the window's states and those that they lead to, which have no moves."""
        space = self._space
        inside = Window.around(space, np.array([self._state]), most=self._size).numbers
        moves = space.moves(inside)
        states = space.sorted(np.union1d(inside, moves.targets))
        order = np.argsort(states)
        rows, targets = (
            order[np.searchsorted(states, x, sorter=order)] for x in (inside, moves.targets)
        )
        origin = rows[moves.sources]
        kept = origin != targets
        entries = moves.rates[kept], (origin[kept], targets[kept])
        matrix = csr_array(entries, shape=(len(states),) * 2)
        self._is_inside = np.isin(np.arange(len(states)), rows)
        starts, rates, rows, places = _with_stays(matrix.indptr, matrix.data, rows, space.time)
        outcomes = np.insert(matrix.indices, places, rows).astype(np.int32)
        self._states, self._sampler = states, Sampler(rates, starts, outcomes)
        self._place, self._steps_here = int(np.flatnonzero(states == self._state)[0]), 0

    def walk(self, draws: Array, columns: np.ndarray, done: int, rates: Array) -> int:
        taken = 0
        while True:
            if self._states is None:
                self._move_window()
            assert self._states is not None
            path = columns[0, done + taken :]
            path[0] = self._place
            count = self._sampler.walk_states(draws[taken:], path, rates[taken:])
            self._place, path[: count + 1] = int(path[count]), self._states[path[: count + 1]]
            self._state, taken = int(path[count]), taken + count
            self._steps_here += count
            if taken == len(draws) or self._is_inside[self._place]:
                return taken
            # A window pays if the path takes a fair number of steps for each of its states.
            size = 2 * self._size if 8 * self._steps_here >= self._size else self._size // 2
            most = min(_MOST_STATES, self._space.max_states)
            self._size, self._states = max(min(size, most), _FEWEST_STATES), None

    def layout(self, columns: np.ndarray) -> Layout:
        numbers = columns[0]
        least = int(numbers.min())
        if np.ptp(numbers) <= 4 * len(numbers):
            seen = np.bincount(numbers - least) > 0
            distinct, columns[0] = (
                least + np.flatnonzero(seen),
                (seen.cumsum() - 1)[numbers - least],
            )
        else:
            distinct, columns[0] = np.unique(numbers, return_inverse=True)
        return Layout(self._chain, self._space.labels(distinct), self._space.levels(distinct))


class TreeWalker(Walker):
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
        phases = phase_vector("the phase of start", start[1], chain.phases)
        self._phases, self._m = normalised_start(phases), chain.phases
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
