"""GI/M/c and M/M/c+G."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from smc import models
from tests.models.general import truth


@pytest.mark.parametrize(("servers", "load"), [(2, 0.8), (7, 0.01), (40, 0.7), (150, 0.75)])
def test_erlang_gaps_give_the_markovian_queue(servers, load):
    mean = 1 / (load * servers)
    gaps = truth.disguised_erlang(2, mean)
    result = models.Queue(gaps, models.exponential(1), servers=servers).solve()
    levels, k = (
        truth.erlang_gaps(2, mean, servers, servers + 200).astype(float),
        np.arange(servers + 9),
    )
    assert_allclose(result.queue_length().pmf(k), levels[k].sum(axis=1), rtol=1e-11)
    assert_allclose(result.queue_length().cdf(k), levels[k].sum(axis=1).cumsum(), rtol=1e-11)
    assert_allclose(result.arrival_distribution().pmf(k), 2 * levels[k, 1], rtol=1e-11)
    third = np.arange(len(levels)) ** 3 @ levels.sum(axis=1)
    assert_allclose(result.queue_length().moment(3), third, rtol=1e-11)
    exact = models.Queue(models.erlang(2, 2 / mean), models.exponential(1), servers=servers).solve()
    x = [0, 0.1, 3]
    assert_allclose(result.waiting_time().sf(x), exact.waiting_time().sf(x), rtol=1e-10)
    assert_allclose(result.response_time().sf(x), exact.response_time().sf(x), rtol=1e-10)


def test_a_root_of_exactly_one_half():
    gaps = truth.disguised_erlang(1, 1 / 12.5)
    result = models.Queue(gaps, models.exponential(1), servers=25).solve()
    waits = truth.erlang_a(12.5, 25, 0, 200)[25:].sum()
    assert_allclose(result.mean_waiting_time(), float(waits) / 12.5, rtol=1e-12)


def test_d_m_c_by_its_embedded_chain():
    from scipy.linalg import expm

    leaving = np.minimum(np.arange(200), 5.0)
    falls = expm(0.25 * (np.diag(leaving[1:], -1) - np.diag(leaving))).clip(0)
    found = truth.stationary(falls[1:, :-1]).astype(float)
    result = models.Queue(models.deterministic(0.25), stats.expon(), servers=5).solve()
    assert_allclose(result.arrival_distribution().pmf(np.arange(20)), found[:20], rtol=1e-10)


@pytest.mark.parametrize("shape", [1.05, 1.3, 2.5])
@pytest.mark.parametrize("servers", [1, 2, 30])
def test_pareto_gaps(shape, servers):
    gaps = stats.pareto(shape)
    rate = 1 / (0.7 * servers * gaps.mean())
    result = models.Queue(gaps, models.exponential(rate), servers=servers).solve()
    wait = result.waiting_time()
    s = float(wait.pdf(0) / wait.sf(0))  # cμ (1 - σ)
    with mpmath.workdps(40):
        shortfall = 1 - mpmath.mpf(shape) * mpmath.expint(mpmath.mpf(shape) + 1, s)
    assert_allclose(float(shortfall), s / (servers * rate), rtol=1e-11)
    # The busy servers carry the load. That fails unless the empty state has the right share.
    busy = result.queue_length().sf(np.arange(servers)).sum()
    assert_allclose(busy, 0.7 * servers, rtol=1e-11)


def test_gaps_so_long_that_nobody_waits():
    result = models.Queue(models.deterministic(900), models.exponential(1), servers=3).solve()
    assert_allclose(result.queue_length().pmf([0, 1]), [899 / 900, 1 / 900], rtol=1e-12)
    assert result.waiting_time().sf(0) == 0


def impatient(rate, servers, patience):
    service = models.exponential(1)
    return models.Queue(models.poisson(rate), service, servers=servers, patience=patience).solve()


@pytest.mark.parametrize(
    ("rate", "servers", "leaving"),
    [(0.5, 1, 2), (10, 10, 0.5), (30, 10, 0.02), (900, 1000, 1), (1e-3, 5, 1), (3, 2, 1e4)],
)
def test_erlang_a(rate, servers, leaving):
    result = impatient(rate, servers, stats.weibull_min(1, scale=1 / leaving))
    pi = truth.erlang_a(rate, servers, leaving, 3000).astype(float)
    k = np.flatnonzero(pi > 1e-200)
    waiting = (np.arange(3001) - servers).clip(0) @ pi
    assert_allclose(result.queue_length().pmf(k), pi[k], rtol=1e-9)
    assert_allclose(result.abandonment_probability(), leaving * waiting / rate, rtol=1e-11)
    wait, response = result.waiting_time(), result.response_time()
    assert_allclose([wait.mean(), result.mean_waiting_time()], waiting / rate, rtol=1e-11)
    assert_allclose(response.mean(), np.arange(3001) @ pi / rate, rtol=1e-11)
    assert_allclose(wait.cdf(0), pi[:servers].sum(), rtol=1e-10)


def test_the_times_of_erlang_a_by_following_one_job():
    """The job moves up as those ahead leave, and is served or abandons."""
    from scipy.linalg import expm

    result, x = impatient(3, 2, stats.weibull_min(1, scale=2)), [0.1, 1, 9]
    pi = truth.erlang_a(3, 2, 0.5, 60).astype(float)
    moving = 2 + 0.5 * np.arange(59)
    moves = np.diag(moving, -1) - np.diag(np.append(1, moving + 0.5))
    start = np.append(pi[:2].sum(), pi[2:])
    states = np.array([start @ expm(moves * t) for t in x])
    wait, response = result.waiting_time(), result.response_time()
    assert_allclose(wait.sf(x), states[:, 1:].sum(axis=1), rtol=1e-10)
    assert_allclose(wait.cdf(x), 1 - states[:, 1:].sum(axis=1), rtol=1e-10)
    assert_allclose(wait.pdf(x), -states[:, 1:] @ moves[1:, 1:].sum(axis=1), rtol=1e-10)
    assert_allclose(response.sf(x), states.sum(axis=1), rtol=1e-10)
    assert_allclose(response.pdf(x), -states @ moves.sum(axis=1), rtol=1e-10)
    assert_allclose(response.moment(2), models.PhaseType(start, moves).moment(2), rtol=1e-11)


@pytest.mark.parametrize("joining", [0.7, 0.01, 1e-9, 0])
@pytest.mark.parametrize(("rate", "servers"), [(0.5, 1), (12, 10)])
def test_balking_and_exponential_patience_give_a_birth_and_death_chain(rate, servers, joining):
    jobs = np.arange(200)
    waiting = np.maximum(jobs - servers, 0)
    births = rate * np.where(jobs < servers, 1, joining)
    pi = np.cumprod(np.append(1, births[:-1] / (jobs - waiting + 0.5 * waiting)[1:]))
    pi /= pi.sum()
    result = impatient(rate, servers, models.PhaseType([joining], [[-0.5]]))
    wait, busy = result.waiting_time(), pi[servers:].sum()
    assert_allclose(result.queue_length().pmf(jobs[:20]), pi[:20], rtol=1e-11)
    abandoned = (1 - joining) * busy + 0.5 * (pi @ waiting) / rate
    assert_allclose(result.abandonment_probability(), abandoned, rtol=1e-11)
    assert_allclose([wait.sf(0), wait.cdf(0)], [joining * busy, 1 - joining * busy], rtol=1e-11)
    assert_allclose([wait.mean(), result.mean_waiting_time()], pi @ waiting / rate, rtol=1e-11)
    assert_allclose(result.response_time().cdf(0), (1 - joining) * busy, rtol=1e-11)
    assert_allclose(result.response_time().mean(), pi @ jobs / rate, rtol=1e-11)
    assert result.diagnostics.error_estimate < 1e-10


def test_balking_is_not_taken_for_exponential_patience():
    balking = models.PhaseType([0.7], [[-1]])
    with pytest.raises(smc.InvalidOptionError, match=r"MAP/PH/1\+G is not supported"):
        models.Queue(models.poisson(1), models.erlang(2, 1), patience=balking)


@pytest.mark.parametrize("load", [0.6, 1.5])
def test_one_server_with_constant_patience(load):
    """The offered wait has the density λ p_0 exp(-(1 - λ) x) up to the patience."""
    result, grown = impatient(load, 1, models.deterministic(4)), math.exp(4 * (load - 1))
    empty = (1 - load) / (1 - load**2 * grown)
    assert_allclose(result.queue_length().pmf(0), empty, rtol=1e-12)
    assert_allclose(result.abandonment_probability(), load * empty * grown, rtol=1e-12)
    wait = result.waiting_time()
    assert (wait.support(), wait.isf(1e-3), wait.sf(4)) == ((0, 4), 4, 0)
    assert_allclose(wait.expect(lambda x: x), result.mean_waiting_time(), rtol=1e-9)


@pytest.mark.parametrize(
    "patience",
    [
        stats.pareto(0.1),
        stats.gamma(0.3, loc=0.5),
        stats.uniform(0, 3),
        stats.poisson(1.5),
        models.PhaseType([0.4, 0], [[-2, 2], [0, -2]]),
        models.hyperexponential([0.9, 0.1], [5, 0.05]),
    ],
)
def test_any_patience_conserves_jobs(patience):
    result = impatient(6, 5, patience)
    busy = result.queue_length().sf(np.arange(5)).sum()
    assert_allclose(6 * (1 - result.abandonment_probability()), busy, rtol=1e-11)
    assert_allclose(result.utilisation(), busy / 5, rtol=1e-11)
    assert_allclose(result.waiting_time().mean(), result.mean_waiting_time(), rtol=1e-11)
    assert_allclose(result.response_time().mean(), result.mean_response_time(), rtol=1e-11)
    assert result.diagnostics.error_estimate < 1e-11


def test_a_patience_without_end_in_overload_is_refused():
    with pytest.raises(smc.SizeLimitError, match="Lower the load"):
        impatient(2, 1, stats.pareto(0.04))
