"""The `.tra` files of PRISM and Storm: a line `source target value` for each transition."""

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

_TIMES = {"dtmc": "discrete", "ctmc": "continuous"}
_STORM = re.compile(r"\W*(dtmc|ctmc|mdp|ma|pomdp)\W*", re.IGNORECASE)
_PRISM = re.compile(r"#\s*Transitions\s*\((\w+)\)", re.IGNORECASE)
_TITLE_LINES = 8
_NEAR_ONE = 1e-4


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


def read(sheet: Sheet, format: str, model: str | None, time: str | None) -> Contents:
    """A finite chain's matrix. `model` is what the file says, and `time` what the user does."""
    if model not in (None, *_TIMES) or (format == "prism" and len(sheet.sizes(0)) == 3):
        raise InvalidFileError(
            f"this is a model with choices ({(model or 'mdp').upper()}), and no Markov chain. "
            "Export a DTMC or a CTMC."
        )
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
    require_backed((states, states), len(body))
    rows, columns = (
        body.indices(source, "source", 0, states),
        body.indices(target, "target", 0, states),
    )
    if format == "storm":
        _check_ending(int(rows.max()), states)
    loops = rows == columns
    for index in np.flatnonzero((values < 0) & ~loops)[:1]:
        raise body.fault(index, f"has the negative value {values[index]:g}.")
    for index in np.flatnonzero(values > 1e290)[:1]:
        raise body.fault(index, f"has the value {values[index]:g}. Use a longer unit of time.")

    time = _TIMES[model] if model else time or _time_of(rows, values, loops, states)
    if time == "continuous":
        # In continuous time a move to the same state changes nothing.
        values = np.where(loops, 0, values)
    matrix = sp.csr_array((values, (rows, columns)), shape=(states, states))
    if time == "continuous":
        matrix = sp.csr_array(matrix - sp.diags_array(matrix.sum(axis=1)))
    return Contents({"": matrix}, {"kind": "finite", "time": time}, format)


def _check_ending(last_source: int, states: int) -> None:
    """Storm's files have no counts: only last states that nothing leaves show a cut."""
    message = (
        f"no line leaves state {last_source + 1} or a later one, so the file may be cut short. "
        f"If the state is absorbing, add the line '{last_source + 1} {last_source + 1} 1'."
    )
    if last_source < states - 2:
        raise InvalidFileError(message)
    if last_source == states - 2:
        warnings.warn(message, stacklevel=2)


def _time_of(rows: Any, values: Array, loops: Any, states: int) -> str:
    """Rows that all sum to 1 give the same stationary vector as probabilities and as rates."""
    sums = np.bincount(rows, values, states)
    off = np.abs(sums - 1) > _NEAR_ONE
    if not off.any():
        return "discrete"
    if (values[loops] > 0).any() and values.max() <= 1 and off.mean() <= 0.5:
        state = int(off.argmax())
        raise InvalidFileError(
            "the file does not say whether it holds probabilities or rates: most rows sum to 1, "
            f"but that of state {state} sums to {sums[state]:.10g}. Correct that row, "
            'or give time="continuous".'
        )
    return "continuous"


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
