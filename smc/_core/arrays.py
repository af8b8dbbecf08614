"""Turns whatever the user passes into private float64 arrays of the right shape."""

import math
import sys
from typing import Any

import numpy as np

from smc._kernels.levels import stacked
from smc._types import Array
from smc.errors import InvalidChainError, SizeLimitError

MAX_ENTRIES = 2**30
_FLOAT = np.dtype(np.float64)
_DIAGONAL_HINT = " For a rate in each phase, with no change of phase, use numpy.diag."
_UNLABELLED = frozenset([np.ndarray, type(None)])

# glibc returns free memory to the system from 128 kB on, until a larger block has once been freed.
# Fetching it anew for each job is slow at about 100 phases, as `benchmarks.whole_jobs` shows. This
# block is never touched.
np.empty(500_000)


def require_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a dense array of more than MAX_ENTRIES entries before it is made."""
    if math.prod(shape) > MAX_ENTRIES:
        raise SizeLimitError(
            f"{name} has shape {shape}, more than the limit of {MAX_ENTRIES:,} dense entries. "
            "A large sparse chain can be truncated and given to FiniteChain."
        )


def require_size_of_blocks(name: str, count: int, block: Any) -> None:
    """Refuse `count` dense blocks like a sparse `block`, before any of them is made."""
    if is_sparse(block):
        require_size(name, (count, *block.shape))


def is_sparse(value: Any) -> bool:
    """Whether `value` is a SciPy sparse matrix, without the time that importing them takes."""
    # Another thread may be in the middle of that import.
    issparse = getattr(sys.modules.get("scipy.sparse"), "issparse", None)
    return issparse is not None and bool(issparse(value))


def as_real(name: str, value: Any) -> Array:
    """`value` as a float64 array, which may still share memory with it."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.size <= MAX_ENTRIES:
        return value
    if is_sparse(value):
        require_size(name, value.shape)
        value = value.toarray()
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InvalidChainError(f"{name} has masked entries. Fill them first.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InvalidChainError(f"{name} is ragged: its rows differ in length.") from None
    require_size(name, array.shape)
    if array.dtype.kind == "c":
        if array.imag.any():
            raise InvalidChainError(f"{name} has complex entries; rates must be real.")
        array = array.real
    try:
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InvalidChainError(
            f"{name} must be an array of numbers, but this {type(value).__name__} is not."
        ) from None


def as_matrix(name: str, value: Any, shape: tuple[int, int] | None = None) -> Array:
    """`value` as a matrix of `shape`, or a square one. It may share memory with `value`."""
    array = as_real(name, value)
    if array.shape == shape:
        return array
    if array.ndim < 2 and shape is not None and 1 in shape and array.size == math.prod(shape):
        return array.reshape(shape)
    if array.ndim < 2 and array.size == 1:
        array = array.reshape(1, 1)
    if shape is None:
        if array.ndim != 2 or array.shape[0] != array.shape[1] or array.size == 0:
            hint = _DIAGONAL_HINT if array.ndim == 1 and array.size else ""
            raise InvalidChainError(
                f"{name} must be a square matrix, but has shape {array.shape}.{hint}"
            )
    elif array.shape != shape:
        hint = " It looks transposed." if array.shape == shape[::-1] else ""
        if shape[0] == shape[1] and array.shape == shape[:1]:
            hint = _DIAGONAL_HINT
        elif shape[0] == shape[1] and array.size == 1:
            hint = f" For one rate in all phases, multiply it by numpy.eye({shape[0]})."
        raise InvalidChainError(f"{name} must have shape {shape}, but has {array.shape}.{hint}")
    return array


def as_stack(name: str, value: Any, shape: tuple[int, int] | None = None) -> Array:
    """A new (count, rows, columns) array from a stack, a list of matrices or a block row.

    The blocks have `shape`, or are square. Blocks of a known shape may also be one above another.
    """
    if isinstance(value, list | tuple) and value and _is_matrix(value[0]):
        stack = stacked(value, MAX_ENTRIES)
        if stack is not None and shape in (None, stack.shape[1:]):
            return stack
        require_size_of_blocks(name, len(value), value[0])
        first = as_matrix(f"{name}[0]", value[0], shape)
        require_size(name, (len(value), *first.shape))
        shape = (first.shape[0], first.shape[1])
        return np.array([as_matrix(f"{name}[{k}]", b, shape) for k, b in enumerate(value)])
    given = as_real(name, value)
    array = given.reshape(1, -1) if given.ndim < 2 else given
    if array.size and array.ndim in (2, 3):
        rows, columns = shape or (array.shape[-2],) * 2
        if array.shape[1:] == (rows, columns):
            return np.array(array, order="C")
        if array.ndim == 2 and len(array) == rows and array.shape[1] % columns == 0:
            return np.array(array.reshape(rows, -1, columns).swapaxes(0, 1), order="C")
        if shape and array.ndim == 2 and array.shape[1] == columns and len(array) % rows == 0:
            return np.array(array.reshape(-1, rows, columns), order="C")
    r, c = shape or ("m", "m")
    hint = ""
    if given.ndim == 3 and given.shape[:2] == (shape or (len(given),) * 2):
        hint = " The block index comes first: use numpy.moveaxis(array, -1, 0)."
    elif given.ndim == 3 and shape and given.shape[:0:-1] == shape:
        hint = " Its blocks look transposed."
    raise InvalidChainError(
        f"{name} must be a (K, {r}, {c}) array, a list of {r} × {c} matrices or a "
        f"{r} × K·{c} block row, but has shape {given.shape}.{hint}"
    )


def _is_matrix(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and isinstance(value[0], list | tuple | np.ndarray)
    return getattr(value, "ndim", 0) == 2


def by_label(*blocks: Any) -> tuple[Any, ...]:
    """The blocks of one model, with any pandas objects among them in one order of the phases."""
    if "pandas" not in sys.modules or _UNLABELLED.issuperset(map(type, blocks)):
        return blocks
    from smc._core.labels import aligned

    return aligned(*blocks)


def frozen(array: Array) -> Array:
    """`array`, made read-only."""
    # This is write=False, which takes three times as long as a keyword.
    array.setflags(False)  # type: ignore[call-arg]
    return array
