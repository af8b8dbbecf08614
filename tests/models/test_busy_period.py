import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import smc
from smc import models
from tests.models.test_queue import random_process


@pytest.mark.parametrize("service", [models.exponential(1), stats.expon()])
def test_m_m_1_has_the_bessel_density(service):
    def density(t, root=0.7**0.5):
        return np.exp(-((1 - root) ** 2) * t) * special.ive(1, 2 * root * t) / (t * root)

    busy = models.Queue(models.poisson(0.7), service).solve().busy_period()
    assert_allclose([busy.mean(), busy.var()], [1 / 0.3, 1.7 / 0.3**3], rtol=1e-11)
    assert_allclose(busy.pdf([0.5, 20]), density(np.array([0.5, 20])), rtol=1e-7)
    assert_allclose(busy.cdf(6), integrate.quad(density, 0, 6)[0], rtol=1e-9)


def test_batches_with_a_gamma_service_have_the_busy_period_of_its_erlang_form():
    batches = models.poisson(0.3).batched([0.5, 0.2, 0.3])
    ours, truth = (
        models.Queue(batches, service).solve().busy_period()
        for service in (stats.gamma(2, scale=0.5), models.erlang(2, 2))
    )
    assert_allclose(truth.mean(), 1.8 / (1 - 0.54), rtol=1e-11)
    assert_allclose(
        [ours.moment(r) for r in (1, 2, 4)], [truth.moment(r) for r in (1, 2, 4)], 1e-10
    )
    assert_allclose(ours.sf([1, 15]), truth.sf([1, 15]), rtol=1e-8)


@pytest.mark.parametrize("room", [{}, {"servers": 3}, {"servers": 2, "capacity": 5}])
def test_busy_and_idle_periods_share_the_time(room):
    arrivals = random_process(np.random.default_rng(4), 3, 0.6 * room.get("servers", 1))
    result = models.Queue(arrivals, models.coxian([2, 1], [0.5]), **room).solve()
    empty = result.distribution.level(0)
    periods = empty @ arrivals.blocks[1].sum(axis=1)
    assert_allclose(result.busy_period().mean(), (1 - empty.sum()) / periods, rtol=1e-10)


def test_a_limited_room_against_the_matrix_exponential():
    busy = models.Queue(models.poisson(3), models.exponential(1), servers=2, capacity=3).solve()
    moves = np.array([[-4, 3, 0], [2, -5, 3], [0, 2, -2]])
    assert_allclose(busy.busy_period().sf(2.5), la.expm(2.5 * moves)[0].sum(), rtol=1e-10)


@pytest.mark.parametrize(
    ("arrivals", "service", "name"),
    [
        (models.deterministic(2), models.exponential(1), "GI/PH/1"),
        (models.erlang(2, 1), models.deterministic(1), "MAP/G/1"),
    ],
)
def test_other_busy_periods_are_refused_by_name(arrivals, service, name):
    with pytest.raises(smc.InvalidOptionError, match=f"{name} queue is not supported.*MAP/PH/1"):
        models.Queue(arrivals, service).solve().busy_period()
