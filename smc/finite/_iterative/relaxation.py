"""The search for the relaxation factor of SOR."""

import numpy as np

from smc._types import Array
from smc.finite._iterative.vectors import ROUNDING, SIGNIFICANT, Sweep

_LARGEST_OMEGA = 1.99
# A round that multiplies the step by this much has failed.
_BLOW_UP = 3


class Relaxation:
    """SOR with a given omega, or one that it searches for, one round of sweeps at a time.

    Young's relation for consistently ordered matrices turns the rate seen into a proposal. As
    it need not hold, an omega that fails becomes a ceiling, and one near the ceiling is compared
    with a smaller one.

    Notes
    -----
    A rate r at ω gives the Jacobi rate μ² = (r + ω - 1)² / (r ω²), and so the proposal
    ω = 2 / (1 + √(1 - μ²)).

    References
    ----------
    D. M. Young, Iterative Solution of Large Linear Systems, Academic Press, 1971.
    """

    def __init__(self, sweep: Sweep, omega: float | None) -> None:
        self._sweep, self._search = sweep, omega is None
        self._omega, self._ceiling, self._confirmed = omega or 1.0, _LARGEST_OMEGA, 0.0
        self._age, self._round = 0, 16
        self._halfway = (1.0, 1.0)
        # The last round that did not fail.
        self._last_omega, self._last_rate, self._last_stride = 1.0, 0.0, np.inf
        self._last_vector: Array | None = None
        self._probing = False

    def __call__(self, y: Array) -> None:
        self._age += 1
        if self._age not in (self._round // 2, self._round):
            self._sweep(y, self._omega)
            return
        before = y.copy()
        self._sweep(y, self._omega)
        # Not normalised: too large an omega can settle on a vector that each sweep inflates.
        moved = np.abs(y - before) / self._omega
        strides = moved.sum() / before.sum(), (moved / np.maximum(before, SIGNIFICANT)).max()
        if self._age < self._round:
            self._halfway = strides
            return
        # The bulk shows the rate best, until only the tails are left to converge.
        (bulk, tails), (earlier_bulk, earlier_tails) = strides, self._halfway
        if bulk <= 100 * ROUNDING:
            self._calm(tails, earlier_tails)
        elif self._search and earlier_bulk > 0:
            self._adapt(y, (bulk / earlier_bulk) ** (2 / self._round), bulk)
        self._age, self._round = 0, self._round + 2 * (self._round // 16)

    def _calm(self, stride: float, earlier: float) -> None:
        """Over-relaxation can amplify rounding errors in the tails, which then never settle."""
        if self._omega > 1 and stride > earlier * (0.5 if stride < 1e-3 else 1.1):
            self._omega = self._ceiling = (1 + self._omega) / 2

    def _adapt(self, y: Array, rate: float, stride: float) -> None:
        omega, probed, self._probing = self._omega, self._probing, False
        blown = stride > _BLOW_UP * self._last_stride
        stalled = rate > 1 - 1e-7
        if omega > 1 and (blown or (stalled and self._last_rate > 1 - 1e-7)):
            if blown and self._last_vector is not None:
                y[:] = self._last_vector
            self._ceiling, self._omega = omega, min(self._last_omega, _lowered(omega))
            return
        if probed and rate < self._last_rate:
            self._ceiling = omega
        elif probed:
            self._omega = self._confirmed = self._last_omega
        elif self._ceiling - omega < 0.15 * (2 - omega):
            if omega != self._confirmed:
                self._omega, self._probing = _lowered(omega), True
        elif not stalled and rate > (omega - 1) ** 0.75:
            jacobi_squared = (rate + omega - 1) ** 2 / (rate * omega**2)
            proposal = 2 / (1 + np.sqrt(max(1 - jacobi_squared, 0)))
            self._omega = max(omega, min(proposal, (omega + self._ceiling) / 2))
        self._last_omega, self._last_rate, self._last_stride = omega, rate, stride
        self._last_vector = y.copy()


def _lowered(omega: float) -> float:
    return omega - 0.25 * min(omega - 1, 2 - omega)
