"""The distribution of a chain with wide repeating levels, whose tail is geometric."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from smc.chains._checks import EPS
from smc.chains._table_space import MAX_WINDOW_STATES, TableSpace
from smc.distribution._level_dependent.parts import Part, Parts, Table, Weights, shift_matrix
from smc.distribution._level_dependent.sources import Exact
from smc.distribution._level_dependent.tail import not_stable, solution_of
from smc.truncation._geometric import RepeatingBlocks, geometric_levels, perron_pair

if TYPE_CHECKING:
    from smc._types import Array
    from smc.chains._level_dependent import LevelDependentQBD
    from smc.equations import Solution

# Dense blocks are an alternative up to so many phases.
MOST_DENSE_PHASES = 6000


def sparse_states(phases: int) -> float:
    """How many states of a sparse chain take about as long as G of dense blocks of this size."""
    return MAX_WINDOW_STATES if phases > MOST_DENSE_PHASES else phases**3 / 4000


class GeometricTail(Part):
    """Groups of levels, of which the first is `vector`, and each is `decay` times the one before.

    Level j of a group has the entries offsets[j]:offsets[j + 1].
    """

    stop = math.inf

    def __init__(self, first: int, vector: Array, offsets: np.ndarray, decay: float) -> None:
        self.first, self.decay, self._group = first, decay, Table(0, vector, offsets)
        self.phases = len(vector)
        self._width, self.mass = len(offsets) - 1, self._group.mass / (1 - decay)

    def _split(self, levels: np.ndarray) -> tuple[Array, np.ndarray]:
        """The logarithm of each level's factor, and its place in its group."""
        groups, places = np.divmod(levels - self.first, self._width)
        return groups * math.log(self.decay), places

    def rows(self, levels: np.ndarray) -> list[Array]:
        logarithms, places = self._split(levels)
        return [
            row * x for row, x in zip(self._group.rows(places), np.exp(logarithms), strict=True)
        ]

    def pmf(self, levels: np.ndarray) -> Array:
        logarithms, places = self._split(levels)
        return np.exp(logarithms) * self._group.pmf(places)

    def above(self, levels: np.ndarray) -> Array:
        logarithms, places = self._split(levels)
        return np.exp(logarithms) * (self._group.above(places) + self.decay * self.mass)

    def up_to(self, levels: np.ndarray) -> Array:
        logarithms, places = self._split(levels)
        return np.exp(logarithms) * self._group.up_to(places) - np.expm1(logarithms) * self.mass

    def sums(self, order: int, origin: int, lowest: int) -> Array:
        # S = S_group + decay · (S shifted by a group), which is triangular in the powers.
        own, step = self._group.sums(order, 0, 0), self.decay * shift_matrix(order, self._width)
        for r in range(order + 1):
            own[r] = (own[r] + step[r, :r] @ own[:r]) / (1 - self.decay)
        return shift_matrix(order, self.first - origin) @ own

    def weighted(self, weights: Weights) -> GeometricTail:
        group = self._group.weighted(lambda k: weights(self.first + k))
        return GeometricTail(self.first, group.probabilities, group.offsets, self.decay)


@dataclass(frozen=True, eq=False)
class Geometric(Exact):
    """`distance` is that of the last solved level from the shape of the tail."""

    distance: float = 0.0

    @cached_property
    def solution(self) -> Solution | None:
        """Dense, and so computed only if it is read."""
        tail = self.parts.parts[-1]
        assert isinstance(tail, GeometricTail)
        phases = tail.phases
        return solution_of(self.chain) if phases <= MOST_DENSE_PHASES else None

    @property
    def geometric_tail(self) -> tuple[int, float] | None:
        tail = self.parts.parts[-1]
        assert isinstance(tail, GeometricTail)
        return tail.first, tail.decay

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        sentence = (
            f"From level {self.parts.parts[-1].first} on, the levels are taken as geometric. The "
            f"phases of the level below differ from that shape by {self.distance:.0e} in all."
        )
        return (*super().assumptions, sentence)


def with_geometric_tail(chain: LevelDependentQBD, progress: bool) -> Geometric | None:
    """None if the phases are not all linked, or dense blocks are likely to be faster."""
    space = chain._space
    assert isinstance(space, TableSpace) and space.repeating is not None
    blocks, (first, width) = RepeatingBlocks.of(space), space.repeating
    if (alpha := blocks.phases()) is None:
        return None
    rise, fall = (float(alpha @ block.sum(1)) for block in (blocks.up, blocks.down))
    if rise >= fall * (1 - 1e-9):
        if rise <= fall * (1 + 1e-9) and len(alpha) <= MOST_DENSE_PHASES:
            return None
        raise not_stable(
            "transient" if rise > fall * (1 + 1e-9) else "null", (rise - fall) * width, first
        )
    most = sparse_states(len(alpha)) + int(space.first_states(first))
    perron = perron_pair(blocks, alpha) if rise else None
    found = perron and geometric_levels(
        space, blocks, perron, min(most, MAX_WINDOW_STATES), progress
    )
    if not found:
        return None
    head, offsets, (decay, vector, decay_error) = found.probabilities, found.offsets, found.perron
    above = decay * head[-len(vector) :].sum() * vector
    tail = GeometricTail(
        len(offsets) - 1, above, offsets[-width - 1 :] - offsets[-width - 1], decay
    )
    parts, method = Parts([Table(0, head, offsets), tail]), f"{found.method} with a geometric tail"
    error = found.entry_error + found.distance
    return Geometric(chain, parts, method, error, decay_error + EPS, found.distance)
