"""Splitting a line into cells, and reading a cell as a number."""

import csv
import math
import re
from typing import NamedTuple

from smc.errors import InvalidFileError
from smc.formats._text.encoding import SPREADSHEET_ERROR

_SAMPLE_LINES, _SAMPLE_WIDTH = 40, 600
_REMARK = re.compile(rf"(?<=[\d.])\s+(?:(?!{SPREADSHEET_ERROR})#|!|%+\s*[^\W\d]).*")
# Fortran writes D for E, and drops the letter where the exponent has three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|(\S*\.\d+)([+-]\d{3})")
_FRACTION = re.compile(r"([+-]?\d+)/(\d+)")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
# What is left when numbers are split at the wrong character.
_RUN = re.compile(r"[\d\s.,;eEdD+-]*[\s,;][\d\s.,;eEdD+-]*")
# Text that starts like this is a formula to a spreadsheet, or a comment to our reader.
_NEEDS_APOSTROPHE = re.compile(r"'*(?:\s*[=+\-@#!%`]|[\t\r])")


def as_text_cell(text: str) -> str:
    """`text` as a cell that stays text. An apostrophe in front is how spreadsheets mark one."""
    return f"'{text}" if _NEEDS_APOSTROPHE.match(text) else text


def _without_apostrophe(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _NEEDS_APOSTROPHE.match(cell) else cell


def number(cell: str, decimal: str | None = None) -> float:
    """The finite number in `cell`, or NaN. With no `decimal`, either mark is taken for it."""
    if _SPACED.fullmatch(cell):
        cell = re.sub("[ '’]", "", cell)
    if "," in cell or decimal == ",":
        mark = decimal or ("." if cell.rfind(".") > cell.rfind(",") else ",")
        other = "," if mark == "." else "."
        if cell.endswith(",") or (other in cell and not _GROUPED[mark].fullmatch(cell)):
            return math.nan
        cell = cell.replace(other, "").replace(",", ".")
    try:
        if found := _NUMBER.fullmatch(cell):
            value = float(f"{found[1] or found[3]}e{found[2] or found[4] or 0}")
        elif found := _FRACTION.fullmatch(cell):
            value = float(found[1]) / float(found[2])
        else:
            value = float(cell[:-1].rstrip() + "e-2") if cell.endswith("%") else math.nan
    except (ValueError, ZeroDivisionError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return not math.isnan(number(cell))


def may_be_thousands(cell: str) -> bool:
    """Whether the comma in a number like 1,250 could as well group digits."""
    return "." not in cell and bool(_GROUPED["."].fullmatch(cell))


class Dialect(NamedTuple):
    """How a file separates its cells; with no `separator`, by any white space."""

    separator: str | None = None
    keeps_empty: bool = True

    def split(self, line: str) -> list[str]:
        """The cells of `line`, without quotes, a closing remark or empty cells at the end."""
        if '"' in line:
            cells = self._unquoted(line)
        else:
            if "#" in line or "!" in line or "%" in line:
                line = _REMARK.sub("", line)
            if self.separator is None:
                return line.split()
            cells = line.split(self.separator)
        cells = [cell.strip() for cell in cells]
        if "'" in line:
            cells = list(map(_without_apostrophe, cells))
        if self.separator == "\t" and " " in line:
            cells = [part for cell in cells for part in _numbers_apart(cell)]
        while cells and not cells[-1]:
            cells.pop()
        return cells if self.keeps_empty else [cell for cell in cells if cell]

    def _unquoted(self, line: str) -> list[str]:
        line = line if self.separator else line.replace("\t", " ").strip()
        try:
            return next(csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True))
        except csv.Error:
            return [line]


def _numbers_apart(cell: str) -> list[str]:
    parts = cell.split()
    are_numbers = len(parts) > 1 and all(map(is_number, parts)) and not is_number(cell)
    return parts if are_numbers else [cell]


def dialect_of(lines: list[str], decimal: str | None) -> Dialect:
    """The separator that makes numbers of the last lines, which are data and not headings."""
    sample = [line[:_SAMPLE_WIDTH] for line in lines[-_SAMPLE_LINES:]]
    by_space = _numbers_found(sample, Dialect())
    for separator in ";\t,":
        having = [line for line in sample if separator in line]
        if separator == decimal and not any('"' in line for line in having):
            continue
        found = _numbers_found(having, Dialect(separator))
        if found and 2 * found >= by_space:
            if separator == "," and decimal is None:
                _refuse_column_of_decimals(sample)
            return Dialect(separator, separator != "\t" or _tabs_mark_cells(lines))
    return Dialect()


def _numbers_found(lines: list[str], dialect: Dialect) -> int:
    total = 0
    for line in lines:
        cells = dialect.split(line)
        if len(line) == _SAMPLE_WIDTH and len(cells) > 1:
            cells.pop()  # it was cut
        words = [cell for cell in cells if not is_number(cell)]
        # Split at its commas, "0,5 100,5" would seem to hold the number 5 100.
        suspects = [c for c in cells if " " in c and dialect.separator == ","]
        if not any(map(_RUN.fullmatch, words + suspects)):
            total += len(cells) - len(words)
    return total


def _tabs_mark_cells(lines: list[str]) -> bool:
    """Whether two tabs enclose an empty cell, as from a spreadsheet, or only align the numbers."""
    tabbed = [line for line in lines[-_SAMPLE_LINES:] if "\t" in line.strip()]
    same_count = len({line.count("\t") for line in tabbed}) == 1
    return same_count and not all(
        line.startswith("\t") or "\t\t" in line.strip() for line in tabbed
    )


def _refuse_column_of_decimals(sample: list[str]) -> None:
    rows = [line.strip() for line in sample if "," in line and re.match(r"\s*[+-]?\d", line)]
    if not rows or not all(re.fullmatch(r"[+-]?\d+,\d+(?:[eEdD][+-]?\d+)?", row) for row in rows):
        return
    if all(row.startswith("0,") for row in rows) or any(re.search(r",0\d", row) for row in rows):
        raise InvalidFileError(
            f"{rows[0]!r} may be one number with a decimal comma, or two numbers. "
            'Say which with decimal="," or decimal=".".'
        )
