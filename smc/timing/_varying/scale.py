"""The user's ``scale=``: for each event a number, a series of steps, or a function of time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from smc._core.arguments import real_number
from smc._core.distribution import numbers
from smc._types import Array
from smc.errors import InvalidOptionError


class Factor(ABC):
    """What multiplies the rates of one event."""

    # Whether it is known to be constant between its `jumps`.
    is_stepwise: bool

    def __init__(self, event: Any) -> None:
        self.event = event

    @abstractmethod
    def at(self, times: Array) -> Array:
        """Its values, each of them finite and not negative."""

    @abstractmethod
    def jumps(self, end: float) -> Array:
        """The times between 0 and `end` at which it is known to jump."""

    def _refusal(self, time: float, value: Any) -> InvalidOptionError:
        return InvalidOptionError(
            f"the scale of {self.event!r} is {value!r} at time {time:.10g}. It must be a finite "
            "number that is not negative."
        )


class Steps(Factor):
    """`values[i]` holds from `times[i]` on, and the last of them until `last_time`."""

    is_stepwise = True

    def __init__(self, event: Any, times: Any, values: Any) -> None:
        super().__init__(event)
        name = f"the scale of {event!r}"
        times, values = numbers(f"the times of {name}", times), numbers(name, values)
        if times.ndim != 1 or values.ndim != 1 or len(times) - len(values) not in (0, 1):
            raise InvalidOptionError(
                f"{name} has times of shape {times.shape} and values of shape {values.shape}. Give "
                "the time at which each value begins, and optionally that at which the last ends."
            )
        if not (np.diff(times) > 0).all():
            place = int(np.argmin(np.diff(times) > 0))
            raise InvalidOptionError(
                f"the times of {name} must increase, but {times[place + 1]:g} follows "
                f"{times[place]:g}."
            )
        if not (len(values) and times[0] <= 0):
            raise InvalidOptionError(f"{name} has no value at time 0. Begin its times with 0.")
        if (wrong := np.flatnonzero(~((values >= 0) & (values < math.inf)))).size:
            raise self._refusal(times[wrong[0]], float(values[wrong[0]]))
        self._times, self._values = times[: len(values)].copy(), values.copy()
        self._last_time = float(times[-1]) if len(times) > len(values) else math.inf

    def at(self, times: Array) -> Array:
        return self._values[np.searchsorted(self._times, times, "right") - 1]

    def jumps(self, end: float) -> Array:
        if end > self._last_time:
            raise InvalidOptionError(
                f"the scale of {self.event!r} ends at time {self._last_time:g}, before {end:g}. "
                "Leave out the last of its times to let its last value hold for ever."
            )
        return self._times[(self._times > 0) & (self._times < end)]


class Function(Factor):
    """A function that takes one time, and need not be smooth."""

    is_stepwise = False

    def __init__(self, event: Any, function: Callable[[float], Any]) -> None:
        super().__init__(event)
        self._function = function

    def at(self, times: Array) -> Array:
        points = times.tolist()
        given = list(map(self._function, points))
        try:
            values = np.array(given)
            are_numbers = values.dtype.kind in "biuf" and values.shape == times.shape
            if are_numbers and 0 <= values.min(initial=0) <= values.max(initial=0) < math.inf:
                return values.astype(float, copy=False)
        except ValueError:
            pass
        return np.array([self._checked(*each) for each in zip(points, given, strict=True)])

    def _checked(self, time: float, value: Any) -> float:
        try:
            return real_number("the scale", value)
        except InvalidOptionError:
            shown = value.item() if isinstance(value, np.generic) else value
            raise self._refusal(time, shown) from None

    def jumps(self, end: float) -> Array:
        return np.empty(0)


def factors_of(scale: Any) -> list[Factor]:
    """One factor for each event that `scale` names."""
    if not isinstance(scale, Mapping):
        raise InvalidOptionError(
            "scale must be a dict such as {'arrival': g}, with a function of time or a pair "
            f"(times, values) for each event, not {type(scale).__name__}."
        )
    return [_factor(event, given) for event, given in scale.items()]


def _factor(event: Any, given: Any) -> Factor:
    if callable(given):
        return Function(event, given)
    if isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[0]):
        return Steps(event, *given)
    if isinstance(given, tuple | list | Mapping) or np.ndim(given):
        raise InvalidOptionError(
            f"the scale of {event!r} must be a number, a function of time, or a pair "
            "(times, values) of two lists."
        )
    return Steps(event, [0], [given])
