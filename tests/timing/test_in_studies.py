"""Each call in time serves as a measure of a study."""

import math

from numpy.testing import assert_allclose

import smc
from tests.timing.rules import birth_death


def model(rate):
    """A machine that fails at this rate, and is repaired at rate 1."""
    return smc.models.explore([(0,)], birth_death(lambda k: rate * (k == 0), float))


def is_down(state):
    return state[0]


def down_time(chain):
    return smc.accumulated_reward(chain, (0,), 2.0, is_down)


def to_failure(chain):
    return smc.hitting_times(chain, [(1,)])


def decay(chain):
    return smc.quasi_stationary(chain, [(1,)]).decay_rate


def passage_times(chain):
    return smc.mean_passage_times(chain)


def in_a_cycle(chain):
    return smc.periodic_steady_state(chain, 1, scale={"birth": 2}).pi


def test_numbers_and_arrays_are_stored(tmp_path):
    calls = down_time, to_failure, decay, passage_times, in_a_cycle
    measures = {call.__name__: call for call in calls}
    smc.study.run(
        smc.study.Study(model, grid={"rate": [3.0]}, measures=measures), tmp_path / "s.h5"
    )
    results = smc.study.load(tmp_path / "s.h5")
    assert_allclose(results["down_time"], [0.75 * (2 + math.expm1(-8) / 4)], rtol=1e-13)
    assert_allclose(results["to_failure"], [[1 / 3, 0]], rtol=1e-14)
    assert_allclose(results["decay"], [3], rtol=1e-14)
    assert_allclose(results["passage_times"], [[[0, 1 / 3], [1, 0]]], rtol=1e-14)
    assert_allclose(results["in_a_cycle"], [[1 / 7, 6 / 7]], rtol=1e-12)
