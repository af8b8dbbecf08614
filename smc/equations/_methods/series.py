"""Matrix power series by the FFT, and the matrices that triangular Toeplitz factors make.

A series is a stack (K, rows, cols) of coefficients. `scipy.fft` is imported where it is used, since
that takes longer than most solves.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from smc._kernels.linalg import matmul
from smc._types import Array

Spectrum: TypeAlias = NDArray[np.complex128]

# Up to this many roots, large blocks are transformed by one product with the Fourier matrix. An FFT
# along the first axis reads one number from each block at a time, and is several times slower.
FOURIER_MATRIX_ROOTS = 512


def spectrum(series: Array, length: int) -> Spectrum:
    """The values of a real series at half of the `length` roots of unity."""
    from scipy import fft

    return fft.rfft(series, length, 0)


def coefficients(left: Spectrum, right: Spectrum, length: int) -> Array:
    """The product of two series, from their values, modulo z^length - 1."""
    from scipy import fft

    return fft.irfft(left * right if left.shape[2] == 1 else left @ right, length, 0)


def product(left: Array, right: Array, first: int, stop: int) -> Array:
    """Coefficients `first`, ..., `stop` - 1 of the product of two series."""
    from scipy import fft

    left, right = left[:stop], right[:stop]
    # What wraps around may land on the coefficients before `first`.
    needed = max(stop, len(left) + len(right) - 1 - first)
    length = fft.next_fast_len(needed, real=True)
    return coefficients(spectrum(left, length), spectrum(right, length), length)[first:stop]


def values_at_angles(series: Array, angles: Array) -> Array:
    """The values at z = exp(i angle): (len(angles), 2 m, m), real parts above imaginary ones."""
    return _values(series, np.exp(1j * np.outer(angles, np.arange(len(series)))))


def values_at_roots(series: Array, roots: int, which: NDArray[np.intp]) -> Array:
    """The same at z = exp(-2 π i j / roots), for each j <= roots / 2 in `which`."""
    if _suits_fourier_matrix(roots, series.shape[2]):
        return _values(series, _fourier_matrix(roots, which, len(series)))
    values = spectrum(series, roots)[which]
    return np.concatenate([values.real, values.imag], 1)


def interpolate(values: Array, roots: int, which: NDArray[np.intp], count: int) -> Array:
    """The first `count` coefficients of the real series with these `values_at_roots`.

    Its values at the roots that `which` leaves out are taken to be zero.
    """
    m = values.shape[2]
    if _suits_fourier_matrix(roots, m):
        # Each root but 1 and -1 also stands for its conjugate.
        weights = np.where((which == 0) | (2 * which == roots), 1, 2) / roots
        inverse = _real_rows(_fourier_matrix(roots, which, count) * weights[:, None]).T
        return matmul(inverse, values.reshape(-1, m * m)).reshape(count, m, m)
    from scipy import fft

    whole = np.zeros((roots // 2 + 1, m, m), complex)
    whole.real[which], whole.imag[which] = values[:, :m], values[:, m:]
    return fft.irfft(whole, roots, 0)[:count]


def _suits_fourier_matrix(roots: int, m: int) -> bool:
    """Whether that matrix is small, also beside the blocks that it is used on."""
    return roots <= min(FOURIER_MATRIX_ROOTS, m * m)


def _fourier_matrix(roots: int, which: NDArray[np.intp], count: int) -> Spectrum:
    """z_j^k, for j in `which` and k < count. Angles are reduced to [-π, π] exactly."""
    turns = np.arange(roots)
    turns[roots // 2 + 1 :] -= roots
    return np.exp(-2j * np.pi / roots * turns)[np.outer(which, np.arange(count)) % roots]


def _real_rows(powers: Spectrum) -> Array:
    """Each row of a complex matrix as two: its real and its imaginary part."""
    return np.concatenate([powers.real, powers.imag], 1).reshape(-1, powers.shape[1])


def _values(series: Array, powers: Spectrum) -> Array:
    count, m, _ = series.shape
    return matmul(_real_rows(powers), series.reshape(count, m * m)).reshape(-1, 2 * m, m)


def geometric_sum(series: Array, count: int) -> Array:
    """The first `count` coefficients of (I - z series(z))^-1, by doubling."""
    total = np.eye(series.shape[1])[None]
    while (known := len(total)) < count:
        more = min(known, count - known)
        # Newton's step: T += T (z series T), on the coefficients that are new.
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
