"""Blocking after service, and what an arrival finds."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smc
from smc import models
from smc.models import Network, Source, Station, erlang, exponential, poisson


def blocking(rate, capacity, **options):
    return Station(exponential(rate), capacity=capacity, when_full="block", **options)


@pytest.mark.parametrize(("length", "throughput"), [(2, 2 / 3), (3, 22 / 39)])
def test_hunts_production_line_without_buffers(length, throughput):
    # The first machine is never starved, since finished jobs come back to it.
    names = "abc"[:length]
    stations = {"a": Station(exponential(1))} | {name: blocking(1, 1) for name in names[1:]}
    routing = dict(zip(names, names[1:] + "a", strict=True))
    result = Network(stations, routing, population={"a": length + 1}).solve()
    assert_allclose([result.throughput(name) for name in names], throughput)
    assert_allclose([result.utilisation("a"), result.blocked("a")], [throughput, 1 - throughput])
    assert result.loss("b") == result.blocked(names[-1]) == 0


def test_two_feeders_are_unblocked_in_order():
    def rules(state):
        a, b, c, blocked = state
        yield (min(a + 1, 3), b, c, blocked), 1.0
        yield (a, min(b + 1, 2), c, blocked), 0.7
        for name, rate, after in (
            ("a", 0.9 * (min(a, 2) - blocked.count("a")), (a - 1, b)),
            ("b", 1.3 * (min(b, 1) - blocked.count("b")), (a, b - 1)),
        ):
            yield (*after, c + 1, "") if c < 2 else (a, b, c, blocked + name), rate
        if blocked:
            yield (a - (blocked[0] == "a"), b - (blocked[0] == "b"), c, blocked[1:]), 1.1
        else:
            yield (a, b, c - 1, ""), 1.1 * (c > 0)

    pi = smc.stationary(models.explore([(0, 0, 0, "")], rules))
    stations = {
        "a": Station(exponential(0.9), servers=2, capacity=3),
        "b": blocking(1.3, 2),
        "c": blocking(1.1, 2),
    }
    routing = {"x": "a", "y": "b", "a": "c", "b": "c", "c": "exit"}
    result = Network(stations, routing, sources={"x": poisson(1), "y": poisson(0.7)}).solve()
    assert_allclose(
        [*map(result.population, "abc"), result.blocked("a"), result.loss_probability("b")],
        models.state_measure(pi, lambda s: [*s[:3], s[3].count("a"), s[1] == 2]),
    )
    assert_allclose(result.throughput("c"), 1.7 - result.loss("a") - result.loss("b"))
    assert_allclose(result.arrival_distribution("b").pmf(range(3)), result.population_pmf("b"))


@pytest.mark.parametrize(
    "discipline", ["fcfs", "random", "priority", "preemptive-priority", "processor-sharing"]
)
def test_equal_classes_are_blocked_like_one(discipline):
    def solved(service, sources, discipline="fcfs"):
        first = Station(service, servers=2, capacity=3, discipline=discipline)
        routing = dict.fromkeys(sources, "a") | {"a": {"b": 0.8, "a": 0.2}, "b": "exit"}
        return Network({"a": first, "b": blocking(0.8, 1)}, routing, sources=sources).solve()

    one = exponential(1)
    sources = {name: Source(poisson(0.5), job_class=name) for name in "xy"}
    two, single = solved({"x": one, "y": one}, sources, discipline), solved(one, {"x": poisson(1)})
    assert_allclose(two.population_pmf("a"), single.population_pmf("a"))
    assert_allclose(two.blocked("a", "x") + two.blocked("a", "y"), single.blocked("a"))
    assert_allclose(two.utilisation("a"), single.utilisation("a"))


def test_what_blocking_cannot_do_is_refused():
    cycle = {"a": blocking(1, 1), "b": blocking(1, 1)}, {"a": "b", "b": "a"}
    assert_allclose(Network(*cycle, population={"a": 1}).solve().throughput("a"), 0.5)
    with pytest.raises(smc.InvalidChainError, match=r"deadlock.*'a' for 'b'"):
        Network(*cycle, population={"a": 1, "b": 1}).solve()
    with pytest.raises(smc.InvalidOptionError, match="no capacity"):
        Station(exponential(1), when_full="block")
    polling = Station({"jobs": exponential(1)}, discipline="polling")
    with pytest.raises(smc.InvalidOptionError, match="polling"):
        Network({"a": polling, "b": blocking(1, 1)}, cycle[1], population={"a": 2}).solve()


def test_an_arrival_in_a_closed_network_sees_it_with_one_job_less():
    stations = {name: Station(exponential(rate)) for name, rate in (("a", 3), ("b", 1), ("c", 2))}
    routing = {"a": {"a": 0.2, "b": 0.3, "c": 0.5}, "b": "a", "c": "a"}
    full, less = (Network(stations, routing, population={"a": jobs}).solve() for jobs in (6, 5))
    for name in stations:
        assert_allclose(full.arrival_distribution(name).pmf(range(6)), less.population_pmf(name))


def test_smooth_arrivals_find_a_geometric_queue():
    station, routing = Station(exponential(1), capacity=80), {"x": "s", "s": "exit"}
    result = Network({"s": station}, routing, sources={"x": erlang(2, 1)}).solve()
    sigma = (3 - np.sqrt(5)) / 2  # σ = (1 / (2 - σ))²
    seen = result.arrival_distribution("s")
    assert_allclose(seen.pmf(range(9)), (1 - sigma) * sigma ** np.arange(9), 1e-9)
    assert_allclose(seen.pmf(80), result.loss_probability("s"), 1e-9)


def test_a_job_does_not_see_its_batch_and_each_class_has_its_view():
    sources = {
        "x": Source(models.BMAP([[[-1]], [[0.5]], [[0.5]]]), job_class="pairs"),
        "y": Source(erlang(2, 1), job_class="smooth"),
    }
    stations = {"s": Station(exponential(2), capacity=4), "t": Station(exponential(1), capacity=1)}
    routing = {"x": "s", "y": "s", "s": "exit", "t": "exit"}
    result = Network(stations, routing, sources=sources).solve()
    pairs, smooth, both = (
        result.arrival_distribution("s", name).pmf(range(5)) for name in ("pairs", "smooth", None)
    )
    assert_allclose(pairs, result.population_pmf("s"))
    assert_allclose(smooth[4], result.loss_probability("s", "smooth"))
    assert_allclose(both, 0.75 * pairs + 0.25 * smooth)
    with pytest.raises(smc.InvalidOptionError, match="no job comes"):
        result.arrival_distribution("t")


def test_a_result_pickled_by_the_first_release_has_the_new_measures():
    folder = Path(__file__).parents[1] / "released" / "pickles"
    old = pickle.loads((folder / "network_result.pickle").read_bytes())
    network = pickle.loads((folder / "network.pickle").read_bytes())
    new = network.solve()
    for name in "ab":
        means = [result.arrival_distribution(name).mean() for result in (old, new)]
        assert_allclose(*means)
        assert old.blocked(name) == 0
