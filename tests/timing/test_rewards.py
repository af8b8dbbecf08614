"""Accumulated rewards, rewards until a hit, and whole matrices."""

import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import smc
from smc import models
from smc.timing import (
    accumulated_reward,
    hitting_probabilities,
    hitting_times,
    mean_passage_times,
    transition_matrix,
)
from tests.closeness import approx
from tests.finite.chains import birth_death, generator, periodic, queue
from tests.timing import rules
from tests.timing.test_passage import climb
from tests.timing.test_transient import independent_species, stiff_rates
from tests.timing.truth import exponential


def machine(failure=1.0, repair=3.0, **names):
    rates = [[-failure, failure], [repair, -repair]]
    return smc.FiniteChain(rates, labels=["up", "down"], **names)


@pytest.mark.parametrize("failure", [1.0, 1e-30])
def test_the_down_time_of_a_machine(failure):
    times, rate = np.array([0, 1e-9, 0.5, 40, 1e7, 1e30]), failure + 3
    totals = accumulated_reward(machine(failure), "up", times, {"down": 1})
    truth = (
        failure
        / rate
        * np.where(
            times < 1e-6,
            rate * times**2 / 2 * (1 - rate * times / 3),
            times + np.expm1(-rate * times) / rate,
        )
    )
    assert_allclose(totals, truth, rtol=1e-12)
    assert 0 < totals.diagnostics.error_estimate < 1e-10


def test_the_forms_of_a_reward():
    chain = machine(rewards={"cost": [2, -5]})
    down = 2.5 + math.expm1(-40) / 16
    for reward in ("cost", [2, -5], {"up": 2, "down": -5}, lambda s: 2 if s == "up" else -5):
        total = pickle.loads(pickle.dumps(accumulated_reward(chain, "up", 10, reward)))
        assert isinstance(total, float)
        assert total == approx(20 - 7 * down, rel=total.diagnostics.error_estimate)
    both = accumulated_reward(chain, "up", [10], lambda s: [s == "up", s == "down"])
    assert_allclose(both, [[10 - down, down]], rtol=1e-13)
    for reward, message in (
        ("price", "no reward 'price'"),
        ([1], "2 numbers"),
        ([1, np.nan], "finite"),
    ):
        with pytest.raises(smc.InvalidOptionError, match=message):
            accumulated_reward(chain, "up", 1, reward)
    with pytest.raises(smc.InvalidOptionError, match="hitting_times"):
        accumulated_reward(chain, "up", np.inf, "cost")


@pytest.mark.parametrize(
    ("rates", "size", "time", "method"),
    [
        ([(9, 1), (4, 2)], 45, 1e9, "uniformisation"),
        ([(5e6, 1e6), (1e-3, 1e-3)], 22, 2000, "squaring"),
        ([(5e6, 1e6), (1e-2, 1e-3)], 48, 2000, "krylov"),
    ],
)
def test_each_method_integrates(rates, size, time, method):
    chain, (birth, death) = independent_species(rates, size, 0)[0], rates[1]
    totals = accumulated_reward(chain, 0, [time / 2, time], lambda state: state % size)
    truth = [birth / death * (t + math.expm1(-death * t) / death) for t in (time / 2, time)]
    assert totals.diagnostics.method == method
    assert np.abs(totals / truth - 1).max() <= totals.diagnostics.error_estimate < 1e-9


@pytest.mark.parametrize("steps", [1, 7, 10**6 + 3])
@pytest.mark.parametrize("padding", [0, 5000])
def test_the_visits_of_a_periodic_chain(steps, padding):
    matrix = periodic(5)[0]
    chain = smc.FiniteChain(sp.block_diag([matrix, sp.eye_array(padding + 1)]))
    path = [np.eye(matrix.shape[0])[0]]
    while len(path) < min(steps, 500 + steps % 5):
        path.append(path[-1] @ matrix)
    truth = np.sum(path, axis=0) + (steps - len(path)) // 5 * np.sum(path[-5:], axis=0)
    assert accumulated_reward(chain, 0, steps, lambda s: s == 0) == approx(truth[0], rel=1e-11)


def test_rewards_accumulate_in_infinite_chains():
    chain = models.explore([(0, 0)], rules.infinite_servers_in_series, unbounded=(0, 1))
    total = accumulated_reward(chain, (0, 0), 2.0, lambda state: state[0])
    assert total == approx(3 * (2 + math.expm1(-2)), rel=total.diagnostics.error_estimate)
    assert total.diagnostics.error_estimate < 1e-10
    # The queue is empty for as long as its net input has taken to reach its lowest point.
    idle = accumulated_reward(smc.QBD(1, -1.5, 0.5), (0, 0), 1e4, lambda state: state[0] == 0)
    assert idle == approx(0.5 * 1e4 + 1, rel=1e-11)


def test_the_area_under_a_busy_period():
    chain = models.explore([(0,)], rules.single_server, level=0)
    for to in (0, [(0,)], lambda state: state == (0,)):
        area = hitting_times(chain, to, reward=lambda state: state[0]).at((1,))
        assert area == approx(4, rel=area.diagnostics.error_estimate)
        assert area.diagnostics.error_estimate < 1e-11
    finite = smc.FiniteChain(queue(200, 0.5)[0])
    assert hitting_times(finite, [0], reward=float)[1] == approx(4, rel=1e-13)
    assert hitting_times(finite, [0], reward=lambda k: k - 3)[1] == approx(4 - 6, rel=1e-13)


def test_one_set_before_another():
    walk, k = smc.FiniteChain(queue(60, 0.25)[0]), np.arange(51)
    wins = hitting_probabilities(walk, [50], avoid=lambda state: state == 0)
    assert_allclose(wins[:51], (4.0**k - 1) / (4.0**50 - 1), rtol=1e-13)
    assert hitting_probabilities(walk, [5], avoid=[5, 0])[5] == 1
    chain = models.explore([(0,)], rules.single_server, unbounded=(0,))
    for found in (
        hitting_probabilities(smc.QBD(1, -1.5, 0.5), 100, avoid=0).at((1, 0)),
        hitting_probabilities(chain, lambda state: state[0] >= 100, avoid=[(0,)])[(1,)],
    ):
        assert found == approx(1 / (2.0**100 - 1), rel=1e-12)
    assert hitting_probabilities(smc.QBD(1, -3, 2), 0).at((100, 0)) == approx(0.5**100, rel=1e-12)


def test_arrays_by_state_go_by_label_and_stay_arrays():
    chain = models.explore([(2,)], rules.birth_death(lambda k: k < 4, lambda k: k > 0))
    times = pickle.loads(pickle.dumps(hitting_times(chain, [(0,)])))
    assert [times.at((k,)) for k in range(5)] == approx([0, 4, 7, 9, 10], rel=1e-14)
    assert times.to_pandas()[(3,)] == times[chain.labels.index((3,))]
    assert 0 < times.diagnostics.error_estimate < 1e-13
    assert isinstance(times, np.ndarray)
    for derived in (times[::-1], times + 1, np.sqrt(times)):
        assert type(derived) is np.ndarray
    assert type(times.sum()) is type(times.max()) is type(times[0]) is np.float64
    with pytest.raises(AttributeError, match="may have moved"):
        np.sort(times).at((1,))
    with pytest.raises(smc.InvalidOptionError, match="no state has the label 1"):
        times.at(1)


def test_targets_and_starts_by_the_name_of_a_set():
    chain = machine(sets={"failed": [1], "init": [0]})
    assert hitting_times(chain, "failed").tolist() == [1, 0]
    assert smc.first_passage(chain, "init", ["failed"]).mean() == 1
    with pytest.raises(smc.InvalidOptionError, match="Did you mean 'failed'"):
        hitting_times(chain, "faild")


@pytest.mark.parametrize("time", [0, 1e-7, 0.3, 2000])
def test_the_transition_matrix_of_a_stiff_chain(time):
    rates = stiff_rates(6, 1)
    matrix = transition_matrix(smc.FiniteChain(rates), time)
    truth = [exponential(rates, row, time) for row in np.eye(6)]
    assert_allclose(matrix, truth, rtol=matrix.diagnostics.error_estimate, atol=1e-30)
    assert matrix.diagnostics.error_estimate < 1e-12


@pytest.mark.parametrize("steps", [0, 1, 6, 13])
def test_the_transition_matrix_in_discrete_time(steps):
    matrix = periodic(5)[0]
    truth = np.linalg.matrix_power(matrix.toarray(), steps)
    assert_allclose(transition_matrix(smc.FiniteChain(matrix), steps), truth, rtol=1e-13)


@pytest.mark.parametrize("size", [2, 3, 10, 101])
def test_mean_passage_times_over_many_decades(size):
    times = mean_passage_times(smc.FiniteChain(birth_death(np.ones(size - 1), 9)[0]))
    rtol = times.diagnostics.error_estimate
    assert_allclose(times[:, -1], climb([1] * (size - 1), [9] * (size - 1)), rtol=rtol)
    assert_allclose(times[::-1, 0], climb([9] * (size - 1), [1] * (size - 1)), rtol=rtol)
    assert rtol < 1e-11


@pytest.mark.parametrize("density", [0.04, 0.1, 1])
@pytest.mark.parametrize("copies", [1, 2])
def test_each_column_of_the_passage_times_is_a_hitting_time(density, copies):
    rng = np.random.default_rng(0)
    rates = rng.random((37, 37)) * (rng.random((37, 37)) < density)
    chain = smc.FiniteChain(generator(np.kron(np.eye(copies), rates)))
    columns = [hitting_times(chain, [state]) for state in range(chain.states)]
    assert_allclose(mean_passage_times(chain), np.transpose(columns), rtol=1e-12)


def test_whole_matrices_need_a_small_finite_chain():
    with pytest.raises(smc.InvalidChainError, match="needs a FiniteChain"):
        mean_passage_times(smc.QBD(2, -3, 1))
    with pytest.raises(smc.SizeLimitError, match="5,000 states"):
        transition_matrix(smc.FiniteChain(queue(6000, 0.5)[0]), 1)
    with pytest.raises(smc.InvalidOptionError, match="one number"):
        transition_matrix(machine(), [1, 2])
