"""Uniformisation: a Poisson mixture of the powers of a stochastic matrix."""

from abc import ABC, abstractmethod

import numpy as np

from smc._core.progress import Progress
from smc._kernels.uniformisation import Sweep, poisson_weights, step_range
from smc._types import Array
from smc.timing._evolution.dynamics import EPS, Dynamics, Snapshots
from smc.timing._evolution.limit import Limit, LimitFinder

# Between two reports of progress lies about this much work.
BATCH_WORK = 3e7
# A batch of steps is recorded in at most this many numbers and this many rows.
_BATCH_ENTRIES, _LONGEST_BATCH = 2**22, 4096
# The floor is set so that this many steps drop less than `tol` in all.
_PLANNED_STEPS = 1e7
# Finding the limit costs about this many steps on all states, and this much work besides.
_LIMIT_STEPS, _LIMIT_WORK = 1000, 1e6


def floor_for(tol: float, states: int) -> float:
    """The probability below which a sweep drops an entry."""
    return max(tol / (4 * _PLANNED_STEPS * states), 1e-300)


def next_check(steps: int) -> int:
    """The step at which a sweep next looks whether the chain has settled."""
    return steps + max(64, steps // 8)


class Uniformisation(ABC):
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

    _first: Array
    _last: Array
    steps: int
    work: float  # the multiply-adds so far

    def __init__(self, dynamics: Dynamics, times: Array, tol: float, width: int) -> None:
        self._dynamics, self._tol = dynamics, tol
        self.result = Snapshots.empty(len(times), width)
        self._means = dynamics.uniformisation_rate * times
        # Outside these steps lies less than tol / 4 of the Poisson mass.
        self._first, self._last = (
            (times, times) if dynamics.discrete else step_range(self._means, tol / 8)
        )
        self.steps, self.work, self._work_per_step = 0, 0.0, float(dynamics.step_cost)

    @abstractmethod
    def run(self, work: float, steps: float, progress: Progress) -> None:
        """Fill in `result`, as far as this much `work` and this many `steps` in all will go."""

    def work_left(self) -> float:
        """What is left to do for the last time, at the present cost of a step."""
        return max(float(self._last.max()) - self.steps, 0) * self._work_per_step

    def _note(self, rows: np.ndarray, dropped: float, distance: float = 0.0) -> None:
        """Mark `rows` as found. Those past the last step are within `distance` of the limit."""
        dynamics, last = self._dynamics, self._last[rows]
        per_step = (dynamics.step_matrix.longest_sum + 4) * EPS / 2
        rounding = (np.minimum(last, self.steps) + 1) * per_step
        rounding += np.where(last >= self.steps, distance, 0)
        method = "powers" if dynamics.discrete else "uniformisation"
        self.result.note(rows, method, (0.75 * self._tol + dropped) * (last > 0), rounding)


class DistributionSweep(Uniformisation):
    """Gives whole distributions."""

    def __init__(
        self, dynamics: Dynamics, start: Array, times: Array, tol: float, find_limit: LimitFinder
    ) -> None:
        super().__init__(dynamics, times, tol, dynamics.size)
        self._sweep = sweep = Sweep(dynamics.step_matrix, start, floor_for(tol, dynamics.size))
        batch = min(max(_BATCH_ENTRIES // sweep.size, 4), _LONGEST_BATCH, self._last.max() + 1)
        self._record = np.zeros((int(batch), sweep.size))
        self._sums = np.zeros((len(times), sweep.size))
        self._weights: dict[int, Array] = {}
        self._find_limit, self._limit_sought = find_limit, False
        self._limit: Limit | None = None
        self._next_check, self._checked = next_check(0), start
        self._distance: float | None = None  # from the limit, once the chain has settled

    def _weights_of(self, row: int) -> Array:
        """Those of the steps from the first to the last that count for this row."""
        if row not in self._weights:
            first, last = int(self._first[row]), int(self._last[row])
            self._weights[row] = poisson_weights(self._means[row], first, last)
        return self._weights[row]

    def run(self, work: float, steps: float, progress: Progress) -> None:
        rows = self.result.pending
        first, last = self._first[rows], self._last[rows]
        goal = last.max() + 1
        while self.steps < min(goal, steps) and self.work < work and self._distance is None:
            k = self.steps
            if (idle := first[last >= k].min() - k) > 0:
                self._pass(idle, goal, progress)
                continue
            record = self._advance(goal - k, goal, progress, record=True)
            self._add(record, k, rows[(first < self.steps) & (last >= k)])
        self._finish(rows[last < self.steps] if self._distance is None else rows)

    def _pass(self, most: float, goal: float, progress: Progress) -> None:
        """Take up to `most` steps that have no Poisson weight at any time."""
        self._advance(most, goal, progress, record=False)

    def _add(self, record: Array, k: int, due: np.ndarray) -> None:
        """sums[t] += Σ_j weight(k + j; t) v_(k+j), for the recorded steps and the `due` rows."""
        weights = np.zeros((len(due), len(record)))
        for place, row in enumerate(due):
            offset = int(self._first[row]) - k
            part = self._weights_of(row)[max(-offset, 0) : len(record) - offset]
            weights[place, max(offset, 0) :][: len(part)] = part
        self._sums[due, : record.shape[1]] += weights @ record

    def _advance(self, most: float, goal: float, progress: Progress, *, record: bool) -> Array:
        """Take up to `most` steps on the way to step `goal`, and return their record."""
        sweep = self._sweep
        count = min(most, self._next_check - self.steps, BATCH_WORK / self._work_per_step + 1)
        count = int(min(count, len(self._record)) if record else count)
        sweep.advance(count, self._record if record else None)
        self._work_per_step = (sweep.work - self.work) / count + 20
        self.steps, self.work = sweep.steps, sweep.work
        progress.show("uniformisation at step", self.steps, max(goal, self.steps))
        if self.steps >= self._next_check:
            self._next_check = next_check(self.steps)
            self._check_settled((goal - self.steps) * self._work_per_step)
        return self._record[:count, : sweep.used]

    def _check_settled(self, work_left: float) -> None:
        dynamics = self._dynamics
        if not self._limit_sought and work_left < _LIMIT_STEPS * dynamics.step_cost + _LIMIT_WORK:
            return
        vector = self._sweep.vector()
        if not self._limit_sought:
            change, self._checked = np.abs(vector - self._checked).sum(), vector
            # A periodic chain settles without ever standing still.
            if change > 1e-6 and not (dynamics.discrete and self.steps > _LIMIT_STEPS):
                return
            self._limit, self._limit_sought = self._find_limit(dynamics), True
        if self._limit is not None:
            limit = self._limit.after(vector)
            relative = 1e-14 + self.steps * EPS + 4 * self._limit.error
            if (np.abs(vector - limit) <= relative * limit + self._tol / (4 * dynamics.size)).all():
                self._distance = relative + self._limit.error

    def _finish(self, rows: np.ndarray) -> None:
        states = self._sweep.states()
        places = np.flatnonzero(states < self._dynamics.size)
        states = states[places]
        for row in rows:
            self.result.values[row, states] = self._sum_of(row)[places]
            if self._last[row] >= self.steps:
                assert self._limit is not None
                self.result.values[row] += self._rest_of(row, self._limit)
        self._note(rows, self._sweep.dropped, self._distance or 0.0)

    def _sum_of(self, row: int) -> Array:
        """The terms of the steps that were taken."""
        return self._sums[row]

    def _rest_of(self, row: int, limit: Limit) -> Array:
        """The terms of the steps after the chain has settled."""
        behind = int(self.steps - self._first[row])
        share = 1.0 if behind <= 0 else self._weights_of(row)[behind:].sum()
        return share * limit.after(self._sweep.vector(), int(self._last[row]) - self.steps)


class AverageSweep(DistributionSweep):
    """Gives the distribution averaged up to each time t, which is Σ_k P(N_t > k) v_k / E N_t.

    N_t is the number of steps. The vectors before the first that counts have the weight 1, so one
    running sum serves all times.
    """

    def __init__(
        self, dynamics: Dynamics, start: Array, times: Array, tol: float, find_limit: LimitFinder
    ) -> None:
        # What the Poisson tail leaves out is divided by E N_t, which may be small.
        tol *= min(1.0, max(dynamics.uniformisation_rate * times.min(), 1e-20))
        super().__init__(dynamics, start, times, tol, find_limit)
        self._so_far = np.zeros(self._sweep.size)

    def _weights_of(self, row: int) -> Array:
        if row not in self._weights:
            weights = super()._weights_of(row)
            self._weights[row] = np.append(np.cumsum(weights[:0:-1])[::-1], 0)
        return self._weights[row]

    def _pass(self, most: float, goal: float, progress: Progress) -> None:
        record = self._advance(most, goal, progress, record=True)
        self._so_far[: record.shape[1]] += record.sum(axis=0)

    def _add(self, record: Array, k: int, due: np.ndarray) -> None:
        width, beginning = record.shape[1], due[self._first[due] >= k]
        earlier = np.arange(k, k + len(record)) < self._first[beginning, None]
        self._sums[beginning, :width] = self._so_far[:width] + earlier.astype(float) @ record
        self._so_far[:width] += record.sum(axis=0)
        super()._add(record, k, due)

    def _sum_of(self, row: int) -> Array:
        begun = self._first[row] < self.steps
        return (self._sums[row] if begun else self._so_far) / self._means[row]

    def _rest_of(self, row: int, limit: Limit) -> Array:
        behind, mean = int(self.steps - self._first[row]), self._means[row]
        rest = mean - self.steps if behind <= 0 else self._weights_of(row)[behind:].sum()
        return rest / mean * limit.average(self._sweep.vector(), max(int(rest), 1))
