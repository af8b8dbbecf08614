"""The time of a tagged job as a power series: its moments, and the arrivals while it lasts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from smc._types import Array
from smc.models._queues.classes.occupation import Occupation, Rates
from smc.models._queues.classes.stages import Stage
from smc.models._queues.classes.work import Work


class Delay(NamedTuple):
    """A wait for some work, which the `urgent` work interrupts, and `then` perhaps a service.

    The work is phase-type with these `rates`. `start` is by its phase and the arrival phase.
    """

    start: Array
    rates: Rates
    urgent: Work
    then: Stage | None = None

    def marked_by(self, counted: Sequence[int]) -> Delay:
        """The same until the first arrival of a `counted` class. None of them is urgent."""
        return self._replace(urgent=Work(self.urgent.classes, self.urgent.count, ending=counted))

    @property
    def cost(self) -> int:
        """The multiplications that each earlier term of `series` adds to the next."""
        rows = len(self.start) + len(self.urgent.rising)
        return rows * self.start.shape[1] ** 2 if len(self.urgent.rising) else 0

    def series(self, marks: Array) -> Iterator[Array]:
        """The time spent in each arrival phase, as a series in z, if the phase has z `marks` more.

        With the identity, term j sums to E[T^(j+1)] / (j+1)!. With the rates of the arrivals that
        end the `urgent` work, it is the time during which j of them have come. With the rates of
        arrivals that do not end it, it is ∫ E C(N(t), j) dt, for their number N(t).
        All terms are sums of products of nonnegative numbers.
        """
        urgent = self.urgent
        busy = _BusyPeriods(urgent, marks) if len(urgent.rising) else None
        stages = [_Series(Occupation(self.rates, urgent.descent), self.start, slice(None))]
        if (then := self.then) is not None:
            stages.append(_Series(then.occupation(urgent), then.start, then.interrupted))
            handovers = np.outer(then.entering, self.rates.exits)
        while True:
            waiting = stages[0].next_term(marks, busy)
            total = stages[0].ones.dot(waiting)
            if then is not None:
                stages[1].inflow = stages[1].inflow + handovers.dot(waiting)
                total += stages[1].ones.dot(stages[1].next_term(marks, busy))
            if busy is None:
                yield total
            else:
                yield total + busy.caused_by(reduce(np.add, [stage.exposed for stage in stages]))
                busy.extend()


class _Series:
    """The time X(z) in the phases of one stage. Term j is what X_(j-1) and interruptions bring."""

    def __init__(self, times: Callable[[Array], Array], start: Array, interrupted: slice) -> None:
        self._times, self.inflow, self._interrupted = times, start, interrupted
        self.ones, self.exposed, self._terms = np.ones(len(start)), np.zeros(0), _Terms()

    def next_term(self, marks: Array, busy: _BusyPeriods | None) -> Array:
        if busy is not None and self._terms.count:
            self.inflow[self._interrupted] += self._terms.times(busy.returns)
        term = self._times(self.inflow)
        self.inflow = term.dot(marks)
        if busy is not None:
            self._terms.append(exposed := term[self._interrupted])
            self.exposed = self.ones[self._interrupted].dot(exposed)
        return term


class _Terms:
    """The terms 0, 1, ... of a series of matrices, side by side."""

    def __init__(self) -> None:
        self.count, self._terms = 0, np.zeros((0, 0))

    def append(self, term: Array) -> None:
        rows, m = term.shape
        if (self.count + 1) * m > self._terms.shape[1]:
            earlier, self._terms = self._terms, np.zeros((rows, (2 * self.count + 8) * m))
            self._terms[: len(earlier), : earlier.shape[1]] = earlier
        self._terms[:, self.count * m : (self.count + 1) * m] = term
        self.count += 1

    def times(self, factors: _Factors) -> Array:
        """Σ_l term_(j - l) factor_l over l = 1, ..., j, where j terms and factors are known."""
        return self._terms[:, : len(factors.stacked)] @ factors.stacked


class _Factors:
    """The terms 1, 2, ... of a series of square matrices, each above the one before."""

    def __init__(self, m: int) -> None:
        self._store = self.stacked = np.zeros((0, m))

    def append(self, term: Array) -> None:
        used = len(self.stacked) + len(term)
        if used > len(self._store):
            self._store = np.vstack([np.zeros((used + 8 * len(term), len(term))), self._store])
        self.stacked = self._store[-used:]
        self.stacked[: len(term)] = term


class _BusyPeriods:
    """The series of Ψ, and from it those of B Ψ and of R.

    Term j of Ψ solves K Ψ_j + Ψ_j U = -(Ψ_(j-1) marks + Σ_(0<l<j) Ψ_(j-l) B Ψ_l).
    """

    def __init__(self, work: Work, marks: Array) -> None:
        self._work, self._marks, m = work, marks, len(marks)
        masses, backwards = work.reversed(work.classes.phase, work.idle)
        self._masses, self._solve = masses[:, None], Occupation(backwards, work.descent)
        self._last, self._psi, self._times = work.psi, _Terms(), _Terms()
        self.returns, self._r, self._first_r = _Factors(m), _Factors(m), work.visits.dot(work.psi)

    def extend(self) -> None:
        known = self._last.dot(self._marks)
        if self._psi.count:
            known += self._psi.times(self.returns)
        self._last = self._solve(self._masses * known) / self._masses
        self._psi.append(self._last)
        self.returns.append(self._work.entries.dot(self._last))
        self._r.append(self._work.visits.dot(self._last))

    def caused_by(self, exposed: Array) -> Array:
        """The next term of the time v in the busy periods that start during the time x, `exposed`.

        It is v = (x + v) R.
        """
        busy = exposed.dot(self._first_r)
        if self._times.count:
            busy += self._times.times(self._r)[0]
        busy = busy.dot(self._work.with_busy_periods)
        self._times.append((exposed + busy)[None])
        return busy
