"""The drift of the moves at one place, if they were the same all along a ray.

Notes
-----
The phases then form a Markov chain, which moves the position with a mean μ and a variance σ² in a
unit of time. Near that place the probabilities fall like exp(-θ k), over the rate of the moves,
where μ θ + σ² θ² / 2 = 0. A catastrophe jumps O(k) places, so the diffusion estimate does not
apply to it. A fall from k to j at the rate r adds r ((j / k)^(θ k) - 1) to that equation, which is
the drift of the Lyapunov function k^(θ k).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._core.graphs import closed_classes, members, reachable, strong_components
from smc._kernels.linalg import gth_inverse, gth_stationary
from smc.chains._checks import EPS

if TYPE_CHECKING:
    from smc._types import Array

DENSE_PHASES = 512
# For more phases the variance that their changes add is not computed, but taken to be this factor.
_UNKNOWN_VARIANCE = 10
# The share of the drift that moves to phases that were left out may make up.
_TIGHT = 1e-6
# A smaller θ cannot be tested in floating point.
_LEAST_TESTED = 1e-6


class HeldMoves(NamedTuple):
    """The moves at one position of a ray, between `size` phases."""

    size: int
    sources: np.ndarray
    targets: np.ndarray
    jumps: np.ndarray  # the changes of position
    rates: Array
    is_guessed: np.ndarray  # whether the move's real target was left out, or could not be matched
    entered: np.ndarray  # a mask of the phases that the chain is known to come to


class Drift(NamedTuple):
    """What the least stable closed class of phases does."""

    slope: float  # of the logarithm of the probability along the ray, from above
    gentle_slope: float  # the same from below, if it is positive
    activity: float  # the rate of the changes of position
    rise: float
    fall: float
    is_exact: bool  # whether the phases that were left out are too rare to matter
    phases: np.ndarray  # a mask of those in closed classes
    likeliest: int


def longest_short_fall(position: float) -> float:
    """A longer fall is a catastrophe. It is taken to leave the phase as it is."""
    return max(16, position / 16)


def drift_of(held: HeldMoves, position: float) -> Drift:
    if held.size == 1:
        alone = (np.zeros(1, int), np.zeros((1, 1))) if held.jumps.max(initial=0) > 1 else None
        return _of_class(held, position, np.ones(1), alone, np.ones(1, bool))
    classes, rates = (_dense_classes if held.size <= DENSE_PHASES else _sparse_classes)(held)
    closed = np.zeros(held.size, bool)
    closed[np.concatenate([phases for phases, _ in classes])] = True
    drifts = []
    for phases, alpha in classes:
        weights = np.zeros(held.size)
        weights[phases] = alpha
        own = None if rates is None else (phases, rates[phases][:, phases])
        drifts.append(_of_class(held, position, weights, own, closed))
    return max(drifts, key=lambda drift: drift.slope)


_Classes = list[tuple[np.ndarray, "Array"]]


def _dense_classes(held: HeldMoves) -> tuple[_Classes, Array | None]:
    """The closed classes that the entered phases lead to, each with its stationary vector."""
    m = held.size
    cells = held.sources * m + held.targets
    rates: Array = np.bincount(cells, held.rates, m * m).reshape(m, m).astype(float, copy=False)
    alpha, connected = gth_stationary(rates)
    if connected and alpha.all():
        return [(np.arange(m), alpha)], rates
    present = reachable(rates, held.entered)
    classes = [phases for phases in closed_classes(rates) if present[phases[0]]]
    return [(each, gth_stationary(rates[np.ix_(each, each)])[0]) for each in classes], rates


def _sparse_classes(held: HeldMoves) -> tuple[_Classes, Array | None]:
    from scipy.sparse import csr_array

    from smc.finite._jumps import compressed, reached_from
    from smc.finite._methods import solve_rates

    entries = held.rates, (held.sources, held.targets)
    rates = compressed(csr_array(entries, shape=(held.size, held.size)))
    present = reached_from(rates, held.entered)
    classes = [phases for phases in members(*strong_components(rates)) if present[phases[0]]]
    return [
        (each, solve_rates(rates[each][:, each], tol=1e-8).pi if len(each) > 1 else np.ones(1))
        for each in classes
    ], None


def _of_class(
    held: HeldMoves,
    position: float,
    alpha: Array,
    own: tuple[np.ndarray, Array] | None,
    closed: np.ndarray,
) -> Drift:
    flows, is_long = alpha[held.sources] * held.rates, -held.jumps > longest_short_fall(position)
    jumps = np.where(is_long, 0.0, held.jumps)
    rise, fall = float(flows @ np.maximum(jumps, 0)), float(flows @ np.maximum(-jumps, 0))
    spread, drift = float(flows @ jumps**2), rise - fall
    variance = spread * (_UNKNOWN_VARIANCE if held.size > DENSE_PHASES else 1)
    if own is not None and len(own[0]) > 1 and spread:
        variance += _variance_of_phases(held, jumps, alpha, *own, drift, spread)
    variance = max(variance, abs(drift), 1e-300)
    if np.any(is_long):
        decay = _decay(drift, variance, flows[is_long], held.jumps[is_long], position)
        fall -= float(flows @ (held.jumps * is_long))
        slope = -decay if decay else max(rise - fall, 0) * 2 / variance
        gentle = slope
    elif abs(drift) <= 16 * EPS * (rise + fall):
        slope = gentle = 0.0
    else:
        slope = gentle = 2 * drift / variance
        if drift > 0:  # Exact for one phase, and too steep for bursts: it errs on the safe side.
            slope = min(math.log1p(drift / max(fall, 1e-300)), 700.0)
        elif own is not None and -drift > _LEAST_TESTED * spread:
            slope = -_tested_decay(held, own[0], -slope, -2 * drift / max(spread, -drift))
    is_exact = float(flows @ held.is_guessed) <= _TIGHT * abs(rise - fall)
    gentle, activity = min(gentle, slope), max(spread, 1e-300)
    return Drift(slope, gentle, activity, rise, fall, is_exact, closed, int(alpha.argmax()))


def _tested_decay(held: HeldMoves, phases: np.ndarray, estimate: float, most: float) -> float:
    """A θ below the true one, near the diffusion `estimate` if that is good, and at most `most`.

    The estimate fails for bursts and for phases that change slowly. The true θ is the largest for
    which the rates times exp(θ jump) make a transient generator.
    """
    m = held.size
    cells, outflow = held.sources * m + held.targets, np.bincount(held.sources, held.rates, m)

    def holds(theta: float) -> bool:
        tilted = held.rates * np.exp(np.minimum(theta * held.jumps, 300))
        matrix = np.diag(outflow) - np.bincount(cells, tilted, m * m).reshape(m, m)
        try:
            return bool(np.linalg.solve(matrix[phases][:, phases], outflow[phases]).min() > 0)
        except np.linalg.LinAlgError:
            return False

    if 4 * estimate > most and holds(0.8 * estimate):
        return 0.8 * estimate
    while most > _LEAST_TESTED and not holds(most):
        most /= 2
    return most if most > _LEAST_TESTED else min(estimate, _LEAST_TESTED)


def _variance_of_phases(
    held: HeldMoves,
    jumps: Array,
    alpha: Array,
    phases: np.ndarray,
    rates: Array,
    drift: float,
    spread: float,
) -> float:
    """2 α (S - μ I) h, where S has the rates times the jumps, and -Q h = S e - μ e."""
    steps, pinned = held.rates * jumps, alpha[phases].argmax()
    # With a way out of one phase, the inverse gives h up to a constant, which cancels.
    way_out = np.zeros(len(phases))
    way_out[pinned] = spread / alpha[phases[pinned]]
    inverse = gth_inverse(np.ascontiguousarray(rates), way_out)
    if inverse is None:
        return 0.0
    h = np.zeros(held.size)
    h[phases] = inverse @ (np.bincount(held.sources, steps, held.size)[phases] - drift)
    return 2 * float((alpha[held.sources] * steps) @ h[held.targets] - drift * (alpha @ h))


def _decay(drift: float, variance: float, flows: Array, jumps: Array, position: float) -> float:
    """The positive root θ of the equation with long falls, or 0 if there is none."""
    lands = position + jumps
    # A fall to the lowest levels ends an excursion, from whatever height.
    lengths = np.where(lands**2 <= position, 1e6, -np.log(np.maximum(lands, 1) / position))
    lengths, total = lengths * position, float(flows.sum())
    if drift >= flows @ lengths:
        return 0.0
    root = math.sqrt(drift**2 + 2 * variance * total)
    theta = 2 * total / (root + drift) if drift > 0 else (root - drift) / variance
    for _ in range(60):  # Newton's method, from the right of the root of a convex function
        terms = flows * np.exp(-theta * lengths)
        value = theta * (drift + variance * theta / 2) + float(flows @ np.expm1(-theta * lengths))
        step = value / (drift + variance * theta - float(terms @ lengths))
        theta -= step
        if not abs(step) > 1e-6 * theta:
            break
    return min(max(theta, 0.0), 2.0)
