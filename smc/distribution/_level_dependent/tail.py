"""The levels above the first repeating one, which are matrix-geometric."""

from __future__ import annotations

import math
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from smc.chains import QBD
from smc.distribution._boundary import renewal_of
from smc.distribution._level_dependent.parts import Part, Weights, shift_matrix
from smc.distribution._renewal import Renewal
from smc.distribution._table import MAX_TABLE, LevelTable
from smc.equations import caudal, solve
from smc.equations._accuracy.refinement import with_accurate_entries
from smc.errors import NotErgodicError

if TYPE_CHECKING:
    from smc._types import Array, Indices
    from smc.chains._level_dependent import LevelDependentQBD
    from smc.equations import Solution


def not_stable(recurrence: str, drift: float, first: int) -> NotErgodicError:
    kind = "null recurrent" if recurrence == "null" else "transient"
    return NotErgodicError(
        f"the chain is {kind}, with drift {drift:.6g} from level {first} on, so it has no "
        "stationary distribution. The drift must be negative: lower the load.",
        drift,
    )


def solution_of(chain: LevelDependentQBD) -> Solution:
    """Of the repeating blocks, which must be stable."""
    if chain.recurrence != "positive":
        raise not_stable(chain.recurrence, chain.drift, chain.repeats_from or 0)
    return with_accurate_entries(solve(chain._repeating_qbd()[0]))


def renewal_after(vector: Array, solution: Solution) -> Renewal:
    """The levels vector R, vector R², ... of the QBD that `solution` solves."""
    chain, m = solution.chain, len(vector)
    # Neither R nor (I - R)^-1 depends on the boundary. This one links all classes of phases.
    rate = 1.0 if chain.time == "discrete" else chain.down.max()
    linked = QBD(
        *chain.blocks,
        boundary_local=(chain.time == "discrete") - rate,
        boundary_up=np.full((1, m), rate / m),
        boundary_down=chain.down.sum(1, keepdims=True),
        time=chain.time,
    )
    _, (_, steps, total) = renewal_of(linked, solution)
    return Renewal(vector @ steps, steps, total)


class Tail(Part):
    """Groups of levels with π_(g+1) = π_g R. Level j of a group has offsets[j]:offsets[j + 1]."""

    stop = math.inf
    solution: Solution

    def __init__(
        self,
        first: int,
        renewal: Renewal,
        solution: Solution,
        offsets: Indices,
        weights: Array | None = None,
    ) -> None:
        self.first, self._renewal, self.solution, self._offsets = first, renewal, solution, offsets
        self._width, m = len(offsets) - 1, int(offsets[-1])
        self._weights = np.ones(m) if weights is None else weights
        self._level_of = np.repeat(np.arange(self._width), np.diff(offsets))
        onward = renewal.total @ self._weights
        self.mass = float(renewal.entries[0] @ onward)
        # Column j weighs a group for its level j, and for all that is above that level.
        place = self._level_of[:, None] - np.arange(self._width)
        self._at = (place == 0) * self._weights[:, None]
        self._beyond = (place > 0) * self._weights[:, None] + (renewal.steps[0] @ onward)[:, None]

    def __reduce__(self) -> tuple[object, ...]:
        return Tail, (self.first, self._renewal, self.solution, self._offsets, self._weights)

    @cached_property
    def _table(self) -> LevelTable:
        # solution.decay is that of the QBD's own boundary, which may enter fewer phases.
        return LevelTable(self._renewal, cache(partial(caudal, self.solution.chain)), "ramaswami")

    def _groups(self, levels: np.ndarray) -> tuple[Array, np.ndarray]:
        """The group of each level, and the level's place in it."""
        groups, places = np.divmod(levels - self.first, self._width)
        return self._table.rows(np.minimum(groups + 1, 2**60).astype(np.intp)), places

    def rows(self, levels: np.ndarray) -> list[Array]:
        groups, places = self._groups(levels)
        spans = zip(self._offsets[places], self._offsets[places + 1], strict=True)
        return [row[i:j] for row, (i, j) in zip(groups * self._weights, spans, strict=True)]

    def _weighed(self, levels: np.ndarray, columns: Array) -> Array:
        groups, places = self._groups(levels)
        return np.einsum("ij,ij->i", groups, columns.T[places])

    def pmf(self, levels: np.ndarray) -> Array:
        return self._weighed(levels, self._at)

    def above(self, levels: np.ndarray) -> Array:
        return self._weighed(levels, self._beyond)

    def up_to(self, levels: np.ndarray) -> Array:
        result = (self.mass - self.above(levels)).clip(0)
        # Near zero, the difference has lost its digits.
        summed = (result < 0.01 * self.mass) & (
            levels - self.first < MAX_TABLE // 8 // len(self._at)
        )
        if summed.any():
            masses = self.pmf(np.arange(self.first, levels[summed].max() + 1))
            result[summed] = np.cumsum(masses)[levels[summed] - self.first]
        return result

    def sums(self, order: int, origin: int, lowest: int) -> Array:
        # The level of phase i of group g = 0, 1, ... is first + width g + level_of[i].
        powers = float(self._width) ** np.arange(order + 1)[:, None]
        moments = self._renewal.moments(order, 0) * powers * self._weights
        sums = np.zeros((order + 1, np.diff(self._offsets).max()))
        for j in range(self._width):
            level = moments[:, self._offsets[j] : self._offsets[j + 1]]
            sums[:, : level.shape[1]] += shift_matrix(order, self.first + j - origin) @ level
        return sums

    def weighted(self, weights: Weights) -> Tail:
        sizes = enumerate(np.diff(self._offsets), self.first)
        factors = np.concatenate([np.broadcast_to(weights(k), size) for k, size in sizes])
        factors = self._weights * factors
        return Tail(self.first, self._renewal, self.solution, self._offsets, factors)
