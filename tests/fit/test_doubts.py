"""What the data cannot support is refused, or said."""

from datetime import timedelta

import numpy as np
import pytest

import smc
from smc import fit
from tests.closeness import approx

GAPS, SERVICES = np.random.default_rng(3).exponential(1, (2, 3000))


def test_gaps_are_not_taken_for_times_in_silence():
    with pytest.warns(UserWarning, match="cumulative sum"):
        fit.arrivals(GAPS, 1)
    with pytest.warns(UserWarning, match="cumulative sum"):
        fit.replay(GAPS, SERVICES)
    shuffled = np.random.default_rng(1).permutation(GAPS.cumsum())
    assert fit.arrivals(shuffled, 1).rate == approx(1 / GAPS[1:].mean(), rel=1e-9)


def test_only_points_in_time_count_from_the_earliest():
    dates = np.datetime64("2026-05-03") + np.arange(10) * np.timedelta64(1, "s")
    with pytest.raises(smc.InvalidOptionError, match="services holds dates"):
        fit.replay(dates, dates)
    large = (1e17 * (1 + GAPS)).astype(np.int64)
    assert fit.phase_type(large, 1).mean() == approx(large.mean(), rel=1e-6)


def test_an_interval_may_be_a_duration():
    process = fit.arrivals(phases=1, counts=[4, 8] * 20, interval=timedelta(minutes=1))
    assert process.rate == approx(0.1, rel=1e-12)


def test_gaps_that_differ_by_rounding_are_constant():
    with pytest.raises(smc.InvalidOptionError, match="constant"):
        fit.arrivals(1.7e9 + 0.1 * np.arange(3000), 2)


@pytest.mark.parametrize("limit", [3, 5, 20])
def test_the_error_estimate_covers_what_censoring_hides(limit):
    samples = np.random.default_rng(1).lognormal(0, 1.5, 3000)
    time = fit.phase_type(np.minimum(samples, limit), 3, censored=samples > limit)
    assert abs(time.mean() / np.exp(1.125) - 1) < time.diagnostics.error_estimate < 2


def test_a_mean_that_is_mostly_extrapolated_gives_a_warning():
    never = SERVICES > 1
    with pytest.warns(smc.UnverifiedWarning, match="past the largest sample"):
        fit.phase_type(np.where(never, 10, GAPS), 2, censored=never)


def test_times_that_vary_too_little_give_a_warning():
    with pytest.warns(smc.UnverifiedWarning, match="vary less than a time of 10 phases"):
        fit.phase_type(10 + GAPS / 10)
    with pytest.warns(smc.UnverifiedWarning, match="services vary less"):
        fit.queue(GAPS.cumsum(), np.full(3000, 20.0), 30, phases=1, aim="likelihood")


def test_servers_that_the_replay_contradicts_give_a_warning():
    services = np.where(np.arange(3000) % 500 < 100, 20, 0.5) * SERVICES
    with pytest.warns(smc.UnverifiedWarning, match="servers, and the replay"):
        fit.queue(GAPS.cumsum(), services, wait=1, phases=1, aim="likelihood")
    with pytest.warns(smc.UnverifiedWarning, match="if the clock is coarse"):
        fit.queue(GAPS.cumsum() // 10 * 10, SERVICES, wait=1, phases=1, aim="likelihood")


@pytest.mark.parametrize(
    ("moments", "phases"),
    [([1, 10, 1e6], 2), ([1, 1e3, 1e12], 2), ([1, 2.001, 50], 2), ([1, 2.0000001, 6], 3)],
)
def test_extreme_moments_get_the_fewest_phases(moments, phases):
    """With m1 = 1 and m2 > 2, n phases suffice if and only if m3 > m2² (n + 1) / n."""
    time = fit.moments(moments)
    assert time.phases == phases
    assert [time.moment(r) for r in (1, 2, 3)] == approx(moments, rel=1e-9)
