"""Environments and batch sizes that several families share."""

import numpy as np

LOADS = (1e-4, 0.3, 0.7, 0.9, 0.99, 0.9999, 1.2)
MODERATE_LOADS = (0.05, 0.5, 0.8, 0.9, 0.99, 1.2)
TIMES = ("continuous", "discrete")


def on_off(count, on, off):
    """The number of independent sources that are on."""
    k = np.arange(count + 1.0)
    return np.diag(on * (count - k[:-1]), 1) + np.diag(off * k[1:], -1)


def cycle(m):
    return np.roll(np.eye(m), 1, 1)


def kronecker_sum(a, b):
    return np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)


def geometric(longest, ratio=0.6):
    """The rate of each batch size, for one job in a unit of time."""
    return _per_job(ratio ** np.arange(longest))


def pareto(longest, exponent=3.5):
    return _per_job(np.arange(1.0, longest + 1) ** -exponent)


def _per_job(weights):
    sizes = np.arange(1, len(weights) + 1)
    return dict(zip(sizes.tolist(), weights / (weights @ sizes), strict=True))


def batches(sizes, block, direction=1):
    return {direction * size: rate * block for size, rate in sizes.items()}


def over_decades(rng, changes, m, decades):
    """Sparse blocks whose rates are spread evenly over the decades."""
    moves = {}
    for change in changes:
        pattern = (rng.random((m, m)) < 0.3) + (cycle(m) if change == 0 else np.eye(m))
        moves[change] = (pattern > 0) * 10 ** rng.uniform(-decades / 2, decades / 2, (m, m))
    return moves


def weakly_coupled(rng, changes, groups, size, coupling):
    """Dense groups of phases, each with a load of its own, and rare moves between them."""
    m, inside = groups * size, np.kron(np.eye(groups), np.ones((size, size)))
    busy = np.repeat(rng.uniform(0.5, 1.5, groups), size)[:, None]
    moves = {
        k: rng.random((m, m)) * inside * (busy if k > 0 else 1) / max(k * k, 1) for k in changes
    }
    moves[0] += coupling * rng.random((m, m)) * (1 - inside)
    return moves
