"""Labels of states. Rows are matched to columns by label, and never by position."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from smc._core.notices import warn
from smc._types import Array
from smc.errors import InvalidChainError, InvalidOptionError

Labels = Sequence[Any]

_NUMBER = re.compile(r"[+-]?(?:\d{1,18}(?:\.\d*)?|\.\d+|\d\.\d+[eE][+-]\d\d)", re.ASCII)
_PADDED = re.compile(r"0\d+")
# What R, MATLAB and spreadsheets call a column that has no name.
_AUTOMATIC = re.compile(r"(?:V|X|Var|col|column|Unnamed:)?[ _]?(\d{1,9})", re.IGNORECASE)
_SHOWN = 5


def as_values(labels: Iterable[Any]) -> list[Any]:
    """The labels, with text that spells a number turned into that number.

    Codes such as 00, 01, 10 stay text, and so do labels that would become equal, as 1.1 and 1.10.
    """
    labels = list(labels)
    if any(isinstance(label, str) and _PADDED.fullmatch(label) for label in labels):
        return labels
    values = [_as_value(label) for label in labels]
    return values if len(set(values)) == len(set(labels)) else labels


def _as_value(label: Any) -> Any:
    if isinstance(label, str) and _NUMBER.fullmatch(label):
        label = float(label) if "." in label else int(label)
    return int(label) if isinstance(label, float) and label.is_integer() else label


def is_numbering(labels: Labels) -> bool:
    """Whether the labels only count positions: 0, 1, ... or 1, 2, ... or V1, V2, ..."""
    found = [_AUTOMATIC.fullmatch(str(label)) for label in labels]
    numbers = [int(each[1]) if each else None for each in found]
    return any(numbers == list(range(first, first + len(labels))) for first in (0, 1))


def named(labels: Iterable[Any]) -> str:
    """A few labels, for a message."""
    labels = list(labels)
    more = f" and {len(labels) - _SHOWN:,} more" if len(labels) > _SHOWN else ""
    return ", ".join(repr(label)[:40] for label in labels[:_SHOWN]) + more


def in_common_terms(rows: Labels, columns: Labels) -> tuple[Labels, Labels]:
    """Both sets of labels as the states' own, where each side only dresses them in its way.

    So from_a and to_a are a, and R's X1 is 1. Case is passed over only if no label matches with it.
    """
    rows, columns = as_values(rows), as_values(columns)
    if set(rows) == set(columns) or not (rows and columns):
        return rows, columns
    row_texts, column_texts = list(map(str, rows)), list(map(str, columns))
    candidates = [(row_texts, column_texts)]
    if set(rows).isdisjoint(columns):
        candidates += [_undressed(row_texts, column_texts)]
    for row_names, column_names in candidates:
        spellings: list[Callable[[str], str]] = [str, _as_r_name]
        if set(row_names).isdisjoint(column_names):
            spellings.append(str.casefold)
        for spell in spellings:
            values = dict(zip(map(spell, row_names), as_values(row_names), strict=True))
            wanted = [spell(name) for name in column_names]
            if len(values) == len(rows) and sorted(values) == sorted(wanted):
                return list(values.values()), [values[name] for name in wanted]
    return rows, columns


def _as_r_name(name: str) -> str:
    """R starts a column's name with a letter, and writes a dot for each sign."""
    return re.sub(r"\W", ".", re.sub(r"^(?=[\d_\W])", "X", name))


def _common_start(names: list[str]) -> str:
    first, last = min(names), max(names)
    return first[: next((i for i, each in enumerate(first) if each != last[i]), len(first))]


def _undressed(rows: list[str], columns: list[str]) -> tuple[list[str], list[str]]:
    """Without the prefix and the suffix that all rows share, and those that all columns share."""
    for _ in ("prefix", "suffix"):
        prefixes = [_common_start(side) for side in (rows, columns)]
        # What ends both prefixes, from the last separator on, is part of the names.
        shared = _common_start([prefix[::-1] for prefix in prefixes])
        kept = len(re.split(r"[\W_]", shared)[0])
        rows, columns = (
            [name[len(prefix) - kept :][::-1] for name in side]
            for side, prefix in zip((rows, columns), prefixes, strict=True)
        )
    return rows, columns


def square_by_label(matrix: Array, rows: Labels, columns: Labels) -> tuple[Array, Labels]:
    """The matrix with a column for each row, in the order of the rows, and the states' labels.

    A state that has a row but no column is never entered, and one with a column but no row gets an
    empty row.
    """
    for side, labels in (("rows", rows), ("columns", columns)):
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise InvalidChainError(
                f"several {side} are labelled {named(repeated)}. Give each state its own label."
            )
    rows, columns = in_common_terms(rows, columns)
    if set(rows).isdisjoint(columns) and len(rows) == len(columns):
        if is_numbering(columns):
            return matrix, rows
        if is_numbering(rows):
            return matrix, columns
    place = {label: state for state, label in enumerate(rows)}
    if no_row := [label for label in columns if label not in place]:
        known = set(columns)
        if no_column := [label for label in rows if label not in known]:
            raise InvalidChainError(
                f"rows and columns are matched by label, but there is no column for "
                f"{named(no_column)} and no row for {named(no_row)}. Give both the same labels."
            )
        if (matrix < 0).any():  # A generator may have an empty row, so no later check would tell.
            warn(f"there is a column but no row for {named(no_row)}, so the chain stays there.")
        place |= {label: state for state, label in enumerate(no_row, len(rows))}
    square = np.zeros((len(place), len(place)))
    square[: len(rows), [place[label] for label in columns]] = matrix
    return square, list(place) if no_row else rows


def is_frame(value: Any) -> bool:
    """Whether `value` is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "iloc") and hasattr(value, "columns")


def is_series(value: Any) -> bool:
    """Whether `value` is a pandas Series."""
    return hasattr(value, "iloc") and not hasattr(value, "columns")


def by_state(name: str, value: Any, labels: Labels | None, states: int, fill: Any = None) -> Any:
    """A Series as an array in the order of the states. Anything else is returned as it is.

    A state that the Series leaves out gets `fill`, if there is one.
    """
    if not is_series(value):
        return value
    own = as_values(range(states) if labels is None else labels)
    given = as_values(value.index.tolist())
    if given == list(range(states)) and set(given) != set(own):
        return value.to_numpy()  # the default index, which names no state
    found, known = dict(zip(given, value.tolist(), strict=True)), set(own)
    if len(found) < len(given):
        raise InvalidOptionError(f"the index of {name} repeats a label.")
    if unknown := [label for label in given if label not in known]:
        raise InvalidOptionError(f"{name} has the labels {named(unknown)}, which no state has.")
    if fill is None and (missing := [label for label in own if label not in found]):
        raise InvalidOptionError(f"{name} has no value for the states {named(missing)}.")
    return np.array([found.get(label, fill) for label in own])


def aligned(*blocks: Any) -> tuple[Any, ...]:
    """The blocks of one model, with the axes of any pandas objects in one order of the phases.

    The first axis that carries a set of labels fixes their order. Lists of blocks are looked into.
    """
    orders: dict[frozenset[Any], list[Any]] = {}

    def positions(axis: Any) -> list[int]:
        labels = as_values(axis.tolist())
        place = {label: position for position, label in enumerate(labels)}
        if len(place) < len(labels):
            return list(range(len(labels)))
        for other in orders:
            if len(other) == len(place) and other != place.keys() and not is_numbering(labels):
                if other & place.keys():
                    raise InvalidChainError(
                        f"the blocks are matched by label, but {named(other ^ place.keys())} are "
                        "not in all of them. Give all rows and columns the same labels."
                    )
                _, spelt = in_common_terms(orders[other], labels)
                if sorted(map(str, spelt)) == sorted(map(str, other)):
                    return [list(map(str, spelt)).index(str(label)) for label in orders[other]]
        return [place[label] for label in orders.setdefault(frozenset(labels), labels)]

    def in_order(block: Any) -> Any:
        if is_frame(block):
            return block.iloc[positions(block.index), positions(block.columns)]
        if is_series(block):
            return block.iloc[positions(block.index)]
        if isinstance(block, list | tuple) and any(map(is_frame, block)):
            return [in_order(each) for each in block]
        return block

    return tuple(map(in_order, blocks))
