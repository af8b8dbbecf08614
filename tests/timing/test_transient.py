"""Transient distributions, against closed forms and exponentials in high precision."""

import pickle
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply
from scipy.special import ive

import smc
from benchmarks.workloads import tandem
from smc._core import progress
from smc.timing import transient
from smc.timing._evolution import choice
from tests.closeness import approx
from tests.distribution.contract import check_contract
from tests.finite.chains import birth_death, generator, periodic, queue
from tests.timing.truth import KINDS, TIMES, exponential, infinite_server, level_chain, written_out


def stiff_rates(size, seed):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-5, -3, (size, size)) * (rng.random((size, size)) < 0.4)
    fast = np.arange(0, size - 1, 2)
    rates[fast, fast + 1], rates[fast + 1, fast] = 1e6, 3e5
    return generator(rates).toarray()


@pytest.mark.parametrize(("seed", "form"), [(0, np.array), (1, sp.csr_array)])
def test_stiff_chains_are_right_in_every_entry(seed, form):
    matrix, times = stiff_rates(8, seed), [2000, 1e-7, 0, 1e-3]
    results = transient(smc.FiniteChain(form(matrix)), 0, times)
    assert [each.method for each in results[:2]] == ["squaring", "uniformisation"]
    for time, result in zip(times, results, strict=True):
        truth = exponential(matrix, np.eye(8)[0], time)
        assert_allclose(result.pi, truth, rtol=1e-11, atol=1e-20)
        assert np.abs(result.pi - truth).sum() <= result.error_bound < 1e-11


def independent_species(rates, size, time):
    """Immigration-death processes from empty, each Poisson as long as the top is far."""
    parts = [birth_death(birth, death * np.arange(1, size))[0] for birth, death in rates]
    marginals = [stats.poisson.pmf(np.arange(size), -b / d * np.expm1(-d * time)) for b, d in rates]
    return smc.FiniteChain(reduce(sp.kronsum, parts[::-1])), reduce(np.kron, marginals)


def test_a_large_stiff_chain():
    size, rates, times = 55, [(5e6, 1e6), (1e-2, 1e-3)], [2000, 3.0, 1e6]
    results = transient(independent_species(rates, size, 0)[0], 0, times)
    for time, result in zip(times, results, strict=True):
        assert result.method == "krylov"
        error = np.abs(result.pi - independent_species(rates, size, time)[1]).sum()
        assert error <= result.error_bound < 1e-10
        assert result.pi.min() >= 0


def test_a_stiff_chain_that_goes_round_in_circles(monkeypatch):
    monkeypatch.setattr(choice.Squaring, "cost", lambda *_: np.inf)
    ring, flip = generator(np.roll(np.eye(60), 1, axis=1)), generator([[0, 1e7], [1e7, 0]])
    result = transient(smc.FiniteChain(sp.kronsum(flip, ring)), 0, 900)
    laps = stats.poisson.pmf(np.arange(3000), 900).reshape(-1, 60).sum(0)
    assert result.method == "krylov"
    assert np.abs(result.pi - np.kron(laps, [0.5, 0.5])).sum() <= result.error_bound < 1e-9


def test_many_times_in_one_sweep():
    matrix, times = tandem(2, 39, 0.85), np.linspace(0, 60, 31)
    truth = expm_multiply(matrix.T, np.eye(1, 1600)[0], start=0, stop=60, num=31)
    results = transient(smc.FiniteChain(matrix), 0, times[::-1])[::-1]
    assert np.abs([each.pi for each in results] - truth).sum(1).max() < 1e-12


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_the_bound_holds_at_a_loose_tolerance(tol):
    chain, truth = independent_species([(9, 1), (4, 2)], 60, 1.5)
    result = transient(chain, 0, 1.5, tol=tol)
    assert np.abs(result.pi - truth).sum() <= result.error_bound <= 2 * tol


def test_the_sweep_ends_once_the_chain_has_settled():
    matrix, pi = queue(5000, 0.5)
    results = transient(smc.FiniteChain(matrix), 0, [1e5, 1e40])
    for result in results:
        assert result.method == "uniformisation"
        assert_allclose(result.pi, pi, rtol=1e-11, atol=1e-20)


def test_several_classes_settle_each_with_its_mass():
    rates = sp.block_diag([[[0]], queue(3000, 0.5)[0], queue(3000, 0.1)[0], [[0]]], format="lil")
    rates[0, [1, 3001, 6001]] = 1, 2, 5
    result = transient(smc.FiniteChain(generator(rates)), 0, 1e12)
    truth = np.concatenate([[0], queue(3000, 0.5)[1], 2 * queue(3000, 0.1)[1], [5]]) / 8
    assert result.method == "uniformisation"
    assert_allclose(result.pi, truth, rtol=1e-11, atol=1e-20)


@pytest.mark.parametrize("steps", [0, 1, 7, 10**6 + 3, 10**15 + 1])
@pytest.mark.parametrize("padding", [0, 5000])
def test_a_periodic_chain_keeps_turning(steps, padding):
    matrix = periodic(5)[0]
    size = matrix.shape[0]
    chain = smc.FiniteChain(sp.block_diag([matrix, sp.eye_array(padding + 1)]))
    truth = np.linalg.matrix_power(matrix.toarray(), min(steps, 500 + steps % 5))[0]
    assert_allclose(transient(chain, 0, steps).pi[:size], truth, rtol=1e-11)


def mm1(arrival, start, time, levels):
    """The distribution of the M/M/1 queue with service rate 1, in Bessel functions."""
    k, root = np.arange(levels + 1500), np.sqrt(arrival)

    def term(order, power):
        return np.exp(power * np.log(root) - (1 - root) ** 2 * time) * ive(order, 2 * root * time)

    tails, n = np.cumsum(term(k, -k)[::-1])[::-1], np.arange(levels)
    direct = term(n - start, n - start) + term(n + start + 1, n - start - 1)
    return direct + (1 - arrival) * arrival**n * tails[n + start + 2]


@pytest.mark.parametrize(
    ("arrival", "start", "time"), [(0.5, 0, 3), (0.9, 200, 150), (1, 3, 400), (1.5, 0, 100)]
)
def test_the_single_server_queue(arrival, start, time):
    result = transient(smc.QBD(1, -1 - arrival, arrival), (start, 0), time)
    assert_allclose(
        result.pmf(np.arange(400)), mm1(arrival, start, time, 400), rtol=1e-10, atol=1e-18
    )


def test_infinitely_many_servers_fill_from_empty():
    for result in transient(infinite_server(300), (0, 0), [0.01, 1, 30]):
        truth, k = stats.poisson(-300 * np.expm1(-result.time)), np.arange(600)
        assert_allclose(result.pmf(k), truth.pmf(k), rtol=1e-10, atol=1e-19)
        assert result.var() == approx(truth.var(), rel=1e-11)


def test_tiny_tails_keep_their_digits():
    result = transient(infinite_server(2.0), (0, 0), 1.0)
    assert result.sf(80) == approx(stats.poisson.sf(80, -2 * np.expm1(-1)), rel=1e-11, abs=0)


def test_the_contract_of_distributions():
    # Forty machines that each fail at rate 1.
    rates = sp.diags_array(np.arange(40.0, 0, -1), offsets=1)
    result = transient(smc.FiniteChain(generator(rates)), 0, 0.1)
    check_contract(result, stats.binom(40, -np.expm1(-0.1)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time", TIMES)
def test_level_chains_against_their_matrix(kind, time):
    chain, block = level_chain(kind, time)
    matrix, level = written_out(block, 120)
    start = np.zeros(len(level))
    start[level == 4] = 0.25, 0.75
    moves = expm(matrix * 25) if time == "continuous" else np.linalg.matrix_power(matrix, 25)
    truth, result = start @ moves, transient(chain, (4, [0.25, 0.75]), 25)
    for k in (0, 1, 2, 9):
        assert_allclose(result.level(k), truth[level == k], rtol=1e-11)
    assert result.mean() == approx(truth @ level, rel=1e-12)
    assert result.reward(0, 0, [-1, 1]) == approx(truth @ (level - 1).clip(0), rel=1e-12)
    assert_allclose(result.phase_marginal(boundary=False), truth[level > 0].reshape(-1, 2).sum(0))
    again = transient(chain, transient(chain, (4, [0.25, 0.75]), 10), 15)
    assert_allclose(again.levels(30), pickle.loads(pickle.dumps(result)).levels(30), rtol=1e-11)
    settled = transient(chain, (4, 0), 10**12)
    assert_allclose(settled.levels(30), smc.stationary(chain).levels(30), rtol=1e-9, atol=1e-19)


def test_a_burst_far_up():
    result = transient(smc.QBD(2, -3, 1), (10**12, 0), 500)
    assert result.pmf(10**12 - 480) == approx(stats.skellam.pmf(-480, 500, 1000), rel=1e-10)
    assert not result.level(0).any()


def test_a_chain_with_a_top_level():
    chain = smc.LevelDependentQBD([None, 1, 1], [-2, -3, -1], [2, 2], levels=50, repeats_from=1)
    truth = expm(queue(50, 2)[0].toarray() * 40)[0]
    assert_allclose(transient(chain, (0, 0), 40).levels(50)[:, 0], truth, rtol=1e-10)


@pytest.mark.parametrize("repeats_from", [None, 4])
def test_a_chain_from_rules(repeats_from):
    def server_that_starts_at_three(state):
        jobs, on = state
        yield (jobs + 1, on or jobs == 2), 1.0
        yield (jobs - 1, jobs > 1), 2.0 * on

    chain = smc.models.explore(
        [(0, False)], server_that_starts_at_three, level=0, repeats_from=repeats_from
    )
    soon, late = transient(chain, (1, False), [0.01, 500])
    assert smc.models.state_measure(soon, lambda s: s == (1, False)) == approx(np.exp(-0.01))
    assert late.mean() == approx(2)
    assert smc.first_passage(chain, (1, False), 0).mean() == approx(2 + 3)
    assert smc.simulate(chain, (0, False), 3).labels[2:] == [(2, False), (3, True)]


def test_phases_that_are_found_late():
    def drained_from_100(state):
        jobs, mode = state
        if mode == "fill":
            yield (jobs + 1, "drain" if jobs == 99 else "fill"), 1.0
        else:
            yield (jobs - 1, "fill" if jobs == 1 else "drain"), 1.0

    def chain():
        return smc.models.explore([(0, "fill")], drained_from_100, level=0)

    filling = smc.models.state_measure(
        transient(chain(), (5, "fill"), 100), lambda s: s[1] == "fill"
    )
    assert filling == approx(stats.poisson.cdf(94, 100))
    assert smc.first_passage(chain(), (5, "fill"), 0).mean() == approx(195)
    labels = smc.simulate(chain(), (5, "fill"), 190).labels
    assert (labels[0], labels[1], labels[-1]) == ((5, "fill"), (6, "fill"), (5, "drain"))


def test_states_go_by_label():
    chain = smc.FiniteChain([[-1, 1, 0], [0, -2, 2], [0, 0, 0]], labels=[(1, 0), (0, 1), "end"])
    for start in ((0, 1), [0, 1], [0, 1, 0], np.array([0.0, 1, 0]), {(0, 1): 1}):
        result = transient(chain, start, 1.0)
        assert smc.models.state_measure(result, lambda s: s == "end") == approx(-np.expm1(-2))
    assert transient(chain, "end", []) == []


@pytest.mark.parametrize(
    ("start", "times", "message"),
    [
        ("a", -1, "the time is -1"),
        ("a", [1, np.nan], r"times\[1\] is nan"),
        ("a", 1.5, "whole steps"),
        ("c", 1, "'c', which the chain does not have"),
        (0, 1, "go by their labels"),
        ([0.5, 0.4], 1, "sum to 0.9"),
        ([1.5, -0.5], 1, "entry 1 of start"),
        ([1, 0, 0], 1, "each of the 2 states"),
    ],
)
def test_bad_arguments(start, times, message):
    with pytest.raises(smc.InvalidOptionError, match=message):
        transient(smc.FiniteChain([[0.5, 0.5], [1, 0]], labels="ab"), start, times)


def test_limits_are_refused_at_once():
    with pytest.raises(smc.SizeLimitError, match="levels"):
        transient(smc.QBD(1, -3, 2), (0, 0), 1e12)
    with pytest.raises(smc.SizeLimitError, match="Take fewer"):
        transient(smc.FiniteChain(queue(2000, 0.5)[0]), 0, np.arange(10**6))
    with pytest.raises(smc.InvalidOptionError, match=r"\(level, phase\)"):
        transient(smc.QBD(1, -3, 2), 0, 1)
    with pytest.raises(smc.InvalidChainError, match="FiniteChain"):
        transient(np.eye(2), 0, 1)


def test_progress_is_shown_unless_declined(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    transient(smc.QBD(2, -3, 1), (0, 0), 50, progress=False)
    assert capsys.readouterr().err == ""
    transient(smc.QBD(2, -3, 1), (0, 0), 50)
    assert "uniformisation at step" in capsys.readouterr().err
