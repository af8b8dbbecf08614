"""A matrix as NumPy prints it, or as Python, MATLAB or JSON spell it, turned into plain rows."""

import re

from smc.errors import InvalidFileError
from smc.formats._text.encoding import Text

_OPENING = re.compile(r"\s*(?:[\w.]+\s*=\s*)?(?:[\w.]+\()?\[(?!,|\d+,\])")
_CLOSING = re.compile(r"\](?:[,\s]*dtype=[\w.]+)?[\s);]*$")
_PIECES = re.compile(r"([\[\];])")


def without_brackets(text: Text) -> Text:
    """One line for each row. Any other text is returned as it is."""
    first = next((i for i, line in enumerate(text.lines[:8]) if _OPENING.match(line)), None)
    if first is None:
        return text
    if not (closing := _CLOSING.search(text.lines[-1])):
        if re.search(r"\[\[|=\s*\[", text.lines[first]):
            raise InvalidFileError(
                f"line {text.numbers[first]} opens a bracket that the last line does not close. "
                "The file is cut short, or holds more than one matrix."
            )
        return text
    lines = text.lines[first:]
    lines[-1] = lines[-1][: closing.start()]
    lines[0] = lines[0].partition("[")[2]
    # Inside inner brackets a row may run over lines; without them, the end of a line ends it.
    nested = any("[" in line for line in lines)
    rows: list[tuple[int, list[str]]] = []
    is_open = False
    for number, line in zip(text.numbers[first:], lines, strict=True):
        line = re.sub(r"(?:#|%\s*[^\W\d]).*", "", line).rstrip()
        continued = not nested and line.endswith("...")
        line = line.removesuffix("...") if continued else line
        if "..." in line:
            raise InvalidFileError(
                f"line {number} has '...' where entries were left out in printing. "
                "Write the matrix with numpy.savetxt or numpy.save."
            )
        for piece in _PIECES.split(line):
            if _PIECES.fullmatch(piece):
                is_open = False
            elif cells := piece.replace(",", " ").split():
                if not is_open:
                    rows.append((number, []))
                rows[-1][1].extend(cells)
                is_open = True
        is_open = is_open and (nested or continued)
    return Text([" ".join(cells) for _, cells in rows], [n for n, _ in rows], text.comments)
