"""The stages that a tagged job goes through, each a finite chain beside the arrival phase.

In a phase that can be interrupted, the busy period of an urgent arrival comes in between. Apart
from the time that it takes, the arrival phase then has the generator U of the urgent `Work`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from smc._core.phase_type import PhaseType
from smc._core.rates import check_size
from smc._kernels.queues import endings
from smc._types import Array
from smc.models._queues.classes.occupation import Occupation, Rates, time_in_phases
from smc.models._queues.classes.work import Work
from smc.models._queues.system import kron


class Triangular:
    """A phase-type time in the Schur basis of its rates, in which transforms cost little."""

    def __init__(self, rates: Rates) -> None:
        from scipy.linalg import schur

        moves, self._basis = schur(rates.moves, output="complex")
        self.moves, self.exits = np.ascontiguousarray(moves), self._basis.conj().T @ rates.exits
        self.ones = self._basis.conj().sum(axis=0)
        self.decay_rate = -float(moves.diagonal().real.max())

    def starts(self, by_phase: Array) -> np.ndarray:
        """Weights whose first axis is the phase, in this basis."""
        return np.ascontiguousarray(np.tensordot(self._basis.T, by_phase, axes=1))

    def endings(self, start: Array, generators: np.ndarray) -> np.ndarray:
        """start E[exp(U X)] for the time X and each U, where `start` is by phase and row of U."""
        return endings(self.moves, self.exits, self.starts(start), np.ascontiguousarray(generators))


class Stage(ABC):
    """What follows the wait.

    Attributes
    ----------
    start : (q, m), the probabilities of starting in it without a wait
    entering : (q,), those of its phases after a wait
    interrupted : the phases that can be interrupted
    """

    start: Array
    entering: Array
    interrupted: slice

    @abstractmethod
    def occupation(self, urgent: Work) -> Callable[[Array], Array]:
        """From the rates into its phases to the time in them, without the interruptions."""

    @abstractmethod
    def transform(self, waited: np.ndarray, s: np.ndarray, descents: np.ndarray) -> np.ndarray:
        """E exp(-s T), from the same for the wait by its last phase, and the matrices U(s)."""

    @property
    @abstractmethod
    def limits(self) -> tuple[float, float]:
        """Bounds on -s and on the Perron root of U(s), within which the transform may exist."""


class Service(Stage):
    """The job's own service."""

    def __init__(self, time: PhaseType, at_once: Array, *, is_interrupted: bool) -> None:
        self.start, self.entering = np.outer(time.initial, at_once), time.initial
        self.interrupted = slice(time.phases if is_interrupted else 0)
        self._rates, self._at_once = Rates(time.matrix, time.exit), at_once
        self._is_interrupted = is_interrupted

    def occupation(self, urgent: Work) -> Occupation:
        return Occupation(self._rates, urgent.descent if self._is_interrupted else urgent.unseen)

    @cached_property
    def _triangular(self) -> Triangular:
        return Triangular(self._rates)

    def transform(self, waited: np.ndarray, s: np.ndarray, descents: np.ndarray) -> np.ndarray:
        generators = descents.transpose(0, 2, 1) if self._is_interrupted else -s[:, None, None]
        start = np.outer(self.entering, np.ones(generators.shape[1]))
        return ((waited + self._at_once) * self._triangular.endings(start, generators)).sum(axis=1)

    @property
    def limits(self) -> tuple[float, float]:
        rate = self._triangular.decay_rate
        return (np.inf, rate) if self._is_interrupted else (rate, np.inf)


class SharedServers(Stage):
    """Service at one of c exponential servers under preemption. The phase counts the jobs ahead.

    An urgent arrival adds one to them. It interrupts the job only if c - 1 are ahead already.
    """

    def __init__(self, rate: float, start: Array, urgent: Work) -> None:
        self.start, self.entering = start, np.eye(len(start))[-1]
        self.interrupted, self._rate = slice(-1, None), rate
        self._falling, self._arriving = urgent.falling, urgent.arriving

    def occupation(self, urgent: Work) -> Callable[[Array], Array]:
        servers, m = self.start.shape
        check_size("A time in this queue", servers * m)
        moves = kron(np.diag(self._rate * np.arange(1.0, servers), k=-1), m)
        moves += kron(servers, self._falling) + kron(np.eye(servers, k=1), self._arriving)
        moves[-m:, -m:] = urgent.descent.moves
        times = time_in_phases(moves, np.full(servers * m, self._rate))
        return lambda starts: starts.ravel().dot(times).reshape(servers, m)

    def transform(self, waited: np.ndarray, s: np.ndarray, descents: np.ndarray) -> np.ndarray:
        # With i jobs ahead the transform is h_i = ends + onward h_(i+1). It is NaN where a real s
        # lies past a pole.
        (servers, m), rate = self.start.shape, self._rate
        identity, total = np.eye(m), np.zeros(len(s), complex)
        ends, onward = np.zeros((len(s), m, 1)), np.zeros((len(s), m, m))
        weights: np.ndarray = np.zeros((len(s), 1, m))
        for ahead in range(servers):
            if is_last := ahead == servers - 1:
                weights = weights + waited[:, None]
            own = descents if is_last else self._falling - s[:, None, None] * identity
            times = np.linalg.inv((ahead + 1) * rate * identity - own - ahead * rate * onward)
            ends, onward = rate * times @ (1 + ahead * ends), times @ self._arriving
            total[(s.imag == 0) & (times.real.sum(axis=2).min(axis=1) <= 0)] = np.nan
            weights = weights + self.start[ahead]
            total, weights = total + (weights @ ends).ravel(), weights @ onward
        return total

    @property
    def limits(self) -> tuple[float, float]:
        return self._rate, np.inf
