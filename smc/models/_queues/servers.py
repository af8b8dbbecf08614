"""The phase of k busy servers: how many of them are in each phase of the service time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smc._core.phase_type import PhaseType
from smc._core.rates import off_diagonal, with_exits
from smc._types import Array
from smc.models._processes.arrivals import BMAP


class Servers(NamedTuple):
    """The moves of the servers. Entry k of each list holds those out of k busy servers."""

    working: list[Array]  # without a completion; with the diagonal
    finishing: list[Array]  # to k - 1 busy servers
    starting: list[Array]  # the probabilities of the phases of k + 1, when one more starts
    restarting: Array  # all are busy, and the one that finishes takes the next job


def correlated_server(service: BMAP) -> Servers:
    """One server whose phase stands still while it is idle."""
    working, finishing = service.blocks
    idle = np.zeros_like(working)
    return Servers([idle, working], [idle, finishing], [np.eye(len(idle))], finishing)


def counted_servers(service: PhaseType, count: int) -> Servers:
    """`count` servers. With n phases of service, k busy ones have C(k + n - 1, k) phases.

    References
    ----------
    V. Ramaswami and D. M. Lucantoni, Algorithms for the multi-server queue with phase type
    service, Stochastic Models 1, 1985.
    """
    if service.phases == 1:
        rates = np.arange(count + 1.0).reshape(-1, 1, 1) * service.exit
        return Servers(list(-rates), list(rates), [np.ones((1, 1))] * count, rates[-1])
    n, moves = service.phases, off_diagonal(service.matrix)
    working, finishing, starting = [np.zeros((1, 1))], [np.zeros((1, 0))], []
    states = [(0,) * n]
    for _ in range(count):
        # joined[s, i] is the state s with one more server, which is in phase i.
        numbers: dict[tuple[int, ...], int] = {}
        joined = np.array(
            [
                [
                    numbers.setdefault((*s[:i], s[i] + 1, *s[i + 1 :]), len(numbers))
                    for i in range(n)
                ]
                for s in states
            ]
        )
        before, in_phase = np.arange(len(states))[:, None], np.array(states) + 1
        start, finish = np.zeros((len(states), len(numbers))), np.zeros((len(numbers), len(states)))
        work = np.zeros((len(numbers), len(numbers)))
        start[before, joined] = service.initial
        finish[joined, before] = in_phase * service.exit
        work[joined[:, :, None], joined[:, None, :]] = in_phase[:, :, None] * moves
        working.append(with_exits(work, finish.sum(axis=1)))
        finishing.append(finish)
        starting.append(start)
        states = list(numbers)
    return Servers(working, finishing, starting, finishing[-1] @ starting[-1])


def without_unused_phases(service: PhaseType) -> PhaseType:
    used = np.flatnonzero(service.initial @ service._visits > 0)
    if len(used) == service.phases:
        return service
    moves = service.matrix[np.ix_(used, used)]
    return PhaseType._from_rates(service.initial[used], moves, service.exit[used])
