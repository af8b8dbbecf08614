"""A first passage in a chain with infinitely many states."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.notices import warn
from smc._core.progress import Progress
from smc._types import Array
from smc.chains._space import space_of
from smc.errors import InvalidOptionError, SizeLimitError, UnverifiedWarning
from smc.timing._absorbing import solve_signed
from smc.timing._arguments import rewards_of
from smc.timing._passage.curves import CurveQuestion, curve_in_windows
from smc.timing._passage.evidence import (
    CHEAP_STATES,
    LAST_ERROR,
    PATIENCE,
    WORST_ERROR,
    Fate,
    Prospect,
    fate_of,
    goal_for,
    prospect_of,
)
from smc.timing._passage.excursions import ClosedWindow, closed_window
from smc.timing._passage.passage import Observed, Passage
from smc.timing._passage.stage import Stage
from smc.timing._start import Start, Target
from smc.truncation import Levels, Window


class Settled(NamedTuple):
    """The first stage whose truncation leaves a small enough relative error, or the last."""

    stage: Stage
    error: float
    doubt: str


class InfinitePassage(Passage):
    """The passage is solved in a window, which grows until a bound on what escapes is small.

    The curves need no more than that. The moments and the missing mass also depend on what the
    chain does far out. Where its levels repeat, G(s) sums that up exactly. Otherwise the drift is
    sampled, and the window first grows past each of its turns.
    """

    def __init__(
        self, chain: Any, start: Start, target: Target, avoid: Target | None = None
    ) -> None:
        self._chain, self._start, self._target, self._avoid = chain, start, target, avoid
        self.discrete, space = chain.time == "discrete", space_of(chain)
        self._seeds = space.numbers(start.labels)
        self.atom = float(start.probabilities[target.holds(space, self._seeds)].sum())
        self._settled: dict[int, Settled] = {}  # by the order of the moment
        if target.highest is None:
            self._first  # noqa: B018  (refuses a faulty predicate, or too long a climb, at once)

    def __reduce__(self) -> tuple[Any, ...]:
        return InfinitePassage, (self._chain, self._start, self._target, self._avoid)

    @cached_property
    def _first(self) -> Stage:
        space, stop = space_of(self._chain), self._target.stop
        window = Window.around(space, self._seeds, stop)
        if isinstance(stop, Levels) and stop.at_least < math.inf and window.is_narrow:
            window = Window.of_levels(space, 0, int(stop.at_least), window.seeds, stop)
        return Stage(window, self._start, self.atom, self._avoid)

    @cached_property
    def _closed(self) -> ClosedWindow | None:
        if self._avoid is not None:
            return None
        return closed_window(self._chain, self._start, self._target)

    @cached_property
    def _prospect(self) -> Prospect:
        return prospect_of(self._chain, self._first, self._target)

    @cached_property
    def _fate(self) -> Fate:
        return fate_of(self._prospect)

    @property
    def missing(self) -> float:
        if self._closed is not None:
            return self._closed.missing
        _warn_of(self._fate.doubt)
        return self._fate.missing

    @property
    def may_miss(self) -> bool:
        if self._closed is not None:
            return self._closed.may_miss
        if self._first.passage.may_miss:
            return True
        if self._fate.may_miss and not self._fate.stage.passage.may_miss:
            _warn_of(self._fate.doubt)
        return self._fate.may_miss

    def _settle(self, error_of: Callable[[Stage], float], what: str) -> Settled:
        fate = self._fate
        stage, doubt = fate.stage, fate.doubt
        while (error := error_of(stage)) > goal_for(stage):
            try:
                if doubt and stage.window.size >= PATIENCE:
                    break
                stage = stage.larger
            except SizeLimitError as limit:
                if error > WORST_ERROR:
                    raise SizeLimitError(
                        f"{what} has not settled in {stage.window.size:,} states, from which a "
                        f"probability of {stage.escape:.1e} escapes, and it may be infinite. The "
                        f"window cannot grow: {limit}"
                    ) from None
                break
        if error > LAST_ERROR:
            doubt += (
                f" A probability of {stage.escape:.1e} escapes from the {stage.window.size:,} "
                f"states that were solved, so {what} may be too small by the share {error:.0e}."
            )
        return Settled(stage, error, doubt.strip())

    def _for_moment(self, r: int) -> Settled:
        if r not in self._settled:
            outside = self._prospect.outside
            what = "the mean" if r == 1 else f"the moment of order {r}"
            self._settled[r] = self._settle(lambda stage: stage.error_of_moment(r, outside), what)
        return self._settled[r]

    def moment(self, r: int) -> float:
        if self._closed is not None:
            return self._closed.moment(r)
        if self._fate.is_slow:
            _warn_of(self._fate.doubt)
            return math.inf
        stage, _, doubt = self._for_moment(r)
        _warn_of(doubt)
        return stage.passage.moment(r)

    def variance(self) -> float:
        if math.isinf(square := self.moment(2)):
            return square
        if self._closed is not None:
            return max(square - self.moment(1) ** 2, 0.0)
        return self._for_moment(2).stage.passage.variance()

    def mean_reward(self, reward: Callable[[Any], Any]) -> tuple[float, Diagnostics]:
        """The mean reward until the passage ends. Outside, it is taken as twice the largest."""
        if self._fate.may_miss or self._fate.is_slow:
            _warn_of(self._fate.doubt)
            return math.inf, self.diagnostics
        found: dict[Stage, tuple[float, str, float]] = {}

        def error_of(stage: Stage) -> float:
            passage = stage.passage
            if passage.size == 0:
                found[stage] = 0.0, "graph", 0.0
                return 0.0
            values = rewards_of(reward, stage.window.labels.take(np.flatnonzero(passage.kept)))
            if values.ndim > 1:
                raise InvalidOptionError("the reward of a state must be one number.")
            x, method, _ = solve_signed(passage.solver, values)
            sizes, _, error = passage.solver.solve_column(np.abs(values))
            mean, size = float(passage.start @ x), float(passage.start @ sizes)
            found[stage] = mean, method, error * size / abs(mean) if mean else error
            if size == 0:  # The reward may lie further out.
                return float(stage.escape > 1e-280 and stage.window.size < CHEAP_STATES)
            time = stage.error_of_moment(1, self._prospect.outside) * passage.moment(1)
            return 2 * time * float(np.abs(values).max()) / size

        stage, error, doubt = self._settle(error_of, "the mean reward")
        _warn_of(doubt)
        mean, method, rounding = found[stage]
        return mean, self._diagnostics(stage, method, error + rounding, doubt)

    def arrival(self) -> tuple[float, Diagnostics]:
        """The probability of arriving, which keeps its digits however small it is."""
        if self._closed is not None:
            return self._closed.arrival(self.atom), self.diagnostics
        fate = self._fate
        stage, error, doubt = fate.stage, fate.error, fate.doubt
        if not fate.may_miss:
            _warn_of(doubt)
            return 1.0, self._diagnostics(stage, "graph", 0.0, doubt)
        if self._prospect.verdict == "returns":
            stage, _, doubt = self._settle(
                lambda each: each.escape / max(each.arrival[0], 1e-250), "the probability"
            )
            error = stage.escape
        _warn_of(doubt)
        chance, rounding = min(stage.arrival[0], 1.0), stage.passage.diagnostics
        error = error / max(chance, 1e-250) + rounding.error_estimate
        return chance, self._diagnostics(stage, rounding.method, error, doubt)

    def _diagnostics(self, stage: Stage, method: str, error: float, doubt: str) -> Diagnostics:
        if stage.is_closed:
            return Diagnostics(method, error)
        assumptions = [*self._fate.assumptions, *filter(None, [doubt])]
        if self._target.highest is None and self._fate.may_miss:
            assumptions.append(f"The predicate was not tried above level {stage.top + 1:,}.")
        left_out = self._fate.error if self._fate.may_miss else stage.escape
        return Diagnostics(f"truncation, {method}", error, left_out, assumptions)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        if self._closed is not None:
            return self._closed.diagnostics
        fate = self._fate
        if fate.may_miss or fate.is_slow:
            stage, error, doubt = fate.stage, fate.error / max(fate.missing, 1e-300), fate.doubt
        else:
            stage, error, doubt = self._for_moment(1)
        inside = stage.passage.diagnostics
        return self._diagnostics(stage, inside.method, error + inside.error_estimate, doubt)

    @property
    def support(self) -> tuple[float, float]:
        return self._first.passage.support

    @property
    def fastest_rate(self) -> float:
        return self._first.passage.fastest_rate

    def observe(
        self, times: Array, curve: int, needed: float, precise: bool, progress: Progress
    ) -> Observed:
        question = CurveQuestion(times, curve, needed, precise, progress)
        return curve_in_windows(self._first, lambda: self._prospect, question)


def _warn_of(doubt: str) -> None:
    if doubt:
        warn(doubt, UnverifiedWarning)
