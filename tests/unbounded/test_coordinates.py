"""Several unbounded entries: distributions, marginals and measures against closed forms."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from smc.models import explore, state_measure, transition_measure
from tests.closeness import approx
from tests.unbounded.rules import line, mm1, series, shortest
from tests.values import assert_is_a_value

pytestmark = pytest.mark.filterwarnings("error::smc.UnverifiedWarning")


@pytest.fixture(scope="module")
def in_series():
    return smc.stationary(explore([(0, 0)], series(0.7, lambda jobs: 2.0), unbounded=(0, 1)))


def test_queues_in_series_have_product_form(in_series):
    first, second = stats.geom(0.3, loc=-1), stats.geom(0.65, loc=-1)
    assert in_series.mean() == approx(first.mean() + second.mean(), rel=1e-11)
    assert in_series.probability([3, 2]) == approx(first.pmf(3) * second.pmf(2), rel=1e-11)
    assert in_series.probability((-1, 2)) == 0
    assert_allclose(in_series.marginal(0).pmf(range(30)), first.pmf(range(30)), 1e-10)
    assert in_series.marginal(1).var() == approx(second.var(), rel=1e-10)
    assert in_series.marginal(1).ppf(0.999) == second.ppf(0.999)
    assert in_series.marginal(lambda s: s[1] - s[0]).mean() == approx(
        0.35 / 0.65 - 7 / 3, rel=1e-10
    )
    served = transition_measure(in_series, lambda old, new, event: event == "second")
    assert served == approx(0.7, rel=1e-11)


def test_a_rare_state_or_tail_has_its_relative_accuracy(in_series):
    assert in_series.marginal(1).sf(59) == approx(0.35**60, rel=1e-9)
    assert in_series.probability((130, 0)) == approx(0.3 * 0.7**130 * 0.65, rel=1e-9)


def test_what_is_no_state_or_no_whole_number_is_refused(in_series):
    for call, message in [
        (lambda: in_series.probability(3), "is no state"),
        (lambda: in_series.marginal(2), "no entry 2"),
        (lambda: in_series.marginal(lambda s: s[0] / 2), "whole number"),
        (lambda: explore([(0,)], mm1(0.5), unbounded=()), "Name each place"),
        (lambda: explore([(0,)], mm1(0.5), unbounded=0, level=0), "not both"),
        (lambda: smc.stationary(in_series.chain, tol=2), "tol must be"),
    ]:
        with pytest.raises(smc.InvalidOptionError, match=message):
            call()


@pytest.mark.parametrize("tol", [1e-4, 1e-9])
def test_the_truncation_error_is_above_the_truth_and_below_tol(tol):
    pi = smc.stationary(explore([(0, 0)], series(0.85), unbounded=(0, 1)), tol=tol)
    outside = 1 - math.fsum(0.15**2 * 0.85 ** (a + b) for a, b in pi.labels)
    assert tol * 1e-5 < outside <= pi.diagnostics.truncation_error <= tol
    assert abs(pi.mean() / (1.7 / 0.15) - 1) <= pi.diagnostics.error_estimate <= 1e3 * tol
    assert "sample points" in pi.diagnostics.assumptions[0]


@pytest.mark.parametrize("extent", [{"level": 0}, {"unbounded": (0, 1)}])
def test_the_shortest_queue_in_heavy_traffic_takes_a_strip(extent):
    # The value is that of logarithmic reduction in (shorter queue, difference up to 60).
    chain = explore([(0, 0)], shortest(0.98), max_states=120_000, **extent)
    assert smc.stationary(chain).marginal(0).mean() == approx(49.96911611679, rel=1e-10)


def test_levels_of_a_wide_chain_go_by_its_labels():
    def rules(state):
        total, first = state
        return [((a + b, a), rate) for (a, b), rate, _ in series(0.8)((first, total - first))]

    chain = explore([(0, 0)], rules, level=0)
    pi = smc.stationary(chain)
    assert chain.labels(2) == [(2, 0), (2, 1), (2, 2)]
    assert_allclose(pi.level(30), np.full(31, 0.04 * 0.8**30), 1e-10)
    assert pi.probability((5, 2)) == approx(0.04 * 0.8**5, rel=1e-10)
    assert pi.probability((5, 6)) == 0


def test_an_entry_may_be_negative():
    def stock(state):
        (units,) = state
        return [
            ((units + 1,), 1.0 if units < 0 else 0.5),
            ((units - 1,), 1.0 if units > 0 else 0.8),
        ]

    pi = smc.stationary(explore([(0,)], stock, unbounded=0))
    assert pi.mean() == approx((2 - 20) / 6, rel=1e-11)
    assert pi.cdf(-200) == approx(5 * 0.8**200 / 6, rel=1e-9)


def test_finite_and_block_chains_have_marginals_too():
    finite = smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]], labels=[("up", 4), ("down", 8)]))
    assert (finite.marginal(1).mean(), finite.probability(("down", 8))) == (5, 0.25)
    with pytest.raises(smc.InvalidOptionError, match="is no state"):
        finite.probability("down")
    for chain in (
        smc.QBD(2, -3, 1),
        smc.LevelDependentQBD([0, 2], [-1, -3], [1, 1], repeats_from=1),
    ):
        pi = smc.stationary(chain)
        assert pi.marginal(lambda s: s[0] % 2).pmf(1) == approx(1 / 3, rel=1e-11)
        assert pi.probability((400, 0)) == approx(0.5**401, rel=1e-11)


@pytest.mark.parametrize("repeats_from", [None, 1, "blocks"])
def test_a_measure_sees_a_large_penalty_far_out(repeats_from):
    if repeats_from == "blocks":
        pi = smc.stationary(smc.QBD(1, -1.995, 0.995))
    else:
        pi = smc.stationary(explore([(0,)], mm1(0.995), level=0, repeats_from=repeats_from))
    cost = state_measure(pi, lambda s: (s[0] == 0) + 1e30 * (s[0] >= 14_000))
    assert cost == approx(0.005 + 1e30 * 0.995**14_000, rel=1e-9)


def test_a_measure_adds_both_sides_of_a_rare_event():
    pi, truth = (
        smc.stationary(explore([(0,)], line(lambda k: 100, int), level=0)),
        stats.poisson(100),
    )
    rare = state_measure(pi, lambda s: abs(s[0] - 100) > 90)
    assert rare == approx(truth.cdf(9) + truth.sf(190), rel=1e-10)
    costs = list(range(400))
    assert state_measure(pi, lambda s: costs[s[0]]) == approx(100, rel=1e-12)


def test_a_function_is_not_called_where_the_probability_has_underflowed():
    blocks = lambda k: 1, lambda k: 0, lambda k: 0.5
    pi = smc.stationary(
        smc.LevelDependentQBD(*blocks, levels=2000, normalise=True, time="continuous")
    )
    mean = state_measure(pi, lambda s: np.exp(s[0] / 2))
    assert mean == approx(0.5 / (1 - 0.5 * np.exp(0.5)), rel=1e-12)


def arrivals_and_services(state):
    return mm1(0.5)(state)


@pytest.mark.parametrize(
    "extent", [{"level": 0}, {"level": 0, "repeats_from": 1}, {"unbounded": 0}]
)
def test_scaled_chains_and_their_distributions_are_pickled(extent):
    chain = explore([(0,)], arrivals_and_services, **extent)
    assert chain.events == ("up", "down")
    pi = pickle.loads(pickle.dumps(smc.stationary(chain.scaled({"up": 1.5}))))
    assert (pi.mean(), smc.stationary(pi.chain).mean()) == approx((3, 3), rel=1e-12)
    with pytest.raises(smc.NotErgodicError):
        smc.stationary(chain.scaled({"down": 0.4}))


def late_start(state):
    jobs, on = state
    yield (jobs + 1, on or jobs == 69), 0.5
    yield (jobs - 1, jobs > 1), 1.0 * on


def test_a_chain_of_rules_is_a_value():
    questions = [
        lambda chain: len(chain.labels(1)),
        lambda chain: smc.stationary(chain).level(1),
        lambda chain: smc.stationary(chain).sf(400),
    ]
    options = {"level": 0, "look_ahead": False, "max_states": 1000}
    assert_is_a_value(lambda: explore([(0, False)], late_start, **options), questions)


def test_truncated_distributions_are_values():
    def in_series():
        return smc.stationary(explore([(0, 0)], series(0.3), unbounded=(0, 1), look_ahead=False))

    def of_blocks():
        blocks = lambda k: 1.0, lambda k: -0.5 - (k > 0), lambda k: 0.5
        return smc.stationary(smc.LevelDependentQBD(*blocks))

    questions = [lambda pi: pi.sf(80), lambda pi: pi.truncation_error, lambda pi: pi.moment(3)]
    assert_is_a_value(in_series, questions)
    assert_is_a_value(of_blocks, questions)
