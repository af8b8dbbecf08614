"""The Blocks view without its controls: loading, editing, solving and exporting a chain.

The state holds the arguments of the chain's class. They need not be those of a valid chain.
"""

from __future__ import annotations

import inspect
import io
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import smc
from smc import models
from smc._core.summaries import chain_lines, result_lines
from smc._gui import calls, files
from smc._registry import MODEL_CLASSES, class_of, imported, kind_of
from smc._types import Callback
from smc.errors import InvalidChainError, InvalidOptionError, NotErgodicError, SMCError
from smc.formats._assembly.contents import Matrix, dense
from smc.formats._assembly.differences import norms_of_difference
from smc.formats._assembly.parts import answer_facts, parts_of
from smc.formats._text.cells import may_be_thousands, number

State = dict[str, Any]
OPTIONS = {"method": "auto", "shift": "auto", "dual": "auto", "start": "default"}
OPTIONS |= {"tol": "", "max_iter": ""}
_ROW = re.compile(r"\b[Rr]ow (\d+)|\b(\w+)(?:\[(\d+)\])?\[(\d+), (\d+)\]")


class Block(NamedTuple):
    """One matrix of the chain: the argument `name`, or the entry at `place` in that stack."""

    name: str
    place: int | None

    def __str__(self) -> str:
        return self.name if self.place is None else f"{self.name}[{self.place}]"


class Outcome(NamedTuple):
    """A solve: its summary for people, its arrays, and the result to save."""

    lines: dict[str, str]
    arrays: dict[str, Matrix]
    result: Any


def initial_state() -> State:
    """The state of a new workbench."""
    return of_chain(models.EXAMPLES["map_ph_1"](), "map_ph_1") | {"options": OPTIONS}


def of_chain(chain: Any, title: str) -> State:
    """The entries of the state that stand for `chain`."""
    return {"title": title, "kind": kind_of(chain), "arguments": chain.arguments()}


def of_example(name: str, parameters: dict[str, str]) -> State:
    """The same for a built-in example, with the text of each parameter."""
    values = {key: calls.numbers_in(text, key) for key, text in parameters.items()}
    given = {key: each[0] if len(each) == 1 else each for key, each in values.items() if each}
    return of_chain(models.EXAMPLES[name](**given), name)


def of_file(path: Path, title: str, kind: str | None) -> State:
    """The same for a file. Blocks that are not those of a chain are taken too, to be corrected."""
    try:
        return of_chain(smc.load(path, kind or "chain"), title)
    except InvalidChainError as error:
        try:
            stack = smc.load(path, "blocks")
        except SMCError:
            raise error from None
        if kind == "qbd" and len(stack) == 3:
            arguments = dict(zip(("down", "local", "up"), stack, strict=True))
        elif kind in ("mg1", "gim1") or len(stack) == 1:
            arguments = {"matrix": stack[0]} if len(stack) == 1 else {"blocks": stack}
        else:
            raise
        return {"title": title, "kind": kind or "finite", "arguments": arguments}


def chain_of(state: State) -> Any:
    """Raises InvalidChainError if the blocks are not those of a chain."""
    return class_of(state["kind"])(**state["arguments"])


def blocks_of(state: State) -> list[Block]:
    """The matrices that can be seen and edited."""
    found = []
    for name, value in state["arguments"].items():
        if isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim == 3):
            found += [Block(name, index) for index in range(len(value))]
        elif isinstance(value, np.ndarray) or sp.issparse(value):
            found.append(Block(name, None))
    return found


def matrix_of(state: State, block: Block) -> Matrix:
    """A block's entries. A vector is one row."""
    value = state["arguments"][block.name]
    matrix = value if block.place is None else value[block.place]
    return matrix if sp.issparse(matrix) else np.atleast_2d(matrix)


def with_cells(state: State, block: Block, row: int, column: int, text: str) -> State:
    """The arguments with `text`, a cell or rows copied from a spreadsheet, from that place on."""
    old, cells = matrix_of(state, block), _cells(text)
    rows, columns = slice(row, row + len(cells)), slice(column, column + cells.shape[1])
    if rows.stop > old.shape[0] or columns.stop > old.shape[1]:
        raise InvalidOptionError(
            f"{len(cells)} × {cells.shape[1]} values from row {row}, column {column} do not fit "
            f"into {block}, which is {old.shape[0]} × {old.shape[1]}."
        )
    new = sp.lil_array(old) if sp.issparse(old) else old.copy()
    new[rows, columns] = cells
    new, whole = sp.csr_array(new) if sp.issparse(old) else new, state["arguments"][block.name]
    if block.place is None:
        whole = new.reshape(whole.shape)
    else:
        whole = whole.copy()
        whole[block.place] = new
    return {"arguments": state["arguments"] | {block.name: whole}}


def _cells(text: str) -> np.ndarray:
    separator = next((each for each in ("\t", ";", ", ") if each in text), None)
    rows = [[cell.strip() for cell in line.split(separator)] or [""] for line in text.splitlines()]
    # Empty cells are zeros, even a whole row of them. An empty line among longer rows is no row.
    if any(len(row) > 1 for row in rows):
        rows = [row for row in rows if row != [""]]
    if len(set(map(len, rows))) != 1:
        raise InvalidOptionError("Give one or more rows of numbers that are equally long.")
    for cell in (cell for row in rows for cell in row):
        # A spreadsheet leaves out zeros, and 1,250 may be either of two numbers.
        if cell and (math.isnan(number(cell)) or may_be_thousands(cell)):
            raise InvalidOptionError(f"{cell[:40]!r} is not plainly a number. Write it as 1.25.")
    return np.array([[number(cell or "0") for cell in row] for row in rows])


def fault_in(state: State) -> tuple[str, int | None]:
    """Why the blocks are not those of a chain, and the row that is at fault; or ("", None)."""
    try:
        chain_of(state)
    except SMCError as error:
        found = _ROW.search(str(error))
        return str(error), found and int(found[1] or found[4])
    return "", None


def options_taken(kind: str) -> list[str]:
    """Those of `OPTIONS` that the solver of this kind of chain has."""
    entry = MODEL_CLASSES[kind]
    function = smc.solve if entry.has_equation else imported(entry.stationary)
    taken = [name for name in OPTIONS if name in inspect.signature(function).parameters]
    return taken if entry.has_equation else [name for name in taken if name != "start"]


def options_of(state: State) -> dict[str, Any]:
    """The options that differ from the defaults, as the solver takes them."""
    stated = state["options"]
    given = {n: stated[n] for n in options_taken(state["kind"]) if stated[n] != OPTIONS[n]}
    for name in given.keys() & {"tol", "max_iter"}:
        given[name], *more = calls.numbers_in(given[name], name) or [None]
        if more:
            raise InvalidOptionError(f"{name} must be one number.")
    return {name: value for name, value in given.items() if value is not None}


def solve(state: State, report: Callback) -> Outcome:
    """The task of the Run button."""
    chain, options, note = chain_of(state), options_of(state), {}
    if MODEL_CLASSES[state["kind"]].has_equation:
        result: Any = smc.solve(chain, **options, callback=report)
        try:
            result = smc.stationary(result)
        except NotErgodicError as error:
            note = {"pi": f"none: {error}"}
    else:
        follows: dict[str, Any] = (
            {"callback": report} if "max_iter" in options_taken(state["kind"]) else {}
        )
        result = smc.stationary(chain, **options, **follows)
    whole = parts_of(result)
    try:
        arrays = whole.results()
    except SMCError:
        arrays = whole.results(levels=1000)  # The tail is too long to hold.
    return Outcome(chain_lines(chain) | result_lines(answer_facts(result)) | note, arrays, result)


def difference(ours: Matrix, theirs: Matrix) -> str:
    """How far two results are apart, for people."""
    found = norms_of_difference("the result", dense(ours), theirs, "max")
    return f"{found['difference']:.3e} at most in an entry; {found['relative']:.3e} of the largest"


def exported(state: State) -> io.BytesIO:
    """The chain in a file, a script that solves it, and a study of one point."""
    chain, options = chain_of(state), options_of(state)
    keywords = "".join(f", {name}={value!r}" for name, value in options.items())
    if MODEL_CLASSES[state["kind"]].has_equation:
        lines = f"solution = smc.solve(build(){keywords})\n    print(solution, solution.arrays())\n"
        lines += "    print(smc.stationary(solution).summary())"
    else:
        lines = f"print(smc.stationary(build(){keywords}).summary())"
    script = (
        "from pathlib import Path\n\nimport smc\n\n\ndef build():\n"
        '    return smc.load(Path(__file__).with_name("chain.h5"))\n\n\n'
        f'if __name__ == "__main__":\n    {lines}\n'
    )
    measures = ["pi(0)"] if state["kind"] == "finite" else ["mean", "var"]
    return calls.archive(
        script, measures, solver=options, files={"chain.h5": files.saved(chain, ".h5")}
    )
