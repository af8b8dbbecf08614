"""The stationary distribution of one window, and what the window itself says about its error.

Notes
-----
The moves that leave the window are dropped. The probability outside is the flow along them times
the mean length of an excursion. For a threshold inside the window that length is known exactly:
it is the probability above the threshold over the flow across it.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from smc._core.extended_range import Extended
from smc._core.graphs import members, strong_components
from smc.chains._level_matrix import LevelMatrix
from smc.truncation._elimination import Vector, by_levels, on_class, several_classes

if TYPE_CHECKING:
    from smc._types import Array
    from smc.truncation._window import Window

# The threshold lies at this share of the way from the mode to the edge. Excursions further out
# are allowed to be so many times as long.
_THRESHOLD, _SAFETY = 0.7, 4
# A window is not trusted if more than this share of its states cannot get back to its main class.
_MOST_STRANDED = 1 / 8
# Probabilities are multiplied by e to this power, so that those below underflow can steer growth.
LOG_SCALE = 550.0


def log_sum(logarithms: Array) -> float:
    largest = float(logarithms.max(initial=-math.inf))
    if not math.isfinite(largest):
        return largest
    return largest + math.log(np.exp(logarithms - largest).sum())


class SolvedWindow:
    """`previous` is a smaller window, which gives a first iterate and a check."""

    def __init__(self, window: Window, previous: SolvedWindow | None = None) -> None:
        self.window, self.is_sound = window, True
        self._log_errors: dict[int, float] = {}
        # Two states that never reach each other inside the window, by name.
        self.separate: tuple[str, str] | None = None
        # The rate from each state to those that can get back only by way of the outside.
        self._stranding: Array | None = None
        earlier = None if previous is None else previous.on(window)
        vector = by_levels(window.level_matrix()) if window.is_narrow else None
        values, self.method, self.entry_error = vector or self._by_classes(earlier)
        scaled, logarithms = values.scaled(), values.logarithms()
        total = scaled.sum()
        self.probabilities = scaled / total
        self.logarithms = logarithms - (logarithms.max() + math.log(total / scaled.max()))
        if previous is not None and self.is_sound and len(window.exits.rates):
            # A change that the smaller window did not expect casts doubt on such estimates.
            change = np.abs(self.probabilities - earlier).sum()
            self.is_sound = change <= 1e-9 + 1e3 * math.exp(min(previous.log_error(0), 0))

    def on(self, window: Window) -> Array:
        """The probabilities, in the order of a larger window."""
        vector, positions = np.zeros(window.size), window.positions(self.window.numbers)
        vector[positions[positions >= 0]] = self.probabilities[positions >= 0]
        return vector

    def name(self, position: int) -> str:
        label = self.window.labels[position]
        if self.window.space.from_rules:
            return f"state {label!r}"
        return f"phase {label[1]} of level {label[0]}"

    def _by_classes(self, start: Array | None) -> Vector:
        """Dropped moves can leave traps at the edge. Those count as outside."""
        from smc.finite._jumps import reached_from

        window, rates = self.window, self.window.rates
        component, closed = strong_components(rates)
        if len(closed) == 1:
            return on_class(rates, np.arange(window.size), start)
        closed[component[window.exits.sources]] = False
        if closed.sum() > 1:
            raise several_classes(*(self.name(each[0]) for each in members(component, closed)[:2]))
        is_large = np.bincount(component) >= max(_MOST_STRANDED * window.size, 2)
        core = (closed | is_large)[component]
        if not is_large.any():
            core[: window.size // 2 + 1] = True
        returns = reached_from(rates.T.tocsr(), core)
        kept = np.flatnonzero(returns)
        classes = [kept[each] for each in members(*strong_components(rates[kept][:, kept]))]
        if len(classes) > 1:
            self.separate = self.name(classes[0][0]), self.name(classes[1][0])
        self._stranding, states = rates @ (~returns).astype(float), classes[0]
        is_closed = bool(closed[component[states[0]]])
        self.is_sound = len(classes) == 1 and (is_closed or returns.mean() >= 1 - _MOST_STRANDED)
        if window.is_narrow and (vector := self._levels_of_class(states)) is not None:
            return vector
        return on_class(rates, states, start)

    def _levels_of_class(self, states: np.ndarray) -> Vector | None:
        """Block elimination keeps the probabilities that are too small for floating point."""
        window, levels = self.window, self.window.levels[states]
        offsets = np.searchsorted(levels, np.arange(levels[0], levels[-1] + 2))
        rates = window.rates[states][:, states].sorted_indices()
        if (vector := by_levels(LevelMatrix.from_sparse(rates, offsets))) is None:
            return None
        mantissas, exponents = np.zeros(window.size), np.zeros(window.size, np.int64)
        mantissas[states], exponents[states] = vector.values
        return Vector(Extended(mantissas, exponents))

    @cached_property
    def is_exact(self) -> bool:
        """Whether no move leaves the states that have any probability."""
        return (
            self.is_sound
            and self._exit_flows[0].max(initial=-math.inf) == -math.inf
            and (self.method == "elimination" or not len(self.window.exits.rates))
        )

    @cached_property
    def _exit_flows(self) -> tuple[Array, np.ndarray]:
        """The logarithm of each flow that is dropped, and the level that it leads to."""
        window = self.window
        sources, rates, levels = window.exits.sources, window.exits.rates, window.exit_levels
        if self._stranding is not None:
            more = np.flatnonzero(self._stranding)
            sources, rates = np.append(sources, more), np.append(rates, self._stranding[more])
            levels = np.append(levels, np.full(len(more), window.levels.max() + 1))
        return self.logarithms[sources] + np.log(rates), levels

    @cached_property
    def _log_excursion(self) -> float:
        """Of the longest mean time beyond a threshold; inf if the probabilities rise there."""
        window, logarithms = self.window, self.logarithms
        mode, longest = int(logarithms.argmax()), -math.inf
        sides = [(window.levels, window.exit_levels)]
        if not window.is_narrow or window.widest > 1:
            inside, outside = window.coordinates, window.exit_coordinates
            sides += [(inside[:, i], outside[:, i]) for i in window.wide_entries]
        above = np.zeros(window.matrix.shape[1])
        for (inside, outside), sign in ((side, sign) for side in sides for sign in (1, -1)):
            x = inside if sign > 0 else -inside
            if (sign * outside).max(initial=-(2**62)) <= (edge := x.max()):
                continue
            span = edge - x[mode]
            is_above = x > min(x[mode] + _THRESHOLD * span, edge - 1)
            if (scale := logarithms.max(initial=-math.inf, where=is_above)) == -math.inf:
                continue
            weights = np.exp(np.minimum(logarithms - scale, 300))
            mass = weights @ is_above
            if (
                window.is_line
                and span >= 16
                and 2 * weights @ (x > edge - (1 - _THRESHOLD) * span / 2) > 1.01 * mass
            ):
                return math.inf
            above[: window.size] = is_above
            if flow := (weights * ~is_above) @ (window.matrix @ above):
                longest = max(longest, math.log(mass / flow))
        slowest = window.outflow[window.exits.sources].min(initial=1e300)
        return max(longest, -math.log(slowest)) + math.log(_SAFETY)

    def log_error(self, order: int) -> float:
        """Of Σ k^order P(k) over the levels k of the states that are left out, from above."""
        if not self.is_sound:
            return math.inf
        if order not in self._log_errors:
            self._log_errors[order] = self._log_error(order)
        return self._log_errors[order]

    def _log_error(self, order: int) -> float:
        flows, levels = self._exit_flows
        if flows.max(initial=-math.inf) == -math.inf:
            return -math.inf
        # After a long jump, the way back is that much longer.
        top = int(self.window.levels.max())
        flows = flows + np.log(np.maximum(levels - top, 1))
        if order:
            flows += order * np.log(np.maximum(levels, top + 1))
        return log_sum(flows) + self._log_excursion

    @cached_property
    def log_edge(self) -> float:
        """Of the probability of one of the top levels. Sparse elimination may have underflowed."""
        if self.is_exact:
            return -math.inf
        levels = self.window.levels
        return max(log_sum(self.logarithms[levels >= levels.max() - 1]), self._least_logarithm)

    @property
    def _least_logarithm(self) -> float:
        return -math.inf if self.method == "elimination" else -800.0

    def grown(self, log_aim: float, most: float = math.inf) -> Window:
        """A window whose `log_error` should be below `log_aim`, or a step towards that."""
        window = self.window
        if not self.is_sound or self.log_error(0) in (math.inf, -math.inf):
            most = most if window.is_narrow else min(most, 2 * window.size)
            return window.grown(1 / np.maximum(window.outflow, 1e-300), 1e-9, most)
        log_flow = min(log_aim - self._log_excursion, log_sum(self._exit_flows[0]) - 1)
        tol = math.exp(max(log_flow + LOG_SCALE, -700))
        return window.grown(np.exp(self.logarithms + LOG_SCALE), tol, most)
