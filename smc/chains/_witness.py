"""Notices when rules that are called again are no longer the rules of their chain.

The usual cause is a function that reads a loop variable, which has moved on since.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from numbers import Number
from types import FunctionType, GeneratorType, MethodType
from typing import Any

from smc._core.search import Transitions, as_moves

REMEDY = (
    "A chain that never ends calls its rules as it needs more states. Bind their parameters when "
    "the chain is made, as with functools.partial or a function that returns the rules."
)


class Witness:
    """What the rules gave in some states, and the plain variables that they read."""

    def __init__(self, transitions: Transitions, states: list[Any]) -> None:
        before = dict(_variables(transitions))
        self._transitions = transitions
        self._moves = [(state, self._moves_of(state)) for state in states]
        # A variable that the rules change themselves, such as a count of calls, is no parameter.
        self._values = {
            name: value for name, value in _variables(transitions) if before.get(name) == value
        }

    def _moves_of(self, state: Any) -> list[Any]:
        moves = self._transitions(state)
        moves = moves if isinstance(moves, GeneratorType | list) else as_moves(moves, state)
        return [tuple(move)[:2] for move in moves]

    def change(self) -> str | None:
        """In words, how the rules have changed, if they have."""
        for state, moves in self._moves:
            try:
                now = self._moves_of(state)
            except Exception as error:
                return f"in state {state!r} they now raise {type(error).__name__}: {error}"
            if now != moves:
                old, new = next(
                    (pair for pair in zip(moves, now, strict=False) if pair[0] != pair[1]),
                    (moves, now),
                )
                return f"state {state!r} had the transition {old!r}, and now has {new!r}"
        for (function, name), value in _variables(self._transitions):
            old = self._values.get((function, name), value)
            if old is not value and old != value and _only_reads(function, name):
                return f"they read the variable {name}, which was {old!r} and is now {value!r}"
        return None


def _variables(function: Callable[..., Any], depth: int = 2) -> Iterator[tuple[Any, Any]]:
    """((function, name), value) for the numbers and words in closures and globals."""
    while isinstance(function, partial | MethodType):
        function = function.func if isinstance(function, partial) else function.__func__
    if not isinstance(function, FunctionType):
        return
    code, module = function.__code__, function.__globals__
    named = [(name, module[name]) for name in code.co_names if name in module]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is empty.
            named.append((name, cell.cell_contents))
    for name, value in named:
        if isinstance(value, Number | str):
            yield (function, name), value
        elif depth and isinstance(value, FunctionType) and value.__globals__ is module:
            yield from _variables(value, depth - 1)


def _only_reads(function: FunctionType, name: str) -> bool:
    """An attribute may have the name of a global, and a function may keep notes in a variable."""
    from dis import get_instructions

    uses = {step.opname for step in get_instructions(function) if step.argval == name}
    return bool(uses - {"LOAD_ATTR", "LOAD_METHOD"}) and not any("STORE" in use for use in uses)
