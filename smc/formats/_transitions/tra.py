"""The `.tra` files of PRISM, Storm and MRMC: a line `source target value` for each transition."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._types import Array
from smc.chains import FiniteChain
from smc.errors import InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import Contents, broken_promise, require_backed
from smc.formats._text.encoding import Text, entry_lines, number_format
from smc.formats._text.sheet import Sheet, is_whole
from smc.formats._transitions.matrix import TIMES, Transitions, require_no_choices

_STORM = re.compile(r"\W*(dtmc|ctmc|mdp|ma|pomdp)\W*", re.IGNORECASE)
_PRISM = re.compile(r"#\s*Transitions\s*\((\w+)\)", re.IGNORECASE)
_TITLE_LINES = 8
_MRMC = re.compile(r"\W*(states|transitions)\W+(\d{1,18})\W*", re.IGNORECASE)
_BY_ROWS = re.compile(r"([^:]+):(\d+)(?::\S*)?")


def declared(text: Text) -> tuple[str, str] | None:
    """The format and the type of model, if the file names them."""
    for line in text.lines[:_TITLE_LINES]:
        if found := _STORM.fullmatch(line):
            return "storm", found[1].lower()
    for comment in text.comments.values():
        if found := _PRISM.match(comment):
            return "prism", found[1].lower()
    return None


def without_title(sheet: Sheet) -> Sheet:
    """The rows from the first that starts with a number. A word may end a transition's line."""
    numbered = ~np.isnan(np.append(sheet.values, np.nan)[sheet.starts[:-1]]) | (sheet.counts > 1)
    return sheet.part(int(numbered.argmax()) if numbered.any() else len(sheet))


def looks_like(sheet: Sheet, header: int = 1) -> bool:
    """Whether `header` lines of two counts are followed by two indices and a value."""
    if len(sheet) <= header or sheet.widths[header] not in (3, 4):
        return False
    is_entry = sheet.counts[header] == 3 and all(map(is_whole, sheet.cells(header)[:2]))
    return is_entry and (not header or len(sheet.sizes(0)) == 2)


def read(
    sheet: Sheet, format: str, model: str | None, time: str | None, normalise: bool
) -> tuple[Contents, Transitions]:
    """A finite chain's matrix. `model` is what the file says, and `time` what the user does."""
    require_no_choices("mdp" if format == "prism" and len(sheet.sizes(0)) == 3 else model)
    body = sheet.part(1) if format == "prism" and len(sheet) else sheet
    source, target, values = body.columns(3, "a source, a target and a value", spare=1)
    if format == "prism":
        if len(header := sheet.sizes(0)) != 2 or not header[0]:
            raise InvalidFileError(
                "a .tra file starts with the numbers of states and transitions (PRISM), "
                "or with dtmc or ctmc (Storm)."
            )
        if header[1] != len(body):
            raise broken_promise(f"{header[1]:,} transitions", f"{len(body):,}")
        states = header[0]
    elif not len(body):
        raise InvalidFileError("there are no transitions in this file.")
    else:
        states = int(max(source.max(), target.max(), 0)) + 1
    transitions = _transitions(body, source, target, values, states, first=0)
    time = TIMES[model] if model else time or transitions.time_by_sums(loops_are_rates=True)
    if format == "storm" and not normalise:
        _check_ending(int(transitions.sources.max()), states, time)
    return transitions.contents(time, format), transitions


def _transitions(
    body: Sheet, source: Array, target: Array, values: Array, states: int, *, first: int
) -> Transitions:
    """States are numbered from `first`, and keep those numbers as their labels."""
    require_backed((states, states), len(body))
    transitions = Transitions(
        body.indices(source, "source", first, states),
        body.indices(target, "target", first, states),
        values,
        body.line_numbers,
        states,
        range(first, first + states) if first else None,
    )
    transitions.require_sound()
    return transitions


def mrmc_counts(text: Text) -> tuple[int, int, int] | None:
    """The numbers of states and transitions in MRMC's header, and the lines up to its end."""
    found = [_MRMC.fullmatch(line) for line in text.lines[:_TITLE_LINES]]
    counts = {each[1].lower(): (int(each[2]), end) for end, each in enumerate(found, 1) if each}
    if len(counts) < 2:
        return None
    return counts["states"][0], counts["transitions"][0], max(end for _, end in counts.values())


def read_mrmc(sheet: Sheet, counts: tuple[int, int, int], time: str | None) -> Contents:
    """MRMC's states count from 1, and its files do not say which kind of time they are in."""
    states, promised, header_lines = counts
    body = sheet.part(header_lines)
    if promised != len(body) or not promised:
        raise broken_promise(f"{promised:,} transitions", f"{len(body):,}")
    source, target, values = body.columns(3, "a source, a target and a value")
    transitions = _transitions(body, source, target, values, states, first=1)
    return transitions.contents(time or transitions.time_by_sums(loops_are_rates=True), "mrmc")


def one_to_a_line(text: Text) -> Text:
    """PRISM's form by rows, `source value:target ...`, as the usual one. Other text stays."""
    if len(text.lines) < 2 or not re.fullmatch(r"\s*\d+\s+\d+\s*", text.lines[0]):
        return text
    lines, numbers = text.lines[:1], [text.numbers[0]]
    for number, line in zip(text.numbers[1:], text.lines[1:], strict=True):
        source, *cells = line.split()
        for entry in map(_BY_ROWS.fullmatch, cells):
            if entry is None:
                return text
            lines.append(f"{source} {entry[2]} {entry[1]}")
            numbers.append(number)
    return Text(lines, numbers, text.comments) if len(lines) > 1 else text


def _check_ending(last_source: int, states: int, time: str) -> None:
    """Storm's files have no counts: one that is cut short shows only by its last states."""
    message = (
        f"no line leaves state {last_source + 1} or a later one, so the file may be cut short. "
        f"If the state is absorbing, add the line '{last_source + 1} {last_source + 1} 1', or "
        "give normalise=True."
    )
    if last_source < states - (1 if time == "discrete" else 2):
        raise InvalidFileError(message)
    if last_source == states - 2:
        warnings.warn(message, stacklevel=2)


def _lines(chain: Any, digits: int | None, *, prism: bool) -> Iterator[str]:
    if not isinstance(chain, FiniteChain):
        raise InvalidOptionError("a .tra file holds only a FiniteChain. Use .h5, .mat or .npz.")
    model, matrix = "dtmc", sp.csr_array(chain.matrix)
    if chain.time == "continuous":
        # Both programs want a line for every state, and take a loop to mean "absorbing".
        rates = chain._rates()
        model, matrix = "ctmc", rates + sp.diags_array(1.0 * (np.diff(rates.indptr) == 0))
    entries = sp.csr_array(matrix).sorted_indices().tocoo()
    yield (
        f"# Transitions ({model.upper()})\n{chain.states} {entries.nnz}\n"
        if prism
        else f"{model}\n"
    )
    yield from entry_lines(
        [entries.row, entries.col], entries.data, number_format(digits, short=True)
    )


def prism_lines(chain: Any, digits: int | None) -> Iterator[str]:
    """With the comment that names the type of model, and the counts."""
    return _lines(chain, digits, prism=True)


def storm_lines(chain: Any, digits: int | None) -> Iterator[str]:
    """With the type of model alone."""
    return _lines(chain, digits, prism=False)
