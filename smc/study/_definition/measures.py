"""What a study takes from each point: measures, and stored arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smc._core.measures import Source
from smc._core.result import Result
from smc._registry import result_names
from smc._types import Array
from smc.errors import InvalidOptionError, SizeLimitError
from smc.study._definition.built_in import (
    CALL,
    TWO_CALLS,
    built_in,
    refuse_argument,
    whole_argument,
)
from smc.study._definition.functions import UserFunction
from smc.study._definition.imports import Importer
from smc.study._definition.names import require_column_name, require_known

Shape = tuple[int, int, int]

_ALWAYS_RECORDED = ("iterations", "residual", "seconds")
MAX_MEASURES = 10_000
# In place of the size of the levels above 0: the stored values start with each level's size.
UNEQUAL_LEVELS = -1


@dataclass(frozen=True)
class Output:
    """One measure or stored array, which is taken from what `source` names.

    A built-in measure has only its `text`: the class of each point's model says what that means.
    """

    name: str
    source: Source
    compute: Callable[[Any], Any] | None
    text: str = ""

    @property
    def function(self) -> UserFunction | None:
        """The user's function, unless this is built in."""
        return self.compute if isinstance(self.compute, UserFunction) else None


def measure_names(stated: Any) -> list[tuple[str, Any]]:
    """Each measure with the name of its column."""
    if isinstance(stated, Mapping):
        return list(stated.items())
    listed = as_list(stated, "measures", '["mean", "sf(100)"]')
    return [(_default_name(each), each) for each in listed if each not in _ALWAYS_RECORDED]


def parse_measures(stated: Any, importer: Importer) -> tuple[Output, ...]:
    """Read a list of measures, or a table from column names to measures."""
    named = measure_names(stated)
    if len(named) > MAX_MEASURES:
        raise SizeLimitError(
            f"the study has {len(named):,} measures, and the limit is {MAX_MEASURES:,}. "
            "Let one function of your own return an array instead."
        )
    return tuple(_parse_measure(name, each, importer) for name, each in named)


def parse_store(stated: Any) -> tuple[Output, ...]:
    """Read a list such as ``["G", "levels(10)"]``. Each computes its values and their shape."""
    outputs: dict[str, Output] = {}
    for text in as_list(stated, "store", '["G", "R", "levels(10)"]'):
        call = CALL.fullmatch(text) if isinstance(text, str) else None
        require_known(call[1] if call else text, [*result_names(), "levels"], "matrix to store")
        assert call is not None
        name, argument = call[1], (call[2] or "").strip()
        if name in outputs:
            raise InvalidOptionError(f"store names {name} twice: keep one.")
        if name == "levels":
            compute = partial(_first_levels, whole_argument(name, argument, least=1))
        else:
            refuse_argument(name, argument)
            compute = partial(_matrix, name)
        source: Source = "distribution" if name in ("levels", "pi") else "solution"
        outputs[name] = Output(name, source, compute, text)
    return tuple(outputs.values())


def as_list(stated: Any, key: str, example: str) -> list[Any]:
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
    return isinstance(stated, str) and ":" in stated and not TWO_CALLS.fullmatch(stated)


def _parse_measure(name: str, stated: Any, importer: Importer) -> Output:
    if callable(stated) or _names_function(stated):
        output = Output(name, "distribution", UserFunction(stated, importer))
    else:
        output = Output(name, built_in(stated).source, None, stated)
    require_column_name(name, "a measure")
    return output


def _matrix(name: str, result: Result) -> tuple[Array, Shape]:
    arrays = result.arrays()
    if name not in arrays:
        raise InvalidOptionError(
            f"this {type(result).__name__} has no {name}, only {', '.join(arrays) or 'measures'}: "
            f"remove {name} from store."
        )
    first, second, third = (*arrays[name].shape, 0, 0)[:3]
    return np.ravel(arrays[name]), (first, second, third)


def _first_levels(count: int, distribution: Any) -> tuple[Array, Shape]:
    levels = [distribution.level(k) for k in range(count)]
    sizes = [len(level) for level in levels]
    if len(set(sizes[1:])) > 1:
        return np.concatenate([sizes, *levels]), (count, sizes[0], UNEQUAL_LEVELS)
    return np.concatenate(levels), (count, sizes[0], sizes[-1])


# Released pickles name these as the `compute` of built-in measures, which is never called.
_state = _one_after_another = built_in
