"""Results as an Excel workbook of one sheet, laid out like the CSV."""

import math
import os
from collections.abc import Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from smc._core.atomic import atomic_path
from smc.errors import SizeLimitError
from smc.study._reading.csv_file import Reader, headings_of, refuse_results_as_target, table_rows

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384


def write_workbook(
    path: str | os.PathLike[str], columns: Sequence[str], rows: int, read: Reader
) -> None:
    """Write `rows` rows, reading a block of them at a time."""
    refuse_results_as_target(path)
    width = len(headings_of(columns, read))
    if rows >= _MOST_ROWS or width > _MOST_COLUMNS:
        raise SizeLimitError(
            f"the results have {rows:,} rows and {width:,} columns, and a sheet holds "
            f"{_MOST_ROWS - 1:,} and {_MOST_COLUMNS:,}: export them as CSV, or give --columns."
        )
    with atomic_path(path) as temporary:
        book = Workbook(write_only=True)
        sheet = book.create_sheet("results")
        sheet.freeze_panes = "A2"
        for row in table_rows(columns, rows, read):
            sheet.append([_cell(sheet, value) for value in row])
        book.save(temporary)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, bool):
        return value
    if isinstance(value, float) and math.isnan(value):
        return None
    # A sheet has no infinity, and rounds whole numbers that a float cannot hold.
    is_number = not isinstance(value, str) and math.isfinite(value) and float(value) == value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
    # With its type set, text is never a formula, and a number keeps its 17th digit.
    cell.data_type = "n" if is_number else "s"
    return cell
