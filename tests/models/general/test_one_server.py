import math
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.optimize import brentq

import smc
from smc import models
from tests.distribution.contract import check_contract
from tests.models.general.truth import BURSTY, disguised_erlang
from tests.models.test_queue import random_process

TIMES = {
    "constant": models.deterministic(1.5),
    "gamma 1/2": stats.gamma(0.5, scale=2),
    "gamma 1/50": stats.gamma(0.02, scale=3e-7),
    "shifted pole": stats.gamma(0.3, loc=1),
    "two poles": stats.beta(0.5, 0.4, scale=3),
    "narrow": stats.lognorm(1e-3, scale=40),
    "lognormal 1": stats.lognorm(1),
    "lognormal 2": stats.lognorm(2),
    "Weibull": stats.weibull_min(0.4),
    "Pareto": stats.pareto(2.5),
    "triangular": stats.triang(0.3, 1, 2),
    "histogram": stats.rv_histogram(([3, 0, 1, 2], [0.1, 0.7, 1.3, 1.9, 5]), density=False),
    "two values": stats.rv_discrete(values=([1, 7], [0.9, 0.1])),
    "geometric": stats.geom(0.3),
    "shifted Poisson": stats.poisson(3, loc=0.1),
    "Dagum": stats.mielke(2, 3.5),
}


@pytest.mark.parametrize("name", TIMES)
@pytest.mark.parametrize("load", [1e-7, 0.9])
def test_pollaczek_khinchine_and_takacs(name, load):
    time = TIMES[name]
    rate = load / time.mean()
    result = models.Queue(models.poisson(rate), time).solve()
    wait = rate * time.moment(2) / (2 * (1 - load))
    assert_allclose(result.mean_waiting_time(), wait, rtol=1e-10)
    assert_allclose(result.waiting_time().mean(), wait, rtol=1e-10)
    assert_allclose(result.mean_queue_length(), load + rate * wait, rtol=1e-10)
    assert_allclose(result.queue_length().sf(0), load, rtol=1e-9)
    third = math.inf if name == "Pareto" else time.moment(3)
    square = 2 * wait**2 + rate * third / (3 * (1 - load))
    assert_allclose(result.waiting_time().moment(2), square, rtol=1e-9)
    response = square + 2 * wait * time.mean() + time.moment(2)
    factorial = rate**2 * response
    assert_allclose(result.queue_length().moment(2), factorial + load + rate * wait, rtol=1e-9)
    busy = result.busy_period()
    assert_allclose(busy.mean(), time.mean() / (1 - load), rtol=1e-10)
    assert_allclose(busy.moment(2), time.moment(2) / (1 - load) ** 3, rtol=1e-9)


class Parabola(stats.rv_continuous):
    """SciPy finds its cdf and its mean by quadrature."""

    def _pdf(self, x):
        return 0.75 * x * (2 - x)


@pytest.mark.parametrize(
    ("time", "mean", "square"),
    [
        (Parabola(a=0, b=2), 1, 1.2),
        (stats.geninvgauss(1, 2), *(special.kv([2, 3], 2) / special.kv(1, 2))),
        (stats.weibull_min(30), math.gamma(31 / 30), math.gamma(32 / 30)),
    ],
)
def test_a_time_needs_only_an_accurate_density(time, mean, square):
    result = models.Queue(models.poisson(0.5 / mean), time).solve()
    assert_allclose(result.mean_waiting_time(), square / mean / 2, rtol=1e-11)


def m_g_1_levels(load, tails):
    """By level crossing, from tails[k] = P(more than k arrivals in a service)."""
    levels = [1 - load]
    for k in range(1, len(tails) + 1):
        upward = levels[0] * tails[k - 1] + np.dot(levels[1:], tails[k - 1 : 0 : -1])
        levels.append(upward / (1 - tails[0]))
    return np.array(levels, float)


def test_a_pole_of_the_density_keeps_the_far_tail():
    levels = m_g_1_levels(0.6, stats.nbinom(0.5, 1 / 2.2).sf(np.arange(700)))
    length = models.Queue(models.poisson(0.6), TIMES["gamma 1/2"]).solve().queue_length()
    assert_allclose(length.pmf(np.arange(600)), levels[:600], rtol=1e-10)
    assert_allclose(length.sf(400), levels[401:].sum(), rtol=1e-10)
    assert length.sf(10**9) == 0


@pytest.mark.parametrize("sigma", [1, 2])
def test_a_lognormal_queue_past_the_blocks_of_its_chain(sigma):
    rate, z = 0.8 / math.exp(sigma**2 / 2), np.arange(-10, 12, 0.01)
    tails = special.pdtrc(np.arange(700)[:, None], rate * np.exp(sigma * z)) @ stats.norm.pdf(z)
    levels = m_g_1_levels(0.8, 0.01 * tails)
    queue = models.Queue(models.poisson(rate), stats.lognorm(sigma))
    length = smc.stationary(queue.chain)
    assert len(queue.chain.blocks) < 600
    assert_allclose(length.pmf(np.arange(701)), levels, rtol=1e-9)
    assert (1 - levels.sum()) > 1e-10
    assert_allclose(length.sf(np.arange(701)), 1 - np.cumsum(levels), rtol=0, atol=1e-12)
    with pytest.raises(smc.SizeLimitError, match="so long a tail"):
        length.sf(10**6)
    assert length.ppf(0.9) == np.searchsorted(np.cumsum(levels), 0.9)


def test_an_infinite_variance_leaves_the_probabilities():
    result = models.Queue(models.poisson(0.2), stats.pareto(1.5)).solve()
    assert result.mean_queue_length() == result.waiting_time().mean() == math.inf
    none = float(mpmath.quad(lambda x: 1.5 * x**-2.5 * mpmath.exp(-0.2 * x), [1, 10, 100, 1000]))
    assert_allclose(result.queue_length().cdf([0, 1]), [0.4, 0.4 / none], rtol=1e-11)
    assert "inf" in repr(result)


ARRIVALS = {
    "bursty": BURSTY,
    "batches": random_process(np.random.default_rng(1), 3, 0.7, batch=4),
    "evenly spaced": models.erlang(8, 7),
    "slow": models.mmpp([[-1e-7, 1e-7], [3e-7, -3e-7]], [0.3, 0.9]),
    "fast": models.mmpp([[-60, 60], [20, -20]], [2, 0]),
    "transient phase": models.MAP([[-2, 1], [0, -0.5]], [[1, 0], [0, 0.5]]),
}


@pytest.mark.parametrize("name", ARRIVALS)
def test_a_gamma_service_of_whole_shape_is_its_erlang_form(name):
    ours, truth = (
        models.Queue(ARRIVALS[name], service).solve()
        for service in (disguised_erlang(3, 1), models.erlang(3, 3))
    )
    for measure in ("queue_length", "arrival_distribution"):
        found, exact = getattr(ours, measure)(), getattr(truth, measure)()
        for call in ("pmf", "cdf", "sf"):
            k = [0, 1, 2, 7, 40, 150]
            assert_allclose(getattr(found, call)(k), getattr(exact, call)(k), rtol=1e-9)
        assert_allclose([found.mean(), found.moment(3)], [exact.mean(), exact.moment(3)], 1e-9)
    assert_allclose(ours.mean_waiting_time(), truth.mean_waiting_time(), rtol=1e-9)
    for measure in ("waiting_time", "response_time"):
        found, exact = getattr(ours, measure)(), getattr(truth, measure)()
        assert_allclose([found.mean(), found.moment(3)], [exact.mean(), exact.moment(3)], 1e-9)
        assert_allclose(found.sf([0, 0.01, 3, 200]), exact.sf([0, 0.01, 3, 200]), rtol=1e-7)
        assert_allclose(found.pdf(2), exact.pdf(2), rtol=1e-7)


def test_bursts_with_a_heavy_tail_agree_between_levels_moments_and_work():
    time = stats.lognorm(0.6, scale=0.4)
    result = models.Queue(BURSTY.batched([0.8, 0.2]), time).solve()
    length, k = result.queue_length(), np.arange(800)
    assert_allclose(length.pmf(k) @ k, length.mean(), rtol=1e-9)
    assert_allclose(length.levels(800).sum(axis=0), [5 / 6, 1 / 6], rtol=1e-11)
    assert_allclose(result.waiting_time().mean(), result.mean_waiting_time(), rtol=1e-10)


@pytest.mark.parametrize("sigma", [1.5, 2.5])
def test_phases_that_change_nothing_leave_the_poisson_queue(sigma):
    time = stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2))
    ours, truth = (
        models.Queue(arrivals, time).solve().queue_length()
        for arrivals in (
            models.mmpp([[-0.01, 0.01], [0.002, -0.002]], [0.7, 0.7]),
            models.poisson(0.7),
        )
    )
    assert_allclose(
        [*ours.sf([0, 9, 200]), ours.mean()], [*truth.sf([0, 9, 200]), truth.mean()], 1e-9
    )


def test_the_wait_of_m_d_1_is_erlangs():
    def tail(x):
        steps = [mpmath.mpf(0.8) * (k - mpmath.mpf(x)) for k in range(int(x) + 1)]
        terms = (mpmath.exp(-y) * y**k / mpmath.factorial(k) for k, y in enumerate(steps))
        return 1 - (1 - mpmath.mpf(0.8)) * sum(terms)

    result = models.Queue(models.poisson(0.8), models.deterministic(1)).solve()
    x = np.array([0, 0.25, 1, 2, 7.5, 200])
    with mpmath.workdps(250):
        truth = [float(tail(t)) for t in x]
    assert_allclose(result.waiting_time().sf(x), truth, rtol=1e-11)
    assert_allclose(result.response_time().sf([0.99, *(x + 1)]), [1, *truth], rtol=1e-11)
    assert_allclose(result.waiting_time().pdf(0.5), 0.2 * 0.8 * math.exp(0.4), rtol=1e-11)
    assert_allclose(result.waiting_time().isf(truth[-1]), 200, rtol=1e-11)
    busy = result.busy_period()
    assert_allclose(busy.cdf([0.9, 1, 2.5]), np.cumsum([0, math.exp(-0.8), 0.8 * math.exp(-1.6)]))
    assert_allclose(busy.sf(np.arange(3000)).sum(), 5, rtol=1e-11)
    assert busy.ppf(0.5) == 2


def test_the_wait_for_a_constant_service_integrates_to_its_moments():
    wait = models.Queue(ARRIVALS["batches"], models.deterministic(0.5)).solve().waiting_time()
    points, weights = np.polynomial.legendre.leggauss(12)
    x = (np.arange(80)[:, None] + (points + 1) / 2) / 2
    tail = wait.sf(x) * weights / 4
    assert_allclose([tail.sum(), 2 * (x * tail).sum()], [wait.mean(), wait.moment(2)], rtol=1e-10)


def test_a_batch_that_finds_the_queue_empty_has_atoms():
    batches = models.poisson(1e-12).batched([0, 0, 0, 1])
    result = models.Queue(batches, models.deterministic(0.1)).solve()
    assert_allclose(result.waiting_time().cdf([0, 0.1, 0.29, 0.3]), [0.25, 0.5, 0.75, 1])


def test_a_tail_below_the_error_of_the_inversion_has_no_quantile():
    wait = models.Queue(models.poisson(0.1), stats.lognorm(1)).solve().waiting_time()
    assert_allclose(wait.sf(wait.ppf(0.999)), 1e-3, rtol=1e-6)
    with pytest.raises(smc.ConvergenceError, match="less far out"):
        wait.isf(1e-14)


@pytest.mark.parametrize("load", [0.02, 0.5, 0.999])
def test_d_m_1(load):
    root = float(-load * mpmath.lambertw(-mpmath.exp(-1 / mpmath.mpf(load)) / load))
    queue = models.Queue(models.deterministic(1 / load), models.exponential(1))
    result, k, x = models.result_of(smc.stationary(queue.chain)), np.arange(5), np.array([0, 1, 99])
    assert_allclose(result.arrival_distribution().pmf(k), (1 - root) * root**k, rtol=1e-10)
    assert_allclose(result.queue_length().sf(k), load * root**k, rtol=1e-10)
    assert_allclose(result.waiting_time().sf(x), root * np.exp((root - 1) * x), rtol=1e-10)
    assert_allclose(result.response_time().sf(x), np.exp((root - 1) * x), rtol=1e-10)
    assert_allclose(result.mean_waiting_time(), root / (1 - root), rtol=1e-10)
    assert_allclose(result.mean_queue_length(), load / (1 - root), rtol=1e-10)


@pytest.mark.parametrize("name", ["gamma 1/2", "lognormal 2", "Pareto", "Weibull"])
def test_gi_m_1(name):
    time = TIMES[name]
    rate = 1 / (0.85 * time.mean())

    def lost(s):
        """1 - the transform, by parts."""
        parts = np.append(0, np.geomspace(2.0**-30, 2.0**20, 51))
        x, w = np.polynomial.legendre.leggauss(30)
        half = np.diff(parts)[:, None] / 2
        nodes = parts[:-1, None] + half * (1 + x)
        return s * (half * w * np.exp(-s * nodes) * time.sf(nodes)).sum()

    gap = brentq(lambda y: lost(rate * y) - y, 1e-3, 1, xtol=1e-16)
    result = models.Queue(time, models.exponential(rate)).solve()
    assert_allclose(result.waiting_time().sf(9), (1 - gap) * np.exp(-gap * rate * 9), rtol=1e-10)
    assert_allclose(result.mean_queue_length(), 0.85 / gap, rtol=1e-10)


@pytest.mark.parametrize(
    "service", [models.erlang(4, 4), models.hyperexponential([0.99, 0.01], [2, 0.02])]
)
def test_gamma_gaps_of_whole_shape_are_their_erlang_form(service):
    ours, truth = (
        models.Queue(gaps, service).solve()
        for gaps in (disguised_erlang(2, 1.2), models.erlang(2, 1 / 0.6))
    )
    for measure in ("queue_length", "arrival_distribution", "waiting_time", "response_time"):
        found, exact = getattr(ours, measure)(), getattr(truth, measure)()
        assert_allclose(found.sf([0, 1, 5, 300]), exact.sf([0, 1, 5, 300]), rtol=1e-9)
        assert_allclose([found.cdf(0), found.var()], [exact.cdf(0), exact.var()], rtol=1e-9)


def test_the_distributions_keep_the_contract():
    result = models.Queue(models.poisson(0.5), disguised_erlang(1, 1)).solve()
    check_contract(result.queue_length(), stats.geom(0.5, loc=-1))
    check_contract(result.arrival_distribution(), stats.geom(0.5, loc=-1))
    constant = models.deterministic(2)
    assert (constant.mean(), constant.moment(3), constant.var(), constant.rvs()) == (2, 8, 0, 2)
    assert constant.cdf([1.9, 2]).tolist() == constant.sf([2, 1.9]).tolist() == [0, 1]


def test_a_chain_with_a_long_tail_is_pickled_whole_and_never_saved_truncated(tmp_path):
    queue = models.Queue(models.poisson(0.1), stats.lognorm(2))
    result = queue.solve()
    assert pickle.loads(pickle.dumps(result)).mean_waiting_time() == result.mean_waiting_time()
    assert (
        smc.stationary(pickle.loads(pickle.dumps(queue.chain))).mean() == result.mean_queue_length()
    )
    with pytest.raises(smc.InvalidOptionError, match="cannot be saved"):
        smc.save(tmp_path / "long.npz", queue.chain)
    smc.save(
        tmp_path / "short.npz", models.Queue(models.poisson(0.8), models.deterministic(1)).chain
    )
    assert_allclose(smc.stationary(smc.load(tmp_path / "short.npz")).mean(), 2.4)


@pytest.mark.parametrize(
    "parts", [(models.poisson(0.14), stats.lognorm(2)), (stats.lognorm(1), models.exponential(0.6))]
)
def test_an_overloaded_queue_has_no_distribution(parts):
    with pytest.raises(smc.NotErgodicError, match=r"load 1\.0"):
        models.Queue(*parts).solve()
    with pytest.raises(smc.NotErgodicError):
        smc.stationary(models.Queue(*parts).chain)


@pytest.mark.parametrize(
    ("time", "words"),
    [
        (stats.norm(5), "can be negative"),
        (stats.gamma, "Give it its parameters"),
        (stats.gamma(-1), "outside their range"),
        (stats.gamma([1, 2]), "arrays"),
        (stats.pareto(0.9), "needs a finite one"),
        (stats.poisson(2), "is 0 with probability"),
    ],
)
def test_a_bad_time_is_named(time, words):
    with pytest.raises(smc.InvalidOptionError, match=f"service.*{words}"):
        models.Queue(models.poisson(0.01), time)


@pytest.mark.parametrize("shape", [1.01, 1.05, 2.02, 3.01])
def test_a_moment_that_lies_past_the_range_of_floating_point(shape):
    time = stats.pareto(shape)
    result = models.Queue(models.poisson(0.7 / time.mean()), time).solve()
    assert_allclose(result.queue_length().sf(0), 0.7, rtol=1e-11)
    wait = 0.7 / time.mean() * shape / (shape - 2) / 0.6 if shape > 2 else math.inf
    assert_allclose([result.mean_waiting_time(), result.waiting_time().mean()], wait, rtol=1e-11)
    assert "is taken to go on as the power" in result.diagnostics.assumptions[0]


def test_bursts_with_a_mean_that_barely_exists():
    time, arrivals = stats.pareto(1.05, scale=0.04), models.mmpp([[-1, 1], [2, -2]], [0.7, 0.7])
    ours, exact = (models.Queue(each, time).solve() for each in (arrivals, models.poisson(0.7)))
    assert_allclose(ours.queue_length().sf([0, 50]), exact.queue_length().sf([0, 50]), rtol=1e-10)
    assert_allclose(ours.waiting_time().sf([1, 1e9]), exact.waiting_time().sf([1, 1e9]), rtol=1e-9)


def test_a_moment_whose_tail_is_unknown_is_refused():
    wait = models.Queue(models.poisson(1e-6), stats.lognorm(4)).solve().waiting_time()
    with pytest.raises(smc.ConvergenceError, match="past the range of floating point"):
        wait.moment(12)
