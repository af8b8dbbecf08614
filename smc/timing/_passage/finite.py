"""A first passage through finitely many states."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from smc._core.graphs import strong_components
from smc._core.progress import Progress
from smc._types import Array, Sparse, Time
from smc.errors import SizeLimitError
from smc.finite._direct.absorbing import AbsorbingSystem, EliminationPlan
from smc.finite._jumps import compressed, sources
from smc.timing._evolution.choice import FINEST_TOL, Evolution, default_tol
from smc.timing._evolution.dynamics import Dynamics, Snapshots, remainder, with_sinks
from smc.timing._evolution.escape import MANY_STEPS, may_escape
from smc.timing._hitting import reached_from, restricted

# The columns of `observe`. FLOW is the density, or the probability of ending with the next step.
CDF, SF, FLOW, ESCAPED = range(4)

_FIRST_TOL = 1e-30
_LONGEST_PATH = 10**4


class FinitePassage:
    """The time until a chain on n states takes one of the `exits`.

    Parameters
    ----------
    rates : (n, n) CSR, without the diagonal
    exits : (n,), the rates into the target
    start : (n,), with `atom`, the mass that starts in the target, it sums to 1
    escapes : (n,), the rates out of a window into the levels above it
    stay : (n,), in discrete time the diagonal, if it is known

    Only the states that `start` leads to, and that lead on to an exit or an escape, are kept.
    """

    def __init__(
        self,
        rates: Sparse,
        exits: Array,
        start: Array,
        atom: float,
        time: Time,
        *,
        escapes: Array | None = None,
        stay: Array | None = None,
    ) -> None:
        escapes = np.zeros(len(start)) if escapes is None else escapes
        hopeful = reached_from(compressed(rates.T), exits + escapes > 0)
        self.kept = kept = hopeful & reached_from(rates, start > 0)
        self.rates, rows = restricted(rates, kept)
        self.exits, self.escapes, self.start = exits[kept], escapes[kept], start[kept]
        self.losses: Array = rows @ (~hopeful).astype(float)
        self.atom, self.lost_at_start = atom, float(start[~hopeful].sum())
        self.time, self.discrete, self.size = time, time == "discrete", len(self.start)
        self._stay = None if stay is None else stay[kept]
        self._evolutions: dict[float, Evolution] = {}
        self._scaled_moments = [np.ones(self.size)]

    def __getstate__(self) -> dict[str, Any]:
        """Without the kernels' objects, which are made anew."""
        state = {
            name: value for name, value in vars(self).items() if name not in ("_plan", "_system")
        }
        return state | {"_evolutions": {}}

    @cached_property
    def _plan(self) -> EliminationPlan:
        return EliminationPlan(self.rates)

    @cached_property
    def _system(self) -> AbsorbingSystem:
        return AbsorbingSystem(self._plan, self.exits + self.losses + self.escapes)

    def is_too_low(self, time: float, tol: float) -> bool:
        """Whether more than `tol` may escape by a `time` that is long to reach."""
        if self.dynamics.uniformisation_rate * time <= MANY_STEPS:
            return False
        return may_escape(self._plan, self.escapes, self.exits + self.losses, self.start, time, tol)

    def chance_of(self, rates: Array) -> float:
        """The probability of ending by these rates: the exits, the losses or the escapes."""
        return float(self.start @ self._system.solve_column(rates)) if rates.any() else 0.0

    @cached_property
    def missing(self) -> float:
        """The probability of coming to a state with no way on."""
        if self.atom == 0 and not (self.exits.any() or self.escapes.any()):
            return 1.0
        return min(self.lost_at_start + self.chance_of(self.losses), 1.0)

    @property
    def may_miss(self) -> bool:
        """Whether any mass is missing, even below the range of doubles."""
        return bool(self.lost_at_start or self.losses.any())

    def moment(self, r: int) -> float:
        """E[T^r] of the time T until the states are left.

        Notes
        -----
        The vectors u_r = E[T^r] / r! solve (-Q) u_r = u_(r-1), or in discrete time
        (I - P) u_r = Σ_(j≥1) P u_(r-j) / j!, each by one more solve with the same GTH factors.
        """
        if self.size == 0:
            return 0.0
        u = self._scaled_moments
        while len(u) <= r:
            u.append(self._system.solve_column(finite_or_refused(self._source(u), r)))
        return moment_from(self.start, u[r], r)

    def _source(self, u: list[Array]) -> Array:
        if not self.discrete:
            return u[-1]
        onward = [u[0]] + [self.rates @ each + self.stay * each for each in u[1:]]
        return one_step_later(onward)

    def variance(self) -> float:
        mean, square = self.moment(1), self.moment(2)
        if square - mean**2 >= 1e-3 * square:
            return square - mean**2
        # A nearly constant time: add up the variances that the single moves bring.
        h = self._scaled_moments[1]
        origin, step = sources(self.rates), float(self.discrete)
        gaps = h[self.rates.indices] + step - h[origin]
        spread = np.bincount(origin, self.rates.data * gaps**2, self.size)
        spread = spread + (self.exits + self.escapes) * (step - h) ** 2
        if self.discrete:
            spread += self.stay
        at_start = self.start @ (h - mean) ** 2 + self.atom * mean**2
        return float(self.start @ self._system.solve_column(spread) + at_start)

    @cached_property
    def stay(self) -> Array:
        """The diagonal, in discrete time."""
        if self._stay is not None:
            return self._stay
        return remainder(self.rates @ np.ones(self.size) + self.exits + self.losses + self.escapes)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The least and the greatest finite time."""
        if self.size == 0 or not (self.exits.any() or self.escapes.any()):
            return 0, 0
        if not self.discrete:
            return 0, math.inf
        first = np.flatnonzero(self.start)
        steps = csgraph.dijkstra(self.rates, indices=first, unweighted=True, min_only=True)
        least = 0 if self.atom or self.escapes.any() else int(steps[self.exits > 0].min()) + 1
        if (
            self.escapes.any()
            or self.stay.any()
            or len(strong_components(self.rates)[1]) < self.size
        ):
            return least, math.inf
        present = self.start > 0
        for longest in range(1, _LONGEST_PATH):
            present = present @ self.rates > 0
            if not present.any():
                return least, longest
        return least, math.inf

    @cached_property
    def dynamics(self) -> Dynamics:
        """With three more states: the target, the lost mass, and the mass that escaped."""
        rates = with_sinks(self.rates, self.exits, self.losses, self.escapes)
        return Dynamics(
            rates, self.time, np.append(self.stay, [1, 1, 1]) if self.discrete else None, sinks=3
        )

    def unit_of(self, column: int) -> float:
        """What an error of 1 in the distribution can do to this column."""
        return float(self.exits.max(initial=0)) or 1.0 if column == FLOW else 1.0

    def observe(
        self, times: Array, column: int, needed: float, precise: bool, progress: Progress
    ) -> Snapshots:
        """The four columns at each time. Tiny values have their digits if `precise`."""
        is_cheap = default_tol(self.dynamics, times.max()) == FINEST_TOL
        tol = FINEST_TOL if precise or is_cheap else _FIRST_TOL
        if tol not in self._evolutions:
            start = np.append(self.start, [self.atom, self.lost_at_start, 0])
            self._evolutions[tol] = Evolution(self.dynamics, start, tol, "masses")
        found = self._evolutions[tol].at(times, progress)
        left, arrived, flow, lost, escaped = found.values.T
        flow *= self.dynamics.uniformisation_rate
        values = np.column_stack([arrived, left + lost + escaped, flow, escaped])
        return found._replace(values=values / (values[:, [CDF]] + values[:, [SF]]))


def one_step_later(coefficients: list[Array]) -> Array:
    """Of e^s W(s), the next Taylor coefficient but for W's own: Σ_(j≥1) W_(r-j) / j!."""
    terms = (each / math.factorial(j) for j, each in enumerate(reversed(coefficients), 1))
    return np.asarray(sum(terms))


def finite_or_refused(values: Array, r: int) -> Array:
    if not np.isfinite(values).all():
        raise SizeLimitError(f"the moment of order {r} is too large for floating point.")
    return values


def moment_from(start: Array, scaled: Array, r: int) -> float:
    """r! start u_r."""
    with np.errstate(over="ignore"):
        moment = float(math.factorial(r)) * (start[start > 0] @ scaled[start > 0])
    return float(finite_or_refused(np.asarray(moment), r))
