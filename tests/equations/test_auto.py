"""The default solver: its choices, its use of structure, and its error estimate."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import smc
from benchmarks.workloads import dense_mg1, dense_qbd, sm_ph_1
from smc.equations._policy import LARGE_QBD
from tests.awkward import at_load, awkward_chain, awkward_rates, chain_from
from tests.cases import CASES, assert_close, chain_of
from tests.corpus.families.parts import batches, cycle, geometric, on_off, pareto
from tests.corpus.models import Levels
from tests.oracle import oracle_of


def answer(solution):
    return solution.R if isinstance(solution.chain, smc.GIM1) else solution.G


@pytest.mark.parametrize("seed", range(120))
def test_error_estimate_is_safe_and_useful(seed):
    chain = awkward_chain(seed)
    oracle = oracle_of(chain)
    exact = oracle.R if isinstance(chain, smc.GIM1) else oracle.G
    solution = smc.solve(chain)
    assert np.abs(answer(solution) - exact).max() <= solution.error_estimate
    assert solution.error_estimate <= 1e-11 * max(exact.max(), 1)
    solved = 0
    for method in ("cr", "anderson", "newton"):
        try:
            solution = smc.solve(chain, method)
        except smc.ConvergenceError:
            continue
        assert np.abs(answer(solution) - exact).max() <= solution.error_estimate
        solved += 1
    assert solved >= 2


@pytest.mark.parametrize("seed", range(60))
def test_larger_chains_agree_with_subtraction_free_reduction(seed):
    chain = awkward_chain(seed, sizes=(4, 8, 26), counts=(7, 12), kinds=("MG1", "GIM1"))
    solution, safest = smc.solve(chain), smc.solve(chain, gth=True)
    allowed = solution.error_estimate + safest.error_estimate
    assert np.abs(answer(solution) - answer(safest)).max() <= allowed


@pytest.mark.parametrize("load", [0.5, 1, 3])
@pytest.mark.parametrize(("kind", "count", "block"), [("QBD", 3, 0), ("QBD", 3, 2), ("MG1", 5, 0)])
def test_rank_one_is_solved_explicitly(kind, count, block, load):
    generator = np.random.default_rng(1)
    rates = generator.random((count, 3, 3))
    rates[block] = np.outer([1, 0, 2], generator.random(3))
    chain = chain_from(kind, at_load(kind, rates, load))
    solution = smc.solve(chain)
    assert (solution.method, solution.iterations) == ("explicit", 0)
    assert_close(solution.G, oracle_of(chain).G, 1e-14)


@pytest.mark.parametrize("load", [0.9, 1.2])
@pytest.mark.parametrize("structure", ["factors", "zero rows", "zero columns"])
@pytest.mark.parametrize("side", ["down", "up"])
@pytest.mark.parametrize(("kind", "count"), [("QBD", 3), ("MG1", 5), ("GIM1", 5)])
def test_low_rank_is_found_and_used(kind, count, side, structure, load):
    generator, m = np.random.default_rng(2), LARGE_QBD if kind == "QBD" else 48
    rates = generator.random((count, m, m))
    chosen = rates[:1] if side == "down" else rates[2:]
    if structure == "factors":
        chosen[:] = generator.random((m, 3)) @ generator.random((3, m)) * chosen[:, :1, :1]
    elif structure == "zero rows":
        chosen[:, 3:] = 0
    else:
        chosen[:, :, 3:] = 0
    chain = chain_from(kind, at_load(kind, rates, load))
    solution = smc.solve(chain)
    assert solution.method == "anderson"
    assert "rank" in solution.reason
    assert_close(answer(solution), answer(smc.solve(chain, gth=True)), 1e-12)


def test_zero_blocks_between_long_jumps():
    blocks = np.zeros((40, 3, 3))
    blocks[[0, 1, 22, 39]] = np.random.default_rng(3).random((4, 3, 3))
    chain = chain_from("MG1", at_load("MG1", blocks, 0.9))
    assert_close(smc.solve(chain).G, smc.solve(chain, gth=True).G, 1e-13)
    assert_close(smc.solve(chain, "cr").G, smc.solve(chain, gth=True).G, 1e-12)


@pytest.mark.parametrize("load", [0.95, 0.9999, 1.02])
def test_large_dense_qbd_takes_few_steps(load):
    chain = smc.QBD(*dense_qbd(LARGE_QBD, load))
    solution, safest = smc.solve(chain), smc.solve(chain, gth=True)
    assert solution.iterations <= 8 < safest.iterations
    assert np.abs(solution.G - safest.G).max() <= min(solution.error_estimate, 1e-13)
    assert_close(solution.R, safest.R, 1e-12)


def test_tiny_entries_of_a_large_dense_qbd_are_kept():
    rates = np.random.default_rng(4).random((3, LARGE_QBD, LARGE_QBD))
    rates[:, :, 5] *= 1e-20
    chain = chain_from("QBD", at_load("QBD", rates, 0.9))
    np.testing.assert_allclose(smc.solve(chain).G, smc.solve(chain, gth=True).G, rtol=1e-12)


def test_gth_keeps_small_entries_accurate():
    m, steps = 8, np.eye(8, k=1)
    rates = np.array([np.diag(np.linspace(1, 2, m)), 1e-30 * steps + steps.T, 0.9 * np.eye(m)])
    chain = chain_from("QBD", rates)
    solution = smc.solve(chain, gth=True)
    assert 0 < solution.G[0, -1] < 1e-200
    # The decimal oracle has 120 digits, so the corner is checked by the size of its neighbours.
    np.testing.assert_allclose(solution.G[:, :3], oracle_of(chain).G[:, :3], rtol=1e-13)
    np.testing.assert_allclose(solution.G, smc.solve(chain, "lr", gth=True).G, rtol=1e-13)


@pytest.mark.parametrize("x", [30, 1000])
@pytest.mark.parametrize("y", [0, 1])
def test_strong_correlation_needs_no_fallback_and_keeps_its_residual(x, y):
    solution = smc.solve(smc.GIM1(sm_ph_1(x, y)), "anderson", dual="bright")
    assert solution.iterations < 80
    assert solution.residual < 1e-14


def slow_sources(count, switching, sizes):
    arrivals = np.diag(np.arange(count + 1.0)) * 3.6 / count
    moves = {-1: np.eye(count + 1), 0: on_off(count, switching, 3 * switching)}
    return Levels(moves | batches(sizes, arrivals))


@pytest.mark.parametrize("sizes", [geometric(50), pareto(400)], ids=["geometric", "pareto"])
def test_long_batches_are_not_regrouped(sizes):
    solution = smc.solve(slow_sources(11, 1e-6, sizes).chain())
    assert "regrouped" not in solution.reason
    assert "cr (" not in solution.reason
    assert solution.error_estimate < 1e-10


def test_a_crawling_iteration_is_given_up_for_short_batches():
    steps = []
    chain = slow_sources(11, 1e-7, geometric(3)).chain()
    solution = smc.solve(chain, callback=lambda *call: steps.append(call))
    assert (solution.method, solution.shift) == ("cr", "none")
    assert len(steps) < 400


def long_jumps(fall, rise, mixing):
    moves = {0: mixing * cycle(4)} | {-k: np.eye(4) / fall**2 for k in range(1, fall + 1)}
    rises = np.diag([0.3, 0.6, 0.9, 1.4]) / (rise * (rise + 1))
    return Levels(moves | dict.fromkeys(range(1, rise + 1), rises)).chain()


@pytest.mark.parametrize(
    ("fall", "rise", "mixing", "method"),
    [
        (24, 24, 0.1, "ght"),
        (16, 40, 0.1, "ght"),
        (4, 4, 0.1, "cr"),  # too short to gain
        (30, 2, 0.1, "anderson"),  # the up block has low rank
        (16, 16, 1e-6, "cr"),  # ght crawls, and is given up
    ],
)
def test_the_choice_for_long_jumps(fall, rise, mixing, method):
    chain = long_jumps(fall, rise, mixing)
    solution = smc.solve(chain)
    assert solution.method == method
    assert np.abs(solution.G - smc.solve(chain, gth=True).G).max() <= solution.error_estimate


def test_fallback_is_told():
    weak = np.array(CASES["mg1-weakly-coupled"]["arguments"]["blocks"])
    chain = smc.MG1(weak)
    solution = smc.solve(chain, start=np.eye(4))
    assert solution.method == "cr"
    assert "anderson" in solution.reason
    assert_close(solution.G, CASES["mg1-weakly-coupled"]["expected"]["G"], 1e-13)


@pytest.mark.parametrize("name", ["qbd-weakly-coupled", "mg1-weakly-coupled", "qbd-d-load-1.4"])
def test_another_solution_of_the_equation_is_never_returned(name):
    chain, solved = chain_of(name), 0
    for method, dual in (("anderson", "bright"), ("u-based", "none"), ("newton", "none")):
        try:
            solution = smc.solve(chain, method, dual=dual, shift="none", start=np.eye(chain.phases))
        except smc.ConvergenceError:
            continue
        assert_close(solution.G, CASES[name]["expected"]["G"], 1e-8)
        solved += 1
    assert solved >= 1


def test_warm_start_saves_iterations():
    near, chain = (smc.MG1(dense_mg1(8, 32, load)) for load in (0.9499, 0.95))
    cold = smc.solve(chain)
    assert smc.solve(chain, start=smc.solve(near)).iterations < cold.iterations
    again = smc.solve(chain, start=cold.G)
    assert again.iterations <= 3
    assert_close(again.G, cold.G, 1e-13)


def test_the_short_way_for_small_qbds_gives_the_same():
    chain = chain_of("qbd-c-load-0.95")
    short, long = smc.solve(chain), smc.solve(chain, callback=lambda *_: None)
    assert repr(short) == repr(long)
    np.testing.assert_array_equal(short.G, long.G)


def test_threads_share_a_chain():
    chain = smc.MG1(dense_mg1(8, 32, 0.95))
    with ThreadPoolExecutor(4) as pool:
        for solution in pool.map(smc.solve, [chain] * 16):
            np.testing.assert_array_equal(solution.G, smc.solve(chain).G)


def test_phases_too_unequal_for_a_dual():
    m, steps = 60, np.eye(60, k=1)
    rates = np.array([np.eye(m), 0.01 * steps + steps.T, np.eye(m), np.diag(np.linspace(0, 1, m))])
    chain = chain_from("GIM1", rates * np.array([0.7, 1, 1, 1])[:, None, None])
    solution = smc.solve(chain)
    assert solution.dual == "none"
    r = np.zeros((m, m))
    for _ in range(400):
        up, local, down, far = chain.blocks
        r = up @ np.linalg.inv(-local - r @ down - r @ r @ far)
    assert_close(solution.R, r, 1e-13)


@pytest.mark.parametrize("seed", range(40))
def test_zero_drift_that_rounding_makes_slightly_positive(seed):
    rates = awkward_rates(np.random.default_rng(seed), 3, 3, ["stiff", "sparse"])
    chain = chain_from("QBD", at_load("QBD", rates, 1 + 2e-15))
    assert chain.recurrence == "null"
    solution = smc.solve(chain)
    assert np.abs(solution.G - oracle_of(chain).G).max() <= solution.error_estimate


def test_the_reason_names_the_shortcuts_of_cyclic_reduction():
    m = 70
    local = np.eye(m, k=1) + np.eye(m, k=-1)
    banded = smc.QBD(np.eye(m), local - np.diag(local.sum(1) + 1.9), 0.9 * np.eye(m))
    for solution in (smc.solve(banded), smc.solve(banded, gth=True)):
        assert "a strip of" in solution.reason
    assert "strip" not in smc.solve(banded, "cr", gth=True).reason
    assert "bracketing" in smc.solve(smc.MG1(dense_mg1(4, 6, 0.95))).reason
