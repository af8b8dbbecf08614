"""The caudal characteristic, and the decay rate of the level's tail."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from smc._core.graphs import closed_classes
from smc.equations._settings import DEFAULTS
from smc.equations._solver import repeating_part, solver_of
from smc.equations._transforms.roots import find_root
from smc.errors import SizeLimitError

if TYPE_CHECKING:
    from smc._types import Array, Indices
    from smc.chains import NonSkipFree
    from smc.chains._base import Chain


def caudal(chain: Chain) -> float:
    """The caudal characteristic: the spectral radius of R, found without R.

    It belongs to the repeating blocks, whatever the boundary, and is 1 unless the chain is
    positive recurrent. P(level > k) decays at this rate unless the slowest phases are left for
    good; `Solution.decay` is the rate of the tail in every case. For a tree it is that of the
    depth, and rests on G unless all down blocks agree.

    Parameters
    ----------
    chain : QBD, MG1, GIM1, NonSkipFree, TreeLike or FluidQueue
        Or a level-dependent chain with `repeats_from`. For a fluid queue the rate is per unit of
        level.

    Returns
    -------
    float

    Notes
    -----
    It is 1 / z for the first real root z > 1 of det(sum of z^j A_j), where A_j raises the level
    by j. Each trial of z costs one elimination, of m³ / 3 multiplications.

    Examples
    --------
    >>> import smc
    >>> round(smc.caudal(smc.QBD([[4.0]], [[-7.0]], [[3.0]])), 12)
    0.75
    """
    repeating, width = repeating_part(chain)
    return solver_of(repeating, DEFAULTS, "caudal").caudal() ** (1 / width)


def visited_phases(blocks: Array, within: Array, up: Array, down: Array) -> Indices:
    """The phases that the chain keeps visiting above its boundary.

    They are those in the closed classes of the chain that takes all higher levels as one. The
    rates `within` the boundary, `up` from it and `down` to it may bring back a phase that the
    repeating `blocks` only leave.
    """
    rates = np.block([[within, up], [down, blocks.sum(0)]])
    np.fill_diagonal(rates, 0)
    states = np.sort(np.concatenate(closed_classes(rates)))
    return states[states >= len(within)] - len(within)


def rate_from_log(log_rate: float) -> float:
    if math.isnan(log_rate):
        raise SizeLimitError(
            "the decay rate raised to the longest jump is below 1e-150, out of reach in floating "
            "point. The distribution is not affected."
        )
    return math.exp(log_rate)


def log_rate_of_long_jumps(chain: NonSkipFree) -> float:
    """From the chain's own blocks, which are max_down times smaller than the regrouped ones."""
    process, local = chain._phase_process, chain.max_down
    if chain.recurrence != "positive":
        return 0.0
    if not chain.blocks[local + 1 :].any():
        return -math.inf
    blocks = chain.blocks / process.outflow[:, None]
    np.fill_diagonal(blocks[local], -1)
    variance = (np.arange(len(blocks)) - local) ** 2.0 @ chain.blocks.sum(2) @ process.alpha
    guess = -2 * chain.drift / variance
    with np.errstate(all="ignore"):
        return -find_root(blocks, process.row_defect, local, 1, guess).log
