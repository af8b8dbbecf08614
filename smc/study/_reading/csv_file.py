"""Results as CSV. A measure that is an array gets a column for each entry."""

import csv
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from smc._core.atomic import atomic_path
from smc.errors import InvalidOptionError
from smc.formats._text.cells import as_text_cell

Reader = Callable[[str, slice], NDArray[Any]]
_BLOCK_CELLS = 1 << 20
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write_csv(
    file: str | os.PathLike[str] | TextIO, columns: Sequence[str], rows: int, read: Reader
) -> None:
    """Write `rows` rows to a path or an open file, reading a block of them at a time."""
    if not isinstance(file, str | os.PathLike):
        _write(file, columns, rows, read)
        return
    refuse_results_as_target(file)
    with (
        atomic_path(file) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as stream,
    ):
        _write(stream, columns, rows, read)


def refuse_results_as_target(file: str | os.PathLike[str]) -> None:
    if Path(file).is_file():
        with Path(file).open("rb") as stream:
            if stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                raise InvalidOptionError(
                    f"{file} is an HDF5 file: choose another name to export to."
                )


def headings_of(columns: Sequence[str], read: Reader) -> list[str]:
    return [
        f"{name}{list(index) or ''}"
        for name in columns
        for index in np.ndindex(read(name, slice(0)).shape[1:])
    ]


def table_rows(columns: Sequence[str], rows: int, read: Reader) -> Iterator[Sequence[object]]:
    """The headings, then the values of each point."""
    yield (headings := headings_of(columns, read))
    step = max(1, _BLOCK_CELLS // max(len(headings), 32))
    for first in range(0, rows, step):
        arrays = (read(name, slice(first, first + step)) for name in columns)
        block = [cells for each in arrays for cells in each.reshape(len(each), -1).T.tolist()]
        yield from zip(*block, strict=True)


def _write(stream: TextIO, columns: Sequence[str], rows: int, read: Reader) -> None:
    csv.writer(stream).writerows(map(_cell, row) for row in table_rows(columns, rows, read))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return as_text_cell(value)
    return "" if isinstance(value, float) and math.isnan(value) else value
