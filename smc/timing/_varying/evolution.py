"""Follows a distribution through a schedule, and chooses a method for each piece of it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from smc._core.progress import Progress
from smc._types import Array
from smc.errors import ConvergenceError, SizeLimitError
from smc.timing._evolution.choice import MAX_WORK, Evolution
from smc.timing._evolution.dynamics import EPS, Quantity, Snapshots
from smc.timing._varying.generators import Generators
from smc.timing._varying.implicit import HISTORY, STEP_TOL, Implicit, defects
from smc.timing._varying.leg import Leg
from smc.timing._varying.schedule import Piece, Schedule
from smc.timing._varying.series import MOST_STEPS, uniformised

# Work is counted in sparse multiply-adds. So much is spent to keep the digits of small
# probabilities: as a rule, and when they are asked for.
_WORTH_IT, _WORTH_IT_IF_ASKED = 3e7, 3e10
# The implicit steps that a smooth piece typically takes, and the gain that they must promise.
_IMPLICIT_STEPS, _LEAST_GAIN = 1000, 2
# Uniformisation takes so many steps before them, in which the fastest modes die.
_FIRST_STEPS = 600
# In discrete time, a piece of fewer steps is not worth a sweep of its own.
_FEW_STEPS = 50
_MOST_TIMES = 256  # in one sweep, which has a row of weights for each


class VaryingEvolution:
    """The distribution, or its average, of a chain whose rates follow a `schedule`.

    If `precise`, small probabilities have been asked for.
    """

    def __init__(
        self,
        generators: Generators,
        schedule: Schedule,
        tol: float,
        quantity: Quantity = "distribution",
        *,
        precise: bool = False,
    ) -> None:
        self.generators, self._pieces, self._tol = generators, schedule.pieces, tol
        self._integrate = quantity == "average"
        work = sum(self._sweep_cost(piece) for piece in self._pieces if not piece.is_constant)
        self._is_expensive = work > (_WORTH_IT_IF_ASKED if precise else _WORTH_IT)
        if work > MAX_WORK and _IMPLICIT_STEPS * self._implicit.step_cost > MAX_WORK:
            raise SizeLimitError(
                f"these rates take {work:.1e} operations to follow, past the limit of "
                f"{MAX_WORK:.0e}. Take a shorter time, or give the scale as (times, values)."
            )

    @cached_property
    def _implicit(self) -> Implicit:
        return Implicit(self.generators)

    def _fastest(self, piece: Piece) -> float:
        return self.generators.fastest(piece.at(np.linspace(piece.begin, piece.end, 5)).max(axis=0))

    def _sweep_cost(self, piece: Piece) -> float:
        generators, terms = self.generators, piece.polynomials.shape[1]
        step_cost = generators.incoming.nnz + generators.size * (2 + terms / 3)
        return float(1.3 * self._fastest(piece) * piece.length * step_cost)

    def at(self, start: Array, times: Array, progress: Progress) -> Snapshots:
        """One row for each of `times`, which lie within the schedule."""
        distinct, place = np.unique(times, return_inverse=True)
        result, done = Snapshots.empty(len(distinct), len(start)), int(distinct[0] == 0)
        method = usual = "powers" if self.generators.time == "discrete" else "uniformisation"
        result.values[:done] = start
        result.note(np.arange(done), method, 0.0, 0.0)
        integral, truncation, rounding = np.zeros(len(start)), 0.0, 0.0
        for stops, leg in self._legs(start, distinct[done:], progress):
            truncation, rounding = truncation + leg.truncation, rounding + leg.rounding
            rows = np.arange(done, distinct.searchsorted(stops[-1], "right"))
            if self._integrate:
                totals = integral + leg.integrals
                result.values[rows], integral = (totals / stops[:, None])[: len(rows)], totals[-1]
            else:
                result.values[rows] = leg.vectors[: len(rows)]
            # A row is named after the last other method, since that has the larger error.
            method, done = method if leg.method == usual else leg.method, done + len(rows)
            result.note(rows, method, truncation, rounding)
            progress.show("changing rates at time", stops[-1], distinct[-1])
        return Snapshots(*(column[place] for column in result))

    def _legs(self, vector: Array, times: Array, progress: Progress) -> Iterator[tuple[Array, Leg]]:
        """Each leg, with its stops: those of `times` that lie in it, and its end."""
        end = float(times.max(initial=0))
        pending = [(piece, True) for piece in reversed(self._pieces) if piece.begin < end]
        while pending:
            piece, is_whole = pending.pop()
            piece = piece if piece.end <= end else piece.part(piece.begin, end)
            inside = slice(times.searchsorted(piece.begin, "right"), times.searchsorted(piece.end))
            stops = np.append(times[inside], piece.end)
            # Each leg may leave out its share of the tolerance.
            tol = max(self._tol * (piece.length / end + 1 / len(self._pieces)) / 4, 1e-290)
            leg = self._leg(piece, is_whole, vector, stops, tol, progress)
            if leg is None:
                middle = piece.begin + piece.length / 2
                if not piece.begin < middle < piece.end:
                    raise ConvergenceError(f"the rates change too fast at time {middle:g}.")
                pending.append((piece.part(middle, piece.end), False))
                pending.append((piece.part(piece.begin, middle), False))
                continue
            vector = leg.vectors[-1]
            yield stops, leg

    def _leg(
        self,
        piece: Piece,
        is_whole: bool,
        start: Array,
        stops: Array,
        tol: float,
        progress: Progress,
    ) -> Leg | None:
        """None if the piece has to be halved."""
        generators, factors = self.generators, piece.polynomials[:, 0]
        if generators.time == "discrete":
            generators.require_probabilities(factors, piece.begin)
            if piece.length <= _FEW_STEPS:
                return self._by_products(piece, start, stops)
            return self._with_constant_rates(piece, start, stops, tol, progress)
        leg = None
        if piece.is_constant and 1.02 * generators.fastest(factors) * piece.length > MOST_STEPS:
            leg = self._with_constant_rates(piece, start, stops, tol, progress)
        elif is_whole and self._is_expensive and not piece.is_constant:
            leg = self._by_implicit_steps(piece, start, stops, tol, progress)
        if leg is None and len(stops) <= _MOST_TIMES:
            leg = uniformised(generators, piece, start, stops, self._integrate, tol)
        if leg is None:
            return None
        return leg._replace(rounding=leg.rounding + self._misfit(piece, start, leg))

    def _misfit(self, piece: Piece, start: Array, leg: Leg) -> float:
        """What the errors of the polynomials can do, at the mean rates of the leg's two ends.

        If an event happens N times and its rate is off by the share δ, the distribution of the
        paths changes by at most 2δN, and by Pinsker's inequality also by at most δ √(2N).
        """
        if not piece.errors.any():
            return 0.0
        counts = self.generators.exit_rates[1:] @ (start + leg.vectors[-1]) * piece.length
        least = piece.at(np.linspace(piece.begin, piece.end, 9)).min(axis=0)
        return float(piece.errors @ np.minimum(counts, 2 * np.sqrt(counts / (least + 1e-100))))

    def _with_constant_rates(
        self, piece: Piece, start: Array, stops: Array, tol: float, progress: Progress
    ) -> Leg:
        dynamics, times = self.generators.held_at(piece.polynomials[:, 0]), stops - piece.begin
        found = [Evolution(dynamics, start, tol).at(times, progress)]
        integrals = np.empty((0, len(start)))
        if self._integrate:
            found.append(Evolution(dynamics, start, tol, "average").at(times, progress))
            integrals = found[1].values * times[:, None]
        truncation = max(float(each.truncation.max()) for each in found)
        rounding = max(float(each.rounding.max()) for each in found)
        return Leg(found[0].values, integrals, truncation, rounding, found[0].methods[-1])

    def _by_products(self, piece: Piece, start: Array, stops: Array) -> Leg:
        """A few steps in discrete time."""
        generators, path = self.generators, [start]
        factors = np.append(1, piece.polynomials[:, 0])
        for _ in range(int(piece.length)):
            change = generators.incoming @ np.outer(factors, path[-1]).ravel()
            path.append(np.maximum(path[-1] + change, 0))
        steps, rows = (stops - piece.begin).astype(int), np.array(path)
        integrals = np.cumsum(rows, axis=0)[steps - 1] if self._integrate else rows[:0]
        rounding = piece.length * (generators.longest_sum + 2) * EPS
        return Leg(rows[steps], integrals, 0.0, rounding, "powers")

    def _by_implicit_steps(
        self, piece: Piece, start: Array, stops: Array, tol: float, progress: Progress
    ) -> Leg | None:
        """Uniformisation gives them their first rows. None if they do not pay."""
        work, rate = self._sweep_cost(piece), self._fastest(piece)
        if work < _LEAST_GAIN * _IMPLICIT_STEPS * self._implicit.step_cost:
            return None
        lead = piece.part(piece.begin, piece.begin + min(_FIRST_STEPS / rate, piece.length / 8))
        early = int(stops.searchsorted(lead.end))
        for step in lead.length / 8 * 0.1 ** np.arange(1, 6):
            times = np.append(stops[:early], lead.end - step * np.arange(HISTORY)[::-1])
            first = uniformised(self.generators, lead, start, times, self._integrate, tol)
            if first is not None and defects(first.vectors[early:]).max() <= STEP_TOL:
                break
        else:
            return None
        history = first._replace(vectors=first.vectors[early:], integrals=first.integrals[early:])
        most = min(work, MAX_WORK)
        leg = self._implicit.run(piece, history, lead.end, step, stops[early:], most, progress)
        return leg and leg._replace(
            vectors=np.vstack([first.vectors[:early], leg.vectors]),
            integrals=np.vstack([first.integrals[:early], leg.integrals]),
        )
