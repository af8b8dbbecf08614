import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from smc import models
from tests.closeness import approx
from tests.models.test_queue import SERVICES, random_process

BURSTY = models.mmpp([[-0.05, 0.05], [0.1, -0.1]], [1, 4])


def erlang_b(offered, servers):
    lost = mpmath.mpf(1)
    for k in range(1, servers + 1):
        lost = offered * lost / (k + offered * lost)
    return lost


@pytest.mark.parametrize(("offered", "servers"), [(2.7, 3), (290, 300), (60, 300), (2 - 1e-6, 2)])
def test_erlang_c(offered, servers):
    lost, spare = erlang_b(offered, servers), servers - offered
    waits = float(servers * lost / (spare + offered * lost))
    queue = models.Queue(models.poisson(offered), models.exponential(1), servers=servers)
    result, x = queue.solve(), np.array([0, 1, 200]) / spare
    tolerance = max(1e-11, 1e-13 / spare)
    assert_allclose(result.waiting_time().sf(x), waits * np.exp(-spare * x), rtol=tolerance)
    assert_allclose(result.mean_waiting_time(), waits / spare, rtol=tolerance)
    assert_allclose(result.mean_queue_length(), offered * (1 + waits / spare), rtol=tolerance)
    tail = np.exp(-x) + waits * (np.exp(-x) - np.exp(-spare * x)) / (spare - 1)
    assert_allclose(result.response_time().sf(x), tail, rtol=tolerance)
    assert (result.utilisation(), result.loss_probability()) == (offered / servers, 0)


@pytest.mark.parametrize("service", [models.exponential(1), *SERVICES[:2]])
@pytest.mark.parametrize("offered", [1e-13, 6, 1e12])
def test_erlang_b_is_insensitive_to_the_service(service, offered):
    result = models.Queue(models.poisson(offered), service, servers=8, capacity=8).solve()
    with mpmath.workdps(40):
        lost = erlang_b(offered, 8)
        carried = float(offered * (1 - lost))
    assert_allclose(result.loss_probability(), float(lost), rtol=1e-11)
    assert_allclose(result.utilisation(), carried / 8, rtol=1e-11)
    assert_allclose(result.response_time().sf([0.5, 30]), service.sf([0.5, 30]), rtol=1e-11)
    assert_allclose(result.mean_response_time(), 1, rtol=1e-11)
    assert result.mean_waiting_time() == result.waiting_time().sf(0) == 0


@pytest.mark.parametrize(
    ("load", "capacity"), [(0.5, 1), (0.5, 2), (0.5, 400), (0.75, 900), (2, 60)]
)
def test_m_m_1_n(load, capacity):
    result = models.Queue(models.poisson(load), models.exponential(1), capacity=capacity).solve()
    rho = Fraction(load)
    lost = (1 - rho) * rho**capacity / (1 - rho ** (capacity + 1))
    assert_allclose(result.loss_probability(), float(lost), rtol=1e-11)
    found = load ** np.arange(float(capacity))
    found /= found.sum()
    for x in (0.5, 40, 300):
        ahead = stats.poisson(x).cdf(np.arange(-1, capacity))
        assert_allclose(result.waiting_time().sf(x), found @ ahead[:-1], rtol=1e-9)
        assert_allclose(result.response_time().sf(x), found @ ahead[1:], rtol=1e-9)
    assert_allclose(result.mean_waiting_time(), found @ np.arange(capacity), rtol=1e-11)


def test_a_billion_places():
    full = models.Queue(models.poisson(2), models.exponential(1), capacity=10**9).solve()
    assert_allclose([full.loss_probability(), full.mean_waiting_time()], [0.5, 1e9 - 2], rtol=1e-9)
    with pytest.raises(smc.SizeLimitError, match="Its mean has no limit"):
        full.waiting_time()
    limited, unlimited = (
        models.Queue(BURSTY, models.erlang(2, 3), servers=3, capacity=most).solve()
        for most in (10**9, None)
    )
    assert limited.loss_probability() == 0
    for time in ("waiting_time", "response_time"):
        ours, truth = getattr(limited, time)(), getattr(unlimited, time)()
        assert_allclose(
            [*ours.sf([0, 1, 60]), ours.var()], [*truth.sf([0, 1, 60]), truth.var()], 1e-9
        )


@pytest.mark.parametrize("service", SERVICES)
def test_the_same_station_as_a_network(service):
    queue = models.Queue(BURSTY, service, servers=3, capacity=9)
    station = models.Station(service, servers=3, capacity=9)
    network = models.Network(
        {"s": station}, {"in": "s", "s": "exit"}, sources={"in": BURSTY}
    ).solve()
    result = models.result_of(smc.stationary(queue.chain))
    assert_allclose(result.mean_queue_length(), network.population("s"), rtol=1e-10)
    assert_allclose(result.loss_probability(), network.loss_probability("s"), rtol=1e-10)
    assert_allclose(result.utilisation(), network.utilisation("s"), rtol=1e-10)
    assert_allclose(result.arrival_distribution().pmf(9), result.loss_probability())
    assert_allclose(result.response_time().mean(), result.mean_response_time(), rtol=1e-10)
    assert_allclose(result.waiting_time().mean(), result.mean_waiting_time(), rtol=1e-10)


@pytest.mark.parametrize(("service", "servers"), [*zip(SERVICES, [4, 40, 5], strict=True)])
def test_poisson_arrivals_link_the_moments_of_the_wait_and_of_the_line(service, servers):
    rate = 0.85 * servers
    result = models.Queue(models.poisson(rate), service, servers=servers).solve()
    line, wait = np.arange(9000.0), result.waiting_time()
    masses = result.queue_length().pmf(servers + line)
    assert_allclose(rate * wait.mean(), masses @ line, rtol=1e-10)
    assert_allclose(rate**3 * wait.moment(3), masses @ (line * (line - 1) * (line - 2)), rtol=1e-10)


@pytest.mark.parametrize("rates", [(0.5, 2.5), (0, 3)])
def test_long_spells_of_overload_keep_the_digits_of_the_wait(rates):
    spells = models.mmpp([[-1e-9, 1e-9], [1e-9, -1e-9]], rates)
    result = models.Queue(spells, models.erlang(2, 2), servers=2).solve()
    assert_allclose(result.waiting_time().mean(), result.mean_waiting_time(), rtol=1e-11)


def test_correlated_service_with_a_large_capacity_is_that_without_a_limit():
    rng = np.random.default_rng(2)
    parts = random_process(rng, 3, 0.4), random_process(rng, 2, 1)
    ours, truth = (models.Queue(*parts, capacity=most).solve() for most in (150, None))
    ours = pickle.loads(pickle.dumps(ours))
    for measure in ("queue_length", "arrival_distribution", "waiting_time", "response_time"):
        found, exact = getattr(ours, measure)(), getattr(truth, measure)()
        assert_allclose(
            [*found.sf([0, 3, 20]), found.var()], [*exact.sf([0, 3, 20]), exact.var()], 1e-9
        )


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"servers": 0}, smc.InvalidOptionError, "servers must be a whole number"),
        ({"capacity": 2.5}, smc.InvalidOptionError, "capacity must be a whole number"),
        ({"servers": 3, "capacity": 2}, smc.InvalidOptionError, "counts the jobs in service"),
        ({"servers": 500}, smc.SizeLimitError, "phases"),
        ({"servers": 10**9}, smc.SizeLimitError, "servers is"),
    ],
)
def test_a_bad_size_is_named(options, error, words):
    with pytest.raises(error, match=words):
        models.Queue(BURSTY, SERVICES[0], **options)


def test_several_servers_can_be_overloaded():
    queue = models.Queue(BURSTY, models.exponential(0.8), servers=2)
    with pytest.raises(smc.NotErgodicError, match=r"load 1\.25"):
        queue.solve()
    with pytest.raises(smc.NotErgodicError):
        smc.stationary(queue.chain)


@pytest.mark.parametrize(
    "limits", [{}, {"capacity": 30}, {"capacity": 10**9, "patience": models.exponential(2)}]
)
def test_sparse_blocks_give_what_dense_ones_do(limits, monkeypatch):
    arrivals = models.mmpp([[-1, 1], [2, -2]], [4.8, 8.4])

    def measures():
        result = models.Queue(arrivals, models.erlang(3, 3), servers=7, **limits).solve()
        wait, found = result.waiting_time(), result.arrival_distribution()
        numbers = [result.mean_waiting_time(), wait.mean(), result.response_time().sf(3)]
        return result.diagnostics, [*numbers, *wait.sf([0, 1, 9]), found.pmf(8), found.sf(25)]

    _, dense = measures()
    monkeypatch.setattr("smc.models._queues.several_servers.DENSE_PHASES", 10)
    monkeypatch.setattr("smc.chains._level_dependent.WIDE_LEVEL", 10)
    monkeypatch.setattr("smc.distribution._level_dependent.geometric.MOST_DENSE_PHASES", 10)
    diagnostics, sparse = measures()
    assert ("geometric" in diagnostics.method) == (not limits)
    assert_allclose(sparse, dense, rtol=1e-8)
    assert abs(sparse[0] / dense[0] - 1) <= diagnostics.error_estimate


def test_a_wide_queue_that_is_overloaded_names_its_load():
    queue = models.Queue(models.poisson(12), models.erlang(8, 8), servers=10)
    with pytest.raises(smc.NotErgodicError, match=r"load 1\.2,") as error:
        queue.solve()
    assert error.value.drift == approx(2)


@pytest.mark.parametrize("servers", [2, 5])
def test_solving_a_queue_gives_the_distribution_of_its_chain(servers):
    queue = models.Queue(BURSTY, models.coxian([6 / servers, 8 / servers], [0.5]), servers=servers)
    ours, truth = queue.solve().distribution, smc.stationary(queue.chain)
    assert ours.chain is queue.chain
    assert_allclose(ours.levels(servers + 3), truth.levels(servers + 3), rtol=1e-12)
    assert_allclose(ours.level(servers), truth.level(servers), rtol=1e-12)
    assert_allclose([ours.mean(), ours.var()], [truth.mean(), truth.var()], rtol=1e-12)
    wait = models.result_of(truth).waiting_time()
    assert_allclose(queue.solve().waiting_time().sf([0, 5]), wait.sf([0, 5]), rtol=1e-12)
