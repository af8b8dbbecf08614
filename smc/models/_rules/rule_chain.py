"""What the infinite chains of `explore` share, and the one with several unbounded entries."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from smc._core.moves import event_names
from smc.chains._base import Chain
from smc.chains._search_space import SearchSpace
from smc.chains._space import HasSpace, StateSpace

if TYPE_CHECKING:
    from smc._core.search import Transitions
    from smc._types import Time


class RuleChain(Chain, HasSpace):
    """A chain that keeps the moves and the events that its rules gave."""

    _given: tuple[Any, ...]  # the arguments of the constructor
    _searched: SearchSpace
    _lost_in_files = (
        "the rules' states and events. When it is read, a state is (level, number of the phase), "
        "in the order of chain.labels(level). Keep the rules to work with their own states."
    )

    @property
    def events(self) -> tuple[Any, ...]:
        """The events that the rules name, from a search of at least 16,384 states."""
        self._searched.first_states()
        return event_names(self._searched.events)

    def scaled(self, factors: Mapping[Any, float]) -> Self:
        """The chain in which the rates of some events are multiplied. Nothing is searched again.

        Parameters
        ----------
        factors : dict
            ``{event: factor}``.

        Returns
        -------
        chain
            Of the same kind. Its stability is checked anew when it is solved, and it is searched
            further if the new rates need that.

        Examples
        --------
        >>> import smc
        >>> def queue(state):
        ...     yield (state[0] + 1,), 1.0, "arrival"
        ...     yield (state[0] - 1,), 4.0 * (state[0] > 0), "service"
        >>> chain = smc.models.explore([(0,)], queue, level=0)
        >>> round(smc.stationary(chain.scaled({"arrival": 2})).mean(), 12)
        1.0
        """
        chain = object.__new__(type(self))
        searched = self._searched.scaled(factors)
        vars(chain).update(_given=self._given, _searched=searched)
        vars(chain).update(self._scaled_attributes(searched, factors))
        return chain

    def _scaled_attributes(
        self, searched: SearchSpace, factors: Mapping[Any, float]
    ) -> dict[str, Any]:
        return {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _explored_again, (type(self), self._given, self._searched.factors, self._origin)


def _explored_again(cls: Any, given: tuple[Any, ...], factors: Any, origin: Any) -> RuleChain:
    chain = cls(*given).scaled(factors) if factors else cls(*given)
    vars(chain)["_origin"] = origin
    return chain


class UnboundedChain(RuleChain):
    """The chain of ``explore(..., unbounded=...)``. Its states are found as they are needed."""

    def __init__(
        self,
        initial: list[Any],
        transitions: Transitions,
        unbounded: tuple[int, ...],
        time: Time,
        max_states: int,
        look_ahead: bool,
    ) -> None:
        space = SearchSpace(initial, transitions, unbounded, False, time, max_states, look_ahead)
        given = initial, transitions, unbounded, time, max_states, look_ahead
        vars(self).update(_given=given, _searched=space)

    @property
    def _space(self) -> StateSpace:
        return self._searched

    @property
    def time(self) -> Time:
        """``"discrete"`` or ``"continuous"``."""
        return self._searched.time

    @property
    def unbounded(self) -> tuple[int, ...]:
        """The places of the entries that have no bound."""
        return self._searched.unbounded

    def arguments(self) -> dict[str, Any]:
        names = "initial", "transitions", "unbounded", "time", "max_states", "look_ahead"
        return dict(zip(names, self._given, strict=True))

    def arrays(self) -> dict[str, Any]:
        return {"lowest_levels": self._searched.lowest_levels()}

    def summary(self) -> dict[str, Any]:
        return {"time": self.time, "unbounded": list(self.unbounded)}

    def __repr__(self) -> str:
        return f"{type(self).__name__}(unbounded entries {self.unbounded}, {self.time} time)"
