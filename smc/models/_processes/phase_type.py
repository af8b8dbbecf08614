"""Phase-type distributions in continuous and in discrete time."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from smc._core.arrays import frozen
from smc._kernels.linalg import gth_inverse
from smc._types import Array
from smc.distribution._absorption import Absorption
from smc.errors import InvalidChainError, InvalidOptionError
from smc.models._arguments import (
    ROUNDING,
    nonnegative,
    off_diagonal,
    square,
    vector,
    whole,
    with_row_sums,
)

_MAX_MOMENT = 170  # the last finite factorial


class _TimeToAbsorption:
    """What the two kinds of phase-type distribution share."""

    _continuous: ClassVar[bool]

    def __init__(self, initial: ArrayLike, matrix: ArrayLike) -> None:
        moves = square(matrix, "matrix")
        nonnegative(off_diagonal(moves) if self._continuous else moves, "matrix")
        start = vector(initial, "initial", len(moves))
        if start.sum() > 1 + ROUNDING:
            raise InvalidChainError(f"initial sums to {start.sum():.10g}. It must be at most 1.")
        atom = 1 - start.sum() if start.sum() < 1 - ROUNDING else 0.0
        self._set(start / (start.sum() + atom), atom, moves, self._exit_of(moves))
        self._visits  # noqa: B018  (refuses a chain that is never absorbed)

    def _exit_of(self, moves: Array) -> Array:
        full = 0 if self._continuous else 1
        exit = np.array([math.fsum([full, *-row]) for row in moves])
        scale = np.abs(moves.diagonal()) if self._continuous else np.ones(len(moves))
        for row in np.flatnonzero(exit < -ROUNDING * scale):
            hint = "DiscretePhaseType" if self._continuous else "PhaseType"
            raise InvalidChainError(
                f"Row {row} of matrix sums to {full - exit[row]:.10g}. It must be at most {full}; "
                f"for {'probabilities' if self._continuous else 'rates'} use {hint}."
            )
        return np.where(exit > 4 * np.finfo(float).eps * scale, exit, 0)

    def _set(self, initial: Array, atom: float, moves: Array, exit: Array) -> None:
        self._initial, self._atom, self._exit = frozen(initial), atom, frozen(exit)
        if self._continuous:
            self._matrix = frozen(with_row_sums(moves, -exit))
        else:
            self._matrix = frozen(moves / (moves.sum(axis=1) + exit)[:, None])

    @classmethod
    def _from_rates(cls, initial: Array, moves: Array, exit: Array, atom: float = 0.0) -> Self:
        """Trusted parts, with exit rates that need not be found by cancellation."""
        self = cls.__new__(cls)
        self._set(initial, atom, moves, exit)
        return self

    @classmethod
    def _from_tail(cls, left: Array, matrix: Array, leak: Array, right: Array, atom: float) -> Self:
        """The distribution with ``sf(x) = left @ matrix**x @ right``, or ``expm(matrix * x)``.

        `leak` is ``left @ (I - matrix)``, or ``-left @ matrix``. All three vectors are
        nonnegative, so reversing time with respect to `left` makes the matrix substochastic.
        """
        kept = np.flatnonzero(left > 0)
        weights = left[kept]
        moves = matrix[np.ix_(kept, kept)].T * weights / weights[:, None]
        initial = weights * right[kept]
        total = initial.sum() + atom
        return cls._from_rates(initial / total, moves, leak[kept] / weights, atom / total)

    @property
    def initial(self) -> Array:
        """The probabilities of starting in each phase. What they leave of 1 is an atom at 0."""
        return self._initial

    @property
    def matrix(self) -> Array:
        """The moves between phases."""
        return self._matrix

    @property
    def exit(self) -> Array:
        """The rate or probability of ending, from each phase."""
        return self._exit

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self._exit)

    @cached_property
    def _visits(self) -> Array:
        """The mean time in each phase, from each phase."""
        visits = gth_inverse(off_diagonal(self._matrix), self._exit.copy())
        if visits is None:
            raise InvalidChainError(
                "From some phase of matrix the time never ends. Every phase must lead to one whose "
                f"row sums to less than {0 if self._continuous else 1}."
            )
        return visits

    def mean(self) -> float:
        """The mean."""
        return self.moment(1)

    def var(self) -> float:
        """The variance."""
        return max(self.moment(2) - self.mean() ** 2, 0.0)

    def std(self) -> float:
        """The standard deviation."""
        return self.var() ** 0.5

    def moment(self, r: int) -> float:
        """The mean of the r-th power."""
        r = whole(r, "r")
        if r > _MAX_MOMENT:
            raise InvalidOptionError(f"r is {r}. Moments past {_MAX_MOMENT} are out of range.")
        # Factorial moments in discrete time, and the moments themselves in continuous time.
        terms, row = [1.0], self._initial
        with np.errstate(over="ignore", invalid="ignore"):
            for order in range(1, r + 1):
                row = order * row @ self._visits
                terms.append(float(row.sum()))
                if math.isinf(terms[-1]):
                    return math.inf
                row = row if self._continuous else row @ self._matrix
        if self._continuous:
            return terms[-1]
        stirling = [1]  # of the second kind
        for _ in range(r):
            stirling = [k * b + a for k, (a, b) in enumerate(pairwise([0, *stirling, 0]))]
        return sum(float(count) * term for count, term in zip(stirling, terms, strict=True))

    def cdf(self, x: ArrayLike) -> Any:
        """``P(X <= x)``, for a number or an array."""
        return self._evaluate(x, self._cdf, below=0.0)

    def sf(self, x: ArrayLike) -> Any:
        """``P(X > x)``, with full relative accuracy far into the tail."""
        return self._evaluate(x, lambda rows: rows[:, :-1].sum(axis=1), below=1.0)

    def ppf(self, q: ArrayLike) -> Any:
        """The smallest x >= 0 with ``cdf(x) >= q``, for a number or an array."""
        wanted = _numbers(q, "q")
        if ((wanted < 0) | (wanted > 1)).any():
            raise InvalidOptionError("q must be a probability, between 0 and 1.")
        levels, absorption = wanted.ravel(), self._absorption()
        # Nonnegative floats are ordered like their bits, so this bisection ends on the last digit.
        high = np.full(levels.shape, self._horizon()).view(np.int64)
        low = np.full(levels.shape, -1)
        while (high - low > 1).any():
            middle = high - (high - low) // 2
            rows = absorption.at(middle.view(float))
            reached = self._cdf(rows) >= levels
            if self._continuous:
                reached = np.where(levels > 0.5, rows[:, :-1].sum(axis=1) <= 1 - levels, reached)
            done = high - low == 1
            high, low = np.where(reached, middle, high), np.where(reached | done, low, middle)
        return np.where(levels == 1, self._largest(), high.view(float)).reshape(wanted.shape)[()]

    @staticmethod
    def _cdf(rows: Array) -> Array:
        return np.where(rows[:, -1] < 0.5, rows[:, -1], 1 - rows[:, :-1].sum(axis=1))

    def _largest(self) -> float:
        """The end of the support."""
        alive: Any = self._initial > 0
        for steps in range(1 if self._continuous else self.phases + 1):
            if not alive.any():
                return steps
            alive = self._matrix[alive].any(axis=0)
        return math.inf

    def _horizon(self) -> float:
        """A time at which sf underflows: it halves within twice the longest mean remaining time."""
        return 2200 * float(self._visits.sum(axis=1).max())

    def _absorption(self) -> Absorption:
        start = np.append(self._initial, self._atom)
        return Absorption(start, self._matrix, self._exit, continuous=self._continuous)

    def _evaluate(self, x: ArrayLike, read: Any, *, below: float) -> Any:
        times = _numbers(x, "x")
        rows = self._absorption().at(np.clip(times.ravel(), 0, self._horizon()))
        return np.where(times < 0, below, read(rows).reshape(times.shape))[()]

    def __repr__(self) -> str:
        moments = f"mean {self.mean():.6g}, variance {self.var():.6g}"
        return f"<{type(self).__name__}: {self.phases} phase{'s' * (self.phases > 1)}, {moments}>"


class PhaseType(_TimeToAbsorption):
    """The time until a finite continuous-time chain ends: ``sf(x) = initial @ expm(matrix x) @ 1``.

    Parameters
    ----------
    initial : (n,) array_like
        The probabilities of starting in each phase. What they leave of 1 is an atom at 0.
    matrix : (n, n) array_like
        The rates between phases. Minus the sum of a row is the rate of ending from that phase.

    See Also
    --------
    exponential, erlang, hyperexponential, coxian, fit_phase_type

    References
    ----------
    M. F. Neuts, Matrix-Geometric Solutions in Stochastic Models, 1981.

    Examples
    --------
    >>> from smc.models import PhaseType
    >>> PhaseType([1, 0], [[-2, 2], [0, -2]])
    <PhaseType: 2 phases, mean 1, variance 0.5>
    """

    _continuous = True

    def pdf(self, x: ArrayLike) -> Any:
        """The density, without the atom at 0."""
        return self._evaluate(x, lambda rows: rows[:, :-1] @ self._exit, below=0.0)


class DiscretePhaseType(_TimeToAbsorption):
    """The steps until a finite chain ends: ``sf(k) = initial @ matrix**k @ 1``.

    Parameters
    ----------
    initial : (n,) array_like
        The probabilities of starting in each phase. What they leave of 1 is an atom at 0.
    matrix : (n, n) array_like
        The probabilities of the moves between phases. What a row leaves of 1 ends the count.

    See Also
    --------
    discrete_erlang

    References
    ----------
    M. F. Neuts, Matrix-Geometric Solutions in Stochastic Models, 1981.

    Examples
    --------
    >>> from smc.models import DiscretePhaseType
    >>> DiscretePhaseType([1], [[0.5]]).pmf([0, 1, 2]).tolist()
    [0.0, 0.5, 0.25]
    """

    _continuous = False

    def pmf(self, k: ArrayLike) -> Any:
        """``P(X = k)``, for a number or an array."""
        steps = _numbers(k, "k")
        ending = self._evaluate(steps - 1, lambda rows: rows[:, :-1] @ self._exit, below=self._atom)
        return np.where((steps >= 0) & (steps == np.floor(steps)), ending, 0.0)[()]


def _numbers(value: ArrayLike, name: str) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise InvalidOptionError(f"{name} must be a number or an array of numbers, without NaN.")
    return array.astype(float)


def as_duration(value: Any, name: str, kind: type = PhaseType) -> Any:
    """A distribution that can be a service or an interarrival time."""
    if not isinstance(value, kind):
        example = "exponential(rate)" if kind is PhaseType else "discrete_erlang(1, p)"
        raise InvalidOptionError(
            f"{name} must be a {kind.__name__}, such as smc.models.{example}, not "
            f"{type(value).__name__}."
        )
    if isinstance(value, _TimeToAbsorption) and value._atom:
        raise InvalidOptionError(
            f"{name} is 0 with probability {value._atom:.6g}. Its initial vector must sum to 1."
        )
    return value
