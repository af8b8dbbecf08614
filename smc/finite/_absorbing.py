"""Linear systems of an absorbing chain, by elimination or by a checked iteration."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._types import Array, Sparse
from smc.errors import ConvergenceError
from smc.finite._answer import rounding_error
from smc.finite._direct.absorbing import AbsorbingSystem, EliminationPlan
from smc.finite._iterative.verification import SMALLEST_RESOLVED
from smc.finite._jumps import compressed, permuted, reached_from, sources, with_values
from smc.finite._methods import solve_rates
from smc.finite._options import DEFAULT_TOL

# Entries above this share of the largest have a small relative error.
SMALLEST_SHARE = 1e-200
# The factors drop what falls below 1e-200 in a row solve, so its vector starts this large.
_ROW_SCALE, _DROPPED = 1e100, 1e-300
# A rate of the reversed chain carries the errors of two weights, and so does its inverse.
_WEIGHT_ERRORS = 4


class Solved(NamedTuple):
    """A solution, what found it, and an estimate from above of each entry's relative error."""

    x: Array
    method: str
    error_estimate: float


class AbsorbingSolver:
    """Solves with -T, where T has `rates` off its diagonal and T 1 = -row_defect.

    Every state must lead to one with a positive defect. No solve depends on an earlier one.

    Notes
    -----
    Where elimination is expensive, both systems become stationary problems, which have checked
    iterative methods that subtract nothing. Let absorption lead to one more state *, and let that
    lead to state j at rate b_j. Then b (-T)^-1 = π / π_*. A column is a row of the reversed chain:
    if w (-T) = s > 0 and -T x = b, then z = w x solves z (-R) = w b, where R has the rates
    R_ij = w_j T_ji / w_i and the defects s / w.
    """

    def __init__(self, rates: Sparse, row_defect: Array) -> None:
        self._plan, self._row_defect = EliminationPlan(rates), row_defect
        self._factors = AbsorbingSystem(self._plan, row_defect)

    @cached_property
    def _eliminates(self) -> bool:
        return self._plan.is_cheap()

    def solve_column(self, b: Array) -> Solved:
        """(-T)^-1 b for a finite b ≥ 0. Entries beyond the range of doubles are infinite."""
        if not self._eliminates and (solved := self._by_reversal(b)) is not None:
            return solved
        return self._eliminated(self._factors.solve_column(b))

    def solve_row(self, b: Array) -> Solved:
        """b (-T)^-1 for a finite b ≥ 0: the mean time in each state, from the start b."""
        if self._eliminates and (x := self._row_by_factors(b)) is not None:
            return self._eliminated(x)
        solved, uncertain = _by_restarts(self._plan.chain.rates, self._row_defect, b)
        if not uncertain <= SMALLEST_SHARE * solved.x.max() < np.inf:
            raise ConvergenceError(
                "the chain makes more than 1e250 moves before it is absorbed, so the times in its "
                "states cannot be resolved; ask for hitting times or hitting probabilities"
            )
        return solved

    def _eliminated(self, x: Array) -> Solved:
        return Solved(x, "gth", rounding_error(len(x), self._plan.chain.depth))

    @cached_property
    def _longest_stay(self) -> float:
        return float(self._factors.solve_column(np.ones(len(self._row_defect))).max())

    def _row_by_factors(self, b: Array) -> Array | None:
        """None if what underflow took from b, and would have stayed for long, can matter."""
        if not b.any():
            return np.zeros(len(b))
        if self._factors.underflow:
            return None
        with np.errstate(all="ignore"):
            x = self._factors.solve_row(b / b.max() * _ROW_SCALE) / _ROW_SCALE
            dropped = _DROPPED * len(b) * self._longest_stay
            return x * b.max() if dropped <= 1e-14 * SMALLEST_SHARE * x.max() < np.inf else None

    @cached_property
    def _reversed(self) -> tuple[Solved, Sparse, Array] | None:
        """The weights w and the rates and defects of R. None if w is past the range of doubles."""
        rates = self._plan.chain.rates
        leaving = self._plan.chain.exit_rates + self._row_defect
        weights, uncertain = _by_restarts(rates, self._row_defect, leaving, DEFAULT_TOL / 5)
        if uncertain or not np.isfinite(w := weights.x).all():
            return None
        into = compressed(rates.T)
        backwards = into.data * (w[into.indices] / w[sources(into)])
        return (weights, with_values(into, backwards), leaving / w) if backwards.all() else None

    def _by_reversal(self, b: Array) -> Solved | None:
        with np.errstate(all="ignore"):
            if self._reversed is None:
                return None
            weights, rates, row_defect = self._reversed
            if not np.isfinite(earned := weights.x * b).all():
                return None
            z, uncertain = _by_restarts(rates, row_defect, earned)
            x = z.x / weights.x
            if not uncertain / weights.x.min() <= SMALLEST_SHARE * x.max() < np.inf:
                return None
        return Solved(x, z.method, z.error_estimate + _WEIGHT_ERRORS * weights.error_estimate)


def _by_restarts(
    rates: Sparse, row_defect: Array, b: Array, tol: float = DEFAULT_TOL
) -> tuple[Solved, float]:
    """b (-T)^-1, and a bound on the entries that are too small to be resolved; 0 if none is."""
    x = np.zeros(len(b))
    if not b.any():
        return Solved(x, "gth", 0.0), 0.0
    states = np.flatnonzero(reached_from(rates, b > 0)).astype(np.int32)
    if len(states) < len(b):
        rates = permuted(rates, states)
    # The new state * is left as fast as the fastest other, so that it does not dwarf them.
    speed = (rates.sum(axis=1) + row_defect[states]).max()
    share = b[states] / b.max()
    restart = sp.csr_array((share / share.sum() * speed)[None])
    absorb = sp.csr_array(row_defect[states, None])
    answer = solve_rates(sp.block_array([[None, restart], [absorb, rates]], format="csr"), tol=tol)
    restarts, pi = answer.pi[0], answer.pi[1:]
    if restarts < SMALLEST_RESOLVED:
        return Solved(x + np.inf, answer.method, np.inf), np.inf
    with np.errstate(over="ignore"):
        scale = b.max() / speed * share.sum()
        x[states] = pi / restarts * scale
        uncertain = SMALLEST_RESOLVED / restarts * scale if pi.min() < SMALLEST_RESOLVED else 0.0
    return Solved(x, answer.method, 2 * answer.error_estimate), uncertain
