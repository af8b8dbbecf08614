"""Linear systems with the generator of an absorbing chain, by GTH elimination."""

from functools import cached_property

import numpy as np

from smc._kernels.finite import BandFactors, Elimination, ExtendedFactors, Fronts
from smc._types import Array, Sparse
from smc.finite._direct.banded import narrow_band
from smc.finite._direct.costs import affordable_flops, fits_in_memory, likely_within
from smc.finite._direct.gth import (
    LOG_UNDERFLOW,
    MAX_DIRECT_FLOPS,
    extended_factors,
    within_limits,
)
from smc.finite._direct.ordering import Ordering
from smc.finite._jumps import JumpChain, compressed, with_values

# A column takes two iterative solves, and the factors mostly serve several columns.
_ITERATIONS_SAVED = 6


class EliminationPlan:
    """An order of elimination for these `rates`, which serves any row defects."""

    def __init__(self, rates: Sparse) -> None:
        self.chain = JumpChain(rates)
        self.band = narrow_band(self.chain)

    @cached_property
    def _cheap_fronts(self) -> Fronts | None:
        budget = _ITERATIONS_SAVED * affordable_flops(self.chain)
        if not likely_within(self.chain, budget):
            return None
        fronts = Ordering(self.chain.graph).within(budget)
        return fronts if fronts is not None and fits_in_memory(fronts, triangles=2) else None

    def is_cheap(self) -> bool:
        """Whether elimination is expected to take less time than an iteration."""
        return self.band is not None or self._cheap_fronts is not None

    @cached_property
    def fronts(self) -> Fronts:
        return self._cheap_fronts or within_limits(
            Ordering(self.chain.graph).within(MAX_DIRECT_FLOPS),
            f"elimination of these {self.chain.size} states",
            "lump or truncate the chain",
            triangles=2,
        )

    def cost(self) -> tuple[float, float]:
        """Roughly the times of a factorisation and of a solve, in sparse multiply-adds."""
        size = self.chain.size
        if self.band is not None:
            below, above = self.band.below, self.band.above
            return size * (50 + below * above / 3), size * (20 + below + above)
        return 500 * size + self.fronts.flops / 10, 50 * size + 2 * self.fronts.entries


class AbsorbingSystem:
    """The factors of -T, where T has the plan's rates off its diagonal and T 1 = -row_defect.

    Every state must lead to one with a positive defect.

    Notes
    -----
    Each pivot is the sum of the rates that remain in its row and of its defect, which is
    eliminated like a column. Nothing is subtracted, so that for b ≥ 0 each entry of (-T)^-1 b has
    a small relative error. The cost is that of the stationary vector by GTH.

    References
    ----------
    D. P. Heyman and A. Reeves, ORSA Journal on Computing 1, 1989.
    """

    def __init__(self, plan: EliminationPlan, row_defect: Array) -> None:
        self._plan, self._row_defect = plan, row_defect

    @cached_property
    def _in_band(self) -> BandFactors:
        band = self._plan.band
        assert band is not None
        return BandFactors(band.rates, band.below, band.above, band.to_band(self._row_defect))

    @cached_property
    def _leaving(self) -> Array:
        return self._plan.chain.exit_rates + self._row_defect

    @cached_property
    def _on_fronts(self) -> Elimination:
        rates = self._plan.chain.rates
        jumps = with_values(rates, rates.data / np.repeat(self._leaving, np.diff(rates.indptr)))
        exits = self._row_defect / self._leaving
        return Elimination(self._plan.fronts, jumps, compressed(jumps.T), -1, exits)

    @cached_property
    def _jump_counts(self) -> Array:
        return self._on_fronts.jump_counts()

    @cached_property
    def _extended_in_band(self) -> ExtendedFactors | None:
        band = self._plan.band
        assert band is not None
        return band.extended_factors(band.to_band(self._row_defect))

    @cached_property
    def _extended_on_fronts(self) -> ExtendedFactors:
        return extended_factors(self._plan.chain.rates, self._plan.fronts, self._row_defect)

    @property
    def underflow(self) -> bool:
        """Whether the factors in doubles lost a pivot or an entry, so that `solve_row` fails."""
        return (self._on_fronts if self._plan.band is None else self._in_band).underflow

    def solve_column(self, b: Array) -> Array:
        """(-T)^-1 b for a finite b ≥ 0. Entries beyond the range of doubles are infinite."""
        if (band := self._plan.band) is not None:
            factors = self._extended_in_band if self._in_band.underflow else self._in_band
            if factors is not None:
                return band.to_chain(factors.solve_column(band.to_band(b)))
        if not self._on_fronts.underflow:
            with np.errstate(all="ignore"):
                rewards = b / self._leaving
                x = self._on_fronts.solve_column(rewards)
                # If each jump earns something, x itself bounds the number of jumps.
                jumps = (
                    x / rewards.min()
                    if rewards.min() > 1e-30 * rewards.max()
                    else self._jump_counts
                )
                # Underflow moves a probability of 1e-320 in each jump to some other state.
                log_error = LOG_UNDERFLOW + np.log10(jumps) + np.log10(x.max())
                if x.max() < 1e300 and (log_error <= np.log10(np.maximum(x, 1e-250)) - 13).all():
                    return x
        order, x = self._plan.fronts.order, np.empty(len(b))
        x[order] = self._extended_on_fronts.solve_column(b[order])
        return x

    def solve_row(self, b: Array) -> Array:
        """b (-T)^-1 for any b of norm about 1, if all defects are far above underflow."""
        if (band := self._plan.band) is not None:
            return band.to_chain(self._in_band.solve_row(band.to_band(b)))
        return self._on_fronts.solve_row(b) / self._leaving
