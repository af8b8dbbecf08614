"""Waiting and response times of the BMAP/G/1 queue, from the work that an arrival finds."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smc._released import forward_to
from smc._types import Array
from smc.models._queues.general.inversion import Envelope
from smc.models._queues.general.job_time import InvertedJobTime
from smc.models._queues.general.length import QueueLength
from smc.models._queues.general.series import product, series_of
from smc.models._queues.general.system import MarkovianArrivals

# Released pickles name that class in this module.
__getattr__ = forward_to("smc.models._queues.general.constant_waiting", "ConstantServiceTime")


class TimeInQueue(InvertedJobTime[MarkovianArrivals]):
    """A job waits for the work V in the system, and for the jobs ahead of it in its batch.

    Notes
    -----
    With the transform h of the service time, that of V by arrival phase is

        v(s) = s p_0 (s I + Σ_k D_k h(s)^k)^-1.

    Moments come from its form without subtraction, v = p_0 + v Σ_j h^j S_(j+1) L, where
    S_k = Σ_{i>=k} D_i G^(i-k) and L(s) = ∫ ∫ exp(-s y) exp(D[G] (x - y)) dy dH(x), over 0 < y < x.

    References
    ----------
    D. M. Lucantoni, New results on the single server queue with a batch Markovian arrival process,
    Stochastic Models 7, 1991.
    """

    _pi: QueueLength

    def _moment(self, r: int) -> float:
        return moment_from_work(self._pi, r, self._with_service)

    @property
    def _congestion(self) -> float:
        return len(self._system.ahead) / (1 - self._system.load)

    @property
    def _fastest_rate(self) -> float:
        return self._system.counting.rate

    @cached_property
    def _when_idle(self) -> Array:
        """Entry j is the probability that the time is j whole services."""
        shares = self._system.ahead @ self._pi.idle
        return np.append(0, shares) if self._with_service else np.append(shares, 0)

    @cached_property
    def _masses(self) -> tuple[float, float, float]:
        system, (none, one, *several) = self._system, self._when_idle.tolist()
        busy = (
            [system.load]
            if system.arrivals.phases == 1
            else self._pi.phase_marginal(boundary=False)
        )
        return none, one, float(system.ahead.sum(axis=0) @ busy) + sum(several)

    def _rest(self, s: np.ndarray, shortfall: np.ndarray) -> tuple[np.ndarray, Array]:
        """u = v - p_0 is the work at a busy server. It solves u (s I + D(h)) = -p_0 D(h)."""
        system, idle, h = self._system, self._pi.idle, 1 - shortfall
        blocks, m = system.arrivals.blocks, len(idle)
        powers = np.vander(h, len(blocks), increasing=True)
        matrices = (powers @ blocks.reshape(len(blocks), -1)).reshape(-1, m, m)
        ahead = powers[:, :-1] @ system.ahead
        # The row sums would cancel at small s. They are known, and replace the last column.
        matrices[:, :, -1] = -system.rate * shortfall[:, None] * ahead
        known = -idle @ matrices
        matrices[:, :, -1] += s[:, None]
        matrices[:, range(m - 1), range(m - 1)] += s[:, None]
        if m == 1:
            work = known / matrices[:, 0]
        else:
            work = np.linalg.solve(matrices.swapaxes(1, 2), known[:, :, None])[:, :, 0]
        busy = (work * ahead).sum(axis=1) * (h if self._with_service else 1)
        several = powers[:, 2:] @ self._when_idle[2:]
        # The last column cancels to 1 - ρ of its terms where the transform is near 1.
        sizes = np.abs(busy) * (4 + 2 * np.abs(work.sum(axis=1)) / (1 - system.load))
        return busy + several, sizes + 4 * np.abs(several)

    def _expansion(self, degree: int) -> Array:
        """Row q is (-1)^q p_0 D(h)^q, times the polynomial of the jobs ahead in the batch."""
        blocks, ahead = self._system.arrivals.blocks[: degree + 1], self._system.ahead[: degree + 1]
        terms, work = np.zeros((3, degree + 1)), np.eye(degree + 1, 1) * self._pi.idle
        for row in terms:
            for j, shares in enumerate(ahead):
                row[j:] += work[: degree + 1 - j] @ shares
            earlier, work = work, np.zeros_like(work)
            for j, block in enumerate(blocks):
                work[j:] -= earlier[: degree + 1 - j] @ block
        return terms

    def _ripple_left(self, t: float, frequency: float, modulus: float) -> float:
        """Each batch in a long wait comes with a time between arrivals, which smooths it."""
        ahead = self._system.ahead
        smoothing = min((self._system.rate * ahead[0].max() + self._envelope.rate) / frequency, 1)
        return float((modulus * smoothing) ** max(t / (2 * self._time.mean * len(ahead)) - 1, 0))

    @cached_property
    def _envelope(self) -> Envelope:
        """A little less than the η > 0 at which Σ_k D_k h(-η)^k has the largest eigenvalue η."""
        from scipy.optimize import brentq

        (nodes, weights), arrivals = self._time.coarse_rule, self._system.arrivals
        sizes, blocks = np.arange(len(arrivals.blocks)), arrivals.blocks
        # Rounding blurs the eigenvalue by so much.
        blur = 1e-14 * np.abs(blocks).max()

        def powers(rate: float) -> Array:
            return np.exp((math.log1p(weights @ np.expm1(rate * nodes)) * sizes).clip(max=200))

        def excess(log_rate: float) -> float:
            matrix = blocks.T @ powers(math.exp(log_rate))
            largest = np.linalg.eigvals(matrix).real.max() if len(matrix) > 1 else matrix.item()
            return math.log(max(largest, 0) + blur) - log_rate

        high = math.log(700 / nodes[-1])
        low = high
        while excess(low) >= 0:
            high, low = low, low - 2
            if low < math.log(blur):
                return Envelope()
        rate = 0.997 * math.exp(brentq(excess, low, high, xtol=2e-3) if low < high else low)
        at_rate = powers(rate)
        height = at_rate[1:] @ self._system.ahead @ arrivals._phase
        return Envelope(rate, float(np.clip(height, 1, 1e10)))


def moment_from_work(pi: QueueLength, r: int, with_service: bool) -> float:
    """The r-th moment of the wait, or `with_service` of the response time. See `TimeInQueue`."""
    system, mean = pi.system, pi.system.time.mean
    if not pi.has_moment(r):
        return math.inf
    # All are power series in u = -s mean.
    service, powers = series_of(system.time, r), [np.eye(1, r + 1)[0]]
    while len(powers) < len(system.ahead):
        powers.append(product(powers[-1], service))
    before, marked = np.zeros((2, r + 1, *pi.g.shape))
    before[0] = marked[0] = np.eye(len(pi.g))
    before[1] = before[0] / (system.counting.rate * mean)
    lowering = pi.ladder_series(before, marked)  # θ L
    raising = np.tensordot(np.transpose(powers), pi.partial_jumps[1:], axes=1)
    ladder = np.array([(raising[: k + 1] @ lowering[k::-1]).sum(0) for k in range(r + 1)])
    total, work = pi.sum_of_powers(ladder[0]), [system.arrivals._phase]
    for k in range(1, r + 1):
        work.append(np.einsum("ki,kij->j", work, ladder[k:0:-1]) @ total)
    ahead = np.transpose(powers) @ system.ahead
    wait = np.array([np.vdot(work[: k + 1], ahead[k::-1]) for k in range(r + 1)])
    series = product(wait, service) if with_service else wait
    return float(series[r]) * math.factorial(r) * mean**r
