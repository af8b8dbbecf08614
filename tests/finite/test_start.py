"""A start goes by label, and selects the long run of a chain with several closed classes."""

import numpy as np
import pytest
import scipy.sparse as sp

import smc
from tests.finite.chains import assert_entrywise, generator, queue, two_wells

# From "new", the chain ends in "scrap" or in the cycle of "up" and "down", as 1 to 2.
RATES = [[-9, 3, 6, 0], [0, 0, 0, 0], [0, 0, -1, 1], [0, 0, 3, -3]]
LABELS = ["new", "scrap", "up", "down"]


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("start", [[1, 0, 0, 0], "new", {"new": 1.0}, [3, 1, 2, 0]])
def test_the_long_run_mixes_the_closed_classes(form, start):
    result = smc.stationary(smc.FiniteChain(form(RATES), labels=LABELS), start=start)
    assert_entrywise(result.pi, np.array([0, 1 / 3, 1 / 2, 1 / 6]), result.error_estimate)
    assert result.error_estimate < 1e-13


@pytest.mark.parametrize("states", [11, 201])
def test_gamblers_ruin(states):
    rates = queue(states, 0.25)[0].tolil()
    rates[[0, -1]] = 0
    won = 3 / (4.0 ** (states - 1) - 1)
    pi = smc.stationary(smc.FiniteChain(generator(rates)), start=1).pi
    assert_entrywise(pi, np.r_[1 - won, np.zeros(states - 2), won], 1e-12)


def test_an_end_that_takes_longer_than_doubles_can_say():
    rates = two_wells(801, 0.1)[0].tolil()
    rates[[0, -1]] = 0
    chain = smc.FiniteChain(generator(rates))
    pi = smc.stationary(chain, start=400).pi
    assert_entrywise(pi[-1:], smc.hitting_probabilities(chain, [800])[400:401], 1e-12)
    assert 0.1 < pi[-1] < 0.9
    np.testing.assert_allclose(pi[0] + pi[-1], 1, rtol=1e-14)


def test_another_chains_distribution_is_matched_by_label():
    chain = smc.FiniteChain(RATES, labels=LABELS)
    earlier = smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]], labels=["down", "scrap"]))
    assert_entrywise(smc.stationary(chain, start=earlier).pi, np.array([0, 4, 9, 3]) / 16, 1e-14)
    stranger = smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]], labels=["down", "sold"]))
    with pytest.raises(smc.InvalidOptionError, match="'sold', but no state has"):
        smc.stationary(chain, start=stranger)


def test_a_first_iterate_is_matched_by_label():
    matrix, pi = queue(60, 0.9)
    backwards = smc.FiniteChain(matrix[::-1][:, ::-1], labels=range(59, -1, -1))
    chain = smc.FiniteChain(matrix, labels=range(60))
    result = smc.stationary(chain, "gauss-seidel", start=smc.stationary(backwards), max_iter=5)
    assert_entrywise(result.pi, pi, 1e-12)
    shorter = smc.stationary(smc.FiniteChain(queue(50, 0.9)[0], labels=range(50)))
    assert_entrywise(smc.stationary(chain, "multilevel", start=shorter).pi, pi, 1e-10)
