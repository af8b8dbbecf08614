"""Uniformisation of a chain with sinks, of which only a few masses are kept for each step."""

from typing import NamedTuple

import numpy as np

from smc._core.absorption import FLOW, LEFT
from smc._core.progress import Progress
from smc._kernels.uniformisation import Sweep, poisson_averages
from smc._types import Array
from smc.timing._evolution.dynamics import Dynamics
from smc.timing._evolution.uniformisation import BATCH_WORK, Uniformisation, floor_for, next_check


class Stage(NamedTuple):
    """The state of a sweep at one of its checks."""

    steps: int = 0
    work: float = 0.0
    dropped: float = 0.0
    settled: bool = False  # whether all but a negligible mass is in the sinks


class Swept(NamedTuple):
    """A sweep up to its last stage, where it has the `vector`."""

    stages: tuple[Stage, ...]
    masses: tuple[Array, ...]  # the columns of `Sweep.masses`, in pieces
    vector: Array


class MassTable:
    """The masses at every step so far, which all calls and threads share.

    The stages are the same whoever asks for them, and a longer sweep is published in one
    assignment. Every state must lead to a sink.
    """

    def __init__(self, dynamics: Dynamics, start: Array, tol: float) -> None:
        self.dynamics, self.tol = dynamics, tol
        self.swept = Swept((Stage(),), (), start)

    def extended(self, swept: Swept, goal: float, progress: Progress) -> Swept:
        """`swept` with one more stage, on the way to step `goal`."""
        dynamics, last = self.dynamics, swept.stages[-1]
        sweep = Sweep(dynamics.step_matrix, swept.vector, floor_for(self.tol, dynamics.size))
        count, masses = next_check(last.steps) - last.steps, list(swept.masses)
        while sweep.steps < count:
            work_per_step = sweep.work / sweep.steps + 20 if sweep.steps else dynamics.step_cost
            batch = min(count - sweep.steps, int(BATCH_WORK / work_per_step) + 1)
            masses.append(sweep.masses(batch))
            steps = last.steps + sweep.steps
            progress.show("uniformisation at step", steps, max(goal, steps))
        if settled := bool(masses[-1][LEFT, -1] <= self.tol / 4):
            masses.append(masses[-1][:, -1:].copy())
            masses[-1][[LEFT, FLOW]] = 0
        stage = Stage(steps, last.work + sweep.work, last.dropped + sweep.dropped, settled)
        return self._published(Swept((*swept.stages, stage), tuple(masses), sweep.vector()))

    def joined(self, swept: Swept) -> Swept:
        """`swept` with its masses in one piece."""
        if len(swept.masses) == 1:
            return swept
        return self._published(swept._replace(masses=(np.hstack(swept.masses),)))

    def _published(self, swept: Swept) -> Swept:
        if len(swept.stages) >= len(self.swept.stages):
            self.swept = swept
        return swept


class MassSweep(Uniformisation):
    """One call's way through the stages of a `MassTable`. It ignores those that lie ahead of it."""

    def __init__(self, table: MassTable, times: Array) -> None:
        super().__init__(table.dynamics, times, table.tol, 2 + table.dynamics.sinks)
        self._table, self._swept, self._place = table, table.swept, 0

    def run(self, work: float, steps: float, progress: Progress) -> None:
        rows = self.result.pending
        last = self._last[rows]
        goal, stage = float(last.max()) + 1, self._swept.stages[self._place]
        while stage.steps < min(goal, steps) and stage.work < work and not stage.settled:
            self._place += 1
            if self._place == len(self._swept.stages):
                self._swept = self._table.extended(self._swept, goal, progress)
            before, stage = stage, self._swept.stages[self._place]
            self._work_per_step = (stage.work - before.work) / (stage.steps - before.steps) + 20
        self.steps, self.work = stage.steps, stage.work
        self._swept = self._table.joined(self._swept)
        (masses,), rows = self._swept.masses, rows[(last < stage.steps) | stage.settled]
        if self._dynamics.discrete:
            found = masses[:, np.minimum(self._means[rows], masses.shape[1] - 1).astype(np.intp)]
        else:
            found = poisson_averages(masses, self._means[rows], self._tol / 8)
        self.result.values[rows] = found.T
        self._note(rows, stage.dropped)
