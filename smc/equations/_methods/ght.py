"""The iteration of Gail, Hantler and Taylor, on the first block row of a regrouped chain's G."""

from __future__ import annotations

import numpy as np

from smc._kernels.linalg import matmul
from smc._kernels.methods import FirstRow, iterate
from smc._types import Array
from smc.equations._methods.functional import LINEAR_LIMIT, LINEAR_TOLERANCE
from smc.equations._problem import MethodResult, Problem
from smc.errors import InvalidOptionError


def ght(problem: Problem) -> MethodResult:
    """The natural iteration of a chain that jumps down by up to N levels, on m rows only.

    Notes
    -----
    The regrouped G is Γ^N, where Γ is the block companion matrix of its first block row
    g = [G_N, ..., G_1]. In discrete time that row is the limit of::

        g ← [A_-N, ..., A_-1] + A_0 g + A_1 g Γ + A_2 g Γ² + ....

    A step costs 2 K N m³ operations for K such blocks, and convergence is linear.

    References
    ----------
    Gail, Hantler and Taylor, "Non-skip-free M/G/1 and G/M/1 type Markov chains", Adv. Appl. Probab.
    29 (1997).
    """
    equation, settings = problem.equation, problem.settings
    if settings.max_down > 1 and settings.dual not in ("auto", "none"):
        raise InvalidOptionError(
            "method='ght' works on the chain's own blocks and takes no dual. Use dual='none'."
        )
    m = equation.size // settings.max_down
    moves = np.hstack(list(equation.blocks[:, :m]))
    reach = max(np.flatnonzero(moves.any(0))[-1] // m, settings.max_down) + 1
    steps = 1 / (equation.scales[:m] * equation.uniformisation_rate)
    step = FirstRow(np.ascontiguousarray(moves[:, : reach * m]), settings.max_down, steps)
    tol, limit = settings.tolerance(LINEAR_TOLERANCE), settings.iterations(LINEAR_LIMIT)
    first_row, outcome = iterate(step, problem.start_or_default()[:m], tol, limit, problem.monitor)
    return MethodResult(_from_first_row(first_row), outcome)


def _from_first_row(first_row: Array) -> Array:
    """Each block row is the one before it times the companion matrix of the first."""
    m, size = first_row.shape
    g = np.empty((size, size))
    g[:m] = first_row
    for top in range(m, size, m):
        before = g[top - m : top]
        g[top : top + m] = matmul(before[:, -m:], first_row)
        g[top : top + m, m:] += before[:, :-m]
    return g
