"""Waiting and response times of the BMAP/D/c queue, exactly and without subtraction."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smc._core.notices import warn
from smc._kernels.uniformisation import poisson_averages, steps_needed
from smc._types import Array
from smc.errors import SizeLimitError, UnverifiedWarning
from smc.models._processes.general_time import ATOM_SLACK
from smc.models._processes.quadrature import Rule
from smc.models._queues.general.job_time import JobTime
from smc.models._queues.general.overshoot import overshoot_series
from smc.models._queues.general.series import require_order
from smc.models._queues.general.system import MarkovianArrivals
from smc.models._queues.general.waiting import moment_from_work

_MOST_ENTRIES = 2**25
_MOST_LEVELS = 2**22
_ALL = 1e-300


class ConstantServiceTime(JobTime[MarkovianArrivals]):
    """A time at c servers with the constant service time d.

    Notes
    -----
    Look at the queue a time u before the job arrives, where 0 < u <= d. The job waits longer than
    k d - u if those that were waiting then, and all that have come since, are at least k c.

    References
    ----------
    G. J. Franx, A simple solution for the M/D/c waiting time distribution, Operations Research
    Letters 29, 2001.
    """

    _method = "Franx's formula"

    @cached_property
    def _least_tail(self) -> float:
        """The probability of the steps that are left out, which the size of the table decides."""
        return _ALL if self._entries(_ALL) <= _MOST_ENTRIES else 1e-32

    def _steps(self, tail: float) -> int:
        return steps_needed(self._system.counting.rate * self._time.mean, tail) + 1

    def _entries(self, tail: float) -> int:
        return self._steps(tail) ** 2 * self._system.ahead.size

    @cached_property
    def _came_since(self) -> Array:
        """[n, j, i]: n steps of the arrivals after phase i, a job comes with j new ones ahead."""
        counting, ahead = self._system.counting, self._system.ahead
        steps, (largest, m) = self._steps(self._least_tail), ahead.shape
        if self._entries(self._least_tail) > _MOST_ENTRIES:
            raise SizeLimitError(
                f"{self._name} needs a table past the limit of {_MOST_ENTRIES:,} entries: the "
                "arrival process makes too many moves within one service. Its mean needs no table."
            )
        table = np.zeros((steps, steps * largest, m))
        table[0, :largest] = ahead
        for n in range(1, steps):
            for size, jump in enumerate(counting.jumps):
                table[n, size : size + n * largest] += table[n - 1, : n * largest] @ jump.T
        return table

    def _at_least_waiting(self, counts: np.ndarray) -> Array:
        """Row i: the probability that at least counts[i] jobs wait, by arrival phase."""
        phase, positive = self._system.arrivals._phase, counts > 0
        masses = np.tile(phase, (len(counts), 1))
        for i, weights in enumerate(np.eye(len(phase))):
            levels = counts[positive] + self._system.servers - 1
            masses[positive, i] = self._pi._masses_above(levels, weights)
        return masses

    def _tail_and_density(self, x: Array) -> Array:
        d, c, table = self._time.mean, self._system.servers, self._came_since
        rate, result = self._system.counting.rate, np.empty((2, len(x)))
        periods = np.floor(np.minimum(x / d * ATOM_SLACK, 2.0**60 / c))
        lead = d * (periods + 1 - x / d).clip(0, 1)
        needed = periods.astype(np.intp) + (0 if self._with_service else 1)
        for k in np.unique(needed):
            enough = self._at_least_waiting(k * c - np.arange(table.shape[1]))
            by_steps = np.tensordot(table, enough, axes=2)
            masses = np.array([by_steps[:-1], np.diff(by_steps)])
            result[:, needed == k] = poisson_averages(masses, rate * lead[needed == k], _ALL)
        if self._least_tail > _ALL and (result[0] < 1e10 * self._least_tail).any():
            warn(
                f"{self._name} has an absolute error of {self._least_tail:g} with such large "
                "batches or so many servers, so its smallest probabilities may be too small.",
                UnverifiedWarning,
            )
        return result * [[1], [rate]]

    @cached_property
    def _whole_services(self) -> Rule:
        """The atoms. A job goes to a server that was idle, behind whole services of its batch."""
        c, ahead = self._system.servers, self._system.ahead
        shares = self._pi.levels(c) @ ahead.T  # by the jobs present, and those ahead in the batch
        present, before = np.indices(shares.shape)
        services, server = np.divmod(present + before, c)
        masses = np.bincount(services[server >= present], shares[server >= present])
        counts = np.arange(len(masses), dtype=float) + self._with_service
        return Rule(np.asarray(self._time.mean * counts, float), masses.astype(float))

    def _atoms(self) -> tuple[Array, Array]:
        return self._whole_services

    def _sf(self, x: np.ndarray) -> Array:
        return self._tail_and_density(x)[0].clip(0, 1)

    def _cdf(self, x: np.ndarray) -> Array:
        at_once = min(self._whole_services.weights[0], 1)
        return np.where(x == self._support()[0], at_once, np.maximum(1 - self._sf(x), at_once))

    def _pdf(self, x: Array) -> Array:
        return self._tail_and_density(x)[1].clip(0)

    def _scale(self) -> float:
        return self._time.mean / self._system.servers / (1 - self._system.load)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        return self._whole_services.snapped(super()._quantiles(q, tail=tail))

    def _moment(self, r: int) -> float:
        require_order(r)
        if self._system.servers == 1:
            return moment_from_work(self._pi, r, self._with_service)
        if not self._with_service:
            return self._moment_of_wait(r)
        terms = (
            math.comb(r, i) * self._moment_of_wait(i) * self._time.moment(r - i)
            for i in range(r + 1)
        )
        return sum(terms)

    def _variance(self) -> float:
        if self._with_service:
            return ConstantServiceTime(self._system, self._pi, with_service=False).var()
        return super()._variance()

    def _moment_of_wait(self, r: int) -> float:
        """r ∫ x^(r-1) sf(x) dx, with x = (k - 1) d + (d - u). The mean is Little's."""
        system, d, c = self._system, self._time.mean, self._system.servers
        if r < 2:
            return system.mean_number_waiting(self._pi) / system.rate if r else 1.0
        table, periods = self._came_since, self._periods(r)
        new = table.shape[1]
        waiting = self._at_least_waiting(np.arange(c - new + 1, periods * c + 1))
        powers = np.arange(float(periods)) ** np.arange(r)[:, None]
        sums = np.array([powers @ waiting[new - 1 - j :: c][:periods] for j in range(new)])
        by_steps = np.tensordot(table, sums, axes=([1, 2], [0, 2]))  # [n, power of k - 1]
        left = overshoot_series(self._time, system.counting.rate, len(table), r - 1)
        terms = (math.perm(r, b + 1) * (left[:, b] @ by_steps[:, r - 1 - b]) for b in range(r))
        return float(sum(terms)) * d ** (r - 1) / system.counting.rate

    def _periods(self, r: int) -> int:
        """The number of service times past which the tail cannot show in the r-th moment."""
        c, pi = self._system.servers, self._pi
        periods, fall = (
            2 + self._came_since.shape[1] // c,
            -math.log(max(pi.solution.decay, 1e-300)),
        )
        extra = (45 + 3 * r) / max(fall, 1e-300) / c
        if (periods + extra) * c > _MOST_LEVELS:
            raise SizeLimitError(
                f"The moment of order {r} would be a sum over more than {_MOST_LEVELS:,} levels, "
                "the limit. Lower the load. The mean and the probabilities have no such limit."
            )
        return periods + math.ceil(extra)
