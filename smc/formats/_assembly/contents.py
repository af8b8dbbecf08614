"""What every reader returns and every writer takes, and the guards that they share."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from smc._registry import result_names
from smc._types import Array
from smc.errors import (
    InvalidChainError,
    InvalidFileError,
    InvalidOptionError,
    SizeLimitError,
    SMCError,
)

PathLike: TypeAlias = str | os.PathLike[str]
# A float64 vector, matrix or stack of matrices (block index first), or a SciPy sparse matrix.
Matrix: TypeAlias = Any

# Version 2 adds the models that need a description. All else is still written as version 1.
FORMAT_VERSION, LATEST_VERSION = 1, 2
BOUNDARY = ("boundary_local", "boundary_up", "boundary_down", "boundary")
RESULTS = result_names()
# Stored beside the arrays by the formats that have named variables.
FACTS = ("format_version", "kind", "time", "max_down", "substochastic", "labels")

MAX_DENSE_ENTRIES = 2**28
# Up to these sizes a header is believed, however little follows it.
_SMALL_DENSE, _SMALL_SIDE = 2**24, 2**20
_ZEROS_PER_ENTRY = 2**14


class StudyFileError(InvalidFileError):
    """The file holds a study's results, and no chain."""


class Headings(NamedTuple):
    """The labels of a table's rows and columns, where it has them."""

    rows: Sequence[Any] | None
    columns: Sequence[Any] | None


@dataclass
class Contents:
    """Arrays by name, and what the file says of them. A lone array has the name ""."""

    arrays: dict[str, Matrix]
    facts: dict[str, Any] = field(default_factory=dict)
    format: str = ""
    whole: Any = None  # the model or the result, where the format holds one
    unusable: list[str] = field(default_factory=list)  # variables that hold something else
    headings: dict[str, Headings] = field(default_factory=dict)  # by the name of the array


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of the errors raised inside."""
    try:
        yield
    except (InvalidFileError, InvalidChainError, InvalidOptionError, SizeLimitError) as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from error.__cause__


@contextmanager
def damage_reported(what: str) -> Iterator[None]:
    """Report what another library's reader raises, which on a damaged file may be anything."""
    try:
        yield
    except (SMCError, MemoryError):
        raise
    except Exception as error:
        raise InvalidFileError(
            f"this {what} is damaged or cut short ({error}). Copy or save it again."
        ) from error


def broken_promise(promised: str, held: str) -> InvalidFileError:
    """The error for a header that disagrees with what follows it."""
    return InvalidFileError(
        f"the header promises {promised}, but the file holds {held}. "
        "It is cut short or its header is wrong: copy or save it again."
    )


def require_backed(shape: tuple[int, ...], entries: int) -> None:
    """Refuse a sparse matrix or stack whose shape would cost far more memory than its entries."""
    if len(shape) == 2:
        backed = max(shape) <= max(_SMALL_SIDE, 2 * entries)
    else:
        backed = math.prod(shape) <= max(_SMALL_DENSE, _ZEROS_PER_ENTRY * entries)
    if not backed:
        raise broken_promise(f"an array of {spelled(shape)}", f"only {entries:,} entries")
    if len(shape) != 2:
        require_dense(shape)


def require_dense(shape: tuple[int, ...]) -> None:
    """Refuse to fill in the zeros of a huge sparse array."""
    if math.prod(shape) > MAX_DENSE_ENTRIES:
        raise SizeLimitError(
            f"a dense array of {spelled(shape)} is past the limit of {MAX_DENSE_ENTRIES:,} "
            "entries. Keep a large chain sparse and finite, as .mtx, .tra, .npz or .h5."
        )


def spelled(shape: tuple[int, ...]) -> str:
    """A shape as people write it."""
    return " × ".join(f"{side:,}" for side in shape) or "1"


def as_numbers(value: Any) -> Matrix | None:
    """A binary file's variable as float64; None unless it is an array of real numbers."""
    if not (isinstance(value, np.ndarray) or sp.issparse(value)):
        return None
    if value.dtype.kind not in "biufc" or 0 in value.shape:
        return None
    if sp.issparse(value):
        require_backed(value.shape, value.nnz)
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
    if value.dtype.kind == "c":
        if (value.data if sp.issparse(value) else value).imag.any():
            return None
        value = value.real
    with np.errstate(all="ignore"):
        value = value.astype(np.float64, copy=False)
    return sp.csr_array(value) if sp.issparse(value) else value


def dense(matrix: Matrix) -> Array:
    """`matrix` with its zeros filled in."""
    if not sp.issparse(matrix):
        return matrix
    require_dense(matrix.shape)
    return matrix.toarray()


def side_by_side(array: Matrix) -> Matrix:
    """A matrix as it is, a vector as one row, and a stack as a block row."""
    if array.ndim > 3:
        raise InvalidOptionError(f"an array of {spelled(array.shape)} is no matrix or stack.")
    if array.ndim == 3:
        return array.swapaxes(0, 1).reshape(array.shape[1], -1)
    return array if array.ndim == 2 else array.reshape(1, -1)
