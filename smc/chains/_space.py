"""The one interface for the moves out of a state, which every infinite chain with levels gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.errors import InvalidChainError, InvalidOptionError

if TYPE_CHECKING:
    from smc._core.lookup import Labels
    from smc._core.moves import Moves
    from smc._types import Sparse, Time

NO_STATES = np.zeros(0, np.int64)


class StateSpace(ABC):
    """The states of a chain, of which there may be infinitely many, and their moves.

    A state has a label, which the user sees, and a number. Numbers may depend on what was asked
    before, so no result may keep them or follow their order. Every state has a level: that of the
    chain, or else the sum of the sizes of its unbounded entries.
    """

    time: Time
    max_states: int  # in a window
    from_rules = False  # whether the labels are the user's states, and not (level, phase)
    has_levels = True  # whether the user knows of the levels
    looks_ahead = True  # False if the user vouches for stability
    top: int | None = None  # the last level, if the chain is known to have one
    # (first, width) if from level `first` on, level k + width has the moves of level k, shifted.
    repeating: tuple[int, int] | None = None
    longest_jump = 1  # among the moves that are known at the start, but for those to level 0
    falls_to_bottom = False  # whether every level leads straight to level 0

    @property
    def events(self) -> tuple[Any, ...]:
        """The events met so far, after None, which stands for the unnamed moves."""
        return (None,)

    @property
    def initial(self) -> np.ndarray:
        """The numbers of the states that the user started from, if any."""
        return NO_STATES

    @abstractmethod
    def number(self, label: Any) -> int:
        """The number of a state. InvalidOptionError if `label` cannot be one."""

    @abstractmethod
    def labels(self, numbers: np.ndarray) -> Labels:
        """The labels of these distinct states."""

    @abstractmethod
    def levels(self, numbers: np.ndarray) -> np.ndarray:
        """The level of each of these states."""

    @abstractmethod
    def moves(self, numbers: np.ndarray) -> Moves:
        """A row of moves for each of these states. The targets are numbers."""

    @abstractmethod
    def in_levels(self, low: int, high: int, seeds: np.ndarray = NO_STATES) -> np.ndarray:
        """The states of the levels low, ..., high - 1, sorted by level and phase.

        Those that neither the chain's own start nor the `seeds` lead to may be left out.
        """

    def numbers(self, labels: Any) -> np.ndarray:
        """The `number` of each of `labels`."""
        return np.fromiter(map(self.number, labels), np.int64, len(labels))

    def sorted(self, numbers: np.ndarray) -> np.ndarray:
        """These states by level and phase."""
        return np.sort(numbers)

    def lowest_levels(self) -> Sparse:
        """For pictures, the moves among 16 levels, or among fewer that have 100 states."""
        for count in (2, 4, 8, 16):
            if len(numbers := self.in_levels(0, count)) >= 100:
                break
        if not len(numbers):
            numbers = self.initial
        moves = self.moves(numbers)
        places = np.full(max(numbers.max(), moves.targets.max(initial=0)) + 1, -1)
        places[numbers] = np.arange(len(numbers))
        return moves.renumbered(places).matrix()


def rows_of(moves: Moves, rows: np.ndarray) -> Moves:
    """These rows of `moves`."""
    counts = moves.ends[rows + 1] - moves.ends[rows]
    ends = np.append(0, counts.cumsum())
    entries = np.repeat(moves.ends[rows] - ends[:-1], counts) + np.arange(ends[-1])
    return replace(moves, ends=ends, targets=moves.targets[entries], kinds=moves.kinds[entries])


def no_such_state(label: Any, reason: str) -> InvalidOptionError:
    return InvalidOptionError(f"{label!r} is no state of the chain: {reason}")


class HasSpace(ABC):
    """A chain that gives its states and moves."""

    @property
    @abstractmethod
    def _space(self) -> StateSpace: ...


def space_of(chain: object) -> StateSpace:
    """The states and moves of what the user gave as an infinite chain."""
    if isinstance(chain, HasSpace):
        return chain._space
    raise InvalidChainError(
        "expected a FiniteChain or a chain with levels 0, 1, 2, ..., not a "
        f"{type(chain).__name__}. A matrix becomes a chain by smc.FiniteChain(matrix), and a model "
        "has one as its .chain. A fluid queue takes smc.stationary and smc.simulate."
    )
