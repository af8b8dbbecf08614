"""From G or R and the boundary blocks to level 0 and the renewal form of the other levels."""

import math

import numpy as np

from smc._core.graphs import closed_classes
from smc._kernels.levels import (
    block_statistics,
    ladder_of,
    multiply_blocks,
    normalise,
    qbd_renewal,
    row_times_blocks,
)
from smc._kernels.linalg import gth_inverse, gth_stationary, matmul
from smc._kernels.methods import horner_value, partial_sums
from smc._types import Array
from smc.chains import GIM1
from smc.chains._skip_free import SkipFree
from smc.distribution._fundamental_matrix import EXACT_BALANCE, Ladder, total_of
from smc.distribution._renewal import Renewal
from smc.equations import Solution
from smc.equations._accuracy.refinement import relative_error, with_accurate_entries
from smc.errors import ConvergenceError, NotErgodicError


def renewal_of(chain: SkipFree, solution: Solution) -> tuple[Array, Renewal]:
    """Level 0 and the levels above it, for a positive recurrent chain.

    Notes
    -----
    Let N be the time spent in level 1 before level 0 is reached. Watched only in level 0, the
    chain has the rates B_0 + B_1* N B_-1*, where a star marks a partial sum of Horner's rule in G
    (for the blocks up) or in R (for the blocks down). Its stationary vector π_0 comes from GTH,
    and level k gets e_k = π_0 B_k* N straight from it. Nothing is subtracted.

    With a reflecting boundary those rates are the ladder's, and e_k = π_0 R_k.
    """
    if not solution._has_accurate_entries:
        solution = with_accurate_entries(solution)
    r, u = solution.R, solution.U
    if r is not None and u is not None:
        # A QBD has A_0* = U and its one step R already.
        process, boundary = chain._phase_process, None if chain._reflects else chain._boundary
        if found := qbd_renewal(chain._blocks, r, u, process, boundary, EXACT_BALANCE, Renewal):
            return found
    if isinstance(chain, GIM1):
        return _matrix_geometric(chain, solution)
    return _ramaswami(chain, solution)


def _ramaswami(chain: SkipFree, solution: Solution) -> tuple[Array, Renewal]:
    """The steps R_k = A_k* N, with A_k* = Σ_(i >= k) A_i G^(i - k) and N = (-A_0*)^-1.

    That takes two products for each block.

    References
    ----------
    Ramaswami, "A stable recursion for the steady state vector in Markov chains of M/G/1 type",
    Stochastic Models 4, 1988.
    """
    blocks, m, g = chain._blocks, chain.phases, np.ascontiguousarray(solution.G)
    partial = partial_sums(blocks[1:], g)
    ladder = Ladder(*ladder_of(blocks, partial[0]))
    fundamental = fundamental_of(partial[0], ladder.depths)
    steps = partial[1:] if len(partial) > 1 else np.zeros((1, m, m))
    r = multiply_blocks(steps, fundamental)
    if chain._reflects:
        return _reflected(chain, solution, steps, r, ladder)

    total = total_of(r, chain, ladder, relative_error(solution))
    local, ups, downs = chain._boundary
    first_up = horner_value(ups, g) if len(ups) > 1 else ups[0]
    level0 = _level0(local, first_up, fundamental, downs[0])
    # The other partial sums are needed only as the rows π_0 B_k*.
    rising = partial_sums(row_times_blocks(level0, ups)[:, None], g)[:, 0]
    return normalised(level0, Renewal(matmul(rising, fundamental), steps, total))


def _matrix_geometric(chain: GIM1, solution: Solution) -> tuple[Array, Renewal]:
    """The one step R, from the partial sums A_k* = Σ_(i >= k) R^(i - k) A_i of the blocks down.

    References
    ----------
    Neuts, Matrix-Geometric Solutions in Stochastic Models, 1981, chapter 1.
    """
    r = np.ascontiguousarray(solution.R)
    partial = partial_sums(chain._blocks[1:], r, on_left=True)
    # The ladder falls by k levels at the rates A_k*.
    rates, _, moves, _, _ = block_statistics(partial, 0)
    ladder = Ladder(rates, moves[1])
    if chain._reflects and not chain.substochastic:
        return _reflected(chain, solution, r[None], r, ladder)

    total = total_of(r, chain, ladder, relative_error(solution))
    local, ups, downs = chain._boundary
    if chain.substochastic:
        # The last block serves all higher levels.
        downs = np.concatenate([downs[:-1], matmul(total, downs[-1])[None]])
    down = partial_sums(downs, r, on_left=True)[0]
    fundamental = fundamental_of(partial[0], down.sum(1))
    level0 = _level0(local, ups[0], fundamental, down)
    entries = matmul(row_times_blocks(level0, ups), fundamental)
    return normalised(level0, Renewal(entries, r[None], total))


def _reflected(
    chain: SkipFree, solution: Solution, steps: Array, r: Array, ladder: Ladder
) -> tuple[Array, Renewal]:
    """The distribution with a reflecting boundary. `r` is the sum of the steps."""
    level0 = only_stationary(ladder.rates)
    total = total_of(r, chain, ladder, relative_error(solution), level0)
    return normalised(level0, Renewal(row_times_blocks(level0, steps), steps, total))


def _level0(local: Array, up: Array, fundamental: Array, down: Array) -> Array:
    """π_0 with a mass of 1, from the rates B_0 + B_1* N B_-1*."""
    return only_stationary(local + matmul(up, matmul(fundamental, down)))


def normalised(boundary: Array, renewal: Renewal) -> tuple[Array, Renewal]:
    """Both scaled to a total mass of 1, from a `boundary` that has that mass by itself."""
    boundary, entries = boundary.copy(), renewal.entries.copy()
    if not math.isfinite(normalise(boundary, entries, renewal.total)):
        raise ConvergenceError(
            "level 0 is too unlikely beside the others for floating point: the boundary's rates "
            "are out of all proportion."
        )
    return boundary, Renewal(entries, renewal.steps, renewal.total)


def fundamental_of(within_level: Array, falls: Array) -> Array:
    """The time in each phase of level 1 before level 0 is reached."""
    fundamental = gth_inverse(within_level, falls)
    if fundamental is None:
        raise NotErgodicError(
            "from some phase of level 1, level 0 is never reached. Check boundary_down."
        )
    return fundamental


def only_stationary(rates: Array, phases: int = 0) -> Array:
    """Of the chain watched in level 0, or in several levels of so many `phases`."""
    level0, connected = gth_stationary(rates)
    if not connected and len(classes := closed_classes(rates)) > 1:
        (i, first), (j, second) = (divmod(c[0], phases or len(rates)) for c in classes[:2])
        states = f"phases {first} and {second} of level {i}"
        if i != j:
            states = f"phase {first} of level {i} and phase {second} of level {j}"
        raise NotErgodicError(
            f"the chain has {len(classes)} closed classes: {states} never reach each other. "
            "Solve each class on its own."
        )
    return level0
