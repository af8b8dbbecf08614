"""(I - R)^-1, which sums the levels. At loads near 1 it must be found without subtraction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smc._core.graphs import Indices
from smc._kernels.linalg import divide_negated, gth_inverse, gth_stationary, matmul
from smc._types import Array
from smc.chains._base import LevelChain
from smc.chains._checks import EPS
from smc.chains._phase_process import PhaseClass, PhaseProcess
from smc.errors import ConvergenceError


class Ladder(NamedTuple):
    """The chain, watched only while it is at the lowest level that it has reached so far."""

    rates: Array  # between phases
    depths: Array  # levels lost per unit of time, by phase


class _Balance(NamedTuple):
    """Positive weights, and weights (I - r) found without subtraction."""

    weights: Array
    remainder: Array


class _Inverse(NamedTuple):
    matrix: Array
    error: float


def total_of(r: Array, chain: LevelChain, ladder: Ladder, accuracy: float) -> Array:
    """(I - r)^-1, class by class. `r` never leads out of a closed class of phases."""
    process = chain._walk

    def inverse(phases: Indices, balance: _Balance | None) -> Array:
        part = r if len(phases) == len(r) else r[np.ix_(phases, phases)]
        best = _by_balance(part, balance)
        if best.error > 100 * len(part) * EPS:
            best = min(best, _by_pivoting(part, accuracy), key=lambda found: found.error)
        return _accepted(best, accuracy, phases[0])

    if process.irreducible:
        return inverse(
            process.classes[0].phases, _closed_balance(process, process.classes[0], ladder)
        )
    total, transient = np.zeros_like(r), np.ones(len(r), bool)
    for group in process.classes:
        own = np.ix_(group.phases, group.phases)
        total[own] = inverse(group.phases, _closed_balance(process, group, ladder))
        transient[group.phases] = False
    if transient.any():
        onward = matmul(r[transient], total)
        onward[:, transient] = np.eye(len(onward))
        balance = None if process.row_defect.any() else _transient_balance(chain, transient, ladder)
        phases = np.flatnonzero(transient).astype(np.int32)
        total[transient] = matmul(inverse(phases, balance), onward)
    return total


def total_by_pivoting(r: Array, accuracy: float) -> Array:
    """(I - r)^-1 where no balance is known."""
    return _accepted(_by_pivoting(r, accuracy), accuracy, r.sum(0).argmax())


def _accepted(inverse: _Inverse, accuracy: float, phase: object) -> Array:
    if not inverse.error <= max(1e-8, 1e4 * accuracy):
        raise ConvergenceError(
            "the levels cannot be summed to eight digits: the chain is too close to unstable "
            f"in the phases that go with phase {phase}. Lower their load."
        )
    return inverse.matrix


def _closed_balance(process: PhaseProcess, group: PhaseClass, ladder: Ladder) -> _Balance:
    """α (I - r) is stationary for the ladder, and the drift gives its size."""
    phases = group.phases
    lowest, _ = gth_stationary(ladder.rates[np.ix_(phases, phases)], overwrite=True)
    return _Balance(process.alpha[phases], -group.drift / (lowest @ ladder.depths[phases]) * lowest)


def _transient_balance(
    chain: LevelChain, transient: NDArray[np.bool_], ladder: Ladder
) -> _Balance | None:
    """The time spent in the transient phases, by the chain and by its ladder."""
    whole, lowest = (
        gth_inverse(
            rates[np.ix_(transient, transient)], rates[np.ix_(transient, ~transient)].sum(1)
        )
        for rates in (chain.blocks.sum(0), ladder.rates)
    )
    return None if whole is None or lowest is None else _Balance(whole.sum(0), lowest.sum(0))


def _by_balance(r: Array, balance: _Balance | None) -> _Inverse:
    """The transpose of I - r, scaled by the weights, has known row sums, as GTH needs."""
    if balance is None or not balance.weights.min() > 1e-250 * balance.weights.max():
        return _Inverse(r, np.inf)
    weights, row_defect = balance.weights, balance.remainder / balance.weights
    ratios = weights / weights[:, None]
    reversed_r = np.multiply(r.T, ratios, order="C")
    inverse = gth_inverse(reversed_r, row_defect)
    if inverse is None:
        return _Inverse(r, np.inf)
    mismatch = np.abs(reversed_r.sum(1) + row_defect - 1).max()
    return _Inverse(np.multiply(inverse.T, ratios, order="C"), float(mismatch))


def _by_pivoting(r: Array, accuracy: float) -> _Inverse:
    identity = np.eye(len(r))
    inverse = divide_negated(r - identity, identity)
    # The trace is the sum of 1 / (1 - λ), whatever the scaling of the phases.
    condition = max(inverse.trace() - len(r), 1) if inverse.diagonal().min() > 0.5 else np.inf
    return _Inverse(inverse.clip(0), float(condition * max(EPS, accuracy / 100)))
