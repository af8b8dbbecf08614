"""Which queues are taken, how the others are refused, and what all results share."""

import itertools
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from smc import models
from tests.models.general.truth import BURSTY
from tests.values import assert_is_a_value

POISSON, CONSTANT, UNIFORM = models.poisson(0.7), models.deterministic(1), stats.uniform(0.5, 1)
EXPONENTIAL = models.exponential(1)
QUEUES = {
    "MAP/G/1": lambda: models.Queue(BURSTY, stats.lognorm(1, scale=0.3)),
    "M/G/1, discrete": lambda: models.Queue(POISSON, stats.binom(2, 0.1, loc=1)),
    "MAP/D/3": lambda: models.Queue(BURSTY, CONSTANT, servers=3),
    "MAP/G/1/9": lambda: models.Queue(BURSTY, UNIFORM, capacity=9),
    "MAP/D/1/9": lambda: models.Queue(BURSTY, CONSTANT, capacity=9),
    "M/G/2/2": lambda: models.Queue(POISSON, UNIFORM, servers=2, capacity=2),
    "M/G/∞": lambda: models.Queue(POISSON, UNIFORM, servers=math.inf),
    "GI/PH/1": lambda: models.Queue(UNIFORM, models.erlang(2, 3)),
    "GI/M/2": lambda: models.Queue(UNIFORM, EXPONENTIAL, servers=2),
    "M/M/2+G": lambda: models.Queue(POISSON, EXPONENTIAL, servers=2, patience=UNIFORM),
}


@pytest.mark.parametrize("name", QUEUES)
def test_every_result_says_how_good_it_is_and_can_be_stored(name, tmp_path):
    queue = QUEUES[name]()
    result = queue.solve()
    parts = [*result.distributions().values(), result.arrival_distribution()]
    for part in [result, *parts]:
        assert part.diagnostics.method
        assert 0 <= part.diagnostics.error_estimate < 1e-11
        assert (part.diagnostics.truncation_error, part.diagnostics.assumptions) == (0, ())
        assert pickle.loads(pickle.dumps(part)).summary() == part.summary()
        assert all(np.isfinite(array).all() for array in part.arrays(levels=5).values())
    smc.save(tmp_path / "queue.npz", queue)
    assert smc.stationary(smc.load(tmp_path / "queue.npz")).mean() == result.mean_queue_length()


@pytest.mark.parametrize("name", QUEUES)
def test_every_result_is_a_value(name):
    queue = QUEUES[name]()
    questions = [
        lambda result: result.queue_length().sf([1, 5]),
        lambda result: result.queue_length().moment(2),
        lambda result: result.waiting_time().sf([0.3, 2.2]),
        lambda result: result.response_time().ppf(0.9),
        lambda result: result.mean_waiting_time(),
    ]
    assert_is_a_value(queue.solve, questions, rtol=0)


def test_the_levels_of_a_heavy_tail_do_not_depend_on_earlier_questions():
    queue = models.Queue(models.poisson(0.2), stats.pareto(2.5))
    fresh, used = queue.solve().queue_length(), queue.solve().queue_length()
    assert used.sf(3000) > 0
    assert used.sf([5, 700]).tolist() == fresh.sf([5, 700]).tolist()


def test_a_loose_tolerance_shows_in_the_estimate():
    queue = models.Queue(BURSTY, UNIFORM)
    loose = smc.stationary(smc.solve(queue.chain, "natural", tol=1e-4))
    error = abs(loose.mean() / queue.solve().mean_queue_length() - 1)
    assert 1e-9 < error < loose.diagnostics.error_estimate


def test_a_released_pickle_opens_whole():
    stored = pickle.loads((Path(__file__).parent / "released_7979c76.pickle").read_bytes())
    assert len(stored) == 9
    for thing, mean in stored:
        solved = thing.solve() if isinstance(thing, models.Queue) else thing
        if isinstance(solved, models.QueueResult):
            solved = solved.waiting_time()
        assert_allclose(solved.mean(), mean, rtol=1e-12)
        assert solved.sf(1.5) > 0
        assert solved.diagnostics.error_estimate < 1e-10


@pytest.mark.parametrize(
    ("arrivals", "service", "options"),
    [
        (stats.expon(scale=0.1), stats.expon(), {"servers": 14}),
        (stats.gamma(2, scale=0.3), stats.erlang(3, scale=0.3), {"servers": 2, "capacity": 5}),
        (stats.gamma(12, scale=0.1), stats.gamma(2, scale=0.5), {"servers": 2}),
        (stats.chi2(4), stats.expon(), {}),
    ],
)
def test_scipys_erlang_times_are_phase_type(arrivals, service, options):
    def erlang(time):
        phases = round(time.mean() ** 2 / time.var())
        return models.erlang(phases, phases / time.mean())

    queue = models.Queue(arrivals, service, **options)
    exact = models.Queue(erlang(arrivals), erlang(service), **options).solve().waiting_time()
    wait = queue.solve().waiting_time()
    assert isinstance(wait, models.PhaseType)
    assert_allclose(wait.sf([0, 9]), exact.sf([0, 9]), rtol=1e-11)
    assert (queue.arrivals, queue.service) == (arrivals, service)


def random_variables():
    gamma, geom = stats.make_distribution(stats.gamma), stats.make_distribution(stats.geom)
    parts = [stats.Uniform(a=1, b=2), stats.Uniform(a=2, b=5)]
    return [
        (2 * gamma(a=2.5), stats.gamma(2.5, scale=2)),
        (stats.truncate(stats.Normal(mu=1, sigma=1), lb=0), stats.truncnorm(-1, np.inf, loc=1)),
        (stats.Mixture(parts, weights=[0.25, 0.75]), stats.uniform(1, 4)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (geom(p=0.3), stats.geom(0.3)),
    ]


@pytest.mark.skipif("Binomial" not in stats.__all__, reason="they need SciPy 1.16")
@pytest.mark.parametrize("number", range(5))
def test_scipys_random_variables_are_taken(number):
    def measures(time):
        rate = 0.7 / classic.mean()
        results = [
            models.Queue(models.poisson(rate), time).solve(),
            models.Queue(time, models.exponential(rate), servers=2).solve(),
            models.Queue(POISSON, EXPONENTIAL, patience=time).solve(),
        ]
        return [[each.mean_queue_length(), each.response_time().sf(3.5)] for each in results]

    variable, classic = random_variables()[number]
    assert_allclose(measures(variable), measures(classic), rtol=1e-10)
    with pytest.raises(smc.InvalidOptionError, match="Give it its parameters"):
        models.Queue(POISSON, stats.Uniform)


@pytest.mark.parametrize(
    ("arrivals", "service", "options", "asked", "nearest"),
    [
        (BURSTY, UNIFORM, {"servers": 2}, "MAP/G/2", "MAP/PH/2"),
        (BURSTY, CONSTANT, {"servers": 2, "capacity": 9}, "MAP/G/2/9", "MAP/PH/2/9"),
        (UNIFORM, UNIFORM, {}, "GI/G/1", "MAP/G/1"),
        (UNIFORM, BURSTY, {}, "GI/MAP/1", "MAP/MAP/1"),
        (UNIFORM, models.erlang(2, 1), {"servers": 3}, "GI/PH/3", "MAP/PH/3"),
        (BURSTY, BURSTY, {"servers": 2}, "MAP/MAP/2", "MAP/PH/2"),
    ],
)
def test_an_unsupported_queue_names_the_nearest(arrivals, service, options, asked, nearest):
    with pytest.raises(smc.InvalidOptionError, match=f"{asked} is not supported.* is {nearest}:"):
        models.Queue(arrivals, service, **options)


ADVICE = {
    "give arrivals as a PhaseType": {"arrivals": models.erlang(2, 1)},
    "give service as a PhaseType": {"service": models.erlang(2, 5)},
    "give patience as exponential": {"patience": EXPONENTIAL},
    "let the jobs arrive one at a time": {"arrivals": BURSTY},
    "give service as deterministic": {"service": CONSTANT},
    "give service as exponential": {"service": EXPONENTIAL},
    "give a finite number of servers": {"servers": 3},
    "leave out the capacity": {"capacity": None},
    "leave out the patience": {"patience": None},
    "give arrivals as poisson": {"arrivals": POISSON},
}


def test_all_advice_leads_to_a_queue_that_is_taken():
    refused = 0
    for arrivals, service, (servers, capacity), patience in itertools.product(
        [POISSON, BURSTY, BURSTY.batched([0.5, 0.5]), CONSTANT],
        [EXPONENTIAL, models.erlang(2, 5), BURSTY, CONSTANT, UNIFORM],
        [(1, None), (1, 4), (2, None), (2, 2), (2, 4), (math.inf, None)],
        [None, EXPONENTIAL, CONSTANT],
    ):
        stated = {"arrivals": arrivals, "service": service, "servers": servers}
        stated |= {"capacity": capacity, "patience": patience}
        try:
            models.Queue(**stated)
        except smc.InvalidOptionError as error:
            refused += 1
            for sentence in re.split(r"\. Or ", str(error).split(": ", 1)[1]):
                changes = [fields for words, fields in ADVICE.items() if words in sentence]
                assert changes
                models.Queue(**stated | {k: v for each in changes for k, v in each.items()})
    assert refused > 100


@pytest.mark.parametrize("name", ["MAP/G/1/9", "M/G/∞", "GI/M/2", "M/M/2+G"])
def test_a_queue_without_a_chain_says_what_it_lacks(name):
    queue = QUEUES[name]()
    with pytest.raises(smc.InvalidOptionError, match="no `chain`"):
        queue.chain  # noqa: B018
    with pytest.raises(smc.InvalidOptionError, match="Leave out tol"):
        queue.solve(tol=1e-3)
    with pytest.raises(smc.InvalidOptionError, match=r"busy period .* is not supported"):
        queue.solve().busy_period()


@pytest.mark.parametrize("name", ["MAP/G/1", "MAP/D/3", "GI/PH/1"])
def test_an_embedded_chain_says_that_it_does_not_follow_time(name):
    chain = pickle.loads(pickle.dumps(QUEUES[name]().chain))
    assert models.result_of(smc.stationary(chain)).mean_waiting_time() > 0
    with pytest.warns(UserWarning, match="not a unit of time"):
        smc.transient(chain, (0, 0), [2])
