"""Printing facts as JSON or as aligned lines, and matrices as rows."""

import json
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc.formats._assembly.contents import Matrix, dense, spelled

_LONGEST_DENSE_SIDE = 1000
_WIDTH = 100
_KEYWORD = re.compile(
    r'\b(kind|format|to|variable|decimal|time|max_down|levels|times|gaps|services|dates|sheet|aim)=(?:"([^"]*)"|(\d+))'
)


def print_json(facts: Mapping[str, Any]) -> None:
    """JSON has no infinity or NaN, so those are null."""
    print(json.dumps(_plain(facts), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) or sp.issparse(value):
        value = dense(value)
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_lines(lines: Mapping[str, str | None]) -> None:
    """Each text beside its name, unless it is None."""
    shown = {name: printable(text) for name, text in lines.items() if text is not None}
    indent = max(map(len, shown), default=0) + 2
    for name, text in shown.items():
        print(
            textwrap.fill(
                text,
                _WIDTH,
                initial_indent=printable(name).ljust(indent),
                subsequent_indent=" " * indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
        )


def print_states(values: Any, labels: Any, states: Iterable[int]) -> None:
    """A line for each of `states`: its label, or else its number, and its value."""
    names = {state: printable(str(state if labels is None else labels[state])) for state in states}
    width = min(max(map(len, names.values())), _WIDTH // 2)
    for state, name in names.items():
        print(f"  {name:{width}}  {values[state]:.10g}")


def with_options(message: str) -> str:
    """The library's messages name its keyword arguments, which are options here."""

    def option(found: re.Match[str]) -> str:
        value = f"'{found[2]}'" if found[2] in (".", ",") else found[2] or found[3]
        return f"--{found[1].replace('_', '-')} {value}"

    return _KEYWORD.sub(option, message).replace("normalise=True", "--normalise")


def printable(text: str) -> str:
    """Labels and names come from files, and must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def print_array(name: str, array: Matrix) -> None:
    """All the entries, block by block."""
    if sp.issparse(array) and max(array.shape) > _LONGEST_DENSE_SIDE:
        print(f"\n{name} ({spelled(array.shape)}) as row, column, value")
        entries = sp.coo_array(array)
        for row, column, value in zip(entries.row, entries.col, entries.data, strict=True):
            print(f"{row:8} {column:8} {value:17.10g}")
        return
    array = np.atleast_2d(dense(array))
    for index in np.ndindex(array.shape[:-2]):
        print(f"\n{name}{list(index) or ''}")
        for row in array[index]:
            print(" ".join(f"{value:17.10g}" for value in row))
