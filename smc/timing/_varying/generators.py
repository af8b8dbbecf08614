"""The generators of the events, from which the chain at any time is made."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from smc._core.moves import Moves, event_mask
from smc._types import Array, Indices, Sparse, Time
from smc.errors import InvalidOptionError
from smc.finite._jumps import compressed, sources, with_values
from smc.timing._evolution.dynamics import Dynamics


class Generators:
    """Q = Q_0 + Σ_e g_e Q_e, where Q_0 has the moves of all events that are not scaled.

    The `moves` out of n states may lead to `sinks` absorbing states, numbered from n on.
    `exit_rates` has a row for Q_0 and for each Q_e.
    """

    def __init__(
        self, moves: Moves, events: tuple[object, ...], time: Time, sinks: int = 0
    ) -> None:
        self.time, self.sinks, self.size = time, sinks, moves.size + sinks
        masks = [event_mask(moves.events, event) for event in events]
        self._parts = [
            self._square(moves.times(mask.astype(float)))
            for mask in (~np.any(masks, axis=0), *masks)
        ]
        self.exit_rates: Array = np.array([part @ np.ones(self.size) for part in self._parts])

    def _square(self, moves: Moves) -> Sparse:
        rates = moves.matrix(self.size)
        starts = np.append(rates.indptr, np.full(self.sinks, rates.nnz))
        return compressed(sp.csr_array((rates.data, rates.indices, starts), (self.size,) * 2))

    @cached_property
    def pattern(self) -> Sparse:
        """All rates off the diagonal, with every factor 1."""
        return compressed(sum(self._parts[1:], self._parts[0]))

    @cached_property
    def values(self) -> Array:
        """A row for Q_0 and for each Q_e, with its rate for each entry of `pattern`."""
        values = np.zeros((len(self._parts), self.pattern.nnz))
        places = sources(self.pattern).astype(np.int64) * self.size + self.pattern.indices
        for row, part in zip(values, self._parts, strict=True):
            own = sources(part).astype(np.int64) * self.size + part.indices
            row[np.searchsorted(places, own)] = part.data
        return values

    def rates(self, factors: Array) -> Sparse:
        """The rates off the diagonal, on the whole `pattern`."""
        return with_values(self.pattern, self.values[0] + factors @ self.values[1:])

    def held_at(self, factors: Array) -> Dynamics:
        """The chain whose factors keep these values."""
        rates = self.rates(factors).copy()
        rates.eliminate_zeros()
        return Dynamics(rates, self.time, sinks=self.sinks)

    def fastest(self, factors: Array) -> float:
        """The largest rate out of a state."""
        return float((self.exit_rates[0] + factors @ self.exit_rates[1:]).max())

    def require_probabilities(self, factors: Array, step: float) -> None:
        """In discrete time, refuse factors with which a row sums to more than 1."""
        if (total := self.fastest(factors)) > 1 + 1e-12:
            raise InvalidOptionError(
                f"with the scale at time {step:g}, the probabilities of leaving a state sum to "
                f"{total:.10g}, which is more than 1."
            )

    @cached_property
    def incoming(self) -> Sparse:
        """The transposes of Q_0 and the Q_e side by side, with their diagonals."""
        blocks = [
            part - sp.diags_array(leaving)
            for part, leaving in zip(self._parts, self.exit_rates, strict=True)
        ]
        return compressed(sp.vstack(blocks, format="csr").T)

    @cached_property
    def reach(self) -> Indices:
        """For each state: the least that it or a later one leads to, and one past the greatest
        that it or an earlier one leads to. Sinks do not count.
        """
        origin, target = sources(self.pattern), self.pattern.indices
        inner = target < self.size - self.sinks
        least, greatest = np.tile(np.arange(self.size, dtype=np.int32), (2, 1))
        np.minimum.at(least, origin[inner], target[inner])
        np.maximum.at(greatest, origin[inner], target[inner])
        below = np.minimum.accumulate(least[::-1])[::-1]
        return np.array([below, np.maximum.accumulate(greatest) + 1])

    @cached_property
    def longest_sum(self) -> int:
        """The most terms that a step adds up for one state, and that one state gives out."""
        inner = self.incoming.indptr[: self.size - self.sinks + 1]
        return int(np.diff(inner).max() + np.diff(self.pattern.indptr).max())
