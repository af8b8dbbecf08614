"""The solution of Poisson's equation as a function of the state."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.kept import SLACK, Kept
from smc._core.notices import warn
from smc._core.result import Result
from smc._core.states import require_like
from smc.chains import FiniteChain
from smc.chains._space import space_of
from smc.errors import InvalidOptionError, SizeLimitError, UnverifiedWarning
from smc.models._events.kept_chain import (
    STEP_ASSUMPTION,
    KeptChain,
    checked_distribution,
    kept_for,
    values_function,
)
from smc.truncation import Window

if TYPE_CHECKING:
    from smc._core.lookup import Labels
    from smc._core.states import StateDistribution
    from smc._types import Array

# The solution is refined until its error is below the first. The second gets a warning.
_AIM, _DOUBTFUL = 1e-12, 1e-7
_MOST_TABLES = 12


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
    chain, a state that is far out or never reached is answered from a wider truncation, with
    the same accuracy.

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
        self._aim = SLACK * distribution._tol
        self._values_of = values_function(distribution.chain, f)
        chain, values, offset = kept_for(distribution, self._values_of, distribution._tol * 1e-6)
        self._offset = offset
        self._pi, self._first = chain.pi, _table_of(chain, values, offset)
        self._wider: dict[int, _Table] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return RelativeValues, (self._distribution, self._f)

    def _tables_for(self, state: Any) -> Iterator[_Table]:
        """The first table, and for an infinite chain ever wider ones, whatever was asked before."""
        if self._first.labels.find(state) >= 0:
            yield self._first
        if isinstance(self._distribution.chain, FiniteChain):
            return
        require_like(state, self._first.labels[0])
        space = space_of(self._distribution.chain)
        own = int(space.levels(np.array([space.number(state)]))[0])
        level = int(space.levels(space.numbers(self._first.labels)).max()) + 8
        while level < own:
            level += level // 2
        for _ in range(_MOST_TABLES):
            level += level // 2
            table = self._up_to(level)
            # The chain need not reach the state, as when it follows another policy.
            yield table if table.labels.find(state) >= 0 else self._up_to(level, state)

    def _up_to(self, level: int, *seeds: Any) -> _Table:
        """The table of the states up to this level that the chain or the `seeds` lead to."""
        if not seeds and level in self._wider:
            return self._wider[level]
        first, space = self._first, space_of(self._distribution.chain)
        extra = space.numbers(seeds)
        numbers = np.append(space.numbers(first.labels), extra)
        labels = Window(space, numbers, extra).grown_to(level).labels
        places, pi, f = (
            labels.positions(first.labels),
            np.zeros(len(labels)),
            self._values_of(labels),
        )
        if not np.array_equal(f[places], first.f):
            raise InvalidOptionError(
                "f has changed since relative_values, and a state so far out needs it again. "
                "Bind its parameters when it is made, as with functools.partial."
            )
        pi[places] = self._pi
        chain = KeptChain(self._distribution, Kept(labels, pi, first.left_out))
        table = _table_of(chain, f, self._offset)
        if not seeds:
            self._wider[level] = table
        return table

    @property
    def mean(self) -> float:
        """E f, the long-run mean reward."""
        return float(self._first.mean)

    def __call__(self, state: Any) -> float:
        if isinstance(state, list | np.ndarray):
            state = tuple(np.asarray(state, object).tolist())
        value = None
        try:
            for table in self._tables_for(state):
                place = table.labels.find(state)
                value, error = (
                    float(table.h[place]),
                    table.truncation[place] + table.rounding[place],
                )
                if table.truncation[place] <= self._aim:
                    break
        except SizeLimitError:
            if value is None:
                raise
        if value is None:
            raise InvalidOptionError(
                f"{state!r} is no state of the chain, whose first is {self._first.labels[0]!r}. To "
                "have the values of states that it never reaches, give them to explore as initial."
            )
        if error > max(_DOUBTFUL, self._aim):
            warn(f"The relative value of {state!r} may be off by {error:.0e}.", UnverifiedWarning)
        return value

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
        return {"h": self._first.h} if isinstance(self._distribution.chain, FiniteChain) else {}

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


def _table_of(chain: KeptChain, f: Array, offset: Array) -> _Table:
    if f.ndim > 1:
        raise InvalidOptionError("relative_values needs a function f that returns one number.")
    pi = chain.pi / chain.pi.sum()
    for solved in chain.solver.solutions(f - offset):
        h = solved.h
        h -= pi @ h
        # A constant f has h = 0, which is measured against the reward of one move.
        least = 1e-10 * (pi @ np.abs(f - offset)) / chain.solver.rates.data.max(initial=1e-300)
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
    mean = solved.mean + float(offset)
    return _Table(chain.labels, f, h, truncation, rounding, mean, chain.left_out, solved.method)
