"""Choosing the points to compute again, and reading what was saved for them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from smc.errors import InvalidFileError
from smc.study._definition.grid import Grid
from smc.study._evidence.outcomes import Outcome
from smc.study._storage import layout
from smc.study._storage.batch import NOT_ERGODIC, OK, Points, status_codes
from smc.study._storage.layout import Header

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_MOST_PARTS = 64
_ROWS_PER_PART = 1 << 16
_COVERING = 64


def spread(count: int, most: int) -> Points:
    """Up to `most` of 0, ..., count - 1: the last, the first, and then ever closer together.

    Multiples of the golden ratio fall in step with no axis, as an even stride would.
    """
    if count <= 4 * most:
        places = np.argsort(np.argsort(np.arange(count) * _GOLDEN_RATIO % 1))
    else:
        places = (np.arange(most) * _GOLDEN_RATIO % 1 * count).astype(np.int64)
    return np.array([*dict.fromkeys([count - 1, *places.tolist()])][: min(count, most)], np.int64)


def covering(points: Points, grid: Grid) -> Iterator[int]:
    """The places in `points`, those first that bring values of the axes that none before had."""
    positions = np.unravel_index(points, grid.shape) if grid.axes else ()
    novelty = np.ones((len(positions), len(points)), bool)
    is_left = np.ones(len(points), bool)
    for _ in range(min(len(points), _COVERING)):
        best = int(np.argmax(np.where(is_left, novelty.sum(axis=0), -1)))
        yield best
        is_left[best] = False
        for axis, position in enumerate(positions):
            novelty[axis] &= position != position[best]
    yield from np.flatnonzero(is_left).tolist()


class Saved(NamedTuple):
    """A saved row that can be checked, and the time that it took."""

    point: int
    seconds: float
    part: int
    row: int


class SavedPoints:
    """While entered, the rows of `parts` that the present version of the code has finished.

    Failed points are left out, since their cause may have passed.

    Attributes
    ----------
    count : int
        How many such rows there are. In a large study it is an estimate.
    seconds : float
        The time that they took, in the same way.
    others : int
        How many rows were kept from earlier versions of the code.
    """

    def __init__(self, header: Header, parts: Sequence[Path]) -> None:
        self._header, self._parts = header, parts
        self._stack = ExitStack()
        self._files: list[Any] = []
        self.count = self.others = 0
        self.seconds = 0.0

    def __enter__(self) -> Self:
        tables = [np.zeros((0, 4))]
        chosen = spread(len(self._parts), _MOST_PARTS).tolist()
        with ExitStack() as stack:
            for index in chosen:
                with suppress(InvalidFileError, FileNotFoundError):  # The run itself tells of it.
                    self._files.append(stack.enter_context(layout.open_file(self._parts[index])))
                    tables.append(self._rows_of(self._files[-1], len(self._parts) / len(chosen)))
            self._stack = stack.pop_all()
        table = np.concatenate(tables)
        self._table = table[np.argsort(table[:, 0], kind="stable")]
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def in_order(self, most: int) -> list[Saved]:
        """Up to `most` rows, in such an order that the first few are spread over the grid."""
        pool = self._table[spread(len(self._table), most)]
        order = covering(pool[:, 0].astype(np.int64), self._header.grid)
        return [
            Saved(int(p), s, int(part), int(row)) for p, s, part, row in pool[[*order]].tolist()
        ]

    def outcome(self, saved: Saved) -> Outcome:
        row = layout.read_rows(self._files[saved.part], self._header, saved.row, saved.row + 1)
        return Outcome.of(row, self._header.schema)

    def _rows_of(self, file: Any, weight: float) -> np.ndarray:
        total = len(file["point"])
        # A prime stride is in step with few axes.
        stride = 1 if total <= _ROWS_PER_PART else 211
        rows = slice(0, total, stride)
        is_done = np.isin(status_codes(file["results/status"][rows]), (OK, NOT_ERGODIC))
        is_usable = is_done
        if layout.CODE_VERSION in file:
            version = self._header.attributes["code_version"].encode()
            is_usable = is_done & (file[layout.CODE_VERSION][rows] == version)
        numbers = np.arange(total)[rows]
        part = np.full(len(numbers), len(self._files) - 1)
        columns = file["point"][rows], file["results/seconds"][rows], part, numbers
        table = np.column_stack(columns)[is_usable]
        self.count += round(weight * stride * len(table))
        self.others += int(is_done.sum()) - len(table)
        self.seconds += weight * stride * float(table[:, 1].sum())
        return table
