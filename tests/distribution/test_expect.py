"""`expect` goes on until the probability underflows, or says that it could not."""

import math

import numpy as np
import pytest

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
