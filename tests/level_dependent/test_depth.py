"""Chains that never repeat: no truncation that is too short may give an answer."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smc
from smc.chains import _level_matrix
from tests.level_dependent.models import birth_death, directly, product_form, with_diagonals

pytestmark = pytest.mark.filterwarnings("error::smc.UnverifiedWarning")


def one(k):
    return 1.0


def test_infinitely_many_servers_at_load_3000():
    pi, truth = smc.stationary(birth_death(lambda k: 3000, lambda k: k)), stats.poisson(3000)
    assert_allclose([pi.mean(), pi.var()], 3000, 1e-13)
    k = np.array([1400, 2500, 3000, 4000, 5100])
    for name in ("pmf", "cdf", "sf"):
        assert_allclose(getattr(pi, name)(k), getattr(truth, name)(k), 1e-10)
    assert 0 < pi.truncation_error < 1e-15
    assert pi.sf(1e12) == pi.level(10**6)[0] == 0


def test_slow_retrials_at_load_097():
    load, retry = 0.97, 0.01
    blocks = with_diagonals(
        lambda k: ([[0, k * retry], [0, 0]], [[0, load], [1, 0]], [[0, 0], [0, load]])
    )
    pi = smc.stationary(smc.LevelDependentQBD(*blocks))
    assert_allclose(pi.mean(), load**2 * (1 + 1 / retry) / (1 - load), 1e-11)
    assert_allclose(pi.phase_marginal(), [1 - load, load], 1e-11)
    # With the server idle, the orbit is negative binomial.
    idle = (1 - load) * stats.nbinom(load / retry, 1 - load).pmf(15_000)
    assert_allclose(pi.level(15_000)[0], idle, 1e-9)


@pytest.mark.parametrize(("servers", "traffic", "leaving"), [(100, 110, 0.01), (5, 2, 30)])
def test_erlang_a(servers, traffic, leaving):
    def down(k):
        return min(k, servers) + leaving * max(k - servers, 0)

    pi = smc.stationary(birth_death(lambda k: traffic, down))
    x, y = servers / leaving, traffic / leaving
    a = x * np.exp(y - x * np.log(y) + special.gammaln(x)) * special.gammainc(x, y)
    blocking = stats.poisson(traffic).pmf(servers) / stats.poisson(traffic).cdf(servers)
    assert_allclose(pi.sf(servers - 1), a * blocking / (1 + (a - 1) * blocking), 1e-9)
    assert_allclose(pi.mean(), product_form(lambda k: traffic, down, 4000) @ np.arange(4000), 1e-12)


@pytest.mark.parametrize(
    ("up", "count"),
    [
        (lambda k: 2 if 300 <= k < 600 else 0.5, 1000),  # two humps of equal weight
        (lambda k: 2 if 5000 <= k < 10_003 else 0.5, 11_000),  # past a valley of 1e-1505
        (lambda k: 1e40 if 9000 <= k < 9002 else 0.98, 15_000),  # a trap between two samples
        (lambda k: (2, 0.3, 1)[k % 3], 1000),
        (lambda k: 0.9 + 0.3 * math.sin(k / 10), 3000),
        (lambda k: (3000 - k) / 4000, 3000),  # it ends, and later rates would be negative
        (lambda k: 0 if k == 5000 else 1.5, 5001),
    ],
)
def test_the_truncation_takes_in_all_the_mass(up, count):
    pi, masses = smc.stationary(birth_death(up, one)), product_form(up, one, count)
    assert_allclose(pi.mean(), masses @ np.arange(count), 1e-10)
    assert pi.truncation_error < 1e-15


@pytest.mark.parametrize(
    "up",
    [
        lambda k: 1,
        lambda k: 0.5 if k < 10**7 else 1.001,
        lambda k: 0.5 + 1e-9 * k,
        lambda k: 0.5 if k < 100 else k / (k + 1),  # P(k) would be 1e-30 / k
    ],
)
def test_instability_is_found_however_slow_or_far(up):
    with pytest.raises(smc.NotErgodicError, match="not stable"):
        smc.stationary(birth_death(up, one))


def test_a_chain_that_is_too_deep_is_refused(monkeypatch):
    with pytest.raises(smc.SizeLimitError, match="2,000,000 levels"):
        smc.stationary(birth_death(lambda k: 1e8, lambda k: k))
    monkeypatch.setattr(_level_matrix, "MAX_LEVELS", 3000)
    with pytest.raises(smc.SizeLimitError, match="3,000 levels"):
        smc.stationary(birth_death(lambda k: 0.999, one))
    pi = smc.stationary(birth_death(lambda k: 0.97, one))
    assert_allclose(pi.mean(), 0.97 / 0.03, 1e-12)
    with pytest.raises(smc.SizeLimitError, match="level 5,001"):
        pi.sf(5000)


def test_later_questions_deepen_the_truncation():
    def chain():
        return smc.LevelDependentQBD(
            *with_diagonals(lambda k: (np.eye(40), np.eye(40)[::-1] + np.eye(40, k=1), up))
        )

    up = 0.8 * np.eye(40)
    pi, geometric = smc.stationary(chain()), stats.geom(0.2, loc=-1)
    first_error = pi.truncation_error
    assert first_error > 1e-100
    assert_allclose(pi.moment(90), np.exp(special.logsumexp(_log_terms(90, 0.8))), 1e-11)
    assert_allclose(pi.sf(1200), geometric.sf(1200), 1e-11)
    assert pi.truncation_error == first_error
    assert smc.stationary(chain()).isf(1e-100) == math.ceil(math.log(1e-100) / math.log(0.8)) - 1


def _log_terms(order, load):
    k = np.arange(1, 5000)
    return order * np.log(k) + k * np.log(load) + np.log(1 - load)


def test_a_power_tail_has_only_its_finite_moments():
    pi = smc.stationary(birth_death(lambda k: ((k + 1) / (k + 2)) ** 9, one))
    assert_allclose(pi.mean(), special.zeta(8) / special.zeta(9) - 1, 1e-11)
    with pytest.raises(smc.SizeLimitError, match=r"order 8 is infinite.*k\^-9"):
        pi.moment(8)


def test_phases_that_meet_only_far_up():
    def moves(k):
        return np.eye(2), np.ones((2, 2)) * (k == 1500), np.diag([0.8, 0.8002])

    pi = smc.stationary(smc.LevelDependentQBD(*with_diagonals(moves)))
    # The chain is reversible, and the two phases are equally likely in level 1500.
    weights = np.array([(0.8002 / 0.8) ** 1500 / 0.2, 1 / 0.1998])
    assert_allclose(pi.phase_marginal(), weights / weights.sum(), 1e-10)


def test_a_rare_phase_with_a_long_tail():
    def moves(k):
        return np.eye(2), [[0, 1e-22], [1e-4, 0]], np.diag([0.1, 1.2 if k < 400 else 0.5])

    pi, levels = smc.stationary(smc.LevelDependentQBD(*with_diagonals(moves))), directly(moves, 600)
    assert_allclose(pi.level(400), levels[400], 1e-10)
    assert_allclose(pi.mean(), sum(k * level.sum() for k, level in enumerate(levels)), 1e-10)


def test_levels_that_keep_growing():
    # Two stations in series: the level counts all jobs, and the phase those at the first.
    def moves(k):
        return 0.8 * np.eye(k + 1, k), np.eye(k + 1, k=-1), 0.5 * np.eye(k + 1, k + 2, 1)

    pi = smc.stationary(smc.LevelDependentQBD(*with_diagonals(moves)))
    assert_allclose(pi.mean(), 1 + 0.625 / 0.375, 1e-12)
    first = np.arange(41)
    assert_allclose(pi.level(40), 0.5 * 0.5**first * 0.375 * 0.625 ** (40 - first), 1e-10)
    with pytest.raises(smc.InvalidOptionError, match="cannot be added"):
        pi.phase_marginal()


def test_functions_that_overflow_or_slow_down_far_out_do_no_harm():
    fast = smc.stationary(birth_death(lambda k: 9, lambda k: 2.0**k))
    assert_allclose(fast.pmf(range(20)), product_form(lambda k: 9, lambda k: 2.0**k, 20), 1e-12)
    slow = smc.stationary(birth_death(lambda k: 3, lambda k: np.ones(k).sum()))
    assert_allclose(slow.mean(), 3, 1e-13)
