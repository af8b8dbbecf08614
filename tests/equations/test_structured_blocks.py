"""The short cuts that structure allows give the answers of the long way, entry by entry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smc
from benchmarks.workloads import dense_mg1, dense_qbd, map_erlang_1, map_map_1, two_queues
from smc._kernels.linalg import Monitor, evaluate, matmul
from smc._kernels.methods import exact_factors, horner_value, reduce_at
from smc.equations._methods.series import interpolate, values_at_roots


def by_logarithmic_reduction(chain):
    return smc.solve(chain, "lr", gth=True)


def banded(m, width, load, seed):
    """Rates over four decades, on a random half of the band. The load is that of every phase."""
    rng = np.random.default_rng(seed)
    gap = np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
    blocks = 10 ** rng.uniform(-4, 0, (3, m, m)) * (gap <= width) * (rng.random((3, m, m)) < 0.5)
    blocks += 0.01 * (gap == 1)
    blocks[2] *= (load * blocks[0].sum(1) / blocks[2].sum(1))[:, None]
    np.fill_diagonal(blocks[1], 0)
    np.fill_diagonal(blocks[1], -blocks.sum((0, 2)))
    return blocks


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (8, 8, 4), (3, 7, 2), (5, 0, 3), (300, 256, 16), (97, 130, 101)]
)
@pytest.mark.parametrize("shares", [(1, 1), (0.03, 1), (1, 0.02), (0, 1), (1, 0)])
def test_products_that_are_tiny_thin_or_sparse(shape, shares):
    n, k, m = shape
    rng = np.random.default_rng(0)
    a = rng.random((2 * n, k + 3)) * (rng.random((2 * n, k + 3)) < shares[0])
    b = rng.random((k, m)) * (rng.random((k, m)) < shares[1])
    for left in (a[::2, :k], a[:n, :k].copy(), a[::-2, 3:], np.asfortranarray(a[:n, :k])):
        assert_allclose(matmul(left, b), left @ b, rtol=1e-14)


def test_a_sparse_factor_with_more_entries_than_one_batch():
    a = np.random.default_rng(0).random((100, 400))
    b = sum(np.eye(400, k=k) * (k + 3) for k in range(-2, 3))
    assert_allclose(matmul(a, b), a @ b, rtol=1e-14)


@pytest.mark.parametrize("point", ["mixing", "periodic", "substochastic", "signed"])
@pytest.mark.parametrize(
    ("rows", "m", "count"), [(1, 1, 700), (4, 4, 65), (10, 10, 333), (3, 27, 32)]
)
@pytest.mark.parametrize("share", [1, 0.4, 0.05])
def test_horners_rule_by_groups(point, rows, m, count, share):
    rng = np.random.default_rng(1)
    blocks = rng.random((count, rows, m)) * (rng.random((count, 1, 1)) < share)
    x = np.roll(np.eye(m), 1, 0) if point == "periodic" else rng.random((m, m)) + 2 * np.eye(m)
    x /= x.sum(1, keepdims=True)
    x = {"substochastic": 0.99 * x, "signed": x - 1 / m}.get(point, x)
    want = np.zeros((rows, m), np.longdouble)
    for block in blocks[::-1]:
        want = block + want @ x
    assert_allclose(horner_value(blocks, x), want.astype(float), rtol=2e-13, atol=1e-15)


def test_a_polynomial_whose_powers_overflow():
    blocks = 10.0 ** (-1.5 * np.arange(200))[:, None, None] * np.ones((2, 2))
    assert_allclose(evaluate(blocks, 100.0), (10 ** (0.5 * np.arange(200))).sum(), rtol=1e-12)


STRUCTURED = {
    "two queues": lambda: two_queues(101),
    "two queues, transient": lambda: two_queues(70, 1.05),
    "two queues, light load": lambda: two_queues(64, 0.05),
    "bursty": lambda: map_map_1(11, seed=3),
    "bursty, heavy load": lambda: map_map_1(10, 1 - 1e-6, 1),
    "short last group": lambda: banded(103, 4, 0.9, 0),
    "wide band": lambda: banded(100, 12, 0.99, 1),
    "banded, transient": lambda: banded(67, 2, 1.3, 2),
    "small, null": lambda: banded(7, 2, 1, 3),
    "dense": lambda: dense_qbd(20, 0.999),
}


@pytest.mark.parametrize("name", STRUCTURED)
def test_cyclic_reduction_leaves_out_steps_and_loses_nothing(name):
    chain = smc.QBD(*STRUCTURED[name]())
    solution, want = smc.solve(chain), by_logarithmic_reduction(chain)
    assert solution.method == "cr"
    assert solution.iterations < smc.solve(chain, "cr", gth=True).iterations
    assert_allclose(solution.G, want.G, rtol=2e-13, atol=1e-140)


def test_phases_that_ignore_the_queue_keep_their_tiny_probabilities():
    m = 200
    moves = np.eye(m, k=1) + 3 * np.eye(m, k=-1)
    local = moves - np.diag(moves.sum(1) + 1.9)
    pi = smc.stationary(smc.QBD(np.eye(m), local, 0.9 * np.eye(m)))
    phases = 3.0 ** -np.arange(m)
    want = np.outer(0.1 * 0.9 ** np.arange(30), phases / phases.sum())
    assert_allclose(pi.levels(30), want, rtol=1e-11)


def test_the_bracket_keeps_classes_and_periods_apart():
    swap, one = np.array([[0.0, 1], [1, 0]]), np.eye(2)
    assert_allclose(smc.solve(smc.QBD(swap, -1.9 * one, 0.9 * swap)).G, swap, rtol=1e-14, atol=0)
    assert_allclose(smc.solve(smc.QBD(one, -1.9 * one, 0.9 * one)).G, one, rtol=1e-14, atol=0)


def low_rank_qbd(kind):
    rng = np.random.default_rng(0)
    if kind == "erlang":
        return map_erlang_1(7)
    down, local, up = rng.random((3, 54, 54))
    thin = rng.random((54, 5)) @ rng.random((5, 54))
    if "repeated" in kind:
        thin = np.kron(rng.random((6, 6)), np.outer(rng.random(9), rng.random(9)))
    down, up = (thin, up) if "down" in kind else (down, thin)
    blocks = np.array([down / down.sum(), local / local.sum(), 0.9 * up / up.sum()])
    np.fill_diagonal(blocks[1], 0)
    np.fill_diagonal(blocks[1], -blocks.sum((0, 2)))
    return blocks


@pytest.mark.parametrize("kind", ["erlang", "down", "up", "repeated down", "repeated up"])
def test_thin_factors(kind):
    chain = smc.QBD(*low_rank_qbd(kind))
    solution = smc.solve(chain, "anderson")
    assert "rank" in solution.reason
    assert_allclose(solution.G, by_logarithmic_reduction(chain).G, rtol=1e-11)


@pytest.mark.parametrize("transposed", [False, True])
def test_exact_factors_tell_a_tiny_difference(transposed):
    rng = np.random.default_rng(0)
    block = (rng.random((3, 12)) * 10.0 ** -np.arange(0, 60, 5))[np.arange(12) % 3]
    block *= rng.random((12, 1))
    for rank in (3, 4):
        blocks = np.array([block.T if transposed else block])
        left, right = exact_factors(blocks, 4)
        assert left.shape[1] == rank
        assert_allclose(left @ right, blocks, rtol=4e-15)
        assert_allclose(right.sum((0, 2)), 1, rtol=1e-15)
        block[5, -1] *= 1 + 1e-12
    assert exact_factors(blocks, 3) is None


@pytest.mark.parametrize(("m", "roots"), [(1, 16), (3, 64), (6, 32), (9, 2)])
def test_evaluation_and_interpolation_at_roots_of_unity(m, roots):
    series = np.random.default_rng(0).random((roots - 1, m, m))
    which = np.arange(roots // 2 + 1)
    values, want = values_at_roots(series, roots, which), np.fft.rfft(series, roots, 0)
    assert_allclose(values[:, :m] + 1j * values[:, m:], want, atol=1e-13)
    assert_allclose(interpolate(values, roots, which, roots - 1), series, atol=1e-14)


@pytest.mark.parametrize("diagonal", [-40, 0, -1e-9])
def test_the_step_at_a_root_pivots_where_it_must(diagonal):
    m, z = 11, np.exp([0.7j])
    even, odd = np.random.default_rng(0).normal(size=(2, 1, 2 * m, m))
    np.fill_diagonal(odd[0], diagonal)
    e, o = (part[0, :m] + 1j * part[0, m:] for part in (even, odd))
    assert reduce_at(even, odd, z, Monitor())
    assert_allclose(odd[0, :m] + 1j * odd[0, m:], z * o - e @ np.linalg.solve(o, e), atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_noise_does_not_double_the_roots(seed):
    roots = smc.solve(smc.MG1(dense_mg1(24, 32, 0.95, seed)), "cr").trace.roots
    assert roots[0] == 128
    assert (np.diff(roots) <= 0).all()


def test_doubling_on_a_qbd_is_not_limited_by_its_size():
    chain = smc.QBD(*dense_qbd(64, 0.95))
    solution = smc.solve(chain, "doubling", shift="none")
    assert 2**solution.iterations * 64**2 > 2**23
    assert_allclose(solution.G, by_logarithmic_reduction(chain).G, atol=1e-12)


@pytest.mark.parametrize(("m", "load"), [(100, 0.9), (150, 0.8), (200, 0.9)])
def test_an_early_end_keeps_the_digits_of_phases_that_are_rare_after_a_long_climb(m, load):
    chain = smc.QBD(*two_queues(m, load))
    early, every_step = smc.solve(chain), smc.solve(chain, "cr", gth=True)
    assert early.G[early.G > 0].min() < 1e-9
    np.testing.assert_allclose(early.G, every_step.G, rtol=1e-13)
