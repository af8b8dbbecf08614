"""Reads the user's blocks level by level, and checks them. Every error names its level."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arrays import as_matrix, as_real, is_sparse
from smc._core.labels import is_frame
from smc._kernels.level_dependent import Rows, as_block
from smc.chains._checks import ROW_SUM, check_rows
from smc.chains._level_matrix import MAX_SQUARES, require_levels
from smc.chains._sparse_blocks import append_sparse, fault_of
from smc.errors import InvalidChainError

if TYPE_CHECKING:
    from smc._types import Array, Time

    Blocks = tuple[Array, Array, Array]

NAMES = ("down", "local", "up")
# A sparse level that does not pass at once is examined as a dense one, up to so many phases.
_LARGEST_EXAMINED = 4096


def is_sequence(value: Any) -> bool:
    """Whether `value` lists its blocks from level 0 on."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


class BlockReader:
    """The functions or sequences `down`, `local` and `up` of a chain."""

    def __init__(
        self,
        given: tuple[Any, Any, Any],
        levels: int | None,
        repeats_from: int | None,
        time: Time | None,
        normalise: bool,
    ) -> None:
        self.given, self.time, self.normalise = given, time, normalise
        self.has_sparse_levels = False
        self.top = None if levels is None else levels - 1
        self._calls: list[Callable[[int], Any]] = []
        for name, value in zip(NAMES, given, strict=True):
            if not (callable(value) or is_sequence(value) or _is_indexed(value)):
                raise InvalidChainError(
                    f"{name} must be a function of the level, or a sequence with a block for each "
                    f"level, not a {type(value).__name__}. For one block, write lambda k: block."
                )
            if is_sequence(value) and levels and repeats_from and name != "up":
                value = self._with_top(name, value, levels, repeats_from)
            self._calls.append(value if callable(value) else value.__getitem__)

    @staticmethod
    def _with_top(name: str, blocks: Any, levels: int, repeats_from: int) -> Any:
        """A sequence may leave out the levels that repeat."""
        if len(blocks) >= levels:
            return blocks
        if len(blocks) != repeats_from + 2:
            raise InvalidChainError(
                f"{name} has {len(blocks)} blocks. Give {repeats_from + 2}, for the levels 0 to "
                f"{repeats_from} and the top level {levels - 1:,}, or one for each level."
            )
        return lambda k: blocks[min(k, repeats_from + 1)]

    def name(self, which: int, k: int) -> str:
        """What the user calls the block."""
        return f"{NAMES[which]}({k})" if callable(self.given[which]) else f"{NAMES[which]}[{k}]"

    def call(self, which: int, k: int) -> Any:
        """Block 0 (down), 1 (local) or 2 (up) of level k, as the user gives it."""
        try:
            value = self._calls[which](k)
        except Exception as error:
            if is_sequence(self.given[which]) and isinstance(error, IndexError):
                raise InvalidChainError(
                    f"{NAMES[which]} has no block for level {k}: it has only "
                    f"{len(self.given[which])}, counted from level 0. Give more, or say where the "
                    "chain ends or repeats, with levels or repeats_from."
                ) from None
            raise InvalidChainError(
                f"at level {k}, {self.name(which, k)} raised {type(error).__name__}: {error}"
            ) from error
        return as_block(value)

    def size(self, k: int) -> int:
        """The number of phases of level k."""
        local = self.call(1, k)
        if is_sparse(local):
            return int(local.shape[0])
        return len(as_matrix(f"{self.name(1, k)}, at level {k},", local))

    def entries(self, k: int) -> int:
        """How many entries of the local block of level k count towards the size limit."""
        local = self.call(1, k)
        return int(local.nnz) if is_sparse(local) else self.size(k) ** 2

    def extend(self, rows: Rows, levels: range, *, until_closed: bool = False) -> None:
        """Append `levels`, or with `until_closed` those up to the first that has no move up."""
        call, append, closed = self.call, rows.append, len(rows.closed)
        for k in levels:
            blocks = (
                call(0, k) if k else None,
                call(1, k),
                call(2, k) if k != self.top else None,
            )
            if self.time is None or not append(*blocks, ROW_SUM[self.time]):
                self._append(rows, k, blocks)
            if rows.squares > MAX_SQUARES:
                require_levels(rows.levels, rows.squares)
            if until_closed and len(rows.closed) > closed:
                return

    def level(self, k: int) -> tuple[Rows, int]:
        """The checked rows of level k > 0, read by itself, and the size of the level below."""
        down, local, up = blocks = self.call(0, k), self.call(1, k), self.call(2, k)
        assert self.time is not None
        if not (is_sparse(down) or (type(down) is np.ndarray and down.ndim == 2)):
            down, local, up = blocks = self._shaped(k, blocks, None, 0)
        rows = Rows(1, down.shape[1])
        if not rows.append(down, local, up, ROW_SUM[self.time]):
            self._append(rows, k, blocks)
        return rows, down.shape[1]

    def _append(self, rows: Rows, k: int, blocks: tuple[Any, ...]) -> None:
        """Append a level that is not three plain matrices with exact row sums."""
        if any(map(is_sparse, blocks)):
            times: tuple[Time, ...] = (self.time,) if self.time else ("continuous", "discrete")
            for time in times:
                if append_sparse(rows, blocks, time, self.normalise and self.time is not None):
                    self.time, self.has_sparse_levels = time, True
                    return
            if np.shape(blocks[1])[:1] > (_LARGEST_EXAMINED,):
                names = [self.name(which, k) for which in range(3)]
                raise InvalidChainError(f"at level {k}, {fault_of(rows, blocks, names, self.time)}")
        blocks = self._shaped(k, blocks, rows.below, rows.size)
        if self.time is None or not rows.append(*blocks, ROW_SUM[self.time]):
            rows.append(*self._checked(k, blocks), None)

    def _shaped(self, k: int, given: tuple[Any, ...], below: int | None, size: int) -> Blocks:
        """Matrices for a level of `size` phases (0 if unknown) above one of `below`."""
        down, local, up = self._by_label(k, given) if any(map(is_frame, given)) else given
        names = [f"{self.name(which, k)}, at level {k}," for which in range(3)]
        local = as_matrix(names[1], local)
        m = len(local)
        if size and m != size:
            raise InvalidChainError(
                f"level {k} has {m} phases by {self.name(1, k)}, but {self.name(2, k - 1)} has "
                f"{size} columns. An up block has a column for each phase of the next level."
            )
        down = _with_rows(names[0], down, m, below) if k else np.empty((m, 0))
        up = _with_rows(names[2], up, m, None) if k != self.top else np.empty((m, 0))
        return np.ascontiguousarray(down), np.ascontiguousarray(local), np.ascontiguousarray(up)

    def _by_label(self, k: int, given: tuple[Any, ...]) -> list[Any]:
        """Data frames, with each axis in the order of the rows of its level's local block."""
        ordered = list(given)
        for which, block in enumerate(given):
            if not is_frame(block):
                continue
            for axis, level in enumerate((k, k + which - 1)):
                local = given[1] if level == k else self.call(1, level)
                if not is_frame(local) or local.index.equals(block.axes[axis]):
                    continue
                if sorted(map(repr, local.index)) != sorted(map(repr, block.axes[axis])):
                    raise InvalidChainError(
                        f"the {('rows', 'columns')[axis]} of {self.name(which, k)} do not have the "
                        f"labels of level {level}, which are the rows of {self.name(1, level)}."
                    )
                ordered[which] = ordered[which].reindex(local.index, axis=axis)
        return ordered

    def _checked(self, k: int, blocks: Blocks) -> Blocks:
        """Copies whose rows sum as they should. Level 0 decides the kind of time."""
        down, local, up = copies = tuple(block.copy() for block in blocks)
        used = [which for which in range(3) if copies[which].size]
        parts = [(f"{self.name(which, k)}, at level {k},", copies[which]) for which in used]
        place = f"level {k}, {' + '.join(self.name(which, k) for which in used)},"
        try:
            self.time, _ = check_rows(
                parts, used.index(1), self.time, place, normalise=self.normalise
            )
        except InvalidChainError as error:
            if k != self.top or "sums to" not in str(error):
                raise
            raise InvalidChainError(
                f"{error} Level {k} is the top level, so its rows have no up block."
            ) from None
        return down, local, up


def _is_indexed(value: Any) -> bool:
    """A mapping from levels, or a sequence of the user's own; not one sparse matrix or table."""
    return isinstance(value, Mapping) or (
        hasattr(value, "__getitem__") and not hasattr(value, "shape") and not isinstance(value, str)
    )


def _with_rows(name: str, value: Any, rows: int, columns: int | None) -> Array:
    """`value` as a matrix of so many rows, and of any number of columns if that is None."""
    array = as_real(name, value)
    if columns is None:
        if array.ndim == 2 and len(array) != rows:
            hint = " It looks transposed." if array.shape[1] == rows else ""
            raise InvalidChainError(
                f"{name} has shape {array.shape}, but needs a row for each of the level's "
                f"{rows} phases.{hint}"
            )
        columns = max(array.shape[-1] if array.ndim == 2 or array.ndim == rows == 1 else 1, 1)
    return as_matrix(name, array, (rows, columns))
