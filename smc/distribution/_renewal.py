"""The one form of all level distributions: π_k = e_k + Σ_j π_(k-j) R_j."""

from typing import NamedTuple

import numpy as np

from smc._kernels.levels import renewal_moments, row_times_blocks
from smc._types import Array


class Renewal(NamedTuple):
    """The levels above 0. Everything here is nonnegative, so its sums lose no accuracy.

    Attributes
    ----------
    entries : (J, m)
        The e_k: what levels 1, ..., J get straight from level 0.
    steps : (N, m, m)
        R_1, ..., R_N.
    total : (m, m)
        The fundamental matrix (I - Σ R_j)^-1.
    """

    entries: Array
    steps: Array
    total: Array

    def moments(self, order: int, first_level: int = 1) -> Array:
        """Row r is Σ_k k^r π_k, with the first entry at level k = `first_level`."""
        return renewal_moments(self.entries, self.steps, self.total, order, first_level)

    def after_first(self) -> "Renewal":
        """The levels from the second on, to which the first is one more source."""
        entries = np.zeros((max(len(self.entries) - 1, len(self.steps)), self.entries.shape[1]))
        entries[: len(self.entries) - 1] = self.entries[1:]
        entries[: len(self.steps)] += row_times_blocks(self.entries[0], self.steps)
        return Renewal(entries, self.steps, self.total)
