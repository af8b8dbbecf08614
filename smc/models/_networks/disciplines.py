"""What happens inside one station: its states, and how arrivals and service change them.

Jobs of one class in one phase are interchangeable, so states hold counts. Classes are numbered in
the station's own order, and their phases one after another.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from smc._core.phase_type import PhaseType

# Sorted (item, count) pairs. A bag stays small however many jobs it holds.
Bag: TypeAlias = tuple[tuple[Any, int], ...]
# (probability, next state)
Outcomes: TypeAlias = Iterator[tuple[float, Any]]
# (rate, next state, the class of the job that leaves or None)
Moves: TypeAlias = Iterator[tuple[float, Any, int | None]]


def changed(bag: Bag, item: Any, change: int) -> Bag:
    """The bag with `change` more of `item`."""
    counts = dict(bag)
    counts[item] = counts.get(item, 0) + change
    return tuple(sorted(pair for pair in counts.items() if pair[1]))


def size(bag: Bag) -> int:
    return sum(count for _, count in bag)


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

    @abstractmethod
    def empty(self) -> Any:
        """A state without jobs."""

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
    def jobs(self, state: Any) -> Counter[int]:
        """The jobs present, by class."""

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
                yield speed * count * rate, changed(others, target, 1), None
            if self.phases.exits[phase]:
                yield speed * count * self.phases.exits[phase], others, self.phases.owner[phase]


class Sharing(Discipline):
    """All jobs are served at once, each by at most one server. The state is a bag of phases."""

    def empty(self) -> Bag:
        return ()

    def arrive(self, state: Bag, job_class: int) -> Outcomes:
        return self._start(state, job_class)

    def moves(self, state: Bag, speed: float) -> Moves:
        return self._serve(state, speed * self._share(state))

    def jobs(self, state: Bag) -> Counter[int]:
        return self._by_class(state)

    def busy(self, state: Bag) -> dict[int, float]:
        share = self._share(state)
        return {job_class: share * count for job_class, count in self._by_class(state).items()}

    def _share(self, state: Bag) -> float:
        return 1.0 if math.isinf(self.servers) else min(1.0, self.servers / max(size(state), 1))


class Priority(Discipline):
    """A free server takes a job of the first class that waits.

    The state is (phases in service, phases of interrupted jobs, classes waiting).
    """

    def empty(self) -> tuple[Bag, Bag, Bag]:
        return (), (), ()

    def arrive(self, state: tuple[Bag, Bag, Bag], job_class: int) -> Outcomes:
        serving, interrupted, waiting = state
        if size(serving) < self.servers:
            for probability, started in self._start(serving, job_class):
                yield probability, (started, interrupted, waiting)
        else:
            yield 1.0, (serving, interrupted, self._join(waiting, job_class))

    def moves(self, state: tuple[Bag, Bag, Bag], speed: float) -> Moves:
        for rate, target, leaving in self.work(state, speed):
            if leaving is None:
                yield rate, target, None
            else:
                for probability, refilled in self.refill(target):
                    yield rate * probability, refilled, leaving

    def work(self, state: tuple[Bag, Bag, Bag], speed: float) -> Moves:
        serving, interrupted, waiting = state
        for rate, rest, leaving in self._serve(serving, speed):
            yield rate, (rest, interrupted, waiting), leaving

    def jobs(self, state: tuple[Bag, Bag, Bag]) -> Counter[int]:
        counts = self._by_class(state[0] + state[1])
        for job_class, count in state[2]:
            counts[job_class] += count
        return counts

    def busy(self, state: tuple[Bag, Bag, Bag]) -> dict[int, float]:
        return dict(self._by_class(state[0]))

    def refill(self, state: tuple[Bag, Bag, Bag]) -> Outcomes:
        serving, interrupted, waiting = state
        if not waiting:
            yield 1.0, (serving, interrupted, waiting)
            return
        for chance, job_class, rest in self._take(waiting):
            for probability, started in self._start(serving, job_class):
                yield chance * probability, (started, interrupted, rest)

    def _join(self, waiting: Bag, job_class: int) -> Bag:
        return changed(waiting, job_class, 1)

    def _take(self, waiting: Bag) -> Iterator[tuple[float, int, Bag]]:
        job_class, count = waiting[0]
        yield 1.0, job_class, ((job_class, count - 1), *waiting[1:]) if count > 1 else waiting[1:]


class FirstCome(Priority):
    """Order of arrival: the waiting line is kept as runs of one class, not sorted."""

    def _join(self, waiting: Bag, job_class: int) -> Bag:
        if waiting and waiting[-1][0] == job_class:
            return (*waiting[:-1], (job_class, waiting[-1][1] + 1))
        return (*waiting, (job_class, 1))


class Random(Priority):
    """A free server takes any waiting job with equal probability."""

    def _take(self, waiting: Bag) -> Iterator[tuple[float, int, Bag]]:
        for probability, job_class in draws(waiting):
            yield probability, job_class, changed(waiting, job_class, -1)


class Preemptive(Priority):
    """An arrival interrupts a job of the last class in service, which later resumes its phase."""

    def arrive(self, state: tuple[Bag, Bag, Bag], job_class: int) -> Outcomes:
        serving, interrupted, waiting = state
        # Nobody is in service if all servers are blocked.
        if size(serving) < self.servers or not serving or self._class_at(serving, -1) <= job_class:
            yield from super().arrive(state, job_class)
            return
        for chance, phase in self._draw_like(serving, -1):
            for probability, started in self._start(changed(serving, phase, -1), job_class):
                yield chance * probability, (started, changed(interrupted, phase, 1), waiting)

    def refill(self, state: tuple[Bag, Bag, Bag]) -> Outcomes:
        serving, interrupted, waiting = state
        if not interrupted or (waiting and waiting[0][0] < self._class_at(interrupted, 0)):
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
