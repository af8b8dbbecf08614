"""The FFT version of Ramaswami's formula."""

import pickle

import numpy as np
import pytest

import smc
from benchmarks.workloads import dense_mg1
from smc.distribution import _fft
from tests.awkward import awkward_chain
from tests.cases import chain_of, each_case
from tests.closeness import approx
from tests.oracle import oracle_of


@pytest.fixture
def recursions(monkeypatch):
    """The stretches that the FFT left to the recursion."""
    calls, recur = [], _fft.recur
    monkeypatch.setattr(_fft, "recur", lambda *given: calls.append(recur(*given)))
    return calls


@each_case("QBD", "MG1", "GIM1", containing="-d-load-0.95")
def test_far_levels_keep_their_relative_accuracy(case, recursions):
    chain = chain_of(case)
    pi, oracle = smc.stationary(chain, "fft"), oracle_of(chain)
    levels = pi.levels(3001)
    assert (pi.method, recursions) == ("fft", [])
    for k in (1, 2, 700, 3000):
        np.testing.assert_allclose(levels[k], oracle.level(k), rtol=1e-11)
    assert pi.sf(3000) == approx(oracle.sf(3000), rel=1e-11, abs=0)


@pytest.mark.parametrize(("m", "count", "load"), [(2, 1000, 0.99), (8, 300, 0.9), (3, 200, 0.1)])
def test_it_is_chosen_for_long_tables_of_many_blocks(m, count, load):
    solution = smc.solve(smc.MG1(dense_mg1(m, count, load)))
    pi = smc.stationary(solution)
    pi.levels(10)
    assert "_segments" not in vars(pi._table)
    levels = pi.levels(30_000)
    assert pi.method == "fft"
    assert "_segments" in vars(pi._table)
    want = smc.stationary(solution, "ramaswami").levels(30_000)
    np.testing.assert_allclose(levels, want, rtol=1e-10, atol=1e-290)
    assert pickle.loads(pickle.dumps(pi)).method == "fft"


def test_it_is_not_chosen_for_few_blocks():
    assert smc.stationary(chain_of("mg1-d-load-0.95")).method == "ramaswami"


def test_levels_that_are_never_reached_stay_zero():
    blocks = np.array([0.6, 0, 0.1, 0, 0.3])[:, None, None]
    masses = smc.stationary(smc.NonSkipFree(blocks, 2), "fft").levels(200)[:, 0]
    np.testing.assert_allclose(masses[::2], 0.5 ** np.arange(1, 101), rtol=1e-12)
    assert not masses[1::2].any()


@pytest.mark.parametrize("seed", range(80))
def test_awkward_chains_agree_entry_by_entry(seed):
    chain = awkward_chain(seed, counts=(4, 9, 30), kinds=("MG1",))
    if chain.recurrence != "positive":
        with pytest.raises(smc.NotErgodicError):
            smc.stationary(chain, "fft")
        return
    solution = smc.solve(chain)
    got, want = (smc.stationary(solution, how).levels(3000) for how in ("fft", "ramaswami"))
    np.testing.assert_allclose(got, want, rtol=1e-10, atol=1e-290)
