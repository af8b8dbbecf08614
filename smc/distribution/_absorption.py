"""How much of an absorbing chain is left at a given time, without subtractions."""

import math

import numpy as np

from smc._types import Array

# Terms of exp(x), x <= 1, after which the rest is below 1e-30.
_TERMS = 30
_GROUP = 6


class Absorption:
    """Advance a distribution by repeated squaring of a stochastic matrix.

    The absorbing state is kept as the last one, and rows are rescaled to 1 after each squaring.
    Both a tiny absorbed mass and a tiny remainder then keep their relative accuracy, at any
    stiffness. In continuous time the matrix is the uniformised exponential of one short step.
    """

    def __init__(self, start: Array, matrix: Array, exit: Array, *, continuous: bool) -> None:
        self._start = start
        self._continuous = continuous
        self._rate = -matrix.diagonal().min() if continuous else 1.0
        self._jump = np.eye(len(start))
        self._jump[:-1] = np.column_stack([matrix, exit]) / self._rate
        if continuous:
            self._jump[:-1, :-1] += np.eye(len(exit))
        self._powers: list[Array] = []

    def at(self, times: Array) -> Array:
        """One row for each finite time >= 0: the phases, then the absorbed mass."""
        fractions, steps = np.modf(times * self._rate)
        rows = np.tile(self._start, (len(times), 1))
        if self._continuous:
            rows = self._flow(rows, fractions[:, None])
        for exponent in range(math.frexp(steps.max(initial=0))[1]):
            steps, odd = np.divmod(steps, 2)
            rows[odd == 1] = rows[odd == 1] @ self._power(exponent)
        return rows

    def _power(self, exponent: int) -> Array:
        while len(self._powers) <= exponent:
            if self._powers:
                power = self._powers[-1] @ self._powers[-1]
            elif self._continuous:
                power = self._exponential()
            else:
                power = self._jump
            self._powers.append(power / power.sum(axis=1, keepdims=True))
        return self._powers[exponent]

    def _exponential(self) -> Array:
        """exp(jump), by Horner's rule in jump**6: nine products in place of twenty-nine."""
        powers = [np.eye(len(self._jump)), self._jump]
        while len(powers) <= _GROUP:
            powers.append(powers[-1] @ self._jump)
        weights = 1 / np.cumprod([1.0, *range(1, _TERMS)]).reshape(-1, _GROUP)
        total, *lower = np.tensordot(weights[::-1], powers[:_GROUP], axes=1)
        for group in lower:
            total = total @ powers[_GROUP] + group
        return total

    def _flow(self, rows: Array, fraction: Array) -> Array:
        total = term = rows
        for count in range(1, _TERMS):
            term = term @ self._jump * (fraction / count)
            total = total + term
        return total * np.exp(-fraction)
