"""The replay of a trace, and a model beside it."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc import fit, models
from smc.fit._statistics import dispersion_of
from tests.closeness import approx
from tests.fit.traces import FLIPS, RATES, modulated, waits_by_hand
from tests.values import assert_is_a_value

GAPS, SERVICES = np.random.default_rng(1).exponential([[0.5], [1]], (2, 200_000))


@pytest.mark.parametrize(("servers", "capacity"), [(1, None), (3, None), (1, 1), (2, 5), (5, 5)])
def test_waits_and_losses_are_those_found_by_hand(servers, capacity):
    rng = np.random.default_rng(servers)
    # Whole numbers make ties between arrivals and departures.
    times, services = np.sort(rng.integers(0, 300, 400)), rng.integers(0, 2 * servers, 400)
    result = fit.replay(times, services, servers, capacity)
    waits = waits_by_hand(times, services, servers, capacity or np.inf)
    assert_array_equal(result.waits, waits)
    assert result.loss_probability() == np.isnan(waits).mean()
    ends = times + waits + services
    found = [(ends[:job] > times[job]).sum() for job in range(400)]
    assert_allclose(
        result.arrival_distribution().pmf(range(max(found) + 1)), np.bincount(found) / 400
    )
    moments = np.arange(times[0], max(np.nanmax(ends), times[-1]))[:, None]
    present = ((times <= moments) & (ends > moments)).sum(axis=1)
    assert_allclose(
        result.queue_length().pmf(range(max(present) + 1)), np.bincount(present) / len(present)
    )
    assert result.mean_queue_length() == approx(present.mean(), rel=1e-14)
    q = np.array([0.1, 0.5, 0.99])
    assert_array_equal(
        result.waiting_time().ppf(q), np.nanquantile(waits, q, method="inverted_cdf")
    )
    assert result.waiting_time().isf(0.013) == result.waiting_time().ppf(0.987)


def test_a_long_trace_gives_erlangs_formulas():
    times = GAPS.cumsum()
    assert fit.replay(times, SERVICES, 3).waiting_time().sf(0) == approx(4 / 9, rel=0.02)
    assert fit.replay(times, SERVICES, 3, 3).loss_probability() == approx(4 / 19, rel=0.02)
    assert fit.replay(times, SERVICES, math.inf).queue_length().var() == approx(2, rel=0.02)
    assert fit.replay(4 * times, SERVICES).busy_period().mean() == approx(2, rel=0.02)
    order = np.random.default_rng(2).permutation(1000)
    assert_array_equal(
        fit.replay(times[order], SERVICES[order]).waits,
        fit.replay(times[:1000], SERVICES[:1000]).waits,
    )


def test_a_replay_is_a_value():
    questions = [lambda r: r.queue_length().sf(2), lambda r: r.diagnostics.error_estimate]
    assert_is_a_value(lambda: fit.replay(GAPS[:500].cumsum(), SERVICES[:500], 3), questions)


def test_the_dispersion_of_a_modulated_process():
    windows, (a, b) = np.array([0.1, 5, 1e4]), -FLIPS.diagonal()
    spread = 2 * a * b * (RATES[0] - RATES[1]) ** 2 / (a + b) ** 2 / (b * RATES[0] + a * RATES[1])
    truth = 1 + spread * (1 + np.expm1(-(a + b) * windows) / ((a + b) * windows))
    assert_allclose(dispersion_of(models.mmpp(FLIPS, RATES), windows), truth, rtol=1e-10)
    assert_allclose(dispersion_of(models.poisson(1).batched([0.5, 0.5]), windows), 2.5 / 1.5)


def test_the_right_model_agrees_and_poissons_is_far_off(recwarn):
    times, _ = modulated(FLIPS, RATES, 40_000, seed=1)
    services, service = SERVICES[:40_000], models.exponential(1)
    table = fit.compare(
        models.Queue(models.mmpp(FLIPS, RATES), service, servers=4), times, services
    )
    assert not recwarn.list
    for name in ("mean waiting time", "99% response time", "dispersion of counts in 10 mean gaps"):
        assert table[name][0] == approx(table[name][1], rel=0.15)
    assert "99% waiting time" in repr(table)
    assert len(smc.plots.comparison(table).axes) == 4
    for rate in (1, 5):
        with pytest.warns(smc.UnverifiedWarning, match="far off"):
            fit.compare(models.Queue(models.poisson(rate), service, servers=4), times, services)


def test_a_trend_is_named():
    times = (GAPS[:20_000] * np.linspace(1.3, 0.7, 20_000)).cumsum()
    queue = models.Queue(models.poisson(2), models.exponential(1), servers=8)
    with pytest.warns(smc.UnverifiedWarning, match="trend .* arrival rate"):
        assert len(fit.compare(queue, times, SERVICES[:20_000]).warnings) == 1


def test_the_fewest_servers_by_erlangs_formula():
    def share_waiting(servers, load=10.0, wait=0.1):
        last = load**servers / math.factorial(servers) * servers / (servers - load)
        rest = sum(load**k / math.factorial(k) for k in range(servers))
        return last / (last + rest) * math.exp(-(servers - load) * wait)

    for share in (0.5, 0.9, 0.9999):
        truth = next(c for c in range(11, 99) if share_waiting(c) <= 1 - share)
        assert fit.fewest_servers(models.poisson(10), models.exponential(1), 0.1, share) == truth


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (([1, 2], [1]), "services has 1"),
        (([1, 2], [1, -1]), "negative"),
        (([], []), "empty"),
        (([1, 2], [1, 1], 0), "servers"),
        (([1, 2], [1, 1], 3, 2), "less than the 3 servers"),
    ],
)
def test_bad_replays_are_refused(given, cause):
    with pytest.raises(smc.InvalidOptionError, match=cause):
        fit.replay(*given)
