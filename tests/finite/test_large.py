"""What large chains need: the automatic choice, threads, limits of memory, and Ctrl-C."""

import threading
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import smc
from benchmarks import large_models
from smc.finite import _automatic, _multisplitting
from smc.finite._direct import costs, memory
from smc.finite._iterative.vectors import MASS, settle
from smc.finite._jumps import JumpChain
from tests.finite.chains import assert_entrywise, queue, shuffled, side_by_side, two_wells
from tests.values import assert_is_a_value, share_deaf_to_signals


def explored(model):
    return smc.models.explore([model.initial], model.rules)


@pytest.mark.parametrize(("name", "size"), [("kanban", 2), ("polling", 8), ("cluster", 16)])
def test_a_chain_that_mixes_fast_is_swept_and_never_ordered(name, size, monkeypatch):
    chain = explored(large_models.FINITE[name](size))
    exact = smc.stationary(chain, "gth").pi
    monkeypatch.setattr(_automatic, "Ordering", None)
    result = smc.stationary(chain)
    assert result.method == "bicgstab"
    assert_entrywise(result.pi, exact, 1e-11)


def test_many_tiny_entries_count_in_the_mass_of_an_iterate():
    """Otherwise each cycle shows a step that is only a change of scale, and large chains stall."""
    y = np.append(1, np.full(10**5, 1e-16))
    settle(y, y.copy())
    np.testing.assert_allclose(y[0], MASS / (1 + 1e-11), rtol=1e-14)


def test_a_deep_plane_grid_is_eliminated_without_a_sweep():
    matrix, pi = side_by_side(queue(150, 0.95), queue(150, 0.97))
    iterations = []
    result = smc.stationary(smc.FiniteChain(matrix), callback=lambda k, _: iterations.append(k))
    assert (result.method, iterations) == ("gth", [])
    assert_entrywise(result.pi, pi, 1e-12)


def test_fill_is_limited_by_the_memory_that_may_be_used(monkeypatch):
    matrix, pi = side_by_side(queue(150, 0.95), queue(150, 0.97))
    monkeypatch.setattr(costs, "_ALWAYS_FITTING_ENTRIES", 0)
    monkeypatch.setattr(costs, "allowed_bytes", lambda: 4e6)
    result = smc.stationary(smc.FiniteChain(matrix))
    assert result.method == "multilevel"
    assert_entrywise(result.pi, pi, 1e-11)
    with pytest.raises(smc.SizeLimitError, match=r"GB, past .* memory.*multilevel"):
        smc.stationary(smc.FiniteChain(matrix), "gth")


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_enclosing_control_group_is_read(line, file, tmp_path):
    for path, text in [
        ("proc/self/cgroup", f"5:cpu:/job\n{line}\n"),
        (f"sys/fs/cgroup/{file}", "4000000000\n"),
        ("sys/fs/cgroup/job/step/memory.max", "max\n"),
    ]:
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    assert memory._limits_of_groups(tmp_path) == [4_000_000_000]


@pytest.fixture
def three_threads(monkeypatch):
    monkeypatch.setattr(_multisplitting, "ENTRIES_PER_THREAD", 1000)
    monkeypatch.setattr(_multisplitting, "blas_threads", lambda: 3)


@pytest.mark.parametrize("method", [m for m in smc.finite.METHODS if m not in ("gth", "lu")])
def test_threads_give_the_right_answer_and_the_same_bits_each_time(method, three_threads):
    matrix, pi = side_by_side(queue(9, 0.5), two_wells(6, 1.5), *[queue(4, 0.6)] * 3)
    assert len(JumpChain(matrix).multisplitting.parts) == 3
    first, second = (smc.stationary(smc.FiniteChain(matrix), method) for _ in range(2))
    assert_entrywise(first.pi, pi, 1e-11)
    assert first.pi.tobytes() == second.pi.tobytes()


def test_no_thread_outlives_a_solve(three_threads):
    before = threading.active_count()
    smc.stationary(explored(large_models.kanban(2)))
    for _ in range(500):
        if threading.active_count() > before:
            time.sleep(0.01)
    assert threading.active_count() <= before


def test_states_in_a_random_order_are_swept_by_one_thread(three_threads):
    matrix, _ = shuffled(side_by_side(*[queue(6, 0.6)] * 4))
    assert len(JumpChain(matrix).multisplitting.parts) == 1


def test_the_threads_are_those_of_blas():
    with threadpool_limits(1):
        assert _multisplitting.Threads(10**9).count == 1
    with threadpool_limits(2):
        assert _multisplitting.Threads(10**9).count == 2
        assert _multisplitting.Threads(10**4).count == 1


def test_a_large_dense_elimination_is_right_and_hears_signals():
    """A reversible chain: its rates are symmetric weights over the probability of their source."""
    rng = np.random.default_rng(0)
    weights, pi = rng.random((2400, 2400)), rng.uniform(0.1, 1, 2400)
    chain = smc.FiniteChain((weights + weights.T) / pi[:, None], time="continuous", normalise=True)
    with threadpool_limits(1), share_deaf_to_signals() as share:
        result = smc.stationary(chain)
    assert_entrywise(result.pi, pi / pi.sum(), 1e-13)
    assert share[0] < 0.5


def test_a_distribution_is_a_value():
    chain = smc.FiniteChain(queue(40, 0.8)[0], labels=range(5, 45))
    questions = [
        lambda pi: pi.sf(20),
        lambda pi: pi.var(),
        lambda pi: pi.ppf(0.9),
        lambda pi: pi.probability(7),
        lambda pi: pi.diagnostics.error_estimate,
    ]
    assert_is_a_value(lambda: smc.stationary(chain), questions)


def test_a_chain_may_be_solved_by_several_threads_and_after_an_interrupt():
    matrix, _ = side_by_side(queue(9, 0.5), queue(9, 0.7), queue(7, 1.2))
    questions = [lambda c, m=m: smc.stationary(c, m).pi for m in ("auto", "bicgstab", "lu")]
    assert_is_a_value(lambda: smc.FiniteChain(matrix), questions)
