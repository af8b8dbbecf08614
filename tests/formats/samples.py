"""Small chains whose blocks are all different and far from symmetric, and ways to compare them."""

import numpy as np
import scipy.sparse as sp

import smc

DOWN = np.array([[0.375, 0.125], [0.0, 0.5]])
LOCAL = np.array([[0.0625, 0.25], [0.125, 0.1875]])
UP = np.array([[0.1875, 0.0], [0.125, 0.0625]])
BLOCKS = np.array([DOWN, LOCAL, UP])
P = np.array([[0.5, 0.125, 0.375], [0.25, 0.0, 0.75], [0.0625, 0.6875, 0.25]])
Q = np.array([[-3.0, 1.0, 2.0], [0.5, -0.5, 0.0], [0.0, 4.0, -4.0]])


def chains():
    """One chain of every class, with every argument in use."""
    n1 = {"boundary_local": [[0.5]]}
    falls = DOWN.sum(1)[:, None]
    four = [DOWN, LOCAL, UP / 4, 3 * UP / 4]
    return {
        "qbd": smc.QBD(*BLOCKS),
        "qbd-boundary": smc.QBD(*BLOCKS, **n1, boundary_up=[[0.2, 0.3]], boundary_down=falls),
        "qbd-rates": smc.QBD(DOWN / 3, (LOCAL - np.eye(2)) / 3, UP / 3),
        "mg1": smc.MG1(four),
        "mg1-boundary": smc.MG1(
            four, **n1, boundary_up=[[[0.1, 0.2]], [[0.15, 0.05]]], boundary_down=falls
        ),
        "gim1": smc.GIM1([UP, LOCAL, DOWN / 4, 3 * DOWN / 4]),
        "gim1-boundary": smc.GIM1(
            [UP, LOCAL, DOWN / 4, 3 * DOWN / 4],
            **n1,
            boundary_up=[[0.2, 0.3]],
            boundary_down=[falls, 0.75 * falls],
        ),
        "gim1-substochastic": smc.GIM1([UP, LOCAL, DOWN / 2], substochastic=True),
        "non-skip-free": smc.NonSkipFree([DOWN / 4, 3 * DOWN / 4, LOCAL, UP], 2),
        "non-skip-free-boundary": smc.NonSkipFree(
            [DOWN / 4, 3 * DOWN / 4, LOCAL, UP], 2, boundary=[BLOCKS, BLOCKS[::-1]]
        ),
        "tree-like": smc.TreeLike(LOCAL, [UP / 4, 3 * UP / 4], [DOWN, DOWN[:, ::-1]]),
        "tree-like-root": smc.TreeLike(LOCAL, [UP], [DOWN], root=(LOCAL + DOWN)[:, ::-1]),
        "finite": smc.FiniteChain(P, labels=["idle", ("busy", 1, (2.5, None)), "größer"]),
        "finite-sparse": smc.FiniteChain(sp.csr_array(Q)),
    }


def assert_same_chain(got, want, tolerance=0.0, labels=True):
    assert type(got) is type(want)
    for name in want.arguments().keys() - ({"labels"} if not labels else set()):
        mine, theirs = getattr(got, name), getattr(want, name)
        if isinstance(theirs, np.ndarray) or sp.issparse(theirs):
            assert full(mine).shape == full(theirs).shape, name
            np.testing.assert_allclose(full(mine), full(theirs), tolerance, 0, err_msg=name)
        else:
            assert mine == theirs, name


def full(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def written(folder, content, name="file.txt"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
