"""A table whose rows and columns carry the same labels, whatever those look like.

That they recur is what shows 10 and 20, or Total, to be labels of states.
"""

import re

import numpy as np

from smc._core.labels import as_values, in_common_terms
from smc._types import Array
from smc.formats._assembly.contents import Headings
from smc.formats._text.cells import is_number
from smc.formats._text.sheet import Sheet

TOTAL = re.compile(r"(?:(?:row|column|grand) )?(?:totals?|sums?|Σ):?", re.IGNORECASE)
_TITLE_LINES = 12


def find(sheet: Sheet, *, chain: bool) -> tuple[Array, Headings] | None:
    """The numbers and their labels, if the sheet is such a table."""
    width = int(sheet.widths[-1])
    for index in range(min(len(sheet) - 2, _TITLE_LINES)):
        heading = sheet.cells(index)
        if not width - 1 <= len(heading) <= width or (sheet.widths[index + 1 :] != width).any():
            continue
        # The cell that a heading lacks is its corner, unless it ends in an empty one.
        blank = [""] * (width - len(heading))
        is_whole = sheet.lines[index].count(sheet.dialect.separator or "\n") == width - 1
        heading = heading + blank if is_whole else blank + heading
        body = sheet.part(index + 1)
        is_text = np.atleast_1d(np.isnan(body.values.reshape(len(body), width)).all(0))
        # Labels that are numbers stand first, or after the row numbers that pandas writes.
        first = [0, 1] if width > 3 else [0]
        for column in dict.fromkeys([*first, *np.flatnonzero(is_text).tolist()]):
            # Other columns of words are remarks.
            data = [j for j in range(width) if j != column and not is_text[j]]
            data = [
                j for j in data if (j, column) != (0, 1) and not _is_row_number(body, heading, j)
            ]
            if is_number(heading[column]) or not all(heading[j] for j in data):
                continue
            if found := _table(body, column, data, heading, chain):
                return found
    return None


def _is_row_number(body: Sheet, heading: list[str], column: int) -> bool:
    """Whether a column without a name counts the rows."""
    return not heading[column] and bool((np.diff(body.values[column :: len(heading)]) == 1).all())


def _table(
    body: Sheet, column: int, data: list[int], heading: list[str], chain: bool
) -> tuple[Array, Headings] | None:
    """The columns `data`, if the labels in `column` are their names."""
    names = [heading[j] for j in data]
    remarks = [name for j, name in enumerate(heading) if j != column and j not in data]
    if len(body) > 2 * len(names) + 1 or len(set(names)) < len(names):
        return None
    labels = [body.cells(index)[column] for index in range(len(body))]
    rows, columns = in_common_terms(labels, names)
    shared = set(rows) & set(columns)
    if len(set(rows)) < len(rows) or 2 * len(shared) < len(columns) or not all(labels):
        return None
    # A symmetric matrix with a spoilt first cell looks the same, but makes no chain.
    if not chain and any(
        is_number(str(label)) and type(label) is not int for label in as_values(labels)
    ):
        return None
    table = body.values.reshape(len(body), -1)[:, data]
    if np.isnan(table).any() and not any(map(is_number, labels)):
        row, place = np.argwhere(np.isnan(table))[0]
        raise body.not_a_number(row, data[place])
    # A column of words under a state's name is a fault, and no remark.
    if np.isnan(table).any() or not set(labels).isdisjoint(remarks):
        return None
    table, labels, names = _without_totals(table, labels, names)
    return table, Headings(labels, names)


def _without_totals(
    table: Array, labels: list[str], names: list[str]
) -> tuple[Array, list[str], list[str]]:
    """A label on both sides is a state's, unless its row holds the sums of the others."""
    if labels[-1] == names[-1]:
        is_margin = TOTAL.fullmatch(labels[-1]) or labels[-1] == "All"
        with np.errstate(over="ignore", invalid="ignore"):
            are_sums = np.allclose(table[:-1, :-1].sum(0), table[-1, :-1], 1e-2, 0)
        if is_margin and len(labels) > 2 and are_sums:
            return table[:-1, :-1], labels[:-1], names[:-1]
    rows = [i for i, label in enumerate(labels) if label in names or not TOTAL.fullmatch(label)]
    columns = [j for j, name in enumerate(names) if name in labels or not TOTAL.fullmatch(name)]
    return table[np.ix_(rows, columns)], [labels[i] for i in rows], [names[j] for j in columns]
