"""BMAP/D/c."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import smc
from smc import models
from tests.models.general import truth

ARRIVALS = {
    "Poisson": models.poisson(2.4),
    "bursts": models.mmpp([[-0.5, 0.5], [1, -1]], [0.5, 4]),
    "batches": models.mmpp([[-0.5, 0.5], [1, -1]], [0.2, 1]).batched([0.5, 0.2, 0, 0, 0.3]),
}


def solved(arrivals, servers, d=1):
    return models.Queue(arrivals, models.deterministic(d), servers=servers).solve()


@pytest.mark.parametrize("name", ARRIVALS)
def test_the_length_is_that_of_crommelins_chain(name):
    result, levels = solved(ARRIVALS[name], 3), truth.crommelin(ARRIVALS[name], 1, 3, 160)
    assert_allclose(result.queue_length().levels(60), levels[:60].astype(float), rtol=1e-11)
    waiting = float((np.arange(161) - 3).clip(0) @ levels.sum(axis=1))
    assert_allclose(result.mean_waiting_time(), waiting / ARRIVALS[name].rate, rtol=1e-11)


@pytest.mark.parametrize("name", ARRIVALS)
def test_the_times_integrate_to_their_moments(name):
    result = solved(ARRIVALS[name], 3)
    for time, mean in [
        (result.waiting_time(), result.mean_waiting_time()),
        (result.response_time(), result.mean_response_time()),
    ]:
        found = truth.moments_from_sf(time, np.arange(50.0))
        assert_allclose(found, [mean, time.moment(2)], rtol=1e-10)
        assert_allclose(time.cdf(time.support()[0]), 1 - time.sf(time.support()[0]), rtol=1e-12)


def test_the_wait_of_m_d_c_is_crommelins():
    result = solved(models.poisson(2.4), 3)
    below = np.cumsum(truth.crommelin(models.poisson(2.4), 1, 3, 160)[:3, 0]).astype(float)

    def cdf(t):
        terms = (
            below[n]
            * (2.4 * (k - t)) ** (3 * k + 2 - n)
            * mpmath.exp(2.4 * (t - k))
            / math.factorial(3 * k + 2 - n)
            for n in range(3)
            for k in range(int(t) + 1)
        )
        return float(sum(terms))

    x = [0, 0.4, 1, 2.7]
    assert_allclose(result.waiting_time().cdf(x), [cdf(t) for t in x], rtol=1e-11)


@pytest.mark.parametrize(("rate", "servers"), [(2.4, 3), (1e-3, 4), (95, 100), (1.999, 2), (2, 60)])
def test_the_moments_of_the_wait_are_the_factorial_moments_of_the_queue(rate, servers):
    result = solved(models.poisson(rate), servers)
    waiting = np.arange(1.0, 60_000)
    masses = result.queue_length().pmf(servers + waiting)
    falling = [masses @ math.prod(waiting - i for i in range(r)) for r in (1, 2, 3)]
    moments = [rate**r * result.waiting_time().moment(r) for r in (1, 2, 3)]
    assert min(moments) > 0
    assert_allclose(moments, falling, rtol=1e-9)


def test_every_other_job_of_m_d_2_sees_e2_d_1():
    ours, other = solved(models.poisson(1.7), 2), solved(models.erlang(2, 1.7), 1)
    x = [0, 0.5, 3, 150]
    assert_allclose(ours.waiting_time().sf(x), other.waiting_time().sf(x), rtol=1e-10)
    assert_allclose(ours.response_time().var(), other.response_time().var(), rtol=1e-10)


def test_the_far_tail_at_a_low_load():
    x = 20.5
    with mpmath.workdps(400):
        tail = 1 - truth.takacs_cdf(1e-6, 1, truth.two_values(1, 1, 0), x)
    assert_allclose(solved(models.poisson(1e-6), 1).waiting_time().sf(x), float(tail), rtol=1e-10)


def test_a_batch_at_idle_servers_waits_for_whole_services():
    wait = solved(models.poisson(1e-12).batched([0, 0, 0, 0, 1]), 2, 0.1).waiting_time()
    assert_allclose(wait.cdf([0, 0.09, 0.1, 0.2]), [0.4, 0.4, 0.8, 1])
    assert wait.ppf([0.3, 0.5, 0.9]).tolist() == [0, 0.1, 0.2]


def test_too_much_work_or_too_many_servers_are_refused():
    with pytest.raises(smc.NotErgodicError, match=r"load 1\.1"):
        solved(models.poisson(3.3), 3)
    with pytest.raises(smc.SizeLimitError):
        models.Queue(models.poisson(1), models.deterministic(1), servers=10**6)
