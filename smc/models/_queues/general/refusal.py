"""The error for a queue that no row of the dispatch table takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

from smc.errors import InvalidOptionError
from smc.models._processes.arrivals import renewal
from smc.models._processes.families import erlang
from smc.models._processes.stated_times import Deterministic, deterministic
from smc.models._queues.statement import Statement


class _Change(NamedTuple):
    """Advice, and a statement's fields once it is followed, with any time of the advised kind."""

    advice: str
    fields: dict[str, Any]


def refusal(
    name: str, stated: Statement, is_supported: Callable[[Statement], bool]
) -> InvalidOptionError:
    """It names the supported queues that the fewest changes lead to."""
    message, changes = f"The queue {name} is not supported.", list(_changes(stated))
    for count in range(1, len(changes) + 1):
        found = []
        for chosen in combinations(changes, count):
            fields = {key: value for change in chosen for key, value in change.fields.items()}
            if is_supported(changed := stated._replace(**fields)):
                found.append((changed.name, ", and ".join(change.advice for change in chosen)))
        if found:
            (nearest, advice), *others = found
            message += f" The nearest that is supported is {nearest}: {advice}."
            message += "".join(f" Or {advice}." for _, advice in others[:2])
            break
    return InvalidOptionError(message)


def _changes(stated: Statement) -> Iterator[_Change]:
    """Those that alter the queue least come first."""
    one, two = erlang(1, 1), erlang(2, 1)
    if stated.arrival_kind == "GI":
        yield _Change(
            f"give arrivals as {_phase_type(stated.arrivals)}", {"arrivals": renewal(two)}
        )
    if stated.service_kind != "PH":
        advice = f"give service as {_phase_type(stated.service)}"
        yield _Change(advice, {"service": two, "server": renewal(two)})
    if stated.patience_kind == "G":
        yield _Change("give patience as exponential(rate)", {"patience": one})
    if stated.arrival_kind == "BMAP":
        yield _Change("let the jobs arrive one at a time", {"arrivals": renewal(two)})
    if stated.service_kind == "G" and stated.servers > 1:
        yield _Change("give service as deterministic(d)", {"service": deterministic(1)})
    if stated.service_kind == "PH":
        fields = {"service": one, "server": renewal(one)}
        yield _Change("give service as exponential(rate)", fields)
    if stated.servers == math.inf:
        yield _Change("give a finite number of servers", {"servers": 2})
    if stated.capacity is not None:
        yield _Change("leave out the capacity", {"capacity": None})
    if stated.patience is not None:
        yield _Change("leave out the patience", {"patience": None})
    if stated.arrival_kind != "GI":
        yield _Change("give arrivals as poisson(rate)", {"arrivals": renewal(one)})


def _phase_type(time: object) -> str:
    if isinstance(time, Deterministic):
        return "a PhaseType, such as erlang(k, k / d) with a small k for the constant d"
    return "a PhaseType, such as fit_phase_type(mean, variance)"
