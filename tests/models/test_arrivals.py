import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smc
from smc import models
from tests.closeness import approx


def test_two_interrupted_streams_merge_as_in_kriegers_section_6_2():
    first = models.mmpp([[-1, 1], [2, -2]], [10, 0])
    second = models.mmpp([[-3, 3], [4, -4]], [20, 0])
    merged = models.superpose(models.poisson(5), first, second)
    assert isinstance(merged, models.MAP)
    assert_array_equal(merged.blocks[1], np.diag([35, 15, 25, 5]))
    generator = [[-4, 3, 1, 0], [4, -5, 0, 1], [2, 0, -5, 3], [0, 2, 4, -6]]
    assert_array_equal(merged.blocks.sum(axis=0), generator)
    assert merged.rate == approx(5 + 10 * 2 / 3 + 20 * 4 / 7)


def test_batches_merge_with_single_arrivals():
    batches = models.poisson(2).batched([0, 0.5, 0.5, 0])
    merged = models.superpose(batches, models.erlang(2, 3))
    assert merged.blocks.shape == (4, 2, 2)
    assert merged.rate == approx(5 + 1.5)
    assert_array_equal(models.BMAP(np.hstack(merged.blocks)).blocks, merged.blocks)


def test_a_renewal_process_has_its_gaps_and_no_correlation():
    gap = models.coxian([3, 1], [0.4])
    stream = models.renewal(gap)
    assert_allclose(stream.interarrival_time().sf([0.5, 4]), gap.sf([0.5, 4]))
    assert stream.autocorrelation(2) == approx(0, abs=1e-14)


def test_alternating_gaps_have_their_correlation():
    # Means 1 and 1/3 by turns: the covariance is ∓1/9, the variance 2/3.
    stream = models.MAP([[-1, 0], [0, -3]], [[0, 1], [3, 0]])
    assert_allclose([stream.autocorrelation(lag) for lag in range(3)], [1, -1 / 6, 1 / 6])


def test_a_transient_phase_does_not_count():
    assert models.mmpp([[0, 0], [1, -1]], [2, 100]).rate == 2


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: models.MAP([[-1]], [[2]]), smc.InvalidChainError, "sums to 1, not 0"),
        (lambda: models.MAP(-np.eye(2), np.eye(2)), smc.InvalidChainError, "never gets"),
        (lambda: models.MAP(-np.eye(2), [[1]]), smc.InvalidChainError, "same"),
        (lambda: models.mmpp([[0, 0], [1, -1]], [0, 1]), smc.InvalidChainError, "no arrivals"),
        (lambda: models.mmpp([[0, 1], [1, 0]], [1, 1]), smc.InvalidChainError, "generator"),
        (lambda: models.poisson(1).batched([0.5]), smc.InvalidChainError, "sum to 1"),
        (lambda: models.superpose(1.0), smc.InvalidOptionError, "poisson"),
        (lambda: models.superpose(*[models.erlang(2, 1)] * 40), smc.SizeLimitError, "limit"),
    ],
)
def test_bad_input_is_named(build, error, words):
    with pytest.raises(error, match=words):
        build()
