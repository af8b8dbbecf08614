"""The quick path of a small QBD gives what the general loop gives."""

import pickle

import numpy as np
import pytest

import smc
from benchmarks.workloads import dense_qbd
from smc.equations._small_qbd import small_qbd_path
from tests.closeness import approx
from tests.oracle import oracle_of


def with_diagonal(down, local, up):
    return smc.QBD(down, local - np.diag((down + local + up).sum(1)), up)


def tandem(m, load):
    return with_diagonal(np.eye(m, k=1), 1.1 * np.eye(m, k=-1), load * np.eye(m))


def breakdowns(switching):
    local = switching * np.array([[0, 1.0, 0], [1e-9, 0, 1], [0, 1e-9, 0]])
    return with_diagonal(np.diag([0.0, 1, 2]), local, np.eye(3))


CHAINS = {
    "dense": lambda: smc.QBD(*dense_qbd(4, 0.95)),
    "nearly critical": lambda: smc.QBD(*dense_qbd(4, 1 - 1e-6)),
    "tandem": lambda: tandem(6, 0.05),
    "rare phases": lambda: breakdowns(1),
    "slow phases": lambda: breakdowns(1e-7),
    "down of rank one": lambda: with_diagonal(
        np.outer([0, 1, 7], [0.3, 0.7, 0]), 5 * np.eye(3, k=1), 0.5 * np.eye(3)
    ),
    "up of rank one": lambda: with_diagonal(np.eye(4), 3.6 * np.eye(4, k=1), 3.6 * np.eye(4, k=-3)),
    "transient phase": lambda: with_diagonal(np.diag([1.0, 3]), np.eye(2, k=1), 2 * np.eye(2)),
}


@pytest.mark.parametrize("name", CHAINS)
def test_it_agrees_with_the_general_loop_and_with_high_precision(name):
    chain = CHAINS[name]()
    quick, general = small_qbd_path(chain), smc.solve(chain, max_iter=1000)
    for matrix in "GRU":
        np.testing.assert_allclose(getattr(quick, matrix), getattr(general, matrix), rtol=1e-13)
        assert not getattr(quick, matrix).flags.writeable
    for word in ("method", "shift", "dual", "reason", "iterations"):
        assert getattr(quick, word) == getattr(general, word)
    assert quick.residual == approx(general.residual, abs=1e-15)
    truth = oracle_of(chain).G
    np.testing.assert_allclose(quick.G, truth, rtol=1e-12, atol=1e-60)
    assert np.abs(quick.G - truth).sum(1).max() <= quick.error_estimate < 1e-10
    assert repr(pickle.loads(pickle.dumps(quick))) == repr(quick)


@pytest.mark.parametrize(
    "build",
    [
        lambda: smc.QBD(*dense_qbd(4, 1.1)),
        lambda: smc.MG1(dense_qbd(4, 0.9)),
        lambda: tandem(500, 0.5),
    ],
    ids=["unstable", "not a QBD", "large"],
)
def test_other_chains_are_left_to_the_general_loop(build):
    assert small_qbd_path(build()) is None
