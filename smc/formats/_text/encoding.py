"""The one place where bytes become lines of text, and numbers become text."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from smc._core.notices import warn
from smc._types import Array
from smc.errors import InvalidFileError

SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)"

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\u2212": "-", "\xa0": " ", "\u202f": " "}
_LOOKALIKES |= dict(zip("０１２３４５６７８９．－＋", "0123456789.-+", strict=True))
_COMMENT_MARKS = "#!%@`"
_BLANK = ' \t\f\v,;"'
_MARKED_CELL = rf'"?([{_COMMENT_MARKS}][^\s,;"{_COMMENT_MARKS}][^\r\n,;"]*)"?'
_ENDS_IN_NUMBER = r'[,;].*\d%?[\s,;"]*'
_MARKED_ROW = re.compile(_MARKED_CELL + _ENDS_IN_NUMBER)
_LABELLED_ROW = re.compile(r'"?[^\W\d][^,;]*' + _ENDS_IN_NUMBER)
_LATER_MARKED_CELL = re.compile(rf"[,;] *{_MARKED_CELL}")
_NUMBERS_AT_ONCE = 4096


class Text(NamedTuple):
    """The lines that are neither blank nor comments, their numbers from 1, and the comments."""

    lines: list[str]
    numbers: Sequence[int]
    comments: dict[int, str]


def as_text(data: bytes) -> Text:
    """Decode a file however it was saved."""
    text = plain_characters(_decoded(data))
    if "\0" in text:
        raise InvalidFileError(
            "this is neither text nor a .xlsx, .mat, .npy, .npz or HDF5 file. Save it as one."
        )
    everything = text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    numbers, comments = [], {}
    for number, line in enumerate(everything, 1):
        if not (start := line.lstrip(_BLANK)):
            continue
        if start[0] in _COMMENT_MARKS and not re.match(SPREADSHEET_ERROR, start):
            comments[number] = start.rstrip(_BLANK)
        elif not start.isspace():
            numbers.append(number)
    if rows := _rows_among_comments(text, everything, comments):
        numbers = sorted([*numbers, *rows])
        comments = {number: line for number, line in comments.items() if number not in rows}
    if numbers and numbers[-1] == len(everything):
        _refuse_cut_number(everything[-2:], numbers[-1])
    return Text([everything[number - 1] for number in numbers], numbers, comments)


def _rows_among_comments(text: str, lines: list[str], comments: dict[int, str]) -> set[int]:
    """The numbers of the lines that start with a label such as #1, and so are no comments.

    What shows a label is that it also stands further along some line: in the heading of a table,
    or as the target of a transition.
    """
    first_cells = {n: found[1] for n in comments if (found := _MARKED_ROW.fullmatch(lines[n - 1]))}
    if not first_cells:
        return set()
    labels = set(first_cells.values()) & set(_LATER_MARKED_CELL.findall(text))
    if not labels:
        _warn_of_lost_row(lines, first_cells, comments)
        return set()
    marks = {label[0] for label in labels}
    rows = {number for number, cell in first_cells.items() if cell[0] in marks}
    # A heading with an empty corner starts with a label too.
    return rows | {n for n, line in comments.items() if re.split('[,;"]', line)[0] in labels}


def _warn_of_lost_row(lines: list[str], rows: dict[int, str], comments: dict[int, str]) -> None:
    """Such a line among rows that have labels may be one of them, or one that was commented out."""
    data = (line for n, line in enumerate(lines, 1) if n not in comments and line.strip(_BLANK))
    shapes = {_cell_count(line) for line in islice(data, 100) if _LABELLED_ROW.fullmatch(line)}
    for number, cell in rows.items():
        if _cell_count(lines[number - 1]) in shapes:
            warn(
                f"line {number} starts with {cell[0]}, and was left out as a comment. If "
                f"{cell[:40]!r} is a label, put an apostrophe before it."
            )
            return


def _cell_count(line: str) -> int:
    return len(re.split("[,;]", line.rstrip(_BLANK)))


def plain_characters(text: str) -> str:
    """The text without the characters that only look like digits, signs and spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    return text


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # Without a mark, UTF-16 shows in the zero that goes with each ASCII character.
    head = data[:400]
    for name, zeros, others in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        if encoding is None and 2 * zeros.count(0) > len(zeros) and 0 not in others:
            encoding = f"utf-16-{name}"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            # Numbers are the same in every code page, so only a label can come out wrong.
            return data.decode("cp1252", errors="replace")
        raise InvalidFileError(
            f"this {encoding.upper()} text is damaged or cut short at byte {error.start}. "
            "Copy or save it again."
        ) from None


def _refuse_cut_number(ending: list[str], line: int) -> None:
    """A file of numbers of one width that ends inside a narrower one, with no line end."""
    *before, last = re.split(r"[\s,;]+", " ".join(part[-200:] for part in ending))[-4:]
    forms = {re.sub(r"\d", "0", cell.lstrip("+-").replace("-", "+")) for cell in before}
    form = forms.pop() if len(forms) == 1 and len(before) == 3 else ""
    cut = re.sub(r"\d", "0", last.lstrip("+-").replace("-", "+"))
    if re.fullmatch(r"0\.0{7,}[eEdD]\+00", form) and cut and cut != form and form.startswith(cut):
        raise InvalidFileError(
            f"line {line} stops in the middle of a number, at {last!r}: the file is cut short. "
            "If the number is whole, end the line."
        )


def number_format(digits: int | None, *, short: bool = False) -> str:
    """A %-format with `digits` significant digits; by default with all that float64 has."""
    return "%r" if short and digits is None else f"%.{(digits or 17) - 1}e"


def line_of(values: Array, form: str, separator: str = " ", start: str = "") -> Iterator[str]:
    """The pieces of one line that holds `values`."""
    for first in range(0, len(values), _NUMBERS_AT_ONCE):
        piece = values[first : first + _NUMBERS_AT_ONCE].tolist()
        yield (separator if first else start) + separator.join([form] * len(piece)) % tuple(piece)
    yield "\n"


def entry_lines(indices: Sequence[Any], values: Array, form: str) -> Iterator[str]:
    """A line for each entry of a sparse array: its indices, then its value."""
    line = "%d " * len(indices) + form + "\n"
    for first in range(0, len(values), _NUMBERS_AT_ONCE):
        columns = [each[first : first + _NUMBERS_AT_ONCE].tolist() for each in (*indices, values)]
        yield "".join([line % entry for entry in zip(*columns, strict=True)])


def write_text(path: Path, pieces: Iterable[str]) -> None:
    """Write with Unix line ends. All but labels is ASCII, which every reader of these takes."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(pieces)
