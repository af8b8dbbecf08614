"""Phase-type distributions in continuous and in discrete time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from smc._core.absorption import Absorption
from smc._core.arguments import real_number
from smc._core.arrays import frozen
from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous, Discrete, Distribution, numbers
from smc._core.labels import aligned
from smc._core.model import Model
from smc._core.rates import ROUNDING, first_true, rate_matrix, sums_to_one, vector, with_exits
from smc._core.rounding import mend_rows
from smc._kernels.linalg import gth_inverse
from smc._kernels.phase_type import reversed_in_time
from smc._kernels.queues import exit_rates
from smc._types import Array, Time
from smc.errors import InvalidChainError, InvalidOptionError

_MAX_MOMENT = 170  # the last finite factorial
_KEPT_POWERS = 512  # up to so many phases, the squares of the matrix are kept between calls


class _TimeToAbsorption(Distribution, Model):
    """What the two kinds of phase-type distribution share."""

    _continuous: ClassVar[bool]
    # The diagnostics of the computation that gave the representation, if smc computed it.
    _computed_by: Diagnostics | Callable[[], Diagnostics] | None = None

    def __init__(
        self,
        initial: ArrayLike,
        matrix: ArrayLike,
        *,
        exit: ArrayLike | None = None,
        atom: float | None = None,
        normalise: bool = False,
    ) -> None:
        if not type(initial) is type(matrix) is np.ndarray or exit is not None:
            matrix, initial, exit = aligned(matrix, initial, exit)
        moves = rate_matrix(matrix, "matrix", has_diagonal=self._continuous)
        start, atom = _start_and_atom(vector(initial, "initial", len(moves)), atom, normalise)
        exits, has_excess = self._exit_of(moves)
        if has_excess:
            moves = self._without_excess(moves, exits < 0, normalise)
            exits = self._exit_of(moves)[0]
        ending = exits if exit is None else self._checked_exit(exit, moves, exits)
        self._set(start, atom, moves, ending)
        self._visits  # noqa: B018  (refuses a chain that is never absorbed)

    def _exit_of(self, moves: Array) -> tuple[Array, bool]:
        """What each row leaves of its full sum, and whether that is negative for any."""
        return exit_rates(moves, 0.0 if self._continuous else 1.0, ROUNDING)

    def _without_excess(self, moves: Array, rows: np.ndarray, normalise: bool) -> Array:
        """`moves` with these `rows` repaired to their full sum, or an error."""
        moves = moves.copy()
        mend_rows([moves], 0, rows, self._time, "matrix", normalise=normalise)
        if (row := first_true(self._exit_of(moves)[0] < 0)) is not None:
            full = 0 if self._continuous else 1
            hint = "probabilities use DiscretePhaseType" if full == 0 else "rates use PhaseType"
            raise InvalidChainError(
                f"Row {row} of matrix sums to {moves[row].sum():.10g}. It must be at most {full}; "
                f"for {hint}."
            )
        return moves

    def _checked_exit(self, given: ArrayLike, moves: Array, implied: Array) -> Array:
        exit = vector(given, "exit", len(moves))
        scale = np.abs(moves.diagonal()) if self._continuous else 1.0
        if (row := first_true(np.abs(exit - implied) > ROUNDING * scale)) is not None:
            raise InvalidChainError(
                f"exit[{row}] is {exit[row]:.10g}, but row {row} of matrix leaves "
                f"{implied[row]:.10g}. Correct one of them, or leave exit out."
            )
        return exit

    @property
    def _time(self) -> Time:
        return "continuous" if self._continuous else "discrete"

    def _set(self, initial: Array, atom: float, moves: Array, exit: Array) -> None:
        self._initial, self._atom, self._exit = frozen(initial), atom, frozen(exit)
        if self._continuous:
            self._matrix = frozen(with_exits(moves, exit))
        else:
            self._matrix = frozen(moves / (moves.sum(axis=1) + exit)[:, None])

    @classmethod
    def _from_rates(cls, initial: Array, moves: Array, exit: Array, atom: float = 0.0) -> Self:
        """Trusted parts, with exit rates that need not be found by cancellation."""
        self = cls.__new__(cls)
        self._set(initial, atom, moves, exit)
        return self

    @classmethod
    def _from_tail(
        cls, left: Array, matrix: Array, defect: Array, right: Array, atom: float
    ) -> Self:
        """The distribution with ``sf(x) ∝ left @ matrix**x @ right``, or ``expm(matrix * x)``.

        `defect` is ``left @ (I - matrix)``, or ``-left @ matrix``. All three vectors are
        nonnegative, so reversing time with respect to `left` makes the matrix substochastic.
        `atom` is on the scale of ``left @ right``.
        """
        if np.count_nonzero(left) < len(left):
            kept = np.flatnonzero(left)
            left, defect, right = left[kept], defect[kept], right[kept]
            matrix = matrix[np.ix_(kept, kept)]
        left, matrix, defect, right = map(np.ascontiguousarray, (left, matrix, defect, right))
        return cls._from_rates(*reversed_in_time(left, matrix, defect, right, atom))

    def _carrying(self, diagnostics: Diagnostics | Callable[[], Diagnostics]) -> Self:
        """A copy with the diagnostics of the computation that gave this representation."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), _computed_by=diagnostics)
        return copy

    @property
    def diagnostics(self) -> Diagnostics:
        """Those of the computation that gave this distribution, or of its own moments."""
        found = self._computed_by
        if callable(found):
            found = self._computed_by = found()
        if found is not None:
            return found
        # GTH elimination does not subtract, so the mean keeps its digits at any stiffness.
        return Diagnostics("phase-type", 8 * (self.phases + 1) * math.ulp(1.0))

    def arguments(self) -> dict[str, Any]:
        # A difference would lose the digits of a small exit rate or atom.
        is_implied = np.allclose(self._exit_of(self._matrix)[0], self._exit, rtol=1e-14, atol=0)
        return {
            "initial": self._initial,
            "matrix": self._matrix,
            "exit": None if is_implied else self._exit,
            "atom": self._atom or None,
        }

    def summary(self) -> dict[str, Any]:
        return Distribution.summary(self) | {"time": self._time, "phases": self.phases}

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        return {"initial": self._initial, "matrix": self._matrix, "exit": self._exit}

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
        visits = gth_inverse(np.ascontiguousarray(self._matrix), self._exit)
        if visits is None:
            raise InvalidChainError(
                "From some phase of matrix the time never ends. Every phase must lead to one whose "
                f"row sums to less than {0 if self._continuous else 1}."
            )
        return visits

    def _moment(self, r: int) -> float:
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

    def _cdf(self, x: np.ndarray) -> Array:
        masses = self._masses(x)
        return np.where(masses[1] < 0.5, masses[1], 1 - masses[0])

    def _sf(self, x: np.ndarray) -> Array:
        return np.minimum(self._masses(x)[0], 1)

    def _horizon(self) -> float:
        """A time at which sf underflows: it halves within twice the longest mean remaining time."""
        return 2200 * float(self._visits.sum(axis=1).max())

    def _masses(self, times: np.ndarray) -> Array:
        """Three rows: the probabilities of going on, of having ended, and of ending in a step."""
        absorption = self._absorption if self.phases <= _KEPT_POWERS else self._new_absorption()
        return absorption.masses(times, self._horizon)

    def _new_absorption(self) -> Absorption:
        start = np.concatenate([self._initial, [self._atom]])
        return Absorption(start, self._matrix, self._exit, continuous=self._continuous)

    @cached_property
    def _absorption(self) -> Absorption:
        return self._new_absorption()

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | ({"_computed_by": self.diagnostics} if self._computed_by else {})
        return {name: value for name, value in state.items() if name != "_absorption"}

    def __repr__(self) -> str:
        moments = f"mean {self.mean():.6g}, variance {self.var():.6g}"
        phases = "1 phase" if self.phases == 1 else f"{self.phases} phases"
        return f"<{type(self).__name__}: {phases}, {moments}>"


class PhaseType(_TimeToAbsorption, Continuous):
    """The time until a finite continuous-time chain ends: ``sf(x) = initial @ expm(matrix x) @ 1``.

    Parameters
    ----------
    initial : (n,) array_like
        The probabilities of starting in each phase. What they leave of 1 is an atom at 0.
    matrix : (n, n) array_like
        The rates between phases. Minus the sum of a row is the rate of ending from that phase.
    exit : (n,) array_like, optional
        The rates of ending. Give them if they are too small to be found from the row sums.
    atom : float, optional
        The probability of the value 0. Give it if it could be taken for rounding in `initial`.
    normalise : bool, optional
        Scale `initial` to sum to 1, and repair each row that sums to more than 0. Without it,
        only the rounding of printed digits is repaired, with a warning.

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

    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf if np.count_nonzero(self._initial) else 0.0

    def _pdf(self, x: Array) -> Array:
        return self._masses(x)[2] * -self._matrix.diagonal().min()

    def _after(self, initial: Array, moves: Array, exit: Array, atom: float) -> PhaseType:
        """This time, which has no atom, after an independent one that has these parts."""
        n, size = len(exit), len(exit) + len(self._exit)
        starts, rates, exits = np.empty(size), np.zeros((size, size)), np.zeros(size)
        rates[:n, :n], rates[n:, n:] = moves, self._matrix
        rates[:n, n:] = exit[:, None] * self._initial
        starts[:n], starts[n:], exits[n:] = initial, atom * self._initial, self._exit
        return PhaseType._from_rates(starts, rates, exits)


class DiscretePhaseType(_TimeToAbsorption, Discrete):
    """The steps until a finite chain ends: ``sf(k) = initial @ matrix**k @ 1``.

    Parameters
    ----------
    initial : (n,) array_like
        The probabilities of starting in each phase. What they leave of 1 is an atom at 0.
    matrix : (n, n) array_like
        The probabilities of the moves between phases. What a row leaves of 1 ends the count.
    exit : (n,) array_like, optional
        The probabilities of ending. Give them if they are too small to be found from the row sums.
    atom : float, optional
        The probability of the value 0. Give it if it could be taken for rounding in `initial`.
    normalise : bool, optional
        Scale `initial` to sum to 1, and repair each row that sums to more than 1. Without it,
        only the rounding of printed digits is repaired, with a warning.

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

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """The shortest and the longest way out. One of more steps than phases has a loop."""
        shortest = 0 if self._atom else math.inf
        alive: Any = self._initial > 0
        for steps in range(self.phases + 1):
            if not alive.any():
                return shortest, steps
            if self._exit[alive].any():
                shortest = min(shortest, steps + 1)
            alive = self._matrix[alive].any(axis=0)
        return shortest, math.inf

    def _support(self) -> tuple[float, float]:
        return self._ends

    def _pmf(self, k: np.ndarray) -> Array:
        ending = self._masses(np.maximum(k - 1, 0))[2]
        return np.where(k == 0, self._atom, ending)

    def cdf(self, x: ArrayLike) -> Any:
        """P(X ≤ x).

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from smc.models import DiscretePhaseType
        >>> DiscretePhaseType([1], [[0.5]]).cdf([1, 2]).tolist()
        [0.5, 0.75]
        """
        return self._cdf_anywhere(numbers("x", x))

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x), with full relative accuracy far into the tail.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from smc.models import DiscretePhaseType
        >>> DiscretePhaseType([1], [[0.5]]).sf([1, 2]).tolist()
        [0.5, 0.25]
        """
        return self._sf_anywhere(numbers("x", x))


def _start_and_atom(start: Array, atom: float | None, normalise: bool) -> tuple[Array, float]:
    """The probabilities of the phases and of the value 0, which together sum to 1."""
    entries = start.tolist()
    total = sum(entries) if len(entries) < 8 else float(start.sum())  # the same bits, sooner
    if atom is None and total == 1:
        return start, 0.0
    if atom is not None:
        atom = real_number("atom", atom, most=1)
        if not (normalise and total + atom > 0) and abs(total + atom - 1) > ROUNDING:
            raise InvalidChainError(f"initial and atom sum to {total + atom:.10g}, not to 1.")
        return start / (total + atom), atom / (total + atom)
    if abs(total - 1) <= ROUNDING or (normalise and total > 0):
        return start / total, 0.0
    if sums_to_one(start, "initial"):
        return start, 0.0
    if total > 1:
        raise InvalidChainError(f"initial sums to {total:.10g}. It must be at most 1.")
    return start / (total + (1 - total)), 1 - total


def as_duration(value: Any, name: str, kind: type[_TimeToAbsorption] = PhaseType) -> Any:
    """A distribution that can be a service or an interarrival time."""
    if not isinstance(value, kind):
        example = "exponential(rate)" if kind is PhaseType else "discrete_erlang(1, p)"
        raise InvalidOptionError(
            f"{name} must be a {kind.__name__}, such as smc.models.{example}, not "
            f"{type(value).__name__}."
        )
    if value._atom:
        raise InvalidOptionError(
            f"{name} is 0 with probability {value._atom:.6g}. Its initial vector must sum to 1."
        )
    return value
