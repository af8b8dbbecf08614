"""From a file's arrays to the chain or array that was asked for."""

import inspect
from typing import Any

import numpy as np

from smc._core.labels import as_values, is_numbering, square_by_label
from smc._registry import class_of
from smc._types import Array
from smc.errors import InvalidChainError, InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import (
    BOUNDARY,
    RESULTS,
    Contents,
    Headings,
    Matrix,
    dense,
    side_by_side,
    spelled,
)
from smc.formats._assembly.kinds import CHAIN_KINDS, SKIP_FREE
from smc.formats._assembly.parts import with_lists
from smc.formats._assembly.workspace import listed, roles


def as_array(arrays: dict[str, Matrix], kind: str) -> Any:
    """The arrays in the form of one of ARRAY_KINDS."""
    if kind == "arrays":
        return arrays
    if kind == "vector" and "pi" in arrays:
        arrays = {"pi": arrays["pi"]}
    if len(arrays) > 1:
        raise InvalidFileError(
            f'the file holds {listed(arrays)}. Choose one, as in variable="{next(iter(arrays))}".'
        )
    (array,) = arrays.values()
    if kind == "blocks":
        return dense(array) if array.ndim == 3 and not _is_misturned(array) else _as_blocks(array)
    matrix = side_by_side(array)
    if kind == "matrix":
        return matrix
    if 1 not in matrix.shape:
        raise InvalidFileError(f'this is no vector but {spelled(matrix.shape)}. Use kind="matrix".')
    return dense(matrix).ravel()


def _is_misturned(stack: Array) -> bool:
    """Whether a stack has square blocks only if another index counts them."""
    return stack.shape[1] != stack.shape[2] and len(stack) in stack.shape[1:]


def _as_blocks(array: Matrix) -> Array:
    """Square blocks from a stack, a block row or a block column."""
    if array.ndim == 3 and _is_misturned(array):
        # Counted last in a NumPy file, or first in a MATLAB file, which the reader turned.
        return (
            np.moveaxis(array, -1, 0) if len(array) == array.shape[1] else np.moveaxis(array, 0, -1)
        )
    matrix = side_by_side(array)
    rows, columns = matrix.shape
    if columns % rows == 0:
        return dense(matrix).reshape(rows, -1, rows).swapaxes(0, 1)
    if rows % columns == 0:
        return dense(matrix).reshape(-1, columns, columns)
    raise InvalidFileError(
        f"a matrix of {rows:,} rows and {columns:,} columns is neither square nor made of square "
        'blocks. Look for a missing row or column, or read it as it is with kind="matrix".'
    )


def as_chain(contents: Contents, kind: str | None, given: dict[str, Any]) -> Any:
    """The chain of `kind`, or of the kind that the file tells. `given` arguments come first."""
    stated = contents.facts.get("kind") if contents.facts.get("kind") in CHAIN_KINDS else None
    kind = kind or ("non-skip-free" if "max_down" in given else None)
    if stated and any(name.endswith("_shapes") for name in contents.arrays):
        lists = with_lists(contents.arrays)
        arguments, told = {name: lists[name] for name in lists if name not in RESULTS}, stated
    else:
        arguments, told = roles(contents.arrays, stated or kind, contents.format)
    # With one child, a tree-like chain has the variables of a QBD.
    told = stated or (kind if kind == "tree-like" and "local" in arguments else told)
    if told and kind and told != kind:
        raise InvalidFileError(f'the file holds a chain of kind {told}, so kind="{kind}" is wrong.')
    lone = arguments.pop("blocks", None)
    lone = arguments.pop("matrix", None) if lone is None else lone
    if lone is not None and (kind or told) in (None, "finite"):
        name = next((name for name, array in contents.arrays.items() if array is lone), "")
        lone, labels = _by_label(lone, contents.headings.get(name), stated=kind is not None)
        arguments |= {} if labels is None else {"labels": labels}
    kind = kind or told or _kind_of_shape(lone)
    if lone is not None:
        arguments |= _split(lone, kind)

    accepted = inspect.signature(class_of(kind)).parameters
    facts = {name: value for name, value in contents.facts.items() if name in accepted}
    if given.get("time") and facts.get("time", given["time"]) != given["time"]:
        raise InvalidFileError(
            f'the file says {facts["time"]} time, so time="{given["time"]}" is wrong.'
        )
    arguments = arguments | facts | given
    if unknown := arguments.keys() - accepted.keys():
        raise InvalidOptionError(f"a chain of kind {kind} has no {min(unknown)}. Leave it out.")
    if kind == "non-skip-free" and "max_down" not in arguments:
        raise InvalidFileError(
            "the file does not say how far the level can fall. Give, say, max_down=2."
        )
    if missing := [
        n for n, each in accepted.items() if each.default is each.empty and n not in arguments
    ]:
        raise InvalidFileError(f"a chain of kind {kind} needs {missing[0]}, which the file lacks.")
    if kind in SKIP_FREE:
        _fit_boundary(arguments, kind)
    try:
        return class_of(kind)(**arguments)
    except InvalidChainError as error:
        if told is None and kind == "finite":
            error.args = (f'{error} If this is no chain, read it with kind="matrix".',)
            if arguments["matrix"].shape == (3, 3) and _may_be_edges(dense(arguments["matrix"])):
                error.args = (f'{error} If it lists three transitions, give format="edges".',)
        raise


def _by_label(matrix: Matrix, headings: Headings | None, *, stated: bool) -> tuple[Matrix, Any]:
    """A table as the matrix of a finite chain, with the states' labels, if it is one."""
    rows, columns = headings or (None, None)
    if rows and columns:
        related = not set(as_values(rows)).isdisjoint(as_values(columns))
        # Rows 0, 1 under the columns 0 to 5 are more likely blocks, unless the user says otherwise.
        of_blocks = is_numbering(rows) and is_numbering(columns) and not stated
        if not _is_square(matrix) and (of_blocks or not related):
            return matrix, None
        matrix, labels = square_by_label(matrix, rows, columns)
    elif _is_square(matrix) and (rows or (columns and not is_numbering(columns))):
        labels = as_values(rows or columns or ())
    elif _is_square(matrix) and columns and as_values(columns)[0] == 1:
        labels = as_values(columns)
    else:
        return matrix, None
    return matrix, None if list(labels) == list(range(len(labels))) else labels


def _kind_of_shape(array: Matrix) -> str:
    if _is_square(array):
        return "finite"
    count, m, _ = _as_blocks(array).shape
    choices = 'kind="mg1" if the first block moves the level down, or kind="gim1" if up'
    if count == 3:
        choices = (
            'kind="qbd" if they are down, local, up, or kind="gim1" if they are up, local, down'
        )
    if m == 1:
        choices += '. A vector takes kind="vector"'
    raise InvalidFileError(
        f"the file holds {count:,} blocks of {m} × {m}, but does not say which way they move the "
        f"level. Give {choices}."
    )


def _may_be_edges(table: Array) -> bool:
    return bool((table[:, :2] % 1 == 0).all() and table.min() >= 0)


def _is_square(array: Matrix) -> bool:
    rows, columns = side_by_side(array).shape
    return rows == columns


def _split(array: Matrix, kind: str) -> dict[str, Matrix]:
    if kind == "level-dependent":
        raise InvalidFileError(
            "a level-dependent chain is read only from what smc.save wrote. Read the whole matrix "
            'with kind="finite", or give its blocks to smc.LevelDependentQBD.'
        )
    if kind == "tree-like":
        raise InvalidFileError(
            "a tree-like chain needs variables called local, up and down, in .mat, .npz or .h5."
        )
    if _is_square(array) != (kind == "finite"):
        shape = spelled(side_by_side(array).shape)
        if kind == "finite":
            raise InvalidFileError(
                f"a finite chain has a square matrix, but this one is {shape}. "
                "Look for a missing row or column, or give another kind."
            )
        raise InvalidFileError(
            f"this is one block of {shape}, but a chain with levels has several, side by side. "
            'If it is the whole matrix, give kind="finite".'
        )
    if kind == "finite":
        return {"matrix": side_by_side(array)}
    blocks = _as_blocks(array)
    if kind != "qbd":
        return {"blocks": blocks}
    if len(blocks) != 3:
        raise InvalidFileError(
            f'a QBD has 3 blocks, but these are {len(blocks):,}. Give kind="mg1" or kind="gim1".'
        )
    return dict(zip(("down", "local", "up"), blocks, strict=True))


def _fit_boundary(arguments: dict[str, Any], kind: str) -> None:
    """A file may hold one block as a stack, and a stack as a row or a column of blocks."""
    stacked = {"mg1": "boundary_up", "gim1": "boundary_down"}.get(kind)
    for name in BOUNDARY:
        block = arguments.get(name)
        if (
            name != stacked
            and isinstance(block, np.ndarray)
            and block.ndim == 3
            and len(block) == 1
        ):
            arguments[name] = block[0]
