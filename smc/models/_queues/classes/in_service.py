"""The jobs of one class at several exponential servers, which take all in order of arrival."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from smc._kernels.linalg import gth_stationary
from smc._types import Array
from smc.chains import LevelDependentQBD
from smc.distribution import stationary
from smc.models._queues.classes.ahead import scaled_to_load, work_ahead
from smc.models._queues.classes.lengths import Count
from smc.models._queues.classes.occupation import Occupation, Rates, time_in_phases
from smc.models._queues.classes.statement import Classes
from smc.models._queues.classes.work import Work
from smc.models._queues.system import kron


class Sources(NamedTuple):
    """By the number i of the class's jobs in service, and by the arrival phase."""

    waiting: Array  # the rates of the arrivals that wait, and at whose start i are in service
    starting: Array  # the same of those that take the last free server
    free: Array  # the probabilities that i are in service and a server is free


class SharedInOrder(Count):
    """The time in which all c servers are busy is divided at each start of a service.

    Such a piece is exponential with the rate cμ. During it the class has some i jobs in service,
    and in line those that came after the job that started. To know i, the arrival phase is extended
    by the number of the class's jobs that are left in service when the last job's piece ends.
    """

    def __init__(self, classes: Classes, k: int, servers: int) -> None:
        self._classes, self._k, self._servers = classes, k, servers
        self._own, self._others = classes.marks[k], np.delete(classes.marks, k, axis=0).sum(axis=0)

    @cached_property
    def _wait(self) -> tuple[Rates, Sources]:
        classes, c, m = self._classes, self._servers, len(self._own)
        # Of c jobs in service, i of them the class's, any one is the next to leave.
        shares = np.arange(c + 1)[:, None] / c
        left = shares * np.eye(c + 1, c, k=-1) + (1 - shares) * np.eye(c + 1, c)
        marks = np.array([kron(left[1:], self._own), kron(left[:-1], self._others)])
        d0 = kron(c, classes.d0)
        phase = gth_stationary(d0 + marks.sum(axis=0))[0]
        work = Work(Classes(d0, marks, phase, [classes.services[0]] * 2), 2)
        ahead = work_ahead(work, scaled_to_load(work, self._free_levels(work)))

        def by_number_in_service(found: Array) -> Array:
            found = found.reshape(-1, c, m).transpose(1, 0, 2)
            flows = np.zeros((c + 1, *found.shape[1:]))
            flows[1:] = found @ self._own
            flows[:-1] += found @ self._others
            return flows

        free = np.vstack([ahead.free.sum(axis=0).reshape(c, m), np.zeros(m)])
        starting = by_number_in_service(ahead.free[-1])[:, 0]
        return ahead.rates, Sources(by_number_in_service(ahead.start), starting, free)

    def _free_levels(self, work: Work) -> Array:
        """Level n < c, by the class's jobs among the n and the arrival phase, up to a factor."""
        c, m, rate = self._servers, len(self._own), self._classes.exits[0] / self._servers

        def down(n: int) -> Array:
            own = np.arange(n + 1.0)[:, None]
            return kron(rate * (own * np.eye(n + 1, n, k=-1) + (n - own) * np.eye(n + 1, n)), m)

        def local(n: int) -> Array:
            moves = work.descent.moves if n == c - 1 else kron(n + 1, self._classes.d0)
            return moves - n * rate * np.eye(len(moves))

        def up(n: int) -> Array:
            own, other = np.eye(n + 1, n + 2, k=1), np.eye(n + 1, n + 2)
            return kron(own, self._own) + kron(other, self._others)

        return stationary(LevelDependentQBD(down, local, up, levels=c, time="continuous")).levels(c)

    def _stages(self, ending: list[int]) -> tuple[Occupation, Array]:
        """The times in the wait and in the piece after it, until an arrival of `ending`."""
        moves = self._classes.without(ending)
        exits = self._classes.marks[ending].sum(axis=(0, 2))
        in_piece = time_in_phases(moves, exits + self._classes.exits[0])
        return Occupation(self._wait[0], Rates(moves, exits)), in_piece

    def _series(self, sources: Sources, ending: list[int]) -> Iterator[tuple[Array, Array, Array]]:
        """The terms of the probability, and the flows from the two stages into the next term."""
        (in_wait, in_piece), exits = self._stages(ending), self._wait[0].exits
        waiting, serving = 0 * sources.waiting[0], 0 * sources.starting[0]
        for n in count():
            new = min(n, self._servers + 1)
            waiting = in_wait(waiting + sources.waiting[new : new + 1].sum(axis=0))
            serving = serving + sources.starting[new : new + 1].sum(axis=0) + exits @ waiting
            serving = serving @ in_piece
            term = serving + sources.free[new : new + 1].sum(axis=0)
            waiting, serving = waiting @ self._own, serving @ self._own
            yield term, waiting, serving

    def probabilities(self) -> Iterator[tuple[Array, Array]]:
        (rates, sources), (in_wait, in_piece) = self._wait, self._stages([])
        for n, (mass, waiting, serving) in enumerate(self._series(sources, [self._k])):
            above = Sources(*(source[n + 1 :].sum(axis=0) for source in sources))
            serving = serving + above.starting + rates.exits @ in_wait(waiting + above.waiting)
            yield mass, serving @ in_piece + above.free

    def binomial_moments(self) -> Iterator[Array]:
        numbers = np.arange(self._servers + 1)
        binomials = comb(numbers, numbers[:, None])
        sources = Sources(*(np.tensordot(binomials, source, axes=1) for source in self._wait[1]))
        return (term for term, _, _ in islice(self._series(sources, []), 1, None))
