"""Finite chains."""

from functools import partial, reduce

import numpy as np
from scipy import sparse

from tests.corpus.models import Finite, family
from tests.corpus.precise import birth_death


def _birth_death(births, deaths):
    rates = sparse.diags_array([deaths, births], offsets=[-1, 1])
    return Finite(rates, partial(birth_death, births, deaths))


def _independent(parts):
    rates = reduce(sparse.kronsum, [part.rates for part in parts[::-1]])
    return Finite(rates, lambda: reduce(np.kron, [part.known() for part in parts]))


@family
def erlang_loss(pick):
    n = pick(servers=(10, 1000, 30_000))
    return _birth_death(np.full(n, n * pick(load=(0.01, 0.9, 1.5))), np.arange(1.0, n + 1))


@family
def double_well(pick):
    """Two likely regions, with a very unlikely one between them."""
    x = np.linspace(-1.5, 1.5, pick(states=(50, 400, 5000)))
    slope = np.diff(pick(barrier=(5, 40, 150)) * ((x**2 - 1) ** 2 + 0.01 * x))
    return _birth_death(np.exp(-slope / 2), np.exp(slope / 2))


@family
def independent_species(pick):
    """A master equation whose species live on different time scales."""
    count, size = pick(shape=((2, 30), (2, 100), (3, 12), (3, 22), (4, 8)))
    speeds = pick(ratio=(1.0, 1e-2, 1e-4)) ** np.arange(count)
    means, k = pick.rng.uniform(0.1, 0.5, count) * size, np.arange(1.0, size)
    pairs = zip(speeds, means, strict=True)
    return _independent([_birth_death(np.full(size - 1, v * mean), v * k) for v, mean in pairs])


@family
def repairable_components(pick):
    """Components that fail rarely and independently: the states are a hypercube."""
    count, failure = pick(components=(4, 8, 11)), pick(failure=(1e-2, 1e-5, 1e-9))
    repairs = 10 ** pick.rng.uniform(-2, 1, (count, 1))
    return _independent([_birth_death(np.array([failure]), repair) for repair in repairs])


@family
def closed_cycle(pick):
    """Jobs go round three stations. The product form holds, but the chain is not reversible."""
    n, speeds = pick(jobs=(10, 40, 120)), np.array([1, *pick(speeds=((1, 1), (2, 0.5), (30, 1.1)))])
    states = [(a, b, n - a - b) for a in range(n + 1) for b in range(n + 1 - a)]
    index, rates = {s: i for i, s in enumerate(states)}, sparse.dok_array((len(states),) * 2)
    for state in states:
        for station in np.flatnonzero(state):
            target = list(state)
            target[station] -= 1
            target[(station + 1) % 3] += 1
            rates[index[state], index[tuple(target)]] = speeds[station]
    weights = np.prod((1 / speeds) ** np.array(states), axis=1)
    return Finite(rates, lambda: weights / weights.sum())


@family
def finite_batch_queue(pick):
    """A band: batches of arrivals and of services, in a finite buffer."""
    n, rise, fall = pick(states=(100, 2000)), pick(rise=(2, 8)), pick(fall=(1, 3))
    offsets = [*range(-fall, 0), *range(1, rise + 1)]
    up, down = pick(load=(0.5, 0.99, 1.3)) / (rise * (rise + 1)), 1 / (fall * (fall + 1))
    bands = [np.full(n - abs(k), up if k > 0 else down) for k in offsets]
    return Finite(sparse.diags_array(bands, offsets=offsets))


@family
def nearly_decomposable(pick):
    groups, size = pick(groups=(3, 20)), pick(size=(4, 12))
    inside = sparse.block_diag(
        [pick.rng.random((size, size)) * (1 - np.eye(size)) for _ in range(groups)]
    )
    links = pick(coupling=(1e-4, 1e-9, 1e-14)) * pick.rng.random((2, (groups - 1) * size))
    return Finite(inside + sparse.diags_array(list(links), offsets=[-size, size]))


@family
def stiff_ring(pick):
    """One way round, so that the jump chain is periodic and a probability is 1 / rate."""
    n, decades = pick(states=(7, 500, 20_000)), pick(decades=(1, 10, 30))
    rates = 10 ** pick.rng.uniform(-decades / 2, decades / 2, n)
    ring = sparse.coo_array((rates, (np.arange(n), (np.arange(n) + 1) % n)))
    return Finite(ring, lambda: 1 / rates / (1 / rates).sum())
