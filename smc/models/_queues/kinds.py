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


def _has_markovian_servers(stated: Statement) -> bool:
    if stated.arrival_kind == "GI" or stated.servers == math.inf:
        return False
    return stated.service_kind == "PH" or (stated.service_kind == "MAP" and stated.servers == 1)


def _several_servers(stated: Statement) -> System:
    from smc.models._queues.several_servers import SeveralServers

    return SeveralServers(*stated[:5])


_MARKOVIAN = (
    Kind(
        lambda stated: stated.is_plain and _has_markovian_servers(stated),
        lambda stated: SingleServer(*stated[:3]),
    ),
    Kind(
        lambda stated: (
            _has_markovian_servers(stated)
            and stated.arrival_kind == "MAP"
            and stated.patience is None
        ),
        _several_servers,
    ),
)
