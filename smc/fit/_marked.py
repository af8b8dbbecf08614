"""The likelihood of a marked MAP for a sequence of gaps, and where to start maximising it.

The parameters are the entries of the stack (D0, D_1, ..., D_K) but for the diagonal of D0. A MAP
has one class. The trace is read as a loop, so that a phase which is left once is also come back to.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from smc._core.progress import Progress
from smc._kernels.fit import forward_backward
from smc._types import Array
from smc.fit._grid import Grid
from smc.fit._likelihood import Likelihood, Statistics

MAX_PHASES = 30
TOLERANCE = 2e-6
# The recursions run in over so many gaps from the other end of the trace.
_MARGIN = 100
# The search among the starts sees at most so many gaps, in runs from all parts of the trace.
_RUNS, _LENGTH_OF_RUN = 10, 2000
_BITS = 4
_STEPS_OF_EM, _FINALISTS = 10, 1


class Gaps:
    """Gaps in units of their mean. `weights` holds the likelihood of each mark in each class."""

    def __init__(self, gaps: Array, phases: int, weights: Array | None = None) -> None:
        self.gaps, self.phases = gaps, phases
        self.weights = np.ones((len(gaps), 1)) if weights is None else weights
        self._grid, self._margin = Grid.covering(gaps, _BITS), min(_MARGIN, len(gaps))
        looped = np.arange(-self._margin, len(gaps) + self._margin) % len(gaps)
        self._points, self._weights = self._grid.nearest(gaps)[looped], self.weights[looped]
        self._shares = np.bincount(self._grid.nearest(gaps), minlength=self._grid.points) / len(
            gaps
        )
        self._forward, self._classes = (
            np.empty((len(looped) + 1, phases)),
            np.empty_like(self._weights),
        )
        self._is_free = np.ones((1 + self.weights.shape[1], phases, phases), bool)
        self._is_free[0] = ~np.eye(phases, dtype=bool)
        self.likelihood = Likelihood(self._statistics, self._grid.fastest_rate)

    def stack(self, rates: Array) -> Array:
        """The matrices D0, D_1, ..., D_K that the parameters stand for."""
        stack = np.zeros(self._is_free.shape)
        stack[self._is_free] = rates
        stack[0] -= np.diag(stack.sum(axis=(0, 2)))
        return stack

    def classes_at(self, rates: Array) -> Array:
        """The probability that each job is of each class, given the whole trace."""
        self.likelihood.at(rates)
        return self._classes[self._margin : -self._margin].copy()

    def _statistics(self, rates: Array) -> Statistics:
        stack, count = self.stack(rates), len(self.gaps)
        exponential = self._grid.exponential(np.eye(self.phases), stack[0])
        silent, marks = exponential.values[:, None], stack[1:]
        steps = silent @ marks
        of_steps = np.zeros_like(steps)
        total = forward_backward(
            steps, self._points, self._weights, self._margin, self._forward, of_steps, self._classes
        )
        of_marks = (silent.swapaxes(2, 3) @ of_steps).sum(axis=0)
        _, of_d0 = exponential.gradient((of_steps @ marks.swapaxes(1, 2)).sum(axis=1))
        jumps = stack * np.concatenate([of_d0[None], of_marks]) / count
        times = np.broadcast_to(of_d0.diagonal()[:, None] / count, stack.shape)
        log_likelihood = total / count + float(self._shares @ exponential.logs)
        return Statistics(rates, log_likelihood, jumps[self._is_free], times[self._is_free])

    def search(self, rng: np.random.Generator, progress: Progress) -> Array:
        """The best of several starts, after a short climb from each."""
        part = self
        if len(self.gaps) > _RUNS * _LENGTH_OF_RUN:
            firsts = np.linspace(0, len(self.gaps) - _LENGTH_OF_RUN, _RUNS).astype(int)
            kept = (firsts[:, None] + np.arange(_LENGTH_OF_RUN)).ravel()
            part = Gaps(self.gaps[kept], self.phases, self.weights[kept])
        return part.likelihood.best_start(part._starts(rng), _STEPS_OF_EM, _FINALISTS, progress)

    def _starts(self, rng: np.random.Generator) -> Iterator[Array]:
        """Phases that stand for the size of one gap, or for the pace of a longer run of gaps."""
        n = self.phases
        for width in (1, 5, 25, 125) if n > 1 else (1,):
            padded = np.resize(np.roll(self.gaps, width // 2), len(self.gaps) + width - 1)
            pace = np.log(np.convolve(padded, np.ones(width) / width, "valid"))
            yield self._start_from(_groups(pace, n), rng)
        if self.weights.shape[1] > 1 and n > 1:
            # Phases that stand for the classes of the jobs around.
            size = self.weights @ np.arange(self.weights.shape[1]) / self.weights.sum(axis=1)
            yield self._start_from(
                _groups(np.convolve(size, np.ones(9), "same")[: len(size)], n), rng
            )
        if n > 1 and self.gaps.var() < self.gaps.mean() ** 2:
            # Gaps that vary less than exponential ones need phases in series.
            stack = np.asarray(0.5 + rng.random(self._is_free.shape)) * 0.05 / n
            stack[0] += np.diag(np.full(n - 1, float(n)), 1)
            stack[1:, -1, 0] = n / (len(stack) - 1)
            yield stack[self._is_free]

    def _start_from(self, phase: np.ndarray, rng: np.random.Generator) -> Array:
        """The rates that would be likeliest if each gap were spent in this `phase`."""
        n, following = self.phases, np.roll(phase, -1)
        shares = self.weights / self.weights.sum(axis=1, keepdims=True)
        moves = np.array([np.bincount(phase * n + following, each, n * n) for each in shares.T])
        moves = moves.reshape(-1, n, n)
        visits = moves.sum(axis=(0, 2)) + 1
        times = np.bincount(phase, self.gaps, n) + self.gaps.mean()
        # EM never leaves a rate of 0, so every move gets a small share of its phase's jumps.
        spread = rng.uniform(0.5, 1.5, self._is_free.shape) * 0.05 * visits[:, None] / n
        spread[1:] += moves
        return (spread / times[:, None])[self._is_free]


def _groups(values: Array, count: int) -> np.ndarray:
    """Sort values into groups whose edges lie halfway between equal shares and equal widths."""
    by_share = np.quantile(values, np.linspace(0, 1, count + 1))
    by_width = np.linspace(np.quantile(values, 0.001), np.quantile(values, 0.999), count + 1)
    return np.searchsorted(((by_share + by_width) / 2)[1:-1], values)
