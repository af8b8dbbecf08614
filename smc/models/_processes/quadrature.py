"""Gaussian rules for integrals against a density that may have poles, corners and a heavy tail."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smc._types import Array
from smc.errors import ConvergenceError
from smc.models._processes.stated_times import Calls

POINTS, WEIGHTS = np.polynomial.legendre.leggauss(16)
UNDERFLOW = 1e-305
_MOST_PANELS = 20_000
# A jump of the density may hide between the nodes of a few panels. More show a poor cdf.
_MOST_MISMATCHES = 16
# Edges at these quantiles keep a narrow peak from falling between the nodes.
_QUANTILES = [1e-12, 1e-6, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-6, 1 - 1e-12]


class Rule(NamedTuple):
    """E f(X) = Σ weights[j] f(nodes[j]). The nodes ascend, and the weights are positive."""

    nodes: Array
    weights: Array

    def snapped(self, x: Array) -> Array:
        """x, or the node from which it differs only by rounding."""
        if not len(self.nodes):
            return x
        nearest = self.nodes.take(np.searchsorted(self.nodes, x * (1 - 1e-13)), mode="clip")
        return np.where(np.abs(nearest - x) <= 1e-13 * nearest, nearest, x)


class PowerTail(NamedTuple):
    """P(X > x) = mass (start / x)^exponent from `start` on, near the end of floating point."""

    start: float
    mass: float
    exponent: float
    doubt: float  # how far the exponent may be off

    def weight(self, order: int) -> float:
        """The weight that a node at `start` needs to carry the tail's moment of this order."""
        gap = self.exponent - order
        return self.mass * self.exponent / gap if gap > self.doubt + 1e-12 else math.inf


class Panels:
    """Intervals on each of which a density is smooth.

    Attributes
    ----------
    edges : ndarray
    tail : PowerTail or None
        What lies past the last edge, if the density falls like a power.
    error : float
        How far the density and the cdf disagree on the probabilities.

    Notes
    -----
    The first edges are `scale` times the powers of 2, as far as the density is above underflow.
    A panel is halved until the 16-point Gauss-Legendre rule, the same rule on its halves, and the
    cdf agree on its mass. At a pole or a jump they never do. There halving ends when the panel is
    so narrow that it does not matter where its mass lies, and the cdf gives the mass.
    """

    def __init__(self, calls: Calls, scale: float, name: str) -> None:
        self._calls = calls
        edges, self.tail = self._first_edges(scale)
        # SciPy finds some cdfs by a quadrature of few digits. Then the density decides alone.
        found = self._refined(edges, scale, 1e-14) or self._refined(edges, scale, np.inf)
        within = 1 if self.tail is None else 1 - self.tail.mass
        if found is None or not abs(found[1].sum() - within) < 1e-9:
            raise ConvergenceError(
                f"The density of {name} cannot be integrated to nine digits. Check that its pdf "
                "and cdf belong together, or use fit_phase_type(mean, variance) in its place."
            )
        self.edges, self._masses = found[0], found[1] * (within / found[1].sum())
        self._is_rough = found[2]
        self.error = abs(float(found[1].sum()) - within)

    def rule(self, breaks: Array, reach: float = math.inf) -> Rule:
        """A rule for functions that are smooth between `breaks`, and constant past `reach`."""
        count = min(max(int(np.searchsorted(self.edges, reach)), 1), len(self._masses))
        edges = self.edges[: count + 1]
        edges = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
        nodes, weights = self._gauss(edges[:-1], edges[1:])
        panel = np.searchsorted(self.edges, edges[:-1], side="right") - 1
        # Where the density is too steep to be seen at the nodes, the mass is spread evenly.
        weights[np.bincount(panel, weights.sum(axis=1))[panel] == 0] = WEIGHTS
        totals = np.bincount(panel, weights.sum(axis=1))
        weights /= totals[panel, None]
        weights *= self._masses[panel, None]
        nodes, weights = np.append(nodes, edges[-1]), np.append(weights, self._masses[count:].sum())
        kept = weights > UNDERFLOW
        return Rule(nodes[kept], weights[kept])

    def probability(self, x: Array, *, above: bool) -> Array:
        """The sf or the cdf, from the density. SciPy's own may be slow, or have no small values."""
        edges, inside = self.edges, x.ravel().clip(self.edges[0], self.edges[-1])
        panel = np.searchsorted(edges[1:-1], inside, side="right")
        if above:
            part = self._gauss(inside, edges[panel + 1])[1].sum(axis=1)
            values = np.append(np.cumsum(self._masses[:0:-1])[::-1], 0)[panel] + part
        else:
            part = self._gauss(edges[panel], inside)[1].sum(axis=1)
            values = np.append(0, np.cumsum(self._masses))[panel] + part
        if (rough := self._is_rough[panel]).any():
            values[rough] = quietly(self._calls.sf if above else self._calls.cdf, inside[rough])
        if above and (tail := self.tail) is not None:
            values += tail.mass * (tail.start / x.ravel().clip(tail.start)) ** tail.exponent
        return values.clip(0, 1).reshape(x.shape)

    def _first_edges(self, scale: float) -> tuple[Array, PowerTail | None]:
        lowest, highest, tail = self._calls.lowest, self._calls.highest, None
        octaves = lowest + (scale - lowest) * 2.0 ** np.arange(-4, 600)
        octaves = octaves[octaves < min(highest, 1e250)]
        try:
            quantiles = quietly(self._calls.ppf, np.array(_QUANTILES))
        except (ArithmeticError, RuntimeError, ValueError):  # from SciPy's general root finder
            quantiles = np.array([scale])
        edges = np.union1d(octaves, quantiles[(quantiles > octaves[0]) & (quantiles < highest)])
        if highest == np.inf:
            last = np.flatnonzero(quietly(self._calls.density, edges) > UNDERFLOW).max(initial=0)
            tail = self._power_tail(scale, float(edges[last]))
            highest = edges[min(last + 1, len(edges) - 1)] if tail is None else tail.start
        inner = edges[(edges > lowest) & (edges < highest)]
        return np.concatenate([[lowest], inner, [highest]]), tail

    def _power_tail(self, scale: float, last: float) -> PowerTail | None:
        """The power that the density follows towards the `last` point above underflow, if any."""
        if last < 2.0**20 * scale:
            return None
        points = scale * (last / scale) ** (np.arange(5, 8) / 8)
        densities = quietly(self._calls.density, points)
        if not densities.all():
            return None
        nearer, farther = np.log(densities[:-1] / densities[1:]) / np.log(points[1:] / points[:-1])
        exponent, doubt = float(farther) - 1, 10 * abs(float(farther - nearer))
        if not doubt < 0.1 * exponent:
            return None
        mass = float(densities[-1] * points[-1]) / exponent
        return PowerTail(float(points[-1]), mass, exponent, doubt)

    def _refined(self, edges: Array, scale: float, slack: float) -> tuple[np.ndarray, ...] | None:
        """The edges, the masses, and whether those are the cdf's, which may be off by `slack`."""
        left, right, starts, masses, rough = edges[:-1], edges[1:], [], [], []
        while 0 < len(left) <= _MOST_PANELS:
            middle = (left + right) / 2
            _, weights = self._gauss(np.r_[left, left, middle], np.r_[right, middle, right])
            whole, lower, upper = weights.sum(axis=1).reshape(3, -1)
            halves, points = lower + upper, np.array([left, middle, right])
            distinct, place = np.unique(points.ravel(), return_inverse=True)
            below = quietly(self._calls.cdf, distinct)[place].reshape(3, -1)
            above = quietly(self._calls.sf, distinct)[place].reshape(3, -1)
            by_cdf = np.where(below[2] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0))
            error, mismatch = np.abs(whole - halves), np.abs(by_cdf.sum(axis=0) - halves)
            # A density of size exp(-700) carries 700 rounding errors.
            allowed = 2e-14 * halves * (10 + np.abs(np.log(halves + UNDERFLOW))) + 1e-300
            # A cdf that is made of powers of x loses digits as the logarithm of x grows.
            agree = mismatch <= allowed + slack * (1 + np.log(np.maximum(right / scale, 1)))
            smooth = (error <= allowed) & agree
            if np.count_nonzero((error <= allowed) & ~smooth) > _MOST_MISMATCHES + len(left) // 8:
                return None
            width = (right - left) / right
            narrow = (error + mismatch) * width <= 1e-16 * np.minimum(below[2], above[0])
            done = smooth | narrow | (width < 1e-14) | (right < 1e-18 * scale)
            starts.append(points[:2, done].ravel())
            # Far out, a mass from the cdf may be nothing but its rounding error.
            by_density = smooth | (agree & (halves < 1e-20))
            masses.append(np.where(by_density, [lower, upper], by_cdf.clip(0))[:, done].ravel())
            rough.append(np.tile(~by_density[done], 2))
            left, right = points[:2, ~done].ravel(), points[1:, ~done].ravel()
        if len(left):
            return None
        start, place = np.unique(np.concatenate(starts), return_inverse=True)
        mass: Any = np.bincount(place, np.concatenate(masses))
        if start[-1] == edges[-1]:  # a last half without width
            start, mass = start[:-1], np.append(mass[:-2], mass[-2:].sum())
        is_rough = np.bincount(place, np.concatenate(rough))[: len(mass)] > 0
        return np.append(start, edges[-1]), mass, is_rough

    def _gauss(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The nodes, and the weights times the density: one row for each interval."""
        nodes, weights = gauss(left, right)
        return nodes, weights * quietly(self._calls.density, nodes)


def gauss(left: Array, right: Array) -> tuple[Array, Array]:
    """The nodes and weights of the 16-point Gauss-Legendre rule: one row for each interval."""
    half = ((right - left) / 2)[:, None]
    return left[:, None] + half * (1 + POINTS), half * WEIGHTS


def quietly(function: Callable[[Array], Any], x: Array) -> Array:
    """A function of a distribution, with 0 where it overflows, as many do far out in the tail."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = np.asarray(function(x), float)
    return np.where(np.isfinite(values), values, 0.0)
