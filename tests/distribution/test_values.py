"""Solutions and distributions are values, and say how good they are."""

import pickle
import signal

import mpmath
import numpy as np
import pytest

import smc
from benchmarks.workloads import dense_mg1, dense_qbd
from smc._kernels.linalg import gth_inverse
from tests import values
from tests.awkward import awkward_chain
from tests.cases import CASES, chain_of
from tests.closeness import approx
from tests.oracle import oracle_of
from tests.truncation import random_tree

CHAINS = {
    "QBD": lambda: smc.QBD(*dense_qbd(3, 0.99)),
    "MG1": lambda: smc.MG1(dense_mg1(2, 6, 0.99)),
    "GIM1": lambda: smc.GIM1([0.5, 0.1, 0.29, 0.11]),
    "NonSkipFree": lambda: smc.NonSkipFree([0.2, 0.2, 0.21, 0.19, 0.2], 2),
    "TreeLike": lambda: random_tree(0, 3, 2, 0.1),
}
QUESTIONS = [
    lambda pi: pi.sf([3, 20_000]),
    lambda pi: pi.levels(600)[-1],
    lambda pi: pi.pmf(3000),
    lambda pi: [pi.ppf(0.999), pi.var(), pi.diagnostics.error_estimate, pi.solution.decay],
]


@pytest.mark.parametrize("kind", CHAINS)
def test_a_distribution_is_a_value(kind):
    values.assert_is_a_value(lambda: smc.stationary(CHAINS[kind]()), QUESTIONS, rtol=0)


@pytest.mark.parametrize("method", ["auto", "fft"])
def test_levels_by_fft_do_not_depend_on_earlier_questions(method):
    chain = smc.MG1(dense_mg1(2, 800, 0.999))
    questions = [lambda pi, count=count: pi.levels(count)[-1] for count in (30, 1500, 20_000)]
    values.assert_order_does_not_matter(lambda: smc.stationary(chain, method), questions, rtol=0)


def test_a_large_inverse_hears_signals():
    rates = np.random.default_rng(0).random((1900, 1900))
    with values.share_deaf_to_signals() as share:
        gth_inverse(rates, np.ones(1900))
    assert share[0] < 0.5


def test_an_interrupt_ends_a_kernel_and_spoils_no_later_one():
    def interrupt(*_):
        raise KeyboardInterrupt

    rates, answers = np.ones((1200, 1200)), []
    before = signal.signal(signal.SIGPROF, interrupt)
    try:
        signal.setitimer(signal.ITIMER_PROF, 0.015)
        with pytest.raises(KeyboardInterrupt):
            answers.append(gth_inverse(rates, np.ones(1200)))
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
    assert answers == []
    assert gth_inverse(rates, np.ones(1200)).sum(1) == approx(np.ones(1200), rel=1e-12)


@pytest.mark.parametrize("options", [{}, {"tol": 1e-5, "method": "u-based"}], ids=["auto", "loose"])
def test_the_estimate_lies_above_the_error_of_the_mean(options):
    checked = 0
    for chain in (awkward_chain(seed) for seed in (*range(40), 276, 448)):
        if chain.recurrence != "positive":
            continue
        try:
            pi = smc.stationary(smc.solve(chain, **options))
        except smc.ConvergenceError:
            assert options
            continue
        want = oracle_of(chain).mean()
        error = abs(pi.mean() - want) / (want or 1)
        assert error <= pi.diagnostics.error_estimate <= max(1e3 * error, 1e-10 + 1e-12 * want)
        checked += 1
    assert checked >= 10


@pytest.mark.parametrize("name", [name for name in CASES if "mean" in CASES[name]["expected"]])
def test_the_estimate_holds_on_the_reference_cases(name):
    pi, want = smc.stationary(chain_of(name)), CASES[name]["expected"]["mean"]
    assert abs(pi.mean() / want - 1) <= pi.diagnostics.error_estimate < 1e-10 + 1e-13 * want


@pytest.mark.parametrize("lost", [2.0**-10, 2.0**-20, 3 * 2.0**-23])
def test_the_estimate_holds_with_rare_catastrophes(lost):
    pi = smc.stationary(smc.GIM1([0.5, 0.125, 0.375 - lost], substochastic=True))
    with mpmath.workdps(50):
        down, leaving = mpmath.mpf(0.375 - lost), mpmath.mpf(0.875)
        rate = (leaving - mpmath.sqrt(leaving**2 - 2 * down)) / (2 * down)
        error = abs(pi.mean() * (1 - rate) / rate - 1)
    assert error <= pi.diagnostics.error_estimate < 1e-11 + 1e-15 / lost


@pytest.mark.parametrize("kind", CHAINS)
def test_diagnostics_survive_pickling(kind):
    pi = smc.stationary(CHAINS[kind]())
    assert pickle.loads(pickle.dumps(pi)).diagnostics == pi.diagnostics
    assert 0 < pi.diagnostics.error_estimate < 1e-10


def test_a_solution_holds_matrices_of_any_name():
    solution = smc.Solution(chain=None, X=np.eye(2), residual=0, error_estimate=1e-9, method="m")
    assert list(solution.arrays()) == ["X"] and solution.G is None
    assert not solution.X.flags.writeable and solution.diagnostics.error_estimate == 1e-9


def test_states_go_by_level_and_phase():
    pi = smc.stationary(smc.QBD(2, -3, 1))
    assert pi.probability((70, 0)) == approx(2.0**-71, rel=1e-13)
    assert pi.marginal(lambda state: state[0] % 2).pmf(1) == approx(1 / 3, rel=1e-11)
    tree = smc.stationary(smc.TreeLike([[-7.0]], [[[1.0]], [[2.0]]], [[[4.0]], [[4.0]]]))
    assert tree.probability(((1, 0), 0)) == approx(0.03125, rel=1e-13)
