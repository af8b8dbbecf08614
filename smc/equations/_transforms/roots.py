"""The two real roots of det C(z) that separate the eigenvalues of G from those of 1 / R."""

from __future__ import annotations

import math
from typing import NamedTuple

from smc._kernels.accuracy import Perron
from smc._types import Array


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
    distance, right, left = Perron(blocks, row_defect, local, direction).root(guess)
    return Root(direction * distance if distance else 0.0, right, left)
