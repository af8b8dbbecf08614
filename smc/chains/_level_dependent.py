"""Quasi-birth-and-death chains whose blocks depend on the level."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import whole_number
from smc.chains._base import Chain
from smc.chains._block_space import BlockSpace
from smc.chains._checks import checked_time
from smc.chains._level_blocks import BlockReader, is_sequence
from smc.chains._level_matrix import MAX_SQUARES, WIDE_LEVEL
from smc.chains._skip_free import QBD
from smc.chains._space import HasSpace, StateSpace
from smc.chains._table_space import TableSpace
from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError

if TYPE_CHECKING:
    from smc._types import Array, Recurrence, Time

# With repeating blocks. Up to here a level is exact as a float.
MAX_FINITE_LEVELS = 10**15


class LevelDependentQBD(Chain, HasSpace):
    """A quasi-birth-and-death chain whose blocks, and numbers of phases, depend on the level.

    Parameters
    ----------
    down, local, up : callable or sequence
        Functions of the level k, or sequences indexed by it, that give the blocks out of level k:
        arrays, numbers, or sparse matrices, which stay sparse. ``down(0)`` is never asked for, nor
        `up` of a top level.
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

    _states: BlockSpace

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
        space = vars(self)["_states"] = BlockSpace(reader, levels, repeats_from)
        if repeats_from is not None:
            _require_square(space, repeats_from)
            if levels is not None:
                space.add_top_level()
            elif not self._is_wide:
                self._repeating_qbd()

    @property
    def _space(self) -> StateSpace:
        return self._states

    @property
    def time(self) -> Time:
        """``"discrete"`` or ``"continuous"``."""
        return self._space.time

    @property
    def levels(self) -> int | None:
        """The number of levels, or None if there is no top level."""
        return None if self._space.top is None else self._space.top + 1

    @property
    def repeats_from(self) -> int | None:
        """The level whose blocks serve the higher ones, or None."""
        return None if self._space.repeating is None else self._space.repeating[0]

    @property
    def drift(self) -> float:
        """The mean change of level per step or unit time in the repeating levels.

        Negative means stable. It needs `repeats_from`, and no top level.
        """
        tail, width = self._repeating_qbd()
        return tail.drift * width

    @property
    def recurrence(self) -> Recurrence:
        """``"positive"``, ``"null"`` or ``"transient"``, by the `drift` or a top level."""
        return "positive" if self._space.top is not None else self._repeating_qbd()[0].recurrence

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
        top = self._space.top
        return whole_number("the level", k, most=np.inf if top is None else top)

    @property
    def _has_tail(self) -> bool:
        """Whether the levels repeat for ever."""
        return self._space.repeating is not None and self._space.top is None

    @property
    def _is_wide(self) -> bool:
        """Whether the repeating blocks are sparse, and too large to be treated as dense."""
        first = self.repeats_from
        is_sparse = first is not None and self._states.reader.has_sparse_levels
        return is_sparse and self._size(first or 0) > WIDE_LEVEL

    def _repeating_qbd(self) -> tuple[QBD, int]:
        """The QBD of the repeating blocks, and how many levels make one of its own."""
        if not self._has_tail:
            remedy = "If its rates stop changing at some level, give repeats_from."
            if self._space.top is not None:
                remedy = "Its levels end, and smc.stationary solves it."
            raise InvalidChainError(
                "the chain has no blocks that repeat for ever, and so no drift, G or R. " + remedy
            )
        assert self._space.repeating is not None
        return self._tail, self._space.repeating[1]

    @cached_property
    def _tail(self) -> QBD:
        first = self.repeats_from or 0
        try:
            return QBD(*self._repeating_blocks(first), time=self.time)
        except InvalidChainError as error:
            message = f"in the blocks that repeat from level {first}: {error}"
            raise InvalidChainError(message) from None

    def _repeating_blocks(self, first: int) -> tuple[Array, Array, Array]:
        return self._blocks_at(first)

    @property
    def _never_repeats(self) -> bool:
        return self.levels is None and self.repeats_from is None

    def _size(self, k: int) -> int:
        """The number of phases of level k. There are none above a top level."""
        return self._states.size(k)

    def _blocks_at(self, k: int) -> tuple[Any, Any, Any]:
        """The down, local and up blocks of level k. They are dense, unless that is impossible."""
        space = self._states
        return space.blocks(k, space.reader.has_sparse_levels and space.size(k) ** 2 > MAX_SQUARES)

    def _states_of(self, levels: range) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the states of these levels by phase, and where each level starts."""
        space = self._space
        assert isinstance(space, TableSpace)
        starts = space.first_states(np.arange(levels.start, levels.stop + 1))
        return np.arange(starts[0], starts[-1]), starts - starts[0]

    def _phases_at(self, k: int) -> Sequence[Any]:
        """A sequence that is equal for two levels if their phases can be added."""
        return range(self._size(k))

    def _labels_at(self, k: int) -> list[Any]:
        """What the user calls the states of level k."""
        return [(k, phase) for phase in range(self._size(k))]

    def _locate(self, state: Any) -> tuple[int, int] | None:
        """The level and phase of a state, if the chain has states of the user's own."""
        return None

    def arguments(self) -> dict[str, Any]:
        extent = {"levels": self.levels, "repeats_from": self.repeats_from, "time": self.time}
        if self._never_repeats:
            down, local, up = self._states.reader.given
            normalise = {"normalise": True} if self._states.reader.normalise else {}
            return {"down": down, "local": local, "up": up} | extent | normalise
        stored = list(range(self.repeats_from + 1 if self.repeats_from else self.levels or 0))
        if self.levels is not None and self.repeats_from is not None:
            stored.append(self.levels - 1)
        down, local, up = map(list, zip(*map(self._stored_blocks, stored), strict=True))
        down[0] = abs(0 * local[0])
        return {"down": down, "local": local, "up": up[:-1] if self.levels else up} | extent

    def _stored_blocks(self, k: int) -> tuple[Any, Any, Any]:
        """The blocks of level k as they are saved: sparse, if they were given so and are wide."""
        space = self._states
        return space.blocks(k, space.reader.has_sparse_levels and space.size(k) > WIDE_LEVEL)

    def arrays(self) -> dict[str, Any]:
        """The moves among the lowest levels, as a sparse matrix named ``"lowest_levels"``.

        Returns
        -------
        dict

        Examples
        --------
        >>> import smc
        >>> smc.LevelDependentQBD([0, 3], [-1, -3], [1]).arrays()["lowest_levels"].toarray()
        array([[0., 1.],
               [3., 0.]])
        """
        return {"lowest_levels": self._space.lowest_levels()}

    def summary(self) -> dict[str, Any]:
        top = self._space.top
        facts: dict[str, Any] = {"time": self.time, "levels": None if top is None else top + 1}
        facts["repeats_from"] = self.repeats_from
        if self._has_tail and not self._is_wide:
            facts |= {"drift": self.drift, "recurrence": self.recurrence}
        elif top is not None:
            facts["recurrence"] = "positive"
        return facts

    def __repr__(self) -> str:
        facts = self.summary()
        words = ["infinite" if facts["levels"] is None else f"{facts['levels']:,} levels"]
        if self.repeats_from is not None:
            words.append(f"repeating from level {self.repeats_from}")
        words.append(f"{self.time} time")
        if "drift" in facts:
            from smc._core.summaries import RECURRENCE

            words += [f"drift {facts['drift']:.6g}", RECURRENCE[facts["recurrence"]]]
        return f"{type(self).__name__}({', '.join(words)})"


def _require_square(space: BlockSpace, level: int) -> None:
    below, size = np.diff(space.table(level).offsets[level - 1 : level + 2]).tolist()
    if not below == size == space.size_above:
        raise InvalidChainError(
            f"the blocks of level {level} repeat, so they must be square, but its down block "
            f"is {size} × {below} and its up block {size} × {space.size_above}."
            + (f" Try repeats_from={level + 1}." if size == space.size_above else "")
        )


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
