"""A file of records, such as a log of requests: one row each, with columns of any kind."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smc._types import Array
from smc.errors import InvalidFileError, SizeLimitError
from smc.formats import _foreign
from smc.formats._binary import numpy_files, xlsx
from smc.formats._text.cells import is_number, may_be_thousands, number
from smc.formats._text.dates import is_date
from smc.formats._text.encoding import SPREADSHEET_ERROR, Text, as_text
from smc.formats._text.labelled import TOTAL

MAX_BYTES = 2**30
MISSING = re.compile(rf"|nan|nat|n/?a|null|none|-|\?|{SPREADSHEET_ERROR}", re.IGNORECASE)
_SAMPLE = 200
# Between white space, a date and its time of day are one cell.
_WORD = re.compile(r'"[^"]*"|\S*\d[-/.]\S+[-/.]\d\S* \d\d?:\d\S+(?: [AaPp][Mm])?|\S+')
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+,\d+(?:[eE][+-]?\d+)?\s*")
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,3}|\w*seconds?|tokens?|bytes?")


class Records(NamedTuple):
    """The cells by column, the names above them if there are any, and the line of each row."""

    names: list[str]
    columns: list[Sequence[str]]
    lines: Sequence[int]
    separator: str | None
    decimal: str | None

    def fault(self, row: int, message: str) -> InvalidFileError:
        """An error about a row."""
        return InvalidFileError(f"line {self.lines[row]} {message}")

    def holds(self, column: int) -> str:
        """What most cells of a column are: "numbers", "dates" or "words"."""
        cells = [cell for cell in self.columns[column][:_SAMPLE] if not MISSING.fullmatch(cell)]
        kinds = ("numbers" if is_number(c) else "dates" if is_date(c) else "words" for c in cells)
        return Counter(kinds).most_common(1)[0][0] if cells else "words"

    def numbers(self, column: int) -> Array:
        """The column's numbers, with NaN where one is missing."""
        cells = self.columns[column]
        try:
            if self.decimal == "," or "_" in "".join(cells):
                raise ValueError
            values = np.array(cells, float)
        except ValueError:
            mark = self.decimal or self._decimal_mark(cells)
            values = np.array([number(cell, mark) for cell in cells])
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            if not MISSING.fullmatch(cells[row]):
                raise self.fault(
                    row, f"has {cells[row][:40]!r} in column {column + 1}, which is not a number."
                )
        return values

    def _decimal_mark(self, cells: Sequence[str]) -> str:
        commas = [row for row, cell in enumerate(cells) if cell.rfind(",") > cell.rfind(".")]
        if not commas:
            return "."
        # Semicolons separate cells only where the comma is the decimal mark.
        if self.separator != ";" and all(may_be_thousands(cells[row]) for row in commas):
            if any("," in cell and "." in cell for cell in cells):
                return "."
            raise self.fault(
                commas[0],
                f"has {cells[commas[0]]!r}, whose comma may mark thousands. Say which is the "
                'decimal mark with decimal="," or decimal=".".',
            )
        return ","


def read(path: Path, sheet: str | None, decimal: str | None) -> Records:
    """CSV with any separator, columns between spaces, or a sheet of a workbook."""
    with path.open("rb") as file:
        if len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise SizeLimitError(f"the file is past the limit of {MAX_BYTES:,} bytes.")
    _foreign.refuse_binary(data)
    if data.startswith(numpy_files.NPZ) and xlsx.looks_like(data):
        return _records(xlsx.only_sheet(data, sheet), ";", decimal)
    text = as_text(data)
    if not text.lines:
        raise InvalidFileError("the file is empty, or holds only comments.")
    return _records(text, _separator(text, decimal), decimal)


def _rows(lines: Sequence[str], separator: str | None) -> list[list[str]]:
    if separator is None:
        return [[cell.strip('"') for cell in _WORD.findall(line)] for line in lines]
    try:
        # Line by line, so that a stray quote cannot swallow the rows after it.
        rows = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if '"' in line
            else line.split(separator)
            for line in lines
        )
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise InvalidFileError(f"this is no table ({error}). Save it as CSV.") from None


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _separator(text: Text, decimal: str | None) -> str | None:
    """The first separator that most of the last lines have, and that leaves values in them."""
    sample = text.lines[-_SAMPLE:]
    if decimal != "." and 2 * sum(map(bool, map(_DECIMAL_COMMA.fullmatch, sample))) > len(sample):
        headings = [line for line in text.lines[:8] if re.search(r"[^\W\deE]", line)]
        if decimal == "," or (headings and "," not in headings[-1]):
            return None
        if not headings:
            raise InvalidFileError(
                f"{sample[-1].strip()!r} may be one number with a decimal comma, or two numbers. "
                'Say which with decimal="," or decimal=".".'
            )
    for separator in ";\t|,":
        rows = [row for row in _rows(sample, separator) if len(row) > 1]
        if 2 * sum(any(map(_is_value, row)) for row in rows) > len(sample):
            spaced = _rows(sample, None)
            if separator != "," or not all(len(r) > 1 and all(map(_is_value, r)) for r in spaced):
                return separator
    return None


def _records(text: Text, separator: str | None, decimal: str | None) -> Records:
    rows, lines = _rows(text.lines, separator), list(text.numbers)
    if len(rows) > 1 and any(map(TOTAL.fullmatch, rows[-1])):
        del rows[-1], lines[-1]
    width = Counter(map(len, rows[-_SAMPLE:])).most_common(1)[0][0]
    usual = Counter(tuple(map(_is_value, row)) for row in rows[-_SAMPLE:]).most_common(1)[0][0]

    def is_record(row: list[str]) -> bool:
        """A title has words where the records have values, or has too few cells."""
        expected = [cell for cell, is_value in zip(row, usual, strict=False) if is_value]
        fits = all(_is_value(cell) or MISSING.fullmatch(cell) for cell in expected)
        return fits and len(row) >= width and any(map(_is_value, expected))

    first = next((index for index, row in enumerate(rows) if is_record(row)), None)
    if first is None:
        raise InvalidFileError("there are no rows of numbers or dates in this file.")
    # A line with some values may be a spoilt first record, and must not pass for a title.
    while first and len(rows[first - 1]) == width > 1 and any(map(_is_value, rows[first - 1])):
        first -= 1
    comments = (line.lstrip("#%!@ ") for n, line in text.comments.items() if n < lines[first])
    above = [*_rows(list(comments), separator), *rows[:first]]
    # R leaves out the heading of its row numbers.
    padded = ([""] * (len(row) == width - 1 > 0) + row for row in above)
    names = [row[:width] for row in padded if len(row) >= width and not any(row[width:])]
    repeated = names[-1] if names else None
    kept = [index for index in range(first, len(rows)) if rows[index] != repeated]
    for index in kept:
        if any(rows[index][width:]) or (separator is None and len(rows[index]) != width):
            raise InvalidFileError(
                f"line {lines[index]} has {len(rows[index])} values, but most lines have {width}."
            )
    columns = zip(*(rows[i][:width] + [""] * (width - len(rows[i])) for i in kept), strict=True)
    # Above the records there may be a line of units, below the line of names.
    titles = [" ".join(filter(None, each)) for each in zip(*_heading_rows(names), strict=True)]
    return Records(titles, list(columns), [lines[index] for index in kept], separator, decimal)


def _heading_rows(rows: list[list[str]]) -> list[list[str]]:
    full = [row for row in rows if 2 * sum(map(bool, row)) > len(row)]
    has_units = len(full) > 1 and all(_UNIT.fullmatch(cell) for cell in full[-1])
    return full[-2:] if has_units else (full or rows)[-1:]
