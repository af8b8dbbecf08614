"""A first passage through finitely many states."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from smc._core.diagnostics import Diagnostics
from smc._core.graphs import strong_components
from smc._core.progress import Progress
from smc._types import Array, Sparse, Time
from smc.errors import SizeLimitError
from smc.finite._absorbing import AbsorbingSolver, Solved
from smc.finite._jumps import reached_from, sources
from smc.timing._absorbing import restricted
from smc.timing._evolution.choice import FINEST_TOL, Evolution, default_tol
from smc.timing._evolution.dynamics import EPS, Dynamics, remainder, with_sinks
from smc.timing._passage.passage import CDF, DENSITY, SF, Observed, Passage

_FIRST_TOL = 1e-30
_LONGEST_PATH = 10**4
# What a pickle keeps. The rest is made anew.
_FIELDS = (
    "kept", "rates", "exits", "escapes", "start", "losses", "atom", "lost_at_start", "time",
    "discrete", "size", "_stay",
)  # fmt: skip


class FinitePassage(Passage):
    """The time until a chain on n states takes one of the `exits`.

    Parameters
    ----------
    rates : (n, n) CSR, without the diagonal
    exits : (n,), the rates into the target
    start : (n,), with `atom`, the mass that starts in the target, it sums to 1
    escapes : (n,), the rates out of a window of an infinite chain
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
        hopeful = reached_from(rates.T, exits + escapes > 0)
        self.kept = kept = hopeful & reached_from(rates, start > 0)
        self.rates, rows = restricted(rates, kept)
        self.exits, self.escapes, self.start = exits[kept], escapes[kept], start[kept]
        self.losses: Array = rows @ (~hopeful).astype(float)
        self.atom, self.lost_at_start = atom, float(start[~hopeful].sum())
        self.time, self.discrete, self.size = time, time == "discrete", len(self.start)
        self._stay = None if stay is None else stay[kept]
        self._forget()

    def _forget(self) -> None:
        # Threads may share these: an entry is added whole, and a longer tuple replaces this one.
        self._evolutions: dict[float, Evolution] = {}
        self._moments: tuple[Solved, ...] = (Solved(np.ones(self.size), "graph", 0.0),)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in _FIELDS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in _FIELDS})
        self._forget()

    @cached_property
    def solver(self) -> AbsorbingSolver:
        return AbsorbingSolver(self.rates, self.exits + self.losses + self.escapes)

    def chance_of(self, rates: Array) -> tuple[float, Solved]:
        """The probability of ending by these rates: from the start, and from each state."""
        if not rates.any():
            return 0.0, Solved(np.zeros(self.size), "graph", 0.0)
        solved = self.solver.solve_column(rates)
        return float(self.start @ solved.x), solved

    @cached_property
    def _lost(self) -> tuple[float, Solved]:
        return self.chance_of(self.losses)

    @property
    def missing(self) -> float:
        """The probability of coming to a state with no way on."""
        if self.atom == 0 and not (self.exits.any() or self.escapes.any()):
            return 1.0
        return min(self.lost_at_start + self._lost[0], 1.0)

    @cached_property
    def may_miss(self) -> bool:
        return bool(self.lost_at_start or self.losses.any())

    def scaled_moments(self, r: int) -> tuple[Solved, ...]:
        """The vectors u_j = E[T^j] / j! for j <= r, where T is the time until the states are left.

        They solve (-Q) u_j = u_(j-1), or in discrete time (I - P) u_j = Σ_(i≥1) P u_(j-i) / i!.
        """
        u = self._moments
        while len(u) <= r:
            source = finite_or_refused(self._source([each.x for each in u]), r)
            x, method, error = self.solver.solve_column(source)
            self._moments = u = (*u, Solved(x, method, error + u[-1].error_estimate))
        return u[: r + 1]

    def moment(self, r: int) -> float:
        return moment_from(self.start, self.scaled_moments(r)[r].x, r) if self.size else 0.0

    @cached_property
    def diagnostics(self) -> Diagnostics:
        solved = self._lost[1] if self.may_miss else self.scaled_moments(min(self.size, 1))[-1]
        return Diagnostics(solved.method, solved.error_estimate + EPS * math.log2(self.size + 4))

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
        h = self.scaled_moments(1)[1].x
        origin, step = sources(self.rates), float(self.discrete)
        gaps = h[self.rates.indices] + step - h[origin]
        spread = np.bincount(origin, self.rates.data * gaps**2, self.size)
        spread = spread + (self.exits + self.escapes) * (step - h) ** 2
        if self.discrete:
            spread += self.stay
        at_start = self.start @ (h - mean) ** 2 + self.atom * mean**2
        return float(self.start @ self.solver.solve_column(spread).x + at_start)

    @cached_property
    def stay(self) -> Array:
        """The diagonal, in discrete time."""
        if self._stay is not None:
            return self._stay
        return remainder(self.rates @ np.ones(self.size) + self.exits + self.losses + self.escapes)

    @cached_property
    def support(self) -> tuple[float, float]:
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

    @property
    def fastest_rate(self) -> float:
        return self.dynamics.uniformisation_rate

    def unit_of(self, curve: int) -> float:
        """What an error of 1 in the distribution can do to this curve."""
        return float(self.exits.max(initial=0)) or 1.0 if curve == DENSITY else 1.0

    def observe(
        self, times: Array, curve: int, needed: float, precise: bool, progress: Progress
    ) -> Observed:
        return self.with_escapes(times, curve, precise, progress)[0]

    def with_escapes(
        self, times: Array, curve: int, precise: bool, progress: Progress
    ) -> tuple[Observed, Array]:
        """The curve if what escapes never arrives, and the mass that has escaped."""
        is_cheap = default_tol(self.dynamics, times.max()) == FINEST_TOL
        tol = FINEST_TOL if precise or is_cheap else _FIRST_TOL
        if (evolution := self._evolutions.get(tol)) is None:
            start = np.append(self.start, [self.atom, self.lost_at_start, 0])
            evolution = self._evolutions[tol] = Evolution(self.dynamics, start, tol, "masses")
        found = evolution.at(times, progress)
        left, arrived, flow, lost, escaped = found.values.T
        curves = {CDF: arrived, SF: left + lost + escaped, DENSITY: flow * self.fastest_rate}
        values = curves[curve] / (curves[CDF] + curves[SF])
        return Observed(values, found.truncation * self.unit_of(curve), found.methods), escaped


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
