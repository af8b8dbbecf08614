"""The sizes of errors and residuals by which answers are judged."""

from smc.chains._checks import EPS

# A bound this small is not worth a second look.
SURE = 1e-12
# The estimated relative error of an entry up to which a distribution is built on it.
ENTRY_ERROR = 3e-10
# A residual up to this share of its entry may be rounding noise.
NOISE_RESIDUAL = ENTRY_ERROR / 3
# Residuals between these are rounding errors that built up, which polishing removes.
ROUGH_RESIDUALS = (2e-14, 1e-6)
# An entry of this share of the mean is not harmed by errors that are small beside the norm.
LARGE_ENTRY = 1e-4


def small_bound(phases: int) -> float:
    """The bound that rounding alone gives an accurate answer, at an ordinary load."""
    return max(SURE, 2000 * phases * EPS)
