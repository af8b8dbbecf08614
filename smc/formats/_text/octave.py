"""The text that Octave's `save` writes by default: named variables, each after its comments."""

import math
from bisect import bisect_left

import numpy as np
import scipy.sparse as sp

from smc.errors import InvalidFileError
from smc.formats._assembly.contents import Contents, Matrix, broken_promise, require_backed
from smc.formats._text.encoding import Text
from smc.formats._text.sheet import Sheet, is_whole

_NUMERIC = ("scalar", "matrix", "diagonal matrix", "sparse matrix")
_NESTED = ("cell", "struct", "scalar struct")


def variables(text: Text) -> dict[int, dict[str, str]]:
    """What the comments say of each variable, by the line that names it."""
    found: dict[int, dict[str, str]] = {}
    fields: dict[str, str] = {}
    for line, comment in text.comments.items():
        key, _, value = comment.lstrip("#% ").partition(":")
        if key == "name":
            fields = found[line] = {}
        fields[key] = value.strip().removeprefix("global ").removeprefix("float ")
    return {line: fields for line, fields in found.items() if "type" in fields}


def looks_like(text: Text) -> bool:
    """Whether the comments name a variable of numbers."""
    return any(fields["type"] in _NUMERIC for fields in variables(text).values())


def read(sheet: Sheet, text: Text) -> Contents:
    """The real scalars and matrices. Variables of other types are passed over."""
    found, arrays = variables(text), {}
    starts = [bisect_left(sheet.line_numbers, line) for line in found]
    for fields, first, end in zip(found.values(), starts, [*starts[1:], len(sheet)], strict=False):
        if fields["type"] in _NESTED:
            raise InvalidFileError(
                f"{fields['name']} is a {fields['type']}. Have Octave write it with save -v7."
            )
        if fields["type"] in _NUMERIC and (end > first or "0" not in fields.values()):
            arrays[fields["name"]] = _array(sheet.part(first, end), fields)
    return Contents(arrays, format="octave")


def _array(body: Sheet, fields: dict[str, str]) -> Matrix:
    body.require_numbers()
    sizes = [fields.get("rows", "1"), fields.get("columns", "1")]
    if "ndims" in fields and len(body):
        sizes, body = body.cells(0), body.part(1)
    if not all(map(is_whole, [*sizes, fields.get("nnz", "0")])) or len(sizes) not in (2, 3):
        raise InvalidFileError(f"the sizes of {fields['name']} are not those of a matrix or stack.")
    shape, kind = tuple(map(int, sizes)), fields["type"]
    counts = {"sparse matrix": 3 * int(fields.get("nnz", "0")), "diagonal matrix": min(shape)}
    count = counts.get(kind, math.prod(shape))
    if count != len(body.values) or not count:
        raise broken_promise(f"{count:,} numbers for {fields['name']}", f"{len(body.values):,}")
    if "ndims" in fields and kind == "matrix":
        array = body.values.reshape(shape, order="F")
        return np.moveaxis(array, 2, 0) if array.ndim == 3 else array
    height, width = shape[:2]
    if kind == "sparse matrix":
        rows, columns, values = body.columns(3, "a row, a column and a value")
        require_backed((height, width), len(values))
        index = body.indices(rows, "row", 1, height), body.indices(columns, "column", 1, width)
        return sp.csr_array((values, index), shape=(height, width))
    if kind == "diagonal matrix":
        require_backed((1, height, width), count)
        return sp.diags_array(body.values, shape=(height, width)).toarray()
    return body.values.reshape(shape)
