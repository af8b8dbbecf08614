"""Direct methods: GTH on a dense matrix, on a tree of fronts, or on a sequence of blocks."""

import numpy as np

from smc._kernels.finite import Elimination, ExtendedFactors, Fronts, busiest_state, solve_dense
from smc._types import Array, Indices, Sparse
from smc.errors import InvalidOptionError, SizeLimitError
from smc.finite._direct.costs import fits_in_memory
from smc.finite._direct.ordering import Ordering, filled_pattern, grouped, levels
from smc.finite._jumps import JumpChain, permuted, sources, time_shares

MAX_DIRECT_FLOPS = 1e13
MAX_EXTENDED_FLOPS = 1e11
MAX_EXTENDED_ENTRIES = 1e8

_CHEAP_EXTENDED_FLOPS = 1e8
# Decimal exponent of what underflow may take from a row, with a margin for many operations.
LOG_UNDERFLOW = -320


def _unless_underflowed(
    visits: Array, jumps: Array, exit_rates: Array, log_smallest: float
) -> Array | None:
    """The distribution, unless underflow may have touched an entry above 10 ** log_smallest."""
    if not (jumps.max() < 1e290 and visits.max() < 1e290):
        return None
    pi = time_shares(visits, exit_rates)
    mode = pi.argmax()
    log_rates = np.log10(exit_rates)
    log_visit_error = LOG_UNDERFLOW + np.log10(jumps.sum()) + np.log10(visits.sum())
    log_error = log_visit_error - np.log10(visits[mode]) + log_rates[mode] - log_rates
    allowed = np.log10(np.maximum(pi, 10.0**log_smallest)) - 13
    return pi if (log_error <= allowed).all() else None


def dense_gth(matrix: Array, exit_rates: Array) -> Array | None:
    """The distribution of an irreducible dense matrix; None if underflow may have changed it."""
    with np.errstate(over="ignore"):  # on the diagonal only, which is never read
        probabilities = matrix / exit_rates[:, None]
    np.fill_diagonal(probabilities, 0)
    # The last state must be a likely one: take the one that the state's number drifts towards.
    order = np.arange(len(matrix))
    likely = int(np.cumsum(probabilities @ order - order).argmax())
    pair, swapped = [likely, -1], [-1, likely]
    order[pair] = order[swapped]
    probabilities[pair] = probabilities[swapped]
    probabilities[:, pair] = probabilities[:, swapped]
    visits, jumps = solve_dense(probabilities)
    return _unless_underflowed(visits[order], jumps, exit_rates, -290)


def eliminate(chain: JumpChain, fronts: Fronts, anchor: int | None = None) -> Array:
    """The distribution by multifrontal GTH, in extended range where doubles would underflow.

    Notes
    -----
    Removing state k leaves the censored chain p_ij += p_ik p_kj / d_k, where d_k is the sum of
    p_kj over the remaining j ≠ k; afterwards y_k = Σ y_i p_ik / d_k in reverse order. States with
    the same neighbours are removed together, from a dense front, in matrix products. The cost is
    ``fronts.flops``: of order n^1.5 on a plane grid and n² on a cubic one.

    References
    ----------
    W. K. Grassmann, M. I. Taksar and D. P. Heyman, Operations Research 33, 1985.
    J. W. H. Liu, The multifrontal method for sparse matrix solution, SIAM Review 34, 1992.
    """
    if anchor is None:
        anchor = busiest_state(chain.matrix, chain.exit_rates, 2 * chain.size)
    log_smallest = -290 if fronts.flops < _CHEAP_EXTENDED_FLOPS else -250
    for _ in range(2):
        visits, jumps = Elimination(fronts, chain.outgoing, chain.incoming, anchor).stationary()
        pi = _unless_underflowed(visits, jumps, chain.exit_rates, log_smallest)
        if pi is not None:
            return pi
        anchor = int(jumps.argmax())  # the state that is hardest to get away from
    pi = np.empty(chain.size)
    pi[fronts.order] = extended_factors(chain.rates, fronts).stationary()
    return pi


def extended_factors(
    rates: Sparse, fronts: Fronts, row_defect: Array | None = None
) -> ExtendedFactors:
    """The factors in extended-range floating point, with the states in the order of `fronts`."""
    if fronts.flops > MAX_EXTENDED_FLOPS or fronts.entries > MAX_EXTENDED_ENTRIES:
        raise SizeLimitError(
            "parts of the chain reach each other with probabilities below 1e-308, and elimination "
            f"in extended-range floating point is limited to {MAX_EXTENDED_FLOPS:.0e} flops and "
            f"{MAX_EXTENDED_ENTRIES:.0e} entries (this needs {fronts.flops:.1e} and "
            f"{fronts.entries:.1e}); solve the parts separately"
        )
    if row_defect is not None:
        row_defect = row_defect[fronts.order]
    return ExtendedFactors(permuted(rates, fronts.order), filled_pattern(fronts), row_defect)


def within_limits(
    fronts: Fronts | None, what: str, remedy: str = "use method='multilevel'", triangles: int = 1
) -> Fronts:
    """`fronts`, unless their elimination needs too many flops or too much memory."""
    if fronts is None or fronts.flops > MAX_DIRECT_FLOPS:
        raise SizeLimitError(
            f"{what} fills in past the limit of {MAX_DIRECT_FLOPS:.0e} flops; {remedy}"
        )
    if not fits_in_memory(fronts, triangles):
        raise SizeLimitError(
            f"{what} fills in {8e-9 * triangles * fronts.entries:.3g} GB, past the limit of half "
            f"the memory that this process may use; {remedy}"
        )
    return fronts


def sparse_gth(chain: JumpChain, ordering: Ordering) -> Array:
    """GTH in minimum-degree order."""
    fronts = ordering.within(MAX_DIRECT_FLOPS)
    return eliminate(chain, within_limits(fronts, f"GTH on these {chain.size} states"))


def block_lu(chain: JumpChain, blocks: Indices | None) -> Array:
    """Block LU of a block-tridiagonal chain, with every diagonal rebuilt as in GTH.

    Notes
    -----
    U_0 = Q_00 and U_k = Q_kk + Q_k,k-1 (-U_k-1)^-1 Q_k-1,k; then π_k-1 = π_k Q_k,k-1 (-U_k-1)^-1.
    Each block is one front of `eliminate`. A block of m states costs at most 14 m³ / 3 flops.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, section 4.
    """
    if blocks is None:
        blocks = levels(chain.graph)
    start, end = blocks[sources(chain.rates)], blocks[chain.rates.indices]
    if (far := np.flatnonzero(np.abs(end - start) > 1)).size:
        raise InvalidOptionError(
            f"method='lu' needs a block-tridiagonal chain, but block {start[far[0]]} of the "
            f"partition (counted from 0) leads to block {end[far[0]]}; leave the partition out to "
            "have one found, or use method='gth'"
        )
    fronts = Fronts(chain.graph, *grouped(blocks))
    return eliminate(chain, within_limits(fronts, f"block LU on these {chain.size} states"))
