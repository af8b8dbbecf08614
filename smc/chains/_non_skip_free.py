"""Chains whose level may jump far in both directions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arguments import whole_number
from smc._core.arrays import as_real, as_stack, by_label, frozen, require_size
from smc._types import Array, Time
from smc.chains._base import LevelChain
from smc.chains._checks import check_rows, checked_time
from smc.chains._phase_process import checked_phase_process
from smc.chains._repeating import RepeatingBlocks
from smc.chains._skip_free import checked_stack
from smc.chains._space import HasSpace, StateSpace
from smc.errors import InvalidChainError


class NonSkipFree(LevelChain, RepeatingBlocks, HasSpace):
    """A chain whose level may fall by up to `max_down`, and rise by many.

    Parameters
    ----------
    blocks : array_like
        ``blocks[k]`` changes the level by k - max_down. A (K, m, m) array, a list of matrices or
        the m × Km block row.
    max_down : int
        The longest jump down. The blocks hold from this level on.
    boundary : (max_down, J, m, m) array_like, optional
        ``boundary[i, j]`` leads from level i < max_down to level j. It may also be a list of block
        rows of any lengths, or the first max_down · m rows of the whole matrix. The default
        reflects: a move that would end below level 0 ends at level 0.
    time : {"discrete", "continuous"}, optional
        By default the row sums, 1 or 0, decide.
    normalise : bool, optional
        Rescale rows that do not sum as they should: see `QBD`.

    Raises
    ------
    InvalidChainError
        Naming the block and row at fault.

    Examples
    --------
    Customers come one at a time and leave in pairs:

    >>> import smc
    >>> pairs = smc.NonSkipFree([[[1.0]], [[0.0]], [[-2.5]], [[1.5]]], max_down=2)
    >>> pairs.drift, pairs.recurrence
    (-0.5, 'positive')
    """

    _order_of_blocks = "in NonSkipFree, blocks[0] is the longest jump down"
    _max_down: int
    _has_boundary: bool

    def __init__(
        self,
        blocks: ArrayLike,
        max_down: int,
        *,
        boundary: ArrayLike | None = None,
        time: Time | None = None,
        normalise: bool = False,
    ) -> None:
        blocks, boundary = by_label(blocks, boundary)
        stack = checked_stack(blocks)
        hint = "It is the longest jump down, and blocks[max_down] keeps the level."
        max_down = whole_number(
            "max_down", max_down, least=1, most=len(stack) - 1, error=InvalidChainError, hint=hint
        )
        _require_local_block(stack, max_down)
        name = "blocks[{}]".format
        process = checked_phase_process(
            stack, max_down, checked_time(time), name, "the sum of blocks", normalise=normalise
        )
        vars(self).update(_blocks=frozen(stack), _phase_process=process, _max_down=max_down)
        vars(self)["_has_boundary"] = boundary is not None
        if boundary is not None:
            vars(self)["_boundary"] = self._checked_boundary(boundary, normalise)

    @property
    def max_down(self) -> int:
        """The longest jump down."""
        return self._max_down

    @property
    def boundary(self) -> Array:
        """The moves from the levels below `max_down`, (max_down, J, m, m)."""
        return self._boundary

    @cached_property
    def _boundary(self) -> Array:
        blocks, depth = self._blocks, self._max_down
        boundary, falls = self._zero_boundary(len(blocks) - 1), np.cumsum(blocks[: depth + 1], 0)
        for level, row in enumerate(boundary):
            above = blocks[depth - level + 1 :]
            row[0], row[1 : len(above) + 1] = falls[depth - level], above
        return frozen(boundary)

    def _zero_boundary(self, reach: int) -> Array:
        shape = (self._max_down, max(reach, self._max_down), self.phases, self.phases)
        require_size("boundary", shape)
        return np.zeros(shape)

    def _checked_boundary(self, given: Any, normalise: bool) -> Array:
        shape = (self.phases, self.phases)
        rows = [as_stack(f"boundary[{i}]", row, shape) for i, row in enumerate(self._rows(given))]
        boundary = self._zero_boundary(max(map(len, rows)))
        for level, row in enumerate(rows):
            boundary[level, : len(row)] = row
            self._check_boundary_row(boundary[level], level, normalise)
        return frozen(boundary)

    def _check_boundary_row(self, blocks: Array, level: int, normalise: bool) -> None:
        """Check and repair, in place, the moves from one level of the boundary."""
        place, m = f"the sum of boundary[{level}]", self.phases
        others = np.arange(len(blocks)) != level
        # Thousands of blocks are checked side by side, and one by one only to name a fault.
        local, rest = blocks[level].copy(), blocks[others].swapaxes(0, 1).reshape(m, -1)
        try:
            together = [("", local), ("", rest)] if rest.size else [("", local)]
            check_rows(together, 0, self.time, place, normalise=normalise)
        except InvalidChainError:
            pass
        else:
            blocks[level], blocks[others] = local, rest.reshape(m, -1, m).swapaxes(0, 1)
            return
        parts = [(f"boundary[{level}, {j}]", block) for j, block in enumerate(blocks)]
        check_rows(parts, level, self.time, place, normalise=normalise)

    def _rows(self, given: Any) -> Any:
        """The boundary's block rows, one for each level."""
        depth, m = self._max_down, self.phases
        if isinstance(given, list | tuple) and len(given) == depth:
            return given
        array = as_real("boundary", given)
        if array.ndim == 2 and len(array) == depth * m:
            return array.reshape(depth, m, -1)
        if array.ndim == 3 and depth == 1 and len(array) > 1:
            return array[None]
        if array.ndim in (3, 4) and len(array) == depth:
            return array
        raise InvalidChainError(
            f"boundary needs a block row for each of the {depth} levels below max_down: a "
            f"({depth}, J, {m}, {m}) array or a {depth * m} × J·{m} matrix, but has shape "
            f"{array.shape}."
        )

    @property
    def _level_changes(self) -> Array:
        """By how much each block changes the level."""
        return np.arange(-self._max_down, len(self._blocks) - self._max_down, dtype=np.float64)

    @cached_property
    def _space(self) -> StateSpace:
        from smc.chains._stacked_space import space_of_long_jumps

        return space_of_long_jumps(self._blocks, self._boundary, self._max_down, self.time)

    def _with_blocks(self, blocks: Array) -> NonSkipFree:
        """A chain with the same boundary, if one was given, and other repeating blocks."""
        return NonSkipFree(
            blocks, self._max_down, boundary=self.arguments()["boundary"], time=self.time
        )

    def arguments(self) -> dict[str, Any]:
        return {
            "blocks": self._blocks,
            "max_down": self._max_down,
            "boundary": self._boundary if self._has_boundary else None,
            "time": self.time,
        }


def _require_local_block(blocks: Array, max_down: int) -> None:
    """A generator's diagonal in another block means that `max_down` is miscounted."""
    [negative] = np.nonzero((blocks.diagonal(0, 1, 2) < 0).all(1))
    if len(negative) == 1 and negative[0] != max_down and blocks[max_down].min() >= 0:
        raise InvalidChainError(
            f"blocks[{negative[0]}] has a negative diagonal, which only blocks[max_down] may have, "
            f"but max_down is {max_down}. Check max_down and the order of the blocks."
        )
