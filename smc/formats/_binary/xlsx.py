"""Excel's workbooks, through openpyxl. Each sheet becomes the text of a CSV file."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smc._core.labels import as_values, named
from smc.errors import InvalidFileError, SizeLimitError
from smc.formats._assembly.contents import Contents, Headings, damage_reported
from smc.formats._text.encoding import Text, plain_characters
from smc.formats._text.sheet import as_sheet

MAX_CELLS, MAX_UNPACKED_BYTES = 10**7, 2**29


def looks_like(data: bytes) -> bool:
    """Whether a zip archive is a workbook."""
    return b"xl/workbook.xml" in data


def read(data: bytes, wanted: str | None, read_table: Callable[[Text], Contents]) -> Contents:
    """Each sheet with a table is a variable. A lone one, or the `wanted` one, is the file."""
    texts = _sheets(data)
    if wanted is not None and wanted in texts:
        texts = {wanted: texts[wanted]}
    elif len(texts) > 1:
        texts = {name: text for name, text in texts.items() if not _is_remarks(text)}
    tables, faults = {}, {}
    for name, text in texts.items():
        try:
            tables[name] = read_table(text)
        except InvalidFileError as error:
            faults[name] = re.sub(r"\bline (?=\d)", "row ", str(error))
    if faults:
        name, fault = next(iter(faults.items()))
        choose = f' To read another sheet, give variable="{next(iter(tables))}".' if tables else ""
        raise InvalidFileError(f"in the sheet {name!r}, {fault}{choose}")
    if not tables:
        raise InvalidFileError("no sheet of this workbook holds a table of numbers.")
    contents = Contents({name: each.arrays[""] for name, each in tables.items()}, format="xlsx")
    contents.headings = {name: each.headings[""] for name, each in tables.items() if each.headings}
    if len(tables) == 1:
        contents.facts = next(iter(tables.values())).facts
    _sort_alike(contents)
    return contents


def only_sheet(data: bytes, wanted: str | None) -> Text:
    """The `wanted` sheet, or else the one that holds more than a few lines."""
    texts = _sheets(data)
    if wanted is None:
        longest = max((len(text.lines) for text in texts.values()), default=0)
        found = [name for name, text in texts.items() if len(text.lines) >= min(longest, 20)]
    else:
        found = [wanted] if wanted in texts else []
    if len(found) != 1:
        raise InvalidFileError(
            f'the sheets with contents are {named(texts) or "none"}. Name one, as in sheet="...".'
        )
    return texts[found[0]]


def _is_remarks(text: Text) -> bool:
    """Words, with at most one line of numbers, such as a date or a version."""
    sheet = as_sheet(text, None)
    has_words = sheet.counts.sum() < sheet.widths.sum()
    return bool(has_words and np.count_nonzero(sheet.counts) < 2)


def _sort_alike(contents: Contents) -> None:
    """Put sheets that have the same labels, as the blocks of a chain do, in one order."""
    orders: dict[frozenset[Any], Sequence[Any]] = {}
    for name, headings in contents.headings.items():
        sides = list(headings)
        for axis, labels in enumerate(sides):
            if labels and len(set(labels := as_values(labels))) == len(labels):
                sides[axis] = order = orders.setdefault(frozenset(labels), labels)
                place = {label: index for index, label in enumerate(labels)}
                places = [place[label] for label in order]
                contents.arrays[name] = contents.arrays[name].take(places, axis)
        contents.headings[name] = Headings(*sides)


def _sheets(data: bytes) -> dict[str, Text]:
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


def _value(cell: Any) -> Any:
    """A formula whose saved result is the empty text has that type, and no value."""
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs write them wrongly
    rows, cells = [], 0
    for row in sheet.iter_rows():
        cells += len(row) + 1
        if cells > MAX_CELLS:
            raise SizeLimitError(
                f"the sheet {sheet.title!r} is past the limit of {MAX_CELLS:,} cells. "
                "Save it as CSV."
            )
        rows.append(tuple(map(_value, row)))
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
