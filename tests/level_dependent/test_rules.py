"""`explore` with a level, and measures in the user's own states."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc.models import explore, state_measure, transition_measure
from tests.closeness import approx


def retrials(state):
    orbit, busy = state
    yield (orbit + busy, 1), 0.97, "arrival"
    yield (orbit, 0), 1.0 * busy, "departure"
    yield (orbit - 1 + busy, 1), 0.03 * orbit, "retry"


def n_policy(start):
    def rules(state):
        on, jobs = state
        yield (on or jobs + 1 == start, jobs + 1), 0.8
        yield (jobs > 1, jobs - 1), 1.0 * on

    return rules


def queue(arrivals):
    return lambda state: [((state[0] + 1,), arrivals(state[0])), ((state[0] - 1,), state[0] > 0)]


def test_slow_retrials_at_load_097():
    pi = smc.stationary(explore([(0, 0)], retrials, level=0))
    orbit = 0.97**2 * (1 + 1 / 0.03) / 0.03
    assert_allclose(pi.mean(), orbit, 1e-11)
    assert_allclose(state_measure(pi, lambda state: state), [orbit, 0.97], 1e-11)
    assert_allclose(transition_measure(pi, lambda old, new: new[0] < old[0]), 0.97**2, 1e-11)
    retries = transition_measure(pi, lambda old, new, event: event == "retry", transitions=retrials)
    assert_allclose(retries, 0.03 * orbit, 1e-11)


@pytest.mark.parametrize("start", [2, 5, 700])
@pytest.mark.parametrize("repeats", [False, True])
def test_a_server_that_starts_at_n_jobs(start, repeats):
    chain = explore([(False, 0)], n_policy(start), level=1, repeats_from=start if repeats else None)
    pi = smc.stationary(chain)
    assert_allclose(pi.mean(), 4 + (start - 1) / 2, 1e-12)
    assert_allclose(state_measure(pi, lambda state: state[0]), 0.8, 1e-12)
    assert chain.labels(1) == [(False, 1), (True, 1)]
    assert_allclose(pi.level(1), np.array([1, 0.8]) * 0.2 / start, 1e-12)
    assert (pi.truncation_error == 0) == repeats


@pytest.mark.parametrize("repeats_from", [None, 1, 20])
def test_batches_have_the_mean_of_pollaczek_and_khinchine(repeats_from):
    def rules(state):
        return [((state[0] + 1,), 0.2), ((state[0] + 7,), 0.1), ((state[0] - 1,), state[0] > 0)]

    pi = smc.stationary(explore([(0,)], rules, level=0, repeats_from=repeats_from))
    assert_allclose([pi.pmf(0), pi.mean()], [0.1, (0.9 + 0.2 + 4.9) / 0.2], 1e-12)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(2))
def test_random_rules_with_jumps_have_the_distribution_of_a_deep_finite_chain(seed, time):
    rng = np.random.default_rng(seed)
    table = [
        [(rng.integers(-4, 4), rng.integers(3), rng.uniform(0.01, 0.1)) for _ in range(3)]
        + [(-2, (phase + 1) % 3, 0.4), (1, phase, 0.2)]
        for phase in range(3)
    ]

    def rules(state, top=np.inf):
        phase, level = state
        for jump, new, rate in table[phase]:
            yield (int(new), int(min(max(level + jump, 0), top))), rate

    finite = smc.stationary(explore([(0, 0)], lambda state: rules(state, 300), time=time), "gth")
    masses = np.bincount([level for _, level in finite.chain.labels], finite.pi)
    k = np.arange(60)
    for repeats_from in (None, 4):
        pi = smc.stationary(explore([(0, 0)], rules, level=1, repeats_from=repeats_from, time=time))
        assert_allclose(pi.pmf(k), masses[k], 1e-10)
        assert_allclose(pi.sf(k), np.cumsum(masses[::-1])[::-1][k + 1], 1e-10)
        assert_allclose(pi.moment(3), masses @ np.arange(301) ** 3, 1e-10)
        for measure, f in (
            (state_measure, lambda state: [state[0] * state[1], state == (2, 50)]),
            (transition_measure, lambda old, new: [new[1] > old[1] + 1, new == old]),
        ):
            assert_allclose(measure(pi, f), measure(finite, f), 1e-10)


def test_catastrophes_empty_the_queue_from_any_level():
    chain = explore([(0,)], lambda state: {(state[0] + 1,): 2, (0,): 0.05}, level=0)
    pi = smc.stationary(chain)
    assert_allclose([pi.mean(), pi.var(), pi.sf(3000)], [40, 40 * 41, (40 / 41) ** 3001], 1e-10)
    with pytest.raises(smc.InvalidOptionError, match="skip levels"):
        chain.up(3)


def test_a_rare_long_jump_is_followed():
    def rules(state):
        yield from queue(lambda jobs: 0.1)(state)
        yield (9000,), 1e-9 * (state == (0,))

    pi = smc.stationary(explore([(0,)], rules, level=0))
    # Across the cut above level k: P(k + 1) = 0.1 P(k) + 1e-9 P(0).
    assert_allclose(pi.pmf(8000), pi.pmf(0) * 1e-9 / 0.9, 1e-10)


@pytest.mark.parametrize("repeats_from", [None, 12])
def test_levels_may_be_empty(repeats_from):
    def rules(state):
        return [((state[0] + 2,), 1), ((state[0] - 2,), 2 * (state[0] > 10))]

    pi = smc.stationary(explore([(100,)], rules, level=0, repeats_from=repeats_from))
    assert_allclose(pi.pmf([0, 10, 11, 12, 201, 202]), [0, 0.5, 0, 0.25, 0, 0.5**97], 1e-12)
    assert_allclose([pi.mean(), state_measure(pi, lambda state: state[0])], 12, 1e-12)


def test_a_phase_that_is_entered_only_far_up_is_found():
    def rules(state):
        jobs, worn = state
        yield (jobs + 1, worn or jobs >= 3000), 0.5
        yield (jobs - 1, worn), (jobs > 0) * (0.6 if worn else 1)

    assert_allclose(smc.stationary(explore([(0, False)], rules, level=0)).mean(), 5, 1e-12)


def test_rules_that_end_give_a_finite_chain():
    chain = explore([(0,)], queue(lambda jobs: 2 * (jobs < 100)), level=0)
    pi = smc.stationary(chain)
    assert (chain.levels, pi.truncation_error, pi.ppf(1)) == (101, 0, 100)
    assert_allclose(pi.mean(), 99, 1e-13)


def test_unstable_rules_are_refused():
    for repeats_from in (None, 1):
        with pytest.raises(smc.NotErgodicError):
            smc.stationary(
                explore([(0,)], queue(lambda jobs: 1), level=0, repeats_from=repeats_from)
            )


@pytest.mark.parametrize(
    ("arrivals", "message"),
    [
        (
            lambda jobs: 0.5 / (1 + (jobs > 4)),
            r"\(1,\) to \(2,\) is 0.5, .* \(5,\) to \(6,\) is 0.25",
        ),
        (lambda jobs: 0.99 * (jobs != 3000), r"\(3000,\) to \(3001,\) is 0\."),
        (lambda jobs: 0.5 * (jobs < 10**9), r"\(1000000000,\) to \(1000000001,\) is 0\."),
        (lambda jobs: 0.5 + 1e-13 * jobs, r"\(2,\) to \(3,\) is 0.5000000000"),
    ],
)
def test_a_false_repeats_from_is_refused_with_the_rate(arrivals, message):
    with pytest.raises(smc.InvalidChainError, match="do not repeat from level 1.*" + message):
        explore([(0,)], queue(arrivals), level=0, repeats_from=1)


def test_a_measure_goes_as_deep_as_its_function_needs():
    for repeats_from in (None, 1):
        chain = explore([(0,)], queue(lambda jobs: 0.5), level=0, repeats_from=repeats_from)
        pi = smc.stationary(chain)
        assert_allclose(state_measure(pi, lambda state: 1.8 ** state[0]), 5, 1e-10)
        assert_allclose(state_measure(pi, lambda state: [1, state[0] >= 700]), [1, 0.5**700], 1e-10)
        assert state_measure(pi, lambda state: False) == 0
        with pytest.raises(smc.SizeLimitError, match="may be infinite"):
            state_measure(pi, lambda state: 2.0 ** state[0])


def test_measures_of_a_chain_of_blocks_take_level_and_phase():
    chain = smc.LevelDependentQBD([0, 1, 1], [-2, -3, -1], [2, 2], levels=10**9, repeats_from=1)
    pi = smc.stationary(chain)
    assert_allclose(state_measure(pi, lambda state: 10**9 - 1 - state[0] + state[1]), 1, 1e-11)
    assert_allclose(transition_measure(pi, lambda old, new: new > old), 1, 1e-11)


class Shop(NamedTuple):
    mood: str | None
    jobs: int


def shop(state):
    yield state._replace(jobs=state.jobs + 1), 0.5
    yield state._replace(jobs=state.jobs - 1), state.jobs > 0
    yield state._replace(mood=None if state.mood else "slow"), 1.0


@pytest.mark.parametrize("repeats_from", [None, 1])
def test_named_tuples_with_any_phases_and_pickles(repeats_from):
    chain = explore([Shop(None, 0)], shop, level=1, repeats_from=repeats_from)
    pi = pickle.loads(pickle.dumps(smc.stationary(chain)))
    assert_allclose(state_measure(pi, lambda state: state.jobs * (state.mood is None)), 0.5)
    assert_array_equal(chain.local(7), [[-2.5, 1], [1, -2.5]])


def test_repeating_rules_give_the_blocks_for_saving():
    chain = explore([(False, 0)], n_policy(4), level=1, repeats_from=4)
    assert_allclose(smc.stationary(smc.LevelDependentQBD(**chain.arguments())).mean(), 5.5)


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (lambda: [((51,), -1)], "transition"),
        (lambda: [((51,), np.nan)], "transition"),
        (lambda: [([51], 1)], "transition"),
        (lambda: [((-1,), 1)], "level -1"),
        (lambda: [((50.5,), 1)], "level 50.5"),
        (lambda: [(51, 1)], "no tuple"),
        (lambda: None, "returned None"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_bad_rule_is_reported_with_its_state(moves, message):
    def rules(state):
        return moves() if state == (50,) else queue(lambda jobs: 0.5)(state)

    chain = explore([(0,)], rules, level=0)
    for _ in range(2):
        with pytest.raises(smc.InvalidChainError, match=message) as caught:
            smc.stationary(chain)
        assert "(50,)" in str(caught.value)


def test_other_mistakes_are_named():
    rules = queue(lambda jobs: 0.5)
    with pytest.raises(smc.SizeLimitError, match="level="):
        explore([(0,)], rules, max_states=100)
    with pytest.raises(smc.InvalidOptionError, match="needs level="):
        explore([(0,)], rules, repeats_from=1)
    with pytest.raises(smc.InvalidChainError, match=r"Write \(0,\)"):
        explore([0], rules, level=0)
    with pytest.raises(smc.InvalidChainError, match=r"state \(1,\) sum to 1.5"):
        explore([(0,)], rules, level=0, time="discrete")
    with pytest.raises(smc.SizeLimitError, match="Only entry 0"):
        explore([(0, 0)], lambda state: [((0, state[1] + 1), 1)], level=0)
    with pytest.raises(smc.SizeLimitError, match="max_states"):
        smc.stationary(explore([(0,)], queue(lambda jobs: 0.999), level=0, max_states=2000))
    with pytest.raises(ZeroDivisionError) as caught:
        explore([3], lambda jobs: [(jobs - 1, 1 / jobs)])
    assert "state 0" in caught.value.__notes__[0]


def test_a_table_says_if_its_columns_mix_phases():
    def late_start(state):
        jobs, is_on = state
        yield (jobs + 1, int(is_on or jobs == 2)), 0.8
        yield (jobs - 1, int(jobs > 1)), 1.0 * is_on

    for options in ({}, {"repeats_from": 4}):
        chain = explore([(0, 0)], late_start, level=0, **options)
        for pi in (smc.stationary(chain), smc.transient(chain, (0, 0), 5)):
            with pytest.warns(UserWarning, match="different phases in different levels"):
                assert pi.to_pandas().loc[3, 0] == approx(pi.probability((3, 1)), rel=1e-9)
