"""MATLAB workspaces up to version 7, through SciPy."""

import io
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc.errors import InvalidFileError, SizeLimitError
from smc.formats._assembly.contents import Contents, as_numbers, damage_reported, dense
from smc.formats._assembly.variables import as_contents
from smc.formats._binary.mat_checks import readable_part

MAX_VARIABLE_BYTES = 2**31

# The types that start a version 4 file, for either byte order: full, text or sparse.
_VERSION_4 = {"<": {10 * p + t for p in range(6) for t in range(3)}}
_VERSION_4[">"] = {1000 + code for code in _VERSION_4["<"]}


def looks_like(head: bytes) -> bool:
    """Whether a file starts as a workspace does."""
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or head.startswith(
        (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")
    ):
        return True
    for order, codes in _VERSION_4.items() if len(head) > 20 else ():
        code, _, _, imaginary, name = struct.unpack_from(f"{order}5I", head)
        if code in codes and imaginary < 2 and 1 < name < 256:
            return True
    return False


def read(data: bytes) -> Contents:
    """The numeric variables. Cells of equal matrices become stacks, and fields ``s.name``."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InvalidFileError("this .mat file is cut short. Copy or save it again.")
    with damage_reported(".mat file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        checked = data if 0 in data[:4] else readable_part(data)
        variables = loadmat(io.BytesIO(checked))
        named = {n: v for name, value in variables.items() for n, v in _unpacked(name, value)}
        return as_contents(named, "mat")


def _unpacked(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if sp.issparse(value):
        yield name, value
    elif not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    elif value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _unpacked(f"{name}.{field}", value[field].item())
    elif value.dtype == object:
        yield name, stack_of(list(value.flat) if value.size in value.shape else [])
    else:
        yield name, blocks_first(value)


def stack_of(cells: list[Any]) -> Any:
    """The matrices of a cell array as a stack; None unless they are all of one size."""
    if not all(getattr(cell, "ndim", 0) == 2 for cell in cells):
        return None
    matrices = [as_numbers(cell) for cell in cells]
    if len({getattr(matrix, "shape", None) for matrix in matrices}) != 1 or matrices[0] is None:
        return None
    return np.array([dense(matrix) for matrix in matrices])


def blocks_first(array: Any) -> Any:
    """MATLAB counts blocks with the last indices, and NumPy with the first."""
    return np.moveaxis(array, (0, 1), (-2, -1)) if array.ndim > 2 else array


def blocks_last(array: Any) -> Any:
    """The inverse of `blocks_first`, with a vector as a row."""
    if array.ndim > 2:
        return np.moveaxis(array, (-2, -1), (0, 1))
    return array if array.ndim == 2 else array.reshape(1, -1)


def write(path: Path, contents: Contents) -> None:
    """A version 5 workspace, which Octave and SciPy read too."""
    from scipy.io import savemat

    for name, array in contents.arrays.items():
        if (12 if sp.issparse(array) else 8) * array.size >= MAX_VARIABLE_BYTES:
            raise SizeLimitError(
                f'{name} is past 2 GB, the limit of this format. Use format="mat73".'
            )
    facts = {n: v if isinstance(v, str) else float(v) for n, v in contents.facts.items()}
    with path.open("wb") as file:
        savemat(file, facts | {name: blocks_last(a) for name, a in contents.arrays.items()})
