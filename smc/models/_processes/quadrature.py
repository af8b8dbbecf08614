"""Gaussian rules for integrals against a density that may have poles, corners and a heavy tail."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from smc._types import Array
from smc.errors import ConvergenceError

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MOST_PANELS = 20_000
# A jump of the density may hide between the nodes of a few panels. More show a poor cdf.
_MOST_MISMATCHES = 16
# Edges at these quantiles keep a narrow peak from falling between the nodes.
_QUANTILES = [1e-12, 1e-6, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-6, 1 - 1e-12]


class Rule(NamedTuple):
    """E f(X) = Σ weights[j] f(nodes[j]). The nodes ascend, and the weights are positive."""

    nodes: Array
    weights: Array


class Panels:
    """Intervals on each of which the density of a frozen `scipy.stats` law is smooth.

    Notes
    -----
    The first edges are the mean times the powers of 2, as far as the density is above underflow.
    A panel is halved until the 16-point Gauss-Legendre rule, the same rule on its halves, and the
    law's own cdf agree on its mass. At a pole or a jump they never do. There halving ends when the
    panel is so narrow that it does not matter where its mass lies, and the cdf gives the mass.
    """

    def __init__(self, law: Any, mean: float, name: str) -> None:
        self._law = law
        edges = self._first_edges(mean)
        # Some laws find their cdf by a quadrature of few digits. Then the density decides alone.
        found = self._refined(edges, mean, 1e-14) or self._refined(edges, mean, np.inf)
        if found is None or not abs(found[1].sum() - 1) < 1e-9:
            raise ConvergenceError(
                f"The density of {name} cannot be integrated to nine digits. Check that its pdf "
                "and cdf belong together, or use fit_phase_type(mean, variance) in its place."
            )
        self._edges, self._masses = found[0], found[1] / found[1].sum()

    def rule(self, breaks: Array) -> Rule:
        """A rule for functions that are smooth between these `breaks`."""
        edges = self._edges
        edges = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
        nodes, weights = self._gauss(edges[:-1], edges[1:])
        panel = np.searchsorted(self._edges, edges[:-1], side="right") - 1
        # Where the density is too steep to be seen at the nodes, the mass is spread evenly.
        weights[np.bincount(panel, weights.sum(axis=1))[panel] == 0] = _WEIGHTS
        totals = np.bincount(panel, weights.sum(axis=1))
        weights *= (self._masses / totals)[panel, None]
        kept = weights > 1e-305
        return Rule(nodes[kept], weights[kept])

    def _first_edges(self, mean: float) -> Array:
        lowest, highest = map(float, self._law.support())
        octaves = lowest + (mean - lowest) * 2.0 ** np.arange(-4, 600)
        octaves = octaves[octaves < min(highest, 1e250)]
        try:
            quantiles = quietly(self._law.ppf, np.array(_QUANTILES))
        except (ArithmeticError, RuntimeError, ValueError):  # from SciPy's general root finder
            quantiles = np.array([mean])
        edges = np.union1d(octaves, quantiles[(quantiles > octaves[0]) & (quantiles < highest)])
        if highest == np.inf:
            alive = np.flatnonzero(quietly(self._law.pdf, edges) > 1e-305)
            highest = edges[min(alive.max(initial=0) + 1, len(edges) - 1)]
        return np.concatenate([[lowest], edges[(edges > lowest) & (edges < highest)], [highest]])

    def _refined(self, edges: Array, mean: float, slack: float) -> tuple[Array, Array] | None:
        """The edges and the masses of the panels. `slack` is the error allowed to the cdf."""
        left, right, starts, masses = edges[:-1], edges[1:], [], []
        while 0 < len(left) <= _MOST_PANELS:
            middle = (left + right) / 2
            _, weights = self._gauss(np.r_[left, left, middle], np.r_[right, middle, right])
            whole, lower, upper = weights.sum(axis=1).reshape(3, -1)
            halves, points = lower + upper, np.array([left, middle, right])
            distinct, place = np.unique(points.ravel(), return_inverse=True)
            below = quietly(self._law.cdf, distinct)[place].reshape(3, -1)
            above = quietly(self._law.sf, distinct)[place].reshape(3, -1)
            by_cdf = np.where(below[2] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0))
            error, mismatch = np.abs(whole - halves), np.abs(by_cdf.sum(axis=0) - halves)
            # A density of size exp(-700) carries 700 rounding errors.
            allowed = 2e-14 * halves * (10 + np.abs(np.log(halves + 1e-305))) + 1e-300
            smooth = (error <= allowed) & (mismatch <= allowed + slack)
            if np.count_nonzero((error <= allowed) & ~smooth) > _MOST_MISMATCHES + len(left) // 8:
                return None
            width = (right - left) / right
            narrow = (error + mismatch) * width <= 1e-16 * np.minimum(below[2], above[0])
            done = smooth | narrow | (width < 1e-14) | (right < 1e-18 * mean)
            starts.append(points[:2, done].ravel())
            masses.append(np.where(smooth, [lower, upper], by_cdf.clip(0))[:, done].ravel())
            left, right = points[:2, ~done].ravel(), points[1:, ~done].ravel()
        if len(left):
            return None
        start, place = np.unique(np.concatenate(starts), return_inverse=True)
        mass: Any = np.bincount(place, np.concatenate(masses))
        if start[-1] == edges[-1]:  # a last half without width
            start, mass = start[:-1], np.append(mass[:-2], mass[-2:].sum())
        return np.append(start, edges[-1]), mass

    def _gauss(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The nodes, and the weights times the density: one row for each interval."""
        half = ((right - left) / 2)[:, None]
        nodes = left[:, None] + half * (1 + _POINTS)
        return nodes, half * _WEIGHTS * quietly(self._law.pdf, nodes)


def quietly(function: Callable[[Array], Any], x: Array) -> Array:
    """A law's function, with 0 where it overflows, as many do far out in the tail."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = np.asarray(function(x), float)
    return np.where(np.isfinite(values), values, 0.0)
