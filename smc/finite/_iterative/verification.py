"""Checks of a converged iterate that do not rely on the method that gave it."""

import numpy as np
import scipy.sparse as sp

from smc._types import Array
from smc.finite._iterative.aggregation import EXACT_STATES, Hierarchy
from smc.finite._iterative.multilevel import Multilevel
from smc.finite._iterative.vectors import SIGNIFICANT, settle
from smc.finite._jumps import JumpChain, selected, time_shares

# Probabilities above this are right in relative terms, or the method fails.
SMALLEST_RESOLVED = 1e-250

# A cycle is taken to remove at least this share of the error that is left.
_LEAST_GAIN, _MOST_CYCLES = 0.05, 24
# Its cycles have no acceleration to hold them stable, so they are damped more.
_OMEGA = 0.75
# Far above what the floor of the iterates adds to a flow.
_RESOLVED_FLOW = 1e-5 * SIGNIFICANT
_HARMLESS_STAY = 1e30
_STAY_CYCLES = 100


def hidden_error(chain: JumpChain, y: Array, goal: float) -> float:
    """How far, in relative terms, aggregation on all scales moves the entries of y.

    A mode that a method barely touches leaves no trace in its steps: the weights of weakly
    coupled sets, or of two modes with a valley between them. Coarse chains show it at once.
    The cycles go on until the distance is past `goal`, or is sure to stay below it.
    """
    hierarchy = Hierarchy(chain.multisplitting, y, EXACT_STATES, omega=_OMEGA)
    moved, earlier, first = y.copy(), y.copy(), y.copy()
    for _ in range(_MOST_CYCLES):
        hierarchy.cycle(moved)
        first[:] = y
        move, distance = settle(moved, earlier), settle(moved, first)
        if not distance <= goal:
            return 2 * distance
        if (bound := distance + move / _LEAST_GAIN) <= goal:
            break
    return bound


def underflow_matters(chain: JumpChain, y: Array) -> bool:
    """Whether the answer may depend on flows too small for an iterate to hold.

    It does not if the states behind such flows are soon left, and are not slow.
    """
    incoming = chain.incoming
    if incoming.data.min() * y.min() > _RESOLVED_FLOW:
        return False
    resolved = incoming.data * y[incoming.indices] > _RESOLVED_FLOW
    if resolved.all():
        return False
    from scipy.sparse import csgraph

    _, part = csgraph.connected_components(selected(incoming, resolved), directed=False)
    beyond = part != part[y.argmax()]
    if not beyond.any():
        return False
    slow = time_shares(y, chain.exit_rates)[beyond].max() > SMALLEST_RESOLVED
    return bool(slow) or _is_trap(chain, beyond)


def _is_trap(chain: JumpChain, region: np.ndarray) -> bool:
    """Whether a stay in `region`, begun anywhere in it, can take very many jumps.

    With all other states as one, which leads to each of these, that is a stationary problem.
    """
    rates = chain.rates[region]
    exits = sp.csr_array(rates[:, ~region].sum(axis=1)[:, None])
    entries = sp.csr_array(np.ones((1, rates.shape[0])))
    visit = JumpChain(sp.block_array([[rates[:, region], exits], [entries, None]], format="csr"))
    y, previous = np.ones((2, visit.size))
    cycle = Multilevel(visit)
    for _ in range(_STAY_CYCLES):
        cycle(y)
        if settle(y, previous) < 1e-3:
            return bool(y.sum() > _HARMLESS_STAY * y[-1])
    return True
