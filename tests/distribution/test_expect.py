"""`expect` goes on until the rest cannot matter, or says that it could not."""

import math

import numpy as np
import pytest
from scipy import stats

import smc
from smc import models
from tests.closeness import approx


def geometric(load):
    return smc.stationary(smc.QBD(1, -1 - load, load))


def test_a_rare_and_costly_event_is_counted():
    cost = geometric(0.9).expect(lambda k: (k == 0) + 1e20 * (k >= 450))
    assert cost == approx(0.1 + 1e20 * 0.9**450, rel=1e-11)


def test_a_function_may_take_only_one_number():
    assert geometric(0.5).expect(lambda k: math.exp(k / 2)) == approx(0.5 / (1 - math.e**0.5 / 2))
    assert geometric(0.5).expect(lambda k: 3 if k == 1 else 0) == approx(0.75, rel=1e-14)


def test_an_atom_is_counted():
    time = models.PhaseType([0.3], [[-2.0]])
    assert time.expect(lambda t: math.exp(-t)) == approx(0.7 + 0.3 * 2 / 3, rel=1e-11)
    assert time.expect(lambda t: t - 5, lb=5, conditional=True) == approx(0.5, rel=1e-10)


def test_two_distant_scales_are_both_found():
    time = models.PhaseType([0.999, 0.001], np.diag([-1e3, -1e-3]))
    assert time.expect(np.square) == approx(2 * 0.999e-6 + 2 * 0.001e6, rel=1e-9)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: geometric(0.5).expect(lambda k: 2.0**k),
        lambda: models.exponential(1).expect(lambda t: math.exp(min(t, 700))),
        lambda: models.exponential(1).logpdf(800),
    ],
)
def test_what_underflow_hides_is_said(ask):
    with pytest.warns(smc.UnverifiedWarning):
        ask()


def test_an_argument_with_two_names_is_given_once():
    with pytest.raises(smc.InvalidOptionError, match="only one"):
        geometric(0.5).rvs(rng=1, random_state=1)


def test_a_costly_tail_is_followed_only_as_far_as_it_matters():
    length = models.Queue(models.poisson(0.5), stats.lognorm(0.5)).solve().queue_length()
    work = 0.5 * math.exp(0.125)
    assert length.expect(lambda k: k) == approx(work + 0.25 * math.exp(0.5) / (2 - 2 * work), 1e-9)
    passage = smc.first_passage(smc.MG1(np.array([0.6, 0.2, 0.1, 0.1])), (2, 0), 0)
    assert passage.expect(lambda steps: steps) == approx(2 / 0.3, rel=1e-10)


def test_a_marginal_with_values_of_both_signs(tmp_path):
    def two_queues(state):
        for shift in np.eye(2, dtype=int):
            yield tuple((state + shift).tolist()), 1.0
            yield tuple((state - shift).tolist()), 4.0 * (state @ shift > 0)

    pi = smc.stationary(models.explore([(0, 0)], two_queues, unbounded=(0, 1)))
    difference = pi.marginal(lambda state: state[0] - state[1])
    # P(difference = k) = 0.6 / 4^|k|.
    assert difference.expect(abs) == approx(1.2 * 4 / 9, rel=1e-9)
    assert difference.expect(ub=-1) == approx(-0.6 * 4 / 9, rel=1e-9)
    assert (difference.cdf(-math.inf), difference.pmf(-math.inf)) == (0, 0)
    assert difference.arrays()["table"][0, 0] == -9
    assert smc.plots.distribution(difference).get_xlim()[0] < -3


@pytest.mark.parametrize(
    ("function", "truth"),
    [
        (lambda x: 5 < x < 5.05, math.exp(-5) - math.exp(-5.05)),
        (lambda x: x > 10.41, math.exp(-10.41)),
        (lambda x: max(x - 2.3036, 0), math.exp(-2.3036)),
        (math.floor, 1 / (math.e - 1)),
    ],
)
def test_jumps_and_corners_are_found(function, truth):
    assert models.exponential(1).expect(function) == approx(truth, rel=1e-9)


def test_values_below_those_that_were_met():
    def rules(state):
        return [((state[0] + 1,), 1.0), ((state[0] - 1,), 2.0 * (state[0] > 0))]

    pi = smc.stationary(models.explore([(0,)], rules, level=0))
    assert pi.marginal(lambda state: 100 - state[0]).cdf(-1) == approx(0.5**101, rel=1e-9)


def test_a_lower_tail_that_underflows_is_said_but_not_an_exact_zero():
    with pytest.warns(smc.UnverifiedWarning, match="logarithms"):
        models.discrete_erlang(200, 0.01).logpmf(200)
    assert models.discrete_erlang(3, 0.5).logcdf(2) == models.erlang(2, 1).logpdf(0) == -math.inf


def test_distant_labels_and_functions_of_single_real_numbers():
    pi = smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]], labels=[0, 10**9]))
    assert pi.expect(lambda k: k * (k / 2).is_integer()) == approx(2.5e8, rel=1e-14)
    with pytest.raises(smc.InvalidOptionError, match="real number"):
        pi.expect(lambda k: 1j * k)


def test_a_narrow_peak_of_the_density_is_found():
    time = models.hyperexponential([0.05, 0.95], [1e6, 1])
    assert time.expect(lambda x: math.exp(-x)) == approx(0.05 / (1 + 1e-6) + 0.475, rel=1e-8)
    fluid = smc.FluidQueue([[-1, 1, 0], [1, -2, 1], [0, 1, -1]], [-1.2, 1e-5, 1])
    assert smc.stationary(fluid).expect(lambda x: 1.0) == approx(1, rel=1e-8)
