"""The dispatch table from a stated queue to the system that solves it.

The rows for Markovian queues are here. They are followed by those in `general/kinds.py`, which is
imported only if none of these applies.
"""

from __future__ import annotations

import math

from smc._core.arrays import MAX_ENTRIES
from smc._core.phase_type import PhaseType
from smc._core.rates import MAX_PHASES
from smc.models._processes.arrivals import BMAP
from smc.models._queues.servers import MAX_SERVERS, dense_levels
from smc.models._queues.single_server import SingleServer
from smc.models._queues.statement import Kind, Statement
from smc.models._queues.system import System


def system_for(stated: Statement) -> System:
    """The system of the first row that takes this queue."""
    for kind in _MARKOVIAN:
        if kind.takes(stated):
            return kind.build(stated)
    from smc.models._queues.general.dispatch import general_system

    system = general_system(stated, _MARKOVIAN)
    system.notation = stated.name
    return system


def _is_markovian(stated: Statement) -> bool:
    arrivals, service, server, servers, capacity, patience = stated
    if server is None or not isinstance(arrivals, BMAP) or servers == math.inf:
        return False
    if patience is not None and stated.patience_kind != "M":
        return False
    if capacity == servers and _is_too_large_for_a_loss_chain(stated):
        return False
    return servers == 1 or isinstance(service, PhaseType)


def _is_too_large_for_a_loss_chain(stated: Statement) -> bool:
    """Erlang's formula solves M/PH/c/c at any size, but gives no chain."""
    if stated.arrivals.blocks.shape != (2, 1, 1) or stated.service_kind != "PH":
        return False
    count, n = stated.servers, stated.service.phases
    phases = math.comb(count + n - 1, n - 1)
    is_dense = phases <= MAX_PHASES and dense_levels(count, n) * phases**2 <= MAX_ENTRIES
    return count > MAX_SERVERS or not is_dense


def _several_servers(stated: Statement) -> System:
    from smc.models._queues.several_servers import SeveralServers

    return SeveralServers(stated)


def _batch_servers(stated: Statement) -> System:
    from smc.models._queues.batch_servers import BatchServers

    return BatchServers(stated)


_MARKOVIAN = (
    Kind(
        lambda stated: stated.is_plain and _is_markovian(stated),
        lambda stated: SingleServer(stated.arrivals, stated.service, stated.server),
    ),
    Kind(lambda stated: stated.arrival_kind == "MAP" and _is_markovian(stated), _several_servers),
    Kind(_is_markovian, _batch_servers),
)
