"""The acyclic phase-type distribution with the fewest phases that has three given moments.

With n phases, every three moments that can be had at all are had by X = A + B·C, where B is 1 with
probability p and else 0, and one of the Erlang times A and C has a single phase and the other n − 1
(Bobbio, Horváth and Telek, 2005).
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from smc._core.phase_type import PhaseType
from smc._core.rates import MAX_PHASES
from smc._types import Array
from smc.errors import InvalidOptionError, SizeLimitError
from smc.fit._samples import nonnegative
from smc.models._processes.families import erlang, fit_phase_type

_TOLERANCE = 1e-10


def moments(moments: ArrayLike) -> PhaseType:
    """An acyclic phase-type distribution with the fewest phases that has the first three moments.

    Parameters
    ----------
    moments : array_like
        E[X], E[X²] and E[X³]; or only the first one or two of them.

    Returns
    -------
    PhaseType
        Its moments match to ten digits.

    Raises
    ------
    InvalidOptionError
        If no time with a density has these moments.

    Examples
    --------
    >>> import smc
    >>> time = smc.fit.moments([1, 1.5, 4])
    >>> time.phases, round(time.moment(3), 9)
    (4, 4.0)
    """
    given = nonnegative("moments", moments)
    if not 1 <= len(given) <= 3 or not given.all():
        raise InvalidOptionError(f"give one, two or three positive moments, not {given.tolist()}.")
    mean = float(given[0])
    scaled = np.array([each / mean**r for r, each in enumerate(given.tolist(), 1)])
    if len(given) > 1 and scaled[1] <= 1:
        raise InvalidOptionError(
            f"the second moment must exceed the square of the mean, {mean**2:.10g}, but is "
            f"{given[1]:.10g}. It is E[X²], and not the variance. For a constant time, use "
            "models.deterministic."
        )
    if len(given) < 3:
        return fit_phase_type(mean, mean**2 * (scaled[1] - 1 if len(given) == 2 else 1))
    if scaled[2] <= scaled[1] ** 2:
        raise InvalidOptionError(
            f"the third moment must exceed m2² / m1 = {given[1] ** 2 / mean:.10g}, but is "
            f"{given[2]:.10g}. No time with a density has these moments."
        )
    # Of all times with n phases, the Erlang one varies least: m2 / m1² = 1 + 1 / n.
    fewest = max(math.ceil(1 / (scaled[1] - 1) - 1e-6), 1)
    if fewest <= MAX_PHASES and _agree(_series(fewest, 1 / fewest), scaled):
        return erlang(fewest, fewest / mean)
    # It also has the least m1 m3 / m2², which is 1 + 1 / (n + 1).
    fewest = max(fewest, math.floor(1 / max(scaled[2] / scaled[1] ** 2 - 1, 1e-16)) - 2)
    for phases in range(max(fewest, 2), MAX_PHASES + 1):
        for always in (1, phases - 1):
            if fitted := _sum_of_erlangs(scaled, always, phases - always, mean):
                return fitted
    raise SizeLimitError(
        f"these moments need more than the limit of {MAX_PHASES:,} phases: they are nearly those "
        "of a time with only one or two values. Give only two moments, or use a general time."
    )


def _series(phases: int, mean: float) -> Array:
    """E[X^r] / r! for r = 0 to 3, of so many phases in series that each have this mean."""
    return np.array([math.comb(phases + r - 1, r) * mean**r for r in range(4)])


def _agree(series: Array, scaled: Array) -> bool:
    return bool(np.allclose(series[1:4] * [1, 2, 6], scaled, rtol=_TOLERANCE, atol=0))


def _sum_of_erlangs(scaled: Array, always: int, sometimes: int, unit: float) -> PhaseType | None:
    """A has `always` phases of mean a, and C has `sometimes` phases of mean c, if that can be.

    The moment generating function of B·C is that of X times (1 − a s)^always. Its coefficients
    r_1, r_2, r_3 are polynomials in a, and those of an Erlang time with an atom at 0 have a fixed
    ratio r_1 r_3 / r_2². So r_1 = 1 − always · a is a root of a quartic.
    """
    # The root may be very near a = 1 / always, where r_1 = 0. So the variable is r_1 itself, and
    # the coefficients, which cancel there, are worked out exactly.
    of_x = [Fraction(1), *(Fraction(each) / math.factorial(r) for r, each in enumerate(scaled, 1))]
    # These are the coefficients of (1 − a s)^always, over (r_1 − 1)^j.
    weights = [Fraction(math.comb(always, j), always**j) for j in range(4)]
    r2, r3 = (
        np.array(
            [
                sum(
                    of_x[r - j] * weights[j] * (math.comb(j, k) * (-1) ** (j - k))
                    for j in range(k, r + 1)
                )
                for k in range(r + 1)
            ]
        )
        for r in (2, 3)
    )
    ratio = Fraction(2 * (sometimes + 2), 3 * (sometimes + 1))
    quartic = (np.append(0, r3) - ratio * np.convolve(r2, r2)).astype(float)
    # The eigenvalues that give the roots are accurate only if large, so the inverses are tried too.
    inverses = polynomial.polyroots(quartic[::-1])
    for first in np.append(polynomial.polyroots(quartic), 1 / inverses[inverses != 0]).real:
        a, second = (1 - first) / always, polynomial.polyval(first, r2.astype(float))
        if min(a, first, second) <= 0:
            continue
        c = 2 * second / first / (sometimes + 1)
        p = min(first / (sometimes * c), 1.0)
        mixed = np.append(1, p * _series(sometimes, c)[1:])
        if _agree(np.convolve(_series(always, a), mixed), scaled):
            rates = np.repeat([1 / c, 1 / a], [sometimes, always]) / unit
            initial = np.zeros(len(rates))
            initial[[0, sometimes]] = p, 1 - p
            return PhaseType(initial, np.diag(-rates) + np.diag(rates[:-1], 1))
    return None
