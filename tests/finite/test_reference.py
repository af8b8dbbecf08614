"""Every method against answers known in high precision."""

import numpy as np
import pytest

import smc
from benchmarks.workloads import mutual_overflow
from tests.cases import chain_of, each_case
from tests.closeness import approx


@each_case("FiniteChain")
@pytest.mark.parametrize("method", ["auto", "gth", "lu"])
def test_direct_methods_hold_entry_by_entry(case, method):
    pi = smc.finite.stationary(chain_of(case), method).pi
    tolerance = case["tolerance"]["pi"]
    np.testing.assert_allclose(pi, case["expected"]["pi"], tolerance, 1e-290 * tolerance)


@pytest.mark.parametrize("method", smc.finite.METHODS)
def test_every_method_gives_the_known_blocking_probability(method):
    result = smc.finite.stationary(smc.FiniteChain(mutual_overflow()), method)
    assert result.pi[-1] == approx(0.254640565357, rel=4e-11)
    assert result.pi.min() > 0
    assert result.method == ("gth" if method == "auto" else method)
