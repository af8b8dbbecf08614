"""Laplace transforms at equally spaced points of a vertical line, and the series that inverts them.

For the transform F of f, the points s_k = a + 2πik / P give the Fourier series

    f(t) + e^(-aP) f(t + P) + ... = e^(at) (2 / P) Re (F(s_0) / 2 + Σ_{k>=1} F(s_k) e^(2πikt/P)).

See J. Abate and W. Whitt, The Fourier-series method for inverting transforms of probability
distributions, Queueing Systems 10, 1992.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from smc._types import Array
from smc.models._processes.general_time import GeneralTime
from smc.models._processes.quadrature import Rule

_TAYLOR_TERMS = 17
# From the sums of N, N/2, N/4 and N/8 terms: the first, and the same without its errors of order
# 1/N and 1/N², which it has exactly at a corner of f. Then how those differ from N/2 terms.
_EXTRAPOLATED = np.array([[1, 0, 0, 0], [2, -1, 0, 0], [8 / 3, -2, 1 / 3, 0]]).T
_CHANGES = _EXTRAPOLATED - np.roll(_EXTRAPOLATED, 1, axis=0)
# Next to a corner the error is up to 2.3 times the change.
_SAFETY = 4


class Line(NamedTuple):
    """The points s_k = damping + 2πik / period, for k < terms, a multiple of 32."""

    damping: float
    period: float
    terms: int

    @property
    def points(self) -> np.ndarray:
        return self.damping + 2j * math.pi / self.period * np.arange(self.terms)

    def rule(self, time: GeneralTime, reach: float) -> tuple[Rule, float]:
        """A rule for exp(-s x) on this line up to `reach`, and the probability past that."""
        step = 16 * self.period / (2 * math.pi * self.terms)  # A panel spans 16 radians.
        breaks = np.arange(0, reach + step, step) if time.has_density else np.zeros(0)
        nodes, weights = time.rule(breaks, reach=reach)
        near = np.searchsorted(nodes, reach, side="right")
        return Rule(nodes[:near], weights[:near]), float(weights[near:].sum())

    def reach(self, time: GeneralTime) -> float:
        """Where exp(-s x) dH(x) becomes negligible."""
        nodes, weights = time.coarse_rule
        least = -50 + min(math.log(time.mean / self.period), 0)
        seen = np.flatnonzero(np.log(weights) - self.damping * nodes > least)
        reach = 1.1 * float(nodes[seen[-1]]) if seen.size else 0.0
        return min(reach, 40 / self.damping) if self.damping > 0 else reach

    def tail_transform(self, time: GeneralTime) -> np.ndarray:
        """1 - E exp(-s X), which keeps its relative accuracy at small s."""
        rule, beyond = self.rule(time, self.reach(time))
        return beyond + self.shortfall(rule)

    def shortfall(self, rule: Rule) -> np.ndarray:
        """Σ_j w_j (1 - exp(-s x_j)), by a nonuniform fast Fourier transform.

        Each x is the nearest point of a grid plus a small offset. The exponential of the offset is
        expanded in a Taylor series, each term of which is a Fourier transform on the grid.
        """
        (nodes, weights), cells = rule, 2 * self.terms
        exponents = np.minimum(-self.damping * nodes, 709)
        real_part, term = -weights @ np.expm1(exponents), weights * np.exp(exponents)
        places = np.fmod(nodes, self.period) * (cells / self.period)
        nearest = np.rint(places)
        offsets, cell = places - nearest, nearest.astype(np.intp) % cells
        sums = np.empty((_TAYLOR_TERMS, cells))
        for power in range(_TAYLOR_TERMS):
            sums[power] = np.bincount(cell, term, cells)
            term *= offsets
        # Σ_c m_c (1 - z^c) = (1 - z) Σ_c z^c Σ_{d>c} m_d, which does not cancel near z = 1.
        sums[0] = np.append(np.cumsum(sums[0, :0:-1])[::-1], 0)
        transforms = np.fft.rfft(sums)[:, : self.terms]
        return real_part - np.einsum("pk,pk->k", transforms, _taylor_factors(self.terms))

    def series(self, coefficients: np.ndarray, t: Array) -> tuple[Array, Array]:
        """The inverse transforms at the times t, and estimates of their errors.

        `coefficients` is (..., len(t) or 1, terms). The terms are tapered smoothly, as in Euler
        summation, so that the series converges fast wherever the function is smooth. The error is
        judged by the change from half as many terms. That is taken as a complex number, whose
        modulus, unlike its real part, does not pass through 0 as t or the count varies.
        """
        angles = 2j * math.pi / self.period * t[:, None, None]
        coarse, fine = np.arange(0, self.terms, 32)[:, None], np.arange(32)
        phases = (np.exp(angles * coarse) * np.exp(angles * fine)).reshape(len(t), -1)
        sums = (coefficients * phases) @ _tapers(self.terms)
        changes = np.abs(sums @ _CHANGES)
        best = changes.argmin(axis=-1)[..., None]
        values = np.take_along_axis(sums.real @ _EXTRAPOLATED, best, -1)[..., 0]
        scale = self.scale(t)
        return scale * values, _SAFETY * scale * changes.min(axis=-1)

    def scale(self, t: Array) -> Array:
        """The factor with which a term enters the series."""
        return 2 / self.period * np.exp(self.damping * t)


@cache
def _taylor_factors(count: int) -> np.ndarray:
    angles = -1j * math.pi / count * np.arange(count)
    higher = np.cumprod(angles / np.arange(1, _TAYLOR_TERMS)[:, None], axis=0)
    return np.vstack([np.expm1(angles), higher])


@cache
def _tapers(count: int) -> np.ndarray:
    """The weights of the terms in the sums of count, count / 2, count / 4 and count / 8 terms."""
    shares = np.arange(count)[:, None] / count * [1, 2, 4, 8]
    tapers = erfc(11.5 * (shares - 0.5)) / 2
    tapers[0] = 0.5
    return np.where(tapers > 1e-20, tapers, 0).astype(complex)
