"""The solution of Poisson's equation as a function of the state."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.kept import FINEST_TOL, SLACK
from smc._core.notices import warn
from smc._core.result import Result
from smc._core.states import require_like
from smc.errors import InvalidOptionError, SizeLimitError, UnverifiedWarning
from smc.models._events.kept_chain import (
    STEP_ASSUMPTION,
    KeptChain,
    checked_distribution,
    kept_for,
    values_function,
)

if TYPE_CHECKING:
    from smc._core.lookup import Labels
    from smc._core.states import StateDistribution
    from smc._types import Array

# The solution is refined until its error is below the first. The second gets a warning.
_AIM, _DOUBTFUL = 1e-12, 1e-7


class _Table(NamedTuple):
    """h in some states. The errors are relative to |h(state)| + E |h|."""

    labels: Labels
    f: Array
    h: Array
    truncation: Array
    rounding: Array
    mean: float
    left_out: float
    method: str


class RelativeValues(Result):
    """The function h of `relative_values`. Call it with a state.

    The error estimate of its `diagnostics` is relative to ``|h(state)| + E |h|``. For an infinite
    chain, a state far out is answered from a deeper truncation, with the same accuracy.

    Examples
    --------
    >>> import smc
    >>> machine = smc.FiniteChain([[-1, 1], [3, -3]], labels=["up", "down"])
    >>> h = smc.models.relative_values(smc.stationary(machine), lambda state: state == "down")
    >>> round(h("down") - h("up"), 12), round(h.mean, 12)
    (0.25, 0.25)
    """

    def __init__(self, distribution: StateDistribution, f: Any) -> None:
        self._distribution, self._f = distribution, f
        self._aim, self._first_tol = SLACK * distribution._tol, distribution._tol * 1e-6
        self._first = self._solved(self._first_tol)
        self._tables = {self._first_tol: self._first}

    def _solved(self, tol: float) -> _Table:
        values_of = values_function(self._distribution.chain, self._f)
        return _table_of(*kept_for(self._distribution, values_of, tol))

    def _table(self, tol: float) -> _Table:
        if tol not in self._tables:
            first, table = self._first, self._solved(tol)
            places = table.labels.positions(first.labels)
            if not np.array_equal(table.f[places[places >= 0]], first.f[places >= 0]):
                raise InvalidOptionError(
                    "f has changed since relative_values, and a state so far out needs it again. "
                    "Bind its parameters when it is made, as with functools.partial."
                )
            self._tables[tol] = table
        return self._tables[tol]

    @property
    def mean(self) -> float:
        """E f, the long-run mean reward."""
        return float(self._first.mean)

    def __call__(self, state: Any) -> float:
        if isinstance(state, list | np.ndarray):
            state = tuple(np.asarray(state, object).tolist())
        tol, table = self._first_tol, self._first
        while (place := table.labels.find(state)) < 0 or table.truncation[place] > self._aim:
            if table.left_out == 0 or tol == FINEST_TOL:
                break
            if place < 0:
                require_like(state, table.labels[0])
            tol = max(tol**1.5, FINEST_TOL)
            try:
                table = self._table(tol)
            except SizeLimitError:
                if place < 0:
                    raise
                break
        if place < 0:
            raise InvalidOptionError(
                f"{state!r} is not among the states that the chain reaches"
                + " with a probability above 1e-300" * bool(self._first.left_out)
                + f". The first is {table.labels[0]!r}."
            )
        if (error := table.truncation[place] + table.rounding[place]) > max(_DOUBTFUL, self._aim):
            warn(f"The relative value of {state!r} may be off by {error:.0e}.", UnverifiedWarning)
        return float(table.h[place])

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What ran, the estimated error, the probability left out, and what was assumed."""
        whole, table = self._distribution.diagnostics, self._first
        own = float(table.rounding.max()) + self._aim * bool(table.left_out)
        assumptions = (*whole.assumptions, *[STEP_ASSUMPTION] * bool(table.left_out))
        return Diagnostics(
            table.method, lambda: own + 2 * whole.error_estimate, table.left_out, assumptions
        )

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"mean": self.mean}

    def arrays(self, levels: int | None = None) -> dict[str, Array]:
        """For a finite chain, h in the order of the states, under the name ``"h"``.

        Parameters
        ----------
        levels : int, optional
            It has no effect.

        Returns
        -------
        dict of ndarray
            Empty for an infinite chain.

        Examples
        --------
        >>> import smc
        >>> pi = smc.stationary(smc.FiniteChain([[-1, 1], [3, -3]]))
        >>> smc.models.relative_values(pi, float).arrays()
        {'h': array([-0.0625,  0.1875])}
        """
        return {} if self._first.left_out else {"h": self._first.h}

    def __repr__(self) -> str:
        return f"RelativeValues(mean {self.mean:.6g})"


def relative_values(pi: Any, f: Callable[[Any], Any] | str) -> RelativeValues:
    """The solution h of Poisson's equation Q h = E f − f, with E h = 0.

    h(s) is the mean of the integral of f − E f over all time, from the start s. It is the bias of a
    Markov decision process, and one step of policy improvement needs nothing else.

    Parameters
    ----------
    pi
        The stationary distribution of a finite chain, or of an infinite one with levels or with
        unbounded entries. In discrete time, Q is P − I.
    f : callable or str
        A real function of the state, or the name of one of a finite chain's `rewards`.

    Returns
    -------
    RelativeValues
        A function of the state.

    Examples
    --------
    In an M/M/1 queue, h(n) − h(0) = n (n + 1) / (2 (μ − λ)) for the number of jobs:

    >>> import smc
    >>> from smc.models import explore, relative_values
    >>> def queue(jobs):
    ...     yield min(jobs + 1, 100), 1.0
    ...     yield jobs - 1, 2.0 * (jobs > 0)
    >>> h = relative_values(smc.stationary(explore([0], queue)), lambda jobs: jobs)
    >>> round(h(4) - h(0), 10)
    10.0
    """
    return RelativeValues(checked_distribution(pi, "relative_values", stationary=True), f)


def _table_of(chain: KeptChain, f: Array) -> _Table:
    if f.ndim > 1:
        raise InvalidOptionError("relative_values needs a function f that returns one number.")
    pi = chain.pi / chain.pi.sum()
    for solved in chain.solver.solutions(f):
        h = solved.h
        h -= pi @ h
        # A constant f has h = 0, which is measured against the reward of one move.
        least = 1e-10 * (pi @ np.abs(f)) / chain.solver.rates.data.max(initial=1e-300)
        scale = np.abs(h) + max(pi @ np.abs(h), least, 1e-300)
        rounding = (solved.errors + pi @ solved.errors) / scale
        if rounding.max() <= _AIM:
            break
    truncation = np.zeros(len(h))
    if chain.is_truncated:
        effect = np.abs(chain.solver.roughly(chain.lost_rewards(solved)).h)
        truncation = (effect + pi @ effect) / scale
    h.setflags(write=False)
    rounding += 4 * np.finfo(float).eps
    return _Table(
        chain.labels, f, h, truncation, rounding, solved.mean, chain.left_out, solved.method
    )
