"""Edge lists: a table with a source, a target and a rate or probability on each line."""

import re
from typing import NamedTuple

import numpy as np

from smc._core.labels import as_values
from smc.errors import InvalidFileError
from smc.formats._assembly.contents import Contents
from smc.formats._text.labelled import TOTAL
from smc.formats._text.sheet import Sheet, is_whole
from smc.formats._transitions.matrix import Transitions

_SOURCE = re.compile(r"(?:source|src|from|origin|start|current)(?:.?(?:state|node|id))?", re.I)
_TARGET = re.compile(r"(?:target|dst|dest|destination|to|end|next)(?:.?(?:state|node|id))?", re.I)
_VALUES = {
    "continuous": re.compile(r"(?:.*[\W_])?(?:rates?|intensity|q|lambda)(?:[\W_].*)?", re.I),
    "discrete": re.compile(r"(?:.*[\W_])?(?:prob\w*|p|counts?|n|freq\w*)(?:[\W_].*)?", re.I),
    "": re.compile(r"weights?|values?", re.I),
}
_TITLE_LINES, _SAMPLE_LINES = 8, 200


class Layout(NamedTuple):
    """Where the data start, the columns of source, target and value, and what the heading says."""

    first: int
    columns: tuple[int, int, int]
    time: str = ""


def layout_of(sheet: Sheet, *, stated: bool, finite: bool) -> Layout | None:
    """The layout, if the sheet is an edge list. Bare numbers are one only for a `finite` chain."""
    for index in range(min(len(sheet) - 1, _TITLE_LINES)):
        if layout := _by_heading(sheet, index):
            return layout
    for first in range(min(len(sheet), _TITLE_LINES)):
        if sheet.widths[first] in (3, 4) and not np.isnan(sheet.row(first)[-1]):
            break
    else:
        return Layout(0, (0, 1, 2)) if stated else None
    heading = sheet.cells(first - 1) if first else []
    # A fourth column is the row number that pandas and R write in front.
    skipped = int(sheet.widths[first] == 4 and len(heading) == 4 and not heading[0])
    layout = Layout(first, (skipped, skipped + 1, skipped + 2), _time_of(heading[-1:]) or "")
    return layout if stated or _looks_like(sheet.part(first), heading, layout, finite) else None


def _time_of(names: list[str]) -> str | None:
    return next((t for t, form in _VALUES.items() if any(map(form.fullmatch, names))), None)


def _by_heading(sheet: Sheet, index: int) -> Layout | None:
    """Columns that are called source, target and rate, or the like, may stand in any order."""
    if sheet.counts[index]:
        return None
    names = sheet.cells(index)
    # R leaves out the heading of its row numbers.
    if sheet.widths[index + 1] == len(names) + 1 and sheet.cells(index + 1)[0] == "1":
        names = ["", *names] if sheet.cells(-1)[0] == str(len(sheet) - index - 1) else names
    sources, targets = _columns(names, _SOURCE), _columns(names, _TARGET)
    values = [column for column, name in enumerate(names) if _time_of([name]) is not None]
    if values and not (sources or targets):
        sources, targets = _numbered_pair(names)
    others = [c for c, name in enumerate(names) if name and c not in sources + targets]
    values = values or others
    # A matrix may have states called start and end, which then label its rows too.
    row_labels = {sheet.cells(row)[0] for row in range(index + 1, min(len(sheet), _SAMPLE_LINES))}
    if not row_labels.isdisjoint(filter(None, names[1:])):
        return None
    found = {"source": sources, "target": targets, "rate or probability": values}
    if lacking := [what for what, columns in found.items() if not columns]:
        has_words = sheet.counts[-1] < sheet.widths[-1]
        if (
            len(lacking) == 1
            and len(names) == 2
            and has_words
            and (sources or targets)
            and _is_named(names)
        ):
            raise sheet.fault(index, f"heads a list of transitions, which lacks the {lacking[0]}.")
        return None
    if not len(sources) == len(targets) == len(values) == 1:
        return None
    time = _time_of([names[values[0]]]) or ""
    return Layout(index + 1, (sources[0], targets[0], values[0]), time)


def _columns(names: list[str], form: re.Pattern[str]) -> list[int]:
    return [column for column, name in enumerate(names) if form.fullmatch(name)]


def _is_named(names: list[str]) -> bool:
    """Whether each name is that of a source, a target or a rate."""
    forms = (_SOURCE, _TARGET, _VALUES["continuous"])
    return all(any(form.fullmatch(name) for form in forms) for name in names)


def _numbered_pair(names: list[str]) -> tuple[list[int], list[int]]:
    """The columns of two names such as t0 and t1, or state1 and state2."""
    pair = sorted(_columns(names, re.compile(r"\D+\d")), key=names.__getitem__)
    if len(pair) != 2 or names[pair[0]][:-1] != names[pair[1]][:-1]:
        return [], []
    return pair[:1], pair[1:]


def _looks_like(body: Sheet, heading: list[str], layout: Layout, finite: bool) -> bool:
    source, target, value = layout.columns
    if len(body) < 2 or np.mean(body.widths == value + 1) < 0.9:
        return False
    rows = [body.cells(index) for index in range(min(len(body), _SAMPLE_LINES))]
    pairs = [(row[source], row[target]) for row in rows if len(row) > value]
    sources, targets = {pair[0] for pair in pairs}, {pair[1] for pair in pairs}
    if sources.isdisjoint(targets) or not sources.isdisjoint(heading[source + 1 :]):
        return False
    if not all(map(is_whole, sources | targets)):
        labels = as_values(targets)
        return sum(isinstance(label, str) and label[:1].isalpha() for label in labels) > 1
    is_square = len(body) == value + 1 or (len(body) == value and bool(heading))
    return finite and len(set(pairs)) == len(pairs) and (bool(layout.time) or not is_square)


def read(sheet: Sheet, layout: Layout, time: str | None, normalise: bool) -> Contents:
    """The chain's matrix. States are sorted if all are numbers, and else in order of appearance."""
    body, (source, target, value) = sheet.part(layout.first), layout.columns
    if len(body) > 1 and not body.counts[0] and not all(body.cells(0)[: target + 1]):
        body = body.part(1)  # the units
    if len(body) > 1 and TOTAL.fullmatch(body.cells(-1)[0]) and "" in body.cells(-1):
        body = body.part(0, len(body) - 1)
    names: list[str] = []
    for index in range(len(body)):
        cells = body.cells(index)
        if len(cells) <= max(layout.columns) or not (cells[source] and cells[target]):
            raise body.fault(index, "lacks its source, its target or its value.")
        names += cells[source], cells[target]
    if not names:
        raise InvalidFileError("there are no transitions in this file.")
    values = body.values[body.starts[:-1] + value]
    if np.isnan(values).any():
        raise body.not_a_number(int(np.isnan(values).argmax()), value)

    spellings = list(dict.fromkeys([*names[::2], *names[1::2]]))
    label_of = dict(zip(spellings, as_values(spellings), strict=True))
    labels = list(label_of.values())
    if not any(isinstance(label, str) for label in labels):
        labels.sort()
    state_of = {label: state for state, label in enumerate(labels)}
    states = np.array([state_of[label_of[name]] for name in names])
    shown = None if labels == list(range(len(labels))) else labels
    transitions = Transitions(
        states[::2], states[1::2], values, body.line_numbers, len(labels), shown
    )
    transitions.require_sound()
    time = time or layout.time or ("discrete" if normalise else None)
    time = time or transitions.time_by_sums(loops_are_rates=False)
    if time == "continuous":
        transitions.warn_of_end_states()
    return transitions.contents(time, "edges")
