"""What a study takes from each point: numbers (measures) and arrays (stored matrices)."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, methodcaller
from pathlib import Path
from typing import Any, Literal

import numpy as np

from smc._types import Array
from smc.errors import InvalidOptionError
from smc.study._definition.functions import UserFunction
from smc.study._definition.names import require_column_name, require_known

Source = Literal["chain", "solution", "distribution"]
Shape = tuple[int, int, int]

_ATTRIBUTES: dict[str, Source] = {
    "drift": "chain",
    "decay": "solution",
    "error_estimate": "solution",
}
_WITHOUT_ARGUMENT = ("mean", "var")
_WITH_ARGUMENT = ("moment", "pmf", "cdf", "sf", "ppf", "pi")
_ALWAYS_RECORDED = ("iterations", "residual", "seconds")
_STORED: dict[str, Source] = {
    "G": "solution",
    "R": "solution",
    "U": "solution",
    "levels": "distribution",
    "pi": "distribution",
}
_CALL = re.compile(r"\s*(\w+)\s*(?:\(\s*([^()]*?)\s*\))?\s*")


@dataclass(frozen=True)
class Output:
    """One measure or stored matrix: `compute` takes the chain, solution or distribution."""

    name: str
    source: Source
    compute: Callable[[Any], Any]
    text: str = ""

    def identity(self) -> object:
        return self.compute.identity() if isinstance(self.compute, UserFunction) else self.text


def parse_measures(stated: Any, folder: Path) -> tuple[Output, ...]:
    """Read a list of measures, or a table from column names to measures."""
    if isinstance(stated, Mapping):
        named = list(stated.items())
    else:
        listed = _as_list(stated, "measures", '["mean", "sf(100)"]')
        named = [(_default_name(each), each) for each in listed if each not in _ALWAYS_RECORDED]
    return tuple(_parse_measure(name, each, folder) for name, each in named)


def parse_store(stated: Any) -> tuple[Output, ...]:
    """Read a list such as ``["G", "levels(10)"]``. Each computes its values and their shape."""
    outputs: dict[str, Output] = {}
    for text in _as_list(stated, "store", '["G", "R", "levels(10)"]'):
        name, argument = _split(text, _STORED, "matrix to store")
        if name in outputs:
            raise InvalidOptionError(f"store names {name} twice: keep one.")
        if name == "levels":
            compute = partial(_first_levels, _whole_number(name, argument, least=1))
        else:
            _refuse_argument(name, argument)
            compute = partial(_matrix, name)
        outputs[name] = Output(name, _STORED[name], compute, text)
    return tuple(outputs.values())


def _as_list(stated: Any, key: str, example: str) -> list[Any]:
    if isinstance(stated, str):
        return [stated]
    if not isinstance(stated, list | tuple):
        raise InvalidOptionError(f"{key} is {stated!r}: write a list such as {example}.")
    return list(stated)


def _default_name(stated: Any) -> str:
    if callable(stated):
        return getattr(stated, "__name__", type(stated).__name__)
    return str(stated).rpartition(":")[2].strip()


def _parse_measure(name: str, stated: Any, folder: Path) -> Output:
    if callable(stated) or (isinstance(stated, str) and ":" in stated):
        output = Output(name, "distribution", UserFunction(stated, folder))
    else:
        output = Output(name, *_built_in(stated), stated)
    require_column_name(name, "a measure")
    return output


def _built_in(text: Any) -> tuple[Source, Callable[[Any], Any]]:
    kind, argument = _split(text, (*_WITHOUT_ARGUMENT, *_WITH_ARGUMENT, *_ATTRIBUTES), "measure")
    if kind not in _WITH_ARGUMENT:
        _refuse_argument(kind, argument)
        if kind in _ATTRIBUTES:
            return _ATTRIBUTES[kind], attrgetter(kind)
        return "distribution", methodcaller(kind)
    if kind == "ppf":
        if not 0 <= (probability := _number(argument)) <= 1:
            raise InvalidOptionError(f"{text!r} needs a probability, as in ppf(0.99).")
        return "distribution", methodcaller(kind, probability)
    count = _whole_number(kind, argument, least=0)
    return "distribution", partial(_state, count) if kind == "pi" else methodcaller(kind, count)


def _split(text: Any, known: Collection[str], what: str) -> tuple[str, str]:
    call = _CALL.fullmatch(text) if isinstance(text, str) else None
    require_known(call[1] if call else text, known, what)
    assert call is not None
    return call[1], call[2] or ""


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _whole_number(name: str, argument: str, least: int) -> int:
    number = _number(argument)
    if not (number >= least and number.is_integer()):
        raise InvalidOptionError(
            f"{name}({argument}) needs a whole number of at least {least}, as in {name}(2)."
        )
    return int(number)


def _refuse_argument(name: str, argument: str) -> None:
    if argument:
        raise InvalidOptionError(f"{name} takes no argument: write {name!r}.")


def _state(index: int, distribution: Any) -> float:
    return distribution.pi[index]


def _matrix(name: str, owner: Any) -> tuple[Array, Shape]:
    matrix = getattr(owner, name, None)
    if matrix is None:
        raise InvalidOptionError(
            f"a {type(owner.chain).__name__} has no {name}: remove it from store."
        )
    first, second, third = (*matrix.shape, 0, 0)[:3]
    return np.ravel(matrix), (first, second, third)


def _first_levels(count: int, distribution: Any) -> tuple[Array, Shape]:
    levels = [distribution.level(k) for k in range(count)]
    return np.concatenate(levels), (count, len(levels[0]), len(levels[-1]))
