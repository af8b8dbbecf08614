"""The dispatch table from a stated queue to the system that solves it.

The rows for Markovian queues are here. They are followed by those in `general/kinds.py`, which is
imported only if none of these applies.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from smc.models._queues.single_server import SingleServer
from smc.models._queues.statement import Kind, Statement
from smc.models._queues.system import System


def system_for(stated: Statement) -> System:
    """The system of the first row that takes this queue."""
    for kind in _rows():
        if kind.takes(stated):
            return kind.build(stated)
    from smc.models._queues.general.kinds import refusal

    raise refusal(stated)


def is_supported(stated: Statement) -> bool:
    """Whether any row takes this queue. A refusal uses it to give advice that works."""
    return any(kind.takes(stated) for kind in _rows())


def _rows() -> Iterator[Kind]:
    yield from _MARKOVIAN
    from smc.models._queues.general.kinds import KINDS

    yield from KINDS


def _is_markovian(stated: Statement) -> bool:
    if stated.arrival_kind == "GI" or stated.servers == math.inf or stated.patience_kind == "G":
        return False
    return stated.service_kind == "PH" or (stated.service_kind == "MAP" and stated.servers == 1)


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
