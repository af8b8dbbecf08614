import pickle

import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import smc
from smc import models
from tests.closeness import approx

SERVICES = [
    models.erlang(4, 4),
    models.hyperexponential([0.9, 0.1], [1.8, 0.2]),
    models.coxian([2, 3, 1], [0.6, 0.5]),
]


def random_process(rng, phases, rate, batch=1):
    blocks = rng.random((batch + 1, phases, phases)) ** 4 + 1e-3
    blocks[0] -= np.diag(blocks.sum(axis=(0, 2)))
    blocks *= rate / models.BMAP(blocks).rate
    return models.BMAP(blocks) if batch > 1 else models.MAP(*blocks)


def truncated(arrivals, server, top):
    """pi[jobs, arrival phase, service phase] with the capacity `top`, from the rules alone."""
    shape = (top + 1, arrivals.phases, server.phases)
    rates = np.zeros(shape * 2)
    for n, i, j in np.ndindex(shape):
        for batch, block in enumerate(arrivals.blocks):
            rates[n, i, j, min(n + batch, top), :, j] += block[i]
        for done, block in enumerate(server.blocks if n else ()):
            rates[n, i, j, n - done, i, :] += block[j]
    system = rates.reshape(np.prod(shape), -1).T
    system[-1] = 1
    return la.solve(system, np.eye(len(system))[-1]).reshape(shape)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.99, 1 - 2.0**-27])
@pytest.mark.parametrize("unit", [1.0, 2.0**-40])
def test_m_m_1(load, unit):
    result = models.Queue(models.poisson(load / unit), models.exponential(1 / unit)).solve()
    stay, tolerance = unit / (1 - load), 1e-14 / (1 - load)
    assert result.utilisation() == approx(load)
    assert_allclose(result.queue_length().pmf(3), (1 - load) * load**3, rtol=10 * tolerance)
    assert_allclose(result.mean_queue_length(), load / (1 - load), rtol=tolerance)
    assert_allclose(result.mean_response_time(), stay, rtol=tolerance)
    assert_allclose(result.mean_waiting_time(), load * stay, rtol=tolerance)
    x = np.array([0, 1, 20])
    assert_allclose(result.waiting_time().sf(x * stay), load * np.exp(-x), rtol=20 * tolerance)
    assert_allclose(result.response_time().sf(x * stay), np.exp(-x), rtol=20 * tolerance)


@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("rate", [0.3, 0.97])
def test_pollaczek_khinchine(service, rate):
    def transform(time, s):
        return time.cdf(0) + time.initial @ la.solve(
            s * np.eye(time.phases) - time.matrix, time.exit
        )

    result = models.Queue(models.poisson(rate), service).solve()
    wait = rate * service.moment(2) / (2 * (1 - rate))
    assert_allclose(result.mean_waiting_time(), wait, rtol=1e-12)
    assert_allclose(result.mean_queue_length(), rate * (wait + 1), rtol=1e-12)
    for s in (0.01, 1, 30):
        formula = (1 - rate) * s / (s - rate + rate * transform(service, s))
        assert_allclose(transform(result.waiting_time(), s), formula, rtol=1e-11)


@pytest.mark.parametrize("service", SERVICES)
def test_pollaczek_khinchine_with_batches(service):
    sizes, jobs = np.array([0.5, 0.2, 0, 0.3]), np.arange(1, 5)
    queue = models.Queue(models.poisson(0.4).batched(sizes), service)
    load, ahead = 0.4 * sizes @ jobs, sizes @ (jobs * (jobs - 1)) / (2 * sizes @ jobs)
    wait = (load * service.moment(2) / 2 + ahead) / (1 - load)
    result = queue.solve()
    assert isinstance(queue.chain, smc.MG1)
    assert_allclose([result.mean_waiting_time(), result.mean_response_time()], [wait, wait + 1])
    assert_allclose(result.queue_length().sf(0), result.utilisation())
    assert_allclose([result.waiting_time().mean(), result.response_time().mean()], [wait, wait + 1])
    assert_allclose(result.waiting_time().cdf(0), (1 - load) / (sizes @ jobs))
    assert_allclose(result.arrival_distribution().sf([0, 99]), result.queue_length().sf([0, 99]))


def test_rare_waits_keep_their_digits():
    rare = 2.0**-40
    result = models.Queue(models.poisson(rare).batched([1 - rare, rare]), models.exponential(1))
    load = rare * (1 + rare)
    wait = (load + rare / (1 + rare)) / (1 - load)
    assert_allclose(result.solve().mean_waiting_time(), wait, rtol=1e-12)
    steady = models.Queue(models.erlang(10, 10), models.exponential(1000)).solve()
    root = (10 / 1010) ** 10
    assert_allclose(steady.waiting_time().sf(0), root, rtol=1e-12)
    assert_allclose(steady.mean_waiting_time(), root / 1000, rtol=1e-12)


def test_phases_that_stay_in_step_have_no_single_answer():
    arrivals, service = (models.MAP(-np.diag(r), np.fliplr(np.diag(r))) for r in ([1, 2], [5, 2]))
    with pytest.raises(smc.NotErgodicError, match="closed classes"):
        models.Queue(arrivals, service).solve()


def test_erlang_arrivals_see_a_geometric_queue():
    root = brentq(lambda z: (2.4 / (3.4 - z)) ** 3 - z, 0, 0.99, xtol=1e-15)
    wait = models.Queue(models.erlang(3, 2.4), models.exponential(1)).solve().waiting_time()
    x = np.array([0, 2, 50])
    assert_allclose(wait.sf(x), root * np.exp(-(1 - root) * x), rtol=1e-11)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("correlated", [False, True])
def test_waiting_time_against_a_tagged_job_in_the_truncated_queue(seed, correlated):
    rng, top = np.random.default_rng(seed), 90
    arrivals = random_process(rng, 3, 0.35)
    service = random_process(rng, 2, 1) if correlated else SERVICES[2 * (seed % 2)]
    server = service if correlated else models.renewal(service)
    result = models.Queue(arrivals, service).solve()
    pi = truncated(arrivals, server, top)
    assert_allclose(result.queue_length().pmf(np.arange(8)), pi.sum(axis=(1, 2))[:8], rtol=1e-9)

    found = np.einsum("nij,i->nj", pi, arrivals.blocks[1].sum(axis=1)) / arrivals.rate
    draining = np.kron(np.eye(top), server.blocks[0]) + np.kron(np.eye(top, k=-1), server.blocks[1])
    left = la.expm(2.5 * draining).sum(axis=1)
    assert_allclose(result.waiting_time().sf(2.5), found[1:].ravel() @ left, rtol=1e-9)
    assert_allclose(result.waiting_time().cdf(0), found[0].sum(), rtol=1e-9)
    assert_allclose(result.response_time().sf(2.5), found[:-1].ravel() @ left, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_littles_law_links_the_two_processes_in_heavy_traffic(seed):
    rng = np.random.default_rng(seed)
    queue = models.Queue(random_process(rng, 4, 0.9999), random_process(rng, 3, 1))
    result = pickle.loads(pickle.dumps(queue.solve()))
    assert_allclose(0.9999 * result.response_time().mean(), result.mean_queue_length(), rtol=1e-9)
    assert_allclose(result.waiting_time().mean(), result.mean_waiting_time(), rtol=1e-9)
    assert_allclose(result.mean_waiting_time() + 1, result.mean_response_time(), rtol=1e-9)


@pytest.mark.parametrize("correlated", [False, True])
def test_batches_against_the_truncated_queue(correlated):
    rng = np.random.default_rng(5)
    arrivals = random_process(rng, 2, 0.4, batch=3)
    service = random_process(rng, 2, 1) if correlated else SERVICES[2]
    levels = truncated(arrivals, service if correlated else models.renewal(service), 120)
    result = models.Queue(arrivals, service).solve()
    assert_allclose(result.queue_length().pmf(range(9)), levels.sum(axis=(1, 2))[:9], rtol=1e-9)

    found, ahead = np.zeros((2, 125, levels.shape[2]))
    for size, block in enumerate(arrivals.blocks):
        for place in range(size):
            flow = np.einsum("nij,i->nj", levels, block.sum(axis=1)) / arrivals.rate
            found[:121] += flow
            ahead[place : place + 121] += flow
    seen, masses = result.arrival_distribution(), found.sum(axis=1)
    assert_allclose(seen.pmf(range(9)), masses[:9], rtol=1e-9)
    assert_allclose([seen.sf(5), seen.mean()], [masses[6:].sum(), masses @ range(125)], rtol=1e-9)
    working, finishing = (service if correlated else models.renewal(service)).blocks
    draining = np.kron(np.eye(124), working) + np.kron(np.eye(124, k=-1), finishing)
    left = la.expm(4 * draining).sum(axis=1)
    assert_allclose(result.waiting_time().sf(4), ahead[1:].ravel() @ left, rtol=1e-9)
    assert_allclose(result.waiting_time().cdf(0), ahead[0].sum(), rtol=1e-9)
    assert_allclose(result.response_time().sf(4), ahead[:-1].ravel() @ left, rtol=1e-9)


def test_an_overloaded_queue_names_its_load():
    with pytest.raises(smc.NotErgodicError, match=r"load 1\.25"):
        models.Queue(models.poisson(1.25), models.exponential(1)).solve()


def test_bad_parts_are_named():
    with pytest.raises(smc.InvalidOptionError, match="service must be"):
        models.Queue(models.poisson(1), 2.0)
    with pytest.raises(smc.InvalidOptionError, match="is 0 with probability"):
        models.Queue(models.poisson(1), models.PhaseType([0.5], [[-1]]))
    with pytest.raises(smc.SizeLimitError):
        models.Queue(models.erlang(100, 1), models.erlang(100, 2))
