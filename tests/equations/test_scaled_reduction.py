"""Cyclic reduction with a change of variable before each step, which `auto` takes on dense QBDs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smc
from benchmarks.workloads import dense_qbd
from tests.awkward import at_load, chain_from
from tests.oracle import oracle_of

M = 16


def circling(load):
    """Phases that go round a ring, which gives G complex and negative eigenvalues."""
    noise = 1e-2 * np.random.default_rng(1).random((3, M, M))
    ring = np.roll(np.eye(M), 1, axis=1)
    return chain_from("QBD", at_load("QBD", noise + np.array([ring, 0.1 * ring.T, ring]), load))


def uneven_rows(load):
    rng = np.random.default_rng(2)
    rates = rng.random((3, M, M)) * 10 ** rng.uniform(-6, 6, (M, 1))
    return chain_from("QBD", at_load("QBD", rates, load))


@pytest.mark.parametrize("load", [0.9, 0.97])
@pytest.mark.parametrize(
    "build", [lambda load: smc.QBD(*dense_qbd(M, load)), circling, uneven_rows]
)
def test_it_has_the_answer_of_high_precision(build, load):
    chain = build(load)
    truth = oracle_of(chain)
    # With an option, the general loop runs in place of the quick path.
    for solution in (smc.solve(chain), smc.solve(chain, max_iter=100)):
        # Roots far from the real axis may make it give way to the reduction without subtraction.
        assert build is circling or (
            "change of variable" in solution.reason and solution.iterations <= 5
        )
        assert np.abs(solution.G - truth.G).sum(1).max() <= solution.error_estimate < 1e-11
        assert_allclose(solution.G, truth.G, rtol=1e-11)
        pi = smc.stationary(solution)
        assert_allclose([pi.mean(), pi.sf(200)], [truth.mean(), truth.sf(200)], rtol=1e-11)


@pytest.mark.parametrize("rarity", [1e-3, 1e-7, 1e-40])
def test_a_rare_phase_keeps_its_digits_though_the_blocks_are_dense(rarity):
    rates = np.random.default_rng(3).random((3, M, M))
    rates[:, :, -1] *= rarity
    chain = chain_from("QBD", at_load("QBD", rates, 0.9))
    assert_allclose(smc.stationary(chain).level(5), oracle_of(chain).level(5), rtol=1e-10)


@pytest.mark.parametrize("load", [0.9, 1 - 1e-7, 1.05])
def test_a_large_chain_agrees_with_the_reduction_that_subtracts_nothing(load):
    chain = smc.QBD(*dense_qbd(100, load))
    solution, safest = smc.solve(chain), smc.solve(chain, gth=True)
    assert "change of variable" in solution.reason and solution.iterations <= 6
    assert np.abs(solution.G - safest.G).sum(1).max() <= solution.error_estimate < 1e-10
