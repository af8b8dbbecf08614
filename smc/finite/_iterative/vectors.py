"""The scale of iterates. They are vectors of the jump chain, and are judged entry by entry."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from smc._kernels.finite import normalise
from smc._types import Array

# Iterates sum to MASS, so that the flows out of even their smallest entries are normal floats.
MASS = 1e100
FLOOR = 1e-220
# Entries below NEGLIGIBLE have felt the floor and are reported as zero.
NEGLIGIBLE = 1e-210
# Entries above SIGNIFICANT converge in relative terms.
SIGNIFICANT = 1e-290 * MASS
COARSE_FLOOR = 1e-300
# Relative changes of this size are rounding errors.
ROUNDING = 1e-15

# One iteration of a method, in place.
Step: TypeAlias = Callable[[Array], None]
# The same, with a given relaxation factor.
Sweep: TypeAlias = Callable[[Array, float], None]


def settle(y: Array, previous: Array) -> float:
    """Normalise y, copy it to `previous`, and return the largest relative change."""
    return normalise(y, previous, MASS, FLOOR, SIGNIFICANT)


def rescale(y: Array) -> None:
    """Normalise y."""
    y *= MASS / y.sum()
    np.maximum(y, FLOOR, out=y)
