"""SMCSolver's Fortran layouts (manual, section 5.3): sizes, then numbers column after column."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smc._types import Array
from smc.errors import InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import Contents, broken_promise, spelled
from smc.formats._text.encoding import line_of, number_format
from smc.formats._text.sheet import Sheet

SOLUTION_NAMES = ("G", "R", "U")


class Layout(NamedTuple):
    """One way to read a header."""

    format: str
    holds: str  # "vector", "matrix", "blocks" or "solution"
    shape: tuple[int, int, int]
    start: int  # the number of values before the first block and its own sizes
    sized: bool = False  # whether each block starts with its rows and columns

    @property
    def length(self) -> int:
        """The number of values in the whole file."""
        count, rows, columns = self.shape
        return self.start + count * (rows * columns + 2 * self.sized)

    def __str__(self) -> str:
        count, rows, columns = self.shape
        what = {"vector": "a vector", "matrix": "a matrix", "solution": "G, R and U"}
        size = spelled((rows,) if self.holds == "vector" else (rows, columns))
        return f"{what.get(self.holds, f'{count:,} blocks')} of {size}"


def layouts(sheet: Sheet) -> list[Layout]:
    """All that the first line could announce."""
    header, second = sheet.sizes(0), sheet.sizes(1)
    if not header or 0 in header:
        return []
    if len(header) == 3:
        return [Layout("fortran-stack", "blocks", (header[0], header[1], header[2]), 3)]
    if len(header) == 2:
        a, b = header
        if sheet.sizes(2) == header and len(sheet) <= 6 and sheet.widths[1] == a * b:
            return [Layout("fortran", "solution", (3, a, b), 0, sized=True)]
        return [
            Layout("fortran", "matrix", (1, a, b), 2),
            Layout("fortran-compact", "blocks", (a, b, b), 2),
            *([Layout("fortran", "solution", (3, a, b), 0, sized=True)] if a == b else []),
        ]
    (size,) = header
    if len(second) == 2 and 0 not in second and len(sheet) > 2:
        return [Layout("fortran", "blocks", (size, second[0], second[1]), 1, sized=True)]
    return [
        Layout("fortran-compact", "matrix", (1, size, size), 1),
        Layout("fortran", "vector", (1, size, 1), 1),
        Layout("fortran-compact", "solution", (3, size, size), 1),
    ]


def fitting(sheet: Sheet) -> Layout | None:
    """The layout that accounts for every number. Two that do so give the same numbers."""
    return next((each for each in layouts(sheet) if each.length == len(sheet.values)), None)


def read(sheet: Sheet, *, stated: bool) -> Contents:
    """The arrays. Unless the format was `stated`, lines that look like rows are refused."""
    sheet.require_numbers()
    if (layout := fitting(sheet)) is None:
        raise _misfit(sheet)
    count, rows, columns = layout.shape
    blocks = sheet.values[layout.start :].reshape(count, -1)
    if layout.sized:
        if (wrong := (blocks[:, :2] != (rows, columns)).any(axis=1)).any():
            block = wrong.argmax()
            raise InvalidFileError(
                f"block {block + 1} does not start with the sizes {rows} {columns}, as the first "
                "does. The blocks must be of one size, each with all its numbers."
            )
        blocks = blocks[:, 2:]
    if not stated and _looks_like_rows(sheet, layout):
        raise InvalidFileError(
            "after a line of sizes the numbers run column after column, but these lines look like "
            'rows. If they are rows, delete the sizes; if not, say so with format="fortran".'
        )
    stack = np.ascontiguousarray(blocks.reshape(count, columns, rows).swapaxes(1, 2))
    if layout.holds == "solution":
        return Contents(
            dict(zip(SOLUTION_NAMES, stack, strict=True)), {"kind": "arrays"}, layout.format
        )
    if layout.holds == "vector":
        return Contents({"": stack.ravel()}, {"kind": "vector"}, layout.format)
    return Contents({"": stack if layout.holds == "blocks" else stack[0]}, {}, layout.format)


def _looks_like_rows(sheet: Sheet, layout: Layout) -> bool:
    (count, rows, columns), widths = layout.shape, sheet.widths[1:]
    if min(rows, columns) == 1:
        return False
    as_block_row = count != rows and len(widths) == rows and (widths == count * columns).all()
    return bool(as_block_row or np.count_nonzero(widths == columns) >= count * rows)


def _misfit(sheet: Sheet) -> InvalidFileError:
    if not (possible := layouts(sheet)):
        return InvalidFileError("a Fortran layout starts with a line of one to three sizes.")
    header = int(sheet.widths[0])
    promises = [f"{each.length - header:,} numbers ({each})" for each in possible]
    return broken_promise(" or ".join(promises), f"{len(sheet.values) - header:,}")


def _data(array: Array, digits: int | None) -> Iterator[str]:
    by_columns = array if array.ndim < 2 else array.swapaxes(-1, -2)
    return line_of(by_columns.ravel(), number_format(digits), start=" ")


def _header(*sizes: int) -> str:
    return "".join(f" {size}" for size in sizes) + "\n"


def lines(array: Array, digits: int | None, *, solution: bool = False) -> Iterator[str]:
    """Each matrix or vector after its own sizes; blocks are counted first, G, R and U are not."""
    if array.ndim == 3 and not solution:
        yield _header(len(array))
    for block in array if array.ndim == 3 else [array]:
        yield _header(*block.shape)
        yield from _data(block, digits)


def compact_lines(array: Array, digits: int | None, *, solution: bool = False) -> Iterator[str]:
    """One size for square matrices, then all numbers on one line."""
    if array.ndim > 1 and array.shape[-1] != array.shape[-2]:
        raise InvalidOptionError(
            f"fortran-compact holds square matrices, not {spelled(array.shape[-2:])}. "
            'Use format="fortran".'
        )
    yield (
        _header(*array.shape[:2]) if array.ndim == 3 and not solution else _header(array.shape[-1])
    )
    yield from _data(array, digits)


def stack_lines(array: Array, digits: int | None) -> Iterator[str]:
    """Three sizes, then a line for each block: SMCSolver's layout for B."""
    stack = array if array.ndim == 3 else np.atleast_2d(array)[None]
    yield _header(*stack.shape)
    for block in stack:
        yield from _data(block, digits)
