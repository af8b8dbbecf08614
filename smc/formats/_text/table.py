"""A matrix row by row: MATLAB text and CSV, with any title, labels and totals around it."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smc._core.labels import in_common_terms
from smc._types import Array
from smc.errors import InvalidFileError
from smc.formats._assembly.contents import Contents, Headings, Matrix, dense, side_by_side
from smc.formats._text import labelled
from smc.formats._text.cells import as_text_cell
from smc.formats._text.encoding import SPREADSHEET_ERROR, line_of, number_format
from smc.formats._text.labelled import TOTAL
from smc.formats._text.sheet import Sheet, is_whole

# A cell that stands for a number and so is no label: a missing value, or a number with dirt on it.
_NO_LABEL = re.compile(
    rf"[+-]?(?:nan|inf|infinity)|n/?a|null|none|[-?]|{SPREADSHEET_ERROR}"
    r"|\W*\d*\.\d+(?:e[+-]?\d+)?\W*|[+-]?[\d.]+e[+-]?\d+|\[+\d+|\d+[\];]+",
    re.IGNORECASE,
)


def read(sheet: Sheet, *, chain: bool) -> Contents:
    """The matrix in `sheet`. If it is to be a `chain`, its shape may show numbers to be labels."""
    if not sheet.counts.any():
        raise sheet.fault(
            len(sheet) - 1,
            f"is {sheet.lines[-1][:40]!r}, and the file has no numbers that "
            "stand alone. Save only the entries, a row on each line. If it lists observed "
            "moves or states, count them first, as pandas.crosstab does.",
        )
    matrix, headings = labelled.find(sheet, chain=chain) or _by_layout(sheet, chain)
    matrix, headings = _in_order_of_rows(matrix, headings)
    format = "csv" if sheet.dialect.separator in (",", ";") else "matlab"
    return Contents({"": np.ascontiguousarray(matrix)}, format=format, headings={"": headings})


def _by_layout(sheet: Sheet, chain: bool) -> tuple[Array, Headings]:
    """The numbers and their labels, told apart by where the words stand."""
    if len(sheet) > 1 and any(map(TOTAL.fullmatch, sheet.cells(-1))):
        sheet = sheet.part(0, len(sheet) - 1)
    fullest = len(sheet) - 1 - int(sheet.counts[::-1].argmax())
    numeric = ~np.isnan(sheet.row(fullest))
    first = next((i for i in range(fullest) if not _is_heading(sheet, i, numeric)), fullest)
    headings, body = [sheet.cells(index) for index in range(first)], sheet.part(first)
    table = _rectangle(body, fullest - first, numeric)

    labels = _row_labels(body, numeric)
    if labels is None and numeric.any() and _is_index_column(body, headings, len(numeric), chain):
        numeric[0], labels = False, _column(body, 0)
    # A heading that is one cell short has no corner above the row labels.
    names = [[""] * (len(numeric) - len(h)) + h for h in headings if 0 <= len(numeric) - len(h) < 2]
    for heading in names:
        numeric &= [not TOTAL.fullmatch(name) for name in heading]
    if not numeric.any():
        raise InvalidFileError("there are no numbers in this file besides labels and totals.")
    _require_filled(sheet, headings, len(numeric))
    matrix = table[:, numeric]
    named = [_chosen(heading, numeric) for heading in names]
    if chain and _is_index_row(_chosen(body.cells(0), numeric), len(matrix)):
        named.append(_chosen(body.cells(0), numeric))
        matrix, labels = matrix[1:], labels and labels[1:]
    # Of several lines above the numbers, one that matches the rows names the columns; or the last.
    named = [each for each in named if all(each)]
    matching = [each for each in named if labels and _are_same_states(labels, each)]
    return matrix, Headings(labels, (matching or named)[-1] if named else None)


def _are_same_states(labels: Sequence[Any], names: Sequence[Any]) -> bool:
    rows, columns = in_common_terms(labels, names)
    return len(set(rows)) == len(rows) == len(columns) and set(rows) == set(columns)


def _require_filled(sheet: Sheet, headings: list[list[str]], width: int) -> None:
    """Empty cells at the end of each row are no columns, unless they have names."""
    if not headings or sheet.dialect.separator is None or len(headings[-1]) <= width:
        return
    if sheet.lines[-1].count(sheet.dialect.separator) + 1 == len(headings[-1]):
        name = headings[-1][width]
        raise sheet.fault(len(headings), f"has nothing under {name!r}. Write 0 for a zero.")


def counts_up(cells: list[str]) -> bool:
    """Whether `cells` are 0, 1, ... or 1, 2, ..."""
    first = int(cells[:1] == ["1"])
    return len(cells) > 1 and all(cell == str(n) for n, cell in enumerate(cells, first))


def _chosen(cells: list[str], mask: NDArray[np.bool_]) -> list[str]:
    return [cell for cell, wanted in zip(cells, mask, strict=True) if wanted]


def _column(sheet: Sheet, column: int) -> list[str]:
    return [sheet.cells(index)[column] for index in range(len(sheet))]


def _is_heading(sheet: Sheet, index: int, numeric: NDArray[np.bool_]) -> bool:
    """Whether a row above the data is a title or column labels, and not data with a fault."""
    cells, count, width = sheet.cells(index), sheet.counts[index], len(numeric)
    if count == len(cells):
        return len(cells) == width - 1 and counts_up(cells)
    if len(cells) == width and not cells[0] and all(map(is_whole, cells[1:])):
        return len(set(cells)) == width
    if len(cells) == width and np.array_equal(np.isnan(sheet.row(index)), ~numeric):
        return False
    if len(cells) == width and any(map(_NO_LABEL.fullmatch, _chosen(cells, numeric))):
        words = _chosen(cells, numeric & np.isnan(sheet.row(index)))
        is_spoilt = any(_NO_LABEL.fullmatch(word) and re.search(r"\d", word) for word in words)
        return count < numeric.sum() / 2 and not (is_spoilt or all(map(_NO_LABEL.fullmatch, words)))
    if len(cells) == width and counts_up(cells[1:]):
        return True
    has_one_whole = count == 1 and any(map(is_whole, cells))
    has_more_words = len(cells) - count > max(count, 1) + (~numeric).sum()
    return count < numeric.sum() / 2 or has_one_whole or has_more_words


def _rectangle(body: Sheet, model: int, numeric: NDArray[np.bool_]) -> Array:
    """The rows as a matrix, if all have numbers where row `model` has."""
    width = len(numeric)
    if (body.widths != width).any():
        index = int((body.widths != width).argmax())
        spoilt = np.isnan(body.row(index))[:width] & numeric[: body.widths[index]]
        if spoilt.any():
            raise body.not_a_number(index, spoilt.argmax())
        cut = " The file may be cut short." if index == len(body) - 1 else ""
        raise body.fault(
            index,
            f"has {body.widths[index]} values, but line {body.line_numbers[model]} has {width}. "
            f"All rows of a matrix must be equally long.{cut}",
        )
    table = body.values.reshape(len(body), width)
    # A label that looks like a number may stand among other labels, but only in the first column.
    missing = np.isnan(table)
    wrong = missing & (numeric | ~missing.all(axis=0) & (np.arange(width) > 0))
    if wrong.any():
        raise body.not_a_number(*np.argwhere(wrong)[0])
    return table


def _row_labels(body: Sheet, numeric: NDArray[np.bool_]) -> list[str] | None:
    """The first column of words. Others are remarks, unless they stand in for numbers."""
    labels = None
    for column in map(int, np.flatnonzero(~numeric)):
        cells = _column(body, column)
        inside = numeric[:column].any() and numeric[column:].any()
        for index, cell in enumerate(cells):
            if inside or (_NO_LABEL.fullmatch(cell) and not _among_words(cell, cells)):
                raise body.not_a_number(index, column)
        labels = labels or (cells if all(cells) else None)
    return labels


def _among_words(cell: str, cells: list[str]) -> bool:
    """A state may be called "none" if others have ordinary names."""
    return cell.isalpha() and not all(map(_NO_LABEL.fullmatch, cells))


def _is_index_column(body: Sheet, headings: list[list[str]], width: int, chain: bool) -> bool:
    """Whether the numbers that start the rows are their labels."""
    if width < 2 or not (headings or is_whole(body.cells(0)[0])):
        return False
    column = _column(body, 0)
    if chain and counts_up(column) and (width - 1) % len(body) == 0:
        return True
    distinct = all(map(is_whole, column)) and len(set(column)) == len(column)
    for heading in headings:
        names = heading[len(heading) - width + 1 :] if len(heading) in (width, width - 1) else []
        if sorted(names) == sorted(column) or (
            names and len(heading) < width and counts_up(column)
        ):
            return True
        if len(heading) == width and heading[0].lower() in ("state", "label", "level"):
            return len(set(column)) == len(column)
        if names and distinct and len(heading) == width and (not heading[0] or counts_up(names)):
            return True
    return False


def _is_index_row(cells: list[str], rows: int) -> bool:
    """Whether the first row numbers the columns: with it, the rows can be no chain's."""
    return (
        rows > 1
        and counts_up(cells)
        and len(cells) % (rows - 1) == 0
        and (rows, len(cells)) != (2, 2)
    )


def _in_order_of_rows(matrix: Array, headings: Headings) -> tuple[Array, Headings]:
    """Sort the columns as the rows are sorted, where both carry the same labels."""
    labels, names = headings
    if not (labels and names and _are_same_states(labels, names)):
        return matrix, headings
    rows, columns = in_common_terms(labels, names)
    place = {label: column for column, label in enumerate(columns)}
    return matrix[:, [place[label] for label in rows]], Headings(rows, rows)


def matlab_lines(array: Matrix, digits: int | None) -> Iterator[str]:
    """MATLAB text: a line for each row, and blocks side by side."""
    for row in dense(side_by_side(array)):
        yield from line_of(row, number_format(digits), start=" ")


def csv_lines(array: Matrix, digits: int | None) -> Iterator[str]:
    """The same with commas."""
    for row in dense(side_by_side(array)):
        yield from line_of(row, number_format(digits, short=True), ",")


def labelled_lines(array: Matrix, labels: Sequence[Any], digits: int | None) -> Iterator[str]:
    """CSV with a line for each state: its label, then its row or its probability."""

    def quoted(cells: Sequence[Any]) -> str:
        texts = [as_text_cell(cell) if isinstance(cell, str) else str(cell) for cell in cells]
        # Outside quotes, one of these marks after a space could start a remark.
        has_remark = any(re.search(r"\s[#!%]", text) for text in texts)
        quoting: Any = csv.QUOTE_ALL if has_remark else csv.QUOTE_MINIMAL
        csv.writer(line := io.StringIO(), lineterminator="", quoting=quoting).writerow(texts)
        return line.getvalue()

    yield quoted(["state", *(labels if array.ndim == 2 else ["probability"])]) + "\n"
    for label, row in zip(labels, dense(array).reshape(len(labels), -1), strict=True):
        yield from line_of(row, number_format(digits, short=True), ",", quoted([label]) + ",")
