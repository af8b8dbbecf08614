"""What each option of `solve` does, and how it fails."""

import _thread
import pickle
import threading
import tracemalloc

import numpy as np
import pytest

import smc
from benchmarks.workloads import dense_mg1, dense_qbd, sm_ph_1
from smc.equations._methods.table import TABLE
from tests.cases import CASES, assert_close, chain_of, check_case

KINDS = ("qbd", "mg1", "gim1")
ITERATIVE = [name for name in smc.equations.METHODS if name not in ("schur", "explicit")]


@pytest.mark.parametrize("name", [f"{kind}-c-load-{load}" for kind in KINDS for load in (0.3, 1.4)])
@pytest.mark.parametrize("method", [name for name in TABLE if TABLE[name].takes_start])
def test_every_start(name, method):
    case = CASES[name]
    near = 0.99 * np.array(case["expected"]["R" if case["kind"] == "GIM1" else "G"])
    for start in ("zero", "identity", near):
        assert check_case(case, 1e-11, method=method, start=start).method == method


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["natural", "traditional", "u-based"])
def test_a_shift_speeds_up_the_iteration_from_zero(kind, method):
    case = CASES[f"{kind}-d-load-0.95"]
    plain, shifted = (
        check_case(case, 1e-9, method=method, shift=shift, start="zero")
        for shift in ("none", "one")
    )
    assert shifted.iterations < plain.iterations / 3


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("kind", KINDS)
def test_trace_and_callback_tell_the_same(kind, method):
    calls = []
    chain = chain_of(f"{kind}-d-load-0.95")
    solution = smc.solve(chain, method, callback=lambda *call: calls.append(call))
    assert calls == list(enumerate(solution.trace.error, 1))
    assert (np.diff(solution.trace.seconds) >= 0).all()
    assert solution.trace.roots.all() == (method == "cr" and kind != "qbd")


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("kind", KINDS)
def test_iteration_limit_raises_with_the_last_iterate(kind, method):
    chain = chain_of(f"{kind}-d-load-0.95")
    with pytest.raises(smc.ConvergenceError, match="max_iter") as caught:
        smc.solve(chain, method, max_iter=1)
    assert caught.value.iterate.shape == (chain.phases, chain.phases)
    assert len(caught.value.trace) == 1


@pytest.mark.parametrize("count", [1e4, np.int32(10_000), np.float64(10_000)])
def test_a_limit_may_be_any_whole_number(count):
    chain = chain_of("mg1-d-load-0.95")
    solution = smc.solve(chain, "cr", max_iter=count, max_roots=count)
    np.testing.assert_array_equal(solution.G, smc.solve(chain, "cr").G)


def test_root_limit_raises():
    with pytest.raises(smc.ConvergenceError, match="limit of 64 roots"):
        smc.solve(smc.MG1(dense_mg1(4, 64, 0.95)), "cr", max_roots=64)
    with pytest.raises(smc.SizeLimitError, match="roots × m²"):
        smc.solve(smc.MG1(dense_mg1(4, 64, 0.95)), "cr", max_roots=2**40)


def test_double_shift_saves_iterations_as_in_the_paper():
    chain = smc.GIM1(sm_ph_1(1, 1))
    plain, double = (smc.solve(chain, "cr", shift=shift) for shift in ("none", "double"))
    assert double.iterations < plain.iterations
    assert_close(double.R, plain.R, 1e-11)


def test_divergence_raises():
    with pytest.raises(smc.ConvergenceError, match="diverged"):
        smc.solve(chain_of("mg1-d-load-0.95"), "natural", start=np.full((4, 4), 3.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newtn"}, "Did you mean 'newton'"),
        ({"shift": "dbl"}, "'double'"),
        ({"dual": None}, "dual must be"),
        ({"tol": 0}, "tol must be"),
        ({"tol": float("nan")}, "tol must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
        ({"gth": "no"}, "gth must be"),
        ({"callback": 3}, "callback must be"),
        ({"gth": True, "shift": "one"}, "either gth=True or a shift"),
        ({"method": "newton", "gth": True}, "These do: 'cr', 'lr'"),
        ({"method": "cr", "start": "zero"}, "does not take a start"),
        ({"method": "explicit"}, "rank one"),
        ({"dual": "ramaswami"}, "'both'"),
        ({"start": np.eye(3)}, r"shape \(4, 4\)"),
        ({"start": np.full((4, 4), np.nan)}, "NaN"),
        ({"start": "random"}, "'zero', 'identity'"),
    ],
)
def test_options_that_cannot_work_say_which_can(options, message):
    with pytest.raises(smc.InvalidOptionError, match=message):
        smc.solve(chain_of("mg1-d-load-0.3"), **options)


def test_only_level_chains_have_matrices():
    with pytest.raises(smc.InvalidChainError, match=r"smc\.stationary"):
        smc.solve(smc.FiniteChain([[1.0]]))
    with pytest.raises(smc.InvalidChainError, match="ndarray"):
        smc.solve(np.eye(2))


def test_ctrl_c_ends_a_long_iteration():
    timer = threading.Timer(0.05, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        smc.solve(chain_of("qbd-null-recurrent"), "natural", start="zero", max_iter=10**12)
    timer.join()


def test_solutions_are_immutable_and_can_be_pickled():
    solution = smc.solve(chain_of("qbd-c-small-boundary"))
    for copy in (solution, pickle.loads(pickle.dumps(solution))):
        np.testing.assert_array_equal(copy.R, solution.R)
        with pytest.raises(ValueError, match="read-only"):
            copy.G[0, 0] = 1
        with pytest.raises(AttributeError):
            copy.G = None


@pytest.mark.parametrize("options", [{}, {"gth": True}, {"method": "cr"}, {"method": "lr"}])
def test_a_qbd_needs_at_most_twenty_matrices(options):
    blocks = dense_qbd(128, 0.95)
    tracemalloc.start()
    smc.solve(smc.QBD(*blocks), **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 20 * blocks[0].nbytes
