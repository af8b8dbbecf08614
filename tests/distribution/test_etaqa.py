"""ETAQA's aggregate probabilities and moments."""

import pickle

import numpy as np
import pytest

import smc
from tests.awkward import awkward_chain
from tests.cases import CASES, assert_close, chain_of
from tests.closeness import approx
from tests.oracle import oracle_of

STABLE = [
    name
    for name, case in CASES.items()
    if case["kind"] in ("QBD", "MG1") and case["tier"] == "core" and "mean" in case["expected"]
]


@pytest.mark.parametrize("name", [*STABLE, "mg1-load-1-minus-0.0001", "qbd-tiny-time-unit"])
def test_reference_cases(name):
    pi, want = smc.stationary(chain_of(name), "etaqa"), CASES[name]["expected"]
    level0, level1, rest = pi.aggregate()
    assert pi.method == pickle.loads(pickle.dumps(pi)).method == "etaqa"
    assert rest.sum() == approx(1 - sum(want["level0"]) - sum(want["level1"]), rel=1e-10)
    got = {"level0": level0, "level1": level1, "mean": pi.mean(), "moment2": pi.moment(2)}
    for key, value in (got | {"sf": pi.sf(want["sf_at"])}).items():
        assert_close(value, want[key], 1e-10, key)


def test_pollaczek_and_khinchine():
    """The M/D/1 queue at departures."""
    load, k = 0.8, np.arange(1, 30)
    arrivals = np.exp(-load) * np.cumprod([1, *(load / k)])[:, None, None]
    chain = smc.MG1(arrivals, boundary_local=arrivals[0], boundary_up=arrivals[1:])
    pi = smc.stationary(chain, "etaqa")
    assert pi.mean() == approx(load + load**2 / (2 * (1 - load)), rel=1e-13)
    want = [0.2, 0.2 * np.expm1(load), 1 - 0.2 * np.exp(load)]
    np.testing.assert_allclose(np.concatenate(pi.aggregate()), want, rtol=1e-13)


def test_awkward_chains_are_right_or_refused():
    chains = [awkward_chain(seed, kinds=("QBD", "MG1")) for seed in range(100)]
    solved = 0
    for chain in (chain for chain in chains if chain.recurrence == "positive"):
        try:
            mean = smc.stationary(chain, "etaqa").mean()
        except smc.ConvergenceError as error:
            assert "method='auto'" in str(error)
            continue
        want = oracle_of(chain).mean()
        assert mean == approx(want, rel=2e-8 + 1e-14 * want, abs=0)
        solved += 1
    assert solved >= 30


@pytest.mark.parametrize("name", ["gim1-d-load-0.3", "nsf-d-down-2", "tree-d-2-children"])
def test_other_classes_are_refused(name):
    with pytest.raises(smc.InvalidOptionError, match="QBD and MG1"):
        smc.stationary(chain_of(name), "etaqa")
