"""Repeated squaring, for chains that are small and stiff."""

import math

import numpy as np

from smc._core.absorption import Absorption
from smc._types import Array
from smc.timing._evolution.dynamics import EPS, Dynamics, Snapshots
from smc.timing._progress import Progress

MAX_SQUARING_ENTRIES = 2e8

# Dense multiply-adds that take as long as a sparse one.
_DENSE_SPEED = 20
_FIRST_PRODUCTS, _ROWS_AT_ONCE = 10, 2**22


class Squaring:
    """π(t) from the matrices exp(2^j Q / Λ), or P^(2^j).

    Notes
    -----
    Each is the square of the one before, with its rows scaled to sum to 1. Nothing is subtracted,
    so small probabilities keep their digits. The cost is log2(Λt) + 10 products of n × n matrices.
    """

    def __init__(self, dynamics: Dynamics, start: Array, functions: Array | None) -> None:
        self._dynamics, self._functions, self._squares = dynamics, functions, 0
        matrix = dynamics.rates.toarray()
        np.fill_diagonal(matrix, dynamics.stay if dynamics.discrete else -dynamics.exit_rates)
        self._absorption = Absorption(
            np.append(start, 0), matrix, np.zeros(len(start)), continuous=not dynamics.discrete
        )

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
        rate = self._dynamics.uniformisation_rate
        squares = np.log2(rate * times[rows] + 1)
        while size > 300 and self._squares < squares.max() - 1:
            self._absorption.at(np.array([2.0**self._squares / rate]))
            self._squares += 1
            progress.show("squaring", self._squares, math.ceil(squares.max()))
        for some in np.array_split(rows, 1 + len(rows) * size // _ROWS_AT_ONCE):
            values = self._absorption.at(times[some])[:, :-1]
            result.values[some] = values if self._functions is None else values @ self._functions
        result.note(rows, "squaring", 0.0, (squares + _FIRST_PRODUCTS) * (size + 4) * EPS)
