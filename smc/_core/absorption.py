"""How much of an absorbing chain is left at a given time, without subtractions."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from smc._kernels.phase_type import (
    poisson_averages,
    rate_and_entries,
    steps_needed,
    uniformised_masses,
)
from smc._types import Array

# Terms of exp(x), x <= 1, after which the rest is below 1e-30.
_TERMS = 30
_GROUP = 6
# Rounding errors grow with the steps of uniformisation. Up to here they stay near 1e-12.
_MOST_STEPS = 30_000


class Absorption:
    """The distribution over the phases of an absorbing chain, in discrete or continuous time.

    Parameters
    ----------
    start : (n + 1,) ndarray
        The probabilities of the phases, and then the mass that is absorbed at once.
    matrix : (n, n) ndarray
        The rates or probabilities T of the moves between phases.
    exit : (n,) ndarray
        Those of absorption.

    Notes
    -----
    With the largest rate θ and P = I + T/θ, uniformisation gives
    ``exp(T t) = Σ_k exp(-θt) (θt)^k / k! P^k``. One sweep of θt products of a vector with the
    nonzero entries of P serves all earlier times.

    Later times, and discrete time, take repeated squares of ``exp(T/θ)`` or of T, at a cost of
    n³ log(θt). The absorbing state is kept as the last one, and rows are rescaled to 1 after each
    squaring. Both a tiny absorbed mass and a tiny remainder then keep their relative accuracy, at
    any stiffness.

    References
    ----------
    A. Jensen, Markoff chains as an aid in the study of Markoff processes, 1953.
    """

    def __init__(self, start: Array, matrix: Array, exit: Array, *, continuous: bool) -> None:
        self._start, self._matrix, self._exit = start, np.ascontiguousarray(matrix), exit
        self._continuous, self._rate, self._last_swept_time = continuous, 1.0, -1.0
        if continuous:
            self._rate, entries = rate_and_entries(self._matrix)
            self._last_swept_time = _steps_worth_sweeping(len(exit), entries) / self._rate
        # Threads may share these: they are replaced, and never changed in place.
        self._powers: tuple[Array, ...] = ()
        self._swept = np.empty((3, 0))

    def masses(self, times: Array, horizon: Callable[[], float]) -> Array:
        """Three rows, for times >= 0: the mass left, the mass absorbed, and its growth a step.

        In continuous time a step lasts 1/θ. `horizon` gives a time by which nothing is left. Only
        squaring asks for it.
        """
        if (latest := float(times.max())) <= self._last_swept_time:
            return self._by_sweep(times, latest)
        early = times <= self._last_swept_time
        result = np.empty((3, len(times)))
        if early.any():
            result[:, early] = self._by_sweep(times[early], times[early].max())
        rows = self.at(np.minimum(times[~early], horizon()))
        ending = rows[:, :-1] @ self._exit / self._rate
        result[:, ~early] = rows[:, :-1].sum(axis=1), rows[:, -1], ending
        return result

    def _by_sweep(self, times: Array, latest: float) -> Array:
        swept, needed = self._swept, steps_needed(latest * self._rate)
        if needed > swept.shape[1]:
            count = max(needed, 2 * swept.shape[1])
            swept = uniformised_masses(self._start, self._matrix, self._exit, self._rate, count)
            self._swept = swept
        return poisson_averages(swept, times * self._rate)

    def at(self, times: Array) -> Array:
        """One row for each finite time >= 0: the phases, then the absorbed mass."""
        fractions, steps = np.modf(times * self._rate)
        rows = np.tile(self._start, (len(times), 1))
        if self._continuous:
            rows = self._flow(rows, fractions[:, None])
        for exponent in range(math.frexp(steps.max(initial=0))[1]):
            steps, odd = np.divmod(steps, 2)
            rows[odd == 1] = rows[odd == 1] @ self._power(exponent)
        return rows

    @cached_property
    def _jump(self) -> Array:
        jump = np.eye(len(self._start))
        jump[:-1] = np.column_stack([self._matrix, self._exit]) / self._rate
        if self._continuous:
            jump[:-1, :-1] += np.eye(len(self._exit))
        return jump

    def _power(self, exponent: int) -> Array:
        powers = self._powers
        while len(powers) <= exponent:
            if powers:
                power = powers[-1] @ powers[-1]
            elif self._continuous:
                power = self._exponential()
            else:
                power = self._jump
            self._powers = powers = (*powers, power / power.sum(axis=1, keepdims=True))
        return powers[exponent]

    def _exponential(self) -> Array:
        """exp(jump), by Horner's rule in jump**6: nine products in place of twenty-nine."""
        powers = [np.eye(len(self._jump)), self._jump]
        while len(powers) <= _GROUP:
            powers.append(powers[-1] @ self._jump)
        weights = 1 / np.cumprod([1.0, *range(1, _TERMS)]).reshape(-1, _GROUP)
        total, *lower = np.tensordot(weights[::-1], powers[:_GROUP], axes=1)
        for group in lower:
            total = total @ powers[_GROUP] + group
        return total

    def _flow(self, rows: Array, fraction: Array) -> Array:
        total = term = rows
        for count in range(1, _TERMS):
            term = term @ self._jump * (fraction / count)
            total = total + term
        return total * np.exp(-fraction)


def _steps_worth_sweeping(phases: int, entries: int) -> float:
    """As many as cost what twenty squarings do. The costs are in nanoseconds."""
    step = 40 + 3 * phases + 0.3 * entries
    return min(20 * (20_000 + 0.05 * phases**3) / step, _MOST_STEPS)
