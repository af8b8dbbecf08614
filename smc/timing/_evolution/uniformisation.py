"""Uniformisation: a Poisson mixture of the powers of a stochastic matrix."""

import math

import numpy as np

from smc._kernels.timing import Powers, poisson_mixtures, poisson_weights
from smc._types import Array
from smc.finite._jumps import compressed
from smc.timing._evolution.dynamics import EPS, Dynamics, Snapshots
from smc.timing._evolution.limit import Limit, LimitFinder
from smc.timing._progress import Progress

# A batch of steps is recorded in at most this many numbers, and takes about this much work.
_BATCH_ENTRIES, _BATCH_WORK, _LONGEST_BATCH = 2**22, 3e7, 4096
# The floor is set so that this many steps drop less than `tol` in all.
_PLANNED_STEPS = 1e7
# Finding the limit costs about this many steps on all states, and this much work besides.
_LIMIT_STEPS, _LIMIT_WORK = 1000, 1e6


def step_range(dynamics: Dynamics, times: Array, tol: float) -> tuple[Array, Array]:
    """The first and the last number of steps that count at each time.

    Outside them lies less than tol / 4 of the Poisson mass, by Bernstein's inequality.
    """
    if dynamics.discrete:
        return times, times
    means, decay = dynamics.uniformisation_rate * times, math.log(8 / tol)
    first = np.floor(np.maximum(means - np.sqrt(2 * decay * means), 0))
    last = np.ceil(means + decay / 3 + np.sqrt(decay**2 / 9 + 2 * decay * means))
    return first, np.where(means > 0, last, 0)


class Uniformisation:
    """One sweep through the vectors v_k = start P^k, which serves all times.

    Notes
    -----
    With P = I + Q / Λ, π(t) = Σ_k e^(-Λt) (Λt)^k / k! v_k. No term is negative, so the error is
    the Poisson mass left out, the mass dropped below a floor, and a relative rounding error. The
    sweep takes Λt + O(√(Λt)) sparse products, or ends once v_k agrees with the chain's limit in
    every entry. In discrete time it is the plain powers.

    References
    ----------
    A. Jensen, Skandinavisk Aktuarietidskrift 36, 1953.
    B. L. Fox and P. W. Glynn, Computing Poisson probabilities, Communications of the ACM 31, 1988.
    """

    def __init__(
        self, dynamics: Dynamics, start: Array, tol: float, find_limit: LimitFinder
    ) -> None:
        self._dynamics, self._tol, self._find_limit = dynamics, tol, find_limit
        incoming = compressed(dynamics.rates.T)
        incoming.data /= dynamics.uniformisation_rate
        floor = max(tol / (4 * _PLANNED_STEPS * dynamics.size), 1e-300)
        self._powers = Powers(dynamics.rates, incoming, dynamics.stay, start, floor)
        terms = np.diff(incoming.indptr).max() + np.diff(dynamics.rates.indptr).max() + 4
        self._rounding_per_step = float(terms) * EPS / 2
        self._work_per_step = float(dynamics.step_cost)
        self._batch = int(np.clip(_BATCH_ENTRIES // self._powers.size, 4, _LONGEST_BATCH))
        self._record = np.zeros((self._batch, self._powers.size))
        self._limit: Limit | None = None
        self._limit_sought, self._next_check, self._checked = False, 64, start
        self._settled, self._distance = False, 0.0

    @property
    def steps(self) -> int:
        return self._powers.steps

    @property
    def work(self) -> float:
        """The multiply-adds so far."""
        return self._powers.work

    def work_until(self, time: float) -> float:
        """What is left to do for this time, at the present cost of a step."""
        _, last = step_range(self._dynamics, np.array([time]), self._tol)
        return max(float(last[0]) - self.steps, 0) * self._work_per_step

    def _advance(self, most: float, goal: float, progress: Progress, *, record: bool) -> Array:
        """Take up to `most` steps on the way to step `goal`, and return their record."""
        powers = self._powers
        count = min(most, self._next_check - self.steps, _BATCH_WORK / self._work_per_step + 1)
        count = int(min(count, self._batch) if record else count)
        before = powers.work
        powers.advance(count, self._record if record else None)
        self._work_per_step = (powers.work - before) / count + 20
        progress.show("uniformisation at step", self.steps, max(goal, self.steps))
        if self.steps >= self._next_check:
            self._next_check = self.steps + max(64, self.steps // 8)
            self._check_settled((goal - self.steps) * self._work_per_step)
        return self._record[:count, : powers.used]

    def _check_settled(self, work_left: float) -> None:
        dynamics = self._dynamics
        if not self._limit_sought and work_left < _LIMIT_STEPS * dynamics.step_cost + _LIMIT_WORK:
            return
        vector = self._powers.vector()
        if not self._limit_sought:
            change, self._checked = np.abs(vector - self._checked).sum(), vector
            # A periodic chain settles without ever standing still.
            if change > 1e-6 and not (dynamics.discrete and self.steps > _LIMIT_STEPS):
                return
            self._limit, self._limit_sought = self._find_limit(dynamics), True
        if self._limit is not None:
            limit = self._limit.after(vector)
            relative = 1e-14 + self.steps * EPS + 4 * self._limit.error
            gaps = np.abs(vector - limit)
            if (gaps <= relative * limit + self._tol / (4 * dynamics.size)).all():
                self._settled, self._distance = True, float(gaps.sum()) + self._limit.error

    def _note(self, result: Snapshots, rows: np.ndarray, last: Array) -> None:
        rounding = (np.minimum(last, self.steps) + 1) * self._rounding_per_step
        rounding += np.where(last >= self.steps, self._distance, 0)
        method = "powers" if self._dynamics.discrete else "uniformisation"
        result.note(rows, method, 0.75 * self._tol + self._powers.dropped, rounding)


class DistributionSweep(Uniformisation):
    """Gives whole distributions, at times that are known from the start."""

    def begin(self, times: Array) -> Snapshots:
        """Set the times. The result is filled in by `run`."""
        self._times = times
        self._first, self._last = step_range(self._dynamics, times, self._tol)
        self._sums = np.zeros((len(times), self._powers.size))
        self._weights: dict[int, Array] = {}
        return Snapshots.empty(len(times), self._dynamics.size)

    def _weights_of(self, row: int) -> Array:
        if row not in self._weights:
            mean = self._dynamics.uniformisation_rate * self._times[row]
            self._weights[row] = poisson_weights(mean, int(self._first[row]), int(self._last[row]))
        return self._weights[row]

    def run(self, result: Snapshots, work: float, steps: float, progress: Progress) -> None:
        """Go on until all times are reached, or this much `work` or this many `steps` are."""
        rows = result.pending
        first, last = self._first[rows], self._last[rows]
        goal = last.max() + 1
        while self.steps < min(goal, steps) and self.work < work and not self._settled:
            k = self.steps
            idle = first[last >= k].min() - k
            if idle > 0:
                self._advance(idle, goal, progress, record=False)
                continue
            record = self._advance(goal - k, goal, progress, record=True)
            due = rows[(first < self.steps) & (last >= k)]
            weights = np.zeros((len(due), len(record)))
            for place, row in enumerate(due):
                offset = int(self._first[row]) - k
                part = self._weights_of(row)[max(-offset, 0) : len(record) - offset]
                weights[place, max(offset, 0) :][: len(part)] = part
            # sums[t] += Σ_k Poisson(k; Λt) v_k
            self._sums[due, : record.shape[1]] += weights @ record
        self._finish(result, rows if self._settled else rows[last < self.steps])

    def _finish(self, result: Snapshots, rows: np.ndarray) -> None:
        states = self._powers.states()
        places = np.flatnonzero(states < self._dynamics.size)
        states = states[places]
        for row in rows:
            result.values[row, states] = self._sums[row, places]
            if self._last[row] >= self.steps:
                assert self._limit is not None
                behind = int(self.steps - self._first[row])
                share = 1.0 if behind <= 0 else self._weights_of(row)[behind:].sum()
                later = int(self._last[row]) - self.steps
                result.values[row] += share * self._limit.after(self._powers.vector(), later)
        self._note(result, rows, self._last[rows])


class ObservedSweep(Uniformisation):
    """Gives the means of a few functions of the state. It keeps them for every step so far."""

    def observe(self, functions: Array) -> None:
        """Set the (n, f) functions. No closed class may be periodic."""
        self._functions = np.zeros((self._powers.size, functions.shape[1]))
        self._functions[: len(functions)] = functions
        self._in_record_order = self._functions[:0]
        self._terms = [np.zeros((0, functions.shape[1]))]

    def begin(self, times: Array) -> Snapshots:
        """Set the times. The result is filled in by `run`."""
        self._times = times
        return Snapshots.empty(len(times), self._functions.shape[1])

    def run(self, result: Snapshots, work: float, steps: float, progress: Progress) -> None:
        """Go on until all times are reached, or this much `work` or this many `steps` are."""
        rows = result.pending
        first, last = step_range(self._dynamics, self._times[rows], self._tol)
        goal = last.max() + 1
        while self.steps < min(goal, steps) and self.work < work and not self._settled:
            record = self._advance(goal - self.steps, goal, progress, record=True)
            if record.shape[1] > len(self._in_record_order):
                self._in_record_order = self._functions[self._powers.states()]
            self._terms.append(record @ self._in_record_order)
            if self._settled:
                assert self._limit is not None
                limit = self._limit.after(self._powers.vector())
                self._terms.append(limit[None] @ self._functions[: len(limit)])
        if len(self._terms) > 1:
            self._terms = [np.concatenate(self._terms)]
        terms = self._terms[0]
        reached = (last < self.steps) | self._settled
        mixed = reached & (first < self.steps)
        result.values[rows[reached & ~mixed]] = terms[-1]
        means = self._dynamics.uniformisation_rate * self._times[rows[mixed]]
        ranges = first[mixed].astype(np.int64), last[mixed].astype(np.int64)
        result.values[rows[mixed]] = poisson_mixtures(terms, means, *ranges)
        self._note(result, rows[reached], last[reached])
