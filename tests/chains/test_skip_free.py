import pickle

import numpy as np
import pytest
import scipy.sparse

import smc
from tests.cases import CASES, SKIP_FREE, assert_close, chain_of, each_case
from tests.closeness import approx


def arguments_of(name):
    return {key: np.array(value) for key, value in CASES[name]["arguments"].items()}


@each_case(*SKIP_FREE)
def test_drift_and_recurrence(case):
    chain = chain_of(case)
    assert chain.recurrence == case["expected"]["recurrence"]
    assert_close(chain.drift, case["expected"].get("drift", 0), case["tolerance"].get("drift", 0))


@each_case(*SKIP_FREE)
def test_pickling_keeps_every_bit(case):
    chain = chain_of(case)
    copy = pickle.loads(pickle.dumps(chain))
    for name in ("blocks", "boundary_local", "boundary_up", "boundary_down", "time"):
        assert np.array_equal(getattr(copy, name), getattr(chain, name))


@each_case(*SKIP_FREE, containing="0.3")
def test_default_boundary_passes_the_checks_of_a_given_one(case):
    chain = chain_of(case)
    boundary = {n: getattr(chain, n) for n in ("boundary_local", "boundary_up", "boundary_down")}
    again = type(chain)(**case["arguments"], **boundary)
    for name, block in boundary.items():
        assert np.array_equal(getattr(again, name), block)


@each_case(*SKIP_FREE, containing="boundary")
@pytest.mark.parametrize("form", ["%.7e", "%.8f"])
def test_eight_digits_are_accepted_and_repaired(case, form):
    rounded = {k: np.char.mod(form, v).astype(float) for k, v in case["arguments"].items()}
    chain = getattr(smc, case["kind"])(**rounded)
    assert np.abs(chain.blocks.sum((0, 2)) - (chain.time == "discrete")).max() < 1e-14
    assert chain.drift == approx(case["expected"]["drift"], rel=1e-5)


@pytest.mark.parametrize(
    ("block", "change", "message"),
    [
        ("up", np.nan, "up has NaN in row 2, column 1"),
        ("down", np.inf, "down has inf in row 2, column 1"),
        ("local", -5, "local has the negative entry .* in row 2, column 1"),
        ("up", 1e-6, r"row 2 of down \+ local \+ up sums to 1.000001"),
        ("boundary_local", np.nan, "boundary_local has NaN in row 1, column 1"),
        ("boundary_up", 0.1, r"row 1 of boundary_local \+ boundary_up sums to 1.1"),
        ("boundary_down", 0.1, "row 2 of boundary_down sums to"),
    ],
)
def test_a_bad_entry_is_located(block, change, message):
    arguments = arguments_of("qbd-d-small-boundary")
    arguments[block][min(2, len(arguments[block]) - 1), 1] += change
    with pytest.raises(smc.InvalidChainError, match=message):
        smc.QBD(**arguments)


@pytest.mark.parametrize("name", ["qbd-d-load-0.3", "qbd-c-load-0.3"])
def test_transposed_blocks_are_recognised(name):
    down, local, up = arguments_of(name).values()
    with pytest.raises(smc.InvalidChainError, match="up looks transposed"):
        smc.QBD(down, local, up.T)
    with pytest.raises(smc.InvalidChainError, match="blocks look transposed"):
        smc.QBD(down.T, local.T, up.T)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: smc.QBD(np.eye(2), np.eye(3), np.eye(3)), r"down must have shape \(3, 3\)"),
        (lambda: smc.QBD([], [], []), "local must be a square matrix"),
        (lambda: smc.QBD("a", 0.5, 0.5), "down must be an array of numbers"),
        (lambda: smc.QBD(None, 0.5, 0.5), "down must be an array of numbers"),
        (lambda: smc.QBD(0.5j, 0.5, 0), "complex"),
        (lambda: smc.QBD([[1], [1, 2]], 0.5, 0), "ragged"),
        (lambda: smc.QBD(0.5, 0.3, 0.2, time="slotted"), "time must be"),
        (lambda: smc.QBD(0.5, 0.3, 0.2, time="continuous"), "chain in discrete time"),
        (lambda: smc.QBD(0.7, -0.1, 0.4), "negative entry"),
        (lambda: smc.QBD(0, 1, 0), "level never changes"),
        (lambda: smc.QBD(0.5, 0.3, 0.2, boundary_local=np.eye(2)), "boundary_up is needed"),
        (lambda: smc.MG1(np.ones((2, 2, 5)) / 10), "block index comes first"),
        (lambda: smc.MG1([np.eye(2), np.eye(3)]), r"blocks\[1\] must have shape"),
        (lambda: smc.MG1(np.eye(2)), "at least two"),
        (lambda: smc.GIM1([0.2, 0.2, 0.3, 0.3], boundary_down=[0.6]), "ends at level 1"),
        (lambda: smc.GIM1([0.2, 0.2, 0.3]), "row 0 of the sum of blocks sums to 0.7"),
        (lambda: smc.GIM1([0.6, 0.2, 0.3], substochastic=True), "at most 1"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(smc.InvalidChainError, match=message):
        build()


def test_a_huge_sparse_block_is_refused_before_it_is_made_dense():
    block = scipy.sparse.eye_array(10**6)
    with pytest.raises(smc.SizeLimitError, match="FiniteChain"):
        smc.QBD(block, block, block)


def test_three_ways_to_give_blocks_agree():
    blocks = arguments_of("mg1-c-load-0.3")["blocks"]
    for form in (blocks, list(blocks), blocks.tolist(), np.hstack(blocks)):
        assert np.array_equal(smc.MG1(form).blocks, blocks)


def test_a_chain_is_immutable_and_owns_its_blocks():
    blocks = np.array([[[0.6]], [[0.1]], [[0.3]]])
    chain = smc.MG1(blocks)
    blocks[0] = 0
    assert chain.blocks[0, 0, 0] == 0.6
    with pytest.raises(ValueError, match="read-only"):
        chain.boundary_local[0, 0] = 1
    with pytest.raises(AttributeError, match="immutable"):
        chain.drift = 0


def test_the_least_stable_class_of_phases_sets_the_drift():
    chain = smc.QBD(np.diag([3.0, 1.0]), np.diag([-4.0, -3.0]), np.diag([1.0, 2.0]))
    assert (chain.drift, chain.recurrence) == (1, "transient")


def test_a_level_that_only_swings_is_refused():
    with pytest.raises(smc.InvalidChainError, match="the level is trapped"):
        smc.QBD([[0, 1], [0, 0]], -np.eye(2), [[0, 0], [1, 0]])
