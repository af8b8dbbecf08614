"""Rounded rows, `normalise=True`, labelled blocks, and the messages for a beginner's mistakes."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import smc
from tests.cases import SKIP_FREE, chain_of, each_case
from tests.closeness import approx

RATES = np.random.default_rng(5).random((3, 3, 3)) * np.array([2, 1, 1])[:, None, None]
DOWN, LOCAL, UP = STEPS = RATES / RATES.sum((0, 2))[:, None]
SWITCH = RATES[1] - np.diag(RATES[1].diagonal())
D, U = RATES[0], RATES[2]
L = SWITCH - np.diag((D + SWITCH + U).sum(1))
CLASSES = {
    "QBD": lambda blocks, **options: smc.QBD(*blocks, **options),
    "MG1": smc.MG1,
    "GIM1": lambda blocks, **options: smc.GIM1(blocks[::-1], **options),
    "NonSkipFree": lambda blocks, **options: smc.NonSkipFree(blocks, 1, **options),
}
MEAN = smc.stationary(smc.QBD(*STEPS)).mean()


def printed(form, value):
    return np.char.mod(form, np.asarray(value, float)).astype(float)


def mean_of(chain):
    """The mean level. The repaired chain must also be rebuilt as it is, and without a word."""
    with warnings.catch_warnings(action="error"):
        mean = smc.stationary(chain).mean()
        assert smc.stationary(pickle.loads(pickle.dumps(chain))).mean() == mean
    return mean


@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.parametrize("blocks", [STEPS, np.array([D, L, U])], ids=["discrete", "continuous"])
@pytest.mark.parametrize(("form", "error"), [("%.4f", 2e-3), ("%.3e", 2e-3), ("%.5g", 2e-4)])
def test_printed_digits_are_accepted_with_the_size_of_the_repair(kind, blocks, form, error):
    rounded = printed(form, blocks)
    miss = np.abs(rounded.sum((0, 2)) - blocks.sum((0, 2))).max()
    with pytest.warns(UserWarning, match=f"by up to {miss:.2g} ") as caught:
        chain = CLASSES[kind](rounded)
    assert [each.filename for each in caught] == [__file__]
    assert mean_of(chain) == approx(mean_of(CLASSES[kind](blocks)), rel=error)


@pytest.mark.parametrize("kind", CLASSES)
def test_a_typo_among_rounded_rows_is_refused_with_its_row(kind):
    rounded = STEPS.round(4)
    rounded[2, 1, 0] += 0.0018
    with pytest.raises(smc.InvalidChainError, match=r"row 1 of .* typo"):
        CLASSES[kind](rounded)


@each_case(*SKIP_FREE, containing="boundary")
@pytest.mark.filterwarnings("ignore:.*rounding of their digits")
def test_a_rounded_or_rescaled_boundary(case):
    kind, mean = getattr(smc, case["kind"]), mean_of(chain_of(case))
    arguments = {name: np.array(value) for name, value in case["arguments"].items()}
    # A third of each entry has no short decimal form.
    for scale in (1, 1 / 3) if chain_of(case).time == "continuous" else (1,):
        rounded = {name: printed("%.3e", scale * value) for name, value in arguments.items()}
        assert mean_of(kind(**rounded)) == approx(mean, rel=0.02)
    percent = {name: 100 * value for name, value in arguments.items()}
    assert mean_of(kind(**percent, normalise=True)) == approx(mean, rel=1e-11)


@pytest.mark.parametrize("name", ["boundary_local", "boundary_up", "boundary_down"])
def test_defaults_fit_the_one_block_of_the_boundary_that_is_given(name):
    block = {"boundary_local": DOWN + LOCAL, "boundary_up": UP, "boundary_down": DOWN}[name]
    chain = smc.QBD(*100 * STEPS, **{name: 100 * block}, normalise=True)
    assert mean_of(chain) == approx(MEAN, rel=1e-13)
    with pytest.warns(UserWarning, match="rounding"):
        chain = smc.QBD(*STEPS.round(4), **{name: block.round(4)})
    assert mean_of(chain) == approx(MEAN, rel=2e-3)


def test_a_slow_move_down_is_no_rounding_error_of_a_fast_one():
    with pytest.raises(smc.InvalidChainError, match="row 0 of boundary_down"):
        smc.QBD(0.0002, 0.9997, 0.0001, boundary_down=0.0003)


@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.filterwarnings("error")
def test_normalise_takes_counts_and_rates_without_a_diagonal(kind):
    counts = STEPS * np.array([7, 1000, 0.01])[:, None]
    assert mean_of(CLASSES[kind](counts, normalise=True)) == approx(MEAN, rel=1e-13)
    want = mean_of(smc.QBD(D, L, U))
    for chain in (
        CLASSES[kind](np.array([D, SWITCH, U]), time="continuous", normalise=True),
        CLASSES[kind](np.array([D, SWITCH - np.eye(3), U]), normalise=True),
    ):
        assert mean_of(chain) == approx(want, rel=1e-13)


def test_normalise_reaches_the_boundary_of_long_jumps():
    counts = smc.NonSkipFree([2, 1, 0, 1], 2, boundary=[[1, 1], [2, 0, 2]], normalise=True)
    assert counts.boundary.ravel().tolist() == [0.5, 0.5, 0, 0.5, 0, 0.5]


def test_a_loss_is_the_model_and_is_never_repaired():
    blocks = np.array([np.diag([0.3333, 0.3334]), np.zeros((2, 2)), np.diag([0.6666, 0.6667])])
    with pytest.warns(UserWarning, match=r"1 of the 2 rows .* \(row 1\)"):
        rounded = smc.GIM1(blocks, substochastic=True)
    for chain in (rounded, smc.GIM1(blocks, substochastic=True, normalise=True)):
        np.testing.assert_array_equal(chain.blocks[:, 0], blocks[:, 0])
        np.testing.assert_allclose(chain.blocks[:, 1], blocks[:, 1] / 1.0001, rtol=1e-15)


@pytest.mark.parametrize("kind", CLASSES)
def test_data_frames_go_by_label(kind):
    down, local, up = (pd.DataFrame(block, list("abc"), list("abc")) for block in STEPS)
    chain = CLASSES[kind]([down, local.loc[list("cab"), list("bca")], up[list("cba")].iloc[::-1]])
    assert mean_of(chain) == approx(MEAN, rel=1e-13)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: smc.stationary(smc.QBD(UP, LOCAL, DOWN)), "not swapped .QBD takes down, local"),
        (lambda: smc.stationary(smc.MG1(STEPS[::-1])), r"in MG1, blocks\[0\] is the move down"),
        (lambda: smc.stationary(smc.GIM1(STEPS)), r"in GIM1, blocks\[0\] is the move up"),
        (lambda: smc.QBD(U, L, D, boundary_local=L + D), "up and down are swapped"),
        (lambda: smc.QBD(U, L, D, boundary_down=D), "up and down are swapped"),
        (lambda: smc.stationary("P.csv"), "smc.load"),
        (lambda: smc.QBD(D, L, [1, 2, 3]), "numpy.diag"),
        (lambda: smc.QBD(D, L, 2), r"numpy.eye\(3\)"),
        (lambda: smc.QBD(L, D, U), "down looks like the block that belongs at local"),
        (lambda: smc.MG1([D, U, L]), r"blocks\[2\] looks like the block that belongs at"),
        (lambda: smc.QBD(*STEPS.round(4).swapaxes(1, 2)), "blocks look transposed"),
        (lambda: smc.QBD(D, SWITCH, U), "diagonal of local is zero"),
        (lambda: smc.QBD(D, np.abs(L), U), "needs a minus sign"),
        (lambda: smc.QBD(-D, -L, -U), "signs look reversed"),
        (lambda: smc.QBD(D, L + np.eye(3), U), "must sum to 0, and not to 1"),
        (lambda: smc.QBD(D, SWITCH - np.diag(SWITCH.sum(1)), U), "moves to other levels"),
        (lambda: smc.QBD(D, L + np.diag(U.sum(1)), U), "too much by the rows of up"),
        (lambda: smc.QBD(*(b - np.diag(b.sum(1)) for b in RATES)), "generator of its own"),
        (lambda: smc.QBD(*100 * STEPS), "percentages"),
        (lambda: smc.QBD(*(1000 * RATES).round()), "counts: pass normalise=True"),
        (lambda: smc.QBD(*RATES / RATES.sum(2, keepdims=True)), "Each block sums to 1"),
        (lambda: smc.QBD(0.66, 0, 0.33), "diagonal of local is zero"),
        (lambda: smc.QBD(0.44, 0.33, 0.22), "rounded more coarsely, pass normalise=True"),
        (lambda: smc.MG1(STEPS[:2]), "missing block"),
        (lambda: smc.GIM1(0.9 * STEPS), "substochastic=True"),
        (lambda: smc.QBD(D, L, U, boundary_local=L), "short by the moves down"),
        (lambda: smc.QBD(D, L, U, boundary_down=np.eye(3)), "only where the moves lead"),
        (lambda: smc.QBD(D, L, U, boundary_down=0 * D, normalise=True), "row 0 of boundary_down"),
        (lambda: smc.QBD(0, 0, 0, normalise=True, time="discrete"), "cannot be normalised"),
        (lambda: smc.QBD(3, 2, -1, normalise=True), "up has the negative entry -1 "),
    ],
)
def test_the_message_names_the_mistake(build, message):
    with pytest.raises((smc.InvalidChainError, smc.NotErgodicError), match=message):
        build()


def test_the_repr_names_the_boundary():
    assert all("reflecting boundary" in repr(build(STEPS)) for build in CLASSES.values())
    assert "given boundary" in repr(smc.MG1(STEPS, boundary_down=DOWN))
    assert "given boundary" in repr(smc.NonSkipFree(STEPS, 1, boundary=[[DOWN + LOCAL, UP]]))
