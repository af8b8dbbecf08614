"""Ramaswami's formula for a segment of levels at once, as two products of power series.

The FFT's errors are small only beside the largest value. So the levels are divided by the powers
of the decay rate, which makes them nearly constant, and a segment in which they still differ
widely is left to the recursion.
"""

import math

import numpy as np

from smc._kernels.levels import recur
from smc._types import Array
from smc.equations._methods.series import coefficients, geometric_sum, spectrum

# A value this far below the largest of its phase still has about twelve digits.
LEAST_SHARE = 1e-4
# The decay over a segment or a jump must stay within floating point.
LARGEST_LOG = 600
TINY = 1e-305


def _segment(depth: int, m: int) -> int:
    """Long enough to pay for a segment's fixed costs, and for transforming the levels before."""
    return max(depth, 2048 // m, 16)


def fft_pays(depth: int, m: int, count: float) -> bool:
    """Whether the FFT gives `count` more levels sooner than the recursion. In nanoseconds."""
    segment = _segment(depth, m)
    recursion = 45 + depth * (0.16 * m * m + 0.12)
    by_fft = 25 + 60 * m + 1.4 * m * m
    setup = 1e6 + segment * m * m * (90 + 0.3 * m)
    return setup + (count + segment) * by_fft < count * recursion


class Segments:
    """The transforms of the steps and of their geometric sum, for a decay rate.

    Notes
    -----
    With R(z) = Σ R_j z^j, the levels of a segment are the coefficients of b(z) (I - R(z))^-1,
    where b(z) holds the entries and what the levels before the segment send into it. Both
    products are done at roots of unity, so a level costs O(m² + m log N) in place of 2 N m².

    References
    ----------
    Meini, "An improved FFT-based version of Ramaswami's formula", Stochastic Models 13, 1997.
    """

    def __init__(self, steps: Array, decay: float) -> None:
        from scipy.fft import next_fast_len  # slow to import

        depth, m, _ = steps.shape
        rate = -math.log(max(decay, 1e-300))
        self._depth, self._size = depth, _segment(depth, m)
        if self._size * rate > LARGEST_LOG:
            self._size = int(LARGEST_LOG / rate)
        # A tail that underflows within the span of one jump is short work for the recursion.
        self._is_usable = self._size >= depth
        if self._is_usable:
            self._growth = np.exp(rate * np.arange(-depth, self._size + 1))[:, None]
            tilted = steps * self._growth[depth + 1 : 2 * depth + 1, :, None]
            self._length = next_fast_len(2 * self._size, real=True)
            self._steps = spectrum(tilted, self._length)
            self._sum = spectrum(geometric_sum(tilted, self._size), self._length)

    def whole(self, count: int) -> int:
        """`count` levels, rounded up to whole segments, so that their ends do not depend on it."""
        return -(-count // self._size) * self._size if self._is_usable else count

    def extend(self, levels: Array, first: int, stacked: Array) -> None:
        """Do what `recur` does with these arguments."""
        if not self._is_usable:
            return recur(levels, first, stacked)
        for start in range(first, len(levels), self._size):
            stop = min(start + self._size, len(levels))
            found = self._following(levels[max(start - self._depth, 0) : start], levels[start:stop])
            if found is None:
                recur(levels[:stop], start, stacked)
            else:
                levels[start:stop] = np.where(found < TINY, 0, found)
        return None

    def _following(self, before: Array, entries: Array) -> Array | None:
        """The levels that follow those `before`; None if some would be lost in rounding noise."""
        depth, count, length = self._depth, len(entries), self._length
        known, growth = len(before), self._growth[depth : depth + count]
        window, incoming = before * self._growth[depth - known : depth], entries * growth
        if not (scale := max(window.max(initial=0), incoming.max())):
            return entries
        window, incoming = window / scale, incoming / scale
        if known:
            arrivals = coefficients(spectrum(window[:, None], length), self._steps, length)
            incoming += arrivals[known - 1 : known - 1 + count, 0]
        found = coefficients(spectrum(incoming[:, None], length), self._sum, length)[:count, 0]
        by_phase = np.concatenate([window, found]).T.copy()
        if (by_phase[:, known:].min(1) >= LEAST_SHARE * by_phase.max(1)).all():
            return found / growth * scale
        return None
