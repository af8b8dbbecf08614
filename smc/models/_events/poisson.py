"""Poisson's equation Q h = η − f of a finite chain with one closed class, where η = π f."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smc._kernels.events import backward_sweep, drift
from smc.errors import ConvergenceError
from smc.finite._absorbing import AbsorbingSolver
from smc.finite._jumps import from_rows

if TYPE_CHECKING:
    from smc._types import Array, Sparse

_EPSILON = float(np.finfo(float).eps)
_MOST_ROUNDS = 6
# The iteration ends when each equation holds to this share of the sizes of its terms.
_RESIDUAL = 1e-13
# By how much one round of BiCGSTAB reduces the residual, and its most steps on a small chain.
_FIRST_REDUCTION, _LATER_REDUCTION, _MOST_STEPS = 1e-9, 1e-6, 600


class Solved(NamedTuple):
    """A solution h, up to a constant, and an estimate from above of the error of each entry.

    h is the sum of the `parts`. They are kept apart since their sum would round away the small
    differences between neighbouring states, which are what derivatives are made of.
    """

    parts: tuple[Array, ...]
    mean: float
    errors: Array
    method: str

    @property
    def h(self) -> Array:
        return np.sum(self.parts, axis=0)


class PoissonSolver:
    """Solves for any f, from the `rates` off the diagonal and the stationary vector `pi`.

    Notes
    -----
    Let r be the likeliest state, τ the mean times to reach it, and a the mean of the integral of f
    until then. Then η is the mean reward of a cycle over its mean length, and h = a − η τ. Both
    solves are free of subtraction, but that difference cancels. Solving again for the residual, on
    the same factors, wins the digits back. A chain that is too costly to eliminate gets BiCGSTAB
    on the Gauss-Seidel operator instead, refined in the same way.
    """

    def __init__(self, rates: Sparse, pi: Array, *, iterate: bool) -> None:
        self.rates, self._pi, self._iterate = rates, pi, iterate
        self.reference = int(pi.argmax())

    def solutions(self, f: Array) -> Iterator[Solved]:
        """One solution or more, each better than the one before."""
        if self._iterate and (solved := self._by_iteration(f)) is not None:
            yield solved
        else:
            yield from self._by_cycles(f)

    def roughly(self, f: Array) -> Solved:
        """A solution with a few digits, for a bound."""
        if self._iterate and (h := self._krylov(f - self._pi @ f, 1e-3)) is not None:
            return Solved((h,), float(self._pi @ f), np.zeros(len(f)), "bicgstab")
        return next(self._by_cycles(f))

    def _by_cycles(self, f: Array) -> Iterator[Solved]:
        parts: tuple[Array, ...] = ()
        residual, mean, best = f, 0.0, np.inf
        for _ in range(_MOST_ROUNDS):
            with np.errstate(over="ignore", invalid="ignore"):
                h, change, errors, method = self._correction(residual)
                weighted = float(self._pi @ errors)
            if not weighted < best / 10:
                break
            parts, mean, best = (*parts, h), mean + change, weighted
            yield Solved(parts, mean, errors, method)
            residual = residual - change + drift(self.rates, h)[0]
        if not parts:
            raise ConvergenceError(
                "Poisson's equation cannot be solved in doubles: some states take more than 1e300 "
                "units of time to reach the likeliest one."
            )

    @cached_property
    def _until_reference(self) -> AbsorbingSolver:
        """The chain that is absorbed from the reference state, at rate 1."""
        rates, size = self.rates, len(self._pi)
        first, last = rates.indptr[self.reference : self.reference + 2]
        ends, row_defect = rates.indptr.copy(), np.zeros(size)
        ends[self.reference + 1 :] -= last - first
        row_defect[self.reference] = 1
        data, indices = (np.concatenate([x[:first], x[last:]]) for x in (rates.data, rates.indices))
        return AbsorbingSolver(from_rows(data, indices, ends), row_defect)

    def _earned(self, b: Array) -> tuple[Array, float, float, str]:
        """For b ≥ 0: the reward until the reference, that of a cycle, their error, the method."""
        others = b.copy()
        others[self.reference] = 0
        x, method, error = self._until_reference.solve_column(others)
        out = slice(*self.rates.indptr[self.reference : self.reference + 2])
        return (
            x,
            b[self.reference] + self.rates.data[out] @ x[self.rates.indices[out]],
            error,
            method,
        )

    @cached_property
    def _times(self) -> tuple[Array, float, float, str]:
        return self._earned(np.ones(len(self._pi)))

    def _correction(self, b: Array) -> tuple[Array, float, Array, str]:
        times, cycle, error, method = self._times
        h, errors, mean = np.zeros(len(b)), np.zeros(len(b)), 0.0
        for sign in (1, -1):
            if (part := np.maximum(sign * b, 0)).any():
                rewards, of_cycle, own_error, _ = self._earned(part)
                expected = of_cycle / cycle * times
                h += sign * (rewards - expected)
                errors += (error + own_error) * (rewards + 2 * expected)
                mean += sign * of_cycle / cycle
        return h, mean, errors, method

    def _by_iteration(self, f: Array) -> Solved | None:
        """None if it does not converge."""
        parts: tuple[Array, ...] = ()
        mean = float(self._pi @ f)
        residual, sizes = f - mean, np.abs(f) + abs(mean)
        for _ in range(_MOST_ROUNDS):
            if (
                h := self._krylov(residual, _LATER_REDUCTION if parts else _FIRST_REDUCTION)
            ) is None:
                break
            change, term_sizes = drift(self.rates, h)
            parts, residual, sizes = (*parts, h), residual + change, sizes + term_sizes
            # The mean of the residual is the error that π has brought into η.
            shift = float(self._pi @ residual)
            mean, residual = mean + shift, residual - shift
            if len(parts) > 1 and (np.abs(residual) <= _RESIDUAL * sizes).all():
                return Solved(parts, mean, np.abs(h) * 1000 * _LATER_REDUCTION, "bicgstab")
            # Rounding noise in the large equations must not hide the errors of the small ones.
            if len(parts) > 1:
                residual = np.where(np.abs(residual) <= 16 * _EPSILON * sizes, 0, residual)
                residual -= self._pi @ residual
        return None

    @cached_property
    def _mean_stays(self) -> Array:
        exit_rates = self.rates @ np.ones(len(self._pi))
        return np.divide(1, exit_rates, out=np.zeros(len(exit_rates)), where=exit_rates > 0)

    def _krylov(self, b: Array, reduction: float) -> Array | None:
        """A solution of the singular but consistent system -Q h = b, or None."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        def change_in_a_sweep(h: Array) -> Array:
            swept = h.copy()
            backward_sweep(self.rates, self._mean_stays, None, swept)
            return np.subtract(h, swept, out=swept)

        source = np.zeros(len(b))
        backward_sweep(self.rates, self._mean_stays, b, source)
        if not (scale := np.abs(source).max()):
            return source
        operator = LinearOperator(self.rates.shape, change_in_a_sweep, dtype=float)
        # On a grid in three dimensions, the steps grow like its side.
        steps = max(_MOST_STEPS, int(10 * len(b) ** (1 / 3)))
        with np.errstate(all="ignore"):
            h, failure = bicgstab(operator, source / scale, rtol=reduction, maxiter=steps)
        return None if failure or not np.isfinite(h).all() else scale * (h - h[self.reference])
