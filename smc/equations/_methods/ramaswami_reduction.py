"""The Ramaswami reduction: cyclic reduction on a QBD that climbs a long jump level by level."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smc._kernels.linalg import divide_negated, matmul
from smc._types import Array
from smc.equations._methods.series import ToeplitzLike
from smc.equations._methods.squaring import until_solved
from smc.equations._problem import MethodResult, Problem


def ramaswami(problem: Problem) -> MethodResult:
    """Cyclic reduction of a QBD whose phase holds the levels still to climb.

    Notes
    -----
    Its blocks have K - 1 block rows, and G is the corner of its G::

        A_-1 = diag(C_0, 0, ..., 0);    A_0 = -I, with the first block row [C_1, C_2, ...];
        A_1 = identities just below the diagonal.

    None is formed. At every step the down block has one nonzero block; the local block is -I but
    for its first block row and column; and the up block has displacement rank 2, which follows
    from comparing the exits of two strips of levels, one a level higher than the other. So a step
    costs O(K m³ + m² K log K) operations and O(K m²) memory. Convergence is quadratic.

    References
    ----------
    Bini, Meini and Ramaswami, "Analyzing M/G/1 paradigms through QBDs: the role of the block
    structure in computing the matrix G" (2000).
    """
    return until_solved(_reductions(problem.equation.blocks), problem)


def _inner(row: Array, column: Array) -> Array:
    """A block row times a block column, each (n, m, m)."""
    return matmul(row.swapaxes(0, 1).reshape(row.shape[1], -1), column.reshape(-1, column.shape[2]))


def _reductions(blocks: Array) -> Iterator[Array]:
    m = blocks.shape[1]
    identity, zero = np.eye(m), np.zeros((1, m, m))
    down, row = blocks[0], blocks[1:]
    # The local block's first column, under an identity; the first column and second row of up.
    column, up_column, up_row = np.zeros((3, *row.shape))
    column[0] = up_column[1] = up_row[0] = identity
    while True:
        # G = (-H)^-1 A_-1, in the first block
        yield divide_negated(_inner(blocks[1:], column), blocks[0])
        # A_1 = L U, for triangular Toeplitz factors with blocks of m × 2 m and 2 m × m
        overshoot = divide_negated(row[0], identity) @ row[1:]
        from_first = up_row[1:] + up_column[1] @ overshoot
        up = ToeplitzLike(
            np.concatenate([up_column, np.concatenate([zero, column[:-1]])], 2),
            np.concatenate(
                [np.concatenate([identity[None], -overshoot]), np.concatenate([zero, from_first])],
                1,
            ),
        )
        # K = (-A_0)^-1 is column @ fundamental @ entry, plus the identity outside the first block.
        fundamental = divide_negated(_inner(row, column), identity)
        entry = np.concatenate([identity[None], row[1:]])
        # The first columns of K A_-1 and K A_1, and the second row of A_1 K
        falls = column @ matmul(fundamental, down)
        rises = column @ matmul(fundamental, _inner(entry, up_column))
        rises[1:] += up_column[1:]
        from_above = matmul(_inner(up_row, column), fundamental) @ entry
        from_above[1:] += up_row[1:]

        # The first columns of A_1 K A_-1 and A_1 K A_1; the rows of A_-1 K A_1 and A_1 K A_1
        columns = up.times(np.concatenate([falls, rises], 2))
        rows = up.after(np.concatenate([matmul(down, fundamental) @ entry, from_above], 1))
        # The first block row of up is zero, but for the noise of the FFT.
        columns[0] = 0
        # A_0 += A_1 K A_-1 + A_-1 K A_1;  A_1 = A_1 K A_1;  A_-1 = A_-1 K A_-1
        column, up_column = column + columns[..., :m], columns[..., m:]
        row, up_row = row + rows[:, :m], rows[:, m:]
        down = matmul(down, falls[0])
