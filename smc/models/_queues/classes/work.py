"""The work of the most urgent classes, as a fluid queue.

The work falls at rate 1 while the arrival phase runs. An arrival makes it rise at rate 1 through
the phases of the job's service, while the arrival phase stands still. With the rates S among the
rising phases, s out of them, B into them and C among the falling ones, the matrix Ψ of the first
return to a level solves S Ψ + s + Ψ C + Ψ B Ψ = 0. Then U = C + B Ψ is the generator of the arrival
phase as the work falls past new lows, and K = S + Ψ B that of the density of the work.

References
----------
He (2012) treats several classes in order of arrival, and Horváth (2015) priorities.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from smc._core.rates import with_exits
from smc._kernels.linalg import gth_stationary
from smc._kernels.phase_type import row_sums
from smc._types import Array
from smc.equations._riccati.doubling import psi_of
from smc.models._queues.classes.occupation import Rates, time_in_phases
from smc.models._queues.classes.statement import Classes
from smc.models._queues.system import kron


class Work:
    """The fluid queue of the first `count` classes, which must have a load below 1.

    Parameters
    ----------
    later : (K, m), optional
        The rates at which jobs of the other classes add their work when there is none.
    ending : sequence of int, optional
        Other classes whose arrival ends the process, so that Ψ and U are defective.

    Attributes
    ----------
    rising : the pairs (service phase, arrival phase) that are ever entered, as flat indices
    """

    def __init__(
        self, classes: Classes, count: int, later: Array | None = None, ending: Sequence[int] = ()
    ) -> None:
        self.classes, self.count, m = classes, count, len(classes.phase)
        self._later = later
        masses = classes.visits.T.dot(self.jumps(classes.phase)).ravel()
        self.rising = masses.nonzero()[0]
        self.entries = self._by_rising_phase(classes.initial)
        self.falling, self._ends = classes.without([*range(count), *ending]), bool(ending)
        self._ended_by = ending
        self._ending = row_sums(classes.total(ending)) if ending else np.zeros(m)
        self._serving = kron(classes.moves, m)
        if len(self.rising) < len(masses):
            self._serving = self._serving[np.ix_(self.rising, self.rising)]
        # With one falling phase, the work always returns in it.
        self._is_solved = len(self.rising) > 0 and (m > 1 or bool(ending))
        returns = psi_of(self._generator(), len(self.rising))[0] if self._is_solved else None
        self.psi = np.ones((len(self.rising), m)) if returns is None else returns[:, :m]
        self._lost = returns[:, m] if returns is not None and ending else None

    def jumps(self, present: Array) -> Array:
        """By class and phase, the rates at which work is added while `present` holds the phase."""
        jumps = present.dot(self.classes.marks)
        if self.count < len(jumps):
            jumps[self.count :] = 0 if self._later is None else self._later[self.count :]
        return jumps

    def _by_rising_phase(self, weights: Array) -> Array:
        """Σ_k D_k ⊗ weights[k], from the falling phases to the rising ones."""
        marks, count = self.classes.marks, self.count
        products = weights[:count].T @ marks[:count].transpose(1, 0, 2)
        return products.reshape(len(products), -1).take(self.rising, axis=1)

    def _generator(self) -> Array:
        """[[S, s], [B, C]]. One more phase stands for the end, so 1 - Ψ 1 keeps its digits."""
        p, m = len(self.rising), len(self.falling)
        rates = np.zeros((p + m + self._ends,) * 2)
        rates[:p, :p] = self._serving
        rates[:p, p : p + m] = kron(self.classes.exits[:, None], m).take(self.rising, axis=0)
        rates[p : p + m, :p], rates[p : p + m, p : p + m] = self.entries, self.falling
        if self._ends:
            rates[p : p + m, -1] = self._ending
        return rates

    @cached_property
    def error(self) -> float:
        """An estimate of the relative error of the entries of Ψ."""
        return psi_of(self._generator(), len(self.rising))[1]() if self._is_solved else 0.0

    @cached_property
    def descent(self) -> Rates:
        """U."""
        exits = self._ending if self._lost is None else self._ending + self.entries.dot(self._lost)
        return Rates(with_exits(self.falling + self.entries.dot(self.psi), exits), exits)

    @property
    def arriving(self) -> Array:
        """The rates of the arrivals that bring this work."""
        return self.classes.total(range(self.count))

    @property
    def unseen(self) -> Rates:
        """The generator of the arrival phase while this work interrupts nothing."""
        return Rates(with_exits(self.falling + self.arriving, self._ending), self._ending)

    @cached_property
    def idle(self) -> Array:
        """The probability that one server has none of this work, by arrival phase.

        If the process ends, it starts anew in the phase that the ending arrival leads to.
        """
        moves, exits = self.descent
        if not self._ends:
            return self.classes.spare(self.count) * gth_stationary(moves)[0]
        restarts = self.classes.phase @ self.classes.total(self._ended_by)
        return restarts @ time_in_phases(moves, exits)

    @cached_property
    def visits(self) -> Array:
        """The time in each rising phase that a unit of time in a falling phase brings."""
        return self._by_rising_phase(self.classes.visits)

    @cached_property
    def with_busy_periods(self) -> Array:
        """(I - R)^-1: the time in each phase, if the work that arrives is done at once.

        R = visits Ψ has phase (I - R) = idle, so it is substochastic once time is reversed.
        """
        phase = self.classes.phase
        kept = phase.nonzero()[0]
        pairs, ratios = np.ix_(kept, kept), phase[kept] / phase[kept, None]
        backwards = self.visits.dot(self.psi)[pairs].T * ratios
        result = np.eye(len(phase))
        result[pairs] = time_in_phases(backwards, self.idle[kept] / phase[kept]).T * ratios
        return result

    def reversed(self, present: Array, idle: Array) -> tuple[Array, Rates]:
        """The masses w of the rising phases, and K reversed in time with respect to them.

        `present` is the distribution of the arrival phase while jobs add to the work, and `idle`
        the part of it without work. Then -w K holds the rates at which the work leaves 0.
        """
        classes = self.classes
        masses = classes.visits.T.dot(self.jumps(present)).take(self.rising)
        masses = np.maximum(masses, 1e-305)
        exits = classes.initial.T.dot(self.jumps(idle)).take(self.rising) / masses
        growth = self._serving + self.psi.dot(self.entries)
        return masses, Rates(with_exits(growth.T * masses / masses[:, None], exits), exits)
