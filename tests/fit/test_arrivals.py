"""Arrival processes and workloads, recovered from the traces of known models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc import fit, models
from tests.closeness import approx
from tests.fit.traces import FLIPS, RATES, log_likelihood, modulated

TRUTH = models.mmpp(FLIPS, RATES)
TIMES, PHASES = modulated(FLIPS, RATES, 30_000, seed=1)


def response(process, load):
    time = models.Queue(process, models.exponential(process.rate / load)).solve().response_time()
    return time.mean() * process.rate, time.ppf(0.99) * process.rate


def test_a_modulated_process_is_recovered_with_its_order():
    times = TIMES[:8000]
    fitted, gaps = fit.arrivals(times), np.diff(times)
    assert (fitted.phases, fitted.rate) == (2, approx(1 / gaps.mean(), rel=1e-12))
    assert (
        log_likelihood(gaps, fitted.d0, fitted.d1) > log_likelihood(gaps, TRUTH.d0, TRUTH.d1) - 2e-4
    )
    # Many pairs (D0, D1) are the same process, but the eigenvalues of D0 belong to the process.
    assert_allclose(*(np.sort(np.linalg.eigvals(each.d0)) for each in (fitted, TRUTH)), rtol=0.06)
    assert_array_equal(fit.arrivals(times[::-1], 2).d1, fit.arrivals(times, 2).d1)


def test_regular_arrivals_get_phases_in_series():
    gaps = np.random.default_rng(1).gamma(3, 1.0, 5000)
    gap = fit.arrivals(gaps.cumsum(), 3).interarrival_time()
    assert gap.var() / gap.mean() ** 2 == approx(1 / 3, rel=0.06)


@pytest.mark.parametrize("aim", ["likelihood", "queue"])
@pytest.mark.parametrize("form", ["exact", "coarse clock", "counts", "dates"])
def test_the_queues_of_the_fit_are_those_of_the_model(aim, form):
    given = {
        "exact": {"timestamps": TIMES},
        "coarse clock": {"timestamps": 1.7e9 + np.floor(TIMES)},
        "counts": {"counts": np.bincount((TIMES / 0.5).astype(int)), "interval": 0.5},
        "dates": {"timestamps": pd.Timestamp("2026-01-01", tz="UTC") + pd.to_timedelta(TIMES, "s")},
    }[form]
    fitted = fit.arrivals(phases=2, aim=aim, **given)
    assert fitted.rate == approx(len(TIMES) / TIMES[-1], rel=1e-3)
    for load in (0.2, 0.5):
        assert_allclose(response(fitted, load), response(TRUTH, load), rtol=0.15)


def test_the_queue_aim_follows_bursts_that_no_small_map_generates():
    """Bursts have Pareto sizes. The truth is Lindley's recursion on the looped trace."""
    rng = np.random.default_rng(3)
    sizes = np.minimum(rng.pareto(1.2, 1500) + 1, 300).astype(int)
    starts = np.repeat(rng.exponential(20, 1500).cumsum(), sizes)
    gaps = np.diff(np.sort(starts + rng.random(len(starts)) * np.repeat(sizes, sizes) / 3))
    fitted = fit.arrivals(gaps.cumsum(), 4, "queue")
    for load in (0.2, 0.35, 0.5):
        services = rng.exponential(load, 400_000)
        walk = np.r_[0, np.cumsum(services[:-1] - np.resize(gaps / gaps.mean(), 399_999))]
        times = walk - np.minimum.accumulate(walk) + services
        assert_allclose(response(fitted, load), (times.mean(), np.quantile(times, 0.99)), rtol=0.25)


def test_with_services_the_fit_follows_the_work():
    """The jobs of the busy phase are so much shorter that work comes at an even pace."""
    times, phases = modulated(FLIPS / 100, RATES / [1, 4], 40_000, seed=2)
    services = np.random.default_rng(3).exponential(8 / (RATES / [1, 4])[phases])
    with warnings.catch_warnings(action="ignore", category=smc.UnverifiedWarning):
        blind = fit.arrivals(times, 3, "queue")
    needed, service = (
        fit.fewest_servers(times, services, 1),
        models.exponential(1 / services.mean()),
    )
    assert fit.fewest_servers(blind, service, 1) > needed + 4
    assert abs(fit.queue(times, services, wait=1, phases=3).servers - needed) <= 1


def test_a_workload_knows_when_the_long_jobs_come():
    services = np.random.default_rng(2).exponential(np.array([0.02, 0.2])[PHASES])
    arrivals, service = fit.workload(TIMES, services, 2, service_phases=1)
    # A class is hidden, so the mean service is known only for each phase of the arrivals.
    rates = np.array([arrivals.marks[name].sum(axis=1) for name in service])
    by_phase = [time.mean() for time in service.values()] @ rates / rates.sum(axis=0)
    assert min(by_phase) < 0.04
    assert max(by_phase) == approx(0.2, rel=0.03)
    load = sum(arrivals.rates[name] * service[name].mean() for name in service)
    assert load == approx(services.mean() / np.diff(TIMES).mean(), rel=1e-6)
    seen = fit.replay(TIMES, services).mean_waiting_time()
    assert models.Queue(arrivals, service).solve().mean_waiting_time() == approx(seen, rel=0.15)
    apart = models.Queue(fit.arrivals(TIMES, 2), fit.phase_type(services, 2)).solve()
    assert apart.mean_waiting_time() < 0.6 * seen


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"timestamps": np.arange(100.0)}, "constant"),
        ({"timestamps": np.zeros(100)}, "constant"),
        ({"timestamps": [1, 2]}, "too few"),
        ({"timestamps": []}, "too few"),
        ({"timestamps": TIMES[:50], "phases": 8}, "too few"),
        ({"timestamps": TIMES, "aim": "queues"}, "Did you mean 'queue'"),
        ({"counts": [1, 2.5]}, "whole number"),
        ({"counts": [1, -2]}, "negative"),
        ({}, "either"),
    ],
)
def test_bad_traces_are_refused(given, cause):
    with pytest.raises(smc.InvalidOptionError, match=cause):
        fit.arrivals(**given)
