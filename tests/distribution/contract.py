"""What every distribution promises: the calls and the edge cases of scipy.stats."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc


def check_contract(ours, truth, rtol=1e-9):
    """Hold `ours` against the frozen scipy.stats distribution `truth`."""
    discrete = hasattr(truth, "pmf")
    mass = "pmf" if discrete else "pdf"
    inside = truth.ppf([0.013, 0.41, 0.77, 0.9991])
    points = np.array([-np.inf, -1, -0.5, *inside, inside[1] + 0.5, np.inf, np.nan])
    for name in (mass, "cdf", "sf"):
        # SciPy's own densities warn at infinity, where they are 0.
        finite = np.where(np.isinf(points) & (name == mass), -1e9, points)
        assert_allclose(getattr(ours, name)(points), getattr(truth, name)(finite), rtol, 0, True)
    q = np.array([-0.1, 0, 1e-6, 0.013, 0.41, 0.77, 1 - 1e-6, 1, 1.5, np.nan])
    for name in ("ppf", "isf"):
        assert_allclose(getattr(ours, name)(q), getattr(truth, name)(q), 100 * rtol, err_msg=name)
    far = ours.isf(1e-25)
    assert ours.sf(far) <= 1e-25 < ours.sf(far - 1 if discrete else far * (1 - 1e-9))

    for name in (mass, "cdf", "sf", "ppf", "isf"):
        call = getattr(ours, name)
        assert np.isscalar(call(0.25))
        assert call(np.full((2, 3), 0.25)).shape == (2, 3)
        assert call([]).shape == (0,)
        with pytest.raises(smc.InvalidOptionError):
            call("many")

    moments = [ours.mean(), ours.var(), ours.std(), ours.moment(2.0), ours.moment(np.int8(3))]
    expected = [truth.mean(), truth.var(), truth.std(), truth.moment(2), truth.moment(3)]
    assert_allclose(moments, expected, 100 * rtol)
    assert ours.moment(0) == 1
    for order in (-1, 2.5, "2"):
        with pytest.raises(smc.InvalidOptionError):
            ours.moment(order)

    check_further_calls(ours, truth, rtol)

    sample = ours.rvs(2000, rng=1)
    assert sample.dtype.kind == ("i" if discrete else "f")
    assert_array_equal(sample, ours.rvs(2000, rng=np.random.default_rng(1)))
    assert_allclose((sample <= inside[:, None]).mean(1), truth.cdf(inside), atol=0.04)
    assert_array_equal(sample, ours.rvs(2000, random_state=1))
    assert np.isscalar(ours.rvs())
    assert ours.rvs((2, 3), 5).shape == (2, 3)
    assert ours.rvs(0).shape == (0,)
    for wrong in ({"size": -1}, {"size": 1.5}, {"rng": "seed"}):
        with pytest.raises(smc.InvalidOptionError):
            ours.rvs(**wrong)


def check_further_calls(ours, truth, rtol):
    """Those that every distribution derives from its cdf, sf and density."""
    inside = truth.ppf([0.1, 0.6, 0.99])
    for name in ("logpmf" if hasattr(truth, "pmf") else "logpdf", "logsf"):
        assert_allclose(
            np.exp(getattr(ours, name)(inside)), np.exp(getattr(truth, name)(inside)), rtol
        )
    assert ours.support() == truth.support()
    assert ours.median() == ours.ppf(0.5)
    assert_allclose(ours.interval([0.43, 0.95]), truth.interval([0.43, 0.95]), 100 * rtol)
    assert ours.moment(order=2) == ours.moment(2)
    assert_allclose(ours.expect(np.square), truth.moment(2), 100 * rtol)
    bounds = {"lb": inside[0], "ub": inside[2], "conditional": True}
    assert_allclose(ours.expect(**bounds), truth.expect(**bounds), 100 * rtol)
