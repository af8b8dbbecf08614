"""The points of a study, numbered with the last axis fastest."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smc._core.arguments import is_whole
from smc.errors import InvalidOptionError, SizeLimitError
from smc.study._definition.names import require_column_name, require_known

MAX_POINTS = 100_000_000
_RANGES: dict[str, Any] = {"linspace": np.linspace, "geomspace": np.geomspace, "range": range}
_IMMUTABLE = (float, int, str, type(None))


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of the grid: a parameter, or several that vary together.

    `spaced` names those whose values come from a linspace or geomspace, and so are rounded.
    """

    name: str
    values: dict[str, NDArray[Any]]
    spaced: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))


class Grid:
    """Every combination of the axes, never held in memory."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.shape = tuple(len(axis) for axis in axes)
        self.size = math.prod(self.shape)
        _require_size(self.size)
        self._strided = {
            name: (values, math.prod(self.shape[position + 1 :]))
            for position, axis in enumerate(axes)
            for name, values in axis.values.items()
        }
        self.names = tuple(self._strided)

    def point(self, index: int) -> dict[str, Any]:
        """The parameters of one point. They are shared: see `private_copy`."""
        parameters = {}
        for name, (values, stride) in self._strided.items():
            parameters[name] = values.item(index // stride % len(values))
        return parameters

    def describe(self, index: int) -> str:
        """A point as messages name it."""
        texts = {
            name: value.decode(errors="replace") if isinstance(value, bytes) else _as_text(value)
            for name, value in self.point(index).items()
        }
        values = (f"{name} = {text[:60]}" for name, text in texts.items())
        return f"point {index} ({', '.join(values)})" if self.names else f"point {index}"

    def column(self, name: str, points: NDArray[np.int64]) -> NDArray[Any]:
        """The value of one parameter at each of `points`."""
        values, stride = self._strided[name]
        return values[points // stride % len(values)]

    def storable(self) -> "Grid":
        """The same grid with nothing but numbers and UTF-8 bytes as values."""
        return Grid(
            [
                Axis(axis.name, {name: _storable(values) for name, values in axis.values.items()})
                for axis in self.axes
            ]
        )


def private_copy(value: Any) -> Any:
    """Keep a model that alters its arguments from changing the points after it."""
    return value if isinstance(value, _IMMUTABLE) else deepcopy(value)


def all_immutable(values: Iterable[Any]) -> bool:
    return all(issubclass(kind, _IMMUTABLE) for kind in set(map(type, values)))


def holds_numbers(values: NDArray[Any]) -> bool:
    """Whether an axis has only floats, or only integers that a file stores exactly."""
    if values.dtype != object:
        return True
    kinds = set(map(type, values))
    return kinds == {float} or (kinds == {int} and max(map(abs, values)) < 2**63)


def is_varied(value: object) -> bool:
    """Whether `value` states an axis and not a single value."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range | Mapping | Iterator)


def parse_axis(name: str, stated: Any) -> Axis:
    """Read a list, a range, or a table of these that vary together."""
    require_column_name(name, "an axis")
    if not isinstance(stated, Mapping) or len(stated) < 2 or not _RANGES.keys().isdisjoint(stated):
        return Axis(name, {name: _parse_values(name, stated)}, _spaced({name: stated}))
    for member in stated:
        require_column_name(member, "a parameter")
    values = {member: _parse_values(member, each) for member, each in stated.items()}
    if len({len(each) for each in values.values()}) > 1:
        lengths = ", ".join(f"{member} has {len(each)}" for member, each in values.items())
        raise InvalidOptionError(
            f"the parameters of {name!r} vary together and need as many values each: {lengths}."
        )
    return Axis(name, values, _spaced(stated))


def _spaced(stated: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(name for name, each in stated.items() if isinstance(each, Mapping))


def _parse_values(name: str, stated: Any) -> NDArray[Any]:
    if isinstance(stated, Mapping):
        return _parse_range(name, stated)
    if isinstance(stated, range):
        _require_size((stated.stop - stated.start) // stated.step)
        stated = np.arange(stated.start, stated.stop, stated.step)
    if isinstance(stated, np.ndarray) and stated.size and stated.ndim == 1:
        _require_size(stated.size)
        if stated.dtype in (np.int64, np.float64):
            return stated.copy()
    listed = list(stated) if is_varied(stated) else [stated]
    if not listed:
        raise InvalidOptionError(f"the axis {name!r} is empty: give it at least one value.")
    plain = (value.item() if isinstance(value, np.generic) else value for value in listed)
    return np.fromiter(plain, dtype=object, count=len(listed))


def _parse_range(name: str, stated: Mapping[str, Any]) -> NDArray[Any]:
    for kind in stated:
        require_known(kind, _RANGES, f"kind of range for {name!r}:")
    match [(kind, list(ends) if is_varied(ends) else ends) for kind, ends in stated.items()]:
        case [("range", [_, _] | [_, _, _] as ends)] if all(map(is_whole, ends)) and ends[2:] != [
            0
        ]:
            return _parse_values(name, range(*map(int, ends)))
        case [(kind, [Real() as first, Real() as last, Real() as number])] if (
            kind != "range"
            and math.isfinite(first)
            and math.isfinite(last)
            and is_whole(number)
            and float(number) >= 1
        ):
            _require_size(int(float(number)))
            if kind == "geomspace" and np.sign(float(first)) * np.sign(float(last)) <= 0:
                raise InvalidOptionError(
                    f"the geomspace of {name!r} meets zero: give two ends of the same sign."
                )
            return _RANGES[kind](float(first), float(last), int(float(number)))
    raise InvalidOptionError(
        f"the range of {name!r} is {dict(stated)}: write {{ linspace = [first, last, count] }} "
        "or the same with geomspace, with finite ends and a whole count of at least 1, "
        "or { range = [start, stop] } for whole numbers."
    )


def _require_size(points: int) -> None:
    if points > MAX_POINTS:
        raise SizeLimitError(
            f"the grid has {points:,} points or more, and the limit is {MAX_POINTS:,}. "
            "Take fewer values, or split the study."
        )


def _storable(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype != object:
        return values
    kinds = set(map(type, values))
    if kinds == {bool}:
        return values.astype(bool)
    if all(issubclass(kind, Integral) for kind in kinds):
        if max(map(abs, values)) < 2**63:
            return values.astype(np.int64)
    elif all(issubclass(kind, Real) for kind in kinds) and all(map(_fits_a_float, values)):
        return values.astype(float)
    return np.array([_as_text(value).encode(errors="backslashreplace") for value in values])


def _fits_a_float(number: Any) -> bool:
    """Whole numbers must stay exact, or two of them could be stored as one."""
    try:
        return float(number) == number or not isinstance(number, Integral)
    except OverflowError:
        return False


def _as_text(value: Any) -> str:
    if isinstance(value, list | tuple | dict | np.ndarray):
        return json.dumps(value, default=_as_json, ensure_ascii=False)
    return getattr(value, "__name__", None) or str(value)


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
