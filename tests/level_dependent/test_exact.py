"""The three cases that need no cut: finite, repeating, and both."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from tests.distribution.contract import check_contract
from tests.level_dependent.models import (
    birth_death,
    directly,
    product_form,
    random_moves,
    with_diagonals,
)


def assert_same(pi, levels, rtol=1e-11):
    """Every measure of `pi` against the probabilities of all its `levels`."""
    k, masses = np.arange(len(levels)), np.array([level.sum() for level in levels])
    for level in k[:: 1 + len(k) // 20]:
        assert_allclose(pi.level(level), levels[level], rtol, 1e-300)
    assert_allclose(pi.pmf(k), masses, rtol, 1e-300)
    assert_allclose(pi.cdf(k), np.cumsum(masses), rtol, 1e-300)
    assert_allclose(pi.sf(k[:-1]), np.cumsum(masses[::-1])[-2::-1], rtol, 1e-300)
    mean = masses @ k
    assert_allclose([pi.mean(), pi.var()], [mean, masses @ (k - mean) ** 2], rtol)
    assert_allclose(pi.moment(5), masses @ k**5, rtol)
    assert pi.truncation_error == 0


@pytest.mark.parametrize("density", [1, 0.05, 0])
@pytest.mark.parametrize("seed", range(3))
def test_levels_of_different_sizes_have_the_distribution_of_the_whole_matrix(density, seed):
    sizes = np.random.default_rng(seed).integers(1, 60, 9).tolist()
    moves = random_moves(sizes, seed, density, decades=8)
    pi = smc.stationary(smc.LevelDependentQBD(*with_diagonals(moves, 8), levels=9))
    assert_same(pi, directly(moves, 9))
    assert pi.levels(12).shape == (12, max(sizes))


def test_discrete_time_gives_the_distribution_of_the_same_rates():
    rates = random_moves([2, 3, 3], 1)

    def moves(k):
        return [block / 20 for block in rates(k)]

    for extent in ({"levels": 3}, {"levels": 90, "repeats_from": 2}):
        count = extent["levels"]
        chain = smc.LevelDependentQBD(*with_diagonals(moves, count - 1, 1), **extent)
        assert chain.time == "discrete"
        assert_same(smc.stationary(chain), directly(moves, count))


@pytest.mark.parametrize("count", [5, 6, 7, 35, 36, 37, 67, 131, 200])
@pytest.mark.parametrize("seed", range(2))
def test_a_halved_stretch_equals_its_levels_written_out(count, seed):
    moves = random_moves([1, 4, 3, 3], count + seed, 0.5, decades=3)
    chain = smc.LevelDependentQBD(*with_diagonals(moves, count - 1), levels=count, repeats_from=3)
    pi, levels = smc.stationary(chain), directly(moves, count)
    assert_same(pi, levels)
    assert_allclose(pi.aggregate()[2], np.sum(levels[2:], axis=0), 1e-11)
    rewards = sum(level @ [k, 0, 2 * k] for k, level in enumerate(levels) if k > 1)
    assert_allclose(pi.reward(0, 0, [[0, 0, 0], [1, 0, 2]]), rewards, 1e-11)


@pytest.mark.parametrize("load", [0.5, 0.999, 1.001, 2])
def test_a_buffer_of_a_billion_places(load):
    places = 10**9
    chain = birth_death(lambda k: load, lambda k: 1, levels=places + 1, repeats_from=1)
    pi, ratio = smc.stationary(chain), min(load, 1 / load)
    distances = np.array([0, 1, 77, 900])
    levels = distances if load < 1 else places - distances
    assert_allclose(pi.pmf(levels), (1 - ratio) * ratio**distances, 1e-11)
    tails = pi.sf(levels) if load < 1 else pi.cdf(levels - 1)
    assert_allclose(tails, ratio ** (distances + 1), 1e-11)
    mean = ratio / (1 - ratio)
    assert_allclose(pi.mean(), mean if load < 1 else places - mean, 1e-12)
    assert_allclose(pi.var(), ratio / (1 - ratio) ** 2, 1e-11)
    assert pi.pmf(places // 2) == 0


def test_at_load_one_a_billion_places_are_equally_likely():
    pi = smc.stationary(birth_death(lambda k: 0.3, lambda k: 0.3, levels=10**9, repeats_from=1))
    assert_allclose(pi.pmf([0, 123_456_789, 10**9 - 1]), 1e-9, 1e-13)
    assert_allclose([pi.mean(), pi.var()], [(1e9 - 1) / 2, (1e18 - 1) / 12], 1e-13)
    assert pi.ppf(0.25 + 1e-10) == 250_000_000


def test_a_stretch_climbs_out_of_a_valley_below_underflow():
    def up(k):
        return 0.01 if k < 200 else 2

    pi = smc.stationary(birth_death(up, lambda k: 1, levels=1530, repeats_from=200))
    masses = product_form(up, lambda k: 1, 1530)
    assert 0.1 < masses[:100].sum() < 0.9
    assert_allclose(pi.pmf(np.arange(1530)), masses, 1e-11, 1e-300)


def test_a_phase_too_small_for_its_level_may_carry_the_mass_higher_up():
    # The phases meet only in level 0. Phase 1 falls to 1e-600 of phase 0, and then rises.
    def moves(k):
        return np.eye(2), np.ones((2, 2)) * (k == 0), np.diag([1, 1e-3 if k < 200 else 1e3])

    pi = smc.stationary(smc.LevelDependentQBD(*with_diagonals(moves, 400), levels=401))
    assert_allclose(pi.level(400), pi.level(0), 1e-11)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_repeating_tail_has_the_distribution_of_a_deep_cut(time):
    rates = random_moves([2, 5, 3, 3], 4, 0.6, decades=2)

    def moves(k):
        return rates(k)[0] / 10, rates(k)[1] / 40, rates(k)[2] / 40

    blocks = with_diagonals(moves, row_sum=time == "discrete")
    pi, levels = (
        smc.stationary(smc.LevelDependentQBD(*blocks, repeats_from=3)),
        directly(moves, 200),
    )
    masses = np.array([level.sum() for level in levels])
    for k in (0, 1, 2, 3, 4, 5, 80):
        assert_allclose(pi.level(k), levels[k], 1e-11)
        assert_allclose(
            [pi.sf(k), pi.cdf(k)], [masses[k + 1 :].sum(), masses[: k + 1].sum()], 1e-11
        )
    assert_allclose(pi.moment(3), masses @ np.arange(200) ** 3, 1e-11)
    assert_allclose(pi.level(4), pi.level(3) @ pi.solution.R, 1e-12)


@pytest.mark.parametrize(("servers", "traffic"), [(3, 2.4), (300, 290), (2000, 1999.999)])
def test_erlangs_delay_formula(servers, traffic):
    chain = birth_death(lambda k: traffic, lambda k: min(k, servers), repeats_from=servers)
    pi, load = smc.stationary(chain), traffic / servers
    blocking = 1.0
    for lines in range(1, servers + 1):
        blocking = traffic * blocking / (lines + traffic * blocking)
    waits = blocking / (1 - load * (1 - blocking))
    assert_allclose(pi.sf(servers - 1), waits, 1e-9)
    assert_allclose(pi.mean(), traffic + waits * load / (1 - load), 1e-9)
    assert_allclose(pi._moment_above(servers), waits * load / (1 - load), 1e-9)


def test_the_calls_of_scipy():
    tail = birth_death(lambda k: 0.9, lambda k: 1, repeats_from=2)
    check_contract(smc.stationary(tail), stats.geom(0.1, loc=-1))
    check_contract(smc.stationary(birth_death(lambda k: 30, lambda k: k)), stats.poisson(30))
    finite = birth_death(lambda k: 60 - k, lambda k: 3 * k, levels=61)
    check_contract(smc.stationary(finite), stats.binom(60, 0.25))
    stretch = birth_death(lambda k: np.exp(-0.1), lambda k: 1, levels=1000, repeats_from=1)
    check_contract(smc.stationary(stretch), stats.boltzmann(0.1, 1000))


@pytest.mark.parametrize("count", [None, 10, 60])
def test_weights_by_phase_give_another_distribution(count):
    rates = random_moves([2, 2], 3)

    def moves(k):
        return 4 * rates(k)[0], *rates(k)[1:]

    blocks = with_diagonals(moves, (count or 0) - 1)
    pi = smc.stationary(smc.LevelDependentQBD(*blocks, levels=count, repeats_from=1))
    weighted = pi._weighted(lambda k: np.array([0, 3]) if k else 1)
    masses = np.array([3 * level[1] for level in directly(moves, count or 100)])
    masses[0] = pi.pmf(0)
    masses /= masses.sum()
    assert_allclose([weighted.pmf(7), weighted.sf(7)], [masses[7], masses[8:].sum()], 1e-11)
    assert_allclose(weighted.mean(), masses @ np.arange(len(masses)), 1e-11)


def test_levels_that_are_left_for_ever_have_no_probability():
    for extent in ({"levels": 200}, {"repeats_from": 4}, {"levels": 200, "repeats_from": 4}, {}):
        pi = smc.stationary(birth_death(lambda k: 1, lambda k: 2 * (k > 3), **extent))
        assert_allclose(pi.pmf(range(6)), [0, 0, 0, 0.5, 0.25, 0.125], 1e-13)


@pytest.mark.parametrize(
    "extent", [{"levels": 9}, {"repeats_from": 1}, {"levels": 10**6, "repeats_from": 1}, {}]
)
def test_phases_that_never_meet_are_refused(extent):
    blocks = with_diagonals(
        lambda k: (np.eye(2), np.zeros((2, 2)), np.diag([0.5, 0.6])), extent.get("levels", 0) - 1
    )
    with pytest.raises(smc.NotErgodicError, match="never reach each other"):
        smc.stationary(smc.LevelDependentQBD(*blocks, **extent))


@pytest.mark.parametrize(("load", "kind"), [(1, "null recurrent"), (1.5, "transient")])
def test_an_unstable_tail_is_refused(load, kind):
    with pytest.raises(smc.NotErgodicError, match=kind) as caught:
        smc.stationary(birth_death(lambda k: 2 * load, lambda k: min(k, 2), repeats_from=2))
    assert caught.value.drift == 2 * load - 2


@pytest.mark.parametrize(
    "extent", [{"levels": 9}, {"repeats_from": 2}, {"levels": 10**9, "repeats_from": 2}]
)
def test_finitely_many_blocks_are_pickled_without_their_functions(extent):
    pi = smc.stationary(birth_death(lambda k: 1.5, lambda k: min(k, 2), **extent))
    copy = pickle.loads(pickle.dumps(pi))
    assert repr(copy) == repr(pi)
    assert smc.stationary(copy.chain).mean() == pi.mean()
