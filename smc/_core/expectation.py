"""The mean of a user's function of a distribution, for `Distribution.expect`.

A small term is no reason to stop, since the function may grow. The sum or the integral goes on
until the probability that is left, times the largest value of the function far ahead, is lost in
rounding, or until that probability underflows. It says so if it can reach neither.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.notices import warn
from smc.errors import InvalidOptionError, SizeLimitError, UnverifiedWarning

if TYPE_CHECKING:
    from smc._core.distribution import Continuous, Discrete
    from smc._types import Array

Function = Callable[[Any], Any]

# Below this, a probability has lost its relative accuracy.
UNDERFLOW = 1e-290
MAX_TERMS = 2**23
_NEGLIGIBLE = 1e-12
_QUADRATURE_TOLERANCE, _WORST_QUADRATURE = 1e-11, 1e-7
_MISSED_MASS, _MOST_HALVINGS = 1e-9, 200
_BREAKS = (1e-6, 0.01, 0.1, 0.5, 0.9, 0.99)
_ROUNDING = 1e-15
# A geometric tail of 1e-15 has underflowed at this multiple of the distance.
_AHEAD, _PROBES = 32, 2**14
# Jumps and corners are looked for at so many points of each piece of the quadrature.
_SAMPLES, _MAX_CORNERS = 2**13, 1000


def by_summation(distribution: Discrete, function: Function, low: float, high: float) -> float:
    """Σ f(k) P(X = k) over the whole numbers from `low` to `high`."""
    total = magnitude = last = 0.0
    for points in _blocks(distribution, low, high):
        masses = distribution.pmf(points)
        reached, masses = points[masses > 0], masses[masses > 0]
        if len(reached):
            values = values_at(function, reached)
            total, magnitude = total + values @ masses, magnitude + np.abs(values) @ masses
            last = abs(values[-1])
        end, rest = int(points[-1]), float(distribution.sf(points[-1])) - distribution._missing
        if end >= min(high, distribution.support()[1]):
            return float(total)
        if _may_stop(distribution, function, end, rest, magnitude):
            return float(total)
        if rest <= (floor := _floor(distribution)):
            _report_growth(last * floor, magnitude, end)
            return float(total)
    if rest * max(last, magnitude) > _NEGLIGIBLE * magnitude or not magnitude:
        raise SizeLimitError(
            f"expect adds at most {MAX_TERMS:,} terms, and the probability past {end:,} is "
            f"{rest:.2g}. Use moment, cdf or sf, which need no sum, or give ub."
        )
    warn(
        f"expect stopped at its limit of {MAX_TERMS:,} terms, and assumes that the function does "
        f"not grow steeply past {end:,}, where a probability of {rest:.2g} is left.",
        UnverifiedWarning,
    )
    return float(total)


def _floor(distribution: Discrete | Continuous) -> float:
    """The least probability of large finite values that can be told from zero."""
    return max(UNDERFLOW, _ROUNDING * distribution._missing)


def _may_stop(
    distribution: Discrete | Continuous, function: Function, end: float, rest: float, size: float
) -> bool:
    """Whether the values past `end`, of probability `rest`, are lost beside a sum of this size."""
    if not (size and rest <= _ROUNDING):
        return False
    reach = _AHEAD * max(end - distribution.support()[0], 1)
    ahead = end + np.linspace(0, reach, _PROBES)
    try:
        with np.errstate(all="ignore"):
            points = np.unique(distribution._points(ahead.clip(max=distribution.support()[1])))
            largest = np.abs(values_at(function, points)).max()
            return bool(max(rest, UNDERFLOW) * largest <= _ROUNDING * size)
    except (ArithmeticError, LookupError, ValueError):
        return False  # A function need not be defined so far from all weight.


def _blocks(distribution: Discrete, low: float, high: float) -> Iterator[np.ndarray]:
    """Consecutive runs of whole numbers, each half as long as all before it."""
    first, done = math.ceil(max(low, distribution.support()[0])), 0
    while done < MAX_TERMS:
        count = int(max(min(max(done // 2, 64), high - first - done + 1), 1))
        yield np.arange(first + done, first + done + count)
        done += count


def values_at(function: Function, points: np.ndarray) -> Array:
    """The function at each point. It may take an array, or only one number."""
    try:
        values = np.asarray(function(points.astype(float)))
    except (TypeError, ValueError, LookupError, AttributeError):
        values = np.empty(0)
    if values.shape != points.shape:
        values = np.array([function(point) for point in points.tolist()])
    if values.shape != points.shape or values.dtype.kind in "cSU":
        raise InvalidOptionError("func must give one real number for each value.")
    return values.astype(float)


def by_quadrature(distribution: Continuous, function: Function, low: float, high: float) -> float:
    """The atoms' share, and ∫ f(x) pdf(x) dx by QUADPACK between quantiles and along the tail."""
    from scipy.integrate import quad

    density = cache(lambda x: float(distribution.pdf(x)))
    points, masses = distribution._atoms()
    inside = (points >= low) & (points <= high) & (masses > 0)
    total = float(
        sum(function(x) * mass for x, mass in zip(points[inside], masses[inside], strict=True))
    )
    magnitude, mass, error, piece = abs(total), float(masses[inside].sum()), 0.0, 0.0

    def integral(integrand: Function, start: float, end: float, scale: float) -> tuple[float, ...]:
        floor = _QUADRATURE_TOLERANCE * scale
        return quad(integrand, start, end, (), 1, floor, _QUADRATURE_TOLERANCE, 200)[:2]

    def weighted(x: float) -> float:
        return float(function(x)) * density(x) if density(x) > 0 else 0.0

    expected, halvings = distribution._mass_between(low, high), iter(range(_MOST_HALVINGS))

    def resolved(start: float, end: float) -> Iterator[tuple[float, float]]:
        """The ends of parts, with their masses. One is halved if the cdf shows a missed peak."""
        found = integral(density, start, end, mass)[0]
        at_points = masses[(points >= start) & (points <= end)].sum()
        missed = distribution._mass_between(start, end) - at_points - found
        if abs(missed) > _MISSED_MASS * expected and next(halvings, None) is not None:
            yield from resolved(start, (start + end) / 2)
            yield from resolved((start + end) / 2, end)
        else:
            yield end, found

    end = low
    for start, end in pairwise(_breakpoints(distribution, low, high)):
        before, parts = magnitude, dict(resolved(start, end))
        for left, right in pairwise(sorted([start, *_corners(function, start, end), *parts])):
            part, part_error = integral(weighted, left, right, magnitude)
            total, magnitude, error = total + part, magnitude + abs(part), error + part_error
        piece = magnitude - before
        mass += sum(parts.values())
        rest = float(distribution.sf(end)) - distribution._missing
        if rest <= _ROUNDING * mass and _may_stop(distribution, function, end, rest, magnitude):
            break
    else:
        if end < min(high, distribution.support()[1]):
            _report_growth(piece, magnitude, end)
    # The integral of the density itself shows whether the quadrature missed a peak or an atom.
    if error > _WORST_QUADRATURE * magnitude or abs(mass - expected) > _WORST_QUADRATURE * expected:
        warn(
            f"the quadrature of expect did not converge: it estimates its error as {error:.2g}, "
            f"and found a probability of {mass:.9g} for {expected:.9g}.",
            UnverifiedWarning,
        )
    return total


def _corners(function: Function, start: float, end: float) -> list[float]:
    """Where the function jumps or bends sharply. QUADPACK's own few points can miss that."""

    def bends(x: Array) -> tuple[Array, Array]:
        values = values_at(function, x)
        return np.abs(np.diff(values, 2)), np.abs(values[1:-1])

    def narrowed(left: float, right: float) -> float:
        for _ in range(7):
            x = np.linspace(left, right, 65)
            sharpest = np.argmax(bends(x)[0])
            left, right = x[sharpest], x[sharpest + 2]
        return float(left + right) / 2

    margin = 1e-12 * (end - start)
    x = np.linspace(start + margin, end - margin, _SAMPLES)
    try:
        with np.errstate(all="ignore"):
            bend, size = bends(x)
            # Second differences change little from point to point where the function is smooth.
            around = np.pad(bend, 2)
            is_sharp = bend > 4 * np.maximum(around[:-4], around[4:]) + 1e-11 * size
            places = np.flatnonzero(is_sharp & (bend >= around[1:-3]) & (bend > around[3:-1]))
            # Past that many, the quadrature is left to fail, which it reports.
            return sorted(narrowed(x[i], x[i + 2]) for i in places[:_MAX_CORNERS])
    except (ArithmeticError, LookupError, ValueError):
        return []  # A function need not be defined where the density is zero.


def _breakpoints(distribution: Continuous, low: float, high: float) -> Iterator[float]:
    lowest, highest = distribution.support()
    low, high = max(low, lowest), min(high, highest)
    finite_mass = 1 - distribution._missing
    inner = np.unique(distribution.ppf(finite_mass * np.array(_BREAKS)))
    points = [low, *inner[(inner > low) & (inner < high)].tolist()]
    yield from points
    x, step = points[-1], float(inner[-1] - inner[0]) or distribution._scale()
    while x < min(high, 1e300) and distribution.sf(x) - distribution._missing > _floor(
        distribution
    ):
        x, step = min(x + step, high), 1.5 * step
        yield x


def _report_growth(last_share: float, magnitude: float, end: float) -> None:
    if not last_share <= _NEGLIGIBLE * magnitude:
        warn(
            f"the function grows about as fast as the probabilities fall, up to {end:.6g}, where "
            "they underflow. Its mean may be much larger than this, or infinite.",
            UnverifiedWarning,
        )
