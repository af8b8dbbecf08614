"""Threads, interrupts and earlier calls do not change an answer."""

import numpy as np
import pytest
import scipy.sparse as sp

import smc
from benchmarks.workloads import tandem
from smc import models
from tests.finite.chains import generator, queue
from tests.timing import rules
from tests.timing.test_transient import stiff_rates
from tests.values import assert_is_a_value, assert_order_does_not_matter, share_deaf_to_signals

OF_A_TIME = [
    lambda time: time.sf([0.5, 5]),
    lambda time: time.sf(150),
    lambda time: time.cdf(20),
    lambda time: time.moment(3),
    lambda time: time.mean(),
]
TIMES = {
    "phase-type": lambda: models.erlang(30, 1.0),
    "finite": lambda: smc.first_passage(smc.FiniteChain(stiff_rates(6, 1)), 0, [5]),
    "repeating": lambda: smc.first_passage(smc.QBD(1.0, -1.8, 0.8), (1, 0), 0),
    "discrete": lambda: smc.first_passage(smc.QBD(0.5, 0.2, 0.3), (1, 0), 0),
    "rules": lambda: smc.first_passage(
        models.explore([(0,)], rules.single_server, level=0, look_ahead=False), (1,), [(0,)]
    ),
}


@pytest.mark.parametrize("name", TIMES)
def test_passage_times(name):
    assert_is_a_value(TIMES[name], OF_A_TIME, rtol=0)


def test_the_choice_of_a_method_does_not_depend_on_earlier_calls():
    slow, fast = generator(1e-3 * np.eye(3, k=1)), queue(1800, 0.5, 1e6)[0]
    chain = smc.FiniteChain(sp.kronsum(fast, slow))
    questions = [lambda time: time.cdf(2e3), lambda time: time.sf(1e-3)]
    assert_order_does_not_matter(
        lambda: smc.first_passage(chain, 0, lambda state: state >= 3600), questions, rtol=0
    )


def test_transient_distributions():
    def make():
        chain = models.explore([(0, "idle")], rules.breakdowns, level=0)
        return smc.transient(chain, (0, "idle"), 5.0, tol=1e-15)

    questions = [
        lambda pi: models.state_measure(pi, lambda state: 9.0 ** state[0]),
        lambda pi: pi.levels(4),
        lambda pi: pi.sf(3),
        lambda pi: pi.diagnostics.error_estimate,
    ]
    assert_is_a_value(make, questions, rtol=0)


def test_a_chain_that_several_calls_share():
    questions = [
        lambda chain: smc.transient(chain, (2, "down"), 40.0).pmf(range(9)),
        lambda chain: smc.simulate(chain, (90, "busy"), 500, rng=1).states,
        lambda chain: smc.first_passage(chain, (3, "busy"), 0).sf(9.0),
    ]
    assert_order_does_not_matter(
        lambda: models.explore([(0, "idle")], rules.breakdowns, level=0), questions, rtol=0
    )


def test_a_long_sweep_hears_signals():
    chain = smc.FiniteChain(tandem(2, 149, 0.95))
    with share_deaf_to_signals() as share:
        smc.transient(chain, 0, 1500, progress=False)
    assert share[0] < 0.5
