"""Times that come from their Laplace transforms: corners, atoms, quantiles and busy periods."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smc
from smc import models
from tests.models.general import truth

NEAR = np.array([-1e-2, -1e-4, -1e-5, -1e-6, -1e-9, 0, 1e-9, 1e-6, 3e-5, 1e-3])


def solved(rate, service, **options):
    return models.Queue(models.poisson(rate), service, **options).solve()


@pytest.mark.parametrize("corner", [1, 2])
def test_the_times_at_and_next_to_the_corners_of_a_uniform_service(corner):
    def cdf(t):
        return truth.takacs_cdf(0.5, 1.5, truth.uniform_1_2, t)

    x, result = corner + NEAR, solved(0.5, stats.uniform(1, 1))
    with mpmath.workdps(30):
        below = np.array([float(cdf(t)) for t in x])
        density = np.array([float((cdf(mpmath.mpf(t) + 1e-13) - cdf(t)) * 1e13) for t in x])
        response_density = [float(cdf(t - 1)) if t >= 1 else 0 for t in x]
    wait, response = result.waiting_time(), result.response_time()
    assert_allclose(wait.cdf(x), below, rtol=1e-9)
    assert_allclose(wait.pdf(x), density, rtol=1e-8)
    # Level crossing: the density of the wait is λ (P(W <= x) - P(W + S <= x)).
    assert_allclose(response.sf(x), 1 - below + density / 0.5, rtol=1e-9)
    inside = x <= 2
    assert_allclose(response.pdf(x[inside]), np.compress(inside, response_density), rtol=1e-8)
    assert_allclose(wait.ppf(below), x, rtol=1e-8)


@pytest.mark.parametrize(("first", "second"), [(1, 3), (1.1, math.pi)])
def test_the_times_of_a_service_with_two_values(first, second):
    mean, sums = 0.75 * first + 0.25 * second, truth.two_values(first, second, 0.25)

    def cdf(t):
        return truth.takacs_cdf(0.5, mpmath.mpf(mean), sums, t) if t >= 0 else 0

    result = solved(0.5, stats.rv_discrete(values=([first, second], [0.75, 0.25])))
    x = np.array([0.3, first, first + 1e-6, second - 1e-5, second, 2 * first, 7.7, 12, 60])
    with mpmath.workdps(80):
        tails = [float(1 - cdf(t)) for t in x]
        earlier = [0.75 * cdf(t - first) + 0.25 * cdf(t - second) for t in x]
        density = [float(0.5 * (cdf(t) - other)) for t, other in zip(x, earlier, strict=True)]
        response_tails = [float(1 - each) for each in earlier]
    wait, response = result.waiting_time(), result.response_time()
    assert_allclose(wait.sf(x), tails, rtol=1e-9)
    assert_allclose(wait.pdf(x), density, rtol=1e-8)
    assert_allclose(response.sf(x), response_tails, rtol=1e-9)
    assert_allclose(wait.isf(tails), x, rtol=1e-8)
    assert response.ppf([1e-3, response.cdf(second) - 1e-3]).tolist() == [first, second]


def test_batches_of_a_discrete_service_keep_their_atoms():
    pairs = models.poisson(1e-9).batched([0, 0, 1])
    wait = models.Queue(pairs, stats.randint(1, 3, loc=0.1)).solve().waiting_time()
    x = [0, 1.09, 1.1, 2.1, 2.2, 3.19, 3.2, 4.2]
    assert_allclose(wait.cdf(x), np.array([4, 4, 6, 8, 9, 9, 11, 12]) / 12, rtol=1e-7)
    assert_allclose(wait.ppf(0.8), 3.2, rtol=1e-15)


@pytest.mark.parametrize("capacity", [None, 6])
def test_the_wait_for_a_discrete_service_integrates_to_its_moments(capacity):
    arrivals = models.mmpp([[-0.3, 0.3], [0.5, -0.5]], [0.05, 0.3])
    result = models.Queue(arrivals, stats.binom(2, 0.3, loc=1), capacity=capacity).solve()
    for time in (result.waiting_time(), result.response_time()):
        found = truth.moments_from_sf(time, np.arange(min(time.support()[1], 45) + 1))
        assert_allclose(found, [time.mean(), time.moment(2)], rtol=1e-9)


def test_many_values_of_a_sample_are_a_service_time():
    values = np.sort(np.random.default_rng(0).uniform(0.5, 1.5, 2000))
    wait = solved(0.7, stats.rv_discrete(values=(values, np.full(2000, 1 / 2000)))).waiting_time()
    # Up to twice the shortest service, only one whole service can be in Takács' formula.
    t = 0.9
    one = np.mean(np.where(values <= t, 0.7 * (values - t) * np.exp(0.7 * (t - values)), 0))
    assert_allclose(wait.cdf(t), (1 - 0.7 * values.mean()) * (math.exp(0.7 * t) + one), rtol=1e-9)


def test_a_nearly_constant_service_keeps_its_ripple():
    narrow = stats.uniform(1 - 1e-7, 2e-7)
    x = np.array([2.5, 7.2, 20.6])
    ours, exact = (solved(0.9, time) for time in (narrow, models.deterministic(1)))
    assert_allclose(ours.waiting_time().sf(x), exact.waiting_time().sf(x), rtol=1e-9)
    x = np.append(x, 90.5)
    assert_allclose(ours.busy_period().sf(x), exact.busy_period().sf(x), rtol=1e-8)


@pytest.mark.parametrize("load", [1e-7, 0.3, 0.9999])
def test_exponential_tails_and_their_quantiles_keep_their_digits(load):
    result = solved(load, stats.weibull_min(1))
    shares = np.array([0.9, 0.5, 1e-3, 1e-12])
    x = -np.log(shares) / (1 - load)
    assert_allclose(result.waiting_time().sf(x), load * shares, rtol=1e-7)
    assert_allclose(result.waiting_time().isf(load * shares), x, rtol=1e-7)
    assert_allclose(result.response_time().pdf([0, *x]), (1 - load) * np.append(1, shares), 1e-7)


@pytest.mark.parametrize("load", [0.2, 0.95])
def test_the_busy_period_of_m_m_1(load):
    busy, t = solved(load, stats.weibull_min(1)).busy_period(), np.array([1e-6, 0.3, 4, 25])
    root = math.sqrt(load)
    density = special.i1e(2 * t * root) * np.exp(-t * (1 - root) ** 2) / (t * root)
    assert_allclose(busy.pdf(t), density, rtol=1e-7)
    exact = solved(load, models.exponential(1)).busy_period()
    assert_allclose(busy.ppf([0.1, 0.99]), exact.ppf([0.1, 0.99]), rtol=1e-8)


def test_the_busy_period_of_batches():
    batches, t = models.poisson(0.3).batched([0.5, 0.2, 0.3]), [0.1, 2, 30]
    ours, exact = (
        models.Queue(batches, service).solve().busy_period()
        for service in (truth.disguised_erlang(2, 1), models.erlang(2, 2))
    )
    assert_allclose([ours.sf(t), ours.pdf(t)], [exact.sf(t), exact.pdf(t)], rtol=1e-8)


def test_the_busy_period_at_the_corners_of_a_uniform_service():
    # Up to 3 it is one service with no arrival, or two with one arrival during the first.
    busy, t = solved(0.5, stats.uniform(1, 1)).busy_period(), np.array([1, 1.5, 2, 2.5, 3])
    density = np.exp(-t / 2) * np.where(t <= 2, 1, (t - 2) * t / 4)
    assert_allclose(busy.pdf(t), density, rtol=1e-7)
    assert_allclose(busy.cdf(2), 2 * (math.exp(-0.5) - math.exp(-1)), rtol=1e-9)


def test_a_heavy_tail_far_out():
    # P(W > x) approaches ρ / (1 - ρ) times the tail of the remaining service time.
    wait = solved(0.1, stats.pareto(1.5)).waiting_time()
    assert_allclose(wait.sf(1e10), 0.3 / 0.7 * 2 / 3 * 1e-5, rtol=1e-4)
    assert_allclose(wait.sf(wait.isf(1e-6)), 1e-6, rtol=1e-6)


def test_what_the_inversion_cannot_reach_is_said():
    with pytest.raises(smc.ConvergenceError, match="load is too close to 1"):
        solved(1 - 1e-11, stats.weibull_min(1)).waiting_time().sf(1e11)
    with pytest.warns(smc.UnverifiedWarning, match="few digits"):
        solved(0.1, stats.lognorm(1)).response_time().ppf(1e-12)
    with pytest.raises(smc.InvalidOptionError, match="only its moments"):
        solved(0.1, stats.geom(0.5)).busy_period().sf(3)


def test_random_waits_have_the_distribution():
    wait = solved(0.5, stats.gamma(1.5)).waiting_time()
    sample = wait.rvs(2000, rng=0)
    assert abs((sample == 0).mean() - 0.25) < 0.03
    assert stats.kstest((wait.cdf(sample[sample > 0]) - 0.25) / 0.75, "uniform").pvalue > 0.01
