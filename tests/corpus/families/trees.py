"""Tree-like chains."""

import numpy as np

from tests.corpus.families.parts import cycle, on_off
from tests.corpus.models import Tree, family

LOADS = (0.01, 0.5, 0.9, 0.999, 1 - 1e-6, 1.2)


@family
def preemptive_stack(pick):
    """M/H/1, last come first served. A child remembers the phase of the job it interrupted."""
    m = pick(phases=(2, 5, 9))
    rates, unit = np.logspace(0, -pick(decades=(1, 4, 8, 12)), m), np.eye(m)
    arrivals = rates**1.2 * pick(load=LOADS) / (rates**0.2).sum()
    up = np.array([np.outer(e, arrivals) for e in unit])
    down = np.array([np.outer(rates, e) for e in unit])
    return Tree(np.zeros((m, m)), up, down, root=np.ones((m, m)))


@family
def modulated_stack(pick):
    """The same with two classes, whose arrivals come from slow on/off sources."""
    count, switching = pick(sources=(1, 3)), pick(switching=(1.0, 1e-3, 1e-6))
    rates, unit = np.array([1, pick(slow=(0.5, 1e-3))]), np.eye(2)
    active = np.diag(np.arange(count + 1.0)) * 2 / count * pick(load=(0.1, 0.45, 0.9, 0.99, 1.2))
    up = np.array([np.kron(active, np.outer(e, rates / 2)) for e in unit])
    down = np.array([np.kron(np.eye(count + 1), np.outer(rates, e)) for e in unit])
    local = np.kron(on_off(count, switching, switching), unit)
    return Tree(local, up, down)


def _with_load(pick, local, up, down, loads=LOADS):
    """In each phase, the depth rises at `load` times the rate at which it falls."""
    falls = down[0].sum(1)
    down = down * (falls / down.sum(2))[:, :, None]
    return Tree(local, up * (pick(load=loads) * falls / up.sum((0, 2)))[:, None], down, digits=100)


@family
def unequal_down_blocks(pick):
    """Each child leaves its own mark on the phase, at loads up to very nearly 1."""
    m, d = pick(phases=(2, 4, 8)), pick(children=(2, 3, 5))
    up, down = pick.rng.random((2, d, m, m)) ** 6
    local = pick(mixing=(1.0, 1e-3)) * cycle(m)
    return _with_load(pick, local, up, down, (0.9, 1 - 1e-4, 1 - 1e-6, 1 - 1e-8, 1 + 1e-6))


@family
def calm_and_busy_children(pick):
    """One child ends in a calm phase and one in a busy phase, so their mix decides the load."""
    load, calm = pick(load=(0.5, 0.99, 1 - 1e-5, 1 - 1e-7, 1.01)), pick(calm=(0.6, 0.9, 0.999))
    rates = np.array([0.1, (load - 0.1 * calm) / (1 - calm)])
    down = np.array([[[1.0, 0], [1, 0]], [[0, 1], [0, 1]]])
    return Tree(np.zeros((2, 2)), np.multiply.outer([calm, 1 - calm], np.diag(rates)), down)


@family
def stiff_tree(pick):
    m, d, decades = pick(phases=(3, 6)), pick(children=(2, 4)), pick(decades=(4, 8, 12))
    rates = 10 ** pick.rng.uniform(-decades / 2, decades / 2, (2 * d + 1, m, m))
    rates *= (pick.rng.random(rates.shape) < 0.3) + np.eye(m) + cycle(m) > 0
    return _with_load(pick, rates[0], rates[1 : d + 1], rates[d + 1 :])


@family
def weakly_coupled_tree(pick):
    """Groups of phases that are rarely left. Some are overloaded while they last."""
    groups, d = pick(groups=(2, 3)), pick(children=(2, 3))
    m, inside = 2 * groups, np.kron(np.eye(groups), np.ones((2, 2)))
    up, down = pick.rng.random((2, d, m, m)) * inside
    down /= down.sum(2, keepdims=True)
    loads = pick(load=(0.3, 0.8, 0.99, 1.2)) * np.repeat(np.linspace(0.5, 1.5, groups), 2)
    up *= (loads / up.sum((0, 2)))[:, None]
    return Tree(inside + pick(coupling=(1e-3, 1e-6, 1e-9)) * (1 - inside), up, down)


@family
def periodic_tree(pick):
    """Each child turns the phase by a step of its own."""
    m, d = pick(phases=(3, 6)), pick(children=(2, 3))
    turns = np.array([np.linalg.matrix_power(cycle(m), k + 1) for k in range(d)])
    up = turns.swapaxes(1, 2) * pick.rng.uniform(0.5, 1.5, (d, m, 1))
    return _with_load(pick, pick(slip=(1e-8, 1e-4, 1e-1)) * cycle(m), up, turns)


@family(quick=())
def stack_with_breakdowns(pick):
    """The phase is the number of broken servers, and the last ones are very rare."""
    c, failure = pick(servers=(4, 12, 19)), pick(failure=(1e-4, 1e-6))
    working = np.diag(c - np.arange(c + 1.0))
    # A job of the second class repairs a server as it leaves.
    down = np.array([working, working @ (np.eye(c + 1, k=-1) + np.diag(np.eye(c + 1)[0]))])
    up = np.multiply.outer([0.999, 0.001], c * pick(load=(0.3, 0.9, 0.98)) * np.eye(c + 1))
    return Tree(on_off(c, failure, 1e-2), up, down, digits=150)


@family(quick=())
def large_slow_tree(pick):
    """Slow sources beside a phase that the children stir: too many unknowns for a factorisation."""
    count, switching, m = 4, pick(switching=(1e-1, 1e-4, 1e-7)), 4
    active = np.diag(np.arange(count + 1.0)) * 2 / count * pick(load=(0.4, 0.9, 0.999, 1.1))
    up, down = pick.rng.random((2, 3, m, m)) ** 3
    up = np.array([np.kron(active, block / up.sum((0, 2))[:, None]) for block in up])
    down = np.array([np.kron(np.eye(count + 1), b / b.sum(1, keepdims=True)) for b in down])
    return Tree(np.kron(on_off(count, switching, switching), np.eye(m)), up, down, digits=50)
