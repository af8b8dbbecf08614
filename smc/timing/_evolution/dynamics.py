"""A finite chain as the methods see it, and what they return."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from smc._core.absorption import ABSORBED, FLOW, LEFT
from smc._kernels.uniformisation import StepMatrix
from smc._types import Array, Sparse, Time
from smc.chains import FiniteChain
from smc.finite._jumps import compressed, from_rows

EPS = float(np.finfo(float).eps)


# What is found at each time: the distribution; its average up to that time; or, for a chain with
# sinks, the rows of `Sweep.masses`.
Quantity = Literal["distribution", "average", "masses"]


class Dynamics:
    """The (n, n) `rates` off the diagonal and, in discrete time, the probabilities to `stay`.

    The last `sinks` states are absorbing, and collect what leaves the others.
    """

    def __init__(
        self, rates: Sparse, time: Time, stay: Array | None = None, *, sinks: int = 0
    ) -> None:
        self.rates, self.time, self.sinks = compressed(rates), time, sinks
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

    @cached_property
    def step_matrix(self) -> StepMatrix:
        return StepMatrix.of_rates(self.rates, self.stay, self.uniformisation_rate, self.sinks)

    def dense_step(self) -> Array:
        """P as a dense matrix."""
        step: Array = self.rates.toarray() / self.uniformisation_rate
        np.fill_diagonal(step, self.stay)
        return step

    def masses_of(self, vectors: Array) -> Array:
        """For each row of `vectors`, what `Sweep.masses` gives for it."""
        first = self.size - self.sinks
        masses = np.empty((len(vectors), 2 + self.sinks))
        masses[:, LEFT], masses[:, ABSORBED] = vectors[:, :first].sum(axis=1), vectors[:, first]
        masses[:, FLOW], masses[:, FLOW + 1 :] = vectors @ self._into_sink, vectors[:, first + 1 :]
        return masses

    @cached_property
    def _into_sink(self) -> Array:
        sink = np.eye(1, self.size, self.size - self.sinks)[0]
        return self.rates @ sink / self.uniformisation_rate

    @property
    def step_cost(self) -> int:
        """The multiply-adds of one step on all states."""
        return int(self.rates.nnz) + 2 * self.size + 20


def remainder(probabilities: Array) -> Array:
    """1 - probabilities. Rounding must not give a periodic chain a self-loop."""
    return np.where(probabilities < 1 - 4 * EPS, 1 - probabilities, 0.0)


def with_sinks(rates: Sparse, *exits: Array) -> Sparse:
    """The chain with one more absorbing state for each vector of exit rates."""
    size, columns = rates.shape[0], np.column_stack(exits)
    source, sink = np.nonzero(columns)
    # The rates into the sinks go to the end of their rows.
    places = rates.indptr[source + 1]
    values = np.insert(rates.data, places, columns[source, sink])
    starts = rates.indptr + np.searchsorted(source, np.arange(size + 1))
    starts = np.append(starts, np.full(len(exits), len(values)))
    return from_rows(values, np.insert(rates.indices, places, size + sink), starts)


class Snapshots(NamedTuple):
    """One row for each time, with the `Quantity` that was asked for."""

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
