"""How much of an absorbing chain is left at a given time, without subtractions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from smc._core.squares import Squares
from smc._kernels.uniformisation import (
    StepMatrix,
    Sweep,
    poisson_averages,
    rate_and_entries,
    steps_needed,
)
from smc._types import Array

# The rows of `Sweep.masses`: the mass left, that in the first sink, and the flow into that sink.
LEFT, ABSORBED, FLOW = range(3)

# Rounding errors grow with the steps of uniformisation. Up to here they stay near 1e-12.
_MOST_STEPS = 30_000
# The Poisson mass that a sweep leaves out, and the same where the absorbed mass is tiny.
_USUAL_TOL, _FINEST_TOL, _TINY_MASS = 1e-32, 1e-300, 1e-19


class Absorption:
    """The masses of a small absorbing chain, in discrete or continuous time.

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
    nonzero entries of P serves all earlier times. Later times, and discrete time, take repeated
    squares, at a cost of n³ log(θt). Both a tiny absorbed mass and a tiny remainder keep their
    relative accuracy, at any stiffness.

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
        # Threads may share this table: a longer one replaces it, and begins with the same columns.
        self._swept = np.empty((3, 0))

    def masses(self, times: Array, horizon: Callable[[], float]) -> Array:
        """The rows LEFT, ABSORBED and FLOW, with a column for each time >= 0.

        FLOW is per step, which in continuous time lasts 1/θ. `horizon` gives a time by which
        nothing is left. Only squaring asks for it.
        """
        if (latest := float(times.max())) <= self._last_swept_time:
            return self._by_sweep(times, latest)
        early = times <= self._last_swept_time
        result = np.empty((3, len(times)))
        if early.any():
            result[:, early] = self._by_sweep(times[early], times[early].max())
        rows = self._squares.at(self._start, np.minimum(times[~early], horizon()) * self._rate)
        ending = rows[:, :-1] @ self._exit / self._rate
        result[:, ~early] = rows[:, :-1].sum(axis=1), rows[:, -1], ending
        return result

    def _by_sweep(self, times: Array, latest: float, tol: float = _USUAL_TOL) -> Array:
        swept, needed = self._swept, steps_needed(latest * self._rate, tol)
        if needed > swept.shape[1]:
            matrix = StepMatrix.of_phases(self._matrix, self._exit, self._rate)
            self._swept = swept = Sweep(matrix, self._start).masses(max(needed, 2 * swept.shape[1]))
        masses = poisson_averages(swept, times * self._rate, tol)
        # Behind a long series of phases, absorption owes all its mass to the far Poisson tail.
        if tol == _USUAL_TOL and needed > 8 and swept.item(ABSORBED, 8) < 1e-9:
            tiny = (masses[ABSORBED] < _TINY_MASS) & (times > 0)
            if tiny.any():
                masses[:, tiny] = self._by_sweep(times[tiny], times[tiny].max(), _FINEST_TOL)
        return masses

    @cached_property
    def _squares(self) -> Squares:
        step = np.eye(len(self._start))
        step[:-1] = np.column_stack([self._matrix, self._exit]) / self._rate
        if self._continuous:
            step[:-1, :-1] += np.eye(len(self._exit))
        return Squares(step, continuous=self._continuous)


def _steps_worth_sweeping(phases: int, entries: int) -> float:
    """As many as cost what twenty squarings do. The costs are in nanoseconds."""
    step = 40 + 3 * phases + 0.3 * entries
    return min(20 * (20_000 + 0.05 * phases**3) / step, _MOST_STEPS)
