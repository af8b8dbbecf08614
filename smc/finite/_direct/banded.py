"""GTH for chains whose moves stay within a narrow band, as given or after renumbering."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from smc._kernels.finite import BandFactors, ExtendedFactors, bandwidths
from smc._types import Array, Indices, Sparse
from smc.finite._jumps import JumpChain, compressed, permuted

MAX_BAND_ENTRIES = 3e8

# What ordering and multifrontal elimination cost at least, in multiply-adds of the band kernel.
_COST_PER_STATE, _COST_PER_MOVE = 5000, 100
# An entry of the band costs this many in the substitutions, and a multiply-add this many in
# extended range.
_COST_PER_ENTRY, _COST_IN_EXTENDED_RANGE = 8, 10
# SciPy's renumbering is quadratic in a state's number of neighbours.
_MOST_NEIGHBOURS = 200
# With more states than this at one distance from the first, no renumbering gives a narrow band.
_WIDEST_LAYER = 250


def _cost_on_fronts(rates: Sparse) -> float:
    """What a state costs at least in ordering and multifrontal elimination."""
    return _COST_PER_STATE + _COST_PER_MOVE * len(rates.data) / rates.shape[0]


class Band(NamedTuple):
    """Rates whose moves go at most `below` states down and `above` states up."""

    rates: Sparse
    below: int
    above: int
    order: Indices | None = None  # the chain's own number of each state, if that differs

    @classmethod
    def as_given(cls, matrix: Sparse) -> "Band | None":
        """`matrix` in its own order, if that is a narrow band."""
        band = cls(matrix, *bandwidths(matrix, _cost_on_fronts(matrix) / _COST_PER_ENTRY))
        return band if band.is_narrow() else None

    def is_narrow(self, slowdown: float = 1) -> bool:
        """Whether elimination in the band is faster than on a tree of fronts."""
        size, width = self.rates.shape[0], self.below + self.above
        cost = slowdown * self.below * self.above + _COST_PER_ENTRY * width
        return bool(
            cost <= _cost_on_fronts(self.rates) and slowdown * size * width <= MAX_BAND_ENTRIES
        )

    def extended_factors(self, row_defect: Array | None = None) -> ExtendedFactors | None:
        """The factors in extended-range floating point, if the band is narrow enough for that."""
        if not self.is_narrow(_COST_IN_EXTENDED_RANGE):
            return None
        offsets = [k for k in range(-self.below, self.above + 1) if k != 0]
        ones = np.ones((len(offsets), self.rates.shape[0]))
        pattern = compressed(sp.dia_array((ones, offsets), shape=self.rates.shape).tocsr())
        pattern.sort_indices()
        return ExtendedFactors(self.rates, pattern, row_defect)

    def to_band(self, values: Array) -> Array:
        """One value per state, from the chain's order to the band's."""
        return values if self.order is None else values[self.order]

    def to_chain(self, values: Array) -> Array:
        """One value per state, from the band's order to the chain's."""
        if self.order is None:
            return values
        result = np.empty_like(values)
        result[self.order] = values
        return result


def narrow_band(chain: JumpChain) -> Band | None:
    """The chain as a narrow band, in its own order or in that of reverse Cuthill-McKee."""
    if (band := Band.as_given(chain.matrix)) is not None:
        return band._replace(rates=chain.rates)
    if not chain.is_thin(_WIDEST_LAYER) or np.diff(chain.graph.indptr).max() > _MOST_NEIGHBOURS:
        return None
    from scipy.sparse import csgraph

    order = csgraph.reverse_cuthill_mckee(chain.graph, symmetric_mode=True)
    position = np.empty_like(order)
    position[order] = np.arange(chain.size)
    moves = position[chain.rates.indices] - np.repeat(position, np.diff(chain.rates.indptr))
    band = Band(chain.rates, max(-int(moves.min()), 0), max(int(moves.max()), 0), order)
    return band._replace(rates=permuted(chain.rates, order)) if band.is_narrow() else None


def banded_gth_as_given(matrix: Sparse) -> Array | None:
    """The distribution of a narrow band in which every state leads to the last; else None.

    Positive pivots show that there is one closed class, so the graph need not be searched.
    """
    if (band := Band.as_given(matrix)) is None:
        return None
    factors = BandFactors(matrix, band.below, band.above)
    return None if factors.underflow else factors.stationary()


def banded_gth(chain: JumpChain) -> Array | None:
    """The distribution, or None if the chain is no narrow band.

    Notes
    -----
    States are censored in order, q_ij += q_ik q_kj / d_k with d_k the sum of q_kj over j > k,
    which fills nothing outside the band. Then π_k = Σ_{i>k} π_i q_ik / d_k in extended range.
    With bandwidths p and q this takes 2 n p q flops and n p numbers.

    References
    ----------
    W. K. Grassmann, M. I. Taksar and D. P. Heyman, Operations Research 33, 1985.
    """
    band = narrow_band(chain)
    if band is None:
        return None
    factors = BandFactors(band.rates, band.below, band.above)
    if not factors.underflow:
        return band.to_chain(factors.stationary())
    del factors
    careful = band.extended_factors()
    return None if careful is None else band.to_chain(careful.stationary())
