"""The relations between G, R and U when there are three blocks."""

import numpy as np

from smc._kernels.linalg import gth_inverse, matmul
from smc._types import Array
from smc.equations._equation import Equation


def _fundamental(equation: Equation, returns: Array) -> Array:
    """(-U)^-1 for U = C_1 + `returns`; NaN if U is singular."""
    loss = equation.row_defect + equation.masses[0]
    if not equation.stochastic:
        loss += equation.masses[2] - returns.sum(1)
    inverse = gth_inverse(equation.blocks[1] + returns, loss)
    return np.full_like(returns, np.nan) if inverse is None else inverse


def g_from_r(equation: Equation, r: Array) -> Array:
    """G = (-U)^-1 C_0, with U = C_1 + R C_0."""
    down = equation.blocks[0]
    return matmul(_fundamental(equation, matmul(r, down)), down)


def r_from_g(equation: Equation, g: Array) -> Array:
    """R = C_2 (-U)^-1, with U = C_1 + C_2 G."""
    up = equation.blocks[2]
    return matmul(up, _fundamental(equation, matmul(up, g)))
