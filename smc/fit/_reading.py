"""`read_trace`: the times and the services in a file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from smc._core.arguments import real_number, require_choice, suggestion
from smc._core.notices import warn
from smc._types import Array
from smc.errors import InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import PathLike, naming
from smc.formats._names import checked_path
from smc.formats._text import records
from smc.formats._text.dates import DATE_ORDERS, in_seconds
from smc.formats._text.records import MISSING, Records

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Mapping[Column, float]

_GAPS = re.compile(r"gap|inter.?arr|\biat\b|delta|\bdt\b|between", re.IGNORECASE)
_SERVICES = re.compile(r"service|duration|processing|run.?time|exec|handl|hold", re.IGNORECASE)
_TIMES = re.compile(r"time|date|arriv|start|submit|\bt\b|\bts\b|\bwhen\b", re.IGNORECASE)
_UNITS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1.0, "sec": 1.0}
_UNITS |= {"millis": 1e-3, "milliseconds": 1e-3, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
_UNITS |= {"h": 3600.0, "hours": 3600.0}


def read_trace(
    path: PathLike,
    *,
    times: Columns | None = None,
    gaps: Columns | None = None,
    services: Columns | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> tuple[Array, Array | None]:
    """Read a trace from CSV, a workbook or plain columns, with a row for each job.

    Columns that are not named here are found by their headings. A column is given by its heading
    or by its number from 1; ``{column: factor, ...}`` stands for a weighted sum of columns.

    Parameters
    ----------
    path : str or path
    times : column, optional
        When each job came: numbers or dates, in any order.
    gaps : column, optional
        In place of `times`, the time since the job before.
    services : column, optional
        The length of each job's service.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the file leaves it open.
    decimal : {".", ","}, optional
        The decimal mark, likewise.
    sheet : str, optional
        The sheet of a workbook that has several.

    Returns
    -------
    timestamps : ndarray
        In order, from 0. Dates, and columns whose heading ends in a unit, count in seconds.
    services : ndarray or None
        None if the file has no such column.

    Examples
    --------
    >>> import pathlib, tempfile, smc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("time;duration_ms\\n09:00:05;250\\n09:00:01;1500\\n")
    ...     smc.fit.read_trace(path)
    (array([0., 4.]), array([1.5 , 0.25]))
    """
    if times is not None and gaps is not None:
        raise InvalidOptionError("give either the column of the times or that of the gaps.")
    if dates is not None:
        require_choice("dates", dates, DATE_ORDERS)
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    with naming(path):
        table = records.read(checked_path(path), sheet, decimal)
        of_services = _terms(table, services)
        of_times, are_gaps = _terms(table, gaps if times is None else times), gaps is not None
        if not of_times:
            of_times, are_gaps = _find_times(table, taken=set(of_services))
        of_services = of_services or _find_services(table, taken=set(of_times))
        moments = _values(table, of_times, dates)
        if not are_gaps and not isinstance(times, Mapping):
            _warn_of_unit(moments)
        work = _values(table, of_services, None) if of_services else None
        for name, values in ("gap", moments if are_gaps else None), ("service", work):
            if values is not None and (values < 0).any():
                row = int((values < 0).argmax())
                raise table.fault(row, f"has the negative {name} {values[row]:g}.")
        if are_gaps and len(moments) > 1 and np.isnan(moments[0]):
            moments[0] = 0  # The first job has none before it.
        elif are_gaps and work is None:
            return _complete(table, np.append(0, moments), None, are_gaps, extra=1)
        return _complete(table, moments, work, are_gaps)


def stated_columns(words: list[str] | None) -> Columns | None:
    """Columns as they are typed: NAME is in its own unit, and NAME*FACTOR is a multiple."""
    if words is None:
        return None
    if len(words) == 1 and "*" not in words[0]:
        return words[0]
    terms: dict[Column, float] = {}
    for word in words:
        name, star, factor = word.rpartition("*")
        try:
            terms[name.strip() if star else word] = float(factor) if star else 1.0
        except ValueError:
            raise InvalidOptionError(
                f"{word!r} is not a column, with an optional *FACTOR."
            ) from None
    return terms


def _terms(table: Records, given: Columns | None) -> dict[int, float]:
    """The factor of each column that was asked for, by its place."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return {(place := _place(table, given)): _unit(table, place)}
    return {
        _place(table, column): real_number(f"the factor of {column!r}", factor, positive=True)
        for column, factor in given.items()
    }


def _place(table: Records, column: Column) -> int:
    names = [name.casefold() for name in table.names]
    if str(column).casefold() in names:
        return names.index(str(column).casefold())
    if str(column).isdecimal() and 1 <= int(column) <= len(table.columns):
        return int(column) - 1
    known = _listed(table, range(len(table.columns))) + "." + suggestion(column, table.names)
    raise InvalidOptionError(f"there is no column {column!r}. The columns are {known}")


def _listed(table: Records, places: Iterable[int]) -> str:
    return ", ".join(repr(table.names[each]) if table.names else str(each + 1) for each in places)


def _unit(table: Records, place: int) -> float:
    """The seconds in the unit that ends a heading, as in duration_ms or "gap (min)"; or 1."""
    words = re.findall(r"[A-Z]?[a-zµ]+|[A-Z]+", table.names[place]) if table.names else []
    return _UNITS.get(words[-1].lower(), 1.0) if len(words) > 1 else 1.0


def _named(table: Records, form: re.Pattern[str], places: list[int]) -> list[int]:
    return [
        each for each in places if table.names and form.search(table.names[each].replace("_", " "))
    ]


def _numeric(table: Records, taken: set[int]) -> list[int]:
    """The columns of numbers, but for one that only counts the rows."""
    places = [
        i for i in range(len(table.columns)) if i not in taken and table.holds(i) == "numbers"
    ]
    if len(table.columns) > 1 and places[:1] == [0] and not _named(table, _TIMES, [0]):
        first = table.numbers(0)
        return places[1:] if first[0] in (0, 1) and (np.diff(first) == 1).all() else places
    return places


def _find_times(table: Records, taken: set[int]) -> tuple[dict[int, float], bool]:
    """The column of the arrivals, and whether it holds gaps."""
    dated = [place for place in range(len(table.columns)) if table.holds(place) == "dates"]
    if len(dated) == 2 and [":" in table.columns[place][0] for place in dated] == [False, True]:
        return dict.fromkeys(dated, 1.0), False  # the day, and the time of day
    numeric = _numeric(table, taken)
    others = [place for place in numeric if place not in _named(table, _SERVICES, numeric)]
    gaps = _named(table, _GAPS, others)
    times = dated or _named(table, _TIMES, [place for place in others if place not in gaps])
    found = times or gaps or (others if table.names else others[:1])
    if len(found) != 1:
        raise InvalidFileError(
            "the headings do not tell which column has the arrivals. Give one of "
            f'{_listed(table, found or range(len(table.columns)))} as times="..." or gaps="...".'
        )
    are_gaps = not times and bool(gaps)
    if not times and not gaps:
        values = table.numbers(found[0])
        steps = np.diff(values[~np.isnan(values)])
        # Logs are sorted, or nearly so, one way or the other.
        are_gaps = min((steps < 0).sum(), (steps > 0).sum()) > 0.2 * len(steps)
        if are_gaps:
            warn(
                f"the numbers in column {found[0] + 1} are not in order, so they are read as the "
                f'gaps between arrivals. If they are times, give times="{found[0] + 1}".'
            )
    return {found[0]: _unit(table, found[0])}, are_gaps


def _find_services(table: Records, taken: set[int]) -> dict[int, float]:
    numeric = _numeric(table, taken)
    found = _named(table, _SERVICES, numeric) if table.names else numeric
    if len(found) > 1:
        raise InvalidFileError(
            f'the services may be in column {_listed(table, found)}. Give one as services="...".'
        )
    return {place: _unit(table, place) for place in found}


def _values(table: Records, terms: dict[int, float], order: str | None) -> Array:
    """The weighted sum of columns, or the seconds of a column of dates. NaN is a missing value."""
    if any(table.holds(place) != "dates" for place in terms):
        return np.sum([table.numbers(place) * factor for place, factor in terms.items()], axis=0)
    columns = [table.columns[place] for place in terms]
    rows = np.flatnonzero(
        [not any(map(MISSING.fullmatch, row)) for row in zip(*columns, strict=True)]
    )
    cells = [" ".join(column[row] for column in columns) for row in rows.tolist()]
    values = np.full(len(table.lines), np.nan)
    if len(rows):
        values[rows] = in_seconds(cells, order, lambda index, text: table.fault(rows[index], text))
    return values


def _warn_of_unit(times: Array) -> None:
    """Numbers that are dates in a unit other than seconds show that by their size."""
    known = times[~np.isnan(times)]
    if len(known) and known.min() > 1e11:
        what, factor = "milliseconds, or a finer unit, since 1970", "1e-3"
    elif len(known) and known.min() > 30_000 and known.max() < 60_000 and np.ptp(known) < 400:
        what, factor = "a spreadsheet's dates, which count days", "86400"
    else:
        return
    warn(
        f"the times look like {what}, and were not converted. To say their unit in seconds, give "
        f"the column a factor, such as {factor}."
    )


def _complete(
    table: Records, moments: Array, work: Array | None, are_gaps: bool, extra: int = 0
) -> tuple[Array, Array | None]:
    """The trace in order of time, with something said of every missing value."""
    known = ~np.isnan(moments)
    for values, name in (moments, "time"), (work, "service"):
        if values is not None and np.isnan(values).all():
            raise InvalidFileError(f"no row has a {name}.")
    if not known.all():
        warn(
            f"{np.count_nonzero(~known):,} of the {len(table.lines):,} rows have no time, and were "
            f"left out. The first is line {table.lines[int(known.argmin()) - extra]}."
        )
    if work is not None and (lacking := np.isnan(work) & known).any():
        warn(
            f"{np.count_nonzero(lacking):,} of the {len(table.lines):,} rows have no service, and "
            f"got that of the nearest row before them. The first is line "
            f"{table.lines[int(lacking.argmax())]}."
        )
        given = np.flatnonzero(~np.isnan(work))
        work = work[given[np.maximum(np.searchsorted(given, np.arange(len(work)), "right") - 1, 0)]]
    times = np.cumsum(moments[known]) if are_gaps else moments[known]
    order = np.argsort(times, kind="stable")
    return times[order] - times.min(), None if work is None else work[known][order]
