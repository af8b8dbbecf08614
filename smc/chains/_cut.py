"""The forms in which a level-dependent chain hands its moves to the solvers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.graphs import reachable
from smc.errors import SizeLimitError

if TYPE_CHECKING:
    from smc._kernels.level_dependent import Rows
    from smc._types import Array, Indices, Sparse
    from smc.chains._skip_free import QBD

MAX_LEVELS = 2_000_000  # that are built one by one
MAX_SQUARES = 2**27  # the sum over those levels of phases²
# Levels that are looked at above a cut: 4.4% apart up to twice MAX_LEVELS, then 41% up to 1e12.
SAMPLES = np.unique(2 ** np.append(np.arange(80, 352) / 16, np.arange(44, 81) / 2) // 1).astype(int)


def require_room(levels: int, squares: int) -> None:
    """Refuse levels that are too many or too large to build."""
    if levels > MAX_LEVELS:
        raise SizeLimitError(
            f"{levels:,} levels are past the limit of {MAX_LEVELS:,} that are built one by one. "
            "If the blocks repeat, say so with repeats_from."
        )
    if squares > MAX_SQUARES:
        raise SizeLimitError(
            f"the local blocks of {levels:,} levels have {squares:,} entries, past the limit of "
            f"{MAX_SQUARES:,}. If the blocks repeat, say so with repeats_from."
        )


class Cut(NamedTuple):
    """The moves out of the lowest levels, as a CSR matrix with no diagonal and sorted columns.

    Level k has the states offsets[k], ..., offsets[k + 1] - 1. Later columns are above the cut.
    """

    indptr: Indices
    columns: Indices
    rates: Array
    offsets: Indices
    ended: bool  # no move leaves the cut
    jumps: bool = False  # some move skips a level, or some level has no state
    labels: Any = None  # of the states, if the chain comes from rules

    @classmethod
    def of(cls, rows: Rows, count: int) -> Cut:
        """The first `count` levels of `rows`."""
        size = rows.offsets[count]
        entries, top = rows.indptr[size], rows.indptr[rows.offsets[count - 1]]
        ended = not (rows.columns[top:entries] >= size).any()
        arrays = rows.indptr[: size + 1], rows.columns[:entries], rows.rates[:entries]
        return cls(*arrays, rows.offsets[: count + 1], ended)

    @property
    def levels(self) -> int:
        return len(self.offsets) - 1

    @property
    def states(self) -> int:
        return len(self.indptr) - 1

    def sources(self, first: int = 0, stop: int | None = None) -> np.ndarray:
        """The row of each entry, for the rows from `first` to before `stop`."""
        stop = self.states if stop is None else stop
        return np.repeat(np.arange(first, stop), np.diff(self.indptr[first : stop + 1]))

    def level_of(self, states: Any) -> Any:
        """The level of each state; `levels` for those above the cut."""
        return np.searchsorted(self.offsets, states, side="right") - 1

    def name(self, state: int) -> str:
        """What the user calls a state."""
        if self.labels is not None:
            return f"state {self.labels[state]!r}"
        level = self.level_of(state)
        return f"phase {state - self.offsets[level]} of level {level}"

    def block(self, rows: tuple[int, int], columns: tuple[int, int]) -> Array:
        """The dense block between two ranges of states, each given as (first, stop)."""
        entries = slice(self.indptr[rows[0]], self.indptr[rows[1]])
        i, j = self.sources(*rows) - rows[0], self.columns[entries] - columns[0]
        block = np.zeros((rows[1] - rows[0], columns[1] - columns[0]))
        inside = (j >= 0) & (j < block.shape[1])
        block[i[inside], j[inside]] = self.rates[entries][inside]
        return block

    def blocks(self, k: int, above: int) -> tuple[Array, Array, Array]:
        """The blocks of level k, with a zero diagonal. The next level has `above` phases."""
        below, first, stop = self.offsets[[max(k - 1, 0), k, k + 1]].tolist()
        strip = self.block((first, stop), (below, stop + above))
        down, local, up = map(np.ascontiguousarray, np.hsplit(strip, [first - below, stop - below]))
        return down, local, up

    def matrix(self) -> Sparse:
        """The moves as an (n, n + 1) matrix, whose last column is all that leaves the cut."""
        from scipy.sparse import csr_array

        n = self.states
        arrays = self.rates.copy(), np.minimum(self.columns, n), self.indptr.copy()
        matrix = csr_array(arrays, shape=(n, n + 1))
        matrix.sum_duplicates()
        return matrix


class Repeating(NamedTuple):
    """From level `first` on, the levels in groups of `width` are those of `chain`."""

    first: int
    width: int
    chain: QBD


class Frozen(NamedTuple):
    """The moves of a few levels, as if those repeated for ever, and the top led to the bottom."""

    rates: Array  # between their states
    shifts: Array  # the same, each times its change of level
    rise: Array  # levels gained in a unit of time, by state
    fall: Array  # levels lost
    spread: Array  # the rates times the squares of the changes
    present: np.ndarray  # which states the chain can be in
    phases: Any  # those, in the form that the next call of `_frozen` takes
    has_new_phases: bool


def ring_of(rows: list[tuple[Array, Array, Array]], phases: np.ndarray) -> Frozen | None:
    """Of the blocks of some levels, entered in the mask `phases`. None if they do not fit."""
    width = len(rows)
    starts = np.cumsum([0, *(len(local) for _, local, _ in rows)])
    spans = [slice(*starts[k : k + 2]) for k in range(width)]
    down, local, up = moves = np.zeros((3, starts[-1], starts[-1]))
    for k, blocks in enumerate(rows):
        for jump, block in enumerate(blocks, -1):
            place = moves[jump + 1, spans[k], spans[(k + jump) % width]]
            if place.shape != block.shape:
                return None
            place[...] = block
    np.fill_diagonal(local, 0)
    rates, rise, fall = down + local + up, up.sum(1), down.sum(1)
    fits = len(phases) == starts[1] and phases.any()
    entered = np.zeros(len(rates), bool)
    entered[spans[0]] = phases if fits else True
    present = reachable(rates, entered)
    is_new = bool((present != entered)[spans[0]].any())
    return Frozen(rates, up - down, rise, fall, rise + fall, present, present[spans[0]], is_new)
