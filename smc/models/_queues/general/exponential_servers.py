"""The GI/M/c queue: general times between arrivals, and several exponential servers."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smc._core.phase_type import PhaseType
from smc._types import Array
from smc.errors import SizeLimitError
from smc.models._processes.general_time import GeneralTime
from smc.models._queues.general.overshoot import near_and_far, sums_above
from smc.models._queues.general.system import TabulatedSystem
from smc.models._queues.general.table import JobsFromTable

MAX_SERVERS = 10_000


class _Outcomes(NamedTuple):
    """What follows an arrival, by the number of jobs j <= c."""

    found: Array  # the probability that the next arrival finds j
    steps: Array  # the mean number of steps until then that are spent with j


class ExponentialServers(TabulatedSystem):
    """An arrival finds k >= c - 1 jobs with a probability proportional to σ^k.

    Notes
    -----
    With the transform A of the time between arrivals, σ = A(cμ (1 - σ)). The lower probabilities
    follow from the top, since as many arrivals take the queue above a level as find it fallen back.

    With i <= c jobs, each leaves independently of the others. So the outcomes with i - 1 jobs are
    those with i after one job is removed at random, and only those with c are computed, by
    uniformisation at the rate cμ. All arrivals that wait are one more case: they leave a geometric
    number of jobs above c. Nothing is subtracted on the way.
    """

    method = "the root of the embedded chain's equation"

    def __init__(self, time: GeneralTime, service_rate: float, servers: int) -> None:
        if servers > MAX_SERVERS:
            raise SizeLimitError(
                f"servers is {servers:,}, and the limit with general arrivals is {MAX_SERVERS:,}. "
                "Give the arrivals as a PhaseType."
            )
        self.time, self.service_rate, self.servers = time, service_rate, servers
        self._total_rate, self.rate = servers * service_rate, 1 / time.mean
        self.load = self.rate / self._total_rate

    def lighter(self, factor: float) -> ExponentialServers:
        return ExponentialServers(self.time, self.service_rate / factor, self.servers)

    @cached_property
    def root(self) -> tuple[float, float]:
        """1 - σ and σ, each with its own relative accuracy."""
        from scipy.optimize import brentq

        nodes, weights = self.time.rule_for_steps(self._total_rate, 1)
        means = self._total_rate * nodes

        def excess(gap: float) -> float:
            return float(-weights @ np.expm1(-gap * means)) / gap - 1

        high, low = 1.0, 0.5
        while excess(low) <= 0:
            if (low := (high := low) / 16) < 1e-60:
                raise SizeLimitError(
                    f"At the load {self.load:.10g}, the mean queue length is past 1e60. Lower the "
                    "load, or give the time between arrivals a lighter tail."
                )
        gap = brentq(excess, low, high, xtol=1e-300, rtol=1e-15) if excess(high) < 0 else high
        ratio = 1 - gap
        # For a small σ its own equation is a strong contraction.
        for _ in range(12 if ratio < 1e-2 else 0):
            ratio = float(weights @ np.exp((ratio - 1) * means))
        return gap, ratio

    def falls_further_than(self, levels: int) -> bool:
        """Whether more departures than so many between two arrivals would show in the means."""
        nodes, weights = self.time.coarse_rule
        further = weights[self._total_rate * nodes > levels].sum()
        if self.load >= 1 or not further:
            return False
        gap, ratio = self.root
        return bool(further * ratio**levels > 1e-15 * gap**2)

    def _step_weights(self) -> Array:
        """Four rows, by the number of steps with at most c jobs. The last column is for the rest.

        They give the `_Outcomes` with c jobs, and then the same, over σ, for all arrivals that
        wait, where the arrivals that find c - 1 count as 1.
        """
        c, (gap, ratio) = self.servers, self.root
        count = int(c * (math.log(c) + 45))  # By then no job is left.
        gamma, (means, weights) = near_and_far(self.time, self._total_rate, count, order=1)
        # φ_n = Σ_{j>n} γ_j σ^(j-n-1)
        phi, later = np.zeros(len(gamma)), 0.0
        for n in reversed(range(np.flatnonzero(gamma).max(initial=0))):
            phi[n] = later = gamma.item(n + 1) + ratio * later
        rows = np.array([gamma, sums_above(gamma), phi, sums_above(phi)])
        rows = np.column_stack([rows[:, :count], rows[:, count:].sum(axis=1)])
        # The far times have E σ^(N-n) = σ^-n exp(-(1 - σ) mean), unless that is negligible.
        falls = -math.log1p(-gap) if gap * count < 6 else 0.0
        powers = float(weights @ np.exp(-gap * means)) * np.exp(falls * np.arange(1, count + 1))
        arrived = float(weights @ -np.expm1(falls * count - gap * means)) / gap
        rows[0, -1] += weights.sum()
        rows[1] += np.append(
            np.full(count, weights.sum()), excess := float(weights @ (means - count))
        )
        rows[2] += (far := np.append(powers if falls else 0 * powers, arrived))
        rows[3] += np.append(sums_above(far)[:-1], max(excess - arrived, 0) / gap)
        return rows

    def _from_the_top(self) -> tuple[_Outcomes, _Outcomes]:
        """The outcomes with c jobs, and those of all arrivals that wait."""
        c, weights = self.servers, self._step_weights()
        leaving, state, sums = np.arange(c + 1) / c, np.eye(1, c + 1, c)[0], np.zeros((4, c + 1))
        staying = leaving[::-1].copy()
        sums[:, 0] = weights[:, -1]
        steps = np.flatnonzero(weights[:, :-1].any(axis=0))[-1] + 1
        for start in range(0, steps, 64):
            states = np.empty((min(64, steps - start), c + 1))
            for row in states:
                row[:], state = state, state * staying
                state[:-1] += row[1:] * leaving[1:]
            state[state < 1e-305] = 0
            sums += weights[:, start : start + len(states)] @ states
        return _Outcomes(*sums[:2]), _Outcomes(*(self.root[1] * sums[2:]))

    @cached_property
    def _solved(self) -> tuple[Array, float]:
        """The shares of the arrivals that find k < c jobs, and the share of time with none."""
        c, (gap, ratio) = self.servers, self.root
        outcomes, of_waiting = map(np.array, self._from_the_top())
        shares, total = np.eye(1, c, c - 1)[0], of_waiting + outcomes
        for k in reversed(range(c - 1)):
            # From k + 2 jobs to k + 1, which an arrival that finds k leaves.
            j = np.arange(k + 2)
            outcomes = (outcomes[:, :-1] * (k + 2 - j) + outcomes[:, 1:] * (j + 1)) / (k + 2)
            rising, falling = outcomes[0, -1], total[0, : k + 1].sum()
            if falling > rising:
                shares, total = shares * (rising / falling), total * (rising / falling)
            shares[k] = 1 if falling > rising else falling / (rising or 1)
            total = total[:, : k + 2] + shares[k] * outcomes
        scale = shares.sum() + shares[-1] * ratio / gap
        return shares / scale, self.load * float(total[1, 0]) / scale

    def length(self) -> JobsFromTable:
        """As many arrivals find k - 1 jobs as departures leave so many."""
        found, empty = self._solved
        busy = self.rate * found / (self.service_rate * np.arange(1, self.servers + 1))
        return JobsFromTable(self, np.append(empty, busy), math.inf, *self.root)

    def arrival_distribution(self, pi: JobsFromTable) -> JobsFromTable:
        return JobsFromTable(self, self._solved[0], math.inf, *self.root)

    def mean_number_waiting(self, pi: JobsFromTable) -> float:
        return pi.mean_above(self.servers)

    def job_time(self, pi: JobsFromTable, with_service: bool) -> PhaseType:
        """A job that waits does so for an exponential time with the rate cμ (1 - σ)."""
        found, (gap, ratio) = self._solved[0], self.root
        waits, at_once, rate = found[-1] * ratio / gap, float(found.sum()), self._total_rate * gap
        if with_service:
            moves, exits = np.array([[0, rate], [0, 0]]), np.array([0, self.service_rate])
            time = PhaseType._from_rates(np.array([waits, at_once]), moves, exits)
        else:
            time = PhaseType._from_rates(
                np.array([waits]), np.zeros((1, 1)), np.array([rate]), at_once
            )
        return time._carrying(self.time_diagnostics(pi, time, with_service, self.method))
