"""The four examples of Krieger's "Numerical solution methods for large finite Markov chains"."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from smc._core.arguments import real_number, whole_count
from smc._core.lookup import as_labels
from smc._core.moves import Moves
from smc._core.rates import vector
from smc.chains import FiniteChain
from smc.errors import SizeLimitError
from smc.models._networks.network import Network
from smc.models._networks.station import Station
from smc.models._processes.families import erlang, exponential, fit_phase_type

MAX_GRID_STATES = 20_000_000


def impatient_customers(
    k1: int = 30,
    k2: int = 550,
    arrival: float = 0.6,
    mu: float = 1.0,
    tau: float = 0.05,
    h: float = 0.85,
    retry: float = 5.0,
) -> FiniteChain:
    """A telephone exchange whose callers lose patience and try again (Krieger, section 6.1).

    State (i, j) has i <= `k1` callers waiting to retry and j <= `k2` at the exchange. Calls come at
    rate `arrival` and are served at rate `mu`. Each caller at the exchange hangs up at rate `tau`,
    and with probability `h` tries again after a time of rate `retry`. Whoever finds no place
    is lost.

    Parameters
    ----------
    k1, k2 : int
        The places for callers who will retry, and at the exchange.
    arrival, mu, tau, retry : float
        The rates of new calls, of service, of hanging up and of retrying.
    h : float
        The probability of a retrial.

    Returns
    -------
    FiniteChain

    Examples
    --------
    >>> from smc.models import impatient_customers
    >>> impatient_customers().states
    17081
    """
    k1, k2, h = whole_count("k1", k1), whole_count("k2", k2), real_number("h", h, most=1)
    arrival, mu = real_number("arrival", arrival), real_number("mu", mu)
    tau, retry = real_number("tau", tau), real_number("retry", retry)

    def moves(orbit: Any, calls: Any) -> Iterable[tuple[Any, ...]]:
        yield orbit, calls + 1, arrival
        yield orbit, calls - 1, mu + calls * tau * (1 - h)
        yield np.minimum(orbit + 1, k1), calls - 1, calls * tau * h
        yield orbit - 1, np.minimum(calls + 1, k2), orbit * retry

    return _on_grid((k1 + 1, k2 + 1), moves)


def central_server(
    customers: int = 17, phases: int = 3, p: float = 0.9999, variation: float = 1.5
) -> FiniteChain:
    """A closed computer model that is nearly decomposable as p nears 1 (Krieger, section 6.1).

    The central server S2 sends a job to S1 with probability ``1 - p``, and to S3 or S4 with
    ``p / 2`` each; all return it to S2. S1 is exponential with rate ``1 - p``. The others have mean
    0.5: S2 a two-phase Coxian with the coefficient of `variation`, S3 an Erlang of `phases` phases,
    S4 exponential. A label begins with the numbers of jobs at S1, S2, S3 and S4.

    The routing is our reading of the paper's text. Its Coxian has "the same rates", which cannot
    reach a variation of 1.5; here the two phases carry the same share of the mean.

    Parameters
    ----------
    customers : int
        The jobs in the network.
    phases : int
        Of the service at S3.
    p : float
        Below 1.
    variation : float
        Of the service at S2.

    Returns
    -------
    FiniteChain

    Examples
    --------
    >>> from smc.models import central_server
    >>> central_server(phases=1, p=0.99999999).states
    2109
    """
    p = real_number("p", p, most=1)
    weak = real_number("1 - p", 1 - p, positive=True)
    phases = whole_count("phases", phases, least=1)
    services = {
        "S1": exponential(weak),
        "S2": fit_phase_type(0.5, (0.5 * real_number("variation", variation, positive=True)) ** 2),
        "S3": erlang(phases, 2 * phases),
        "S4": exponential(2),
    }
    return Network(
        {name: Station(service) for name, service in services.items()},
        {"S2": {"S1": weak, "S3": p / 2, "S4": p / 2}, "S1": "S2", "S3": "S2", "S4": "S2"},
        population={"S2": whole_count("customers", customers)},
    ).chain


def alternative_routing(
    trunks: int = 30,
    direct: float = 15.0,
    rates: Sequence[float] = (12.0, 20.0),
    gamma: Sequence[float] = (1.0, 2.0),
    omega: Sequence[float] = (1.0, 0.5),
    mu: float = 1.0,
) -> FiniteChain:
    """A trunk group with direct and overflow traffic (Krieger, section 6.2).

    Direct calls come at the rate `direct`. Overflow stream s brings calls at ``rates[s]`` while it
    is on, goes off at rate ``gamma[s]`` and on at rate ``omega[s]``. A call ends at rate `mu`.
    State (i, k) has i busy trunks; the binary digits of k are 1 for the streams that are off, the
    first stream leading. The paper gives no numbers, so the defaults are ours.

    Parameters
    ----------
    trunks : int
        The lines of the group.
    direct, mu : float
        The rates of direct calls, and of the end of one call.
    rates, gamma, omega : sequence of float
        One entry for each overflow stream.

    Returns
    -------
    FiniteChain

    Examples
    --------
    >>> from smc.models import alternative_routing
    >>> alternative_routing(trunks=10).states
    44
    """
    trunks, direct, mu = (
        whole_count("trunks", trunks),
        real_number("direct", direct),
        real_number("mu", mu),
    )
    peaks = vector(rates, "rates")
    offs, ons = vector(gamma, "gamma", len(peaks)), vector(omega, "omega", len(peaks))

    def moves(busy: Any, phase: Any) -> Iterable[tuple[Any, ...]]:
        yield busy + 1, phase, direct
        yield busy - 1, phase, busy * mu
        for stream, peak in enumerate(peaks):
            digit = 1 << (len(peaks) - 1 - stream)
            yield busy + 1, phase, np.where(phase & digit, 0, peak)
            yield busy, phase ^ digit, np.where(phase & digit, ons[stream], offs[stream])

    return _on_grid((trunks + 1, 2 ** len(peaks)), moves)


def mutual_overflow(
    n1: int = 30, n2: int = 60, rates: Sequence[float] = (40.0, 30.0, 60.0, 10.0), mu: float = 1.0
) -> FiniteChain:
    """Two trunk groups that overflow into each other (Krieger, section 6.3).

    State (i, j) has i of `n1` and j of `n2` lines busy. Streams 1 and 2 of `rates` are offered to
    the first group, 3 and 4 to the second; 2 and 3 try the other group when theirs is full. A call
    ends at rate `mu`.

    Parameters
    ----------
    n1, n2 : int
        The lines of the two groups.
    rates : sequence of float
        Those of the four streams.
    mu : float
        The rate at which one call ends.

    Returns
    -------
    FiniteChain

    Examples
    --------
    >>> from smc.models import mutual_overflow
    >>> mutual_overflow().states
    1891
    """
    n1, n2, mu = whole_count("n1", n1), whole_count("n2", n2), real_number("mu", mu)
    only_first, first, second, only_second = vector(rates, "rates", 4)

    def moves(i: Any, j: Any) -> Iterable[tuple[Any, ...]]:
        yield i + 1, j, only_first + first + np.where(j == n2, second, 0)
        yield i, j + 1, second + only_second + np.where(i == n1, first, 0)
        yield i - 1, j, i * mu
        yield i, j - 1, j * mu

    return _on_grid((n1 + 1, n2 + 1), moves)


def _on_grid(
    shape: tuple[int, int], moves: Callable[[Any, Any], Iterable[tuple[Any, ...]]]
) -> FiniteChain:
    """The chain on all pairs below `shape`, in row order, without a call for each state.

    ``moves(i, j)`` yields (next i, next j, rate) for arrays of states. A move off the grid is void.
    """
    size = math.prod(shape)
    if size > MAX_GRID_STATES:
        raise SizeLimitError(
            f"The example would have {size:,} states, and the limit is {MAX_GRID_STATES:,}. Choose "
            "smaller capacities."
        )
    parts = []
    for i, j, rate in moves(*np.divmod(np.arange(size), shape[1])):
        rates = np.broadcast_to(rate, size)
        kept = np.flatnonzero((i >= 0) & (i < shape[0]) & (j >= 0) & (j < shape[1]) & (rates > 0))
        parts.append((kept, (i * shape[1] + j)[kept], rates[kept]))
    sources, targets, rates = map(np.concatenate, zip(*parts, strict=True))
    labels = as_labels(product(*map(range, shape)))
    return FiniteChain._from_moves(
        Moves.listed(size, sources, targets, rates), labels, "continuous"
    )
