"""From G or R and the boundary blocks to level 0 and the renewal form of the other levels."""

import numpy as np

from smc._core.graphs import closed_classes
from smc._kernels.linalg import gth_inverse, gth_stationary, matmul
from smc._kernels.methods import stars
from smc._types import Array
from smc.chains import GIM1
from smc.chains._skip_free import SkipFree
from smc.distribution._fundamental_matrix import Ladder, total_of
from smc.distribution._renewal import Renewal
from smc.equations import Solution
from smc.equations._accuracy.refinement import relative_error, with_accurate_entries
from smc.errors import ConvergenceError, NotErgodicError


def renewal_of(chain: SkipFree, solution: Solution) -> tuple[Array, Renewal]:
    """Level 0 and the levels above it, for a positive recurrent chain."""
    solution = with_accurate_entries(solution)
    ups, down, sojourn, steps, total = (_by_r if isinstance(chain, GIM1) else _by_g)(
        chain, solution
    )
    level0 = only_stationary(chain.boundary_local + matmul(ups[0], matmul(sojourn, down)))
    return normalised(level0, Renewal(matmul(level0 @ ups, sojourn), steps, total))


def normalised(boundary: Array, renewal: Renewal) -> tuple[Array, Renewal]:
    """Both scaled to a total mass of 1, from a `boundary` that has that mass by itself."""
    entries, steps, total = renewal
    mass = 1 + entries.sum(0) @ total.sum(1)
    if not np.isfinite(mass):
        raise ConvergenceError(
            "level 0 is too unlikely beside the others for floating point: the boundary's rates "
            "are out of all proportion."
        )
    return boundary / mass, Renewal(entries / mass, steps, total)


def _by_g(chain: SkipFree, solution: Solution) -> tuple[Array, Array, Array, Array, Array]:
    """Ramaswami's formula, from the partial sums A* and B* of Horner's rule."""
    blocks, boundary, m = chain.blocks, chain._boundary, chain.phases
    g = np.ascontiguousarray(solution.G)
    partial, falls = stars(blocks[1:], g), blocks[0].sum(1)
    sojourn = sojourn_of(partial[0], falls)
    steps = np.zeros((1, m, m))
    if len(partial) > 1:
        steps = matmul(partial[1:].reshape(-1, m), sojourn).reshape(-1, m, m)
    total = total_of(
        steps.sum(0), chain, Ladder(partial[0] + blocks[0], falls), relative_error(solution)
    )
    return stars(boundary.up, g), boundary.down[0], sojourn, steps, total


def _by_r(chain: SkipFree, solution: Solution) -> tuple[Array, Array, Array, Array, Array]:
    """The matrix-geometric form, from the partial sums with powers of R on the left."""
    assert isinstance(chain, GIM1)
    r, downs = np.ascontiguousarray(solution.R), chain._boundary.down
    partial = stars(chain.blocks[1:], r, on_left=True)
    depths = np.arange(len(partial)) @ partial.sum(2)
    total = total_of(r, chain, Ladder(partial.sum(0), depths), relative_error(solution))
    if chain.substochastic:
        downs = np.concatenate([downs[:-1], matmul(total, downs[-1])[None]])
    down = stars(downs, r, on_left=True)[0]
    return chain._boundary.up, down, sojourn_of(partial[0], down.sum(1)), r[None], total


def sojourn_of(within_level: Array, falls: Array) -> Array:
    """The time in each phase of level 1 before level 0 is reached."""
    sojourn = gth_inverse(within_level, falls)
    if sojourn is None:
        raise NotErgodicError(
            "from some phase of level 1, level 0 is never reached. Check boundary_down."
        )
    return sojourn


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
