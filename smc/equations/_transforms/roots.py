"""The two real roots of det C(z) that separate the eigenvalues of G from those of 1 / R."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smc._kernels.accuracy import Perron
from smc._types import Array

# The search ends where a term of C(z) would pass exp(LOG_HUGE), about 1e150.
LOG_HUGE = 345.0
# A root that is known to lie beyond exp(LOG_REMOTE) counts as infinite, or as zero.
LOG_REMOTE = 36.0


class Root(NamedTuple):
    """A root z = exp(log), with null vectors of C(z) where they are known.

    `log` is infinite if there is no root, and NaN if it is out of floating-point reach.
    """

    log: float
    right: Array | None = None
    left: Array | None = None

    @property
    def value(self) -> float:
        return math.exp(self.log)


def find_root(blocks: Array, row_defect: Array, local: int, direction: int, guess: float) -> Root:
    """The first root above 1 (`direction` 1) or below it (-1), at a `guess`ed |log z|.

    Notes
    -----
    Between 1 and that root, -C(z) is a nonsingular M-matrix. The kernel follows its last pivot to
    zero, in about fifteen eliminations, and finds the vectors by inverse iteration.
    """
    limit = _search_limit(blocks, local, direction)
    distance, right, left = Perron(blocks, row_defect, local, direction).root(guess, limit)
    if distance == math.inf and not limit > LOG_REMOTE:
        return Root(math.nan)
    return Root(direction * distance if distance else 0.0, right, left)


def _search_limit(blocks: Array, local: int, direction: int) -> float:
    """The |log z| up to which no term of C(z) passes exp(LOG_HUGE)."""
    jumps = direction * (np.arange(len(blocks)) - local)
    largest = blocks.reshape(len(blocks), -1).max(1)
    growing = (jumps > 0) & (largest > 0)
    limit = ((LOG_HUGE - np.log(largest[growing])) / jumps[growing]).min(initial=LOG_HUGE)
    return min(float(limit), 600 / local)
