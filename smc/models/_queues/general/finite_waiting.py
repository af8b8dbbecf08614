"""Waiting and response times of the MAP/G/1/K queue.

A job that finds k >= 1 present waits for the rest of one service and for k - 1 whole ones. How long
that rest is depends on the number n of steps that the uniformised arrival process has made since
the service began.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from smc._kernels.uniformisation import poisson_averages, steps_needed
from smc._types import Array
from smc.errors import SizeLimitError
from smc.models._processes.general_time import ATOM_SLACK
from smc.models._queues.general.departures import FiniteDepartures
from smc.models._queues.general.job_time import InvertedJobTime, JobTime
from smc.models._queues.general.overshoot import (
    SPAN,
    overshoot_series,
    overshoot_transforms,
    sums_above,
)
from smc.models._queues.general.series import product, require_order, series_of

_MOST_ENTRIES = 2**25


class _FiniteTime(JobTime[FiniteDepartures]):
    """What the times with constant and with other service share."""

    @cached_property
    def _admitted(self) -> Array:
        """[n, j]: step n + 1 of a service brings a job that has j whole services ahead."""
        system, time = self._system, self._time
        silent, arriving = system.counting.jumps
        if time.is_constant:
            steps = steps_needed(system.counting.rate * time.mean, 1e-300) + 1
        else:
            going_on = sums_above(time.poisson_weights(system.counting.rate, system.counts.steps))
            steps = max(int(np.count_nonzero(going_on > 1e-40 * going_on[0])), 2)
        state = system.services.starts[:-1]
        rows: list[Array] = []
        state = state[: np.flatnonzero(state.any(axis=1))[-1] + 1 + steps]
        while len(rows) < 2 or (len(rows) < steps and (time.is_constant or state.sum() > 1e-40)):
            if len(rows) * len(state) > _MOST_ENTRIES:
                raise SizeLimitError(
                    f"{self._name} needs a table past the limit of {_MOST_ENTRIES:,} entries. "
                    "Lower the capacity, or use mean_waiting_time(), which needs no table."
                )
            rows.append(state @ arriving.sum(axis=1))
            earlier, state = state, state @ silent
            state[1:] += earlier[:-1] @ arriving
        return np.array(rows)

    @cached_property
    def _at_once(self) -> float:
        system = self._system
        return min(system.rate * float(system.services.idle @ system.ahead[0]), 1.0)

    def _left(self, order: int) -> Array:
        """[j, r]: the series of the rest of the service, for the jobs with j whole ones ahead."""
        rate, steps = self._system.counting.rate, len(self._admitted)
        return self._admitted.T @ overshoot_series(self._time, rate, steps, order)

    def _support(self) -> tuple[float, float]:
        services = self._system.capacity - (0 if self._with_service else 1)
        return super()._support()[0], services * self._time.highest

    def _moment(self, r: int) -> float:
        require_order(r)
        service, series = series_of(self._time, r), np.zeros(r + 1)
        if service[r] == math.inf:
            return math.inf
        for left in self._left(r)[::-1]:
            series = product(series, service) + left
        series[0] += self._at_once
        series = product(series, service) if self._with_service else series
        return float(series[r]) * math.factorial(r) * self._time.mean**r


class FiniteConstantTime(_FiniteTime):
    """With a constant service time, the rest of a service is that time less what has passed."""

    _method = "uniformisation"

    @cached_property
    def _more_ahead(self) -> Array:
        return sums_above(self._left(0)[:, 0])

    def _tail_and_density(self, x: Array) -> Array:
        d, rate, admitted = self._time.mean, self._system.counting.rate, self._admitted
        periods = np.floor(x / d * ATOM_SLACK)
        passed = d * (periods + 1 - x / d).clip(0, 1)
        ahead, result = periods - self._with_service, np.zeros((2, len(x)))
        for j in np.unique(ahead[ahead < admitted.shape[1]]).astype(int):
            before = np.append(0, np.cumsum(admitted[:-1, j]))
            masses = np.array([self._more_ahead[j] + before, admitted[:, j]])
            result[:, ahead == j] = poisson_averages(masses, rate * passed[ahead == j], 1e-300)
        return result * [[1], [rate]]

    def _sf(self, x: np.ndarray) -> Array:
        return self._tail_and_density(x)[0].clip(0, 1)

    def _cdf(self, x: np.ndarray) -> Array:
        cdf = np.maximum(1 - self._sf(x), self._at_once)
        return np.where(x == self._support()[0], self._at_once, cdf)

    def _pdf(self, x: Array) -> Array:
        return self._tail_and_density(x)[1]

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        return np.minimum(super()._quantiles(q, tail=tail), self._support()[1])


class FiniteInvertedTime(_FiniteTime, InvertedJobTime[FiniteDepartures]):
    """With any other service time, the probabilities come from the Laplace transform."""

    @cached_property
    def _gamma(self) -> Array:
        return self._time.poisson_weights(self._fastest_rate, SPAN * len(self._admitted))

    @property
    def _fastest_rate(self) -> float:
        return self._system.counting.rate

    @property
    def _congestion(self) -> float:
        return 1 + float(self._pi.mean())

    @cached_property
    def _masses(self) -> tuple[float, float, float]:
        waits = float(self._left(0).sum())
        return (0.0, self._at_once, waits) if self._with_service else (self._at_once, 0.0, waits)

    def _rest(self, s: np.ndarray, shortfall: np.ndarray) -> tuple[np.ndarray, Array]:
        h, admitted = 1 - shortfall, self._admitted
        # The powers of h that are left out are below rounding.
        fall = -math.log(min(max(np.abs(h).max(), 1e-300), 1 - 1e-12))
        admitted = admitted[:, : int(40 / fall) + 2]
        left = overshoot_transforms(self._gamma, len(admitted), 1 - s / self._fastest_rate, h)
        by_ahead = (admitted.T @ left.view(float)).view(complex)
        terms = by_ahead * np.vander(h, len(by_ahead), increasing=True).T
        terms *= h if self._with_service else 1
        return terms.sum(axis=0), (8 + np.arange(len(terms))) @ np.abs(terms)

    def _expansion(self, degree: int) -> Array:
        """From (s - θ) φ_n = θ (γ_n - φ_(n-1)), with φ_(-1) = h."""
        admitted, rate = self._admitted[:, : degree + 1], self._fastest_rate
        gamma, count = self._gamma[: len(admitted)], admitted.shape[1]
        terms = np.zeros((3, degree + 2))
        terms[1:, :count] = np.array([gamma, np.diff(gamma, prepend=0)]) @ admitted
        terms[1:, 1 : count + 1] += [-admitted[0], admitted[1] - admitted[0]]
        terms[0, 0] = self._at_once
        return terms[:, :-1] * [[1], [rate], [rate**2]]

    def _ripple_left(self, t: float, frequency: float, modulus: float) -> float:
        return float(modulus ** max(t / (2 * self._time.mean) - 1, 0))
