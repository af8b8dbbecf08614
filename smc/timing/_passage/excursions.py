"""The moments of a passage down, with the levels above a window summed up exactly."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.diagnostics import Diagnostics
from smc._core.graphs import closed_classes
from smc._kernels.linalg import gth_inverse
from smc._types import Array
from smc.chains import QBD
from smc.chains._space import StateSpace, space_of
from smc.equations import solve
from smc.equations._accuracy.refinement import entry_error
from smc.errors import ConvergenceError
from smc.finite._jumps import compressed, selected, sources
from smc.timing._evolution.dynamics import EPS, remainder
from smc.timing._passage.finite import FinitePassage, finite_or_refused, moment_from, one_step_later
from smc.timing._start import Start, Target
from smc.truncation import Window

_DOUBLINGS = 64
# Repeating levels are regrouped into a QBD of at most this many phases; half as many with jumps.
_MOST_PHASES = 2000


def recurrence_of(chain: Any) -> str | None:
    """That of a chain whose levels repeat for ever; None if its phases need not share it."""
    space, recurrence = space_of(chain), chain.summary().get("recurrence")
    if space.repeating is None or space.top is not None:
        return None
    if recurrence in (None, "positive"):
        return recurrence
    (first, period), width = space.repeating, _width_of_group(space)
    window = Window.of_levels(space, first, first + 3 * width)
    size = window.size // 3 * period // width
    # The moves out of one period of levels, folded into it, are those of the phase process.
    moves = window.rates[window.size // 3 :][:size].tocoo()
    phases = sp.coo_array((moves.data, (moves.row, moves.col % size)), (size, size))
    return recurrence if len(closed_classes(phases.toarray())) == 1 else None


def _width_of_group(space: StateSpace) -> int:
    """So many repeating levels are whole periods, and no move leaps over them."""
    assert space.repeating is not None
    first, period = space.repeating
    states = space.in_levels(first, first + period)
    moves = space.moves(states)
    targets = space.levels(moves.targets)
    jumps = np.abs(targets - space.levels(states)[moves.sources])
    longest = jumps.max(initial=1, where=(targets > 0) | (not space.falls_to_bottom))
    return -(-int(longest) // period) * period


class Excursions:
    """The Taylor coefficients G_r of G(s) = E[e^(sT); phase], for the time T to fall one level.

    The repeating levels from `first` on are taken in groups of `width`, so that they are a QBD.

    Notes
    -----
    With U = A_0 + A_1 G_0, the equation A_-1 + (A_0 + s) G + A_1 G² = 0 gives

        (-U) G_r - A_1 G_r G_0 = G_(r-1) + A_1 Σ_(0<j<r) G_j G_(r-j).

    In discrete time G_(r-1) becomes Σ_(j≥1) H_(r-j) / j!, with H = A_-1 + A_0 G + A_1 G². Each
    equation is a Stein equation X = C + N A_1 X G_0, with N = (-U)^-1, whose series of nonnegative
    terms is summed by doubling (Smith, 1968), in O(m³) flops a step.

    References
    ----------
    G. Latouche and V. Ramaswami, Introduction to Matrix Analytic Methods in Stochastic Modeling,
    SIAM, 1999.
    """

    def __init__(self, space: StateSpace, first: int, width: int) -> None:
        window = Window.of_levels(space, first, first + 3 * width)
        size = window.size // 3
        blocks = np.hsplit(window.rates[size : 2 * size].toarray(), 3)
        self._down, self._local, self._up = map(np.ascontiguousarray, blocks)
        self._discrete = space.time == "discrete"
        leaving = np.sum(blocks, axis=(0, 2))
        generator = self._local - np.diag(leaving)
        self._solution = solve(QBD(self._down, generator, self._up, time="continuous"))
        self.G, self._stay = np.asarray(self._solution.G), remainder(leaving)
        # The G_r and the H_r so far. Threads may share them: longer tuples replace these.
        self._series: tuple[tuple[Array, ...], tuple[Array, ...]] = (self.G,), (self.G,)

    @cached_property
    def _visits(self) -> Array:
        """N, for a chain that surely comes down."""
        inverse = gth_inverse(self._local + self._up @ self.G, self._down.sum(axis=1))
        if inverse is None:
            raise ConvergenceError("the repeating levels have phases that never lead down.")
        return inverse

    def coefficient(self, r: int) -> Array:
        (G, H), up = self._series, self._up
        while (order := len(G)) <= r:
            mixed = up @ sum((G[j] @ G[order - j] for j in range(1, order)), np.zeros_like(up))
            source = one_step_later(list(H)) if self._discrete else G[-1]
            G = (*G, self._stein(self._visits @ (source + mixed), r))
            if self._discrete:
                within = self._local @ G[-1] + self._stay[:, None] * G[-1]
                H = (*H, within + mixed + up @ (G[0] @ G[-1] + G[-1] @ G[0]))
            self._series = G, H
        return G[r]

    def error_of_g(self) -> float:
        """The relative error of an entry of G."""
        return entry_error(self._solution) + (len(self.G) + 8) * EPS

    def error_of_mean(self) -> float:
        """That of G_1 1, which has the error of G once for each term of its Stein series."""
        means = self.coefficient(1)
        terms = self._stein(means, 1).sum(axis=1) / means.sum(axis=1)
        return 4 * self.error_of_g() * float(terms.max())

    def _stein(self, total: Array, r: int) -> Array:
        """Σ_k (N A_1)^k total G_0^k."""
        left, right = self._visits @ self._up, self.G
        for _ in range(_DOUBLINGS):
            with np.errstate(over="ignore", invalid="ignore"):
                more = left @ total @ right
                total = finite_or_refused(total + more, r)
            if (more.sum(axis=1) <= 1e-17 * total.sum(axis=1)).all():
                return total
            left, right = left @ left, right @ right
            right /= right.sum(axis=1, keepdims=True)
        raise ConvergenceError("the chain is too close to null recurrence for its moments.")


class ClosedWindow:
    """A window whose moves above its top come back to its top group of levels, by G(s).

    It has the levels below `high` but for the target. The top `width` of them repeat.
    """

    def __init__(
        self,
        space: StateSpace,
        start: Start,
        target: Target,
        high: int,
        width: int,
        recurrence: str,
    ) -> None:
        self._excursions, self._recurrence = Excursions(space, high, width), recurrence
        window = Window.of_levels(space, 0, high + width, space.numbers(start.labels), target.stop)
        G = self._excursions.G
        size = window.size - len(G)
        self._discrete = space.time == "discrete"
        self._inner, self._up = (
            window.matrix[:size, :size],
            window.matrix[:size, size : window.size],
        )
        rising = np.flatnonzero(np.diff(self._up.indptr))
        returns = sp.coo_array(self._up[rising] @ G)
        places = rising[returns.row], size - len(G) + returns.col
        censored = compressed(self._inner + sp.csr_array((returns.data, places), (size, size)))
        censored = selected(censored, sources(censored) != censored.indices)
        self._start, self._stay = start.vector(window)[:size], remainder(window.outflow[:size])
        # A chain that drifts up does not come back from some of its excursions.
        lost = self._up @ (np.maximum(1 - G.sum(axis=1), 0) * (recurrence == "transient"))
        exits = window.stopped[:size]
        self._passage = FinitePassage(censored, exits, self._start, 0, space.time, escapes=lost)

    @cached_property
    def missing(self) -> float:
        """The probability of never arriving."""
        passage = self._passage
        lost = passage.lost_at_start + passage.chance_of(passage.losses + passage.escapes)[0]
        return min(lost, 1.0)

    @property
    def may_miss(self) -> bool:
        return self._passage.may_miss or bool(self._passage.escapes.any())

    def arrival(self, atom: float) -> float:
        """The probability of arriving, with the `atom` that starts in the target."""
        if not self.may_miss:
            return 1.0
        return min(atom + self._passage.chance_of(self._passage.exits)[0], 1.0)

    @cached_property
    def _rises(self) -> bool:
        """Whether the passage can get above the window."""
        return bool(np.diff(self._up.indptr)[self._passage.kept].any())

    def moment(self, r: int) -> float:
        """As in FinitePassage, where u(s) above the window is G(s) u(s) of its top."""
        if not self._rises:
            return self._passage.moment(r)
        if self._recurrence == "null":
            return math.inf
        G, top = self._excursions.coefficient, slice(-self._up.shape[1], None)
        kept, solver = self._passage.kept, self._passage.solver
        u = [kept.astype(float)]
        onward = u.copy()
        for order in range(1, r + 1):
            above = self._up @ sum(G(j) @ u[order - j][top] for j in range(1, order + 1))
            source = (one_step_later(onward) if self._discrete else u[-1]) + above
            new = np.zeros(len(source))
            new[kept] = solver.solve_column(finite_or_refused(source[kept], r)).x
            u.append(finite_or_refused(new, r))
            onward.append(
                self._inner @ new + self._stay * new + self._up @ (G(0) @ new[top]) + above
            )
        return moment_from(self._start, u[r], r)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics("matrix-analytic", self._error)

    def _error(self) -> float:
        error, excursions = self._passage.diagnostics.error_estimate, self._excursions
        if not self._rises or (self._recurrence == "null" and not self.may_miss):
            return error
        if not self.may_miss:
            return error + excursions.error_of_mean()
        # What a row of G lacks of 1 is found by a subtraction.
        lacking = 1 - excursions.G.sum(axis=1) if self._recurrence == "transient" else np.ones(1)
        return error + 4 * excursions.error_of_g() / max(float(lacking.min()), EPS)


def closed_window(chain: Any, start: Start, target: Target) -> ClosedWindow | None:
    """None unless the levels above the target repeat, in groups that are small enough."""
    space = space_of(chain)
    if space.repeating is None or space.falls_to_bottom or target.highest is None:
        return None
    first, period = space.repeating
    phases = len(space.in_levels(first, first + period)) / period
    if phases * (space.longest_jump - 2) > 4 * _MOST_PHASES:
        return None
    width = _width_of_group(space)
    if width * phases > _MOST_PHASES / min(width, 2) or not (recurrence := recurrence_of(chain)):
        return None
    highest = max(int(space.levels(space.numbers(start.labels)).max()), target.highest)
    high = max(first + period + space.longest_jump, highest + 1) + width
    return ClosedWindow(space, start, target, high, width, recurrence)
