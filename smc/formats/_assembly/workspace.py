"""Which of a file's variables are which blocks, by the names that the field's programs use."""

import re
from typing import NamedTuple

import numpy as np

from smc._types import Array
from smc.errors import InvalidFileError
from smc.formats._assembly.contents import BOUNDARY, Matrix, dense, side_by_side, spelled
from smc.formats._assembly.kinds import SKIP_FREE

OWN_NAMES = ("blocks", "matrix", "down", "local", "up", "root", *BOUNDARY)
_BUTOOLS = {"B": "down", "L": "local", "F": "up", "L0": "boundary_local"}
_BY_LEVELS = {"B00": "boundary_local", "B01": "boundary_up", "B10": "boundary_down"}
_OF_BOUNDARY = re.compile(r"B(?:[mnN_]?\d+)?|C0|L0|F0")


class Roles(NamedTuple):
    """Arguments of a chain's constructor, and the kind of chain if the names tell it."""

    arguments: dict[str, Matrix]
    kind: str | None = None


def listed(arrays: dict[str, Matrix]) -> str:
    """The variables with their sizes, for a message."""
    names = [f"{name or 'one array'} ({spelled(array.shape)})" for name, array in arrays.items()]
    return ", ".join(names if len(names) <= 12 else [*names[:12], "..."])


def require_usable(unusable: list[str]) -> None:
    """A variable that is named like a block is not passed over just because it cannot be read."""
    for name in unusable:
        field = name.rpartition(".")[2]
        if (
            field in OWN_NAMES
            or _OF_BOUNDARY.fullmatch(field)
            or re.fullmatch(r"A[mnN_]?\d+", field)
        ):
            raise InvalidFileError(
                f"{name} is named like a block, but is no real matrix, nor a cell array of real "
                'matrices of one size. Correct it, or name the blocks, as in variable="A0,A1,A2".'
            )


def selected(arrays: dict[str, Matrix], variable: str | None) -> dict[str, Matrix]:
    """The variable asked for: an array, a structure's fields, or several matrices as a stack."""
    if not arrays:
        raise InvalidFileError("there are no arrays of real numbers in this file.")
    if variable is None:
        owners = {
            name.rpartition(".")[0]
            for name, array in arrays.items()
            if array.size > 1 or "." in name
        }
        if len(owners) != 1 or not (variable := owners.pop()):
            return arrays
    if fields := {
        n.removeprefix(f"{variable}."): a for n, a in arrays.items() if n.startswith(f"{variable}.")
    }:
        return fields
    names = [name.strip() for name in variable.split(",")]
    for name in names:
        if name not in arrays:
            raise InvalidFileError(
                f"there is no variable {name!r}. The file holds {listed(arrays)}."
            )
    return {
        "": arrays[names[0]]
        if len(names) == 1
        else _stack({name: arrays[name] for name in names}, names)
    }


def _stack(arrays: dict[str, Matrix], names: list[str]) -> Array:
    blocks = [dense(side_by_side(arrays[name])) for name in names]
    for name, block in zip(names, blocks, strict=True):
        if block.shape != blocks[0].shape:
            raise InvalidFileError(
                f"{name} is {spelled(block.shape)}, but {names[0]} is {spelled(blocks[0].shape)}. "
                "Blocks must be of one size."
            )
    return np.array(blocks)


def roles(arrays: dict[str, Matrix], kind: str | None, format: str) -> Roles:
    """Give each variable its role. One that is named like a boundary block must find one."""
    left = dict(arrays)
    found = _repeating(left)
    kind = found.kind if kind is None or found.kind == "qbd" else kind
    if kind in (None, "finite"):
        return found
    own = {name: left.pop(name) for name in OWN_NAMES if name in left}
    if kind == "non-skip-free" and "B" in left:
        own.setdefault("boundary", left.pop("B"))
    found.arguments.update((_boundary(left, kind, format) if kind in SKIP_FREE else {}) | own)
    if unused := [name for name in left if _OF_BOUNDARY.fullmatch(name)]:
        raise InvalidFileError(
            f"{', '.join(unused)} may belong to the boundary, but in no way that is known. Name "
            "its blocks as the chain's class does, such as boundary_local, or name only the "
            'repeating blocks, as in variable="A" or variable="A0,A1,A2".'
        )
    return found


def _numbered(arrays: dict[str, Matrix], letter: str) -> dict[int, str]:
    """Names like A1 and, for the index -1, Am1, An1 or A_1."""
    matches = (re.fullmatch(rf"{letter}([mnN_]?)(0|[1-9]\d{{0,5}})", name) for name in arrays)
    return {int(m[2]) * (-1 if m[1] else 1): m[0] for m in matches if m}


def _run(arrays: dict[str, Matrix], names: dict[int, str], indices: range) -> Array:
    """Take out the blocks with these indices, which must all be there."""
    for index in indices:
        if index not in names:
            raise InvalidFileError(
                f"{names[indices[-1]]} is there, but not the block with index {index}. "
                "A block of zeros must be given too."
            )
    stack = _stack(arrays, [names[index] for index in indices])
    for index in indices:
        del arrays[names[index]]
    return stack


def _repeating(left: dict[str, Matrix]) -> Roles:
    if {"down", "local", "up"} <= left.keys() or "blocks" in left or "matrix" in left:
        own = {name: left.pop(name) for name in OWN_NAMES if name in left}
        if "blocks" in own or "matrix" in own:
            return Roles(own)
        return Roles(own, "tree-like" if own["up"].ndim == 3 or "root" in own else "qbd")
    if {"B", "L", "F"} <= left.keys():
        return Roles({role: left.pop(n) for n, role in _BUTOOLS.items() if n in left}, "qbd")
    # In a workspace, A beside A0, A1 and A2 is usually their sum.
    if len(names := _numbered(left, "A")) > 1:
        low, high = min(names), max(names)
        if low == -1 and high == 1:
            return Roles(
                dict(zip(("down", "local", "up"), _run(left, names, range(-1, 2)), strict=True)),
                "qbd",
            )
        if low < -1 and high == 1:
            return Roles({"blocks": _run(left, names, range(1, low - 1, -1))}, "gim1")
        stack = _run(left, names, range(min(low, 1), high + 1))
        return Roles({"blocks": stack}, "mg1" if low == -1 else None)
    large = [name for name, array in left.items() if array.size > 1] or list(left)
    for choice in (["A"] if "A" in left else [], large, [n for n in left if n in ("P", "Q")]):
        if len(choice) == 1 and not ("A" in choice and {"P", "Q"} & left.keys()):
            return Roles({"blocks": left.pop(choice[0])})
    raise InvalidFileError(
        f"the names do not tell which of {listed(left)} make the chain. "
        'Name its matrix or its blocks, as in variable="Q" or variable="X,Y,Z".'
    )


def _boundary(left: dict[str, Matrix], kind: str, format: str) -> dict[str, Matrix]:
    """Take out the boundary blocks. A wrong guess at their roles fails the chain's row sums."""

    def take(**names: str) -> dict[str, Matrix]:
        return {f"boundary_{role}": left.pop(name) for role, name in names.items() if name in left}

    def run(role: str, indices: range) -> dict[str, Matrix]:
        return {f"boundary_{role}": _run(left, names, indices)} if indices else {}

    names = _numbered(left, "B")
    low, high = min(names, default=0), max(names, default=0)
    if "B00" in left:
        return {role: left.pop(name) for name, role in _BY_LEVELS.items() if name in left}
    # SMCSolver's window: B0, then BN1 for the single block and B for the others.
    if "B" in left and (low < 0 or format == "folder" or ("B0" in left and kind != "gim1")):
        single, others = ("up", "down") if kind == "gim1" else ("down", "up")
        return take(local="B0", **{single: names.get(-1, "C0"), others: "B"})
    # The manual: the index is the change of level.
    if low < 0 and kind == "gim1":
        return take(local="B0", up="B1") | run("down", range(-1, low - 1, -1))
    if low < 0 or (kind == "mg1" and "B" not in left):
        return take(local="B0", down=names.get(-1, "C0")) | run("up", range(1, high + 1))
    # The MATLAB toolbox.
    if "B" in left:
        whole = dense(side_by_side(left.pop("B")))
        n = min(whole.shape)
        if kind == "gim1":
            return {"boundary_local": whole[:n], "boundary_down": whole[n:]} | take(up="B0")
        return {"boundary_local": whole[:, :n], "boundary_up": whole[:, n:]} | take(down="C0")
    if kind == "gim1":
        return take(local="B1", up="B0") | run("down", range(2, high + 1))
    return take(down="B0", local="B1", up="B2") if 1 in names else take(local="B0")
