"""MAP/G/1/K, M/G/c/c and M/G/∞."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from smc import models
from tests.distribution.contract import check_contract
from tests.models.general import truth


@pytest.mark.parametrize(
    ("arrivals", "mean", "capacity"),
    [
        (truth.BURSTY, 1, 1),
        (truth.BURSTY, 1, 2),
        (truth.BURSTY, 1, 30),
        (truth.BURSTY, 9, 40),
        (models.poisson(0.01), 1, 40),
        (models.renewal(models.erlang(3, 3)), 1, 25),
        (models.mmpp([[-60, 60], [20, -20]], [2, 0]), 1, 8),
    ],
)
def test_an_erlang_service_gives_the_markovian_queue(arrivals, mean, capacity):
    ours, exact = (
        models.Queue(arrivals, service, capacity=capacity).solve()
        for service in (truth.disguised_erlang(3, mean), models.erlang(3, 3 / mean))
    )
    levels = truth.erlang_service(arrivals, 3, mean, capacity).astype(float)
    found, k = levels @ arrivals.blocks[1].sum(axis=1) / arrivals.rate, np.arange(capacity + 1)
    assert_allclose(ours.queue_length().pmf(k), levels.sum(axis=1), rtol=1e-11)
    assert_allclose(ours.arrival_distribution().pmf(k), found, rtol=1e-11)
    assert_allclose(ours.loss_probability(), found[-1], rtol=1e-11)
    assert_allclose(ours.utilisation(), levels[1:].sum(), rtol=1e-11)
    for measure in ("waiting_time", "response_time"):
        time, right = getattr(ours, measure)(), getattr(exact, measure)()
        x = right.isf(np.array([0.9, 0.5, 0.01]) * right.sf(0))
        assert_allclose([time.mean(), time.moment(3)], [right.mean(), right.moment(3)], rtol=1e-10)
        assert_allclose([time.sf(x), time.pdf(x)], [right.sf(x), right.pdf(x)], rtol=1e-8)


@pytest.mark.parametrize(
    "service", [models.deterministic(1), stats.pareto(1.05, scale=0.05), stats.geom(0.5)]
)
def test_m_g_1_k_is_m_g_1_scaled(service):
    load = 0.8
    arrivals = models.poisson(load / service.mean())
    below = models.Queue(arrivals, service).solve().queue_length().pmf(np.arange(20))
    result = models.Queue(arrivals, service, capacity=20).solve()
    scale = below[0] + load * below.sum()
    assert_allclose(result.queue_length().pmf(np.arange(20)), below / scale, rtol=1e-11)
    assert_allclose(result.loss_probability(), 1 - below.sum() / scale, rtol=1e-9)
    assert_allclose(result.waiting_time().mean(), result.mean_waiting_time(), rtol=1e-11)


@pytest.mark.parametrize("service", [stats.pareto(2.5), stats.lognorm(1.5), stats.uniform(1, 2)])
def test_the_wait_with_one_place(service):
    """The first job to arrive during a service waits for its rest, and all others do not wait."""
    wait = models.Queue(models.poisson(0.4), service, capacity=2).solve().waiting_time()

    def sf(t):
        def density(x):
            return service.pdf(x) * -np.expm1(-0.4 * (x - t))

        start = max(t, service.support()[0])
        edges = np.unique(np.minimum(start * 1.5 ** np.arange(90), service.support()[1]))
        points, weights = np.polynomial.legendre.leggauss(20)
        half = np.diff(edges)[:, None] / 2
        return (density(edges[:-1, None] + half * (1 + points)) * half * weights).sum()

    x = [0.2, 1, 2.5, 60]
    assert_allclose(wait.sf(x[:3]), [sf(t) for t in x[:3]], rtol=1e-9)
    assert abs(wait.sf(60) - sf(60)) < 1e-11
    if service.support()[1] == math.inf:
        edges = np.union1d([0, 1], np.geomspace(1e-3, 1e8, 40))
        assert_allclose(wait.mean(), truth.moments_from_sf(wait, edges)[0], rtol=1e-4)
        square = service.var() + service.mean() ** 2
        # E W² = E X² - 2 E W / λ, by integrating the rest twice
        assert_allclose(wait.moment(2), square - 2 * wait.mean() / 0.4, rtol=1e-11)


@pytest.mark.parametrize("rate", [0.5, 1, 4])
def test_the_times_of_map_d_1_k(rate):
    arrivals = models.mmpp([[-0.5, 0.5], [1, -1]], [0.5 * rate, 2 * rate])
    result = models.Queue(arrivals, models.deterministic(1), capacity=7).solve()
    wait, response = result.waiting_time(), result.response_time()
    assert (wait.support(), response.support()) == ((0, 6), (1, 7))
    found = truth.moments_from_sf(wait, np.arange(7.0))
    assert_allclose(found, [result.mean_waiting_time(), wait.moment(2)], rtol=1e-11)
    assert_allclose(response.sf([1, 3.5]), wait.sf([0, 2.5]), rtol=1e-13)
    assert_allclose(wait.pdf(2.5), (wait.sf(2.5 - 1e-5) - wait.sf(2.5 + 1e-5)) / 2e-5, rtol=1e-7)
    assert_allclose(wait.isf(wait.sf(5.5)), 5.5, rtol=1e-11)


def test_a_large_capacity_is_the_unlimited_queue_or_is_full():
    ours, unlimited = (
        models.Queue(truth.BURSTY, models.deterministic(0.5), capacity=capacity).solve()
        for capacity in (3000, None)
    )
    assert_allclose(ours.waiting_time().sf([0, 9]), unlimited.waiting_time().sf([0, 9]), 1e-11)
    full = models.Queue(models.poisson(2), models.deterministic(1), capacity=3000).solve()
    assert_allclose(full.loss_probability(), 0.5, rtol=1e-13)
    with pytest.raises(smc.SizeLimitError, match="capacity is 10,000,000"):
        models.Queue(truth.BURSTY, models.deterministic(0.5), capacity=10**7)


@pytest.mark.parametrize(("offered", "servers"), [(8, 10), (0.1, 100), (5000, 5000), (1e6, 3)])
@pytest.mark.parametrize("service", [stats.lognorm(1), stats.gamma(5), models.deterministic(2)])
def test_erlang_b(offered, servers, service):
    arrivals = models.poisson(offered / service.mean())
    result = models.Queue(arrivals, service, servers=servers, capacity=servers).solve()
    loss = mpmath.mpf(1)
    for k in range(1, servers + 1):
        loss = offered * loss / (k + offered * loss)
    assert_allclose(result.loss_probability(), float(loss), rtol=1e-12)
    assert_allclose(result.mean_queue_length(), float(offered * (1 - loss)), rtol=1e-9)
    assert_allclose(result.mean_response_time(), service.mean(), rtol=1e-13)
    assert (result.mean_waiting_time(), result.waiting_time().sf(0)) == (0, 0)


@pytest.mark.parametrize("service", [stats.pareto(1.5), models.erlang(2, 1), stats.geom(0.3)])
def test_infinitely_many_servers_hold_a_poisson_number(service):
    result = models.Queue(models.poisson(4), service, servers=math.inf).solve()
    check_contract(result.queue_length(), stats.poisson(4 * service.mean()))
    assert (result.loss_probability(), result.utilisation(), result.queue.load) == (0, 0, 0)
    response = result.response_time()
    assert_allclose(response.sf([0.5, 2, 30]), service.sf([0.5, 2, 30]), rtol=1e-12)
    assert_allclose([response.ppf(0.9), response.var()], [service.ppf(0.9), service.var()], 1e-12)
