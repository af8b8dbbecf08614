"""The state that an event finds: the Palm distribution of that event."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Discrete
from smc._core.kept import FINEST_TOL, Kept
from smc._core.lookup import as_labels
from smc._core.marginal import Marginal
from smc._core.moves import PhaseChange, event_mask
from smc._core.result import Result
from smc._core.states import StateDistribution
from smc.chains import FiniteChain
from smc.chains._space import space_of
from smc.errors import InvalidOptionError, SizeLimitError
from smc.models._events.kept_chain import checked_distribution, moves_of_states

if TYPE_CHECKING:
    from smc._types import Array

# The rate of the event outside the kept states is taken to be at most this multiple of any inside.
_RATE_FACTOR = 2
# A name that the rules have not yet given is looked for among about so many states.
_SEARCHED = 2**12


class SeenDistribution(StateDistribution, Discrete):
    """The distribution of the state just before an event, from `seen_by`.

    It has `probability` and `marginal`, and `state_measure` takes it. Its `mean`, `pmf` and so on
    are those of the level, or of a finite chain's labels if they are whole numbers.

    Attributes
    ----------
    chain
    event
        The name of the event.
    time : float
        That of a transient distribution, or infinity.
    rate : float
        How often the event happens, per unit of time or per step.

    Examples
    --------
    >>> import smc
    >>> def machine(up):
    ...     yield (False, 1.0, "failure") if up else (True, 3.0, "repair")
    >>> seen = smc.models.seen_by(smc.stationary(smc.models.explore([True], machine)), "repair")
    >>> seen.probability(False), seen.rate
    (1.0, 0.75)
    """

    _is_stationary = False

    def __init__(self, distribution: StateDistribution, event: Any) -> None:
        self.chain, self.event, self._tol = distribution.chain, event, distribution._tol
        self._of = distribution
        self.time = math.inf if distribution._is_stationary else distribution.time
        self._tables: dict[float, tuple[Kept, float]] = {}
        self.rate = self._table(self._tol)[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return SeenDistribution, (self._of, self.event)

    def _kept(self, tol: float) -> Kept:
        return self._table(tol)[0]

    def _table(self, tol: float) -> tuple[Kept, float]:
        if tol not in self._tables:
            self._tables[tol] = self._weighted(tol)
        return self._tables[tol]

    def _weighted(self, tol: float) -> tuple[Kept, float]:
        """The states that hold all but `tol` of the event's occurrences, and its rate."""
        depth = tol
        while True:
            kept = self._of._kept(depth)
            is_last = not kept.left_out or depth == FINEST_TOL
            rates = self._rates(kept.labels, must_exist=is_last or len(kept.labels) > _SEARCHED)
            total = float(kept.probabilities @ rates)
            left_out = _RATE_FACTOR * kept.left_out * rates.max() / total if total else 1.0
            if is_last or left_out <= 10 * tol:
                break
            reached = min(depth, kept.left_out)
            depth = max(reached * max(tol / left_out, reached), FINEST_TOL)
            try:
                self._of._kept(depth)
            except SizeLimitError:
                self._rates(kept.labels, must_exist=True)
                raise
        if not total:
            raise InvalidOptionError(
                f"The event {self.event!r} never happens in this distribution."
            )
        probabilities = kept.probabilities * rates / total
        probabilities.setflags(write=False)
        far = None if kept.far is None else partial(_far, kept, rates.max() / total)
        return Kept(kept.labels, probabilities, left_out, far), total

    def _rates(self, labels: Sequence[Any], *, must_exist: bool) -> Array:
        """The rate of the event in each state. Its name may turn up only far out."""
        moves = moves_of_states(self.chain, labels)
        try:
            named = event_mask(moves.events, self.event)
        except InvalidOptionError:
            if must_exist or len(moves.events) == 1:
                raise
            return np.zeros(len(labels))
        named &= [not isinstance(event, PhaseChange) for event in moves.events]
        rates = (moves.kind_rates * named[moves.kind_events])[moves.kinds]
        return np.bincount(moves.sources, rates, len(labels)).astype(float)

    @property
    def pi(self) -> Array:
        """For a finite chain, the probability of each state."""
        if not isinstance(self.chain, FiniteChain):
            raise AttributeError(
                "only a finite chain has a vector pi. Use probability or marginal."
            )
        return self._kept(self._tol).probabilities

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Those of the chain's distribution, with the errors of weighting it."""
        whole, left_out = self._of.diagnostics, self._kept(self._tol).left_out
        assumptions = [*whole.assumptions]
        if left_out:
            assumptions.append(
                f"Beyond the states that were kept, the rate of {self.event!r} is taken to be at "
                f"most {_RATE_FACTOR} times its largest value in them."
            )
        rest = 200 * self._tol * bool(left_out)
        return Diagnostics(
            whole.method, lambda: 2 * whole.error_estimate + rest, left_out, assumptions
        )

    def _levels_of(self, labels: Sequence[Any]) -> np.ndarray | None:
        if isinstance(self.chain, FiniteChain):
            return as_labels(labels).column()
        space = space_of(self.chain)
        return space.levels(space.numbers(labels)) if space.has_levels else None

    @cached_property
    def _has_levels(self) -> bool:
        return self._levels_of(self._kept(self._tol).labels) is not None

    @cached_property
    def _level(self) -> Marginal:
        if not self._has_levels:
            raise InvalidOptionError(
                "these states have no level to measure. Use marginal(entry or function), or "
                "smc.models.state_measure with a function of the state."
            )
        if isinstance(self.chain, FiniteChain):
            return self.marginal(int)  # type: ignore[return-value]
        return Marginal(self, self._kept, self._levels_of, self._tol)  # type: ignore[arg-type]

    def _support(self) -> tuple[float, float]:
        return self._level._support()

    def _moment(self, r: int) -> float:
        return self._level._moment(r)

    def _variance(self) -> float:
        return self._level._variance()

    def _pmf(self, k: np.ndarray) -> Array:
        return self._level._pmf(k)

    def _cdf(self, k: np.ndarray) -> Array:
        return self._level._cdf(k)

    def _sf(self, k: np.ndarray) -> Array:
        return self._level._sf(k)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        return self._level._quantiles(q, tail=tail)

    def summary(self) -> dict[str, Any]:
        facts = super().summary() if self._has_levels else Result.summary(self)
        return facts | {"event": str(self.event), "rate": self.rate}

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        return {"pi": self._kept(self._tol).probabilities}

    def __repr__(self) -> str:
        return f"SeenDistribution(by {self.event!r}, which has the rate {self.rate:.6g})"


def _far(kept: Kept, weight: float) -> tuple[Sequence[Any], Array]:
    assert kept.far is not None
    labels, masses = kept.far()
    return labels, masses * weight


def seen_by(pi: Any, event: Any) -> SeenDistribution:
    """The distribution of the state just before an event.

    Each state's probability is weighted with the rate of the event in it. Moves that change nothing
    count too, such as a lost arrival, if the rules yield them.

    Parameters
    ----------
    pi
        The stationary or transient distribution of a chain from `explore` or of a `Network`.
    event : hashable
        One of the chain's `events`.

    Returns
    -------
    SeenDistribution

    Examples
    --------
    In Engset's model, a call sees the system as if its own source were not there:

    >>> import smc
    >>> from smc.models import explore, seen_by
    >>> def three_sources(busy):
    ...     yield min(busy + 1, 2), (3 - busy) * 1.0, "call"
    ...     yield busy - 1, busy * 1.0, "end"
    >>> seen_by(smc.stationary(explore([0], three_sources)), "call").pmf([0, 1, 2]).round(12)
    array([0.25, 0.5 , 0.25])
    """
    return SeenDistribution(checked_distribution(pi, "seen_by", stationary=False), event)
