"""Matrix power series by the FFT, and the matrices that triangular Toeplitz factors make."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from smc._types import Array

Spectrum: TypeAlias = NDArray[np.complex128]


def spectrum(series: Array, length: int) -> Spectrum:
    """The values of a real series at half of the `length` roots of unity."""
    return fft.rfft(series, length, 0)


def coefficients(left: Spectrum, right: Spectrum, length: int) -> Array:
    """The product of two series, from their values, modulo z^length - 1."""
    return fft.irfft(left * right if left.shape[2] == 1 else left @ right, length, 0)


def product(left: Array, right: Array, first: int, stop: int) -> Array:
    """Coefficients `first`, ..., `stop` - 1 of the product of two series."""
    left, right = left[:stop], right[:stop]
    # What wraps around may land on the coefficients before `first`.
    needed = max(stop, len(left) + len(right) - 1 - first)
    length = fft.next_fast_len(needed, real=True)
    return coefficients(spectrum(left, length), spectrum(right, length), length)[first:stop]


def geometric_sum(series: Array, count: int) -> Array:
    """The first `count` coefficients of (I - z series(z))^-1, by doubling."""
    total = np.eye(series.shape[1])[None]
    while (known := len(total)) < count:
        more = min(known, count - known)
        incoming = product(total, series, known - 1, known - 1 + more)
        total = np.concatenate([total, product(incoming, total, 0, more)])
    return total


class ToeplitzLike(NamedTuple):
    """L U, for block triangular Toeplitz L and U with this first column and this first row.

    A block of `column` is m × r, and one of `row` is r × m, where r is the displacement rank.
    """

    column: Array
    row: Array

    def times(self, x: Array) -> Array:
        """The product with the block column x."""
        count = len(self.column)
        return product(self.column, product(self.row, x[::-1], 0, count)[::-1], 0, count)

    def after(self, y: Array) -> Array:
        """The product of the block row y with this matrix."""
        count = len(self.column)
        return product(product(y[::-1], self.column, 0, count)[::-1], self.row, 0, count)
