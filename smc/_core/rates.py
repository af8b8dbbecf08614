"""Checks of the vectors and small matrices of rates that users give."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from smc._core.arrays import MAX_ENTRIES, as_matrix, as_real
from smc._core.graphs import closed_classes
from smc._core.rounding import mend_rows, mend_vector
from smc._kernels.linalg import gth_stationary
from smc._kernels.phase_type import are_rates, first_unbalanced_row, set_diagonal
from smc._types import Array
from smc.errors import InvalidChainError, SizeLimitError

MAX_PHASES = 5_000
# Probabilities and rates typed with eight digits, or in float32, are accepted and repaired.
ROUNDING = 4e-7


def check_size(what: str, phases: float, blocks: int = 1) -> None:
    """Refuse before anything of that size is allocated."""
    if phases > MAX_PHASES:
        raise SizeLimitError(
            f"{what} would have {phases:,.0f} phases, and the limit is {MAX_PHASES:,}. Use "
            "distributions and processes with fewer phases."
        )
    if blocks * phases**2 > MAX_ENTRIES:
        raise SizeLimitError(
            f"{what} would have {blocks:,} blocks of {phases:,.0f} phases, and the limit is "
            f"{MAX_ENTRIES:,} entries. Use fewer phases, or smaller batches or interarrival times."
        )


def real_array(value: Any, name: str) -> Array:
    """A finite float64 copy of any kind of array."""
    array = np.array(as_real(name, value), order="C")
    if not np.isfinite(array).all():
        raise InvalidChainError(f"{_first(name, ~np.isfinite(array))} is not a finite number.")
    return array


def vector(value: Any, name: str, length: int | None = None) -> Array:
    """A nonnegative vector, given as a row or a column."""
    is_plain = type(value) is np.ndarray and value.shape == (length,) and value.dtype == float
    if is_plain and all(0 <= entry < math.inf for entry in value.tolist()):
        return value.copy()
    array = real_array(value, name)
    if array.size != max(array.shape, default=1) or length not in (None, array.size):
        wanted = "a vector" if length is None else f"a vector of length {length}"
        raise InvalidChainError(f"{name} must be {wanted}; its shape is {array.shape}.")
    return nonnegative(array.ravel(), name)


def probability_vector(value: Any, name: str, length: int | None = None) -> Array:
    array = vector(value, name, length)
    if not sums_to_one(array, name):
        raise InvalidChainError(f"{name} must sum to 1, and sums to {array.sum():.10g}.")
    return array / array.sum()


def sums_to_one(probabilities: Array, name: str) -> bool:
    """Whether they do to within `ROUNDING`. Fewer digits are repaired in place, with a warning."""
    return abs(probabilities.sum() - 1) <= ROUNDING or mend_vector(probabilities, name)


def balance_rows(blocks: Array, place: str, *, normalise: bool) -> None:
    """Check that the (K, m, m) `blocks` sum to a generator, repairing rounded rows in place."""
    if first_unbalanced_row(blocks, ROUNDING) < 0:
        return
    sums = blocks.sum(axis=(0, 2))
    wrong = np.abs(sums) > ROUNDING * (sums - blocks[0].diagonal())
    mend_rows(list(blocks), 0, wrong, "continuous", place, normalise=normalise)
    if (row := first_unbalanced_row(blocks, ROUNDING)) >= 0:
        raise InvalidChainError(
            f"Row {row} of {place} sums to {blocks[:, row].sum():.6g}, not 0. The diagonal must be "
            "minus the sum of all the other rates of the row; normalise=True sets it so."
        )


def square(value: Any, name: str) -> Array:
    check_size(name, max(getattr(value, "shape", ()), default=0))
    return real_array(as_matrix(name, value), name)


def rate_matrix(value: Any, name: str, *, has_diagonal: bool = False) -> Array:
    """A square matrix, nonnegative but for a generator's diagonal. It may be `value` itself."""
    if are_rates(value, has_diagonal):
        check_size(name, len(value))
        return value
    matrix = square(value, name)
    nonnegative(off_diagonal(matrix) if has_diagonal else matrix, name)
    return matrix


def nonnegative(array: Array, name: str) -> Array:
    if array.size and array.min() < 0:
        raise InvalidChainError(
            f"{_first(name, array < 0)} is {array[array < 0][0]:.6g}. A rate or a probability "
            "cannot be negative."
        )
    return array


def first_true(mask: np.ndarray) -> int | None:
    """The place of the first true entry of a vector, if it has one."""
    place = int(mask.argmax())
    return place if mask[place] else None


def _first(name: str, mask: Any) -> str:
    return f"{name}{np.argwhere(mask)[0].tolist()}" if mask.ndim else name


def off_diagonal(matrix: Array) -> Array:
    result = matrix.copy()
    result.ravel()[:: len(result) + 1] = 0
    return result


def with_exits(matrix: Array, exit: Array) -> Array:
    """`matrix` with the diagonal by which its rows sum to -exit."""
    result = matrix.copy()
    set_diagonal(result, exit)
    return result


def phase_distribution(rates: Array, what: str) -> Array:
    """The stationary vector of a process's phases, which must have one closed class."""
    distribution, connected = gth_stationary(rates)
    if not connected and len(classes := closed_classes(off_diagonal(rates))) > 1:
        raise InvalidChainError(
            f"{what} never gets from phase {classes[0][0]} to phase {classes[1][0]} or back, so "
            "it has no single long-run rate. Connect the phases, or model each group alone."
        )
    return distribution
