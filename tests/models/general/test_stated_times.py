import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from smc import models
from smc.models._processes.stated_times import phase_type_of
from smc.models._processes.stored_times import describe_time, time_from_description


@pytest.mark.parametrize(
    "time",
    [
        models.deterministic(0.1),
        stats.lognorm(1, 0.5, 2),
        stats.beta(2, b=0.3, scale=4),
        stats.binom(5, 0.3, loc=0.1),
        stats.uniform,
        stats.rv_discrete(values=([1, 2.5], [0.9, 0.1]))(loc=0.25),
    ],
)
def test_a_time_comes_back_from_its_description(time):
    loaded = time_from_description(json.loads(json.dumps(describe_time(time))))
    x = np.linspace(0, 6, 23)
    assert loaded.cdf(x).tolist() == time.cdf(x).tolist()
    assert_allclose(loaded.mean(), time.mean(), rtol=1e-15)


class Impostor(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize(
    "time",
    [Impostor(a=0, b=1, name="expon")(), stats.rv_histogram(([1, 2], [0, 1, 2]), density=False)],
)
def test_a_time_without_a_name_in_scipy_is_not_saved(time):
    assert phase_type_of(time) is None
    with pytest.raises(smc.InvalidOptionError, match=r"service is a .* cannot be saved"):
        describe_time(time, "service")


@pytest.mark.parametrize(
    "description",
    [
        {"family": "scipy.stats.describe", "parameters": {"a": 1}},
        {"family": "scipy.stats.gamma", "parameters": {"b": 1}},
        {"family": "scipy.stats.gamma", "parameters": {"a": "two"}},
        {"family": 3, "parameters": {}},
        [],
    ],
)
def test_a_damaged_description_is_refused(description):
    with pytest.raises(smc.InvalidOptionError, match=r"damaged|not a distribution"):
        time_from_description(description)


@pytest.mark.parametrize(
    "time",
    [stats.expon, stats.expon(0, 3), stats.gamma(a=4.0, scale=2), stats.erlang(2), stats.chi2(6)],
)
def test_scipys_erlang_distributions_are_phase_type(time):
    assert_allclose(phase_type_of(time).sf([0.1, 3, 90]), time.sf([0.1, 3, 90]), rtol=1e-12)


@pytest.mark.parametrize(
    "time", [stats.expon(1), stats.gamma(2.5), stats.gamma, stats.gamma([1, 2]), stats.chi2(3), 7]
)
def test_other_times_are_not_phase_type(time):
    assert phase_type_of(time) is None
