"""Finds blocks of low rank, as zero rows and columns also give, and iterates on thin factors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from smc._kernels.linalg import matmul
from smc._kernels.methods import LowRankDown, LowRankUp, Map
from smc._types import Array
from smc.equations._equation import Equation
from smc.equations._methods.functional import level_sojourn

# Thin factors pay from this size on, at up to this share of it.
LEAST_SIZE, LARGEST_SHARE = 24, 1 / 3
NEGLIGIBLE = 1e-13


class Factors(NamedTuple):
    """`coefficients` times some `rows` of the blocks gives all their rows."""

    of_down: bool
    coefficients: Array
    rows: NDArray[np.intp]

    def __str__(self) -> str:
        blocks = "one-step block has" if self.of_down else "blocks of the other direction have"
        return f"the {blocks} rank {len(self.rows)}"


class ThinIteration(NamedTuple):
    """A map on a thin factor of G, its start, and the way from that factor to G."""

    step: Map
    start: Array
    expand: Callable[[Array], Array]


def find_factors(equation: Equation) -> Factors | None:
    """Factors of C_0, or common ones of C_2, C_3, ..., if either has low rank."""
    if equation.size < LEAST_SIZE or equation.is_shifted or not equation.irreducible:
        return None
    for of_down, blocks in ((True, equation.blocks[:1]), (False, equation.blocks[2:])):
        if (found := _spanning_rows(blocks)) is not None:
            return Factors(of_down, *found)
    return None


def _spanning_rows(blocks: Array) -> tuple[Array, NDArray[np.intp]] | None:
    m = blocks.shape[1]
    width = int(LARGEST_SHARE * m) + 1
    # Most blocks of full rank show it in a corner, at a hundredth of the cost of a product.
    pivots = np.abs(lapack.dgetrf(blocks[0, :width, :width])[0].diagonal())
    if pivots.min() > 1e-9 * pivots.max():
        return None
    generator = np.random.default_rng(0)
    masses = blocks.sum((0, 2))
    row = blocks.swapaxes(0, 1).reshape(m, -1) / np.where(masses > 0, masses, 1)[:, None]
    sketch = matmul(row, generator.random((row.shape[1], width)) - 0.5)
    triangle, order, _, _, _ = lapack.dgeqp3(sketch.T)
    diagonal = np.abs(triangle.diagonal())
    rank = int(np.count_nonzero(diagonal > NEGLIGIBLE * diagonal[0]))
    if not 0 < rank < width:
        return None
    order = order.astype(np.intp) - 1
    coefficients = np.empty((m, rank))
    coefficients[order] = lapack.dtrtrs(triangle[:rank, :rank], np.triu(triangle[:rank]))[0].T
    coefficients[np.abs(coefficients) < NEGLIGIBLE] = 0
    rows = order[:rank]
    return coefficients * (masses[:, None] / masses[rows]), rows


def thin_iteration(equation: Equation, factors: Factors, guess: Array) -> ThinIteration | None:
    """The U-based iteration of a stochastic equation, on the thin factor.

    It starts from the matrix whose rows all equal `guess`, a mixture of the rows of C_0.
    """
    blocks, sojourn = equation.blocks, level_sojourn(equation)
    if sojourn is None:
        return None
    reach = matmul(sojourn, factors.coefficients)
    if factors.of_down:
        right = blocks[0, factors.rows]
        start = np.tile(np.linalg.lstsq(right.T, guess, rcond=None)[0], (equation.size, 1))
        step = LowRankDown(blocks[2:], sojourn, reach, right)
        return ThinIteration(step, start, lambda thin: matmul(thin, right))
    rises, first = np.ascontiguousarray(blocks[2:, factors.rows]), matmul(sojourn, blocks[0])
    return ThinIteration(
        LowRankUp(rises, first, reach),
        np.outer(rises.sum((0, 2)), guess),
        lambda thin: first + matmul(reach, thin),
    )
