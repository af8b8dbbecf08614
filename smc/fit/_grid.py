"""Samples grouped on a logarithmic grid, so that a likelihood costs the same for any number."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smc._kernels.fit import GridExponential
from smc._types import Array, Indices

# A sample further below the largest one than this share is moved up to there.
_WIDEST_RANGE = 2.0**-100


class Grid(NamedTuple):
    """The `points` points first · 2^e · (1 + j / 2^bits), for e = 0, 1, ... and j < 2^bits."""

    first: float
    bits: int
    points: int

    @classmethod
    def covering(cls, samples: Array, bits: int) -> Grid:
        """The grid from the least of these positive samples to past the largest."""
        largest = float(samples.max())
        first = 2.0 ** math.floor(math.log2(max(samples.min(), largest * _WIDEST_RANGE)))
        return cls(first, bits, int(cls(first, bits, 0).places(np.array([largest]))[0]) + 2)

    @property
    def fastest_rate(self) -> float:
        """A faster phase would end long before the first point, and so explain no sample."""
        return 2.0**10 / self.first

    def places(self, samples: Array) -> Array:
        """The number of the point below each sample, plus the share of the way to the next."""
        mantissas, exponents = np.frexp(np.maximum(samples / self.first, 1))
        return (exponents - 1 + (2 * mantissas - 1)) * 2**self.bits

    def nearest(self, samples: Array) -> Indices:
        """The number of the point nearest to each sample."""
        return np.rint(self.places(samples)).astype(np.int32)

    def masses(self, samples: Array, weights: Array) -> Array:
        """Each weight is shared between the two points around its sample, which keeps the mean."""
        shares, below = np.modf(self.places(samples))
        below = below.astype(np.intp)
        lower = np.bincount(below, weights * (1 - shares), self.points)
        return (lower + np.bincount(below + 1, weights * shares, self.points)).astype(float)

    def exponential(self, left: Array, matrix: Array) -> GridExponential:
        """left · exp(matrix · x) at every point x."""
        return GridExponential(left, matrix, self.first, self.bits, self.points)
