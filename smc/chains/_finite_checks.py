"""Checks the matrix of a finite chain by the rules of `_checks`, without making it dense."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.arrays import as_matrix, as_real, frozen
from smc._types import Array, Sparse, Time
from smc.chains._checks import EPS, ROW_SUM, check_rows, detect_time, rounding_allowance
from smc.errors import InvalidChainError, SizeLimitError

MAX_STATES = 10**8
MAX_NONZEROS = 10**9


def checked_matrix(matrix: Any, time: Time | None) -> tuple[Array | Sparse, Array, Time]:
    """A read-only, repaired copy of `matrix`, its sums off the diagonal, and the kind of time."""
    return _checked_sparse(matrix, time) if sp.issparse(matrix) else _checked_dense(matrix, time)


def _slack(magnitude: Array, count: Any) -> Array:
    """How far arithmetic alone moves a row's sum."""
    return 4 * EPS * (1 + np.sqrt(count)) * magnitude


def _checked_dense(given: Any, time: Time | None) -> tuple[Array, Array, Time]:
    matrix = np.array(as_matrix("matrix", given), order="C")
    diagonal, exit_rates = matrix.diagonal().copy(), None
    # A matrix that needs no repair is recognised in two passes; `check_rows` takes ten.
    np.fill_diagonal(matrix, 0)
    if matrix.min() >= 0:
        with np.errstate(over="ignore"):
            exit_rates = matrix.sum(axis=1)
    np.fill_diagonal(matrix, diagonal)
    if exit_rates is not None and np.maximum(np.abs(diagonal), exit_rates).max() < 1e300:
        kind: Time = time or ("continuous" if diagonal.min() < 0 else "discrete")
        excess = np.abs(exit_rates + diagonal - ROW_SUM[kind])
        exact = (excess <= _slack(exit_rates + np.abs(diagonal), len(matrix))).all()
        if exact and (kind == "continuous" or diagonal.min() >= 0):
            return frozen(matrix), exit_rates, kind
    time, _ = check_rows([("matrix", matrix)], 0, time, "the matrix")
    exit_rates = matrix.sum(axis=1, where=~np.eye(len(matrix), dtype=bool))
    return frozen(matrix), exit_rates, time


def _as_csr(given: Sparse) -> Sparse:
    """A float64 copy without duplicate entries."""
    if len(given.shape) != 2 or given.shape[0] != given.shape[1] or given.shape[0] == 0:
        raise InvalidChainError(f"matrix must be a square matrix, but has shape {given.shape}.")
    if given.shape[0] > MAX_STATES or given.nnz > MAX_NONZEROS:
        raise SizeLimitError(
            f"matrix has {given.shape[0]:,} states and {given.nnz:,} entries, past the limit of "
            f"{MAX_STATES:,} states or {MAX_NONZEROS:,} entries. Lump or truncate the chain."
        )
    try:
        # Converting first keeps duplicates of a narrow type from overflowing in their sum.
        own = given.astype(np.result_type(given.dtype, np.float64), copy=True)
        if hasattr(own, "check_format"):
            own.check_format(full_check=True)
        own = sp.csr_array(own)
    except ValueError as error:
        raise InvalidChainError(f"matrix is not a well-formed sparse matrix: {error}.") from None
    own.sum_duplicates()
    own.data = np.ascontiguousarray(as_real("matrix", own.data))
    return own


def _refuse_entry(matrix: Sparse, wrong: np.ndarray, rule: str) -> None:
    for entry in np.flatnonzero(wrong)[:1]:
        row, value = np.searchsorted(matrix.indptr, entry, "right") - 1, matrix.data[entry]
        what = (
            "NaN" if np.isnan(value) else "the negative entry " * bool(value < 0) + f"{value:.6g}"
        )
        raise InvalidChainError(
            f"matrix has {what} in row {row}, column {matrix.indices[entry]}. {rule}"
        )


def _checked_sparse(given: Sparse, time: Time | None) -> tuple[Sparse, Array, Time]:
    matrix = _as_csr(given)
    values, size = matrix.data, matrix.shape[0]
    _refuse_entry(matrix, ~(np.abs(values) < 1e300), "Entries must be finite, and below 1e300.")
    count = np.diff(matrix.indptr)
    rows = np.repeat(np.arange(size), count)
    on_diagonal, diagonal = rows == matrix.indices, matrix.diagonal()

    def row_sums(entries: Array) -> Array:
        return np.bincount(rows, entries, size).astype(float, copy=False)

    sums, magnitude = row_sums(values), row_sums(np.abs(values))
    allowance, slack = rounding_allowance(magnitude, count), _slack(magnitude, count)
    time = time or detect_time(sums, diagonal, allowance)
    lowest_diagonal = -allowance[rows] if time == "discrete" else -np.inf
    _refuse_entry(
        matrix,
        values < np.where(on_diagonal, lowest_diagonal, -slack[rows]),
        "Only the diagonal in continuous time may be negative.",
    )
    excess = np.abs(sums - ROW_SUM[time])
    for row in np.flatnonzero(excess > allowance)[:1]:
        raise InvalidChainError(
            f"row {row} of the matrix sums to {sums[row]:.10g}, but in {time} time it must sum to "
            f"{ROW_SUM[time]:g}. " + _remedy(matrix, sums, allowance.max(), time)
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
    matrix.eliminate_zeros()
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    for array in (matrix.data, matrix.indices, matrix.indptr):
        frozen(array)
    return matrix, exit_rates, time


def _remedy(matrix: Sparse, sums: Array, allowance: float, time: Time) -> str:
    for other, target in ROW_SUM.items():
        if (np.abs(sums - target) <= allowance).all():
            return f"These are the rows of a chain in {other} time."
    if (np.abs(matrix.sum(axis=0) - ROW_SUM[time]) <= allowance).all():
        return "matrix looks transposed: rows must be the states that moves start from."
    return "Look for a missing transition or a wrong diagonal entry."
