"""The phases of a fluid queue: how its level drifts, and how they change per unit of level."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._kernels.linalg import gth_inverse, matmul
from smc._kernels.methods import extended_product, extended_sum
from smc._kernels.phase_type import set_diagonal
from smc.chains._checks import EPS
from smc.errors import InvalidChainError

if TYPE_CHECKING:
    from smc._types import Array

# A drift this small beside the rates that cancel in it is zero to working precision.
NULL_DRIFT = 16 * EPS
# Below this share of those rates, the drift is computed in extended precision.
CANCELLING = 1e-3


class Drift(NamedTuple):
    """The mean net rate, and an estimate of its absolute error."""

    value: float
    error: float
    is_null: bool  # whether the rounding of the user's rates could explain it


def drift_of(generator: Array, rates: Array, alpha: Array) -> Drift:
    """α · rates for the stationary phases α. It keeps its digits at loads near 1."""
    value, gross = float(alpha.dot(rates)), float(alpha.dot(np.abs(rates)))
    null = NULL_DRIFT * gross
    if abs(value) < CANCELLING * gross:
        levelled = _levelled(generator, rates, value, int(alpha.argmax()))
        if (smaller := float(alpha.dot(np.abs(levelled)))) < gross:
            value, gross = float(alpha.dot(levelled)), smaller
    return Drift(value, (4 + math.sqrt(len(rates))) * EPS * gross, abs(value) <= null)


def _levelled(generator: Array, rates: Array, drift: float, likeliest: int) -> Array:
    """rates + Q h, which has the same mean for any h, since α Q = 0.

    If h solves Poisson's equation, all its entries are near the drift, and nothing cancels in the
    mean. The sum is taken in double-double arithmetic, so the errors of h do no harm.
    """
    others = np.arange(len(rates)) != likeliest
    times = gth_inverse(generator[np.ix_(others, others)], generator[others, likeliest])
    if times is None:
        return rates
    h = np.zeros(len(rates))
    h[others] = times @ (rates[others] - drift)

    def pairs(array: Array) -> Array:
        return np.stack([array, np.zeros_like(array)], axis=-1).reshape(len(rates), -1, 2)

    exact = pairs(generator - np.diag(generator.diagonal()))
    exact[np.diag_indices(len(rates))] = -extended_product(exact, pairs(np.ones_like(h)))[:, 0]
    return extended_sum(pairs(rates), extended_product(exact, pairs(h)))[:, 0, 0]


class MovingPhases(NamedTuple):
    """The chain of phases, watched only while the level moves, with the level as its clock.

    Attributes
    ----------
    generator : (n, n)
        S = |C|^-1 T, for the generator T with the phases of rate zero censored out. The `rising`
        phases come first and the falling ones after them, each in the user's order.
    flows : (n,)
        The distance that the level would move in each phase per unit of time, α |C|.
    times : (n, m)
        The time that goes with a unit of that distance, in each of the user's m phases: in the
        phase itself, and in the pauses that follow it.
    """

    generator: Array
    rising: int
    flows: Array
    times: Array

    @property
    def moves_both_ways(self) -> bool:
        return 0 < self.rising < len(self.flows)

    def nudged(self, share: float) -> MovingPhases:
        """With each rising rate lower by one to two times `share`, and all rates rounded anew."""
        generator = self.generator.copy()
        factors = 1 + share * (1 + np.random.default_rng(0).random((self.rising, 1)))
        generator[: self.rising] *= factors
        return self._replace(generator=generator)


def moving_phases(generator: Array, rates: Array, alpha: Array) -> MovingPhases:
    """The phases of a queue whose closed class has a rate other than zero."""
    rising, falling = (rates > 0).nonzero()[0], (rates < 0).nonzero()[0]
    order = np.concatenate([rising, falling])
    speeds, rows = np.abs(rates.take(order)), generator.take(order, 0)
    censored, times = rows.take(order, 1), np.eye(len(rates)).take(order, 0)
    if len(order) < len(rates):
        still = (rates == 0).nonzero()[0]
        leaving = generator[np.ix_(still, order)]
        pauses = gth_inverse(generator[np.ix_(still, still)], leaving.sum(1))
        assert pauses is not None
        times[:, still] = matmul(rows[:, still], pauses)
        censored += matmul(times[:, still], leaving)
    with np.errstate(over="ignore"):
        censored /= speeds[:, None]
        times /= speeds[:, None]
    set_diagonal(censored, np.zeros(len(order)))
    if not max(-censored.trace(), times.max()) < 1e290:
        raise InvalidChainError(
            f"the rate {rates[order[speeds.argmin()]]:.3g} is too small beside the generator for "
            "floating point. Set it to 0, or use a smaller unit of fluid."
        )
    return MovingPhases(censored, len(rising), alpha.take(order) * speeds, times)
