"""A finite set of states of an infinite chain, with the moves inside it and those that leave."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc.chains._level_matrix import LevelMatrix
from smc.chains._search_space import SearchSpace
from smc.chains._space import NO_STATES
from smc.chains._table_space import TableSpace
from smc.errors import SizeLimitError
from smc.truncation._growth import FIRST_STATES, LEAST_GROWTH, by_faces, by_levels
from smc.truncation._shape import Flows, wide_entries

if TYPE_CHECKING:
    from smc._core.lookup import Labels
    from smc._core.moves import Moves
    from smc._types import Array, Sparse
    from smc.chains._space import StateSpace

# Rules are followed in whole levels while none has more states than this, and they do not widen.
NARROW_LEVEL = 128
# The levels that a first window has on each side of its seeds.
FIRST_MARGIN = 32
# So many moves cost less than a second window. Wide rules get fewer levels, as (levels, states).
_FIRST_MOVES, _NARROWER_TRIES = 512, [(16, FIRST_STATES), (4, 4 * FIRST_STATES)]


class Levels(NamedTuple):
    """The states whose level is at most, or at least, some number."""

    at_most: float = -1
    at_least: float = math.inf


Stop = Callable[[Any], object] | Levels | None


class Exits(NamedTuple):
    """The moves that leave a window, other than those into its stop states."""

    sources: np.ndarray  # positions in the window
    targets: np.ndarray  # numbers in the space
    rates: Array


@dataclass(frozen=True, eq=False)
class Window:
    """The states with these `numbers`. It depends only on the arguments that it was made from.

    The states of which `stop` is true stay outside, and their moves are not followed. A window of
    whole levels has the levels from `low` to below `high`, sorted by level and phase.
    """

    space: StateSpace
    numbers: np.ndarray
    seeds: np.ndarray
    stop: Stop = None
    low: int | None = None
    high: int | None = None
    earlier_widest: float = math.inf  # the `widest` of the window that it grew from

    @classmethod
    def of_levels(
        cls, space: StateSpace, low: int, high: int, seeds: Any = NO_STATES, stop: Stop = None
    ) -> Window:
        """Whole levels, as far as the chain gets to them from its own start or from `seeds`."""
        seeds = np.asarray(seeds, np.int64)
        low, high = _clipped(low, high, stop)
        numbers = _without(space, space.in_levels(low, high, seeds), stop)
        high = int(space.levels(numbers[-1:])[0]) + 1 if len(numbers) else low
        return cls(space, numbers, seeds, stop, low, high)

    @classmethod
    def around(
        cls,
        space: StateSpace,
        seeds: Any,
        stop: Stop = None,
        most: int | None = None,
        *,
        from_bottom: bool = False,
    ) -> Window:
        """A small window about the states with the numbers `seeds`, or from level 0 to them.

        It has about `most` states, if that is given, but at least the seeds and their whole levels.
        """
        seeds = _without(space, np.asarray(seeds, np.int64), stop)
        levels = space.levels(seeds) if len(seeds) else np.zeros(1, int)
        lowest, highest = int(levels.min()), int(levels.max())

        def span(margin: int) -> tuple[int, int]:
            return 0 if from_bottom else lowest - margin, highest + margin + 1

        if isinstance(space, TableSpace):
            size = max(space.size(highest), 1)
            margin = max(min(FIRST_MARGIN, 8 * FIRST_STATES // size + 4), space.longest_jump)
            margin = margin if most is None else most // (2 * size)
            return cls.of_levels(space, *span(margin), seeds, stop)
        # Whole levels have a smoother edge than a search that is stopped on its way.
        assert isinstance(space, SearchSpace)
        margin = max(2 * FIRST_MARGIN, int(_FIRST_MOVES / max(space.moves_per_level, 2)))
        tries = [(most, most)] if most else [(margin, FIRST_STATES), *_NARROWER_TRIES]
        for margin, states in tries:
            states = min(states + 2 * len(seeds), space.max_states)
            window = cls(space, seeds, seeds, stop).reached(states, *span(margin))
            if window.size <= states:
                break
        return window

    @property
    def size(self) -> int:
        return len(self.numbers)

    @cached_property
    def levels(self) -> np.ndarray:
        """The level of each state."""
        return self.space.levels(self.numbers)

    @cached_property
    def labels(self) -> Labels:
        return self.space.labels(self.numbers)

    @cached_property
    def offsets(self) -> np.ndarray | None:
        """In a window of whole levels, level low + k has the states offsets[k]:offsets[k + 1]."""
        if self.low is None or self.high is None:
            return None
        return np.searchsorted(self.levels, np.arange(self.low, self.high + 1))

    @cached_property
    def is_narrow(self) -> bool:
        """Whether the window has whole levels, and goes on growing by whole levels."""
        if self.offsets is None:
            return False
        if isinstance(self.space, TableSpace):
            return True
        return self.widest <= NARROW_LEVEL and not (self.widens and self.size >= FIRST_STATES)

    @cached_property
    def is_line(self) -> bool:
        """Whether the window is narrow, and its levels have stopped getting wider."""
        return self.is_narrow and not self.widens

    @cached_property
    def widens(self) -> bool:
        """Whether the levels of a window of whole levels still get wider as it grows."""
        assert self.offsets is not None
        sizes = self.offsets[1:] - self.offsets[:-1]
        return self.widest > 1.1 * min(
            sizes[: len(sizes) // 3 + 1].max(initial=0), self.earlier_widest
        )

    @cached_property
    def widest(self) -> int:
        """The most states that the window has in one level."""
        if self.offsets is None:
            return int(np.unique(self.levels, return_counts=True)[1].max(initial=0))
        return int((self.offsets[1:] - self.offsets[:-1]).max(initial=0))

    @cached_property
    def _places(self) -> tuple[int, np.ndarray]:
        """The least number, and the position of each number from there on, between two -1."""
        least = int(self.numbers.min()) if self.size else 0
        places = np.full(int(self.numbers.max(initial=least)) - least + 3, -1, np.int32)
        places[self.numbers - (least - 1)] = np.arange(self.size, dtype=np.int32)
        return least, places

    def positions(self, numbers: np.ndarray) -> np.ndarray:
        """The position in the window of each of these states, or -1."""
        least, places = self._places
        return places.take(np.asarray(numbers) - (least - 1), mode="clip")

    @cached_property
    def _moves_and_exits(self) -> tuple[Moves, Exits]:
        moves = self.space.moves(self.numbers)
        targets = self.positions(moves.targets)
        out = np.flatnonzero(targets < 0)
        stops = _stops(self.space, moves.targets[out], self.stop)
        targets[out] = self.size + 1 - stops
        out = out[~stops]
        sources = np.searchsorted(moves.ends, out, "right") - 1
        exits = Exits(sources, moves.targets[out], moves.kind_rates[moves.kinds[out]])
        return replace(moves, targets=targets), exits

    @property
    def moves(self) -> Moves:
        """With positions as targets. For n states, n stands for a stop state, n + 1 for others."""
        return self._moves_and_exits[0]

    @cached_property
    def _stored(self) -> LevelMatrix | None:
        """The rows of the window, if the space has them as they are. That saves dense levels."""
        space = self.space
        if not isinstance(space, TableSpace) or self.low != 0 or self.stop is not None:
            return None
        count = int(self.levels[-1]) + 1
        table = space.table(count)
        return table.first(count) if space.repeating is None and not table.jumps else None

    @cached_property
    def exits(self) -> Exits:
        if (table := self._stored) is None:
            return self._moves_and_exits[1]
        first = table.offsets[-2]
        columns, rates = table.columns[table.indptr[first] :], table.rates[table.indptr[first] :]
        out = columns >= self.size
        return Exits(table.sources(first)[out], columns[out], rates[out])

    @cached_property
    def exit_levels(self) -> np.ndarray:
        """The level that each of the `exits` leads to."""
        return self.space.levels(self.exits.targets)

    @cached_property
    def matrix(self) -> Sparse:
        """The summed rates without the diagonal. The columns past the window's own lead outside."""
        if self._stored is not None:
            return self._stored.sparse()
        return self.moves.matrix(self.size + 2)

    def level_matrix(self) -> LevelMatrix:
        """The same for a window of whole levels, which it counts from `low`."""
        assert self.offsets is not None
        labels = self.labels if self.space.from_rules else None
        return self._stored or LevelMatrix.from_sparse(self.matrix, self.offsets, labels)

    @cached_property
    def rates(self) -> Sparse:
        """The rates between the states of the window."""
        return self.matrix[:, : self.size]

    @cached_property
    def outflow(self) -> Array:
        """The total rate out of each state."""
        return self.matrix @ np.ones(self.matrix.shape[1])

    @cached_property
    def stopped(self) -> Array:
        """The rate from each state into the stop states."""
        if self.stop is None:
            return np.zeros(self.size)
        return self.matrix @ (np.arange(self.size + 2) == self.size).astype(float)

    def _leaving(self, where: Any) -> Array:
        exits = self.exits
        return np.bincount(exits.sources, exits.rates * where, self.size).astype(float)

    @cached_property
    def leaving(self) -> Array:
        """The rate from each state to those that are neither in the window nor stop states."""
        return self._leaving(True)

    @cached_property
    def leaving_down(self) -> Array:
        """The part of `leaving` that ends below all levels of the window."""
        return self._leaving(self.exit_levels < self.levels.min(initial=2**62))

    @cached_property
    def leaving_up(self) -> Array:
        """The rest of `leaving`."""
        return self._leaving(self.exit_levels >= self.levels.min(initial=2**62))

    @cached_property
    def coordinates(self) -> Array:
        """A row for each state: the whole entries of a state of rules, and then the level."""
        if isinstance(self.space, SearchSpace):
            return self.space.coordinates(self.numbers)
        return self.levels[:, None].astype(float)

    @cached_property
    def exit_coordinates(self) -> Array:
        """The same for the target of each of the `exits`."""
        if isinstance(self.space, SearchSpace):
            return self.space.coordinates(self.exits.targets)
        return self.exit_levels[:, None].astype(float)

    @cached_property
    def wide_entries(self) -> list[int]:
        """The columns of `coordinates` that are lengths, and not phases or the level itself."""
        space = self.space
        if not isinstance(space, SearchSpace):
            return []
        declared = [space.places.index(place) for place in space.unbounded]
        return wide_entries(self.coordinates, declared)

    def grown(self, occupation: Array, tol: float, most: float = math.inf) -> Window:
        """A larger window, from which about `tol` or less would escape, or a step towards that.

        What escapes from this one is ``occupation @ leaving``. The new one has at most about
        `most` states. SizeLimitError if the chain's own limit keeps it from growing.
        """
        exits = self.exits
        if not len(exits.rates):
            return self
        flows = Flows(
            occupation * self.outflow, occupation[exits.sources] * exits.rates, exits.sources, tol
        )
        if not (flows.inside.any() and np.isfinite(flows.inside).all()):
            flows = Flows(np.ones(self.size), np.ones(len(exits.rates)), exits.sources, 0.5)
        most = max(most, LEAST_GROWTH * self.size + 1)
        return (by_levels if self.is_narrow else by_faces)(self, flows, most)

    def grown_to(self, level: int, most: int | None = None) -> Window:
        """With all states up to this level. SizeLimitError if they are more than `most`."""
        low = int(self.levels.min()) if self.low is None else self.low
        if isinstance(self.space, TableSpace):
            high = max(level + 1, self.high or 0)
            return self.of_levels(self.space, low, high, self.seeds, self.stop)
        most = min(most or self.space.max_states, self.space.max_states)
        window = self.reached(most, low, level + 1)
        if window.size > most:
            raise SizeLimitError(
                f"the levels up to {level:,} have more than max_states = {most:,} states."
            )
        return window

    def grown_over(self, states: list[Any]) -> Window:
        """With a box that holds these states of rules amply. It is smaller than whole levels."""
        space = self.space
        assert isinstance(space, SearchSpace)
        x = space.coordinates(space.numbers(states))
        normals = np.vstack([np.eye(x.shape[1]), -np.eye(x.shape[1])])
        bounds = 1.5 * (x @ normals.T).max(0).clip(0) + 2 * FIRST_MARGIN
        bounds = np.maximum(bounds, (self.coordinates @ normals.T).max(0))
        window = self.reached(space.max_states, faces=(normals, bounds))
        if window.size > space.max_states:
            raise space.too_many("The states up to the next mode are")
        return window

    def most_levels(self) -> int:
        """How many whole levels the size limit allows, if further ones are like the top ones."""
        assert self.high is not None and self.offsets is not None
        if isinstance(self.space, TableSpace):
            return self.space.most_levels(self.high)
        size = max(int(np.diff(self.offsets[-9:]).max()), 1)
        return len(self.offsets) - 1 + (self.space.max_states - self.size) // size

    def reached(self, most: int, low: int = 0, high: Any = math.inf, faces: Any = None) -> Window:
        """These states of rules and those that they lead to, until there are more than `most`."""
        space, stop = self.space, self.stop
        assert isinstance(space, SearchSpace)
        low, high = _clipped(low, high, stop)
        predicate = None if isinstance(stop, Levels) else stop
        numbers = space.reach(
            self.numbers, most=most, low=low, high=high, faces=faces, stop=predicate
        )
        levels = space.levels(numbers)
        top = int(levels.max(initial=low - 1))
        # A long jump may leave very many levels without a state.
        is_whole = faces is None and len(numbers) <= most and top < high
        if is_whole and top - low < 64 * len(numbers) + 2**16:
            earlier = math.inf if self.offsets is None else self.widest
            return Window(space, space.sorted(numbers), self.seeds, stop, low, top + 1, earlier)
        return Window(space, numbers, self.seeds, stop)


def _clipped(low: int, high: Any, stop: Stop) -> tuple[int, Any]:
    if isinstance(stop, Levels):
        low, high = max(low, int(stop.at_most) + 1), min(high, stop.at_least)
    return max(low, 0), high


def _stops(space: StateSpace, numbers: np.ndarray, stop: Stop) -> np.ndarray:
    """Whether each of these states is a stop state."""
    if stop is None or not len(numbers):
        return np.zeros(len(numbers), bool)
    if isinstance(stop, Levels):
        levels = space.levels(numbers)
        return (levels <= stop.at_most) | (levels >= stop.at_least)
    distinct, places = np.unique(numbers, return_inverse=True)
    return np.array([bool(stop(label)) for label in space.labels(distinct)])[places]


def _without(space: StateSpace, numbers: np.ndarray, stop: Stop) -> np.ndarray:
    return numbers if stop is None else numbers[~_stops(space, numbers, stop)]
