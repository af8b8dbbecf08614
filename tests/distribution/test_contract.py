import numpy as np
import pytest
from scipy import stats

import smc
from smc import models
from tests.distribution.contract import check_contract


def machines(count, broken, first_label=0):
    """Independent machines: the number broken is binomial."""
    k = np.arange(count)
    rates = np.diag((count - k) * broken, 1) + np.diag((k + 1) * (1 - broken), -1)
    labels = range(first_label, first_label + count + 1)
    return smc.stationary(smc.FiniteChain(rates - np.diag(rates.sum(1)), labels=labels))


GEOMETRIC = stats.geom(0.3, loc=-1)
CASES = {
    "qbd": (lambda: smc.stationary(smc.QBD(1, -1.7, 0.7)), GEOMETRIC),
    "etaqa": (lambda: smc.stationary(smc.QBD(1, -1.7, 0.7), "etaqa"), GEOMETRIC),
    "gim1": (lambda: smc.stationary(smc.GIM1([0.7, -1.7, 1])), GEOMETRIC),
    "non-skip-free": (lambda: smc.stationary(smc.NonSkipFree([0, 1, -1.7, 0.7], 2)), GEOMETRIC),
    "tree": (lambda: smc.stationary(smc.TreeLike(-1.7, [0.3, 0.4], [1, 1])), GEOMETRIC),
    "finite": (lambda: machines(40, 0.2), stats.binom(40, 0.2)),
    "finite with labels": (lambda: machines(9, 0.4, -3), stats.binom(9, 0.4, loc=-3)),
    "phase-type": (lambda: models.erlang(3, 2.0), stats.gamma(3, scale=0.5)),
    "slow phase-type": (lambda: models.exponential(1e-7), stats.expon(scale=1e7)),
    "discrete phase-type": (lambda: models.discrete_erlang(3, 0.4), stats.nbinom(3, 0.4, loc=3)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_distribution_behaves_as_scipys(name):
    build, truth = CASES[name]
    check_contract(build(), truth)


def test_quantiles_of_a_time_with_an_atom_and_two_scales():
    time = models.PhaseType([0.3, 0.2], np.diag([-1e6, -1e-3]))
    assert time.ppf([0.2, 0.5]).tolist() == time.isf([0.8, 0.5]).tolist() == [0, 0]
    np.testing.assert_allclose(
        time.isf([0.35, 0.1, 2e-201]), np.log([2, 2, 1e200]) / [1e6, 1e-3, 1e-3]
    )


def test_quantiles_of_a_finite_chain_are_integers():
    assert list(range(machines(40, 0.2).ppf(0.5))) == list(range(8))
