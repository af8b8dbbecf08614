"""The work that an arriving job finds ahead of it, under each discipline."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import gth_stationary
from smc._types import Array
from smc.models._queues.classes.occupation import Occupation, Rates
from smc.models._queues.classes.statement import Classes
from smc.models._queues.classes.work import Work
from smc.models._queues.system import kron

# All servers count as never busy together if they are so with a smaller probability.
NEVER = 1e-290


class Free(NamedTuple):
    """The stationary probabilities, by arrival phase, around the last free server."""

    levels: Array  # row n < c: n servers are busy
    present: Array  # at most one server is free


class Ahead(NamedTuple):
    """The work ahead, by the arrival phase: `start` in the phases of a time with these `rates`."""

    start: Array
    rates: Rates
    free: Array  # row n: a server is free, and n are busy with jobs that go first

    def seen_by(self, mark: Array, rate: float) -> Ahead:
        """What an arrival with the rates `mark` finds, by the phase just after it."""
        return Ahead(self.start.dot(mark) / rate, self.rates, self.free.dot(mark) / rate)


class Solved(NamedTuple):
    """The work ahead, and the fluid queues that it rests on."""

    ahead: Ahead
    works: tuple[Work, ...]
    later: Array | float = 0.0  # by class, the rates at which less urgent jobs add their work


def work_ahead(work: Work, free: Free) -> Ahead:
    """The work has the density p exp(K x) Ψ. Reversed in time, that is phase-type."""
    if not len(work.rising) or not sum(free.present.tolist()) > NEVER:
        rate = work.classes.exits.max(keepdims=True)
        return Ahead(np.zeros((1, len(free.present))), Rates(-rate[None], rate), free.levels)
    masses, rates = work.reversed(free.present, free.levels[-1])
    return Ahead(masses[:, None] * work.psi, rates, free.levels)


def free_servers(work: Work, servers: int) -> Free:
    """For the jobs of `work` alone."""
    classes = work.classes
    if servers == 1:
        return Free(work.idle[None], classes.phase)
    from smc.chains import LevelDependentQBD
    from smc.distribution import stationary

    arriving = work.arriving
    leaving = classes.exits[0] / servers * np.eye(len(arriving))
    chain = LevelDependentQBD(
        lambda n: n * leaving,
        lambda n: (work.falling if n < servers - 1 else work.descent.moves) - n * leaving,
        lambda n: arriving,
        levels=servers,
        time="continuous",
    )
    return scaled_to_load(work, stationary(chain).levels(servers))


def scaled_to_load(work: Work, levels: Array) -> Free:
    """From `levels` that are known up to a factor. The mean number of free servers is c (1 - ρ)."""
    servers = len(levels)
    mean_free = np.arange(servers, 0, -1) @ levels.sum(axis=1)
    levels = levels * (servers * work.classes.spare(work.count) / mean_free)
    return Free(levels, levels[-1] @ work.with_busy_periods)


class Discipline:
    """Which work a job waits for, and which overtakes it. This one is the order of arrival."""

    interrupts = False

    def __init__(self, classes: Classes, servers: int) -> None:
        self.classes, self.servers = classes, servers
        self._works: dict[int, Work] = {}
        self._solved: dict[int, Solved] = {}

    @property
    def stable(self) -> int:
        """The number of classes, from the most urgent on, that have stationary measures."""
        return len(self.classes) if self.classes.spare(len(self.classes)) > 0 else 0

    def overtaking(self, k: int) -> int:
        """The number of classes that overtake class k."""
        return 0

    def work(self, count: int) -> Work:
        """That of the first `count` classes."""
        return self._works.get(count) or self._works.setdefault(count, Work(self.classes, count))

    def ahead(self, k: int) -> Solved:
        """The work that a job of class k would find now."""
        if k not in self._solved:
            self._solved[k] = self._solve(k)
        return self._solved[k]

    def _solve(self, k: int) -> Solved:
        return Solved(self._all_work, (self.work(len(self.classes)),))

    @cached_property
    def _all_work(self) -> Ahead:
        work = self.work(len(self.classes))
        return work_ahead(work, free_servers(work, self.servers))


class Preemptive(Discipline):
    """A job waits for the work of its own and all more urgent classes. It sees no other."""

    interrupts = True

    @property
    def stable(self) -> int:
        return sum(self.classes.spare(k + 1) > 0 for k in range(len(self.classes)))

    def overtaking(self, k: int) -> int:
        return k

    def _solve(self, k: int) -> Solved:
        work = self.work(k + 1)
        return Solved(work_ahead(work, free_servers(work, self.servers)), (work, self.work(k)))


class Priority(Preemptive):
    """A job also waits for the rest of a less urgent job's service.

    Such a job starts only when there is no urgent work, and then adds its own. The arrival phases
    in which the jobs of a class start follow from their wait, so the classes are solved from the
    least urgent one up. An overloaded class always has a job that can start, and those after it
    never have their turn.
    """

    interrupts = False

    @cached_property
    def _free(self) -> Free:
        classes = self.classes
        if self.stable < len(classes):
            return Free(np.zeros((1, len(classes.phase))), classes.phase)
        return free_servers(self.work(len(classes)), self.servers)

    def _solve(self, k: int) -> Solved:
        classes = self.classes
        later, works = np.zeros((len(classes), len(classes.phase))), []
        if k + 1 < self.stable:
            following = self.ahead(k + 1)
            later, works = later + following.later, list(following.works)
            seen = following.ahead.seen_by(classes.marks[k + 1], 1.0)
            waiting = Occupation(seen.rates, self.work(k + 1).descent)(seen.start)
            later[k + 1] = seen.rates.exits @ waiting + seen.free[-1]
        elif k + 1 < len(classes):
            # The overloaded class starts a job once after each busy period of the others.
            later[k + 1] = 1
            works.append(cycle := Work(classes, k + 1, later.copy()))
            starting = kron(classes.initial[k + 1 : k + 2], len(classes.phase))[:, cycle.rising]
            rate = classes.spare(k + 1) / classes.visits[k + 1].sum()
            later[k + 1] = rate * gth_stationary(starting @ cycle.psi)[0]
        work = Work(classes, k + 1, later) if later.any() else self.work(k + 1)
        return Solved(work_ahead(work, self._free), (*works, work, self.work(k)), later)


DISCIPLINES = {"fcfs": Discipline, "priority": Priority, "preemptive-priority": Preemptive}
