"""Processes, queues and their results: no thread, interrupt or earlier call changes an answer."""

import pickle

import pytest

import smc
from smc import models
from tests.closeness import approx
from tests.values import assert_is_a_value

BURSTS = models.mmpp([[-0.1, 0.1], [0.3, -0.3]], [0.1, 0.9])
SERVICE = models.erlang(2, 2)
STREAMS = {"web": models.poisson(0.2), "batch": BURSTS}
SERVICES = {"web": models.exponential(1), "batch": SERVICE}

QUEUES = {
    "one server": lambda: models.Queue(BURSTS.batched([0.5, 0.5]), SERVICE),
    "several servers": lambda: models.Queue(BURSTS, SERVICE, servers=2),
    "capacity": lambda: models.Queue(BURSTS.batched([0.5, 0.5]), SERVICE, servers=2, capacity=6),
    "patience": lambda: models.Queue(BURSTS, SERVICE, patience=models.exponential(2)),
    "classes": lambda: models.Queue(STREAMS, SERVICES),
    "priority": lambda: models.Queue(STREAMS, SERVICES, discipline="priority"),
    "slots": lambda: models.DiscreteQueue([[0, 0.2, 0, 0.8]], [models.discrete_erlang(1, 0.5)]),
}


def questions_for(name):
    job_class = "batch" if name in ("classes", "priority") else None
    return [
        lambda result: result.waiting_time(job_class).sf([1, 3]),
        lambda result: result.queue_length(job_class).pmf([1, 2]),
        lambda result: result.response_time(job_class).sf(40),
        lambda result: result.queue_length(job_class).sf(5),
        lambda result: result.waiting_time(job_class).diagnostics.error_estimate,
    ]


@pytest.mark.parametrize("name", QUEUES)
def test_a_result_is_a_value(name):
    assert_is_a_value(lambda: QUEUES[name]().solve(), questions_for(name))


@pytest.mark.parametrize("name", ["several servers", "priority"])
def test_a_queue_is_a_value(name):
    questions = [lambda queue: queue.solve().mean_waiting_time(), lambda queue: queue.load]
    assert_is_a_value(QUEUES[name], questions)


def test_a_phase_type_distribution_and_a_process_are_values():
    times = [lambda time: time.sf(0.5), lambda time: time.sf(60), lambda time: time.ppf(0.9)]
    assert_is_a_value(lambda: models.coxian([1e3, 1, 5], [0.5, 0.5]), times)
    gaps = [lambda one: one.autocorrelation(2), lambda one: one.interarrival_time().var()]
    assert_is_a_value(lambda: models.superpose(BURSTS, SERVICE), gaps)


@pytest.mark.parametrize("name", QUEUES)
def test_every_distribution_has_diagnostics_that_survive_pickling(name):
    result = QUEUES[name]().solve()
    assert 0 < result.summary()["error_estimate"] < 1e-10
    distributions = list(result.distributions().values())
    if name != "slots":
        distributions += result.busy_period(), result.arrival_distribution()
    for distribution in distributions:
        again = pickle.loads(pickle.dumps(distribution))
        assert again.diagnostics == distribution.diagnostics
        assert 0 < again.diagnostics.error_estimate < 1e-9
        assert again.sf(1) == approx(distribution.sf(1), rel=1e-12)


@pytest.mark.parametrize("name", QUEUES)
def test_a_queue_is_built_again_from_its_arguments_and_from_a_file(name, tmp_path):
    queue = QUEUES[name]()
    smc.save(tmp_path / "queue.h5", queue)
    for again in type(queue)(**queue.arguments()), smc.load(tmp_path / "queue.h5"):
        assert repr(again) == repr(queue)
        assert again.solve().mean_waiting_time() == approx(queue.solve().mean_waiting_time())
