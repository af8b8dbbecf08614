"""What events see, the stays of tagged jobs, and Poisson's equation, against closed forms."""

import math
import pickle
import random

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smc
from smc import models
from smc.models import (
    explore,
    relative_values,
    seen_by,
    sensitivity,
    sojourn_time,
    state_measure,
)
from tests.closeness import approx
from tests.values import assert_is_a_value

pytestmark = pytest.mark.filterwarnings("error::smc.UnverifiedWarning")

KINDS = {
    "finite": {},
    "levels": {"level": 0},
    "repeating": {"level": 0, "repeats_from": 6},
    "unbounded": {"unbounded": (0,)},
}


def queue(arrival, kind="levels", servers=1, service=1.0, **options):
    """M/M/c. The finite one has so many places that it loses nothing."""
    places = math.ceil(-60 / math.log(arrival / service / servers)) if kind == "finite" else None

    def rules(state):
        (jobs,) = state
        yield (jobs + (jobs != places),), arrival, "arrival"
        yield (jobs - 1,), service * min(jobs, servers), "service"

    return explore([(0,)], rules, **KINDS[kind], **options)


def jobs(state):
    return state[0]


def tandem(state):
    first, second = state
    yield (first + 1, second), 0.5, "arrival"
    yield (first - 1, second + 1), 1.0 * (first > 0), "first"
    yield (first, second - 1), 0.8 * (second > 0), "second"


def single_server(state):
    yield (state[0] + 1,), 0.5, "arrival"
    yield (state[0] - 1,), 1.0 * (state[0] > 0), "service"


def in_order(ahead):
    yield ahead - 1 if ahead else None, 1.0


def test_a_call_in_engsets_model_sees_the_system_with_one_source_less():
    def rules(busy):
        yield min(busy + 1, 5), (12 - busy) * 0.3, "call"
        yield busy - 1, 1.0 * busy, "end"

    seen = seen_by(smc.stationary(explore([0], rules)), "call")
    right = np.array([math.comb(11, k) * 0.3**k for k in range(6)])
    right /= right.sum()
    assert_allclose([seen.pi, seen.pmf(range(6))], [right, right], rtol=1e-13)
    assert seen.probability(5) == approx(right[5], rel=1e-13)
    assert abs(seen.mean() / (right @ range(6)) - 1) < seen.diagnostics.error_estimate < 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_arrivals_see_time_averages_and_departures_one_job_more(kind):
    pi = smc.stationary(queue(0.8, kind))
    arriving, leaving = seen_by(pi, "arrival"), seen_by(pi, "service")
    assert [arriving.rate, leaving.rate] == approx([0.8, 0.8], rel=1e-10)
    assert state_measure(leaving, jobs) == approx(5, rel=1e-10)
    assert arriving.marginal(0).sf(150) == approx(0.8**151, rel=1e-9)
    if "level" in KINDS[kind]:
        assert leaving.pmf([0, 1, 200]) == approx([0, 0.2, 0.2 * 0.8**199], rel=1e-9)


def test_an_event_that_happens_only_far_out_is_found():
    def rules(state):
        yield (state[0] + 1,), 0.5, "late" if state[0] >= 120 else "early"
        yield (state[0] - 1,), 1.0 * (state[0] > 0)

    seen = seen_by(smc.stationary(explore([(0,)], rules, level=0)), "late")
    assert [seen.rate, seen.mean()] == approx([0.5**121, 121], rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stay_in_order_of_arrival_is_exponential_far_into_its_tail(kind):
    stay = sojourn_time(smc.stationary(queue(0.5, kind)), "arrival", jobs, in_order)
    right, times = stats.expon(scale=2), [0.01, 1, 10, 60]
    assert_allclose(stay.sf(times), right.sf(times), rtol=1e-9)
    assert_allclose(stay.pdf(times), right.pdf(times), rtol=1e-9)
    assert [stay.moment(4), stay.ppf(0.99)] == approx([384, right.ppf(0.99)], rel=1e-9)
    assert abs(stay.mean() / 2 - 1) <= stay.diagnostics.error_estimate < 1e-8


@pytest.mark.parametrize("spell", [int, lambda others: (others, "in")], ids=["number", "tuple"])
def test_processor_sharing_has_its_known_moments(spell):
    def sharing(state):
        others = state if isinstance(state, int) else state[0]
        yield spell(others + 1), 0.7
        yield spell(others - 1), others / (others + 1)
        yield None, 1 / (others + 1)

    stay = sojourn_time(smc.stationary(queue(0.7)), "arrival", lambda s: spell(s[0]), sharing)
    assert [stay.mean(), stay.var()] == approx([1 / 0.3, 2.7 / 1.3 / 0.3**2], rel=1e-9)


def test_a_set_up_time_adds_itself_to_the_stay():
    def rules(state):
        count, on = state
        yield (count + 1, on), 0.6, "arrival"
        if count:
            yield ((count - 1, count > 1), 1.0) if on else ((count, True), 0.25)

    def tagged(state):
        ahead, on = state
        yield ((ahead - 1, on) if ahead else None, 1.0) if on else ((ahead, True), 0.25)

    pi = smc.stationary(explore([(0, False)], rules, level=0))
    stay, t = sojourn_time(pi, "arrival", lambda seen: seen, tagged), np.array([0.5, 5, 50])
    right = (0.4 * np.exp(-0.25 * t) - 0.25 * np.exp(-0.4 * t)) / 0.15
    assert_allclose(stay.sf(t), right, rtol=1e-9)


def test_the_stay_in_a_tandem_is_a_sum_of_two_exponentials():
    def tagged(state):
        ahead, second, has_moved = state
        if not has_moved:
            yield (ahead - 1, second + 1, False) if ahead else (0, second, True), 1.0
        if second or has_moved:
            yield (ahead, second - 1, has_moved) if second else None, 0.8

    pi = smc.stationary(explore([(0, 0)], tandem, unbounded=(0, 1)))
    stay = sojourn_time(pi, "arrival", lambda seen: (*seen, False), tagged)
    right = (0.5 * math.exp(-0.3 * 4) - 0.3 * math.exp(-0.5 * 4)) / 0.2
    assert [stay.mean(), stay.sf(4)] == approx([2 + 1 / 0.3, right], rel=1e-9)


def test_a_stay_may_be_zero_random_at_its_start_in_steps_or_endless():
    pi = smc.stationary(queue(0.2, "finite", service=0.4, time="discrete"))
    stay = sojourn_time(
        pi,
        "arrival",
        lambda seen: {"fast": 0.5, "stuck": 0.5} if seen[0] else None,
        lambda state: [(None, 0.25)] if state == "fast" else [],
    )
    assert stay.pmf([0, 1, 2]) == approx([0.5, 0.0625, 0.046875], rel=1e-12)
    assert stay.missing_mass == approx(0.25, rel=1e-12) and stay.mean() == math.inf


def test_functions_that_have_changed_are_refused_when_they_are_needed_again():
    pi, made = smc.stationary(queue(0.5)), []
    for rate in (1.0, 2.0):
        stay = sojourn_time(pi, "arrival", jobs, lambda n: [(n - 1 if n else None, rate)])  # noqa: B023
        made.append((stay, relative_values(pi, lambda state: rate * state[0])))  # noqa: B023
    stay, h = made[0]
    assert [stay.sf(1), h((2,)) - h((0,))] == approx([math.exp(-0.5), 6], rel=1e-9)
    for question in (lambda: stay.sf(200), lambda: h((300,))):
        with pytest.raises(smc.SMCError, match="changed since"):
            question()


@pytest.mark.parametrize("kind", ["levels", "repeating", "unbounded"])
def test_a_wait_that_hardly_any_job_has_is_not_zero(kind):
    pi, rare = smc.stationary(queue(0.5, kind)), 0.5**100
    wait = sojourn_time(pi, "arrival", lambda s: s[0] - 100 if s[0] >= 100 else None, in_order)
    found = [wait.mean(), wait.var(), wait.sf(0), wait.pdf(0), wait.sf(2)]
    assert found == approx([2 * rare, 8 * rare, rare, rare / 2, rare / math.e], rel=1e-9)
    assert sojourn_time(pi, "arrival", lambda s: None, in_order).support() == (0, 0)


def test_a_small_missing_mass_has_relative_accuracy():
    pi = smc.stationary(queue(0.5))
    stay = sojourn_time(pi, "arrival", jobs, lambda n: in_order(n) if n < 40 else [])
    assert stay.missing_mass == approx(0.5**40, rel=1e-9)


def test_a_density_that_underflows_in_the_first_truncation_is_found():
    stay = sojourn_time(smc.stationary(queue(0.9)), "arrival", jobs, in_order)
    assert stay.pdf(3000) == approx(0.1 * math.exp(-300), rel=1e-9)


def test_small_tails_beside_large_ones_are_right_or_warned_of(monkeypatch):
    monkeypatch.setattr("smc.models._events.sojourn._AFFORDABLE_STATES", 1)
    stay = sojourn_time(smc.stationary(queue(0.9)), "arrival", jobs, in_order)
    assert stay.sf([1, 270]) == approx(np.exp([-0.1, -27]), rel=1e-9)
    # Below 1e-12 of the largest value, a loss of 1e-7 is where the warning begins.
    assert stay.sf([1, 380]) == approx(np.exp([-0.1, -38]), rel=1e-7)
    with pytest.warns(smc.UnverifiedWarning, match="too small"):
        stay.sf([1, 2000])
    assert stay.sf(2000) == approx(math.exp(-200), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limit", [4, 6, 10])
def test_an_availability_has_the_derivatives_and_relative_values_of_its_complement(kind, limit):
    def rules(state):
        yield (state[0] + 1,), 1e-3 * (kind != "finite" or state[0] < 30), "failure"
        yield (state[0] - 1,), 1.0 * (state[0] > 0), "repair"

    pi, down = smc.stationary(explore([(0,)], rules, **KINDS[kind])), 1e-3**limit
    found = sensitivity(pi, lambda state: state[0] < limit)
    error = abs(found["repair"] / (limit * down) - 1)
    assert error <= found.diagnostics.error_estimate < 1e-9
    h = relative_values(pi, lambda state: state[0] < limit)
    assert [h((0,)) - h((1,)), h.mean] == approx([down / 1e-3, 1 - down], rel=1e-9)


def erlang_c_mean(arrival, servers):
    waiting = arrival**servers / mpmath.factorial(servers) / (1 - arrival / servers)
    total = waiting + sum(arrival**k / mpmath.factorial(k) for k in range(servers))
    return arrival + waiting / total * arrival / (servers - arrival)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("servers", "load"), [(1, 0.3), (5, 0.9), (3, 0.999)])
def test_the_derivatives_of_m_m_c(kind, servers, load):
    found = sensitivity(smc.stationary(queue(load * servers, kind, servers)), jobs)
    with mpmath.workdps(40):
        rate = mpmath.mpf(load * servers)
        right = float(rate * mpmath.diff(lambda x: erlang_c_mean(x, servers), rate))
    assert dict(found) == approx({"arrival": right, "service": -right}, rel=1e-9)
    assert abs(found["arrival"] / right - 1) <= found.diagnostics.error_estimate < 1e-6


@pytest.mark.parametrize("kind", ["levels", "repeating", "unbounded"])
def test_the_derivative_of_a_rare_event_has_relative_accuracy(kind):
    found = sensitivity(smc.stationary(queue(0.5, kind)), lambda state: state[0] >= 150)
    assert found["arrival"] == approx(150 * 0.5**150, rel=1e-9)


def test_the_derivatives_of_a_tandem_for_a_vector_of_measures():
    pi = smc.stationary(explore([(0, 0)], tandem, unbounded=(0, 1)))
    h = relative_values(pi, jobs)
    assert [h((3, 5)) - h((0, 0)), h((90, 0)) - h((0, 0))] == approx([12, 8190], rel=1e-9)
    found = sensitivity(pi, lambda state: state)
    first, second = 0.5 / 0.5**2, 0.625 / 0.375**2
    assert found["arrival"] == approx([first, second], rel=1e-9)
    assert [found["first"][0], found["second"][1]] == approx([-first, -second], rel=1e-9)
    assert abs(found["first"][1]) + abs(found["second"][0]) < 1e-9 * second


def precise_poisson(chain, f):
    """h, and the derivative for each event, from a solve with 120 digits."""
    size, moves = chain.states, chain._moves
    listed = list(
        zip(*(x.tolist() for x in (moves.sources, moves.targets, moves.rates)), strict=True)
    )
    with mpmath.workdps(120):
        q = mpmath.zeros(size)
        for source, target, rate in listed:
            q[source, target] += rate
            q[source, source] -= rate
        ones, values = mpmath.ones(size, 1), mpmath.matrix([float(f(s)) for s in chain.labels])
        inverse = (ones * ones.T - q) ** -1
        pi = ones.T * inverse
        h = inverse * (values - (pi * values)[0] * ones)
        h -= (pi * h)[0] * ones
        derivatives = dict.fromkeys(chain.events, 0)
        for (s, t, rate), event in zip(listed, moves.event_numbers, strict=True):
            derivatives[moves.events[event]] += pi[s] * rate * (h[t] - h[s])
        return np.array(h.tolist(), float).ravel(), {e: float(d) for e, d in derivatives.items()}


@pytest.mark.parametrize("seed", range(24))
def test_random_chains_with_weak_links_are_within_their_error_estimates(seed):
    chance = random.Random(seed)
    size, link = chance.randrange(4, 13), 10.0 ** -chance.choice([0, 4, 8, 12])
    rewards = [chance.choice([0, 1, chance.uniform(-3, 9)]) for _ in range(size - 1)] + [2.5]

    def move(source, target):
        weak = link if (source < size // 2) != (target < size // 2) else 1
        return target, weak * 10 ** chance.uniform(-2, 2), chance.choice("abc")

    table = [
        [move(s, t) for t in [(s + 1) % size, *chance.sample(range(size), 2)]] for s in range(size)
    ]
    chain = explore([0], table.__getitem__)
    pi, (right_h, right) = smc.stationary(chain), precise_poisson(chain, rewards.__getitem__)
    found, h = sensitivity(pi, rewards.__getitem__), relative_values(pi, rewards.__getitem__)
    error = max(abs(found[e] - right[e]) for e in right) / max(map(abs, right.values()))
    assert error <= found.diagnostics.error_estimate < 1e-7 and error < 1e-10
    errors = np.abs(h.arrays()["h"] - right_h) / (np.abs(right_h) + pi.pi @ np.abs(right_h))
    assert errors.max() <= h.diagnostics.error_estimate < 1e-9


def test_the_derivatives_of_a_chain_with_two_deep_wells():
    def rules(k):
        yield k + 1, (k < 21) * (1e-3 if k < 11 else 1.0), "up"
        yield k - 1, (k > 0) * (1e-3 if k > 10 else 1.1), "down"

    chain = explore([0], rules)
    found, (_, right) = sensitivity(smc.stationary(chain), float), precise_poisson(chain, float)
    assert dict(found) == approx(right, rel=1e-9)
    assert abs(found["up"] / right["up"] - 1) <= found.diagnostics.error_estimate


def test_a_chain_that_is_solved_by_iteration_has_the_derivatives_of_its_product_form():
    rates = np.linspace(0.1, 0.9, 12)

    def machines(state):
        for k, down in enumerate(state):
            target = (*state[:k], 1 - down, *state[k + 1 :])
            yield (target, 1.0, "repair") if down else (target, rates[k], k)

    pi = smc.stationary(explore([(0,) * 12], machines), "gauss-seidel")
    for f, right in [
        (sum, rates / (1 + rates) ** 2),
        (all, np.prod(rates / (1 + rates)) / (1 + rates)),
    ]:
        found = sensitivity(pi, f)
        assert found.diagnostics.method == "bicgstab"
        assert [found[k] for k in range(12)] == approx(right, rel=1e-9)


@pytest.mark.parametrize("kind", [*KINDS, "blocks"])
def test_the_relative_values_of_m_m_1(kind):
    chain = smc.QBD(1, -1.75, 0.75) if kind == "blocks" else queue(0.75, kind)
    h = relative_values(smc.stationary(chain), jobs)
    levels = np.array([0, 1, 7, 40] + [500, 4000] * (kind != "finite"))
    found = [h((n, 0) if kind == "blocks" else (n,)) for n in levels.tolist()]
    assert found == approx(2 * levels * (levels + 1) - 48, rel=1e-9)
    assert h.mean == approx(3, rel=1e-10)


def test_a_state_that_the_policy_never_reaches_has_a_relative_value():
    def rules(state):
        yield (state[0] + 1,), 1.0 * (state[0] < 1)
        yield (state[0] - 1,), 1.0 * (state[0] > 0)

    h = relative_values(smc.stationary(explore([(0,)], rules, level=0)), jobs)
    assert [h((n,)) for n in (0, 1, 2, 50)] == approx([-0.25, 0.25, 1.75, 1249.75], rel=1e-12)


def test_transient_states_have_relative_values_and_rewards_go_by_name():
    matrix = [[0.5, 0.5, 0], [0, 0.75, 0.25], [0, 0.25, 0.75]]
    chain = smc.FiniteChain(matrix, labels="abc", rewards={"cost": [4, 0, 2]})
    h = relative_values(smc.stationary(chain), "cost")
    assert [h(state) for state in "abc"] == approx([4, -2, 2], rel=1e-14)


@pytest.mark.parametrize("kind", KINDS)
def test_a_scaled_chain_has_the_derivatives_of_its_new_rates(kind):
    chain = queue(0.6, kind).scaled({"arrival": 1.25})
    pi = smc.stationary(chain)
    assert sensitivity(pi, jobs)["arrival"] == approx(12, rel=1e-9)
    assert seen_by(pi, "service").rate == approx(0.75, rel=1e-10)


def test_the_events_of_a_network_are_its_sources_and_stations():
    def network(arrival=1.0, service=1.0, capacity=6):
        stations = {"desk": models.Station(models.erlang(2, 3 * service), capacity=capacity)}
        sources = {"door": models.erlang(2, 2 * arrival)}
        return models.Network(stations, {"door": "desk", "desk": "exit"}, sources=sources)

    chain, result = network().chain, network().solve()
    assert chain.events == ("door", "desk")
    scaled = chain.scaled({"door": 1.5, "desk": 0.75}).matrix.toarray()
    assert_allclose(scaled, network(1.5, 0.75).chain.matrix.toarray(), rtol=1e-14)
    seen = seen_by(result.distribution, "door")
    assert seen.marginal(0).pmf(range(7)) == approx(
        result.arrival_distribution("desk").pmf(range(7))
    )
    assert seen.rate == approx(1.0)
    step = 1e-5
    means = [network(service=math.exp(x)).solve().population("desk") for x in (step, -step)]
    found = sensitivity(result.distribution, jobs)
    assert found["desk"] == approx((means[0] - means[1]) / (2 * step), rel=1e-8)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda pi: seen_by(pi, "arival"), "events are 'arrival', 'service'"),
        (lambda pi: seen_by(pi.chain, "arrival"), "needs a distribution"),
        (lambda pi: sensitivity(pi, 3), "function of the state"),
        (lambda pi: sensitivity(pi, lambda s: math.inf if s == (2,) else 0), r"inf in \(2,\)"),
        (lambda pi: sensitivity(smc.transient(pi.chain, (0,), 1.0), jobs), "the stationary"),
        (lambda pi: sensitivity(smc.stationary(smc.QBD(2, -3, 1)), jobs), "names no events"),
        (lambda pi: relative_values(pi, lambda s: s + s), "one number"),
        (lambda pi: relative_values(pi, jobs)("x"), "'x' is no"),
        (lambda pi: sojourn_time(pi, "arrival", list, in_order), "hashable"),
        (lambda pi: sojourn_time(pi, "arrival", lambda s: {1: 0.5}, in_order), "sum to 0.5"),
        (lambda pi: sojourn_time(pi, "arrival", jobs, lambda s: [(None, -1)]), "transition"),
    ],
)
@pytest.mark.parametrize("kind", ["finite", "levels"])
def test_mistakes_are_named(ask, words, kind):
    with pytest.raises(smc.SMCError, match=words):
        ask(smc.stationary(queue(0.5, kind)))


@pytest.mark.parametrize(
    ("make", "questions"),
    [
        (lambda pi: seen_by(pi, "service"), [lambda x: x.mean(), lambda x: x.sf(90)]),
        (lambda pi: relative_values(pi, jobs), [lambda h: h((200,)), lambda h: h((3,))]),
        (
            lambda pi: sojourn_time(pi, "arrival", jobs, in_order),
            [lambda x: x.sf(30), lambda x: x.mean()],
        ),
    ],
    ids=["seen_by", "relative_values", "sojourn_time"],
)
def test_results_are_values(make, questions):
    assert_is_a_value(lambda: make(smc.stationary(queue(0.3))), questions)


def test_sensitivities_cannot_be_changed_and_results_can_be_pickled():
    pi = smc.stationary(explore([(0,)], single_server, unbounded=(0,)))
    results = (
        sensitivity(pi, jobs),
        seen_by(pi, "service"),
        relative_values(pi, jobs),
        sojourn_time(pi, "arrival", jobs, in_order),
    )
    found, seen, h, stay = pickle.loads(pickle.dumps(results))
    assert [found["arrival"], seen.marginal(0).mean(), stay.mean()] == approx([2, 2, 2], rel=1e-9)
    assert h((3,)) - h((0,)) == approx(12, rel=1e-9)
    with pytest.raises(TypeError, match="cannot be changed"):
        found["arrival"] = 0


def tagged_stay(pi):
    return sojourn_time(pi, "arrival", jobs, in_order).sf(1)


def slope(pi):
    return sensitivity(pi, jobs)["arrival"]


def scaled_queue(factor):
    return explore([(0,)], single_server, level=0).scaled({"arrival": factor})


def test_the_calls_are_measures_of_a_study(tmp_path):
    study = smc.study.Study(
        scaled_queue, grid={"factor": [0.5, 1.5]}, measures=[tagged_stay, slope]
    )
    smc.study.run(study, tmp_path / "out.h5")
    results, loads = smc.study.load(tmp_path / "out.h5"), np.array([0.25, 0.75])
    assert_allclose(results["tagged_stay"], np.exp(loads - 1), rtol=1e-9)
    assert_allclose(results["slope"], loads / (1 - loads) ** 2, rtol=1e-9)
