"""The two real roots of det C(z) that separate the eigenvalues of G from those of 1 / R."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smc._kernels.accuracy import Perron
from smc._types import Array
from smc.chains._checks import EPS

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

    Between 1 and that root, -C(z) is a nonsingular M-matrix.
    """
    limit = _search_limit(blocks, local, direction)
    root = _follow_pivot(
        Perron(blocks, row_defect, local, len(row_defect) - 1), direction, guess, limit
    )
    if root.right is None or root.left is None:
        return root
    # If the last phase has little part in the root, an earlier pivot nearly vanishes there too,
    # and dividing by it costs digits.
    parts = root.right * root.left
    if parts[-1] >= parts.max() / 16:
        return root
    perron = Perron(blocks, row_defect, local, int(parts.argmax()))
    return _follow_pivot(perron, direction, abs(root.log) * (1 - 1e-6), limit)


def _follow_pivot(perron: Perron, direction: int, guess: float, limit: float) -> Root:
    # Importing scipy.optimize takes longer than importing all the rest of smc.
    from scipy.optimize import brentq

    def margin(distance: float) -> float:
        return perron.last_pivot(direction * distance) / distance

    near = far = min(guess, limit)
    while (far_margin := margin(far)) > 0:
        if far == limit:
            return Root(direction * math.inf if limit > LOG_REMOTE else math.nan)
        near, far = far, min(4 * far, limit)
    while near == far or not margin(near) > 0:
        near /= 8
        if near < 1e-30:
            return Root(0.0)
    # Beyond a pole of the last pivot there is no sign to follow.
    while not math.isfinite(far_margin) and far - near > 2 * EPS * far:
        middle = (near + far) / 2
        if (value := margin(middle)) > 0:
            near = middle
        else:
            far, far_margin = middle, value
    root = near
    if math.isfinite(far_margin):
        root = brentq(_finite(margin), near, far, xtol=1e-300, rtol=4 * EPS, disp=False)

    step = 4 * EPS * root
    while not margin(max(root - step, near)) > 0:
        step *= 8
    right, left = perron.null_vectors()
    if not np.isfinite(right.sum() + left.sum()):
        return Root(direction * root)
    return Root(direction * root, right, left)


def _finite(margin: Callable[[float], float]) -> Callable[[float], float]:
    """Rounding can put a pole just inside the bracket; it counts as outside."""
    return lambda distance: value if math.isfinite(value := margin(distance)) else -1.0


def _search_limit(blocks: Array, local: int, direction: int) -> float:
    jumps = direction * (np.arange(len(blocks)) - local)
    largest = blocks.reshape(len(blocks), -1).max(1)
    growing = (jumps > 0) & (largest > 0)
    limit = ((LOG_HUGE - np.log(largest[growing])) / jumps[growing]).min(initial=LOG_HUGE)
    return min(float(limit), 600 / local)
