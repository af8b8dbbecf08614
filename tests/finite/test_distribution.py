"""Measures of the level of a finite chain."""

import numpy as np
import pytest
from scipy.stats import binom

import smc
from tests.closeness import approx
from tests.finite.chains import birth_death

MACHINES = birth_death(np.arange(40, 0, -1), 4 * np.arange(1, 41))[0]
EXACT = binom(40, 0.2)


def test_measures_of_the_state_number():
    result = smc.stationary(smc.FiniteChain(MACHINES))
    k = np.array([-1, 0, 2.5, 8, 39, 40, 41])
    for name in ("pmf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(result, name)(k), getattr(EXACT, name)(k), rtol=1e-12)
    assert result.ppf([1e-9, 0.5, 0.99, 1]).tolist() == EXACT.ppf([1e-9, 0.5, 0.99, 1]).tolist()
    assert (result.mean(), result.var(), result.moment(3)) == approx(
        (8, 6.4, EXACT.moment(3)), rel=1e-12
    )
    assert result.std() == approx(EXACT.std(), rel=1e-12)


def test_whole_labels_are_the_level():
    result = smc.stationary(smc.FiniteChain(MACHINES, labels=-(np.arange(41) // 2)))
    assert result.pmf(-3) == approx(EXACT.pmf([6, 7]).sum(), rel=1e-12)


def test_other_labels_and_bad_arguments_are_refused():
    with pytest.raises(smc.InvalidOptionError, match="state_measure"):
        smc.stationary(smc.FiniteChain([[0, 1], [1, 0]], labels=["on", "off"])).mean()
    result = smc.stationary(smc.FiniteChain(MACHINES))
    for measure, argument in [(result.ppf, "a"), (result.sf, None), (result.moment, -1)]:
        with pytest.raises(smc.InvalidOptionError):
            measure(argument)


def test_real_labels_have_moments_and_results_go_to_pandas():
    result = smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]], labels=[0.5, 1.5]))
    assert (result.mean(), result.var()) == approx((0.75, 3 / 16))
    assert result.to_pandas().to_dict() == {0.5: 0.75, 1.5: 0.25}
    assert "P(1.5)" in result._repr_html_()
