"""The relative error of the mean level: a cheap estimate, and a second run if that is large."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from smc.chains import NonSkipFree
from smc.chains._checks import EPS
from smc.distribution._boundary import renewal_of
from smc.distribution._long_jumps import renewal_above_boundary
from smc.equations._accuracy.refinement import best_solution, entry_error
from smc.equations._accuracy.thresholds import small_bound
from smc.errors import SMCError

if TYPE_CHECKING:
    from collections.abc import Sequence

    from smc._types import Array
    from smc.distribution._renewal import Renewal
    from smc.equations import Solution

# For the second run, the rates upwards are lowered by between one and two times this share.
NUDGE = 8 * EPS


def rounding_error(phases: int) -> float:
    """The relative error that a few products and inverses without subtraction leave."""
    return (32 + 8 * math.sqrt(phases)) * EPS


def mean_of(lowest: Sequence[Array], renewal: Renewal) -> float:
    """The mean level, from the `lowest` levels and the renewal form of all the others."""
    below = sum(k * float(level.sum()) for k, level in enumerate(lowest))
    return below + float(renewal.moments(1, len(lowest))[1].sum())


def error_of_mean(solution: Solution, lowest: Sequence[Array], renewal: Renewal) -> float:
    """An estimate from above of the relative error of `mean_of(lowest, renewal)`."""
    with np.errstate(all="ignore"):
        estimate = _propagated(solution, len(lowest), renewal)
        if estimate <= 10 * small_bound(solution.chain.phases):
            return estimate
        return float(np.fmin(estimate, _by_second_run(solution.chain, lowest, renewal)))


def _propagated(solution: Solution, first_level: int, renewal: Renewal) -> float:
    """What the error in the entries of G or R, and that of the drift, can do to the mean.

    Nothing is subtracted on the way to the mean, so a relative error grows only with the number
    of factors in which it occurs. A level k is a product of about k steps, and the levels count in
    the mean with the weights k π_k. That gives the factor E[k²] / E[k].
    """
    chain = solution.chain
    _, mean, square = renewal.moments(2, first_level).sum(1)
    factors = len(chain.blocks) + (square / mean if mean else 0)
    of_entries = 2 * factors * (entry_error(solution) + 4 * EPS)
    of_drift = 8 * EPS * _cancellation_in_drift(chain)
    estimate = float(of_entries + of_drift + rounding_error(chain.phases))
    return estimate if estimate < 0.1 else math.inf


def _cancellation_in_drift(chain: Any) -> float:
    """The levels crossed per unit of time, over the drift that is left of them."""
    process = chain._phase_process
    crossings = process.alpha * (np.abs(chain._level_changes) @ chain.blocks.sum(2))
    return max((crossings[phases].sum() / -drift for phases, drift in process.classes), default=0)


def _by_second_run(chain: Any, lowest: Sequence[Array], renewal: Renewal) -> float:
    """From the distance to the mean of a slightly lighter chain, solved by the safest method.

    That chain has other rounding errors, and its rates differ by more than rounding does. So the
    distance shows both the error of the first run and how sensitive the mean is.
    """
    try:
        solution = best_solution(_nudged(chain))
        if solution is None:
            return math.inf
        other_lowest, other = _renewal_form(solution)
    except SMCError:
        return math.inf
    pairs = (
        (mean_of(lowest, renewal), mean_of(other_lowest, other)),
        (float(lowest[0].sum()), float(other_lowest[0].sum())),
    )
    distance = max(abs(first - second) / (second or 1) for first, second in pairs)
    # Where a difference leaves few digits, the two runs may round it alike.
    unseen = 4 * EPS * _cancellation_in_drift(chain) + _of_elimination(chain, renewal)
    return 2 * distance + unseen + 4 * rounding_error(chain.phases)


def _of_elimination(chain: Any, renewal: Renewal) -> float:
    """What rounding R does to (I - R)^-1 where no balance gives it."""
    process = chain._phase_process
    if process.irreducible and process.alpha.min() > 1e-250 * process.alpha.max():
        return 0.0
    # The trace is the sum of 1 / (1 - λ) over the eigenvalues of R.
    return 8 * EPS * float(renewal.total.trace() - len(renewal.total))


def _nudged(chain: Any) -> Any:
    blocks, changes = chain.blocks.copy(), chain._level_changes
    shares = NUDGE * (1 + np.random.default_rng(0).random((chain.phases, 1)))
    removed = shares * blocks[changes > 0]
    blocks[changes > 0] -= removed
    blocks[changes == 0] += np.diag(removed.sum((0, 2)))
    return chain._with_blocks(blocks)


def _renewal_form(solution: Solution) -> tuple[Sequence[Array], Renewal]:
    if isinstance(solution.chain, NonSkipFree):
        lowest, renewal = renewal_above_boundary(solution.chain, solution)
        return list(lowest), renewal
    level0, renewal = renewal_of(solution.chain, solution)
    return [level0], renewal
