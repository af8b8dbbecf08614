"""Starts and targets by label, several unbounded coordinates, the long run, and honest stops."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from smc import models
from smc.timing import first_passage, simulate, transient
from smc.timing._passage import evidence
from smc.truncation import Outlook
from tests.closeness import approx
from tests.finite.chains import generator
from tests.timing import rules
from tests.timing.rules import birth_death

KINDS = [{"level": 0}, {"level": 0, "repeats_from": 1}, {"unbounded": (0,)}]


@pytest.mark.parametrize("options", KINDS)
def test_starts_and_targets_are_states(options):
    chain = models.explore([(0,)], rules.single_server, **options)
    for to in ([(0,)], {(0,)}, lambda state: state[0] == 0):
        assert first_passage(chain, {(1,): 0.5, (2,): 0.5}, to).mean() == approx(3, rel=1e-13)
    assert first_passage(chain, (0,), [(90,)]).mean() == approx(4 * 2.0**90 - 184, rel=1e-12)
    at_once = first_passage(chain, (0,), [(0,)])
    assert (at_once.mean(), at_once.cdf(0), at_once.missing_mass) == (0, 1, 0)
    assert transient(chain, {(3,): 0.25, (0,): 0.75}, 0).probability((3,)) == 0.25


@pytest.mark.parametrize(
    ("start", "to", "message"),
    [
        ((1, "bussy"), 0, "rules do not lead to"),
        ((1,), 0, "no state of the chain"),
        ({(1, "busy"): 0.7}, 0, "sum to 0.7"),
        ({(1, "busy"): -1, (2, "busy"): 2}, 0, "no probability"),
        ((1, "busy"), [(0, "idel")], "rules do not lead to"),
        ((1, "busy"), [], "target is empty"),
        ({(1, "busy"): 0.5, (3, "busy"): 0.5}, 2, "both below and above"),
    ],
)
def test_slips_of_the_pen_are_refused(start, to, message):
    chain = models.explore([(0, "idle")], rules.breakdowns, level=0)
    with pytest.raises(smc.InvalidOptionError, match=message):
        first_passage(chain, start, to)


def test_a_rounded_start_is_repaired():
    with pytest.warns(UserWarning, match="missed 1"):
        later = transient(smc.FiniteChain(np.eye(3)), [0.3333, 0.3333, 0.3333], 0)
    assert later.pi == approx([1 / 3] * 3, rel=1e-15)


def test_a_distribution_starts_another_chain_by_label():
    def shifts(modes):
        def moves(state):
            jobs, mode = state
            yield (jobs, modes[1 - modes.index(mode)]), 1.0 + modes.index(mode)
            yield from [
                ((jobs + 1, mode), 1.0 * (jobs < 400)),
                ((jobs - 1, mode), 3.0 * (jobs > 0)),
            ]

        return moves

    kinds = {}, {"level": 0}, {"unbounded": (0,)}
    for first in kinds:
        before = smc.stationary(models.explore([(0, "b")], shifts("bc"), **first))
        for second in kinds:
            after = models.explore([(0, "c")], shifts("cb"), **second)
            assert transient(after, before, 0).probability((1, "b")) == approx(4 / 27, rel=1e-10)
    with pytest.raises(smc.InvalidOptionError, match="'b'"):
        transient(models.explore([(0, "a")], shifts("ac")), before, 0)


def test_phases_are_added_only_if_they_are_the_same():
    chain = models.explore([(0, "idle")], rules.breakdowns, level=0)
    later = transient(chain, (0, "idle"), 1000)
    with pytest.raises(smc.InvalidOptionError, match="different phases"):
        later.phase_marginal()
    assert later.phase_marginal(boundary=False)[0] == approx(0.5, rel=1e-10)
    assert later.level(0) == approx([later.probability(each) for each in chain.labels(0)])


def test_a_target_keeps_the_loop_variable_that_it_had():
    chain, times = models.explore([(0,)], rules.single_server, unbounded=(0,)), []
    for k in (80, 100):
        times.append(first_passage(chain, (0,), lambda state: state[0] >= k))  # noqa: B023
    assert [each.mean() for each in times] == approx([2.0**82, 2.0**102], rel=1e-12)


def test_a_transient_distribution_in_two_coordinates():
    chain = models.explore([(0, 0)], rules.infinite_servers_in_series, unbounded=(0, 1))
    later = transient(chain, (0, 0), 1.5)
    first, second = -3 * math.expm1(-1.5), 1.5 * math.expm1(-1.5) ** 2
    truth = stats.poisson.pmf(4, first) * stats.poisson.pmf(2, second)
    assert later.probability((4, 2)) == approx(truth, rel=1e-12)
    assert later.marginal(1).sf(30) == approx(stats.poisson.sf(30, second), rel=1e-9)
    assert later.mean() == approx(first + second, rel=later.diagnostics.error_estimate)
    assert later.diagnostics.error_estimate < 1e-11


def test_a_passage_and_a_path_in_two_coordinates():
    chain = models.explore([(0, 0)], rules.queues_in_series, unbounded=(0, 1))
    # The network is empty for the share (2/3)(3/4) of the time, in periods of mean 1.
    busy = first_passage(chain, (1, 0), [(0, 0)])
    assert busy.mean() == approx(1, rel=busy.diagnostics.error_estimate)
    assert busy.diagnostics.error_estimate < 1e-10
    assert any("drift" in each for each in busy.diagnostics.assumptions)
    path = simulate(chain, (0, 0), 200_000, rng=1)
    means = np.average(path.states[:-1], weights=np.diff(path.times), axis=0)
    assert_allclose(means, [1 / 2, 1 / 3], rtol=0.03)
    assert simulate(chain, (0, 0), 300, rng=1).labels == path.labels[:301]


def test_the_curves_of_an_overloaded_network_need_no_stability():
    def tandem(most):
        def moves(state):
            first, second = state
            yield (first + 1, second), 1.3 * (first + second < most)
            yield (first - 1, second + 1), 1.0 * (first > 0)
            yield (first, second - 1), 1.5 * (second > 0)

        return moves

    truth = first_passage(models.explore([(0, 0)], tandem(45)), (1, 0), [(0, 0)]).cdf([1.0, 8.0])
    chain = models.explore([(0, 0)], tandem(math.inf), unbounded=(0, 1))
    assert first_passage(chain, (1, 0), [(0, 0)]).cdf([1.0, 8.0]) == approx(truth, rel=1e-12)


def test_a_measure_that_grows_fast_goes_deeper():
    later = transient(models.explore([(0,)], rules.single_server, level=0), (0,), 1e5)
    assert models.state_measure(later, lambda state: 1.9 ** state[0]) == approx(10, rel=1e-9)


def test_a_target_far_up_a_chain_that_drifts_away():
    chain = models.explore([(1,)], birth_death(lambda k: 2.0 * (k > 0), lambda k: k > 0), level=0)
    time = first_passage(chain, (1,), lambda state: state[0] in (0, 300) or state[0] > 9000)
    assert (time.missing_mass, time.mean()) == (0, approx(149, rel=1e-12))
    time = first_passage(chain, (1,), lambda state: state[0] == 0 or state[0] >= 9000)
    assert (time.missing_mass, time.mean()) == (0, approx(4499, rel=1e-11))


def test_a_critical_branching_process_dies_out_slowly():
    time = first_passage(models.explore([(1,)], birth_death(float, float), level=0), (1,), 0)
    assert (time.missing_mass, time.mean(), time.sf(9.0)) == (0, math.inf, approx(0.1, rel=1e-12))


def test_what_cannot_be_checked_is_announced():
    def moves(state):
        waiting, others = state
        yield (waiting, others + 1), 1.0
        yield (0, others), 0.5 * waiting

    time = first_passage(models.explore([(1, 0)], moves, level=1), (1, 0), lambda s: s[0] == 0)
    assert time.sf(3.0) == approx(math.exp(-1.5), rel=1e-12)
    for _ in range(2):
        with pytest.warns(smc.UnverifiedWarning, match="does not drift back"):
            assert time.mean() == approx(2, rel=1e-12)


def test_the_size_limit_is_named():
    chain = models.explore(
        [(0,)], birth_death(lambda k: 0.9999, lambda k: k > 0), level=0, max_states=3000
    )
    with pytest.raises(smc.SizeLimitError, match=r"not settled.*max_states"):
        first_passage(chain, (1,), 0).mean()
    chain = models.explore(
        [(1,)], birth_death(lambda k: k * k, lambda k: 0), level=0, max_states=3000
    )
    with pytest.raises(smc.SizeLimitError, match="explode"):
        transient(chain, (1,), 2.0)


def test_the_long_run_of_a_finite_chain_depends_on_its_start():
    chain = smc.FiniteChain(generator([[0, 3.0, 6, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]))
    limit, early = transient(chain, 0, [np.inf, 0])
    assert (limit.time, limit.pi.tolist()) == (np.inf, approx([0, 1 / 3, 1 / 3, 1 / 3], rel=1e-14))
    assert early.pi.tolist() == [1, 0, 0, 0]
    flip = transient(smc.FiniteChain([[0, 1], [1, 0]]), 0, np.inf)
    assert flip.pi.tolist() == [0.5, 0.5]
    assert "periodic" in flip.diagnostics.assumptions[0]


def test_the_long_run_of_an_infinite_chain():
    assert transient(smc.QBD(2, -3, 1), (7, 0), np.inf).mean() == approx(1, rel=1e-12)

    def counted(state):
        cases, present = state
        yield (cases + 1, present + 1), 0.25 * present
        yield (cases, present - 1), 1.0 * present

    final = transient(models.explore([(1, 1)], counted, level=0), (1, 1), np.inf)
    assert [final.pmf(1), final.mean()] == approx([0.8, 4 / 3], rel=1e-12)
    outbreak = models.explore([(1,)], birth_death(lambda k: 2.0 * k, float), level=0)
    with pytest.raises(smc.NotErgodicError, match="drifts away"):
        transient(outbreak, (1,), np.inf)


def test_a_chain_that_does_not_follow_its_queue_in_time_says_so():
    chain = models.Queue(models.poisson(0.5), stats.uniform(0, 2)).chain
    with pytest.warns(UserWarning, match="time"):
        transient(chain, (0, 0), 3)


def test_a_drift_away_that_the_samples_miss_is_announced(monkeypatch):
    monkeypatch.setattr(evidence, "PATIENCE", 2000)
    monkeypatch.setattr(evidence, "look_ahead", Outlook)  # It has no sample.
    chain = models.explore([(1,)], birth_death(lambda k: 3.0 * k, float), level=0)
    with pytest.warns(smc.UnverifiedWarning, match="known only to lie between 0 and"):
        assert first_passage(chain, (1,), 0).missing_mass == approx(2 / 3, rel=1e-12)
