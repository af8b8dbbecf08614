"""A finite chain as the methods see it, and what they return."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._types import Array, Sparse, Time
from smc.chains import FiniteChain
from smc.finite._jumps import compressed

EPS = float(np.finfo(float).eps)


class Dynamics:
    """The (n, n) `rates` off the diagonal and, in discrete time, the probabilities to `stay`."""

    def __init__(self, rates: Sparse, time: Time, stay: Array | None = None) -> None:
        self.rates, self.time = compressed(rates), time
        self.size: int = rates.shape[0]
        self.discrete = time == "discrete"
        self.exit_rates: Array = self.rates @ np.ones(self.size)
        self._stay = stay

    @classmethod
    def of(cls, chain: FiniteChain) -> "Dynamics":
        stay = np.array(chain.matrix.diagonal()) if chain.time == "discrete" else None
        return cls(chain._rates(), chain.time, stay)

    @cached_property
    def uniformisation_rate(self) -> float:
        """Steps per unit of time. It exceeds every exit rate, so that the steps are aperiodic."""
        return 1.0 if self.discrete else 1.02 * float(self.exit_rates.max()) or 1.0

    @cached_property
    def stay(self) -> Array:
        """The diagonal of P = I + Q / uniformisation_rate."""
        if self._stay is not None:
            return self._stay
        return remainder(self.exit_rates / self.uniformisation_rate)

    @property
    def step_cost(self) -> int:
        """The multiply-adds of one step on all states."""
        return int(self.rates.nnz) + 2 * self.size + 20


def remainder(probabilities: Array) -> Array:
    """1 - probabilities. Rounding must not give a periodic chain a self-loop."""
    return np.where(probabilities < 1 - 4 * EPS, 1 - probabilities, 0.0)


def with_sinks(rates: Sparse, *exits: Array) -> Sparse:
    """The chain with one more absorbing state for each vector of exit rates."""
    wide = sp.csr_array(sp.hstack([rates, sp.csr_array(np.column_stack(exits))], format="csr"))
    wide.resize((wide.shape[1], wide.shape[1]))
    return compressed(wide)


class Snapshots(NamedTuple):
    """One row for each time: the distribution, or the means of the observed functions."""

    values: Array
    truncation: Array  # the part of the total error that may fall on any entry, however small
    rounding: Array  # the part that each entry bears in proportion to its size
    methods: np.ndarray  # "" where the time has not been reached

    @classmethod
    def empty(cls, count: int, width: int) -> "Snapshots":
        return cls(
            np.zeros((count, width)), np.zeros(count), np.zeros(count), np.full(count, "", object)
        )

    @property
    def pending(self) -> np.ndarray:
        """The rows that are still to be found."""
        return np.flatnonzero(self.methods == "")

    def note(
        self, rows: np.ndarray, method: str, truncation: Array | float, rounding: Array | float
    ) -> None:
        """Mark these rows as found."""
        self.methods[rows], self.truncation[rows], self.rounding[rows] = (
            method,
            truncation,
            rounding,
        )
