"""The text that Octave's `save` writes by default: named variables, each after its comments."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc.errors import InvalidFileError
from smc.formats._assembly.contents import Contents, Matrix, broken_promise, require_backed
from smc.formats._assembly.variables import as_contents
from smc.formats._binary.mat import stack_of
from smc.formats._text.encoding import Text
from smc.formats._text.sheet import Sheet, is_whole

_NUMERIC = ("scalar", "matrix", "diagonal matrix", "sparse matrix")
_WHOLE_NUMBERS = re.compile(r"^u?int\d+ ")
_DEEPEST = 8


def variables(text: Text) -> dict[int, dict[str, str]]:
    """What the comments say of each variable, by the line that names it."""
    found: dict[int, dict[str, str]] = {}
    fields: dict[str, str] = {}
    for line, comment in text.comments.items():
        key, _, value = comment.lstrip("#% ").partition(":")
        if key == "name":
            fields = found[line] = {}
        value = value.strip().removeprefix("global ").removeprefix("float ")
        fields[key] = _WHOLE_NUMBERS.sub("", value) if key == "type" else value
    return {line: fields for line, fields in found.items() if "type" in fields}


def looks_like(text: Text) -> bool:
    """Whether the comments name a variable of numbers."""
    return any(fields["type"] in _NUMERIC for fields in variables(text).values())


def read(sheet: Sheet, text: Text) -> Contents:
    """The real scalars and matrices, also in cells and structures. Others are passed over."""
    found = variables(text)
    starts = [bisect_left(sheet.line_numbers, line) for line in found]
    bodies = map(sheet.part, starts, [*starts[1:], len(sheet)])
    stream = zip(found.values(), bodies, strict=True)
    named: dict[str, Any] = {}
    for fields, body in stream:
        named |= _unpacked(fields, body, stream)
    return as_contents(named, "octave")


def _unpacked(
    fields: dict[str, str],
    body: Sheet,
    stream: Iterator[tuple[dict[str, str], Sheet]],
    depth: int = 0,
) -> dict[str, Any]:
    """A variable's arrays by name. Its cells or fields are the next variables of `stream`."""
    name, kind = fields["name"], fields["type"]
    if kind in _NUMERIC:
        return {name: _array(body, fields)} if len(body) or "0" not in fields.values() else {}
    if kind not in ("cell", "struct", "scalar struct"):
        return {name: None}
    if kind != "cell":
        sizes = [fields.get("length", "")]
    elif "ndims" in fields and len(body):
        sizes = body.cells(0)
    else:
        sizes = [fields.get("rows", ""), fields.get("columns", "")]
    if not all(map(is_whole, sizes)) or depth > _DEEPEST:
        raise InvalidFileError(f"{name} is a {kind} that cannot be read. Use Octave's save -v7.")
    count = math.prod(map(int, sizes))
    members: list[dict[str, Any]] = []
    while len(members) < count:
        if (member := next(stream, None)) is None:
            raise broken_promise(f"{count:,} parts of {name}", f"{len(members):,}")
        members.append(_unpacked(*member, stream, depth + 1))
    if kind == "cell":
        is_vector = count in map(int, sizes)
        return {
            name: stack_of([each.get("<cell-element>") for each in members]) if is_vector else None
        }
    if kind == "struct":
        return {name: None}
    return {f"{name}.{field}": value for each in members for field, value in each.items()}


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
