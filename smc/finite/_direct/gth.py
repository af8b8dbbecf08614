"""Direct methods: GTH on a dense matrix, on a tree of fronts, or on a sequence of blocks."""

import numpy as np

from smc._kernels.finite import Fronts, busiest_state, gth_extended_range, solve_dense
from smc._types import Array, Indices
from smc.errors import InvalidOptionError, SizeLimitError
from smc.finite._direct.ordering import filled_pattern, grouped, levels, minimum_degree
from smc.finite._jumps import JumpChain, permuted, sources, time_shares

MAX_DIRECT_FLOPS = 1e13
MAX_DIRECT_ENTRIES = 1e9
MAX_WIDE_FLOPS = 1e11
MAX_WIDE_ENTRIES = 1e8

_CHEAP_WIDE_FLOPS = 1e8
# Decimal exponent of what underflow may take from a row, with room for many operations.
_LOG_UNDERFLOW = -320


def _unharmed(visits: Array, jumps: Array, exit_rates: Array, log_smallest: float) -> Array | None:
    """The distribution, unless underflow may have touched an entry above 10 ** log_smallest."""
    if not (jumps.max() < 1e290 and visits.max() < 1e290):
        return None
    pi = time_shares(visits, exit_rates)
    mode = pi.argmax()
    log_rates = np.log10(exit_rates)
    log_visit_error = _LOG_UNDERFLOW + np.log10(jumps.sum()) + np.log10(visits.sum())
    log_error = log_visit_error - np.log10(visits[mode]) + log_rates[mode] - log_rates
    allowed = np.log10(np.maximum(pi, 10.0**log_smallest)) - 13
    return pi if (log_error <= allowed).all() else None


def dense_gth(matrix: Array, exit_rates: Array) -> Array | None:
    """The distribution of an irreducible dense matrix; None if it needs `eliminate`'s care."""
    with np.errstate(over="ignore"):  # on the diagonal only, which is never read
        probabilities = matrix / exit_rates[:, None]
    np.fill_diagonal(probabilities, 0)
    # The last state must be a likely one: take the one that the state's number drifts towards.
    order = np.arange(len(matrix))
    swap = [int(np.cumsum(probabilities @ order - order).argmax()), -1]
    order[swap] = order[swap[::-1]]
    probabilities[swap] = probabilities[swap[::-1]]
    probabilities[:, swap] = probabilities[:, swap[::-1]]
    visits, jumps = solve_dense(probabilities)
    return _unharmed(visits[order], jumps, exit_rates, -290)


def eliminate(chain: JumpChain, fronts: Fronts, anchor: int | None = None) -> Array:
    """The distribution by multifrontal GTH, in wider numbers where floats would underflow."""
    if anchor is None:
        anchor = busiest_state(chain.outgoing, 2 * chain.size)
    log_smallest = -290 if fronts.flops < _CHEAP_WIDE_FLOPS else -250
    for _ in range(2):
        visits, jumps = fronts.solve(chain.outgoing, chain.incoming, anchor)
        pi = _unharmed(visits, jumps, chain.exit_rates, log_smallest)
        if pi is not None:
            return pi
        anchor = int(jumps.argmax())  # the state that is hardest to get away from
    if fronts.flops > MAX_WIDE_FLOPS or fronts.entries > MAX_WIDE_ENTRIES:
        raise SizeLimitError(
            "parts of the chain reach each other with probabilities below 1e-308, and elimination "
            f"in wider numbers is limited to {MAX_WIDE_FLOPS:.0e} flops and "
            f"{MAX_WIDE_ENTRIES:.0e} entries (this needs {fronts.flops:.1e} and "
            f"{fronts.entries:.1e}); solve the parts separately"
        )
    pi = np.empty(chain.size)
    pi[fronts.order] = gth_extended_range(
        permuted(chain.rates, fronts.order), filled_pattern(fronts)
    )
    return pi


def within_limits(fronts: Fronts | None, what: str) -> Fronts:
    """`fronts`, unless they are past the size limits of elimination."""
    if fronts is None or fronts.flops > MAX_DIRECT_FLOPS or fronts.entries > MAX_DIRECT_ENTRIES:
        raise SizeLimitError(
            f"{what} fills in past the limit of {MAX_DIRECT_FLOPS:.0e} flops or "
            f"{MAX_DIRECT_ENTRIES:.0e} entries; use method='multilevel'"
        )
    return fronts


def sparse_gth(chain: JumpChain) -> Array:
    """GTH in minimum-degree order."""
    fronts = minimum_degree(chain.graph, MAX_DIRECT_FLOPS)
    return eliminate(chain, within_limits(fronts, f"GTH on these {chain.size} states"))


def block_lu(chain: JumpChain, blocks: Indices | None) -> Array:
    """Block LU of a block-tridiagonal chain, with every diagonal rebuilt as in GTH."""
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
