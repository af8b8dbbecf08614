"""`fewest_servers`: from a model or a trace to a decision."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smc._core.arguments import real_number
from smc.errors import InvalidOptionError, SizeLimitError
from smc.fit._replay import replay
from smc.fit._samples import sorted_trace
from smc.models._queues.queue import Queue

MAX_SERVERS = 100_000


def fewest_servers(arrivals: Any, service: Any, wait: float, share: float = 0.99) -> int:
    """The fewest servers with which `share` of the jobs wait at most `wait`.

    Parameters
    ----------
    arrivals, service
        A model, as for `smc.models.Queue`; or a trace, as the arrays that `replay` takes.
    wait : float
        The longest wait that is acceptable.
    share : float, optional
        Between 0 and 1.

    Returns
    -------
    int

    Examples
    --------
    >>> import smc
    >>> from smc import models
    >>> smc.fit.fewest_servers(models.poisson(10), models.exponential(1), wait=0.1)
    18
    >>> smc.fit.fewest_servers([0, 0, 0, 9], [2, 2, 2, 2], wait=1, share=0.75)
    2
    """
    wait, share = real_number("wait", wait), real_number("share", share, positive=True, most=1)
    if share == 1:
        raise InvalidOptionError("share must be below 1, such as 0.99.")
    if np.ndim(arrivals):
        times, work = sorted_trace(arrivals, service)
        return _least(lambda c: replay(times, work, c).waiting_time().cdf(wait) >= share, 1)

    def suffices(servers: int) -> bool:
        return (
            Queue(arrivals, service, servers=servers).solve().waiting_time().sf(wait) <= 1 - share
        )

    return _least(suffices, math.floor(Queue(arrivals, service).load * (1 + 1e-9)) + 1)


def _least(suffices: Callable[[int], bool], low: int) -> int:
    """No job waits longer for one more server, so bisection finds the least number from `low` on.

    The steps grow slowly, since a queue with too many servers is dear to solve.
    """
    high = low
    while not suffices(high):
        if high >= MAX_SERVERS:
            raise SizeLimitError(
                f"the target needs more than the limit of {MAX_SERVERS:,} servers."
            )
        low, high = high + 1, min(high + 1 + high // 4, MAX_SERVERS)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle + 1, high)
    return high
