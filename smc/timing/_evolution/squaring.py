"""Repeated squaring, for chains that are small and stiff."""

import math

import numpy as np

from smc._core.progress import Progress
from smc._core.squares import Squares
from smc._types import Array
from smc.timing._evolution.dynamics import EPS, Dynamics, Quantity, Snapshots

MAX_SQUARING_ENTRIES = 2e8

# Dense multiply-adds that take as long as a sparse one.
_DENSE_SPEED = 20
_FIRST_PRODUCTS, _ROWS_AT_ONCE = 10, 2**22


def squaring_error(steps: Array, size: int) -> Array:
    """An estimate of the relative error of each probability after so many steps."""
    return (np.log2(steps + 1) + _FIRST_PRODUCTS) * (size + 4) * EPS


class Squaring:
    """π(t) from the matrices exp(2^j Q / Λ), or P^(2^j).

    Notes
    -----
    Each is the square of the one before, with its rows scaled to sum to 1. Nothing is subtracted,
    so small probabilities keep their digits. The cost is log2(Λt) + 10 products of n × n matrices.
    """

    def __init__(self, dynamics: Dynamics, start: Array, quantity: Quantity) -> None:
        self._dynamics, self._start, self._quantity = dynamics, start, quantity
        self._squares = Squares(dynamics.dense_step(), continuous=not dynamics.discrete)

    @staticmethod
    def cost(dynamics: Dynamics, time: float) -> float:
        """In sparse multiply-adds; infinite if the squares would not fit."""
        products = math.log2(dynamics.uniformisation_rate * time + 1) + _FIRST_PRODUCTS
        if products * dynamics.size**2 > MAX_SQUARING_ENTRIES:
            return math.inf
        return products * (dynamics.size**3 / _DENSE_SPEED + 3e4)

    def run(self, result: Snapshots, times: Array, progress: Progress) -> None:
        """Fill in the pending rows."""
        rows, size = result.pending, self._dynamics.size
        steps = self._dynamics.uniformisation_rate * times
        squares = np.log2(steps[rows] + 1)
        for exponent in range(int(squares.max()) - 1):
            self._squares.power(exponent)
            progress.show("squaring", exponent + 1, math.ceil(squares.max()))
        for some in np.array_split(rows, 1 + len(rows) * size // _ROWS_AT_ONCE):
            result.values[some] = self._after(steps[some])
        result.note(rows, "squaring", 0.0, squaring_error(steps[rows], size))

    def _after(self, steps: Array) -> Array:
        if self._quantity == "average":
            return self._squares.integrals(self._start, steps) / steps[:, None]
        vectors = self._squares.at(self._start, steps)
        return self._dynamics.masses_of(vectors) if self._quantity == "masses" else vectors
