"""`smc info`."""

import argparse
from typing import Any

import numpy as np
import scipy.sparse as sp

from smc._core.arguments import require_choice
from smc._core.model import Model
from smc._core.summaries import chain_facts, chain_lines
from smc.chains import FiniteChain
from smc.chains._base import LevelChain
from smc.cli._arguments import add_command, names
from smc.cli._output import (
    print_array,
    print_json,
    print_lines,
    with_options,
)
from smc.cli._reading import add_reading, chain_or_arrays, source
from smc.cli._table import summary_of
from smc.formats._assembly.contents import Matrix, spelled
from smc.formats._assembly.parts import has_own_boundary, model_arrays

_LARGEST_FOR_RANK = 1000
_EXAMPLES = """\
smc info queue.mat
smc info A.txt --kind gim1 --json
smc info queue.h5 --print local,boundary_local
"""


def register(commands: Any) -> None:
    parser = add_command(commands, "info", summary_of("info"), _EXAMPLES, _run)
    parser.add_argument("file", help="a chain, a saved result or a matrix")
    parser.add_argument(
        "--print", type=names, default=[], metavar="NAMES", help="print these arrays in full"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_reading(parser)


def _run(arguments: argparse.Namespace) -> int:
    found = source(arguments, arguments.file)
    chain, arrays, note = chain_or_arrays(found, arguments.kind)
    facts: dict[str, Any] = {"format": found.contents.format}
    lines: dict[str, str | None] = {"format": facts["format"]}
    if chain is None:
        arrays = {name or "matrix": array for name, array in arrays.items()}
        facts["note"] = lines["not a chain"] = note and with_options(note)
    else:
        structure, structure_lines = _structure(chain)
        facts |= chain_facts(chain) | structure
        lines |= chain_lines(chain) | structure_lines
        arrays = model_arrays(chain) | arrays
    for name in arguments.print:
        require_choice("--print", name, list(arrays))
    shown = {n: a for n, a in arrays.items() if n != "blocks" or "local" not in arrays}
    facts["arrays"] = {name: _array_facts(array) for name, array in shown.items()}
    if arguments.json:
        print_json(facts | {"values": {name: arrays[name] for name in arguments.print}})
        return 0
    print_lines(lines)
    print()
    print_lines({name: _array_line(each) for name, each in facts["arrays"].items()})
    for name in arguments.print:
        print_array(name, arrays[name])
    return 0


def _structure(model: Model) -> tuple[dict[str, Any], dict[str, str | None]]:
    if isinstance(model, FiniteChain):
        return _finite(model)
    return (
        _levels(model) if isinstance(model, LevelChain) and "blocks" in model.arrays() else ({}, {})
    )


def _finite(chain: FiniteChain) -> tuple[dict[str, Any], dict[str, str | None]]:
    class_of, closed = chain._classes
    transient = int(np.count_nonzero(~closed[class_of]))
    facts = {
        "irreducible": len(closed) == 1,
        "closed_classes": int(closed.sum()),
        "transient_states": transient,
    }
    facts["period"] = chain.period
    text = f"closed classes: {closed.sum():,}, transient states: {transient:,}"
    period = f"{facts['period']:,}" if facts["period"] > 1 else None
    return facts, {"structure": "irreducible" if len(closed) == 1 else text, "period": period}


def _levels(chain: Any) -> tuple[dict[str, Any], dict[str, str | None]]:
    process = chain._phase_process
    facts = {
        "irreducible": process.irreducible,
        "closed_classes": len(process.classes),
        "boundary": "own" if has_own_boundary(chain) else "reflecting",
    }
    if process.row_defect.any():
        return facts, {"phases": "lose mass to level 0"}
    if process.irreducible:
        return facts, {"phases": "irreducible"}
    return facts, {"phases": f"reducible; closed classes: {len(process.classes)}"}


def _array_facts(array: Matrix) -> dict[str, Any]:
    entries = array.data if sp.issparse(array) else array
    facts = {"shape": array.shape, "nonzeros": np.count_nonzero(entries)}
    if array.ndim == 2 and facts["nonzeros"]:
        rows, columns = array.nonzero()
        facts["bands"] = [max(int((rows - columns).max()), 0), max(int((columns - rows).max()), 0)]
        if (
            not sp.issparse(array)
            and max(array.shape) <= _LARGEST_FOR_RANK
            and np.isfinite(array).all()
        ):
            facts["rank"] = np.linalg.matrix_rank(array / np.abs(array).max())
    return facts


def _array_line(facts: dict[str, Any]) -> str:
    shape = facts["shape"]
    remarks = [spelled(shape), f"{facts['nonzeros']:,} not zero"]
    if "bands" in facts and shape[0] == shape[1] > 1:
        below, above = facts["bands"]
        if not below or not above:
            remarks.append(
                "diagonal"
                if below == above
                else "lower triangular"
                if below
                else "upper triangular"
            )
        if 0 < max(below, above) < shape[0] // 2:
            remarks.append(f"band {below} below and {above} above")
    if facts.get("rank", min(shape)) < min(shape):
        remarks.append(f"rank {facts['rank']}")
    return "; ".join(remarks)
