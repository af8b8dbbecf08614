"""Chains that are skip-free in neither direction."""

import numpy as np
from scipy.stats import poisson

from tests.corpus.families.parts import (
    LOADS,
    MODERATE_LOADS,
    batches,
    cycle,
    geometric,
    on_off,
    over_decades,
)
from tests.corpus.models import Levels, at_load, family


@family(quick=(1,))
def bulk_service(pick):
    """A vehicle takes up to a fixed number of those who wait. They come in small groups."""
    m, seats = pick(phases=(1, 2)), pick(seats=(4, 12, 30))
    moves = {-seats: np.eye(m) / seats, 0: 0.3 * cycle(m)}
    moves |= batches(geometric(pick(longest=(2, 4))), np.diag(np.arange(1.0, m + 1)))
    return Levels(at_load(moves, pick(load=MODERATE_LOADS)))


@family
def slotted_servers(pick):
    """In each slot c jobs leave, and a modulated Poisson number arrives."""
    c, m = pick(servers=(2, 5, 12)), pick(phases=(2, 3))
    means = c * pick(load=(0.3, 0.7, 0.9, 0.99, 1.2)) * np.linspace(0.5, 1.5, m)
    change = pick(change=(0.5, 1e-2))
    step = (1 - change) * np.eye(m) + change * cycle(m)
    moves = {n - c: poisson.pmf(n, means)[:, None] * step for n in range(4 * c + 8)}
    return Levels(moves, time="discrete")


@family
def long_jumps_both_ways(pick):
    m, fall = pick(phases=(1, 2, 3)), pick(fall=(8, 20))
    moves = {k: pick.rng.random((m, m)) * 0.9 ** abs(k) for k in range(-fall, fall + 1)}
    return Levels(at_load(moves, pick(load=MODERATE_LOADS)), digits=50)


@family
def slow_sources_both_ways(pick):
    count, switching = pick(sources=(1, 3)), pick(switching=(1e-2, 1e-4, 1e-6))
    moves = {0: on_off(count, switching, 3 * switching)}
    moves |= batches(geometric(pick(rise=(3, 12, 40))), np.diag(np.arange(count + 1.0)))
    moves |= batches(geometric(pick(fall=(2, 5))), np.eye(count + 1), -1)
    return Levels(at_load(moves, pick(load=MODERATE_LOADS)))


@family
def nearly_a_lattice(pick):
    """Nearly all jumps are multiples of one span."""
    span, m = pick(span=(2, 3, 6)), 2
    moves = {-span: np.eye(m), 0: cycle(m), span: np.diag([0.5, 1.5]), 2 * span: 0.1 * np.eye(m)}
    moves[1] = pick(others=(1e-2, 1e-6, 1e-10)) * np.eye(m)
    return Levels(at_load(moves, pick(load=LOADS)))


@family
def stiff_long_jumps(pick):
    changes = range(-pick(fall=(2, 4)), pick(rise=(2, 7)) + 1)
    moves = over_decades(pick.rng, changes, pick(phases=(2, 4)), pick(decades=(4, 10)))
    return Levels(at_load(moves, pick(load=LOADS)), digits=140)


@family
def very_long_jumps(pick):
    """Hundreds of states in a group of levels. The phase goes round a ring, whatever the level."""
    m, fall, rise = pick(shape=((1, 150, 150), (4, 40, 40), (4, 25, 100), (10, 16, 16), (2, 80, 3)))
    turning = pick(mixing=(1.0, 1e-2, 1e-4)) * np.arange(1.0, m + 1) / fall
    moves = {0: turning[:, None] * cycle(m)}
    moves |= {-k: np.eye(m) / fall**2 for k in range(1, fall + 1)}
    moves |= {k: np.diag(pick.rng.uniform(0.5, 1.5, m)) / rise**2 for k in range(1, rise + 1)}
    known = {"phase_marginal": 1 / turning / (1 / turning).sum()}
    return Levels(at_load(moves, pick(load=(0.3, 0.9, 0.999))), known=known)
