"""Finds blocks of low rank, as zero rows and columns also give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from smc._kernels.linalg import matmul
from smc._kernels.methods import exact_factors, rank_is_plainly_above
from smc._types import Array

# Thin factors pay from this size on, at up to this share of it.
LEAST_SIZE, LARGEST_SHARE = 24, 1 / 3
NEGLIGIBLE = 1e-13


class Factors(NamedTuple):
    """C_0 = L Y_0 if `of_down`, or else C_k = L Y_k for k >= 2. The sum of the Y_k is stochastic.

    Attributes
    ----------
    left, right
        L (m, r), and the stack of the Y_k, each (r, m).
    exact
        Whether L is nonnegative and the products are right entry by entry, not only in norm.
    """

    of_down: bool
    left: Array
    right: Array
    exact: bool

    def __str__(self) -> str:
        blocks = "one-step block has" if self.of_down else "blocks of the other direction have"
        return f"the {blocks} rank {self.left.shape[1]}"


def find_factors(blocks: Array) -> Factors | None:
    """Factors of C_0, or common ones of C_2, C_3, ..., if either has low rank."""
    if blocks.shape[1] < LEAST_SIZE:
        return None
    return _factors(blocks[:1], of_down=True) or _factors(blocks[2:], of_down=False)


def _factors(blocks: Array, of_down: bool) -> Factors | None:
    limit = int(LARGEST_SHARE * blocks.shape[1])
    if rank_is_plainly_above(blocks, limit):
        return None
    if found := exact_factors(blocks, limit):
        return Factors(of_down, *found, exact=True)
    if found := _spanning_rows(blocks, limit):
        return Factors(of_down, *found, exact=False)
    return None


def _spanning_rows(blocks: Array, limit: int) -> tuple[Array, Array] | None:
    """Coefficients of any sign, and the rows that a pivoted QR of a random sketch picks."""
    m = blocks.shape[1]
    row = blocks.swapaxes(0, 1).reshape(m, -1)
    masses = row.sum(1)
    sketch = matmul(row, np.random.default_rng(0).random((row.shape[1], limit + 1)) - 0.5)
    sketch /= np.where(masses > 0, masses, 1)[:, None]
    triangle, order, _, _, _ = lapack.dgeqp3(sketch.T)
    diagonal = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(diagonal > NEGLIGIBLE * diagonal[0]))
    if not 0 < rank <= limit:
        return None
    order = order.astype(np.intp) - 1
    coefficients = np.empty((m, rank))
    coefficients[order] = lapack.dtrtrs(triangle[:rank, :rank], np.triu(triangle[:rank]))[0].T
    coefficients[np.abs(coefficients) < NEGLIGIBLE] = 0
    chosen = order[:rank]
    right = np.divide(blocks[:, chosen], masses[chosen, None], order="C")
    return coefficients * masses[:, None], right
