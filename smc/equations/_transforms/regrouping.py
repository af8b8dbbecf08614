"""Regrouping: several levels taken as one, which shortens every jump."""

import numpy as np

from smc._core.arrays import require_size
from smc._types import Array
from smc.chains import MG1, NonSkipFree
from smc.chains._phase_process import checked_phase_process
from smc.errors import InvalidChainError, SizeLimitError

MAX_GROUP = 4096  # max_down × m


def regrouped(blocks: Array, max_down: int, width: int) -> Array:
    """M/G/1 blocks for groups of `width` >= `max_down` levels.

    ``blocks[k]`` changes the level by k - max_down. Entry (i, j) of the new block n is the block
    that changes the level by (n - 1) width + j - i, so each is block Toeplitz, of width · m rows.
    """
    m, max_up = blocks.shape[1], len(blocks) - 1 - max_down
    count = 2 + max(-(-max_up // width), 1)
    require_size("the regrouped chain", (count, width * m, width * m))
    row = np.zeros((width, m, count * width, m))
    for level in range(width):
        first = width + level - max_down
        row[level, :, first : first + len(blocks)] = blocks.swapaxes(0, 1)
    return np.ascontiguousarray(row.reshape(width * m, count, width * m).swapaxes(0, 1))


def as_mg1(chain: NonSkipFree) -> MG1:
    """The repeating part of `chain`, with `max_down` levels taken as one."""
    depth, m, ungrouped = chain.max_down, chain.phases, chain._phase_process
    if depth > 1 and depth * m > MAX_GROUP:
        raise SizeLimitError(
            f"max_down × m is {depth * m:,}, more than the limit of {MAX_GROUP:,} rows of G. "
            "If the level rises by at most one, state the chain as a GIM1."
        )
    blocks = regrouped(chain.blocks, depth, depth)
    try:
        process = checked_phase_process(
            blocks, 1, chain.time, "group {}".format, "the regrouped blocks"
        )
    except InvalidChainError:
        raise InvalidChainError(
            "in some phases the level stays within fixed bounds for ever, so there is no G. "
            "Use FiniteChain for them."
        ) from None
    # The chain's own drifts count: rounding must not turn a zero drift into another.
    drifts = np.zeros(m)
    for group in ungrouped.classes:
        drifts[group.phases] = group.drift / depth
    classes = [
        group._replace(drift=float(drifts[group.phases[0] % m])) for group in process.classes
    ]
    grouped = MG1.__new__(MG1)
    grouped._build(blocks, process._replace(classes=classes))
    return grouped
