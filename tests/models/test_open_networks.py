"""Networks without capacities against product forms and single queues, and networks as models."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smc
from smc import models
from smc.models import Network, Source, Station, erlang, exponential, poisson
from tests.closeness import approx
from tests.values import assert_is_a_value

pytestmark = pytest.mark.filterwarnings("error::smc.UnverifiedWarning")

ONE = exponential(1)


def single(station, **streams):
    sources = {name: Source(stream, job_class=name) for name, stream in streams.items()}
    routing = dict.fromkeys(sources, "s") | {"s": "exit"}
    return Network({"s": station}, routing, sources=sources, max_states=15_000)


def jackson(rate=0.9, **options):
    return Network(
        {"a": Station(exponential(2), **options), "b": Station(exponential(0.5), servers=2)},
        {"in": "a", "a": {"b": 0.4, "exit": 0.6}, "b": "a"},
        sources={"in": poisson(rate)},
    )


def test_a_jackson_network_has_its_product_form():
    result = jackson().solve()
    means = [result.population("a"), result.population("b"), result.throughput("a")]
    errors = np.abs(np.array(means) / [3, 1.2 / (1 - 0.36), 1.5] - 1)
    assert errors.max() <= result.diagnostics.error_estimate < 1e-8
    assert 0 < result.diagnostics.truncation_error < 1e-11
    assert result.population_pmf("a")[:9] == approx(0.25 * 0.75 ** np.arange(9), rel=1e-9)
    assert result.arrival_distribution("a").sf(30) == approx(0.75**31, rel=1e-9)
    assert result.mean(lambda jobs: jobs["a"] * jobs["b"]) == approx(3 * means[1], rel=1e-9)
    assert result.utilisation("b") == approx(0.6, rel=1e-9) and result.loss("a") == 0
    slopes = models.sensitivity(result.distribution, lambda label: label[0])
    assert [slopes["in"], slopes["a"]] == approx([12, -12], rel=1e-9)


def test_a_station_with_phases_and_batches_is_the_queue():
    arrivals = models.BMAP([[[-1.5, 1], [0.5, -1.5]], [[0.5, 0], [0, 0.5]], [[0, 0], [0.5, 0]]])
    result = single(Station(erlang(3, 6)), x=arrivals).solve()
    right = smc.stationary(models.Queue(arrivals, erlang(3, 6)))
    assert result.population("s") == approx(right.mean(), rel=1e-9)


@pytest.mark.parametrize(
    ("discipline", "right"),
    [
        ("priority", [0.3 * (1 + 0.4 / 0.7), 0.4 * (0.5 + 0.4 / 0.7 / 0.5)]),
        ("preemptive-priority", [0.3 / 0.7, 0.4 * (0.5 / 0.7 + 0.4 / 0.7 / 0.5)]),
        ("processor-sharing", [0.3 / 0.5, 0.2 / 0.5]),
        ("infinite-server", [0.3, 0.2]),
    ],
)
def test_two_classes_have_their_known_means(discipline, right):
    station = Station({"x": ONE, "y": exponential(2)}, discipline=discipline)
    result = single(station, x=poisson(0.3), y=poisson(0.4)).solve()
    assert [result.population("s", name) for name in "xy"] == approx(right, rel=1e-9)


@pytest.mark.parametrize(
    "options", [{"discipline": "random"}, {"discipline": "polling", "switchover": exponential(9)}]
)
def test_no_capacity_is_like_a_large_one(options):
    means = [
        single(
            Station(dict.fromkeys("xy", ONE), capacity=most, **options),
            x=poisson(0.1),
            y=poisson(0.2),
        )
        .solve()
        .population("s", "y")
        for most in (None, 30)
    ]
    assert means[0] == approx(means[1], rel=1e-9)


def test_routing_by_state_gives_an_infinite_chain_only_if_it_admits_without_end():
    def network(rule, capacity=None):
        stations = dict.fromkeys("ab", Station(ONE, capacity=capacity))
        return Network(stations, {"in": rule, "a": "exit", "b": "exit"}, sources={"in": poisson(1)})

    def shorter(jobs):
        return "a" if jobs["a"] <= jobs["b"] else "b"

    means = [network(shorter, capacity).solve().population("a") for capacity in (None, 25)]
    assert means[0] == approx(means[1], rel=1e-9)
    assert network(lambda jobs: "a" if jobs["a"] != 9 else "loss").chain.states == 10
    assert network(lambda jobs: "a" if jobs["a"] < 1500 else "loss").chain.states == 1501


def test_a_blocked_line_behind_an_unbounded_queue_carries_all_jobs():
    stations = {"a": Station(ONE), "b": Station(ONE, capacity=1, when_full="block")}
    routing = {"in": "a", "a": "b", "b": "exit"}
    result = Network(stations, routing, sources={"in": poisson(0.5)}).solve()
    assert [result.throughput("b"), result.utilisation("a")] == approx([0.5, 0.5], rel=1e-9)


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (jackson(1.3), "'a' has a load of 1.08333"),
        (Network({"s": Station(ONE)}, {"in": "s", "s": "s"}, sources={"in": ONE}), "never leave"),
        (single(Station(exponential(3)), x=ONE, y=ONE), "order of arrival.*discipline='random'"),
        (single(Station({"x": ONE}, discipline="polling", visit="gated"), x=poisson(0.5)), "gated"),
    ],
    ids=range(4),
)
def test_what_cannot_be_solved_is_named(network, words):
    with pytest.raises(smc.SMCError, match=words):
        network.solve()


@pytest.mark.parametrize("capacity", [None, 4])
def test_a_network_is_rebuilt_from_its_arguments_and_from_its_pickled_chain(capacity):
    network = jackson(0.3, capacity=capacity)
    right = network.solve().population("b")
    others = [
        Network(**network.arguments()).solve(),
        pickle.loads(pickle.dumps(network.solve())),
        models.result_of(smc.stationary(pickle.loads(pickle.dumps(network.chain)))),
    ]
    assert_allclose([result.summary()["population"]["b"] for result in others], right, rtol=1e-12)


@pytest.mark.parametrize(("capacity", "tail"), [(None, 0.5**60), (60, 1 / (2**61 - 1))])
def test_the_parts_of_a_result_can_be_pickled(capacity, tail):
    result = single(Station(ONE, capacity=capacity), x=poisson(0.5)).solve()
    parts = result.arrival_distribution("s"), result.diagnostics
    seen, diagnostics = pickle.loads(pickle.dumps(parts))
    assert seen.sf(59) == approx(tail, rel=1e-9)
    assert diagnostics.error_estimate == result.diagnostics.error_estimate


@pytest.mark.parametrize("capacity", [None, 5])
def test_networks_and_their_results_are_values(capacity):
    def network():
        return single(Station(erlang(2, 8), capacity=capacity), x=poisson(1))

    questions = [
        lambda result: result.population("s"),
        lambda result: result.arrival_distribution("s").sf(3),
        lambda result: result.throughput("s"),
    ]
    if capacity:
        assert_is_a_value(network, [lambda each: each.solve().utilisation("s")])
    distribution = network().solve().distribution
    assert_is_a_value(lambda: models.result_of(distribution), questions)


def test_rounded_routing_is_repaired_with_one_warning():
    stations = dict.fromkeys("abc", Station(ONE))
    routing = dict.fromkeys("bc", "a") | {"a": dict.fromkeys("abc", 0.3333)}
    with pytest.warns(UserWarning, match="routing probabilities from 'a'") as caught:
        result = Network(stations, routing, population={"a": 1}).solve()
    assert len(caught) == 1 and result.population("b") == approx(0.2, rel=1e-14)


def test_a_rule_that_depends_on_more_than_the_jobs_is_refused():
    turns = iter("ab" * 99)
    stations = dict.fromkeys("ab", Station(ONE, capacity=3))
    routing = {"in": lambda jobs: next(turns), "a": "exit", "b": "exit"}
    with pytest.raises(smc.InvalidChainError, match="behaved differently"):
        Network(stations, routing, sources={"in": ONE}).solve()
