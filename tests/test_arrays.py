"""Every kind of array works as input and is left as it was; every result pickles and is shared."""

import copy
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import smc
from tests.closeness import approx

DOWN, UP = np.array([[3.0, 1], [0, 4]]), np.array([[1.0, 0], [1, 1]])
SWITCH = np.array([[0.0, 2], [1, 0]])


def staying(*moves):
    return SWITCH - np.diag(sum(moves, SWITCH).sum(1))


def builders(a):
    """One chain of each class, from matrices that pass through `a`."""
    boundary = {"boundary_local": a(staying(UP)), "boundary_down": a(DOWN[:, ::-1])}
    return {
        "QBD": lambda: smc.QBD(a(DOWN), a(staying(DOWN, UP)), a(UP), boundary_up=a(UP), **boundary),
        "MG1": lambda: smc.MG1([a(2 * DOWN), a(staying(2 * DOWN, 2 * UP)), a(UP), a(UP)]),
        "GIM1": lambda: smc.GIM1(a(np.hstack([UP, staying(UP, 2 * DOWN), DOWN, DOWN]))),
        "NonSkipFree": lambda: smc.NonSkipFree(
            [a(DOWN), a(DOWN), a(staying(2 * DOWN, 2 * UP)), a(UP), a(UP)], 2
        ),
        "TreeLike": lambda: smc.TreeLike(
            a(staying(2 * DOWN, 2 * UP)), [a(UP), a(UP[:, ::-1])], [a(2 * DOWN), a(8 * np.eye(2))]
        ),
        "FiniteChain": lambda: smc.FiniteChain(a(staying())),
    }


def read_only(matrix):
    matrix = matrix.copy()
    matrix.setflags(write=False)
    return matrix


def numpy_matrix(matrix):
    with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
        return np.matrix(matrix)


FORMS = {
    "list": np.ndarray.tolist,
    "tuple": lambda matrix: tuple(map(tuple, matrix)),
    "integer": lambda matrix: matrix.astype(np.int16),
    "float32": lambda matrix: matrix.astype(np.float32),
    "longdouble": lambda matrix: matrix.astype(np.longdouble),
    "big-endian": lambda matrix: matrix.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda matrix: np.repeat(matrix[::-1], 3, 1)[::-1, ::3],
    "read-only": read_only,
    "np.matrix": numpy_matrix,
    "csr_matrix": sparse.csr_matrix,
    "coo_array": sparse.coo_array,
}
KINDS = list(builders(np.copy))


def dense(value):
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", FORMS)
def test_any_array_works_and_is_left_alone(kind, form):
    given = []

    def convert(matrix):
        given.append((FORMS[form](matrix.copy()), matrix))
        return given[-1][0]

    pi = smc.stationary(builders(convert)[kind]())
    assert pi.mean() == approx(smc.stationary(builders(np.copy)[kind]()).mean(), rel=1e-14)
    for value, original in given:
        np.testing.assert_array_equal(dense(value), original)
        if isinstance(value, np.ndarray):
            assert value.flags.writeable == (form != "read-only")


@pytest.mark.parametrize("kind", KINDS)
def test_a_chain_does_not_follow_its_input(kind):
    given = []
    chain = builders(lambda matrix: given.append(matrix.copy()) or given[-1])[kind]()
    for matrix in given:
        matrix[:] = np.nan
    assert smc.stationary(chain).mean() == smc.stationary(builders(np.copy)[kind]()).mean()


@pytest.mark.parametrize("form", FORMS)
def test_any_array_works_as_a_start(form):
    chain, start = builders(np.copy)["MG1"](), FORMS[form](np.eye(2))
    np.testing.assert_allclose(smc.solve(chain, "u-based", start=start).G, smc.solve(chain).G)
    np.testing.assert_array_equal(dense(start), np.eye(2))


@pytest.mark.parametrize("wrap", [float, lambda x: [x], lambda x: [[x]], lambda x: np.array([[x]])])
def test_one_phase(wrap):
    down, local, up = wrap(2), wrap(-3), wrap(1)
    for chain in (
        smc.QBD(down, local, up),
        smc.MG1([2, -3, 1]),
        smc.GIM1([[[1]], [[-3]], [[2]]]),
        smc.NonSkipFree([2, -3, 1], 1),
        smc.TreeLike(local, [[[1]]], [[[2]]]),
    ):
        assert smc.stationary(chain).mean() == approx(1, rel=1e-14)
    assert smc.stationary(smc.FiniteChain(wrap(1))).pi.tolist() == [1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_pickles_and_copies(kind, clone):
    chain = builders(np.copy)[kind]()
    pi = smc.stationary(chain)
    want = pi.mean(), pi.sf(3)
    clones = [smc.stationary(clone(chain)), clone(pi)]
    if kind != "FiniteChain":
        clones.append(smc.stationary(clone(pi.solution)))
    for other in clones:
        assert (other.mean(), other.sf(3)) == want


@pytest.mark.parametrize("kind", KINDS)
def test_threads_share_chains_and_distributions(kind):
    chain = builders(np.copy)[kind]()
    shared, alone = (smc.stationary(builders(np.copy)[kind]()) for _ in range(2))

    def work(k):
        return smc.stationary(chain).mean(), shared.sf(k)

    interval, levels = sys.getswitchinterval(), range(0, 400, 7)
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            got = list(pool.map(work, levels))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_allclose(got, [(alone.mean(), alone.sf(k)) for k in levels], rtol=1e-12)
