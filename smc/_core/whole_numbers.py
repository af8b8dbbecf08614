"""The one check of what a whole number is."""

import math
from numbers import Integral, Real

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
