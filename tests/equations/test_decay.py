"""`caudal` is the spectral radius of R; `decay` is the rate of the tail."""

import numpy as np
import pytest

import smc
from tests.awkward import chain_from
from tests.closeness import approx

KINDS = ("QBD", "MG1", "GIM1", "NonSkipFree")


def learning_server(kind):
    """Phase 0 serves at rate 0.3, and is left for good at rate 1e-3. Phase 1 serves at rate 3."""
    arrive, serve = 0.5 * np.eye(2), np.diag([0.3, 3.0])
    learn = 1e-3 * np.eye(2, k=1)
    rates, local = {
        "QBD": ([serve, learn, arrive], 1),
        "MG1": ([serve, learn, arrive, arrive / 4], 1),
        "GIM1": ([arrive, learn, serve, serve / 4], 1),
        "NonSkipFree": ([serve / 4, serve, learn, arrive, arrive / 4], 2),
    }[kind]
    return chain_from(kind, np.array(rates), local=local)


def rate_of_tail(pi, level):
    return pi.pmf(level + 1) / pi.pmf(level)


@pytest.mark.parametrize("kind", KINDS)
def test_a_slow_phase_that_is_left_for_good_does_not_set_the_decay(kind):
    chain = learning_server(kind)
    pi = smc.stationary(chain)
    assert pi.solution.decay == approx(rate_of_tail(pi, 150), rel=1e-10)
    assert pi.solution.decay < 0.5 < 0.98 < smc.caudal(chain)
    if pi.solution.R is not None:
        radius = np.abs(np.linalg.eigvals(pi.solution.R)).max()
        assert smc.caudal(chain) == approx(radius, rel=1e-12)


def test_the_decay_of_the_fast_server_alone_is_its_load():
    assert smc.solve(learning_server("QBD")).decay == approx(0.5 / 3, rel=1e-14)


@pytest.mark.parametrize("kind", KINDS)
def test_a_boundary_that_brings_the_slow_phase_back_restores_the_caudal_rate(kind):
    plain = learning_server(kind)
    forget = np.array([[0, 0], [1.0, -1]])
    if kind == "NonSkipFree":
        boundary = plain.boundary.copy()
        boundary[0, 0] += forget
        chain = smc.NonSkipFree(plain.blocks, 2, boundary=boundary)
    else:
        blocks = plain.blocks if kind == "QBD" else [plain.blocks]
        chain = getattr(smc, kind)(*blocks, boundary_local=plain.boundary_local + forget)
    pi = smc.stationary(chain)
    assert pi.solution.decay == smc.caudal(chain)
    assert pi.solution.decay == approx(rate_of_tail(pi, 500), rel=1e-10)


def test_of_two_classes_of_phases_only_the_one_that_the_boundary_enters_counts():
    down, up = np.diag([1.0, 4.0]), 0.9 * np.eye(2)
    chain = smc.QBD(
        down,
        -down - up,
        up,
        boundary_local=[[-0.9]],
        boundary_up=[[0, 0.9]],
        boundary_down=[[1.0], [4.0]],
    )
    assert (smc.solve(chain).decay, smc.caudal(chain)) == approx((0.225, 0.9), rel=1e-14)


def test_far_levels_by_fft_are_not_disturbed_by_a_phase_that_is_left():
    chain, levels = learning_server("MG1"), np.arange(400)
    by_fft, direct = (smc.stationary(chain, method).pmf(levels) for method in ("fft", "ramaswami"))
    np.testing.assert_allclose(by_fft, direct, rtol=1e-11)


@pytest.mark.parametrize("batch", [1, 2])
def test_rules_that_repeat_have_the_decay_rate_and_the_solution_of_their_blocks(batch):
    def moves(state):
        return [((state[0] + batch,), 0.25), ((state[0] - 1,), 1.0 * (state[0] > 0))]

    chain = smc.models.explore([(0,)], moves, level=0, repeats_from=1)
    # The root below 1 of 0.25 (z^-batch - 1) + (z - 1) = 0
    rate = 0.25 if batch == 1 else (1 + 17**0.5) / 8
    assert smc.caudal(chain) == approx(rate, rel=1e-14)
    assert np.linalg.eigvals(smc.solve(chain).R).max() == approx(rate**batch, rel=1e-14)


def test_rules_that_do_not_repeat_are_refused_with_the_remedy():
    chain = smc.LevelDependentQBD(lambda k: k, lambda k: -k - 3, lambda k: 3)
    for call in (smc.solve, smc.caudal):
        with pytest.raises(smc.InvalidChainError, match="repeats_from"):
            call(chain)
