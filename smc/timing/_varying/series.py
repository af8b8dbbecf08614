"""Uniformisation on a piece of time in which the rates are polynomials."""

import math

import numpy as np

from smc._kernels.uniformisation import poisson_weights, steps_needed, varying_sweep
from smc._types import Array
from smc.timing._evolution.dynamics import EPS
from smc.timing._evolution.uniformisation import floor_for
from smc.timing._varying.generators import Generators
from smc.timing._varying.leg import Leg
from smc.timing._varying.schedule import Piece

# The steps of one sweep, on average. With varying rates, fewer than the least converge too slowly.
MOST_STEPS, _LEAST_STEPS = 4000, 8
# The share of the uniformisation rate that a long sweep may spend on the change of the rates.
_MARGIN, _LONG_SWEEP = 0.15, 400


def uniformised(
    generators: Generators, piece: Piece, start: Array, times: Array, integrate: bool, tol: float
) -> Leg | None:
    """The distributions at `times`, the last of which is the end. None if the piece is too long.

    Notes
    -----
    The kernel sums a Taylor series with the Poisson weights factored out. Its partial sum solves
    the forward equation but for a defect, which consists of the last few terms and of the rounding
    of all. The chain does not increase the 1-norm, so the error is at most the integral of the
    defect. Stability is thus checked afterwards, from the norms of the terms.
    """
    polynomials, length = piece.polynomials, piece.length
    # Delayed terms may have either sign, so Λ covers the sum of their sizes.
    rate = generators.fastest(np.abs(polynomials).sum(axis=1))
    mean, terms = 1.02 * rate * length, polynomials.shape[1]
    if mean > MOST_STEPS:
        return None
    if mean > _LONG_SWEEP and generators.fastest(polynomials[:, 0]) < (1 - _MARGIN) * rate:
        return None
    mean = max(mean, 1e-30 if piece.is_constant else _LEAST_STEPS)
    last = steps_needed(mean, tol / 8) + 2 * (terms - 1)
    shares = np.minimum((times - piece.begin) / length, 1).tolist()
    weights = np.array([poisson_weights(mean * share, 0, last) for share in shares])
    # The chain spends the time P(more than k steps) / Λ between steps k and k + 1.
    later = np.zeros_like(weights if integrate else weights[-1:])
    later[:, :-1] = np.cumsum(weights[-len(later) :, :0:-1], axis=1)[:, ::-1]
    weights[weights < tol / (8 * last + 8)] = 0
    if integrate:
        weights = np.vstack([weights, later * (length / mean)])
    coefficients = np.vstack([np.eye(1, terms), polynomials]) * (length / mean)
    floor = floor_for(tol, generators.size)
    sums, norms = varying_sweep(
        generators.incoming,
        generators.reach,
        generators.sinks,
        coefficients,
        mean,
        start,
        weights,
        floor,
    )
    with np.errstate(all="ignore"):
        rounded = float(later[-1] @ norms) + 1
        rest = 4 * float(later[-1, -terms - 1 : -1] @ norms[-terms:])
    if not (rounded <= 2 * mean + 2 and rest <= tol):
        return None
    rounding = rounded * (generators.longest_sum + math.sqrt(terms) + 2) * EPS / 2
    sums = np.maximum(sums, 0)
    truncation = rest + tol / 4 + floor * generators.size * last
    return Leg(sums[: len(times)], sums[len(times) :], truncation, rounding, "uniformisation")
