"""The periodic steady state of a chain whose rates repeat in time."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import real_number
from smc._core.notices import warn
from smc._core.progress import Progress
from smc.chains import FiniteChain
from smc.chains._space import space_of
from smc.distribution import stationary
from smc.errors import InvalidOptionError, NotErgodicError, UnverifiedWarning
from smc.timing._arguments import checked_chain, checked_times, checked_tol
from smc.timing._evolution.choice import FINEST_TOL
from smc.timing._finite_transient import finite_results
from smc.timing._infinite_transient import Again, closed_rates, require_events, window_results
from smc.timing._question import Question, schedule_of
from smc.timing._varying.cycle import RESOLVED, Averaged, fixed_point, refined
from smc.truncation import Window

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._core.moves import Moves
    from smc._types import Array, Time
    from smc.timing._evolution.dynamics import Snapshots

_ESCAPE, _DOUBTFUL = 1e-15, 1e-6
_MIXING = (
    "The error estimate takes the chain to forget its start about as fast as it would with the "
    "mean rates of a period."
)


def periodic_steady_state(
    chain: Any,
    period: float,
    times: ArrayLike = 0,
    *,
    scale: Any,
    tol: float | None = None,
    progress: bool = True,
) -> Any:
    """The distribution at given times of a cycle that has been repeating for ever.

    Parameters
    ----------
    chain : chain from rules with events
        With the mean rates of a period, it must have a stationary distribution. It may be
        overloaded for a part of the period.
    period : float
    times : float or array_like, optional
        Since the beginning of a period. Later ones are taken modulo `period`.
    scale : dict
        As for `transient`. Only its values from time 0 to `period` are read.
    tol, progress : optional
        As for `transient`.

    Returns
    -------
    distribution, or list of them
        As `transient` gives them. Without `tol`, the error of each is absolute, and about 1e-11.

    Notes
    -----
    The search begins with the stationary distribution for the mean rates, and follows the chain
    through one period after another. Where it mixes slowly, the same averaged chain predicts the
    limit, so that some tens of periods are enough.

    Examples
    --------
    A machine that fails only in the first half of each period:

    >>> import smc
    >>> def rules(up):
    ...     yield (0, 1.0, "failure") if up else (1, 1.0, "repair")
    >>> chain, scale = smc.models.explore([1], rules), {"failure": ([0, 1], [1, 0])}
    >>> [round(pi.mean(), 6) for pi in smc.periodic_steady_state(chain, 2, [0, 1], scale=scale)]
    [0.83262, 0.545015]
    """
    tol, period = checked_tol(tol, FINEST_TOL), real_number("period", period, positive=True)
    time = checked_chain(chain).time
    if time == "discrete" and period != int(period):
        raise InvalidOptionError(f"period is {period:g}. Discrete time counts whole steps.")
    array = checked_times(times, time)
    if (schedule := schedule_of(scale, np.array([period]), time)) is None:
        raise InvalidOptionError("scale names no event. For constant rates, use smc.stationary.")
    if array.size == 0:
        return []
    question = Question(np.array([period]), tol, schedule)
    solve = _of_finite if isinstance(chain, FiniteChain) else _of_infinite
    with Progress(progress) as shown:
        results = solve(chain, question, array.ravel(), shown)
    if (error := max(each.error_bound for each in results)) > _DOUBTFUL:
        warn(
            f"The cycle may be off by {error:.0e}: the chain mixes so slowly that the rounding "
            "errors of very many periods add up.",
            UnverifiedWarning,
        )
    return results if array.ndim else results[0]


class _Leak(Exception):
    """Too much leaves a window in the period that begins with this distribution."""


class _Cycle:
    """Periods on the states of `moves`. Of any `sinks`, the last collects what leaves them."""

    def __init__(
        self, question: Question, moves: Moves, time: Time, sinks: int, progress: Progress
    ) -> None:
        assert question.schedule is not None
        self._question, self._progress, self._sinks = question, progress, sinks
        self._evolution = question.varying_evolution(moves, time, sinks)
        rates = self._evolution.generators.held_at(question.schedule.means).rates
        if sinks:
            size = moves.size
            rates = closed_rates(rates[:size, :size], rates[:size, size:].sum(axis=1), 0)
        self.averaged, self.escape = Averaged(rates, question.end), 0.0

    def _from(self, start: Array, times: Array) -> Snapshots:
        return self._evolution.at(np.pad(start, (0, self._sinks)), times, self._progress)

    def _advance(self, start: Array) -> tuple[Array, float]:
        found = self._from(start, self._question.times)
        later = found.values[0, : len(start)]
        if self._sinks:
            self.escape = float(found.values[0, -1]) * self.averaged.memory
            if self.escape > (self._question.tol or _ESCAPE):
                raise _Leak(start)
        self._errors = float(found.truncation[0]), float(found.rounding[0])
        return later / later.sum(), sum(self._errors)

    def at(self, times: Array) -> Snapshots:
        start, distance = fixed_point(self._advance, self.averaged)
        memory, tol, relative = self.averaged.memory, self._question.tol, 0.0
        if tol is not None and tol < distance:
            start, error = refined(
                self._advance, start, memory, tol / (RESOLVED * 1e3 * len(start))
            )
            if error <= 1e3 * RESOLVED:
                distance, relative = tol, error
        found = self._from(start, times % self._question.end)
        truncation, rounding = (memory * each for each in self._errors)
        rounding += relative
        found.values[:] /= found.values.sum(axis=1, keepdims=True)
        return found._replace(
            truncation=found.truncation + truncation + distance, rounding=found.rounding + rounding
        )


def _of_finite(chain: FiniteChain, question: Question, times: Array, progress: Progress) -> Any:
    try:
        cycle = _Cycle(question, chain._moves, chain.time, 0, progress)
    except NotErgodicError:
        raise NotErgodicError(
            "with these rates the chain has several closed classes, so its cycle depends on its "
            "start. Follow it from a start with smc.transient."
        ) from None
    return finite_results(chain, times, cycle.at(times), (*question.assumptions, _MIXING))


def _of_infinite(chain: Any, question: Question, times: Array, progress: Progress) -> Any:
    space, schedule = space_of(chain), question.schedule
    assert schedule is not None
    require_events(space, space.initial, schedule.events)
    means = dict(zip(schedule.events, schedule.means.tolist(), strict=True))
    try:
        averaged = stationary(chain.scaled(means))
    except NotErgodicError as error:
        raise NotErgodicError(f"with the mean rates of a period, {error}") from None
    kept = averaged._kept(1e-12)
    likely = np.argsort(-kept.probabilities, kind="stable")
    window = Window.around(
        space, space.numbers(kept.labels)[likely[kept.probabilities[likely] > 1e-18]]
    )
    while True:
        cycle = _Cycle(question, window.moves, space.time, 2, progress)
        try:
            found = cycle.at(times)
            break
        except _Leak as leak:
            average = question._replace(quantity="average").varying_evolution(
                window.moves, space.time, 2
            )
            row = average.at(np.pad(leak.args[0], (0, 2)), question.times, progress).values[0]
            occupation = row[: window.size] * question.end * cycle.averaged.memory
            window = window.grown(occupation, (question.tol or _ESCAPE) / 1e4)
    stability = "Stability was checked for the mean rates of a period."
    assumptions = (*question.assumptions, _MIXING, stability, *averaged.diagnostics.assumptions)
    escaped = np.full(len(times), cycle.escape)
    again = Again(partial(_with_tolerance, chain, question, times))
    return window_results(chain, window, times, found, escaped, assumptions, again)


def _with_tolerance(
    chain: Any, question: Question, times: Array, tol: float, progress: Progress
) -> Any:
    return _of_infinite(chain, question._replace(tol=tol), times, progress)
