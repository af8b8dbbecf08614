"""The phase of k busy servers: how many of them are in each phase of the service time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from smc._core.phase_type import PhaseType
from smc._kernels.queues import server_moves
from smc.models._processes.arrivals import BMAP

MAX_SERVERS = 100_000


class Servers(NamedTuple):
    """The moves of the servers. Entry k of each list holds those out of k busy servers.

    The matrices are all arrays, or all sparse.
    """

    working: list[Any]  # without a completion; with the diagonal
    finishing: list[Any]  # to k - 1 busy servers
    starting: list[Any]  # the probabilities of the phases of k + 1, when one more starts
    restarting: Any  # all are busy, and the one that finishes takes the next job


def correlated_server(service: BMAP) -> Servers:
    """One server whose phase stands still while it is idle."""
    working, finishing = service.blocks
    idle = np.zeros_like(working)
    return Servers([idle, working], [idle, finishing], [np.eye(len(idle))], finishing)


def counted_servers(service: PhaseType, count: int, *, sparse: bool = False) -> Servers:
    """`count` servers. With n phases of service, k busy ones have C(k + n - 1, k) phases.

    References
    ----------
    V. Ramaswami and D. M. Lucantoni, Algorithms for the multi-server queue with phase type
    service, Stochastic Models 1, 1985.
    """
    moves = server_moves(service.initial, service.matrix, service.exit, count, sparse)
    if sparse:
        from scipy.sparse import csr_array

        moves = tuple([csr_array(entries, shape) for entries, shape in kind] for kind in moves)
    working, finishing, starting = moves
    return Servers(working, finishing, starting, finishing[-1] @ starting[-1])


def dense_levels(count: int, phases: int) -> int:
    """The dense blocks of `count` servers take the memory of so many of the largest."""
    return 3 * count // (2 * phases - 1) + 3


def without_unused_phases(service: PhaseType) -> PhaseType:
    if service.phases == 1 or all((visits := service.initial.dot(service._visits)).tolist()):
        return service
    used = np.flatnonzero(visits)
    moves = service.matrix[np.ix_(used, used)]
    return PhaseType._from_rates(service.initial[used], moves, service.exit[used])
