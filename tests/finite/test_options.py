"""What the options do, and how bad ones are refused."""

import numpy as np
import pytest
import scipy.sparse as sp

import smc
from benchmarks.workloads import mutual_overflow
from tests.closeness import approx
from tests.finite.chains import assert_entrywise, queue, side_by_side

MATRIX, PI = side_by_side(queue(6, 0.8), queue(5, 1.4))
GRID = smc.FiniteChain(MATRIX, labels=list(np.ndindex(6, 5)))
ROWS = np.arange(30) // 5


@pytest.mark.parametrize("method", ["lu", "block-sor", "iad"])
@pytest.mark.parametrize(
    "partition",
    [ROWS, 10.0 * ROWS - 7, np.arange(30).reshape(6, 5).tolist(), sum, np.zeros(30, int)],
    ids=["numbers", "floats", "lists", "function", "one block"],
)
def test_forms_of_a_partition(method, partition):
    assert_entrywise(smc.stationary(GRID, method, partition=partition).pi, PI, 1e-9)


def test_iad_uses_the_users_partition():
    matrix, pi = side_by_side(queue(6, 0.8, 1e-9), queue(5, 1.4))
    chain, options = smc.FiniteChain(matrix), {"smoother": "gauss-seidel", "max_iter": 30}
    assert_entrywise(smc.stationary(chain, "iad", partition=ROWS, **options).pi, pi, 1e-9)
    with pytest.raises(smc.ConvergenceError):
        smc.stationary(chain, "iad", partition=np.arange(30) % 5, **options)


@pytest.mark.parametrize("smoother", ["power", "jacobi", "backward-gauss-seidel", "sor"])
def test_smoothers_of_iad(smoother):
    assert_entrywise(smc.stationary(GRID, "iad", smoother=smoother).pi, PI, 1e-9)


def one_step(method, **options):
    with pytest.raises(smc.ConvergenceError, match="max_iter=1") as caught:
        smc.stationary(GRID, method, start=np.arange(1, 31), max_iter=1, **options)
    return caught.value.iterate


A = -MATRIX.T.toarray()
DIAGONAL, BLOCKS = np.diag(np.diag(A)), A * (ROWS[:, None] == ROWS)
DEFERRED = sp.triu(MATRIX, 1) / 2 + sp.eye_array(30)


@pytest.mark.parametrize(
    ("method", "options", "m"),
    [
        ("power", {"omega": 0.8}, A.max() * np.eye(30) / 0.8),
        ("jacobi", {"omega": 1}, DIAGONAL),
        ("jacobi", {"omega": 0.7}, DIAGONAL / 0.7),
        ("gauss-seidel", {}, np.tril(A)),
        ("backward-gauss-seidel", {}, np.triu(A)),
        ("sor", {"omega": 1.1}, DIAGONAL / 1.1 + np.tril(A, -1)),
        ("block-sor", {"omega": 0.9, "partition": ROWS}, BLOCKS / 0.9 + np.tril(A - BLOCKS)),
        (
            "block-sor",
            {"omega": 1, "partition": ROWS, "splitting": DEFERRED},
            BLOCKS + np.tril(A - BLOCKS) + DEFERRED.T.toarray(),
        ),
    ],
)
def test_a_sweep_is_that_of_its_splitting(method, options, m):
    x = np.linalg.solve(m, (m - A) @ np.arange(1, 31))
    assert_entrywise(one_step(method, **options), x / x.sum(), 1e-12)
    assert_entrywise(smc.stationary(GRID, method, **options).pi, PI, 1e-9)


@pytest.mark.parametrize("omega", [None, "auto", 1.3, 1.5])
def test_over_relaxation_saves_sweeps(omega):
    chain = smc.FiniteChain(mutual_overflow())
    plain, relaxed = (
        smc.stationary(chain, "gauss-seidel"),
        smc.stationary(chain, "sor", omega=omega),
    )
    assert relaxed.iterations < 0.7 * plain.iterations
    assert_entrywise(relaxed.pi, plain.pi, 1e-9)


def test_the_error_and_not_the_step_meets_tol():
    matrix, pi = side_by_side(queue(3, 0.5, 1e-3), queue(3, 1.4))
    result = smc.stationary(smc.FiniteChain(matrix), "gauss-seidel", tol=1e-6)
    assert 2 * np.abs(result.pi / pi - 1).max() == approx(result.error_estimate, rel=0.2)
    assert result.error_estimate <= 1e-6


def test_an_unattainable_tol_raises():
    with pytest.raises(smc.ConvergenceError):
        smc.stationary(GRID, "gauss-seidel", tol=1e-25)


def test_trace_callback_and_warm_start():
    seen = []
    cold = smc.stationary(GRID, "jacobi", callback=lambda *step: seen.append(step))
    assert seen == list(enumerate(cold.trace.error, 1))
    exact = smc.stationary(GRID)
    assert exact.iterations == 0
    assert smc.stationary(GRID, "jacobi", start=exact).iterations < cold.iterations / 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cr"}, "gauss-seidel"),
        ({"shift": "one"}, "shift"),
        ({"tol": 0}, "tol"),
        ({"tol": float("nan")}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"omega": 2}, "omega"),
        ({"smoother": "gth"}, "smoother"),
        ({"callback": 3}, "callback"),
        ({"start": np.ones(3)}, "30 probabilities"),
        ({"start": -PI}, "negative"),
        ({"start": "zero"}, "start"),
        ({"partition": [0, 1]}, "2 entries for 30 states"),
        ({"partition": [[0, 1], list(range(1, 30))]}, "state 1 2 times"),
        ({"partition": [[30]]}, "from 0 to 29"),
        ({"partition": list}, "hashable"),
        ({"method": "lu", "partition": np.arange(30)}, "block-tridiagonal"),
        ({"splitting": np.eye(3)}, "shape"),
        ({"method": "block-sor", "splitting": np.ones((30, 30))}, "exceeds"),
    ],
)
@pytest.mark.parametrize("call", [smc.stationary, smc.finite.stationary_by_class])
def test_bad_options(call, options, message):
    with pytest.raises(smc.InvalidOptionError, match=message):
        call(GRID, **options)
