import pickle

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import smc
from smc import models
from tests.closeness import approx


def test_erlang_is_the_gamma_distribution_in_both_tails():
    ours, gamma = models.erlang(5, 2.0), stats.gamma(5, scale=0.5)
    x = np.array([[1e-6, 0.1, 1.0], [2.5, 30.0, 300.0]])
    for name in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(ours, name)(x), getattr(gamma, name)(x), rtol=1e-12)
    q = [1e-30, 0.01, 0.5, 0.99, 1 - 1e-12]
    assert_allclose(ours.ppf(q), gamma.ppf(q), rtol=1e-12)
    assert_allclose([ours.moment(r) for r in range(5)], [gamma.moment(r) for r in range(5)])


def test_discrete_erlang_is_the_negative_binomial_distribution():
    ours, truth = models.discrete_erlang(3, 0.2), stats.nbinom(3, 0.2, loc=3)
    k = np.array([-1, 0, 2, 3, 3.5, 4, 40, 1000])
    for name in ("pmf", "cdf", "sf"):
        assert_allclose(getattr(ours, name)(k), getattr(truth, name)(k), rtol=1e-12)
    q = [0.001, 0.3, 0.999999]
    assert_array_equal(ours.ppf(q), truth.ppf(q))
    assert_array_equal(ours.ppf(ours.cdf(np.arange(3, 60))), np.arange(3, 60))
    assert_allclose([ours.moment(r) for r in range(5)], [truth.moment(r) for r in range(5)])


def test_the_ends_of_the_support():
    one = models.exponential(1)
    assert_array_equal(one.sf([-np.inf, -1, 0, 1e300, np.inf]), [1, 1, 1, 0, 0])
    assert_array_equal(one.ppf([0, 1]), [0, np.inf])
    assert one.sf([]).shape == (0,)
    assert models.discrete_erlang(4, 1).ppf([0.1, 1]).tolist() == [4, 4]
    with_atom = models.PhaseType([0.25], [[-1]])
    assert (with_atom.cdf(0), with_atom.ppf(0.7), with_atom.mean()) == (0.75, 0, 0.25)


def test_a_stiff_distribution_keeps_its_digits():
    matrix = [[-(2.0**30), 2.0**30, 0], [2.0**29, -(2.0**29) - 1, 1], [0, 2.0**-20, -(2.0**-19)]]
    ours = models.PhaseType([1, 0, 0], matrix)
    with mpmath.workdps(60):
        for x in (1e-3, 1e6, 1e8):
            tail = sum(mpmath.expm(mpmath.matrix(matrix) * x)[0, :])
            assert_allclose([ours.sf(x), ours.cdf(x)], [float(tail), float(1 - tail)], rtol=1e-12)


def test_named_families_have_their_tails():
    x = np.linspace(0, 9, 7)
    mixture = models.hyperexponential([0.3, 0.7], [1, 5])
    assert_allclose(mixture.sf(x), 0.3 * np.exp(-x) + 0.7 * np.exp(-5 * x))
    cox = models.coxian([2, 1], [0.25])
    assert_allclose(cox.sf(x), 0.75 * np.exp(-2 * x) + 0.25 * (2 * np.exp(-x) - np.exp(-2 * x)))


@pytest.mark.parametrize("spread", [0.01, 0.1, 0.26, 1 / 3, 0.4999, 0.5, 0.8, 1, 2.25, 1e6])
@pytest.mark.parametrize("mean", [1e-9, 3.0])
def test_the_fit_has_the_two_moments_and_the_fewest_phases(mean, spread):
    fit = models.fit_phase_type(mean, spread * mean**2)
    assert_allclose([fit.mean(), fit.var()], [mean, spread * mean**2], rtol=1e-12)
    assert_allclose(fit.std(), spread**0.5 * mean, rtol=1e-12)
    assert fit.phases == (1 if spread == 1 else max(2, np.ceil(round(1 / spread, 9))))


@pytest.mark.parametrize(
    "convert", [np.float32, np.asfortranarray, np.ndarray.tolist, sp.csr_array, np.int64]
)
def test_every_kind_of_array_is_read_and_left_alone(convert):
    given = np.array([[-2.0, 2], [1, -3]])
    given.flags.writeable = False
    distribution = pickle.loads(pickle.dumps(models.PhaseType([[1], [0]], convert(given))))
    assert_array_equal(distribution.matrix, given)
    assert distribution.mean() == approx(1.25)


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: models.PhaseType([1], [[0.5]]), smc.InvalidChainError, "DiscretePhaseType"),
        (lambda: models.PhaseType([1, 0], [[-1, 1], [1, -1]]), smc.InvalidChainError, "never ends"),
        (lambda: models.PhaseType([1, 1], -np.eye(2)), smc.InvalidChainError, "sums to 2"),
        (lambda: models.PhaseType([1], -np.eye(2)), smc.InvalidChainError, "length 2"),
        (lambda: models.PhaseType([1], [[np.nan]]), smc.InvalidChainError, "finite"),
        (lambda: models.DiscretePhaseType([1], [[-1]]), smc.InvalidChainError, "negative"),
        (lambda: models.exponential(0), smc.InvalidOptionError, "greater than 0"),
        (lambda: models.exponential("1"), smc.InvalidOptionError, "number"),
        (lambda: models.erlang(2.5, 1), smc.InvalidOptionError, "whole"),
        (lambda: models.coxian([1, 1], [1.5]), smc.InvalidOptionError, "at most 1"),
        (lambda: models.exponential(1).ppf("a"), smc.InvalidOptionError, "numbers"),
        (lambda: models.erlang(10**400, 1), smc.InvalidOptionError, "whole"),
        (lambda: models.erlang(10**9, 1), smc.SizeLimitError, "limit"),
        (lambda: models.fit_phase_type(1, 1e-12), smc.SizeLimitError, "limit"),
    ],
)
def test_bad_input_is_named(build, error, words):
    with pytest.raises(error, match=words):
        build()
