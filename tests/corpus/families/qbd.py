"""Quasi-birth-and-death chains."""

from functools import reduce

import numpy as np
from scipy.stats import binom

from tests.corpus.families.parts import (
    LOADS,
    MODERATE_LOADS,
    TIMES,
    cycle,
    kronecker_sum,
    on_off,
    over_decades,
    weakly_coupled,
)
from tests.corpus.models import Levels, at_load, family


@family
def kronecker_sources(pick):
    """Unequal on/off sources, each slower than the one before."""
    count, ratio = pick(sources=(2, 3, 4, 5)), pick(ratio=(0.5, 0.1, 0.01))
    local = reduce(kronecker_sum, [on_off(1, ratio**k, 2 * ratio**k) for k in range(count)])
    up = reduce(kronecker_sum, [np.diag([0, 1.0 + k]) for k in range(count)])
    return Levels(at_load({-1: np.eye(2**count), 0: local, 1: up}, pick(load=LOADS)))


@family
def hyperexponential_erlang(pick):
    """H2/Ek/1: the up and down blocks have low rank."""
    k, slow, load = pick(stages=(2, 5, 12, 25)), pick(slow=(0.3, 1e-2, 1e-5)), pick(load=LOADS)
    rates = load * np.array([2 / (1 + slow), 2 * slow / (1 + slow)])
    arrivals = np.outer(rates, rates / rates.sum())
    down, local = (np.kron(np.eye(2), k * np.eye(k, k=step)) for step in (1 - k, 1))
    up = np.kron(arrivals, np.eye(k))
    # In an empty queue, the service stays in its first stage.
    empty = {0: np.kron(np.eye(2), np.eye(k, k=-1)), 1: up}
    return Levels({-1: down, 0: local, 1: up}, empty=empty)


@family
def coxian_service(pick):
    """M/Cox/1 with stages over many decades: the down block has rank one."""
    m, decades = pick(stages=(3, 8, 20)), pick(decades=(1, 4, 9))
    rates = np.logspace(0, -decades, m)
    onward = np.append(0.5 * rates[1:] / rates[:-1], 0)
    down = np.outer(rates * (1 - onward), np.eye(m)[0])
    local = np.diag((rates * onward)[:-1], 1)
    return Levels(at_load({-1: down, 0: local, 1: np.eye(m)}, pick(load=LOADS)))


@family
def breakdowns(pick):
    """Servers that fail rarely. The phase is the number that are broken."""
    c, failure = pick(servers=(1, 4, 10, 20)), pick(failure=(1e-3, 1e-5, 1e-7))
    moves = {-1: np.diag(c - np.arange(c + 1.0)), 0: on_off(c, failure, 1e-2), 1: np.eye(c + 1)}
    return Levels(at_load(moves, pick(load=LOADS)), time=pick(time=TIMES), digits=160)


@family
def server_farm(pick):
    """The same with many servers. They ignore the queue, so the number broken is binomial."""
    c, failure = pick(servers=(60, 130, 200)), pick(failure=(1e-3, 1e-4))
    up = pick(load=(0.3, 0.8, 0.95)) * c / (1 + 100 * failure) * np.eye(c + 1)
    moves = {-1: np.diag(c - np.arange(c + 1.0)), 0: on_off(c, failure, 1e-2), 1: up}
    broken = binom.pmf(np.arange(c + 1), c, failure / (failure + 1e-2))
    return Levels(moves, digits=280, known={"phase_marginal": broken})


@family(quick=(1,))
def shortest_queue(pick):
    """The level is the shorter of two queues, and the phase their difference."""
    m, arrivals = pick(phases=(6, 15, 30, 50)), 2 * pick(load=(0.1, 0.3, 0.7, 0.95))
    down, local, up = np.eye(m, k=1), np.eye(m, k=-1), arrivals * np.eye(m, k=-1)
    down[0, 1], local[0, 1] = 2, arrivals
    return Levels({-1: down, 0: local, 1: up}, empty={0: local, 1: up}, digits=50 + 5 * m // 2)


@family
def tandem(pick):
    """The level is the first queue, which stops while the second is full."""
    m, second = pick(buffer=(3, 10, 30)), pick(second=(0.8, 1.0, 3.0, 50.0))
    local = second * np.eye(m, k=-1)
    served = np.polyval(np.ones(m - 1), 1 / second) / np.polyval(np.ones(m), 1 / second)
    up = pick(load=LOADS) * served * np.eye(m)
    return Levels({-1: np.eye(m, k=1), 0: local, 1: up}, empty={0: local, 1: up}, digits=120)


@family
def priority(pick):
    """The level counts jobs of low priority, served only while the phase counts no others."""
    m, high = pick(buffer=(4, 12, 30)), pick(high=(0.01, 0.5, 0.95))
    down = np.diag(np.eye(m)[0])
    moves = {-1: down, 0: high * np.eye(m, k=1) + np.eye(m, k=-1), 1: np.eye(m)}
    return Levels(at_load(moves, pick(load=LOADS)), digits=120)


@family
def periodic_phases(pick):
    """Every change of level turns the phase, so G has eigenvalues all round the unit circle."""
    m = pick(phases=(2, 3, 8, 17))
    speeds = pick.rng.uniform(0.5, 1.5, (m, 1))
    local = pick(slip=(1e-12, 1e-6, 1e-2)) * cycle(m)
    moves = {-1: speeds * cycle(m), 0: local, 1: pick(load=LOADS) * speeds * cycle(m).T}
    return Levels(moves, time=pick(time=TIMES))


@family
def warm_up(pick):
    """Slow phases that are left for good, and entered again only from an empty queue."""
    m, leaving = pick(phases=(2, 5, 12)), pick(leaving=(1.0, 1e-2, 1e-6))
    up = pick(load=(0.3, 0.9, 0.999)) * np.eye(m)
    moves = {-1: np.diag(np.linspace(1, 0.2, m)), 0: leaving * np.eye(m, k=-1), 1: up}
    cooling = pick(cooling=(0.0, 0.1)) * np.eye(m, k=1)
    return Levels(moves, empty={0: moves[0] + cooling, 1: up})


@family
def weakly_coupled_qbd(pick):
    groups, coupling = pick(groups=(2, 3, 6)), pick(coupling=(1e-4, 1e-8, 1e-12))
    moves = weakly_coupled(pick.rng, (-1, 0, 1), groups, 3, coupling)
    return Levels(at_load(moves, pick(load=LOADS)), time=pick(time=TIMES))


@family
def stiff_qbd(pick):
    moves = over_decades(pick.rng, (-1, 0, 1), pick(phases=(3, 6, 15)), pick(decades=(4, 8, 14)))
    return Levels(at_load(moves, pick(load=LOADS)), digits=160)


@family(quick=())
def large_low_rank(pick):
    """Enough phases for thin factors to pay."""
    m, rank, side = pick(phases=(48, 56)), pick(rank=(2, 5)), pick(side=(-1, 1))
    moves = {-side: np.diag(pick.rng.uniform(0.5, 1.5, m)), 0: pick(mixing=(1.0, 0.01)) * cycle(m)}
    moves[side] = pick.rng.random((m, rank)) @ pick.rng.random((rank, m)) ** 4 / m
    return Levels(at_load(moves, pick(load=MODERATE_LOADS)), digits=50)


@family(quick=())
def large_dense(pick):
    """Rates that fall off with the distance between phases, so that G may have tiny entries."""
    m, falloff = 48, pick(falloff=(1.0, 0.7, 0.2))
    weights = falloff ** np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
    moves = {change: weights * pick.rng.random((m, m)) for change in (-1, 0, 1)}
    return Levels(at_load(moves, pick(load=LOADS)), digits=70)


@family
def larger_modulated(pick):
    """Beyond the size of the oracle: independent environments, whose product form is known."""
    size, switching = pick(sources=(9, 11)), pick(switching=(1.0, 1e-2, 1e-5))
    local = kronecker_sum(on_off(size, switching, 2 * switching), on_off(size, 1, 1))
    on = np.arange(size + 1)
    up = np.kron(np.diag(on), np.eye(size + 1))
    down = np.kron(
        np.eye(size + 1), np.diag(on if pick(serving=("all", "few")) == "all" else on < 1)
    )
    phases = np.kron(binom.pmf(on, size, 1 / 3), binom.pmf(on, size, 0.5))
    moves = at_load({-1: down, 0: local, 1: up}, pick(load=(0.1, 0.9, 0.999)))
    return Levels(moves, known={"phase_marginal": phases})
