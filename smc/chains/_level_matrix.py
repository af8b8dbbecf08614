"""The moves out of the lowest levels of a chain as one sparse matrix, and the limits on it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.moves import Moves
from smc.errors import SizeLimitError

if TYPE_CHECKING:
    from smc._kernels.level_dependent import Rows
    from smc._types import Array, Indices, Sparse

MAX_LEVELS = 2_000_000  # that are built one by one
MAX_SQUARES = 2**27  # the sum over those levels of phases², where their blocks are dense
# Sparse levels with more phases than this are not made dense to be solved.
WIDE_LEVEL = 400


def require_levels(levels: int, squares: int = 0) -> None:
    """Refuse levels that are too many or too large to build."""
    if levels > MAX_LEVELS:
        raise SizeLimitError(
            f"{levels:,} levels are past the limit of {MAX_LEVELS:,} that are built one by one. "
            "If the blocks repeat, say so with repeats_from."
        )
    if squares > MAX_SQUARES:
        raise SizeLimitError(
            f"the blocks of {levels:,} levels have {squares:,} entries, past the limit of "
            f"{MAX_SQUARES:,}. If the blocks repeat, say so with repeats_from. If they are mostly "
            "zeros, give them as sparse matrices."
        )


class LevelMatrix(NamedTuple):
    """A CSR matrix with no diagonal and sorted columns, with a row for each state of some levels.

    Level k has the states offsets[k], ..., offsets[k + 1] - 1. Later columns are states outside.
    """

    indptr: Indices
    columns: Indices
    rates: Array
    offsets: Indices
    jumps: bool = False  # whether some move skips a level, or some level has no state
    labels: Any = None  # of the states, if the chain comes from rules

    @classmethod
    def of(cls, rows: Rows, count: int) -> LevelMatrix:
        """The first `count` levels of `rows`, without a copy."""
        return cls(rows.indptr, rows.columns, rows.rates, rows.offsets).first(count)

    @classmethod
    def from_sparse(cls, matrix: Sparse, offsets: np.ndarray, labels: Any = None) -> LevelMatrix:
        """From a matrix in canonical form. It finds out whether any move skips a level."""
        arrays = (x.astype(np.int32, copy=False) for x in (matrix.indptr, matrix.indices, offsets))
        indptr, columns, offsets = arrays
        sizes = offsets[1:] - offsets[:-1]
        level = np.arange(len(sizes) + 1).repeat(np.append(sizes, matrix.shape[1] - offsets[-1]))
        steps = level[columns] - level[: offsets[-1]].repeat(indptr[1:] - indptr[:-1])
        jumps = not sizes.all() or np.abs(steps).max(initial=0) > 1
        return cls(indptr, columns, matrix.data, offsets, bool(jumps), labels)

    def first(self, count: int) -> LevelMatrix:
        """The first `count` levels, without a copy."""
        size = self.offsets[count]
        entries = self.indptr[size]
        arrays = self.indptr[: size + 1], self.columns[:entries], self.rates[:entries]
        return LevelMatrix(*arrays, self.offsets[: count + 1], self.jumps, self.labels)

    @property
    def levels(self) -> int:
        return len(self.offsets) - 1

    @property
    def states(self) -> int:
        return len(self.indptr) - 1

    @property
    def ended(self) -> bool:
        """Whether no move leads outside."""
        first = 0 if self.jumps else self.indptr[self.offsets[-2]]
        return not (self.columns[first:] >= self.states).any()

    def sources(self, first: int = 0, stop: int | None = None) -> np.ndarray:
        """The row of each entry, for the rows from `first` to before `stop`."""
        stop = self.states if stop is None else stop
        return np.repeat(np.arange(first, stop), np.diff(self.indptr[first : stop + 1]))

    def level_of(self, states: Any) -> Any:
        """The level of each state; `levels` for those outside."""
        return np.searchsorted(self.offsets, states, side="right") - 1

    def name(self, state: int) -> str:
        """What the user calls a state."""
        if self.labels is not None:
            return f"state {self.labels[state]!r}"
        level = self.level_of(state)
        return f"phase {state - self.offsets[level]} of level {level}"

    def moves(self) -> Moves:
        """The same as unnamed moves."""
        kinds = np.arange(len(self.rates), dtype=np.int32)
        unnamed = np.zeros(len(kinds), np.int32)
        return Moves(self.indptr.astype(np.int64), self.columns[:], kinds, self.rates[:], unnamed)

    def sparse(self) -> Sparse:
        """As SciPy's matrix, without a copy. It has at least one column for the outside."""
        from scipy.sparse import csr_array

        shape = self.states, max(self.states, int(self.columns.max(initial=0))) + 1
        matrix = csr_array((self.rates, self.columns, self.indptr), shape=shape)
        matrix.has_canonical_format = True
        return matrix

    def matrix(self) -> Sparse:
        """The moves as an (n, n + 1) matrix, whose last column is all that leads outside."""
        from scipy.sparse import csr_array

        n = self.states
        arrays = self.rates.copy(), np.minimum(self.columns, n), self.indptr.copy()
        matrix = csr_array(arrays, shape=(n, n + 1))
        matrix.sum_duplicates()
        return matrix
