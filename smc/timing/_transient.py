"""Transient distributions, and rewards that accumulate over time."""

from __future__ import annotations

from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.kept import DEFAULT_TOL, SLACK
from smc._core.progress import Progress
from smc.chains import FiniteChain
from smc.errors import InvalidOptionError
from smc.timing._arguments import (
    checked_chain,
    checked_times,
    checked_tol,
    finite_rewards,
    finite_start,
    rewards_of,
)
from smc.timing._evolution.choice import FINEST_TOL
from smc.timing._finite_transient import finite_long_run, finite_results, finite_snapshots
from smc.timing._infinite_transient import infinite_transient
from smc.timing._long_run import infinite_long_run
from smc.timing._numbers import Number, Numbers
from smc.timing._question import Question, schedule_of
from smc.timing._results import error_of_mean
from smc.timing._start import infinite_start

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from smc._types import Array

_NO_LONG_RUN = "With scale it must be finite. For a cycle, use smc.periodic_steady_state."
_NO_TOTAL = "It must be finite. For the reward until absorption, use smc.hitting_times(reward=)."


def transient(
    chain: Any,
    start: Any,
    times: ArrayLike,
    *,
    tol: float | None = None,
    progress: bool = True,
    scale: Any = None,
) -> Any:
    """The distribution of a chain at given times.

    Parameters
    ----------
    chain : FiniteChain, or chain with levels or unbounded coordinates
        It need not be irreducible, nor stable.
    start : state, array_like, dict or distribution
        A state, by label if there are labels; ``{state: probability}``; or a stationary or
        transient distribution, whose states are matched by label. For a finite chain it may be a
        vector, and for one with levels ``(level, vector)`` or ``{level: vector}``.
    times : float or array_like
        From 0 on, in any order; whole numbers in discrete time. ``inf`` gives the long run from
        this start.
    tol : float, optional
        The mass that may be left out. Probabilities far above it have a small relative error. By
        default 1e-20, or 1e-280, the least, where that takes only milliseconds.
    progress : bool, optional
        Whether a computation of more than two seconds reports on standard error.
    scale : dict, optional
        ``{event: g}`` multiplies the rates of that event by ``g(t)``. In place of a function,
        ``(times, values)`` gives steps: ``values[i]`` holds from ``times[i]`` on.

    Returns
    -------
    TransientDistribution, TransientLevelDistribution or TransientUnboundedDistribution
        Or a list of them, if `times` is a list.

    Notes
    -----
    One sweep of uniformisation serves all times, and ends once the chain has settled. Where that
    takes too many steps, a small chain goes to repeated squaring, and a large one to a
    shift-and-invert Krylov method. An infinite chain is solved on a window of states, which grows
    until the mass that has left it is below `tol`.

    A function in `scale` is fitted by piecewise polynomials to rounding error, and uniformisation
    follows those exactly. A stiff chain goes to a backward differentiation formula, whose error is
    near 1e-10 in all. With a `tol` below 1e-12, that happens only where uniformisation would take
    more than about half a minute.

    Examples
    --------
    A queue at load 1/2 drains after a burst of 20:

    >>> import smc
    >>> later = smc.transient(smc.QBD(2, -3, 1), (20, 0), [0, 5, 1000])
    >>> [round(each.mean(), 2) for each in later]
    [20.0, 15.0, 1.0]

    Arrivals to infinitely many servers stop at time 1:

    >>> def rules(state):
    ...     yield (state[0] + 1,), 10.0, "arrival"
    ...     yield (state[0] - 1,), state[0], "service"
    >>> chain = smc.models.explore([(0,)], rules, level=0)
    >>> round(smc.transient(chain, (0,), 2, scale={"arrival": ([0, 1], [1, 0])}).mean(), 6)
    2.325442
    """
    tol, is_finite = checked_tol(tol, FINEST_TOL), isinstance(checked_chain(chain), FiniteChain)
    first: Any = finite_start(chain, start) if is_finite else infinite_start(chain, start)
    array = checked_times(times, chain.time, long_run=_NO_LONG_RUN if scale else None)
    flat = array.ravel()
    results: list[Any] = []
    if len(finite := flat[flat < np.inf]):
        question = Question(finite, tol, schedule_of(scale, finite, chain.time))
        with Progress(progress) as shown:
            if is_finite:
                found = finite_snapshots(chain, first, question, shown)
                results = finite_results(chain, finite, found, question.assumptions)
            else:
                results = infinite_transient(chain, first, question, shown)
    if len(finite) < len(flat):
        limit = finite_long_run(chain, first) if is_finite else infinite_long_run(chain, first, tol)
        earlier = iter(results)
        results = [next(earlier) if time < np.inf else limit for time in flat]
    return results if array.ndim else results[0]


def accumulated_reward(
    chain: Any, start: Any, times: ArrayLike, f: Any, *, scale: Any = None, progress: bool = True
) -> Any:
    """The mean of the integral of a function of the state, from time 0 up to each time.

    Parameters
    ----------
    chain, start
        As for `transient`.
    times : float or array_like
        In discrete time, the reward up to time n is that of the states at the times 0 to n - 1.
    f : callable
        The reward that a state earns in a unit of time, or an array of several rewards. For a
        finite chain it may also be a vector, ``{state: reward}``, or a name in `chain.rewards`.
    scale, progress : optional
        As for `transient`.

    Returns
    -------
    float or ndarray
        With a row for each time, if `times` is a list. It has `diagnostics`, whose estimate is the
        largest of all entries.

    Notes
    -----
    The methods of `transient` integrate the distribution as they go, with no quadrature in time.

    Examples
    --------
    The time that a machine is down in its first ten hours:

    >>> import smc
    >>> machine = smc.FiniteChain([[-1, 1], [3, -3]], labels=["up", "down"])
    >>> round(smc.accumulated_reward(machine, "up", 10, lambda state: state == "down"), 6)
    2.4375
    """
    is_finite = isinstance(checked_chain(chain), FiniteChain)
    first: Any = finite_start(chain, start) if is_finite else infinite_start(chain, start)
    array = checked_times(times, chain.time, long_run=_NO_TOTAL)
    flat = array.ravel()
    # An average needs a positive time. Any will do for those that are 0, since it is multiplied.
    positive = np.where(flat > 0, flat, flat.max(initial=0) or 1.0) if len(flat) else np.ones(1)
    question = Question(positive, None, schedule_of(scale, positive, chain.time), "average")
    with Progress(progress) as shown:
        means, diagnostics = (_finite_means if is_finite else _infinite_means)(
            chain, first, question, f, shown
        )
    totals = (means[: len(flat)].T * flat).T.reshape(array.shape + means.shape[1:])
    return Numbers._of(totals, diagnostics) if totals.ndim else Number(float(totals), diagnostics)


def _finite_means(
    chain: FiniteChain, start: Array, question: Question, f: Any, progress: Progress
) -> tuple[Array, Diagnostics]:
    rewards = finite_rewards(chain, f, np.ones(chain.states, bool))
    found = finite_snapshots(chain, start, question, progress)
    # The reward of a rare state needs the digits of small probabilities.
    sizes = np.abs(rewards).reshape(chain.states, -1)
    is_vague = found.truncation[:, None] * sizes.max(axis=0) > DEFAULT_TOL * (found.values @ sizes)
    if (is_vague.any(axis=1) & (found.truncation < DEFAULT_TOL / 100)).any():
        found = finite_snapshots(chain, start, question._replace(tol=FINEST_TOL), progress)
    error = _largest_error(rewards, found.values, found.rounding, found.truncation)
    method = ", ".join(dict.fromkeys(found.methods))
    diagnostics = Diagnostics(method, error, found.truncation.max(), question.assumptions)
    return np.tensordot(found.values, rewards, axes=1), diagnostics


def _largest_error(rewards: Array, rows: Any, relative: Any, absolute: Any) -> float:
    return max(
        error_of_mean(column, *each)
        for column in rewards.reshape(len(rewards), -1).T
        for each in zip(rows, relative, absolute, strict=True)
    )


def _infinite_means(
    chain: Any, start: Any, question: Question, f: Any, progress: Progress
) -> tuple[Array, Diagnostics]:
    if not callable(f):
        raise InvalidOptionError("for an infinite chain, f must be a function of the state.")
    averages, values_of = infinite_transient(chain, start, question, progress), cache(f)
    means = np.array([each._mean_of(partial(rewards_of, values_of)) for each in averages])
    truncation = np.array([each.truncation_error for each in averages])
    rounding = np.array([each.error_bound for each in averages]) - truncation
    rows = np.array([each._vector for each in averages])
    present = np.flatnonzero(rows.any(axis=0))
    rewards = rewards_of(values_of, averages[0]._layout.labels.take(present))
    # Where the window is too small for f, the sum has gone on until its rest is below this share.
    noise = np.where(truncation > 1e-15, truncation, 0)
    error = min(
        _largest_error(rewards, rows[:, present], 0 * noise, truncation), SLACK * DEFAULT_TOL
    )
    error += _largest_error(rewards, rows[:, present], rounding, noise)
    method = ", ".join(dict.fromkeys(each.method for each in averages))
    return means, Diagnostics(method, error, truncation.max(), averages[0].diagnostics.assumptions)
