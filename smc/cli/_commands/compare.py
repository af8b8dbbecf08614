"""`smc compare`."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from smc._core.arguments import require_choice
from smc.cli._arguments import add_command
from smc.cli._output import print_json, print_lines
from smc.cli._reading import add_reading, chain_or_arrays, source
from smc.cli._table import summary_of
from smc.errors import InvalidOptionError
from smc.formats._assembly.contents import Matrix
from smc.formats._assembly.differences import NORMS, as_one_matrix, norms_of_difference
from smc.formats._assembly.parts import model_arrays
from smc.formats._assembly.workspace import listed

_EXAMPLES = """\
smc compare G.txt G_from_matlab.txt
smc compare queue.h5 R.dat --part R --tol 1e-12
smc compare by_cr.h5 by_newton.h5 --norm max --json
"""


def register(commands: Any) -> None:
    parser = add_command(commands, "compare", summary_of("compare"), _EXAMPLES, _run)
    parser.add_argument("first", help="a matrix, a vector, a chain or a saved result")
    parser.add_argument("second", help="the one to compare it with, in any format")
    parser.add_argument(
        "--part", metavar="NAME", help="compare only this array: G, R, U, pi, blocks, ..."
    )
    parser.add_argument(
        "--norm", choices=list(NORMS), default="inf", help="default: inf, the largest row sum"
    )
    parser.add_argument("--tol", type=float, help="exit with status 1 if a difference is larger")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_reading(parser, boundary=False)


def _run(arguments: argparse.Namespace) -> int:
    if arguments.tol is not None and not arguments.tol >= 0:
        raise InvalidOptionError(
            f"--tol must be a number that is not negative, not {arguments.tol}."
        )
    first, second = (_arrays(arguments, path) for path in (arguments.first, arguments.second))
    first, second = (
        _named(first, arguments.first, second, arguments),
        _named(second, arguments.second, first, arguments),
    )
    common = [name for name in first if name in second]
    if not common:
        raise InvalidOptionError(
            f"the files have no array in common: one holds {listed(first)}, "
            f"and the other {listed(second)}."
        )
    if part := arguments.part or arguments.variable:
        require_choice("--part", part, common)
    common = (
        [part] if part else [name for name in common if name != "blocks" or "local" not in common]
    )
    parts = {
        name or "matrix": norms_of_difference(name, first[name], second[name], arguments.norm)
        for name in common
    }
    largest = float(np.max([each["difference"] for each in parts.values()]))
    if arguments.json:
        print_json({"norm": arguments.norm, "difference": largest, "parts": parts})
    else:
        line = "{difference:.6e}  ({norm} norm; relative to the second {relative:.2e})"
        print_lines(
            {name: line.format(norm=arguments.norm, **each) for name, each in parts.items()}
        )
    return int(arguments.tol is not None and not largest <= arguments.tol)


def _arrays(arguments: argparse.Namespace, path: str) -> dict[str, Matrix]:
    found = source(arguments, path, for_chain=arguments.kind is not None, variable=None)
    if not (arguments.kind or found.tells_chain):
        arrays = found.arrays()
        return {"": next(iter(arrays.values()))} if len(arrays) == 1 else arrays
    chain, arrays, _ = chain_or_arrays(found, arguments.kind)
    return arrays if chain is None else model_arrays(chain) | arrays


def _named(
    arrays: dict[str, Matrix], path: str, others: dict[str, Matrix], arguments: argparse.Namespace
) -> dict[str, Matrix]:
    """Give a lone array the name of its partner in the other file."""
    if "" not in arrays:
        return arrays
    name = arguments.part or arguments.variable
    if name is None and "" not in others:
        shape = as_one_matrix(arrays[""]).shape
        alike = [
            n
            for n, a in others.items()
            if as_one_matrix(a).shape == shape or (n == "pi" and shape[0] == 1 < shape[1])
        ]
        choices = [Path(path).stem] if Path(path).stem in others else alike
        if len(choices) != 1:
            raise InvalidOptionError(
                f"say with --part which of {', '.join(others)} to compare with {path}."
            )
        name = choices[0]
    return {name or "": arrays[""]}
