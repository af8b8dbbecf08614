"""The stay of a tagged job that enters with an event."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import real_number, whole_number
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous, Discrete, Distribution
from smc._core.kept import FINEST_TOL
from smc._core.notices import warn
from smc._core.rates import ROUNDING
from smc._core.search import MAX_STATES, Transitions
from smc.chains._witness import REMEDY, Witness
from smc.errors import InvalidChainError, InvalidOptionError, SizeLimitError, UnverifiedWarning
from smc.models._events.seen import SeenDistribution, seen_by
from smc.models._events.tagged import TaggedChain

if TYPE_CHECKING:
    from smc._types import Array
    from smc.timing import PassageTime

# A value may lose this multiple of the probability that the stationary distribution leaves out.
_SLACK = 1000
# With fewer first states, a deeper truncation is cheap, and is made for every value asked for.
# With more, it is made for the values down to `tol` times the largest.
_AFFORDABLE_STATES = 2**14
_FAR_FACTOR = 10
# Smaller values are not told from zero.
_LEAST = 1e-280


class _Stay:
    """The stay of the jobs that find one of the states that hold all but about `tol`."""

    def __init__(self, of: SojournTime, tol: float) -> None:
        kept = of._seen._kept(tol)
        self.tol, self.left_out, states = tol, kept.left_out, len(kept.labels)
        kept = kept.positive()
        start: dict[Any, float] = defaultdict(float)
        for seen, mass in zip(kept.labels, kept.probabilities.tolist(), strict=True):
            for state, share in _first_states(of._enter, seen):
                start[state] += mass * share
        self.example = kept.labels[len(kept.labels) // 2]
        self.first = [state for state in start if state is not None]
        most = 4 * states + (2**12 if self.left_out else 2**16)
        self._chain = TaggedChain(self.first, of._tagged, of._time, most, of._max_states)
        self.passage: PassageTime = self._chain.passage(start)

    @cached_property
    def _from_anywhere(self) -> PassageTime:
        return self._chain.passage(dict.fromkeys(self.first, 1 / len(self.first)))

    def rest_of_moment(self, r: int) -> float:
        """What the jobs that are left out can add to E[T^r], by the assumption in `diagnostics`."""
        if not (self.left_out and self.first):
            return 0.0
        return self.left_out * _FAR_FACTOR * (r + 1) * self._from_anywhere.moment(r)


def _first_states(enter: Callable[[Any], Any], seen: Any) -> list[tuple[Any, float]]:
    entered = enter(seen)
    if not isinstance(entered, Mapping):
        try:
            hash(entered)
        except TypeError:
            raise InvalidOptionError(
                f"enter({seen!r}) is {entered!r}. It must be a hashable state (a tuple, not a "
                "list), None, or a dict {state: probability}."
            ) from None
        return [(entered, 1.0)]
    shares = [real_number(f"A probability in enter({seen!r})", p) for p in entered.values()]
    if abs((total := math.fsum(shares)) - 1) > ROUNDING:
        raise InvalidOptionError(
            f"The probabilities in enter({seen!r}) sum to {total:.10g}, not 1."
        )
    return [(state, p / total) for state, p in zip(entered, shares, strict=True) if p]


class SojournTime(Distribution):
    """The distribution of a tagged job's stay, from `sojourn_time`.

    It has the calls of `scipy.stats`. If the stay may never end, `sf` falls to `missing_mass`, and
    the moments are infinite.

    Examples
    --------
    >>> import smc
    >>> def machine(up):
    ...     yield (False, 1.0, "failure") if up else (True, 4.0, "repair")
    >>> pi = smc.stationary(smc.models.explore([True], machine))
    >>> smc.models.sojourn_time(pi, "failure", lambda up: "down", lambda state: [(None, 4.0)])
    SojournTime(mean 0.25, standard deviation 0.25)
    """

    _variable = "time"

    def __init__(
        self, seen: SeenDistribution, enter: Any, tagged: Transitions, max_states: int
    ) -> None:
        self._seen, self._enter, self._tagged = seen, enter, tagged
        self._time, self._max_states, self._tol = seen.chain.time, max_states, seen._tol
        self._stays: dict[float, _Stay] = {}
        self._start_from(_Stay(self, self._tol))
        if not self._first.first:
            # Perhaps only the jobs that find a rare state stay at all, as in a large call centre.
            self._start_from(
                self._deep_enough(lambda stay: 0.0 if stay.first else stay.left_out / _LEAST)
            )

    def _start_from(self, first: _Stay) -> None:
        self._first = self._stays[first.tol] = first
        self._entered = _first_states(self._enter, first.example)
        self._witness = Witness(self._tagged, first.first[:: len(first.first) // 8 + 1])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._seen, self._enter, self._tagged, self._max_states)

    def _stay(self, tol: float) -> _Stay:
        if tol not in self._stays:
            change = self._witness.change()
            if _first_states(self._enter, self._first.example) != self._entered:
                change = f"enter({self._first.example!r}) is another"
            if change:
                raise InvalidChainError(
                    f"The rules have changed since sojourn_time: {change}. {REMEDY}"
                )
            self._stays[tol] = _Stay(self, tol)
        return self._stays[tol]

    def _deep_enough(self, share_lost: Callable[[_Stay], float]) -> _Stay:
        """The first of a fixed sequence of truncations that loses little of what is asked for."""
        stay = self._first
        while stay.left_out and (lost := share_lost(stay)) > _SLACK * self._tol:
            try:
                if stay.tol == FINEST_TOL:
                    raise SizeLimitError
                stay = self._stay(max(stay.tol**1.5, FINEST_TOL))
            except SizeLimitError:
                if lost > 100 * _SLACK * self._tol:
                    warn(
                        f"At the size limit, the jobs that are left out have a probability of up "
                        f"to {stay.left_out:.1e}, which is not small beside what was asked for.",
                        UnverifiedWarning,
                    )
                break
        return stay

    def _values(self, measure: Callable[[Any], Array], *, may_vanish: bool) -> Array:
        """Each job that is left out can add its whole probability to a value of `measure`."""
        found: dict[_Stay, Array] = {}
        given_up: set[_Stay] = set()

        def share_lost(stay: _Stay) -> float:
            values = found[stay] = measure(stay.passage)
            values = np.maximum(values[values > 0] if may_vanish else values, _LEAST)
            if not len(values):
                return 0.0
            least = float(values.min())
            if len(stay.first) >= _AFFORDABLE_STATES:
                if stay.left_out > 100 * _SLACK * self._tol * least:
                    given_up.add(stay)
                least = max(least, self._tol * float(values.max()))
            return stay.left_out / least

        stay = self._deep_enough(share_lost)
        if stay in given_up:
            warn(
                f"The smallest of these values may be too small, by up to {stay.left_out:.0e}. "
                "Ask for them apart from the large ones to take in more states.",
                UnverifiedWarning,
            )
        return found[stay] if stay in found else measure(stay.passage)

    def _for_moment(self, r: int) -> _Stay:
        def share_lost(stay: _Stay) -> float:
            moment = stay.passage.moment(r)
            return stay.rest_of_moment(r) / moment if 0 < moment < math.inf else 0.0

        return self._deep_enough(share_lost)

    @property
    def missing_mass(self) -> float:
        """The probability that the stay never ends."""
        if not self._first.passage.missing_mass:
            return 0.0
        stay = self._deep_enough(lambda stay: stay.left_out / stay.passage.missing_mass)
        return stay.passage.missing_mass

    @property
    def _missing(self) -> float:
        return self.missing_mass

    def _support(self) -> tuple[float, float]:
        lowest, highest = self._first.passage.support()
        return (0, math.inf) if self._first.left_out and highest else (lowest, highest)

    def _moment(self, r: int) -> float:
        return self._for_moment(r).passage.moment(r)

    def _variance(self) -> float:
        return self._for_moment(2).passage.var()

    def _cdf(self, x: np.ndarray) -> Array:
        return self._values(lambda passage: passage.cdf(x), may_vanish=True)

    def _sf(self, x: np.ndarray) -> Array:
        return self._values(lambda passage: passage.sf(x), may_vanish=False)

    def _quantiles(self, q: Array, *, tail: bool) -> Array:
        least = float(np.minimum(q, 1 - q).min())
        passage = self._deep_enough(lambda stay: stay.left_out / least).passage
        return np.asarray(passage.isf(q) if tail else passage.ppf(q), float)

    def _error_of_mean(self) -> float:
        stay = self._for_moment(1)
        mean = stay.passage.mean()
        rest = stay.rest_of_moment(1) / mean if 0 < mean < math.inf else 0.0
        return (
            stay.passage.diagnostics.error_estimate + self._seen.diagnostics.error_estimate + rest
        )

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error, the probability left out, and what was assumed."""
        seen, own = self._seen.diagnostics, self._first.passage.diagnostics
        assumptions = [*seen.assumptions, *own.assumptions]
        if self._first.left_out:
            assumptions.append(
                f"For the jobs that find a state beyond those kept, E[T^r] is taken to be at most "
                f"{_FAR_FACTOR} (r + 1) times its plain average over the first states. A stay that "
                "is endless, or of length zero, only for those jobs is not noticed."
            )
        left_out = seen.truncation_error + own.truncation_error
        return Diagnostics(own.method, self._error_of_mean, left_out, assumptions)

    def __repr__(self) -> str:
        if self.missing_mass:
            return f"SojournTime(missing mass {self.missing_mass:.6g})"
        return f"SojournTime(mean {self.mean():.6g}, standard deviation {self.std():.6g})"


class ContinuousSojournTime(SojournTime, Continuous):
    def _pdf(self, x: Array) -> Array:
        scale = self._scale()

        def densities_and_tails(passage: Any) -> Array:
            # A density may underflow only because the truncation is shallow. The tail shows that.
            densities = passage.pdf(x) * scale
            return np.append(densities, np.maximum(passage.sf(x[densities == 0]), _LEAST))

        return self._values(densities_and_tails, may_vanish=True)[: len(x)] / scale


class DiscreteSojournTime(SojournTime, Discrete):
    def _pmf(self, k: np.ndarray) -> Array:
        def masses_and_tails(passage: Any) -> Array:
            # A mass may be zero only because the truncation is too shallow. The tail shows that.
            return np.append(passage.pmf(k), np.maximum(passage.sf(k - 1), _LEAST))

        return self._values(masses_and_tails, may_vanish=True)[: len(k)]


def sojourn_time(
    pi: Any,
    event: Any,
    enter: Callable[[Any], Any],
    tagged: Transitions,
    *,
    max_states: int = MAX_STATES,
) -> SojournTime:
    """The distribution of the stay of a tagged job that enters with an event.

    Parameters
    ----------
    pi
        The stationary or transient distribution of a chain from `explore` or of a `Network`.
    event : hashable
        One of the chain's `events`, such as the arrivals that are admitted.
    enter : callable
        ``enter(state)`` is the tagged job's first state, given the state just before the event.
        It may be any hashable, a dict ``{state: probability}``, or None for a stay of length 0.
    tagged : callable
        ``tagged(state)`` yields ``(target, rate)`` like any rules, in the chain's kind of time. The
        target None ends the stay. Its states may be infinitely many.
    max_states : int
        `SizeLimitError` is raised if the tagged job needs more.

    Returns
    -------
    SojournTime

    Examples
    --------
    The wait of an admitted job in an M/M/1/3 queue. Its state is the number of jobs ahead of it:

    >>> import smc
    >>> from smc.models import explore, sojourn_time
    >>> def queue(jobs):
    ...     yield jobs + 1, 1.0 * (jobs < 3), "arrival"
    ...     yield jobs - 1, 1.0 * (jobs > 0), "service"
    >>> pi = smc.stationary(explore([0], queue))
    >>> wait = sojourn_time(pi, "arrival", lambda n: n or None, lambda n: [(n - 1 or None, 1.0)])
    >>> round(wait.mean(), 12), round(float(wait.cdf(0)), 6)
    (1.0, 0.333333)
    """
    for name, function in (("enter", enter), ("tagged", tagged)):
        if not callable(function):
            raise InvalidOptionError(f"{name} must be a function of a state, not {function!r:.60}.")
    seen, max_states = seen_by(pi, event), whole_number("max_states", max_states, least=1)
    kind = DiscreteSojournTime if seen.chain.time == "discrete" else ContinuousSojournTime
    return kind(seen, enter, tagged, max_states)
