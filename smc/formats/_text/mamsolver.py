"""MAMSolver's QBD input: n, m, a count and an accuracy, then six blocks row by row."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from smc.chains import QBD
from smc.errors import InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import Contents, broken_promise
from smc.formats._text.encoding import line_of, number_format
from smc.formats._text.sheet import Sheet, is_whole

_HEADER = 4
_COARSEST_ACCURACY = 1e-3


def _shapes(n: int, m: int) -> dict[str, tuple[int, int]]:
    boundary = {"boundary_local": (n, n), "boundary_down": (m, n), "boundary_up": (n, m)}
    return boundary | dict.fromkeys(("down", "local", "up"), (m, m))


def _announced(sheet: Sheet) -> dict[str, tuple[int, int]]:
    """The blocks that the header announces; none if it is not MAMSolver's."""
    cells = [cell for index in range(min(len(sheet), 3)) for cell in sheet.cells(index)[:3]][:3]
    if len(sheet.values) < _HEADER or len(cells) < 3 or not all(map(is_whole, cells)):
        return {}
    n, m, count = map(int, cells)
    return _shapes(n, m) if n and m and count in (1, 3) and sheet.values[3] >= 0 else {}


def _length(shapes: dict[str, tuple[int, int]]) -> int:
    return _HEADER + sum(rows * columns for rows, columns in shapes.values())


def fits(sheet: Sheet) -> bool:
    """Whether the header accounts for every number, and this is no chance of a plain matrix."""
    if not (shapes := _announced(sheet)) or _length(shapes) != len(sheet.values):
        return False
    return not sheet.rectangular or 0 < sheet.values[3] <= _COARSEST_ACCURACY


def looks_like(sheet: Sheet) -> bool:
    """Whether the file starts as one of these does."""
    ends_line = _HEADER in sheet.starts[: _HEADER + 1]
    return bool(_announced(sheet)) and ends_line and 0 < sheet.values[3] <= _COARSEST_ACCURACY


def read(sheet: Sheet) -> Contents:
    """The blocks under their names. The accuracy is not used."""
    sheet.require_numbers()
    if not (shapes := _announced(sheet)):
        raise InvalidFileError(
            "MAMSolver's QBD input starts with the boundary size, the block size, a count of 1 "
            "or 3, and an accuracy."
        )
    if _length(shapes) != len(sheet.values):
        promised = f"{_length(shapes) - _HEADER:,} numbers (MAMSolver's six blocks)"
        raise broken_promise(promised, f"{len(sheet.values) - _HEADER:,}")
    ends = np.cumsum([rows * columns for rows, columns in shapes.values()])
    pieces = np.split(sheet.values[_HEADER:], ends[:-1])
    arrays = {name: p.reshape(shapes[name]) for name, p in zip(shapes, pieces, strict=True)}
    return Contents(arrays, {"kind": "qbd"}, "mamsolver")


def lines(chain: Any, digits: int | None) -> Iterator[str]:
    """The input for a QBD in continuous time."""
    if not isinstance(chain, QBD) or chain.time != "continuous":
        raise InvalidOptionError(
            "MAMSolver's input holds only a QBD in continuous time. Use .h5, .mat or .npz."
        )
    n, m = chain.boundary_up.shape
    yield f"{n}\n{m}\n3\n1e-15\n"
    for name in _shapes(n, m):
        yield "\n"
        for row in getattr(chain, name):
            yield from line_of(row, number_format(digits, short=True))
