"""The chain of a tagged job, from the user's rules, and the time until its stay ends."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smc._core.arguments import is_whole
from smc._core.search import Search, Transitions, as_moves
from smc.chains import FiniteChain
from smc.models._rules.explorer import explore
from smc.timing import first_passage

if TYPE_CHECKING:
    from smc._types import Time
    from smc.timing import PassageTime


class TaggedChain:
    """All that the tagged job's `first` states lead to. The state None is the end of the stay.

    If these are more than `most` states, they are taken to be infinitely many. Then they get a
    level, and the passage is truncated like that of any chain from rules.
    """

    def __init__(
        self, first: list[Any], tagged: Transitions, time: Time, most: int, max_states: int
    ) -> None:
        search = Search(_UntilEnd(tagged), time, max_states + 1)
        for state in [*first, None]:
            search.add(state)
        self._levelled: _Levelled | None = None
        self._chain: Any
        if search.expand_all(most):
            self._chain = FiniteChain._from_moves(search.take_moves(), search.labels(), time)
            return
        rules = self._levelled = _Levelled(tagged, search.state(0))
        initial = list(map(rules.wrapped, [*first, None]))
        self._chain = explore(initial, rules, time=time, level=0, max_states=max_states)

    def passage(self, start: Mapping[Any, float]) -> PassageTime:
        """The length of the stay, from ``{first state: probability}``."""
        if (rules := self._levelled) is not None:
            wrapped = {rules.wrapped(state): mass for state, mass in start.items()}
            return first_passage(self._chain, wrapped, [rules.wrapped(None)])
        states, vector = self._chain._states, np.zeros(self._chain.states)
        vector[states.positions(list(start))] = list(start.values())
        return first_passage(self._chain, vector, np.arange(len(vector)) == states.find(None))


class _UntilEnd:
    def __init__(self, tagged: Transitions) -> None:
        self._tagged = tagged

    def __call__(self, state: Any) -> Any:
        return () if state is None else self._tagged(state)


class _Levelled:
    """The rules on (level, form, *entries), where the level is the total size of the entries."""

    _END, _TUPLE, _OTHER = "end", "tuple", "other"

    def __init__(self, tagged: Transitions, example: Any) -> None:
        self._tagged = tagged
        self._make = getattr(type(example), "_make", tuple)
        self._width = len(example) if isinstance(example, tuple) else 1

    def wrapped(self, state: Any) -> tuple[Any, ...]:
        if state is None:
            return 0, self._END, *[0] * self._width
        if isinstance(state, tuple) and len(state) == self._width:
            return sum(map(_size, state)), self._TUPLE, *state
        return _size(state), self._OTHER, state, *[0] * (self._width - 1)

    def __call__(self, wrapped: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
        if wrapped[1] != self._END:
            state = self._make(wrapped[2:]) if wrapped[1] == self._TUPLE else wrapped[2]
            for target, *rest in as_moves(self._tagged(state), state):
                yield self.wrapped(target), *rest


def _size(value: Any) -> int:
    """A whole number that grows with whatever can grow in a state."""
    if is_whole(value):
        return abs(int(value))
    if isinstance(value, tuple | frozenset):
        return len(value) + sum(map(_size, value))
    if is_dataclass(value):
        return sum(_size(getattr(value, each.name)) for each in fields(value))
    return len(value) if isinstance(value, str | bytes) else 0
