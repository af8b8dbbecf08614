"""Results as a MAT-file, which MATLAB and Octave both `load`."""

from __future__ import annotations

import os
import re
import struct
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.io import savemat

from smc._core.atomic import atomic_path
from smc.errors import SizeLimitError
from smc.study._reading.csv_file import refuse_results_as_target

if TYPE_CHECKING:
    from smc.study._results import Results

_LONGEST_NAME = 63
_LARGEST_VARIABLE_BYTES = 2**31 - 2**20
_CELL_BYTES = 64
# The codes of the MAT-file format, level 5.
_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17
_CELL_CLASS, _CHAR_CLASS = 1, 4
_KEYWORDS = {
    "break", "case", "catch", "classdef", "continue", "do", "else", "elseif", "end", "for",
    "function", "global", "if", "otherwise", "parfor", "persistent", "return", "spmd", "switch",
    "try", "until", "while",
}  # fmt: skip


def write_mat(
    results: Results, path: str | os.PathLike[str], columns: Sequence[str], stored: Sequence[str]
) -> None:
    """Write a variable for each column and stored array, with a row for each point.

    `column_names` pairs each variable with its name in the study.
    """
    refuse_results_as_target(path)
    contents = [(name, results[name]) for name in columns]
    contents += [(name, _stored_cells(results, name)) for name in stored]
    variables: dict[str, Any] = {
        "column_names": None,
        "grid_shape": np.array([results.shape], float),
    }
    names = []
    for name, values in contents:
        variable = _variable_name(name, variables)
        variables[variable] = _checked(name, values)
        names.append((variable, name))
    variables["column_names"] = np.array(names, object)
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        texts = {name: each for name, each in variables.items() if _holds_text(each)}
        savemat(
            stream,
            {name: variables[name] for name in variables if name not in texts},
            oned_as="column",
        )
        for name, values in texts.items():
            stream.write(_cell_of_texts(name, values))


def _holds_text(values: np.ndarray) -> bool:
    return values.dtype == object and isinstance(values.flat[0], str)


def _cell_of_texts(name: str, texts: np.ndarray) -> bytes:
    """A cell array in UTF-16, as MATLAB writes it. Octave cuts SciPy's UTF-8 short."""
    encoded = {}
    for text in set(texts.flat):
        units = text.encode(f"utf-16-{'le' if sys.byteorder == 'little' else 'be'}")
        shape = (1, len(units) // 2) if text else (0, 0)
        encoded[text] = _matrix(_CHAR_CLASS, shape, "", _element(_UTF16, units))
    cells = b"".join(encoded[text] for text in texts.ravel(order="F"))
    return _matrix(_CELL_CLASS, texts.reshape(len(texts), -1).shape, name, cells)


def _matrix(array_class: int, shape: tuple[int, ...], name: str, content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", array_class, 0))
    dimensions = _element(_INT32, struct.pack("=ii", *shape))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + content)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)


def _stored_cells(results: Results, name: str) -> np.ndarray:
    cells = np.empty(len(results), object)
    for point in range(len(results)):
        if name != "levels":
            matrix = results.matrix(name, point)
            cells[point] = np.zeros((0, 0)) if matrix is None else np.atleast_2d(matrix)
            continue
        levels = results.levels(point) or []
        cells[point] = np.empty(len(levels), object)
        for k, level in enumerate(levels):
            cells[point][k] = level[np.newaxis]
    return cells


def _checked(name: str, values: np.ndarray) -> np.ndarray:
    size = values.nbytes
    if values.dtype == object:
        sizes = (2 * len(each) if isinstance(each, str) else each.nbytes for each in values)
        size = _CELL_BYTES * len(values) + sum(sizes)
    if size > _LARGEST_VARIABLE_BYTES:
        raise SizeLimitError(
            f"{name} takes {size / 2**30:.1f} GiB, and a MAT-file holds 2 GiB a variable: "
            "leave it out with --columns."
        )
    # MATLAB rounds whatever is computed from integers.
    if values.dtype.kind == "i" and np.abs(values).max() <= 2**53:
        return values.astype(float)
    return values


def _variable_name(name: str, taken: Collection[str]) -> str:
    """``sf(100)`` becomes ``sf_100``."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "_", name).strip("_")[: _LONGEST_NAME - 8]
    if not stem[:1].isalpha() or stem in _KEYWORDS:
        stem = f"x{stem}"
    variable, count = stem, 1
    while variable in taken:
        count += 1
        variable = f"{stem}_{count}"
    return variable
