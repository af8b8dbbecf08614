"""Extended-range arrays against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from smc._core.extended_range import RECORD, Extended


def test_quotients_past_the_range_of_doubles_keep_their_proportions():
    top, bottom = np.array([1e300, 3e299, 1e-5, 0]), np.array([1e-300, 7e-301, 1e-300, 1])
    exact = [Fraction(a) / Fraction(b) for a, b in zip(top, bottom, strict=True)]
    got = Extended.of(top).over(Extended.of(bottom)).normalised()
    assert_allclose(got, [float(each / sum(exact)) for each in exact], rtol=1e-15)


def test_records_of_a_kernel_are_read_with_their_exponents():
    numbers = Extended.from_records(np.array([(3.0, -5120), (1.0, -5376), (0, 0)], RECORD))
    assert_array_equal(numbers.rounded(), 0)
    assert_array_equal(numbers.scaled(), [0.75, 2.0**-258, 0])
    assert_allclose(numbers.logarithms()[0], np.log(3) - 5120 * np.log(2), rtol=1e-15)


def test_a_matrix_shares_one_exponent():
    matrix = np.array([[6.0, 1.0], [0.0, 2.0]])
    tiny = Extended.with_one_exponent(matrix, -(10**12))
    assert tiny.exponents == 3 - 10**12
    assert_array_equal(tiny.rounded(), 0)
    assert_array_equal(Extended.with_one_exponent(matrix).rounded(), matrix)
