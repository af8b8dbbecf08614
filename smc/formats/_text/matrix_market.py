"""Matrix Market. SciPy's reader takes ASCII alone, and allocates whatever the header asks for."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from smc.errors import InvalidFileError
from smc.formats._assembly.contents import (
    Contents,
    Matrix,
    broken_promise,
    require_backed,
    side_by_side,
)
from smc.formats._text.encoding import Text, entry_lines, number_format
from smc.formats._text.sheet import Sheet

_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def banner(text: Text) -> list[str] | None:
    """The words after ``%%MatrixMarket``, if the file has that line."""
    for comment in text.comments.values():
        words = comment.lower().replace(",", " ").replace(";", " ").replace('"', " ").split()
        if words[0].lstrip("%") == "matrixmarket" and words[1:2] == ["matrix"]:
            return words[2:]
    return None


def read(sheet: Sheet, words: list[str] | None) -> Contents:
    """A sparse matrix from the coordinate form, or a dense one from the array form."""
    form, field, symmetry = [*(words or []), "", "", ""][:3]
    if form not in ("coordinate", "array") or symmetry not in _MIRROR:
        raise InvalidFileError(
            "a Matrix Market file starts with a line like "
            "'%%MatrixMarket matrix coordinate real general'."
        )
    if field not in ("real", "double", "integer", "unsigned-integer"):
        raise InvalidFileError(f"this matrix is {field!r}, but rates and probabilities are real.")
    sizes, mirror = sheet.sizes(0), _MIRROR[symmetry]
    if (
        len(sizes) != 2 + (form == "coordinate")
        or 0 in sizes[:2]
        or (mirror and sizes[0] != sizes[1])
    ):
        raise InvalidFileError(
            "after the comments must come the numbers of rows, columns and, in coordinate form, "
            "entries. A symmetric matrix must be square."
        )
    reader = _coordinates if form == "coordinate" else _array
    return Contents({"": reader(sheet.part(1), sizes, mirror)}, format="mtx")


def _coordinates(body: Sheet, sizes: list[int], mirror: int) -> Matrix:
    height, width, count = sizes
    rows, columns, values = body.columns(3, "a row, a column and a value")
    if count != len(body):
        raise broken_promise(f"{count:,} entries", f"{len(body):,}")
    require_backed((height, width), count)
    index = body.indices(rows, "row", 1, height), body.indices(columns, "column", 1, width)
    matrix = sp.csr_array((values, index), shape=(height, width))
    if not mirror:
        return matrix
    if (rows > columns).any() and (rows < columns).any():
        raise InvalidFileError(
            "the first line calls the matrix symmetric, but both triangles have entries. "
            "Write 'general' there."
        )
    return sp.csr_array(matrix + mirror * (sp.tril(matrix, -1) + sp.triu(matrix, 1)).T)


def _array(body: Sheet, sizes: list[int], mirror: int) -> Matrix:
    body.require_numbers()
    height, width = sizes
    count = height * (height + mirror) // 2 if mirror else height * width
    if count != len(body.values):
        raise broken_promise(f"{count:,} numbers", f"{len(body.values):,}")
    if not mirror:
        return np.ascontiguousarray(body.values.reshape(width, height).T)
    matrix = np.zeros((height, height))
    columns, rows = np.triu_indices(height, int(mirror < 0))
    matrix[columns, rows] = mirror * body.values
    matrix[rows, columns] = body.values
    return matrix


def lines(array: Matrix, digits: int | None) -> Iterator[str]:
    """The coordinate form, with blocks side by side."""
    entries = sp.coo_array(side_by_side(array))
    yield "%%MatrixMarket matrix coordinate real general\n"
    yield "{} {} {}\n".format(*entries.shape, entries.nnz)
    index = [entries.row + 1, entries.col + 1]
    yield from entry_lines(index, entries.data, number_format(digits, short=True))
