"""M/G/1 chains, with batches of arrivals, and GI/M/1 chains, with batches of services."""

import numpy as np
from scipy.stats import binom, poisson

from tests.corpus.families.parts import (
    LOADS,
    MODERATE_LOADS,
    TIMES,
    batches,
    cycle,
    geometric,
    kronecker_sum,
    on_off,
    over_decades,
    pareto,
    weakly_coupled,
)
from tests.corpus.models import Levels, at_load, family


def _queue(arrivals, local, services, sizes, side):
    """The batches are arrivals if `side` is 1, and services if it is -1."""
    if side == 1:
        return {-1: services, 0: local} | batches(sizes, arrivals)
    return {1: arrivals, 0: local} | batches(sizes, services, -1)


def _slow_sources(pick, sizes, side):
    count, switching = pick(sources=(2, 5, 10)), pick(switching=(1e-1, 1e-3, 1e-5, 1e-7))
    arrivals = np.diag(np.arange(count + 1.0)) * 4 / count * pick(load=MODERATE_LOADS)
    local = on_off(count, switching, 3 * switching)
    return Levels(_queue(arrivals, local, np.eye(count + 1), sizes, side))


@family
def slow_sources_pareto_arrivals(pick):
    return _slow_sources(pick, pareto(pick(longest=(20, 100, 400))), 1)


@family
def slow_sources_pareto_services(pick):
    return _slow_sources(pick, pareto(pick(longest=(20, 100, 400))), -1)


@family
def slow_sources_geometric_arrivals(pick):
    return _slow_sources(pick, geometric(pick(longest=(4, 15, 50))), 1)


@family
def slow_sources_geometric_services(pick):
    return _slow_sources(pick, geometric(pick(longest=(4, 15, 50))), -1)


def _breakdowns(pick, side):
    c, failure = pick(servers=(2, 6, 15)), pick(failure=(1e-3, 1e-5, 1e-6))
    working, sizes = np.diag(c - np.arange(c + 1.0)), geometric(pick(longest=(5, 20, 50)))
    moves = _queue(c * np.eye(c + 1), on_off(c, failure, 1e-2), working, sizes, side)
    return Levels(at_load(moves, pick(load=MODERATE_LOADS)), digits=120)


@family
def breakdowns_batch_arrivals(pick):
    return _breakdowns(pick, 1)


@family
def breakdowns_batch_services(pick):
    return _breakdowns(pick, -1)


@family(quick=(2,))
def server_farm_batches(pick):
    """Many servers that ignore the queue, so that the number broken is binomial."""
    c, failure, side = pick(servers=(40, 70)), pick(failure=(1e-3, 1e-5)), pick(side=(1, -1))
    arrivals = pick(load=(0.3, 0.8, 0.95)) * c / (1 + 100 * failure) * np.eye(c + 1)
    working, sizes = np.diag(c - np.arange(c + 1.0)), geometric(pick(longest=(3, 10, 30)))
    moves = _queue(arrivals, on_off(c, failure, 1e-2), working, sizes, side)
    broken = binom.pmf(np.arange(c + 1), c, failure / (failure + 1e-2))
    return Levels(moves, digits=280, known={"phase_marginal": broken})


@family
def learning_server(pick):
    """A server that speeds up for good: all phases but one are transient."""
    m, learning = pick(phases=(3, 7, 12)), pick(learning=(1.0, 1e-2, 1e-4))
    sizes, side = geometric(pick(longest=(5, 20, 50))), pick(side=(1, -1))
    arrivals = pick(load=MODERATE_LOADS) * np.eye(m)
    speeds = np.diag(np.linspace(1, 0.25, m))
    return Levels(_queue(arrivals, learning * np.eye(m, k=-1), speeds, sizes, side))


@family
def heavy_tails(pick):
    """Batches of infinite variance, cut off far out, in an environment that mixes quickly."""
    m, sizes = pick(phases=(1, 2, 4)), pareto(pick(longest=(200, 1000)), pick(tail=(2.1, 2.5)))
    arrivals, side = np.diag(np.arange(1.0, m + 1)), pick(side=(1, -1))
    return Levels(at_load(_queue(arrivals, cycle(m), np.eye(m), sizes, side), pick(load=LOADS)))


@family
def fixed_batches(pick):
    """One or two batch sizes, with zero blocks between them."""
    size, m = pick(size=(8, 60, 300)), pick(phases=(2, 5))
    sizes = {size: 1 / size} | pick(singles=({}, {1: 0.5}))
    local = on_off(m - 1, 0.1, 0.2)
    moves = _queue(np.diag(np.arange(1.0, m + 1)), local, np.eye(m), sizes, pick(side=(1, -1)))
    return Levels(at_load(moves, pick(load=LOADS)))


@family(quick=(1,))
def bmap_erlang(pick):
    """BMAP/Ek/1 in Kronecker form: the down block has low rank."""
    k, switching = pick(stages=(2, 4, 8)), pick(switching=(1.0, 1e-2, 1e-4))
    arrivals = np.kron(np.diag([0.2, 1, 1.8]), np.eye(k)) * pick(load=LOADS)
    local = kronecker_sum(switching * cycle(3), k * np.eye(k, k=1))
    services = np.kron(np.eye(3), k * np.eye(k, k=1 - k))
    return Levels(_queue(arrivals, local, services, geometric(pick(longest=(3, 10, 30))), 1))


@family
def erlang_batch_services(pick):
    """Ek arrivals to a server of batches: the up block has rank one."""
    k, load = pick(stages=(2, 6, 20)), pick(load=LOADS)
    arrivals, local = (k * load * np.eye(k, k=step) for step in (1 - k, 1))
    return Levels(_queue(arrivals, local, np.eye(k), pareto(pick(longest=(3, 20, 80))), -1))


@family
def multiplexer(pick):
    """In each slot one cell leaves, and each source that is on may send one."""
    count, burst = pick(sources=(3, 8, 16)), pick(burst=(2, 100, 1e4))
    k, on, off = np.arange(count + 1), 0.5 / burst, 0.5 / burst
    step = np.array(
        [
            np.convolve(
                binom.pmf(k[: i + 1], i, 1 - off), binom.pmf(k[: count - i + 1], count - i, on)
            )
            for i in k
        ]
    )
    sending = 2 * pick(load=MODERATE_LOADS) / count
    moves = {int(n) - 1: binom.pmf(n, k, sending)[:, None] * step for n in k}
    return Levels(moves, time="discrete", digits=110)


@family
def time_slots(pick):
    """A frame of slots, of which only some serve. The phase is periodic."""
    m = pick(slots=(2, 5, 12))
    serves = (np.arange(m) < pick(share=(0.1, 0.5)) * m)[:, None]
    cells = np.append(poisson.pmf(np.arange(16), pick(load=LOADS) * serves.mean()), 0)
    moves = {n - 1: np.where(serves, cells[n], cells[n - 1]) * cycle(m) for n in range(17)}
    return Levels(moves, time="discrete", digits=140)


@family
def embedded_at_arrivals(pick):
    """Semi-Markov arrivals with fixed gaps to an exponential server, seen at arrivals."""
    m, stay = pick(phases=(2, 4, 8)), 1 - pick(change=(0.5, 1e-2, 1e-5))
    gaps = np.linspace(0.3, 1.7, m) / pick(load=(0.2, 0.5, 0.9, 0.99, 1.2))
    step = stay * np.eye(m) + (1 - stay) * cycle(m)
    moves = {1 - n: poisson.pmf(n, gaps)[:, None] * step for n in range(40)}
    return Levels(moves, time="discrete")


@family
def weakly_coupled_batches(pick):
    side, longest = pick(side=(1, -1)), pick(longest=(3, 10, 40))
    changes = [side * k for k in range(-1, longest + 1)]
    coupling = pick(coupling=(1e-3, 1e-6, 1e-9))
    moves = weakly_coupled(pick.rng, changes, pick(groups=(2, 4)), 3, coupling)
    return Levels(at_load(moves, pick(load=MODERATE_LOADS)), time=pick(time=TIMES))


@family
def stiff_batches(pick):
    side, longest = pick(side=(1, -1)), pick(longest=(2, 6, 20))
    changes = [side * k for k in range(-1, longest + 1)]
    moves = over_decades(pick.rng, changes, pick(phases=(3, 6, 12)), pick(decades=(4, 8, 12)))
    return Levels(at_load(moves, pick(load=LOADS)), digits=140)


@family
def dense_batches(pick):
    side, longest, m = pick(side=(1, -1)), pick(longest=(4, 16, 64)), pick(phases=(4, 10, 20))
    moves = {side * k: pick.rng.random((m, m)) * 0.8**k for k in range(-1, longest + 1)}
    return Levels(at_load(moves, pick(load=(*LOADS, 1 - 1e-6))), time=pick(time=TIMES))
