"""Rewards, the phase marginal and the aggregate, against truncated chains."""

import numpy as np
import pytest

import smc
from tests.cases import chain_of
from tests.closeness import approx
from tests.truncation import direct, random_blocks, truncated_levels


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize(
    ("kind", "method"),
    [("QBD", "auto"), ("QBD", "etaqa"), ("MG1", "fft"), ("MG1", "etaqa"), ("GIM1", "auto")],
)
def test_measures(kind, method, time):
    max_down, max_up = {"QBD": (1, 1), "MG1": (1, 4), "GIM1": (4, 1)}[kind]
    blocks = random_blocks(2, 3, max_down, max_up, 0.5, time)
    chain = {"QBD": lambda b: smc.QBD(*b), "MG1": smc.MG1, "GIM1": lambda b: smc.GIM1(b[::-1])}
    pi, want = smc.stationary(chain[kind](blocks), method), truncated_levels(blocks, max_down, 300)
    generator = np.random.default_rng(0)
    (level0, level1), coefficients = generator.random((2, 3)), generator.normal(size=(4, 3))
    rewards = np.vander(np.arange(300.0), 4, increasing=True) @ coefficients
    rewards[:2] = level0, level1
    assert pi.reward(level0, level1, coefficients) == approx((rewards * want).sum(), 1e-11)
    # MAMSolver's defaults give the mean level.
    assert pi.reward(0, 1, [0, 1]) == approx(np.arange(300) @ want.sum(1), rel=1e-12)
    np.testing.assert_allclose(pi.phase_marginal(), want.sum(0), rtol=1e-12)
    np.testing.assert_allclose(pi.phase_marginal(), direct(blocks.sum(0)), rtol=1e-12)
    np.testing.assert_allclose(pi.aggregate(), [want[0], want[1], want[2:].sum(0)], rtol=1e-12)


@pytest.mark.parametrize("name", ["qbd-d-small-boundary", "mg1-c-large-boundary"])
def test_a_boundary_of_another_size(name):
    pi = smc.stationary(chain_of(name))
    n, m = len(pi.level(0)), pi.chain.phases
    with pytest.raises(smc.InvalidOptionError, match="boundary=False"):
        pi.phase_marginal()
    above = pi.levels(5000)[1:, :m].sum(0)
    np.testing.assert_allclose(pi.phase_marginal(boundary=False), above, rtol=1e-12)
    assert pi.reward(np.ones(n), np.ones(m), [np.ones(m)]) == approx(1, rel=1e-13)
    with pytest.raises(smc.InvalidOptionError, match=f"level0 needs a reward for each of {n}"):
        pi.reward(np.ones(m), 0, [0])
