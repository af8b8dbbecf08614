"""Rates that change in time and the periodic steady state, against closed forms."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.linalg import expm, null_space

import smc
from smc import models
from smc.timing import accumulated_reward, periodic_steady_state, transient
from smc.timing._varying import implicit
from tests.closeness import approx
from tests.timing.rules import birth_death, infinite_servers_in_series, single_server

COUNTS = np.arange(200)


def infinite_servers(load, mu, kind="level"):
    rules = birth_death(lambda k: load * mu * (kind != "finite" or k < 150), lambda k: k * mu)
    options = {"finite": {}, "level": {"level": 0}, "unbounded": {"unbounded": (0,)}}[kind]
    return models.explore([(0,)], rules, **options)


def wave(t):
    return 1 + 0.8 * math.sin(t)


def mean_under_the_wave(load, mu, t, memory=1):
    """From empty; without the `memory` of that start, in the periodic steady state."""
    fading = memory * math.exp(-mu * t)
    swing = (mu * math.sin(t) - math.cos(t) + fading) * mu / (mu**2 + 1)
    return load * (1 - fading + 0.8 * swing)


def distance(result, mean):
    counts = result.marginal(0) if isinstance(result.chain, smc.FiniteChain) else result
    return np.abs(counts.pmf(COUNTS) - stats.poisson.pmf(COUNTS, mean)).sum()


@pytest.mark.parametrize("kind", ["finite", "level", "unbounded"])
@pytest.mark.parametrize(("mu", "method"), [(0.5, "uniformisation"), (1e6, "bdf")])
def test_infinitely_many_servers_under_a_wave(kind, mu, method):
    chain, times = infinite_servers(30, mu, kind), [7.0, 0, 0.3, 7.0, 2.5]
    results = transient(chain, (0,), times, scale={"birth": wave})
    assert results[0].method == method
    for t, result in zip(times, results, strict=True):
        error = distance(result, mean_under_the_wave(30, mu, t))
        assert error <= result.error_bound + 1e-13 < 3e-9
    assert "sampled" in results[0].diagnostics.assumptions[0]


def test_small_probabilities_keep_their_digits():
    result = transient(infinite_servers(5, 1.0), (0,), 4.0, scale={"birth": wave}, tol=1e-60)
    assert result.sf(60) == approx(stats.poisson.sf(60, mean_under_the_wave(5, 1, 4.0)), rel=1e-9)


def test_two_unbounded_coordinates():
    chain = models.explore([(0, 0)], infinite_servers_in_series, unbounded=(0, 1))
    result = transient(chain, (0, 0), 3.0, scale={"arrival": wave})
    second = integrate.quad(lambda s: mean_under_the_wave(3, 1, s) * math.exp(2 * (s - 3)), 0, 3)[0]
    assert models.state_measure(result, np.array) == approx(
        [mean_under_the_wave(3, 1, 3.0), second], rel=1e-11
    )


@pytest.mark.parametrize(
    ("g", "corners"),
    [
        (lambda t: 2.0 if 1 / 3 < t <= 2.7 else 0.0, [1 / 3, 2.7]),
        (lambda t: np.interp(t, [0, 0.7, 1.9, 4], [0, 3, 0.5, 1]), [0.7, 1.9]),
        (lambda t: 40.0 * (abs(t - 1.2345) < 0.002), [1.2325, 1.2365]),
        (math.sqrt, [1e-3]),
        (lambda t: 5 * math.exp(-(((t - 2) / 0.01) ** 2)), [1.9, 2, 2.1]),
    ],
)
def test_functions_that_are_not_smooth(g, corners):
    result = transient(infinite_servers(10, 1.0), (0,), 4.0, scale={"birth": g})
    options = {"points": corners, "epsabs": 0, "epsrel": 1e-13, "limit": 200}
    mean = 10 * integrate.quad(lambda s: g(s) * math.exp(s - 4), 0, 4, **options)[0]
    assert distance(result, mean) < 1e-11
    assert result.error_bound < 1e-10


def test_a_function_in_single_precision():
    scale = {"birth": lambda t: np.float32(wave(t))}
    result = transient(infinite_servers(10, 1.0), (0,), 4.0, scale=scale)
    assert distance(result, mean_under_the_wave(10, 1, 4.0)) <= result.error_bound < 1e-4


def machines(state):
    """Three machines and one repairer."""
    yield state - 1, 0.1 * state, "failure"
    yield state + 1, 0.4 * (state < 3), "repair"


def generator_of(chain, failure, repair):
    matrix = chain.scaled({"failure": failure, "repair": repair}).matrix.toarray()
    return matrix - np.eye(4) * (chain.time == "discrete")


@pytest.mark.parametrize("speed", [1, 1e6])
def test_steps_of_two_events(speed):
    chain = models.explore([3], machines)
    scale = {"failure": ([0, 2], [speed, 3 * speed]), "repair": ([0, 1, 4, 9], [0, speed, 2])}
    truth = np.eye(4)[0]
    for length, factors in [(1, (speed, 0)), (1, (speed, speed)), (2, (3 * speed, speed))]:
        truth = truth @ expm(length * generator_of(chain, *factors))
    result = transient(chain, 3, 4, scale=scale)
    assert_allclose(result.pi, truth, rtol=1e-9)
    assert result.diagnostics.assumptions == ()


def test_a_number_scales_for_all_time():
    chain = models.explore([3], machines)
    truth = transient(chain.scaled({"repair": 2.5}), 3, 4.0).pi
    assert_allclose(transient(chain, 3, 4.0, scale={"repair": 2.5}).pi, truth, rtol=1e-13)


@pytest.mark.parametrize("g", [lambda n: 1 + n % 2, ([0, 2.5, 100], [1.0, 0.5, 2.0])])
def test_discrete_time(g):
    chain, path = models.explore([3], machines, time="discrete"), [np.eye(4)[0]]
    for n in range(130):
        factor = g(n) if callable(g) else g[1][np.searchsorted(g[0], n, "right") - 1]
        path.append(path[-1] + path[-1] @ generator_of(chain, factor, 1))
    results = transient(chain, 3, [3, 77, 130], scale={"failure": g})
    assert_allclose([each.pi for each in results], np.array(path)[[3, 77, 130]], rtol=1e-12)
    total = accumulated_reward(chain, 3, 130, float, scale={"failure": g})
    assert total == approx(np.sum(path[:130], axis=0) @ chain.labels, rel=1e-12)
    with pytest.raises(smc.InvalidOptionError, match=r"at time 2, .* more than 1"):
        transient(chain, 3, 5, scale={"failure": lambda n: 1 + n * n})


def test_a_stiff_chain_that_is_no_narrow_band(monkeypatch):
    monkeypatch.setattr(implicit, "_WIDEST_BAND", 0)
    chain = models.explore([(0,)], birth_death(lambda k: 1e9 * (k < 25), lambda k: 1e9 * k))
    result = transient(chain, (0,), 0.02, scale={"birth": wave})
    assert result.method == "bdf"
    assert distance(result, mean_under_the_wave(1, 1e9, 0.02)) < 1e-10


@pytest.mark.parametrize("mu", [1.0, 1e5])
def test_the_reward_accumulates_under_a_wave(mu):
    times = [1.0, 6.0]
    totals = accumulated_reward(infinite_servers(9, mu), (0,), times, sum, scale={"birth": wave})
    # What has arrived and is not present has left, at rate mu for each job.
    truth = [9 * (t + 0.8 - 0.8 * math.cos(t)) - mean_under_the_wave(9, mu, t) / mu for t in times]
    assert np.abs(totals / truth - 1).max() <= totals.diagnostics.error_estimate < 1e-7
    assert_allclose(totals, truth, rtol=1e-10)


def test_an_event_that_happens_only_far_from_the_start():
    def rules(state):
        (k,) = state
        yield (k + 1,), 1.0
        if k >= 500:
            yield (0,), 1.0, "flush"

    chain = models.explore([(0,)], rules, level=0)
    assert transient(chain, (0,), 600, scale={"flush": 0}).mean() == approx(600, rel=1e-11)


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({"arival": wave}, "no event 'arival'.*'arrival', 'service'"),
        ({"arrival": lambda t: 1 - t}, r"is -0\.00\d+ at time 1\.00"),
        ({"arrival": lambda t: math.nan if t > 2 else 1}, r"is nan at time 2\.00"),
        ({"arrival": lambda t: None}, "is None at time"),
        ({"arrival": lambda t: [1, 2]}, r"is \[1, 2\] at time"),
        ({"arrival": ([0, 2], [1, np.inf])}, "is inf at time 2"),
        ({"arrival": lambda t: hash(t) % 97}, "is random"),
        ({"arrival": -1}, "is -1.0 at time 0"),
        ({"arrival": ([1, 2], [1, 1])}, "no value at time 0"),
        ({"arrival": ([0, 2, 1], [1, 1, 1])}, "1 follows 2"),
        ({"arrival": ([0, 1, 2], [1, 1])}, "ends at time 2, before 3"),
        ({"arrival": ([0], [1, 1])}, "at which each value begins"),
        ({"arrival": [1, 2, 3]}, "a pair"),
        (wave, "must be a dict"),
    ],
)
def test_bad_scales(scale, message):
    chain = models.explore([(0,)], single_server, level=0, max_states=5000)
    with pytest.raises(smc.InvalidOptionError, match=message):
        transient(chain, (0,), 3, scale=scale)


def test_a_chain_without_events_is_refused():
    for chain, start in (smc.QBD(2, -3, 1), (0, 0)), (smc.FiniteChain([[-1, 1], [1, -1]]), 0):
        with pytest.raises(smc.InvalidOptionError, match="names no events"):
            transient(chain, start, 1, scale={"arrival": 2})


def test_the_result_does_not_call_the_function_again():
    depth = [0.8]
    scale = {"birth": lambda t: 1 + depth[0] * math.sin(t)}
    result = transient(infinite_servers(2, 1.0), (0,), 3.0, scale=scale)
    depth[0] = 0.0
    truth = math.exp(9 * mean_under_the_wave(2, 1, 3.0))
    assert models.state_measure(result, lambda state: 10.0 ** state[0]) == approx(truth, rel=1e-9)


@pytest.mark.parametrize("kind", ["finite", "level", "unbounded"])
@pytest.mark.parametrize("mu", [0.001, 0.1, 3.0])
def test_the_cycle_of_infinitely_many_servers(kind, mu):
    times = [0, 2.0, 2.0 + 4 * math.pi]
    chain = infinite_servers(20, mu, kind)
    results = periodic_steady_state(chain, 2 * math.pi, times, scale={"birth": wave})
    for t, result in zip(times, results, strict=True):
        error = distance(result, mean_under_the_wave(20, mu, t, memory=0))
        assert error <= result.error_bound < 1e-9
        assert result.time == t


def test_a_rare_state_of_a_cycle_keeps_its_digits():
    result = periodic_steady_state(
        infinite_servers(5, 3.0), 2 * math.pi, 5.0, scale={"birth": wave}
    )
    truth = stats.poisson.sf(24, mean_under_the_wave(5, 3, 5.0, memory=0))
    assert models.state_measure(result, lambda state: state[0] > 24) == approx(truth, rel=1e-9)


def test_a_cycle_that_is_overloaded_for_a_while():
    scale = {"arrival": ([0, 4], [3, 0.2])}
    chain = models.explore([(0,)], single_server, level=0)
    busy, calm = (smc.QBD(1, -1 - rate, rate) for rate in (1.5, 0.1))
    (first,) = pickle.loads(pickle.dumps(periodic_steady_state(chain, 10, [0], scale=scale)))
    later = transient(calm, transient(busy, first, 4), 6)
    assert_allclose(later.pmf(np.arange(20)), first.pmf(np.arange(20)), rtol=1e-9)
    with pytest.raises(smc.NotErgodicError, match="mean rates of a period"):
        periodic_steady_state(chain, 5, scale=scale)


def test_a_cycle_in_discrete_time():
    chain = models.explore([3], machines, time="discrete")
    steps = [np.eye(4) + generator_of(chain, factor, 1) for factor in (0, 2, 1)]
    truth = null_space((np.linalg.multi_dot(steps) - np.eye(4)).T)[:, 0]
    result = periodic_steady_state(chain, 3, scale={"failure": ([0, 1, 2], [0, 2, 1])})
    assert_allclose(result.pi, truth / truth.sum(), rtol=1e-10)
