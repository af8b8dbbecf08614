"""The distribution of a chain that has avoided a target for a very long time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smc._core.notices import warn
from smc._core.progress import Progress
from smc._types import Array, Sparse
from smc.chains import FiniteChain
from smc.chains._space import space_of
from smc.errors import InvalidOptionError, NotErgodicError, SizeLimitError, UnverifiedWarning
from smc.finite._jumps import reached_from
from smc.timing._absorbing import restricted, without_moves_from
from smc.timing._arguments import checked_chain, finite_start, finite_target
from smc.timing._layout import Layout
from smc.timing._passage.evidence import CHEAP_STATES, PATIENCE, prospect_of
from smc.timing._passage.stage import Stage
from smc.timing._perron import NotUnique, Perron, perron
from smc.timing._results import TransientDistribution
from smc.timing._start import (
    Start,
    Target,
    checked_level,
    infinite_start,
    infinite_target,
    states_of_level,
)
from smc.timing._window_results import (
    TransientLevelDistribution,
    TransientUnboundedDistribution,
    WindowDistribution,
)
from smc.truncation import Levels, Window

_DEFAULT_TOL, _DOUBTFUL = 1e-14, 1e-8


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Decaying:
    decay_rate: float

    def summary(self) -> dict[str, Any]:
        facts: dict[str, Any] = super().summary()  # type: ignore[misc]
        return facts | {"decay_rate": self.decay_rate}

    def __repr__(self) -> str:
        return f"QuasiStationaryDistribution(decay rate {self.decay_rate:.6g})"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class QuasiStationaryDistribution(_Decaying, TransientDistribution):
    """That of a finite chain: a transient distribution at the time inf, with a `decay_rate`."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class QuasiStationaryLevelDistribution(_Decaying, TransientLevelDistribution):
    """The same for a chain with levels."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class QuasiStationaryUnboundedDistribution(_Decaying, TransientUnboundedDistribution):
    """The same for a chain with several unbounded coordinates."""


def quasi_stationary(chain: Any, to: Any, *, start: Any = None, progress: bool = True) -> Any:
    """The limit of the distribution at time t, given that the target has not been reached by t.

    Parameters
    ----------
    chain : FiniteChain, or chain with levels or unbounded coordinates
    to : list of states, callable, str or int
        The target, as for `first_passage`. Without `start`, a level is approached from above.
    start : state, array_like, dict or distribution, optional
        It matters only if the other states form several classes. By default all have some mass.
    progress : bool, optional
        Whether a computation of more than two seconds reports on standard error.

    Returns
    -------
    distribution
        With the measures of a transient distribution, and `decay_rate`: from this distribution the
        target is reached at that constant rate, or in discrete time with that probability in each
        step. The mean time until then is ``1 / decay_rate``.

    Raises
    ------
    NotErgodicError
        If the limit depends on the start, or the chain can drift away for ever.

    Notes
    -----
    It is the left Perron vector of the generator without the target, found by inverse iteration
    with Noda's shifts. No rates are subtracted, so a decay rate of 1e-100 keeps its digits. In an
    infinite chain it is the limit from a start on finitely many states.

    Examples
    --------
    An epidemic among 50 people lasts long, with about 24 of them infected:

    >>> import smc
    >>> def rules(k):
    ...     yield from [(k + 1, 2 * k * (50 - k) / 50), (k - 1, k)]
    >>> endemic = smc.quasi_stationary(smc.models.explore([1], rules), [0])
    >>> round(endemic.mean()), f"{1 / endemic.decay_rate:.1e}"
    (24, '1.2e+04')
    """
    if isinstance(checked_chain(chain), FiniteChain):
        with Progress(progress) as shown:
            return _of_finite(chain, to, start, shown)
    return _of_infinite(chain, *_start_and_target(chain, to, start), progress, _DEFAULT_TOL)


def _require_survivors(are_any: Any) -> None:
    if not are_any:
        raise InvalidOptionError("the chain starts in the target, so nothing is left outside it.")


def _perron_among(
    rates: Sparse, defects: Array, labels: Any, kept: np.ndarray, progress: Progress
) -> tuple[Perron, tuple[str, ...]]:
    """For the `kept` states, which lead to no others, but with an entry for every state."""
    states = np.flatnonzero(kept)
    try:
        found = perron(restricted(rates, kept)[0], defects[kept], progress)
    except NotUnique as error:
        one, other = (labels[int(states[each])] for each in error.args)
        raise NotErgodicError(
            f"the classes of the states {one!r} and {other!r} decay equally slowly, and neither "
            "leads to the other, so the limit depends on the start. Give a start that leads to one."
        ) from None
    pi, conditioned = np.zeros((2, len(kept)))
    pi[kept], conditioned[kept] = found.pi, found.conditioned
    assumption = (
        f"The states outside the target form {found.classes:,} classes. This is the limit from a "
        f"start that leads to the state {labels[int(states[found.states[0]])]!r}."
    )
    return found._replace(pi=pi, conditioned=conditioned), (assumption,) * (found.classes > 1)


def _of_finite(chain: FiniteChain, to: Any, start: Any, progress: Progress) -> Any:
    target = finite_target(chain, to)
    rates, kept = without_moves_from(chain._rates(), target), ~target
    if start is not None:
        kept &= reached_from(rates, finite_start(chain, start) > 0)
    _require_survivors(kept.any())
    found, assumptions = _perron_among(
        rates, rates @ target.astype(float), chain._states, kept, progress
    )
    return QuasiStationaryDistribution(
        chain=chain,
        pi=found.pi,
        residual=math.nan,
        method="inverse iteration",
        error_estimate=found.error,
        time=math.inf,
        error_bound=found.error,
        truncation_error=0.0,
        decay_rate=found.decay_rate,
        _assumptions=assumptions,
    )


def _start_and_target(chain: Any, to: Any, start: Any) -> tuple[Start, Target]:
    space = space_of(chain)
    if start is not None:
        first = infinite_start(chain, start)
        return first, infinite_target(space, "to", to, first)
    target = infinite_target(space, "to", to, None)
    seeds = space.initial if space.from_rules else space.in_levels(0, 1)
    if isinstance(target.stop, Levels):
        level = checked_level(space, "the level above the target", target.stop.at_most + 1)
        seeds = np.append(seeds, np.setdiff1d(states_of_level(chain, level), seeds, True))
    elif not space.from_rules:
        seeds = space.in_levels(0, (target.highest or 0) + 2, states_of_level(chain, 1))
    if target.holds(space, seeds).all():
        seeds = Window.around(space, seeds, most=256).numbers
    return Start.of(space, seeds, np.full(len(seeds), 1 / len(seeds))), target


def _of_infinite(
    chain: Any, start: Start, target: Target, progress: bool, tol: float
) -> WindowDistribution:
    """The window is left for good at its edge, which the conditioned chain must rarely come to."""
    space = space_of(chain)
    window = Window.around(space, space.numbers(start.labels), target.stop)
    _require_survivors(window.size > 0)
    prospect = prospect_of(chain, Stage(window, start, 0.0, None), target)
    if prospect.verdict in ("escapes", "null"):
        raise NotErgodicError(
            "the chain does not drift back towards the target from far out, so given survival its "
            "distribution drifts away, and has no limit."
        )
    window, earlier, mean = prospect.stage.window, math.inf, math.inf
    while True:
        kept = reached_from(window.rates, start.vector(window) > 0)
        defects = window.stopped + window.leaving
        with Progress(progress) as shown:
            found, assumptions = _perron_among(window.rates, defects, window.labels, kept, shown)
        outflow = np.where(window.outflow > 0, window.outflow, 1)
        weights = 4 * (np.ptp(window.levels) + 1) * (found.pi + found.conditioned) / outflow
        error, before, mean = float(weights @ window.leaving), mean, float(found.pi @ window.levels)
        # The error falls slowly if the conditioned chain has no drift, as in an M/M/1 queue.
        is_slow = error > earlier / 100 and window.size >= (
            CHEAP_STATES if window.is_narrow else PATIENCE
        )
        if error <= tol or is_slow:
            break
        try:
            window, earlier = window.grown(weights, tol / 10), error
        except SizeLimitError:
            if tol < _DEFAULT_TOL or error > 1e-3:
                raise
            break
    doubts = [prospect.doubt] if prospect.doubt else []
    if error > tol:
        error = max(error, min(abs(mean - before) / mean, 1))
    if error > _DOUBTFUL:
        doubts.append(
            f"Given survival, the chain still comes to the edge of the {window.size:,} states that "
            f"were solved. The distribution and its decay rate may be off by the share {error:.0e}."
        )
    if doubts and tol == _DEFAULT_TOL:
        warn(" ".join(doubts), UnverifiedWarning)
    left_out = float(found.pi @ (window.leaving / outflow)) * 4 * (np.ptp(window.levels) + 1)
    kind = (
        QuasiStationaryLevelDistribution
        if space.has_levels
        else QuasiStationaryUnboundedDistribution
    )
    return kind(
        chain=chain,
        time=math.inf,
        error_bound=found.error + error + left_out,
        truncation_error=left_out,
        method="inverse iteration",
        decay_rate=float(found.pi @ window.stopped),
        _layout=Layout(chain, window.labels, window.levels),
        _vector=found.pi,
        _left_out=left_out,
        _assumptions=(*assumptions, *prospect.assumptions, *doubts),
        _again=partial(_of_infinite, chain, start, target, False),
    )
