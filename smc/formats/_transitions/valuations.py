"""The states of a model checker: the values of the model's variables, as named tuples."""

from collections import namedtuple
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from smc._core.arguments import is_whole
from smc._core.lookup import GivenLabels

_TRUTH = {"true": True, "false": False}


class Valuations(GivenLabels):
    """A model checker also numbers its states, so a state's number names it as its values do."""

    def matching(self, label: Any) -> list[int]:
        if is_whole(label):
            return [int(label)] if 0 <= label < len(self) else []
        return super().matching(label)

    def __reduce__(self) -> tuple[Any, ...]:
        return Valuations, (self.given,)


def valuations(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> Valuations:
    """The labels of all states. Each row holds the values of the variables `names` in one state."""
    return Valuations(tuple(map(_state_type(tuple(names))._make, rows)))


def value_of(text: str) -> bool | int | float:
    """The value of a variable. Raises ValueError if `text` is none."""
    text = text.strip().lower()
    if text in _TRUTH:
        return _TRUTH[text]
    return int(text) if text.lstrip("-").isdecimal() else float(text)


@cache
def _state_type(names: tuple[str, ...]) -> Any:
    # A name that is no Python identifier is replaced by its position.
    fields = namedtuple("fields", names, rename=True)  # type: ignore[misc]

    class State(fields):
        __slots__ = ()

        def __reduce__(self) -> tuple[Any, ...]:
            return _state, (names, tuple(self))

    return State


def _state(names: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    """Pickle cannot find a class that was made for one file, so it calls this."""
    return _state_type(names)._make(values)
