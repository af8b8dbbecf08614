"""Chains with long jumps both ways: their checks, G, and the distribution over their own levels."""

import pickle

import numpy as np
import pytest

import smc
from tests.awkward import LOADS, TRAITS, at_load, awkward_rates, chain_from
from tests.cases import assert_close, chain_of, check_case, each_case
from tests.closeness import approx
from tests.oracle import oracle_of
from tests.truncation import completed, random_blocks, truncated_levels

METHODS = [method for method in smc.equations.METHODS if method != "explicit"]


def exact_g(chain):
    size = chain.max_down * chain.phases
    return oracle_of(chain).g[:size, -size:].astype(float)


def own_boundary(seed, m, max_down, reach, time):
    generator = np.random.default_rng(seed)
    return np.array([completed(generator.random((reach, m, m)), i, time) for i in range(max_down)])


@each_case("NonSkipFree")
@pytest.mark.parametrize("method", METHODS)
def test_reference_cases(case, method):
    solution = check_case(case, method=method)
    assert method in ("auto", solution.method)
    assert np.abs(solution.G - exact_g(solution.chain)).max() <= solution.error_estimate < 1e-10
    assert solution.residual < 1e-13


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize(("max_down", "max_up"), [(1, 4), (4, 1), (3, 3), (2, 7), (3, 0)])
@pytest.mark.parametrize("reach", [None, 4, 12])
def test_every_measure_agrees_with_the_truncated_chain(max_down, max_up, reach, time):
    blocks = random_blocks(max_down, 2, max_down, max_up, 0.4, time)
    boundary = reach and own_boundary(reach, 2, max_down, reach, time)
    pi = smc.stationary(smc.NonSkipFree(blocks, max_down, boundary=boundary))
    want = truncated_levels(blocks, max_down, 300, boundary)
    k, masses = np.arange(300), want.sum(1)
    np.testing.assert_allclose(pi.levels(40), want[:40], rtol=1e-11)
    np.testing.assert_allclose([pi.level(j) for j in range(6)], want[:6], rtol=1e-12)
    np.testing.assert_allclose(pi.pmf(k[:40]), masses[:40], rtol=1e-11)
    np.testing.assert_allclose(pi.sf(k[:40]), masses[::-1].cumsum()[::-1][1:41], rtol=1e-11)
    np.testing.assert_allclose(pi.cdf(k[:40]), masses.cumsum()[:40], rtol=1e-12)
    assert (
        pi.ppf([0.1, 0.5, 0.99]).tolist() == masses.cumsum().searchsorted([0.1, 0.5, 0.99]).tolist()
    )
    assert [pi.mean(), pi.moment(3)] == approx([k @ masses, k**3 @ masses], rel=1e-11)
    np.testing.assert_allclose(pi.phase_marginal(), want.sum(0), rtol=1e-12)
    np.testing.assert_allclose(pi.aggregate()[2], want[2:].sum(0), rtol=1e-12)
    rewards = np.vstack([[1, 2], [3, 4], np.outer(k[2:], [1, -2]) + 5])
    reward = pi.reward([1, 2], [3, 4], [[5, 5], [1, -2]])
    assert reward == approx((rewards * want).sum(), rel=1e-11)
    assert pi.levels(1).shape == (1, 2)
    assert pi.solution.decay * masses[150] == approx(masses[151], rel=1e-6, abs=0)
    assert (pi.solution.decay > 0) == (max_up > 0)


@pytest.mark.parametrize("seed", range(50))
def test_awkward_chains(seed):
    generator = np.random.default_rng(seed)
    m, max_down, max_up = generator.integers(1, 4, 3).tolist()
    traits = [trait for trait in TRAITS if generator.random() < 0.25]
    rates = awkward_rates(generator, m, max_down + 1 + max_up, traits, max_down)
    rates = at_load("NonSkipFree", rates, generator.choice(LOADS), max_down)
    chain = chain_from("NonSkipFree", rates, ("discrete", "continuous")[seed % 2], max_down)
    solution = smc.solve(chain)
    assert np.abs(solution.G - exact_g(chain)).max() <= solution.error_estimate <= 1e-10
    if chain.recurrence == "positive":
        pi, oracle = smc.stationary(solution), oracle_of(chain)
        # The drift itself is known only to rounding errors of the rates that cancel in it.
        accuracy = 1e-10 + 1e-14 * oracle.mean()
        assert pi.mean() == approx(oracle.mean(), rel=accuracy)
        assert pi.sf(20) == approx(oracle.sf(20), rel=accuracy, abs=0)
        r, visited = oracle.r.astype(float), np.tile(pi.phase_marginal() > 0, oracle.width)
        for rate, matrix in ((smc.caudal(chain), r), (solution.decay, r[np.ix_(visited, visited)])):
            radius = np.abs(np.linalg.eigvals(matrix)).max()
            assert rate == approx(radius ** (1 / oracle.width), rel=1e-7)


def test_bulk_service_is_geometric():
    pi = smc.stationary(smc.NonSkipFree([[[1.0]], [[0.0]], [[0.0]], [[-3.0]], [[2.0]]], 3))
    [rate] = [root.real for root in np.roots([1, 1, 1, -2]) if not root.imag]
    k = np.array([0, 1, 2, 3, 1000])
    np.testing.assert_allclose(pi.pmf(k), (1 - rate) * rate**k, rtol=1e-11)


@pytest.mark.parametrize("method", ["auto", "ght", "cr"])
def test_jumps_of_two_keep_the_parity(method):
    blocks = np.array([0.6, 0, 0.1, 0, 0.3])[:, None, None]
    pi = smc.stationary(smc.solve(smc.NonSkipFree(blocks, 2), method))
    np.testing.assert_allclose(pi.pmf(range(5)), [0.5, 0, 0.25, 0, 0.125], atol=1e-13)
    apart = smc.NonSkipFree(blocks, 2, boundary=[[0.7, 0, 0.3], [0, 0.7, 0, 0.3]])
    with pytest.raises(smc.NotErgodicError, match="phase 0 of level 0 and phase 0 of level 1"):
        smc.stationary(apart)


@pytest.mark.parametrize("method", ["auto", "ght", "newton"])
def test_unstable_chains_have_a_g_but_no_distribution(method):
    transient = smc.NonSkipFree(random_blocks(0, 2, 3, 2, 1.5), 3)
    null = smc.NonSkipFree(np.array([0.1, 0.2, 0.4, 0.2, 0.1])[:, None, None], 2)
    for chain, kind in ((transient, "transient"), (null, "null")):
        solution = smc.solve(chain, method)
        assert (chain.recurrence, solution.decay) == (kind, 1)
        assert_close(solution.G, exact_g(chain), 1e-11)
        with pytest.raises(smc.NotErgodicError, match=kind):
            smc.stationary(solution)


def test_every_way_to_state_the_boundary_and_to_store_the_chain(tmp_path):
    blocks, boundary = random_blocks(1, 2, 3, 2, 0.5), own_boundary(1, 2, 3, 5, "discrete")
    rows = [np.hstack(row) for row in boundary]
    for stated in (
        boundary.tolist(),
        rows,
        np.array(rows),
        np.vstack(rows),
        np.vstack(rows).tolist(),
    ):
        chain = smc.NonSkipFree(np.hstack(blocks), 3.0, boundary=stated)
        np.testing.assert_array_equal(chain.boundary, boundary)
    pi = smc.stationary(chain)
    smc.save(tmp_path / "pi.h5", pi)
    for copy in (pickle.loads(pickle.dumps(pi)), smc.load(tmp_path / "pi.h5")):
        np.testing.assert_array_equal(copy.levels(9), pi.levels(9))
    with pytest.raises(ValueError, match="read-only"):
        chain.boundary[0, 0] = 0


def test_bad_input_names_its_place():
    blocks, rates = random_blocks(1, 2, 2, 2, 0.5), random_blocks(1, 2, 2, 2, 0.5, "continuous")
    boundary = own_boundary(1, 2, 2, 4, "discrete")
    wrong, negative = boundary.copy(), boundary.copy()
    wrong[1, 3, 0, 0] += 0.01
    negative[0, 2, 1] += [1, -1]
    for arguments, given, message in (
        *(((blocks, value), None, "from 1 to 4") for value in (0, 5, -1, 1.5, "2", None, True)),
        ((blocks[:1], 1), None, "one block"),
        ((rates, 1), None, r"blocks\[2\] has a negative diagonal"),
        ((blocks[1:], 2), None, "row 0 of the sum of blocks"),
        ((blocks * np.nan, 2), None, r"blocks\[0\] has NaN"),
        ((blocks, 2), wrong, r"row 0 of the sum of boundary\[1\] sums to 1.01"),
        ((blocks, 2), negative, r"boundary\[0, 2\] has the negative entry"),
        ((blocks, 2), boundary[:1], "each of the 2 levels"),
        ((blocks, 2), boundary[..., :1], r"boundary\[0\] must be"),
        ((rates, 2), boundary, "discrete time"),
    ):
        with pytest.raises(smc.InvalidChainError, match=message):
            smc.NonSkipFree(*arguments, boundary=given)


def test_options_that_do_not_fit():
    chain = chain_of("nsf-d-down-2")
    with pytest.raises(smc.InvalidOptionError, match="takes no dual"):
        smc.solve(chain, "ght", dual="both")
    with pytest.raises(smc.InvalidOptionError, match="does not take a shift"):
        smc.solve(chain, "ght", shift="one")
    with pytest.raises(smc.SizeLimitError, match="GIM1"):
        smc.solve(smc.NonSkipFree(random_blocks(0, 1, 5000, 1, 0.5), 5000))
    assert smc.solve(chain, "ght", start=smc.solve(chain)).iterations <= 3
