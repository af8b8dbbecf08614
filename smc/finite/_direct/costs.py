"""When elimination costs less than iteration. All costs are counted, and none is timed."""

from smc._kernels.finite import Fronts
from smc.finite._direct.memory import allowed_bytes
from smc.finite._jumps import JumpChain

# Flops of elimination that take as long as the usual multilevel cycles, per transition. Larger
# chains need more cycles, and run their elimination in larger and faster products.
FLOPS_PER_TRANSITION, _REFERENCE_STATES = 1e4, 20_000
ALWAYS_AFFORDABLE_FLOPS = 1e9
USUAL_CYCLES = 25
# Elimination on a grid takes about this many times the cube of its widest cross-section.
_FLOPS_PER_CUBED_WIDTH = 20
_ALWAYS_FITTING_ENTRIES = 1e7
# The rest is for the chain, the stack of fronts and the user's own data.
_SHARE_OF_MEMORY = 0.5


def affordable_flops(chain: JumpChain, cycles: int = USUAL_CYCLES) -> float:
    """The flops of an elimination that takes as long as so many multilevel cycles."""
    growth = max(chain.size / _REFERENCE_STATES, 1) ** 0.5
    flops = max(FLOPS_PER_TRANSITION * growth * chain.transitions, ALWAYS_AFFORDABLE_FLOPS)
    return flops * cycles / USUAL_CYCLES


def likely_within(chain: JumpChain, flops: float) -> bool:
    """Whether elimination may take at most `flops`: a forecast, for which no ordering is needed.

    The states at one distance from the first divide the chain, and end up in a dense front. On
    a tree they do not, and the forecast is far too high.
    """
    return chain.is_thin((flops / _FLOPS_PER_CUBED_WIDTH) ** (1 / 3))


def fits_in_memory(fronts: Fronts, triangles: int = 1) -> bool:
    """Whether there is memory for the factors: L alone for π, L and U for an absorbing chain."""
    entries = triangles * fronts.entries
    return entries <= _ALWAYS_FITTING_ENTRIES or 8 * entries <= _SHARE_OF_MEMORY * allowed_bytes()
