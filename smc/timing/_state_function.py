"""Hitting times and probabilities of an infinite chain, which are found for one start at a time."""

from __future__ import annotations

from typing import Any

from smc._core.diagnostics import Diagnostics
from smc.chains._space import space_of
from smc.errors import InvalidOptionError
from smc.timing._numbers import Number
from smc.timing._passage.infinite import InfinitePassage
from smc.timing._snapshot import Snapshot
from smc.timing._start import Start, Target, infinite_start, infinite_target
from smc.truncation import Levels

_LAZY = (
    "Each value is found when it is asked for, and has diagnostics of its own. One whose "
    "truncation misses this estimate comes with an UnverifiedWarning."
)


class StateFunction:
    """The mean hitting time or the hitting probability of an infinite chain, by its start.

    ``at(state)``, ``[state]`` and ``(state)`` all give the value from one state.

    Attributes
    ----------
    diagnostics : Diagnostics
        What every value promises. Each value has its own, sharper one.

    Examples
    --------
    >>> import smc
    >>> round(smc.hitting_times(smc.QBD(2, -3, 1), 0).at((5, 0)), 12)
    5.0
    """

    diagnostics = Diagnostics("truncation", 1e-8, 0.0, (_LAZY,))

    def __init__(
        self,
        chain: Any,
        to: Any,
        *,
        reward: Any = None,
        avoid: Any = None,
        is_probability: bool = False,
    ) -> None:
        if not (reward is None or callable(reward)):
            raise InvalidOptionError(
                "for an infinite chain, reward must be a function of the state."
            )
        space, self._chain, self._is_probability = space_of(chain), chain, is_probability
        self._reward = reward and Snapshot(reward)
        self._target = infinite_target(space, "to", to, None)
        self._avoid = None if avoid is None else infinite_target(space, "avoid", avoid, None)

    def _from(self, start: Start, target: Target) -> Target:
        """A level is met from the side on which the start lies."""
        if isinstance(target.stop, Levels):
            return infinite_target(space_of(self._chain), "to", target.highest, start)
        return target

    def at(self, start: Any) -> float:
        """The value from one start.

        Parameters
        ----------
        start : state, dict or distribution
            As for `smc.transient`.

        Returns
        -------
        float
            With `diagnostics`.

        Examples
        --------
        >>> import smc
        >>> round(smc.hitting_probabilities(smc.QBD(1, -3, 2), 0).at((3, 0)), 12)
        0.125
        """
        first = infinite_start(self._chain, start)
        avoid = self._avoid and self._from(first, self._avoid)
        passage = InfinitePassage(self._chain, first, self._from(first, self._target), avoid)
        if self._is_probability:
            return Number(*passage.arrival())
        if self._reward is not None:
            return Number(*passage.mean_reward(self._reward))
        return Number(float("inf") if passage.may_miss else passage.moment(1), passage.diagnostics)

    __getitem__ = __call__ = at
    __iter__ = None  # There is no end of states to go through.

    def __repr__(self) -> str:
        what = "probability of a hit" if self._is_probability else "mean until a hit"
        return f"StateFunction({what}; read it by at(state))"
