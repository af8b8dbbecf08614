"""Reads the sparse blocks of one level without making them dense."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arrays import is_sparse
from smc.chains._checks import ROW_SUM

if TYPE_CHECKING:
    from smc._kernels.level_dependent import Rows
    from smc._types import Sparse, Time


def append_sparse(rows: Rows, blocks: tuple[Any, ...], time: Time, normalise: bool) -> bool:
    """Append the down, local and up block of a level. False if they are not those of a chain."""
    if (matrices := _as_csr(blocks)) is None:
        return False
    if _append(rows, matrices, time):
        return True
    matrices = [matrix.copy() for matrix in matrices]
    for matrix in matrices:
        matrix.sum_duplicates()
    return _append(rows, _normalised(matrices, time) if normalise else matrices, time)


def _append(rows: Rows, matrices: list[Sparse], time: Time) -> bool:
    down, local, up = map(_parts, matrices)
    return rows.append_sparse(down, local, up, ROW_SUM[time])


def _as_csr(blocks: tuple[Any, ...]) -> list[Sparse] | None:
    """None unless the blocks are real matrices with equally many rows, and the local one square."""
    from scipy.sparse import csr_array

    matrices = []
    for block in blocks:
        if block is None and blocks[1] is not None:
            block = csr_array((np.shape(blocks[1])[0], 0))
        if not (is_sparse(block) or isinstance(block, np.ndarray)):
            return None
        if block.ndim != 2 or block.dtype.kind not in "fiub":
            return None
        matrices.append(block if is_sparse(block) and block.format == "csr" else csr_array(block))
    return matrices if all(each.shape[0] == matrices[1].shape[1] for each in matrices) else None


def _parts(matrix: Sparse) -> tuple[Any, ...]:
    indptr, indices = (np.ascontiguousarray(x, np.int32) for x in (matrix.indptr, matrix.indices))
    return indptr, indices, np.ascontiguousarray(matrix.data, float), matrix.shape[1]


def _row_sums(*matrices: Sparse) -> np.ndarray:
    return np.sum([each @ np.ones(each.shape[1]) for each in matrices], axis=0)


def _normalised(matrices: list[Sparse], time: Time) -> list[Sparse]:
    from scipy.sparse import csr_array, diags_array

    down, local, up = matrices
    if time == "continuous":
        local = local - diags_array(local.diagonal().astype(float))
        matrices = [down, local - diags_array(_row_sums(down, local, up)), up]
    else:
        with np.errstate(divide="ignore"):
            scale = diags_array(1 / _row_sums(down, local, up))
        matrices = [scale @ down, scale @ local, scale @ up]
    return [csr_array(matrix).sorted_indices() for matrix in matrices]


def fault_of(rows: Rows, blocks: tuple[Any, ...], names: list[str], time: Time | None) -> str:
    """In words, why `append_sparse` refused these blocks."""
    matrices = _as_csr(blocks)
    if (
        matrices is None
        or matrices[0].shape[1] != rows.below
        or rows.size
        not in (
            0,
            matrices[1].shape[0],
        )
    ):
        shapes = ", ".join(f"{n} {np.shape(b)}" for n, b in zip(names, blocks, strict=True))
        return (
            f"the blocks must be real matrices that fit those of the level below, which has "
            f"{rows.below} phases and leads up to {rows.size}. Their shapes are {shapes}."
        )
    for which, matrix in enumerate(matrices):
        entries = matrix.tocoo()
        is_diagonal = (entries.row == entries.col) & (which == 1) & (time != "discrete")
        wrong = np.flatnonzero(~(np.isfinite(entries.data) & ((entries.data >= 0) | is_diagonal)))
        if len(wrong):
            row, value = entries.row[wrong[0]], entries.data[wrong[0]]
            return f"{names[which]} has the entry {value:g} in row {row}."
    sums = _row_sums(*matrices)
    wanted = ROW_SUM[time] if time else float(np.median(sums) > 0.5)
    row = int(np.abs(sums - wanted).argmax())
    return (
        f"row {row} of the blocks sums to {sums[row]:.17g}, not to {wanted:g}. With normalise=True "
        "and time=, smc sets the diagonal of a generator, or scales rows of probabilities."
    )
