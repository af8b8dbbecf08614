"""Checks of keyword arguments that name one of a few choices."""

from collections.abc import Collection
from difflib import get_close_matches

from smc.errors import InvalidOptionError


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
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(value).lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
