"""The rows of the dispatch table for queues with a general time."""

from __future__ import annotations

import math

from smc._core.phase_type import PhaseType
from smc.models._processes.arrivals import BMAP
from smc.models._processes.general_time import GeneralTime, general_time
from smc.models._processes.stated_times import Deterministic
from smc.models._queues.general.arrivals import MAX_BLOCKS, GeneralArrivals
from smc.models._queues.general.constant import ConstantService
from smc.models._queues.general.exponential_servers import ExponentialServers
from smc.models._queues.general.finite import FiniteCapacity
from smc.models._queues.general.insensitive import NoWaiting
from smc.models._queues.general.patience import GeneralPatience
from smc.models._queues.general.service import GeneralService
from smc.models._queues.statement import Kind, Statement
from smc.models._queues.system import System


def _is_poisson(stated: Statement) -> bool:
    return isinstance(stated.arrivals, BMAP) and stated.arrivals.blocks.shape == (2, 1, 1)


def _is_exponential(stated: Statement) -> bool:
    return isinstance(stated.service, PhaseType) and stated.service.phases == 1


def _never_waits(stated: Statement) -> bool:
    return bool(stated.servers in (math.inf, stated.capacity))


def _is_unlimited(stated: Statement) -> bool:
    """Whether every job is admitted and stays, and some have to wait."""
    return stated.capacity is None and stated.patience is None and stated.servers < math.inf


def _has_general_service(stated: Statement) -> bool:
    return stated.arrival_kind != "GI" and stated.service_kind == "G" and stated.patience is None


def _general_arrivals(stated: Statement) -> System:
    """One server has an embedded chain, unless the tail of the gaps would make it too long."""
    time = general_time(stated.arrivals, "arrivals")
    if _is_exponential(stated):
        system = ExponentialServers(time, stated.server.rate, stated.servers)
        if stated.servers > 1 or system.falls_further_than(MAX_BLOCKS // 2):
            return system
    return GeneralArrivals(time, stated.service, stated.server)


def _service(stated: Statement) -> GeneralTime:
    return general_time(stated.service, "service")


# M/G/c/c and M/G/∞
NO_WAITING = Kind(
    lambda stated: _is_poisson(stated) and _never_waits(stated) and stated.service_kind != "MAP",
    lambda stated: NoWaiting(stated.arrivals.rate, _service(stated), stated.servers),
)
GENERAL = (
    NO_WAITING,
    # BMAP/G/1
    Kind(
        lambda stated: _has_general_service(stated) and stated.is_plain,
        lambda stated: GeneralService(stated.arrivals, _service(stated)),
    ),
    # BMAP/D/c
    Kind(
        lambda stated: (
            _has_general_service(stated)
            and _is_unlimited(stated)
            and isinstance(stated.service, Deterministic)
        ),
        lambda stated: ConstantService(stated.arrivals, _service(stated), stated.servers),
    ),
    # MAP/G/1/K
    Kind(
        lambda stated: (
            _has_general_service(stated) and stated.arrival_kind == "MAP" and stated.servers == 1
        ),
        lambda stated: FiniteCapacity(stated.arrivals, _service(stated), stated.capacity or 1),
    ),
    # GI/PH/1 and GI/M/c
    Kind(
        lambda stated: (
            stated.arrival_kind == "GI"
            and _is_unlimited(stated)
            and (_is_exponential(stated) or (stated.is_plain and stated.service_kind == "PH"))
        ),
        _general_arrivals,
    ),
    # M/M/c+G
    Kind(
        lambda stated: (
            _is_poisson(stated)
            and _is_exponential(stated)
            and stated.patience is not None
            and stated.capacity is None
        ),
        lambda stated: GeneralPatience(
            stated.arrivals.rate,
            stated.server.rate,
            stated.servers,
            general_time(stated.patience, "patience"),
        ),
    ),
)
