"""On seeded chains with known answers, each estimate lies above the true error and is small."""

import os

import numpy as np
import pytest

import smc
from tests.finite.chains import circulation, queue, shuffled, side_by_side, stiff, two_wells

SEEDS = range(int(os.environ.get("SMC_FINITE_SEEDS", "10")))


def random_chain(seed):
    """Grids with drifts, valleys and slow clocks, or weakly coupled irreversible flows."""
    rng = np.random.default_rng(seed)
    if seed % 4 == 3:
        blocks, coupling = int(rng.integers(1, 30)), 10 ** -rng.uniform(0, 20)
        return circulation(1500, seed, rng.choice([0, 3, 10]), None, blocks, coupling)
    dimensions = int(rng.integers(2, 6))
    parts = []
    for _ in range(dimensions):
        size = max(int(5000 ** (1 / dimensions) * rng.uniform(0.6, 1.4)), 3)
        speed = 10 ** -rng.uniform(0, 12) if rng.random() < 0.2 else 1
        if rng.random() < 0.25:
            parts.append(two_wells(size, 10 ** rng.uniform(0, 12 / size)))
        else:
            parts.append(queue(size, 10 ** rng.normal(0, 0.4), speed))
    known = side_by_side(*parts)
    known = stiff(known, 10, seed) if rng.random() < 0.3 else known
    return shuffled(known, seed) if rng.random() < 0.3 else known


def assert_estimated(result, pi):
    resolved = pi > 1e-250
    assert np.abs(result.pi[resolved] / pi[resolved] - 1).max() <= result.error_estimate < 2e-9
    mean = float(pi.astype(np.longdouble) @ np.arange(len(pi)))
    assert abs(result.mean() / mean - 1) <= result.diagnostics.error_estimate < 2e-9


@pytest.mark.parametrize("seed", sorted({*SEEDS, 21, 37}))
@pytest.mark.parametrize("method", ["auto", "multilevel", "bicgstab"])
def test_the_estimate_lies_above_the_error(seed, method):
    matrix, pi = random_chain(seed)
    assert_estimated(smc.stationary(smc.FiniteChain(matrix), method), pi)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_slight_error_in_the_slowest_mode_is_found(seed):
    """Sweeps see no step from this start, which is wrong in the tenth digit."""
    rng = np.random.default_rng(seed)
    slow = queue(4, 0.7, 10 ** -rng.uniform(4, 14)) if seed % 2 else two_wells(12, 30)
    matrix, pi = side_by_side(slow, *(queue(6, rng.uniform(0.3, 1.5)) for _ in range(4)))
    start = pi * np.where(np.arange(len(pi)) < len(pi) // 2, 1, 1 + 1e-10)
    assert_estimated(smc.stationary(smc.FiniteChain(matrix), start=start), pi)


def test_a_mean_that_cancels_has_a_larger_estimate():
    matrix, pi = queue(3, 1 + 1e-9)
    result = smc.stationary(smc.FiniteChain(matrix, labels=[-1, 0, 1]))
    load = matrix[0, 1]
    mean = (load - 1) * (load + 1) / (1 + load + load**2)
    assert 1e-12 < abs(result.mean() / mean - 1) <= result.diagnostics.error_estimate < 1e-5
    np.testing.assert_allclose(result.pi, pi, rtol=1e-14)
