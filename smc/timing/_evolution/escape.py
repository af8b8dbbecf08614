"""How likely a window is left by a given time, without following the chain that far."""

import math
from typing import NamedTuple

from smc._types import Array, Sparse
from smc.finite._absorbing import AbsorbingSolver

# Past this many steps, solving on a window that proves too small costs more than the bound.
MANY_STEPS = 3000


class Escape(NamedTuple):
    """A bound on the probability of an escape, and the discounted chain that gave it."""

    probability: float
    solver: AbsorbingSolver
    factor: float

    def occupation(self, start: Array) -> Array:
        """Weights of the states, whose flow through the escapes is the bound."""
        return self.factor * self.solver.solve_row(start).x


def escape_bound(
    rates: Sparse, escapes: Array, exits: Array, start: Array, time: float, tol: float
) -> Escape:
    """For taking one of the `escapes` by `time`, before any of the `exits`. `tol` is low enough.

    Notes
    -----
    Chernoff's bound is P(T ≤ t) ≤ e^(γt) E[e^(-γT)], and E[e^(-γT)] = start (γI - Q)^-1 escapes
    takes one solve. In discrete time the same holds with (1 + γ)^t ≤ e^(γt). The bound is convex
    in γ, which is raised for as long as that helps.
    """
    best = None
    for exponent in (1, 8, 64, 500):
        solver, factor = (
            AbsorbingSolver(rates, escapes + exits + exponent / time),
            math.exp(exponent),
        )
        found = Escape(factor * float(start @ solver.solve_column(escapes).x), solver, factor)
        if best is not None and found.probability >= best.probability:
            break
        best = found
        if best.probability <= tol:
            break
    assert best is not None
    return best
