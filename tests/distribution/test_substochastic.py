"""GI/M/1 chains whose blocks lose mass to level 0."""

import numpy as np
import pytest

import smc
from tests.closeness import approx
from tests.truncation import completed, direct

COUNT = 150


def losing_chain(time, load, lost):
    """Blocks up, local, down, down two, and the mass that each phase loses."""
    rates = np.random.default_rng(0).random((5, 3, 3))
    rates[0] *= 3 * load
    rates[4] = np.diag(lost)
    *blocks, losses = completed(rates, 1, time)
    return np.array(blocks), losses


def truncated(blocks, to_zero):
    """`to_zero(level)` is the block from that level to level 0."""
    rates = np.zeros((COUNT, 3, COUNT, 3))
    for level in range(COUNT):
        rates[level, :, 0] = to_zero(level)
        for k, block in enumerate(blocks[: level + 1]):
            rates[level, :, min(level + 1 - k, COUNT - 1)] += block
    return direct(rates.reshape(3 * COUNT, -1)).reshape(COUNT, 3)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize(("load", "lost"), [(0.5, [0.01, 0.02, 0.03]), (2, [0, 0, 9])])
@pytest.mark.parametrize("method", [m for m in smc.equations.METHODS if m != "explicit"])
def test_the_lost_mass_goes_to_level_0(method, load, lost, time):
    blocks, losses = losing_chain(time, load, lost)
    chain = smc.GIM1(blocks, substochastic=True)
    assert (chain.time, chain.recurrence, chain.drift) == (time, "positive", -np.inf)
    pi = smc.stationary(smc.solve(chain, method))
    want = truncated(blocks, lambda level: blocks[level + 1 :].sum(0) + losses)
    np.testing.assert_allclose(pi.levels(20), want[:20], rtol=1e-10)
    assert pi.mean() == approx(np.arange(COUNT) @ want.sum(1), rel=1e-10)
    assert smc.caudal(chain) == approx(want[61].sum() / want[60].sum(), rel=1e-8)


def test_the_last_block_down_serves_all_higher_levels():
    blocks, losses = losing_chain("discrete", 0.7, [0.5, 0.2, 0.1])
    restart = np.outer(losses.diagonal(), [1, 0, 0])
    downs = [blocks[level + 1 :].sum(0) + restart for level in range(4)]
    chain = smc.GIM1(blocks, boundary_local=downs[0], boundary_down=downs[1:], substochastic=True)
    want = truncated(blocks, lambda level: downs[min(level, 3)])
    np.testing.assert_allclose(smc.stationary(chain).levels(20), want[:20], rtol=1e-11)


@pytest.mark.parametrize("disasters", [1, 1e-6])
def test_an_overloaded_queue_with_disasters_is_geometric(disasters):
    chain = smc.GIM1([[[2.0]], [[-3 - disasters]], [[1.0]]], substochastic=True)
    # 1 - decay solves x² + (1 + disasters) x = disasters.
    idle = 2 * disasters / (1 + disasters + np.sqrt((1 + disasters) ** 2 + 4 * disasters))
    assert smc.stationary(chain).mean() == approx(1 / idle - 1, rel=1e-8)


def test_the_user_must_say_so():
    with pytest.raises(smc.InvalidChainError, match="sums to"):
        smc.GIM1(losing_chain("discrete", 0.5, [0.1, 0.1, 0.1])[0])
