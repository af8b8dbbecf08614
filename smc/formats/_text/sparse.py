"""SMCSolver's sparse layout: blocks, rows and columns, then `block row column value` from 1."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from smc.errors import InvalidFileError
from smc.formats._assembly.contents import Contents, Matrix, require_backed, side_by_side
from smc.formats._text.encoding import entry_lines, number_format
from smc.formats._text.sheet import Sheet, is_whole


def looks_like(sheet: Sheet) -> bool:
    """Whether three sizes are followed by a line of three indices and a value."""
    if len(sheet.sizes(0)) != 3 or len(sheet) < 2 or sheet.widths[1] != 4:
        return False
    return all(map(is_whole, sheet.cells(1)[:3]))


def read(sheet: Sheet) -> Contents:
    """A stack of blocks. A single block stays sparse, since it may be a large finite chain."""
    shape = tuple(sheet.sizes(0))
    if len(shape) != 3 or 0 in shape:
        raise InvalidFileError(
            "the sparse layout starts with the numbers of blocks, rows, columns."
        )
    body = sheet.part(1)
    *places, values = body.columns(4, "a block, a row, a column and a value")
    require_backed(shape[1:] if shape[0] == 1 else shape, len(body))
    names = ("block", "row", "column")
    index = tuple(body.indices(p, n, 1, s) for p, n, s in zip(places, names, shape, strict=True))
    flat = np.ravel_multi_index(index, shape)
    order = np.argsort(flat, kind="stable")
    if (repeats := np.diff(flat[order]) == 0).any():
        repeat = repeats.argmax()
        earlier = body.line_numbers[order[repeat]]
        raise body.fault(
            order[repeat + 1], f"repeats the entry of line {earlier}. Keep one of them."
        )
    if shape[0] == 1:
        return Contents({"": sp.csr_array((values, index[1:]), shape=shape[1:])}, format="sparse")
    stack = np.zeros(shape)
    stack[index] = values
    return Contents({"": stack}, format="sparse")


def lines(array: Matrix, digits: int | None) -> Iterator[str]:
    """The entries that are not zero."""
    if array.ndim == 3:
        shape, index = array.shape, np.nonzero(array)
        values = array[index]
    else:
        entries = sp.coo_array(side_by_side(array))
        shape, values = (1, *entries.shape), entries.data
        index = (np.zeros_like(entries.row), entries.row, entries.col)
    if not len(values):
        # A header alone would read as a row of three numbers.
        index, values = (np.zeros(1, int),) * 3, np.zeros(1)
    yield "{} {} {}\n".format(*shape)
    yield from entry_lines([each + 1 for each in index], values, number_format(digits))
