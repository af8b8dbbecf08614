"""The checked arguments of a `Queue` with several classes, as the arrays that the solvers use."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from smc._core.graphs import closed_classes
from smc._core.phase_type import PhaseType, as_duration
from smc._core.rates import check_size, phase_distribution, with_exits
from smc._kernels.phase_type import add_kronecker, row_sums
from smc._types import Array
from smc.errors import InvalidOptionError
from smc.models._processes.arrivals import MAP, as_arrivals
from smc.models._processes.marked import MarkedMAP
from smc.models._processes.stated_times import phase_type_of
from smc.models._queues.servers import without_unused_phases
from smc.models._queues.system import kron


class Classes:
    """The arrivals and the work of the classes 0, 1, ..., of which 0 is the most urgent.

    The phases of all different `services` are numbered in one row. With c servers, the service
    that counts for the jobs in line is the time between two completions, at the rate cμ.

    Attributes
    ----------
    d0 : (m, m)
    marks : (K, m, m)
    phase : (m,), the stationary distribution of the arrival phase
    rates, loads : (K,)
    moves, exits : (n, n) and (n,), the rates of the service phases
    initial, visits : (K, n), where the service of each class starts, and its time in each phase
    """

    def __init__(
        self, d0: Array, marks: Array, phase: Array, services: Sequence[PhaseType]
    ) -> None:
        self.d0, self.marks, self.phase, self.services = d0, marks, phase, tuple(services)
        distinct = list({id(service): service for service in services}.values())
        n = sum(service.phases for service in distinct)
        check_size("The queue", (n + 1) * len(phase), 3)
        self.moves, self.exits = np.zeros((n, n)), np.concatenate([one.exit for one in distinct])
        self.initial, self.visits = np.zeros((len(marks), n)), np.zeros((len(marks), n))
        first = 0
        for service in distinct:
            own = slice(first, first := first + service.phases)
            self.moves[own, own], visits = service.matrix, service.initial.dot(service._visits)
            for k, one in enumerate(services):
                if one is service:
                    self.initial[k, own], self.visits[k, own] = service.initial, visits
        self.rates: Array = row_sums(phase.dot(marks))
        self.loads: Array = self.rates * row_sums(self.visits)

    def __len__(self) -> int:
        return len(self.marks)

    def spare(self, count: int) -> float:
        """1 minus the load of the first `count` classes."""
        return -math.fsum([-1.0, *self.loads[:count].tolist()])

    def total(self, chosen: Iterable[int]) -> Array:
        """The rates of the arrivals of the `chosen` classes."""
        return sum((self.marks[k] for k in chosen), np.zeros(self.d0.shape))

    def without(self, chosen: Sequence[int]) -> Array:
        """The rates of all changes of the arrival phase but those that bring a `chosen` class."""
        if len(chosen) == len(self.marks):
            return self.d0
        others = self.total(k for k in range(len(self.marks)) if k not in chosen)
        return with_exits(self.d0 + others, row_sums(self.total(chosen)))

    def stream(self, chosen: Sequence[int]) -> MAP:
        """The arrivals of the `chosen` classes together."""
        return MAP(self.without(chosen), self.total(chosen))


def class_names(arrivals: Any, service: Any) -> tuple[Hashable, ...]:
    """The names, in the order of `service` if that is given by class."""
    if not isinstance(arrivals, (dict, MarkedMAP)):
        raise InvalidOptionError(
            "service is given by class, so arrivals must be too: give a dict such as "
            "{'web': poisson(2), 'batch': poisson(1)}, or a MarkedMAP."
        )
    arriving = arrivals.classes if isinstance(arrivals, MarkedMAP) else tuple(arrivals)
    names = tuple(service) if isinstance(service, dict) else arriving
    if not names or None in names:
        raise InvalidOptionError("A queue needs at least one class, and none can be named None.")
    for name in {*names} ^ {*arriving}:
        has, lacks = ("service", "arrivals") if name in names else ("arrivals", "service")
        raise InvalidOptionError(
            f"The class {name!r} is in {has} but not in {lacks}. Give both the same classes."
        )
    return names


def checked_services(service: Any, names: Sequence[Hashable]) -> list[PhaseType]:
    """The service time of each class. Equal ones are the same object."""
    services: dict[tuple[bytes, ...], PhaseType] = {}
    result, by_class = [], isinstance(service, dict)
    for name in names:
        given, place = (service[name], f"service[{name!r}]") if by_class else (service, "service")
        time = without_unused_phases(as_duration(_as_phase_type(given, place), place))
        key = time.initial.tobytes(), time.matrix.tobytes(), time.exit.tobytes()
        result.append(services.setdefault(key, time))
    return result


def checked_arrivals(arrivals: Any, names: Sequence[Hashable]) -> tuple[Array, Array, Array]:
    """d0, the marks in the order of `names`, and the phase, without transient phases."""
    if isinstance(arrivals, MarkedMAP):
        d0, marks, phase = arrivals.d0, arrivals._marks, arrivals._phase
        if arrivals.classes != names:
            marks = marks[[arrivals.classes.index(name) for name in names]]
    else:
        d0, marks = _superposed([_as_stream(arrivals[k], f"arrivals[{k!r}]") for k in names])
        phase = phase_distribution(d0 + marks.sum(axis=0), "The arrival process")
    if not all(phase.tolist()):
        kept = closed_classes(d0 + marks.sum(axis=0))[0]
        d0, marks, phase = d0[np.ix_(kept, kept)], marks[:, kept[:, None], kept], phase[kept]
    return d0, marks, phase


def _as_phase_type(given: Any, place: str) -> Any:
    if isinstance(given, PhaseType):
        return given
    if (time := phase_type_of(given)) is None:
        raise InvalidOptionError(
            f"With several classes, {place} must be a PhaseType, not {type(given).__name__}. "
            "Use exponential(rate), or fit_phase_type(mean, variance) for any other time."
        )
    return time


def _as_stream(given: Any, place: str) -> Array:
    blocks = as_arrivals(given, place).blocks
    if len(blocks) > 2:
        raise InvalidOptionError(
            f"{place} has batches, which a queue with several classes does not take. Let the jobs "
            "arrive one at a time, or use a Network with a capacity."
        )
    return blocks


def _superposed(streams: list[Array]) -> tuple[Array, Array]:
    """Kronecker sums, in which the last stream's phase runs fastest."""
    size = math.prod(len(d0) for d0, _ in streams)
    check_size("The superposition", size, len(streams) + 1)
    silent, marks, before = np.zeros((size, size)), np.zeros((len(streams), size, size)), 1
    for (d0, d1), mark in zip(streams, marks, strict=True):
        add_kronecker(silent, kron(before, d0), None)
        add_kronecker(mark, kron(before, d1), None)
        before *= len(d0)
    return silent, marks
