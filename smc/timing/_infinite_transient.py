"""Transient distributions of an infinite chain, in a window that grows until little escapes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.graphs import strong_components
from smc._core.moves import event_mask
from smc._core.progress import Progress
from smc._types import Array, Sparse
from smc.chains._space import StateSpace, space_of
from smc.chains._table_space import require_window
from smc.errors import InvalidOptionError, SizeLimitError
from smc.finite._jumps import compressed, reached_from
from smc.timing._evolution.dynamics import Dynamics, Snapshots, with_sinks
from smc.timing._evolution.escape import MANY_STEPS, escape_bound
from smc.timing._layout import Layout
from smc.timing._passage.excursions import recurrence_of
from smc.timing._question import Question
from smc.timing._start import Start
from smc.timing._window_results import (
    TransientLevelDistribution,
    TransientUnboundedDistribution,
    WindowDistribution,
)
from smc.truncation import Window

# An event that is not known near the start is looked for among so many states.
_SEARCHED_STATES = 2**17
# The error of a method with an absolute error lies mostly on the likely states. At most so much
# of it is taken to lie on the least likely ones.
_NOISE = 1e-13


def infinite_transient(
    chain: Any, start: Start, question: Question, progress: Progress
) -> list[WindowDistribution]:
    """What escapes from the window bounds the error of the truncation (Munsky and Khammash)."""
    window = _first_window(chain, start, question)
    while True:
        vector = start.vector(window)
        solve = _with_constant_rates if question.schedule is None else _with_varying_rates
        found, escaped, occupation, tol = solve(window, vector, question, progress)
        if found is not None:
            break
        try:
            window = window.grown(occupation, tol / 4)
        except SizeLimitError as limit:
            raise SizeLimitError(
                f"by time {question.end:g}, a probability of up to {min(escaped.max(), 1):.1e} "
                f"leaves the {window.size:,} states up to level {window.levels.max():,}. Take a "
                f"shorter time or a larger tol, or check that the chain does not explode. {limit}"
            ) from None
    again = Again(partial(_with_tolerance, chain, start, question))
    times, assumptions = question.times, question.assumptions
    return window_results(chain, window, times, found, escaped, assumptions, again)


def _with_tolerance(
    chain: Any, start: Start, question: Question, tol: float, progress: Progress
) -> list[WindowDistribution]:
    return infinite_transient(chain, start, question._replace(tol=tol), progress)


class Again:
    """Computes the distributions of one call for a smaller tolerance, once for all of them."""

    def __init__(self, solve: Callable[[float, Progress], list[WindowDistribution]]) -> None:
        self._solve = solve
        self._found: dict[float, list[WindowDistribution]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Again, (self._solve,)

    def at(self, place: int, tol: float) -> WindowDistribution:
        if tol not in self._found:
            with Progress(False) as progress:
                self._found[tol] = self._solve(tol, progress)
        return self._found[tol][place]


def result_class(space: StateSpace) -> type[WindowDistribution]:
    return TransientLevelDistribution if space.has_levels else TransientUnboundedDistribution


def window_results(
    chain: Any,
    window: Window,
    times: Array,
    found: Snapshots,
    escaped: Array,
    assumptions: tuple[str, ...],
    again: Again,
) -> list[WindowDistribution]:
    """The rows of `found` have the window's states first."""
    layout, is_open = Layout(chain, window.labels, window.levels), bool(len(window.exits.rates))
    if is_open and window.space.repeating is None:
        assumptions += (
            f"The mass that has left the {window.size:,} states which were solved is assumed not "
            "to have gone so far that it matters to a mean.",
        )
    rows = zip(times, escaped, *found, strict=True)
    return [
        result_class(window.space)(
            chain=chain,
            time=float(time),
            error_bound=float(truncation + 2 * lost + rounding),
            truncation_error=float(truncation + lost),
            method=method,
            _layout=layout,
            _vector=row[: window.size] / row[: window.size].sum(),
            _left_out=float(lost + min(truncation, _NOISE)),
            _assumptions=assumptions,
            _again=partial(again.at, place),
        )
        for place, (time, lost, row, truncation, rounding, method) in enumerate(rows)
    ]


def require_events(space: StateSpace, seeds: np.ndarray, events: tuple[object, ...]) -> None:
    """Refuse an unknown event, but only after a search: it may happen only far from the start."""
    most = 2**8
    while True:
        try:
            for event in events:
                event_mask(space.events, event)
            return
        except InvalidOptionError:
            if not space.from_rules or most >= min(_SEARCHED_STATES, space.max_states):
                raise
        most *= 8
        Window.around(space, seeds, most=most).moves  # noqa: B018


def _first_window(chain: Any, start: Start, question: Question) -> Window:
    space = space_of(chain)
    seeds = space.numbers(start.labels)
    window = Window.around(space, seeds)
    if question.schedule is not None:
        require_events(space, seeds, question.schedule.events)
    elif space.repeating is not None and (rise := _sure_rise(chain, question.end)) > window.size:
        require_window(rise, rise * window.size / (np.ptp(window.levels) + 1), 0)
        window = window.grown_to(int(window.levels.max() + rise))
    return window


def _sure_rise(chain: Any, time: float) -> float:
    """The levels that the drift carries the mass up. A boundary that holds on to it gives 0."""
    space, drift = space_of(chain), chain.summary().get("drift") or 0.0
    if drift <= 0 or recurrence_of(chain) != "transient":
        return 0.0
    assert space.repeating is not None
    lowest = Window.of_levels(space, 0, sum(space.repeating) + 32 + 2 * space.longest_jump)
    _, closed = strong_components(with_sinks(lowest.rates, lowest.leaving))
    return float(drift * time) if closed.sum() == 1 else 0.0


# The answer, or None if too much escapes; what escapes by each time; if that is too much, the time
# that is spent in each state; and the tolerance.
Attempt = tuple[Snapshots | None, Array, Array, float]


def _with_constant_rates(
    window: Window, start: Array, question: Question, progress: Progress
) -> Attempt:
    time, leaving, end = window.space.time, window.leaving, question.end
    dynamics = Dynamics(with_sinks(window.rates, leaving), time, sinks=1)
    tol = question.tol_for(dynamics)
    question = question._replace(tol=tol)
    if dynamics.uniformisation_rate * end <= MANY_STEPS or not leaving.any():

        def solve(asked: Question) -> Snapshots:
            return asked.with_constant_rates(dynamics, np.append(start, 0), progress)

        return _attempt(solve, question, window.size, tol)
    escape = escape_bound(window.rates, leaving, 0 * leaving, start, end, tol)
    escaped = np.where(question.times > 0, escape.probability, 0.0)
    if escape.probability > tol:
        return None, escaped, escape.occupation(start), tol
    # So little escapes that it may as well stay. The finite chain then has a limit to settle on.
    dynamics = Dynamics(closed_rates(window.rates, leaving, int(start.argmax())), time)
    return question.with_constant_rates(dynamics, start, progress), escaped, start, tol


def closed_rates(rates: Sparse, leaving: Array, home: int) -> Sparse:
    """The rates of a window that is never left. Where that would trap the chain, it goes `home`."""
    trapped = (leaving > 0) & ~reached_from(rates.T, np.arange(len(leaving)) == home)
    if not trapped.any():
        return rates
    sources = np.flatnonzero(trapped)
    back = sp.csr_array((leaving[sources], (sources, np.full(len(sources), home))), rates.shape)
    return compressed(rates + back)


def _with_varying_rates(
    window: Window, start: Array, question: Question, progress: Progress
) -> Attempt:
    def solve(asked: Question) -> Snapshots:
        evolution = asked.varying_evolution(window.moves, window.space.time, sinks=2)
        return evolution.at(np.append(start, [0, 0]), asked.times, progress)

    return _attempt(solve, question, window.size, question.tol or 1e-20)


def _attempt(
    solve: Callable[[Question], Snapshots], question: Question, size: int, tol: float
) -> Attempt:
    """The last state of the chain that `solve` follows collects what escapes."""
    found = solve(question)
    escaped = found.values[:, -1]
    if (escaped <= negligible_escape(found, tol)).all():
        return found, escaped, escaped, tol
    end = np.array([question.end])
    average = solve(question._replace(times=end, quantity="average")).values[0, :size]
    return None, escaped, average * question.end, tol


def negligible_escape(found: Snapshots, tol: float) -> Array:
    """For each row. Below its noise, the Krylov method cannot tell what has escaped."""
    noise = np.where(found.methods == "krylov", found.truncation, 0)
    return np.maximum(np.maximum(noise, np.minimum(found.truncation, 1e-16)), tol)
