"""Quasi-birth-and-death chains whose blocks depend on the level."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import whole_number
from smc._kernels.level_dependent import Rows
from smc.chains._base import Chain
from smc.chains._checks import checked_time
from smc.chains._cut import (
    MAX_LEVELS,
    MAX_SQUARES,
    Cut,
    Frozen,
    Repeating,
    require_room,
    ring_of,
)
from smc.chains._level_blocks import GROWING, BlockReader, is_sequence
from smc.chains._skip_free import QBD
from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError

if TYPE_CHECKING:
    from smc._types import Array, Time

# With repeating blocks. Up to here a level is exact as a float.
MAX_FINITE_LEVELS = 10**15


class LevelDependentQBD(Chain):
    """A quasi-birth-and-death chain whose blocks, and numbers of phases, depend on the level.

    Parameters
    ----------
    down, local, up : callable or sequence
        Functions of the level k, or sequences indexed by it, that give the blocks out of level k:
        arrays, sparse matrices or numbers. ``down(0)`` is never asked for, nor `up` of a top level.
    levels : int, optional
        The chain has the levels 0 to ``levels - 1``. By default it is infinite, unless `local` is
        a sequence and nothing repeats: then it ends with that sequence.
    repeats_from : int, optional
        The blocks of this level, all square, serve every higher level but a top one. A sequence
        may end here, or go on with just the top level.
    time : {"discrete", "continuous"}, optional
        By default the row sums of level 0, 1 or 0, decide.
    normalise : bool, optional
        Scale rows of probabilities to sum to 1, or set the diagonal of a generator.

    Raises
    ------
    InvalidChainError
        Naming the level, block and row at fault. The levels of an infinite chain that never
        repeats are checked when they are first needed.

    See Also
    --------
    smc.models.explore : Builds such a chain from rules.

    Examples
    --------
    The M/M/∞ queue at load 3,000:

    >>> import smc
    >>> chain = smc.LevelDependentQBD(lambda k: k, lambda k: -k - 3000, lambda k: 3000)
    >>> round(smc.stationary(chain).mean(), 6)
    3000.0
    """

    _levels: int | None
    _repeats_from: int | None
    _time: Time
    _reader: BlockReader
    _rows: Rows  # each different level once: those up to repeats_from, and then a top level
    _unrolled: Rows  # the same with the repetitions, as far as they were asked for
    _repeating: Repeating | None
    _jumps = False
    _least_cut = 0  # the levels that any cut must have

    def __init__(
        self,
        down: Any,
        local: Any,
        up: Any,
        *,
        levels: int | None = None,
        repeats_from: int | None = None,
        time: Time | None = None,
        normalise: bool = False,
    ) -> None:
        levels, repeats_from = _checked_extent(levels, repeats_from)
        if levels is None and repeats_from is None and is_sequence(local) and len(local):
            levels = len(local)
        reader = BlockReader(
            (down, local, up), levels, repeats_from, checked_time(time), bool(normalise)
        )
        count = (levels or 0) if repeats_from is None else repeats_from + 1
        if count > 1000:
            require_room(count, 0)
            least = min(reader.size(k) for k in (1, count // 2, count - 1))
            require_room(count, count * least**2)
        rows = Rows(count + 1)
        reader.extend(rows, range(count or 2), until_closed=not count)
        vars(self).update(_levels=levels, _repeats_from=repeats_from, _time=reader.time)
        vars(self).update(_reader=reader, _rows=rows, _unrolled=Rows(), _repeating=None)
        if repeats_from is not None:
            self._require_square(repeats_from)
            if levels is None:
                tail = repeating_chain(self._blocks_at(repeats_from), repeats_from, self._time)
                vars(self)["_repeating"] = Repeating(repeats_from, 1, tail)
            else:
                reader.extend(rows, range(levels - 1, levels))

    def _require_square(self, level: int) -> None:
        below, size = np.diff(self._rows.offsets[level - 1 : level + 2]).tolist()
        if not below == size == self._rows.size:
            raise InvalidChainError(
                f"the blocks of level {level} repeat, so they must be square, but its down block "
                f"is {size} × {below} and its up block {size} × {self._rows.size}."
                + (f" Try repeats_from={level + 1}." if size == self._rows.size else "")
            )

    @property
    def time(self) -> Time:
        """``"discrete"`` or ``"continuous"``."""
        return self._time

    @property
    def levels(self) -> int | None:
        """The number of levels, or None if there is no top level."""
        return self._levels

    @property
    def repeats_from(self) -> int | None:
        """The level whose blocks serve the higher ones, or None."""
        return self._repeats_from

    def down(self, k: int) -> Array:
        """The moves from level k to the level below.

        Parameters
        ----------
        k : int

        Returns
        -------
        ndarray
            A row for each phase. It has no columns at level 0.

        Examples
        --------
        >>> import smc
        >>> smc.LevelDependentQBD(lambda k: k, lambda k: -k - 3, lambda k: 3).down(5)
        array([[5.]])
        """
        return self._blocks_at(self._level(k))[0]

    def local(self, k: int) -> Array:
        """The moves within level k.

        Parameters
        ----------
        k : int

        Returns
        -------
        ndarray
            Square, with the diagonal of a generator or of a stochastic matrix.

        Examples
        --------
        >>> import smc
        >>> smc.LevelDependentQBD(lambda k: k, lambda k: -k - 3, lambda k: 3).local(5)
        array([[-8.]])
        """
        return self._blocks_at(self._level(k))[1]

    def up(self, k: int) -> Array:
        """The moves from level k to the level above.

        Parameters
        ----------
        k : int

        Returns
        -------
        ndarray
            A row for each phase. It has no columns at a top level.

        Examples
        --------
        >>> import smc
        >>> smc.LevelDependentQBD(lambda k: k, lambda k: -k - 3, lambda k: 3).up(5)
        array([[3.]])
        """
        return self._blocks_at(self._level(k))[2]

    def _level(self, k: int) -> int:
        return whole_number("the level", k, most=np.inf if self.levels is None else self.levels - 1)

    @property
    def _tail(self) -> QBD | None:
        """The QBD of the repeating blocks, if they go on for ever."""
        repeating = self._repeating
        return repeating.chain if repeating and repeating.width == 1 else None

    @property
    def _never_repeats(self) -> bool:
        return self.levels is None and self.repeats_from is None

    def _stored_as(self, k: int) -> int:
        """The place of level k in `_rows`."""
        if self._repeats_from is None or k <= self._repeats_from:
            return k
        return self._repeats_from + (k + 1 == self._levels)

    def _size(self, k: int) -> int:
        """The number of phases of level k. There are none above a top level."""
        if self._levels is not None and k >= self._levels:
            return 0
        if (k := self._stored_as(k)) >= self._rows.levels:
            return self._reader.size(k)
        return int(self._rows.offsets[k + 1] - self._rows.offsets[k])

    def _blocks_at(self, k: int) -> tuple[Array, Array, Array]:
        """The down, local and up blocks of level k."""
        k = self._stored_as(k)
        return self._stored_blocks(k) if k < self._rows.levels else self._reader.blocks(k)

    def _stored_blocks(self, k: int) -> tuple[Array, Array, Array]:
        with GROWING:
            rows = self._rows
            cut = Cut.of(rows, rows.levels)
            above = cut.offsets[k + 2] - cut.offsets[k + 1] if k + 1 < rows.levels else rows.size
        down, local, up = cut.blocks(k, above)
        np.fill_diagonal(local, rows.diagonal[cut.offsets[k] : cut.offsets[k + 1]])
        return down, local, up

    def _phases_at(self, k: int) -> Any:
        """A sequence that is equal for two levels if their phases can be added."""
        return range(self._size(k))

    def _labels_at(self, k: int) -> list[Any]:
        """What the user calls the states of level k."""
        return [(k, phase) for phase in range(self._size(k))]

    def _locate(self, state: Any) -> tuple[int, int] | None:
        """The level and phase of a state, if the chain has states of the user's own."""
        return None

    def _moves_at(self, k: int, labels: list[Any]) -> Iterator[tuple[int, Any, float]]:
        """(phase, target, rate) for the positive entries of the rows of level k."""
        for level, block in enumerate(self._blocks_at(k), k - 1):
            for i, j in np.argwhere(block > 0).tolist():
                yield i, (level, j), float(block[i, j])

    def _cut(self, count: int) -> Cut:
        """Levels 0, ..., count - 1, or fewer if the chain ends before."""
        count = min(count, self._levels or count)
        with GROWING:
            rows = self._rows
            if self._repeats_from is not None and count > self._repeats_from + 1:
                return self._unrolled_cut(count)
            if rows.levels < count and rows.rises:
                require_room(count, 0)
                self._reader.extend(rows, range(rows.levels, count), until_closed=True)
            return Cut.of(rows, min(count, rows.levels))

    def _unrolled_cut(self, count: int) -> Cut:
        rows = self._unrolled
        repeated = count - self._rows.levels
        require_room(count, self._rows.squares + repeated * self._rows.below**2)
        blocks_at = lru_cache(1)(self._stored_blocks)
        for k in range(rows.levels, count):
            rows.append(*blocks_at(self._stored_as(k)))
        return Cut.of(rows, count)

    def _most_levels(self, cut: Cut) -> int:
        """How far the size limits let `cut` be deepened, if the levels grow no larger."""
        sizes = np.diff(cut.offsets).astype(np.int64)
        more = (MAX_SQUARES - sizes @ sizes) // max(sizes[-8:].max(), 1) ** 2
        return int(min(MAX_LEVELS, cut.levels + more))

    def _top_phases(self, cut: Cut, present: np.ndarray) -> Any:
        """The phases at the top of `cut`, for `_frozen`. `present` is a mask of its states."""
        return present[cut.offsets[-2] :]

    def _frozen(self, level: int, width: int, phases: Any, most: int) -> Frozen | None:
        """The moves of `width` levels from `level` on, which the chain enters in these `phases`.

        None if their top does not fit their bottom. SizeLimitError if one has over `most` phases.
        """
        rows = []
        for k in range(level, level + width):
            rows.append(self._reader.blocks(k))
            if len(rows[-1][1]) > most:
                raise SizeLimitError(f"level {k} has more than {most} phases.")
        return ring_of(rows, phases)

    def arguments(self) -> dict[str, Any]:
        extent = {"levels": self.levels, "repeats_from": self.repeats_from, "time": self.time}
        if self._never_repeats:
            down, local, up = self._reader.given
            normalise = {"normalise": True} if self._reader.normalise else {}
            return {"down": down, "local": local, "up": up} | extent | normalise
        stored = list(range(self.repeats_from + 1 if self.repeats_from else self.levels or 0))
        if self.levels is not None and self.repeats_from is not None:
            stored.append(self.levels - 1)
        down, local, up = map(list, zip(*map(self._blocks_at, stored), strict=True))
        down[0] = np.zeros_like(local[0])
        return {"down": down, "local": local, "up": up[:-1] if self.levels else up} | extent

    def summary(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"time": self.time, "levels": self.levels}
        facts["repeats_from"] = self.repeats_from
        if self._repeating is not None:
            tail = self._repeating.chain
            drift = tail.drift * self._repeating.width
            facts |= {"drift": drift, "recurrence": tail.recurrence}
        elif self.levels is not None:
            facts["recurrence"] = "positive"
        return facts

    def __repr__(self) -> str:
        facts = self.summary()
        words = ["infinite" if self.levels is None else f"{self.levels:,} levels"]
        if self.repeats_from is not None:
            words.append(f"repeating from level {self.repeats_from}")
        words.append(f"{self.time} time")
        if "drift" in facts:
            from smc._core.summaries import RECURRENCE

            words += [f"drift {facts['drift']:.6g}", RECURRENCE[facts["recurrence"]]]
        return f"{type(self).__name__}({', '.join(words)})"


def _checked_extent(levels: Any, repeats_from: Any) -> tuple[int | None, int | None]:
    """`levels` and `repeats_from`. The latter is dropped if no level is left for it to serve."""
    if levels is not None:
        levels = whole_number("levels", levels, least=1, hint="Leave it out for an infinite chain.")
        if levels > MAX_FINITE_LEVELS:
            raise SizeLimitError(f"levels is {levels:,}, past the limit of {MAX_FINITE_LEVELS:,}.")
    if repeats_from is None:
        return levels, None
    hint = "Level 0 has no down block, so it cannot repeat."
    repeats_from = whole_number("repeats_from", repeats_from, least=1, hint=hint)
    if levels is not None and repeats_from > levels:
        raise InvalidOptionError(
            f"repeats_from is {repeats_from}, but the chain has only the levels 0 to {levels - 1}."
        )
    return levels, repeats_from if levels is None or repeats_from < levels - 2 else None


def repeating_chain(blocks: tuple[Array, Array, Array], level: int, time: Time) -> QBD:
    """The QBD of the blocks that repeat from `level` on."""
    try:
        return QBD(*blocks, time=time)
    except InvalidChainError as error:
        raise InvalidChainError(f"in the blocks that repeat from level {level}: {error}") from None
