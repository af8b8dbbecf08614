"""The age of the job that the next completion takes out of the line.

That is the job in service if there is one server, and the first waiting job if there are several.
The completions form a MAP with the blocks S0 and S1. The phase is (jobs of the job's batch behind
it, arrival phase just after it came, phase of the servers). The age x has the density
``fresh exp(growth x)``, where `fresh` holds the rates at which a job is the first on arrival.

References
----------
B. Sengupta, Markov processes whose steady state distribution is matrix-exponential with an
application to the GI/PH/1 queue, Advances in Applied Probability 21, 1989.

S. Asmussen and J. R. Møller, Calculation of the steady state waiting time distribution in GI/PH/c
and MAP/PH/c queues, Queueing Systems 37, 2001.
"""

from __future__ import annotations

import math
from itertools import accumulate
from typing import Any

import numpy as np

from smc._core.phase_type import PhaseType
from smc._kernels.linalg import gth_stationary, matmul
from smc._kernels.phase_type import add_kronecker, row_sums
from smc._types import Array
from smc.errors import ConvergenceError
from smc.models._processes.arrivals import BMAP
from smc.models._queues.system import kron


def level_blocks(arrivals: BMAP, working: Array, finishing: Array) -> Array:
    """The blocks of the number in line: I ⊗ S1 down, D0 ⊕ S0, and Dk ⊗ I up by k."""
    stream, size = arrivals.blocks, arrivals.phases * len(working)
    blocks = np.zeros((len(stream) + 1, size, size))
    add_kronecker(blocks[0], None, finishing)
    add_kronecker(blocks[1], None, working)
    for k in range(len(stream)):
        add_kronecker(blocks[k + 1], stream[k], None)
    return blocks


def returns_to_age(g: Array, ups: Array) -> Array:
    """The rates at which the age comes back to its value after a completion has lowered it.

    From r jobs behind to q they are G^(r+1) (D_(q+1) ⊗ I), with the G and `ups` of `level_blocks`.
    """
    if len(ups) == 1:
        return matmul(g, ups[0])
    return np.vstack(list(accumulate([g] * len(ups), np.matmul))) @ np.hstack(list(ups))


def add_service(returns: Array, working: Array, finishing: Array, arrival_phases: int) -> Array:
    """Make `returns` the matrix growth, by adding [q = r] I ⊗ S0 + [q = r - 1] I ⊗ S1 in place."""
    if (rows := len(returns) // len(working)) > arrival_phases:
        add_kronecker(returns, np.eye(rows, k=-arrival_phases), finishing)
    add_kronecker(returns, None, working)
    return returns


def phase_marginal(arrivals: BMAP, server_phase: Array) -> Array:
    """The distribution of the phase over all ages, if the servers only ever work on the line."""
    arriving = arrivals._phase @ arrivals.blocks[1:]
    if len(arriving) > 1:  # A batch of more than r jobs has one job with r behind it.
        arriving = np.cumsum(arriving[::-1], axis=0)[::-1].copy()
    return kron(arriving.reshape(1, -1), server_phase[None])[0] / arrivals.rate


class FirstWaitingJob:
    """The wait at several servers, which ends at the next completion once a job is the first.

    So P(W > x) ∝ fresh exp(growth x) h, where -growth h holds the rates of a completion. Scaled by
    h, which is at least 1, `growth` holds the rates of a phase-type distribution.
    """

    def __init__(
        self, arrivals: BMAP, working: Array, finishing: Array, ups: Array, g: Array, load: float
    ) -> None:
        self._arrivals, self._working, self._finishing = arrivals, working, finishing
        self._ups, self._g, self._load = ups, g, load
        returns = returns_to_age(g, self._ups)
        self._growth = add_service(returns, working, finishing, arrivals.phases)
        rows = len(self._ups) * arrivals.phases
        self._completions = row_sums(finishing)[None].repeat(rows, axis=0).ravel()

    def wait(self, fresh: Array, at_once: float, waits: float) -> PhaseType:
        """`fresh` is for each arriving job. The levels give the shares `at_once` and `waits`."""

        def error(later: Array) -> float:
            if not min(later.tolist()) > 0.5:
                return math.inf
            return abs(float(fresh.dot(later)) - waits) / (waits + 1e-280)

        later: Any = np.linalg.solve(-self._growth, self._completions)
        if not error(later) <= 1e-12:
            later = min(later, self._without_subtraction(), key=error)
            if not error(later) <= 1e-6:
                raise ConvergenceError(
                    "The distribution of the waiting time cannot be found to six digits: the queue "
                    "is too close to unstable, or its phases change too rarely. "
                    "mean_waiting_time() works."
                )
        initial = fresh * later
        if total := float(fresh.dot(later)):
            initial *= waits / total
        moves = self._growth * later / later[:, None]
        return PhaseType._from_rates(initial, moves, self._completions / later, at_once)

    def _without_subtraction(self) -> Array:
        """h by GTH elimination, or zeros where the phases are too unequally likely for that.

        One server with the service process (S0, S1) has the same `growth`. For that queue the
        `phase_marginal` w is known, and -w growth holds the rates p_0 (D_(r+1) ⊗ I) / ρ.
        """
        growth, completions, size = self._growth, self._completions, len(self._g)
        phase = gth_stationary(self._working + self._finishing)[0]
        weights = phase_marginal(self._arrivals, phase)
        busy_periods = np.zeros((size, size))
        for up in self._ups[::-1]:
            busy_periods = (busy_periods + up) @ self._g
        idle = gth_stationary(kron(self._arrivals.blocks[0], len(phase)) + busy_periods)[0]
        defect = (1 - self._load) / self._load * (idle @ self._ups).ravel()
        # Arrival phases that no arrival leads to are never entered. They follow from the others.
        kept = np.flatnonzero(weights)
        later = np.zeros(len(weights))
        if phase.min() > 1e-140:
            backwards = PhaseType._from_tail(weights, growth, defect, completions, 0.0)
            later[kept] = (weights * completions)[kept] @ backwards._visits / weights[kept]
            rest = np.flatnonzero(weights == 0)
            inflow = completions[rest] + growth[rest] @ later
            later[rest] = np.linalg.solve(-growth[np.ix_(rest, rest)], inflow)
        return later
