"""Chains that move at most one level in one direction or both: QBD, M/G/1 and GI/M/1."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arrays import (
    MAX_ENTRIES,
    as_matrix,
    as_stack,
    by_label,
    require_size,
    require_size_of_blocks,
)
from smc._kernels.levels import stacked
from smc.chains._boundary import Boundary, SkipFree, Target
from smc.errors import InvalidChainError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array, Time
    from smc.chains._space import StateSpace

__all__ = ["GIM1", "MG1", "QBD", "SkipFree", "checked_stack"]


def checked_stack(blocks: Any) -> Array:
    """The user's blocks as a new (K, m, m) array."""
    stack = as_stack("blocks", blocks)
    if len(stack) < 2:
        raise InvalidChainError(
            "blocks holds one block, but a chain with levels needs at least two. "
            "For a single matrix, use FiniteChain."
        )
    return stack


class QBD(SkipFree):
    """A quasi-birth-and-death chain: the level moves by at most one.

    Parameters
    ----------
    down, local, up : (m, m) array_like
        The moves that change the level by -1, 0 and +1.
    boundary_local : (n, n) array_like, optional
    boundary_up : (n, m) array_like, optional
    boundary_down : (m, n) array_like, optional
        The moves within, out of and into level 0. The default reflects: a move that would end
        below level 0 ends at level 0.
    time : {"discrete", "continuous"}, optional
        By default the row sums, 1 or 0, decide.
    normalise : bool, optional
        Rescale rows that do not sum as they should, such as counts or percentages. In discrete
        time each row is divided by its sum. In continuous time, which a negative diagonal or
        `time` tells, the diagonal is set to minus the rest of the row.

    Raises
    ------
    InvalidChainError
        Naming the block and row at fault.

    Warns
    -----
    UserWarning
        If rows were off by the rounding of their printed digits, and have been repaired.

    Examples
    --------
    >>> import smc
    >>> smc.QBD([[1.0]], [[-1.5]], [[0.5]])
    QBD(3 blocks of 1 × 1, continuous time, reflecting boundary, drift -0.5, positive recurrent)
    """

    _order_of_blocks = "QBD takes down, local, up"
    _sum_of_blocks = "down + local + up"

    def __init__(
        self,
        down: ArrayLike,
        local: ArrayLike,
        up: ArrayLike,
        *,
        boundary_local: ArrayLike | None = None,
        boundary_up: ArrayLike | None = None,
        boundary_down: ArrayLike | None = None,
        time: Time | None = None,
        normalise: bool = False,
    ) -> None:
        boundary: Any = boundary_local, boundary_up, boundary_down
        blocks = stacked((down, local, up), MAX_ENTRIES)
        if blocks is None:
            down, local, up, *boundary = by_label(down, local, up, *boundary)
            require_size_of_blocks("down, local and up", 3, local)
            local = as_matrix("local", local)
            shape = (len(local), len(local))
            require_size("down, local and up", (3, *shape))
            blocks = np.array([as_matrix("down", down, shape), local, as_matrix("up", up, shape)])
        self._state(blocks, boundary, time, normalise)

    def _block_name(self, k: int) -> str:
        return ("down", "local", "up")[k]

    @property
    def down(self) -> Array:
        """Moves to the level below."""
        return self._blocks[0]

    @property
    def local(self) -> Array:
        """Moves within a level."""
        return self._blocks[1]

    @property
    def up(self) -> Array:
        """Moves to the level above."""
        return self._blocks[2]

    def _with_blocks(self, blocks: Array) -> QBD:
        return QBD(*blocks, **self._boundary_arguments())

    def arguments(self) -> dict[str, Any]:
        return {"down": self.down, "local": self.local, "up": self.up} | self._boundary_arguments()


class MG1(SkipFree):
    """A chain of M/G/1 type: the level falls by at most one and may rise by many.

    Parameters
    ----------
    blocks : array_like
        ``blocks[k]`` changes the level by k - 1. A (K, m, m) array, a list of matrices or the
        m × Km block row.
    boundary_local : (n, n) array_like, optional
        The moves within level 0.
    boundary_up : (J, n, m) array_like, optional
        From level 0 to levels 1, ..., J.
    boundary_down : (m, n) array_like, optional
        From level 1 to level 0. The default boundary reflects: a move that would end below
        level 0 ends at level 0. That is not the boundary of the M/G/1 queue at departures, whose
        level 0 moves as level 1 does: see the example.
    time : {"discrete", "continuous"}, optional
        By default the row sums, 1 or 0, decide.
    normalise : bool, optional
        Rescale rows that do not sum as they should: see `QBD`.

    Examples
    --------
    >>> import smc
    >>> smc.MG1([[[0.6]], [[0.2]], [[0.1]], [[0.1]]])
    MG1(4 blocks of 1 × 1, discrete time, reflecting boundary, drift -0.3, positive recurrent)

    A queue at its departures, where ``a[k]`` is the chance of k arrivals during a service:

    >>> a = [0.6, 0.2, 0.1, 0.1]
    >>> queue = smc.MG1(a, boundary_local=a[0], boundary_up=a[1:])
    >>> print(smc.stationary(queue).pmf(0).round(12))
    0.3
    """

    _order_of_blocks = "in MG1, blocks[0] is the move down; in GIM1 it is the move up"
    _stacked = "boundary_up"

    def __init__(
        self,
        blocks: ArrayLike,
        *,
        boundary_local: ArrayLike | None = None,
        boundary_up: ArrayLike | None = None,
        boundary_down: ArrayLike | None = None,
        time: Time | None = None,
        normalise: bool = False,
    ) -> None:
        blocks, *boundary = by_label(blocks, boundary_local, boundary_up, boundary_down)
        self._state(checked_stack(blocks), boundary, time, normalise)


class GIM1(SkipFree):
    """A chain of GI/M/1 type: the level rises by at most one and may fall by many.

    Parameters
    ----------
    blocks : array_like
        ``blocks[k]`` changes the level by 1 - k. A (K, m, m) array, a list of matrices or the
        m × Km block row.
    boundary_local : (n, n) array_like, optional
        The moves within level 0.
    boundary_up : (n, m) array_like, optional
        From level 0 to level 1.
    boundary_down : (J, m, n) array_like, optional
        From levels 1, ..., J to level 0. The default boundary reflects: a move that would end
        below level 0 ends at level 0.
    time : {"discrete", "continuous"}, optional
        By default the row sums, 1 or 0, decide.
    substochastic : bool, optional
        Let the rows of the blocks lose mass, which goes to level 0. The last block of
        `boundary_down` then also serves all higher levels; by default the phase is kept.
        The drift of such a chain is minus infinity. Rows that sum to too little are never
        repaired or rescaled.
    normalise : bool, optional
        Rescale rows that do not sum as they should: see `QBD`.

    Examples
    --------
    >>> import smc
    >>> smc.GIM1([[[0.5]], [[0.1]], [[0.1]], [[0.3]]])
    GIM1(4 blocks of 1 × 1, discrete time, reflecting boundary, drift -0.2, positive recurrent)
    """

    _order_of_blocks = "in GIM1, blocks[0] is the move up; in MG1 it is the move down"
    _stacked = "boundary_down"
    _direction = -1

    def __init__(
        self,
        blocks: ArrayLike,
        *,
        boundary_local: ArrayLike | None = None,
        boundary_up: ArrayLike | None = None,
        boundary_down: ArrayLike | None = None,
        time: Time | None = None,
        substochastic: bool = False,
        normalise: bool = False,
    ) -> None:
        vars(self)["_substochastic"] = bool(substochastic)
        blocks, *boundary = by_label(blocks, boundary_local, boundary_up, boundary_down)
        self._state(checked_stack(blocks), boundary, time, normalise)

    @property
    def substochastic(self) -> bool:
        """Whether the blocks may lose mass to level 0."""
        return self._substochastic

    @cached_property
    def _space(self) -> StateSpace:
        from smc.chains._stacked_space import space_of_gim1

        return space_of_gim1(self._blocks, self._boundary, self.time, self._substochastic)

    def _advice(self, excess: Array) -> str:
        if self._substochastic or not excess.max() < -0.01 * np.abs(excess).max():
            return ""
        return (
            "All rows are short. Look for a missing block; if the rest of each row leads to "
            "level 0, pass substochastic=True; if the entries were rounded, pass normalise=True."
        )

    def _reflecting(self, blocks: Array) -> Boundary:
        # falls[j] is every move from level j that ends at level 0 or below.
        lost = np.diag(self._phase_process.row_defect)
        falls = np.cumsum(np.concatenate([lost[None], blocks[:0:-1]]), axis=0)[::-1]
        count = len(falls) if self._substochastic else max(len(falls) - 1, 2)
        return Boundary(falls[0].copy(), blocks[:1], falls[1:count].copy())

    def _falls(self) -> Array:
        by_length = np.vstack([self._phase_process.row_defect, self._blocks[:1:-1].sum(2)])
        falls = np.cumsum(by_length, axis=0)[::-1]
        # The last row is the lost mass alone.
        return falls if self._substochastic or len(falls) == 1 else falls[:-1]

    def _targets(self, down: Array, falls: Array, allowance: Array) -> Iterator[Target]:
        lost = " and the lost mass" if self._substochastic else ""
        for j in range(max(len(down), len(falls))):
            wanted = falls[j] if j < len(falls) else self._phase_process.row_defect
            if j < len(down):
                part = f"boundary_down[{j}]", down[j]
            elif self._substochastic:
                part = f"boundary_down[{len(down) - 1}], repeated at level {j + 1},", down[-1]
            elif (wanted > allowance).any():
                raise InvalidChainError(
                    f"boundary_down ends at level {len(down)}, but blocks[{j + 2}:] lead from "
                    f"level {j + 1} to level 0 or below. Give a block for each such level."
                )
            else:
                return
            yield Target(part, wanted, f"blocks[{j + 2}:]{lost}", is_repeated=j >= len(down))

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"substochastic": self._substochastic}
