"""Checks of scalar arguments: whole numbers, real numbers and choices."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from smc.errors import InvalidOptionError, SMCError


def is_whole(value: object) -> bool:
    """Whether `value` is an integer, Python's or NumPy's, or a float such as 1e4. True is not."""
    if isinstance(value, Integral):
        return not isinstance(value, bool)
    return isinstance(value, Real) and math.isfinite(value) and value == math.floor(value)


def whole_number(
    name: str,
    value: object,
    *,
    least: int = 0,
    most: float = math.inf,
    error: type[SMCError] = InvalidOptionError,
    hint: str = "",
) -> int:
    """`value` as an int from `least` to `most`, or an `error` that names it and ends in `hint`."""
    if type(value) is int and least <= value <= most:
        return value
    if is_whole(value):
        number: int = int(value)  # type: ignore[call-overload]
        if least <= number <= most:
            return number
    span = f"from {least} on" if most == math.inf else f"from {least} to {most:,}"
    raise error(f"{name} must be a whole number {span}, not {value!r}. {hint}".rstrip())


def whole_count(name: str, value: object, *, least: int = 0) -> int:
    """A whole number that takes part in arithmetic with floats, and so must fit into one."""
    is_huge = isinstance(value, int) and value > 1e300
    return whole_number(name, value, least=least, most=2**62 if is_huge else math.inf)


def real_number(name: str, value: Any, *, positive: bool = False, most: float = math.inf) -> float:
    """A finite number in [0, most], or in (0, most] if it must be `positive`."""
    if getattr(value, "shape", None) == ():  # NumPy's scalars, and arrays without an axis
        value = value.item()
    if not isinstance(value, Real) or not 0 <= _as_float(value) < math.inf:
        raise InvalidOptionError(f"{name} must be a finite number, not negative; it is {value!r}.")
    if positive and value == 0:
        raise InvalidOptionError(f"{name} must be greater than 0.")
    if float(value) > most:
        raise InvalidOptionError(f"{name} must be at most {most:g}; it is {value!r}.")
    return float(value)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a `value` that is not among `choices`, and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return
    raise InvalidOptionError(
        f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
        + suggestion(value, choices)
    )


def suggestion(value: object, choices: Collection[str]) -> str:
    """A sentence that names the nearest of `choices`, if any is near."""
    from difflib import get_close_matches

    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(value).lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
