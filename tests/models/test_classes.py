"""Queues with several classes, against closed forms and chains that hold every job apart."""

import functools
import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

import smc
from smc import models
from tests.closeness import approx
from tests.models import brute_force

DISCIPLINES = ["fcfs", "priority", "preemptive-priority"]
SERVICES = [
    models.erlang(2, 3),
    models.hyperexponential([0.7, 0.3], [2, 0.8]),
    models.exponential(1.2),
]
BURSTS = models.mmpp([[-0.1, 0.1], [0.3, -0.3]], [0.1, 0.9])


def random_marks(rng, classes, phases, rate):
    blocks = rng.random((classes + 1, phases, phases)) ** 3 + 0.01
    blocks[0] -= np.diag(blocks.sum(axis=(0, 2)))
    blocks *= rate / models.MarkedMAP(blocks[0], dict(enumerate(blocks[1:]))).rate
    return models.MarkedMAP(blocks[0], dict(enumerate(blocks[1:])))


def with_poisson(rates, services, discipline, servers=1):
    arrivals = {k: models.poisson(rate) for k, rate in enumerate(rates)}
    return models.Queue(arrivals, dict(enumerate(services)), servers=servers, discipline=discipline)


def cobham(rates, services, discipline):
    """The mean waits and response times of M/G/1 with priorities."""
    means = np.array([service.mean() for service in services])
    above = 1 - np.cumsum(rates * means)
    before = np.append(1, above[:-1])
    rests = np.cumsum(rates * np.array([service.moment(2) for service in services]) / 2)
    if discipline == "fcfs":
        return rests[-1] / above[-1] + 0 * means, rests[-1] / above[-1] + means
    if discipline == "priority":
        return rests[-1] / above / before, rests[-1] / above / before + means
    return rests / above / before, rests / above / before + means / before


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("load", [1e-12, 0.6, 1 - 2.0**-20])
def test_cobhams_means(discipline, load):
    rates = load * np.array([0.25, 0.25, 0.5]) / [service.mean() for service in SERVICES]
    result = with_poisson(rates, SERVICES, discipline).solve()
    waits, responses = cobham(rates, SERVICES, discipline)
    tolerance = result.diagnostics.error_estimate
    assert tolerance < 1e-12 / (1 - load)
    assert [result.mean_waiting_time(k) for k in range(3)] == approx(waits, rel=tolerance)
    assert [result.response_time(k).mean() for k in range(3)] == approx(responses, rel=tolerance)
    assert result.mean_queue_length() == approx(rates @ responses, rel=tolerance)
    assert result.waiting_time().mean() == approx(rates @ waits / rates.sum(), rel=tolerance)
    assert result.utilisation(2) == approx(load / 2)


@pytest.mark.parametrize(
    ("discipline", "classes", "servers", "rate", "most"),
    [
        ("fcfs", 2, 1, 0.04, 9),
        ("priority", 3, 1, 0.06, 9),
        ("preemptive-priority", 3, 1, 0.08, 9),
        ("fcfs", 2, 3, 0.12, 10),
        ("priority", 3, 2, 0.15, 10),
        ("preemptive-priority", 3, 2, 0.15, 10),
    ],
)
def test_against_a_chain_of_all_jobs(discipline, classes, servers, rate, most):
    arrivals = random_marks(np.random.default_rng(most), classes, 2, rate)
    services = SERVICES[:classes] if servers == 1 else SERVICES[2:] * classes
    queue = models.Queue(
        arrivals, dict(enumerate(services)), servers=servers, discipline=discipline
    )
    result, times = pickle.loads(pickle.dumps(queue.solve())), [0, 0.3, 1.5]
    marks = list(arrivals.marks.values())
    truth = brute_force.Line(arrivals.d0, marks, services, discipline, servers, most)
    for k in range(classes):
        for ours, with_service in (result.waiting_time(k), False), (result.response_time(k), True):
            exact = truth.time(k, with_service=with_service)
            assert ours.sf(times) == approx(exact.sf(times), rel=1e-7)
            assert [ours.mean(), ours.moment(2)] == approx(exact.moments(), rel=1e-7)
    for k in [*range(classes), None]:
        for ours, seen in (result.queue_length(k), False), (result.arrival_distribution(k), True):
            pairs = truth.lengths(range(classes) if k is None else [k], seen=seen)
            pmf = brute_force.marginal(pairs, most + 1)
            assert [*ours.pmf([0, 1, 2]), ours.sf(1)] == approx([*pmf[:3], pmf[2:].sum()], rel=1e-7)
            assert ours.moment(2) == approx(pmf @ np.arange(most + 1) ** 2, rel=1e-7)


def low_class_tail(high, low, high_rate, low_rate, time):
    """P(response > time) of the second class of M/M/1 with preemption, by Talbot's method."""

    def transform(s):
        b = s + high + high_rate
        gap = 2 * mpmath.sqrt(high * high_rate)
        z = s + high - (b - mpmath.sqrt(b - gap) * mpmath.sqrt(b + gap)) / 2
        spare = 1 - high / high_rate - low / low_rate
        wait = spare / (1 - high / (high_rate + z) - low / (low_rate + z))
        return (1 - wait * low_rate / (low_rate + z)) / s

    with mpmath.workdps(90):
        high, low, high_rate, low_rate = map(mpmath.mpf, (high, low, high_rate, low_rate))
        return float(mpmath.invertlaplace(transform, time, method="talbot", degree=200))


@pytest.mark.parametrize(
    ("rates", "speeds", "times"),
    [
        ((0.3, 0.4), (1, 1), [1e-6, 1, 30, 500]),
        ((0.7, 0.01), (1, 2), [0.5, 100, 3000]),  # the tail is that of the branch point
        ((0.5, 0.499), (1, 1), [3, 2e3, 1e5]),
        ((500, 0.003), (1000, 0.01), [1e-3, 50, 1e4]),
    ],
)
def test_the_tail_of_an_overtaken_class_keeps_its_digits(rates, speeds, times):
    queue = with_poisson(rates, map(models.exponential, speeds), "preemptive-priority")
    response = queue.solve().response_time(1)
    exact = np.array([low_class_tail(*rates, *speeds, time) for time in times])
    assert response.sf(times) == approx(exact, rel=1e-9)
    assert response.cdf(times[:2]) == approx(1 - exact[:2], rel=1e-9)
    assert response.isf(exact[1:]) == approx(times[1:], rel=1e-8)
    step = 1e-5 * times[1]
    slope = (response.sf(times[1] - step) - response.sf(times[1] + step)) / (2 * step)
    assert response.pdf(times[1]) == approx(slope, rel=1e-6)
    assert (response.sf(1e200), response.cdf(1e200), response.cdf(0)) == (0, 1, 0)


@pytest.mark.parametrize("phases", [6, 40])
def test_nearly_constant_services_leave_their_ripple_in_the_wait(phases):
    services, times = [models.erlang(phases, phases)] * 2, [0.5, 1, 2.5, 6]
    result = with_poisson([0.1, 0.05], services, "priority").solve()
    marks = np.array([[[0.1]], [[0.05]]])
    truth = brute_force.Line([[0]], marks, services, "priority", 1, 14)
    exact = truth.time(1, with_service=False).sf(times)
    assert result.waiting_time(1).sf(times) == approx(exact, rel=1e-8)


@pytest.mark.parametrize("discipline", DISCIPLINES[1:])
def test_poisson_arrivals_during_a_response_are_the_length(discipline):
    result = with_poisson([0.5, 0.7], SERVICES[:2], discipline).solve()
    length, jobs = result.queue_length(1), np.arange(2500.0)
    factorial = length.pmf(jobs) @ (jobs * (jobs - 1) * (jobs - 2))
    assert factorial == approx(0.7**3 * result.response_time(1).moment(3), rel=1e-10)
    assert length.var() == approx(length.pmf(jobs) @ (jobs - length.mean()) ** 2, rel=1e-10)


def test_many_phases_in_order_of_arrival_give_the_queue_of_the_mixture():
    stream = random_marks(np.random.default_rng(0), 1, 6, 0.9)
    services = {"a": models.erlang(5, 4), "b": models.erlang(3, 4)}
    arrivals = models.MarkedMAP(stream.d0, {"a": stream.d1 / 2, "b": stream.d1 / 2})
    mixture = models.PhaseType([0.5, 0, 0.5, 0, 0], services["a"].matrix)
    ours, truth = models.Queue(arrivals, services).solve(), models.Queue(stream, mixture).solve()
    for measure in ("queue_length", "arrival_distribution", "waiting_time", "response_time"):
        found, exact = getattr(ours, measure)(), getattr(truth, measure)()
        points = [0, 3, 400]
        assert [*found.sf(points), found.var()] == approx([*exact.sf(points), exact.var()], 1e-10)
    busy, exact = ours.busy_period(), truth.busy_period()
    assert [*busy.sf([0.5, 20]), busy.var()] == approx([*exact.sf([0.5, 20]), exact.var()], 1e-9)


def test_a_class_at_many_servers_is_a_binomial_share_of_all_jobs():
    result = with_poisson([12, 24], [models.exponential(1)] * 2, "fcfs", servers=40).solve()
    jobs, points = np.arange(1500), np.array([0, 12, 120])
    masses = result.queue_length().pmf(jobs)
    shares = stats.binom(jobs, 1 / 3)
    assert result.queue_length(0).pmf(points) == approx(shares.pmf(points[:, None]) @ masses, 1e-9)
    assert result.queue_length(0).sf(points) == approx(shares.sf(points[:, None]) @ masses, 1e-9)


def test_cobhams_means_at_several_servers():
    rates, service = np.array([1.0, 1.5, 1.1]), models.exponential(1)
    result = with_poisson(rates, [service] * 3, "priority", servers=4).solve()
    waits = models.Queue(models.poisson(3.6), service, servers=4).solve().waiting_time().sf(0)
    above = 1 - np.cumsum(rates) / 4
    exact = waits / 4 / above / np.append(1, above[:-1])
    assert [result.mean_waiting_time(k) for k in range(3)] == approx(exact, rel=1e-12)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_servers_that_are_never_all_busy(discipline):
    result = with_poisson([0.5, 0.5], [models.exponential(1)] * 2, discipline, servers=250).solve()
    assert result.waiting_time(1).sf(0) == result.mean_waiting_time() == 0
    assert result.response_time(1).sf([1, 30]) == approx(np.exp([-1, -30]), rel=1e-9)


@pytest.mark.parametrize("discipline", DISCIPLINES[1:])
@pytest.mark.parametrize("servers", [1, 2])
def test_the_classes_above_an_overloaded_one_get_their_answers(discipline, servers):
    def solved(rate):
        arrivals = {"web": BURSTS, "mail": BURSTS, "batch": models.poisson(rate * servers)}
        service = models.exponential(1)
        if servers == 1:
            service = {"web": SERVICES[0], "mail": SERVICES[1], "batch": service}
        return models.Queue(arrivals, service, servers=servers, discipline=discipline).solve()

    result = solved(5)
    spare = 1 - result.utilisation("web") - result.utilisation("mail")
    nearly = solved(spare - 1e-8)
    for name in ("web", "mail"):
        for measure in ("waiting_time", "response_time", "queue_length"):
            found, limit = getattr(result, measure)(name), getattr(nearly, measure)(name)
            if servers == 1 or measure != "queue_length":
                assert found.sf([1, 4]) == approx(limit.sf([1, 4]), rel=1e-6)
    assert (result.utilisation("batch"), result.utilisation()) == approx((spare, 1))
    assert set(result.summary()["classes"]) == {"web", "mail"}
    assert "mean waiting time of mail" in repr(result)
    for ask in (
        functools.partial(result.mean_waiting_time, "batch"),
        functools.partial(result.queue_length, "batch"),
        result.mean_queue_length,
        functools.partial(smc.stationary, result.queue),
    ):
        with pytest.raises(smc.NotErgodicError, match="'batch' and those before it have load"):
            ask()


def test_the_length_of_an_urgent_class_beside_an_overloaded_one_at_two_servers():
    service = models.exponential(1)
    result = with_poisson([1, 3], [service] * 2, "priority", servers=2).solve()
    # Both servers are always busy. So the wait is exponential with the rate 2 - 1.
    assert result.waiting_time(0).sf(2) == approx(math.exp(-2))
    assert result.queue_length(0).pmf(range(200)) @ np.arange(200) == approx(2, rel=1e-9)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_a_class_that_never_arrives(discipline):
    arrivals = models.MarkedMAP([[-0.5]], {"none": [[0]], "all": [[0.5]]})
    services = {"none": SERVICES[0], "all": models.exponential(1)}
    result = models.Queue(arrivals, services, discipline=discipline).solve()
    assert result.response_time().sf(2) == approx(math.exp(-1))
    assert result.mean_queue_length("none") == result.queue_length("none").sf(0) == 0
    with pytest.raises(smc.InvalidOptionError, match="never arrives"):
        result.mean_waiting_time("none")


def test_the_order_of_service_is_the_priority_and_the_dicts_are_copied():
    arrivals = {"low": models.poisson(0.3), "high": models.poisson(0.2)}
    service = {"high": stats.expon(), "low": SERVICES[0]}
    queue = models.Queue(arrivals, service, discipline="preemptive-priority")
    service.clear(), queue.arrivals.clear()
    again = models.Queue(**queue.arguments())
    assert again.classes == ("high", "low")
    assert again.solve().mean_response_time("high") == approx(1 / 0.8)


TWO = {"a": models.poisson(0.2), "b": models.poisson(0.3)}
EACH = dict(zip("ab", SERVICES, strict=False))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: models.Queue(TWO, {"a": SERVICES[0]}), "'b' is in arrivals but not in service"),
        (lambda: models.Queue(BURSTS, EACH), "arrivals must be too"),
        (lambda: models.Queue({}, {}), "at least one class"),
        (lambda: models.Queue(TWO, EACH, discipline="priorities"), "Did you mean 'priority'"),
        (lambda: models.Queue(TWO, EACH, servers=2), "share one exponential"),
        (lambda: models.Queue(TWO, SERVICES[2], servers=math.inf), "servers must be at most"),
        (lambda: models.Queue(TWO, EACH, capacity=5), "takes no capacity"),
        (lambda: models.Queue(TWO, models.deterministic(1)), "must be a PhaseType"),
        (lambda: models.Queue({"a": BURSTS.batched([0, 1])}, SERVICES[0]), "has batches"),
        (lambda: models.Queue(TWO, EACH).solve().waiting_time("c"), "classes are 'a', 'b'"),
        (lambda: models.Queue(TWO, EACH).chain, "no `chain`"),
        (lambda: models.Queue(BURSTS, SERVICES[0]).solve().utilisation("a"), "has no classes"),
    ],
)
def test_what_is_not_supported_is_named(ask, words):
    with pytest.raises(smc.InvalidOptionError, match=words):
        ask()


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_an_overloaded_first_class_names_its_load(discipline):
    queue = with_poisson([1.25, 0.25], [models.exponential(1)] * 2, discipline)
    with pytest.raises(
        smc.NotErgodicError, match="load 1.5" if discipline == "fcfs" else "load 1.25"
    ):
        queue.solve()
