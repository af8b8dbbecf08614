"""Waiting and response times of the BMAP/G/1 queue, from the work that an arrival finds."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smc._core.distribution import Continuous
from smc._kernels.phase_type import poisson_averages, steps_needed
from smc._types import Array
from smc.errors import SizeLimitError
from smc.models._queues.general.inversion import TimeFromTransform, product, series_of
from smc.models._queues.general.length import QueueLength

_MOST_ENTRIES = 2**25


def time_in_queue(pi: QueueLength, *, with_service: bool) -> Continuous:
    kind = ConstantServiceTime if pi._system.law.is_constant else TimeInQueue
    return kind(pi, with_service)


class TimeInQueue(TimeFromTransform):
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

    def __init__(self, pi: QueueLength, with_service: bool) -> None:
        self._pi, self._with_service = pi, with_service
        self._law, self._arrivals = pi._system.law, pi._system.arrivals
        self._name = "The response time" if with_service else "The waiting time"
        # Row j: the share of the jobs that have j ahead in their batch, by the phase before it.
        batches = self._arrivals.blocks[1:].sum(axis=2)
        self._ahead = np.cumsum(batches[::-1], axis=0)[::-1] / self._arrivals.rate
        self._at_once = float(pi._level0 @ self._ahead[0])

    def _support(self) -> tuple[float, float]:
        service = self._law
        if not self._with_service:
            return 0.0, math.inf
        return service.mean if service.is_constant else float(service.given.support()[0]), math.inf

    @property
    def _atom(self) -> float:
        return 0.0 if self._with_service else self._at_once

    @property
    def _as_service(self) -> float:
        if self._with_service:
            return self._at_once
        return float(self._pi._level0 @ self._ahead[1]) if len(self._ahead) > 1 else 0.0

    def _moment(self, r: int) -> float:
        pi, mean = self._pi, self._law.mean
        if not pi._require_finite(r):
            return math.inf
        # All are power series in u = -s mean.
        service, powers = series_of(self._law, r), [np.eye(1, r + 1)[0]]
        while len(powers) < len(self._ahead):
            powers.append(product(powers[-1], service))
        before, marked = np.zeros((2, r + 1, *pi._g.shape))
        before[0] = marked[0] = np.eye(len(pi._g))
        before[1] = before[0] / (pi._system.counting.rate * mean)
        lowering = pi._ladder_series(before, marked)  # θ L
        raising = np.tensordot(np.transpose(powers), pi._partial_jumps[1:], axes=1)
        ladder = np.array([(raising[: k + 1] @ lowering[k::-1]).sum(0) for k in range(r + 1)])
        total, work = pi._sum_of_powers(ladder[0]), [self._arrivals._phase]
        for k in range(1, r + 1):
            work.append(np.einsum("ki,kij->j", work, ladder[k:0:-1]) @ total)
        ahead = np.transpose(powers) @ self._ahead
        wait = np.array([np.vdot(work[: k + 1], ahead[k::-1]) for k in range(r + 1)])
        series = product(wait, service) if self._with_service else wait
        return float(series[r]) * math.factorial(r) * mean**r

    def _tail_transform(self, s: np.ndarray, service: np.ndarray) -> np.ndarray:
        blocks, idle = self._arrivals.blocks, self._pi._level0
        powers = (1 - service)[:, None] ** np.arange(len(blocks))
        system = np.tensordot(powers, blocks, axes=1) + s[:, None, None] * np.eye(len(idle))
        ahead = powers[:, :-1] @ self._ahead
        # The row sums would cancel at small s. They are known, and replace the last column.
        system[:, :, -1] = s[:, None] - self._arrivals.rate * service[:, None] * ahead
        known = s[:, None] * np.append(idle[:-1], idle.sum())
        work = np.linalg.solve(system.swapaxes(1, 2), known[:, :, None])[:, :, 0]
        wait = (work * ahead).sum(axis=1)
        return 1 - wait * (1 - service) if self._with_service else 1 - wait

    @cached_property
    def _decay_rate(self) -> float:
        """A little less than the η > 0 at which Σ_k D_k h(-η)^k has the largest eigenvalue η."""
        (nodes, weights), blocks = self._law.coarse_rule, self._arrivals.blocks
        low, high = 0.0, 700 / nodes[-1]
        for _ in range(40):
            middle = math.sqrt(low * high) if low else high / 16
            growth = math.log1p(weights @ np.expm1(middle * nodes)) * np.arange(len(blocks))
            matrix = np.tensordot(np.exp(growth.clip(max=200)), blocks, axes=1)
            # Rounding blurs the eigenvalue by the second term.
            if np.linalg.eigvals(matrix).real.max() + 1e-14 * np.abs(blocks).max() < middle:
                low = middle
            else:
                high = middle
        return 0.995 * low


class ConstantServiceTime(TimeInQueue):
    """The same for a constant service time d, exactly and without subtraction.

    Notes
    -----
    Look at the queue a time u before the job arrives, where 0 < u <= d. The job waits longer than
    k d - u if those that were waiting then, and all that have come since, are at least k.

    References
    ----------
    G. J. Franx, A simple solution for the M/D/c waiting time distribution, Operations Research
    Letters 29, 2001.
    """

    @cached_property
    def _came_since(self) -> Array:
        """[n, j, i]: n steps of the arrivals after phase i, a job comes with j new ones ahead."""
        counting, (largest, m) = self._pi._system.counting, self._ahead.shape
        steps = steps_needed(counting.rate * self._law.mean) + 1
        if steps * steps * largest * m > _MOST_ENTRIES:
            raise SizeLimitError(
                f"{self._name} needs a table past the limit of {_MOST_ENTRIES:,} entries: the "
                "arrivals change phase too often within one service. Its moments need no table."
            )
        table = np.zeros((steps, steps * largest, m))
        table[0, :largest] = self._ahead
        for n in range(1, steps):
            for size, jump in enumerate(counting.jumps):
                table[n, size : size + n * largest] += table[n - 1, : n * largest] @ jump.T
        return table

    def _tail_and_density(self, x: Array) -> Array:
        pi, d, table = self._pi, self._law.mean, self._came_since
        rate, result = pi._system.counting.rate, np.empty((2, len(x)))
        # The factor lets x = 0.3 cover the atom that a batch has at three times 0.1.
        periods = np.floor(np.minimum(x / d * (1 + 1e-15), 2.0**60))
        lead = d * (periods + 1 - x / d).clip(0, 1)
        needed = periods.astype(np.intp) + (0 if self._with_service else 1)
        for k in np.unique(needed):
            # At least k - j >= 1 wait if more than k - j are present.
            levels = k - np.arange(min(k, table.shape[1]))
            enough = np.tile(self._arrivals._phase, (table.shape[1], 1))
            for i, phase in enumerate(np.eye(table.shape[2])):
                enough[: len(levels), i] = pi._masses_above(levels, phase)
            by_steps = np.tensordot(table, enough, axes=2)
            masses = np.array([by_steps[:-1], np.diff(by_steps)])
            result[:, needed == k] = poisson_averages(masses, rate * lead[needed == k])
        return result * [[1], [rate]]

    def _sf(self, x: np.ndarray) -> Array:
        return self._tail_and_density(x)[0].clip(0, 1)

    def _cdf(self, x: np.ndarray) -> Array:
        return np.where(x == self._support()[0], self._at_once, 1 - self._sf(x))

    def _pdf(self, x: Array) -> Array:
        return self._tail_and_density(x)[1].clip(0)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        return Continuous._quantiles(self, q, tail=tail)
