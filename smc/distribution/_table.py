"""Single levels: into a table by Ramaswami's formula, or far out by repeated squaring."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from smc._kernels.levels import recur, window_sums
from smc._kernels.linalg import matmul
from smc._types import Array
from smc.distribution._fft import TINY, Segments, fft_pays
from smc.distribution._renewal import Renewal
from smc.errors import SizeLimitError

# Rounding errors grow with the level: at this one they may reach the seventh digit.
MAX_LEVEL = 10**9
MAX_TABLE = 2**25  # levels × phases
# Squaring works on all the levels that a jump spans; beyond this many phases it is too large.
MAX_WINDOW = 512
NEAR = 256  # levels up to here always come from the table

Levels = NDArray[np.intp]


class LevelTable:
    """π_1, π_2, ..., computed when first asked for.

    It is a value. Nothing is changed in place once it has been stored, and the way to an answer
    depends only on the question: the recursion and the FFT each keep a table of their own.

    Notes
    -----
    The table grows by π_k = e_k + Σ_j π_(k-j) R_j, at 2 N m² operations a level. Past the last
    entry e_k, a window of N levels moves up by a block companion matrix, whose repeated squares
    reach level k in 2 (N m)³ log2(k) operations. Neither way subtracts.
    """

    def __init__(self, renewal: Renewal, decay: Callable[[], float], method: str) -> None:
        self._steps, self._method = renewal.steps, method
        self._entries, self._decay = renewal.entries, decay
        self._depth, self._m, _ = renewal.steps.shape
        self._stacked = np.ascontiguousarray(renewal.steps[::-1]).reshape(-1, self._m)
        self._tables = dict.fromkeys((False, True), np.zeros((0, self._m)))  # by use of the FFT
        self._squares: tuple[Array, ...] = ()
        self._start = max(len(self._entries), self._depth)  # from here on, no entries are added
        self._can_square = self._depth == 1 or self._depth * self._m <= MAX_WINDOW
        self._capacity = max(MAX_TABLE // self._m, self._start + NEAR)

    @property
    def reach(self) -> int:
        """The highest level that can be asked for, unless the tail has underflowed before."""
        return MAX_LEVEL if self._can_square else self._capacity

    def first(self, count: int) -> Array:
        """Levels 1, ..., `count`, or fewer if all the rest underflow."""
        if count > self._capacity and not self._ends_by(self._capacity):
            raise SizeLimitError(
                f"{count:,} levels of {self._m} phases are past the limit of {MAX_TABLE:,} "
                "probabilities in a table. Ask for fewer levels; moments need none."
            )
        by_fft = self._method == "fft" or (
            self._method == "auto" and fft_pays(self._depth, self._m, count)
        )
        rows = self._tables[by_fft]
        while len(rows) < count and not self._has_ended(rows):
            # Growing in steps lets an underflowing tail end the work early.
            size = max(2 * len(rows), self._start, min(count, 2**14))
            rows = self._extended(rows, min(size, max(self._capacity, count)), by_fft)
            self._tables[by_fft] = rows
        return rows[:count]

    def _extended(self, rows: Array, size: int, by_fft: bool) -> Array:
        longer = np.zeros((self._segments.whole(size) if by_fft else size, self._m))
        longer[: len(self._entries)] = self._entries
        longer[: len(rows)] = rows
        (self._segments.extend if by_fft else recur)(longer, len(rows), self._stacked)
        return longer

    @cached_property
    def _segments(self) -> Segments:
        try:
            decay = self._decay()
        except SizeLimitError:
            decay = 0.0
        return Segments(self._steps, decay)

    def _has_ended(self, rows: Array) -> bool:
        return len(rows) >= self._start and not rows[-self._depth :].any()

    def _ends_by(self, level: int) -> bool:
        """Whether the tail underflows before `level`, by a wide margin."""
        return self._decay() ** (level / 2 - self._start) < TINY

    def rows(self, levels: Levels) -> Array:
        """π_k for each k >= 1 of `levels`."""
        result = np.zeros((len(levels), self._m))
        table, known, windows = self._split(levels)
        result[known] = table[levels[known] - 1]
        if windows is not None:
            result[~known] = windows[:, -self._m :]
        return result

    def sums(self, levels: Levels, weights: Array) -> Array:
        """For each k >= 0 of `levels`, the levels up to k times the last rows of `weights`."""
        highest = int(levels.max(initial=0))
        if highest <= NEAR:
            table = self.first(highest)
            if len(table) == highest:
                return window_sums(table, weights, np.ascontiguousarray(levels, np.intp))
        result = np.zeros(len(levels))
        table, known, windows = self._split(levels)
        result[known] = window_sums(table, weights, levels[known])
        if windows is not None:
            result[~known] = windows[:, -weights.size :] @ weights.ravel()
        return result

    def _split(self, levels: Levels) -> tuple[Array, NDArray[np.bool_], Array | None]:
        """The table, the levels that it holds, and the windows of the others; None if zero."""
        highest = int(levels.max(initial=0))
        if highest > self.reach and not self._ends_by(self.reach):
            raise SizeLimitError(
                f"level {highest:,} is past the limit of {self.reach:,} for this chain, whose "
                "tail has not died out by then. Moments and the decay rate have no such limit."
            )
        near = max(self._start, NEAR)
        if highest > near and self._squaring_pays(highest, int((levels > near).sum())):
            table = self.first(near)
            known = levels <= len(table)
            return table, known, self._windows(levels[~known])
        table = self.first(highest)
        return table, levels <= len(table), None

    def _squaring_pays(self, highest: int, count: int) -> bool:
        if not self._can_square or highest > self._capacity:
            return self._can_square
        # In multiplications at the speed of a matrix product.
        size, bits = self._depth * self._m, math.log2(highest)
        by_table = highest * (8 * size * self._m + 500)
        squaring = bits * size**3
        return squaring + bits * (count * (size**2 + 100) + 1e5) < by_table

    def _windows(self, levels: Levels) -> Array:
        """The levels k - N + 1, ..., k side by side, for each k of `levels`."""
        origin = self.first(self._start)[-self._depth :]
        if len(levels) == 1:
            window, distance = origin.reshape(1, -1), int(levels[0]) - self._start
            for bit in range(distance.bit_length()):
                if distance >> bit & 1:
                    window = window.dot(self._square(bit))
            return window
        windows, distances = np.tile(origin.ravel(), (len(levels), 1)), levels - self._start
        for bit in range(int(distances.max(initial=0)).bit_length()):
            square = self._square(bit)
            if not square.any():
                windows[distances >> bit > 0] = 0
                break
            moving = (distances >> bit & 1).astype(bool)
            if moving.any():
                windows[moving] = matmul(windows[moving], square)
        return windows

    def _square(self, bit: int) -> Array:
        """The matrix that moves a window up by 2^bit levels."""
        squares = self._squares
        if bit < len(squares):
            return squares[bit]
        if not squares:
            companion = np.eye(len(self._stacked), k=-self._m)
            companion[:, -self._m :] = self._stacked
            squares = (companion,)
        while len(squares) <= bit:
            square = matmul(squares[-1], squares[-1]) if squares[-1].any() else squares[-1]
            square[square < TINY] = 0
            squares = (*squares, square)
        self._squares = squares
        return squares[bit]
