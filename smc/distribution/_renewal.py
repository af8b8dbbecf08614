"""The one form of all level distributions: π_k = entry_k + the sum of π_(k-j) R_j."""

from math import comb
from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import matmul
from smc._types import Array


class Renewal(NamedTuple):
    """The levels above 0. Everything here is nonnegative, so its sums lose no accuracy.

    Attributes
    ----------
    entries : (J, m)
        What levels 1, ..., J get straight from level 0.
    steps : (N, m, m)
        R_1, ..., R_N.
    total : (m, m)
        The inverse of I minus the sum of the steps.
    """

    entries: Array
    steps: Array
    total: Array

    def moments(self, order: int, first_level: int = 1) -> Array:
        """Row r is the sum of k^r π_k, with the first entry at level k = `first_level`."""
        depth, m, _ = self.steps.shape
        powers = np.arange(order + 1)[:, None]
        moments = matmul(
            (np.arange(len(self.entries)) + float(first_level)) ** powers, self.entries
        )
        weighted = matmul(np.arange(1.0, depth + 1) ** powers, self.steps.reshape(depth, -1))
        weighted = weighted.reshape(-1, m, m)
        for r in range(order + 1):
            for s in range(r):
                moments[r] += float(comb(r, s)) * matmul(moments[s : s + 1], weighted[r - s])[0]
            moments[r] = matmul(moments[r : r + 1], self.total)[0]
        return moments

    def after_first(self) -> "Renewal":
        """The levels from the second on, to which the first is one more source."""
        entries = np.zeros((max(len(self.entries) - 1, len(self.steps)), self.entries.shape[1]))
        entries[: len(self.entries) - 1] = self.entries[1:]
        entries[: len(self.steps)] += self.entries[0] @ self.steps
        return self._replace(entries=entries)
