"""The options that say how to read a file."""

import argparse
from typing import Any

from smc.cli._arguments import checked_by, positive
from smc.errors import InvalidChainError, InvalidFileError, InvalidOptionError
from smc.formats import KINDS
from smc.formats._assembly.contents import BOUNDARY, RESULTS, Matrix
from smc.formats._assembly.kinds import ARRAY_KINDS, checked_kind
from smc.formats._assembly.parts import parts_of
from smc.formats._names import READ_FORMATS
from smc.formats._source import Source

_OPTIONS = (
    "format",
    "variable",
    "decimal",
    "time",
    "max_down",
    "substochastic",
    "normalise",
    *BOUNDARY,
)


def add_reading(parser: argparse.ArgumentParser, *, boundary: bool = True) -> None:
    """The options of `smc.load`."""
    group = parser.add_argument_group("reading (needed only if the file does not say)")
    group.add_argument("--kind", type=checked_by(checked_kind), help=", ".join(KINDS))
    group.add_argument(
        "--variable", metavar="NAME", help="take this variable or sheet, or these blocks: A2,A1,A0"
    )
    group.add_argument(
        "--format",
        choices=READ_FORMATS,
        metavar="FORMAT",
        help="for text that can be read in two ways",
    )
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,"
    )
    group.add_argument("--time", choices=("discrete", "continuous"))
    group.add_argument(
        "--max-down", type=positive, metavar="N", help="the longest fall of a non-skip-free chain"
    )
    group.add_argument(
        "--substochastic",
        action="store_true",
        default=None,
        help="GI/M/1 rows may lose mass to level 0",
    )
    group.add_argument(
        "--normalise",
        action="store_true",
        default=None,
        help="scale rows to sum to 1, as for counts; for rates, set the diagonal",
    )
    if boundary:
        group = parser.add_argument_group("boundary (by default it reflects)")
        group.add_argument("--boundary-local", metavar="FILE", help="moves within level 0: B0")
        group.add_argument(
            "--boundary-up", metavar="FILE", help="moves out of level 0: B, or BN1 for GI/M/1"
        )
        group.add_argument(
            "--boundary-down", metavar="FILE", help="moves into level 0: BN1, or B for GI/M/1"
        )
        group.add_argument(
            "--boundary", metavar="FILE", help="the first rows of a non-skip-free chain"
        )


def source(
    arguments: argparse.Namespace, path: str, *, for_chain: bool = True, **changes: Any
) -> Source:
    """The file, read as the options say."""
    options = {name: getattr(arguments, name, None) for name in _OPTIONS} | changes
    return Source(path, wanted=arguments.kind if for_chain else "arrays", **options)


def chain_in(found: Source, kind: str | None) -> Any:
    """The chain, also out of a saved solution."""
    if kind in ARRAY_KINDS:
        raise InvalidOptionError(f"--kind {kind} gives plain numbers, but this needs a chain.")
    return found.take(kind or "chain")


def model_in(found: Source, kind: str | None) -> Any:
    """The queue, network or process that the file holds, or else its chain."""
    model = parts_of(found.contents.whole).model
    if model is None or kind or found.given or found.variable:
        return chain_in(found, kind)
    return model


def chain_or_arrays(found: Source, kind: str | None) -> tuple[Any, dict[str, Matrix], str | None]:
    """A model and the results saved with it; or None, plain arrays and why they are no chain."""
    if kind in ARRAY_KINDS:
        taken = found.take(kind)
        return None, taken if kind == "arrays" else {"": taken}, None
    if kind is None and not found.tells_chain and "kind" in found.contents.facts:
        return None, found.arrays(), None
    try:
        chain = model_in(found, kind)
    except (InvalidFileError, InvalidChainError) as error:
        if kind or found.tells_chain:
            raise
        return None, found.arrays(), str(error).removeprefix(f"{found.path}: ")
    return chain, {n: a for n, a in found.contents.arrays.items() if n in RESULTS}, None
