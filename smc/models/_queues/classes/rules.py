"""Priority queues as rules, for the lengths that depend on several classes at once.

Those are the number of all jobs at one server, and that of one class at several servers. A state
starts with the numbers that have no bound, and ends with the arrival phase.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from smc._core.distribution import Discrete
from smc._core.kept import DEFAULT_TOL, Kept
from smc._core.marginal import Marginal
from smc._core.phase_type import PhaseType
from smc._types import Array
from smc.distribution import stationary
from smc.models._queues.classes.statement import Classes
from smc.models._queues.system import positive_entries
from smc.models._rules.explorer import explore

State = tuple[int, ...]
Moves = Iterator[tuple[State, float]]


class Rules(ABC):
    """`groups` lists the classes that each unbounded entry counts. Others only change the phase."""

    empty: State  # without the arrival phase

    def __init__(self, classes: Classes, groups: Sequence[Sequence[int]]) -> None:
        self._groups = len(groups)
        silent = classes.without([k for group in groups for k in group])
        self._silent = [positive_entries(row) for row in silent]
        marks = [classes.total(group) for group in groups]
        self._marks = [[positive_entries(row) for row in mark] for mark in marks]

    @abstractmethod
    def arrived(self, jobs: State, group: int) -> Moves:
        """The states after an arrival, with their probabilities."""

    @abstractmethod
    def served(self, jobs: State) -> Moves:
        """The moves of the servers."""

    @abstractmethod
    def counted(self, state: State) -> int:
        """The number of jobs whose distribution is wanted."""

    def __call__(self, state: State) -> Moves:
        jobs, phase = state[:-1], state[-1]
        for other, rate in self._silent[phase]:
            yield (*jobs, other), rate
        for group, mark in enumerate(self._marks):
            for after, chance in self.arrived(jobs, group):
                for other, rate in mark[phase]:
                    yield (*after, other), chance * rate
        for after, rate in self.served(jobs):
            yield (*after, phase), rate

    @cached_property
    def _stationary(self) -> Any:
        # The loads have shown that the chain is stable.
        unbounded = tuple(range(self._groups))
        return stationary(explore([(*self.empty, 0)], self, unbounded=unbounded, look_ahead=False))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stationary"}

    def distribution(self, weights: Array | None = None) -> Discrete:
        """That of the `counted` jobs. The arrival phases may have `weights`, of mean 1."""
        pi = self._stationary
        if weights is None:
            return pi.marginal(self.counted)
        return Marginal(pi, _Weighted(pi, weights), self._counts, DEFAULT_TOL)

    def _counts(self, states: Sequence[State]) -> np.ndarray:
        return np.array([self.counted(state) for state in states], np.int64)


class _Weighted:
    def __init__(self, pi: Any, weights: Array) -> None:
        self._pi, self._weights = pi, weights

    def __call__(self, tol: float) -> Kept:
        most = float(self._weights.max())
        kept = self._pi._kept(tol / most)
        weights = self._weights[[state[-1] for state in kept.labels]]
        return Kept(kept.labels, kept.probabilities * weights, kept.left_out * most)


def _changed(state: State, place: int, change: int) -> State:
    return (*state[:place], state[place] + change, *state[place + 1 :])


def _first_present(numbers: State) -> int | None:
    return next((place for place, number in enumerate(numbers) if number), None)


class OneServer(Rules):
    """The jobs of each class, the phase of each class's first job, and the class in service.

    A job that has not started has the phase -1, and so has the class of an idle server.
    """

    def __init__(self, classes: Classes, *, interrupts: bool) -> None:
        present = np.flatnonzero(classes.rates).tolist()
        super().__init__(classes, [[k] for k in present])
        self._services = [_Service(classes.services[k]) for k in present]
        self._interrupts, self.empty = interrupts, (0,) * len(present) + (-1,) * (len(present) + 1)

    def counted(self, state: State) -> int:
        return sum(state[: self._groups])

    def _next_job(self, jobs: State) -> Moves:
        k = _first_present(jobs[: self._groups])
        if k is None or jobs[self._groups + k] >= 0:
            yield (*jobs[:-1], -1 if k is None else k), 1.0
            return
        for phase, chance in self._services[k].starts:
            yield (*_changed(jobs, self._groups + k, phase + 1)[:-1], k), chance

    def arrived(self, jobs: State, group: int) -> Moves:
        after = _changed(jobs, group, 1)
        return self._next_job(after) if self._interrupts or jobs[-1] < 0 else iter([(after, 1.0)])

    def served(self, jobs: State) -> Moves:
        if (k := jobs[-1]) < 0:
            return
        service, place = self._services[k], self._groups + k
        phase = jobs[place]
        for other, rate in service.moves[phase]:
            yield _changed(jobs, place, other - phase), rate
        if rate := service.exits[phase]:
            for after, chance in self._next_job(_changed(_changed(jobs, k, -1), place, -1 - phase)):
                yield after, rate * chance


class _Service:
    def __init__(self, time: PhaseType) -> None:
        self.starts, self.exits = positive_entries(time.initial), time.exit.tolist()
        self.moves = [positive_entries(row) for row in time.matrix]


class PreemptiveServers(Rules):
    """The more urgent jobs, and those of class k."""

    empty = (0, 0)

    def __init__(self, classes: Classes, k: int, servers: int) -> None:
        super().__init__(classes, [range(k), [k]])
        self._servers, self._rate = servers, classes.exits[0] / servers

    def counted(self, state: State) -> int:
        return state[1]

    def arrived(self, jobs: State, group: int) -> Moves:
        yield _changed(jobs, group, 1), 1.0

    def served(self, jobs: State) -> Moves:
        free = self._servers
        for group, number in enumerate(jobs):
            if busy := min(number, free):
                yield _changed(jobs, group, -1), busy * self._rate
            free -= busy


class PriorityServers(Rules):
    """The waiting jobs before, of and after class k, and then its own and other jobs in service.

    If a later class is overloaded, one of its jobs can always start, and they are not counted.
    """

    def __init__(self, classes: Classes, k: int, servers: int) -> None:
        self._is_saturated = classes.spare(len(classes)) <= 0
        later = range(k + 1, 0 if self._is_saturated else len(classes))
        groups = [list(group) for group in (range(k), [k], later) if group]
        super().__init__(classes, groups)
        self._own, self._servers, self._rate = (
            groups.index([k]),
            servers,
            classes.exits[0] / servers,
        )
        self.empty = (0,) * len(groups) + (0, servers * self._is_saturated)

    def counted(self, state: State) -> int:
        return state[self._own] + state[self._groups]

    def _started(self, jobs: State, group: int | None) -> State:
        return _changed(jobs, self._groups + (group != self._own), 1)

    def arrived(self, jobs: State, group: int) -> Moves:
        is_free = sum(jobs[-2:]) < self._servers
        yield self._started(jobs, group) if is_free else _changed(jobs, group, 1), 1.0

    def served(self, jobs: State) -> Moves:
        group = _first_present(jobs[:-2])
        following = jobs if group is None else _changed(jobs, group, -1)
        if group is not None or self._is_saturated:
            following = self._started(following, group)
        for place in (self._groups, self._groups + 1):
            if jobs[place]:
                yield _changed(following, place, -1), jobs[place] * self._rate
