"""The reference cases, by default and by each shift and dual."""

import numpy as np
import pytest

import smc
from benchmarks.workloads import sm_ph_1
from smc.equations._methods.table import TABLE
from tests.cases import SKIP_FREE, assert_close, chain_of, check_case, each_case
from tests.closeness import approx

SHIFTS = [shift for shift in smc.equations.SHIFTS if shift != "auto"]
# Those that shift by default converge quadratically.
QUADRATIC = [name for name, method in TABLE.items() if "one" in method.shifts]


def duals_of(case):
    left_out = {"auto", "ramaswami"} if case["kind"] == "MG1" else {"auto"}
    return [dual for dual in smc.equations.DUALS if dual not in left_out]


def true_error(solution, case):
    key = "R" if case["kind"] == "GIM1" else "G"
    return np.abs(getattr(solution, key) - case["expected"][key]).max()


@each_case(*SKIP_FREE)
@pytest.mark.parametrize("gth", [False, True])
def test_default_options_hold_and_know_their_error(case, gth):
    solution = check_case(case, gth=gth)
    assert true_error(solution, case) <= solution.error_estimate <= 1e-11
    assert solution.residual < 1e-14


@each_case(*SKIP_FREE, containing="load-")
@pytest.mark.parametrize("shift", SHIFTS)
def test_cyclic_reduction_with_every_shift_and_dual(case, shift):
    chain = chain_of(case)
    for dual in duals_of(case):
        if (case["kind"], dual) == ("GIM1", "none") and shift != "none":
            continue
        solution = smc.solve(chain, "cr", shift=shift, dual=dual)
        assert (solution.method, solution.shift, solution.dual) == ("cr", shift, dual)
        assert true_error(solution, case) <= solution.error_estimate
        assert true_error(solution, case) <= (1e-12 if case["tier"] == "core" else 1e-8)


@each_case(*SKIP_FREE, containing="null")
@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("method", QUADRATIC)
def test_zero_drift_with_every_shift(case, shift, method):
    if (method, shift) == ("doubling", "none"):
        # It cuts the chain at N levels, which at zero drift leaves an error of 1 / N.
        with pytest.raises(smc.ConvergenceError, match="levels"):
            check_case(case, method=method, shift=shift)
    else:
        check_case(case, method=method, shift=shift)


@pytest.mark.parametrize(
    ("x", "y", "radius"),
    [
        (1, 0, 0.9420595696),
        (1, -1, 0.8536579049),
        (100, 1, 0.9998662883),
        (100, 0, 0.9766035898),
        (1, 1, 0.9900357735),
    ],
)
def test_published_spectral_radii(x, y, radius):
    solution = smc.solve(smc.GIM1(sm_ph_1(x, y)))
    assert solution.decay == approx(radius, abs=1e-9)
    assert np.abs(np.linalg.eigvals(solution.R)).max() == approx(radius, abs=1e-9)
    assert solution.residual < 1e-14


@each_case("QBD")
def test_u_links_g_and_r(case):
    chain = chain_of(case)
    solution, want = smc.solve(chain), case["expected"]
    assert_close(solution.U, chain.local + chain.up @ want["G"], 1e-13)
    assert_close(solution.U, chain.local + want["R"] @ chain.down, 1e-12)


@each_case(*SKIP_FREE, containing="load-0.95")
def test_residual_is_that_of_the_users_equation(case):
    chain = chain_of(case)
    solution = smc.solve(chain, "u-based", tol=1e-4, start="zero")
    x = solution.R.T if case["kind"] == "GIM1" else solution.G
    blocks = chain.blocks.swapaxes(1, 2) if case["kind"] == "GIM1" else chain.blocks
    value = sum(block @ np.linalg.matrix_power(x, k) for k, block in enumerate(blocks))
    value = value - x if chain.time == "discrete" else value / -blocks[1].diagonal().min()
    size = np.abs(value).sum(0 if case["kind"] == "GIM1" else 1).max()
    assert solution.residual == approx(size, rel=1e-6)
    assert true_error(solution, case) <= solution.error_estimate <= 100 * true_error(solution, case)
