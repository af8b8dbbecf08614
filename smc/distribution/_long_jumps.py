"""The distribution of a non-skip-free chain over its own levels, from G's first block row."""

import numpy as np

from smc._kernels.linalg import matmul
from smc._kernels.methods import fold
from smc._types import Array
from smc.chains import NonSkipFree
from smc.distribution._boundary import fundamental_of, normalised, only_stationary
from smc.distribution._fundamental_matrix import Ladder, total_of
from smc.distribution._renewal import Renewal
from smc.equations import Solution
from smc.equations._accuracy.refinement import relative_error, with_accurate_entries


def renewal_above_boundary(chain: NonSkipFree, solution: Solution) -> tuple[Array, Renewal]:
    """The levels below max_down, as rows, and Ramaswami's formula for the others.

    Notes
    -----
    From the highest level down, a move to level j is replaced by the moves to the max_down levels
    below j at which the chain first gets back, which G's first block row gives. What is left are
    the partial sums of Ramaswami's formula, in m × m blocks, at 2 max_down m³ operations a block.
    """
    solution = with_accurate_entries(solution)
    assert solution.G is not None
    depth, m = chain.max_down, chain.phases
    first_row = np.ascontiguousarray(solution.G[:m])

    def folded(rows: Array, lowest: int) -> Array:
        """Block rows (I, J, m, m) with their columns folded, as (I m, J, m)."""
        moves = np.zeros((len(rows), m, max(rows.shape[1], depth + 2), m))
        moves[:, :, : rows.shape[1]] = rows.swapaxes(1, 2)
        fold(moves.reshape(len(rows) * m, -1), first_row, lowest)
        return moves.reshape(len(rows) * m, -1, m)

    # Moves from a level, with the time above it left out: where they fall, stay or first climb.
    moves = np.ascontiguousarray(folded(chain.blocks[None], depth + 1).swapaxes(0, 1))
    falls = moves[:depth].sum(2)
    fundamental = fundamental_of(moves[depth], falls.sum(0))
    steps = matmul(moves[depth + 1 :].reshape(-1, m), fundamental).reshape(-1, m, m)
    ladder = Ladder(moves[: depth + 1].sum(0), np.arange(depth, 0, -1) @ falls)
    total = total_of(steps.sum(0), chain, ladder, relative_error(solution))

    boundary = folded(chain.boundary, depth)
    lowest = only_stationary(np.ascontiguousarray(boundary[:, :depth]).reshape(depth * m, -1), m)
    entries = matmul(np.tensordot(lowest, boundary[:, depth:], 1), fundamental)
    lowest, renewal = normalised(lowest, Renewal(entries, steps, total))
    return lowest.reshape(depth, m), renewal
