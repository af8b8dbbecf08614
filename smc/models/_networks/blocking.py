"""Blocking after service: a job that finds the next station full stays on its server."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from copy import copy
from typing import Any, NamedTuple, TypeAlias

from smc.models._networks.counts import Bag, Codes, changed, size
from smc.models._networks.disciplines import Discipline, Moves, Outcomes

# (the classes of the finished jobs that are still on a server, *the state of the discipline)
State: TypeAlias = tuple[Any, ...]


class Holding(Discipline):
    """A discipline whose finished jobs keep their servers until they are released."""

    def __init__(self, rules: Discipline) -> None:
        self.rules = rules

    def _with_free_servers(self, held: Bag) -> Discipline:
        rules = copy(self.rules)
        rules.servers -= size(held)
        return rules

    @property
    def counted_classes(self) -> Sequence[int]:
        return self.rules.counted_classes

    def empty(self) -> State:
        return (), *self.rules.empty()

    def arrive(self, state: State, job_class: int) -> Outcomes:
        held, inner = state[0], state[1:]
        for probability, target in self._with_free_servers(held).arrive(inner, job_class):
            yield probability, (held, *target)

    def moves(self, state: State, speed: float) -> Moves:
        held, inner = state[0], state[1:]
        for rate, target, leaving in self._with_free_servers(held).work(inner, speed):
            yield rate, (held if leaving < 0 else changed(held, leaving, 1), *target), leaving

    def release(self, state: State, job_class: int) -> Outcomes:
        """A finished job leaves, and its server takes the next."""
        held = changed(state[0], job_class, -1)
        for probability, target in self.rules.refill(state[1:]):
            yield probability, (held, *target)

    def jobs(self, core: State) -> Counter[int]:
        return self.rules.jobs(core[1:]) + Counter(dict(core[0]))

    def busy(self, state: State) -> dict[int, float]:
        return self._with_free_servers(state[0]).busy(state[1:])


class Blocked(NamedTuple):
    """A job at the station numbered `origin` that waits to enter `goal` as `new_class`."""

    origin: int
    job_class: Hashable
    goal: int
    new_class: Hashable


class BlockedLists(Codes):
    """The codes of the lists of blocked jobs, longest blocked first. The empty list comes first."""
