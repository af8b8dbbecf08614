"""BMAP/PH/c/N, and queues whose jobs abandon after an exponential time."""

import math
import pickle

import mpmath
import numpy as np
import pytest

import smc
from smc import models
from tests.closeness import approx
from tests.models import brute_force
from tests.models.test_queue import SERVICES, random_process

TIMES = [0, 0.7, 4]


def erlang_a(offered, servers, patience):
    """The mean number waiting and P(wait) of M/M/c+M with service rate 1, in high precision."""
    with mpmath.workdps(40):
        terms = [mpmath.mpf(1)]
        while len(terms) <= servers or terms[-1] > 1e-60 * terms[servers]:
            k = len(terms)
            terms.append(terms[-1] * offered / (min(k, servers) + max(k - servers, 0) * patience))
        line, total = terms[servers:], mpmath.fsum(terms)
        return float(mpmath.fdot(line, range(len(line))) / total), float(mpmath.fsum(line) / total)


@pytest.mark.parametrize(
    ("offered", "servers", "patience"), [(0.5, 1, 2), (48, 50, 0.5), (30, 10, 0.125), (5, 40, 1)]
)
def test_erlang_a(offered, servers, patience):
    waiting, waits = erlang_a(offered, servers, patience)
    parts = models.poisson(offered), models.exponential(1)
    result = models.Queue(*parts, servers=servers, patience=models.exponential(patience)).solve()
    abandoned = patience * waiting / offered
    assert result.abandonment_probability() == approx(abandoned, rel=1e-11)
    assert result.utilisation() == approx(offered * (1 - abandoned) / servers, rel=1e-11)
    assert result.mean_waiting_time() == approx(waiting / offered, rel=1e-11)
    assert result.waiting_time().sf(0) == approx(waits, rel=1e-11)
    assert result.waiting_time().mean() == approx(waiting / offered, rel=1e-11)
    assert result.response_time().mean() == approx(result.mean_response_time(), rel=1e-11)


@pytest.mark.parametrize(
    ("batch", "servers", "capacity", "patience", "load"),
    [
        (1, 2, None, 0.8, 1.3),
        (1, 3, 6, 0.3, 0.9),
        (1, 1, 1, 2.0, 0.9),
        (3, 2, None, 0, 0.3),
        (2, 4, None, 0, 0.35),
        (4, 3, 7, 0, 1.2),
        (3, 1, 5, 0, 0.8),
        (4, 2, 2, 0, 0.8),
        (3, 2, None, 1.5, 1.1),
        (3, 3, 8, 0.5, 0.9),
    ],
)
def test_against_servers_that_are_kept_apart(batch, servers, capacity, patience, load):
    arrivals = random_process(np.random.default_rng(batch + servers), 2, load * servers, batch)
    service = SERVICES[2] if servers < 3 else models.hyperexponential([0.6, 0.4], [1.5, 2 / 3])
    impatience = models.exponential(patience) if patience else None
    queue = models.Queue(arrivals, service, servers=servers, capacity=capacity, patience=impatience)
    result = pickle.loads(pickle.dumps(queue.solve()))
    truth = brute_force.Servers(arrivals, service, servers, capacity or 70, patience)
    few = range(min(6, (capacity or 6) + 1))
    for ours, pairs in (
        (result.queue_length(), truth.lengths()),
        (result.arrival_distribution(), truth.found()),
    ):
        assert ours.pmf(few) == approx(brute_force.marginal(pairs, len(few)), rel=1e-9)
    assert result.loss_probability() == approx(truth.lost() if capacity else 0, rel=1e-9)
    response = truth.time(with_service=True)
    assert result.response_time().sf(TIMES) == approx(response.sf(TIMES), rel=1e-9)
    assert result.mean_response_time() == approx(response.moments()[0], rel=1e-9)
    if capacity == servers:
        assert result.waiting_time().sf(0) == result.mean_waiting_time() == 0
        return
    wait = truth.time(with_service=False)
    assert result.waiting_time().sf(TIMES) == approx(wait.sf(TIMES), rel=1e-9)
    assert result.mean_waiting_time() == approx(wait.moments()[0], rel=1e-9)
    abandoned = patience * wait.moments()[0] * (1 - truth.lost())
    assert result.abandonment_probability() == approx(abandoned, rel=1e-9)


@pytest.mark.parametrize("load", [1e-9, 0.999])
def test_batches_of_two_at_two_servers_in_light_and_heavy_traffic(load):
    batches = models.poisson(load * 2 / 3).batched([0, 0, 1])
    result = models.Queue(batches, models.exponential(1), servers=2).solve()
    # The balance of the flows between levels gives the mean of M^X/M/2.
    empty = (1 - load) / (1 + load / 3)
    mean = (4 * load + load * 2 / 3 * empty) / (2 * (1 - load))
    assert result.queue_length().pmf(0) == approx(empty, rel=1e-10)
    assert result.mean_queue_length() == approx(mean, rel=1e-10)
    assert result.response_time().mean() == approx(mean / (2 * load), rel=1e-10)
    busy = (1 - empty) / empty / (load * 2 / 3)
    assert result.busy_period().mean() == approx(busy, rel=1e-6)


def test_a_large_overloaded_buffer_with_batches_loses_the_excess():
    batches = models.poisson(2).batched([0.5, 0.5])
    result = models.Queue(batches, models.exponential(1), servers=2, capacity=3000).solve()
    assert result.loss_probability() == approx(1 / 3, rel=1e-10)


def test_jobs_that_nearly_all_abandon_keep_the_digits_of_those_served():
    parts = models.poisson(1e9), models.exponential(1)
    result = models.Queue(*parts, patience=models.exponential(1e9)).solve()
    assert 1 - result.utilisation() == approx(1e-9 / math.e, rel=1e-5)


def test_a_correlated_server_with_patience_obeys_littles_law():
    rng = np.random.default_rng(3)
    parts = random_process(rng, 2, 1.2, batch=2), random_process(rng, 3, 1)
    result = models.Queue(*parts, patience=models.exponential(0.4)).solve()
    assert result.response_time().mean() == approx(result.mean_response_time(), rel=1e-10)
    assert result.utilisation() == approx(result.queue_length().sf(0), rel=1e-10)


def test_patience_must_be_a_time():
    with pytest.raises(smc.InvalidOptionError, match="patience must be"):
        models.Queue(models.poisson(1), models.exponential(1), patience=2.0)
