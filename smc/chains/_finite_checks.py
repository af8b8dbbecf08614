"""Checks the matrix of a finite chain by the rules of `_checks`, without making it dense."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.arrays import as_matrix, as_real, frozen
from smc._core.moves import sorted_csr
from smc._core.rounding import FEWEST_DIGITS, mend_entries
from smc._kernels.search import copy_if_sound
from smc._types import Array, Sparse, Time
from smc.chains._checks import EPS, ROW_SUM, detect_time, rounding_allowance
from smc.errors import InvalidChainError, SizeLimitError

MAX_STATES = 10**8
MAX_NONZEROS = 10**9


def checked_matrix(
    matrix: Any, time: Time | None, normalise: bool
) -> tuple[Array | Sparse, Array, Time]:
    """A read-only, repaired copy of `matrix`, its sums off the diagonal, and the kind of time."""
    if sp.issparse(matrix):
        _require_square(matrix)
        if not normalise and matrix.format == "csr" and (found := _sound_copy(matrix, time)):
            return found
        sparse = _as_csr(matrix)
        found = None if normalise else _sound_copy(sparse, time)
        return found or _checked_sparse(sparse, time, normalise)
    dense = np.array(as_matrix("matrix", matrix), order="C")
    if not normalise and (sound := _as_it_stands(dense, time)):
        return frozen(dense), *sound
    sparse, exit_rates, time = _checked_sparse(sp.csr_array(dense), time, normalise, dense=True)
    return frozen(sparse.toarray()), exit_rates, time


def _slack(magnitude: Array, count: Any) -> Array:
    """How far arithmetic alone moves a row's sum."""
    return 4 * EPS * (1 + np.sqrt(count)) * magnitude


def _sound_copy(matrix: Sparse, time: Time | None) -> tuple[Sparse, Array, Time] | None:
    """The result of `checked_matrix`, if this CSR matrix needs no repair."""
    data, indices, indptr = matrix.data, matrix.indices, matrix.indptr
    if data.dtype != np.float64 or len(indptr) != matrix.shape[0] + 1:
        return None
    if not (indices.dtype == indptr.dtype and indices.dtype in (np.int32, np.int64)):
        return None
    if found := copy_if_sound(data, indices, indptr, time):
        return read_only(sorted_csr(found[0], matrix.shape)), *found[1:]
    return None


def _as_it_stands(matrix: Array, time: Time | None) -> tuple[Array, Time] | None:
    """The sums off the diagonal and the kind of time, if this dense matrix needs no repair."""
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        lowest, exit_rates = matrix.min(), matrix.sum(axis=1)
    np.fill_diagonal(matrix, diagonal)
    if not (lowest >= 0 and np.maximum(np.abs(diagonal), exit_rates).max() < 1e300):
        return None
    time = time or ("continuous" if diagonal.min() < 0 else "discrete")
    excess = np.abs(exit_rates + diagonal - ROW_SUM[time])
    exact = (excess <= _slack(exit_rates + np.abs(diagonal), len(matrix))).all()
    return (exit_rates, time) if exact and (time == "continuous" or diagonal.min() >= 0) else None


def _require_square(given: Sparse) -> None:
    if len(given.shape) != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise InvalidChainError(f"matrix must be a square matrix, but has shape {given.shape}.")
    if given.shape[0] > MAX_STATES or given.nnz > MAX_NONZEROS:
        raise SizeLimitError(
            f"matrix has {given.shape[0]:,} states and {given.nnz:,} entries, past the limit of "
            f"{MAX_STATES:,} states or {MAX_NONZEROS:,} entries. Lump or truncate the chain."
        )


def _as_csr(given: Sparse) -> Sparse:
    """A float64 copy without duplicate entries."""
    try:
        # Converting first keeps duplicates of a narrow type from overflowing in their sum.
        own = given.astype(np.result_type(given.dtype, np.float64), copy=True)
        if own.format in ("csr", "csc", "bsr"):
            own.check_format(full_check=True)
        own = sp.csr_array(own)
    except ValueError as error:
        raise InvalidChainError(f"matrix is not a well-formed sparse matrix: {error}.") from None
    own.sum_duplicates()
    own.data = np.ascontiguousarray(as_real("matrix", own.data))
    return own


def _refuse_entry(matrix: Sparse, wrong: np.ndarray, rule: str) -> None:
    if not wrong.any():
        return
    entry = int(wrong.argmax())
    row, value = np.searchsorted(matrix.indptr, entry, "right") - 1, matrix.data[entry]
    what = "NaN" if np.isnan(value) else f"{value:.6g}"
    if value < 0:
        what = f"the negative entry {what}"
    raise InvalidChainError(
        f"matrix has {what} in row {row}, column {matrix.indices[entry]}. {rule}"
    )


def _with_diagonal(matrix: Sparse) -> Sparse:
    """The matrix with every diagonal entry stored, if only as a zero, so that it can be set."""
    entries, states = matrix.tocoo(), np.arange(matrix.shape[0])
    places = np.append(entries.row, states), np.append(entries.col, states)
    return sp.csr_array((np.append(entries.data, 0.0 * states), places), shape=matrix.shape)


def _checked_sparse(
    matrix: Sparse, time: Time | None, normalise: bool, *, dense: bool = False
) -> tuple[Sparse, Array, Time]:
    _refuse_entry(
        matrix, ~(np.abs(matrix.data) < 1e300), "Entries must be finite, and below 1e300."
    )
    if normalise:
        time = time or ("continuous" if matrix.diagonal().min() < 0 else "discrete")
        matrix = _with_diagonal(matrix)
        if time == "discrete":
            _make_empty_rows_absorbing(matrix)
    values, size = matrix.data, matrix.shape[0]
    stored = np.diff(matrix.indptr)
    rows = np.repeat(np.arange(size), stored)
    on_diagonal, diagonal = rows == matrix.indices, matrix.diagonal()

    def row_sums(entries: Array) -> Array:
        return np.bincount(rows, entries, size).astype(float, copy=False)

    sums, magnitude, count = row_sums(values), row_sums(np.abs(values)), size if dense else stored
    allowance, slack = rounding_allowance(magnitude, count), _slack(magnitude, count)
    # An empty row is an end state whose 1 is missing just as often as it is a generator's.
    filled = magnitude > 0 if magnitude.any() else slice(None)
    time = time or detect_time(sums[filled], diagonal[filled], allowance[filled])
    lowest_diagonal = -allowance[rows] if time == "discrete" else -np.inf
    _refuse_entry(
        matrix,
        values < np.where(on_diagonal, lowest_diagonal, -slack[rows]),
        "Only the diagonal in continuous time may be negative." + _sign_remedy(matrix, time),
    )
    excess = np.abs(sums - ROW_SUM[time])
    if normalise or (excess > allowance).any():
        remedy = _remedy(matrix, sums, magnitude, time)
        zeros = size - stored if dense else 0
        mend_entries(
            values, rows, on_diagonal, size, time, "the matrix", normalise=normalise, zeros=zeros
        )
        sums, diagonal = row_sums(values), matrix.diagonal()
        excess = np.abs(sums - ROW_SUM[time])
        if not normalise and (wrong := excess > allowance).any():
            row = int(wrong.argmax())
            if not magnitude[wrong].any():
                raise _empty_rows(row, int(wrong.sum()))
            row = int((wrong & (magnitude > 0)).argmax())
            raise InvalidChainError(
                f"row {row} of the matrix sums to {sums[row]:.10g}, but in {time} time it must sum "
                f"to {ROW_SUM[time]:g}. {remedy or _remedy_of_row(sums[row], time)}"
            )

    values[on_diagonal | (values < 0)] = 0
    exit_rates, repair = row_sums(values), excess > slack
    if time == "discrete":
        diagonal = diagonal.clip(0)
        # Rounding must not give a periodic chain a self-loop.
        scaled = repair & ((diagonal == 0) | (exit_rates > 1))
        values /= np.where(scaled, exit_rates, 1)[rows]
        exit_rates[scaled] = 1
    diagonal[repair] = ROW_SUM[time] - exit_rates[repair]
    # A diagonal entry that was not stored is zero, and is still so after the repair.
    values[on_diagonal] = diagonal[rows[on_diagonal]]
    return _frozen(matrix), exit_rates, time


def _make_empty_rows_absorbing(matrix: Sparse) -> None:
    """Put a 1 on the diagonal, which must be stored, of each row without an entry."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    is_empty = np.bincount(rows, np.abs(matrix.data)) == 0
    matrix.data[(rows == matrix.indices) & is_empty[rows]] = 1


def _empty_rows(first: int, count: int) -> InvalidChainError:
    others = f", and so are {count - 1:,} more" if count > 2 else ", and so is one more"
    return InvalidChainError(
        f"row {first} of the matrix is empty{others if count > 1 else ''}, but in discrete time "
        "each row must sum to 1. If such a state is never left, put a 1 on the diagonal, or give "
        "normalise=True, which does so."
    )


def _frozen(matrix: Sparse) -> Sparse:
    """The matrix as the kernels take it: no stored zeros, 32-bit indices, read-only."""
    matrix.eliminate_zeros()
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    return read_only(matrix)


def read_only(matrix: Sparse) -> Sparse:
    for array in (matrix.data, matrix.indices, matrix.indptr):
        frozen(array)
    return matrix


def _sign_remedy(matrix: Sparse, time: Time) -> str:
    """For a matrix with a negative entry in a wrong place."""
    if not (matrix.data < 0).any() or matrix.diagonal().min() < 0:
        return ""
    is_balanced = np.abs(matrix.sum(axis=1)) <= 1e-3 * matrix.diagonal()
    return " This looks like −Q or I − P: give Q or P itself." if is_balanced.all() else ""


def _remedy(matrix: Sparse, sums: Array, magnitude: Array, time: Time) -> str:
    """The likely mistake, if it shows in all rows that are not empty."""
    filled = magnitude > 0

    def fits(candidate: Array, target: Array | float) -> bool:
        return bool((np.abs(candidate - target) <= 1e-3 * magnitude)[filled].all())

    other: Time = "continuous" if time == "discrete" else "discrete"
    diagonal, has_negative = matrix.diagonal(), (matrix.data < 0).any()
    if fits(sums, ROW_SUM[time]):
        return ""
    if fits(sums, ROW_SUM[other]):
        return f"These are the rows of a chain in {other} time."
    if fits(matrix.sum(axis=0), ROW_SUM[time]):
        return "matrix looks transposed: rows must be the states that moves start from."
    if not has_negative and (np.abs(sums[filled] - 100) < 1).all():
        return "The entries look like percentages: divide them by 100, or give normalise=True."
    if not has_negative and diagonal.any() and fits(sums, 2 * diagonal):
        return "If these are rates, the diagonal lacks its minus sign."
    if np.mean(np.abs(sums[filled] - 1) <= 0.05) >= 0.5 or has_negative:
        return ""
    rates = 'give time="continuous" and normalise=True, which fills in the diagonal.'
    if not diagonal.any():
        return f"If these are rates, {rates} If they are counts, give normalise=True alone."
    if (matrix.data == np.floor(matrix.data)).all():
        return "The entries look like counts: give normalise=True."
    return ""


def _remedy_of_row(total: float, time: Time) -> str:
    if time == "continuous":
        return (
            "That is more than rounding: look for a typo or a missing rate in this row. The "
            "diagonal must be minus the sum of the other entries, and normalise=True makes it so."
        )
    return (
        f"That is {abs(total - 1):.2g} off, more than rounding to {FEWEST_DIGITS} or more digits "
        "explains: look for a typo or a missing entry in this row. If the numbers are as they "
        "should be, give normalise=True."
    )
