import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smc
from smc import models
from smc.models import Network, Source, Station, coxian, erlang, exponential, poisson

ONE = exponential(1)
FINITE_SERVERS = ["fcfs", "random", "priority", "preemptive-priority", "processor-sharing"]
DISCIPLINES = [*FINITE_SERVERS, "infinite-server", "polling"]


def single(station, **streams):
    """One station, fed by a source for each class."""
    sources = {name: Source(stream, job_class=name) for name, stream in streams.items()}
    return Network({"s": station}, dict.fromkeys(sources, "s") | {"s": "exit"}, sources=sources)


def erlang_b(lines, traffic):
    terms = [traffic**k / math.factorial(k) for k in range(lines + 1)]
    return terms[-1] / sum(terms)


@pytest.mark.parametrize("discipline", ["fcfs", "random", "processor-sharing", "infinite-server"])
@pytest.mark.parametrize("service", [exponential(0.5), erlang(3, 1.5), coxian([1, 0.25], [0.25])])
def test_erlangs_loss_formula_holds_for_any_service_of_that_mean(discipline, service):
    servers = 1 if discipline == "infinite-server" else 7
    station = Station(service, servers=servers, capacity=7, discipline=discipline)
    result = single(station, calls=poisson(2.5)).solve()
    blocking = erlang_b(7, 5)
    assert_allclose([result.loss_probability(place) for place in ("s", "calls")], blocking)
    assert_allclose(
        [result.loss("s"), result.throughput("s")], [2.5 * blocking, 2.5 * (1 - blocking)]
    )
    assert_allclose([result.population("s"), servers * result.utilisation("s")], 5 * (1 - blocking))
    assert_allclose([result.response_time("s"), result.throughput("calls")], [2, 2.5])


def test_a_rare_loss_keeps_its_digits():
    result = single(Station(ONE, servers=60, capacity=60), calls=poisson(5)).solve("gth")
    assert_allclose(result.loss_probability("s"), erlang_b(60, 5), rtol=1e-12)


@pytest.mark.parametrize(
    "options",
    [{"discipline": name, "servers": 3} for name in [*FINITE_SERVERS, "polling"]]
    + [{"speed": lambda jobs: min(jobs, 3)}, {"discipline": "polling", "servers": 3, "visit": 2}],
)
def test_equal_exponential_classes_add_up_to_m_m_c_k(options):
    station = Station({"a": ONE, "b": ONE}, capacity=6, **options)
    result = single(station, a=poisson(1.5), b=poisson(1)).solve()
    weights = np.cumprod([1] + [2.5 / min(n, 3) for n in range(1, 7)])
    assert_allclose(result.mean(lambda jobs: np.arange(7) == jobs["s"]), weights / weights.sum())
    assert_allclose(result.population_pmf("s"), weights / weights.sum())
    assert_allclose(result.population_pmf("s", "a") @ np.arange(7), result.population("s", "a"))
    assert_allclose(result.loss_probability("s", "b"), weights[-1] / weights.sum())


def test_a_closed_network_with_class_changes_has_the_bcmp_product_form():
    stations = {
        "think": Station({"a": erlang(2, 1), "c": ONE}, discipline="infinite-server"),
        "cpu": Station(
            {"a": coxian([4, 2], [0.5]), "b": exponential(4), "c": erlang(2, 5)},
            discipline="processor-sharing",
        ),
        "disk": Station(exponential(1.25), servers=2),
    }
    routing = {
        "think": "cpu",
        ("cpu", "a"): {"think": 0.5, ("disk", "b"): 0.5},
        ("cpu", "b"): ("think", "a"),
        "cpu": {"think": 0.25, "disk": 0.75},
        "disk": "cpu",
    }
    population = {("think", "a"): 3, ("cpu", "c"): 2}
    result = Network(stations, routing, population=population).solve()

    # Visits times mean service, for the chains {a, b} and {c}.
    first = {("think", "a"): 2, ("cpu", "a"): 0.5, ("disk", "b"): 0.4, ("cpu", "b"): 0.125}
    second = {("think", "c"): 0.25, ("cpu", "c"): 0.4, ("disk", "c"): 0.6}
    demands, total, means = first | second, 0.0, np.zeros(7)
    for counts in itertools.product(range(4), repeat=7):
        if (sum(counts[:4]), sum(counts[4:])) == (3, 2):
            cpu, disk = counts[1] + counts[3] + counts[5], counts[2] + counts[6]
            weight = math.factorial(cpu) * math.factorial(disk) / 2 ** max(disk - 1, 0)
            for demand, count in zip(demands.values(), counts, strict=True):
                weight *= demand**count / math.factorial(count)
            total, means = total + weight, means + weight * np.array(counts)
    assert_allclose([result.population(*place) for place in demands], means / total)
    assert_allclose(result.utilisation("cpu", "c"), 0.4 * result.throughput("cpu", "c"))
    assert_allclose(result.throughput("disk", "b"), result.throughput("cpu", "a") / 2)


def test_an_open_network_with_feedback_has_jacksons_product_form():
    stations = {"a": Station(exponential(4), capacity=30), "b": Station(ONE, capacity=30)}
    routing = {"in": "a", "a": {"a": 0.5, "b": 0.125, "exit": 0.375}, "b": "a"}
    result = Network(stations, routing, sources={"in": poisson(0.375)}).solve()
    assert_allclose([result.throughput("a"), result.throughput("b")], [1, 0.125])
    assert_allclose([result.population("a"), result.population("b")], [1 / 3, 1 / 7])


def test_a_closed_class_beside_an_open_one_shares_the_processor():
    network = Network(
        {"cpu": Station(ONE, discipline="processor-sharing", capacity={"open": 40})},
        {"in": "cpu", ("cpu", "open"): "exit", "cpu": "cpu"},
        sources={"in": Source(poisson(0.25), job_class="open")},
        population={"cpu": 2},
    )
    assert_allclose(network.solve().population("cpu", "open"), 3 * 0.25 / 0.75)


SERVICES = {"a": erlang(2, 2), "b": coxian([1, 1], [0.5])}
RATES = np.array([0.06, 0.04])
MEANS = np.array([one.mean() for one in SERVICES.values()])
LOADS = RATES * MEANS
RESIDUALS = RATES * [one.moment(2) / 2 for one in SERVICES.values()]


def waits(capacity=14, **options):
    station = Station(SERVICES, capacity=capacity, **options)
    result = single(station, a=poisson(RATES[0]), b=poisson(RATES[1])).solve()
    assert_allclose([result.utilisation("s", name) for name in "ab"], LOADS, rtol=1e-6)
    return np.array([result.response_time("s", name) for name in "ab"]) - MEANS


def test_priorities_give_cobhams_and_the_preemptive_resume_formula():
    free = 1 - np.cumsum([0, *LOADS])
    assert_allclose(waits(discipline="priority"), RESIDUALS.sum() / free[:-1] / free[1:])
    responses = MEANS / free[:-1] + RESIDUALS.cumsum() / free[:-1] / free[1:]
    assert_allclose(waits(discipline="preemptive-priority"), responses - MEANS)


def test_order_of_arrival_and_random_order_give_everyone_the_same_wait():
    wait = RESIDUALS.sum() / (1 - LOADS.sum())
    assert_allclose(waits(9, discipline="fcfs"), wait, rtol=1e-5)
    assert_allclose(waits(discipline="random"), wait)


@pytest.mark.parametrize("visit", ["exhaustive", "gated", 1])
@pytest.mark.parametrize("switching", [False, True])
def test_polling_obeys_the_pseudo_conservation_law(visit, switching):
    switchover = {"a": exponential(5), "b": erlang(2, 5)} if switching else None
    wait = waits(discipline="polling", visit=visit, switchover=switchover)
    cycle, variance, load = 0.6 * switching, 0.04 + 0.08, LOADS.sum()
    work = load * RESIDUALS.sum() / (1 - load)
    if switching:
        work += load * (variance + cycle**2) / (2 * cycle)
        sign = -1 if visit == "exhaustive" else 1
        work += cycle * (load**2 + sign * LOADS @ LOADS) / (2 * (1 - load))
    weights = LOADS * (1 - (visit == 1) * RATES * cycle / (1 - load))
    assert_allclose(weights @ wait, work)


def test_polling_visits_the_classes_in_their_order():
    # Each job comes back to its queue at once, so one job a visit serves the classes in turn.
    service = {"a": ONE, "b": exponential(2), "c": exponential(4)}
    station = Station(service, discipline="polling", visit=1, switchover=exponential(12))
    population = {("s", "a"): 3, ("s", "b"): 1, ("s", "c"): 2}
    result = Network({"s": station}, {"s": "s"}, population=population).solve()
    assert_allclose([result.throughput("s", name) for name in service], 1 / 2)


def test_the_first_class_of_several_preemptive_servers_sees_no_other():
    both = Station(SERVICES, servers=2, capacity={"a": 4, "b": 3}, discipline="preemptive-priority")
    shared = single(both, a=poisson(1.5), b=poisson(1)).solve()
    alone = single(Station(SERVICES["a"], servers=2, capacity=4), a=poisson(1.5)).solve()
    assert_allclose(shared.population("s", "a"), alone.population("s"))
    assert_allclose(2 * shared.utilisation("s", "b"), 1.5 * shared.throughput("s", "b"))


@pytest.mark.parametrize(
    "stream",
    [
        models.mmpp([[-1, 1], [2, -2]], [0.1, 0.9]),
        models.MAP([[-1, 0.2], [0, -0.3]], [[0.7, 0.1], [0.05, 0.25]]),
        erlang(2, 0.8),
        poisson(0.2).batched([0.5, 0.25, 0.25]),
    ],
)
def test_a_large_buffer_behaves_like_the_infinite_queue(stream):
    result = single(Station(erlang(2, 2), capacity=80), jobs=stream).solve()
    queue = models.Queue(stream, erlang(2, 2)).solve()
    assert_allclose(result.population("s"), queue.mean_queue_length())
    assert_allclose(result.throughput("s"), queue.queue.arrivals.rate)


@pytest.mark.parametrize("seed", range(14))
def test_random_networks_conserve_their_jobs_and_their_work(seed):
    rng = np.random.default_rng(seed)
    times = [ONE, erlang(2, 3), coxian([3, 1], [0.3]), models.hyperexponential([0.5, 0.5], [1, 4])]

    def station(discipline):
        options = {} if discipline == "infinite-server" else {"servers": rng.integers(1, 3)}
        if discipline == "polling":
            options["visit"] = ("gated", "exhaustive", 2)[rng.integers(3)]
            options["switchover"] = (None, exponential(5))[rng.integers(2)]
        service = {name: times[rng.integers(4)] for name in "ab"}
        return Station(service, capacity=3, discipline=discipline, **options)

    stations = {"x": station(DISCIPLINES[seed % 7]), "y": station(rng.choice(DISCIPLINES[:6]))}
    routing = {"in": "x", "x": {"y": 0.5, ("x", "b"): 0.25, "exit": 0.25}, "y": "exit"}
    source = Source(poisson(0.5).batched([0.5, 0.5]), job_class="a")
    result = Network(stations, routing, sources={"in": source}).solve()
    for (name, one), job_class in itertools.product(stations.items(), "ab"):
        work = result.throughput(name, job_class) * one.service[job_class].mean()
        assert_allclose(one.servers * result.utilisation(name, job_class), work)
        came = result.throughput("y", job_class) + result.loss("y", job_class)
        assert_allclose(came, result.throughput("x", job_class) / 2)
    assert_allclose(result.throughput("x", "a") + result.loss("in"), 0.75)


def test_routing_by_state_gives_the_mutual_overflow_model():
    lines = {"one": 30, "two": 60}

    def hunting(*groups):
        return lambda jobs: next((name for name in groups if jobs[name] < lines[name]), "loss")

    network = Network(
        {name: Station(ONE, servers=count, capacity=count) for name, count in lines.items()},
        {"1": "one", "2": hunting("one", "two"), "3": hunting("two", "one"), "4": "two"}
        | dict.fromkeys(lines, "exit"),
        sources={name: poisson(rate) for name, rate in zip("1234", (40, 30, 60, 10), strict=True)},
    )
    result = network.solve("iad", partition=lambda jobs: jobs["one"])
    assert network.chain.states == 1891
    assert_allclose([result.loss_probability(name) for name in "23"], 0.254640565357, rtol=1e-8)
    carried = result.throughput("one") + result.throughput("two")
    assert_allclose(carried + sum(result.loss(name) for name in ["2", "3", *lines]), 140)


def test_networks_and_results_can_be_pickled():
    network = single(Station(SERVICES, capacity=3), a=poisson(1), b=poisson(1))
    result = network.solve()
    assert repr(pickle.loads(pickle.dumps(network)).solve()) == repr(result)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def closed(routing, population=None, **options):
    stations = {"a": Station(ONE), "b": Station(ONE, **options)}
    return Network(stations, routing, population=population or {"a": 2}).solve()


CYCLE = {"a": "b", "b": "a"}


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: closed({"a": "b"}), "does not say where"),
        (lambda: closed({"a": "c"}), "leads to 'c'"),
        (lambda: closed({"a": lambda jobs: None}), "leads to None"),
        (lambda: closed({"a": lambda jobs: jobs["c"]}), "no station 'c'"),
        (lambda: closed({"a": {"b": 0.9}}), r"sum to 0\.9"),
        (lambda: closed(CYCLE | {"c": "a"}), "no station or source"),
        (lambda: closed(CYCLE | {("a", "typo"): "a"}), "class 'typo'"),
        (lambda: closed(CYCLE, capacity={"typo": 1}), "class 'typo'"),
        (lambda: closed(CYCLE, capacity=1), "lost when 'b' is full"),
        (lambda: closed({"a": ("b", "new"), "b": "exit"}), "must stay in the network"),
        (lambda: closed(CYCLE, {"c": 3}), "population names 'c'"),
        (lambda: closed(CYCLE, {"b": 3}, capacity=2), "more jobs at 'b'"),
        (lambda: closed(CYCLE, speed=lambda jobs: -1), r"speed\(1\) of 'b'"),
        (lambda: closed(CYCLE, discipline="lifo"), "processor-sharing"),
        (lambda: closed(CYCLE, discipline="priority"), "classes in order"),
        (lambda: closed(CYCLE, visit="gated"), "polling"),
        (lambda: closed(CYCLE, {"a": 10**9}), "max_states"),
        (lambda: closed(CYCLE).population("a", "typo"), "no class 'typo'"),
        (lambda: closed(CYCLE).throughput("c"), "no station 'c'"),
        (lambda: single(Station(ONE), calls=poisson(1)).solve(), "load of 1.*a capacity"),
        (lambda: single(Station(SERVICES, capacity=1), c=poisson(1)).chain, "class 'c' reach"),
        (lambda: Station(2.0), "exponential"),
    ],
)
def test_mistakes_are_named(build, words):
    with pytest.raises(smc.SMCError, match=words):
        build()


def test_a_network_that_is_plainly_too_large_is_refused_before_the_search():
    def tandem(max_states):
        stations = {"a": Station(ONE, capacity=4), "b": Station(ONE, capacity=5)}
        routing = {"in": "a", "a": "b", "b": "exit"}
        return Network(stations, routing, sources={"in": poisson(1)}, max_states=max_states)

    def cycle(max_states):
        stations, routing = dict.fromkeys("abc", Station(ONE)), {"a": "b", "b": "c", "c": "a"}
        return Network(stations, routing, population={"a": 4}, max_states=max_states)

    for build, states in [(tandem, 30), (cycle, 15)]:
        assert build(states).chain.states == states
        with pytest.raises(smc.SizeLimitError, match=f"at least {states} states"):
            build(states - 1)
    with pytest.raises(smc.SizeLimitError, match="at least"):
        models.central_server(1000)


def test_a_runaway_network_shows_the_station_that_grows():
    routing = {"in": lambda jobs: "s" if jobs["s"] < 900 else "loss", "s": "exit"}
    network = Network({"s": Station(ONE)}, routing, sources={"in": poisson(1)}, max_states=500)
    with pytest.raises(smc.SizeLimitError, match="'s': 500"):
        network.solve()
