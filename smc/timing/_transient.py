"""Transient distributions."""

from __future__ import annotations

import math
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.graphs import strong_components
from smc._core.progress import Progress
from smc.chains import FiniteChain
from smc.distribution import stationary
from smc.errors import SizeLimitError, SMCError
from smc.finite._direct.absorbing import EliminationPlan
from smc.timing._arguments import checked_times, checked_tol, finite_start, level_start
from smc.timing._evolution.choice import FINEST_TOL, Evolution, default_tol
from smc.timing._evolution.dynamics import Dynamics, with_sinks
from smc.timing._evolution.escape import MANY_STEPS, may_escape
from smc.timing._evolution.limit import Limit
from smc.timing._levels import (
    FIRST_MARGIN,
    Start,
    Window,
    has_one_class_of_phases,
    require_room,
    table_of,
    window_of,
)
from smc.timing._results import TransientDistribution, TransientLevelDistribution

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from smc._types import Array

# Times, multiplied by states.
MAX_PROBABILITIES = 5 * 10**8


def transient(
    chain: Any, start: Any, times: ArrayLike, *, tol: float | None = None, progress: bool = True
) -> Any:
    """The distribution of a chain at given times.

    Parameters
    ----------
    chain : FiniteChain, or chain with levels
        It need not be irreducible, nor stable.
    start : state, array_like, dict or distribution
        For a finite chain: a state, by label if there are labels; a vector of probabilities; or
        ``{state: probability}``. For a chain with levels: ``(level, phase)``, ``(level, vector)``
        or ``{level: vector}``. An earlier result of this function will also do.
    times : float or array_like
        From 0 on, in any order; whole numbers in discrete time.
    tol : float, optional
        The mass that may be left out. Probabilities far above it have a small relative error. By
        default 1e-20, or 1e-280, the least, where that takes only milliseconds.
    progress : bool, optional
        Whether a computation of more than two seconds reports on standard error.

    Returns
    -------
    TransientDistribution or TransientLevelDistribution
        Or a list of them, if `times` is a list.

    Notes
    -----
    One sweep of uniformisation serves all times, and ends once the chain has settled. Where that
    takes too many steps, a small chain goes to repeated squaring, and a large one to a
    shift-and-invert Krylov method. A chain with levels is solved on a window of levels, which is
    doubled until the mass that has left it is below `tol`.

    Examples
    --------
    A queue at load 1/2 drains after a burst of 20:

    >>> import smc
    >>> later = smc.transient(smc.QBD(2, -3, 1), (20, 0), [0, 5, 1000])
    >>> [round(each.mean(), 2) for each in later]
    [20.0, 15.0, 1.0]
    """
    tol, finite = checked_tol(tol, FINEST_TOL), isinstance(chain, FiniteChain)
    first = finite_start(chain, start) if finite else level_start(chain, start)
    array = checked_times(times, chain.time)
    if array.size == 0:
        return []
    solve: Any = _of_finite if finite else _of_levels
    with Progress(progress) as shown:
        results = solve(chain, first, array.ravel(), tol, shown)
    return results if array.ndim else results[0]


def _require_room_for(times: Array, states: int) -> None:
    if len(times) * states > MAX_PROBABILITIES:
        raise SizeLimitError(
            f"{len(times):,} times of {states:,} states are past the limit of "
            f"{MAX_PROBABILITIES:,} probabilities. Take fewer at once, and start each call from "
            "the last result."
        )


def _of_finite(
    chain: FiniteChain, start: Array, times: Array, tol: float | None, progress: Progress
) -> list[TransientDistribution]:
    _require_room_for(times, chain.states)
    dynamics = Dynamics.of(chain)
    tol = tol or default_tol(dynamics, times.max())
    found = Evolution(dynamics, start, tol).at(times, progress)
    vectors = found.values
    vectors /= vectors.sum(axis=1, keepdims=True)
    return [
        TransientDistribution(
            chain=chain,
            pi=pi,
            residual=math.nan,
            method=method,
            error_estimate=float(truncation + rounding),
            time=float(time),
            error_bound=float(truncation + rounding),
            truncation_error=float(truncation),
        )
        for time, pi, truncation, rounding, method in zip(times, *found, strict=True)
    ]


def _of_levels(
    chain: Any, start: Start, times: Array, tol: float | None, progress: Progress
) -> list[TransientLevelDistribution]:
    lowest, highest, end = start.lowest, start.highest, float(times.max())
    table = table_of(chain, highest + 1)
    down = up = max(FIRST_MARGIN, table.longest_jump)
    # The mass moves with the drift, so the window must at least reach as far.
    drift = chain.summary().get("drift") or 0.0
    if drift > 0 and _all_phases_drift_up(chain):
        require_room(table, 0, drift * end)
        up += int(drift * end)
    elif drift < 0:
        down += lowest if math.isinf(drift) else int(min(-drift * end, lowest))
    limit = cache(partial(_stationary_or_none, chain))
    while True:
        window = window_of(chain, max(lowest - down, 0), highest + up + 1)
        _require_room_for(times, len(window.above))
        dynamics = Dynamics(
            with_sinks(window.rates, window.below, window.above), chain.time, sinks=2
        )
        allowed = tol or default_tol(dynamics, end)
        first = np.append(window.vector(start), [0, 0])
        fell = rose = False
        if dynamics.uniformisation_rate * end > MANY_STEPS:
            plan, below, above = EliminationPlan(window.rates), window.below, window.above
            fell = may_escape(plan, below, above, first[:-2], end, allowed)
            rose = may_escape(plan, above, below, first[:-2], end, allowed)
        if not (fell or rose):
            evolution = Evolution(
                dynamics, first, allowed, find_limit=partial(_limit_in, window, limit)
            )
            found = evolution.at(times, progress)
            negligible = np.maximum(found.truncation, allowed)
            fell, rose = (bool((found.values[:, sink] > negligible).any()) for sink in (-2, -1))
        if not (fell or rose):
            break
        down, up = 2 * down if fell else down, 2 * up if rose else up
    return [
        TransientLevelDistribution(
            chain=chain,
            time=float(time),
            error_bound=float(truncation + 2 * vector[-2:].sum() + rounding),
            truncation_error=float(truncation + vector[-2:].sum()),
            method=method,
            _low=window.low,
            _offsets=window.offsets,
            _vector=vector[:-2] / vector[:-2].sum(),
            _labels=window.labels,
        )
        for time, vector, truncation, rounding, method in zip(times, *found, strict=True)
    ]


def _all_phases_drift_up(chain: Any) -> bool:
    """With several classes of phases, or a boundary that holds on to the mass, drift misleads."""
    window = window_of(chain, 0, FIRST_MARGIN + 2 * table_of(chain, FIRST_MARGIN).longest_jump)
    _, closed = strong_components(with_sinks(window.rates, window.above))
    return bool(closed.sum() == 1 and has_one_class_of_phases(chain))


def _stationary_or_none(chain: Any) -> Any:
    try:
        return stationary(chain)
    except SMCError:
        return None


def _limit_in(window: Window, distribution: Callable[[], Any], dynamics: Dynamics) -> Limit | None:
    """The stationary distribution of the whole chain, on the states of the window."""
    if window.low > 0 or (found := distribution()) is None:
        return None
    try:
        table = found.levels(window.high)
    except SMCError:
        return None
    sizes = np.diff(window.offsets)
    if table.shape[1] < sizes.max():
        return None
    pi = table[np.arange(table.shape[1]) < sizes[:, None]]
    class_of, _ = strong_components(window.rates)
    states = np.flatnonzero(class_of == class_of[pi.argmax()]).astype(np.int32)
    limit = Limit(dynamics)
    limit.add(states, pi[states], 1e-13)
    return limit
