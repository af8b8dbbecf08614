"""Hitting times and first passages, against closed forms."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm
from scipy.special import ive

import smc
from benchmarks.workloads import tandem
from smc.timing import first_passage, hitting_probabilities, hitting_times
from smc.timing._passage import excursions
from tests.closeness import approx
from tests.distribution.contract import check_contract
from tests.finite.chains import birth_death, generator, queue, side_by_side
from tests.timing.truth import KINDS, TIMES, exponential, infinite_server, level_chain, written_out


def exactly(value, rel=1e-12):
    return approx(value, rel=rel, abs=0)


def climb(up, down):
    """The mean time to the top from each state of a birth-death chain, in exact arithmetic."""
    steps = [1 / Fraction(up[0])]
    for birth, death in zip(up[1:], down, strict=False):
        steps.append((1 + Fraction(death) * steps[-1]) / Fraction(birth))
    return np.array([float(sum(steps[k:])) for k in range(len(up) + 1)])


def gambler(size, p):
    matrix = sp.diags_array([np.full(size, 1 - p), np.full(size, p)], offsets=[-1, 1], format="lil")
    matrix[0, :2], matrix[size, size - 1 :] = [1, 0], [0, 1]
    return smc.FiniteChain(matrix)


@pytest.mark.parametrize("dense", [False, True])
def test_a_climb_of_1e95(dense):
    matrix, truth = birth_death(np.ones(100), 9)[0], climb([1] * 100, [9] * 100)
    chain = smc.FiniteChain(matrix.toarray() if dense else matrix)
    assert truth[0] > 1e93
    assert_allclose(hitting_times(chain, [100]), truth, rtol=1e-13)
    for time in (first_passage(chain, 0, [100]), first_passage(smc.QBD(9, -10, 1), (0, 0), 100)):
        # So rare an event comes after an exponential time.
        assert [time.mean(), time.std()] == exactly([truth[0]] * 2)
        assert time.sf(3 * truth[0]) == exactly(math.exp(-3), 1e-11)
        assert time.cdf(1e40) == exactly(1e40 / truth[0], 1e-11)
        assert time.ppf(0.5) == exactly(truth[0] * math.log(2), 1e-11)


def test_a_climb_beside_an_independent_queue():
    matrix, _ = side_by_side(birth_death(np.ones(99), 9), queue(100, 0.9))
    times = hitting_times(smc.FiniteChain(matrix), lambda state: state >= 9900)
    assert_allclose(times, np.repeat(climb([1] * 99, [9] * 99), 100), rtol=1e-12)


def test_gamblers_ruin():
    chain, k = gambler(100, 0.25), np.arange(101)
    wins = hitting_probabilities(chain, [100])
    assert_allclose(wins, (3.0**k - 1) / (3.0**100 - 1), rtol=1e-13)
    assert wins[1] < 1e-47
    assert_allclose(hitting_times(gambler(100, 0.5), [0, 100]), k * (100 - k), rtol=1e-13)
    assert hitting_times(chain, [0]).tolist() == [0] + [np.inf] * 100
    win, ruin = first_passage(chain, 1, [100]), first_passage(chain, 1, [0])
    assert (ruin.missing_mass, ruin.mean()) == (exactly(wins[1]), np.inf)
    assert win.cdf(10**6) == exactly(wins[1])
    assert win.pmf([98, 99, 100]).tolist() == [0, exactly(0.25**99), 0]


def test_what_lies_beyond_the_target_does_not_count():
    chain = smc.FiniteChain(
        [[-2, 2, 0, 0], [0, -1, 1, 0], [0, 0, 0, 0], [1, 0, 3, -4]], labels="abcd"
    )
    assert hitting_times(chain, "b").tolist() == [0.5, 0, np.inf, np.inf]
    assert hitting_probabilities(chain, lambda label: label == "b").tolist() == [1, 1, 0, 0.25]
    assert hitting_times(chain, np.array([True] * 4)).tolist() == [0] * 4
    never = first_passage(chain, "c", ["a"])
    assert (never.missing_mass, never.cdf(5.0), never.ppf(0.5)) == (1, 0, np.inf)
    at_once = first_passage(chain, "b", ["b"])
    assert (at_once.mean(), at_once.var(), at_once.cdf(0), at_once.ppf(0.5)) == (0, 0, 1, 0)


def test_times_past_the_range_of_doubles_are_announced():
    with pytest.warns(UserWarning, match="above 1e308"):
        times = hitting_times(smc.FiniteChain(queue(401, 0.1)[0]), [400])
    assert np.isinf(times[0])
    with pytest.raises(smc.SizeLimitError, match="too large"):
        first_passage(smc.QBD(10, -11, 1), (0, 0), 400).mean()


@pytest.mark.parametrize("to", [[], lambda state: False, ["z"], [0]])
@pytest.mark.parametrize("call", [hitting_times, hitting_probabilities])
def test_bad_targets(call, to):
    with pytest.raises(smc.InvalidOptionError, match=r"target is empty|does not have"):
        call(smc.FiniteChain([[0.5, 0.5], [1, 0]], labels="ab"), to)


def test_the_contract_of_distributions():
    stages = smc.FiniteChain(generator(2 * np.eye(4, k=1)))
    check_contract(first_passage(stages, 0, [3]), stats.gamma(3, scale=0.5))
    trials = smc.FiniteChain(0.3 * np.eye(4, k=1) + np.diag([0.7, 0.7, 0.7, 1]))
    check_contract(first_passage(trials, 0, [3]), stats.nbinom(3, 0.3, loc=3))


def busy_density(arrival, t, jobs=1):
    root = np.sqrt(arrival)
    return jobs / t * root**-jobs * np.exp(-((1 - root) ** 2) * t) * ive(jobs, 2 * root * t)


@pytest.mark.parametrize("arrival", [0.1, 0.5, 0.9, 1, 2])
@pytest.mark.parametrize("jobs", [1, 40])
def test_the_busy_period_has_a_bessel_density(arrival, jobs):
    busy = first_passage(smc.QBD(1, -1 - arrival, arrival), (jobs + 2, 0), 2)
    t = np.array([0.01, 1, 30, 500])
    assert_allclose(busy.pdf(t), busy_density(arrival, t, jobs), rtol=1e-10)
    assert busy.missing_mass == exactly(max(1 - arrival**-jobs, 0))
    assert math.isinf(busy.mean()) == math.isinf(busy.var()) == (arrival >= 1)


@pytest.mark.parametrize("arrival", [0.01, 0.5, 0.99, 0.999999])
def test_the_moments_of_the_busy_period(arrival):
    busy, idle = first_passage(smc.QBD(1, -1 - arrival, arrival), (1, 0), 0), 1 - arrival
    digits = 1e-14 / idle
    assert busy.mean() == exactly(1 / idle, digits)
    assert busy.var() == exactly((1 + arrival) / idle**3, 3 * digits)
    assert busy.moment(3) == exactly(6 * (1 + arrival) / idle**5, 5 * digits)


def test_the_tail_and_the_quantiles_of_the_busy_period():
    busy = pickle.loads(pickle.dumps(first_passage(smc.QBD(1, -1.5, 0.5), (1, 0), 0)))
    nodes, weights = np.polynomial.laguerre.laggauss(40)
    decay = (1 - 0.5**0.5) ** 2
    tail = weights @ (busy_density(0.5, 2000 + nodes / decay) * np.exp(nodes)) / decay
    assert busy.sf(2000) == exactly(tail, 1e-10)
    assert busy.isf(tail) == exactly(2000, 1e-10)
    assert pickle.loads(pickle.dumps(busy)).cdf(busy.ppf(0.9)) == exactly(0.9)


def test_a_defective_busy_period():
    busy = first_passage(smc.QBD(1, -3, 2), (1, 0), 0)
    assert [busy.cdf(1e9), busy.sf(1e9), busy.sf(np.inf)] == exactly([0.5] * 3)
    assert busy.cdf(busy.ppf(0.49)) == exactly(0.49)
    assert busy.ppf(0.51) == np.inf


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize(("level", "to"), [(5, 0), (6, 3), (1, 9)])
def test_level_chains_against_their_matrix(kind, time, level, to, monkeypatch):
    chain, block = level_chain(kind, time)
    matrix, levels = written_out(block, 160)
    inside = levels > to if level > to else levels < to
    T, start = (
        matrix[inside][:, inside],
        np.eye(len(levels))[np.argmax(levels == level) + 1][inside],
    )
    discrete = time == "discrete"
    visits = np.linalg.inv(discrete * np.eye(len(T)) - T)
    first, second, third = (start @ np.linalg.matrix_power(visits, r).sum(1) for r in (1, 2, 3))
    moments = [first, 2 * second - discrete * first, 6 * third + discrete * (first - 6 * second)]
    passage = first_passage(chain, (level, 1), to)
    assert [passage.moment(r) for r in (1, 2, 3)] == exactly(moments, 1e-10)
    left = np.linalg.matrix_power(T, 20) if discrete else expm(20 * T)
    assert passage.sf(20) == exactly(start @ left.sum(1), 1e-11)
    monkeypatch.setattr(excursions, "_MOST_PHASES", 0)
    assert first_passage(chain, (level, 1), to).moment(3) == exactly(moments[2], 1e-10)


def test_a_batch_opens_the_busy_period():
    busy = first_passage(smc.QBD(1, -1.5, 0.5), {0: [0.1], 1: [0.4], 3: [0.5]}, 0)
    assert (busy.mean(), busy.cdf(0)) == (exactly(2 * 1.9), exactly(0.1))


@pytest.mark.parametrize("load", [0.5, 100])
def test_the_busy_period_of_infinitely_many_servers(load):
    busy = first_passage(infinite_server(load), (1, 0), 0)
    assert busy.missing_mass == 0
    assert busy.mean() == exactly(math.expm1(load) / load)


def test_level_dependent_chains_that_repeat_or_end():
    two_servers = smc.LevelDependentQBD([None, 1, 2], [-1.9, -2.9, -3.9], [1.9] * 3, repeats_from=2)
    empty = smc.stationary(two_servers).pmf(0)
    assert first_passage(two_servers, (1, 0), 0).mean() == exactly((1 / empty - 1) / 1.9)
    buffer = smc.LevelDependentQBD([None, 1, 1], [-2, -3, -1], [2, 2], levels=201, repeats_from=1)
    assert first_passage(buffer, (1, 0), 0).mean() == exactly(2.0**200 - 1)
    with pytest.raises(smc.InvalidOptionError, match="end at 200"):
        first_passage(buffer, (1, 0), 201)


def test_a_level_dependent_chain_that_may_never_return():
    chain = smc.LevelDependentQBD(lambda k: 1, lambda k: -k - 1 - (k > 0), lambda k: k + 1)
    assert first_passage(chain, (1, 0), 0).missing_mass == exactly(1 / (math.e - 1))


def test_a_nearly_constant_time_keeps_its_variance():
    stay, size = 2.0**-30, 5000
    matrix = sp.diags_array([[stay] * size + [1], [1 - stay] * size], offsets=[0, 1])
    time = first_passage(smc.FiniteChain(matrix), 0, [size])
    assert time.var() == exactly(size * stay / (1 - stay) ** 2, 1e-9)


def test_a_stiff_passage_against_high_precision():
    rates = generator([[0, 1e6, 0, 0], [1e5, 0, 1e-3, 0], [0, 50, 0, 1e-3], [0] * 4]).toarray()
    time = first_passage(smc.FiniteChain(rates), 0, [3])
    for t in (1e-9, 2000, 1e9):
        truth = exponential(rates, [1, 0, 0, 0], t)
        assert [time.cdf(t), time.sf(t)] == exactly([truth[3], truth[:3].sum()], 1e-10)


def test_a_large_stiff_passage():
    slow, fast = generator(1e-3 * np.eye(31, k=1)), queue(120, 0.9, 1e6)[0]
    time = first_passage(smc.FiniteChain(sp.kronsum(fast, slow)), 0, lambda state: state >= 3600)
    truth = stats.gamma(30, scale=1e3)
    assert_allclose(time.ppf([0.01, 0.5]), truth.ppf([0.01, 0.5]), rtol=1e-9)
    with pytest.warns(UserWarning, match="may be off by"):
        assert time.cdf(100.0) < 1e-11


def test_hitting_times_satisfy_kacs_formula():
    chain = smc.FiniteChain(tandem(3, 12))
    rates = chain.matrix[[0]].toarray()[0]
    cycle = (1 + rates[1:] @ hitting_times(chain, [0])[1:]) / -rates[0]
    assert 1 / (-rates[0] * cycle) == exactly(smc.stationary(chain).pi[0])
