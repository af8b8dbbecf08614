"""Mean rewards and probabilities of absorption, from each of finitely many states."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.notices import warn
from smc._kernels.finite import BandFactors, bandwidths
from smc._types import Array, Sparse
from smc.finite._absorbing import AbsorbingSolver, Solved
from smc.finite._answer import rounding_error
from smc.finite._direct.banded import Band
from smc.finite._jumps import compressed, reached_from, selected, sources, with_values


class ByState(NamedTuple):
    """A value for each state, and how many of them are finite but too large for a double."""

    values: Array
    diagnostics: Diagnostics
    overflows: int = 0


def warn_of_overflow(count: int) -> None:
    if count:
        warn(f"{count:,} means until the hit are finite but above 1e308, and are given as inf.")


def restricted(rates: Sparse, kept: np.ndarray) -> tuple[Sparse, Sparse]:
    """The rates among the marked states, and all rates out of them."""
    if kept.all():
        return rates, rates
    rows = rates[np.flatnonzero(kept)]
    return compressed(rows[:, np.flatnonzero(kept)]), rows


def without_moves_from(rates: Sparse, marked: np.ndarray) -> Sparse:
    """The chain in which the marked states are absorbing."""
    return selected(rates, ~marked[sources(rates)])


def _prospects(rates: Sparse, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which states can miss the target, and which cannot reach it."""
    hopeless = ~reached_from(rates.T, target)
    if not hopeless.any():
        return hopeless, hopeless
    return reached_from(without_moves_from(rates, target).T, hopeless), hopeless


def solve_signed(solver: AbsorbingSolver, rewards: Array) -> Solved:
    """(-T)^-1 rewards, with gains and losses apart. The error allows for their cancellation."""
    if (rewards >= 0).all():
        return solver.solve_column(rewards)
    gains, losses = (solver.solve_column(np.maximum(sign * rewards, 0)) for sign in (1, -1))
    with np.errstate(all="ignore"):
        x, size = gains.x - losses.x, gains.x + losses.x
        cancellation = np.nanmax(np.append(size / np.abs(x), 1))
    return Solved(x, gains.method, cancellation * max(gains.error_estimate, losses.error_estimate))


def mean_rewards(rates: Sparse, target: np.ndarray, rewards: Array) -> ByState:
    """The mean reward until the target: 0 inside, and inf where it may be missed."""
    may_miss, _ = _prospects(rates, target)
    values, sure = np.where(may_miss, np.inf, 0.0), ~(target | may_miss)
    if not sure.any():
        return ByState(values, Diagnostics("graph", 0.0))
    inner, rows = restricted(rates, sure)
    solver = AbsorbingSolver(inner, rows @ target.astype(float))
    values[sure], method, error = solve_signed(solver, rewards[sure])
    return ByState(values, Diagnostics(method, error), int((~np.isfinite(values[sure])).sum()))


def mean_times_in_band(matrix: Sparse, target: np.ndarray) -> ByState | None:
    """The mean times in a narrow band whose states all lead to the target; otherwise None.

    Positive pivots show that they do, so the graph need not be searched.
    """
    matrix = compressed(matrix)
    band = Band(matrix, *bandwidths(matrix))
    if not band.is_narrow():
        return None
    # The target's states are left at once, for nowhere, and earn nothing.
    moves = with_values(matrix, matrix.data * np.repeat(~target, np.diff(matrix.indptr)))
    factors = BandFactors(moves, band.below, band.above, target.astype(float))
    if factors.underflow or factors.singular:
        return None
    times = factors.solve_column((~target).astype(float))
    if not times.max() < np.inf:
        return None
    return ByState(times, Diagnostics("gth", rounding_error(len(times), None)))


def probabilities_of_hitting(rates: Sparse, target: np.ndarray) -> ByState:
    """The probability of ever being in the target."""
    may_miss, hopeless = _prospects(rates, target)
    values, open_ = np.where(may_miss, 0.0, 1.0), may_miss & ~hopeless
    if not open_.any():
        return ByState(values, Diagnostics("graph", 0.0))
    inner, rows = restricted(rates, open_)
    winning = rows @ values
    solver = AbsorbingSolver(inner, winning + rows @ hopeless.astype(float))
    found, method, error = solver.solve_column(winning)
    values[open_] = np.minimum(found, 1)
    return ByState(values, Diagnostics(method, error))
