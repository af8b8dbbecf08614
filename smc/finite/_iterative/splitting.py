"""Iterations from matrix splittings: power, Jacobi, Gauss-Seidel, SOR and block SOR."""

import numpy as np
import scipy.sparse as sp

from smc._kernels.finite import Factors, jacobi_sweep
from smc._types import Array, Indices, Sparse
from smc.errors import InvalidOptionError, SizeLimitError
from smc.finite._direct.ordering import Ordering, filled_pattern, grouped
from smc.finite._iterative.vectors import FLOOR, ROUNDING, Step, Sweep
from smc.finite._jumps import JumpChain, compressed, permuted, selected, sources, symmetric_graph

MAX_BLOCK_FLOPS = 1e11
MAX_BLOCK_ENTRIES = 2e8


def jacobi(chain: JumpChain, omega: float | Array) -> Step:
    """JOR, with one relaxation factor or one for each state.

    Notes
    -----
    y ← y + ω (y P - y), at one multiply-add per transition.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, section 5.
    """
    factors, before = np.full(chain.size, omega, float), np.empty(chain.size)
    split = chain.multisplitting

    def step(y: Array) -> None:
        before[:] = y
        split.each(lambda *part: jacobi_sweep(split.incoming, y, before, factors, *part))

    return step


def power(chain: JumpChain, omega: float) -> Step:
    """The power method on I + omega Q / max(d): on the jump chain, JOR weighted by d."""
    return jacobi(chain, omega * chain.exit_rates / chain.exit_rates.max())


def point_sweep(chain: JumpChain, *, backward: bool = False) -> Sweep:
    """SOR: y_i ← y_i + ω (Σ_j y_j P_ji - y_i) for each i in turn. At ω = 1 it is Gauss-Seidel."""
    return lambda y, omega: chain.multisplitting.sweep(y, FLOOR, omega, backward=backward)


class BlockSweep:
    """Block SOR for the splitting -Q = M - N, with M block triangular.

    `lagged` is what N holds beyond the jumps to earlier blocks: Rose's D(N) and L(N).

    Notes
    -----
    For each block b in turn, y_b ← y_b + ω ((Σ_(c≠b) y_c P_cb) (I - P_bb)^-1 - y_b). The blocks
    are factored once, without subtractions; a sweep costs a multiply-add per entry of the factors.

    References
    ----------
    U. R. Krieger, Numerical solution methods for large finite Markov chains, section 5.
    """

    def __init__(self, chain: JumpChain, blocks: Indices, lagged: Sparse | None = None) -> None:
        jumps, extra = chain.outgoing, np.zeros(chain.size)
        if lagged is not None:
            lagged = compressed(sp.diags_array(1 / chain.exit_rates) @ lagged)
            extra = lagged.sum(axis=1)
            jumps = _remainder(jumps, lagged)
        inside = blocks[sources(jumps)] == blocks[jumps.indices]
        within, across = selected(jumps, inside), selected(jumps, ~inside)
        fronts = Ordering(symmetric_graph(within), merge=False).within(MAX_BLOCK_FLOPS)
        if fronts is None or fronts.entries > MAX_BLOCK_ENTRIES:
            raise SizeLimitError(
                f"factoring the partition's blocks is past the limit of {MAX_BLOCK_FLOPS:.0e} "
                f"flops or {MAX_BLOCK_ENTRIES:.0e} entries; use smaller blocks"
            )
        by_block, self._first = grouped(blocks[fronts.order])
        self._order = fronts.order[by_block]
        self._factors = Factors(
            permuted(within, self._order),
            permuted(filled_pattern(fronts), by_block),
            (across.sum(axis=1) + extra)[self._order],
        )
        self._across = permuted(compressed(across.T), self._order)
        self._lagged = None if lagged is None else permuted(compressed(lagged.T), self._order)

    def __call__(self, y: Array, omega: float) -> None:
        ordered = y[self._order]
        source = np.zeros(len(y)) if self._lagged is None else self._lagged @ ordered
        self._factors.block_sweep(self._across, self._first, ordered, source, omega)
        y[self._order] = ordered


def _remainder(jumps: Sparse, lagged: Sparse) -> Sparse:
    """The jumps that stay in M."""
    moved = lagged - sp.diags_array(lagged.diagonal())
    excess = sp.coo_array(moved - (1 + ROUNDING) * jumps)
    if (wrong := np.flatnonzero(excess.data > 0)).size:
        raise InvalidOptionError(
            f"splitting[{excess.row[wrong[0]]}, {excess.col[wrong[0]]}] exceeds the chain's own "
            "entry; off the diagonal, a regular splitting can only defer rates that are there"
        )
    kept = compressed(jumps - moved)
    return selected(kept, kept.data > 0)
