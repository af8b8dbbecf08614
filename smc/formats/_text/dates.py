"""A column of dates and times of day, as programs and people write them, in seconds."""

import re
import warnings
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from smc._types import Array
from smc.errors import InvalidFileError

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(\d{1,4}|[a-z]{3,9})(?:[-/.年] ?|\.? )(\d{1,2}|[a-z]{3,9})"
    r"(?:[-/.月] ?|,? )(\d{1,4})(?!:\d\d(?!:\d\d:))日?\.?"
    r"|(\d{4})(\d\d)(\d\d)(?=t)",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"(?:[t_ ,:]+|^)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?")
_DAY_SECONDS = 86_400

Fault = Callable[[int, str], InvalidFileError]


def is_date(cell: str) -> bool:
    """Whether `cell` is a date, a time of day, or both."""
    return _parts(cell) is not None


def _parts(cell: str) -> tuple[tuple[str, ...], re.Match[str] | None] | None:
    day = _DAY.match(cell)
    rest = cell[day.end() :] if day else cell
    time = _TIME.fullmatch(rest)
    if time is None and (rest or day is None):
        return None
    return tuple(filter(None, day.groups())) if day else (), time


def in_seconds(cells: Sequence[str], order: str | None, fault: Fault) -> Array:
    """The seconds from the earliest of `cells`. `fault` makes the error for an index."""
    if all(map(_PLAIN_ISO.fullmatch, cells)) and "1678" < min(cells) <= max(cells) < "2262":
        try:
            with warnings.catch_warnings(action="error"):
                moments = np.array(cells, "datetime64[ns]")
            return (moments - moments.min()) / np.timedelta64(1, "s")
        except (ValueError, Warning):
            pass  # The loop below finds the line.
    days: list[tuple[str, ...]] = []
    times = []
    for index, cell in enumerate(cells):
        parts = _parts(cell)
        if parts is None or (days and bool(parts[0]) != bool(days[0])):
            raise fault(index, f"has {cell[:40]!r}, which is no date and time like the others.")
        days.append(parts[0])
        times.append(_time_of_day(parts[1], index, fault))
    whole, fraction = np.array(times).T
    if days[0]:
        ordinals = _ordinals(days, order, fault)
        whole += _DAY_SECONDS * (ordinals - ordinals.min())
    elif np.diff(np.sort(whole)).max(initial=0) > _DAY_SECONDS / 2:
        raise InvalidFileError(
            "the times have no dates, and seem to run through midnight. Add the dates."
        )
    seconds = (whole - whole.min()) + fraction
    return seconds - seconds.min()


def _time_of_day(time: re.Match[str] | None, index: int, fault: Fault) -> tuple[int, float]:
    """The whole seconds since midnight in UTC, and their fraction."""
    if time is None:
        return 0, 0.0
    hour, minute, second = int(time[1]), int(time[2]), int(time[3] or 0)
    if hour > (12 if time[5] else 24) or minute > 59 or second > 60:
        raise fault(index, f"has the time {time[0].strip()!r}, which no clock shows.")
    if time[5]:
        hour = hour % 12 + 12 * (time[5].lower() == "p")
    offset = (60 * int(time[7] or 0) + int(time[8] or 0)) * (-1 if time[6] == "-" else 1)
    return 3600 * hour + 60 * (minute - offset) + second, float(f"0.{time[4] or 0}")


def _ordinals(days: list[tuple[str, ...]], order: str | None, fault: Fault) -> np.ndarray:
    """The number of each day. The order of day, month and year must be given, or not matter."""
    distinct = list(dict.fromkeys(days))
    readings = {
        each: [_ordinal(day, each) for day in distinct]
        for each in ([order] if order else DATE_ORDERS)
    }
    valid = {each: np.array(found) for each, found in readings.items() if 0 not in found}
    if not valid:
        nearest = min(readings.values(), key=lambda found: found.count(0))
        day = distinct[nearest.index(0)]
        raise fault(days.index(day), f"has the date {'-'.join(day)}, which no calendar has.")
    first, *others = valid.values()
    if any((each - each[0] != first - first[0]).any() for each in others):
        choices = " or ".join(f'dates="{each}"' for each in valid)
        raise fault(0, f"has the date {'/'.join(days[0])}, whose order is unclear. Give {choices}.")
    number = dict(zip(distinct, first.tolist(), strict=True))
    return np.array([number[day] for day in days])


def _ordinal(day: tuple[str, ...], order: str) -> int:
    """0 if the three parts are no date in this order. A year in front settles the order."""
    part = dict(zip("ymd" if len(day[0]) == 4 and day[0].isdecimal() else order, day, strict=True))
    try:
        is_named = part["m"].isalpha()
        month = _MONTHS.index(part["m"][:3].lower()) + 1 if is_named else int(part["m"])
        year = int(part["y"]) + (2000 if len(part["y"]) == 2 else 0)
        return date(year, month, int(part["d"])).toordinal() if len(part["y"]) in (2, 4) else 0
    except ValueError:
        return 0
