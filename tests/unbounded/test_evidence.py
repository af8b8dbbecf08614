"""A truncation rests on evidence, or says that it does not."""

import math

import numpy as np
import pytest
from scipy.special import gammaincc

import smc
from smc.models import explore, state_measure, transition_measure
from smc.truncation import Window, look_ahead
from tests.closeness import approx
from tests.unbounded.rules import line, mm1, series

pytestmark = pytest.mark.filterwarnings("error::smc.UnverifiedWarning")


def test_catastrophes_make_a_growing_population_stable():
    def rules(state):
        return [((state[0] + 1,), 1 + 0.05 * state[0]), ((0,), 1.0)]

    pi = smc.stationary(explore([(0,)], rules, level=0))
    assert pi.mean() == approx(1 / 0.95, rel=1e-12)
    with pytest.raises(smc.SizeLimitError, match="order 25 is infinite"):
        pi.moment(25)


def test_a_state_may_have_as_many_moves_as_its_level():
    def rules(state):
        (k,) = state
        return [((k + 1,), 3.0), *(((j,), 1 / (k + 1)) for j in range(k))]

    assert smc.stationary(explore([(0,)], rules, level=0)).mean() == approx(6, rel=1e-12)


def test_a_hump_is_found_under_labels_that_move_with_the_level():
    def rules(state):
        jobs, waiting = state
        yield (jobs + 1, waiting + (jobs > 0)), 0.5
        yield (jobs - 1, max(waiting - 1, 0)), jobs and (0.25 if 2000 < jobs <= 5000 else 1.0)

    assert smc.stationary(explore([(0, 0)], rules, level=0)).mean() == approx(5000, rel=1e-11)


def test_a_retry_storm_is_refused():
    def rules(state):
        queue, orbit = state
        late, rate = float(gammaincc(queue + 1, 1000.0)), 0.1 * orbit
        yield from [((queue + 1, orbit), 0.6 * (1 - late)), ((queue + 1, orbit + 1), 0.6 * late)]
        yield from [((queue + 1, orbit - 1), rate * (1 - late)), ((queue + 1, orbit), rate * late)]
        yield (queue - 1, orbit), 1.0 * (queue > 0)

    with pytest.raises(smc.NotErgodicError, match="does not drift down"):
        smc.stationary(explore([(0, 0)], rules, unbounded=(0, 1)))


def test_a_station_that_fails_only_far_out_is_named():
    rules = series(0.5, lambda jobs: 1.0 if jobs < 10**6 else 0.49)
    with pytest.raises(smc.NotErgodicError, match="entry 1 does not drift down"):
        smc.stationary(explore([(0, 0)], rules, unbounded=(0, 1)))


def test_a_total_that_first_grows_is_no_instability():
    def gene(state):
        mrna, protein = state
        yield from [((mrna + 1, protein), 2.0), ((mrna - 1, protein), mrna)]
        yield from [((mrna, protein + 1), 4.0 * mrna), ((mrna, protein - 1), 0.5 * protein)]

    protein = smc.stationary(explore([(0, 0)], gene, unbounded=(0, 1))).marginal(1)
    assert (protein.mean(), protein.var()) == approx((16, 16 * (1 + 4 / 1.5)), rel=1e-10)


@pytest.mark.parametrize(
    ("rules", "initial", "message"),
    [
        (line(lambda k: 0.5, lambda k: math.sqrt(k < 10**8 or -1)), (0,), "the model fails"),
        (lambda s: [((k, k * k), x) for (k,), x, _ in mm1(0.5)(s)], (0, 0), "follow no pattern"),
    ],
)
def test_a_check_that_cannot_be_made_is_warned_of(rules, initial, message):
    with pytest.warns(smc.UnverifiedWarning, match=message):
        pi = smc.stationary(explore([initial], rules, level=0))
    assert pi.mean() == approx(1, rel=1e-12)
    assert message in pi.diagnostics.assumptions[-1]


def test_without_the_look_ahead_the_rules_see_no_far_state():
    highest = []

    def rules(state):
        highest.append(state[0])
        return mm1(0.5)(state)

    for repeats_from in (None, 1):
        pi = smc.stationary(
            explore([(0,)], rules, level=0, repeats_from=repeats_from, look_ahead=False)
        )
        assert pi.mean() == approx(1, rel=1e-13)
        assert "look_ahead=False" in pi.diagnostics.assumptions[0]
    assert max(highest) < 300


def test_the_remedy_of_a_refusal_works():
    chain = explore([(0, 0)], series(0.9), unbounded=(0, 1), max_states=12_000)
    with pytest.raises(smc.SizeLimitError, match=r"max_states = 12,000.*inward.*tol=") as caught:
        smc.stationary(chain)
    tol = float(str(caught.value).rpartition("tol=")[2].rstrip("."))
    assert smc.stationary(chain, tol=tol).truncation_error <= tol


def test_rules_that_have_changed_are_not_called_again():
    chains, solved = [], []
    for load, limit in ((0.9, 100), (0.9, 200), (0.5, 200)):

        def rules(state):
            return line(lambda k: load * (k < limit), lambda k: 1.0)(state)  # noqa: B023

        chains.append(explore([(0,)], rules, level=0))
        solved.append(smc.stationary(explore([(0,)], rules, level=0)))
    with pytest.raises(smc.InvalidChainError, match=r"had the transition \(\(1,\), 0.9\)"):
        smc.stationary(chains[1])
    assert transition_measure(solved[1], lambda old, new: new > old) == approx(0.9, rel=1e-9)
    with pytest.raises(smc.InvalidChainError, match=r"rate 0.5 .* the chain has 0.9"):
        transition_measure(solved[1], lambda old, new: 1, transitions=rules)
    load = 0.9
    with pytest.raises(smc.InvalidChainError, match="limit, which was 100 and is now 200"):
        smc.stationary(chains[0])


def test_repeating_rules_have_a_drift():
    chain = explore([(0,)], mm1(0.5), level=0, repeats_from=1)
    assert (chain.drift, chain.recurrence, smc.caudal(chain)) == (-0.5, "positive", approx(0.5))
    with pytest.raises(smc.InvalidChainError, match="give repeats_from"):
        explore([(0,)], mm1(0.5), level=0).drift  # noqa: B018


def test_complex_rates_and_values_are_refused():
    with pytest.raises(smc.InvalidChainError, match="real"):
        explore([(0,)], mm1(np.complex128(0.5 + 1e-20j)), level=0)
    with pytest.raises(smc.InvalidOptionError, match="real number"):
        state_measure(smc.stationary(smc.QBD(2, -3, 1)), lambda s: np.complex128(1j))


def test_events_that_have_no_name_are_none():
    def rules(jobs):
        return [(jobs + 1, 1.0 * (jobs < 2), "in"), (jobs - 1, 2.0 * (jobs > 0))]

    pi = smc.stationary(explore([0], rules))
    for options in ({}, {"transitions": rules}):
        rates = transition_measure(
            pi, lambda old, new, event: [event == "in", not event], **options
        )
        assert rates.tolist() == approx([6 / 7, 6 / 7], rel=1e-13)


def test_events_are_right_where_only_their_sums_repeat():
    def rules(state):
        (n,) = state
        yield from [((n + 1,), 0.5 / (n + 1), "join"), ((n + 1,), 0.5 - 0.5 / (n + 1), "other")]
        yield from [((n - 1,), 1.0 * (n > 0), "service"), (state, 0.1 * n, "look")]

    chain = explore([(0,)], rules, level=0, repeats_from=1)
    looks = transition_measure(smc.stationary(chain), lambda old, new, event: event == "look")
    assert looks == approx(0.1, rel=1e-11)
    # The ratio (k + 2) / (2 (k + 1)) gives P(k) = (k + 1) / 2^(k + 2).
    assert smc.stationary(chain.scaled({"join": 2})).mean() == approx(2, rel=1e-11)


def test_an_event_that_first_happens_far_out_is_known():
    def rules(state):
        return mm1(0.5)(state) + [((state[0] - 1,), 1.0, "far")] * (state[0] >= 150)

    assert explore([(0,)], rules, level=0).events == ("up", "down", "far")
    pi = smc.stationary(explore([(0,)], rules, level=0).scaled({"far": 3}))
    assert pi.pmf(150) / pi.pmf(149) == approx(0.5 / 4, rel=1e-11)


def test_a_ray_without_a_sample_is_a_doubt():
    def doubling(state):
        (k,) = state
        return [((j,), 1.0) for j in range(2 * k + 2)]

    space = explore([(1,)], doubling, level=0)._space
    assert look_ahead(Window.around(space, space.initial)).verdict == "unknown"


def test_a_finite_chains_reward_goes_by_name():
    pi = smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]], rewards={"cost": [4, 8]}))
    assert state_measure(pi, "cost") == 5
    with pytest.raises(smc.InvalidOptionError, match="rewards 'cost'"):
        state_measure(pi, "price")


def test_an_outbreak_that_takes_off_only_among_many_cases_is_refused():
    def rules(state):
        cases, exposed = state
        infectious, infection = cases - exposed, 0.3 if cases < 10**5 else 2.0
        yield (cases + 1, exposed + 1), 1 + infection * infectious
        yield from [((cases, exposed - 1), exposed), ((cases - 1, exposed), infectious)]

    with pytest.raises(smc.NotErgodicError, match="runs off"):
        smc.stationary(explore([(0, 0)], rules, level=0))


def test_a_second_mode_of_a_switch_is_taken_in():
    def switch(state, most=(math.inf, math.inf)):
        x, y = state
        on = [0.5 + 150 * k**4 / (k**4 + 45**4) for k in (y, x)]
        yield from [((x + 1, y), on[0] * (x < most[0])), ((x, y + 1), on[1] * (y < most[1]))]
        yield from [((x - 1, y), x), ((x, y - 1), y)]

    boxed = smc.stationary(explore([(0, 0)], lambda state: switch(state, (260, 260))), "gth")
    pi = smc.stationary(explore([(0, 0)], switch, unbounded=(0, 1)))
    assert pi.marginal(0).mean() == approx(boxed.marginal(0).mean(), rel=1e-9)
    assert pi.marginal(0).sf(100) > 0.01


def test_an_overflow_before_the_drift_is_plain_is_warned_of():
    rules = line(lambda k: 0.5 + 1 / (1 + math.exp(k / 100 + 5)), lambda k: 1.0)
    with pytest.warns(smc.UnverifiedWarning, match="overflow"):
        pi = smc.stationary(explore([(0,)], rules, level=0))
    assert pi.diagnostics.error_estimate == math.inf
