"""The backward differentiation formula of order 5, for stiff chains whose rates vary smoothly."""

import math
from functools import cached_property

import numpy as np

from smc._core.progress import Progress
from smc._kernels.finite import bandwidths
from smc._kernels.timing import implicit_steps
from smc._types import Array, Sparse
from smc.errors import SizeLimitError
from smc.finite._direct.absorbing import AbsorbingSystem, EliminationPlan
from smc.finite._jumps import compressed
from smc.timing._evolution.interpolation import interpolated
from smc.timing._varying.generators import Generators
from smc.timing._varying.leg import Leg
from smc.timing._varying.schedule import Piece

# A step of length h solves y_n (137/60 I - h Q) = _WEIGHTS · (y_(n-5), ..., y_(n-1)).
_LEADING, _WEIGHTS = 137 / 60, np.array([1 / 5, -5 / 4, 10 / 3, -5, 5])
_ORDER = len(_WEIGHTS)
# The rows that a path needs for its next step, its error and its interpolation.
HISTORY = _ORDER + 2
# The integral over the last interval of the polynomial through six points (Adams and Moulton).
_QUADRATURE = np.array([27, -173, 482, -798, 1427, 475]) / 1440
# The defect that a step may have, and the steps that are taken with one length.
STEP_TOL, _BLOCK = 3e-13, 60
_WIDEST_BAND = 2500  # the product of the two bandwidths


def defects(path: Array) -> Array:
    """For each row from the seventh on, the 1-norm of its defect h^6 y^(6) / 6."""
    sizes: Array = np.abs(_differences(len(path)) @ path).sum(axis=1)
    return sizes / (_ORDER + 1)


def _differences(rows: int) -> Array:
    return _SIXTH_DIFFERENCES[: rows - _ORDER - 1, :rows]


_SIXTH_DIFFERENCES = np.diff(np.eye(HISTORY + _BLOCK), _ORDER + 1, axis=0)


class Implicit:
    """Advances by steps whose length follows the distribution, however fast the rates are.

    Notes
    -----
    Each step factors γI - Q(t) by GTH elimination, which keeps the slow rates exact. A block of
    steps has one length, and its sixth differences give the defect of each step. The chain does
    not increase the 1-norm, so the sum of the defects estimates the error from above. That error
    is absolute, so tiny probabilities are not resolved.
    """

    def __init__(self, generators: Generators) -> None:
        self._generators, self._inner = generators, generators.size - generators.sinks
        self._below, self._above = bandwidths(self._within(generators.pattern))
        self._is_banded = max(self._below, 1) * max(self._above, 1) <= _WIDEST_BAND

    def _within(self, rates: Sparse) -> Sparse:
        return compressed(rates[: self._inner, : self._inner]) if self._generators.sinks else rates

    @cached_property
    def step_cost(self) -> float:
        """In sparse multiply-adds; infinite if the chain is too large to eliminate."""
        if self._is_banded:
            below, above = self._below, self._above
            return self._inner * (15 + 2 * (below + above) + below * above / 2) + 2000
        try:
            # Each step orders its states anew.
            return 2 * sum(EliminationPlan(self._within(self._generators.pattern)).cost()) + 1e6
        except SizeLimitError:
            return math.inf

    def run(
        self,
        piece: Piece,
        history: Leg,
        now: float,
        step: float,
        times: Array,
        work: float,
        progress: Progress,
    ) -> Leg | None:
        """The distributions at `times`, or None if that takes more than this much `work`.

        `history` has HISTORY rows that lie `step` apart, and the last of them is at the time `now`.
        """
        size, integrate = self._generators.size, bool(len(history.integrals))
        # Each row is a distribution, followed by its integral if that is asked for.
        past = np.hstack([history.vectors, history.integrals]) if integrate else history.vectors
        found, done, error = np.empty((len(times), past.shape[1])), 0, 0.0
        while done < len(times):
            count = int(min(_BLOCK, (times[-1] - now) / step + 1))
            if (work := work - count * self.step_cost) < 0:
                return None
            path = self._block(piece, past[:, :size], now, step, count)
            errors = defects(path[1:])
            good = int(np.append(errors <= STEP_TOL, False).argmin())
            path, error = path[: HISTORY + good], error + float(errors[:good].sum())
            if integrate:
                path = np.hstack([path, _integrals(path, past[:, size:], step)])
            now += good * step
            if (reached := int(times.searchsorted(now, "right"))) > done:
                places = len(path) - 1 - (now - times[done:reached]) / step
                found[done:reached], done = interpolated(path, places, HISTORY), reached
            largest = max(float(errors[good : good + 1].max(initial=errors[-4:].max())), 1e-20)
            ratio = 0.85 * (STEP_TOL / largest) ** (1 / (_ORDER + 1))
            ratio = min(ratio, (len(path) - 1) / (HISTORY - 1), piece.length / 16 / step)
            ratio = ratio if good == count else min(max(ratio, 0.2), 0.8)
            places = len(path) - 1 - ratio * np.arange(HISTORY)[::-1]
            past, step = interpolated(path, places, HISTORY), step * ratio
            progress.show("implicit steps at time", min(now, piece.end), piece.end)
        found = np.maximum(found, 0)
        integrals = found[:, size:] if integrate else history.integrals
        error = 2 * (error + STEP_TOL) + history.truncation
        return Leg(found[:, :size], integrals, error, history.rounding, "bdf")

    def _block(self, piece: Piece, past: Array, now: float, step: float, count: int) -> Array:
        """`past`, and `count` more rows."""
        generators, shift, weights = self._generators, _LEADING / step, _WEIGHTS / step
        path = np.empty((HISTORY + count, generators.size))
        path[:HISTORY] = past
        factors = np.ones((count, 1 + len(piece.polynomials)))
        factors[:, 1:] = piece.at(now + step * np.arange(1, count + 1))
        rows, inner = path[HISTORY - _ORDER :], self._inner
        if self._is_banded:
            band = generators.sinks, self._below, self._above
            implicit_steps(
                generators.pattern, generators.values, *band, factors, shift, weights, rows
            )
            return path
        for m in range(count):
            rates = generators.held_at(factors[m, 1:]).rates
            exits, known = rates[:inner, inner:], weights @ rows[m : m + _ORDER] / shift
            plan = EliminationPlan(self._within(rates))
            stays = shift * AbsorbingSystem(plan, exits.sum(axis=1) + shift).solve_row(
                known[:inner]
            )
            rows[m + _ORDER] = np.append(stays, known[inner:] + stays @ exits / shift)
        return path


def _integrals(path: Array, past: Array, step: float) -> Array:
    """The integral of `path` up to each of its rows, given those for the first HISTORY."""
    points = len(_QUADRATURE)
    parts = [_QUADRATURE @ path[k - points + 1 : k + 1] for k in range(HISTORY, len(path))]
    return np.vstack([past, past[-1] + step * np.cumsum(parts, axis=0)]) if parts else past
