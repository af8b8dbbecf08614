"""A text file as rows of numbers, which all text readers start from."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from smc._types import Array
from smc.errors import InvalidFileError
from smc.formats._text.cells import Dialect, dialect_of, is_number, may_be_thousands, number
from smc.formats._text.encoding import Text

# Headings spoil the fast reading of the batch that holds them, so the first batch is short.
_FIRST_BATCH, _BATCH = 8, 20_000
_WHOLE = re.compile(r"[0-9]{1,18}")
_EXPONENT_FORM = re.compile(r"[+-]?\d*[.,]\d+[eEdD][+-]\d+")


@dataclass(frozen=True)
class Sheet:
    """Rows of any lengths. `values` holds them end to end, with NaN for what is no number."""

    lines: list[str]
    line_numbers: Sequence[int]
    dialect: Dialect
    values: Array
    widths: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """Where each row starts in `values`, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(self.widths)])

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """How many cells of each row are numbers."""
        return np.diff(np.concatenate([[0], np.cumsum(~np.isnan(self.values))])[self.starts])

    @property
    def rectangular(self) -> bool:
        """Whether all rows have the same length."""
        return bool((self.widths == self.widths[:1]).all())

    def part(self, first: int, end: int | None = None) -> "Sheet":
        """The rows from `first` up to `end`."""
        rows = slice(first, len(self) if end is None else end)
        return replace(
            self,
            lines=self.lines[rows],
            line_numbers=self.line_numbers[rows],
            values=self.values[self.starts[rows.start] : self.starts[rows.stop]],
            widths=self.widths[rows],
        )

    def without_title(self) -> "Sheet":
        """The rows from the first one that holds nothing but numbers."""
        plain = self.counts == self.widths
        return self.part(int(plain.argmax()) if plain.any() else len(self))

    def row(self, index: int) -> Array:
        """The values of a row."""
        return self.values[self.starts[index] : self.starts[index + 1]]

    def cells(self, index: int) -> list[str]:
        """The text of a row."""
        return self.dialect.split(self.lines[index])

    def sizes(self, index: int) -> list[int]:
        """The row as a header: its cells if they are a few whole numbers, and else nothing."""
        cells = self.cells(index) if index < len(self) and self.widths[index] <= 3 else []
        return [int(cell) for cell in cells] if all(map(is_whole, cells)) else []

    def in_exponent_form(self, index: int, first: int = 0) -> bool:
        """Whether a program printed this row from cell `first` on, and so told sizes from data."""
        return index < len(self) and all(map(_EXPONENT_FORM.fullmatch, self.cells(index)[first:]))

    def fault(self, index: int, message: str) -> InvalidFileError:
        """An error about a row."""
        return InvalidFileError(f"line {self.line_numbers[index]} {message}")

    def not_a_number(self, index: int, column: int | np.intp) -> InvalidFileError:
        """The error about a cell that should be a number."""
        cell = self.cells(index)[column]
        if not cell:
            return self.fault(index, f"has nothing in column {column + 1}. Write 0 for a zero.")
        return self.fault(
            index,
            f"has {cell[:40]!r} in column {column + 1}, which is not a finite number. "
            "Correct it, or start the line with # if it is a remark.",
        )

    def require_numbers(self) -> None:
        """Refuse any cell that is not a number."""
        if (wrong := self.counts != self.widths).any():
            index = int(wrong.argmax())
            raise self.not_a_number(index, int(np.isnan(self.row(index)).argmax()))

    def columns(self, count: int, what: str, *, spare: int = 0) -> Array:
        """The first `count` cells of each row as (count, rows); `spare` more may follow."""
        if (wrong := (self.widths < count) | (self.widths > count + spare)).any():
            index = int(wrong.argmax())
            raise self.fault(index, f"has {self.widths[index]} values, but should be {what}.")
        table = self.values[self.starts[:-1] + np.arange(count)[:, None]]
        if np.isnan(table).any():
            raise self.not_a_number(*np.argwhere(np.isnan(table.T))[0])
        return table

    def indices(self, column: Array, name: str, first: int, count: int) -> NDArray[np.intp]:
        """A column of `count` possible indices that start at `first`, made to start at 0."""
        wrong = (column < first) | (column >= first + count) | (column != np.floor(column))
        if wrong.any():
            index = int(wrong.argmax())
            raise self.fault(
                index,
                f"has the {name} {column[index]:.15g}, which must be a whole number from {first} "
                f"to {first + count - 1}.",
            )
        return column.astype(np.intp) - first


def is_whole(cell: str) -> bool:
    """Whether `cell` is written as a size or an index is: digits alone."""
    return bool(_WHOLE.fullmatch(cell))


def as_sheet(text: Text, decimal: str | None) -> Sheet:
    """Read every cell of `text`."""
    lines = text.lines
    dialect = dialect_of(lines, decimal)
    values, widths, commas = [np.zeros(0)], [], []
    edges = [0, *range(_FIRST_BATCH, len(lines), _BATCH), len(lines)]
    for first, end in pairwise(edges):
        table = _plain_table(lines[first:end], dialect) if first and decimal != "," else None
        if table is not None:
            values.append(table.ravel())
            widths += [table.shape[1]] * len(table)
            continue
        batch: list[float] = []
        for index in range(first, end):
            cells = dialect.split(lines[index])
            batch += _numbers(cells, decimal, "_" in lines[index])
            widths.append(len(cells))
            if decimal is None and "," in "".join(cells):
                commas.append(index)
        values.append(np.array(batch))
    flat = np.concatenate(values)
    flat[np.isinf(flat)] = math.nan
    sheet = Sheet(lines, text.numbers, dialect, flat, np.array(widths, np.intp))
    _require_clear_commas(sheet, commas)
    return sheet


def _plain_table(lines: list[str], dialect: Dialect) -> Array | None:
    try:
        table = np.loadtxt(lines, delimiter=dialect.separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if len(table) == len(lines) else None


def _numbers(cells: list[str], decimal: str | None, has_underscore: bool) -> list[float]:
    # float() would take the label 1_0 for ten.
    if decimal != "," and not has_underscore:
        try:
            return list(map(float, cells))
        except ValueError:
            pass
    return [number(cell, decimal) for cell in cells]


def _require_clear_commas(sheet: Sheet, rows: list[int]) -> None:
    """Commas inside numbers were read as decimal marks; refuse if they may be something else."""

    def numbers_with(mark: str, other: str, among: Sequence[int]) -> tuple[int, str] | None:
        for index in among:
            if mark in sheet.lines[index] and 2 * sheet.counts[index] >= sheet.widths[index]:
                for cell in sheet.cells(index):
                    if cell.rfind(mark) > cell.rfind(other) and is_number(cell):
                        return index, cell
        return None

    if (comma := numbers_with(",", ".", rows)) is None:
        return
    remedy = 'Say which is the decimal mark with decimal="," or decimal=".".'
    if point := numbers_with(".", ",", range(len(sheet))):
        where = f"line {sheet.line_numbers[point[0]]} has {point[1]!r} with a point"
        raise sheet.fault(comma[0], f"has {comma[1]!r} with a comma, but {where}. {remedy}")
    cells = (cell for index in rows for cell in sheet.cells(index) if "," in cell)
    # Semicolons separate cells only where the comma is the decimal mark.
    if sheet.dialect.separator != ";" and all(map(may_be_thousands, filter(is_number, cells))):
        raise sheet.fault(comma[0], f"has {comma[1]!r}, whose comma may mark thousands. {remedy}")
