import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc import models
from tests.closeness import approx


def three_places(jobs):
    yield min(jobs + 1, 3), 1.0, "arrival"
    yield jobs - 1, 2.0 * (jobs > 0), "departure"


def test_states_come_breadth_first_and_parallel_transitions_add_up():
    rules = {"a": [("b", 1), ("c", 2), ("b", 3), ("a", 9)], "b": {"d": 1}, "c": [("e", 0)], "d": []}
    chain = models.explore(["a", "a"], rules.get)
    assert list(chain.labels) == ["a", "b", "c", "d"]
    assert sp.issparse(chain.matrix)
    assert_array_equal(chain.matrix.toarray(), [[-6, 4, 2, 0], [0, -1, 0, 1], [0] * 4, [0] * 4])


def test_in_discrete_time_the_rest_stays_put():
    chain = models.explore([0], lambda s: [(1 - s, 0.25 + s / 2), (s, 0.125)], time="discrete")
    assert_array_equal(chain.matrix.toarray(), [[0.75, 0.25], [0.75, 0.25]])
    with pytest.raises(smc.InvalidChainError, match="state 1 sum to 3"):
        models.explore([0], lambda s: [(1 - s, 1 + 2 * s)], time="discrete")


def test_measures_of_states_and_transitions():
    pi = smc.stationary(models.explore([0], three_places))
    assert models.state_measure(pi, lambda jobs: jobs) == approx(11 / 15)
    assert_allclose(models.state_measure(pi, lambda jobs: [jobs == 0, 1]), [8 / 15, 1])
    assert models.transition_measure(pi, lambda old, new: new < old) == approx(14 / 15)
    lost = models.transition_measure(
        pi, lambda old, new, event: event == "arrival" and old == new, transitions=three_places
    )
    assert lost == approx(1 / 15)


def test_a_function_of_the_state_partitions_the_chain():
    chain = models.explore([0], three_places)
    pi = smc.stationary(chain, "iad", partition=lambda jobs: jobs // 2)
    assert_allclose(pi.pi, np.array([8, 4, 2, 1]) / 15)


def test_a_runaway_model_is_stopped_and_shown():
    with pytest.raises(smc.SizeLimitError, match=r"1,000 states.*\(1000, 'up'\)"):
        models.explore([(0, "up")], lambda s: [((s[0] + 1, "up"), 1)], max_states=1000)
    with pytest.raises(smc.SizeLimitError):
        models.explore(itertools.count(), three_places, max_states=10)
    assert models.explore([0], three_places, max_states=4).states == 4


@pytest.mark.parametrize(
    "moves", [None, [(1, -1)], [(1, np.nan)], [(1, np.inf)], [([1], 1)], [(1, "1")], [1], [(1,)]]
)
def test_a_bad_transition_is_reported_with_its_state(moves):
    with pytest.raises(smc.InvalidChainError, match="tate 'here'"):
        models.explore(["here"], lambda state: moves)


def test_other_mistakes_are_named():
    with pytest.raises(smc.InvalidOptionError, match=r"write \[\(0, 0\)\]"):
        models.explore((0, 0), three_places)
    chain = models.explore([0], three_places)
    with pytest.raises(smc.InvalidOptionError, match=r"smc\.stationary"):
        models.state_measure(chain, float)
    with pytest.raises(smc.InvalidOptionError, match="returned None"):
        models.state_measure(smc.stationary(chain), lambda jobs: jobs or None)
    with pytest.raises(ZeroDivisionError):
        models.explore([0], lambda jobs: ((1, 1 / jobs) for _ in "a"))
