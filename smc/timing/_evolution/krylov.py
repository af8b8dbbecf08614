"""The shift-and-invert Arnoldi method, for chains in continuous time that are large and stiff."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smc._core.progress import Progress
from smc._types import Array
from smc.errors import ConvergenceError
from smc.finite._direct.absorbing import AbsorbingSystem, EliminationPlan
from smc.finite._jumps import compressed, permuted
from smc.timing._evolution.dynamics import Dynamics, Quantity, Snapshots
from smc.timing._evolution.interpolation import interpolated

# The method takes over from uniformisation after this many steps.
FIRST_STEPS = 64

# A segment is at most this many times as long as the time before it, in which the fast modes died.
_GROWTH = 7
_SHIFT = 12  # γ times the length of a segment
_USUAL_BASIS, _LARGEST_BASIS, _CHECK_EVERY = 40, 64, 4
_GOAL, _ACCEPTED = 2e-13, 5e-12
_GRID, _STENCIL = 1024, 10

# The (3, 4) Padé approximant of e^x, less 1, is -Π (x - zero) / (x - pole).
_NUMERATOR, _DENOMINATOR = np.array([0, 4, 60, 360, 840]), np.array([1, -16, 120, -480, 840])
_ZEROS, _POLES = np.roots(_NUMERATOR - _DENOMINATOR), np.roots(_DENOMINATOR)

# Gives a quantity at an early time, which uniformisation reaches in a few steps.
Early = Callable[[float, Quantity], Array]


class Segment(NamedTuple):
    """From `begin` on, π(begin + j length / J) = coefficients[j] @ basis, for j = 0, ..., J."""

    begin: float
    length: float
    coefficients: Array
    basis: Array
    error: float  # with that of all earlier segments

    @property
    def end(self) -> float:
        return self.begin + self.length

    def at(self, times: Array) -> Array:
        return np.maximum(self._coefficients_at(times) @ self.basis, 0)

    def integral(self, time: float) -> Array:
        """Of π from `begin` to `time`, by Gauss's rule on panels of 16 intervals of the grid."""
        panels = _GRID // 8
        nodes, weights = np.polynomial.legendre.leggauss(_STENCIL)
        width = (time - self.begin) / panels
        times = self.begin + width * (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel()
        coefficients = np.tile(weights * width / 2, panels) @ self._coefficients_at(times)
        return np.maximum(coefficients @ self.basis, 0)

    def _coefficients_at(self, times: Array) -> Array:
        places = (times - self.begin) / self.length * (len(self.coefficients) - 1)
        return interpolated(self.coefficients, places, _STENCIL)


class Position(NamedTuple):
    """How far the method has come."""

    time: float
    vector: Array
    length: float  # of the segment to try next
    error: float = 0.0
    work: float = 0.0
    integral: Array | None = None  # of π up to `time`, if averages are asked for


def _projected_path(hessenberg: Array, intervals: int) -> Array:
    """Row j is e_0 exp(j A / intervals), with A = _SHIFT (I - H^-1), for j = 0, ..., intervals.

    A fast mode makes H nearly singular, so the approximant is written without its inverse.
    """
    identity = np.eye(len(hessenberg))
    scaled = _SHIFT / intervals * (hessenberg - identity)  # A H / intervals
    product = -identity.astype(complex)
    for zero, pole in zip(_ZEROS, _POLES, strict=True):
        product = product @ np.linalg.solve(scaled - pole * hessenberg, scaled - zero * hessenberg)
    # The change over 1, 2, 4, ... intervals: (I + D)² = I + (2 D + D²)
    change, path = product.real.copy(), identity[:1]
    while len(path) < intervals:
        path = np.vstack([path, path + path @ change])
        change = 2 * change + change @ change
    return np.vstack([path, path[0] + change[0]])


class Krylov:
    """Advances in segments of growing length h, each in a Krylov space of (γI - Q)^-1, γ = 12 / h.

    Notes
    -----
    Arnoldi's process gives V R ≈ H V for the stochastic matrix R = γ (γI - Q)^-1, and then
    π(t + τ) ≈ ‖π(t)‖ e_0 exp(γτ (I - H^-1)) V. The size of V does not depend on the fastest rate,
    and the GTH factors of γI - Q keep the slow rates exact. Each segment costs one factorisation
    and about 40 solves, and there are about log8(Λt) of them. The error is estimated from the
    change that four more vectors make; it is absolute, so tiny probabilities are not resolved.

    References
    ----------
    J. van den Eshof and M. Hochbruck, Preconditioning Lanczos approximations to the matrix
    exponential, SIAM Journal on Scientific Computing 27, 2006.
    """

    def __init__(self, dynamics: Dynamics, quantity: Quantity) -> None:
        self._dynamics, self._quantity = dynamics, quantity
        # Absorbing states stay out of the elimination, where they would widen a band.
        moving = dynamics.exit_rates > 0
        self._moving, self._absorbing = np.flatnonzero(moving), np.flatnonzero(~moving)
        self._exits = compressed(dynamics.rates[self._moving][:, self._absorbing])
        self._plan = EliminationPlan(permuted(dynamics.rates, self._moving.astype(np.int32)))
        self._factor_cost, solve_cost = self._plan.cost()
        self._vector_cost = solve_cost + _USUAL_BASIS * dynamics.size + 1e6
        self.first_time = FIRST_STEPS / dynamics.uniformisation_rate
        # Masses are asked for again and again, so their segments are kept, each with the work done
        # before it. Every call makes the same ones, and publishes more of them in one assignment.
        self._kept: tuple[tuple[tuple[float, Segment], ...], Position] | None = None

    def cost(self, time: float) -> float:
        """In sparse multiply-adds, if no segment has to be shortened."""
        segments = math.log(max(time / self.first_time, 1), _GROWTH + 1) + 1
        return segments * (self._factor_cost + _USUAL_BASIS * self._vector_cost)

    def run(
        self, result: Snapshots, times: Array, work: float, early: Early, progress: Progress
    ) -> None:
        """Fill in the pending rows, as far as this much `work` goes."""
        rows = result.pending
        goal = float(times[rows].max())
        segments, position = self._kept or ((), self._first_position(early))
        for work_before, segment in segments:
            if work_before < work and segment.begin < goal:
                self._fill(result, rows, times, segment, None)
        while position.time < goal and position.work < work:
            keep, before = self._quantity == "masses", position
            left = math.inf if keep else (goal - position.time) * (1 + 1e-9)
            found, position = self._advanced(position, min(position.length, left))
            if found is not None:
                if keep:
                    masses = found.coefficients @ self._dynamics.masses_of(found.basis)
                    found = found._replace(coefficients=masses, basis=np.eye(masses.shape[1]))
                    segments = (*segments, (before.work, found))
                    self._kept = segments, position
                self._fill(result, rows, times, found, before.integral)
            progress.show("Krylov steps at time", min(position.time, goal), goal)

    def _first_position(self, early: Early) -> Position:
        time = self.first_time
        integral = time * early(time, "average") if self._quantity == "average" else None
        return Position(time, early(time, "distribution"), _GROWTH * time, integral=integral)

    @staticmethod
    def _fill(
        result: Snapshots, rows: np.ndarray, times: Array, segment: Segment, before: Array | None
    ) -> None:
        """The rows whose times lie in the segment; as averages, given the integral `before` it."""
        inside = rows[(times[rows] >= segment.begin) & (times[rows] <= segment.end)]
        if inside.size:
            if before is None:
                result.values[inside] = segment.at(times[inside])
            else:
                result.values[inside] = [(before + segment.integral(t)) / t for t in times[inside]]
            result.note(inside, "krylov", segment.error, 0.0)

    def _advanced(self, position: Position, length: float) -> tuple[Segment | None, Position]:
        """Advance by `length`, or else shorten the next try."""
        coefficients, basis, error = self._arnoldi(position.vector, length)
        work = position.work + self._factor_cost + len(basis) * self._vector_cost
        if not error <= _ACCEPTED:
            if length / 3 * self._dynamics.uniformisation_rate < 1e-3:
                raise ConvergenceError(f"the Krylov method stalled at time {position.time:g}.")
            return None, position._replace(length=length / 3, work=work)
        error = position.error + 2 * error + _GOAL
        segment = Segment(position.time, length, coefficients, basis, error)
        vector, integral = coefficients[-1] @ basis, position.integral
        if integral is not None:
            integral = integral + segment.integral(segment.end)
        easy = len(basis) <= _USUAL_BASIS + 2 * _CHECK_EVERY
        length = min(_GROWTH * segment.end, length * (_GROWTH + 1 if easy else 1.2))
        return segment, Position(segment.end, vector / vector.sum(), length, error, work, integral)

    def _arnoldi(self, vector: Array, length: float) -> tuple[Array, Array, float]:
        """The coefficients and the basis of a segment, and its error in the 1-norm."""
        shift, size = _SHIFT / length, float(np.linalg.norm(vector))
        system = AbsorbingSystem(self._plan, self._exits.sum(axis=1) + shift)
        basis = np.empty((_LARGEST_BASIS + 1, len(vector)))
        hessenberg = np.zeros((_LARGEST_BASIS, _LARGEST_BASIS + 1))
        basis[0], sums = vector / size, np.zeros(_LARGEST_BASIS)
        earlier, error = np.zeros((_GRID + 1, 0)), math.inf
        for count in range(1, _LARGEST_BASIS + 1):
            latest, new = basis[count - 1], basis[count]
            sums[count - 1] = size * np.abs(latest).sum()
            # new = latest R
            stays = system.solve_row(latest[self._moving])
            new[self._moving] = shift * stays
            new[self._absorbing] = latest[self._absorbing] + stays @ self._exits
            for _ in range(2):
                overlaps = basis[:count] @ new
                new -= overlaps @ basis[:count]
                hessenberg[count - 1, :count] += overlaps
            rest = hessenberg[count - 1, count] = np.linalg.norm(new)
            invariant = _SHIFT * rest * math.sqrt(len(vector)) * size < _GOAL / 10
            if invariant or count % _CHECK_EVERY == 0:
                with np.errstate(all="ignore"):  # a Ritz value may be unstable for a while
                    path = _projected_path(hessenberg[:count, :count], _GRID)
                    gaps = path - np.pad(earlier, ((0, 0), (0, count - earlier.shape[1])))
                    previous, error = (
                        error,
                        0.0 if invariant else (np.abs(gaps) @ sums[:count]).max(),
                    )
                earlier = path
                if error <= _GOAL or previous / 2 < error <= _ACCEPTED:
                    break
            new /= rest
        with np.errstate(all="ignore"):
            # A finer grid shows an oscillation that is too fast for the approximant.
            finer = _projected_path(hessenberg[:count, :count], 2 * _GRID)
            error += (np.abs(finer[::2] - path)[8:] @ sums[:count]).max()
        return size * finer, basis[:count], float(error)
