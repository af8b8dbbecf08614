"""Small entries of G and R decide tails and weak couplings, and some methods lose them."""

from smc._types import Array
from smc.chains._checks import EPS
from smc.equations._solution import Solution
from smc.equations._solve import solve

# The methods that, unshifted and not through the FFT, only add, multiply and divide at the end.
_SUBTRACTION_FREE = ("cr", "lr", "anderson", "explicit")
# Beside a larger entry, rounding noise leaves one this small about ten digits.
SMALL_ENTRY = 1e-5
# A larger error means that the user chose a loose tolerance.
CHOSEN_ERROR = 1e-8


def _matrix(solution: Solution) -> Array:
    matrix = solution.R if solution.G is None else solution.G
    assert matrix is not None
    return matrix


def relative_error(solution: Solution) -> float:
    """The error estimate, over the largest entry where that is above 1."""
    return solution.error_estimate / max(float(_matrix(solution).max()), 1)


def with_accurate_entries(solution: Solution) -> Solution:
    """`solution`, or a refinement of it whose small entries are accurate for their size."""
    is_safe = solution.method in _SUBTRACTION_FREE and solution.shift == "none"
    if is_safe and not solution.trace.roots.any():
        return solution
    matrix, error = _matrix(solution), relative_error(solution)
    is_close = error <= max(1e-12, 200 * len(matrix) * EPS)
    if error > CHOSEN_ERROR or (is_close and matrix.min() >= SMALL_ENTRY * matrix.mean()):
        return solution
    return solve(solution.chain, start=solution)
