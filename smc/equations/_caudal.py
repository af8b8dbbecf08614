"""The decay rate of the level's tail."""

import math

import numpy as np

from smc.chains import GIM1, NonSkipFree, TreeLike
from smc.chains._skip_free import SkipFree
from smc.equations._transforms.duals import original_equation
from smc.equations._transforms.roots import find_root
from smc.errors import InvalidChainError, SizeLimitError


def caudal(chain: SkipFree | NonSkipFree | TreeLike) -> float:
    """The caudal characteristic: the rate at which P(level > k) decays, found without R.

    It is the spectral radius of R where there is an R, and 1 unless the chain is positive
    recurrent. For a tree it is that of the depth, and rests on G unless all blocks down agree.

    Examples
    --------
    >>> import smc
    >>> round(smc.caudal(smc.QBD([[4.0]], [[-7.0]], [[3.0]])), 12)
    0.75
    """
    if isinstance(chain, TreeLike):
        return caudal(chain._depth)
    if isinstance(chain, NonSkipFree):
        log_decay = _log_decay(chain)
    elif isinstance(chain, SkipFree):
        equation = original_equation(chain).equation
        log_decay = equation.inner.log if isinstance(chain, GIM1) else -equation.outer.log
    else:
        raise InvalidChainError(f"caudal needs a chain with levels, not {type(chain).__name__}.")
    if math.isnan(log_decay):
        raise SizeLimitError(
            "the decay rate raised to the longest jump is below 1e-150, out of reach in floating "
            "point. The distribution is not affected."
        )
    return math.exp(log_decay)


def _log_decay(chain: NonSkipFree) -> float:
    """From the chain's own blocks, which are max_down times smaller than the regrouped ones."""
    process, local = chain._phase_process, chain.max_down
    if chain.recurrence != "positive":
        return 0.0
    if not chain.blocks[local + 1 :].any():
        return -math.inf
    blocks = chain.blocks / process.outflow[:, None]
    np.fill_diagonal(blocks[local], -1)
    variance = (np.arange(len(blocks)) - local) ** 2.0 @ chain.blocks.sum(2) @ process.alpha
    guess = min(max(-2 * chain.drift / variance, 1e-17), 1.0)
    with np.errstate(all="ignore"):
        return -find_root(blocks, process.row_defect, local, 1, guess).log
