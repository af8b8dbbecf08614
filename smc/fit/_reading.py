"""`read_trace`: the times and the services in a file."""

from __future__ import annotations

import numpy as np

from smc._core.arguments import require_choice
from smc._core.notices import warn
from smc._types import Array
from smc.errors import InvalidFileError, InvalidOptionError
from smc.fit import _columns
from smc.fit._columns import DURATION, Column, Columns, Terms, listed, unit_of
from smc.fit._samples import warn_if_gaps
from smc.formats._assembly.contents import PathLike, naming
from smc.formats._names import checked_path
from smc.formats._text import records
from smc.formats._text.dates import DATE_ORDERS, in_seconds
from smc.formats._text.records import MISSING, Records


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
    or by its number from 1. A list stands for the sum of columns, and ``{column: factor, ...}`` for
    a weighted sum of their numbers, such as ``{"end": 1, "start": -1}``.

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
        of_services = _columns.terms_of(table, services)
        of_times = _columns.terms_of(table, gaps if times is None else times)
        are_gaps = gaps is not None
        if not of_times:
            added = {place for place, factor in of_services.items() if (factor or 1) > 0}
            of_times, are_gaps = _columns.find_times(table, taken=added)
        of_services = of_services or _columns.find_services(table, taken=set(of_times))
        if are_gaps:
            moments = _lengths(table, of_times, dates)
        else:
            moments = _moments(table, _columns.with_day(table, of_times), dates)
        work = _lengths(table, of_services, dates) if of_services else None
        _warn_of_mixed_units(table, of_times | of_services)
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
    terms: dict[Column, float | None] = {}
    for word in words:
        name, star, factor = word.rpartition("*")
        try:
            terms[name.strip() if star else word] = float(factor) if star else None
        except ValueError:
            raise InvalidOptionError(
                f"{word!r} is not a column, with an optional *FACTOR."
            ) from None
    return terms


def _sum(table: Records, terms: Terms) -> Array:
    """The weighted sum of columns of numbers, or of lengths of time. NaN is a missing value."""
    return np.sum(
        [
            table.numbers(place) * (factor or unit_of(table, place) or 1)
            if ":" not in _columns.first_cell(table, place)
            else _durations(table, place) * (factor or 1)
            for place, factor in terms.items()
        ],
        axis=0,
    )


def _durations(table: Records, place: int) -> Array:
    seconds = np.full(len(table.lines), np.nan)
    for row, cell in enumerate(table.columns[place]):
        if match := DURATION.fullmatch(cell):
            parts = [float(each.replace(",", ".")) for each in match.groups("0")]
            seconds[row] = 86_400 * parts[0] + 3600 * parts[1] + 60 * parts[2] + parts[3]
        elif not MISSING.fullmatch(cell):
            raise table.fault(
                row,
                f"has {cell[:40]!r} in column {place + 1}, which is no length of time. Write a "
                "number, or hours:minutes:seconds.",
            )
    return seconds


def _dates(table: Records, cells: list[str], order: str | None) -> Array:
    """The seconds from the earliest of the cells, which are one or more whole columns."""
    known = np.flatnonzero([not MISSING.fullmatch(cell) for cell in cells])
    values, rows = np.full(len(cells), np.nan), known % len(table.lines)
    if len(known):
        values[known] = in_seconds(
            [cells[i] for i in known.tolist()], order, lambda i, text: table.fault(rows[i], text)
        )
    return values


def _moments(table: Records, terms: Terms, order: str | None) -> Array:
    """Points in time. Several columns of dates are the day and the time of day."""
    if all(table.holds(place) == "dates" for place in terms):
        rows = zip(*(table.columns[place] for place in terms), strict=True)
        cells = ["" if any(map(MISSING.fullmatch, row)) else " ".join(row) for row in rows]
        return _dates(table, cells, order)
    moments = _sum(table, terms)
    warn_if_gaps(f"times in column {listed(table, terms)}", moments[~np.isnan(moments)])
    if not any(terms.values()):
        _warn_of_unit(moments)
    return moments


def _lengths(table: Records, terms: Terms, order: str | None) -> Array:
    """Gaps or services. Of two columns of dates, only the difference is a length of time."""
    dated = [
        place
        for place in terms
        if table.holds(place) == "dates"
        and not _columns.holds_times_of_day(table, place)
        and not DURATION.fullmatch(_columns.first_cell(table, place))
    ]
    if not dated:
        return _sum(table, terms)
    factors = np.array([factor or 1 for factor in terms.values()])
    if len(dated) < len(terms) or factors.sum():
        raise InvalidFileError(
            f"column {listed(table, dated)} holds dates, and not lengths of time. For the time "
            "between two dates, give the later column the factor 1 and the earlier one -1."
        )
    cells = [cell for place in terms for cell in table.columns[place]]
    return factors @ _dates(table, cells, order).reshape(len(terms), -1)


def _warn_of_mixed_units(table: Records, terms: Terms) -> None:
    """Beside a column in milliseconds, numbers without a unit may well be milliseconds too."""
    plain = [i for i, factor in terms.items() if factor is None and table.holds(i) == "numbers"]
    converted = [i for i in plain if unit_of(table, i) not in (None, 1)]
    unstated = [i for i in plain if unit_of(table, i) is None]
    # Numbers of this size count from 1970, and show their unit by their size.
    unstated = [i for i in unstated if not (table.numbers(i) > 1e9).any()]
    if converted and unstated:
        warn(
            f"column {listed(table, converted)} was converted to seconds, and column "
            f"{listed(table, unstated)}, which names no unit, was taken to be in seconds. To say "
            "its unit in seconds, give it a factor, such as 1 or 1e-3."
        )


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
