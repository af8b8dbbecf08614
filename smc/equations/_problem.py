"""What an algorithm is given, and what it gives back."""

from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import Monitor, Outcome
from smc._types import Array
from smc.equations._equation import Equation
from smc.equations._settings import Settings


class Problem(NamedTuple):
    """An equation to solve. `start` is in its own coordinates, or None for the default."""

    equation: Equation
    settings: Settings
    monitor: Monitor
    start: Array | None = None

    def start_or_default(self) -> Array:
        """The start; by default ρ(G) I, or zero after a shift."""
        if self.start is not None:
            return self.start
        return np.eye(self.equation.size) * spectral_radius(self.equation)


class MethodResult(NamedTuple):
    """The last iterate, how the algorithm ended, and anything more that the user should know."""

    x: Array
    outcome: Outcome
    remark: str = ""


def spectral_radius(equation: Equation) -> float:
    """That of the minimal solution; zero where it is not known."""
    if equation.is_shifted or np.isnan(equation.inner.log):
        return 0.0
    return equation.inner.value
