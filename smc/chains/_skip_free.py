"""Chains that move at most one level in one direction or both: QBD, M/G/1 and GI/M/1."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arrays import MAX_ENTRIES, as_matrix, as_stack, frozen, require_size
from smc._kernels.levels import has_row_sums, rows_are_exact, stacked
from smc._types import Array, Time
from smc.chains._base import LevelChain
from smc.chains._checks import Part, check_rows, checked_time, match_row_sums, rounding_of_falls
from smc.chains._phase_process import PhaseProcess, checked_phase_process
from smc.errors import InvalidChainError

_BOUNDARY_NAMES = ("boundary_local", "boundary_up", "boundary_down")


class Boundary(NamedTuple):
    """The blocks of level 0. `up` and `down` are stacks, one block for each level they link."""

    local: Array
    up: Array
    down: Array


class SkipFree(LevelChain):
    """A level chain with one boundary level, and whose block 1 keeps the level."""

    _phase_process: PhaseProcess
    _reflects = True  # whether no block of the boundary was given
    _given = (False, False, False)
    _stacked = ""  # the boundary argument that is a stack of blocks

    def _build(self, blocks: Array, process: PhaseProcess, *boundary: Any) -> None:
        attributes = vars(self)
        attributes["_blocks"], attributes["_phase_process"] = frozen(blocks), process
        given = boundary[0] is not None, boundary[1] is not None, boundary[2] is not None
        if True in given:
            attributes.update(_given=given, _reflects=False)
            vars(self)["_boundary"] = self._checked_boundary(*boundary)

    @cached_property
    def _boundary(self) -> Boundary:
        return Boundary(*map(frozen, self._reflecting()))

    def _reflecting(self) -> Boundary:
        blocks = self._blocks
        up = blocks[2:] if len(blocks) > 2 else np.zeros_like(blocks[:1])
        return Boundary(blocks[0] + blocks[1], up, blocks[:1])

    def _check_down(self, down: Array) -> None:
        falls = self._blocks[0].sum(1)
        if has_row_sums(down[0], falls):
            return
        allowance = rounding_of_falls(falls, self._phase_process.outflow, sum(down[0].shape))
        replaces = "down" if isinstance(self, QBD) else "blocks[0]"
        match_row_sums(("boundary_down", down[0]), falls, allowance, replaces)

    def _named(self, name: str, stack: Array) -> list[Part]:
        if name != self._stacked:
            return [(name, stack[0])]
        return [(f"{name}[{j}]", block) for j, block in enumerate(stack)]

    def _checked_boundary(self, local: Any, up: Any, down: Any) -> Boundary:
        default, m = self._reflecting(), self.phases
        local = np.array(
            as_matrix("boundary_local", default.local if local is None else local), order="C"
        )
        n = len(local)

        def link(name: str, value: Any, reflecting: Array, shape: tuple[int, int]) -> Array:
            if value is None and n != m:
                raise InvalidChainError(
                    f"{name} is needed, since level 0 has {n} phases and the others have {m}."
                )
            if value is None:
                return reflecting.copy()
            if name == self._stacked:
                return as_stack(name, value, shape)
            return np.array(as_matrix(name, value, shape)[None], order="C")

        up = link("boundary_up", up, default.up, (n, m))
        down = link("boundary_down", down, default.down, (m, n))
        if not rows_are_exact(local, up, self.time == "discrete"):
            parts = [("boundary_local", local), *self._named("boundary_up", up)]
            check_rows(parts, 0, self.time, "boundary_local + boundary_up")
        self._check_down(down)
        return Boundary(frozen(np.ascontiguousarray(local)), frozen(up), frozen(down))

    @property
    def boundary_local(self) -> Array:
        """Moves within level 0, (n, n)."""
        return self._boundary.local

    @property
    def boundary_up(self) -> Array:
        """Moves up from level 0: (n, m), or (J, n, m) for an M/G/1 chain."""
        return self._boundary.up if self._stacked == "boundary_up" else self._boundary.up[0]

    @property
    def boundary_down(self) -> Array:
        """Moves down to level 0: (m, n), or (J, m, n) for a GI/M/1 chain."""
        return self._boundary.down if self._stacked == "boundary_down" else self._boundary.down[0]

    def _boundary_arguments(self) -> dict[str, Any]:
        names = zip(_BOUNDARY_NAMES, self._given, strict=True)
        return {n: getattr(self, n) if given else None for n, given in names} | {"time": self.time}

    def _arguments(self) -> dict[str, Any]:
        return {"blocks": self._blocks} | self._boundary_arguments()


def _checked_stack(blocks: Any, time: Any, **options: Any) -> tuple[Array, PhaseProcess]:
    stack = as_stack("blocks", blocks)
    if len(stack) < 2:
        raise InvalidChainError(
            "blocks holds one block, but a chain with levels needs at least two. "
            "For a single matrix, use FiniteChain."
        )
    name = "blocks[{}]".format
    return stack, checked_phase_process(
        stack, 1, checked_time(time), name, "the sum of blocks", **options
    )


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

    Raises
    ------
    InvalidChainError
        Naming the block and row at fault.

    Examples
    --------
    >>> import smc
    >>> smc.QBD([[1.0]], [[-1.5]], [[0.5]])
    QBD(3 blocks of 1 × 1, continuous time, reflecting boundary, drift -0.5, positive recurrent)
    """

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
    ) -> None:
        blocks = stacked((down, local, up), MAX_ENTRIES)
        if blocks is None:
            local = as_matrix("local", local)
            shape = (len(local), len(local))
            require_size("down, local and up", (3, *shape))
            blocks = np.array([as_matrix("down", down, shape), local, as_matrix("up", up, shape)])
        name = ("down", "local", "up").__getitem__
        process = checked_phase_process(blocks, 1, checked_time(time), name, "down + local + up")
        self._build(blocks, process, boundary_local, boundary_up, boundary_down)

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

    def _arguments(self) -> dict[str, Any]:
        return {"down": self.down, "local": self.local, "up": self.up} | self._boundary_arguments()


class MG1(SkipFree):
    """A chain of M/G/1 type: the level falls by at most one and may rise by many.

    Parameters
    ----------
    blocks : array_like
        ``blocks[k]`` changes the level by k - 1. A (K, m, m) array, a list of matrices or the
        m × Km block row.
    boundary_local : (n, n) array_like, optional
    boundary_up : (J, n, m) array_like, optional
        From level 0 to levels 1, ..., J.
    boundary_down : (m, n) array_like, optional
    time : {"discrete", "continuous"}, optional
        The defaults are those of `QBD`.

    Examples
    --------
    >>> import smc
    >>> smc.MG1([[[0.6]], [[0.2]], [[0.1]], [[0.1]]])
    MG1(4 blocks of 1 × 1, discrete time, reflecting boundary, drift -0.3, positive recurrent)
    """

    _stacked = "boundary_up"

    def __init__(
        self,
        blocks: ArrayLike,
        *,
        boundary_local: ArrayLike | None = None,
        boundary_up: ArrayLike | None = None,
        boundary_down: ArrayLike | None = None,
        time: Time | None = None,
    ) -> None:
        self._build(*_checked_stack(blocks, time), boundary_local, boundary_up, boundary_down)


class GIM1(SkipFree):
    """A chain of GI/M/1 type: the level rises by at most one and may fall by many.

    Parameters
    ----------
    blocks : array_like
        ``blocks[k]`` changes the level by 1 - k. A (K, m, m) array, a list of matrices or the
        m × Km block row.
    boundary_local : (n, n) array_like, optional
    boundary_up : (n, m) array_like, optional
    boundary_down : (J, m, n) array_like, optional
        From levels 1, ..., J to level 0.
    time : {"discrete", "continuous"}, optional
        The defaults are those of `QBD`.
    substochastic : bool, optional
        Let the rows of the blocks lose mass, which goes to level 0. The last block of
        `boundary_down` then also serves all higher levels; by default the phase is kept.
        The drift of such a chain is minus infinity.

    Examples
    --------
    >>> import smc
    >>> smc.GIM1([[[0.5]], [[0.1]], [[0.1]], [[0.3]]])
    GIM1(4 blocks of 1 × 1, discrete time, reflecting boundary, drift -0.2, positive recurrent)
    """

    _stacked = "boundary_down"
    _substochastic: bool

    def __init__(
        self,
        blocks: ArrayLike,
        *,
        boundary_local: ArrayLike | None = None,
        boundary_up: ArrayLike | None = None,
        boundary_down: ArrayLike | None = None,
        time: Time | None = None,
        substochastic: bool = False,
    ) -> None:
        vars(self)["_substochastic"] = bool(substochastic)
        checked = _checked_stack(blocks, time, direction=-1, may_lose=self._substochastic)
        self._build(*checked, boundary_local, boundary_up, boundary_down)

    @property
    def substochastic(self) -> bool:
        """Whether the blocks may lose mass to level 0."""
        return self._substochastic

    def _reflecting(self) -> Boundary:
        lost = np.diag(self._phase_process.row_defect)
        # falls[j] is every move from level j that ends at level 0 or below.
        falls = np.cumsum([lost, *self._blocks[:0:-1]], axis=0)[::-1]
        count = len(falls) if self._substochastic else max(len(falls) - 1, 2)
        return Boundary(falls[0].copy(), self._blocks[:1], falls[1:count].copy())

    def _check_down(self, down: Array) -> None:
        rows = np.cumsum([self._phase_process.row_defect, *self._blocks[:1:-1].sum(2)], axis=0)[
            ::-1
        ]
        allowance = rounding_of_falls(
            rows[0], self._phase_process.outflow, len(rows) * sum(down[0].shape)
        )
        for j in range(max(len(down), len(rows))):
            wanted = rows[min(j, len(rows) - 1)]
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
                break
            replaces = f"blocks[{j + 2}:]" + " and the lost mass" * self._substochastic
            match_row_sums(part, wanted, allowance, replaces)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"substochastic": self._substochastic}
