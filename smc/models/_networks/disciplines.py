"""What happens inside one station: its states, and how arrivals and service change them.

Jobs of one class in one phase are interchangeable, so states hold counts. Classes are numbered in
the station's own order, and their phases one after another.

A state is a tuple. Its last part is the `Counts` that can grow without bound, which a discipline
should ask as little as it can. The parts before that are the core.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from smc._core.phase_type import PhaseType
from smc.models._networks.counts import Bag, Counts, changed, size

# (probability, next state)
Outcomes: TypeAlias = Iterator[tuple[float, Any]]
# (rate, next state, the class of the job that leaves or else one of the negative numbers below)
Moves: TypeAlias = Iterator[tuple[float, Any, int]]
SERVICE_PHASE, SWITCHOVER_PHASE, SWITCHOVER = -1, -2, -3


def draws(bag: Sequence[tuple[Any, int]]) -> list[tuple[float, Any]]:
    """(probability, item) for one item taken at random."""
    total = sum(count for _, count in bag)
    return [(count / total, item) for item, count in bag]


class Phases:
    """The phases of several distributions, numbered in one sequence."""

    def __init__(self, distributions: Sequence[PhaseType]) -> None:
        self.owner: list[int] = []
        self.starts: list[list[tuple[float, int]]] = []
        self.steps: list[list[tuple[float, int]]] = []
        self.exits: list[float] = []
        for owner, distribution in enumerate(distributions):
            first = len(self.owner)
            self.owner += [owner] * distribution.phases
            self.exits += distribution.exit.tolist()
            starts, *steps = (
                [(float(row[k]), first + int(k)) for k in np.flatnonzero(row > 0)]
                for row in (distribution.initial, *distribution.matrix)
            )
            self.starts.append(starts)
            self.steps += steps


class Discipline(ABC):
    """The rules of one station."""

    def __init__(self, services: Sequence[PhaseType], servers: float) -> None:
        self.phases = Phases(services)
        self.servers = servers

    @property
    def counted_classes(self) -> Sequence[int]:
        """The class of the jobs in each count. By default count k is class k's waiting jobs."""
        return range(len(self.phases.starts))

    @abstractmethod
    def empty(self) -> tuple[Any, ...]:
        """The core of a state without jobs."""

    @abstractmethod
    def arrive(self, state: Any, job_class: int) -> Outcomes:
        """Admit a job."""

    @abstractmethod
    def moves(self, state: Any, speed: float) -> Moves:
        """Everything that can happen without an arrival, with service at `speed`."""

    def work(self, state: Any, speed: float) -> Moves:
        """As `moves`, but a server that finishes a job takes no other before `refill`."""
        return self.moves(state, speed)

    def refill(self, state: Any) -> Outcomes:
        """A free server takes a job, if one waits."""
        yield 1.0, state

    @abstractmethod
    def jobs(self, core: Any) -> Counter[int]:
        """The jobs in the core of a state, by class."""

    @abstractmethod
    def busy(self, state: Any) -> dict[int, float]:
        """The servers at work, by class."""

    def _by_class(self, bag: Bag) -> Counter[int]:
        counts: Counter[int] = Counter()
        for phase, count in bag:
            counts[self.phases.owner[phase]] += count
        return counts

    def _start(self, serving: Bag, job_class: int) -> Outcomes:
        for probability, phase in self.phases.starts[job_class]:
            yield probability, changed(serving, phase, 1)

    def _serve(self, serving: Bag, speed: float) -> Moves:
        for phase, count in serving:
            others = changed(serving, phase, -1)
            for rate, target in self.phases.steps[phase]:
                yield speed * count * rate, changed(others, target, 1), SERVICE_PHASE
            if self.phases.exits[phase]:
                yield speed * count * self.phases.exits[phase], others, self.phases.owner[phase]


class Sharing(Discipline):
    """All jobs are served at once, each by at most one server. The counts are by phase.

    With one class of exponential jobs, every discipline but polling behaves like this one.
    """

    @property
    def counted_classes(self) -> Sequence[int]:
        return self.phases.owner

    def empty(self) -> tuple[()]:
        return ()

    def arrive(self, state: tuple[Counts], job_class: int) -> Outcomes:
        for probability, phase in self.phases.starts[job_class]:
            yield probability, (state[0].changed(phase, 1),)

    def moves(self, state: tuple[Counts], speed: float) -> Moves:
        (jobs,) = state
        for phase, servers in self._servers_by_phase(jobs):
            others = jobs.changed(phase, -1)
            for rate, target in self.phases.steps[phase]:
                yield speed * servers * rate, (others.changed(target, 1),), SERVICE_PHASE
            yield speed * servers * self.phases.exits[phase], (others,), self.phases.owner[phase]

    def jobs(self, core: tuple[()]) -> Counter[int]:
        return Counter()

    def busy(self, state: tuple[Counts]) -> dict[int, float]:
        return dict(self._by_class(self._servers_by_phase(state[0])))

    def _servers_by_phase(self, jobs: Counts) -> tuple[tuple[int, Any], ...]:
        if math.isinf(self.servers):
            return jobs.bag()
        if len(self.phases.owner) == 1 and not jobs.is_below(0, int(self.servers)):
            return ((0, self.servers),)
        present = jobs.bag()
        share = min(1.0, self.servers / max(size(present), 1))
        return tuple((phase, share * count) for phase, count in present)


# (phases in service, jobs set aside, classes waiting)
Queued: TypeAlias = tuple[Bag, Bag, Counts]


class Priority(Discipline):
    """A free server takes a job of the first class that waits. It sets no job aside."""

    def empty(self) -> tuple[Bag, Bag]:
        return (), ()

    def arrive(self, state: Queued, job_class: int) -> Outcomes:
        serving, aside, waiting = state
        if size(serving) < self.servers:
            for probability, started in self._start(serving, job_class):
                yield probability, (started, aside, waiting)
        else:
            yield 1.0, self._join(state, job_class)

    def moves(self, state: Queued, speed: float) -> Moves:
        for rate, target, leaving in self.work(state, speed):
            if leaving < 0:
                yield rate, target, leaving
            else:
                for probability, refilled in self.refill(target):
                    yield rate * probability, refilled, leaving

    def work(self, state: Queued, speed: float) -> Moves:
        serving, aside, waiting = state
        for rate, rest, leaving in self._serve(serving, speed):
            yield rate, (rest, aside, waiting), leaving

    def jobs(self, core: tuple[Bag, Bag]) -> Counter[int]:
        return self._by_class(core[0] + core[1])

    def busy(self, state: Queued) -> dict[int, float]:
        return dict(self._by_class(state[0]))

    def refill(self, state: Queued) -> Outcomes:
        choices = list(self._take(state))
        if not choices:
            yield 1.0, state
        for chance, job_class, (serving, aside, waiting) in choices:
            for probability, started in self._start(serving, job_class):
                yield chance * probability, (started, aside, waiting)

    def _join(self, state: Queued, job_class: int) -> Queued:
        return state[0], state[1], state[2].changed(job_class, 1)

    def _take(self, state: Queued) -> Iterator[tuple[float, int, Queued]]:
        """(probability, class, the state without it) for the job that is served next, if any."""
        serving, aside, waiting = state
        if (job_class := waiting.first(self.counted_classes)) is not None:
            yield 1.0, job_class, (serving, aside, waiting.changed(job_class, -1))


class FirstCome(Priority):
    """Order of arrival among several classes. The line is set aside, as runs of one class."""

    @property
    def counted_classes(self) -> Sequence[int]:
        return ()

    def jobs(self, core: tuple[Bag, Bag]) -> Counter[int]:
        counts = self._by_class(core[0])
        for job_class, count in core[1]:
            counts[job_class] += count
        return counts

    def _join(self, state: Queued, job_class: int) -> Queued:
        serving, line, waiting = state
        if line and line[-1][0] == job_class:
            return serving, (*line[:-1], (job_class, line[-1][1] + 1)), waiting
        return serving, (*line, (job_class, 1)), waiting

    def _take(self, state: Queued) -> Iterator[tuple[float, int, Queued]]:
        serving, line, waiting = state
        if line:
            job_class, count = line[0]
            rest = ((job_class, count - 1), *line[1:]) if count > 1 else line[1:]
            yield 1.0, job_class, (serving, rest, waiting)


class Random(Priority):
    """A free server takes any waiting job with equal probability."""

    def _take(self, state: Queued) -> Iterator[tuple[float, int, Queued]]:
        serving, aside, waiting = state
        for probability, job_class in draws(waiting.bag()):
            yield probability, job_class, (serving, aside, waiting.changed(job_class, -1))


class Preemptive(Priority):
    """An arrival sets a job of the last class in service aside, which later resumes its phase."""

    def arrive(self, state: Queued, job_class: int) -> Outcomes:
        serving, interrupted, waiting = state
        # Nobody is in service if all servers are blocked.
        if size(serving) < self.servers or not serving or self._class_at(serving, -1) <= job_class:
            yield from super().arrive(state, job_class)
            return
        for chance, phase in self._draw_like(serving, -1):
            for probability, started in self._start(changed(serving, phase, -1), job_class):
                yield chance * probability, (started, changed(interrupted, phase, 1), waiting)

    def refill(self, state: Queued) -> Outcomes:
        serving, interrupted, waiting = state
        if not interrupted or waiting.first(range(self._class_at(interrupted, 0))) is not None:
            yield from super().refill(state)
            return
        for chance, phase in self._draw_like(interrupted, 0):
            yield chance, (changed(serving, phase, 1), changed(interrupted, phase, -1), waiting)

    def _class_at(self, bag: Bag, position: int) -> int:
        return self.phases.owner[bag[position][0]]

    def _draw_like(self, bag: Bag, position: int) -> list[tuple[float, int]]:
        """A random job among those of the same class as the one at `position`."""
        job_class = self._class_at(bag, position)
        return draws([pair for pair in bag if self.phases.owner[pair[0]] == job_class])
