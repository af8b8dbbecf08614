"""No method returns a wrong answer, and the robust ones return one."""

from functools import cache

import numpy as np
import pytest

import smc
from benchmarks.workloads import impatient_customers, tandem
from smc.finite._direct import gth
from tests.closeness import approx
from tests.finite.chains import (
    assert_entrywise,
    birth_death,
    circulation,
    periodic,
    queue,
    shuffled,
    side_by_side,
    stiff,
    two_wells,
)

ITERATIVE = [name for name in smc.finite.METHODS if name not in ("auto", "gth", "lu")]
AGGREGATING = ("iad", "multilevel", "gmres", "bicgstab")
HARD = {
    "coupled at 1e-5": lambda: circulation(600, 1, blocks=4, coupling=1e-5),
    "coupled at 1e-17": lambda: circulation(600, 2, blocks=5, coupling=1e-17),
    "many small clusters": lambda: shuffled(circulation(600, 3, blocks=100, coupling=1e-30)),
    "three time scales": lambda: side_by_side(
        queue(12, 0.8), queue(8, 0.7, 1e-7), queue(6, 2, 1e-14)
    ),
    "flows over 20 decades": lambda: circulation(600, 4, decades=20),
    "stiff": lambda: stiff(side_by_side(queue(25, 0.7), queue(25, 1.5)), 40),
    "four modes": lambda: side_by_side(two_wells(30, 4), two_wells(20, 9)),
    "falls past underflow": lambda: queue(700, 0.1),
    "rises past overflow": lambda: shuffled(queue(700, 10)),
    "tiny rates": lambda: queue(30, 0.5, 1e-280),
    "huge rates": lambda: queue(30, 0.5, 1e280),
}
PAST_FLOATS = {
    "valley": lambda: two_wells(800, 10),
    "steep valley": lambda: stiff(side_by_side(two_wells(49, 1e30), queue(9, 30)), 4),
    "slow and rare": lambda: birth_death([1e-150] * 2 + [1e-150], [1e10, 1e10, 1e-290]),
}


@cache
def hard(name):
    matrix, pi = (HARD | PAST_FLOATS)[name]()
    return smc.FiniteChain(matrix), pi


@pytest.mark.parametrize("name", HARD | PAST_FLOATS)
@pytest.mark.parametrize("method", ["auto", "gth", "lu"])
def test_direct_methods_are_right_in_every_entry(name, method):
    chain, pi = hard(name)
    for form in (chain, smc.FiniteChain(chain.matrix.toarray())):
        assert_entrywise(smc.stationary(form, method).pi, pi, 1e-12, 1e-290)


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("method", AGGREGATING)
def test_aggregating_methods_solve_hard_chains(name, method):
    chain, pi = hard(name)
    assert_entrywise(smc.stationary(chain, method).pi, pi, 1e-9)


@pytest.mark.parametrize("name", HARD | PAST_FLOATS)
@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_an_iteration_is_right_or_raises(name, method, tol):
    chain, pi = hard(name)
    # Wrong only in the weight of one half, which barely shows in a step.
    start = pi * np.where(np.arange(len(pi)) < len(pi) // 2, 1, 3)
    limit = 20 if method in AGGREGATING else 400
    try:
        result = smc.stationary(chain, method, tol=tol, max_iter=limit, start=start)
    except smc.ConvergenceError as error:
        assert error.iterate.sum() == approx(1)
    else:
        assert_entrywise(result.pi, pi, 10 * tol)


@pytest.mark.parametrize("method", ITERATIVE)
def test_a_mode_beyond_underflow_is_not_overlooked(method):
    matrix, pi = two_wells(49, 1e30)
    one_end = np.where(np.arange(49) > 24, queue(49, 1e30)[1], 0)
    assert pi[one_end == 0].sum() > 0.4
    with pytest.raises(smc.ConvergenceError):
        smc.stationary(smc.FiniteChain(matrix), method, start=one_end, max_iter=200)


@pytest.mark.parametrize("period", [2, 3, 7, 200])
@pytest.mark.parametrize("method", smc.finite.METHODS)
def test_periodic_chains_work_with_every_method(period, method):
    matrix, pi = periodic(period)
    for options in ({}, {"omega": 1, "start": np.eye(len(pi))[0]}):
        assert_entrywise(smc.stationary(smc.FiniteChain(matrix), method, **options).pi, pi, 1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_elimination_on_random_patterns(seed):
    rng = np.random.default_rng(seed)
    states = int(rng.integers(2, 400))
    matrix, pi = circulation(states, seed, rng.choice([0, 10, 100]), int(rng.integers(states)))
    for method in ("gth", "lu"):
        assert_entrywise(smc.stationary(smc.FiniteChain(matrix), method).pi, pi, 1e-12)


def test_a_state_linked_to_all_others():
    matrix = np.zeros((900, 900))
    matrix[0, 1:], matrix[1:, 0] = 1, np.arange(1, 900)
    chain = smc.FiniteChain(matrix - np.diag(matrix.sum(axis=1)))
    weights = 1 / np.arange(900).clip(1)
    for method in ("gth", "lu", "multilevel"):
        assert_entrywise(smc.stationary(chain, method).pi, weights / weights.sum(), 1e-10)


def test_unrelated_methods_agree_on_impatient_customers():
    chain = smc.FiniteChain(impatient_customers())
    pi = smc.stationary(chain).pi
    assert_entrywise(smc.stationary(chain, "lu").pi, pi, 1e-11)
    assert_entrywise(smc.stationary(chain, "multilevel").pi, pi, 1e-9)


def test_auto_aggregates_where_elimination_fills_in():
    matrix, pi = side_by_side(queue(26, 0.8), two_wells(26, 3), queue(26, 1.3))
    result = smc.stationary(smc.FiniteChain(matrix))
    assert result.method == "multilevel"
    assert result.residual < 1e-12
    assert_entrywise(result.pi, pi, 1e-10)


def test_multilevel_converges_where_flows_circulate():
    # Without added damping, the cycles diverge on this chain.
    rng = np.random.default_rng(2)
    rates = np.roll(np.diag(10 ** (-20 * rng.random(800))), 1, axis=1)
    rates[np.arange(1600) // 2, rng.integers(800, size=1600)] = 10 ** (-20 * rng.random(1600))
    chain = smc.FiniteChain(rates - np.diag(rates.sum(axis=1)))
    assert_entrywise(smc.stationary(chain, "multilevel").pi, smc.stationary(chain).pi, 1e-9)


def test_auto_falls_back_and_in_the_end_raises(monkeypatch):
    chain = smc.FiniteChain(tandem(3, 22))
    result = smc.stationary(chain, max_iter=2)
    assert (result.method, result.reason) == ("gth", "multilevel failed")
    assert_entrywise(result.pi, smc.stationary(chain, "multilevel").pi, 1e-10)

    monkeypatch.setattr(gth, "MAX_DIRECT_FLOPS", 1e6)
    with pytest.raises(smc.SizeLimitError, match="use method='multilevel'"):
        smc.stationary(chain, "gth")
    with pytest.raises(smc.ConvergenceError, match=r"multilevel.*GTH.*gmres") as caught:
        smc.stationary(chain, max_iter=2)
    assert len(caught.value.trace) == 2
