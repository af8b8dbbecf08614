"""Empty rows, named sets and rewards, and scaled events of a finite chain."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc.models import explore

ENDS = [[0, 0.5, 0.25, 0.25], [0] * 4, [0] * 4, [0] * 4]
CYCLE = [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_empty_rows_are_named_and_are_no_sign_of_a_generator(store):
    with pytest.raises(smc.InvalidChainError, match=r"row 1 \(state 'b'\).* is empty.*2 more"):
        smc.FiniteChain(store(ENDS), labels="abcd")
    chain = smc.FiniteChain(4 * store(ENDS), normalise=True)
    assert chain.time == "discrete"
    assert_array_equal(sp.csr_array(chain.matrix).toarray(), [ENDS[0], *np.eye(4)[1:]])
    assert smc.FiniteChain(store([[-1.0, 1], [0, 0]])).time == "continuous"


def test_the_end_states_of_a_table_need_no_row():
    counts = pd.crosstab(pd.Series(list("aaab")), pd.Series(list("abzz")))
    chain = smc.FiniteChain(counts, normalise=True)
    assert chain.labels == ("a", "b", "z")
    assert_allclose(chain.matrix, [[1 / 3] * 3, [0, 0, 1], [0, 0, 1]])
    with pytest.warns(UserWarning, match="no row for 'z'"):
        smc.FiniteChain(pd.DataFrame({"a": [-1], "z": [1]}, index=["a"]))


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_a_sparse_matrix_is_copied_sorted_and_without_zeros(index_type):
    for data, indices in [
        ([-1, 1, 0, 2, -2], [0, 1, 2, 0, 1]),
        ([1, -1, 0, -2, 2], [1, 0, 2, 1, 0]),
    ]:
        given = sp.csr_array((np.array(data, float), indices, [0, 3, 5, 5]), shape=(3, 3))
        given.indices, given.indptr = (x.astype(index_type) for x in (given.indices, given.indptr))
        matrix = smc.FiniteChain(given).matrix
        given.data[:] = 9
        assert (matrix.data.tolist(), matrix.indices.tolist()) == ([-1, 1, 2, -2], [0, 1, 0, 1])
        given.indices[0] = 7
        with pytest.raises(smc.InvalidChainError, match="well-formed"):
            smc.FiniteChain(given)


def test_sets_and_rewards_are_given_in_several_ways_and_never_change():
    sets = {"numbers": [2, 0, 2], "mask": [True, False, True], "rule": lambda label: label != "b"}
    rewards = {
        "vector": [1, 0, 2],
        "series": pd.Series({"c": 2, "a": 1, "b": 0}),
        "rule": "bac".find,
    }
    built = smc.FiniteChain(CYCLE, labels="abc", sets=sets, rewards=rewards)
    for chain in (built, pickle.loads(pickle.dumps(built)), smc.FiniteChain(**built.arguments())):
        assert [members.tolist() for members in chain.sets.values()] == [[0, 2]] * 3
        assert [values.tolist() for values in chain.rewards.values()] == [[1, 0, 2]] * 3
    with pytest.raises(ValueError, match="read-only"):
        built.rewards["vector"][0] = 5
    with pytest.raises(TypeError):
        built.sets["more"] = [1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sets": [0]}, "must be a dict"),
        ({"sets": {"goal": [3]}}, "numbered from 0 to 2"),
        ({"sets": {"goal": ["a"]}}, "predicate of the label"),
        ({"sets": {"goal": [True, False]}}, "3 truth values"),
        ({"rewards": {"cost": [1, 2]}}, "each of the 3 states"),
        ({"rewards": {"cost": [1, np.nan, 2]}}, "cost"),
    ],
)
def test_bad_sets_and_rewards_are_refused(arguments, words):
    with pytest.raises(smc.InvalidChainError, match=words):
        smc.FiniteChain(CYCLE, **arguments)


def queue(up, down):
    def rules(jobs):
        yield min(jobs + 1, 4), up, "arrival"
        yield jobs - 1, down * (jobs > 0), "service"

    return rules


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_scaled_chain_is_that_of_the_scaled_rules(time):
    scaled = (
        explore([0], queue(0.2, 0.4), time=time).scaled({"arrival": 3}).scaled({"service": 0.5})
    )
    explored = explore([0], queue(0.6, 0.2), time=time)
    assert_allclose(scaled.matrix.toarray(), explored.matrix.toarray(), rtol=1e-14)
    assert scaled.labels == explored.labels and scaled.events == explored.events
    assert smc.stationary(scaled.scaled({"arrival": 0})).pi.tolist() == [1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ({"arival": 2}, "events are 'arrival', 'service'. Did you mean 'arrival'"),
        ({"arrival": -1}, "factor of 'arrival'"),
        ({"arrival": np.inf}, "factor of 'arrival'"),
        ({"arrival": 4}, "out of state 1 sum to 1.2"),
        (2, "must be a dict"),
    ],
)
def test_bad_factors_are_refused(factors, words):
    with pytest.raises(smc.SMCError, match=words):
        explore([0], queue(0.2, 0.4), time="discrete").scaled(factors)
    with pytest.raises(smc.InvalidOptionError, match="names no events"):
        smc.FiniteChain(CYCLE).scaled({"arrival": 2})
