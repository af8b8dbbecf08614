"""FiniteChain checks, repairs and keeps its matrix alike in every storage."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import smc

Q = np.array([[-2.0, 2, 0], [1, -3, 2], [0, 2, -2]])
P = np.eye(3) + Q / 4
either_storage = pytest.mark.parametrize("store", [np.array, sp.csr_array])


def dense(chain):
    return sp.csr_array(chain.matrix).toarray()


@pytest.mark.parametrize(
    "store",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        *(
            getattr(sp, f"{kind}_array")
            for kind in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        ),
        sp.csr_matrix,
    ],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8, np.complex128])
def test_every_storage_gives_the_same_chain(store, dtype):
    given = store(Q.astype(dtype))
    chain = smc.FiniteChain(given)
    assert (chain.states, chain.time, sp.issparse(chain.matrix)) == (
        3,
        "continuous",
        sp.issparse(given),
    )
    np.testing.assert_allclose(smc.stationary(chain).pi, [0.2, 0.4, 0.4], rtol=1e-14)


@either_storage
@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1, 1e9, 1e200])
def test_row_sums_decide_the_time_in_any_unit(store, unit):
    assert smc.FiniteChain(store(Q * unit)).time == "continuous"
    assert smc.FiniteChain(store(P)).time == "discrete"


@either_storage
def test_rounding_is_repaired_without_new_self_loops(store):
    thirds = np.round((1 - np.eye(4)) / 3, 8)
    repaired = dense(smc.FiniteChain(store(thirds)))
    np.testing.assert_allclose(repaired, (1 - np.eye(4)) / 3, rtol=1e-15)


def changed(matrix, row, column, value):
    result = matrix.copy()
    result[row, column] = value
    return result


@either_storage
@pytest.mark.parametrize(
    ("matrix", "time", "message"),
    [
        (np.ones((2, 3)), None, "square"),
        (changed(Q, 1, 2, np.nan), None, "NaN in row 1, column 2"),
        (changed(Q, 1, 2, np.inf), None, "inf in row 1, column 2"),
        (Q + np.array([[0, 0, 0], [0, 0, 0], [-1, 1, 0]]), None, "negative.*row 2, column 0"),
        (changed(P, 1, 1, 0.2), None, "row 1 .* sums to 0.95"),
        (changed(Q, 1, 1, 0), None, "row 1 .* sums to 3"),
        (Q.T, None, "transposed"),
        (P, "continuous", "discrete time"),
        (P, "fast", "time must be"),
        (P + 1j, None, "complex"),
    ],
)
def test_bad_matrices_are_refused_with_the_place(store, matrix, time, message):
    with pytest.raises(smc.InvalidChainError, match=message):
        smc.FiniteChain(store(matrix), time=time)


@pytest.mark.parametrize("labels", [["a", "b"], {"a", "b", "c"}, 3])
def test_bad_labels(labels):
    with pytest.raises(smc.InvalidChainError, match="label"):
        smc.FiniteChain(Q, labels=labels)


def test_stored_zeros_are_no_transitions_and_duplicates_add_up():
    entries = [0.5, 0.5, 0.0, 0.0, 1.0], [0, 0, 1, 0, 1], [0, 3, 5]
    given = sp.csr_array(entries)
    assert [each.tolist() for each in smc.FiniteChain(given).closed_classes] == [[0], [1]]
    assert given.data.tolist() == entries[0]


@either_storage
def test_classes(store):
    chain = smc.FiniteChain(store(np.eye(5)[[3, 0, 2, 0, 1]]))
    assert [each.tolist() for each in chain.communicating_classes] == [[0, 3], [1], [2], [4]]
    assert [each.tolist() for each in chain.closed_classes] == [[0, 3], [2]]


@either_storage
def test_a_chain_is_a_private_immutable_copy(store):
    given = store(Q)
    chain = smc.FiniteChain(given, labels="abc")
    given[0, 1] = 9
    with pytest.raises(ValueError, match="read-only"):
        chain.matrix[0, 1] = 9
    with pytest.raises(AttributeError, match="immutable"):
        chain.time = "discrete"
    copy = pickle.loads(pickle.dumps(chain))
    assert (dense(copy).tolist(), copy.labels) == (Q.tolist(), ("a", "b", "c"))


def test_a_large_sparse_chain_stays_sparse():
    states = np.arange(300_000)
    cycle = sp.coo_array((np.ones(len(states)), (states, np.roll(states, 1))))
    np.testing.assert_allclose(smc.stationary(smc.FiniteChain(cycle)).pi, 1 / len(states), 1e-12)


def test_size_limit():
    with pytest.raises(smc.SizeLimitError, match="states"):
        smc.FiniteChain(sp.coo_array((10**9, 10**9)))


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_period_and_cyclic_classes(storage):
    # State 0 is transient, and the others go 1 → 3 or 4 → 2 → 1.
    matrix = np.zeros((5, 5))
    matrix[[0, 0, 1, 1, 3, 4, 2], [0, 1, 3, 4, 2, 2, 1]] = [0.5, 0.5, 0.25, 0.75, 1, 1, 1]
    chain = smc.FiniteChain(storage(matrix))
    assert chain.period == 3
    assert [members.tolist() for members in chain.cyclic_classes] == [[1], [3, 4], [2]]
    assert smc.FiniteChain(storage(matrix - np.eye(5))).period == 1
    assert smc.FiniteChain(storage((matrix + np.eye(5)) / 2)).period == 1
    two_cycles = smc.FiniteChain(storage(np.eye(5)[[1, 0, 3, 4, 2]]))
    assert two_cycles.period == 6
    with pytest.raises(smc.NotErgodicError, match="2 closed classes"):
        two_cycles.cyclic_classes  # noqa: B018
