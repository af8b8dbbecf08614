"""Which columns of a file hold the arrivals and the services, and in what unit."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from smc._core.arguments import real_number, suggestion
from smc._core.notices import warn
from smc.errors import InvalidFileError, InvalidOptionError
from smc.fit._samples import is_shuffled
from smc.formats._text.records import MISSING, Records

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column] | Mapping[Column, float | None]
# The factor of each column of a sum, by its place. None stands for the unit in its heading.
Terms: TypeAlias = dict[int, float | None]

# A length of time as a spreadsheet or pandas writes it: 0:02:30.5, or 1 days 00:02:30.
DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_TIME_OF_DAY = re.compile(r"\d\d?:")

# These are matched against the words of a heading, in lower case.
_GAPS = re.compile(r"gap|inter ?arr|\biat\b|delta|\bdt\b|between")
_SERVICES = re.compile(
    r"^(?!.*\b(?:id|name|type|class|code|count|rate|start(?:ed)?|begin|end(?:ed)?|at)\b)"
    r".*(?:service|duration|processing|run ?time|exec|handl|\bhold)"
)
_TIMES = re.compile(
    r"^(?!.*(?:respons|servic|wait|sojourn|elapsed|\bcpu))"
    r".*(?:time|date|arriv|start|submit|\bt\b|\bts\b|\bwhen\b)"
)
_SECONDS_IN = {
    name: seconds
    for seconds, names in (
        (1e-9, "ns nsec nsecs nanos nanosecond nanoseconds"),
        (1e-6, "us μs usec usecs μsec micros microsecond microseconds"),
        (1e-3, "ms msec msecs millis millisec millisecond milliseconds"),
        (1.0, "s sec secs second seconds"),
        (60.0, "min mins minute minutes"),
        (3600.0, "h hr hrs hour hours"),
        (86_400.0, "d days"),
    )
    for name in names.split()
}


def terms_of(table: Records, given: Columns | None) -> Terms:
    """The columns that were asked for."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        given = dict.fromkeys(given if isinstance(given, list | tuple) else [given])  # type: ignore[list-item]
    return {_place(table, column): _factor(column, factor) for column, factor in given.items()}


def _factor(column: Column, factor: float | None) -> float | None:
    if factor is None:
        return None
    sign = -1 if isinstance(factor, int | float) and factor < 0 else 1
    size = -factor if sign < 0 else factor
    return sign * real_number(f"the factor of {column!r}", size, positive=True)


def _place(table: Records, column: Column) -> int:
    names = [name.casefold() for name in table.names]
    if str(column).casefold() in names:
        return names.index(str(column).casefold())
    if str(column).isdecimal() and 1 <= int(column) <= len(table.columns):
        return int(column) - 1
    places = range(len(table.columns))
    without_unit = [
        i for i in places if unit_of(table, i) and _words(names[i])[:-1] == _words(str(column))
    ]
    if len(without_unit) == 1:
        return without_unit[0]
    known = listed(table, places) + "." + suggestion(column, table.names)
    raise InvalidOptionError(f"there is no column {column!r}. The columns are {known}")


def listed(table: Records, places: Iterable[int]) -> str:
    """These columns, for a message."""
    return ", ".join(repr(table.names[each]) if table.names else str(each + 1) for each in places)


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def unit_of(table: Records, place: int) -> float | None:
    """The seconds in the unit that ends a heading, as in duration_ms or "gap (min)"."""
    words = _words(table.names[place]) if table.names else []
    return _SECONDS_IN.get(words[-1]) if len(words) > 1 else None


def _named(table: Records, form: re.Pattern[str], places: list[int]) -> list[int]:
    return [i for i in places if table.names and form.search(" ".join(_words(table.names[i])))]


def first_cell(table: Records, place: int) -> str:
    """The first that is not missing."""
    return next((cell for cell in table.columns[place] if not MISSING.fullmatch(cell)), "")


def holds_times_of_day(table: Records, place: int) -> bool:
    """Cells such as 10:30 or 10:30:00, which may also be lengths of time."""
    return bool(_TIME_OF_DAY.match(first_cell(table, place)))


def _lengths(table: Records) -> list[int]:
    """The columns that hold gaps or services as a clock shows them."""
    places = [
        i
        for i in range(len(table.columns))
        if holds_times_of_day(table, i) or DURATION.fullmatch(first_cell(table, i))
    ]
    return sorted({*_named(table, _SERVICES, places), *_named(table, _GAPS, places)})


def _dated(table: Records) -> list[int]:
    lengths = _lengths(table)
    return [i for i in range(len(table.columns)) if table.holds(i) == "dates" and i not in lengths]


def _numeric(table: Records, taken: set[int]) -> list[int]:
    """The columns of numbers or lengths of time, but for one that only counts the rows."""
    places = [
        i for i in range(len(table.columns)) if i not in taken and table.holds(i) == "numbers"
    ]
    if len(table.columns) > 1 and places[:1] == [0] and not _named(table, _TIMES, [0]):
        first = table.numbers(0)
        places = places[1:] if first[0] in (0, 1) and (np.diff(first) == 1).all() else places
    return places + [i for i in _lengths(table) if i not in taken]


def with_day(table: Records, terms: Terms) -> Terms:
    """A time of day goes with the column of days, if the file has one."""
    days = [i for i in _dated(table) if ":" not in first_cell(table, i)]
    if len(days) == 1 == len(terms) and holds_times_of_day(table, *terms):
        return {days[0]: None} | terms
    return terms


def find_times(table: Records, taken: set[int]) -> tuple[Terms, bool]:
    """The column of the arrivals, and whether it holds gaps."""
    numeric, dated = _numeric(table, taken), _dated(table)
    others = [place for place in numeric if place not in _named(table, _SERVICES, numeric)]
    gaps = _named(table, _GAPS, others)
    times = _named(table, _TIMES, [place for place in others if place not in gaps])
    finer = [place for place in dated if ":" in first_cell(table, place)]
    # Days alone may be the times, but so may a column of numbers beside them.
    times = finer or dated + times
    found = times or gaps or (others if table.names else others[:1])
    if len(found) != 1:
        raise InvalidFileError(
            "the headings do not tell which column has the arrivals. Give one of "
            f'{listed(table, found or range(len(table.columns)))} as times="..." or gaps="...".'
        )
    are_gaps = not times and bool(gaps)
    if not times and not gaps:
        values = table.numbers(found[0])
        are_gaps = is_shuffled(values[~np.isnan(values)])
        if are_gaps:
            warn(
                f"the numbers in column {found[0] + 1} are not in order, so they are read as the "
                f'gaps between arrivals. If they are times, give times="{found[0] + 1}".'
            )
    return {found[0]: None}, are_gaps


def find_services(table: Records, taken: set[int]) -> Terms:
    """The column of the services, if there is one."""
    numeric = _numeric(table, taken)
    found = _named(table, _SERVICES, numeric) if table.names else numeric
    if len(found) > 1:
        raise InvalidFileError(
            f'the services may be in column {listed(table, found)}. Give one as services="...".'
        )
    return dict.fromkeys(found)
