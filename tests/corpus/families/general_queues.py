"""Queues with a general time, against closed forms and chains solved in extended precision."""

import math

import mpmath
import numpy as np
from scipy import stats

from smc import models
from tests.corpus.models import Checked, family
from tests.models.general import truth


def _lognormal(sigma):
    return stats.lognorm(sigma), lambda r: mpmath.exp(mpmath.mpf(sigma) ** 2 * r**2 / 2)


def _gamma(shape, scale):
    return stats.gamma(shape, scale=scale), lambda r: mpmath.rf(shape, r) * mpmath.mpf(scale) ** r


def _weibull(shape):
    return stats.weibull_min(shape), lambda r: mpmath.gamma(1 + r / mpmath.mpf(shape))


def _pareto(shape):
    return stats.pareto(shape), lambda r: mpmath.mpf(shape) / (mpmath.mpf(shape) - r)


# Each time with the function that gives its first two moments.
TIMES = {
    "constant": (models.deterministic(0.3), lambda r: mpmath.mpf(0.3) ** r),
    "uniform": (stats.uniform(1, 2), lambda r: mpmath.mpf(3 ** (r + 1) - 1) / (2 * r + 2)),
    "geometric": (stats.geom(0.25), lambda r: mpmath.mpf([4, 28][r - 1])),
    "lognormal 0.1": _lognormal(0.1),
    "lognormal 2": _lognormal(2),
    "gamma 0.05": _gamma(0.05, 1e-6),
    "gamma 400.5": _gamma(400.5, 1e3),
    "Weibull 0.3": _weibull(0.3),
    "Pareto 2.05": _pareto(2.05),
}


def _compare(report, result, length, waiting, throughput):
    """The means of the result and of each of its distributions, with their own estimates."""
    jobs, wait, response = result.distributions().values()
    for name, part, mean, right in (
        ("mean length", result, result.mean_queue_length(), length),
        ("mean wait", result, result.mean_waiting_time(), waiting / throughput),
        ("length", jobs, jobs.mean(), length),
        ("wait", wait, wait.mean(), waiting / throughput),
        ("response", response, response.mean(), length / throughput),
    ):
        estimate = part.diagnostics.error_estimate
        report.compare(name, mean, float(right), tolerance=1e-8, estimate=estimate)


def _compare_levels(report, result, masses, servers, throughput):
    k = np.arange(len(masses))
    _compare(report, result, k @ masses, (k - servers).clip(0) @ masses, throughput)
    shown = np.flatnonzero(masses[: max(len(masses) // 2, 2)] > 1e-250)
    report.compare("pmf", result.queue_length().pmf(shown), masses[shown], tolerance=1e-9)


def _random_arrivals(pick, rate, largest=1):
    """Phases whose rates of change differ by up to four decades."""
    m, rng = pick(phases=[1, 2, 3]), pick.rng
    moves = rng.random((m, m)) * 10.0 ** rng.integers(-2, 2, (m, m))
    arriving = rng.random((largest, m, m)) * (np.eye(m) + 0.1)
    np.fill_diagonal(moves, 0)
    blocks = np.concatenate([[moves - np.diag(moves.sum(1) + arriving.sum((0, 2)))], arriving])
    return models.BMAP(blocks * (rate / models.BMAP(blocks).rate))


@family(quick=(0, 4), cases=45)
def m_g_1(pick):
    time, moment = TIMES[pick(time=list(TIMES))]
    rate = pick(load=[0.9, 1e-6, 0.5, 0.999, 1 - 1e-5]) / time.mean()

    def run(report):
        result = models.Queue(models.poisson(rate), time).solve()
        with mpmath.workdps(40):
            load = rate * moment(1)
            waiting = mpmath.mpf(rate) ** 2 * moment(2) / (2 * (1 - load))
            _compare(report, result, waiting + load, waiting, rate)
            busy, right = result.busy_period(), float(moment(1) / (1 - load))
        estimate = busy.diagnostics.error_estimate
        report.compare("busy period", busy.mean(), right, tolerance=1e-8, estimate=estimate)

    return Checked(run)


@family(cases=24)
def map_g_1(pick):
    arrivals, phases = _random_arrivals(pick, pick(load=[0.3, 1e-3, 0.45])), pick(shape=[1, 2])

    def run(report):
        result = models.Queue(arrivals, truth.disguised_erlang(phases, 1)).solve()
        top = 2 * int(result.queue_length().isf(1e-22)) + 20
        levels = truth.erlang_service(arrivals, phases, 1, top)
        _compare_levels(report, result, levels.sum(axis=1), 1, arrivals.rate)

    return Checked(run)


@family(cases=40)
def map_g_1_k(pick):
    arrivals = _random_arrivals(pick, pick(load=[0.9, 0.01, 1, 7]))
    phases, capacity = pick(shape=[1, 4]), pick(capacity=[12, 2, 100, 5, 40])

    def run(report):
        service = truth.disguised_erlang(phases, 1)
        result = models.Queue(arrivals, service, capacity=capacity).solve()
        levels = truth.erlang_service(arrivals, phases, 1, capacity)
        flows = levels @ arrivals.blocks[1].sum(axis=1)
        _compare_levels(report, result, levels.sum(axis=1), 1, flows[:-1].sum())
        estimate = result.diagnostics.error_estimate
        report.compare(
            "loss", result.loss_probability(), flows[-1] / flows.sum(), estimate=estimate
        )

    return Checked(run)


@family(cases=24)
def bmap_d_c(pick):
    servers = pick(servers=[2, 5, 20, 1])
    rate = servers * pick(load=[0.5, 0.02, 0.7])
    arrivals = _random_arrivals(pick, rate, pick(batch=[1, 3]))

    def run(report):
        result = models.Queue(arrivals, models.deterministic(1), servers=servers).solve()
        top = min(2 * int(result.queue_length().isf(1e-22)) + 60, 900)
        levels = truth.crommelin(arrivals, 1, servers, top)
        _compare_levels(report, result, levels.sum(axis=1), servers, arrivals.rate)

    return Checked(run)


@family(cases=24)
def gi_m_c(pick):
    servers, phases = pick(servers=[3, 1, 25, 120]), pick(shape=[2, 1, 3])
    mean = 1 / (servers * pick(load=[0.8, 0.05, 0.5, 0.9, 0.3]))

    def run(report):
        gaps = truth.disguised_erlang(phases, mean)
        result = models.Queue(gaps, models.exponential(1), servers=servers).solve()
        levels = truth.erlang_gaps(phases, mean, servers, 2 * servers + 700)
        _compare_levels(report, result, levels.sum(axis=1), servers, 1 / truth.LONG(mean))

    return Checked(run)


@family(cases=40)
def erlang_a_by_quadrature(pick):
    servers, leaving = pick(servers=[4, 1, 50, 2000]), pick(leaving=[1, 0.125, 64])
    rate = servers * pick(load=[1, 0.2, 0.95, 1.1, 3])

    def run(report):
        patience = stats.weibull_min(1, scale=1 / leaving)
        service = models.exponential(1)
        queue = models.Queue(models.poisson(rate), service, servers=servers, patience=patience)
        result = queue.solve()
        pi = truth.erlang_a(rate, servers, leaving, int(2 * rate / leaving) + 2 * servers + 900)
        if (waiting := (np.arange(len(pi)) - servers).clip(0) @ pi) < 1e-250:
            report.compare("mean length", result.mean_queue_length(), rate)
            return
        _compare_levels(report, result, pi, servers, rate)
        share, estimate = leaving * waiting / rate, result.diagnostics.error_estimate
        report.compare("abandoned", result.abandonment_probability(), share, estimate=estimate)

    return Checked(run)


@family(cases=27)
def erlang_b_with_any_service(pick):
    time, moment = TIMES[pick(time=list(TIMES))]
    servers = pick(servers=[10, math.inf, 1, 3000])
    rate = pick(load=[0.9, 20, 0.7]) * min(servers, 3000) / time.mean()

    def run(report):
        result = models.Queue(models.poisson(rate), time, servers=servers, capacity=servers).solve()
        with mpmath.workdps(40):
            offered, loss = rate * moment(1), mpmath.mpf(servers < math.inf)
            for k in range(1, servers + 1) if loss else ():
                loss = offered * loss / (k + offered * loss)
            _compare(report, result, offered * (1 - loss), 0, rate * (1 - loss))
        estimate = result.diagnostics.error_estimate
        report.compare("loss", result.loss_probability(), float(loss), estimate=estimate)

    return Checked(run)
