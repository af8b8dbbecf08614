"""`smc convert`."""

import argparse
import math
import re
import warnings
from typing import Any, NamedTuple

import scipy.sparse as sp

from smc._core.arguments import require_choice
from smc.cli._arguments import add_command, positive
from smc.cli._reading import add_reading, chain_or_arrays, source
from smc.cli._table import summary_of
from smc.cli._writing import add_writing, format_to_write, write
from smc.errors import InvalidOptionError
from smc.formats._assembly.contents import Matrix, spelled
from smc.formats._assembly.parts import model_arrays, parts_of
from smc.formats._names import CHAIN_FORMATS, NAMED_FORMATS
from smc.formats._text.cells import number

_EXAMPLES = """\
smc convert A.txt queue.h5 --kind qbd --boundary-local B0.txt
smc convert queue.mat blocks/
smc convert queue.h5 A.dat --part blocks --to fortran --digits 16
smc convert queue.h5 slower.h5 --set 'down[0,0]=0.9' --set 'local[0,0]=-1.4'
"""


class _Edit(NamedTuple):
    name: str
    place: tuple[int, ...]
    value: float


def register(commands: Any) -> None:
    parser = add_command(commands, "convert", summary_of("convert"), _EXAMPLES, _run)
    parser.add_argument("file", help="the file or folder to read")
    parser.add_argument("output", help="the file to write, or a folder if the name ends in /")
    add_reading(parser)
    group = parser.add_argument_group("writing")
    group.add_argument(
        "--part", metavar="NAME", help="write only this array: blocks, boundary_up, G, pi, ..."
    )
    group.add_argument(
        "--set",
        type=_edit,
        action="append",
        default=[],
        metavar="NAME[I,J]=X",
        help="change an entry, counted from 0; may be repeated",
    )
    group.add_argument(
        "--levels", type=positive, metavar="N", help="levels of a saved distribution"
    )
    add_writing(group)


def _edit(text: str) -> _Edit:
    found = re.fullmatch(r"(\w*)\[(\d+(?:,\d+)*)\]=(.+)", text.replace(" ", ""))
    if not found or math.isnan(value := number(found[3], ".")):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form local[0,1]=0.25")
    return _Edit(found[1], tuple(map(int, found[2].split(","))), value)


def _run(arguments: argparse.Namespace) -> int:
    format = format_to_write(arguments, arguments.output)
    wants_chain = format in CHAIN_FORMATS or arguments.kind is not None or arguments.normalise
    found = source(arguments, arguments.file, for_chain=wants_chain)
    if wants_chain or found.tells_chain:
        chain, arrays, _ = chain_or_arrays(
            found, arguments.kind or ("chain" if wants_chain else None)
        )
    elif found.has_labels:
        chain, arrays, _ = chain_or_arrays(found, None)
    else:
        # Numbers that are not said to be a chain go over untouched, with no row repaired.
        chain, arrays = None, found.arrays()
    is_changed = arguments.set or found.given or arguments.variable
    whole = None if chain is None or is_changed else found.contents.whole
    if chain is None:
        arrays = _edited(arrays, arguments.set)
    elif arguments.set:
        chain = _edited_chain(chain, arguments.set)

    obj: Any
    if arguments.part == "pi" and parts_of(whole).answer is not None:
        obj = parts_of(whole).results(arguments.levels)["pi"]
    elif arguments.part:
        parts = arrays if chain is None else model_arrays(chain) | ({} if is_changed else arrays)
        require_choice("--part", arguments.part, [name or "matrix" for name in parts])
        obj = parts.get(arguments.part, parts.get(""))
    elif chain is None:
        obj = arrays.get("", {name.replace(".", "_"): array for name, array in arrays.items()})
    else:
        obj = whole if whole is not None and format in NAMED_FORMATS else chain
    write(arguments, arguments.output, obj, arguments.levels if parts_of(obj).answer else None)
    if obj is chain and obj is not whole and arrays:
        warnings.warn(f"only the chain was written, and not {', '.join(arrays)}.", stacklevel=1)
    return 0


def _edited_chain(chain: Any, edits: list[_Edit]) -> Any:
    arguments = chain.arguments()
    blocks = {name: block for name, block in model_arrays(chain).items() if name in arguments}
    changed = {
        name: block for name, block in _edited(blocks, edits).items() if block is not blocks[name]
    }
    return type(chain)(**arguments | changed)


def _edited(arrays: dict[str, Matrix], edits: list[_Edit]) -> dict[str, Matrix]:
    arrays = dict(arrays)
    for name, index, value in edits:
        if len(arrays) == 1 and name in ("", "matrix"):
            (name,) = arrays
        if name not in arrays:
            require_choice("the name in --set", name, [each or "matrix" for each in arrays])
        array = arrays[name]
        if len(index) != array.ndim or any(
            i >= side for i, side in zip(index, array.shape, strict=True)
        ):
            raise InvalidOptionError(
                f"{name or 'the array'} is {spelled(array.shape)}, and has no entry {list(index)}."
            )
        array = sp.lil_array(array) if sp.issparse(array) else array.copy()
        array[index] = value
        arrays[name] = sp.csr_array(array) if sp.issparse(array) else array
    return arrays
