"""The Sylvester equation Tᵀ X + X U = -R for two generators, solved without subtraction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smc._kernels.linalg import gth_inverse
from smc._kernels.phase_type import add_kronecker
from smc._types import Array
from smc.errors import ConvergenceError

# Up to so many pairs of phases, the Kronecker sum is inverted.
_DIRECT_PAIRS = 200
_MOST_SQUARINGS = 200
_NEGLIGIBLE = 1e-20


class Rates(NamedTuple):
    """A generator, with its diagonal, whose rows sum to -exits."""

    moves: Array
    exits: Array


class Occupation:
    """Two independent chains start in the pairs of phases R. X is their time in each pair.

    Notes
    -----
    With θ the largest rate, the Cayley transforms A = (θ + T)(θ - T)^-1 and B, the same of U, are
    substochastic, and X = Σ_j (Aᵀ)^j Y B^j with Y = 2θ (θ - T)^-ᵀ R (θ - U)^-1. Each squaring of A
    and B doubles the terms of that sum. What their rows lack of 1 is carried apart, so that slow
    phases keep their digits.
    """

    def __init__(self, first: Rates, second: Rates) -> None:
        self._inverse: Array | None = None
        self._squares: list[tuple[Array, Array]] = []
        size = len(first.exits) * len(second.exits)
        if size <= _DIRECT_PAIRS:
            pairs = np.zeros((size, size))
            add_kronecker(pairs, first.moves, None)
            add_kronecker(pairs, None, second.moves)
            self._inverse = time_in_phases(pairs, np.add.outer(first.exits, second.exits).ravel())
            return
        rate = -min(first.moves.diagonal().min(), second.moves.diagonal().min())
        (left, a), (self._right, b) = _cayley(first, rate), _cayley(second, rate)
        self._left = 2 * rate * left.T
        while a.moves.sum(axis=1).max() * b.moves.sum(axis=1).max() > _NEGLIGIBLE:
            if len(self._squares) == _MOST_SQUARINGS:
                raise ConvergenceError(_NEVER_ENDS)
            self._squares.append((a.moves.T, b.moves))
            a, b = _squared(a), _squared(b)

    def __call__(self, starts: Array) -> Array:
        if self._inverse is not None:
            return starts.ravel().dot(self._inverse).reshape(starts.shape)
        times = self._left @ starts @ self._right
        for a, b in self._squares:
            times += a @ times @ b
        return times


_NEVER_ENDS = (
    "A time in this queue is too long for floating point: the queue is too close to unstable, or "
    "its phases change too rarely."
)


def time_in_phases(moves: Array, exits: Array) -> Array:
    """The fundamental matrix, by GTH elimination. The diagonal of `moves` is not read."""
    inverse = gth_inverse(np.ascontiguousarray(moves), np.ascontiguousarray(exits))
    if inverse is None:
        raise ConvergenceError(_NEVER_ENDS)
    return inverse


def _cayley(rates: Rates, rate: float) -> tuple[Array, Rates]:
    """(θ - T)^-1, and the Cayley transform with what its rows lack of 1."""
    resolvent = time_in_phases(rates.moves, rates.exits + rate)
    transform = (rates.moves + rate * np.eye(len(resolvent))) @ resolvent
    return resolvent, _rescaled(transform, 2 * resolvent @ rates.exits)


def _squared(step: Rates) -> Rates:
    return _rescaled(step.moves @ step.moves, step.exits + step.moves @ step.exits)


def _rescaled(step: Array, lacking: Array) -> Rates:
    rows = lacking < 0.5
    step[rows] *= ((1 - lacking[rows]) / step[rows].sum(axis=1))[:, None]
    step[step < 1e-150] = 0  # their products would be slow, subnormal numbers
    return Rates(step, lacking)
