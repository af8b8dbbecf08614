"""The doubling method: the chain truncated above 1, 2, 4, ... levels."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import divide_negated, matmul
from smc._types import Array
from smc.equations._methods.series import ToeplitzLike, product
from smc.equations._methods.squaring import until_solved
from smc.equations._problem import MethodResult, Problem

MAX_SECTION = 2**23  # levels × m²
# Rounding errors grow with the levels, so that more of them gain nothing.
MAX_LEVELS = 2**16


class Section(NamedTuple):
    """The edges of N, each as one block for each level: (n, m, m)."""

    first_column: Array
    last_column: Array
    first_row: Array
    last_row: Array

    def inverse(self) -> ToeplitzLike:
        """N as a product of triangular Toeplitz matrices, by Gohberg and Semencul's formula."""
        identity = np.eye(self.first_column.shape[1])
        near = self.first_column @ divide_negated(-self.first_column[0], identity)
        far = self.last_column @ divide_negated(self.last_column[-1], identity)
        return ToeplitzLike(
            np.concatenate([near, _delayed(far)], 2),
            np.concatenate([self.first_row, _delayed(self.last_row)], 1),
        )


def doubling(problem: Problem) -> MethodResult:
    """Solve the chain's sections of 1, 2, 4, ... levels.

    Notes
    -----
    Let N be minus the inverse of the block Toeplitz matrix (C_(j - i + 1)) of n levels. Then
    N_11 C_0 is the chance of a first passage down that stays within them, and rises to G
    quadratically as n doubles.

    N is never formed. The upper half of a doubled section is left through one level only, so the
    first and last block rows and columns of N follow from those of its halves, by FFTs, in
    O(n m³ + m² n log n) operations. A QBD also enters the upper half through one level, so the four
    corners of N are enough, and a step costs 26 m³.

    References
    ----------
    Latouche and Stewart (1995) and Bini and Meini (1998), as told in Meini, "Numerical solution of
    Markov chains and queueing problems" (Coimbra, 2004).
    """
    blocks, m = problem.equation.blocks, problem.equation.size
    if problem.equation.is_quadratic:
        levels, iterates = MAX_LEVELS, _first_passages_by_corners(blocks)
    else:
        levels = max(min(MAX_SECTION // m**2, MAX_LEVELS), 4)
        iterates = _first_passages(blocks, levels)
    exhausted = f"it needs more than the limit of {levels:,} levels for blocks of {m} × {m}"
    return until_solved(iterates, problem, exhausted)


def _first_passages_by_corners(blocks: Array) -> Iterator[Array]:
    """N_11 C_0 for three blocks, from N_11, N_1n, N_n1 and N_nn, each times the block it leads to.

    With the exit down these are N_11 C_0 and N_n1 C_0; with the exit up, N_1n C_2 and N_nn C_2.
    """
    down, local, up = blocks
    identity = np.eye(len(down))
    bottom_down = top_down = divide_negated(local, down)
    bottom_up = top_up = divide_negated(local, up)
    yield bottom_down
    for _ in range(MAX_LEVELS.bit_length() - 1):
        # The exits from the top of the lower half, to which N_nn C_2 N_11 C_0 returns.
        returns = matmul(top_up, bottom_down) - identity
        middle_down = divide_negated(returns, top_down)
        middle_up = divide_negated(returns, matmul(top_up, bottom_up))
        # From the bottom, the chain gets there by way of the upper half's first level.
        to_middle = matmul(bottom_up, bottom_down)
        bottom_down = bottom_down + matmul(to_middle, middle_down)
        bottom_up = matmul(bottom_up, bottom_up) + matmul(to_middle, middle_up)
        # From the top, it gets there by leaving the upper half downwards.
        top_up = top_up + matmul(top_down, middle_up)
        top_down = matmul(top_down, middle_down)
        yield bottom_down


def _first_passages(blocks: Array, max_levels: int) -> Iterator[Array]:
    fundamental = divide_negated(blocks[1], np.eye(blocks.shape[1]))[None]
    section = Section(fundamental, fundamental, fundamental, fundamental)
    yield fundamental[0] @ blocks[0]
    while 2 * len(section.first_column) <= max_levels:
        section = _doubled(section, blocks[0], blocks[2:])
        yield section.first_column[0] @ blocks[0]


def _delayed(stack: Array) -> Array:
    return np.concatenate([np.zeros_like(stack[:1]), stack[:-1]])


def _doubled(half: Section, down: Array, rises: Array) -> Section:
    first_column, last_column, first_row, last_row = half
    n, m, _ = first_column.shape
    inverse, falls = half.inverse(), first_column @ down

    # T holds the moves from the lower half to the upper: its block (i, j) is rises[n - 1 + j - i].
    # returns = N T (first column) C_0, and to_top = N T (last column).
    columns = np.concatenate([falls, last_column], 2)
    crossed = inverse.times(product(rises, columns[::-1], n - 1, 2 * n - 1)[::-1])
    returns, to_top = crossed[..., :m], crossed[..., m:]
    # The visits to the top of the lower half, counting those by way of the upper half.
    visits = divide_negated(returns[-1] - np.eye(m), np.eye(m))
    from_top = visits @ last_row
    from_bottom = first_row + returns[0] @ from_top
    # The same rows, continued into the upper half: (row) T N.
    rows = np.concatenate([from_bottom, from_top], 1)
    onward = inverse.after(product(rows, rises, n - 1, 2 * n - 1))

    via_top = visits @ to_top[-1]
    return Section(
        np.concatenate([first_column + returns @ from_top[0], falls @ from_top[0]]),
        np.concatenate([to_top + returns @ via_top, last_column + falls @ via_top]),
        np.concatenate([from_bottom, onward[:, :m]]),
        np.concatenate([falls[-1] @ from_top, last_row + falls[-1] @ onward[:, m:]]),
    )
