"""(I - R)^-1, which sums the levels. At loads near 1 it must be found without subtraction."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smc._kernels.levels import inverse_by_balance, inverse_by_elimination
from smc._kernels.linalg import gth_inverse, gth_stationary, matmul
from smc._types import Array
from smc.chains._base import LevelChain
from smc.chains._checks import EPS
from smc.errors import ConvergenceError

# A balance that is off by this much for each phase is as good as rounding allows.
EXACT_BALANCE = 100 * EPS


class Ladder(NamedTuple):
    """The chain, watched only while it is at the lowest level that it has reached so far."""

    rates: Array  # between phases
    depths: Array  # levels lost per unit of time, by phase


def total_of(
    r: Array, chain: LevelChain, ladder: Ladder, accuracy: float, lowest: Array | None = None
) -> Array:
    """(I - r)^-1, class by class. `r` never leads out of a closed class of phases.

    `accuracy` is the relative error of r, and `lowest` the ladder's stationary vector, if known.

    Notes
    -----
    By the Wiener-Hopf factorisation, the sum of the blocks is (I - r) times the ladder's
    generator. So with the stationary phases α, the vector α (I - r) is stationary for the ladder,
    and it loses levels at the rate -drift, which gives its size. GTH needs no more than such a
    balance to invert I - r in 2 m³ operations, with no subtraction but that in the drift.
    """
    process = chain._phase_process
    if process.irreducible:
        return _of_closed_class(r, process.alpha, process.drift, ladder, lowest, accuracy, 0)
    # Away from load 1 elimination is as accurate, and takes all classes at once.
    eliminated, error = _by_elimination(r, accuracy)
    if eliminated is not None and error <= EXACT_BALANCE * len(r):
        return eliminated
    total, transient = np.zeros_like(r), np.ones(len(r), bool)
    for phases, drift in process.classes:
        own = np.ix_(phases, phases)
        within = Ladder(ladder.rates[own], ladder.depths[phases])
        alpha = process.alpha[phases]
        total[own] = _of_closed_class(r[own], alpha, drift, within, None, accuracy, phases[0])
        transient[phases] = False
    if transient.any():
        # With t for the transient phases and c for the others:
        # total_t = (I - r_tt)^-1 [I, r_tc total_cc]
        onward = matmul(r[transient], total)
        onward[:, transient] = np.eye(len(onward))
        total[transient] = matmul(_of_transient(r, chain, transient, ladder, accuracy), onward)
    return total


def _of_closed_class(
    r: Array,
    alpha: Array,
    drift: float,
    ladder: Ladder,
    lowest: Array | None,
    accuracy: float,
    first_phase: object,
) -> Array:
    if lowest is None:
        lowest, _ = gth_stationary(ladder.rates)
    falling = float(lowest.dot(ladder.depths))
    inverse, mismatch = inverse_by_balance(r, alpha, lowest, -drift / falling if falling else 0)
    return _better(r, inverse, mismatch, accuracy, first_phase)


def _of_transient(
    r: Array, chain: LevelChain, transient: NDArray[np.bool_], ladder: Ladder, accuracy: float
) -> Array:
    """Here the balance is between the times that the chain and its ladder spend in the phases."""
    own, leaving = np.ix_(transient, transient), np.ix_(transient, ~transient)
    inverse, mismatch = None, math.inf
    if not chain._phase_process.row_defect.any():
        rates = chain.blocks.sum(0)
        whole = gth_inverse(rates[own], rates[leaving].sum(1))
        lowest = gth_inverse(ladder.rates[own], ladder.rates[leaving].sum(1))
        if whole is not None and lowest is not None:
            inverse, mismatch = inverse_by_balance(r[own], whole.sum(0), lowest.sum(0), 1)
    return _better(r[own], inverse, mismatch, accuracy, transient.argmax())


def _better(r: Array, inverse: Array | None, error: float, accuracy: float, phase: object) -> Array:
    """The `inverse` from a balance that is off by `error`, unless elimination does better."""
    if inverse is not None and error <= EXACT_BALANCE * len(r):
        return inverse
    eliminated, its_error = _by_elimination(r, accuracy)
    if its_error < error:
        inverse, error = eliminated, its_error
    if inverse is None or not error <= max(1e-8, 1e4 * accuracy):
        raise ConvergenceError(
            "the levels cannot be summed to eight digits: the chain is too close to unstable "
            f"in the phases that go with phase {phase}. Lower their load."
        )
    return inverse


def _by_elimination(r: Array, accuracy: float) -> tuple[Array | None, float]:
    """(I - r)^-1 with its relative error; None and infinity if a pivot is lost."""
    inverse = inverse_by_elimination(np.ascontiguousarray(r))
    if inverse is None:
        return None, math.inf
    # The trace is the sum of 1 / (1 - λ), whatever the scaling of the phases.
    condition = max(float(inverse.trace()) - len(r), 1)
    return inverse, condition * max(EPS, accuracy / 100)
