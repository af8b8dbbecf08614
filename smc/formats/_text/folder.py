"""A folder with a MATLAB text file for each block, as SMCSolver writes it."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from smc._types import Array
from smc.errors import InvalidFileError, InvalidOptionError
from smc.formats._assembly.contents import Contents, Matrix, dense, naming, spelled
from smc.formats._text.encoding import write_text
from smc.formats._text.table import matlab_lines

_BLOCK = re.compile(r"A\d{5,}")
_OF_CHAIN = re.compile(r"A\d{5,}|B0|BN1|B")
_OF_SOLUTION = re.compile(r"[GRU]|pi")
_READ = re.compile(r"[ABC](?:[mnN_]?\d+)?|[GRULF]|L0|pi|blocks|(?:boundary_)?(?:down|local|up)")
_SUFFIXES = ("", ".txt", ".dat", ".asc", ".csv", ".tsv", ".mtx", ".npy")


def read(folder: Path, read_file: Callable[[Path], Contents]) -> Contents:
    """Each file that is named like a matrix. A00001, A00002, ... become the stack A."""
    arrays: dict[str, Matrix] = {}
    for path in sorted(folder.iterdir()):
        name = path.stem if _READ.fullmatch(path.stem) else path.stem.upper()
        if not (_READ.fullmatch(name) and path.suffix.lower() in _SUFFIXES and path.is_file()):
            continue
        if name in arrays:
            raise InvalidFileError(f"two files are called {name}. Remove one.")
        with naming(path.name):
            contents = read_file(path)
            if len(contents.arrays) != 1:
                raise InvalidFileError("a file in a folder must hold one matrix.")
        (arrays[name],) = contents.arrays.values()
    if blocks := {int(n[1:]): dense(arrays.pop(n)) for n in list(arrays) if _BLOCK.fullmatch(n)}:
        arrays["A"] = _stacked(blocks)
    if not arrays:
        raise InvalidFileError("this folder has no files A00001, A00002, ..., nor G, R or U.")
    facts = {"kind": "arrays"} if all(map(_OF_SOLUTION.fullmatch, arrays)) else {}
    return Contents(arrays, facts, "folder")


def _stacked(blocks: dict[int, Array]) -> Array:
    numbers = sorted(blocks)
    shape = blocks[numbers[0]].shape
    for wanted, number in enumerate(numbers, min(numbers[0], 1)):
        if number != wanted:
            raise InvalidFileError(f"A{wanted:05} is missing. A block of zeros needs a file too.")
        if blocks[number].shape != shape or len(shape) != 2:
            raise InvalidFileError(
                f"A{number:05} is {spelled(blocks[number].shape)}, but A{numbers[0]:05} is "
                f"{spelled(shape)}. The blocks must be matrices of one size."
            )
    return np.array([blocks[number] for number in numbers])


def require_replaceable(folder: Path, arrays: dict[str, Matrix]) -> None:
    """Saving replaces the whole folder, so it may hold only an earlier save of the same sort."""
    sort = _OF_CHAIN if "A" in arrays else _OF_SOLUTION
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        if not (sort.fullmatch(path.name) and path.is_file()):
            raise InvalidOptionError(
                f"saving would replace this folder, which also holds {path.name}. Name a new one."
            )


def write(folder: Path, arrays: dict[str, Matrix], digits: int | None) -> None:
    """A file for each block of the stack A, and one for each other array."""
    files = {f"A{k:05}": block for k, block in enumerate(arrays.get("A", ()), 1)}
    folder.mkdir()
    for name, array in (files | {n: a for n, a in arrays.items() if n != "A"}).items():
        write_text(folder / name, matlab_lines(array, digits))
