"""Ready-made queues, and the table of all built-in examples."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np

from smc._core.arguments import real_number, whole_count
from smc._core.rates import check_size
from smc.chains import GIM1, MG1, QBD, FiniteChain
from smc.errors import InvalidOptionError
from smc.models._examples.krieger import (
    alternative_routing,
    central_server,
    impatient_customers,
    mutual_overflow,
)
from smc.models._processes.arrivals import MAP, mmpp
from smc.models._processes.families import discrete_erlang, exponential, fit_phase_type
from smc.models._queues.discrete_queue import DiscreteQueue
from smc.models._queues.queue import Queue


def sm_ph_1(x: float = 1.0, y: int = 0) -> GIM1:
    """The age process of an SM[3]/PH[3]/1 queue: 33 blocks of 27 + 9y phases.

    In arrival state i the gap is uniform on 1..12, 1..20 or 1..32, the state moves on with
    probability 1/(20x), 1/(2x) or 1/(8x), and half the jobs are of class i. Services are discrete
    Erlang with 2 + y, 4 + y and 3 + y phases and p = 1/2, 1/3 and 2/3.

    Parameters
    ----------
    x : float
        At least 0.5. The larger, the more the arrivals are correlated.
    y : int
        -1, 0 and 1 give the loads 0.44, 0.67 and 0.89; larger values an unstable queue.

    Returns
    -------
    GIM1

    References
    ----------
    D. A. Bini, B. Meini, S. Steffé and B. Van Houdt, Structured Markov chains solver: tool
    extension, 2009, section 6.

    Examples
    --------
    >>> import smc
    >>> from smc.models import sm_ph_1
    >>> round(smc.solve(sm_ph_1(1, 0)).decay, 6)
    0.94206
    """
    if (x := real_number("x", x)) < 0.5:
        raise InvalidOptionError(f"x is {x:g}. It must be at least 0.5: 1/(2x) is a probability.")
    y = whole_count("y", y, least=-1)
    onward = 1 / (x * np.array([20, 2, 8]))
    states = np.diag(1 - onward) + np.roll(np.diag(onward), 1, axis=1)
    gap, longest = np.arange(33)[:, None], np.array([12, 20, 32])
    gaps = ((gap >= 1) & (gap <= longest)) / longest
    classes = (1 + np.eye(3)) / 4
    services = [discrete_erlang(k + y, p) for k, p in [(2, 1 / 2), (4, 1 / 3), (3, 2 / 3)]]
    return DiscreteQueue(np.einsum("ki,si,ij->ksij", classes, gaps, states), services).chain


def m_m_1(load: float = 0.8) -> QBD | MG1:
    """The M/M/1 queue with mean service time 1."""
    return Queue(exponential(real_number("load", load, positive=True)), exponential(1)).chain


def map_ph_1(load: float = 0.8, variance: float = 0.25, burst: float = 10.0) -> QBD | MG1:
    """Bursty arrivals, and phase-type service of mean 1 and the given variance."""
    return Queue(_bursty(load, burst), fit_phase_type(1, variance)).chain


def map_map_1(load: float = 0.8, burst: float = 10.0) -> QBD | MG1:
    """Bursty arrivals at a server whose speed changes just as often."""
    return Queue(_bursty(load, burst), _bursty(1, burst)).chain


def bmap_ph_1(
    load: float = 0.8, variance: float = 0.25, burst: float = 10.0, batch: int = 5
) -> QBD | MG1:
    """Bursty batches of 1 to `batch` jobs, and phase-type service of mean 1."""
    batch = whole_count("batch", batch, least=1)
    check_size("The process", 2, batch)
    batches = _bursty(2 * real_number("load", load) / (batch + 1), burst)
    return Queue(batches.batched(np.full(batch, 1 / batch)), fit_phase_type(1, variance)).chain


def _bursty(load: float, burst: float) -> MAP:
    """Half and one and a half times the rate `load` by turns, each for a mean time of `burst`."""
    switching = np.array([[-1, 1], [1, -1]]) / real_number("burst", burst, positive=True)
    return mmpp(switching, real_number("load", load, positive=True) * np.array([0.5, 1.5]))


EXAMPLES: Mapping[str, Callable[..., QBD | MG1 | GIM1 | FiniteChain]] = MappingProxyType(
    {
        example.__name__: example
        for example in (
            m_m_1,
            map_ph_1,
            map_map_1,
            bmap_ph_1,
            sm_ph_1,
            impatient_customers,
            central_server,
            alternative_routing,
            mutual_overflow,
        )
    }
)
