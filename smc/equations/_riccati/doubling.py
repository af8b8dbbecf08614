"""Ψ by doubling, and its certificate."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._kernels.fluid import Doubling, riccati_residual
from smc._kernels.linalg import Monitor, Outcome
from smc._kernels.phase_type import set_diagonal
from smc.chains._checks import EPS
from smc.chains._fluid_phases import MovingPhases
from smc.equations._accuracy.thresholds import NOISE_RESIDUAL
from smc.equations._problem import MethodResult
from smc.equations._settings import DEFAULTS, Settings
from smc.errors import ConvergenceError

if TYPE_CHECKING:
    from collections.abc import Callable

    from smc._types import Array

# After so many doublings, the slowest rate of floating point has had its effect beside the fastest.
LIMIT = 2200
# For a second run, the rising rates change by between one and two times this share.
NUDGE = 16 * EPS
# Entries below this are too near underflow to have a relative error.
LEAST_ENTRY = 1e-280


class RiccatiCertificate(NamedTuple):
    """Ψ, the matrices that follow from it, and how good it is."""

    psi: Array
    k: Array
    u: Array
    residual: float
    entry_residual: float  # the largest residual of an entry, relative to its terms
    error: float  # of the row sums, and also relative to the largest of them


def doubling(
    moving: MovingPhases,
    stochastic: bool,
    settings: Settings = DEFAULTS,
    monitor: Monitor | None = None,
) -> MethodResult:
    """The minimal nonnegative solution of S_+- + S_++ Ψ + Ψ S_-- + Ψ S_-+ Ψ = 0.

    Notes
    -----
    After k steps it has the returns that stay within a strip of 2^k times the first height.
    Nothing is subtracted, so each entry has a small relative error.

    References
    ----------
    Wang, Wang and Li (2012), in the form of Nguyen and Poloni (2015).
    """
    if not moving.moves_both_ways:
        shape = moving.rising, len(moving.flows) - moving.rising
        return MethodResult(np.zeros(shape), Outcome.CONVERGED, "the level moves only one way")
    strip = Doubling(moving.generator, moving.rising)
    tol, limit = settings.tolerance(0), settings.iterations(LIMIT)
    return MethodResult(*strip.run(stochastic, tol, limit, monitor or Monitor()))


def bounded(moving: MovingPhases, psi: Array, drift: float) -> RiccatiCertificate:
    """Bound the error from the residual. The bound is infinite unless the drift is negative."""
    if not psi.size:
        p, s = moving.rising, moving.generator
        return RiccatiCertificate(psi, s[:p, :p].copy(), s[p:, p:].copy(), 0.0, 0.0, 0.0)
    k, u, residual, entry_residual, error = riccati_residual(moving.generator, psi, drift <= 0)
    return RiccatiCertificate(psi, k, u, residual, entry_residual, error if drift < 0 else math.inf)


def compared(
    moving: MovingPhases, certificate: RiccatiCertificate, drift: float
) -> RiccatiCertificate:
    """Estimate the error from the distance to a second run, which serves at any load and stiffness.

    Its rates differ by more than rounding does, so the distance also shows how sensitive Ψ is. It
    counts only if the residual confirms each of its entries.
    """
    # Away from zero drift, so that the queue stays of its kind.
    nudged = moving.nudged(NUDGE if drift <= 0 else -NUDGE)
    second = doubling(nudged, drift <= 0)
    is_confirmed = bounded(nudged, second.x, drift).entry_residual <= NOISE_RESIDUAL
    if second.outcome != Outcome.CONVERGED or not is_confirmed:
        return certificate
    distance = np.abs(second.x - certificate.psi).sum(1).max() / (second.x.sum(1).max() or 1)
    return certificate._replace(error=min(certificate.error, float(4 * distance + 4 * NUDGE)))


def psi_of(generator: Array, rising: int) -> tuple[Array, Callable[[], float]]:
    """Ψ of a stable queue with rates ±1, for callers that state no `FluidQueue`.

    The `generator` has its `rising` phases first, and its diagonal is overwritten with the implied
    one. The function that comes with Ψ estimates the largest relative error of an entry.
    """
    size = len(generator)
    set_diagonal(generator, np.zeros(size))
    moving = MovingPhases(generator, rising, np.empty(size), np.empty((size, 0)))
    psi, outcome, _ = doubling(moving, True)
    if outcome != Outcome.CONVERGED or bounded(moving, psi, -1).entry_residual > NOISE_RESIDUAL:
        raise ConvergenceError("Psi was not found: the rates span too many decades.", psi)

    def entry_error() -> float:
        second = doubling(moving.nudged(NUDGE), True).x
        return float(2 * (np.abs(second - psi) / (psi + LEAST_ENTRY)).max(initial=0) + 4 * NUDGE)

    return psi, entry_error
