"""Random paths, as one more check of the solvers and against them."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import smc
from smc._core.periods import cyclic_classes
from smc.timing import first_passage, simulate, transient
from tests.closeness import approx
from tests.finite.chains import circulation, periodic
from tests.timing.truth import KINDS, TIMES, infinite_server, level_chain


def shares(path, values, count):
    """The share of the time spent with each value."""
    return np.bincount(values[:-1], np.diff(path.times), count)[:count] / path.times[-1]


@pytest.mark.parametrize("dense", [False, True])
def test_moves_and_holding_times_have_their_laws(dense):
    matrix, pi = circulation(12, 3)
    path = simulate(smc.FiniteChain(matrix.toarray() if dense else matrix), 0, 400_000, rng=1)
    assert_allclose(shares(path, path.states, 12), pi, rtol=0.03)
    rates, here = matrix.toarray()[5], np.flatnonzero(path.states[:-1] == 5)
    counts = np.bincount(path.states[here + 1], minlength=12)
    assert not counts[rates <= 0].any()
    assert (
        stats.chisquare(counts[rates > 0], len(here) * rates[rates > 0] / -rates[5]).pvalue > 1e-3
    )
    assert stats.kstest(-rates[5] * np.diff(path.times)[here], "expon").pvalue > 1e-3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time", TIMES)
def test_level_chains_spend_their_time_as_solved(kind, time):
    chain, _ = level_chain(kind, time)
    path, pi = simulate(chain, (70, 0), 400_000, rng=2), smc.stationary(chain)
    bottom = pi.level(0)
    assert_allclose(shares(path, 3 * path.levels + path.phases, len(bottom)), bottom, atol=0.01)
    assert_allclose(shares(path, path.levels, 5), pi.pmf(np.arange(5)), atol=0.01)


def test_the_table_of_levels_grows_with_the_path():
    chain = infinite_server(500)
    path = simulate(chain, (0, 0), 200_000, rng=3)
    assert set(np.diff(path.levels)) == {-1, 1}
    assert path.levels[20_000:].mean() == approx(500, abs=8)
    short = simulate(infinite_server(500), (0, 0), 40_000, rng=3)
    assert_array_equal(short.states, path.states[:40_001])
    assert_allclose(short.times, path.times[:40_001], rtol=1e-14)
    assert short.labels[:2] == [(0, 0), (1, 0)]


def test_a_tree():
    chain = smc.TreeLike([[-9.0]], up=[[[1.0]], [[2.0]]], down=[[[6.0]], [[6.0]]])
    path = simulate(chain, ((1, 0, 1), 0), 100_000, rng=4)
    nodes = [node for node, _ in path.labels]
    assert nodes[0] == (1, 0, 1)
    assert all(a == b[:-1] or b == a[:-1] for a, b in pairwise(nodes))
    numbers = np.array([{(): 0, (0,): 1, (1,): 2, (1, 0): 3}.get(node, 4) for node in nodes])
    assert_allclose(shares(path, numbers, 4), [1 / 2, 1 / 12, 1 / 6, 1 / 36], atol=0.01)


def test_paths_agree_with_passages_and_transients():
    chain, _ = level_chain("mg1", "continuous")
    random = np.random.default_rng(5)
    paths = [simulate(chain, (3, 1), 400, random) for _ in range(300)]
    ends = [path.times[np.argmax(path.levels == 0)] for path in paths]
    assert stats.kstest(ends, first_passage(chain, (3, 1), 0).cdf).pvalue > 1e-3
    truth = transient(chain, (3, 1), 6)
    mean = np.mean([path.levels[np.searchsorted(path.times, 6) - 1] for path in paths])
    assert mean == approx(truth.mean(), abs=4 * truth.std() / 300**0.5)


def test_a_path_ends_where_it_is_absorbed():
    chain = smc.FiniteChain([[-1, 1, 0], [0, -1, 1], [0, 0, 0]], labels="abc")
    assert simulate(chain, "a", 10**5).labels == ["a", "b", "c"]
    assert simulate(smc.FiniteChain(sp.csr_array((2, 2))), 1, 5).states.tolist() == [1]
    assert np.asarray(simulate(smc.FiniteChain([[0, 1], [0, 1]]), 0, 3)).tolist() == [0, 1, 1, 1]
    assert len(simulate(chain, [0.5, 0.5, 0], 0)) == 1


def test_bad_arguments():
    chain = smc.QBD(2, -3, 1)
    for start, steps, rng in [((0, 0), -1, 0), ((0, 0), 1.5, 0), ((0, 1), 1, 0), ((0, 0), 1, "a")]:
        with pytest.raises(smc.InvalidOptionError):
            simulate(chain, start, steps, rng)
    with pytest.raises(smc.SizeLimitError):
        simulate(chain, (0, 0), 10**12)


@pytest.mark.parametrize("period", [2, 3, 12])
def test_a_path_goes_through_the_cyclic_classes_in_order(period):
    matrix = periodic(period)[0]
    classes = cyclic_classes(matrix, np.arange(matrix.shape[0]))
    assert len(classes) == period
    for step, state in enumerate(simulate(smc.FiniteChain(matrix), 0, 50, rng=6).states):
        assert state in classes[step % period]
