"""The forms in which blocks may be given, and errors that name the level."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import smc
from tests.level_dependent.models import random_moves, with_diagonals

BLOCKS = with_diagonals(lambda k: (np.eye(2) * 2, [[0, 1], [3, 0]], [[0.5, 0], [0.25, 0.5]]))


def spoilt(which, level, block):
    """BLOCKS, with one block of one level replaced."""
    blocks = list(BLOCKS)
    blocks[which] = lambda k: block() if k == level else BLOCKS[which](k)
    return blocks


@pytest.mark.parametrize("extent", [{}, {"levels": 60}, {"repeats_from": 50}])
@pytest.mark.parametrize(
    ("which", "block", "message"),
    [
        (0, lambda: np.eye(3), r"down\(37\), at level 37, must have shape \(2, 2\)"),
        (1, lambda: np.ones((2, 3)), r"local\(37\), at level 37, must be a square"),
        (1, lambda: -np.eye(3), r"level 37 has 3 phases .* up\(36\) has 2 columns"),
        (2, lambda: np.ones((3, 2)), r"up\(37\), at level 37, has shape \(3, 2\)"),
        (2, lambda: [[1, -0.5], [0.25, 0.5]], "level 37, has the negative entry -0.5 in row 0"),
        (0, lambda: np.diag([2, np.nan]), "level 37, has NaN in row 1"),
        (0, lambda: np.diag([2, 2.5]), "row 1 of level 37.* sums to 0.5"),
        (2, lambda: None, "level 37, must be an array of numbers"),
        (2, lambda: [[1], [1, 2]], "level 37, is ragged"),
        (2, lambda: 1 / 0, r"at level 37, up\(37\) raised ZeroDivisionError"),
    ],
)
def test_a_bad_block_is_reported_with_its_level(extent, which, block, message):
    with pytest.raises(smc.InvalidChainError, match=message):
        smc.stationary(smc.LevelDependentQBD(*spoilt(which, 37, block), **extent))


def test_a_bad_block_far_above_the_mass_is_found_if_it_stays_bad():
    chain = smc.LevelDependentQBD(lambda k: 1, lambda k: -0.1 - (k > 0), [0.1] * 9000)
    with pytest.raises(smc.InvalidChainError, match="up has no block for level 9000"):
        smc.stationary(chain)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"levels": 0}, smc.InvalidOptionError, "levels"),
        ({"levels": 2.5}, smc.InvalidOptionError, "levels"),
        ({"repeats_from": 0}, smc.InvalidOptionError, "no down block"),
        ({"levels": 5, "repeats_from": 9}, smc.InvalidOptionError, "levels 0 to 4"),
        ({"levels": 10**9}, smc.SizeLimitError, "repeats_from"),
        ({"levels": 10**16, "repeats_from": 1}, smc.SizeLimitError, "limit"),
        ({"levels": 5}, smc.InvalidChainError, "Level 4 is the top level"),
        ({"levels": 1e9, "repeats_from": 1}, smc.InvalidChainError, "Level 999999999 is the top"),
        ({"time": "discrete"}, smc.InvalidChainError, "level 0"),
    ],
)
def test_a_wrong_extent_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        smc.LevelDependentQBD(*BLOCKS, **options)


def test_other_mistakes_are_named():
    with pytest.raises(smc.InvalidChainError, match="lambda k: block"):
        smc.LevelDependentQBD(1.0, *BLOCKS[1:])
    with pytest.raises(smc.InvalidChainError, match="up has no block for level 1"):
        smc.LevelDependentQBD([0, 2], [-1, -3], [1], repeats_from=1)
    with pytest.raises(smc.InvalidChainError, match="Try repeats_from=2"):
        smc.LevelDependentQBD(*with_diagonals(random_moves([1, 2], 0)), repeats_from=1)
    with pytest.raises(smc.SizeLimitError, match="entries"):
        smc.LevelDependentQBD(*[lambda k: np.eye(100)] * 3, levels=10**5)
    with pytest.raises(smc.InvalidOptionError, match="method"):
        smc.stationary(smc.LevelDependentQBD(*BLOCKS), "fft")


def test_the_blocks_that_do_not_exist_are_never_asked_for():
    down, local, up = {1: 2, 2: 2}, {0: -1, 1: -3, 2: -2}, {0: 1, 1: 1}
    pi = smc.stationary(smc.LevelDependentQBD(down, local, up, levels=3))
    assert_allclose(pi.pmf(range(4)), np.array([4, 2, 1, 0]) / 7)
    assert smc.stationary(smc.LevelDependentQBD([], [[[-1, 1], [3, -3]]], [])).level(0)[1] == 0.25


@pytest.mark.parametrize("form", [sp.csr_array, np.asfortranarray, np.float32, np.ndarray.tolist])
def test_any_kind_of_matrix_will_do(form):
    blocks = [lambda k, f=f: form(np.array(f(k), float)) for f in BLOCKS]
    chain = smc.LevelDependentQBD(*blocks, repeats_from=2)
    for k in (1, 2, 10**9):
        for name, f in zip(("down", "local", "up"), BLOCKS, strict=True):
            assert_array_equal(getattr(chain, name)(k), f(k))


def test_data_frames_go_by_label():
    pandas = pytest.importorskip("pandas")

    def framed(f, reverse):
        def block(k):
            frame = pandas.DataFrame(f(k), index=["a", "b"], columns=["a", "b"])
            return frame.iloc[::-1] if reverse else frame.iloc[:, ::-1]

        return block

    blocks = map(framed, BLOCKS, (True, False, False))
    chain = smc.LevelDependentQBD(*blocks, repeats_from=1)
    for name, f in zip(("down", "local", "up"), BLOCKS, strict=True):
        assert_array_equal(getattr(chain, name)(1), f(1))


def test_normalise_sets_diagonals_and_scales_counts():
    rates = smc.LevelDependentQBD(
        lambda k: k, lambda k: 0, lambda k: 3, time="continuous", normalise=True
    )
    assert_allclose(smc.stationary(rates).mean(), 3)
    counts = smc.LevelDependentQBD([0, 6], [3, 1], [1, 3], repeats_from=1, normalise=True)
    assert counts.time == "discrete"
    assert_allclose([counts.up(0), counts.down(5)], [[[0.25]], [[0.6]]])
