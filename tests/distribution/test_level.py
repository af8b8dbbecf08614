"""Level distributions against closed forms, the decimal oracle and truncated chains."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import smc
from benchmarks.workloads import dense_mg1
from tests.awkward import at_load, awkward_chain, chain_from, stationary_phases
from tests.cases import assert_close, chain_of
from tests.closeness import approx
from tests.oracle import oracle_of


def mm1(load):
    return smc.stationary(smc.QBD([[1.0]], [[-1 - load]], [[load]]))


@pytest.mark.parametrize("load", [2.0**-30, 0.5, 0.9375, 1 - 2.0**-20])
def test_mm1_is_scipys_geometric(load):
    pi, geometric = mm1(load), stats.geom(1 - load, loc=-1)
    k = np.array([[-2, -0.5, 0, 1], [2.5, 7, 30, np.inf]])
    for name in ("pmf", "cdf", "sf"):
        want = np.nan_to_num(getattr(geometric, name)(k))
        np.testing.assert_allclose(getattr(pi, name)(k), want, rtol=1e-12)
    q = np.array([0, 1e-3, 0.3, 0.99, 1, -1, 2, np.nan])
    np.testing.assert_array_equal(pi.ppf(q), geometric.ppf(q))
    assert pi.mean() == approx(load / (1 - load), rel=1e-14)
    assert pi.var() == approx(load / (1 - load) ** 2, rel=1e-14)
    assert pi.moment(3) == approx(load * (1 + 4 * load + load**2) / (1 - load) ** 3, 1e-14)


def test_far_tails_keep_their_relative_accuracy():
    k = np.array([50, 400, 900])
    np.testing.assert_allclose(mm1(0.5).sf(k), 0.5 ** (k + 1), rtol=1e-13)
    assert mm1(0.5).sf(10**15) == 0
    load = 1 - 2.0**-20
    assert mm1(load).sf(10**8) == approx(np.exp((10**8 + 1) * np.log1p(load - 1)), rel=1e-7)


@pytest.mark.parametrize("name", ["mg1-c-load-0.95", "gim1-d-load-0.95", "mg1-d-load-0.3"])
def test_near_and_far_levels_agree_with_the_oracle(name):
    chain = chain_of(name)
    oracle = oracle_of(chain)
    for k in (0, 1, 2, 9, 200, 6000 if "0.95" in name else 300):
        np.testing.assert_allclose(smc.stationary(chain).level(k), oracle.level(k), rtol=1e-10)
        assert smc.stationary(chain).sf(k) == approx(oracle.sf(k), rel=1e-10, abs=0)


def test_squaring_and_the_table_agree():
    chain, k = chain_of("mg1-load-1-minus-0.0001"), 300_000
    table = smc.stationary(chain).levels(k + 1)
    np.testing.assert_allclose(smc.stationary(chain).level(k), table[k], rtol=1e-9)


def conditioning(chain):
    """The moves that cancel in the drift, over the drift."""
    alpha = stationary_phases(chain.blocks)
    return np.abs(np.arange(len(chain.blocks)) - 1) @ chain.blocks.sum(2) @ alpha / -chain.drift


# The later seeds have transient phases near instability, or entries that a shift would lose.
STABLE = [s for s in (*range(60), 83, 265, 402, 545, 1316) if awkward_chain(s).drift < 0]


@pytest.mark.parametrize("seed", STABLE)
@pytest.mark.parametrize("method", ["auto", "lr"])
def test_awkward_chains(seed, method):
    chain = awkward_chain(seed)
    pi, oracle = smc.stationary(smc.solve(chain, method)), oracle_of(chain)
    tolerance = 1e-14 * conditioning(chain) + (1e-11 if method == "auto" else 1e-8)
    assert_close(pi.mean(), oracle.mean(), tolerance)
    assert_close(pi.level(0), oracle.level(0), tolerance)
    assert_close(pi.sf(20), oracle.sf(20), tolerance)


@pytest.mark.parametrize("name", ["qbd-c-small-boundary", "mg1-d-large-boundary"])
def test_measures_agree_with_each_other(name):
    pi, k = smc.stationary(chain_of(name)), np.arange(2000)
    np.testing.assert_allclose(pi.levels(2000).sum(1), pi.pmf(k), rtol=1e-13)
    np.testing.assert_allclose(np.cumsum(pi.pmf(k)), pi.cdf(k), rtol=1e-13)
    np.testing.assert_array_equal(pi.ppf(pi.cdf(k[:30])), k[:30])
    assert pi.moment(5) == approx(pi.pmf(k) @ k**5.0, rel=1e-12)


def test_chains_that_never_rise_above_level_one():
    falls = smc.MG1([[[0.5]], [[0.5]]], boundary_local=[[0.75]], boundary_up=[[[0.25]]])
    pi = smc.stationary(falls)
    np.testing.assert_allclose(pi.pmf([0, 1, 2]), [2 / 3, 1 / 3, 0], rtol=1e-15)
    assert (pi.solution.decay, pi.ppf(0.999), pi.sf(10**12)) == (0, 1, 0)


@pytest.mark.parametrize("name", ["qbd-d-load-1.4", "gim1-c-load-1.4", "mg1-null-recurrent"])
def test_unstable_chains_raise_with_their_drift(name):
    chain = chain_of(name)
    for given in (chain, smc.solve(chain)):
        with pytest.raises(smc.NotErgodicError, match=f"drift {chain.drift:.6g}") as caught:
            smc.stationary(given)
        assert pickle.loads(pickle.dumps(caught.value)).drift == chain.drift


@pytest.mark.parametrize("method", ["auto", "cr", "newton"])
def test_separate_classes_raise_unless_the_boundary_joins_them(method):
    down, up = np.diag([2.0, 4.0]), np.eye(2)
    apart = smc.QBD(down, -down - up, up)
    with pytest.raises(smc.NotErgodicError, match="2 closed classes"):
        smc.stationary(smc.solve(apart, method))
    joined = smc.QBD(down, -down - up, up, boundary_local=[[-2, 1], [1, -2]])
    want = np.array([[1, 1], [1 / 2, 1 / 4]]) / (2 + 4 / 3)
    assert_close(smc.stationary(smc.solve(joined, method)).levels(2), want, 1e-14)


@pytest.mark.parametrize("method", ["auto", "etaqa"])
def test_high_moments_at_load_one_half_are_the_ordered_bell_numbers(method):
    bell = [1]
    for r in range(1, 81):
        bell.append(sum(math.comb(r, s) * bell[s] for s in range(r)))
    pi = smc.stationary(smc.QBD([[2.0]], [[-3.0]], [[1.0]]), method)
    assert pi.moment(r=80) == approx(float(bell[80]), rel=1e-12)


def test_levels_past_the_limit_are_refused():
    critical = smc.stationary(chain_of("qbd-load-1-minus-1e-08"))
    assert critical.ppf(0.5) == approx(np.log(2) * critical.mean(), rel=1e-5)
    rates = at_load("MG1", np.random.default_rng(0).random((80, 8, 8)), 1 - 1e-8)
    for pi in (critical, smc.stationary(chain_from("MG1", rates))):
        with pytest.raises(smc.SizeLimitError, match="quantile"):
            pi.ppf(1 - 1e-12)
        with pytest.raises(smc.SizeLimitError, match="past the limit"):
            pi.sf(10**10)
        with pytest.raises(smc.SizeLimitError, match="past the limit"):
            pi.levels(10**9)
        with pytest.raises(smc.SizeLimitError, match="floating point"):
            pi.moment(90)


@pytest.mark.parametrize("call", ["level(-1)", "level(1.5)", "moment(-1)", "moment(0.5)", "sf(a)"])
def test_bad_arguments(call):
    name, text = call.rstrip(")").split("(")
    with pytest.raises(smc.InvalidOptionError):
        getattr(mm1(0.5), name)(text if text == "a" else float(text))


def test_options_go_to_the_solver():
    chain = chain_of("qbd-d-load-0.3")
    assert smc.stationary(chain, shift="double").solution.shift == "double"
    with pytest.raises(smc.InvalidOptionError, match="Did you mean 'max_iter'"):
        smc.stationary(chain, maxiter=3)
    with pytest.raises(smc.InvalidOptionError, match="already solved"):
        smc.stationary(smc.solve(chain), gth=True)


def test_threads_and_pickles_see_the_same_levels():
    chain = smc.MG1(dense_mg1(4, 32, 0.95))
    pi, counts = smc.stationary(chain), [5000, 10, 20_000, 300] * 4
    want = pickle.loads(pickle.dumps(pi)).levels(20_000)
    with ThreadPoolExecutor(4) as pool:
        for count, levels in zip(counts, pool.map(pi.levels, counts), strict=True):
            np.testing.assert_allclose(levels, want[:count], rtol=1e-11)
