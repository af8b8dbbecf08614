"""The distribution of a small chain after very many steps, by repeated squaring."""

from __future__ import annotations

import math

import numpy as np

from smc._kernels.uniformisation import poisson_weights
from smc._types import Array

# Terms of exp(x), x <= 1, after which the rest is below 1e-30.
_TERMS = 30
_GROUP = 6
# Ctrl-C is heard between products of about so many multiply-adds.
_LONGEST_PRODUCT = 5 * 10**9


class Squares:
    """The matrices M^(2^j), with M = P in discrete time and M = exp(P - I) in continuous time.

    `step` is the dense stochastic matrix P, and time is counted in its steps. Each square has its
    rows rescaled to sum to 1. Nothing is subtracted, so small probabilities keep their digits.
    """

    def __init__(self, step: Array, *, continuous: bool) -> None:
        self._step, self._continuous = step, continuous
        # Threads may share the squares: a longer tuple replaces this one.
        self._powers: tuple[Array, ...] = ()

    def at(self, start: Array, times: Array) -> Array:
        """The distribution from `start`, with one row for each finite time >= 0."""
        fractions, steps = np.modf(times)
        rows = np.tile(start, (len(times), 1))
        if self._continuous:
            rows = self._within_a_step(rows, fractions[:, None])
        for exponent in range(math.frexp(steps.max(initial=0))[1]):
            steps, odd = np.divmod(steps, 2)
            rows[odd == 1] = rows[odd == 1] @ self.power(exponent)
        return rows

    def integrals(self, start: Array, times: Array) -> Array:
        """The mean time in each state up to each time; in discrete time, the visits before it.

        The integral a(t) of the distribution satisfies a(s + t) = a(s) + a(t) M^s.
        """
        fractions, steps = np.modf(times)
        rows, whole = np.zeros((len(times), len(start))), start
        if self._continuous:
            vectors = [start]
            while len(vectors) < _TERMS:
                vectors.append(vectors[-1] @ self._step)
            # Before the time t, the chain spends the time P(Poisson(t) > k) between steps k, k + 1.
            weights = np.array([poisson_weights(t, 0, _TERMS) for t in (*fractions, 1.0)])
            *parts, whole = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1] @ vectors
            rows = np.array(parts)
        for exponent in range(math.frexp(steps.max(initial=0))[1]):
            steps, odd = np.divmod(steps, 2)
            rows[odd == 1] = whole + rows[odd == 1] @ self.power(exponent)
            whole = whole + whole @ self.power(exponent)
        return rows

    def matrix_at(self, time: float) -> Array:
        """M^time, from the squares of M^(time / 2^j), of which none is kept."""
        if not self._continuous:
            steps, result, square = int(time), np.eye(len(self._step)), self._step
            for digit in range(steps.bit_length()):
                square = _stochastic(_product(square, square)) if digit else square
                if steps >> digit & 1:
                    result = _product(result, square) if steps % 2**digit else square.copy()
            return result
        squarings = max(math.frexp(time)[1], 0)
        result = _stochastic(_exponential(self._step * math.ldexp(time, -squarings)))
        for _ in range(squarings):
            result = _stochastic(_product(result, result))
        return result

    def power(self, exponent: int) -> Array:
        """M^(2^exponent)."""
        powers = self._powers
        while len(powers) <= exponent:
            if powers:
                power = _product(powers[-1], powers[-1])
            else:
                power = _exponential(self._step) if self._continuous else self._step.copy()
            self._powers = powers = (*powers, _stochastic(power))
        return powers[exponent]

    def _within_a_step(self, rows: Array, fraction: Array) -> Array:
        total = term = rows
        for count in range(1, _TERMS):
            term = term @ self._step * (fraction / count)
            total = total + term
        return total * np.exp(-fraction)


def _product(left: Array, right: Array) -> Array:
    rows = _LONGEST_PRODUCT // right.size + 1
    if rows >= len(left):
        return left @ right
    return np.vstack([left[first : first + rows] @ right for first in range(0, len(left), rows)])


def _stochastic(matrix: Array) -> Array:
    """`matrix`, with its rows scaled in place to sum to 1."""
    matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix


def _exponential(matrix: Array) -> Array:
    """exp(matrix), by Horner's rule in matrix**6: nine products in place of twenty-nine."""
    powers = [np.eye(len(matrix)), matrix]
    while len(powers) <= _GROUP:
        powers.append(_product(powers[-1], matrix))
    weights = 1 / np.cumprod([1.0, *range(1, _TERMS)]).reshape(-1, _GROUP)
    total, *lower = np.tensordot(weights[::-1], powers[:_GROUP], axes=1)
    for group in lower:
        total = _product(total, powers[_GROUP]) + group
    return total
