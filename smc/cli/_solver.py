"""The options that choose and steer a method, for every command that solves."""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from smc import distribution, equations, finite
from smc._registry import entry_of, kind_of
from smc._types import Callback
from smc.chains import FiniteChain
from smc.cli._arguments import positive
from smc.errors import InvalidOptionError
from smc.formats._assembly.contents import dense
from smc.formats._source import Source

_SHARED = ("tol", "max_iter", "start")
_OF_LEVELS = ("shift", "dual", "gth", "max_roots", "pi_method")
_OF_FINITE = ("omega", "partition")
# After this many iterations, --verbose prints a line only now and then.
_EVERY_ITERATION, _SECONDS_BETWEEN = 1000, 0.5


def add_solver(parser: argparse.ArgumentParser) -> None:
    """The options of `smc.solve` and `smc.stationary`."""
    group = parser.add_argument_group("method")
    methods = f"{', '.join(equations.METHODS)}; for a finite chain {', '.join(finite.METHODS)}"
    group.add_argument("-m", "--method", help=methods)
    group.add_argument("--shift", choices=equations.SHIFTS)
    group.add_argument("--dual", choices=equations.DUALS)
    group.add_argument(
        "--gth", action="store_true", default=None, help="subtract nothing (diagonal adjustment)"
    )
    group.add_argument("--tol", type=float, help="stop at this error")
    group.add_argument("--max-iter", type=positive, metavar="N", help="the iteration limit")
    group.add_argument(
        "--max-roots", type=positive, metavar="N", help="the limit on interpolation points"
    )
    group.add_argument(
        "--start", metavar="FILE", help="the first iterate: a file, zero or identity"
    )
    group.add_argument(
        "--pi-method", choices=distribution.METHODS, help="the method for the levels of pi"
    )
    group.add_argument("--omega", type=float, help="the relaxation factor, for a finite chain")
    group.add_argument(
        "--partition", metavar="FILE", help="a block number for each state of a finite chain"
    )
    group.add_argument(
        "-v", "--verbose", action="store_true", help="show the iterations, on standard error"
    )


def steers(arguments: argparse.Namespace) -> bool:
    """Whether any option of the solver was given."""
    return any(
        getattr(arguments, n) is not None for n in ("method", *_SHARED, *_OF_LEVELS, *_OF_FINITE)
    )


def solved(chain: Any, arguments: argparse.Namespace, method: str | None = None) -> Any:
    """The `Solution` of a chain with levels, or the distribution of one that has no G or R."""
    if isinstance(chain, FiniteChain):
        own: tuple[str, ...] = (*_SHARED, *_OF_FINITE)
    else:
        own = (*_SHARED, *_OF_LEVELS) if entry_of(chain).has_equation else ()
    for name in (*_SHARED, *_OF_LEVELS, *_OF_FINITE):
        if name not in own and getattr(arguments, name) is not None:
            what = "a chain with levels" if name in _OF_FINITE else f"a {kind_of(chain)} chain"
            raise InvalidOptionError(
                f"--{name.replace('_', '-')} does not apply to {what}. Leave it out."
            )
    options = {n: getattr(arguments, n) for n in own if getattr(arguments, n) is not None}
    options.pop("pi_method", None)
    if "start" in options and options["start"] not in ("zero", "identity"):
        options["start"] = _start(options["start"], chain, arguments.decimal)
    if "partition" in options:
        blocks = Source(options["partition"], wanted="arrays").take("vector")
        options["partition"] = (
            blocks.astype(int)
            if (abs(blocks) < 2**53).all() and (blocks % 1 == 0).all()
            else blocks
        )
    run = equations.solve if entry_of(chain).has_equation else distribution.stationary
    with _progress(arguments.verbose) as callback:
        if callback is not None and own:
            options["callback"] = callback
        return run(chain, method or arguments.method or "auto", **options)


def saved_result(found: Source, arguments: argparse.Namespace) -> Any:
    """The solution or distribution in the file, unless an option asks for another; or None."""
    whole = found.contents.whole
    return whole if hasattr(whole, "chain") and not (steers(arguments) or found.given) else None


def distribution_of(result: Any, arguments: argparse.Namespace) -> Any:
    """The distribution from what `solved` returned, or from a saved result."""
    if not isinstance(result, equations.Solution):
        return result
    return distribution.stationary(result, arguments.pi_method or "auto")


def _start(path: str, chain: Any, decimal: str | None) -> Any:
    found = Source(path, wanted="arrays", decimal=decimal)
    if isinstance(chain, FiniteChain):
        return found.take("vector")
    if isinstance(
        solution := getattr(found.contents.whole, "solution", found.contents.whole),
        equations.Solution,
    ):
        return solution
    wanted = "R" if kind_of(chain) == "gim1" else "G"
    if wanted in found.contents.arrays:
        return dense(found.contents.arrays[wanted])
    return found.take("blocks") if kind_of(chain) == "tree-like" else dense(found.take("matrix"))


@contextmanager
def _progress(verbose: bool) -> Iterator[Callback | None]:
    began = shown = time.perf_counter()
    held_back = ""

    def show(iteration: int, error: float) -> None:
        nonlocal shown, held_back
        now = time.perf_counter()
        held_back = f"iteration {iteration:<6} error {error:.3e}   {now - began:.3f} s"
        if iteration <= _EVERY_ITERATION or now - shown > _SECONDS_BETWEEN:
            print(held_back, file=sys.stderr, flush=True)
            shown, held_back = now, ""

    try:
        yield show if verbose else None
    finally:
        if held_back:
            print(held_back, file=sys.stderr)
