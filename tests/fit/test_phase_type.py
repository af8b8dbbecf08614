"""Phase-type distributions from samples and from moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import expm

import smc
from smc import fit, models
from smc.fit import _likelihood
from smc.fit._grid import Grid
from tests.closeness import approx

KNOWN = {
    "exponential": models.exponential(3.0),
    "erlang": models.erlang(4, 1e-6),
    "eight decades": models.PhaseType([0.5, 0.3, 0.2], np.diag([-1e4, -1.0, -1e-4])),
    "coxian": models.PhaseType([1, 0, 0], [[-5, 5, 0], [0, -5, 0.5], [0, 0, -0.1]]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_distribution_is_recovered_with_its_order(name):
    truth = KNOWN[name]
    samples = truth.rvs(20_000, rng=1)
    fitted = fit.phase_type(samples)
    assert fitted.phases == truth.phases
    assert np.log(fitted.pdf(samples)).mean() > np.log(truth.pdf(samples)).mean() - 1e-4
    points = truth.ppf([0.1, 0.4, 0.7, 0.95])
    assert_allclose(fitted.cdf(points), truth.cdf(points), rtol=0.05)
    assert fitted.mean() == approx(samples.mean(), rel=1e-3)
    assert fitted.mean() == approx(truth.mean(), rel=fitted.diagnostics.error_estimate)


def test_the_grid_holds_the_exponential_and_its_gradient():
    rng = np.random.default_rng(0)
    matrix = rng.random((3, 3)) * [[1e3], [1], [1e-3]]
    matrix -= np.diag(matrix.sum(axis=1) * 1.5)
    grid = Grid.covering(np.array([1e-4, 3e3]), 2)
    x = grid.first * 2.0 ** (np.arange(grid.points) // 4) * (1 + np.arange(grid.points) % 4 / 4)
    found = grid.exponential(np.eye(3), matrix)
    assert_allclose(found.values, expm(matrix * x[:, None, None]), rtol=1e-8)
    weights, direction = rng.random(found.values.shape), matrix * rng.random((3, 3))
    slope = (expm((matrix + 1e-20j * direction) * x[:, None, None]).imag * weights).sum() * 1e20
    assert (found.gradient(weights)[1] * direction).sum() == approx(slope, rel=1e-7)


def test_the_unit_and_the_seed():
    samples = stats.lognorm(1.5).rvs(3000, random_state=1)
    seconds, nanoseconds = fit.phase_type(samples, 4), fit.phase_type(1e9 * samples, 4)
    assert_allclose(nanoseconds.ppf([0.5, 0.99]), 1e9 * seconds.ppf([0.5, 0.99]), rtol=2e-3)
    assert_array_equal(fit.phase_type(samples, 4).matrix, seconds.matrix)


def test_weights_count_as_repeats():
    samples, counts = stats.gamma(2).rvs(500, random_state=1), np.arange(500) % 4
    weighted = fit.phase_type(samples, 2, weights=counts)
    repeated = fit.phase_type(np.repeat(samples, counts), 2)
    assert_allclose(weighted.sf([1, 5]), repeated.sf([1, 5]), rtol=1e-3)


def test_censored_samples():
    truth = models.erlang(3, 1.0)
    lives, limits = truth.rvs(20_000, rng=1), np.random.default_rng(2).uniform(0, 6, 20_000)
    seen, censored = np.minimum(lives, limits), lives > limits
    assert fit.phase_type(seen, 1, censored=censored).mean() == approx(
        seen.sum() / (~censored).sum(), rel=1e-7
    )
    assert fit.phase_type(seen, 3, censored=censored).mean() == approx(3, rel=0.02)


def test_zeros_are_an_atom_and_an_outlier_counts():
    samples = np.r_[np.zeros(1000), stats.expon.rvs(size=2999, random_state=1), 1e7]
    for phases in (1, 3):
        fitted = fit.phase_type(samples, phases)
        assert (fitted.cdf(0), fitted.mean()) == approx((0.25, samples.mean()), rel=1e-2)


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        ([1, -2, 3], {}, r"samples\[1\] is -2"),
        ([1, np.nan, 3], {}, r"samples\[1\] is nan"),
        ([2.0] * 50, {"phases": 2}, "constant"),
        ([2.0] * 50, {"phases": 1}, "constant"),
        ([], {}, "too few"),
        ([1, 2, 3], {"phases": 5}, "too few"),
        ([1, 2, 3], {"censored": [1, 1, 1]}, "too few"),
        ([1, 2, 3], {"weights": [1, 1]}, "weights has 2"),
        ([[1, 2], [3, 4]], {}, "vector"),
    ],
)
def test_bad_samples_are_refused(samples, options, cause):
    with pytest.raises(smc.InvalidOptionError, match=cause):
        fit.phase_type(samples, **options)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(_likelihood, "MAX_ROUNDS", 0)
    with pytest.warns(smc.UnverifiedWarning, match="did not converge"):
        fitted = fit.phase_type(stats.lognorm(1).rvs(500, random_state=1), 8)
    assert "did not converge" in fitted.diagnostics.assumptions[-1]


@pytest.mark.parametrize("seed", range(40))
def test_three_moments_need_no_more_phases_than_gave_them(seed):
    rng = np.random.default_rng(seed)
    rates = np.sort(10 ** rng.uniform(0, [0.3, 3][seed % 2], 1 + seed % 7))
    initial = rng.dirichlet(np.full(len(rates), 0.3))
    truth = models.PhaseType(initial, np.diag(-rates) + np.diag(rates[:-1], 1))
    moments = [truth.moment(r) for r in (1, 2, 3)]
    fitted = fit.moments(moments)
    assert fitted.phases <= truth.phases
    assert_allclose([fitted.moment(r) for r in (1, 2, 3)], moments, rtol=1e-9)


@pytest.mark.parametrize(
    ("moments", "phases"),
    [
        ([2], 1),
        ([2, 8, 48], 1),
        ([3, 12, 60], 3),  # Erlang
        ([1, 3, 13.6], 2),
        (
            [1, 3, 13.4],
            3,
        ),  # With two phases and cv² > 1, m3 > 3 m2² / 2 m1; with three, 4 m2² / 3 m1.
        ([1, 3, 11.9], 4),
        ([1, 1.25], 4),
    ],
)
def test_the_fewest_phases(moments, phases):
    fitted = fit.moments(moments)
    assert fitted.phases == phases
    assert_allclose([fitted.moment(r + 1) for r in range(len(moments))], moments, rtol=1e-9)


@pytest.mark.parametrize("moments", [[], [1, 1], [1, 0.5, 3], [1, 2, 3.9], [1, 2, 6, 24], [0]])
def test_impossible_moments_are_refused(moments):
    with pytest.raises(smc.InvalidOptionError, match="moment"):
        fit.moments(moments)
