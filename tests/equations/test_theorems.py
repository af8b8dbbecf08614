"""What the slides and the manual prove of the iterations."""

from itertools import pairwise

import numpy as np
import pytest

import smc
from tests.cases import CASES, chain_of, each_case
from tests.closeness import approx
from tests.iterates import iterate
from tests.oracle import oracle_of

FUNCTIONAL = ("natural", "traditional", "u-based")
ROUNDING = 1e-15
each_chain = pytest.mark.parametrize(
    "name", [f"{k}-{t}-load-{load}" for k in ("qbd", "mg1") for t in "dc" for load in (0.95, 1.4)]
)


def assert_increasing(matrices, rounding=ROUNDING):
    for earlier, later in pairwise(matrices):
        assert (later >= earlier - rounding).all()
        assert later.sum() > earlier.sum()


@each_chain
def test_from_zero_they_rise_to_g_with_natural_below_traditional_below_u_based(name):
    chain, g = chain_of(name), np.array(CASES[name]["expected"]["G"])
    table = [[iterate(chain, how, n, start="zero") for n in range(2, 14)] for how in FUNCTIONAL]
    for iterates in table:
        assert_increasing([*iterates, g])
    for iterates in zip(*table, strict=True):
        assert_increasing(iterates)


@pytest.mark.parametrize("name", ["qbd-d-load-0.95", "mg1-d-load-0.95"])
def test_the_rates_from_zero_are_the_spectral_radii_of_the_slides(name):
    chain, g = chain_of(name), np.array(CASES[name]["expected"]["G"])
    rest, identity = chain.blocks[1:], np.eye(len(g))
    partial_sums = [
        sum(block @ np.linalg.matrix_power(g, k) for k, block in enumerate(rest[i:]))
        for i in range(len(rest))
    ]
    matrices = (
        sum(partial_sums),
        np.linalg.solve(identity - rest[0], sum(partial_sums) - rest[0]),
        np.linalg.solve(identity - partial_sums[0], sum(partial_sums[1:])),
    )
    for method, matrix in zip(FUNCTIONAL, matrices, strict=True):
        steps = smc.solve(chain, method, start="zero").trace.error
        late = np.argmax(steps < 1e-8)
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        assert steps[late + 1] / steps[late] == approx(radius, abs=1e-5)


@each_chain
@pytest.mark.parametrize("method", FUNCTIONAL)
def test_the_identity_is_a_faster_start(name, method):
    zero, identity = (smc.solve(chain_of(name), method, start=s) for s in ("zero", "identity"))
    assert identity.iterations < zero.iterations / (3 if "0.95" in name else 1)


@each_case("QBD", "MG1", "GIM1", containing="null")
@pytest.mark.parametrize("method", ["cr", "lr", "newton", "ramaswami"])
def test_at_zero_drift_the_shift_turns_linear_into_quadratic(case, method):
    chain = chain_of(case)
    want = case["expected"]["R" if case["kind"] == "GIM1" else "G"]

    def errors(shift, counts):
        iterates = (iterate(chain, method, n, shift=shift) for n in counts)
        return np.array([np.abs(x - want).max() for x in iterates])

    linear = errors("none", range(8, 13))
    np.testing.assert_allclose(linear[1:] / linear[:-1], 0.5, atol=0.02)
    count = smc.solve(chain, method, shift="one").iterations
    quadratic = errors("one", range(1, count))
    assert count <= 8
    assert quadratic[-1] < 1e-6 * linear[0]
    # Each ratio of errors is far below the one before it, until rounding ends that.
    ratios = (quadratic[1:] / quadratic[:-1])[quadratic[1:] > 1e-14]
    assert (ratios[1:] < ratios[:-1] ** 1.3).all()


@each_case("QBD", "MG1", containing="null")
def test_at_zero_drift_the_functional_iterations_are_sublinear(case):
    errors = [
        np.abs(iterate(chain_of(case), "u-based", n, start="zero") - case["expected"]["G"]).max()
        for n in (1000, 2000)
    ]
    assert errors[1] / errors[0] == approx(0.5, abs=0.01)


@each_chain
@pytest.mark.parametrize("method", ["doubling", "newton", "lr"])
def test_quadratic_methods_rise_to_g(name, method):
    iterates = [iterate(chain_of(name), method, n, shift="none") for n in range(1, 5)]
    assert_increasing([*iterates, np.array(CASES[name]["expected"]["G"])], 1e-14)


@each_case("NonSkipFree")
def test_the_first_block_row_rises_to_g(case):
    chain = chain_of(case)
    size = chain.max_down * chain.phases
    iterates = [iterate(chain, "ght", n, start="zero") for n in range(1, 10)]
    assert_increasing([*iterates, oracle_of(chain).g[:size, -size:].astype(float)])


@each_case("TreeLike")
def test_the_tree_methods_rise_to_g_and_the_fixed_point_is_slowest(case):
    chain, g = chain_of(case), np.array(case["expected"]["G"])
    table = {
        method: [iterate(chain, method, n, start="zero") for n in range(1, 4)]
        for method in ("natural", "cr", "newton")
    }
    for iterates in table.values():
        assert_increasing([*iterates, g])
    for method in ("cr", "newton"):
        assert_increasing([table["natural"][-1], table[method][-1]])
    steps = smc.solve(chain, "newton").trace.error
    steps = steps[steps > 1e-14]
    assert (steps[-2:] < 20 * steps[-3:-1] ** 2).all()
