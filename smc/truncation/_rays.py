"""Rays out of a window, along which the moves of a chain are sampled."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.errors import InvalidChainError
from smc.truncation._drift import Drift, HeldMoves, longest_short_fall

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._table_space import LevelMoves, TableSpace

# The blocks of growing levels are read until they have so many phases.
_LARGEST_GROWN = 1024


class RayEnds(Exception):
    """The chain gets no further than `position` along the ray."""

    def __init__(self, position: int, is_certain: bool = True) -> None:
        self.position, self.is_certain = position, is_certain


class CannotSample(Exception):
    """The moves cannot be sampled any further. `is_doubtful` unless that is to be expected."""

    def __init__(self, reason: str, *, is_doubtful: bool, needed_gain: float = 1.01) -> None:
        # If it is expected, the falls must have gained so much on the rises at the last samples.
        self.reason, self.is_doubtful, self.needed_gain = reason, is_doubtful, needed_gain


class NoStraightWay(CannotSample):
    """A ray off the axes has met a wall, and only ever longer detours lead further out.

    So it is with the difference of two queues, if arrivals join the shorter one.
    """


def from_fault(error: Exception) -> CannotSample:
    """Rates such as 2^k overflow, which is no fault of the model."""
    if isinstance(error, OverflowError) or isinstance(error.__cause__, OverflowError):
        return CannotSample("the rates overflow or the moves are too many", is_doubtful=False)
    return CannotSample(f"the model fails ({str(error).rstrip('.')})", is_doubtful=True)


class Ray(ABC):
    """A cursor that moves outwards. Its position is a linear function of a state's coordinates."""

    name: str  # of the position, for people
    weights: Array  # on the coordinates of a window
    position: int
    phases = 1  # how many the last sample had
    has_fixed_phases = True  # whether the levels of the window have stopped widening

    @property
    @abstractmethod
    def level(self) -> int:
        """That of the states at the cursor."""

    @property
    def state(self) -> Any:
        """One of the states at the cursor, if the chain has rules."""
        return None

    @abstractmethod
    def advance(self, position: int) -> None:
        """Go to `position` or just past it. It may raise RayEnds or CannotSample."""

    @abstractmethod
    def signature(self) -> Any:
        """A value that is cheap, and is equal at two positions if the moves seem to be."""

    @abstractmethod
    def held(self, most: int) -> HeldMoves:
        """The moves at the cursor, on at most about `most` phases where there is a choice."""

    def recentre(self, drift: Drift) -> bool:
        """Choose the next phases around the likeliest one. False if that changes nothing."""
        return False

    @abstractmethod
    def settle(self, drift: Drift) -> frozenset[Any] | None:
        """Note the closed classes of the last `held`, and name their phases if they are all."""

    @abstractmethod
    def widened(self, width: int) -> Ray:
        """The ray from its start again, with `width` steps taken together."""


class BlockRay(Ray):
    """Up the levels of a table. The phases of neighbouring levels are matched by their numbers."""

    name = "the level"

    def __init__(self, space: TableSpace, level: int, entered: np.ndarray, width: int = 1) -> None:
        self._space, self._start, self._width = space, (level, entered), width
        self.position, self._entered, self.weights = level, entered, np.ones(1)
        self._levels: list[LevelMoves] = []
        self._largest = max(_LARGEST_GROWN, 2 * len(entered))
        self.phases = len(entered)

    @property
    def level(self) -> int:
        return self.position

    def widened(self, width: int) -> Ray:
        return BlockRay(self._space, *self._start, width)

    def _read(self, level: int) -> LevelMoves | Exception:
        top = self._space.top
        try:
            return self._space.level_moves(level if top is None else min(level, top))
        except InvalidChainError as error:
            return error

    def _rises(self, level: int) -> bool:
        moves = self._read(level)
        return not isinstance(moves, Exception) and bool((moves.jumps > 0).any())

    def advance(self, position: int) -> None:
        if self._levels and self._levels[0].size > self._largest:
            raise CannotSample(
                "the levels have grown too large", is_doubtful=False, needed_gain=0.999
            )
        levels = []
        for level in range(position, position + self._width):
            moves = self._read(level)
            if isinstance(moves, Exception) or not (moves.jumps > 0).any():
                raise self._end_below(level)
            levels.append(moves)
        self.position, self._levels = position, levels

    def _end_below(self, high: int) -> Exception:
        """Bisect for a level that does not rise, or that cannot be built."""
        low = self.position - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._rises(middle) else (low, middle)
        moves = self._read(high)
        if not isinstance(moves, Exception):
            return RayEnds(high)
        self.position = high
        if self._levels and self._levels[0].rates.max() > 1e100:
            return from_fault(OverflowError())
        return from_fault(moves)

    def signature(self) -> Any:
        return [np.concatenate(moves[1:]).tobytes() for moves in self._levels]

    def held(self, most: int) -> HeldMoves:
        sizes = np.array([moves.size for moves in self._levels])
        starts, parts = np.append(0, sizes.cumsum()), []
        for row, moves in enumerate(self._levels):
            rows = (row + moves.jumps) % self._width
            is_long = -moves.jumps > longest_short_fall(self.position)
            targets = starts[rows] + np.minimum(moves.phases, sizes[rows] - 1)
            sources = starts[row] + moves.sources
            misfits = (moves.phases >= sizes[rows]) & ~is_long
            parts.append(
                (sources, np.where(is_long, sources, targets), moves.jumps, moves.rates, misfits)
            )
        sources, targets, jumps, rates, misfits = map(np.concatenate, zip(*parts, strict=True))
        entered = np.zeros(starts[-1], bool)
        entered[: sizes[0]] = self._entered if len(self._entered) == sizes[0] else True
        self.phases = int(starts[-1])
        guessed = np.full(len(rates), misfits.any())
        return HeldMoves(self.phases, sources, targets, jumps, rates, guessed, entered)

    def settle(self, drift: Drift) -> frozenset[Any] | None:
        phases = drift.phases[: self._levels[0].size]
        if phases.any():
            self._entered = phases
        return frozenset(np.flatnonzero(phases).tolist()) if drift.is_exact else None
