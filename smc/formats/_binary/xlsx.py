"""Excel's workbooks, through openpyxl. Each sheet becomes the text of a CSV file."""

import io
import warnings
import zipfile
from typing import Any

from smc.errors import InvalidFileError, SizeLimitError
from smc.formats._assembly.contents import damage_reported
from smc.formats._text.encoding import Text, plain_characters

MAX_CELLS, MAX_UNPACKED_BYTES = 10**7, 2**29


def looks_like(data: bytes) -> bool:
    """Whether a zip archive is a workbook."""
    return b"xl/workbook.xml" in data


def sheets(data: bytes) -> dict[str, Text]:
    """The sheets that are not empty. A formula gives the value that was saved with it."""
    import openpyxl

    with damage_reported("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise SizeLimitError(
                    f"the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. "
                    "Save the sheet as CSV."
                )
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            for computed in (True, False)
        )
        texts = {sheet.title: _text(sheet, formulas[sheet.title]) for sheet in values.worksheets}
    return {name: text for name, text in texts.items() if text.lines}


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs write them wrongly
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 1
        if cells > MAX_CELLS:
            raise SizeLimitError(
                f"the sheet {sheet.title!r} is past the limit of {MAX_CELLS:,} cells. "
                "Save it as CSV."
            )
        rows.append(row)
    return rows


def _text(sheet: Any, with_formulas: Any) -> Text:
    from openpyxl.utils import get_column_letter

    rows = _rows(sheet)
    if any(None in row for row in rows):
        for number, (row, written) in enumerate(zip(rows, _rows(with_formulas), strict=True), 1):
            for column, (value, formula) in enumerate(zip(row, written, strict=True), 1):
                if value is None and formula is not None:
                    raise InvalidFileError(
                        f"cell {get_column_letter(column)}{number} of the sheet {sheet.title!r} "
                        "has a formula that was never computed. Open the workbook, and save it."
                    )
    filled = {
        number: cells for number, row in enumerate(rows, 1) if any(cells := list(map(_cell, row)))
    }
    # The table may stand anywhere; most of its lines start in its first column.
    starts = [next(j for j, cell in enumerate(cells) if cell) for cells in filled.values()]
    margin = max(set(starts), key=lambda start: (starts.count(start), -start), default=0)
    lines = {number: ";".join(cells[margin:]) for number, cells in filled.items()}
    lines = {number: line for number, line in lines.items() if line.strip(";")}
    return Text(list(lines.values()), list(lines), {})


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return repr(value)
    text = " ".join(plain_characters(str(value)).split())
    return '"' + text.replace('"', '""') + '"' if text else ""
