"""What a study takes from each point: measures, and stored matrices."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, methodcaller
from pathlib import Path
from typing import Any, Literal

import numpy as np

from smc._core.arguments import is_whole
from smc._types import Array
from smc.errors import InvalidOptionError, SizeLimitError
from smc.study._definition.functions import UserFunction
from smc.study._definition.names import require_column_name, require_known

Source = Literal["chain", "solution", "distribution", "result"]
Shape = tuple[int, int, int]

_ATTRIBUTES: dict[str, Source] = {
    "drift": "chain",
    "decay": "solution",
    "error_estimate": "solution",
}
_WITHOUT_ARGUMENT = ("mean", "var", "std")
_WITH_ARGUMENT = ("moment", "pmf", "cdf", "sf", "ppf", "isf", "pi")
# Methods of the result of a queue or a network. Those that give a distribution may be followed
# by one of its methods, as in waiting_time.sf(2).
_DISTRIBUTIONS_OF_RESULT = ("queue_length", "waiting_time", "response_time", "busy_period")
_OF_RESULT = (
    "mean_queue_length", "mean_waiting_time", "mean_response_time", "utilisation",
    "loss_probability", "population", "population_pmf", "throughput", "loss",
    *_DISTRIBUTIONS_OF_RESULT,
)  # fmt: skip
_OF_DISTRIBUTION = ("mean", "var", "std", "moment", "pmf", "pdf", "cdf", "sf", "ppf", "isf")
_ALWAYS_RECORDED = ("iterations", "residual", "seconds")
_STORED: dict[str, Source] = {
    "G": "solution",
    "R": "solution",
    "U": "solution",
    "levels": "distribution",
    "pi": "distribution",
}
_CALL = re.compile(r"\s*(\w+)\s*(?:\(([^()]*)\)\s*)?")
_TWO_CALLS = re.compile(rf"{_CALL.pattern}(?:\.{_CALL.pattern})?")
_WORD = re.compile(r"""\s*("[^"]*"|'[^']*'|[^,]+)""")
MAX_MEASURES = 10_000
# In place of the size of the levels above 0: the stored values start with each level's size.
UNEQUAL_LEVELS = -1


@dataclass(frozen=True)
class Output:
    """One measure or stored matrix: `compute` takes what `source` names."""

    name: str
    source: Source
    compute: Callable[[Any], Any]
    text: str = ""

    @property
    def function(self) -> UserFunction | None:
        """The user's function, unless this is built in."""
        return self.compute if isinstance(self.compute, UserFunction) else None


def measure_names(stated: Any) -> list[tuple[str, Any]]:
    """Each measure with the name of its column."""
    if isinstance(stated, Mapping):
        return list(stated.items())
    listed = _as_list(stated, "measures", '["mean", "sf(100)"]')
    return [(_default_name(each), each) for each in listed if each not in _ALWAYS_RECORDED]


def parse_measures(stated: Any, folder: Path) -> tuple[Output, ...]:
    """Read a list of measures, or a table from column names to measures."""
    named = measure_names(stated)
    if len(named) > MAX_MEASURES:
        raise SizeLimitError(
            f"the study has {len(named):,} measures, and the limit is {MAX_MEASURES:,}. "
            "Let one function of your own return an array instead."
        )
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
    return (stated.rpartition(":")[2] if _names_function(stated) else str(stated)).strip()


def _names_function(stated: Any) -> bool:
    return isinstance(stated, str) and ":" in stated and not _TWO_CALLS.fullmatch(stated)


def _parse_measure(name: str, stated: Any, folder: Path) -> Output:
    if callable(stated) or _names_function(stated):
        output = Output(name, "distribution", UserFunction(stated, folder))
    else:
        output = Output(name, *_built_in(stated), stated)
    require_column_name(name, "a measure")
    return output


def _built_in(text: Any) -> tuple[Source, Callable[[Any], Any]]:
    calls = _TWO_CALLS.fullmatch(text) if isinstance(text, str) else None
    if calls and calls[1] in _OF_RESULT:
        return "result", _of_result(text, *(each or "" for each in calls.groups()))
    known = (*_WITHOUT_ARGUMENT, *_WITH_ARGUMENT, *_ATTRIBUTES, *_OF_RESULT)
    if calls:
        require_known(calls[1], known, "measure")
    kind, argument = _split(text, known, "measure")
    if kind not in _WITH_ARGUMENT:
        _refuse_argument(kind, argument)
        if kind in _ATTRIBUTES:
            return _ATTRIBUTES[kind], attrgetter(kind)
        return "distribution", methodcaller(kind)
    if kind in ("ppf", "isf"):
        return "distribution", methodcaller(kind, _probability(text, kind, argument))
    count = _whole_number(kind, argument, least=0)
    return "distribution", partial(_state, count) if kind == "pi" else methodcaller(kind, count)


def _of_result(text: str, method: str, arguments: str, then: str, argument: str) -> Any:
    first = methodcaller(method, *map(_word, _WORD.findall(arguments.strip())))
    if not then:
        return first
    if method not in _DISTRIBUTIONS_OF_RESULT:
        raise InvalidOptionError(f"{method} is no distribution: remove .{then} from {text!r}.")
    require_known(then, _OF_DISTRIBUTION, f"measure of {method}:")
    if then in _WITHOUT_ARGUMENT:
        _refuse_argument(then, argument.strip())
        second = methodcaller(then)
    elif then == "moment":
        second = methodcaller(then, _whole_number(then, argument, least=0))
    elif then in ("ppf", "isf"):
        second = methodcaller(then, _probability(text, then, argument))
    elif np.isnan(_number(argument)):
        raise InvalidOptionError(f"{text!r} needs a number, as in {method}.{then}(2).")
    else:
        second = methodcaller(then, _number(argument))
    return partial(_one_after_another, first, second)


def _one_after_another(
    first: Callable[[Any], Any], second: Callable[[Any], Any], given: Any
) -> Any:
    return second(first(given))


def _word(text: str) -> str | int:
    """A station or a class of jobs. Digits are a number, unless they are in quotes."""
    text = text.strip()
    if text[:1] in ("'", '"'):
        return text[1:-1]
    return int(text) if text.isdecimal() else text


def _probability(text: str, name: str, argument: str) -> float:
    if not 0 <= (probability := _number(argument)) <= 1:
        raise InvalidOptionError(f"{text!r} needs a probability, as in {name}(0.99).")
    return probability


def _split(text: Any, known: Collection[str], what: str) -> tuple[str, str]:
    call = _CALL.fullmatch(text) if isinstance(text, str) else None
    require_known(call[1] if call else text, known, what)
    assert call is not None
    return call[1], (call[2] or "").strip()


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _whole_number(name: str, argument: str, least: int) -> int:
    number = _number(argument)
    if not (number >= least and is_whole(number)):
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
    sizes = [len(level) for level in levels]
    if len(set(sizes[1:])) > 1:
        return np.concatenate([sizes, *levels]), (count, sizes[0], UNEQUAL_LEVELS)
    return np.concatenate(levels), (count, sizes[0], sizes[-1])
