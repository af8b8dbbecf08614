"""The rows of the dispatch table for queues with a general time, and the refusal of the rest."""

from __future__ import annotations

from typing import Any

from smc.errors import InvalidOptionError
from smc.models._processes.laws import Law
from smc.models._processes.stated_times import is_general
from smc.models._queues.general.arrivals import GeneralArrivals
from smc.models._queues.general.service import GeneralService
from smc.models._queues.statement import Kind, Statement

KINDS = (
    Kind(
        lambda stated: (
            stated.is_plain and stated.arrival_kind != "GI" and stated.service_kind == "G"
        ),
        lambda stated: GeneralService(stated.arrivals, Law(stated.service, "service")),
    ),
    Kind(
        lambda stated: (
            stated.is_plain and stated.arrival_kind == "GI" and stated.service_kind == "PH"
        ),
        lambda stated: GeneralArrivals(
            Law(stated.arrivals, "arrivals"), stated.service, stated.server
        ),
    ),
)


def as_time(value: Any, name: str) -> Any:
    """The PhaseType or general time that the argument `name` stands for, or None if it is none."""
    return value if is_general(value) else None


def refusal(stated: Statement) -> InvalidOptionError:
    """The error for a queue that no row takes. It names the nearest queue that one does."""
    arrivals, service = stated.arrival_kind, stated.service_kind
    changes: list[str] = []
    if arrivals == "GI" and (service != "PH" or not stated.is_plain):
        arrivals = "MAP"
        changes.append(
            "give arrivals as a PhaseType, such as exponential(rate) or "
            "fit_phase_type(mean, variance)"
        )
    if (service == "G" and not stated.is_plain) or (service == "MAP" and stated.servers > 1):
        service = "PH"
        changes.append("give service as a PhaseType, such as fit_phase_type(mean, variance)")
    if arrivals == "BMAP" and not stated.is_plain:
        arrivals = "MAP"
        changes.append("let the jobs arrive one at a time")
    message = f"The queue {stated.name} is not supported."
    if changes:
        message += (
            f" The nearest that is supported is {arrivals}/{service}/{stated.sizes}: "
            f"{', and '.join(changes)}."
        )
    if stated.arrival_kind != "GI" or stated.service_kind == "PH":
        message += (
            f" {stated.arrival_kind}/{stated.service_kind}/1 without a capacity is supported too."
        )
    return InvalidOptionError(message)
