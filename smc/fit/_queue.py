"""`queue`: the whole way from a trace to a queue with the servers that it needs."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from numpy.typing import ArrayLike

from smc._core.arguments import whole_number
from smc._core.notices import warn
from smc._core.phase_type import PhaseType
from smc._types import Array
from smc.errors import InvalidOptionError, SMCError, UnverifiedWarning
from smc.fit._arrivals import arrivals
from smc.fit._moments import moments
from smc.fit._phase_type import phase_type, warn_if_too_steady
from smc.fit._samples import advice, sorted_trace, without_zeros
from smc.fit._sizing import fewest_servers
from smc.models._processes.families import erlang
from smc.models._queues.queue import Queue

_USUAL_LOAD = 0.8
# The default service has so few phases that a level of the queue has about this many at most.
_PHASES_OF_LEVEL, _MOST_SERVICE_PHASES = 1000, 50


def queue(
    timestamps: ArrayLike,
    services: ArrayLike,
    servers: int | None = None,
    *,
    wait: float | None = None,
    share: float = 0.99,
    phases: int | None = None,
    aim: str = "queue",
    service_phases: int | None = None,
    seed: Any = 0,
    progress: bool = True,
) -> Queue:
    """A MAP/PH/c queue for a trace. Check it with `compare`.

    Parameters
    ----------
    timestamps, services : array_like
        As for `replay`.
    servers : int, optional
        By default the fewest that keep to `wait`, or without it the load below 0.8.
    wait, share : float, optional
        The target, as for `fewest_servers`.
    phases, aim, seed, progress : optional
        As for `arrivals`, which is given the services if its aim is the queue.
    service_phases : int, optional
        Fit the service by likelihood, with so many phases. By default it has the first three
        moments of the services, which are what waits depend on most. If that takes too many
        phases for so many servers it has two moments, or is an Erlang time that varies more.

    Returns
    -------
    Queue
        With an `UnverifiedWarning` if the replay needs another number of servers for `wait`, by
        more than one and more than a tenth.

    Examples
    --------
    >>> import numpy as np, smc
    >>> gaps, services = np.random.default_rng(1).exponential([[0.1], [1]], (2, 20_000))
    >>> smc.fit.queue(gaps.cumsum(), services, wait=0.1, phases=1).servers
    18
    """
    if servers is not None and wait is not None:
        raise InvalidOptionError("give either the servers, or the wait that they must keep to.")
    times, work = sorted_trace(timestamps, services, from_zero=False)
    positive, follows = without_zeros(work), work if aim == "queue" else None
    process = arrivals(times, phases, aim, services=follows, seed=seed, progress=progress)
    if servers is not None:
        expected = whole_number("servers", servers, least=1)
    elif wait is not None:
        expected = fewest_servers(times, work, wait, share)
    else:
        expected = math.floor(process.rate * positive.mean() / _USUAL_LOAD) + 1
    if service_phases is None:
        service = _by_moments(positive, _affordable_phases(expected, process.phases))
        warn_if_too_steady("services", positive.std() / positive.mean(), service.phases)
    else:
        service = phase_type(positive, service_phases, seed=seed, progress=progress)
    count = expected if wait is None else fewest_servers(process, service, wait, share)
    if abs(count - expected) > max(1, expected / 10):
        warn(
            f"The model is far off: it needs {count} servers, and the replay of the trace "
            f"{expected}. {advice(times)}",
            UnverifiedWarning,
        )
    return Queue(process, service, servers=count)


def _affordable_phases(servers: int, arrival_phases: int) -> int:
    """With n phases of service, c busy servers can be in C(c + n − 1, c) states."""
    phases = range(3, _MOST_SERVICE_PHASES + 1)
    sizes = (arrival_phases * math.comb(servers + n - 1, servers) for n in phases)
    return 2 + sum(size <= _PHASES_OF_LEVEL for size in sizes)


def _by_moments(services: Array, most: int) -> PhaseType:
    mean = float(services.mean())
    scaled = [float(((services / mean) ** r).mean()) for r in (1, 2, 3)]
    # No time of `most` phases varies less than the Erlang one.
    for count in (3, 2) if scaled[1] > 1 + 1 / most else ():
        with suppress(SMCError):
            if (unit := moments(scaled[:count])).phases <= most:
                return PhaseType(unit.initial, unit.matrix / mean)
    return erlang(most, most / mean)
