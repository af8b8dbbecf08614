"""Blocking after service: a job that finds the next station full stays on its server."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from copy import copy
from typing import Any, NamedTuple, TypeAlias

from smc.models._networks.disciplines import Bag, Discipline, Moves, Outcomes, changed, size

# (the state of the discipline, the classes of the finished jobs that are still on a server)
State: TypeAlias = tuple[Any, Bag]


class Holding(Discipline):
    """A discipline whose finished jobs keep their servers until they are released."""

    def __init__(self, rules: Discipline) -> None:
        self.rules = rules

    def _with_free_servers(self, held: Bag) -> Discipline:
        rules = copy(self.rules)
        rules.servers -= size(held)
        return rules

    def empty(self) -> State:
        return self.rules.empty(), ()

    def arrive(self, state: State, job_class: int) -> Outcomes:
        inner, held = state
        for probability, target in self._with_free_servers(held).arrive(inner, job_class):
            yield probability, (target, held)

    def moves(self, state: State, speed: float) -> Moves:
        inner, held = state
        for rate, target, leaving in self._with_free_servers(held).work(inner, speed):
            yield rate, (target, held if leaving is None else changed(held, leaving, 1)), leaving

    def release(self, state: State, job_class: int) -> Outcomes:
        """A finished job leaves, and its server takes the next."""
        held = changed(state[1], job_class, -1)
        for probability, target in self.rules.refill(state[0]):
            yield probability, (target, held)

    def jobs(self, state: State) -> Counter[int]:
        return self.rules.jobs(state[0]) + Counter(dict(state[1]))

    def busy(self, state: State) -> dict[int, float]:
        return self._with_free_servers(state[1]).busy(state[0])


class Blocked(NamedTuple):
    """A job at the station numbered `origin` that waits to enter `goal` as `new_class`."""

    origin: int
    job_class: Hashable
    goal: int
    new_class: Hashable


class BlockedLists(list[tuple[Blocked, ...]]):
    """Numbers the lists of blocked jobs, longest blocked first. The empty one is 0."""

    def __init__(self) -> None:
        super().__init__([()])
        self._numbers: dict[tuple[Blocked, ...], int] = {(): 0}

    def number(self, jobs: tuple[Blocked, ...]) -> int:
        if jobs not in self._numbers:
            self._numbers[jobs] = len(self)
            self.append(jobs)
        return self._numbers[jobs]
