"""Extended-range floating point: nonnegative arrays that neither underflow nor overflow.

The kernels do their arithmetic on such numbers with `smc/_kernels/extended_range.pxd`.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from smc._types import Array

# The layout of the kernels' struct Extended.
RECORD = np.dtype([("mantissa", np.float64), ("exponent", np.int64)])

# A shift by this many bits takes every positive double to 0 or to infinity.
_PAST_THE_RANGE = 2200


class Extended(NamedTuple):
    """mantissas · 2^exponents, with an exponent for each entry or one for the whole array."""

    mantissas: Array
    exponents: np.ndarray | int

    @classmethod
    def of(cls, values: Array, exponents: np.ndarray | int = 0) -> Extended:
        """values · 2^exponents, with an exponent for each entry and mantissas in [1/2, 1)."""
        mantissas, shifts = np.frexp(values)
        return cls(mantissas, shifts.astype(np.int64) + exponents)

    @classmethod
    def with_one_exponent(cls, values: Array, exponent: int = 0) -> Extended:
        """values · 2^exponent, with the largest mantissa in [1/2, 1), ready for matrix products."""
        shift = math.frexp(values.max())[1]
        return cls(np.ldexp(values, -shift), exponent + shift)

    @classmethod
    def from_records(cls, records: np.ndarray) -> Extended:
        """The numbers that a kernel wrote into an array of type RECORD."""
        return cls.of(records["mantissa"], records["exponent"])

    def over(self, other: Extended) -> Extended:
        """The quotient, entry by entry."""
        return Extended.of(self.mantissas / other.mantissas, self.exponents - other.exponents)

    def rounded(self) -> Array:
        """The nearest doubles, which may be 0 or infinite."""
        shifts = np.maximum(np.minimum(self.exponents, _PAST_THE_RANGE), -_PAST_THE_RANGE)
        return np.ldexp(self.mantissas, shifts.astype(np.int32))

    def scaled(self) -> Array:
        """Doubles in the same proportions, with the largest near 1. Not all may be zero."""
        return self._from_the_largest().rounded()

    def normalised(self) -> Array:
        """Doubles in the same proportions that sum to 1, each rounded once."""
        shifted = self._from_the_largest()
        return Extended(shifted.mantissas / shifted.rounded().sum(), shifted.exponents).rounded()

    def logarithms(self) -> Array:
        """The natural logarithms; minus infinity for a zero."""
        with np.errstate(divide="ignore"):
            return np.log(self.mantissas) + self.exponents * math.log(2)

    def _from_the_largest(self) -> Extended:
        exponents = np.broadcast_to(self.exponents, self.mantissas.shape)
        return Extended(self.mantissas, exponents - exponents[self.mantissas > 0].max())
