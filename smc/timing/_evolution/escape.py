"""How likely a window of levels is left by a given time, without following the chain that far."""

import math

from smc._types import Array
from smc.finite._direct.absorbing import AbsorbingSystem, EliminationPlan

# Past this many steps, solving on a window that proves too small costs more than the bound.
MANY_STEPS = 3000


def may_escape(
    plan: EliminationPlan, escapes: Array, exits: Array, start: Array, time: float, tol: float
) -> bool:
    """False if the chain surely takes one of the `escapes` by `time` with a chance below `tol`.

    Notes
    -----
    Chernoff's bound is P(T ≤ t) ≤ e^(γt) E[e^(-γT)], and E[e^(-γT)] = start (γI - Q)^-1 escapes
    takes one GTH elimination. In discrete time the same holds with (1 + γ)^t ≤ e^(γt). The bound is
    convex in γ, which is raised for as long as that helps.
    """
    if not escapes.any():
        return False
    least = math.inf
    for exponent in (1, 8, 64, 500):
        system = AbsorbingSystem(plan, escapes + exits + exponent / time)
        bound = math.exp(exponent) * float(start @ system.solve_column(escapes))
        if bound <= tol or bound >= least:
            return bound > tol
        least = bound
    return True
