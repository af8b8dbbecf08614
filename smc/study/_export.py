"""Results as CSV."""

import csv
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, TextIO

import h5py
from numpy.typing import NDArray

from smc._core.atomic import atomic_path
from smc.errors import InvalidOptionError

Reader = Callable[[str, slice], NDArray[Any]]
_BLOCK_ROWS = 1 << 15
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(
    file: str | os.PathLike[str] | TextIO, columns: Sequence[str], rows: int, read: Reader
) -> None:
    """Write `rows` rows to a path or an open file, reading a block of them at a time."""
    if not isinstance(file, str | os.PathLike):
        _write(file, columns, rows, read)
        return
    if h5py.is_hdf5(file):
        raise InvalidOptionError(f"{file} is an HDF5 file: choose another name for the CSV.")
    with (
        atomic_path(file) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as stream,
    ):
        _write(stream, columns, rows, read)


def _write(stream: TextIO, columns: Sequence[str], rows: int, read: Reader) -> None:
    writer = csv.writer(stream)
    writer.writerow(map(_cell, columns))
    for first in range(0, rows, _BLOCK_ROWS):
        block = [read(name, slice(first, first + _BLOCK_ROWS)).tolist() for name in columns]
        writer.writerows(zip(*(map(_cell, values) for values in block), strict=True))


def _cell(value: object) -> object:
    if isinstance(value, str):
        risky = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return f"'{value}" if risky else value
    return "" if isinstance(value, float) and math.isnan(value) else value
